//! Records as rows of the specification's tables.

use std::cell::RefCell;
use std::collections::BTreeMap;

use foldhash::HashSet;
use smol_str::SmolStr;
use tenantwatch_audit::{
    ANNOTATION_MARK, Actor, Content, Kind, LabelRequirement, ObjectKey, PolicyRule, Request,
    Subject,
};
use tenantwatch_tla::Value;

/// A record whose field names, given in alphabetical order, are shared by all that are made here.
macro_rules! record {
    ($($field:ident: $value:expr),* $(,)?) => {{
        static SHAPE: std::sync::LazyLock<tenantwatch_tla::Shape> =
            std::sync::LazyLock::new(|| tenantwatch_tla::Shape::new(&[$(stringify!($field)),*]));
        SHAPE.record([$(tenantwatch_tla::Value::from($value)),*])
    }};
}
pub(crate) use record;

pub fn text<'a>(row: &'a Value, field: &str) -> &'a str {
    row.field(field).and_then(Value::as_str).unwrap_or_default()
}

pub fn items<'a>(row: &'a Value, field: &str) -> &'a [Value] {
    row.field(field).and_then(Value::as_set).unwrap_or_default()
}

pub fn flag(row: &Value, field: &str) -> bool {
    row.field(field) == Some(&Value::Bool(true))
}

pub fn strings<T: AsRef<str>>(texts: impl IntoIterator<Item = T>) -> Value {
    Value::set(texts.into_iter().map(|text| text.as_ref().into()))
}

pub fn place(namespace: &SmolStr, name: &SmolStr) -> Value {
    record! { name: name, namespace: namespace }
}

pub fn key(object: &ObjectKey) -> Value {
    if object.kind.is_cluster_scoped() {
        (&object.name).into()
    } else {
        place(&object.namespace, &object.name)
    }
}

/// The place of a binding's role.
pub fn role_of(binding: &ObjectKey, row: &Value) -> Option<Value> {
    let role = row.field("role")?;
    let home = Some(binding.namespace.clone()).filter(|_| text(role, "kind") == "Role");
    Some(place(&home.unwrap_or_default(), &text(role, "name").into()))
}

pub fn subject(subject: &Subject) -> Value {
    shared(record! { kind: &subject.kind, name: &subject.name, namespace: &subject.namespace })
}

/// An equal value that was made lately, if any. Most bindings and actors repeat a few names.
fn shared(value: Value) -> Value {
    thread_local! {
        static RECENT: RefCell<HashSet<Value>> = RefCell::default();
    }
    RECENT.with_borrow_mut(|recent| {
        recent.get(&value).cloned().unwrap_or_else(|| {
            if recent.len() >= 256 {
                recent.clear();
            }
            recent.insert(value.clone());
            value
        })
    })
}

pub fn actor(actor: &Actor) -> Value {
    let groups = Value::set(
        actor
            .groups
            .iter()
            .map(|group| subject(&Subject::new("Group", "", group))),
    );
    let user = subject(&Subject::new("User", "", &actor.user));
    record! { groups: groups, groupsKnown: !actor.groups_missing, user: user }
}

/// The kind of binding that the authorizer's reason names, if it names one.
fn through(request: &Request) -> &'static str {
    let kind =
        (request.reason.strip_prefix("RBAC: allowed by ")).and_then(|rest| rest.split(' ').next());
    match kind {
        Some("ClusterRoleBinding") => "ClusterRoleBinding",
        Some("RoleBinding") => "RoleBinding",
        _ => "",
    }
}

pub fn request(request: &Request, actor: Value) -> Value {
    record! {
        actor: actor,
        group: &request.group,
        name: &request.name,
        namespace: &request.namespace,
        resource: &request.resource,
        subresource: &request.subresource,
        through: through(request),
        verb: &request.verb,
    }
}

/// A request as its caller's, who made it as `identity`.
pub fn borrowed_request(made: &Request, caller: Value, identity: Value) -> Value {
    with_field(&request(made, caller), "as", identity)
}

pub fn without_field(record: &Value, name: &str) -> Value {
    let (names, values) = record.as_function().unwrap_or_default();
    let fields = names.iter().cloned().zip(values.iter().cloned());
    Value::function(fields.filter(|(field, _)| field.as_str() != Some(name)))
}

pub fn with_field(record: &Value, name: &str, value: Value) -> Value {
    let (names, values) = record.as_function().unwrap_or_default();
    let fields = names.iter().cloned().zip(values.iter().cloned());
    Value::function([(name.into(), value)].into_iter().chain(fields))
}

pub fn api_resource(group: &str, resource: &str, namespaced: bool) -> Value {
    record! { group: group, namespaced: namespaced, resource: resource }
}

pub fn selector(requirements: &[LabelRequirement]) -> Value {
    Value::set(requirements.iter().map(|requirement| {
        let values = strings(&requirement.values);
        record! { key: &requirement.key, operator: &requirement.operator, values: values }
    }))
}

pub fn labels<K: AsRef<str>>(labels: impl IntoIterator<Item = (K, K)>) -> Value {
    Value::function(
        labels
            .into_iter()
            .map(|(key, value)| (key.as_ref().into(), value.as_ref().into())),
    )
}

pub fn namespace(known: bool, labels: Value, terminating: bool) -> Value {
    record! { known: known, labels: labels, terminating: terminating }
}

