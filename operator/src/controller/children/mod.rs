//! Builds the objects that a TenancyMonitor needs. It calls no server.
//!
//! A [`Blueprint`] holds all that they depend on. `access` builds accounts, roles and network
//! policies from it, `secrets` the Secrets, and `workloads`, `gate` and `nats` the components,
//! whose Deployments all have the form in `pod`. `admission` builds the webhook configuration.

mod access;
mod admission;
mod blueprint;
mod gate;
mod nats;
mod pod;
mod secrets;
mod workloads;

use std::collections::BTreeMap;

use k8s_openapi::api::apps::v1::Deployment;
use k8s_openapi::api::core::v1::{
    ConfigMap, PersistentVolumeClaim, Secret, Service, ServiceAccount,
};
use k8s_openapi::api::networking::v1::NetworkPolicy;
use k8s_openapi::api::policy::v1::PodDisruptionBudget;
use k8s_openapi::api::rbac::v1::{ClusterRole, ClusterRoleBinding, Role, RoleBinding};
use kube::api::{ApiResource, ObjectMeta};
use tenantwatch_crds::TenancyMonitorSpec;
use tenantwatch_monitor::{Constants, Policy};

use super::apply::{Child, ChildKind};
use crate::names;
pub use admission::WebhookConfiguration;
pub use blueprint::{Blueprint, nats_url};
pub use nats::assigns_users;
pub use secrets::login;

/// In the monitor's ConfigMap: its last valid spec.
pub const SPEC_KEY: &str = "spec.v1alpha1.json";

/// Every kind of child.
pub fn kinds(namespace: &str) -> Vec<ChildKind> {
    let namespaced = [
        ApiResource::erase::<ConfigMap>(&()),
        ApiResource::erase::<Deployment>(&()),
        ApiResource::erase::<NetworkPolicy>(&()),
        ApiResource::erase::<PersistentVolumeClaim>(&()),
        ApiResource::erase::<PodDisruptionBudget>(&()),
        ApiResource::erase::<Role>(&()),
        ApiResource::erase::<RoleBinding>(&()),
        ApiResource::erase::<Secret>(&()),
        ApiResource::erase::<Service>(&()),
        ApiResource::erase::<ServiceAccount>(&()),
    ];
    let cluster_scoped = [
        ApiResource::erase::<ClusterRole>(&()),
        ApiResource::erase::<ClusterRoleBinding>(&()),
    ];
    let kind = |resource, namespace: Option<&str>| ChildKind {
        resource,
        namespace: namespace.map(String::from),
    };
    let mut kinds = Vec::from(namespaced.map(|resource| kind(resource, Some(namespace))));
    kinds.extend(cluster_scoped.map(|resource| kind(resource, None)));
    kinds
}

/// The ConfigMap of one module of the constants.
pub fn constants(
    namespace: &str,
    module: &str,
    constants: &Constants,
    spec: &TenancyMonitorSpec,
) -> ConfigMap {
    let mut data = BTreeMap::from([(format!("{module}.tla"), constants.to_module(module))]);
    if module == Policy::MONITOR_MODULE {
        let last_valid = serde_json::to_string(spec).unwrap_or_default();
        data.insert(SPEC_KEY.into(), last_valid);
    }
    let labels = [
        (names::NAME_LABEL.into(), "tenantwatch".into()),
        (names::CONSTANTS_LABEL.into(), "true".into()),
    ];
    ConfigMap {
        metadata: ObjectMeta {
            name: Some(names::constants(module)),
            namespace: Some(namespace.into()),
            labels: Some(labels.into()),
            ..ObjectMeta::default()
        },
        data: Some(data),
        ..ConfigMap::default()
    }
}

impl Blueprint<'_> {
    /// All but the webhook's Service and Secret, each after what it needs.
    pub fn others(&self) -> Vec<Child> {
        let mut children = self.access();
        if self.deploys_nats() {
            children.push(self.nats_secret().into());
            children.extend(self.nats());
        }
        children.extend(self.webhook());
        children.extend(self.runner());
        children
    }
}
