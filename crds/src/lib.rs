//! API types of `tenantwatch.dev/v1alpha1`. The YAML beside this crate is generated from them.

#![allow(
    clippy::duplicated_attributes,
    reason = "two columns may have one type"
)]

mod common;
mod gate;
mod monitor;
mod pods;
mod policy;
mod status;
mod tenants_from;

use k8s_openapi::apiextensions_apiserver::pkg::apis::apiextensions::v1::{
    CustomResourceDefinition, JSON,
};
use kube::CustomResourceExt;

pub use common::*;
pub use gate::*;
pub use monitor::*;
pub use pods::*;
pub use policy::*;
pub use status::*;
pub use tenants_from::*;

pub const GROUP: &str = "tenantwatch.dev";
pub const API_VERSION: &str = "tenantwatch.dev/v1alpha1";

/// The CustomResourceDefinitions of TenancyMonitor and TenantPolicy, in that order.
pub fn definitions() -> [CustomResourceDefinition; 2] {
    [TenancyMonitor::crd(), TenantPolicy::crd()].map(|mut definition| {
        let schemas = definition
            .spec
            .versions
            .iter_mut()
            .filter_map(|version| version.schema.as_mut());
        for schema in schemas.filter_map(|schema| schema.open_api_v3_schema.as_mut()) {
            let is_monitor = definition.spec.names.kind == "TenancyMonitor";
            if is_monitor {
                schema.required = None;
            }
            for (name, property) in schema.properties.iter_mut().flatten() {
                // kstatus takes an empty status for a current one.
                if name == "status" {
                    property.default = Some(JSON(serde_json::json!({"observedGeneration": -1})));
                } else if name == "spec" && is_monitor {
                    property.default = Some(JSON(serde_json::json!({})));
                }
            }
        }
        definition
    })
}
