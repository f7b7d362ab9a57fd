//! The command line.

use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use clap::{CommandFactory, Parser, Subcommand};
use tenantwatch_audit::printable;
use tenantwatch_monitor::{Constants, Policy};

use crate::{
    apiserver, check, controller, evidence, files, init, reach, runner, service, uninstall,
    webhook, yaml,
};

/// What went unread may explain an error, but must not bury it.
const MAX_UNREAD_BESIDE_ERRORS: usize = 5;

/// Checks a Kubernetes cluster's audit trail against a TLA+ specification of tenancy.
#[derive(Parser)]
#[command(name = "tenantwatch", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Judge a cluster once, through a kubeconfig, with nothing installed.
    Scan(check::ScanArgs),
    /// Judge audit logs and manifests, with no cluster.
    Check(check::Args),
    /// Show who can get into a tenant, at what level and by which route.
    Reach(reach::Args),
    /// Draft TenantPolicies from a cluster or from its manifests.
    Init(init::Args),
    /// Write the audit policy, webhook kubeconfig and flags for the API server.
    ApiserverConfig(apiserver::Args),
    /// Show the evidence behind an alert, and how to mend it.
    Explain(evidence::ExplainArgs),
    /// Print the alert history.
    Alerts(evidence::AlertsArgs),
    /// Work with the TLA+ specification.
    #[command(subcommand)]
    Spec(SpecCommand),
    /// Print the CustomResourceDefinitions.
    Crds,
    /// Print a shell's completion script.
    Completions { shell: clap_complete::Shell },
    /// Run the operator.
    Controller(controller::Args),
    /// Receive audit events. The controller starts this.
    Webhook(webhook::Args),
    /// Replay the trace. The controller starts this.
    Runner(runner::Args),
    /// Judge changes at admission. The controller starts this.
    Gate(crate::gate::Args),
    /// Release the monitors' finalizers before the controller is removed. The chart runs this.
    Uninstall(uninstall::Args),
}

#[derive(Subcommand)]
enum SpecCommand {
    /// Write the modules, constants and configurations, ready for the TLA+ tools.
    Export {
        #[arg(value_name = "DIR")]
        folder: PathBuf,
        /// Files or folders to generate the constants from. By default, an example with two
        /// tenants.
        #[arg(long, value_name = "PATH")]
        policy: Vec<PathBuf>,
    },
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let cli = Cli::parse_from(repeat_path_flags(std::env::args_os()));
    run(cli.command).unwrap_or_else(|error| report(&error))
}

fn report(error: &anyhow::Error) -> ExitCode {
    let is_closed_pipe = |cause: &std::io::Error| cause.kind() == std::io::ErrorKind::BrokenPipe;
    if error.downcast_ref().is_some_and(is_closed_pipe) {
        return ExitCode::SUCCESS;
    }
    let say = |label: &str, text: String| {
        _ = writeln!(std::io::stderr(), "{label}: {}", printable(&text));
    };
    match error.downcast_ref::<files::Errors>() {
        Some(files::Errors { errors, unread }) => {
            for remark in unread.iter().take(MAX_UNREAD_BESIDE_ERRORS) {
                say("note", remark.to_string());
            }
            for remark in errors {
                say("error", remark.to_string());
            }
        }
        None => say("error", format!("{error:#}")),
    }
    ExitCode::from(2)
}

/// Lets `--policy *.yaml` work: YAML files that follow the flag's value are further values, unless
/// they are logs.
fn repeat_path_flags(arguments: impl Iterator<Item = OsString>) -> Vec<OsString> {
    let mut repeated: Vec<OsString> = Vec::new();
    for argument in arguments {
        let text = argument.to_string_lossy();
        if let [.., flag, _] = &repeated[..]
            && (flag == "--policy" || flag == "--state" || flag == "--base")
            && !text.starts_with('-')
            && (text.ends_with(".yaml") || text.ends_with(".yml"))
            && files::looks_of_file(argument.as_ref()) != files::Looks::Log
        {
            repeated.push(flag.clone());
        }
        repeated.push(argument);
    }
    repeated
}

fn run(command: Command) -> anyhow::Result<ExitCode> {
    match command {
        Command::Scan(args) => return check::scan(&args),
        Command::Check(args) => return check::run(&args),
        Command::Reach(args) => return reach::run(&args),
        Command::Init(args) => service::run_client(init::run(args))?,
        Command::ApiserverConfig(args) => service::run_client(apiserver::run(args))?,
        Command::Explain(args) => service::run_client(evidence::explain(args))?,
        Command::Alerts(args) => service::run_client(evidence::alerts(args))?,
        Command::Spec(SpecCommand::Export { folder, policy }) => export(&folder, &policy)?,
        Command::Crds => {
            for definition in tenantwatch_crds::definitions() {
                write!(std::io::stdout(), "---\n{}", yaml::render(&definition)?)?;
            }
        }
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "tenantwatch", &mut script);
            std::io::stdout().write_all(&script)?;
        }
        Command::Controller(args) => service::run_server(controller::run(args))?,
        Command::Webhook(args) => service::run_server(webhook::run(args))?,
        Command::Runner(args) => service::run_server(runner::run(args))?,
        Command::Gate(args) => service::run_server(crate::gate::run(args))?,
        Command::Uninstall(args) => service::run_server(uninstall::run(args))?,
    }
    Ok(ExitCode::SUCCESS)
}

fn export(folder: &std::path::Path, paths: &[PathBuf]) -> anyhow::Result<()> {
    let policy = if paths.is_empty() {
        example_policy()?
    } else {
        files::load_policy(paths)?.policy
    };
    let unwritable = || format!("cannot write to {}", folder.display());
    std::fs::create_dir_all(folder).with_context(unwritable)?;
    for (name, text) in tenantwatch_monitor::export(&policy)? {
        std::fs::write(folder.join(name), text).with_context(unwritable)?;
    }
    let advice = "Model.tla checks the base specification, and Isolation.tla the theorem; \
                  Run.tla replays the trace in Batch.tla.";
    Ok(writeln!(
        std::io::stdout(),
        "Wrote the specification to {}.\n{advice}",
        folder.display()
    )?)
}

fn example_policy() -> anyhow::Result<Policy> {
    let parse = |text| yaml::parse(text).map_err(|error| anyhow::anyhow!(error.cause));
    let documents = tenantwatch_specs::MODEL_POLICY
        .split("\n---\n")
        .map(parse)
        .collect::<anyhow::Result<Vec<_>>>()?;
    let (monitor, tenants) = documents
        .split_first()
        .context("the example policy is empty")?;
    let monitor = serde_json::from_value(monitor["spec"].clone())?;
    let mut policy = Policy::new(Constants::of_monitor(&monitor)?);
    for tenant in tenants {
        let name = tenant["metadata"]["name"].as_str().unwrap_or_default();
        let spec = serde_json::from_value(tenant["spec"].clone())?;
        policy.add_tenant(name, &Constants::of_tenant(name, &spec, &monitor)?);
    }
    Ok(policy)
}
