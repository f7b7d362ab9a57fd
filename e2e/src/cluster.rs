//! A cluster as an administrator meets it: through kubectl, Helm and the tenantwatch command.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;

use anyhow::{Context, ensure};
use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::Secret;
use serde_json::{Value, json};
use tenantwatch::bus::{Address, Bus, Role};
use tenantwatch::names;
use tenantwatch_monitor::Alert;
use tokio::task::JoinSet;

use crate::control_plane::{ADMIN, ControlPlane, Endpoint, Subnet};
use crate::node::{Node, webhook_address};
use crate::process::{installed_file, program, run};
use crate::{checkout, eventually};

/// The operator's namespace, which enforces `restricted`.
pub const NAMESPACE: &str = names::DEFAULT_NAMESPACE;

/// Where the API server sends its audit events.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Audit {
    /// As `tenantwatch apiserver-config` sets it up, and also to a file.
    Webhook,
    /// As on a managed cluster.
    None,
}

/// A control plane and a node, which end when this is dropped.
pub struct Cluster {
    _tasks: JoinSet<()>,
    /// Runs the operator's pods.
    pub node: Arc<Node>,
    /// etcd, the API server and the controller manager.
    pub control_plane: ControlPlane,
    /// The API server's flags for audit, to start it again with.
    pub audit_flags: Vec<String>,
    folder: tempfile::TempDir,
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.node.stop();
    }
}

/// Runs a test on a new cluster. When it fails, the end of every pod's log is printed.
pub async fn with_cluster(
    audit: Audit,
    test: impl AsyncFnOnce(&mut Cluster) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let mut cluster = Cluster::start(audit).await?;
    let outcome = test(&mut cluster).await;
    let faults = cluster.node.faults();
    let outcome = outcome.and_then(|()| match faults.first() {
        Some(fault) => Err(anyhow::anyhow!(fault.clone())),
        None => Ok(()),
    });
    if outcome.is_err() {
        eprintln!("faults: {faults:?}");
        cluster.print_log_ends();
    }
    outcome
}

/// A TenantPolicy for the namespace and the group of the same name.
pub fn policy(tenant: &str) -> Value {
    json!({
        "apiVersion": tenantwatch_crds::API_VERSION,
        "kind": "TenantPolicy",
        "metadata": {"name": tenant},
        "spec": {"namespaces": {"names": [tenant]}, "members": [{"kind": "Group", "name": tenant}]},
    })
}

/// A TenancyMonitor.
pub fn monitor(name: &str, spec: Value) -> Value {
    json!({
        "apiVersion": tenantwatch_crds::API_VERSION,
        "kind": "TenancyMonitor",
        "metadata": {"name": name},
        "spec": spec,
    })
}

/// A Namespace with the label `team`.
pub fn namespace(name: &str, team: &str) -> Value {
    json!({
        "apiVersion": "v1",
        "kind": "Namespace",
        "metadata": {"name": name, "labels": {"team": team}},
    })
}

/// A RoleBinding, or with no namespace a ClusterRoleBinding, of a ClusterRole to a group.
pub fn binding(namespace: &str, name: &str, role: &str, group: &str) -> Value {
    let (kind, metadata) = match namespace {
        "" => ("ClusterRoleBinding", json!({"name": name})),
        _ => ("RoleBinding", json!({"name": name, "namespace": namespace})),
    };
    json!({
        "apiVersion": "rbac.authorization.k8s.io/v1",
        "kind": kind,
        "metadata": metadata,
        "roleRef": {"apiGroup": "rbac.authorization.k8s.io", "kind": "ClusterRole", "name": role},
        "subjects": [{"apiGroup": "rbac.authorization.k8s.io", "kind": "Group", "name": group}],
    })
}

/// A tenant's namespace, with its group as administrator.
pub fn home(tenant: &str) -> [Value; 2] {
    [
        namespace(tenant, tenant),
        binding(tenant, "admins", "admin", tenant),
    ]
}

/// A condition of a status by its type, or null.
pub fn condition<'a>(object: &'a Value, kind: &str) -> &'a Value {
    object["status"]["conditions"]
        .as_array()
        .into_iter()
        .flatten()
        .find(|condition| condition["type"] == kind)
        .unwrap_or(&Value::Null)
}

