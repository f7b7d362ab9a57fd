//! Objects, subjects and tenants as they stand in a sentence. All text from a cluster passes here.

use std::borrow::Cow;

use tenantwatch_audit::{printable, shorten};
use tenantwatch_crds::ObjectReference;
use tenantwatch_tla::Value;

use crate::rows::text;

const MAX_NAME_BYTES: usize = 120;
const MAX_LISTED: usize = 3;

pub fn reference(kind: &str, namespace: &str, name: &str) -> ObjectReference {
    ObjectReference {
        kind: kind.into(),
        namespace: (!namespace.is_empty()).then(|| namespace.into()),
        name: name.into(),
    }
}

/// From a record with `kind`, `namespace` and `name`.
pub fn object(record: &Value) -> ObjectReference {
    reference(
        text(record, "kind"),
        text(record, "namespace"),
        text(record, "name"),
    )
}

/// The group of a namespace's accounts has that namespace in its name already.
pub fn subject(record: &Value) -> ObjectReference {
    let mut subject = object(record);
    subject
        .namespace
        .take_if(|_| subject.kind != "ServiceAccount");
    subject
}

/// The role of a binding in `namespace`, if it has one.
pub fn role(record: &Value, namespace: &str) -> Option<ObjectReference> {
    let kind = text(record, "kind");
    let name = Some(text(record, "name")).filter(|name| !name.is_empty())?;
    let home = if kind == "Role" { namespace } else { "" };
    Some(reference(kind, home, name))
}

pub fn plain(text: &str) -> Cow<'_, str> {
    match shorten(text, MAX_NAME_BYTES) {
        Cow::Borrowed(whole) => printable(whole),
        Cow::Owned(start) => printable(&start).into_owned().into(),
    }
}

pub fn named(object: &ObjectReference) -> String {
    let spelt = object.to_string();
    match plain(&spelt) {
        Cow::Borrowed(_) => spelt,
        Cow::Owned(changed) => changed,
    }
}

/// `a`, `a and b`, or `a, b, c and 2 more`.
pub fn listing(names: impl ExactSizeIterator<Item: Into<String>>) -> String {
    let more = names.len().saturating_sub(MAX_LISTED);
    let mut names: Vec<String> = names.take(MAX_LISTED).map(Into::into).collect();
    names.extend((more > 0).then(|| format!("{more} more")));
    let last = names.pop().unwrap_or_default();
    if names.is_empty() {
        return last;
    }
    format!("{} and {last}", names.join(", "))
}

pub fn tenants(names: &[Value]) -> String {
    let mut names = (names.iter()).map(|name| plain(name.as_str().unwrap_or_default()));
    match names.len() {
        0 => "no tenant".into(),
        1 => ["tenant ", &names.next().unwrap_or_default()].concat(),
        _ => format!("tenants {}", listing(names)),
    }
}
