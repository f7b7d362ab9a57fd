//! `check`: its outputs, exit codes and summary.

use std::io::Read;
use std::process::Stdio;

use serde_json::{Value, json};

use crate::{Folder, SAMPLE_ALERTS, WRONG_BINDING, checkout, ran, sample};

const CHECK: &str = "check --policy policy.yaml";

fn edited_log(edit: impl Fn(&mut Value)) -> String {
    let edited = |line| {
        let mut event = serde_json::from_str(line).unwrap();
        edit(&mut event);
        format!("{event}\n")
    };
    sample("audit.jsonl").lines().map(edited).collect()
}

#[test]
fn the_sample_gives_its_alerts_in_both_engines_and_from_standard_input() {
    let folder = Folder::new();
    let native = folder.run(&format!(
        "{CHECK} --output json --summary summary.json audit.jsonl"
    ));
    assert_eq!(
        (native.code, native.alerts()),
        (1, SAMPLE_ALERTS.map(String::from).into())
    );
    let access = &native.json()[1];
    let keys = ["severity", "tenant", "object", "user"].map(|key| access[key].clone());
    assert_eq!(
        keys,
        [
            json!("high"),
            json!("payments"),
            json!({"kind": "Namespace", "name": "payments"}),
            json!("search-user")
        ]
    );
    assert!(
        access["message"]
            .as_str()
            .unwrap()
            .contains("through RoleBinding payments/oops")
    );
    let summary: Value = serde_json::from_str(&folder.read("summary.json")).unwrap();
    assert_eq!(
        ["events", "skipped", "opened", "resolved", "denied"]
            .map(|key| summary[key].as_u64().unwrap()),
        [12, 0, 2, 1, 1]
    );

    for engine in crate::ENGINES {
        let line = format!("{CHECK} -o json --engine {engine} audit.jsonl");
        assert_eq!(folder.run(&line).out, native.out);
    }
    let piped = std::fs::File::open(folder.path("audit.jsonl")).unwrap();
    assert_eq!(
        ran(folder.command(&format!("{CHECK} -o json -")).stdin(piped)).out,
        native.out
    );
}

#[test]
fn text_is_plain_in_a_pipe_and_coloured_on_request() {
    let folder = Folder::new();
    let line = format!("{CHECK} audit.jsonl");
    let plain = folder.run(&line).out;
    assert!(
        plain.contains("2 alerts opened, 1 resolved, 1 still open.") && !plain.contains('\x1b'),
        "{plain}"
    );
    assert!(
        ran(folder
            .command(&line)
            .env("CLICOLOR_FORCE", "1")
            .env_remove("NO_COLOR"))
        .out
        .contains("\x1b[31m")
    );
}

#[test]
fn what_cannot_be_checked_is_exit_2() {
    let folder = Folder::new();
    folder
        .with("empty.log", "")
        .with("other.log", "{\"msg\":\"hello\"}\n")
        .with("prose.log", "hello\n");
    folder
        .run(&format!("{CHECK} absent.log"))
        .refuses("cannot read absent.log");
    folder
        .run(&format!("{CHECK} empty.log"))
        .refuses("no audit event in empty.log");
    folder
        .run(&format!("{CHECK} other.log"))
        .refuses("1 JSON record of another kind");
    folder
        .run(&format!("{CHECK} prose.log"))
        .refuses("prose.log:1");
    folder
        .run(CHECK)
        .refuses("no audit event in standard input");
}

#[cfg(feature = "test-with-tlc")]
#[test]
fn what_tlc_lacks_is_named() {
    let folder = Folder::new();
    let tlc = format!("{CHECK} --engine tlc audit.jsonl");
    ran(folder.command(&tlc).env_remove("TLA2TOOLS_JAR")).refuses("set TLA2TOOLS_JAR");
    ran(folder.command(&tlc).env("TLA2TOOLS_JAR", "policy.yaml")).refuses("does not hold TLC");
    ran(folder.command(&tlc).env("PATH", "").env_remove("JAVA_HOME")).refuses("install Java");
}

