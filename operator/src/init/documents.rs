//! The resources of a draft.

use std::collections::BTreeSet;

use serde_json::{Value, json};
use tenantwatch_audit::Subject;
use tenantwatch_crds::API_VERSION;
use tenantwatch_monitor::tenant_name;

use super::key::Key;
use super::permits::Permit;
use super::roster::Roster;
use super::template::Template;

/// The monitor, and a policy for each tenant that no template fits.
pub(super) fn of(roster: &Roster, permits: &[Permit]) -> Vec<Value> {
    let template = Template::find(roster);
    let mut spec = json!({"platform": {"subjects": subjects(&roster.platform)}});
    if let Some(template) = &template {
        let key = &roster.key;
        let mut from = json!({key.sort(): key.name(), "members": subjects(&template.members)});
        if let Some(value) = roster.marking.system_value {
            from["ignore"] = json!([value]);
        }
        spec["tenantsFrom"] = from;
    }
    if !permits.is_empty() {
        spec["exceptions"] = permits.iter().map(Permit::exception).collect();
    }
    let mut documents = vec![resource("TenancyMonitor", "default", spec)];
    let mut taken = BTreeSet::new();
    for (value, members) in &roster.members {
        let name = match &template {
            Some(template) if template.fits(value, members) => continue,
            // Under this name it takes the place of what the template would make.
            Some(_) => tenant_name(value),
            None => plain_name(value, roster, &mut taken),
        };
        let namespaces = match &roster.key {
            key if key.is_universal() => json!({"names": [value]}),
            Key::Label(key) => json!({"selector": {"matchLabels": {key: value}}}),
            Key::Annotation(key) => json!({"annotations": {key: value}}),
        };
        let spec = json!({"namespaces": namespaces, "members": subjects(members)});
        documents.push(tenant_policy(&name, spec));
    }
    documents
}

/// The value in small letters and hyphens, where that is a name and nobody else's.
fn plain_name(value: &str, roster: &Roster, taken: &mut BTreeSet<String>) -> String {
    let plain = value.to_lowercase().replace(['_', '.', ' '], "-");
    let is_anothers = plain != value && roster.members.contains_key(plain.as_str());
    if tenant_name(&plain) == plain && !is_anothers && taken.insert(plain.clone()) {
        plain
    } else {
        tenant_name(value)
    }
}

pub(super) fn tenant_policy(name: &str, spec: Value) -> Value {
    resource("TenantPolicy", name, spec)
}

fn resource(kind: &str, name: &str, spec: Value) -> Value {
    json!({"apiVersion": API_VERSION, "kind": kind, "metadata": {"name": name}, "spec": spec})
}

/// As a policy lists it.
pub(super) fn subject(subject: &Subject) -> Value {
    let mut written = json!({"kind": subject.kind, "name": subject.name});
    if subject.kind == "ServiceAccount" {
        written["namespace"] = json!(subject.namespace);
    }
    written
}

fn subjects(subjects: &BTreeSet<Subject>) -> Value {
    subjects.iter().map(subject).collect()
}
