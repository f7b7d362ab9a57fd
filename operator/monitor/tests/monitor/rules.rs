//! Each rule against the cases that its meaning names.

use serde_json::{Value, json};
use tenantwatch_audit::{Kind, RBAC_GROUP, Record};
use tenantwatch_monitor::TraceRecord;

use crate::world::*;

const NONE: [&str; 0] = [];

fn plain() -> World {
    World::new(json!({}), two_tenants())
}

#[test]
fn bindings_are_judged_by_whom_they_name() {
    let mut tenants = two_tenants();
    tenants["red"]["members"] = json!([
        subject("Group red"),
        subject("ServiceAccount tools/red-ci"),
        subject("User both")
    ]);
    tenants["blue"]["members"] = json!([subject("Group blue"), subject("User both")]);
    let monitor = json!({
        "platform": {"subjects": [subject("Group ops"), subject("Group system:authenticated")]},
    });
    for (path, role, who, expected) in [
        (
            "blue/b",
            "view",
            "Group red",
            &["Opened CrossTenantBinding blue"][..],
        ),
        (
            "blue/b",
            "view",
            "User system:serviceaccount:red:ci",
            &["Opened CrossTenantBinding blue"],
        ),
        (
            "blue/b",
            "view",
            "Group system:serviceaccounts:red",
            &["Opened CrossTenantBinding blue"],
        ),
        (
            "blue/b",
            "view",
            "ServiceAccount tools/red-ci",
            &["Opened CrossTenantBinding blue"],
        ),
        (
            "blue/b",
            "view",
            "Group system:authenticated",
            &["Opened CrossTenantBinding blue"],
        ),
        (
            "blue/b",
            "view",
            "User system:anonymous",
            &["Opened CrossTenantBinding blue"],
        ),
        ("blue/b", "view", "User both", &[]),
        ("blue/b", "view", "ServiceAccount tools/backup", &[]),
        ("blue/b", "view", "Group kubeadm:anything", &[]),
        ("blue/b", "view", "User eks:addon-manager", &[]),
        (
            "blue/b",
            "view",
            "User red",
            &["Opened UnknownSubject blue"],
        ),
        ("tools/b", "view", "Group system:authenticated", &[]),
        ("blue/b", "cluster-admin", "Group ops", &[]),
        (
            "blue/b",
            "cluster-admin",
            "User eve",
            &[
                "Opened UnknownSubject blue",
                "Opened ClusterAdminRoleBinding blue",
            ],
        ),
        (
            "tools/b",
            "cluster-admin",
            "Group red",
            &["Opened ClusterAdminRoleBinding red"],
        ),
        (
            "tools/b",
            "cluster-admin",
            "User eve",
            &["Opened UnownedNamespace -"],
        ),
        (
            "b",
            "view",
            "User both",
            &["Opened TenantClusterRoleBinding blue"],
        ),
        (
            "b",
            "view",
            "Group system:serviceaccounts",
            &["Opened TenantClusterRoleBinding -"],
        ),
        ("b", "view", "User eve", &["Opened UnknownSubject -"]),
        (
            "b",
            "never-seen",
            "Group red",
            &["Opened TenantClusterRoleBinding red"],
        ),
        ("b", "never-seen", "Group system:authenticated", &[]),
        ("b", "never-seen", "User eve", &[]),
        (
            "capsule-namespace-provisioner",
            "capsule-namespace-provisioner",
            "Group red",
            &[],
        ),
        (
            "self-provisioners",
            "self-provisioner",
            "Group system:authenticated:oauth",
            &[],
        ),
        (
            "self-provisioners",
            "view",
            "Group red",
            &["Opened TenantClusterRoleBinding red"],
        ),
    ] {
        assert_eq!(
            World::new(monitor.clone(), tenants.clone()).bind(path, role, &[who]),
            expected,
            "{path} {role} {who}"
        );
    }
}

#[test]
fn roles_have_their_levels() {
    let mut named = role(RBAC_GROUP, "clusterroles", "bind");
    named["rules"][0]["resourceNames"] = json!(["view"]);
    for (body, expected) in [
        (role("*", "*", "*"), "cluster-admin"),
        (role(RBAC_GROUP, "roles", "escalate"), "cluster-admin"),
        (role("", "groups", "impersonate"), "cluster-admin"),
        (named, "none"),
        (role("", "serviceaccounts", "impersonate"), "write"),
        (
            role("authentication.k8s.io", "users", "impersonate:user-info"),
            "write",
        ),
        (role("", "nodes/proxy", "get"), "write"),
        (role("ci.example.com", "previews", "create"), "write"),
        (role("ci.example.com", "tokenreviews", "create"), "write"),
        (role(RBAC_GROUP, "rolebindings", "patch"), "admin"),
        (role("", "nodes", "delete"), "write"),
        (
            role("authorization.k8s.io", "subjectaccessreviews", "create"),
            "none",
        ),
        (role("", "pods/log", "get"), "read"),
        (role("apps", "*", "list"), "read"),
        (role("*", "nodes", "list"), "none"),
        (role("node.k8s.io", "*", "list"), "none"),
        (role("example.com", "widgets", "list"), "unknown"),
    ] {
        let mut world = plain();
        world.write(Kind::ClusterRole, "r", body.clone());
        world.bind("blue/b", "r", &["Group red"]);
        assert_eq!(
            world.monitor.open_alerts().next().unwrap().level.as_deref(),
            Some(expected),
            "{body}"
        );
    }
}

