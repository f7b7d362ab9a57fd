//! Policies and state as people write them, and the errors that they get.

use serde_json::{Value, json};

use crate::{Folder, SAMPLE_ALERTS, WRONG_BINDING, sample};

fn parse(text: &str) -> Value {
    tenantwatch::yaml::parse(text).unwrap_or_else(|error| panic!("{}", error.cause))
}

#[test]
fn a_policy_may_be_written_in_many_ways() {
    let plain = sample("policy.yaml");
    let documents: Vec<Value> = plain.split("---\n").map(parse).collect();
    let mut exported = json!({"apiVersion": "v1", "kind": "List", "items": documents});
    exported["items"][0]["status"] = json!({"open": 3, "future": true});
    exported["items"][0]["metadata"]["managedFields"] =
        json!([{"manager": "kubectl", "fieldsV1": {"f:spec": {}}}]);
    let anchors = "kind: List\napiVersion: v1\nitems:\n\
        - &base {apiVersion: tenantwatch.dev/v1alpha1, kind: TenantPolicy, metadata: {name: \
         search}, spec: {namespaces: {names: [search]}, members: [{kind: Group, name: search}]}}\n\
        - <<: *base\n  metadata: {name: payments}\n  spec: {namespaces: {names: [payments]}, \
         members: [{kind: Group, name: payments}], exceptions: }\n";
    let monitor = "---\napiVersion: tenantwatch.dev/v1alpha1\nkind: TenancyMonitor\nmetadata: \
     {name: default}\n";
    let texts = [
        format!("\u{feff}# A comment\n---\n{plain}--- # empty\n---\n{WRONG_BINDING}...\n")
            .replace('\n', "\r\n"),
        exported.to_string(),
        tenantwatch::yaml::render(&exported).unwrap(),
        documents
            .iter()
            .map(|document| format!("{document:#}\n").replace("  ", "\t"))
            .collect(),
        anchors.into(),
        plain.replace('\n', "\r"),
        format!("{plain}{monitor}"),
        format!("{plain}{monitor}spec: {{stockExceptions: off}}\n---\n{plain}"),
    ];
    let utf16 = format!("\u{feff}{plain}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    for bytes in texts.map(String::into_bytes).into_iter().chain([utf16]) {
        let found = Folder::new()
            .with("policy.yaml", &bytes)
            .run("check --policy policy.yaml -o json audit.jsonl");
        assert_eq!(
            found.alerts(),
            SAMPLE_ALERTS,
            "{}",
            String::from_utf8_lossy(&bytes)
        );
    }
}

#[test]
fn a_mistake_in_a_policy_is_named_with_its_file_and_line() {
    for (right, wrong, cause) in [
        (
            "  members:\n    - {kind: Group, name: search}",
            "  memebrs: []",
            "policy.yaml:16: TenantPolicy search: spec.memebrs: \
             unknown field; did you mean `members`?",
        ),
        (
            "matchLabels",
            "matchLabel",
            "policy.yaml:15: TenantPolicy search: spec.namespaces.selector.matchLabel: \
             unknown field; did you mean `matchLabels`?",
        ),
        (
            "{kind: Group, name: search}",
            "{kind: group, name: search}",
            "policy.yaml:17: TenantPolicy search: spec.members[0].kind: \
             \"group\" is not one of Group",
        ),
        (
            "{kind: Group, name: search}",
            "{kind: ServiceAccount, name: ci}",
            "policy.yaml:17: TenantPolicy search: spec.members[0]: \
             a ServiceAccount needs a namespace",
        ),
        (
            "{kind: Group, name: search}",
            "{kind: Group}",
            "policy.yaml:17: TenantPolicy search: spec.members[0]: `name` is missing",
        ),
        (
            "[payments]",
            "payments",
            "policy.yaml:6: TenantPolicy payments: spec.namespaces.names: expected a list",
        ),
        (
            "[payments]",
            "[007, 1]",
            "policy.yaml:6: TenantPolicy payments: spec.namespaces.names[1]: expected a string",
        ),
        (
            "[payments]",
            "[pay_]",
            "policy.yaml:6: TenantPolicy payments: spec.namespaces.names[0]: \
             \"pay_\" is not a namespace's name",
        ),
        ("[payments]", "[payments", "policy.yaml:7: "),
        (
            "kind: TenantPolicy",
            "kind: TenantPolicies",
            "policy.yaml:2: TenantPolicies payments: kind: \
             unknown kind \"TenantPolicies\"; did you mean `TenantPolicy`?",
        ),
        (
            "tenantwatch.dev/v1alpha1",
            "tenantwatch.io/v1",
            "policy.yaml:1: TenantPolicy payments: apiVersion: must be tenantwatch.dev/v1alpha1",
        ),
        (
            "{name: search}\n",
            "{name: payments}\n",
            "another one that differs is at policy.yaml:1",
        ),
    ] {
        Folder::new()
            .with(
                "policy.yaml",
                sample("policy.yaml").replacen(right, wrong, 1),
            )
            .run("check --policy policy.yaml audit.jsonl")
            .refuses(cause);
    }
    let folder = Folder::new();
    folder
        .with("policy.yaml", WRONG_BINDING)
        .run("check --policy policy.yaml audit.jsonl")
        .refuses("there is no TenantPolicy");
    folder
        .with("policy.yaml", b"a: 1\nb: caf\xe9\n")
        .run("check --policy policy.yaml audit.jsonl")
        .refuses("policy.yaml:2: the text is not UTF-8");
}