/// From labels and, among them, annotations under [`ANNOTATION_MARK`].
pub fn marked_namespace<K: AsRef<str>>(marks: &BTreeMap<K, K>, terminating: bool) -> Value {
    let mut plain = Vec::new();
    let mut annotations = Vec::new();
    for (key, value) in marks {
        match key.as_ref().strip_prefix(ANNOTATION_MARK) {
            Some(key) => annotations.push((key, value.as_ref())),
            None => plain.push((key.as_ref(), value.as_ref())),
        }
    }
    let row = namespace(true, labels(plain), terminating);
    if annotations.is_empty() {
        return row;
    }
    with_field(&row, "annotations", labels(annotations))
}

pub fn binding(known: bool, role: Value, subjects: Value) -> Value {
    record! { known: known, role: role, subjects: subjects }
}

pub fn rule(rule: &PolicyRule) -> Value {
    let parents = rule
        .resources
        .iter()
        .map(|resource| resource.split('/').next().unwrap_or_default());
    record! {
        apiGroups: strings(&rule.api_groups),
        parents: strings(parents),
        resourceNames: strings(&rule.resource_names),
        resources: strings(&rule.resources),
        verbs: strings(&rule.verbs),
    }
}

fn network_policy(known: bool, pods: Value, types: Value, ingress: Value) -> Value {
    record! { ingress: ingress, known: known, podSelector: pods, policyTypes: types }
}

/// The row of an object that was `before` and now has `content`, if there is to be one.
pub fn object(kind: &Kind, content: &Content, before: Option<&Value>) -> Option<Value> {
    Some(match content {
        Content::Gone => return None,
        Content::Unknown => unknown(kind, before)?,
        Content::Terminating => match before {
            Some(row) => with_field(row, "terminating", true.into()),
            None => namespace(false, Value::tuple([]), true),
        },
        Content::Namespace {
            labels: pairs,
            terminating,
        } => marked_namespace(pairs, *terminating),
        Content::Role { rules } => {
            record! { known: true, rules: Value::set(rules.iter().map(rule)) }
        }
        Content::Binding { subjects, role } => binding(
            true,
            shared(record! { kind: &role.kind, name: &role.name }),
            Value::set(subjects.iter().map(subject)),
        ),
        Content::ResourceQuota { limits } => record! { known: true, limits: strings(limits) },
        Content::NetworkPolicy {
            pod_selector,
            policy_types,
            ingress,
        } => {
            let rules = ingress.iter().map(|rule| {
                let selectors = rule.namespace_selectors.iter().map(|it| selector(it));
                let peers = Value::Int(rule.peers.try_into().unwrap_or(i32::MAX));
                record! { namespaceSelectors: Value::set(selectors), peers: peers }
            });
            network_policy(
                true,
                selector(pod_selector),
                strings(policy_types),
                Value::set(rules),
            )
        }
        Content::Other(json) => {
            let fields = json.as_object().into_iter().flatten();
            let fields =
                fields.filter_map(|(name, value)| Some((name.as_str(), from_json(value)?)));
            Value::record([("known", true.into())].into_iter().chain(fields))
        }
    })
}

/// Keeps only what no write can change: a binding's role, and that a namespace is terminating. A
/// watched object keeps its last fields, since rules could not read an empty one without failing.
fn unknown(kind: &Kind, before: Option<&Value>) -> Option<Value> {
    let nothing = || Value::set([]);
    Some(match kind {
        Kind::Namespace => namespace(
            false,
            Value::tuple([]),
            before.is_some_and(|row| flag(row, "terminating")),
        ),
        Kind::Role | Kind::ClusterRole => record! { known: false, rules: nothing() },
        Kind::RoleBinding | Kind::ClusterRoleBinding => {
            let role = before.and_then(|row| row.field("role")).cloned();
            binding(
                false,
                role.unwrap_or_else(|| record! { kind: "", name: "" }),
                nothing(),
            )
        }
        Kind::ResourceQuota => record! { known: false, limits: nothing() },
        Kind::NetworkPolicy => network_policy(false, nothing(), nothing(), nothing()),
        Kind::Other(_) => with_field(before?, "known", false.into()),
    })
}

/// Arrays become sequences, nulls are left out, and a number that TLC cannot hold is its text.
pub fn from_json(json: &serde_json::Value) -> Option<Value> {
    use serde_json::Value as Json;
    Some(match json {
        Json::Null => return None,
        Json::Bool(flag) => (*flag).into(),
        Json::Number(number) => match number.as_i64().map(i32::try_from) {
            Some(Ok(small)) => Value::Int(small),
            _ => number.to_string().as_str().into(),
        },
        Json::String(text) => text.as_str().into(),
        Json::Array(items) => Value::tuple(items.iter().filter_map(from_json)),
        Json::Object(fields) => Value::record(
            fields
                .iter()
                .filter_map(|(name, value)| Some((name.as_str(), from_json(value)?))),
        ),
    })
}

pub fn to_json(value: &Value) -> serde_json::Value {
    match (value.as_tuple(), value.as_function()) {
        (Some(items), _) => items.iter().map(to_json).collect(),
        (_, Some((keys, values))) => keys
            .iter()
            .zip(values)
            .map(|(key, value)| (key.as_str().unwrap_or_default(), to_json(value)))
            .collect(),
        _ => serde_json::to_value(value).unwrap_or_default(),
    }
}
