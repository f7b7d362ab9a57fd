//! One definition of an object, from the object as it is written.

use std::collections::{BTreeMap, HashMap};

use k8s_openapi::api::core::v1::{Namespace, ResourceQuota};
use k8s_openapi::api::networking::v1::NetworkPolicy;
use k8s_openapi::api::rbac::v1::{
    AggregationRule, ClusterRole, ClusterRoleBinding, Role, RoleBinding,
};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use serde::Deserialize;
use serde_json::Value;
use tenantwatch_audit::{Content, Kind, Manifest, ObjectKey, Subject, Time, read_object};
use tenantwatch_monitor::DeclaredKind;

use super::clues::has_placeholder;
use super::location::Location;
use super::object::Object;
use super::remark::{Cause, Remark, Remarks, Weight};
use super::schema::{self, Fault, Mismatch};
use crate::yaml::name_of_lookalike;

/// Fields that say nothing of who gets what, so that a slip in their names hides nothing.
const INERT_FIELDS: [&str; 8] = [
    "annotations",
    "apiGroup",
    "creationTimestamp",
    "finalizers",
    "generation",
    "ownerReferences",
    "resourceVersion",
    "status",
];

/// What one manifest or export says that an object is.
#[derive(Clone)]
pub(crate) struct Definition {
    pub manifest: Manifest,
    pub location: Location,
    /// It is an item of a list that an API server wrote.
    pub is_exported: bool,
    /// When the API server made it.
    pub created: Option<Time>,
    /// For a ClusterRole.
    pub(super) aggregating: Option<Box<Aggregating>>,
}

/// An object that no API server wrote, so that it has no UID and no version.
pub(crate) fn bare_manifest(object: ObjectKey, content: Content) -> Manifest {
    Manifest {
        object,
        generate_name: Default::default(),
        uid: Default::default(),
        version: None,
        content,
        deleting: false,
        held: false,
    }
}

impl Definition {
    /// One that is written nowhere, and follows from what is at `location`.
    pub(super) fn implied(object: ObjectKey, content: Content, location: &Location) -> Self {
        Self {
            manifest: bare_manifest(object, content),
            location: location.clone(),
            is_exported: false,
            created: None,
            aggregating: None,
        }
    }
}

/// What decides which ClusterRoles a ClusterRole is made of, and is part of.
#[derive(Clone)]
pub(super) struct Aggregating {
    pub labels: BTreeMap<String, String>,
    pub selectors: Vec<LabelSelector>,
}

/// Makes definitions.
#[derive(Default)]
pub(super) struct Definer {
    /// Where objects that name no namespace are.
    namespace: Option<String>,
    schemas: HashMap<Kind, Value>,
    generated_names: usize,
    /// The objects that name no namespace, and are taken to be in `default`.
    pub homeless: Vec<Location>,
}

fn schema_for(kind: &Kind) -> Value {
    match kind {
        Kind::Namespace => schema::schema_of::<Namespace>(),
        Kind::ClusterRole => schema::schema_of::<ClusterRole>(),
        Kind::Role => schema::schema_of::<Role>(),
        Kind::ClusterRoleBinding => schema::schema_of::<ClusterRoleBinding>(),
        Kind::RoleBinding => schema::schema_of::<RoleBinding>(),
        Kind::ResourceQuota => schema::schema_of::<ResourceQuota>(),
        Kind::NetworkPolicy => schema::schema_of::<NetworkPolicy>(),
        Kind::Other(_) => Value::Null,
    }
}

impl Definer {
    /// `namespace` is where objects that name none are.
    pub fn new(namespace: Option<String>) -> Self {
        Self {
            namespace,
            ..Self::default()
        }
    }

    /// The definition, unless a remark says why there is none.
    pub fn define(
        &mut self,
        kind: &Kind,
        object: &mut Object,
        remarks: &mut Remarks,
    ) -> Option<Definition> {
        // What an API server wrote may have fields newer than our schema, and has no slips.
        if !object.has_uid() && !self.conforms(kind, object, remarks) {
            return None;
        }
        let mut manifest = match self.manifest(kind, object, remarks) {
            Ok(manifest) => manifest,
            Err(mistake) => {
                remarks.list.push(mistake);
                return None;
            }
        };
        if !object.has_uid() {
            self.place_accounts(&mut manifest, object, remarks);
        }
        if !object.has_uid() && !leave_out_placeholders(&mut manifest, &object.location, remarks) {
            return None;
        }
        let metadata = &object.value["metadata"];
        let aggregating = || {
            let rule = AggregationRule::deserialize(&object.value["aggregationRule"]);
            let selectors = rule.unwrap_or_default().cluster_role_selectors;
            Box::new(Aggregating {
                labels: Deserialize::deserialize(&metadata["labels"]).unwrap_or_default(),
                selectors: selectors.unwrap_or_default(),
            })
        };
        Some(Definition {
            manifest,
            location: object.location.clone(),
            is_exported: object.has_uid() && object.list.is_some(),
            created: metadata["creationTimestamp"].as_str().and_then(Time::parse),
            aggregating: (*kind == Kind::ClusterRole).then(aggregating),
        })
    }

