//! `init`, and what `check` makes of its drafts.

use serde_json::{Value, json};

use crate::helpers::documents;
use crate::{Folder, WRONG_BINDING};

const RBAC: &str = "rbac.authorization.k8s.io";

fn namespace(name: &str, labels: Value, annotations: Value) -> Value {
    let metadata = json!({"name": name, "labels": labels, "annotations": annotations});
    json!({"apiVersion": "v1", "kind": "Namespace", "metadata": metadata})
}

fn group(name: &str) -> Value {
    json!({"kind": "Group", "name": name})
}

/// With no namespace, a ClusterRoleBinding.
fn binding(namespace: &str, name: &str, role: &str, subjects: &[Value]) -> Value {
    let (kind, metadata) = match namespace {
        "" => ("ClusterRoleBinding", json!({"name": name})),
        _ => ("RoleBinding", json!({"name": name, "namespace": namespace})),
    };
    json!({
        "apiVersion": format!("{RBAC}/v1"), "kind": kind, "metadata": metadata,
        "roleRef": {"apiGroup": RBAC, "kind": "ClusterRole", "name": role}, "subjects": subjects,
    })
}

/// For each team a namespace of its name, with the group `idp:TEAM` as administrator.
fn teams(names: &[&str]) -> Vec<Value> {
    let home = |name: &&str| {
        let admins = binding(name, "admins", "admin", &[group(&format!("idp:{name}"))]);
        [namespace(name, json!({"team": name}), json!({})), admins]
    };
    names.iter().flat_map(home).collect()
}

fn with_state(objects: &[Value]) -> Folder {
    let folder = Folder::new();
    let list = json!({"apiVersion": "v1", "kind": "List", "items": objects});
    folder.with("state.json", list.to_string());
    folder
}

struct Drafted {
    text: String,
    monitor: Value,
    policies: Vec<Value>,
    /// What `check` finds by it, in the state that it was drafted from.
    alerts: Vec<String>,
}

impl Drafted {
    /// Also sees that the draft foretells the number of alerts.
    #[track_caller]
    fn from(objects: &[Value], flags: &str) -> Self {
        let ran = with_state(objects).run(&format!("init --state state.json {flags}"));
        assert_eq!(ran.code, 0, "{}", ran.errors);
        let mut policies = documents(&ran.out);
        let mut drafted = Self {
            monitor: policies.remove(0)["spec"].take(),
            policies,
            text: ran.out,
            alerts: Vec::new(),
        };
        drafted.alerts = drafted.judge(objects);
        let forecast = format!("This draft gives {} alert", drafted.alerts.len());
        drafted.says(&forecast);
        assert!(ran.errors.contains(&forecast), "{}", ran.errors);
        drafted
    }

    /// Each alert's rule and object, sorted.
    fn judge(&self, objects: &[Value]) -> Vec<String> {
        let folder = with_state(objects);
        folder.with("draft.yaml", &self.text);
        let ran = folder.run("check --policy draft.yaml --state state.json --output json");
        let mut alerts = ran.alerts();
        alerts.sort();
        let alerts = alerts.iter().map(|alert| alert.replace("opened ", ""));
        alerts.collect()
    }

    #[track_caller]
    fn says(&self, text: &str) {
        assert!(self.text.contains(text), "no {text:?} in {}", self.text);
    }

    fn names(&self) -> Vec<&str> {
        let names = self.policies.iter().map(|it| &it["metadata"]["name"]);
        names.filter_map(Value::as_str).collect()
    }
}

#[test]
fn init_drafts_policies_that_pass_their_own_check() {
    let namespace = |name: &str, team: &str| {
        format!(
            "apiVersion: v1\nkind: Namespace\nmetadata: {{name: {name}, labels: {{team: \
             {team}}}}}\n"
        )
    };
    let operators = WRONG_BINDING
        .replace("RoleBinding", "ClusterRoleBinding")
        .replace("view", "cluster-admin")
        .replace("search", "ops");
    let state = [
        namespace("payments", "Pay_Ments"),
        namespace("other", "'no'"),
        WRONG_BINDING.replace("search", "'yes'"),
        operators,
    ]
    .join("---\n");
    let folder = Folder::new();
    let drafted = folder
        .with("state.yaml", state)
        .run("init --label team --state state.yaml")
        .out;
    let [monitor, payments, other] = &documents(&drafted)[..] else {
        panic!("{drafted}")
    };
    assert_eq!(
        monitor["spec"]["platform"]["subjects"],
        json!([{"kind": "Group", "name": "ops"}])
    );
    assert_eq!(
        (&payments["metadata"]["name"], &other["metadata"]["name"]),
        (&json!("pay-ments"), &json!("no"))
    );
    assert_eq!(
        payments["spec"],
        json!({
            "namespaces": {"selector": {"matchLabels": {"team": "Pay_Ments"}}},
            "members": [{"kind": "Group", "name": "yes"}],
        })
    );
    assert_eq!(
        folder
            .with("drafted.yaml", drafted)
            .run("check --policy drafted.yaml --state state.yaml")
            .code,
        0
    );
    folder
        .run("init --label absent --state state.yaml")
        .refuses("no namespace has the label absent");
}