impl Cluster {
    /// Starts a cluster with the operator's namespace and nothing in it.
    pub async fn start(audit: Audit) -> anyhow::Result<Self> {
        let folder = tempfile::Builder::new().prefix("tenantwatch-").tempdir()?;
        let endpoint = Endpoint {
            folder: folder.path().into(),
            subnet: Subnet::random(),
        };
        let config = folder.path().join("apiserver");
        let mut audit_flags = Vec::new();
        if audit == Audit::Webhook {
            let mut command = Command::new(program("tenantwatch"));
            command.args([
                "apiserver-config",
                "--before-cluster",
                &format!("--webhook-url=https://{}", webhook_address(&endpoint)),
            ]);
            command
                .arg("--output")
                .arg(&config)
                .arg("--node-path")
                .arg(&config);
            run(command, "").await?;
            audit_flags = Self::flags_in(&config)?;
        }
        let control_plane = ControlPlane::start(endpoint.clone(), &audit_flags).await?;
        let mut tasks = JoinSet::new();
        let node = Node::start(
            endpoint,
            control_plane.client.clone(),
            NAMESPACE,
            &mut tasks,
        );
        let cluster = Self {
            _tasks: tasks,
            node,
            control_plane,
            audit_flags,
            folder,
        };
        match audit {
            Audit::Webhook => cluster.kubectl("apply -f apiserver/secret.yaml").await?,
            Audit::None => {
                cluster
                    .kubectl(&format!("create namespace {NAMESPACE}"))
                    .await?
            }
        };
        cluster
            .kubectl(&format!(
                "label namespace {NAMESPACE} pod-security.kubernetes.io/enforce=restricted"
            ))
            .await?;
        Ok(cluster)
    }

    /// The flags that `tenantwatch apiserver-config` wrote to a folder, and those for a log file.
    pub fn flags_in(config: &Path) -> anyhow::Result<Vec<String>> {
        let flags = std::fs::read_to_string(config.join("flags"))?;
        Ok(flags
            .lines()
            .chain(["--audit-log-path=audit.jsonl", "--audit-log-maxsize=1000"])
            .map(String::from)
            .collect())
    }

    /// The cluster's folder, in which commands run.
    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    /// What a component's pods have logged, through all their restarts.
    pub fn log_of(&self, component: &str) -> anyhow::Result<String> {
        let prefix = format!("tenantwatch-{component}");
        let mut log = String::new();
        for pod in std::fs::read_dir(self.path().join("pods"))?.flatten() {
            if pod.file_name().to_string_lossy().starts_with(&prefix) {
                log += &std::fs::read_to_string(pod.path().join("log")).unwrap_or_default();
            }
        }
        Ok(log)
    }

    fn print_log_ends(&self) {
        let pods = std::fs::read_dir(self.path().join("pods"));
        for pod in pods.into_iter().flatten().flatten() {
            eprintln!("--- {}", pod.file_name().display());
            let log = std::fs::read_to_string(pod.path().join("log")).unwrap_or_default();
            for line in log.lines().skip(log.lines().count().saturating_sub(15)) {
                eprintln!("{line:.300}");
            }
        }
    }

    /// The administrator's.
    pub fn kubeconfig(&self) -> PathBuf {
        self.control_plane.endpoint.kubeconfig(ADMIN)
    }

    /// A program with a user's kubeconfig. `line` is split at white space.
    pub fn command(&self, user: &str, name: &str, line: &str) -> Command {
        let mut command = Command::new(program(name));
        let own_programs = program("tenantwatch").parent().map(PathBuf::from);
        let path = std::env::var_os("PATH").unwrap_or_default();
        command.env(
            "PATH",
            std::env::join_paths(own_programs.into_iter().chain(std::env::split_paths(&path)))
                .unwrap_or(path),
        );
        command
            .args(line.split_whitespace())
            .env("KUBECONFIG", self.control_plane.endpoint.kubeconfig(user));
        command.env("HOME", self.path()).current_dir(self.path());
        command
    }

    /// Runs kubectl as the administrator, and gives its output.
    pub async fn kubectl(&self, line: &str) -> anyhow::Result<String> {
        self.kubectl_as(ADMIN, line).await
    }

