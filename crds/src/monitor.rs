//! The TenancyMonitor.

use std::collections::BTreeMap;

use k8s_openapi::api::core::v1::ResourceRequirements;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    Enforcement, Exception, Gate, Pods, Severity, Subject, TenancyMonitorStatus, TenantsFrom,
};

/// What the monitor checks and how it runs. An empty spec works.
#[derive(CustomResource, Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "tenantwatch.dev",
    version = "v1alpha1",
    kind = "TenancyMonitor",
    shortname = "tm",
    category = "tenantwatch",
    status = "TenancyMonitorStatus",
    derive = "PartialEq",
    doc = "Runs the monitoring of a cluster. One is active at a time.",
    printcolumn(name = "Tenants", type_ = "integer", json_path = ".status.tenants"),
    printcolumn(
        name = "Ready",
        type_ = "string",
        json_path = r#".status.conditions[?(@.type=="Ready")].status"#
    ),
    printcolumn(
        name = "Audit",
        type_ = "string",
        json_path = r#".status.conditions[?(@.type=="AuditFlowing")].status"#
    ),
    printcolumn(
        name = "Compliant",
        type_ = "string",
        json_path = r#".status.conditions[?(@.type=="Compliant")].status"#
    ),
    printcolumn(name = "Open", type_ = "integer", json_path = ".status.open"),
    printcolumn(
        name = "Age",
        type_ = "date",
        json_path = ".metadata.creationTimestamp"
    )
)]
#[serde(rename_all = "camelCase")]
pub struct TenancyMonitorSpec {
    /// Who may act in every namespace, besides the control plane's own identities.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub platform: Option<Platform>,
    /// Makes a tenant of each value of a namespace label or annotation.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tenants_from: Option<TenantsFrom>,
    /// What happens to a change that would add a violation. By default, Audit: it is reported.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub enforcement: Option<Enforcement>,
    /// The admission webhook, which runs under Warn and Deny.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub gate: Option<Gate>,
    /// Which TenantPolicies count. By default, all.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub policy_selector: Option<LabelSelector>,
    /// Settings of the built-in rules, by rule name.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub rules: BTreeMap<String, RuleSetting>,
    /// Your own rules, in TLA+.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 32))]
    pub custom_rules: Vec<CustomRule>,
    /// Further resources for custom rules to read. You grant the runner list and watch on them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 32))]
    pub watch: Vec<Watch>,
    /// Exceptions that hold everywhere.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 1000))]
    pub exceptions: Vec<Exception>,
    /// Whether to know the identities and bindings that distributions ship. By default, true.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stock_exceptions: Option<bool>,
    /// How long an alert about a happening, such as an access, stays open with no repeat. By
    /// default, 1h.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub quiet_period: Option<String>,
    /// How long deleted objects, past ownership and repeats are remembered. By default, 15m.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub memory_window: Option<String>,
    /// The receiver of audit events.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub webhook: Option<Webhook>,
    /// The process that replays the trace.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub runner: Option<Runner>,
    /// The NATS server that holds the streams.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub nats: Option<Nats>,
    /// Where the pods that the controller makes run, and how they are marked.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pods: Option<Pods>,
}

/// Who is trusted in every namespace.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Platform {
    /// Platform users, groups and ServiceAccounts.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub subjects: Vec<Subject>,
    /// The namespaces whose ServiceAccounts are platform; `*` is a wildcard. By default, all that
    /// no tenant owns.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub namespaces: Vec<String>,
}

/// How one rule is applied.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RuleSetting {
    /// Switches the rule on or off. For a rule that policies can require, true requires it of every
    /// tenant.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub enabled: Option<bool>,
    /// Replaces the rule's severity.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub severity: Option<Severity>,
    /// Replaces the monitor's mode for this rule, once the gate runs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub enforcement: Option<Enforcement>,
}

