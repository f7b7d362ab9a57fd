//! The TenantPolicy.

use std::collections::BTreeMap;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Enforcement, Exception, Subject, TenantPolicyStatus};

/// A tenant's namespaces, members and exceptions.
#[derive(CustomResource, Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "tenantwatch.dev",
    version = "v1alpha1",
    kind = "TenantPolicy",
    plural = "tenantpolicies",
    shortname = "tp",
    category = "tenantwatch",
    status = "TenantPolicyStatus",
    derive = "PartialEq",
    doc = "Declares one tenant, whose name it bears, and shows its violations.",
    printcolumn(
        name = "Namespaces",
        type_ = "integer",
        json_path = ".status.namespaceCount"
    ),
    printcolumn(
        name = "Ready",
        type_ = "string",
        json_path = r#".status.conditions[?(@.type=="Ready")].status"#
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
pub struct TenantPolicySpec {
    /// The tenant's namespaces.
    pub namespaces: Namespaces,
    /// Who belongs to the tenant, besides the ServiceAccounts of its namespaces.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 2000))]
    pub members: Vec<Subject>,
    /// What this tenant permits in its own namespaces.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 200))]
    pub exceptions: Vec<Exception>,
    /// The optional rules to which this tenant is held.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub require: Vec<Requirement>,
    /// The same for the monitor's custom rules that are marked `required`.
    #[serde(
        default,
        rename = "requireCustom",
        skip_serializing_if = "Vec::is_empty"
    )]
    #[schemars(length(max = 32))]
    pub require_custom: Vec<String>,
    /// Raises the monitor's mode for violations that concern this tenant, once the gate runs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub enforcement: Option<Enforcement>,
}

/// A namespace that matches any field is the tenant's.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Namespaces {
    /// Namespaces by name. `*` is a wildcard.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(
        length(max = 2000),
        inner(regex(pattern = r"^[a-z0-9*]([-a-z0-9*]{0,61}[a-z0-9*])?$"))
    )]
    pub names: Vec<String>,
    /// Namespaces by label.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub selector: Option<LabelSelector>,
    /// The namespaces that have all of these annotations.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub annotations: BTreeMap<String, String>,
}

macro_rules! requirements {
    ($($rule:ident),*) => {
        /// A rule that holds only the tenants that ask for it.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
        pub enum Requirement {
            $($rule),*
        }

        impl Requirement {
            /// Every rule that a policy may require.
            pub const ALL: [Self; [$(Self::$rule),*].len()] = [$(Self::$rule),*];

            /// The name of the rule.
            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$rule => stringify!($rule)),*
                }
            }
        }
    };
}

tenantwatch_specs::with_required_rules!(requirements);