#[test]
fn a_mistake_in_a_manifest_is_not_taken_for_a_harmless_object() {
    for (right, wrong, cause) in [
        (
            "subjects",
            "subject",
            "state.yaml:5: RoleBinding wrong: subject: unknown field; did you mean `subjects`?",
        ),
        (
            "namespace:",
            "namspace:",
            "state.yaml:3: RoleBinding wrong: metadata.namspace: \
             unknown field; did you mean `namespace`?",
        ),
        (
            "kind: RoleBinding",
            "kind: Rolebinding",
            "did you mean `RoleBinding`?",
        ),
        (
            "kind: RoleBinding",
            "kind: ＲｏｌｅＢｉｎｄｉｎｇ",
            "kind: must be one word in ASCII",
        ),
        ("kind: Group", "kind: Team", "a subject's kind is \"Team\""),
        (
            "rbac.authorization.k8s.io/v1",
            "v1",
            "must be rbac.authorization.k8s.io/v1",
        ),
    ] {
        Folder::new()
            .with("state.yaml", WRONG_BINDING.replacen(right, wrong, 1))
            .run("check --policy policy.yaml --state state.yaml --strict -o json")
            .refuses(cause);
    }
}

fn alerts_of_state(state: &Value) -> Vec<String> {
    Folder::new()
        .with("state.yaml", tenantwatch::yaml::render(state).unwrap())
        .run("check --policy policy.yaml --state state.yaml -o json")
        .alerts()
}

fn cluster_role(name: &str, mut role: Value) -> Value {
    role["apiVersion"] = "rbac.authorization.k8s.io/v1".into();
    role["kind"] = "ClusterRole".into();
    role["metadata"]["name"] = name.into();
    role
}

#[test]
fn only_an_exported_list_is_complete() {
    let binding = parse(
        &WRONG_BINDING
            .replace("search", "payments")
            .replace("view", "absent"),
    );
    let list = |role: Value| {
        let items = json!([cluster_role("other", role), binding]);
        json!({"apiVersion": "v1", "kind": "List", "items": items})
    };
    assert_eq!(alerts_of_state(&list(json!({}))), [""; 0]);
    assert_eq!(
        alerts_of_state(&list(
            json!({"metadata": {"uid": "1"}, "fromALaterKubernetes": true})
        )),
        ["opened DanglingRoleBinding wrong"]
    );
}

#[test]
fn an_aggregated_role_has_the_rules_of_its_parts_at_any_depth() {
    let gathering = |label: &str, wanted: &str| {
        json!({
            "metadata": {"labels": {"part": label}},
            "aggregationRule": {"clusterRoleSelectors": [{"matchLabels": {"part": wanted}}]},
        })
    };
    let mighty = json!({
        "metadata": {"labels": {"part": "inner"}},
        "rules": [{"apiGroups": ["*"], "resources": ["*"], "verbs": ["*"]}],
    });
    let binding = parse(
        &WRONG_BINDING
            .replace("search", "payments")
            .replace("view", "whole"),
    );
    let state = json!([
        cluster_role("whole", gathering("inner", "middle")),
        cluster_role("middle", gathering("middle", "inner")),
        cluster_role("mighty", mighty),
        binding
    ]);
    assert_eq!(
        alerts_of_state(&state),
        ["opened ClusterAdminRoleBinding wrong"]
    );
}

#[test]
fn what_we_write_is_a_string_to_kubectl_too() {
    let value = json!(["no", "On", "y", "1_000", "12:30", "null", "a: b", "plain"]);
    let text = tenantwatch::yaml::render(&value).unwrap();
    assert_eq!(
        text,
        "- 'no'\n- 'On'\n- 'y'\n- '1_000'\n- '12:30'\n- 'null'\n- 'a: b'\n- plain\n"
    );
    assert_eq!(parse(&text), value);
}
