//! What the children are built from, and the names and labels that they all have.

use std::collections::BTreeMap;

use k8s_openapi::api::apps::v1::Deployment;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{LabelSelector, ObjectMeta};
use tenantwatch_crds::{Enforcement, TenancyMonitorSpec};

use crate::controller::args::Args;
use crate::names;
use crate::pki::Credentials;

/// All that the children depend on.
pub struct Blueprint<'a> {
    pub args: &'a Args,
    pub spec: &'a TenancyMonitorSpec,
    pub credentials: &'a Credentials,
    /// Changes when a NATS login does, which restarts the pods.
    pub logins_digest: &'a str,
    /// The cluster gives each pod its user, and refuses one that names its own.
    pub users_are_assigned: bool,
    /// The deployed NATS server as it is now.
    pub running_nats: Option<Deployment>,
}

/// The deployed NATS server, through its Service.
pub fn nats_url(namespace: &str) -> String {
    let host = format!("{}.{namespace}.svc", names::NATS);
    format!("nats://{host}:{}", names::NATS_PORT)
}

/// `webhook` for `tenantwatch-webhook`.
pub(super) fn short_name(component: &str) -> &str {
    component.trim_start_matches("tenantwatch-")
}

/// The labels of one component's objects.
pub(super) fn labels(component: &str) -> BTreeMap<String, String> {
    BTreeMap::from([
        (names::NAME_LABEL.into(), "tenantwatch".into()),
        (names::COMPONENT_LABEL.into(), short_name(component).into()),
    ])
}

/// Selects one component's pods.
pub(super) fn selector(component: &str) -> LabelSelector {
    LabelSelector {
        match_labels: Some(labels(component)),
        match_expressions: None,
    }
}

/// For a cluster-scoped object that bears a component's name.
pub(super) fn cluster_metadata(component: &str) -> ObjectMeta {
    ObjectMeta {
        name: Some(component.into()),
        labels: Some(labels(component)),
        ..ObjectMeta::default()
    }
}

impl Blueprint<'_> {
    pub(super) fn namespace(&self) -> &str {
        &self.args.pod.namespace
    }

    /// For a namespaced object that bears a component's name.
    pub(super) fn metadata(&self, component: &str) -> ObjectMeta {
        ObjectMeta {
            namespace: Some(self.namespace().into()),
            ..cluster_metadata(component)
        }
    }

    pub fn deploys_gate(&self) -> bool {
        self.spec.enforcement > Some(Enforcement::Audit)
    }

    pub(super) fn deploys_nats(&self) -> bool {
        let nats = self.spec.nats.as_ref();
        nats.is_none_or(|nats| nats.url.is_none())
    }
}