#[test]
fn access_is_judged_by_actor_and_scope() {
    for (who, resource, namespace, expected) in [
        ("ann,red", "pods", "red", &[][..]),
        (
            "ann,red",
            "pods",
            "blue",
            &["Opened CrossTenantAccess blue"],
        ),
        ("ann,red,blue", "pods", "blue", &[]),
        ("ann,red", "pods", "tools", &[]),
        ("ann,red", "pods", "", &["Opened CrossTenantAccess red"]),
        ("ann,red", "nodes", "", &[]),
        (
            "ann,red",
            "nodes/proxy",
            "",
            &["Opened CrossTenantAccess red"],
        ),
        (
            "ann,red",
            "selfsubjectreviews.authentication.k8s.io",
            "blue",
            &[],
        ),
        ("ann,red", "nodes", "blue", &[]),
        (
            "eve,system:bootstrappers",
            "pods",
            "blue",
            &["Opened CrossTenantAccess blue"],
        ),
        (
            "system:anonymous",
            "pods",
            "",
            &["Opened CrossTenantAccess -"],
        ),
        ("node,system:nodes", "pods", "blue", &[]),
        ("system:serviceaccount:tools:backup", "pods", "blue", &[]),
        (
            "system:serviceaccount:red:ci,system:serviceaccounts:red",
            "pods",
            "blue",
            &["Opened CrossTenantAccess blue"],
        ),
    ] {
        assert_eq!(
            plain().ask(who, "list", resource, namespace),
            expected,
            "{who} {resource} {namespace}"
        );
    }
    let mut narrowed = World::new(
        json!({"platform": {"namespaces": ["kube-*"]}}),
        two_tenants(),
    );
    assert_eq!(
        narrowed.ask("system:serviceaccount:tools:backup", "get", "pods", "red"),
        ["Opened CrossTenantAccess red"]
    );
}

#[test]
fn access_has_one_alert_a_level_which_closes_after_a_quiet_hour() {
    let mut world = plain();
    for (verb, resource, opens) in [
        ("get", "pods", 1),
        ("list", "pods", 0),
        ("patch", "pods", 1),
        ("get", "secrets", 1),
        ("get", "pods/exec", 0),
    ] {
        assert_eq!(
            world.ask("ann,red", verb, resource, "blue").len(),
            opens,
            "{verb} {resource}"
        );
    }
    world.now = 3000;
    let repeat = Record::Request(request("ann,red", "get", "pods", "blue", world.tick()));
    assert_eq!(
        [world.audit(repeat.clone()), world.audit(repeat)].concat(),
        NONE
    );
    let closed = |world: &mut World, seconds| {
        world.monitor.advance(at(seconds));
        world
            .monitor
            .take_alerts()
            .into_iter()
            .map(|alert| (alert.level.unwrap(), alert.count.unwrap()))
            .collect::<Vec<_>>()
    };
    assert_eq!(
        closed(&mut world, 6600),
        [("write".into(), 1), ("admin".into(), 2)]
    );
    assert_eq!(closed(&mut world, 6601), [("read".into(), 3)]);
}

