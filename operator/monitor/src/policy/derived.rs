//! `spec.tenantsFrom`: the tenant that a namespace's label or annotation stands for.
//!
//! The template is filled in once for each namespace, and the result is kept in its row as
//! `derived`. So a tenant exists from the very change that brings its value, in every engine.
//! Whether a written policy takes precedence is for `Identity.tla` to say.

use sha2::{Digest, Sha256};
use tenantwatch_crds::{Namespaces, Subject, TenantPolicySpec, TenantsFrom};
use tenantwatch_tla::Value;

use super::subjects::{is_pattern, member_pattern, subject};
use crate::rows::{self, record};

/// Stands for the value in a template.
pub(super) const PLACEHOLDER: &str = "{tenant}";
const FIELD: &str = "derived";
const MAX_NAME_BYTES: usize = 63;
const DIGEST_BYTES: usize = 6;

/// The name of the tenant for a value: the value itself if that is a valid name, and otherwise
/// what is valid of it and a digest. No two values get the same.
pub fn tenant_name(value: &str) -> String {
    let is_plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
    // A value that looks like a made name gets one too, or it could pass for another value.
    let looks_made = value.rsplit_once("--").is_some_and(|(_, end)| {
        end.len() == 2 * DIGEST_BYTES && end.bytes().all(|byte| byte.is_ascii_hexdigit())
    });
    let is_name = value.len() <= MAX_NAME_BYTES
        && value.chars().all(|c| is_plain(c) || c == '-')
        && value.starts_with(is_plain)
        && value.ends_with(is_plain);
    if is_name && !looks_made {
        return value.into();
    }
    let lower = value.to_ascii_lowercase();
    let words = lower
        .split(|c| !is_plain(c))
        .filter(|word| !word.is_empty());
    let mut head = words.collect::<Vec<_>>().join("-");
    head.truncate(MAX_NAME_BYTES - 2 - 2 * DIGEST_BYTES);
    let head = Some(head.trim_end_matches('-')).filter(|head| !head.is_empty());
    let digest = Sha256::digest(value);
    let digits = digest[..DIGEST_BYTES].iter().map(|it| format!("{it:02x}"));
    let digits: String = digits.collect();
    format!("{}--{digits}", head.unwrap_or("tenant"))
}

/// The TenantPolicy that shows the tenant of a value. It is for people: no rule reads it.
pub fn derived_policy(template: &TenantsFrom, value: &str) -> TenantPolicySpec {
    let mut namespaces = Namespaces::default();
    if let Some(key) = &template.label {
        let selector = namespaces.selector.insert(Default::default());
        selector.match_labels = Some([(key.clone(), value.into())].into());
    }
    if let Some(key) = &template.annotation {
        namespaces.annotations.insert(key.clone(), value.into());
    }
    TenantPolicySpec {
        namespaces,
        members: members(template, value),
        require: template.require.clone(),
        require_custom: template.require_custom.clone(),
        ..TenantPolicySpec::default()
    }
}

/// Whoever may edit a namespace chooses the value. So one that would bring a wildcard, or make a
/// member into an identity of Kubernetes' own, fills in nothing.
fn members(template: &TenantsFrom, value: &str) -> Vec<Subject> {
    let fill = |text: &str| text.replace(PLACEHOLDER, value);
    let filled = |listed: &Subject| {
        let member = Subject {
            name: fill(&listed.name),
            namespace: listed.namespace.as_deref().map(fill),
            ..listed.clone()
        };
        let is_system = |subject: &Subject| subject.name.starts_with("system:");
        let is_usurped = value.contains('*') || (is_system(&member) && !is_system(listed));
        (member == *listed || !is_usurped).then_some(member)
    };
    template.members.iter().filter_map(filled).collect()
}

/// The value in a namespace's row that marks a tenant, if it has one.
pub(crate) fn value_in<'a>(template: &TenantsFrom, row: &'a Value) -> Option<&'a str> {
    let value = match (&template.label, &template.annotation) {
        (Some(key), _) => row.field("labels")?.field(key)?,
        (None, key) => row.field("annotations")?.field(key.as_ref()?)?,
    };
    let is_tenant =
        |value: &&str| !value.is_empty() && !template.ignore.iter().any(|it| it == value);
    value.as_str().filter(is_tenant)
}

/// A namespace's row with what the template makes of it, in place of what an earlier one did.
pub(crate) fn with_derived(template: Option<&TenantsFrom>, row: Value) -> Value {
    let marked = template.and_then(|template| Some((template, value_in(template, &row)?)));
    let Some((template, value)) = marked else {
        return match row.field(FIELD) {
            Some(_) => rows::without_field(&row, FIELD),
            None => row,
        };
    };
    let tenant = tenant_name(value);
    let members = members(template, value);
    let (patterns, plain): (Vec<_>, Vec<_>) = members.iter().partition(|it| is_pattern(it));
    let patterns = patterns.into_iter().map(|it| member_pattern(&tenant, it));
    let derived = record! {
        members: Value::set(plain.into_iter().map(subject)),
        patterns: Value::set(patterns),
        tenant: tenant.as_str(),
    };
    rows::with_field(&row, FIELD, derived)
}