#[test]
fn init_reads_capsules_tenants() {
    let owners = json!([
        {"kind": "User", "name": "ann"},
        {"kind": "ServiceAccount", "name": "system:serviceaccount:ci:robot"},
    ]);
    let tenant = json!({
        "apiVersion": "capsule.clastix.io/v1beta2",
        "kind": "Tenant",
        "metadata": {"name": "oil"},
        "status": {"owners": owners},
    });
    let drafted = Folder::new()
        .with("tenant.json", tenant.to_string())
        .run("init --from capsule --state tenant.json")
        .out;
    let members = json!([
        {"kind": "ServiceAccount", "namespace": "ci", "name": "robot"},
        {"kind": "User", "name": "ann"},
    ]);
    assert_eq!(
        documents(&drafted)[1]["spec"],
        json!({
            "namespaces": {"selector": {"matchLabels": {"capsule.clastix.io/tenant": "oil"}}},
            "members": members,
        })
    );
}

#[test]
fn init_reads_capsules_owners_by_selector_and_by_label() {
    let capsule = |kind: &str, name: &str, labels: Value, spec: Value| {
        let metadata = json!({"name": name, "labels": labels});
        let version = "capsule.clastix.io/v1beta2";
        json!({"apiVersion": version, "kind": kind, "metadata": metadata, "spec": spec})
    };
    let owner = |name: &str, labels: Value| capsule("TenantOwner", name, labels, group(name));
    let bindings = json!([{"clusterRoleName": "view", "subjects": [group("readers")]}]);
    let spec = json!({
        "permissions": {"matchOwners": [{"matchLabels": {"sort": "oil"}}]},
        "rules": [{"permissions": {"bindings": bindings}}],
    });
    let state = [
        capsule("Tenant", "oil", json!({}), spec),
        owner("chosen", json!({"sort": "oil"})),
        owner("labelled", json!({"projectcapsule.dev/tenant": "oil"})),
        owner("others", json!({"sort": "gas"})),
    ];
    for flags in ["--from capsule", ""] {
        let members = &Drafted::from(&state, flags).policies[0]["spec"]["members"];
        assert_eq!(
            *members,
            json!(["chosen", "labelled", "readers"].map(group))
        );
    }
    let without = with_state(&teams(&["red"]));
    let ran = without.run("init --from capsule --state state.json");
    ran.refuses("there is no Capsule Tenant");
}

#[test]
fn init_finds_a_key_by_the_bindings_alone() {
    let mut state = Vec::new();
    for number in 0..4 {
        for stage in ["dev", "prod"] {
            let name = format!("app{number}-{stage}");
            let labels = json!({"stage": stage, "division": format!("d{}", number / 2)});
            let annotations = json!({"corp/cc": format!("Centre {number}"), "corp/id": name});
            let staff = group(&format!("g{}", 700 + number));
            state.push(namespace(&name, labels, annotations));
            state.push(binding(&name, "admins", "admin", &[staff]));
        }
    }
    let drafted = Drafted::from(&state, "");
    drafted.says("The annotation corp/cc marks tenants: it has 4 values on 8 namespaces; 4 of 4");
    assert_eq!(drafted.names()[0], "centre-0");
    let namespaces = &drafted.policies[0]["spec"]["namespaces"];
    assert_eq!(*namespaces, json!({"annotations": {"corp/cc": "Centre 0"}}));
    assert!(drafted.alerts.is_empty());
    state.push(binding("app1-dev", "wrong", "view", &[group("g700")]));
    assert_eq!(drafted.judge(&state), ["CrossTenantBinding wrong"]);
}