    /// Runs kubectl in the operator's namespace.
    pub async fn kubectl_at_home(&self, line: &str) -> anyhow::Result<String> {
        self.kubectl(&format!("-n {NAMESPACE} {line}")).await
    }

    /// Runs kubectl as another user.
    pub async fn kubectl_as(&self, user: &str, line: &str) -> anyhow::Result<String> {
        run(self.command(user, "kubectl", line), "").await
    }

    /// Runs our command as the administrator.
    pub async fn tenantwatch(&self, line: &str) -> anyhow::Result<String> {
        run(self.command(ADMIN, "tenantwatch", line), "").await
    }

    /// Applies objects on the server side, in order.
    pub async fn apply(&self, objects: impl IntoIterator<Item = Value>) -> anyhow::Result<String> {
        let items: Value = objects.into_iter().collect();
        let list = json!({"apiVersion": "v1", "kind": "List", "items": items});
        run(
            self.command(
                ADMIN,
                "kubectl",
                // The server validates. kubectl would fetch every schema first, which is slow.
                "apply --server-side --force-conflicts --validate=false -f -",
            ),
            &list.to_string(),
        )
        .await
    }

    /// Adds OpenReports' own definition of Report.
    pub async fn install_open_reports(&self) -> anyhow::Result<String> {
        let definition = std::fs::read_to_string(installed_file("openreports.io_reports.yaml")?)?;
        let line = "apply --server-side --validate=false -f -";
        run(self.command(ADMIN, "kubectl", line), &definition).await
    }

    /// Merges into the spec of the TenancyMonitor `default`.
    pub async fn patch_monitor(&self, spec: Value) -> anyhow::Result<String> {
        run(
            self.command(
                ADMIN,
                "kubectl",
                "patch tm default --type=merge --patch-file=/dev/stdin",
            ),
            &json!({"spec": spec}).to_string(),
        )
        .await
    }

    /// `verb` is `install`, `upgrade` or `template`, with any flags.
    pub async fn helm(&self, verb: &str, values: &Value) -> anyhow::Result<String> {
        let mut command = self.command(ADMIN, "helm", &format!("{verb} tenantwatch"));
        command.arg(checkout().join("charts/tenantwatch")).args([
            "--namespace",
            NAMESPACE,
            "--values",
            "-",
        ]);
        if self.path().join("apiserver/values.yaml").exists() {
            command.args(["--values", "apiserver/values.yaml"]);
        }
        run(command, &values.to_string()).await
    }

    /// Uninstalls the chart, and waits until its objects are gone.
    pub async fn uninstall(&self) -> anyhow::Result<String> {
        let line = format!("uninstall tenantwatch --namespace {NAMESPACE} --wait");
        run(self.command(ADMIN, "helm", &line), "").await
    }

    /// Installs the chart with this TenancyMonitor, adds the tenants, and waits until all is ready.
    pub async fn install(&self, monitor: Value, tenants: &[&str]) -> anyhow::Result<()> {
        self.helm("install", &json!({"monitor": {"spec": monitor}}))
            .await?;
        if !tenants.is_empty() {
            // Policies first, or their namespaces would be unowned for a moment.
            let policies = tenants.iter().map(|tenant| policy(tenant));
            self.apply(policies.chain(tenants.iter().flat_map(|tenant| home(tenant))))
                .await?;
        }
        self.wait_for("tm/default", "Ready", "True").await?;
        if !self.audit_flags.is_empty() {
            self.wait_for("tm/default", "AuditFlowing", "True").await?;
        }
        for tenant in tenants {
            self.wait_for(&format!("tp/{tenant}"), "Ready", "True")
                .await?;
        }
        Ok(())
    }

    /// Reads by API path, which costs far less than starting kubectl.
    pub async fn read(&self, path: &str) -> anyhow::Result<Value> {
        Ok(self
            .control_plane
            .client
            .request(http::Request::get(path).body(Vec::new())?)
            .await?)
    }

