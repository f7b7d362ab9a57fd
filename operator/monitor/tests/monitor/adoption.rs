//! Tenancy as clusters say it: patterns, annotations, `tenantsFrom`, and what distributions ship.

use std::collections::BTreeSet;

use serde_json::{Value, json};
use tenantwatch_audit::{Change, Kind, RBAC_GROUP};
use tenantwatch_monitor::{EngineChoice, ModuleUpdate, Monitor, Policy, TraceRecord, tenant_name};

use crate::world::*;

const NOTHING: [&str; 0] = [];

fn annotated(owner: &str) -> Value {
    json!({"metadata": {"annotations": {"owner": owner}}})
}

fn from_label() -> Value {
    json!({"tenantsFrom": {
        "label": "team",
        "ignore": ["tools"],
        "members": [subject("Group {tenant}"), subject("User sso/{tenant}/*")],
    }})
}

#[test]
fn a_name_pattern_claims_the_namespaces_that_fit_it() {
    let tenants = json!({
        "red": {"namespaces": {"names": ["red-*", "*-crimson"]}},
        "blue": {"namespaces": {"names": ["blue"]}, "members": [subject("Group blue")]},
    });
    let mut world = World::blind(json!({}), tenants);
    for path in ["red-dev/b", "red-a-b/b", "dark-crimson/b"] {
        let opened = world.bind(path, "view", &["Group blue"]);
        assert_eq!(opened, ["Opened CrossTenantBinding red"], "{path}");
    }
    assert_eq!(world.bind("redder/b", "view", &["Group blue"]), NOTHING);
}

#[test]
fn a_subject_pattern_holds_for_members_platform_and_exceptions() {
    let monitor = json!({
        "platform": {"subjects": [subject("User arn:role/ops/*")]},
        "exceptions": [{"subjects": [subject("User audit-*")]}],
    });
    let mut tenants = two_tenants();
    tenants["red"]["members"] = json!([
        subject("User arn:role/red/*"),
        subject("ServiceAccount tools/red-*")
    ]);
    let mut world = World::new(monitor, tenants);
    assert_eq!(world.ask("arn:role/red/1", "get", "pods", "red"), NOTHING);
    assert_eq!(world.ask("arn:role/ops/1", "get", "pods", "red"), NOTHING);
    assert_eq!(world.ask("audit-7", "get", "pods", "red"), NOTHING);
    let trespass = world.ask("arn:role/red/1", "get", "pods", "blue");
    assert_eq!(trespass, ["Opened CrossTenantAccess blue"]);
    let binding = world.bind("blue/a", "view", &["ServiceAccount tools/red-ci"]);
    assert_eq!(binding, ["Opened CrossTenantBinding blue"]);
    // The account comes with its namespace's group.
    let by_group = world.bind("blue/b", "view", &["Group system:serviceaccounts:tools"]);
    assert_eq!(by_group, ["Opened IndirectAccess blue"]);
}

#[test]
fn a_platform_account_by_pattern_is_not_held_by_its_namespaces_tenant() {
    let monitor = json!({"platform": {"subjects": [subject("ServiceAccount red/operator-*")]}});
    let mut world = World::new(monitor, two_tenants());
    let wide = world.bind("operator", "view", &["ServiceAccount red/operator-1"]);
    assert_eq!(wide, NOTHING);
    let at_home = world.bind("red/admins", "admin", &["Group red"]);
    assert_eq!(at_home, ["Opened IndirectAccess red"]);
}

#[test]
fn members_by_pattern_and_by_template_pool_their_rights() {
    let mut written = two_tenants();
    written["red"]["members"] = json!([subject("User sso/red/*")]);
    for (monitor, tenants) in [(json!({}), written), (from_label(), json!({}))] {
        let mut world = World::new(monitor, tenants);
        let mut binder = role(RBAC_GROUP, "clusterroles", "bind");
        binder["rules"][0]["resourceNames"] = json!(["edit"]);
        world.write(Kind::ClusterRole, "binder", binder);
        let writer = role(RBAC_GROUP, "rolebindings", "create");
        world.write(Kind::ClusterRole, "writer", writer);
        world.bind("blue/ci", "view", &["ServiceAccount tools/ci"]);
        assert_eq!(
            world.bind("tools/a", "binder", &["User sso/red/a"]),
            NOTHING
        );
        let pooled = world.bind("tools/b", "writer", &["User sso/red/b"]);
        assert!(
            pooled.contains(&"Opened IndirectAccess red".into()),
            "{pooled:?}"
        );
    }
}

