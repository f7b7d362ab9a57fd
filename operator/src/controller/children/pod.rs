//! The form of every Deployment. Its pods meet the `restricted` Pod Security level.

use k8s_openapi::api::apps::v1::{Deployment, DeploymentSpec, DeploymentStrategy};
use k8s_openapi::api::core::v1::{
    Capabilities, Container, ContainerPort, EnvVar, EnvVarSource, HTTPGetAction, KeyToPath,
    LocalObjectReference, ObjectFieldSelector, PodSecurityContext, PodSpec, PodTemplateSpec, Probe,
    ResourceRequirements, SeccompProfile, SecretVolumeSource, SecurityContext, ServicePort,
    TopologySpreadConstraint, Volume, VolumeMount,
};
use k8s_openapi::api::policy::v1::{PodDisruptionBudget, PodDisruptionBudgetSpec};
use k8s_openapi::apimachinery::pkg::api::resource::Quantity;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;

use super::blueprint::{Blueprint, labels, selector, short_name};
use crate::controller::apply::Child;

/// Its value changes with a pod's configuration, which restarts the pod.
const CONFIGURATION: &str = "tenantwatch.dev/configuration";
const HEALTH_PATH: &str = "/healthz";

/// What differs between the components.
#[derive(Default)]
pub struct Workload {
    pub name: &'static str,
    pub image: String,
    pub command: Vec<String>,
    /// The last one answers /healthz.
    pub ports: Vec<Port>,
    pub mounts: Vec<Mount>,
    pub resources: ResourceRequirements,
    pub replicas: Option<i32>,
    /// What the pod reads only when it starts.
    pub configuration: String,
    pub calls_api_server: bool,
    /// Another component's ServiceAccount, in place of one of its own.
    pub account: Option<&'static str>,
    /// Answers the readiness probe in place of /healthz.
    pub readiness_path: Option<&'static str>,
    /// For an image that names no user of its own.
    pub user: Option<i64>,
    /// The old pod must be gone before the new one starts.
    pub runs_alone: bool,
}

/// A named port of a container.
#[derive(Clone, Copy)]
pub struct Port {
    pub name: &'static str,
    pub number: u16,
}

impl Port {
    /// The same port of a Service.
    pub fn of_service(self) -> ServicePort {
        ServicePort {
            name: Some(self.name.into()),
            port: self.number.into(),
            target_port: Some(IntOrString::String(self.name.into())),
            ..ServicePort::default()
        }
    }
}

/// A volume, which is named after the last part of its path.
pub struct Mount {
    path: &'static str,
    volume: Volume,
}

impl Mount {
    /// Mounts a volume that has no name yet.
    pub fn new(path: &'static str, mut volume: Volume) -> Self {
        volume.name = path.rsplit('/').next().unwrap_or_default().into();
        Self { path, volume }
    }

    /// Mounts a folder that lasts as long as the pod.
    pub fn empty(path: &'static str) -> Self {
        let volume = Volume {
            empty_dir: Some(Default::default()),
            ..Volume::default()
        };
        Self::new(path, volume)
    }

    /// Mounts a Secret.
    pub fn secret(path: &'static str, source: SecretVolumeSource) -> Self {
        let volume = Volume {
            secret: Some(source),
            ..Volume::default()
        };
        Self::new(path, volume)
    }
}

/// Shows one key of a Secret as a file.
pub fn key_as_file(key: &str, file: &str) -> KeyToPath {
    KeyToPath {
        key: key.into(),
        path: file.into(),
        mode: None,
    }
}

/// What a container asks for unless the monitor says otherwise.
pub struct Appetite {
    pub cpu: &'static str,
    pub memory: &'static str,
    pub memory_limit: &'static str,
}

impl From<Appetite> for ResourceRequirements {
    fn from(appetite: Appetite) -> Self {
        let amount = |name: &str, quantity: &str| (name.into(), Quantity(quantity.into()));
        let requests = [
            amount("cpu", appetite.cpu),
            amount("memory", appetite.memory),
        ];
        Self {
            requests: Some(requests.into()),
            limits: Some([amount("memory", appetite.memory_limit)].into()),
            claims: None,
        }
    }
}

