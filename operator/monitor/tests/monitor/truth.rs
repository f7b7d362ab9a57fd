//! Open alerts say what is true now, and "what if" says what would be.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};
use tenantwatch_audit::{Change, Content, Kind, MODELLED, ObjectKey, Record};
use tenantwatch_monitor::{EngineChoice, FullAlert, Listing, Monitor, Policy, Status, TraceRecord};

use crate::generator::{Generator, assert_same, replay, trace, widget};
use crate::world::*;

fn all_kinds() -> Vec<Kind> {
    let modelled = MODELLED.into_iter().map(|(kind, ..)| kind);
    let further = [service(), ingress(), route(), volume(), volume_claim()];
    modelled.chain(further).chain([widget()]).collect()
}

/// All that an alert says of the state, and nothing of how it came about.
fn statement(alert: &FullAlert) -> String {
    let said = json!([
        alert.rule,
        alert.object,
        alert.severity,
        alert.tenants,
        alert.all_tenants,
        alert.subjects,
        alert.role,
        alert.level,
        alert.route,
    ]);
    said.to_string()
}

fn statements<'a>(alerts: impl Iterator<Item = &'a FullAlert>) -> BTreeSet<String> {
    let about_objects = alerts.filter(|alert| alert.count.is_none());
    about_objects.map(statement).collect()
}

/// A monitor that watches every kind of an empty cluster.
fn watching(policy: &Policy) -> Monitor {
    let mut monitor = Monitor::new(EngineChoice::Native).unwrap();
    monitor.set_policy(policy, at(0)).unwrap();
    for kind in all_kinds() {
        let listing = Listing {
            time: at(0),
            kind,
            version: Some(0),
            present: Vec::new(),
        };
        monitor.apply(&TraceRecord::Listed(listing)).unwrap();
    }
    discover(&mut monitor);
    monitor
}

fn discover(monitor: &mut Monitor) {
    let discovered = TraceRecord::Discovered {
        time: at(0),
        resources: Vec::new(),
        complete: true,
    };
    monitor.apply(&discovered).unwrap();
}

#[test]
fn after_any_history_the_open_alerts_are_those_of_a_fresh_run_on_the_final_state() {
    let mut updates = 0;
    for seed in 0..25 {
        let mut generator = Generator::new(seed);
        let mut policy = generator.policy(true);
        let mut monitor = watching(&policy);
        let mut cluster: BTreeMap<ObjectKey, Change> = BTreeMap::new();
        let mut on_their_way = Vec::new();
        for _ in 0..150 {
            let time = generator.pass_time();
            if generator.random.u8(..50) == 0 {
                policy = generator.policy(true);
                monitor.set_policy(&policy, time).unwrap();
            }
            let change = generator.change();
            on_their_way.extend([
                generator.audited(&change),
                TraceRecord::Watched(change.clone()),
            ]);
            cluster.insert(change.object.clone(), change);
            generator.random.shuffle(&mut on_their_way);
            for record in on_their_way.split_off(on_their_way.len().min(3)) {
                monitor.apply(&record).unwrap();
            }
        }
        for record in on_their_way {
            monitor.apply(&record).unwrap();
        }

        let end = at(generator.now);
        let mut fresh = Monitor::new(EngineChoice::Native).unwrap();
        fresh.set_policy(&policy, end).unwrap();
        let objects = cluster
            .into_values()
            .filter(|it| it.content != Content::Gone);
        fresh.load_state(end, objects, &all_kinds(), &[]);
        discover(&mut fresh);
        let expected = statements(fresh.open_full_alerts());
        assert_eq!(
            statements(monitor.open_full_alerts()),
            expected,
            "seed {seed}"
        );

        // One who only follows the lines comes to the same.
        let mut followed = BTreeMap::new();
        for line in monitor.take_full_alerts() {
            match line.status {
                Status::Opened => _ = followed.insert(line.id.clone(), line),
                Status::Updated if followed.contains_key(&line.id) => {
                    updates += usize::from(line.updated_at.is_some());
                    followed.insert(line.id.clone(), line);
                }
                Status::Resolved => _ = followed.remove(&line.id),
                _ => {}
            }
        }
        assert_eq!(statements(followed.values()), expected, "seed {seed}");
    }
    assert!(updates > 200, "{updates}");
}

#[test]
fn what_if_foretells_what_the_same_changes_do_and_leaves_no_trace() {
    let mut foretold = 0;
    for seed in 0..6 {
        let mut generator = Generator::new(seed);
        let mut monitor = watching(&generator.policy(true));
        for round in 0..80 {
            let mut changes = Vec::new();
            for _ in 0..generator.random.usize(1..4) {
                generator.pass_time();
                changes.push(generator.change());
            }
            monitor.advance(at(generator.now));
            monitor.take_alerts();
            let before = monitor.checkpoint().unwrap();
            let forecast = monitor.what_if(&changes).unwrap();
            assert!(monitor.checkpoint().unwrap() == before && monitor.take_alerts().is_empty());

            let mut expected = statements(monitor.open_full_alerts());
            for change in &forecast.alerts {
                assert!(
                    change
                        .before
                        .as_ref()
                        .is_none_or(|it| expected.remove(&statement(it)))
                );
            }
            let after = forecast.alerts.iter().filter_map(|it| it.after.as_ref());
            expected.extend(statements(after));
            foretold += forecast.alerts.len();
            for change in changes {
                monitor.apply(&TraceRecord::Watched(change)).unwrap();
            }
            let found = statements(monitor.open_full_alerts());
            assert_eq!(found, expected, "seed {seed}, round {round}");
        }
    }
    assert!(foretold > 500, "{foretold}");
}