#[test]
fn an_annotation_claims_a_namespace_and_its_change_is_reported() {
    let by = |owner: &str| json!({"namespaces": {"annotations": {"owner": owner}}});
    let mut world = World::blind(
        json!({}),
        json!({"red": by("Red Team"), "blue": by("blue")}),
    );
    world.write(Kind::Namespace, "a", annotated("Red Team"));
    world.write(Kind::Namespace, "b", annotated("blue"));
    let binding = world.bind("a/x", "view", &["ServiceAccount b/ci"]);
    assert_eq!(binding, ["Opened CrossTenantBinding red"]);
    assert_eq!(
        world.write(Kind::Namespace, "b", annotated("Red Team")),
        [
            "Resolved CrossTenantBinding red",
            "Opened NamespaceReassigned blue"
        ]
    );
}

#[test]
fn a_list_adds_the_annotations_that_a_checkpoint_lacks() {
    let tenants = json!({"red": {"namespaces": {"annotations": {"owner": "red"}}}});
    let mut world = World::blind(json!({}), tenants);
    let version = |body: Value| {
        TraceRecord::Watched(Change {
            uid: "u".into(),
            version: Some(7),
            ..change(Kind::Namespace, "a", body, at(1))
        })
    };
    world.alerts(version(json!({})));
    world.bind("a/x", "view", &["Group system:authenticated"]);
    let listed = lines(world.alerts(version(annotated("red"))));
    assert_eq!(listed, ["Opened CrossTenantBinding red"]);
}

#[test]
fn each_value_is_a_tenant_from_the_change_that_brings_it() {
    let mut monitor = from_label();
    monitor["tenantsFrom"]["require"] = json!(["MissingPodSecurity"]);
    let mut world = World::new(monitor, json!({}));
    assert_eq!(
        world.monitor.derived_tenants(),
        ["blue".into(), "red".into()].into()
    );
    let new = world.write(Kind::Namespace, "g", labelled("green"));
    assert_eq!(new, ["Opened MissingPodSecurity green"]);
    assert_eq!(world.bind("g/own", "admin", &["Group green"]), NOTHING);
    assert_eq!(world.ask("sso/green/ann", "get", "pods", "g"), NOTHING);

    let checkpoint = world.monitor.checkpoint().unwrap();
    world.monitor = Monitor::restore(&checkpoint, EngineChoice::Native).unwrap();
    let binding = world.bind("red/b", "view", &["Group green"]);
    assert_eq!(binding, ["Opened CrossTenantBinding red"]);
    let off = policy(&json!({}), &json!({}));
    world.monitor.set_policy(&off, at(100)).unwrap();
    assert_eq!(world.monitor.open_alerts().count(), 0);
}

#[test]
fn a_written_policy_takes_precedence_and_what_it_leaves_out_is_reported() {
    let red = json!({"namespaces": {"names": ["red", "blue"]}, "members": [subject("User ann")]});
    let mut world = World::new(from_label(), json!({"red": red}));
    assert_eq!(world.monitor.derived_tenants(), BTreeSet::new());
    assert_eq!(world.bind("blue/a", "view", &["User ann"]), NOTHING);
    let templated = world.bind("red/a", "view", &["Group red"]);
    assert_eq!(templated, ["Opened UnknownSubject red"]);
    let left_out = world.write(Kind::Namespace, "red-2", labelled("red"));
    assert_eq!(left_out, ["Opened UnownedNamespace red"]);
}

#[test]
fn a_chosen_value_gains_no_trust_unseen() {
    let monitor =
        json!({"tenantsFrom": {"annotation": "owner", "members": [subject("User {tenant}")]}});
    let mut world = World::blind(monitor, json!({}));
    world.write(Kind::Namespace, "a", annotated("ann"));
    world.write(Kind::Namespace, "e", annotated("eve"));
    world.bind("e/own", "admin", &["User eve"]);
    assert_eq!(
        world.write(Kind::Namespace, "e", annotated("ann")),
        [
            "Opened UnknownSubject ann",
            "Opened NamespaceReassigned eve"
        ]
    );
    for (name, value) in [("star", "*"), ("system", "system:kube-scheduler")] {
        world.write(Kind::Namespace, name, annotated(value));
        let trespass = world.ask("mallory", "get", "pods", name);
        assert_eq!(
            trespass,
            [format!("Opened CrossTenantAccess {}", tenant_name(value))]
        );
    }
    assert_eq!(
        world.ask("system:kube-scheduler", "get", "pods", "a"),
        NOTHING
    );
}

#[test]
fn every_value_gets_a_valid_name_of_its_own() {
    let made = tenant_name("Team A");
    let long = "x".repeat(200);
    let values = [
        "team-a", "Team A", "team a", "team_a", "Team-A", "租户", "-", &made, &long,
    ];
    let names: BTreeSet<String> = values.into_iter().map(tenant_name).collect();
    assert_eq!(names.len(), values.len());
    assert!(names.contains("team-a") && made.starts_with("team-a--"));
    for name in names {
        let is_allowed = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-';
        assert!(name.len() <= 63 && name.chars().all(is_allowed), "{name}");
        assert_eq!(name.trim_matches('-'), name);
    }
}

