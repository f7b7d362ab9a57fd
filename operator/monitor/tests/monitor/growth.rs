//! Every rule, in counted work: ten times the cluster costs about ten times as much, and one change
//! costs the same.

use serde_json::{Map, Value, json};
use tenantwatch_audit::{Change, Content, Kind, MODELLED, Record};
use tenantwatch_monitor::{BUILT_IN_RULES, EngineChoice, Monitor};

use crate::world::*;

const SMALL: usize = 24;
/// The ways to declare a tenant, which take turns.
const FORMS: usize = 4;

fn team(number: usize) -> String {
    format!("team-{number}")
}

fn home(number: usize) -> String {
    format!("team-{number}-prod")
}

fn tenants(size: usize) -> Value {
    let mut tenants = Map::new();
    for number in 0..size {
        let name = team(number);
        let namespaces = match number % FORMS {
            0 => json!({"names": [home(number)]}),
            1 => json!({"selector": {"matchLabels": {"team": name}}}),
            2 => json!({"names": [format!("{name}-*")]}),
            _ => continue,
        };
        let members = [format!("Group {name}"), format!("User sso/{name}/*")];
        let members = members.map(|member| subject(&member));
        tenants.insert(name, json!({"namespaces": namespaces, "members": members}));
    }
    tenants.into()
}

/// One tenant's objects. They break most rules, against the tenant `other`.
fn objects(number: usize, other: usize) -> Vec<Change> {
    let at_home = |name: &str| format!("{}/{name}", home(number));
    let own = format!("Group {}", team(number));
    let neighbour = format!("Group {}", team(other));
    let peer = json!({"namespaceSelector": {"matchLabels": {"team": team(other)}}});
    let hosts = [number, other].map(|it| format!("*.{}.example.com", team(it)));
    let web = json!({"spec": {
        "type": "NodePort", "hostnames": [hosts[0]], "rules": [{"host": hosts[1]}],
        "ingress": [{"from": [peer]}], "volumeName": team(number),
    }});
    let disk =
        json!({"spec": {"nfs": {"server": "nas", "path": format!("/{}", number.min(other))}}});
    let tools = format!("tools-{number}");
    let agent = format!("ServiceAccount {tools}/agent");
    let bound =
        |path: String, role: &str, who: &str| (binding_kind(&path), path, binding(role, &[who]));
    let all = [
        (Kind::Namespace, home(number), labelled(&team(number))),
        (Kind::Namespace, tools.clone(), json!({})),
        (
            Kind::Role,
            at_home("guard"),
            role("", "resourcequotas", "*"),
        ),
        (Kind::ClusterRole, team(number), role("", "pods", "get")),
        bound(at_home("admins"), "admin", &own),
        bound(at_home("guard"), "Role guard", &own),
        bound(at_home("owner"), "cluster-admin", &own),
        bound(at_home("guest"), "absent", &neighbour),
        bound(at_home("stranger"), "view", "User eve"),
        bound(at_home("agent"), "view", &agent),
        bound(format!("tools-{other}/door"), "edit", &own),
        bound(format!("tools-{other}/squat"), "view", "User eve"),
        bound(team(number), &team(number), &own),
        (Kind::ResourceQuota, at_home("quota"), json!({})),
        (Kind::NetworkPolicy, at_home("web"), web.clone()),
        (service(), at_home("web"), web.clone()),
        (ingress(), at_home("web"), web.clone()),
        (route(), at_home("web"), web.clone()),
        (volume_claim(), at_home("web"), web),
        (volume(), team(number), disk),
    ];
    let made = |(kind, path, body): (Kind, String, Value)| change(kind, &path, body, at(1));
    all.into_iter().map(made).collect()
}

fn only(rule: &str) -> Value {
    let setting = |name: &str| (name.to_owned(), json!({"enabled": name == rule}));
    let rules: Map<_, _> = BUILT_IN_RULES.iter().map(|it| setting(it.name)).collect();
    let template = json!({"label": "team", "members": [subject("Group {tenant}")]});
    json!({"rules": rules, "tenantsFrom": template})
}

/// The steps of deleting and making again each of a tenant's objects, and of a trespass.
fn churn(monitor: &mut Monitor, number: usize) -> Vec<(String, u64)> {
    let mut records = Vec::new();
    // A namespace's deletion takes all that is in it, so the namespaces come last.
    for object in objects(number, number ^ 1).into_iter().rev() {
        let gone = Change {
            content: Content::Gone,
            ..object.clone()
        };
        let made = Change {
            created: true,
            cause: Some(cause(&format!("ann,{}", team(number)), at(1))),
            ..object
        };
        records.extend([gone, made].map(|it| (format!("{:?}", it.object), Record::Change(it))));
    }
    let trespass = request(
        &format!("ann,{}", team(number)),
        "get",
        "pods",
        &home(0),
        at(2),
    );
    records.push(("a request".into(), Record::Request(trespass)));
    let cost = |(what, record): (String, Record)| {
        let before = monitor.steps();
        monitor.observe(&record).unwrap();
        (what, monitor.steps() - before)
    };
    records.into_iter().map(cost).collect()
}

struct Work {
    load: u64,
    changes: Vec<(String, u64)>,
}

fn work(rule: &str, size: usize) -> Work {
    let mut monitor = Monitor::new(EngineChoice::Native).unwrap();
    let policy = policy(&only(rule), &tenants(size));
    monitor.set_policy(&policy, at(0)).unwrap();
    let state = (0..size).flat_map(|number| objects(number, number ^ 1));
    let complete = MODELLED.map(|(kind, ..)| kind);
    monitor.load_state(at(1), state, &complete, &[]);
    let load = monitor.steps();
    // This builds the indexes that only a change wants.
    for number in FORMS..2 * FORMS {
        churn(&mut monitor, number);
    }
    let each_form = (2 * FORMS..3 * FORMS).flat_map(|number| churn(&mut monitor, number));
    let changes = each_form.collect();
    assert_eq!(monitor.coverage().rule_problems, []);
    Work { load, changes }
}

#[test]
fn every_rule_grows_with_the_cluster_and_a_change_does_not() {
    let mut faults = Vec::new();
    for rule in BUILT_IN_RULES.map(|rule| rule.name) {
        let small = work(rule, SMALL);
        let large = work(rule, 10 * SMALL);
        let changes = small.changes.iter().map(|(_, steps)| steps);
        assert!(changes.sum::<u64>() > 0, "nothing here reaches {rule}");
        if large.load > 13 * small.load {
            faults.push(format!("{rule}: loading {} and {}", small.load, large.load));
        }
        for ((what, few), (_, many)) in small.changes.iter().zip(&large.changes) {
            // Longer names, and a hash that wakes one more reader, cost a few steps.
            if *many > few + few / 10 + 20 {
                faults.push(format!("{rule}: {what}: {few} and {many}"));
            }
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}
