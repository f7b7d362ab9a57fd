//! Kubernetes objects as JSON, reduced to what the model keeps.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer};
use smol_str::SmolStr;

use crate::record::*;
use crate::text::clip;
use crate::time::Time;

/// How deep an object of a watched kind is kept. Below that, values are left out.
const MAX_JSON_DEPTH: usize = 32;

/// In a [`Content::Namespace`], a key that starts so is an annotation's. No label's key can.
pub const ANNOTATION_MARK: &str = "@";
/// A longer value names no tenant, and is not kept.
pub const MAX_ANNOTATION_BYTES: usize = 256;

/// A namespace's annotation as [`Content::Namespace`] holds it, if it is kept.
pub fn marked_annotation(key: &str, value: &str) -> Option<(SmolStr, SmolStr)> {
    let is_kept = value.len() <= MAX_ANNOTATION_BYTES
        && key != "kubectl.kubernetes.io/last-applied-configuration";
    is_kept.then(|| (format!("{ANNOTATION_MARK}{key}").into(), value.into()))
}

/// Only a Namespace's annotations are read, and one that is no text is left out.
fn annotations_of(json: &str) -> Vec<(SmolStr, SmolStr)> {
    let read: Annotated = serde_json::from_str(json).unwrap_or_default();
    let all = read.metadata.annotations.iter();
    all.filter_map(|(key, value)| marked_annotation(key, value.as_str()?))
        .collect()
}

fn or_default<'de, D: Deserializer<'de>, T: Default + Deserialize<'de>>(
    deserializer: D,
) -> Result<T, D::Error> {
    Option::deserialize(deserializer).map(Option::unwrap_or_default)
}

