//! The gate's pods, Service and certificate.

use k8s_openapi::api::core::v1::{Secret, SecretVolumeSource, Service, ServiceSpec};
use tenantwatch_audit::Time;

use super::blueprint::{Blueprint, labels};
use super::pod::{Mount, Port, Workload};
use super::workloads::{METRICS, RUNNER_APPETITE, TLS_FOLDER};
use crate::controller::apply::Child;
use crate::controller::plan::Owner;
use crate::names::{GATE, RUNNER, WEBHOOK_PORT};

const REPLICAS: i32 = 2;
const ADMISSION: Port = Port {
    name: "admission",
    number: WEBHOOK_PORT,
};

impl Blueprint<'_> {
    /// The path on which the gate takes reviews.
    pub(super) fn gate_token(&self) -> String {
        self.credentials.derive("path of the gate")
    }

    /// None under Audit. `certificate` is the gate's Secret as it is now.
    pub fn gate(&self, owner: &Owner, certificate: Option<&Secret>) -> anyhow::Result<Vec<Child>> {
        if !self.deploys_gate() {
            return Ok(Vec::new());
        }
        let mut hosts = vec![format!("{GATE}.{}.svc", self.namespace())];
        let url = self.args.gate_url.as_ref();
        hosts.extend(url.and_then(|url| url.host()).map(String::from));
        let token = self.gate_token();
        let secret = self.serving_secret(GATE, &hosts, token, certificate, Time::now())?;
        let mut children = vec![secret.into(), self.gate_service().into()];
        children.extend(self.deploy(self.gate_workload(owner)));
        Ok(children)
    }

    fn gate_workload(&self, owner: &Owner) -> Workload {
        let gate = self.spec.gate.clone().unwrap_or_default();
        let mut command = vec![
            "tenantwatch".into(),
            "gate".into(),
            "--all-addresses".into(),
            format!("--tls={TLS_FOLDER}"),
            format!("--monitor={}", owner.name),
            format!("--monitor-uid={}", owner.uid),
        ];
        if let Some(selector) = &self.spec.policy_selector {
            let json = serde_json::to_string(selector).unwrap_or_default();
            command.push(format!("--policy-selector={json}"));
        }
        let certificate = SecretVolumeSource {
            secret_name: Some(GATE.into()),
            ..SecretVolumeSource::default()
        };
        Workload {
            name: GATE,
            image: self.args.image.clone(),
            command,
            ports: vec![ADMISSION, METRICS],
            mounts: vec![Mount::secret(TLS_FOLDER, certificate)],
            resources: gate.resources.unwrap_or(RUNNER_APPETITE.into()),
            replicas: gate.replicas.or(Some(REPLICAS)),
            calls_api_server: true,
            // It reads what the runner reads, so a grant for spec.watch serves both.
            account: Some(RUNNER),
            readiness_path: Some("/readyz"),
            ..Workload::default()
        }
    }

    fn gate_service(&self) -> Service {
        Service {
            metadata: self.metadata(GATE),
            spec: Some(ServiceSpec {
                selector: Some(labels(GATE)),
                ports: Some(vec![ADMISSION.of_service()]),
                ..ServiceSpec::default()
            }),
            status: None,
        }
    }
}
