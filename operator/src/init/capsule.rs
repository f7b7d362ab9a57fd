//! The members that Capsule's Tenants declare.

use std::collections::{BTreeMap, BTreeSet};

use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use serde::Deserialize;
use serde_json::Value;
use tenantwatch_audit::{Content, Kind, Manifest, Subject};
use tenantwatch_crds::Watch;
use tenantwatch_monitor::{DeclaredKind, Ownership};

use super::key::Key;
use crate::discovery::Discovery;

const GROUP: &str = "capsule.clastix.io";
/// On a tenant's namespaces.
pub(super) const LABEL: &str = "capsule.clastix.io/tenant";
/// On a TenantOwner, it names a tenant that needs no selector for it.
const OWNER_LABEL: &str = "projectcapsule.dev/tenant";

pub(super) fn key() -> Key {
    Key::Label(LABEL.into())
}

/// Tenant and TenantOwner.
pub(super) fn kinds() -> [DeclaredKind; 2] {
    ["Tenant", "TenantOwner"].map(|kind| {
        DeclaredKind::of_watch(&Watch {
            api_version: format!("{GROUP}/v1beta2"),
            kind: kind.into(),
            resource: Some(format!("{}s", kind.to_lowercase())),
            ..Watch::default()
        })
    })
}

/// The kinds beyond RBAC that a draft reads, of those that a cluster has. Older releases of Capsule
/// lack TenantOwner.
pub(crate) fn further_kinds(discovery: &Discovery) -> Vec<DeclaredKind> {
    let is_served = |kind: &DeclaredKind| {
        let mut resources = discovery.resources.iter();
        resources.any(|it| it.group == GROUP && Some(&*it.resource) == kind.resource.as_deref())
    };
    kinds().into_iter().filter(is_served).collect()
}

fn all_of<'a>(objects: &'a [Manifest], kind: &str) -> impl Iterator<Item = &'a Value> {
    let kind = Kind::other(GROUP, kind);
    objects.iter().filter_map(move |it| match &it.content {
        Content::Other(json) if it.object.kind == kind => Some(json),
        _ => None,
    })
}

fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

fn subject(written: &Value) -> Subject {
    let text = |field: &str| written[field].as_str().unwrap_or_default();
    // Capsule names a ServiceAccount owner as the user that it is.
    let is_user_name = text("name").starts_with("system:serviceaccount:");
    let kind = if is_user_name { "User" } else { text("kind") };
    Subject::new(kind, text("namespace"), text("name"))
}

/// Each Tenant's owners and the subjects of its bindings, by its name.
pub(super) fn members<'a>(
    objects: &'a [Manifest],
    judge: &Ownership,
) -> BTreeMap<&'a str, BTreeSet<Subject>> {
    let owners: Vec<&Value> = all_of(objects, "TenantOwner").collect();
    let mut tenants = BTreeMap::new();
    for tenant in all_of(objects, "Tenant") {
        let Some(name) = tenant["metadata"]["name"].as_str() else {
            continue;
        };
        let spec = &tenant["spec"];
        let selectors = items(&spec["permissions"]["matchOwners"]).iter();
        let selectors = selectors.filter_map(|it| LabelSelector::deserialize(it).ok());
        let selectors: Vec<LabelSelector> = selectors.collect();
        let is_matched = |owner: &&&Value| {
            let labels = &owner["metadata"]["labels"];
            let all = BTreeMap::deserialize(labels).unwrap_or_default();
            labels[OWNER_LABEL] == name || selectors.iter().any(|it| judge.selects(it, &all))
        };
        let matched = owners.iter().filter(is_matched).map(|it| &it["spec"]);
        let of_rules = items(&spec["rules"]).iter();
        let of_rules = of_rules.flat_map(|rule| items(&rule["permissions"]["bindings"]));
        let bound = of_rules.chain(items(&spec["additionalRoleBindings"]));
        let written = (items(&spec["owners"]).iter())
            .chain(items(&tenant["status"]["owners"]))
            .chain(matched)
            .chain(bound.flat_map(|binding| items(&binding["subjects"])));
        tenants.insert(name, written.map(subject).collect());
    }
    tenants
}