#[test]
fn exceptions_hold_where_and_while_they_say() {
    let mut tenants = two_tenants();
    tenants["blue"]["exceptions"] = json!([
        {"subjects": [subject("Group red")], "expires": at(100).to_string()},
        {"rules": ["CrossTenantBinding"], "subjects": [subject("User eve")]},
        {
            "objects": [{"kind": "*Binding", "name": "shared-*"}],
            "subjects": [subject("Group system:authenticated")],
        },
    ]);
    let mut world = World::new(json!({}), tenants);
    assert_eq!(world.bind("blue/red", "view", &["Group red"]), NONE);
    assert_eq!(world.ask("ann,red", "get", "pods", "blue"), NONE);
    assert_eq!(
        world.bind("blue/guest", "view", &["User eve"]),
        NONE,
        "no other alert in its place"
    );
    assert_eq!(
        world.bind("blue/shared-1", "view", &["Group system:authenticated"]),
        NONE
    );
    assert_eq!(
        world.bind("blue/other", "view", &["Group system:authenticated"]),
        ["Opened CrossTenantBinding blue"]
    );
    assert_eq!(
        world.bind("red/guest", "view", &["User eve"]),
        ["Opened UnknownSubject red"]
    );
    assert_eq!(
        world.bind("shared-2", "view", &["Group red"]),
        ["Opened TenantClusterRoleBinding red"]
    );

    let expired = world.alerts(TraceRecord::Tick(at(200)));
    assert_eq!(
        expired
            .iter()
            .map(|alert| (&*alert.object.name, alert.time, alert.user.clone()))
            .collect::<Vec<_>>(),
        [("red", at(100), None)]
    );
    assert_eq!(
        world.audit(Record::Request(request(
            "ann,red",
            "get",
            "pods",
            "blue",
            at(99)
        ))),
        NONE
    );
    assert_eq!(
        world.audit(Record::Request(request(
            "ann,red",
            "get",
            "pods",
            "blue",
            at(100)
        ))),
        ["Opened CrossTenantAccess blue"]
    );
}

#[test]
fn a_binding_dangles_only_from_a_role_known_to_be_absent() {
    let mut world = plain();
    assert_eq!(world.bind("red/b", "Role r", &["Group red"]), NONE);
    assert_eq!(
        world.write(Kind::Role, "red/r", Value::Null),
        ["Opened DanglingRoleBinding red"]
    );
    world.now += 100_000;
    assert_eq!(
        world.write(Kind::Role, "blue/r", json!({})),
        NONE,
        "the deletion outlives the window while it matters"
    );
    assert_eq!(
        world.write(
            Kind::Namespace,
            "red",
            json!({"status": {"phase": "Terminating"}})
        ),
        ["Resolved DanglingRoleBinding red"]
    );
    assert_eq!(world.bind("b", "gone", &["Group system:masters"]), NONE);
    assert_eq!(
        world.watch(Kind::ClusterRole),
        ["Opened DanglingClusterRoleBinding -"]
    );
}

#[test]
fn labels_contest_and_reassign_namespaces() {
    let mut world = plain();
    assert_eq!(
        world.write(Kind::Namespace, "red", labelled("blue")),
        ["Opened ContestedNamespace blue"]
    );
    assert_eq!(world.ask("bob,blue", "get", "pods", "red"), NONE);
    assert_eq!(
        world.write(Kind::Namespace, "tools", labelled("blue")),
        NONE
    );
    assert_eq!(
        world.write(Kind::Namespace, "tools", labelled("none")),
        ["Opened NamespaceReassigned blue"]
    );
    assert_eq!(
        world.write(
            Kind::Namespace,
            "blue",
            json!({"status": {"phase": "Terminating"}})
        ),
        NONE
    );

    let mut tenants = two_tenants();
    tenants["blue"]["namespaces"]["names"] = json!(["red"]);
    assert_eq!(
        lines(World::blind(json!({}), tenants).monitor.take_alerts()),
        ["Opened ContestedNamespace blue"]
    );
}

#[test]
fn privilege_escalation_is_a_members_grant_of_admin() {
    let grant = |world: &mut World, who: &str, role: &str| {
        world.write(
            Kind::RoleBinding,
            &format!("red/{role}"),
            binding(role, &[]),
        );
        world.write_as(
            who,
            Kind::RoleBinding,
            &format!("red/{role}"),
            binding(role, &["Group red"]),
        )
    };
    assert_eq!(grant(&mut plain(), "ann,red", "admin"), NONE);
    let mut world = World::new(
        json!({"rules": {"PrivilegeEscalation": {"enabled": true, "severity": "low"}}}),
        two_tenants(),
    );
    assert_eq!(grant(&mut world, "ann,red", "edit"), NONE);
    assert_eq!(grant(&mut world, "ann,red,system:masters", "admin"), NONE);
    assert_eq!(
        grant(&mut world, "ann,red", "admin"),
        ["Opened PrivilegeEscalation red"]
    );
    assert_eq!(
        world.write_as(
            "bob,red",
            Kind::RoleBinding,
            "red/admin",
            binding("admin", &[])
        ),
        NONE,
        "taking away is no grant"
    );
    assert_eq!(
        world
            .monitor
            .open_alerts()
            .next()
            .unwrap()
            .severity
            .as_str(),
        "low"
    );
}