    /// `tp/NAME` or `tm/NAME`.
    pub async fn resource(&self, name: &str) -> anyhow::Result<Value> {
        let path =
            name.replacen("tp/", "tenantpolicies/", 1)
                .replacen("tm/", "tenancymonitors/", 1);
        self.read(&format!("/apis/{}/{path}", tenantwatch_crds::API_VERSION))
            .await
    }

    /// Waits until a resource's status is that of its newest generation and passes the test.
    pub async fn wait_until(
        &self,
        name: &str,
        what: &str,
        test: impl Fn(&Value) -> bool,
    ) -> anyhow::Result<Value> {
        eventually(&format!("{name} {what}"), async || {
            let object = self.resource(name).await?;
            let is_current =
                object["status"]["observedGeneration"] == object["metadata"]["generation"];
            ensure!(
                is_current && test(&object),
                "its status is {:.3000}",
                object["status"].to_string()
            );
            Ok(object)
        })
        .await
    }

    /// `wanted` is the condition's status or its reason.
    pub async fn wait_for(&self, name: &str, kind: &str, wanted: &str) -> anyhow::Result<Value> {
        let has = |object: &Value| {
            ["status", "reason"]
                .iter()
                .any(|field| condition(object, kind)[field] == wanted)
        };
        self.wait_until(name, &format!("has {kind} {wanted}"), has)
            .await
    }

    /// Our Events about a resource, by its name.
    pub async fn events(&self, name: &str) -> anyhow::Result<Vec<Value>> {
        let events = "/apis/events.k8s.io/v1/namespaces/default/events";
        let path = format!("{events}?fieldSelector=regarding.name={name}");
        let mut list = self.read(&path).await?;
        Ok(serde_json::from_value(list["items"].take())?)
    }

    /// Waits until a resource has an Event with this reason, and this text in its note.
    pub async fn wait_for_event(
        &self,
        name: &str,
        reason: &str,
        text: &str,
    ) -> anyhow::Result<Value> {
        eventually(
            &format!("{name} has an Event {reason} with {text:?}"),
            async || {
                let events = self.events(name).await?;
                let is_it = |event: &&Value| {
                    event["reason"] == reason
                        && event["note"]
                            .as_str()
                            .is_some_and(|note| note.contains(text))
                };
                events.iter().find(is_it).cloned().with_context(|| {
                    format!(
                        "it has {:?}",
                        events
                            .iter()
                            .map(|event| &event["note"])
                            .take(20)
                            .collect::<Vec<_>>()
                    )
                })
            },
        )
        .await
    }

    /// The history, as `tenantwatch alerts` gives it.
    pub async fn alerts(&self) -> anyhow::Result<Vec<Alert>> {
        self.tenantwatch("alerts --output json")
            .await?
            .lines()
            .map(|line| Ok(serde_json::from_str(line)?))
            .collect()
    }

    /// The API server's own audit log.
    pub fn audit_log(&self) -> anyhow::Result<Vec<Value>> {
        let text = std::fs::read_to_string(self.path().join("audit.jsonl"))?;
        Ok(text
            .lines()
            .filter_map(|line| serde_json::from_str(line).ok())
            .collect())
    }

    /// A value of a Secret in the operator's namespace.
    pub async fn secret(&self, name: &str, key: &str) -> anyhow::Result<String> {
        let secret = kube::Api::<Secret>::namespaced(self.control_plane.client.clone(), NAMESPACE)
            .get(name)
            .await?;
        let value = secret.data.unwrap_or_default().remove(key);
        let ByteString(bytes) = value.with_context(|| format!("{name} has no {key}"))?;
        Ok(String::from_utf8(bytes)?)
    }

    /// The deployed NATS server.
    pub fn nats_url(&self) -> String {
        format!(
            "nats://{}:{}",
            self.node.service_host(names::NATS),
            names::NATS_PORT
        )
    }

    /// The deployed NATS server, with one component's login.
    pub async fn bus(&self, role: Role) -> anyhow::Result<Bus> {
        let login = Some(self.secret(names::NATS, role.name()).await?);
        let bus = Bus::connect(
            &Address {
                url: self.nats_url(),
                login,
                ca: None,
            },
            role,
        )
        .await?;
        bus.wait_until_connected(std::time::Duration::from_secs(30))
            .await;
        Ok(bus)
    }
}