/// A rule of your own.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct CustomRule {
    /// One CamelCase word. It becomes the reason of the rule's Events.
    #[schemars(regex(pattern = r"^[A-Z][A-Za-z0-9]{0,62}$"))]
    pub name: String,
    /// By default, medium.
    #[serde(default)]
    pub severity: Severity,
    /// What to tell the administrator. {kind}, {namespace}, {name}, {tenant} and {user} are filled
    /// in.
    #[schemars(length(min = 1, max = 512))]
    pub message: String,
    /// The violation set: {k \in DOMAIN table : predicate}.
    #[schemars(length(max = 16384))]
    pub violations: String,
    /// How to mend it. It follows the message, and has the same placeholders.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 256))]
    pub mend: Option<String>,
    /// It holds only the tenants that name it in requireCustom. By default, it holds all.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub required: Option<bool>,
    /// It often holds for a moment while objects are applied one by one, so its Event waits.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub transient: Option<bool>,
    /// For a rule about happenings: what they must share to be one alert. By default, actor.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub repeat: Option<Repeat>,
}

/// What two happenings must share to be one alert.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Repeat {
    #[default]
    Actor,
    Object,
}

/// A further kind for custom rules to read.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Watch {
    /// The name of the table in TLA+.
    #[schemars(regex(pattern = r"^[a-z][A-Za-z0-9]{2,62}$"))]
    pub name: String,
    /// The resource's apiVersion, such as networking.k8s.io/v1.
    pub api_version: String,
    /// The resource's kind, such as Ingress.
    pub kind: String,
    /// Its name in request paths, if that is no usual plural of the kind.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub resource: Option<String>,
    /// The paths to keep, such as spec.rules. By default, the whole object.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 64))]
    pub fields: Vec<String>,
}

impl Watch {
    /// The API group and version.
    pub fn group_version(&self) -> (&str, &str) {
        self.api_version
            .split_once('/')
            .unwrap_or(("", &self.api_version))
    }
}

/// How the receiver of audit events runs.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Webhook {
    /// By default, 1.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 20))]
    pub replicas: Option<i32>,
    /// The Service's type. By default ClusterIP, or NodePort when nodePort is set.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub service_type: Option<ServiceType>,
    /// A fixed address for the Service. The API server cannot resolve Service names.
    #[serde(default, rename = "clusterIP", skip_serializing_if = "Option::is_none")]
    pub cluster_ip: Option<String>,
    /// A fixed node port for the Service.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 65535))]
    pub node_port: Option<i32>,
    /// Further names and addresses by which senders reach the webhook. They go into its
    /// certificate.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub hosts: Vec<String>,
    /// How long an audit event may take to arrive before AuditFlowing turns false. By default, 90s.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_delay: Option<String>,
    /// Replaces the container's requests and limits.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub resources: Option<ResourceRequirements>,
}

/// How the receiver is reached.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum ServiceType {
    ClusterIP,
    NodePort,
    LoadBalancer,
}

/// How the replay runs.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Runner {
    /// What evaluates the specification. By default, Native.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub engine: Option<Engine>,
    /// For TLC: the records in a batch. By default, 50.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 10000))]
    pub batch_size: Option<i32>,
    /// For TLC: how long to wait for a batch to fill. By default, 4.5s.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub batch_wait: Option<String>,
    /// One works and the others stand by. By default, 1.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 5))]
    pub replicas: Option<i32>,
    /// Replaces the container's requests and limits.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub resources: Option<ResourceRequirements>,
}

/// What evaluates the specification.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Engine {
    #[default]
    Native,
    #[serde(rename = "TLC")]
    Tlc,
}

/// Where the streams are kept.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Nats {
    /// Your own server, or several with commas between. Without it the controller deploys one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub url: Option<String>,
    /// A Secret in the controller's namespace with the logins for your server. Its keys are
    /// `controller`, `runner` and `webhook`, each `user:password` or a .creds file, and optionally
    /// `ca.crt`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub credentials_secret: Option<String>,
    /// The copies of each stream, on a cluster of your own. By default, 1.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 5))]
    pub replicas: Option<i32>,
    /// The size of AUDIT in MiB. When it is full the oldest evidence goes.
    /// By default 1024, or less to fit the claim.
    #[serde(default, rename = "auditMiB", skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub audit_mib: Option<i32>,
    /// The size of TRACE in MiB. When it is full the webhook refuses events.
    /// By default 1024, or less to fit the claim.
    #[serde(default, rename = "traceMiB", skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub trace_mib: Option<i32>,
    /// A volume claim for the deployed server. Without it, the streams last as long as its pod.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub storage: Option<Storage>,
}

/// A volume claim.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Storage {
    /// Such as 5Gi.
    pub size: String,
    /// By default, the cluster's default class.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub storage_class_name: Option<String>,
}