#[test]
fn required_rules_hold_only_the_tenants_that_require_them() {
    let mut tenants = two_tenants();
    tenants["red"]["require"] = json!([
        "MissingResourceQuota",
        "MissingNetworkPolicy",
        "CrossTenantNetworkPolicy"
    ]);
    let mut world = World::new(json!({}), tenants);
    world
        .monitor
        .load_state(at(5), [], &[Kind::ResourceQuota, Kind::NetworkPolicy], &[]);
    assert_eq!(
        lines(world.monitor.take_alerts()),
        [
            "Opened MissingResourceQuota red",
            "Opened MissingNetworkPolicy red"
        ]
    );
    assert_eq!(
        world.write(Kind::ResourceQuota, "red/q", json!({})),
        ["Resolved MissingResourceQuota red"]
    );
    for (spec, expected) in [
        (
            json!({"podSelector": {"matchLabels": {"app": "web"}}}),
            &[][..],
        ),
        (json!({"policyTypes": ["Egress"], "ingress": [{}]}), &[]),
        (
            json!({
                "ingress": [
                    {
                        "from": [
                            {"podSelector": {}},
                            {"namespaceSelector": {"matchLabels": {"team": "blue"}}},
                        ],
                    },
                ],
            }),
            &[
                "Resolved MissingNetworkPolicy red",
                "Opened CrossTenantNetworkPolicy red",
            ],
        ),
        (
            json!({
                "ingress": [{"from": [{"namespaceSelector": {"matchLabels": {"team": "tools"}}}]}],
            }),
            &["Resolved CrossTenantNetworkPolicy red"],
        ),
        (
            json!({"ingress": [{}]}),
            &["Opened CrossTenantNetworkPolicy red"],
        ),
    ] {
        assert_eq!(
            world.write(Kind::NetworkPolicy, "red/p", json!({"spec": spec})),
            expected,
            "{spec}"
        );
    }
    assert_eq!(
        world.write(
            Kind::NetworkPolicy,
            "blue/p",
            json!({"spec": {"ingress": [{}]}})
        ),
        NONE
    );
}

#[test]
fn a_custom_rule_can_watch_requests_and_is_off_alone_when_it_fails() {
    let rule = |name: &str, violations: &str| {
        json!({
            "name": name,
            "message": "{user} in {namespace} {unknown}",
            "violations": violations,
        })
    };
    let monitor = json!({"customRules": [
        rule("Exec", r#"{a \in accessAttempts : a.subresource = "exec"}"#),
        rule("Shapeless", "{1, 2}"),
        rule("Fragile", r#"{ns \in DOMAIN namespaces : namespaces[ns].labels.absent = "x"}"#),
    ]});
    let mut world = World::new(monitor, two_tenants());
    let alerts = world.alerts(TraceRecord::Audit(Record::Request(request(
        "{name},red",
        "create",
        "pods/exec",
        "red",
        at(9),
    ))));
    assert_eq!(
        alerts
            .iter()
            .map(|alert| &alert.message)
            .collect::<Vec<_>>(),
        ["{name} in red {unknown}"]
    );
    let problems: Vec<_> = world
        .monitor
        .coverage()
        .rule_problems
        .into_iter()
        .map(|problem| (problem.rule, problem.column))
        .collect();
    assert_eq!(problems, [("Shapeless".into(), 1), ("Fragile".into(), 29)]);
    world
        .monitor
        .set_policy(&policy(&json!({}), &two_tenants()), at(10))
        .unwrap();
    assert_eq!(lines(world.monitor.take_alerts()), ["Resolved Exec red"]);
}

#[test]
fn reading_a_namespace_is_an_access_unless_a_cluster_wide_right_allowed_it() {
    for (verb, binding_kind, is_access) in [
        ("get", "ClusterRoleBinding", false),
        ("get", "RoleBinding", true),
        ("patch", "ClusterRoleBinding", true),
    ] {
        let mut asked = request("ann,red", verb, "namespaces", "blue", at(9));
        asked.reason = format!(r#"RBAC: allowed by {binding_kind} "b" of ClusterRole "r""#).into();
        let alerts = plain().audit(Record::Request(asked));
        assert_eq!(
            alerts.len(),
            usize::from(is_access),
            "{verb} {binding_kind}"
        );
    }
}

#[test]
fn only_the_tenant_that_loses_a_namespace_can_permit_that() {
    for (permitting, opens) in [("red", 1), ("blue", 0)] {
        let mut tenants = two_tenants();
        tenants["red"]["namespaces"] = json!({"selector": {"matchLabels": {"team": "red"}}});
        tenants[permitting]["exceptions"] = json!([{"subjects": [subject("User bob")]}]);
        let mut world = World::new(json!({}), tenants);
        let alerts = world.write_as("bob", Kind::Namespace, "blue", labelled("red"));
        assert_eq!(alerts.len(), opens, "{permitting}");
    }
}
