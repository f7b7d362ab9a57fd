//! What `IndirectAccess` costs, at 10,000 tenants and 100,000 bindings, with 200 platform accounts
//! that hold cluster-wide roles.

use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result, anyhow, ensure};
use serde_json::{Value, json};
use tenantwatch_audit::{Change, Content, Kind, Record, Time, read_object};
use tenantwatch_e2e::workload::{self, Workload, tenant};
use tenantwatch_monitor::{Monitor, Status};

use crate::Target::AtMost;
use crate::offline::{START, decoded, loaded, loaded_with, medians, peak_of, timed};
use crate::{percentile, ratio_row, row};

pub const TENANTS: usize = 10_000;
const PLATFORM_ACCOUNTS: usize = 200;
const EVENTS_IN_A_TURN: usize = 50_000;
const TURNS: usize = 21;
const ROUNDS: usize = 7;
/// The accounts of the tenant that weaves a web at home. Each may become the next.
const WEB: usize = 1000;
const RBAC: &str = "rbac.authorization.k8s.io/v1";
const RULE_OFF: &str = "apiVersion: tenantwatch.dev/v1alpha1\nkind: TenancyMonitor\n\
    metadata: {name: default}\nspec: {rules: {IndirectAccess: {enabled: false}}}\n";

fn account(namespace: &str, name: &str) -> Value {
    json!({"kind": "ServiceAccount", "namespace": namespace, "name": name})
}

fn binding(kind: &str, metadata: Value, role: [&str; 2], subject: Value) -> Value {
    let [role_kind, role_name] = role;
    json!({
        "apiVersion": RBAC, "kind": kind, "metadata": metadata, "subjects": [subject],
        "roleRef": {"kind": role_kind, "name": role_name},
    })
}

fn platform() -> String {
    let mut text = String::new();
    for number in 0..PLATFORM_ACCOUNTS {
        let name = format!("agent-{number}");
        let role = ["view", "edit", "admin", "cluster-admin"][number % 4];
        let agent = account(&format!("platform-{}", number % 20), &name);
        let metadata = json!({"name": name});
        let wide = binding("ClusterRoleBinding", metadata, ["ClusterRole", role], agent);
        text += &format!("---\n{wide}\n");
    }
    text
}

pub fn change(kind: &Kind, object: &Value) -> Result<Change> {
    let manifest = read_object(kind, &object.to_string(), "").map_err(|cause| anyhow!(cause))?;
    Ok(manifest.into_change(Time(START.0 + 1)))
}

/// In microseconds.
pub fn time_of(monitor: &mut Monitor, change: Change) -> Result<f64> {
    let record = Record::Change(change);
    let started = Instant::now();
    monitor.observe(&record)?;
    Ok(started.elapsed().as_secs_f64() * 1e6)
}

/// The median time in which a binding that opens a route is judged.
fn opening(monitor: &mut Monitor, round: &str) -> Result<f64> {
    let mut times = Vec::new();
    for number in 1..=500 {
        let place = format!("platform-{}", number % 20);
        let metadata = json!({"namespace": place, "name": format!("{round}-{number}")});
        let team = json!({"kind": "Group", "name": tenant(number)});
        let door = binding("RoleBinding", metadata, ["ClusterRole", "edit"], team);
        let door = change(&Kind::RoleBinding, &door)?;
        times.push(time_of(monitor, door.clone())?);
        let alert = monitor
            .take_full_alerts()
            .pop()
            .context("no route opened")?;
        ensure!(alert.status == Status::Opened && alert.all_tenants);
        let removal = Change {
            content: Content::Gone,
            ..door
        };
        time_of(monitor, removal)?;
        monitor.take_alerts();
    }
    Ok(percentile(times, 0.5))
}

/// The time of each of the web's writes.
fn weave(monitor: &mut Monitor) -> Result<Vec<f64>> {
    let home = tenant(0);
    let mut times = Vec::new();
    for number in 0..WEB {
        let name = format!("web-{number}");
        let metadata = json!({"namespace": home, "name": name});
        let next = [1, 7, 31].map(|step| format!("web-{}", (number + step) % WEB));
        let role = json!({"metadata": metadata, "rules": [{
            "apiGroups": [""], "resources": ["serviceaccounts", "serviceaccounts/token"],
            "verbs": ["create", "impersonate"], "resourceNames": next,
        }]});
        let bound = binding(
            "RoleBinding",
            metadata,
            ["Role", &name],
            account(&home, &name),
        );
        times.push(time_of(monitor, change(&Kind::Role, &role)?)?);
        times.push(time_of(monitor, change(&Kind::RoleBinding, &bound)?)?);
    }
    ensure!(
        monitor.take_alerts().is_empty(),
        "a web at home is no violation"
    );
    Ok(times)
}

