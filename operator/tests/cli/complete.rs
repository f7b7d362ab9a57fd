//! `check --complete`: manifests as the whole truth.

use serde_json::{Value, json};

use crate::Folder;
use crate::objects::*;

fn alerts(state: &[Value], flags: &str) -> Vec<String> {
    let red = tenant("red", json!({"require": ["MissingResourceQuota"]}));
    let folder = Folder::new();
    folder.with("policy.yaml", manifests(&[red, tenant("blue", json!({}))]));
    folder.with("state.yaml", manifests(state));
    let ran = folder.run(&format!(
        "check --policy policy.yaml --state state.yaml -o json {flags}"
    ));
    assert!(
        flags.is_empty() || !ran.errors.contains("export"),
        "{}",
        ran.errors
    );
    ran.alerts()
}

#[test]
fn roles_dangle_and_quotas_are_missed_only_in_the_whole_truth() {
    let state = [namespace("red"), binding("red/old", "Role gone", &["red"])];
    assert_eq!(alerts(&state, ""), [""; 0]);
    let missed = [
        "opened DanglingRoleBinding old",
        "opened MissingResourceQuota red",
    ];
    assert_eq!(alerts(&state, "--complete"), missed);
}

#[test]
fn the_roles_that_kubernetes_makes_exist_and_keep_their_levels() {
    let reader = "Role extension-apiserver-authentication-reader";
    let state = [
        binding("blue/team", "admin", &["blue"]),
        binding("blue/boss", "cluster-admin", &["blue"]),
        binding("metrics", "system:auth-delegator", &["tools/metrics"]),
        binding("kube-system/metrics", reader, &["tools/metrics"]),
    ];
    assert_eq!(
        alerts(&state, "--complete"),
        ["opened ClusterAdminRoleBinding boss"]
    );
}

#[test]
fn a_route_through_the_controllers_is_still_found() {
    let state = [binding("kube-system/door", "edit", &["blue"])];
    assert_eq!(alerts(&state, "--complete"), ["opened IndirectAccess door"]);
}

#[test]
fn a_namespace_that_holds_an_object_exists() {
    let state = [binding("default/guest", "edit", &["guests"])];
    assert_eq!(
        alerts(&state, "--complete"),
        ["opened UnownedNamespace default"]
    );
}

#[test]
fn a_field_of_the_wrong_type_is_named_and_switches_no_rule_off() {
    let red = tenant("red", json!({"require": ["ContestedHostname"]}));
    for (spec, cause) in [
        (json!("x"), "spec: expected a map"),
        (
            json!({"rules": {"host": "x"}}),
            "spec.rules: expected a list",
        ),
        (json!({"rules": [{}, 3]}), "spec.rules[1]: expected a map"),
        (
            json!({"rules": [{"host": 7}]}),
            "spec.rules[0].host: expected text",
        ),
    ] {
        let ingress = json!({
            "apiVersion": "networking.k8s.io/v1", "kind": "Ingress",
            "metadata": {"namespace": "red", "name": "bad"}, "spec": spec,
        });
        let folder = Folder::new();
        folder.with("policy.yaml", manifests(std::slice::from_ref(&red)));
        folder.with("state.yaml", manifests(&[namespace("red"), ingress]));
        let ran = folder.run("check --policy policy.yaml --state state.yaml -o json --strict");
        ran.refuses(cause);
        assert!(!ran.errors.contains("is off"), "{}", ran.errors);
    }
}