#[test]
fn a_rule_that_fails_in_a_what_if_stays_on() {
    let violations = r#"{ns \in DOMAIN namespaces : namespaces[ns].labels.team = "gold"}"#;
    let rule = json!({"name": "Fragile", "message": "x", "violations": violations});
    let mut world = World::new(json!({"customRules": [rule]}), two_tenants());
    let unlabelled = change(Kind::Namespace, "new", json!({}), at(9));
    let forecast = world.monitor.what_if(&[unlabelled]).unwrap();
    assert_eq!(forecast.problems[0].rule, "Fragile");
    assert_eq!(world.monitor.coverage().rule_problems, []);
    assert_eq!(
        world.write(Kind::Namespace, "new", labelled("gold")),
        ["Opened Fragile -"]
    );
}

#[test]
fn more_seeds_agree_from_scratch_and_across_restarts() {
    for seed in 10..12 {
        let lines = trace(seed, 600);
        let native = replay(&lines, &EngineChoice::Native, usize::MAX);
        let from_scratch = replay(&lines, &EngineChoice::FromScratch, usize::MAX);
        assert_same("from scratch", &native, &from_scratch);
        assert_same(
            "restarted",
            &native,
            &replay(&lines, &EngineChoice::Native, 197),
        );
    }
}

fn four_tenants() -> Value {
    let tenant = |name: &str| {
        let selector = json!({"selector": {"matchLabels": {"team": name}}});
        json!({"namespaces": selector, "members": [subject(&format!("Group {name}"))]})
    };
    let names = ["red", "blue", "green", "gold"];
    names.into_iter().map(|name| (name, tenant(name))).collect()
}

#[test]
fn an_alert_follows_its_binding_its_namespace_and_its_rule_under_one_id() {
    let monitor = json!({"rules": {"NamespaceReassigned": {"enabled": false}}});
    let mut world = World::new(monitor.clone(), four_tenants());
    let mut write = |who: &str, kind: Kind, path: &str, body: Value| {
        let time = world.tick();
        let change = Change {
            cause: Some(cause(who, time)),
            ..change(kind, path, body, time)
        };
        world.alerts(TraceRecord::Audit(Record::Change(change)))
    };
    let mut all = write(
        "ann",
        Kind::RoleBinding,
        "red/b",
        binding("view", &["Group blue"]),
    );
    all.extend(write(
        "bob",
        Kind::RoleBinding,
        "red/b",
        binding("view", &["Group green"]),
    ));
    let with_own = binding("view", &["Group green", "Group system:masters"]);
    all.extend(write("cy", Kind::RoleBinding, "red/b", with_own));
    all.extend(write("di", Kind::Namespace, "red", labelled("gold")));
    let mut milder = monitor;
    milder["rules"]["CrossTenantBinding"] = json!({"severity": "low"});
    (world
        .monitor
        .set_policy(&policy(&milder, &four_tenants()), at(50)))
    .unwrap();
    all.extend(world.monitor.take_alerts());

    let said = all.iter().map(|alert| {
        let user = alert.user.as_deref().unwrap();
        format!(
            "{:?} {} {:?} {user}",
            alert.status, alert.severity, alert.tenants
        )
    });
    let expected = [
        r#"Opened high ["red", "blue"] ann"#,
        r#"Updated high ["red", "green"] bob"#,
        r#"Updated high ["gold", "green"] di"#,
        r#"Updated low ["gold", "green"] di"#,
    ];
    assert_eq!(said.collect::<Vec<_>>(), expected);
    assert!(
        all.iter()
            .all(|alert| alert.id == all[0].id && alert.time == all[0].time)
    );
}

#[test]
fn a_late_culprit_does_not_bring_back_an_older_detail() {
    let mut world = World::new(json!({}), four_tenants());
    world.watch(Kind::RoleBinding);
    let version = |number: u64, group: &str| Change {
        uid: "u".into(),
        version: Some(number),
        ..change(
            Kind::RoleBinding,
            "red/b",
            binding("view", &[group]),
            at(10),
        )
    };
    let versions = [version(7, "Group blue"), version(8, "Group green")];
    for change in &versions {
        world.alerts(TraceRecord::Watched(change.clone()));
    }
    for (change, who) in versions.into_iter().zip(["ann", "bob"]) {
        let cause = Some(cause(who, at(10)));
        world.audit(Record::Change(Change { cause, ..change }));
    }
    let open = world.monitor.open_alerts().next().unwrap();
    assert_eq!(open.tenants, ["red", "green"]);
    assert!(
        open.message.ends_with("exception (by bob)"),
        "{}",
        open.message
    );
}

#[test]
fn a_repeated_access_concerns_the_tenant_who_now_has_the_namespace() {
    let mut world = World::new(json!({}), four_tenants());
    world.ask("ann,green", "get", "pods", "red");
    world.write(Kind::Namespace, "red", labelled("gold"));
    assert_eq!(
        world.ask("ann,green", "get", "pods", "red"),
        ["Updated CrossTenantAccess gold"]
    );
}

#[test]
fn a_binding_whose_generated_name_is_not_logged_says_so_and_ends_with_its_deletion() {
    let mut world = World::new(json!({}), two_tenants());
    world.bind("red/made-*0123abcd", "view", &["Group blue"]);
    let message = &world.monitor.open_alerts().next().unwrap().message;
    assert!(message.contains("generated name"), "{message}");
    assert_eq!(world.monitor.unnamed_objects(), 1);
    for unrelated in ["red/other-x7k2p", "blue/made-x7k2p", "red/made-again"] {
        assert_eq!(
            world.write(Kind::RoleBinding, unrelated, Value::Null),
            [""; 0]
        );
    }
    let ended = world.write(Kind::RoleBinding, "red/made-x7k2p", Value::Null);
    assert_eq!(ended, ["Resolved CrossTenantBinding red"]);
}