#[test]
fn init_goes_by_names_only_with_namesakes_and_otherwise_asks() {
    let bare = |name: &str| namespace(name, json!({"stage": "prod"}), json!({}));
    let mut state = Vec::from(["red", "blue", "cert-manager"].map(bare));
    let ran = with_state(&state).run("init --state state.json");
    ran.refuses("no label or annotation seems to mark tenants among 3 namespaces");
    for name in ["red", "blue"] {
        state.push(binding(
            name,
            "devs",
            "edit",
            &[group(&format!("{name}-devs"))],
        ));
    }
    assert_eq!(Drafted::from(&state, "").names(), ["blue", "red"]);
    let ran = with_state(&state).run("init --label a --annotation b --state state.json");
    ran.refuses("cannot be used with");
}

#[test]
fn init_drafts_a_template_and_writes_out_whom_it_does_not_fit() {
    let mut state = teams(&["a", "b", "c", "d"]);
    state.extend([
        namespace("kube-system", json!({"team": "infra"}), json!({})),
        namespace("odd", json!({"team": "Odd_One"}), json!({})),
        binding("odd", "admins", "admin", &[group("legacy")]),
        binding("", "jobs", "edit", &[account("kube-system")]),
    ]);
    let drafted = Drafted::from(&state, "");
    let from = json!({"label": "team", "ignore": ["infra"], "members": [group("idp:{tenant}")]});
    assert_eq!(drafted.monitor["tenantsFrom"], from);
    assert_eq!(drafted.policies.len(), 1);
    assert!(drafted.alerts.is_empty(), "{:?}", drafted.alerts);
    state.extend(teams(&["new"]));
    state.push(binding("a", "wrong", "view", &[group("idp:new")]));
    state.push(binding("odd", "unlisted", "view", &[group("idp:Odd_One")]));
    let found = ["CrossTenantBinding wrong", "UnknownSubject unlisted"];
    assert_eq!(drafted.judge(&state), found);
}

fn account(namespace: &str) -> Value {
    json!({"kind": "ServiceAccount", "namespace": namespace, "name": "default"})
}

#[test]
fn init_proposes_only_the_cluster_admin_level_as_platform() {
    let mut state = teams(&["red", "blue"]);
    let rules = json!([{"apiGroups": [""], "resources": ["users"], "verbs": ["impersonate"]}]);
    let version = format!("{RBAC}/v1");
    let metadata = json!({"name": "sudo"});
    state.extend([
        json!({"apiVersion": version, "kind": "ClusterRole", "metadata": metadata, "rules": rules}),
        binding("", "sudoers", "sudo", &[group("ops")]),
        binding("red", "ops", "admin", &[group("ops")]),
        binding("blue", "ops", "admin", &[group("ops")]),
        binding("", "readers", "view", &[group("analysts")]),
        binding("", "too-much", "cluster-admin", &[group("idp:red")]),
    ]);
    let drafted = Drafted::from(&state, "--label team");
    assert_eq!(
        drafted.monitor,
        json!({"platform": {"subjects": [group("ops")]}})
    );
    let found = [
        "TenantClusterRoleBinding too-much",
        "UnknownSubject readers",
    ];
    assert_eq!(drafted.alerts, found);
}

#[test]
fn init_asks_whether_a_team_with_add_ons_is_the_platform() {
    let mut state = teams(&["red", "infra"]);
    state.extend([
        namespace("dns", json!({"team": "infra"}), json!({})),
        binding("", "add-ons", "view", &[account("infra"), account("dns")]),
    ]);
    let drafted = Drafted::from(&state, "");
    drafted.says("# Check: infra may be the platform's team");
    assert_eq!(drafted.alerts, ["TenantClusterRoleBinding add-ons"]);
}

#[test]
fn init_permits_a_shared_group_only_in_todays_bindings() {
    let mut state = teams(&["red", "blue", "green", "sre"]);
    for name in ["red", "blue"] {
        let staff = [group("oncall"), group("idp:sre")];
        state.push(binding(name, "staff", "admin", &staff));
        state.push(binding(name, "deploy", "edit", &[account(name)]));
    }
    let drafted = Drafted::from(&state, "--label team");
    assert!(drafted.alerts.is_empty(), "{:?}", drafted.alerts);
    assert_eq!(drafted.monitor["platform"]["subjects"], json!([]));
    assert_eq!(drafted.text.matches("  # Review: ").count(), 2);
    state.extend([
        binding("green", "staff", "view", &[group("idp:sre")]),
        binding("green", "more", "view", &[group("oncall")]),
        binding("red", "root", "cluster-admin", &[group("oncall")]),
    ]);
    let found = [
        "ClusterAdminRoleBinding root",
        "CrossTenantBinding staff",
        "UnknownSubject more",
        "UnknownSubject root",
    ];
    assert_eq!(drafted.judge(&state), found);
}

