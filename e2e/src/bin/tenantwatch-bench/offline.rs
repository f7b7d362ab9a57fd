//! The benchmarks that need no cluster. Files are read from the page cache.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{ChildStdin, Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use tenantwatch_audit::{Event, Record, Time, decode_body};
use tenantwatch_e2e::process::program;
use tenantwatch_e2e::workload::{self, Request, Workload};
use tenantwatch_monitor::{EngineChoice, Monitor};

use crate::Target::{AtLeast, AtMost};
use crate::{percentile, row};

const EVENTS: usize = 1_000_000;
pub const START: Time = Time(1_767_225_600_000_000);
pub const CHECK: &str =
    "check --policy policy.yaml --state state.yaml --output json --fail-on never";

/// A folder with the policy, state and log of this many tenants.
pub fn cluster(folder: &Path, tenants: usize) -> Result<PathBuf> {
    let folder = folder.join(tenants.to_string());
    if !folder.exists() {
        workload::write_cluster(&folder, tenants)?;
        let log = File::create(folder.join("audit.jsonl"))?;
        Workload::new(1, tenants, START).write_log(&log, EVENTS)?;
        log.sync_all()?;
    }
    Ok(folder)
}

/// One run's time, in seconds.
pub fn timed(folder: &Path, name: &str, arguments: &str) -> Result<f64> {
    let started = Instant::now();
    let status = Command::new(program(name))
        .args(arguments.split(' '))
        .current_dir(folder)
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .status()?;
    ensure!(status.success(), "{name} {arguments} failed");
    Ok(started.elapsed().as_secs_f64())
}

/// The median of each of a round's figures. A shared machine's speed drifts, so what is compared
/// must take turns.
pub fn medians(rounds: usize, mut round: impl FnMut() -> Result<Vec<f64>>) -> Result<Vec<f64>> {
    let rounds: Vec<Vec<f64>> = (0..rounds).map(|_| round()).collect::<Result<_>>()?;
    Ok((0..rounds[0].len())
        .map(|place| percentile(rounds.iter().map(|round| round[place]).collect(), 0.5))
        .collect())
}

type Feed<'a> = &'a dyn Fn(ChildStdin) -> std::io::Result<()>;

fn peak(folder: &Path, feed: Option<Feed>) -> Result<f64> {
    peak_of(folder, CHECK, feed)
}

/// The peak resident memory of a run, in MiB, by GNU time.
pub fn peak_of(folder: &Path, arguments: &str, feed: Option<Feed>) -> Result<f64> {
    let mut command = Command::new("time");
    command
        .args(["--format=%M", "--output=peak"])
        .arg(program("tenantwatch"))
        .args(arguments.split(' '))
        .args(feed.map(|_| "-"));
    let mut child = command
        .current_dir(folder)
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .context("GNU time is needed")?;
    feed.zip(child.stdin.take())
        .map(|(feed, input)| feed(input))
        .transpose()?;
    ensure!(child.wait()?.success(), "check failed");
    Ok(std::fs::read_to_string(folder.join("peak"))?
        .trim()
        .parse::<f64>()?
        / 1024.0)
}