/// Declares the JSON form of a struct whose every field may be absent or null.
macro_rules! lenient {
    ($($name:ident { $($field:ident: $type:ty),* $(,)? })*) => {$(
        #[derive(Default, Deserialize)]
        #[serde(default, rename_all = "camelCase")]
        struct $name { $(#[serde(deserialize_with = "or_default")] $field: $type),* }
    )*};
}

lenient! {
    Head {
        kind: SmolStr,
        metadata: Metadata,
    }
    Metadata {
        name: SmolStr,
        generate_name: SmolStr,
        namespace: SmolStr,
        uid: SmolStr,
        resource_version: SmolStr,
        deletion_timestamp: SmolStr,
        finalizers: Vec<SmolStr>,
        labels: BTreeMap<SmolStr, Option<SmolStr>>,
    }
    Annotated {
        metadata: Annotations,
    }
    Annotations {
        annotations: BTreeMap<SmolStr, serde_json::Value>,
    }
    Modelled {
        kind: SmolStr,
        metadata: Metadata,
        rules: Vec<Rule>,
        subjects: Vec<Reference>,
        role_ref: Option<Reference>,
        spec: Spec,
        status: Status,
    }
    Rule {
        api_groups: Vec<SmolStr>,
        resources: Vec<SmolStr>,
        verbs: Vec<SmolStr>,
        resource_names: Vec<SmolStr>,
    }
    Reference {
        kind: SmolStr,
        namespace: SmolStr,
        name: SmolStr,
    }
    Spec {
        finalizers: Vec<SmolStr>,
        hard: BTreeMap<SmolStr, serde::de::IgnoredAny>,
        pod_selector: LabelSelector,
        policy_types: Vec<SmolStr>,
        ingress: Vec<Ingress>,
    }
    Status {
        phase: SmolStr,
    }
    Ingress {
        from: Vec<Peer>,
    }
    Peer {
        namespace_selector: Option<LabelSelector>,
    }
    LabelSelector {
        match_labels: BTreeMap<SmolStr, SmolStr>,
        match_expressions: Vec<Expression>,
    }
    Expression {
        key: SmolStr,
        operator: SmolStr,
        values: Vec<SmolStr>,
    }
}

/// An object that was read.
#[derive(Clone, Debug)]
pub struct Manifest {
    /// Which object. The name is empty if it is yet to be generated.
    pub object: ObjectKey,
    /// The prefix of a generated name.
    pub generate_name: SmolStr,
    /// Empty unless an API server wrote it.
    pub uid: SmolStr,
    /// Its resourceVersion.
    pub version: Option<u64>,
    /// What the rules read of it.
    pub content: Content,
    /// Its deletion has been asked for.
    pub deleting: bool,
    /// A finalizer holds it, so a delete does not delete it.
    pub held: bool,
}

impl Manifest {
    /// As a version that no known request wrote.
    pub fn into_change(self, time: Time) -> Change {
        let Self {
            object,
            uid,
            version,
            content,
            ..
        } = self;
        Change {
            time,
            object,
            uid,
            version,
            content,
            created: false,
            cause: None,
        }
    }
}

/// Reads an object of a known kind. `namespace` is where it lives if it does not say.
pub fn read_object(kind: &Kind, json: &str, namespace: &str) -> Result<Manifest, String> {
    let cause = |error: serde_json::Error| {
        error
            .to_string()
            .split(" at line ")
            .next()
            .unwrap_or_default()
            .to_owned()
    };
    let mut body = match kind {
        Kind::Other(_) => {
            let Head { kind, metadata } = serde_json::from_str(json).map_err(cause)?;
            Modelled {
                kind,
                metadata,
                ..Modelled::default()
            }
        }
        _ => serde_json::from_str(json).map_err(cause)?,
    };
    // A client can ask for a Table or for bare metadata, which would read as an empty object.
    if !body.kind.is_empty() && body.kind != kind.name() {
        return Err(format!("expected a {}, found a {}", kind.name(), body.kind));
    }
    let metadata = std::mem::take(&mut body.metadata);
    let namespace = match (kind.is_cluster_scoped(), metadata.namespace.as_str()) {
        (true, _) => "",
        (false, "") => namespace,
        (false, own) => own,
    };
    Ok(Manifest {
        object: ObjectKey {
            kind: kind.clone(),
            namespace: clip(namespace),
            name: clip(&metadata.name),
        },
        generate_name: clip(&metadata.generate_name),
        uid: clip(&metadata.uid),
        version: metadata.resource_version.parse().ok(),
        deleting: !metadata.deletion_timestamp.is_empty(),
        held: !metadata.finalizers.is_empty() || !body.spec.finalizers.is_empty(),
        content: match kind {
            Kind::Other(_) => {
                Content::Other(plain_json(kind, serde_json::from_str(json).map_err(cause)?))
            }
            _ => content(kind, body, &metadata, namespace, json)?,
        },
    })
}

fn content(
    kind: &Kind,
    body: Modelled,
    metadata: &Metadata,
    namespace: &str,
    json: &str,
) -> Result<Content, String> {
    Ok(match kind {
        Kind::Namespace => {
            let labels = metadata
                .labels
                .iter()
                .filter(|(key, _)| !key.starts_with(ANNOTATION_MARK))
                .map(|(key, value)| (key.clone(), value.clone().unwrap_or_default()))
                .chain(annotations_of(json));
            // The API server adds this label, so manifests and request bodies may lack it.
            let name_label = ("kubernetes.io/metadata.name".into(), metadata.name.clone());
            let terminating =
                !metadata.deletion_timestamp.is_empty() || body.status.phase == "Terminating";
            Content::Namespace {
                labels: labels.chain([name_label]).collect(),
                terminating,
            }
        }
        Kind::Role | Kind::ClusterRole => {
            let rule = |rule: Rule| PolicyRule {
                api_groups: rule.api_groups,
                resources: rule.resources,
                verbs: rule.verbs,
                resource_names: rule.resource_names,
            };
            Content::Role {
                rules: body.rules.into_iter().map(rule).collect(),
            }
        }
        Kind::RoleBinding | Kind::ClusterRoleBinding => {
            let role = body
                .role_ref
                .filter(|role| !role.name.is_empty())
                .ok_or("a binding needs a roleRef")?;
            if !matches!(role.kind.as_str(), "Role" | "ClusterRole") {
                return Err(format!(
                    "roleRef.kind is {:?}, not Role or ClusterRole",
                    role.kind
                ));
            }
            let subject = |subject: &Reference| match subject.kind.as_str() {
                kind @ ("User" | "Group" | "ServiceAccount") => {
                    let home = if subject.namespace.is_empty() {
                        namespace
                    } else {
                        &subject.namespace
                    };
                    Ok(Subject::new(kind, home, &subject.name))
                }
                other => Err(format!(
                    "a subject's kind is {other:?}, not User, Group or ServiceAccount"
                )),
            };
            let subjects = body
                .subjects
                .iter()
                .map(subject)
                .collect::<Result<_, _>>()?;
            Content::Binding {
                subjects,
                role: RoleRef {
                    kind: role.kind,
                    name: clip(&role.name),
                },
            }
        }
        Kind::ResourceQuota => Content::ResourceQuota {
            limits: body.spec.hard.into_keys().collect(),
        },
        _ => {
            let rule = |Ingress { from }| IngressRule {
                peers: from.len(),
                namespace_selectors: from
                    .into_iter()
                    .filter_map(|peer| peer.namespace_selector)
                    .map(selector)
                    .collect(),
            };
            let Spec {
                pod_selector,
                policy_types,
                ingress,
                ..
            } = body.spec;
            Content::NetworkPolicy {
                pod_selector: selector(pod_selector),
                // The API server's default.
                policy_types: if policy_types.is_empty() {
                    vec!["Ingress".into()]
                } else {
                    policy_types
                },
                ingress: ingress.into_iter().map(rule).collect(),
            }
        }
    })
}

fn selector(written: LabelSelector) -> Selector {
    let label = |(key, value)| LabelRequirement {
        key,
        operator: "In".into(),
        values: vec![value],
    };
    let expression = |expression: Expression| LabelRequirement {
        key: expression.key,
        operator: expression.operator,
        values: expression.values,
    };
    let labels = written.match_labels.into_iter().map(label);
    let expressions = written.match_expressions.into_iter().map(expression);
    labels.chain(expressions).collect()
}

/// Less what changes with every write, what would copy the object into itself, and a Secret's data.
fn plain_json(kind: &Kind, mut object: serde_json::Value) -> serde_json::Value {
    if let Some(metadata) = object
        .get_mut("metadata")
        .and_then(|metadata| metadata.as_object_mut())
    {
        metadata.retain(|field, _| !matches!(field.as_str(), "managedFields" | "resourceVersion"));
        if let Some(annotations) = metadata
            .get_mut("annotations")
            .and_then(|value| value.as_object_mut())
        {
            annotations.remove("kubectl.kubernetes.io/last-applied-configuration");
        }
    }
    if let Some(secret) = object.as_object_mut().filter(|_| kind.name() == "Secret") {
        secret.retain(|field, _| !matches!(field.as_str(), "data" | "stringData"));
    }
    prune(&mut object, MAX_JSON_DEPTH);
    object
}

fn prune(value: &mut serde_json::Value, depth: usize) {
    match value {
        serde_json::Value::Array(_) | serde_json::Value::Object(_) if depth == 0 => {
            *value = serde_json::Value::Null
        }
        serde_json::Value::Array(items) => items.iter_mut().for_each(|item| prune(item, depth - 1)),
        serde_json::Value::Object(fields) => fields
            .values_mut()
            .for_each(|field| prune(field, depth - 1)),
        _ => {}
    }
}
