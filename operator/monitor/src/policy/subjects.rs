//! A policy's subjects and name patterns, as the specification files them.

use tenantwatch_crds::Subject;
use tenantwatch_tla::Value;

use crate::rows::{self, record};

/// `Cuts` in `Text.tla` sees every separator within so many bytes.
const MAX_STEM_BYTES: usize = 128;

pub(super) fn subject(listed: &Subject) -> Value {
    let namespace = listed.namespace.as_deref().unwrap_or_default();
    let subject = tenantwatch_audit::Subject::new(listed.kind.as_str(), namespace, &listed.name);
    rows::subject(&subject)
}

pub(super) fn is_pattern(listed: &Subject) -> bool {
    listed.name.contains('*') || listed.namespace.as_ref().is_some_and(|it| it.contains('*'))
}

/// A row of `MemberPatterns`.
pub(super) fn member_pattern(tenant: &str, listed: &Subject) -> Value {
    let pattern = subject(listed);
    let stem = stem(rows::text(&pattern, "name"));
    record! { stem: stem, subject: pattern.clone(), tenant: tenant }
}

/// The longest of `Stems` that every name which fits the pattern has.
pub(super) fn stem(pattern: &str) -> &str {
    let head = pattern.split('*').next().unwrap_or_default();
    let head = &head[..head.floor_char_boundary(MAX_STEM_BYTES)];
    head.rfind(['-', '/', ':']).map_or("", |at| &head[..=at])
}
