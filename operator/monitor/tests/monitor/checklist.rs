//! The rules beyond RBAC that a policy may require.

use serde_json::{Value, json};
use tenantwatch_audit::Kind;

use crate::world::*;

const NOTHING: [&str; 0] = [];

/// Only red requires the rule.
fn requiring(rule: &str) -> World {
    let mut tenants = two_tenants();
    tenants["red"]["require"] = json!([rule]);
    let mut world = World::new(json!({}), tenants);
    world.monitor.take_alerts();
    world
}

fn open(world: &World) -> Vec<String> {
    let alerts = world.monitor.open_alerts();
    let line = |alert: &tenantwatch_monitor::Alert| format!("{} {:?}", alert.object, alert.tenants);
    let mut lines: Vec<String> = alerts.map(line).collect();
    lines.sort();
    assert_eq!(world.monitor.coverage().rule_problems, []);
    lines
}

#[test]
fn pod_security_must_be_enforced_at_baseline_or_stricter() {
    let mut world = requiring("MissingPodSecurity");
    for (mode, level, is_open) in [
        ("enforce", "baseline", false),
        ("enforce", "privileged", true),
        ("enforce", "restricted", false),
        ("warn", "restricted", true),
    ] {
        let labels = json!({format!("pod-security.kubernetes.io/{mode}"): level});
        world.write(
            Kind::Namespace,
            "red",
            json!({"metadata": {"labels": labels}}),
        );
        assert_eq!(open(&world).len(), usize::from(is_open), "{mode} {level}");
    }
}

#[test]
fn a_member_may_not_loosen_its_own_guards() {
    let mut world = requiring("EditableGuard");
    assert_eq!(world.bind("red/admins", "admin", &["Group red"]), NOTHING);
    world.write(Kind::ClusterRole, "r", json!({}));
    world.bind("red/b", "r", &["ServiceAccount red/ci"]);
    world.bind("blue/b", "r", &["Group blue"]);
    world.bind("red/ops", "r", &["Group system:masters"]);
    for (resource, verb, is_open) in [
        ("namespaces", "patch", true),
        ("namespaces", "get", false),
        ("namespaces/status", "update", true),
        ("resourcequotas", "create", false),
        ("resourcequotas", "delete", true),
        ("limitranges", "patch", true),
        ("*", "*", true),
    ] {
        world.write(Kind::ClusterRole, "r", role("", resource, verb));
        let expected = is_open.then_some(r#"RoleBinding red/b ["red"]"#);
        let mut found = open(&world);
        found.retain(|line| line.contains("red/"));
        found.dedup();
        assert_eq!(found, expected.as_slice(), "{verb} {resource}");
    }

    let mut world = requiring("EditableGuard");
    let mut own = role("", "namespaces", "patch");
    own["rules"][0]["resourceNames"] = json!(["red"]);
    world.write(Kind::ClusterRole, "own", own);
    assert_eq!(
        world.bind("own", "own", &["Group red"]),
        ["Opened EditableGuard red"]
    );
}

fn claim_host(world: &mut World, path: &str, claim: &str) {
    let (kind, host) = claim.split_once(' ').unwrap();
    let spec = json!({"rules": [{"host": host}, {}], "hostnames": [host]});
    let kind = if kind == "Ingress" {
        ingress()
    } else {
        route()
    };
    world.write(kind, path, json!({"spec": spec}));
}

#[test]
fn two_tenants_may_not_claim_one_host() {
    for (one, other, is_contested) in [
        ("Ingress a.x.io", "Ingress a.x.io", true),
        ("Ingress a.x.io", "Ingress b.x.io", false),
        ("Ingress a.x.io", "HTTPRoute a.x.io", true),
        ("Ingress *.x.io", "Ingress a.x.io", true),
        ("Ingress *.x.io", "HTTPRoute *.x.io", true),
        ("Ingress *.x.io", "Ingress x.io", false),
        ("Ingress *.x.io", "Ingress a.b.x.io", false),
        ("HTTPRoute *.x.io", "Ingress a.b.x.io", true),
        ("HTTPRoute *.x.io", "Ingress *.b.x.io", true),
        ("HTTPRoute *.x.io", "HTTPRoute a.xx.io", false),
    ] {
        for (red, blue) in [(one, other), (other, one)] {
            let mut world = requiring("ContestedHostname");
            claim_host(&mut world, "red/a", red);
            claim_host(&mut world, "tools/a", blue);
            assert_eq!(open(&world), NOTHING);
            claim_host(&mut world, "blue/a", blue);
            let (kind, _) = red.split_once(' ').unwrap();
            let expected = is_contested.then(|| format!(r#"{kind} red/a ["red", "blue"]"#));
            assert_eq!(open(&world), expected.as_slice(), "{red} and {blue}");
        }
    }
}

#[test]
fn a_node_port_or_an_external_address_exposes_a_service() {
    let mut world = requiring("ExposedService");
    for (spec, is_open) in [
        (json!({"type": "NodePort"}), true),
        (json!({"type": "LoadBalancer"}), false),
        (json!({"externalIPs": ["192.0.2.1"]}), true),
        (json!({"externalIPs": []}), false),
        (Value::Null, false),
    ] {
        world.write(service(), "red/a", json!({"spec": spec}));
        world.write(service(), "blue/a", json!({"spec": spec}));
        let expected = is_open.then_some(r#"Service red/a ["red"]"#);
        assert_eq!(open(&world), expected.as_slice(), "{spec}");
    }
}

#[test]
fn a_claim_may_not_be_on_the_node_or_on_another_tenants_storage() {
    let nfs = |path: &str| json!({"nfs": {"server": "nas", "path": path}});
    let csi = |handle: &str| json!({"csi": {"driver": "d", "volumeHandle": handle}});
    let shared = Some(r#"PersistentVolumeClaim red/data ["red", "blue"]"#);
    let alone = Some(r#"PersistentVolumeClaim red/data ["red"]"#);
    for (mut red, blue, expected) in [
        (csi("1"), csi("1"), shared),
        (csi("1"), csi("2"), None),
        (nfs("/a"), nfs("/a/"), shared),
        (nfs("/a"), nfs("/a/b"), shared),
        (nfs("/a/b"), nfs("/"), shared),
        (nfs("/a"), nfs("/ab"), None),
        (json!({"hostPath": {"path": "/"}}), csi("1"), alone),
    ] {
        let mut world = requiring("SharedVolume");
        // One is bound by the volume's reservation, and the other by the claim's wish.
        red["claimRef"] = json!({"namespace": "red", "name": "data"});
        world.write(volume(), "one", json!({"spec": red}));
        world.write(volume_claim(), "red/data", json!({}));
        world.write(volume(), "two", json!({"spec": blue}));
        world.write(
            volume_claim(),
            "blue/data",
            json!({"spec": {"volumeName": "two"}}),
        );
        assert_eq!(open(&world), expected.as_slice(), "{red} and {blue}");
    }
}

#[test]
fn a_custom_rule_keeps_a_name_that_a_later_release_gave_to_its_own() {
    let violations = r#"{ns \in DOMAIN namespaces : ns = "tools"}"#;
    let rule = json!({"name": "MissingPodSecurity", "message": "x", "violations": violations});
    let rules = json!({"MissingPodSecurity": {"enabled": true}});
    let monitor = json!({"customRules": [rule], "rules": rules});
    let world = World::new(monitor, two_tenants());
    assert_eq!(open(&world), ["Namespace tools []"]);
}
