//! Who the pods are, what they may ask of the API server, and who may reach them.

use k8s_openapi::api::core::v1::ServiceAccount;
use k8s_openapi::api::networking::v1::{
    NetworkPolicy, NetworkPolicyIngressRule, NetworkPolicyPeer, NetworkPolicyPort,
    NetworkPolicySpec,
};
use k8s_openapi::api::rbac::v1::{
    ClusterRole, ClusterRoleBinding, PolicyRule, Role, RoleBinding, RoleRef, Subject,
};
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use tenantwatch_audit::RBAC_GROUP;
use tenantwatch_monitor::DeclaredKind;

use super::blueprint::{Blueprint, cluster_metadata, selector};
use crate::controller::apply::Child;
use crate::names::{
    CONTROLLER, GATE, METRICS_PORT, NATS, NATS_PORT, RUNNER, WEBHOOK, WEBHOOK_PORT,
};

/// Who may reach a component's ports.
enum Clients {
    Anyone,
    Components(&'static [&'static str]),
}

fn rule(group: &str, resource: &str, verbs: &[&str]) -> PolicyRule {
    PolicyRule {
        api_groups: Some(vec![group.into()]),
        resources: Some(vec![resource.into()]),
        verbs: verbs.iter().map(ToString::to_string).collect(),
        ..PolicyRule::default()
    }
}

/// The rules of the runner's ClusterRole. The administrator grants those for `spec.watch`.
fn rules_to_watch() -> Vec<PolicyRule> {
    let verbs = ["list", "watch"];
    let rule_for = |kind: DeclaredKind| Some(rule(&kind.group, &kind.resource?, &verbs));
    DeclaredKind::built_in().filter_map(rule_for).collect()
}

/// The rules of the runner's Role: the constants, its probes and its Lease.
fn rules_at_home() -> Vec<PolicyRule> {
    vec![
        rule("", "configmaps", &["get", "list", "watch"]),
        rule("coordination.k8s.io", "leases", &["create"]),
        PolicyRule {
            resource_names: Some(vec![RUNNER.into()]),
            ..rule("coordination.k8s.io", "leases", &["get", "update"])
        },
    ]
}

impl Blueprint<'_> {
    pub(super) fn access(&self) -> Vec<Child> {
        let mut children = vec![self.account(WEBHOOK), self.account(RUNNER)];
        children.extend(self.runner_rights());
        // The API server is no pod, so its address cannot be named. The token guards this port.
        let webhook_ports = [WEBHOOK_PORT, METRICS_PORT];
        children.push(self.network_policy(WEBHOOK, &webhook_ports, Clients::Anyone));
        children.push(self.network_policy(RUNNER, &[METRICS_PORT], Clients::Anyone));
        if self.deploys_gate() {
            children.push(self.network_policy(GATE, &webhook_ports, Clients::Anyone));
        }
        if self.deploys_nats() {
            let clients = Clients::Components(&[CONTROLLER, RUNNER, WEBHOOK]);
            children.push(self.account(NATS));
            children.push(self.network_policy(NATS, &[NATS_PORT], clients));
        }
        children
    }

    fn account(&self, component: &str) -> Child {
        Child::from(ServiceAccount {
            metadata: self.metadata(component),
            automount_service_account_token: Some(component == RUNNER),
            ..ServiceAccount::default()
        })
    }

    fn runner_rights(&self) -> [Child; 4] {
        let role_ref = |kind: &str| RoleRef {
            api_group: RBAC_GROUP.into(),
            kind: kind.into(),
            name: RUNNER.into(),
        };
        let runner = Subject {
            kind: "ServiceAccount".into(),
            name: RUNNER.into(),
            namespace: Some(self.namespace().into()),
            api_group: None,
        };
        [
            Child::from(ClusterRole {
                metadata: cluster_metadata(RUNNER),
                rules: Some(rules_to_watch()),
                aggregation_rule: None,
            }),
            Child::from(ClusterRoleBinding {
                metadata: cluster_metadata(RUNNER),
                role_ref: role_ref("ClusterRole"),
                subjects: Some(vec![runner.clone()]),
            }),
            Child::from(Role {
                metadata: self.metadata(RUNNER),
                rules: Some(rules_at_home()),
            }),
            Child::from(RoleBinding {
                metadata: self.metadata(RUNNER),
                role_ref: role_ref("Role"),
                subjects: Some(vec![runner]),
            }),
        ]
    }

    fn network_policy(&self, component: &str, ports: &[u16], clients: Clients) -> Child {
        let port = |number: &u16| NetworkPolicyPort {
            port: Some(IntOrString::Int((*number).into())),
            ..NetworkPolicyPort::default()
        };
        let peer = |component: &&str| NetworkPolicyPeer {
            pod_selector: Some(selector(component)),
            ..NetworkPolicyPeer::default()
        };
        let ingress = NetworkPolicyIngressRule {
            ports: Some(ports.iter().map(port).collect()),
            from: match clients {
                Clients::Anyone => None,
                Clients::Components(components) => Some(components.iter().map(peer).collect()),
            },
        };
        Child::from(NetworkPolicy {
            metadata: self.metadata(component),
            spec: Some(NetworkPolicySpec {
                pod_selector: Some(selector(component)),
                policy_types: Some(vec!["Ingress".into()]),
                ingress: Some(vec![ingress]),
                egress: None,
            }),
        })
    }
}
