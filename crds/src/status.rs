//! What the controller reports.

use std::collections::BTreeMap;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use schemars::JsonSchema;
use schemars::generate::SchemaSettings;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::Severity;

/// What both kinds report.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Findings {
    /// The generation that this status describes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub observed_generation: Option<i64>,
    /// Ready says whether monitoring works; Compliant says what it found.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub conditions: Vec<Condition>,
    /// The number of open violations, listed or not.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub open: Option<i64>,
    /// The number of open violations of each rule.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub open_by_rule: BTreeMap<String, i64>,
    /// The gravest and oldest open violations, 20 at most.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub violations: Vec<Violation>,
}

/// What the monitor knows of a tenant.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct TenantPolicyStatus {
    #[serde(flatten)]
    pub findings: Findings,
    /// The number of the tenant's namespaces that exist.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub namespace_count: Option<i64>,
    /// The first 50 of them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub namespaces: Vec<String>,
}

/// The state of monitoring, and the violations of the whole cluster.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(transform = add_further_fields)]
pub struct TenancyMonitorStatus {
    #[serde(flatten)]
    pub findings: Findings,
    /// The number of TenantPolicies in force.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tenants: Option<i64>,
    /// The rules that are off because of a mistake.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub rule_problems: Vec<RuleProblem>,
    /// Where the controller runs the monitor's pods.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub namespace: Option<String>,
    /// Identifies the TRACE stream. It changes when NATS loses its data.
    #[serde(default, rename = "traceID", skip_serializing_if = "Option::is_none")]
    pub trace_id: Option<String>,
    /// The last time that events may have been missed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub last_gap: Option<Gap>,
}

/// All of a TenancyMonitor's status. It reads as its [`TenancyMonitorStatus`], whose fields are
/// fixed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct FullMonitorStatus {
    #[serde(flatten)]
    #[schemars(skip)]
    pub status: TenancyMonitorStatus,
    /// The edits that would settle the most open violations, 5 at most.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub causes: Vec<ViolationCause>,
}

fn add_further_fields(schema: &mut schemars::Schema) {
    let inline = SchemaSettings::openapi3().with(|settings| settings.inline_subschemas = true);
    let mut further = FullMonitorStatus::json_schema(&mut inline.into_generator());
    if let Some(Value::Object(further)) = further.remove("properties")
        && let Some(Value::Object(fields)) = schema.get_mut("properties")
    {
        fields.extend(further);
    }
}

impl From<TenancyMonitorStatus> for FullMonitorStatus {
    fn from(status: TenancyMonitorStatus) -> Self {
        Self {
            status,
            ..Self::default()
        }
    }
}

impl std::ops::Deref for FullMonitorStatus {
    type Target = TenancyMonitorStatus;

    fn deref(&self) -> &TenancyMonitorStatus {
        &self.status
    }
}

impl std::ops::DerefMut for FullMonitorStatus {
    fn deref_mut(&mut self) -> &mut TenancyMonitorStatus {
        &mut self.status
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ViolationCause {
    /// What several open violations have in common.
    pub cause: String,
    /// The edit that would settle them.
    pub edit: String,
    /// How many they are.
    pub violations: i64,
    /// How many tenants they concern.
    pub tenants: i64,
    /// That of the gravest.
    pub severity: Severity,
}

/// A time at which events may have been missed.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
pub struct Gap {
    /// When it was noticed.
    pub time: String,
    /// What happened, in one word.
    pub reason: String,
    /// What may be missing.
    pub message: String,
}

/// An open alert, as a status lists it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Violation {
    /// The rule that is broken.
    pub rule: String,
    /// How grave it is.
    pub severity: Severity,
    /// The object that breaks it.
    pub object: ObjectReference,
    /// Who caused it, where the audit trail tells.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub user: Option<String>,
    /// The request that caused it, for `tenantwatch explain`.
    #[serde(default, rename = "auditID", skip_serializing_if = "Option::is_none")]
    pub audit_id: Option<String>,
    /// When it opened.
    pub time: String,
    /// How often it happened, if more than once.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub count: Option<i64>,
    /// Who, what, and through which binding.
    pub message: String,
}

#[derive(
    Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema,
)]
pub struct ObjectReference {
    /// The object's kind.
    pub kind: String,
    /// Its namespace, if it has one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub namespace: Option<String>,
    /// Its name. For a request across all namespaces, `*`.
    pub name: String,
}

impl std::fmt::Display for ObjectReference {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.namespace {
            Some(namespace) => write!(f, "{} {namespace}/{}", self.kind, self.name),
            None => write!(f, "{} {}", self.kind, self.name),
        }
    }
}

/// A mistake in a custom rule.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct RuleProblem {
    /// The rule's name.
    pub rule: String,
    /// The line in its `violations`, from 1.
    pub line: i64,
    /// The column in that line, from 1.
    pub column: i64,
    /// What is wrong.
    pub message: String,
}

impl std::fmt::Display for RuleProblem {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "rule {} is off: line {}, column {}: {}",
            self.rule, self.line, self.column, self.message
        )
    }
}
