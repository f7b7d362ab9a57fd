//! The webhook and the runner.

use k8s_openapi::api::core::v1::{SecretVolumeSource, Service, ServicePort, ServiceSpec};
use tenantwatch_crds::{Engine, ServiceType, Watch};

use super::blueprint::{Blueprint, labels, nats_url};
use super::pod::{Appetite, Mount, Port, Workload, key_as_file};
use crate::bus::Role;
use crate::controller::apply::Child;
use crate::names::{METRICS_PORT, NATS, RUNNER, WEBHOOK, WEBHOOK_PORT};

const LOGIN_FOLDER: &str = "/etc/tenantwatch/nats";
pub(super) const TLS_FOLDER: &str = "/etc/tenantwatch/tls";

const AUDIT: Port = Port {
    name: "audit",
    number: WEBHOOK_PORT,
};
pub(super) const METRICS: Port = Port {
    name: "metrics",
    number: METRICS_PORT,
};

const WEBHOOK_APPETITE: Appetite = Appetite {
    cpu: "50m",
    memory: "64Mi",
    memory_limit: "768Mi",
};
pub(super) const RUNNER_APPETITE: Appetite = Appetite {
    cpu: "100m",
    memory: "128Mi",
    memory_limit: "1Gi",
};

fn watch_flag(watch: &Watch) -> String {
    let (group, _) = watch.group_version();
    let mut flag = format!("--watch={}", watch.kind);
    if !group.is_empty() {
        flag += &format!(".{group}");
    }
    if let Some(resource) = &watch.resource {
        flag += &format!("/{resource}");
    }
    flag
}

impl Blueprint<'_> {
    /// A pod of ours, which can reach NATS and sees no login but its own.
    fn nats_client(&self, name: &'static str, role: Role) -> Workload {
        let nats = self.spec.nats.clone().unwrap_or_default();
        let url = nats.url.unwrap_or_else(|| nats_url(self.namespace()));
        let mut workload = Workload {
            name,
            image: self.args.image.clone(),
            command: vec![
                "tenantwatch".into(),
                role.name().into(),
                "--all-addresses".into(),
                format!("--nats-url={url}"),
            ],
            ports: vec![METRICS],
            configuration: self.logins_digest.into(),
            ..Workload::default()
        };
        let secret_name = if self.deploys_nats() {
            Some(NATS.into())
        } else {
            nats.credentials_secret
        };
        if secret_name.is_some() {
            let login = SecretVolumeSource {
                secret_name,
                items: Some(vec![
                    key_as_file(role.name(), "login"),
                    key_as_file("ca.crt", "ca.crt"),
                ]),
                optional: Some(true),
                default_mode: None,
            };
            let flag = format!("--nats-credentials={LOGIN_FOLDER}");
            workload.command.push(flag);
            workload.mounts.push(Mount::secret(LOGIN_FOLDER, login));
        }
        workload
    }

    pub(super) fn webhook(&self) -> Vec<Child> {
        let webhook = self.spec.webhook.clone().unwrap_or_default();
        let certificate = SecretVolumeSource {
            secret_name: Some(WEBHOOK.into()),
            ..SecretVolumeSource::default()
        };
        let mut workload = self.nats_client(WEBHOOK, Role::Webhook);
        workload.command.push(format!("--tls={TLS_FOLDER}"));
        workload
            .command
            .extend(self.spec.watch.iter().map(watch_flag));
        workload.mounts.push(Mount::secret(TLS_FOLDER, certificate));
        workload.ports.insert(0, AUDIT);
        workload.replicas = webhook.replicas;
        workload.resources = webhook.resources.unwrap_or(WEBHOOK_APPETITE.into());
        self.deploy(workload)
    }

    pub(super) fn runner(&self) -> Vec<Child> {
        let runner = self.spec.runner.clone().unwrap_or_default();
        let webhook = self.spec.webhook.clone().unwrap_or_default();
        let mut workload = self.nats_client(RUNNER, Role::Runner);
        let flags = &mut workload.command;
        flags.extend(
            webhook
                .max_delay
                .map(|delay| format!("--max-delay={delay}")),
        );
        if runner.engine == Some(Engine::Tlc) {
            flags.push("--engine=tlc".into());
            flags.extend(runner.batch_size.map(|size| format!("--batch-size={size}")));
            flags.extend(runner.batch_wait.map(|wait| format!("--batch-wait={wait}")));
            let given = self.args.tlc_image.clone();
            workload.image = given.unwrap_or_else(|| format!("{}-tlc", self.args.image));
            workload.mounts.push(Mount::empty("/tmp"));
        }
        workload.calls_api_server = true;
        workload.replicas = runner.replicas;
        workload.resources = runner.resources.unwrap_or(RUNNER_APPETITE.into());
        self.deploy(workload)
    }

    /// It is applied before the rest, since its address goes into the certificate.
    pub fn webhook_service(&self) -> Service {
        let webhook = self.spec.webhook.clone().unwrap_or_default();
        let kind = match webhook.service_type {
            Some(ServiceType::LoadBalancer) => "LoadBalancer",
            Some(ServiceType::NodePort) => "NodePort",
            None if webhook.node_port.is_some() => "NodePort",
            Some(ServiceType::ClusterIP) | None => "ClusterIP",
        };
        let port = ServicePort {
            node_port: webhook.node_port,
            ..AUDIT.of_service()
        };
        Service {
            metadata: self.metadata(WEBHOOK),
            spec: Some(ServiceSpec {
                type_: Some(kind.into()),
                cluster_ip: webhook.cluster_ip,
                selector: Some(labels(WEBHOOK)),
                ports: Some(vec![port]),
                ..ServiceSpec::default()
            }),
            status: None,
        }
    }
}
