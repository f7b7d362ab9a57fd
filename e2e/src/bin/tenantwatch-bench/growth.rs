//! Work that once grew with the cluster, and what an alert costs.

use std::path::Path;
use std::time::Instant;

use anyhow::{Result, ensure};
use serde_json::{Value, json};
use tenantwatch_audit::{Kind, Time};
use tenantwatch_e2e::cluster::{monitor, namespace};
use tenantwatch_e2e::workload::{self, Request, tenant};
use tenantwatch_monitor::Monitor;

use crate::offline::{CHECK, START, loaded, medians, timed};
use crate::reach::{self, change, time_of};
use crate::{bounded_row, percentile, ratio_row};

const REQUESTS: usize = 100_000;

pub fn all(folder: &Path) -> Result<()> {
    network_policies(folder)?;
    role_edit(folder)?;
    opening(folder)
}

fn admitting_own(name: &str) -> Value {
    let own = json!({"namespaceSelector": {"matchLabels": {"team": name}}});
    json!({
        "apiVersion": "networking.k8s.io/v1", "kind": "NetworkPolicy",
        "metadata": {"name": "own", "namespace": name},
        "spec": {"podSelector": {}, "ingress": [{"from": [own]}]},
    })
}

/// A monitor in which each tenant admits its own namespaces, and the seconds that judging took.
fn with_network_policies(folder: &Path, tenants: usize) -> Result<(Monitor, f64)> {
    let folder = folder.join(format!("network-{tenants}"));
    if !folder.exists() {
        workload::write_cluster(&folder, tenants)?;
        let rules = json!({"rules": {"CrossTenantNetworkPolicy": {"enabled": true}}});
        let policies = std::fs::read_to_string(folder.join("policy.yaml"))?;
        let policies = format!("{policies}---\n{}\n", monitor("default", rules));
        std::fs::write(folder.join("policy.yaml"), policies)?;
    }
    let mut monitor = loaded(&folder, &["state.yaml"])?;
    let policy = |number| change(&Kind::NetworkPolicy, &admitting_own(&tenant(number)));
    let policies: Vec<_> = (0..tenants).map(policy).collect::<Result<_>>()?;
    let started = Instant::now();
    monitor.load_state(START, policies, &[], &[]);
    Ok((monitor, started.elapsed().as_secs_f64()))
}

fn network_policies(folder: &Path) -> Result<()> {
    let time = |tenants| anyhow::Ok(with_network_policies(folder, tenants)?.1 * 1e3);
    let times = medians(5, || Ok(vec![time(200)?, time(2000)?]))?;
    let work = "`CrossTenantNetworkPolicy` at 2,000 tenants";
    ratio_row(work, "ms", times[1], ("at 200", times[0]), 13.0);
    let (mut monitor, _) = with_network_policies(folder, 2000)?;
    let mut times = Vec::new();
    for number in 0..500 {
        let new = namespace(&format!("new-{number}"), &tenant(2 * number + 1));
        times.push(time_of(&mut monitor, change(&Kind::Namespace, &new)?)? / 1e3);
    }
    bounded_row("a new namespace there", percentile(times, 0.5), "ms", 1.0);
    Ok(())
}

/// Each edit takes `view` from the level read to write, or back.
fn role_edit(folder: &Path) -> Result<()> {
    let mut monitor = loaded(&reach::cluster(folder)?, &["state.yaml"])?;
    let mut times = Vec::new();
    for verb in ["get", "create"].repeat(6) {
        let rule = json!({"apiGroups": [""], "resources": ["pods"], "verbs": [verb]});
        let view = json!({"metadata": {"name": "view"}, "rules": [rule]});
        times.push(time_of(&mut monitor, change(&Kind::ClusterRole, &view)?)? / 1e3);
    }
    ensure!(monitor.take_alerts().is_empty(), "no alert may change");
    let work = "editing a ClusterRole that 100,000 bindings use";
    bounded_row(work, percentile(times, 0.5), "ms", 20.0);
    Ok(())
}

/// Whole runs of `check`, on requests that are alike but for their namespace.
fn opening(folder: &Path) -> Result<()> {
    let folder = folder.join("opening");
    workload::write_cluster(&folder, 1000)?;
    for (file, is_trespass) in [("harmless.jsonl", false), ("trespass.jsonl", true)] {
        let line = |number: usize| {
            let own = number % 1000;
            let place = (own + usize::from(is_trespass) * (1 + number / 1000)) % 1000;
            let request = Request {
                time: Time(START.0 + 250 * number as i64),
                ..Request::by(&tenant(own), &tenant(place))
            };
            request.json() + "\n"
        };
        std::fs::write(
            folder.join(file),
            (0..REQUESTS).map(line).collect::<String>(),
        )?;
    }
    let times = medians(7, || {
        let load = timed(&folder, "tenantwatch", CHECK)?;
        let each = |file| {
            let whole = timed(&folder, "tenantwatch", &format!("{CHECK} {file}"))?;
            anyhow::Ok((whole - load) * 1e6 / REQUESTS as f64)
        };
        Ok(vec![each("harmless.jsonl")?, each("trespass.jsonl")?])
    })?;
    let work = "a request that opens an alert";
    ratio_row(work, "µs", times[1], ("one that does not", times[0]), 10.0);
    Ok(())
}
