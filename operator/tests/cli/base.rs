//! `check --base`: only what a state adds.

use serde_json::{Value, json};

use crate::objects::*;
use crate::{ENGINES, Folder};

const CHECK: &str = "check --policy policy.yaml --base old --state new";

fn folder(old: String, new: &[Value]) -> Folder {
    let folder = Folder::new();
    folder.with("policy.yaml", three_tenants());
    folder
        .with("old/a.yaml", old)
        .with("new/a.yaml", manifests(new));
    folder
}

/// Each line's change, rule, object and file.
fn changes(folder: &Folder, flags: &str) -> Vec<String> {
    let ran = folder.run(&format!("{CHECK} -o json {flags}"));
    assert!(ran.code < 2, "{}", ran.errors);
    let line = |alert: &Value| {
        let keys = ["/change", "/rule", "/object/name", "/file"];
        keys.map(|key| alert.pointer(key).unwrap().as_str().unwrap())
            .join(" ")
    };
    let mut lines: Vec<String> = ran.json().iter().map(line).collect();
    lines.sort();
    let adds = lines.iter().any(|line| !line.starts_with("mended"));
    assert_eq!(ran.code, i32::from(adds), "{lines:?}");
    lines
}

#[test]
fn only_a_new_violation_a_further_subject_or_a_higher_level_counts() {
    let old = [
        binding("red/same", "view", &["blue"]),
        binding("red/wider", "view", &["blue"]),
        binding("red/higher", "view", &["blue"]),
        binding("red/narrower", "view", &["blue", "green"]),
        binding("red/lower", "admin", &["blue"]),
        binding("red/deleted", "view", &["blue"]),
    ];
    let new = [
        binding("red/added", "view", &["blue"]),
        binding("red/same", "view", &["blue", "red"]),
        binding("red/wider", "view", &["blue", "green"]),
        binding("red/higher", "admin", &["blue"]),
        binding("red/narrower", "view", &["blue"]),
        binding("red/lower", "view", &["blue"]),
    ];
    let folder = folder(manifests(&old), &new);
    for engine in ENGINES {
        assert_eq!(
            changes(&folder, &format!("--engine {engine}")),
            [
                "mended CrossTenantBinding deleted old/a.yaml",
                "new CrossTenantBinding added new/a.yaml",
                "worse CrossTenantBinding higher new/a.yaml",
                "worse CrossTenantBinding wider new/a.yaml",
            ]
        );
    }
    let verdict = "3 alerts added: 1 new, 2 worse; 1 mended, 3 open as before.";
    assert_eq!(folder.run(CHECK).last_line(), verdict);
}

#[test]
fn a_violation_that_only_moves_to_another_file_adds_nothing() {
    let wrong = [binding("red/wrong", "view", &["blue"])];
    let folder = folder(manifests(&wrong), &[namespace("red")]);
    folder.with("new/rbac/moved.yaml", manifests(&wrong));
    folder
        .run(CHECK)
        .says(0, "Nothing added; 0 mended, 1 open as before.");
}

#[test]
fn an_old_violation_in_one_environment_does_not_excuse_another() {
    let wrong = manifests(&[binding("red/b", "view", &["blue"])]);
    let right = manifests(&[binding("red/b", "view", &["red"])]);
    let folder = folder(manifests(&[namespace("red")]), &[namespace("red")]);
    folder.with("old/staging/b.yaml", &wrong);
    folder
        .with("new/staging/b.yaml", &wrong)
        .with("new/prod/b.yaml", &wrong);
    let added = "new CrossTenantBinding b new/prod/b.yaml";
    assert_eq!(changes(&folder, ""), [added]);
    folder
        .with("old/prod/b.yaml", &right)
        .with("new/staging/b.yaml", &right);
    let mended = "mended CrossTenantBinding b old/staging/b.yaml";
    assert_eq!(changes(&folder, ""), [mended, added]);
}

#[test]
fn a_role_that_grows_in_one_environment_worsens_a_shared_binding() {
    let shared = [binding("red/b", "Role r", &["blue"])];
    let reads = manifests(&[role("red/r", "get", "pods")]);
    let folder = folder(manifests(&shared), &shared);
    for file in ["old/dev/r.yaml", "old/prod/r.yaml", "new/dev/r.yaml"] {
        folder.with(file, &reads);
    }
    folder.with(
        "new/prod/r.yaml",
        manifests(&[role("red/r", "delete", "pods")]),
    );
    assert_eq!(
        changes(&folder, ""),
        ["worse CrossTenantBinding b new/a.yaml"]
    );
}

#[test]
fn what_a_checkout_loses_is_deleted() {
    let bound = binding("red/team", "Role r", &["red"]);
    let old = [role("red/r", "get", "pods"), bound.clone()];
    let folder = folder(manifests(&old), &[bound]);
    assert_eq!(
        changes(&folder, ""),
        ["new DanglingRoleBinding team new/a.yaml"]
    );
}

