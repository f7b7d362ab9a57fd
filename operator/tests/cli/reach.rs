//! `tenantwatch reach` on files, and the README's route.

use serde_json::Value;

use crate::{Folder, sample};

const REACH: &str = "reach --policy policy.yaml --state route.yaml";

fn folder() -> Folder {
    let folder = Folder::new();
    folder.with("route.yaml", sample("route.yaml"));
    folder
}

/// Each way as its group, subject, tenant, level and steps.
fn ways(folder: &Folder, question: &str) -> Vec<String> {
    let ran = folder.run(&format!("{REACH} -o json {question}"));
    assert_eq!(ran.code, 0, "{}", ran.errors);
    let answer = ran.json().remove(0);
    let word = |value: &Value| value.as_str().unwrap_or("*").to_owned();
    let mut lines = Vec::new();
    for group in [
        "members",
        "platform",
        "exceptions",
        "violations",
        "undecided",
    ] {
        for way in answer[group].as_array().unwrap() {
            let steps = way["route"].as_array().unwrap().iter();
            let steps: Vec<String> = steps.map(|step| word(&step["step"])).collect();
            let [who, tenant, level] =
                [&way["subject"]["name"], &way["tenant"], &way["level"]].map(word);
            lines.push(format!(
                "{group} {who} {tenant} {level} {}",
                steps.join(",")
            ));
        }
    }
    lines
}

#[test]
fn check_tells_the_route_as_the_readme_does() {
    let ran = folder().run("check --policy policy.yaml --state route.yaml -o json");
    assert_eq!(ran.alerts(), ["opened IndirectAccess debuggers"]);
    let readme = std::fs::read_to_string(crate::checkout("README.md")).unwrap();
    let words: Vec<&str> = readme.split_whitespace().collect();
    let message = ran.json()[0]["message"].take();
    assert!(
        words.join(" ").contains(message.as_str().unwrap()),
        "{message}"
    );
}

#[test]
fn ways_are_grouped_and_can_be_asked_for_from_either_end() {
    let folder = folder();
    let member = "members payments payments admin right";
    let platform = "platform prometheus * read right";
    let route = "violations search * read workload,right";
    assert_eq!(ways(&folder, "payments")[..], [member, platform, route]);
    assert_eq!(ways(&folder, "payments --from search"), [route]);
    assert_eq!(ways(&folder, "search --from payments"), [""; 0]);
    folder.run(&format!("{REACH} payments")).says(
        0,
        "1. Group search may run a pod as ServiceAccount monitoring/prometheus",
    );
    folder
        .run(&format!("{REACH} nobody"))
        .refuses("no TenantPolicy in force is named \"nobody\"");
}

#[test]
fn an_exception_and_an_unknown_role_have_groups_of_their_own() {
    let folder = folder();
    let monitor = "apiVersion: tenantwatch.dev/v1alpha1\nkind: TenancyMonitor\n\
        metadata: {name: default}\n\
        spec: {exceptions: [{rules: [IndirectAccess], subjects: [{kind: Group, name: search}]}]}\n";
    folder.with("monitor.yaml", monitor);
    let excepted = ways(&folder, "--from search payments --policy monitor.yaml");
    assert_eq!(excepted, ["exceptions search * read workload,right"]);

    let unknown = sample("route.yaml").replace("name: admin}", "name: unseen}");
    let unknown = unknown.replace("Group, name: payments}", "User, name: eve}");
    folder.with("route.yaml", unknown);
    assert!(ways(&folder, "payments").contains(&"undecided eve payments unknown right".into()));
}

#[test]
fn tenants_that_come_from_a_label_have_the_same_ways_as_written_ones() {
    let folder = folder();
    let search =
        "---\napiVersion: v1\nkind: Namespace\nmetadata: {name: search, labels: {team: search}}\n";
    folder.with("route.yaml", sample("route.yaml") + search);
    let written = ways(&folder, "payments");
    assert_eq!(written.len(), 3);

    let monitor = "apiVersion: tenantwatch.dev/v1alpha1\nkind: TenancyMonitor\n\
        metadata: {name: default}\n\
        spec: {tenantsFrom: {label: team, members: [{kind: Group, name: '{tenant}'}]}}\n";
    folder.with("policy.yaml", monitor);
    assert_eq!(ways(&folder, "payments"), written);
    assert_eq!(ways(&folder, "payments --from search"), written[2..]);
}