#[test]
fn init_quietens_no_route_and_no_cluster_admin() {
    let mut state = teams(&["red", "blue", "green", "sre"]);
    state.extend([
        binding("red", "sre", "admin", &[group("idp:sre")]),
        binding("blue", "sre", "admin", &[group("idp:sre")]),
        binding("red", "oncall", "admin", &[group("oncall")]),
        binding("sre", "oncall", "admin", &[group("oncall")]),
        binding("blue", "root", "cluster-admin", &[group("oncall")]),
        binding("green", "runner", "admin", &[account("red")]),
    ]);
    let drafted = Drafted::from(&state, "--label team");
    drafted.says("Group oncall is not permitted in red: a route leads on");
    drafted.says("Group oncall is not permitted in blue: it has the cluster-admin level");
    let found = [
        "ClusterAdminRoleBinding root",
        "CrossTenantBinding runner",
        "IndirectAccess sre",
        "UnknownSubject oncall",
        "UnknownSubject root",
    ];
    assert_eq!(drafted.alerts, found);
}

#[test]
fn init_leaves_a_teams_group_next_door_to_alert_unless_that_is_the_custom() {
    let names = ["a", "b", "c", "d", "e", "f", "g"];
    let mut state = teams(&names);
    let visit = |name: &&str| binding("a", name, "view", &[group(&format!("idp:{name}"))]);
    state.extend(names[1..2].iter().map(visit));
    let drafted = Drafted::from(&state, "");
    drafted.says("# Check: Group idp:b is bound in a, b, and is listed in b only.");
    assert_eq!(drafted.alerts, ["CrossTenantBinding b"]);
    state.extend(names[2..].iter().map(visit));
    let drafted = Drafted::from(&state, "");
    let mut notes = drafted.text.lines().filter(|it| it.starts_with("# Check"));
    let second = notes.nth(1).unwrap();
    assert!(second.contains("permitted in 6 bindings by 6 exceptions to review"));
    assert!(drafted.alerts.is_empty());
}

#[test]
fn init_copies_no_wildcard() {
    let mut state = teams(&["red", "blue"]);
    state.extend([
        binding("red", "star", "view", &[group("idp:*")]),
        binding("", "stars", "cluster-admin", &[group("*")]),
        binding("red", "*", "view", &[group("oncall")]),
        binding("blue", "oncall", "view", &[group("oncall")]),
    ]);
    let drafted = Drafted::from(&state, "--label team");
    drafted.says("Group idp:* is listed nowhere: a policy would read its * as a wildcard.");
    let found = ["*", "star", "stars"].map(|name| format!("UnknownSubject {name}"));
    assert_eq!(drafted.alerts, found);
}

#[test]
fn init_keeps_odd_values_apart_and_as_text() {
    let long = "x".repeat(200);
    let odd = "a\n---\nkind: b\u{2028}# c\u{1b}[0m \"\\ \u{ffff}";
    let values = [
        "A b",
        "a_b",
        "a-b",
        "...",
        "日本",
        "null",
        "1e3",
        "0x1f",
        "2026-01-01",
        "{tenant}",
        "*",
        &long,
        odd,
    ];
    let mut state = Vec::new();
    for (number, value) in values.iter().enumerate() {
        let name = format!("n{number}");
        let people = [group(&format!("g{number}")), group(&format!("all {odd}"))];
        state.push(namespace(&name, json!({}), json!({"owner": value})));
        state.push(binding(&name, "admins", "admin", &people));
    }
    let drafted = Drafted::from(&state, "--annotation owner");
    let names = std::collections::BTreeSet::from_iter(drafted.names());
    assert_eq!(names.len(), values.len());
    assert!(!drafted.text.contains('\u{1b}'));
    assert!(drafted.alerts.is_empty(), "{:?}", drafted.alerts);
}

#[test]
fn init_stays_within_the_schemas_limits() {
    let many = |prefix: &str, count: usize| -> Vec<Value> {
        Vec::from_iter((0..count).map(|number| group(&format!("{prefix}{number}"))))
    };
    let mut state = teams(&["red", "blue"]);
    state.extend([
        binding("red", "crowd", "view", &many("m", 2001)),
        binding("red", "shared", "view", &many("s", 1001)),
        binding("blue", "shared", "view", &many("s", 1001)),
    ]);
    let drafted = Drafted::from(&state, "--label team");
    drafted.says("A policy lists 2000 members at most, so red lacks 2.");
    drafted.says("1000 exceptions at most, so these are not permitted: Group s999.");
    let found = ["crowd", "shared", "shared"].map(|name| format!("UnknownSubject {name}"));
    assert_eq!(drafted.alerts, found);
}
