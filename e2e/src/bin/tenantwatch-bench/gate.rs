//! A binding's verdict at 10,000 tenants and 100,000 bindings, in process, from a parsed request.

use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use serde_json::{Map, Value, json};
use tenantwatch_audit::{Actor, Kind};
use tenantwatch_e2e::cluster::binding;
use tenantwatch_e2e::workload::tenant;

use crate::Target::AtLeast;
use crate::offline::loaded;
use crate::reach::{self, TENANTS};
use crate::{bounded_row, percentile, row};

const REQUESTS: usize = 20_000;

struct Decision {
    microseconds: f64,
    is_denied: bool,
}

/// New bindings in random tenants. One in ten names another tenant's group.
fn bindings() -> Vec<Value> {
    let mut random = fastrand::Rng::with_seed(1);
    let one = |number: usize| {
        let home = random.usize(..TENANTS);
        let group = (home + usize::from(number.is_multiple_of(10))) % TENANTS;
        binding(&tenant(home), "new", "edit", &tenant(group))
    };
    (0..REQUESTS).map(one).collect()
}

fn ours(folder: &Path, bindings: &[Value]) -> Result<Vec<Decision>> {
    let mut monitor = loaded(folder, &["state.yaml", "platform.yaml"])?;
    monitor.prepare_for_questions();
    let actor = Arc::new(Actor::default());
    let mut decisions = Vec::new();
    for binding in bindings {
        let change = reach::change(&Kind::RoleBinding, binding)?;
        let started = Instant::now();
        let is_denied = monitor.what_if_asked(&actor, &change)?.additions().count() > 0;
        decisions.push(Decision {
            microseconds: started.elapsed().as_secs_f64() * 1e6,
            is_denied,
        });
    }
    Ok(decisions)
}

fn opas(folder: &Path, bindings: &[Value]) -> Result<Vec<Decision>> {
    let mut owners = Map::new();
    let mut groups = Map::new();
    for name in (0..TENANTS).map(tenant) {
        for suffix in ["", "-ops", "-dev"] {
            groups.insert(format!("{name}{suffix}"), json!([name]));
        }
        owners.insert(name.clone(), name.into());
    }
    let data = json!({"owners": owners, "members": {"Group": groups}});
    let requests: Value = bindings.iter().map(|it| json!({"object": it})).collect();
    std::fs::write(folder.join("opa-data.json"), data.to_string())?;
    std::fs::write(folder.join("opa-requests.json"), requests.to_string())?;
    let mut command = Command::new("opa-decisions");
    command.args(["opa-data.json", "opa-requests.json"]);
    let output = command.current_dir(folder).output();
    let output = output.context("opa-decisions is needed; e2e/bench builds it")?;
    ensure!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    let decision = |line: &str| {
        let (nanoseconds, denials) = line.split_once(' ')?;
        Some(Decision {
            microseconds: nanoseconds.parse::<f64>().ok()? / 1e3,
            is_denied: denials != "0",
        })
    };
    let lines = String::from_utf8(output.stdout)?;
    let decisions: Option<_> = lines.lines().map(decision).collect();
    decisions.context("opa-decisions printed something else")
}

pub fn verdicts(folder: &Path) -> Result<()> {
    let folder = reach::cluster(folder)?;
    let bindings = bindings();
    let ours = ours(&folder, &bindings)?;
    let opas = opas(&folder, &bindings)?;
    let denials = |all: &[Decision]| all.iter().map(|it| it.is_denied).collect::<Vec<_>>();
    ensure!(denials(&ours) == denials(&opas), "the two disagree");
    let at =
        |all: &[Decision], share| percentile(all.iter().map(|it| it.microseconds).collect(), share);
    bounded_row("a binding's verdict, p99", at(&ours, 0.99), "µs", 200.0);
    let [median, opas_median] = [&ours, &opas].map(|all| at(all, 0.5));
    row(
        "the same, median",
        format!("{median:.1} µs"),
        format!("OPA: {opas_median:.1} µs, p99 {:.0} µs", at(&opas, 0.99)),
        opas_median / median,
        AtLeast(10.0),
    );
    Ok(())
}