#[test]
fn an_unowned_namespace_with_a_stranger_names_the_tenants_that_trust_it() {
    let mut world = World::new(json!({}), two_tenants());
    assert_eq!(world.bind("tools/a", "view", &["Group red"]), NOTHING);
    let stranger = world.bind("tools/b", "admin", &["Group green"]);
    assert_eq!(stranger, ["Opened UnownedNamespace -"]);
    let trusted = world.bind("red/ci", "admin", &["ServiceAccount tools/ci"]);
    assert_eq!(trusted, ["Updated UnownedNamespace red"]);

    let by_name = json!({"red": two_tenants()["red"]});
    let mut world = World::blind(json!({}), by_name);
    let unseen = world.bind("unseen/b", "admin", &["Group green"]);
    assert_eq!(unseen, ["Opened UnownedNamespace -"]);

    let listed = json!({"platform": {"namespaces": ["tools"]}});
    let mut world = World::new(listed, two_tenants());
    assert_eq!(world.bind("tools/b", "admin", &["Group green"]), NOTHING);
}

#[test]
fn no_namespace_is_unowned_while_policies_arrive() {
    let mut world = World::new(json!({}), json!({}));
    world.bind("blue/b", "admin", &["Group blue"]);
    world.bind("tools/b", "admin", &["Group green"]);
    let whole = policy(&json!({}), &two_tenants());
    for (tenant, second) in [("red", 10), ("blue", 19)] {
        let name = Policy::module_of(tenant);
        let (_, constants) = whole.modules().find(|(it, _)| *it == name).unwrap();
        let text = Some(constants.to_module(&name));
        let modules = vec![ModuleUpdate {
            name,
            revision: 1,
            text,
        }];
        let time = at(second);
        assert_eq!(world.alerts(TraceRecord::Policy { time, modules }), []);
    }
    assert_eq!(world.alerts(TraceRecord::Tick(at(28))), []);
    let calm = lines(world.alerts(TraceRecord::Tick(at(29))));
    assert_eq!(calm, ["Opened UnownedNamespace -"]);
}

#[test]
fn a_stock_binding_is_excused_only_with_its_role_and_its_rights() {
    let everyone = ["Group system:authenticated"];
    let stock = role("project.openshift.io", "projectrequests", "create");
    let mut world = World::new(json!({}), two_tenants());
    world.write(Kind::ClusterRole, "self-provisioner", stock.clone());
    let oauth = ["Group system:authenticated:oauth"];
    assert_eq!(
        world.bind("self-provisioners", "self-provisioner", &oauth),
        NOTHING
    );
    let opened = ["Opened TenantClusterRoleBinding -"];
    assert_eq!(world.bind("basic-users", "edit", &everyone), opened);
    let secrets = role("", "secrets", "get");
    let widened = json!({"rules": [stock["rules"][0], secrets["rules"][0]]});
    assert_eq!(
        world.write(Kind::ClusterRole, "self-provisioner", widened),
        opened
    );

    let mut world = World::new(json!({"stockExceptions": false}), two_tenants());
    world.write(Kind::ClusterRole, "self-provisioner", stock);
    assert_eq!(
        world.bind("self-provisioners", "self-provisioner", &oauth),
        opened
    );
}

#[test]
fn a_rule_on_a_tenants_own_namespaces_reaches_no_other() {
    let on = |names: &[&str]| {
        let mut role = role("", "namespaces", "*");
        role["rules"][0]["resourceNames"] = json!(names);
        role
    };
    let mut world = World::new(json!({}), two_tenants());
    world.write(Kind::ClusterRole, "own", on(&["red"]));
    assert_eq!(world.bind("own", "own", &["Group red"]), NOTHING);
    let widened = world.write(Kind::ClusterRole, "own", on(&["red", "blue"]));
    assert_eq!(widened, ["Opened TenantClusterRoleBinding red"]);
}

#[test]
fn doubt_about_a_scope_is_low_and_is_counted() {
    let mut world = World::new(json!({}), two_tenants());
    world.write(Kind::ClusterRole, "things", role("x.io", "things", "get"));
    world.bind("of-red", "things", &["Group red"]);
    world.bind("of-all", "things", &["Group system:authenticated"]);
    world.bind("of-platform", "things", &["Group system:masters"]);
    let open = world.monitor.open_alerts();
    let severities: Vec<_> = open.map(|alert| alert.severity.as_str()).collect();
    assert_eq!(severities, ["low"]);
    let unknown = world.monitor.bindings_of_unknown_level();
    let names: Vec<_> = unknown.iter().map(|binding| &binding.name).collect();
    assert_eq!(names, ["of-all", "of-red"]);
}