#[test]
fn the_summary_says_what_the_log_cannot_show() {
    let remove =
        |event: &mut Value, field: &str| drop(event.as_object_mut().unwrap().remove(field));
    let folder = Folder::new();
    for (log, note) in [
        (
            edited_log(|event| {
                ["requestObject", "responseObject"]
                    .iter()
                    .for_each(|body| remove(event, body))
            }),
            "at level RequestResponse",
        ),
        (
            sample("audit.jsonl")
                .lines()
                .filter(|line| {
                    !line.contains(r#""verb":"list""#) && !line.contains(r#""verb":"get""#)
                })
                .collect(),
            "has no reads",
        ),
        (
            edited_log(|event| remove(&mut event["user"], "groups")),
            "has no groups",
        ),
        (
            sample("audit.jsonl").replacen("\n", "\n{\"kind\":\"Ev\n", 1),
            "audit.jsonl:2: skipped, as it is cut short",
        ),
    ] {
        let out = folder
            .with("audit.jsonl", log)
            .run(&format!("{CHECK} audit.jsonl"))
            .out;
        assert!(out.contains(note), "{note}: {out}");
    }
}

#[test]
fn manifests_are_judged_with_no_log_and_named_by_file() {
    let folder = Folder::new();
    folder
        .with(
            "repo/teams/a b.yaml",
            format!("kind: ConfigMap\napiVersion: v1\n---\n# why\n{WRONG_BINDING}"),
        )
        .with("repo/values.yaml", "replicas: 2\n");
    let line = format!("{CHECK} --state repo");
    let alert = &folder.run(&format!("{line} -o json")).json()[0];
    assert_eq!(
        (&alert["file"], &alert["line"], &alert["user"]),
        (&json!("repo/teams/a b.yaml"), &json!(5), &Value::Null)
    );
    let sarif: Value = serde_json::from_str(&folder.run(&format!("{line} -o sarif")).out).unwrap();
    let result = &sarif["runs"][0]["results"][0];
    assert_eq!(
        (&result["ruleId"], &result["level"]),
        (&json!("CrossTenantBinding"), &json!("error"))
    );
    assert_eq!(
        result["locations"][0]["physicalLocation"],
        json!({"artifactLocation": {"uri": "repo/teams/a%20b.yaml"}, "region": {"startLine": 5}})
    );

    folder.with(
        "repo/teams/a b.yaml",
        WRONG_BINDING.replace("search", "strangers"),
    );
    assert_eq!(
        ["low", "medium", "never"]
            .map(|least| folder.run(&format!("{line} --fail-on {least}")).code),
        [1, 0, 0]
    );
}

#[test]
fn a_binding_whose_namespace_cannot_be_placed_is_not_passed_in_silence() {
    let out = Folder::new()
        .with("state.yaml", WRONG_BINDING.replace("payments", "elsewhere"))
        .run(&format!("{CHECK} --state state.yaml"))
        .out;
    assert!(
        out.contains(
            "were not judged, since a selector needs labels that were never seen: elsewhere."
        ),
        "{out}"
    );
}

#[test]
fn the_example_rules_run_and_a_broken_one_is_exit_2_beside_them() {
    let folder = Folder::new();
    let admin = |number| {
        format!(
            "---\n{}",
            WRONG_BINDING
                .replace("wrong", &format!("admin-{number}"))
                .replace("view", "admin")
                .replace("search", "payments")
        )
    };
    let others = "apiVersion: v1\nkind: Namespace\nmetadata: {name: payments}\n---\n\
                  apiVersion: v1\nkind: Service\nmetadata: {name: door, namespace: \
                   payments}\nspec: {type: NodePort}\n";
    let monitor = std::fs::read_to_string(checkout("config/rules/monitor.yaml")).unwrap();
    folder
        .with(
            "state.yaml",
            others.to_owned() + &(1..=3).map(admin).collect::<String>(),
        )
        .with("monitor.yaml", &monitor);
    let line = format!("{CHECK} monitor.yaml --state state.yaml -o json");
    let expected = [
        "PodSecurityNotEnforced payments",
        "TooManyAdmins admin-1",
        "TooManyAdmins admin-2",
        "TooManyAdmins admin-3",
        "TenantNodePort door",
    ];
    for engine in crate::ENGINES {
        assert_eq!(
            folder.run(&format!("{line} --engine {engine}")).alerts(),
            expected.map(|alert| format!("opened {alert}"))
        );
    }
    let broken = folder
        .with("monitor.yaml", monitor.replace("Owners(ns)", "Owner(ns)"))
        .run(&line);
    broken.refuses(
        "monitor.yaml:13: rule PodSecurityNotEnforced is off: line 3, column 10: \
     `Owner` is not defined",
    );
    assert_eq!(broken.json().len(), 4);
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let folder = Folder::new();
    let read = sample("audit.jsonl")
        .lines()
        .find(|line| line.contains("oops/payments"))
        .unwrap()
        .to_owned();
    folder.with(
        "many.jsonl",
        (0..3000)
            .map(|number| read.replace("search-user", &format!("user-{number}")) + "\n")
            .collect::<String>(),
    );
    let mut child = folder
        .command(&format!("{CHECK} many.jsonl"))
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child
        .stdout
        .take()
        .unwrap()
        .read_exact(&mut [0; 10])
        .unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!(
        (
            output.status.code(),
            String::from_utf8_lossy(&output.stderr).as_ref()
        ),
        (Some(1), "")
    );
}

#[test]
fn a_result_from_a_log_has_its_line_and_a_fingerprint_that_outlasts_a_move() {
    let folder = Folder::new();
    let log = sample("audit.jsonl");
    folder.with("moved.log", format!("\n\n{log}"));
    let results = |rest: &str| {
        let out = folder.run(&format!("{CHECK} -o sarif {rest}")).out;
        let sarif: Value = serde_json::from_str(&out).unwrap();
        sarif["runs"][0]["results"].as_array().unwrap().clone()
    };
    let first = results("audit.jsonl");
    assert_eq!(first.len(), 2);
    #[cfg(feature = "test-with-tlc")]
    assert_eq!(results("audit.jsonl --engine tlc"), first);
    for (result, moved) in first.iter().zip(results("moved.log")) {
        let id = result["properties"]["auditID"].as_str().unwrap();
        let line = 1 + log.lines().position(|line| line.contains(id)).unwrap();
        assert_eq!(
            moved["locations"][0]["physicalLocation"],
            json!({"artifactLocation": {"uri": "moved.log"}, "region": {"startLine": line + 2}})
        );
        assert_eq!(moved["partialFingerprints"], result["partialFingerprints"]);
    }
}

#[test]
fn a_broken_line_of_a_log_is_in_the_last_line_and_fails_a_strict_run() {
    let folder = Folder::new();
    let log = sample("audit.jsonl");
    let harmless = log.lines().next().unwrap();
    folder.with("a.log", format!("{harmless}\n{{\"kind\":\"Ev\n"));
    let ran = folder.run(&format!("{CHECK} a.log"));
    ran.says(0, "a.log:2: skipped");
    assert_eq!(
        ran.last_line(),
        "Nothing found in what was read, but 1 input went unread."
    );
    folder
        .run(&format!("{CHECK} a.log --strict"))
        .refuses("1 input went unread");
}

#[test]
fn of_several_clusters_one_must_be_chosen() {
    let row = |cluster: &str, line: &str| {
        let id = format!("/providers/Microsoft.ContainerService/managedClusters/{cluster}");
        let row = json!({"resourceId": id, "category": "kube-audit", "properties": {"log": line}});
        format!("{row}\n")
    };
    let log = sample("audit.jsonl");
    let mut rows: String = log.lines().map(|line| row("prod", line)).collect();
    rows += &row("staging", log.lines().next().unwrap());
    let folder = Folder::new();
    folder
        .with("a.log", rows)
        .run(&format!("{CHECK} a.log"))
        .refuses("--cluster NAME");
    let prod = folder.run(&format!("{CHECK} a.log -o json --cluster prod"));
    assert_eq!(prod.alerts(), SAMPLE_ALERTS);
    folder
        .run(&format!("{CHECK} a.log --cluster staging"))
        .says(0, "12 events were left out");
}
