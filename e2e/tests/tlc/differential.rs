//! Seeded random traces give the same alerts in our engine, in TLC and from scratch.

use std::collections::BTreeSet;

use serde_json::json;
use tenantwatch_monitor::{BUILT_IN_RULES, EngineChoice, FullAlert, Monitor, Status, TraceRecord};

use crate::generator::{CUSTOM_RULES, Line, Replayed, apply, assert_same, replay, trace};
use crate::world::*;

fn in_batches_of(batch_size: usize) -> EngineChoice {
    let tlc = crate::tlc();
    EngineChoice::Tlc { tlc, batch_size }
}

/// A trace's alerts, once all three engines have agreed on them.
fn agreed_alerts(seed: u64) -> Vec<FullAlert> {
    let lines = trace(seed, 2500);
    let is_policy = |line: &Line| matches!(line.record, TraceRecord::Policy { .. });
    assert!(lines[1..].iter().any(is_policy));
    let native = replay(&lines, &EngineChoice::Native, usize::MAX);
    // TLC starts from scratch at each step too, so the slowest engine gets only the beginning.
    let [incremental, from_scratch] = [EngineChoice::Native, EngineChoice::FromScratch]
        .map(|engine| replay(&lines[..500], &engine, usize::MAX));
    assert_same("from scratch", &incremental, &from_scratch);
    let by_tlc = replay(&lines, &in_batches_of(1000), usize::MAX);
    assert_same("TLC", &native, &by_tlc);
    native.alerts
}

#[test]
fn ten_thousand_records_give_the_same_alerts_in_all_three_engines() {
    let mut resolved = BTreeSet::new();
    let mut steps = BTreeSet::new();
    let runs = [0, 1, 2, 3].map(|seed| std::thread::spawn(move || agreed_alerts(seed)));
    for alert in runs.into_iter().flat_map(|run| run.join().unwrap()) {
        steps.extend(alert.route.iter().map(|step| step.step.clone()));
        resolved.extend((alert.status == Status::Resolved).then(|| alert.rule.clone()));
    }
    let all = BUILT_IN_RULES
        .iter()
        .map(|rule| rule.name)
        .chain(CUSTOM_RULES);
    assert_eq!(
        resolved,
        all.map(String::from).collect(),
        "every rule must open and resolve"
    );
    for step in ["token", "token Secret", "impersonation", "bind", "escalate"] {
        assert!(
            steps.contains(step),
            "no route has the step {step}: {steps:?}"
        );
    }
}

#[test]
fn a_tlc_that_is_guided_or_starts_anew_gives_the_same_alerts() {
    assert!(crate::tlc().stays_warm(), "Java lacks its compiler");
    for (what, tlc, records, batch_size) in [
        ("guided", crate::tlc().guided(), 2500, 7),
        ("anew", crate::tlc().cold(), 150, 50),
        ("guided and anew", crate::tlc().guided().cold(), 150, 50),
    ] {
        let lines = trace(21, records);
        let native = replay(&lines, &EngineChoice::Native, usize::MAX);
        let by_tlc = replay(&lines, &EngineChoice::Tlc { tlc, batch_size }, usize::MAX);
        assert!(!native.alerts.is_empty());
        assert_same(what, &native, &by_tlc);
    }
}

#[test]
fn running_a_batch_twice_changes_nothing() {
    let lines = trace(20, 300);
    let start = replay(&lines[..250], &EngineChoice::Native, usize::MAX);
    let run = |checkpoint: &[u8]| {
        let mut monitor = Monitor::restore(checkpoint, in_batches_of(50)).unwrap();
        lines[250..]
            .iter()
            .for_each(|line| apply(&mut monitor, line));
        Replayed {
            checkpoint: monitor.checkpoint().unwrap(),
            alerts: monitor.take_full_alerts(),
        }
    };
    let first = run(&start.checkpoint);
    assert!(!first.alerts.is_empty());
    assert_same("from the same checkpoint", &first, &run(&start.checkpoint));
    assert_eq!(
        run(&first.checkpoint).alerts,
        [],
        "from the next checkpoint"
    );
}

#[test]
fn a_failing_rule_is_off_alone() {
    let violations = r"{k \in DOMAIN roleBindings : k.absent = 1}";
    let rule = json!({"name": "Fragile", "message": "x", "violations": violations});
    let policy = policy(&json!({"customRules": [rule]}), &two_tenants());
    let mut world = World {
        monitor: Monitor::new(in_batches_of(50)).unwrap(),
        now: 0,
    };
    world.monitor.set_policy(&policy, at(0)).unwrap();
    world.bind("red/b", "view", &["Group blue"]);
    world.monitor.flush().unwrap();
    assert_eq!(
        lines(world.monitor.take_alerts()),
        ["Opened CrossTenantBinding red"]
    );
    let problems = world.monitor.coverage().rule_problems;
    assert_eq!(
        problems.iter().map(|it| &it.rule).collect::<Vec<_>>(),
        ["Fragile"]
    );
}
