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
