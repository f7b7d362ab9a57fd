//! Keeps the gate's webhook configuration, and says whether the gate enforces.
//!
//! It is not among the watched children, since under Audit the controller has no right to it. It
//! is made once a replica is ready, left alone while it is switched off, and removed before the
//! pods are. Its owner is the runner's ClusterRoleBinding, which the monitor owns in turn. So if
//! the right goes before the configuration does, deleting that binding still removes it.

use std::collections::BTreeSet;

use k8s_openapi::api::apps::v1::Deployment;
use k8s_openapi::api::core::v1::{Secret, Service};
use k8s_openapi::api::rbac::v1::ClusterRoleBinding;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;
use kube::ResourceExt;
use kube::api::{Api, ApiResource, DeleteParams, Patch, PatchParams};
use tenantwatch_crds::TenancyMonitorSpec;
use tenantwatch_monitor::Reading;

use crate::controller::apply::Applier;
use crate::controller::children::{Blueprint, WebhookConfiguration};
use crate::controller::plan::Problem;
use crate::discovery::resource_of;
use crate::names::{self, GATE, RUNNER};
use crate::service::{describe, has_code};

/// On the configuration, with the value `off`.
const SWITCH: &str = "tenantwatch.dev/gate";

/// The configuration may be left, so the gate's pods must stay.
#[derive(Debug, thiserror::Error)]
#[error("cannot remove the ValidatingWebhookConfiguration {GATE}: {}", describe(.0))]
pub struct NotRemoved(#[from] kube::Error);

/// What the step reads.
pub struct Inputs<'a> {
    pub blueprint: &'a Blueprint<'a>,
    pub applier: &'a Applier,
    /// The rules that some tenant requires.
    pub required: &'a BTreeSet<String>,
    /// That of the runner's ClusterRoleBinding.
    pub owner_uid: Option<String>,
}

/// What is kept from one pass to the next.
pub struct Admission {
    client: kube::Client,
    namespace: String,
    /// The rules, compiled, with the spec that they are of.
    reading: Option<(TenancyMonitorSpec, Reading)>,
    /// What was applied last, with the resourceVersion that it gave.
    applied: Option<(WebhookConfiguration, Option<String>)>,
}

fn refused(error: &kube::Error) -> Problem {
    if has_code(error, 403) {
        let message = "the controller may not keep a webhook configuration, so nothing is judged \
                       at admission; set the chart's value gate.allowed to true";
        return Problem::stall("RightNotGranted", message);
    }
    let message = format!(
        "cannot apply the webhook configuration: {}",
        describe(error)
    );
    Problem::wait("ApplyFailed", message)
}

impl Admission {
    pub fn new(client: kube::Client, namespace: &str) -> Self {
        Self {
            client,
            namespace: namespace.into(),
            reading: None,
            applied: None,
        }
    }

    fn api(&self) -> Api<WebhookConfiguration> {
        Api::all(self.client.clone())
    }

    /// Fails with why changes are not being judged.
    pub async fn keep(&mut self, inputs: Inputs<'_>) -> Result<(), Problem> {
        let current = self.api().get_opt(GATE).await;
        let current = current.map_err(|error| refused(&error))?;
        let switch = current.as_ref().and_then(|it| it.annotations().get(SWITCH));
        if switch.is_some_and(|value| value == "off") {
            let message = format!(
                "the gate is switched off by hand; to switch it on, run: kubectl delete \
                 validatingwebhookconfiguration {GATE}"
            );
            return Err(Problem::stall("SwitchedOff", message));
        }
        let pods: Option<Deployment> = inputs.applier.find(&self.namespace, GATE);
        let is_ready = pods.and_then(|pods| pods.status?.ready_replicas) > Some(0);
        let fails_closed = inputs.blueprint.fails_closed() && current.is_some();
        if is_ready || current.is_some() {
            self.apply(&inputs, current).await?;
        }
        if is_ready {
            return Ok(());
        }
        let fate = if fails_closed {
            "refused, but for those that a recovery may need"
        } else {
            "admitted without being judged"
        };
        let message = format!("no pod of the Deployment {GATE} is ready, so changes are {fate}");
        Err(Problem::wait("GateUnavailable", message))
    }

    async fn kinds(&mut self, inputs: &Inputs<'_>) -> Result<Vec<ApiResource>, Problem> {
        let spec = inputs.blueprint.spec;
        let reading = match self.reading.take().filter(|(known, _)| known == spec) {
            Some((_, reading)) => reading,
            None => Reading::of_spec(spec)
                .map_err(|error| Problem::wait("ApplyFailed", error.to_string()))?,
        };
        let kinds = reading.kinds(|rule| inputs.required.contains(rule));
        self.reading = Some((spec.clone(), reading));
        let mut resources = Vec::new();
        for kind in kinds {
            // While the cluster does not serve one, no replica is ready, and that is reported.
            resources.extend(resource_of(&self.client, &kind).await);
        }
        Ok(resources)
    }

    async fn apply(
        &mut self,
        inputs: &Inputs<'_>,
        current: Option<WebhookConfiguration>,
    ) -> Result<(), Problem> {
        let unowned = || Problem::wait("ApplyFailed", "see the Ready condition");
        let owner = OwnerReference {
            api_version: "rbac.authorization.k8s.io/v1".into(),
            kind: "ClusterRoleBinding".into(),
            name: RUNNER.into(),
            uid: inputs.owner_uid.clone().ok_or_else(unowned)?,
            ..OwnerReference::default()
        };
        let kinds = self.kinds(inputs).await?;
        let mut wanted = inputs.blueprint.webhook_configuration(&kinds);
        wanted.metadata.owner_references = Some(vec![owner]);
        let version = current.and_then(|current| current.resource_version());
        let is_applied = |(last, gave): &(_, _)| *last == wanted && *gave == version;
        if self.applied.as_ref().is_some_and(is_applied) {
            return Ok(());
        }
        // With the version, this cannot undo a switch that was thrown a moment ago.
        let mut versioned = wanted.clone();
        versioned.metadata.resource_version = version;
        let params = PatchParams::apply(names::FIELD_MANAGER).force();
        let result = self
            .api()
            .patch(GATE, &params, &Patch::Apply(versioned))
            .await;
        let result = result.map_err(|error| refused(&error))?;
        tracing::info!(kinds = kinds.len(), "applied the webhook configuration");
        self.applied = Some((wanted, result.resource_version()));
        Ok(())
    }

    /// Asks nothing of the API server unless some of the gate's objects are there.
    pub async fn remove(&mut self, applier: &Applier) -> Result<(), NotRemoved> {
        let namespace = &self.namespace;
        let has_run = self.applied.is_some()
            || applier.has::<Deployment>(namespace, GATE)
            || applier.has::<Secret>(namespace, GATE)
            || applier.has::<Service>(namespace, GATE);
        if !has_run {
            return Ok(());
        }
        let params = DeleteParams::background();
        match self.api().delete_opt(GATE, &params).await {
            Err(error) if has_code(&error, 403) => {
                let bindings: Api<ClusterRoleBinding> = Api::all(self.client.clone());
                bindings.delete_opt(RUNNER, &params).await?;
            }
            other => drop(other?),
        }
        tracing::info!("removed the webhook configuration");
        self.applied = None;
        Ok(())
    }
}