#[test]
fn a_route_that_is_left_when_its_binding_is_partly_mended_is_not_new() {
    let robot = binding("robot", "view", &["tools/robot"]);
    let old = [
        robot.clone(),
        binding("tools/door", "cluster-admin", &["red"]),
    ];
    let folder = folder(
        manifests(&old),
        &[robot, binding("tools/door", "edit", &["red"])],
    );
    assert_eq!(
        changes(&folder, ""),
        ["mended ClusterAdminRoleBinding door old/a.yaml"]
    );
}

#[test]
fn a_label_that_takes_a_namespace_from_its_tenant_is_added() {
    let of = |labels: Value| {
        let mut shop = namespace("shop");
        shop["metadata"]["labels"] = labels;
        [shop]
    };
    let red = of(json!({"team": "red"}));
    let folder = folder(manifests(&red), &of(json!({"team": "blue"})));
    folder.with(
        "policy.yaml",
        manifests(&[monitor(json!({"tenantsFrom": {"label": "team"}}))]),
    );
    let moved = ["new NamespaceReassigned shop new/a.yaml"];
    assert_eq!(changes(&folder, ""), moved);
    folder.run(CHECK).says(1, "for 1 tenant:");
    folder.with("new/a.yaml", manifests(&of(json!({"tier": "gold"}))));
    assert_eq!(changes(&folder, ""), moved);
    // To apply it would leave a label that only the cluster has.
    folder.with("old/a.yaml", export(&red));
    assert_eq!(changes(&folder, ""), [""; 0]);
}

fn cluster() -> String {
    export(&[
        role("reader", "get", "pods"),
        role("tools/debug", "get", "pods"),
        binding("robot", "reader", &["tools/robot"]),
        binding("tools/debuggers", "Role debug", &["blue"]),
        binding("red/wrong", "reader", &["blue"]),
    ])
}

#[test]
fn over_an_export_the_rest_stays_and_the_result_is_placed_in_the_change() {
    let folder = folder(
        cluster(),
        &[namespace("red"), role("tools/debug", "create", "pods")],
    );
    assert_eq!(
        changes(&folder, ""),
        ["new IndirectAccess debuggers new/a.yaml"]
    );
    let result = || {
        let ran = folder.run(&format!("{CHECK} -o sarif"));
        let mut sarif: Value = serde_json::from_str(&ran.out).unwrap();
        let results = sarif["runs"][0]["results"].as_array_mut().unwrap();
        assert_eq!(results.len(), 1);
        results.remove(0)
    };
    let line = "/locations/0/physicalLocation/region/startLine";
    let first = result();
    assert_eq!(first["baselineState"], "new");
    assert_eq!(first.pointer(line).unwrap(), 4);
    folder.with(
        "new/a.yaml",
        manifests(&[role("tools/debug", "create", "pods")]),
    );
    let moved = result();
    assert_eq!(moved.pointer(line).unwrap(), 2);
    assert_eq!(moved["partialFingerprints"], first["partialFingerprints"]);
}

#[test]
fn an_exported_object_goes_if_the_old_checkout_had_it_or_a_new_export_lacks_it() {
    let mended = |file| [format!("mended CrossTenantBinding wrong old/{file}.yaml")];
    let folder = folder(cluster(), &[namespace("red")]);
    assert_eq!(changes(&folder, ""), [""; 0]);
    folder.with(
        "new/b.yaml",
        export(&[binding("red/team", "reader", &["red"])]),
    );
    assert_eq!(changes(&folder, ""), mended("a"));

    std::fs::remove_file(folder.path("new/b.yaml")).unwrap();
    folder.with(
        "old/b.yaml",
        manifests(&[binding("red/wrong", "reader", &["blue"])]),
    );
    assert_eq!(changes(&folder, ""), mended("b"));
    let sarif: Value = serde_json::from_str(&folder.run(&format!("{CHECK} -o sarif")).out).unwrap();
    assert_eq!(sarif["runs"][0]["results"], json!([]));
    assert!(sarif.to_string().contains("red/wrong no longer breaks"));
}

#[test]
fn a_flaw_in_the_old_checkout_fails_nothing_but_a_lost_base_does() {
    let folder = folder("kind: RoleBinding\nsubjects: [".into(), &[namespace("red")]);
    folder
        .run(&format!("{CHECK} --strict"))
        .says(0, "in the base, so old violations may seem new");
    let line = "check --policy policy.yaml --state new --base";
    folder
        .run(&format!("{line} old/a.yaml"))
        .refuses("old/a.yaml");
    folder
        .run(&format!("{line} nowhere"))
        .refuses("cannot read nowhere");
    folder
        .run(&format!("{line} old audit.jsonl"))
        .refuses("cannot be used with");
    std::fs::remove_file(folder.path("old/a.yaml")).unwrap();
    folder.run(CHECK).says(0, "Nothing added");
}