impl Blueprint<'_> {
    /// A component's Deployment, and with several replicas its disruption budget.
    pub(super) fn deploy(&self, workload: Workload) -> Vec<Child> {
        let name = workload.name;
        let replicas = workload.replicas.unwrap_or(1);
        let strategy = if workload.runs_alone {
            "Recreate"
        } else {
            "RollingUpdate"
        };
        let deployment = Deployment {
            metadata: self.metadata(name),
            spec: Some(DeploymentSpec {
                replicas: Some(replicas),
                strategy: Some(DeploymentStrategy {
                    type_: Some(strategy.into()),
                    rolling_update: None,
                }),
                selector: selector(name),
                template: PodTemplateSpec {
                    metadata: Some(self.pod_metadata(&workload)),
                    spec: Some(self.pod_spec(workload, replicas)),
                },
                ..DeploymentSpec::default()
            }),
            status: None,
        };
        let mut children = vec![deployment.into()];
        if replicas > 1 {
            children.push(self.disruption_budget(name).into());
        }
        children
    }

    fn disruption_budget(&self, component: &str) -> PodDisruptionBudget {
        PodDisruptionBudget {
            metadata: self.metadata(component),
            spec: Some(PodDisruptionBudgetSpec {
                selector: Some(selector(component)),
                max_unavailable: Some(IntOrString::Int(1)),
                min_available: None,
                // Or pods that cannot start would hold up the draining of a node.
                unhealthy_pod_eviction_policy: Some("AlwaysAllow".into()),
            }),
            status: None,
        }
    }

    fn pod_metadata(&self, workload: &Workload) -> ObjectMeta {
        let mut pods = self.spec.pods.clone().unwrap_or_default();
        let mut configuration = self.credentials.derive(&workload.configuration);
        configuration.truncate(16);
        pods.labels.extend(labels(workload.name));
        pods.annotations.insert(CONFIGURATION.into(), configuration);
        ObjectMeta {
            labels: Some(pods.labels),
            annotations: Some(pods.annotations),
            ..ObjectMeta::default()
        }
    }

    fn pod_spec(&self, workload: Workload, replicas: i32) -> PodSpec {
        let pods = self.spec.pods.clone().unwrap_or_default();
        let pull_secret = |name: &String| LocalObjectReference { name: name.clone() };
        let pull_secrets = self.args.image_pull_secret.iter().map(pull_secret);
        let security = PodSecurityContext {
            run_as_non_root: Some(true),
            run_as_user: workload.user,
            fs_group: workload.user,
            seccomp_profile: Some(SeccompProfile {
                type_: "RuntimeDefault".into(),
                localhost_profile: None,
            }),
            ..PodSecurityContext::default()
        };
        let volumes = workload.mounts.iter().map(|mount| mount.volume.clone());
        PodSpec {
            service_account_name: Some(workload.account.unwrap_or(workload.name).into()),
            automount_service_account_token: Some(workload.calls_api_server),
            enable_service_links: Some(false),
            image_pull_secrets: Some(pull_secrets.collect()),
            security_context: Some(security),
            volumes: Some(volumes.collect()),
            node_selector: Some(pods.node_selector).filter(|labels| !labels.is_empty()),
            tolerations: Some(pods.tolerations).filter(|listed| !listed.is_empty()),
            affinity: pods.affinity,
            priority_class_name: pods.priority_class_name,
            topology_spread_constraints: (replicas > 1).then(|| spreading(workload.name)),
            containers: vec![container(workload)],
            ..PodSpec::default()
        }
    }
}

/// Prefers different nodes, but runs all replicas on one if it must.
///
/// Zones are left out: where nodes have no zone label, the scheduler would then spread nothing.
fn spreading(component: &str) -> Vec<TopologySpreadConstraint> {
    vec![TopologySpreadConstraint {
        topology_key: "kubernetes.io/hostname".into(),
        max_skew: 1,
        when_unsatisfiable: "ScheduleAnyway".into(),
        label_selector: Some(selector(component)),
        ..TopologySpreadConstraint::default()
    }]
}

fn container(workload: Workload) -> Container {
    let port = |port: &Port| ContainerPort {
        name: Some(port.name.into()),
        container_port: port.number.into(),
        ..ContainerPort::default()
    };
    let mount = |mount: &Mount| VolumeMount {
        name: mount.volume.name.clone(),
        mount_path: mount.path.into(),
        ..VolumeMount::default()
    };
    let health_port = workload.ports.last().map_or("", |port| port.name);
    let probe = |path: &str| Probe {
        http_get: Some(HTTPGetAction {
            path: Some(path.into()),
            port: IntOrString::String(health_port.into()),
            ..HTTPGetAction::default()
        }),
        timeout_seconds: Some(3),
        ..Probe::default()
    };
    Container {
        name: short_name(workload.name).into(),
        image: Some(workload.image),
        command: Some(workload.command),
        env: Some(vec![
            from_pod("POD_NAME", "metadata.name"),
            from_pod("POD_NAMESPACE", "metadata.namespace"),
            from_pod("POD_IP", "status.podIP"),
        ]),
        ports: Some(workload.ports.iter().map(port).collect()),
        volume_mounts: Some(workload.mounts.iter().map(mount).collect()),
        resources: Some(workload.resources),
        readiness_probe: Some(Probe {
            period_seconds: Some(2),
            failure_threshold: Some(3),
            ..probe(workload.readiness_path.unwrap_or(HEALTH_PATH))
        }),
        liveness_probe: Some(Probe {
            period_seconds: Some(10),
            failure_threshold: Some(12),
            ..probe(HEALTH_PATH)
        }),
        security_context: Some(SecurityContext {
            allow_privilege_escalation: Some(false),
            read_only_root_filesystem: Some(true),
            capabilities: Some(Capabilities {
                drop: Some(vec!["ALL".into()]),
                add: None,
            }),
            ..SecurityContext::default()
        }),
        ..Container::default()
    }
}

fn from_pod(variable: &str, field: &str) -> EnvVar {
    let field = ObjectFieldSelector {
        api_version: Some("v1".into()),
        field_path: field.into(),
    };
    EnvVar {
        name: variable.into(),
        value: None,
        value_from: Some(EnvVarSource {
            field_ref: Some(field),
            ..EnvVarSource::default()
        }),
    }
}