pub fn cluster(folder: &Path) -> Result<PathBuf> {
    let folder = folder.join("reach");
    if !folder.exists() {
        workload::write_cluster(&folder, TENANTS)?;
        std::fs::write(folder.join("platform.yaml"), platform())?;
        std::fs::write(folder.join("off.yaml"), RULE_OFF)?;
    }
    Ok(folder)
}

/// Gives the mean time in which one of the next events is judged, in microseconds, at each call.
/// Whole runs of `check` cannot tell it, since loading varies by more than the events take.
fn judging(
    folder: &Path,
    policy: &[&str],
    has_writes: bool,
) -> Result<impl FnMut() -> Result<f64> + use<>> {
    let mut monitor = loaded_with(folder, policy, &["state.yaml", "platform.yaml"])?;
    let mut workload = Workload::new(1, TENANTS, START);
    Ok(move || {
        let requests = std::iter::repeat_with(|| workload.request());
        let wanted = requests.filter(|request| has_writes || request.bodies.is_none());
        let events = decoded(wanted.take(EVENTS_IN_A_TURN))?;
        let started = Instant::now();
        for event in &events {
            monitor.observe_event(event)?;
        }
        Ok(started.elapsed().as_secs_f64() * 1e6 / events.len() as f64)
    })
}

/// An event's time with the rule on, and with it off.
fn judging_in_turns(folder: &Path, has_writes: bool) -> Result<(f64, f64)> {
    let mut on = judging(folder, &["policy.yaml"], has_writes)?;
    let mut off = judging(folder, &["policy.yaml", "off.yaml"], has_writes)?;
    let times = medians(TURNS, || Ok(vec![on()?, off()?]))?;
    Ok((times[0], times[1]))
}

/// Loading and judging, with the rule on and off.
pub fn cost(folder: &Path) -> Result<()> {
    let folder = &cluster(folder)?;
    let on = "check --policy policy.yaml --state state.yaml --state platform.yaml --output json \
              --fail-on never";
    let off = format!("{on} --policy off.yaml");
    let time = |line: &str| timed(folder, "tenantwatch", line);
    let loads = medians(ROUNDS, || Ok(vec![time(on)?, time(&off)?]))?;
    let work = "loading, with `IndirectAccess`";
    ratio_row(work, "s", loads[0], ("rule off", loads[1]), 1.5);

    let with = peak_of(folder, on, None)?;
    let without = peak_of(folder, &off, None)?;
    ratio_row("its memory", "MiB", with, ("rule off", without), 1.5);

    let (with, without) = judging_in_turns(folder, false)?;
    let work = "judging a request there that writes no binding";
    ratio_row(work, "µs", with, ("rule off", without), 1.1);

    let (with, without) = judging_in_turns(folder, true)?;
    let work = "judging an event there, when 13 in 100 do";
    let ratio = with / without;
    println!("| {work} | {with:.2} µs | rule off: {without:.2} µs | {ratio:.2} | | |");
    Ok(())
}

/// The time in which single changes are judged.
pub fn changes(folder: &Path) -> Result<()> {
    let folder = cluster(folder)?;
    let mut monitor = loaded(&folder, &["state.yaml", "platform.yaml"])?;
    ensure!(
        monitor.take_alerts().is_empty(),
        "a healthy cluster is silent"
    );
    let alone = opening(&mut monitor, "first")?;
    let work = "a binding that opens a route, in µs";
    row(
        work,
        format!("{alone:.0} µs"),
        String::new(),
        alone,
        AtMost(1000.0),
    );
    let woven = percentile(weave(&mut monitor)?, 0.99);
    let work = "a write to a tenant's web of 1,000 accounts, at p99, in µs";
    row(
        work,
        format!("{woven:.0} µs"),
        String::new(),
        woven,
        AtMost(1000.0),
    );
    let beside = opening(&mut monitor, "second")?;
    row(
        "another tenant's route beside that web",
        format!("{beside:.0} µs"),
        format!("with no web: {alone:.0} µs"),
        beside / alone,
        AtMost(1.5),
    );
    Ok(())
}