    /// Takes out what the API server would drop, and says whether the rest can be read.
    fn conforms(&mut self, kind: &Kind, object: &mut Object, remarks: &mut Remarks) -> bool {
        if let Some(misfit) = DeclaredKind::misfit(kind, &object.value) {
            let cause = format!("expected {}", misfit.expected);
            remarks.list.push(object.mistake(&misfit.path, cause));
            return false;
        }
        let known = self.schemas.entry(kind.clone());
        let schema = known.or_insert_with(|| schema_for(kind));
        let mismatches = schema::conform(&mut object.value, schema);
        let found = mismatches.iter().map(|mismatch| weigh(object, mismatch));
        let found: Vec<Remark> = found.collect();
        let is_readable = found.iter().all(|remark| remark.weight != Weight::Error);
        remarks.list.extend(found);
        is_readable
    }

    /// A ClusterRoleBinding's account must name its namespace, which kustomize often fills in.
    /// Judged without one, it would be taken for a stranger.
    fn place_accounts(&self, manifest: &mut Manifest, object: &Object, remarks: &mut Remarks) {
        let Content::Binding { subjects, .. } = &mut manifest.content else {
            return;
        };
        let is_homeless = |it: &Subject| it.kind == "ServiceAccount" && it.namespace.is_empty();
        if let Some(namespace) = &self.namespace {
            for subject in subjects.iter_mut().filter(|subject| is_homeless(subject)) {
                subject.namespace = namespace.into();
            }
        } else if subjects.iter().any(is_homeless) {
            subjects.retain(|subject| !is_homeless(subject));
            let cause = Cause::HomelessAccount(object.title());
            remarks.add(Weight::Unread, &object.location, cause);
        }
    }

    fn manifest(
        &mut self,
        kind: &Kind,
        object: &Object,
        remarks: &mut Remarks,
    ) -> Result<Manifest, Remark> {
        let scope = DeclaredKind::is_namespaced(kind);
        let is_namespaced = scope == Some(true);
        let home = match &self.namespace {
            _ if scope == Some(false) => "",
            Some(namespace) if !object.has_uid() => namespace,
            _ if is_namespaced => "default",
            _ => "",
        };
        let read = read_object(kind, &object.value.to_string(), home);
        let mut manifest = read.map_err(|cause| object.mistake("", cause))?;
        if manifest.object.name.is_empty() {
            if manifest.generate_name.is_empty() {
                return Err(object.mistake("metadata", "`name` is missing"));
            }
            let number = self.generated_names;
            manifest.object.name = format!("{}*{number}", manifest.generate_name).into();
            self.generated_names += 1;
        }
        let named = object.value["metadata"]["namespace"].as_str();
        if is_namespaced && self.namespace.is_none() && named.is_none_or(str::is_empty) {
            self.homeless.push(object.location.clone());
            let weight = match kind {
                Kind::RoleBinding => Weight::Unread,
                _ => Weight::Warning,
            };
            remarks.add(weight, &object.location, Cause::NoNamespace(object.title()));
        }
        Ok(manifest)
    }
}

/// A field that the API server would drop is a warning. If it was meant to say who gets what, then
/// what the author meant has gone unread.
fn weigh(object: &Object, Mismatch { path, fault }: &Mismatch) -> Remark {
    let mut remark = object.mistake(path, fault);
    let is_in = |map: &str| path.starts_with(map);
    match fault {
        Fault::UnknownField { name, .. } if name_of_lookalike(name).is_some() => {}
        Fault::UnknownField {
            name,
            hint,
            is_hint_unused,
        } => {
            let is_slip = *is_hint_unused && schema::is_near(name, hint);
            let is_misplaced = ["subjects", "rules", "spec"].contains(&name.as_str());
            let matters = is_slip && !INERT_FIELDS.contains(&hint.as_str());
            remark.weight = if matters || is_misplaced {
                Weight::Unread
            } else {
                Weight::Warning
            };
            let mut detail = String::from("unknown field");
            if is_slip {
                detail += &format!("; did you mean `{hint}`?");
            }
            detail += " (the API server would drop it)";
            remark.cause = Cause::Dropped(object.about(path, detail));
        }
        Fault::Unquoted(_) if is_in("metadata.labels.") => remark.weight = Weight::Warning,
        _ if is_in("metadata.annotations") => remark.weight = Weight::Warning,
        _ => {}
    }
    remark
}

/// Takes out the subjects that a template has yet to fill in, and says whether the rest can be
/// judged.
fn leave_out_placeholders(manifest: &mut Manifest, at: &Location, remarks: &mut Remarks) -> bool {
    let mut is_placed = !has_placeholder(&manifest.object.namespace);
    let mut is_whole = true;
    match &mut manifest.content {
        Content::Binding { subjects, role } => {
            let written = subjects.len();
            subjects.retain(|subject| {
                !has_placeholder(&subject.name) && !has_placeholder(&subject.namespace)
            });
            is_whole = subjects.len() == written && !has_placeholder(&role.name);
        }
        Content::Namespace { labels, .. } => {
            is_placed = !has_placeholder(&manifest.object.name);
            // An annotation is free text, in which braces are common.
            let is_label = |key: &str| !key.starts_with(tenantwatch_audit::ANNOTATION_MARK);
            is_whole = !(labels.iter()).any(|(key, value)| is_label(key) && has_placeholder(value));
        }
        Content::Role { rules } => {
            let lists = rules.iter();
            let lists = lists.flat_map(|rule| [&rule.api_groups, &rule.resources, &rule.verbs]);
            is_whole = !lists.flatten().any(|word| has_placeholder(word));
        }
        _ => {}
    }
    if !is_placed || !is_whole {
        remarks.add(Weight::Unread, at, Cause::Template);
    }
    is_placed
}
