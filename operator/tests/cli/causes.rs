//! The summary's causes, and that their edits do what they say.

use serde_json::{Value, json};

use crate::objects::*;
use crate::{Folder, sample};

const CHECK: &str = "check --policy policy.yaml --state state.yaml --complete";

fn folder(state: &[Value]) -> Folder {
    let folder = Folder::new();
    folder.with("policy.yaml", three_tenants());
    folder.with("state.yaml", manifests(state));
    folder
}

fn summary(folder: &Folder, line: &str) -> Value {
    let ran = folder.run(&format!("{line} --summary summary.json"));
    assert!(ran.code < 2, "{}", ran.errors);
    serde_json::from_str(&folder.read("summary.json")).unwrap()
}

fn causes(summary: &Value) -> Vec<String> {
    let line = |it: &Value| {
        format!(
            "{} {} {}",
            it["alerts"],
            it["tenants"],
            it["cause"].as_str().unwrap()
        )
    };
    summary["causes"]
        .as_array()
        .unwrap()
        .iter()
        .map(line)
        .collect()
}

#[test]
fn the_summary_leads_with_the_edits_that_settle_the_most() {
    let folder = folder(&[
        binding("red/a", "view", &["on-call"]),
        binding("blue/a", "view", &["on-call"]),
        binding("green/a", "view", &["on-call", "green"]),
        binding("red/with-another", "view", &["on-call", "audit"]),
        binding("red/old", "gone", &["red"]),
        binding("blue/old", "gone", &["blue"]),
        binding("blue/alone", "view", &["red"]),
    ]);
    assert_eq!(
        causes(&summary(&folder, CHECK)),
        [
            "3 3 Group on-call is bound against the policy (UnknownSubject)",
            "2 2 Each of 2 bindings refers to ClusterRole gone, which does not exist",
        ]
    );
    let ran = folder.run(CHECK);
    ran.says(
        1,
        "\n\n2 edits would settle 5 of the 7 open alerts:\n       3  low, 3 tenants",
    );
    assert_eq!(
        ran.last_line(),
        "7 alerts opened, 0 resolved, 7 still open."
    );
}

#[test]
fn the_exception_that_is_offered_settles_just_those_alerts_and_their_routes() {
    let folder = folder(&[
        binding("blue/a", "edit", &["red"]),
        binding("green/a", "edit", &["red"]),
        binding("blue/robot", "view", &["blue/robot"]),
        binding("blue/stays", "view", &["green"]),
    ]);
    let before = summary(&folder, CHECK);
    assert_eq!(
        (&before["opened"], &before["causes"][0]["alerts"]),
        (&json!(3), &json!(2))
    );
    let edit = before["causes"][0]["edit"].as_str().unwrap();
    let exception = &edit[edit.find('{').unwrap()..=edit.rfind('}').unwrap()];
    let monitor = monitor(json!({"exceptions": ["HERE"]})).to_string();
    folder.with(
        "monitor.yaml",
        format!("---\n{}", monitor.replace("\"HERE\"", exception)),
    );
    let after = folder.run(&format!("{CHECK} --policy monitor.yaml -o json"));
    assert_eq!(after.alerts(), ["opened CrossTenantBinding stays"]);
}

#[test]
fn no_exception_is_offered_for_a_name_that_would_be_a_pattern() {
    let folder = folder(&["red/a", "blue/a"].map(|path| binding(path, "view", &["*"])));
    let edit = &summary(&folder, CHECK)["causes"][0]["edit"];
    assert_eq!(edit, "remove the subject from those bindings");
}

#[test]
fn routes_that_share_a_binding_have_one_cause() {
    let folder = folder(&[
        binding("robot", "view", &["tools/robot"]),
        binding("tools/red", "edit", &["red"]),
        binding("tools/blue", "edit", &["blue"]),
    ]);
    let summary = summary(&folder, CHECK);
    let cause = "2 2 ClusterRoleBinding robot is behind them all (IndirectAccess)";
    assert_eq!(causes(&summary), [cause]);
    assert_eq!(summary["causes"][0]["allTenants"], true);
}

#[test]
fn requests_go_with_the_binding_that_let_them_through() {
    let log = sample("audit.jsonl");
    let lasting = log
        .lines()
        .filter(|line| !line.contains(r#""verb":"delete""#));
    let folder = Folder::new();
    folder.with("audit.jsonl", lasting.collect::<Vec<_>>().join("\n"));
    assert_eq!(
        causes(&summary(&folder, "check --policy policy.yaml audit.jsonl")),
        [
            "2 2 RoleBinding payments/oops is behind them all (CrossTenantAccess and \
          CrossTenantBinding)"
        ]
    );
}
