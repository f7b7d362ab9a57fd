//! An alert, as it is printed and stored.

use serde::{Deserialize, Serialize};
use tenantwatch_audit::Time;
use tenantwatch_crds::{ObjectReference, Severity};

/// What a line says of its alert.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    /// The violation began.
    Opened,
    /// It ended.
    Resolved,
    /// The opening again: with another detail, a culprit who came late, or a higher count.
    Updated,
    /// The resolution again, with a culprit who came late.
    Amended,
}

/// What every alert has. [`FullAlert`] adds what only some have.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Alert {
    /// The rule that is broken.
    pub rule: String,
    /// What this line says of it.
    pub status: Status,
    /// How grave it is.
    pub severity: Severity,
    /// The first tenant concerned.
    pub tenant: Option<String>,
    /// What it is about.
    pub object: ObjectReference,
    /// Who caused it, where the audit trail tells.
    pub user: Option<String>,
    /// The request that caused it.
    #[serde(rename = "auditID")]
    pub audit_id: Option<String>,
    /// When it opened or resolved.
    #[serde(with = "rfc3339")]
    pub time: Time,
    /// What is wrong, and how to mend it.
    pub message: String,
    /// The same from a violation's opening to its resolution, and in every replay.
    pub id: String,
    /// Every tenant concerned, `tenant` first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tenants: Vec<String>,
    /// What the request needed, or what the role grants.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub level: Option<String>,
    /// How often a happening has happened.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub count: Option<u64>,
    /// The binding through which it happens, where known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub binding: Option<ObjectReference>,
    /// That binding's role.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub role: Option<ObjectReference>,
}

/// A line of `check --output json`, and a record of ALERTS. It reads as its [`Alert`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct FullAlert {
    /// What every alert has.
    #[serde(flatten)]
    pub alert: Alert,
    /// The first 50 of a binding's subjects that break the rule.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub subjects: Vec<ObjectReference>,
    /// How many more there are.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub more_subjects: Option<usize>,
    /// A shortest route from the binding to another tenant.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub route: Vec<RouteStep>,
    /// Every tenant is concerned, and not only those in `tenants`.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub all_tenants: bool,
    /// Its rule often holds for a moment while several objects are applied one by one.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub transient: bool,
    /// When its detail last changed, in RFC 3339 form.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub updated_at: Option<String>,
}

/// One step of a route. The last is the right in which it ends.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RouteStep {
    /// Its kind, such as `workload`; `right` for the last.
    pub step: String,
    /// Who takes it. None where the tenant has put the role into hands of its choice.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub subject: Option<ObjectReference>,
    /// The binding that allows it, and whose removal would cut the route.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub binding: Option<ObjectReference>,
    /// The role that allows it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub role: Option<ObjectReference>,
    /// What may be done, in words: `run a pod as ServiceAccount ci/deployer`.
    pub may: String,
    /// It also needs something that is not watched, such as a running pod.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub possible: bool,
}

impl FullAlert {
    /// Whether it counts against this tenant.
    pub fn concerns(&self, tenant: &str) -> bool {
        self.all_tenants || self.tenants.iter().any(|listed| listed == tenant)
    }

    /// Whether this subject is among the offenders, or takes the route's first step.
    pub(crate) fn names(&self, subject: &ObjectReference) -> bool {
        let first = self.route.first().and_then(|step| step.subject.as_ref());
        self.subjects.contains(subject) || first == Some(subject)
    }

    /// The same alert in a line that says something else of it.
    #[must_use]
    pub fn with_status(mut self, status: Status) -> Self {
        self.status = status;
        self
    }
}

impl From<Alert> for FullAlert {
    fn from(alert: Alert) -> Self {
        Self {
            alert,
            subjects: Vec::new(),
            more_subjects: None,
            route: Vec::new(),
            all_tenants: false,
            transient: false,
            updated_at: None,
        }
    }
}

impl std::ops::Deref for FullAlert {
    type Target = Alert;

    fn deref(&self) -> &Alert {
        &self.alert
    }
}

impl std::ops::DerefMut for FullAlert {
    fn deref_mut(&mut self) -> &mut Alert {
        &mut self.alert
    }
}

mod rfc3339 {
    use serde::{Deserialize, Deserializer, Serializer};
    use tenantwatch_audit::Time;

    pub fn serialize<S: Serializer>(time: &Time, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(time)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Time, D::Error> {
        Time::parse(&String::deserialize(deserializer)?)
            .ok_or_else(|| serde::de::Error::custom("not a time"))
    }
}