pub fn check(folder: &Path) -> Result<()> {
    const TLC_EVENTS: usize = 1000;
    let folder = cluster(folder, 10)?;
    let times = medians(5, || {
        Ok(vec![
            timed(&folder, "tenantwatch", &format!("{CHECK} audit.jsonl"))?,
            timed(&folder, "jq", r#"-c select(.verb=="delete") audit.jsonl"#)?,
            timed(&folder, "wc", "-l audit.jsonl")?,
        ])
    })?;
    let ours = times[0];
    let jq = times[1];
    let wc = times[2];
    Workload::new(1, 10, START).write_log(File::create(folder.join("start.jsonl"))?, TLC_EVENTS)?;
    let loading = timed(&folder, "tenantwatch", &format!("{CHECK} --engine tlc"))?;
    let tlc = (timed(
        &folder,
        "tenantwatch",
        &format!("{CHECK} --engine tlc start.jsonl"),
    )? - loading)
        / TLC_EVENTS as f64;
    let bytes = folder.join("audit.jsonl").metadata()?.len() as usize / EVENTS;
    let work = format!("`check`, 1 million events of {bytes} bytes, 10 tenants");
    row(
        &work,
        format!("{ours:.2} µs an event"),
        format!("TLC engine: {:.1} ms", tlc * 1e3),
        tlc * EVENTS as f64 / ours,
        AtLeast(10_000.0),
    );
    row(
        "the same file",
        format!("{ours:.2} s"),
        format!("`jq`: {jq:.1} s"),
        jq / ours,
        AtLeast(15.0),
    );
    row(
        "the same file",
        format!("{ours:.2} s"),
        format!("`wc -l`: {wc:.3} s"),
        ours / wc,
        AtMost(10.0),
    );
    Ok(())
}

/// A monitor that holds the folder's policy and these files of state.
pub fn loaded(folder: &Path, state: &[&str]) -> Result<Monitor> {
    loaded_with(folder, &["policy.yaml"], state)
}

/// The same with these files of policy.
pub fn loaded_with(folder: &Path, policy: &[&str], state: &[&str]) -> Result<Monitor> {
    let paths = |names: &[&str]| Vec::from_iter(names.iter().map(|name| folder.join(name)));
    let policy = tenantwatch::files::load_policy(&paths(policy))?.policy;
    let state = tenantwatch::files::load_state(&paths(state), &[])?;
    let mut monitor = Monitor::new(EngineChoice::Native)?;
    monitor.set_policy(&policy, START)?;
    let objects = state.objects.into_iter();
    let changes = objects.map(|(manifest, _)| manifest.into_change(START));
    monitor.load_state(START, changes, &state.complete, &[]);
    Ok(monitor)
}

/// The events of these requests, as a log of them would give.
pub fn decoded(requests: impl Iterator<Item = Request>) -> Result<Vec<Event>> {
    let log: String = requests.map(|request| request.json() + "\n").collect();
    let body = decode_body(log.as_bytes(), usize::MAX).ok();
    Ok(body.context("the generated log is unreadable")?.events)
}

/// Gives the mean time of an RBAC change inside the monitor, in microseconds, at each call.
/// Changes are spread over all the tenants.
fn rbac_changes(folder: &Path, tenants: usize) -> Result<impl FnMut() -> Result<f64> + use<>> {
    let mut monitor = loaded(folder, &["state.yaml"])?;
    let mut workload = Workload::new(2, tenants, START);
    Ok(move || {
        let writes = std::iter::repeat_with(|| workload.request())
            .filter(|request| request.bodies.is_some());
        let events = decoded(writes.take(10_000))?;
        let changes: Vec<Record> = events.into_iter().flat_map(|event| event.effects).collect();
        let started = Instant::now();
        changes
            .iter()
            .try_for_each(|change| monitor.observe(change))?;
        Ok(started.elapsed().as_secs_f64() * 1e6 / changes.len() as f64)
    })
}

pub fn scale(folder: &Path, plot: Option<&Path>) -> Result<()> {
    const TENANTS: [usize; 5] = [2, 10, 100, 1000, 10_000];
    const ROUNDS: usize = 11;
    let folders: Vec<_> = TENANTS
        .iter()
        .map(|tenants| cluster(folder, *tenants))
        .collect::<Result<_>>()?;
    let load_and_events = |folder: &PathBuf| {
        let load = timed(folder, "tenantwatch", CHECK)?;
        Ok([
            load,
            timed(folder, "tenantwatch", &format!("{CHECK} audit.jsonl"))? - load,
        ])
    };
    let times = medians(ROUNDS, || {
        Ok(folders
            .iter()
            .map(load_and_events)
            .collect::<Result<Vec<_>>>()?
            .concat())
    })?;
    let (loads, events): (Vec<_>, Vec<_>) = times.chunks(2).map(|pair| (pair[0], pair[1])).unzip();
    let monitors = folders
        .iter()
        .zip(TENANTS)
        .map(|(folder, tenants)| rbac_changes(folder, tenants));
    let mut monitors: Vec<_> = monitors.collect::<Result<_>>()?;
    let changes = medians(ROUNDS, || {
        monitors.iter_mut().map(|changes| changes()).collect()
    })?;
    let few = events[1];
    let many = events[4];
    row(
        "an event at 10,000 tenants and 100,000 bindings",
        format!("{many:.2} µs"),
        format!("at 10 tenants: {few:.2} µs"),
        many / few,
        AtMost(1.5),
    );
    let few = changes[1];
    let many = changes[4];
    row(
        "an RBAC change there",
        format!("{many:.2} µs"),
        format!("at 10 tenants: {few:.2} µs"),
        many / few,
        AtMost(2.0),
    );
    row(
        "the same, in µs",
        format!("{many:.2} µs"),
        String::new(),
        many,
        AtMost(50.0),
    );
    row(
        "loading that state from YAML",
        format!("{:.2} s", loads[4]),
        format!("a tenth of it: {:.2} s", loads[3]),
        loads[4] / loads[3],
        AtMost(12.0),
    );
    let memory = peak(&folders[4], None)?;
    row(
        "its memory, in MiB",
        format!("{memory:.0} MiB"),
        String::new(),
        memory,
        AtMost(300.0),
    );
    let series = [
        ("an event, parsing included", events),
        ("an RBAC change", changes),
    ]
    .map(|(name, times)| (name, TENANTS.into_iter().zip(times).collect()));
    plot.map_or(Ok(()), |path| crate::plot::draw(path, &series))
}

pub fn memory(folder: &Path) -> Result<()> {
    let folder = cluster(folder, 10)?;
    let on = |events: usize| {
        peak(
            &folder,
            Some(&|input| Workload::new(1, 10, START).write_log(input, events)),
        )
    };
    let short = on(EVENTS)?;
    let long = on(10 * EVENTS)?;
    row(
        "memory of `check` on 10 million events",
        format!("{long:.0} MiB"),
        format!("on 1 million: {short:.0} MiB"),
        long / short,
        AtMost(1.2),
    );
    let trespassers = |input| {
        let mut input = std::io::BufWriter::new(input);
        let request = |number: usize| Request {
            time: Time(START.0 + 250 * number as i64),
            ..Request::by(&format!("stranger-{number}"), "team-0")
        };
        (0..EVENTS).try_for_each(|number| writeln!(input, "{}", request(number).json()))
    };
    let crowded = peak(&folder, Some(&trespassers))?;
    row(
        "memory with a million distinct actors, all trespassing, in MiB",
        format!("{crowded:.0} MiB"),
        String::new(),
        crowded,
        AtMost(400.0),
    );
    Ok(())
}
