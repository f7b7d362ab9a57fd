//! One statement for all tenants.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Requirement, Subject};

/// A template for a tenant, which is filled in for each value of a label or of an annotation.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[non_exhaustive]
pub struct TenantsFrom {
    /// The key of the namespace label. Give this or `annotation`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub label: Option<String>,
    /// The key of the namespace annotation.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub annotation: Option<String>,
    /// The values that mark no tenant, such as that of kube-system.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 200))]
    pub ignore: Vec<String>,
    /// Each tenant's members. `{tenant}` stands for the value.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 32))]
    pub members: Vec<Subject>,
    /// The optional rules to which each tenant is held.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub require: Vec<Requirement>,
    /// The same for the custom rules that are marked `required`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 32))]
    pub require_custom: Vec<String>,
}
