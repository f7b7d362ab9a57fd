//! Short ways to write manifests, exports and policies.

use serde_json::{Value, json};

const RBAC: &str = "rbac.authorization.k8s.io";

fn object(kinds: [&str; 2], path: &str) -> Value {
    let [namespaced, wide] = kinds;
    let (kind, metadata) = match path.split_once('/') {
        Some((namespace, name)) => (namespaced, json!({"namespace": namespace, "name": name})),
        None => (wide, json!({"name": path})),
    };
    json!({"apiVersion": format!("{RBAC}/v1"), "kind": kind, "metadata": metadata})
}

/// A group's name, or a ServiceAccount's `namespace/name`.
pub fn subject(text: &str) -> Value {
    match text.split_once('/') {
        Some((home, name)) => json!({"kind": "ServiceAccount", "namespace": home, "name": name}),
        None => json!({"kind": "Group", "name": text}),
    }
}

/// At `namespace/name`, or cluster-wide at `name`. `role` is a ClusterRole's name, or `Role NAME`.
pub fn binding(path: &str, role: &str, subjects: &[&str]) -> Value {
    let (kind, name) = role.split_once(' ').unwrap_or(("ClusterRole", role));
    let mut binding = object(["RoleBinding", "ClusterRoleBinding"], path);
    binding["roleRef"] = json!({"apiGroup": RBAC, "kind": kind, "name": name});
    binding["subjects"] = subjects.iter().map(|it| subject(it)).collect();
    binding
}

/// With one verb on one resource of the core group.
pub fn role(path: &str, verb: &str, resource: &str) -> Value {
    let mut role = object(["Role", "ClusterRole"], path);
    role["rules"] = json!([{"apiGroups": [""], "resources": [resource], "verbs": [verb]}]);
    role
}

pub fn namespace(name: &str) -> Value {
    json!({"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": name}})
}

fn ours(kind: &str, name: &str, spec: Value) -> Value {
    let version = "tenantwatch.dev/v1alpha1";
    json!({"apiVersion": version, "kind": kind, "metadata": {"name": name}, "spec": spec})
}

/// With the namespace and the group of its name, and what `spec` adds.
pub fn tenant(name: &str, mut spec: Value) -> Value {
    spec["namespaces"] = json!({"names": [name]});
    spec["members"] = json!([subject(name)]);
    ours("TenantPolicy", name, spec)
}

pub fn monitor(spec: Value) -> Value {
    ours("TenancyMonitor", "default", spec)
}

/// The tenants red, blue and green.
pub fn three_tenants() -> String {
    manifests(&["red", "blue", "green"].map(|name| tenant(name, json!({}))))
}

/// The object at position `n`, from 0, is on line `2n + 2`.
pub fn manifests(objects: &[Value]) -> String {
    objects.iter().map(|it| format!("---\n{it}\n")).collect()
}

/// As an API server would list them.
pub fn export(objects: &[Value]) -> String {
    let mut items = objects.to_vec();
    for (position, item) in items.iter_mut().enumerate() {
        item["metadata"]["uid"] = format!("uid-{position}").into();
        item["metadata"]["resourceVersion"] = "1".into();
    }
    json!({"apiVersion": "v1", "kind": "List", "items": items}).to_string()
}
