//! What the API server sends to the gate, and what it does when no answer comes.
//!
//! The API server itself evaluates these conditions, so they hold while all our pods are down.
//! The control plane and our own pods are never asked about. Under `failurePolicy: Fail` a second
//! webhook, which fails open, takes the changes that a recovery may need.

use k8s_openapi::ByteString;
use k8s_openapi::api::admissionregistration::v1::{
    MatchCondition, RuleWithOperations, ServiceReference, ValidatingWebhook,
    ValidatingWebhookConfiguration, WebhookClientConfig,
};
use kube::api::ApiResource;
use tenantwatch_crds::{FailurePolicy, GROUP, TenantPolicy};

use super::blueprint::{Blueprint, cluster_metadata};
use crate::names::{GATE, WEBHOOK_PORT};

pub type WebhookConfiguration = ValidatingWebhookConfiguration;

const TIMEOUT_SECONDS: i32 = 3;

fn rule(kind: &ApiResource) -> RuleWithOperations {
    let mut resources = vec![kind.plural.clone()];
    let mut operations = vec!["CREATE".into(), "UPDATE".into()];
    if kind.group.is_empty() && kind.kind == "Namespace" {
        // Labels can be changed through these too. A namespace's deletion is never asked about.
        resources.extend(["namespaces/status".into(), "namespaces/finalize".into()]);
    } else {
        operations.push("DELETE".into());
    }
    RuleWithOperations {
        api_groups: Some(vec![kind.group.clone()]),
        api_versions: Some(vec![kind.version.clone()]),
        resources: Some(resources),
        operations: Some(operations),
        scope: Some("*".into()),
    }
}

fn condition(name: &str, expression: String) -> MatchCondition {
    MatchCondition {
        name: name.into(),
        expression,
    }
}

impl Blueprint<'_> {
    /// The controllers in kube-system collect garbage and empty a deleted namespace.
    fn is_from_outside(&self) -> MatchCondition {
        let ours = format!("system:serviceaccount:{}:tenantwatch-", self.namespace());
        let prefixes = ["system:node:", "system:serviceaccount:kube-system:", &ours];
        let users = [
            "system:apiserver",
            "system:kube-controller-manager",
            "system:kube-scheduler",
        ];
        let user = "request.userInfo.username";
        let expression =
            format!("!({user} in {users:?} || {prefixes:?}.exists(p, {user}.startsWith(p)))");
        condition("not-the-control-plane", expression)
    }

    fn may_be_recovery(&self) -> String {
        let homes = [self.namespace(), "kube-system"];
        let namespace = "(has(request.namespace) ? request.namespace : '')";
        [
            "request.operation == 'DELETE'".into(),
            "oldObject != null && has(oldObject.metadata.deletionTimestamp)".into(),
            format!("request.resource.group == {GROUP:?}"),
            format!("{namespace} in {homes:?}"),
            format!(
                "{namespace} in ['', 'default'] && has(request.name) \
                 && request.name.startsWith('tenantwatch-')"
            ),
        ]
        .map(|case: String| format!("({case})"))
        .join(" || ")
    }

    fn client_config(&self) -> WebhookClientConfig {
        let path = format!("/{}", self.gate_token());
        let url = self.args.gate_url.as_ref();
        let url = url.map(|url| url.to_string().trim_end_matches('/').to_owned() + &path);
        WebhookClientConfig {
            ca_bundle: Some(ByteString(self.credentials.ca_certificate.clone().into())),
            service: url.is_none().then(|| ServiceReference {
                namespace: self.namespace().into(),
                name: GATE.into(),
                port: Some(WEBHOOK_PORT.into()),
                path: Some(path),
            }),
            url,
        }
    }

    /// For the kinds that the rules read.
    pub fn webhook_configuration(&self, kinds: &[ApiResource]) -> WebhookConfiguration {
        let policies = ApiResource::erase::<TenantPolicy>(&());
        let rules: Vec<_> = kinds.iter().chain([&policies]).map(rule).collect();
        let webhook = |name: &str, on_failure: &str, only: Option<MatchCondition>| {
            let conditions = [self.is_from_outside()].into_iter().chain(only);
            ValidatingWebhook {
                name: format!("{name}.{GROUP}"),
                admission_review_versions: vec!["v1".into()],
                client_config: self.client_config(),
                failure_policy: Some(on_failure.into()),
                match_conditions: Some(conditions.collect()),
                rules: Some(rules.clone()),
                side_effects: "NoneOnDryRun".into(),
                timeout_seconds: Some(TIMEOUT_SECONDS),
                ..ValidatingWebhook::default()
            }
        };
        let mut webhooks = vec![webhook("gate", "Ignore", None)];
        if self.fails_closed() {
            let recovery = self.may_be_recovery();
            let other = condition("not-a-recovery", format!("!({recovery})"));
            webhooks = vec![
                webhook("gate", "Fail", Some(other)),
                webhook("recovery", "Ignore", Some(condition("recovery", recovery))),
            ];
        }
        WebhookConfiguration {
            metadata: cluster_metadata(GATE),
            webhooks: Some(webhooks),
        }
    }

    pub fn fails_closed(&self) -> bool {
        let gate = self.spec.gate.as_ref();
        gate.and_then(|gate| gate.failure_policy) == Some(FailurePolicy::Fail)
    }
}
