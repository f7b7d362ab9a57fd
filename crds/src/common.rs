//! Types that both kinds use.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// A user, a group or a ServiceAccount, as in a RoleBinding.
#[derive(
    Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "camelCase")]
pub struct Subject {
    /// Group, User or ServiceAccount.
    pub kind: SubjectKind,
    /// The subject's name. `*` is a wildcard.
    #[schemars(length(min = 1, max = 1024))]
    pub name: String,
    /// The namespace of a ServiceAccount. Other kinds have none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 63))]
    pub namespace: Option<String>,
    /// Ignored. It is accepted so that subjects can be copied from a RoleBinding.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub api_group: Option<String>,
}

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
pub enum SubjectKind {
    #[default]
    Group,
    User,
    ServiceAccount,
}

impl SubjectKind {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Group => "Group",
            Self::User => "User",
            Self::ServiceAccount => "ServiceAccount",
        }
    }
}

/// Something that is permitted though a rule forbids it. It needs subjects, objects or both.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Exception {
    /// The rules that it lifts. None means all of them.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub rules: Vec<String>,
    /// Whom it covers. An actor's groups count.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub subjects: Vec<Subject>,
    /// Which objects it covers.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub objects: Vec<ObjectPattern>,
    /// Narrows it to these namespaces. `*` is a wildcard.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub namespaces: Vec<String>,
    /// Why it exists, for the next reader.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// When it ends, in RFC 3339 form: 2030-01-01T00:00:00Z.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires: Option<String>,
}

/// Objects by kind and name. `*` is a wildcard in both.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ObjectPattern {
    /// The kind, such as RoleBinding.
    #[schemars(length(min = 1, max = 253))]
    pub kind: String,
    /// The name.
    #[schemars(length(min = 1, max = 1024))]
    pub name: String,
}

#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    JsonSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Low,
    #[default]
    Medium,
    High,
}

impl Severity {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Low => "low",
            Self::Medium => "medium",
            Self::High => "high",
        }
    }
}

impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// What happens to a change that would add a violation, from the mildest to the strictest.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[non_exhaustive]
pub enum Enforcement {
    #[default]
    Audit,
    Warn,
    Deny,
}

impl Enforcement {
    /// Every mode, from the mildest.
    pub const ALL: &[Self] = &[Self::Audit, Self::Warn, Self::Deny];

    /// As it is written in a resource.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Audit => "Audit",
            Self::Warn => "Warn",
            Self::Deny => "Deny",
        }
    }
}

/// Reads a positive duration such as `4.5s`, `15m` or `1h30m`.
pub fn parse_duration(text: &str) -> Result<std::time::Duration, String> {
    let parsed = text
        .parse::<jiff::SignedDuration>()
        .ok()
        .filter(|span| span.is_positive() && span.as_hours() <= 8760);
    parsed
        .map(|span| span.unsigned_abs())
        .ok_or_else(|| format!("{text:?} is not a duration such as 4.5s, 15m or 1h"))
}
