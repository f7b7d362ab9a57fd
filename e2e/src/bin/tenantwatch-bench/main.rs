//! Every benchmark. Each prints rows of a Markdown table: the work, its figure, the baseline from
//! the same run, the ratio and the target.

mod full;
mod gate;
mod growth;
mod inputs;
mod library;
mod live;
mod offline;
mod paper;
mod plot;
mod reach;

use std::path::PathBuf;

use clap::{Parser, ValueEnum};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Benchmark {
    /// `check` on a million events, against TLC, jq and wc.
    Check,
    /// Time an event, an RBAC change and loading, from 10 tenants to 10,000.
    Scale,
    /// What IndirectAccess costs at 10,000 tenants.
    Reach,
    /// The time to judge a binding that opens a route there, and a tenant's dense web.
    Routes,
    /// A rule at ten times the tenants, a role that every binding uses, and opening an alert.
    Growth,
    /// The clouds' envelopes, YAML against JSON, and our decoder against a SIMD library.
    Inputs,
    /// The gate's verdict at 10,000 tenants, against OPA's.
    Gate,
    /// Memory on ten million events, and on a million actors.
    Memory,
    /// Webhook, NATS and runner together for a minute.
    Throughput,
    /// From a violating request to its Event.
    Latency,
    /// A thousand TenantPolicies at once.
    Policies,
    /// The live path, a restart and the gate, with 10,000 policies and 100,000 bindings.
    Full,
    /// The paper's experiment, with both engines.
    Paper,
}

#[derive(Parser)]
struct Args {
    /// By default, all of them.
    #[arg(value_enum)]
    benchmarks: Vec<Benchmark>,
    /// Where `scale` writes its plot.
    #[arg(long)]
    plot: Option<PathBuf>,
    /// Keep the generated logs and states in this folder, to profile with.
    #[arg(long)]
    keep: Option<PathBuf>,
    /// The largest of the paper's runs to make with TLC.
    #[arg(long, default_value_t = 1000)]
    tlc_actions: usize,
}

enum Target {
    AtLeast(f64),
    AtMost(f64),
}

fn row(work: &str, figure: String, baseline: String, compared: f64, target: Target) {
    let (met, target) = match target {
        Target::AtLeast(least) => (compared >= least, format!("at least {least}")),
        Target::AtMost(most) => (compared <= most, format!("at most {most}")),
    };
    println!(
        "| {work} | {figure} | {baseline} | {compared:.2} | {target} | {} |",
        if met { "met" } else { "MISSED" }
    );
}

/// A row for a figure that has a limit of its own, and no baseline.
fn bounded_row(work: &str, figure: f64, unit: &str, most: f64) {
    let text = format!("{figure:.2} {unit}");
    row(work, text, String::new(), figure, Target::AtMost(most));
}

/// A row for a figure that may be so many times its baseline.
fn ratio_row(work: &str, unit: &str, figure: f64, (name, baseline): (&str, f64), most: f64) {
    row(
        work,
        format!("{figure:.2} {unit}"),
        format!("{name}: {baseline:.2} {unit}"),
        figure / baseline,
        Target::AtMost(most),
    );
}

fn percentile(mut values: Vec<f64>, share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[((values.len() as f64 * share).ceil() as usize).clamp(1, values.len()) - 1]
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let args = Args::parse();
    let temporary = tempfile::tempdir()?;
    let folder = args.keep.as_deref().unwrap_or(temporary.path());
    println!("| work | figure | baseline | compared | target | |\n|---|---|---|---|---|---|");
    for benchmark in Benchmark::value_variants()
        .iter()
        .filter(|known| args.benchmarks.is_empty() || args.benchmarks.contains(known))
    {
        match benchmark {
            Benchmark::Check => offline::check(folder)?,
            Benchmark::Scale => offline::scale(folder, args.plot.as_deref())?,
            Benchmark::Reach => reach::cost(folder)?,
            Benchmark::Routes => reach::changes(folder)?,
            Benchmark::Growth => growth::all(folder)?,
            Benchmark::Inputs => inputs::all(folder)?,
            Benchmark::Gate => gate::verdicts(folder)?,
            Benchmark::Full => full::all().await?,
            Benchmark::Memory => offline::memory(folder)?,
            Benchmark::Throughput => live::throughput().await?,
            Benchmark::Latency => live::latency().await?,
            Benchmark::Policies => live::policies().await?,
            Benchmark::Paper => paper::experiment(args.tlc_actions).await?,
        }
    }
    Ok(())
}
