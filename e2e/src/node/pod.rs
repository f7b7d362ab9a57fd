//! One pod, from its spec to a process, for as long as the pod exists.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::{Container, Pod, PodSpec, Probe, Volume};
use k8s_openapi::apimachinery::pkg::api::resource::Quantity;
use kube::api::{Patch, PatchParams};
use kube::{Api, ResourceExt};
use serde_json::{Value, json};
use tenantwatch::names;
use tokio::time::{Instant, sleep};

use super::{Node, Running, TICK, component, port_of};
use crate::process::{Process, Signal, http_get, program};

const TOKEN_PATH: &str = "/var/run/secrets/kubernetes.io/serviceaccount";
const PROBE_EVERY: Duration = Duration::from_secs(1);
const GRACE: Duration = Duration::from_secs(15);

struct Supervisor<'a> {
    node: &'a Node,
    pod: &'a Pod,
    spec: &'a PodSpec,
    container: &'a Container,
    uid: String,
    folder: PathBuf,
    address: Ipv4Addr,
}

/// Runs a pod until it is deleted, and starts it again whenever it dies.
pub async fn supervise(node: Arc<Node>, pod: Arc<Pod>, address: Ipv4Addr) {
    let Some(spec) = &pod.spec else {
        return;
    };
    let uid = pod.uid().unwrap_or_default();
    node.state().running.insert(
        uid.clone(),
        Running {
            pod: pod.clone(),
            address,
            process: None,
            is_ready: false,
        },
    );
    let folder = node.endpoint.folder.join("pods").join(pod.name_any());
    let supervisor = Supervisor {
        node: &node,
        pod: &pod,
        spec,
        container: &spec.containers[0],
        uid: uid.clone(),
        folder,
        address,
    };
    if let Err(error) = supervisor.run().await {
        node.state()
            .faults
            .push(format!("{}: {error:#}", pod.name_any()));
    }
    node.state().running.remove(&uid);
}

fn bytes(Quantity(quantity): &Quantity) -> Option<u64> {
    let (number, shift) = quantity
        .strip_suffix("Mi")
        .map(|number| (number, 20))
        .or(quantity.strip_suffix("Gi").map(|number| (number, 30)))?;
    number.parse::<u64>().ok().map(|number| number << shift)
}

impl Supervisor<'_> {
    fn with<T>(&self, change: impl FnOnce(&mut Running) -> T) -> Option<T> {
        self.node.state().running.get_mut(&self.uid).map(change)
    }

    fn exists(&self) -> bool {
        self.node
            .pods
            .find(|pod| {
                pod.uid().as_ref() == Some(&self.uid) && pod.metadata.deletion_timestamp.is_none()
            })
            .is_some()
    }

    fn is_alive(&self) -> bool {
        self.with(|running| {
            running
                .process
                .as_mut()
                .is_some_and(|process| process.exit_status().is_none())
        }) == Some(true)
    }

    async fn run(&self) -> anyhow::Result<()> {
        std::fs::create_dir_all(&self.folder)?;
        let limit = self
            .container
            .resources
            .as_ref()
            .and_then(|resources| bytes(resources.limits.as_ref()?.get("memory")?));
        let limit = limit.context("it has no memory limit")?;
        let mut reported = false;
        let mut probed = Instant::now();
        let mut has_token = false;
        while self.exists() {
            sleep(TICK).await;
            has_token = has_token || self.issue_token().await.is_ok();
            let are_volumes_ready = self
                .spec
                .volumes
                .iter()
                .flatten()
                .try_fold(true, |ready, volume| {
                    anyhow::Ok(self.fill(volume)? && ready)
                })?;
            if self.is_alive() {
                // As a cgroup would.
                let peak = self
                    .with(|running| running.process.as_ref()?.peak_bytes())
                    .flatten()
                    .unwrap_or(0);
                ensure!(
                    peak <= limit,
                    "it passed its memory limit, with {} MiB",
                    peak >> 20
                );
                if self.with(|running| running.is_ready) == Some(false) && self.probe().await {
                    self.with(|running| running.is_ready = true);
                }
                if self.can_lose_readiness() && probed.elapsed() > PROBE_EVERY {
                    let is_ready = self.probe().await;
                    self.with(|running| running.is_ready = is_ready);
                    probed = Instant::now();
                }
                reported = self.report_readiness(reported).await;
                continue;
            }
            let ended = self.with(Running::reap).flatten();
            if let Some(status) =
                ended.filter(|_| self.spec.restart_policy.as_deref() == Some("Never"))
            {
                self.report(
                    json!({"phase": if status.success() { "Succeeded" } else { "Failed" }}),
                )
                .await;
                return Ok(());
            }
            reported = self.report_readiness(reported).await;
            if has_token
                && are_volumes_ready
                && !self.node.state().held.contains(component(self.pod))
            {
                let process = Process::start(&mut self.command()?, &self.folder.join("log"))?;
                self.with(|running| running.process = Some(process));
            }
        }
        self.with(|running| {
            running.is_ready = false;
            if let Some(process) = &running.process {
                process.signal(Signal::TERM);
            }
        });
        let asked = Instant::now();
        while self.is_alive() && asked.elapsed() < GRACE {
            sleep(TICK).await;
        }
        Ok(())
    }

    /// A pod with one probe for both purposes is ready for as long as it lives.
    fn can_lose_readiness(&self) -> bool {
        let path = |probe: &Option<Probe>| probe.as_ref()?.http_get.as_ref()?.path.clone();
        path(&self.container.readiness_probe) != path(&self.container.liveness_probe)
    }

    /// Gives whether the API server now has the pod as ready.
    async fn report_readiness(&self, reported: bool) -> bool {
        let is_ready = self.with(|running| running.is_ready) == Some(true);
        if is_ready == reported || (reported && !self.can_lose_readiness()) {
            return reported;
        }
        let ready = json!([{"type": "Ready", "status": if is_ready { "True" } else { "False" }}]);
        let status = json!({"phase": "Running", "conditions": ready});
        if self.report(status).await {
            is_ready
        } else {
            reported
        }
    }

    async fn probe(&self) -> bool {
        let Some(get) = self
            .container
            .readiness_probe
            .as_ref()
            .and_then(|probe| probe.http_get.as_ref())
        else {
            return false;
        };
        http_get(
            (self.address, port_of(self.pod, &get.port).unwrap_or(0)).into(),
            get.path.as_deref().unwrap_or("/"),
        )
        .await
        .is_ok()
    }

    async fn report(&self, status: Value) -> bool {
        let pods: Api<Pod> = Api::namespaced(
            self.node.client.clone(),
            &self.pod.namespace().unwrap_or_default(),
        );
        pods.patch_status(
            &self.pod.name_any(),
            &PatchParams::default(),
            &Patch::Merge(json!({"status": status})),
        )
        .await
        .is_ok()
    }

    fn mounts_token(&self) -> bool {
        self.container
            .volume_mounts
            .iter()
            .flatten()
            .any(|mount| mount.mount_path == TOKEN_PATH)
    }

    /// A process cannot have the token at its path in a container, so it gets a kubeconfig.
    async fn issue_token(&self) -> anyhow::Result<()> {
        if !self.mounts_token() {
            return Ok(());
        }
        let namespace = self.pod.namespace().unwrap_or_default();
        let account = self.spec.service_account_name.as_deref();
        let account = account.unwrap_or("default");
        let request = http::Request::post(format!(
            "/api/v1/namespaces/{namespace}/serviceaccounts/{account}/token"
        ));
        let request = request
            .header("content-type", "application/json")
            .body(br#"{"spec":{"expirationSeconds":604800}}"#.to_vec())?;
        let answer: Value = self.node.client.request(request).await?;
        self.node.endpoint.write_kubeconfig(
            &self.folder.join("kubeconfig"),
            answer["status"]["token"].as_str().context("no token")?,
        )
    }

    fn path_of(&self, volume: &Volume) -> PathBuf {
        match &volume.persistent_volume_claim {
            Some(claim) => self
                .node
                .endpoint
                .folder
                .join("claims")
                .join(&claim.claim_name),
            None => self.folder.join(&volume.name),
        }
    }

    /// Brings a volume up to date, and says whether the pod can start with it.
    fn fill(&self, volume: &Volume) -> anyhow::Result<bool> {
        let path = self.path_of(volume);
        std::fs::create_dir_all(&path)?;
        let Some(source) = &volume.secret else {
            return Ok(true);
        };
        let Some(secret) = self
            .node
            .secrets
            .find(|secret| secret.metadata.name == source.secret_name)
        else {
            return Ok(false);
        };
        for (key, ByteString(content)) in secret.data.iter().flatten() {
            let name = source.items.as_ref().map_or(Some(key), |items| {
                items
                    .iter()
                    .find(|item| item.key == *key)
                    .map(|item| &item.path)
            });
            if let Some(file) = name
                .map(|name| path.join(name))
                .filter(|file| std::fs::read(file).ok().as_ref() != Some(content))
            {
                std::fs::write(path.join(".new"), content)
                    .and_then(|()| std::fs::rename(path.join(".new"), file))?;
            }
        }
        Ok(true)
    }

    fn environment(&self) -> anyhow::Result<BTreeMap<String, String>> {
        let mut variables = BTreeMap::new();
        for variable in self.container.env.iter().flatten() {
            let field = variable
                .value_from
                .as_ref()
                .and_then(|source| source.field_ref.as_ref());
            let value = match (
                &variable.value,
                field.map(|field| field.field_path.as_str()),
            ) {
                (Some(value), _) => value.clone(),
                (_, Some("metadata.name")) => self.pod.name_any(),
                (_, Some("metadata.namespace")) => self.pod.namespace().unwrap_or_default(),
                (_, Some("status.podIP")) => self.address.to_string(),
                _ => bail!("the harness does not know the source of {}", variable.name),
            };
            variables.insert(variable.name.clone(), value);
        }
        Ok(variables)
    }

    /// Puts local paths and addresses where the argument has those of a container.
    fn localized(
        &self,
        argument: &str,
        environment: &BTreeMap<String, String>,
    ) -> anyhow::Result<String> {
        let mut text = environment
            .iter()
            .fold(argument.to_owned(), |text, (name, value)| {
                text.replace(&format!("$({name})"), value)
            });
        if let Some((flag, path)) = text
            .split_once('=')
            .filter(|(_, value)| value.starts_with('/'))
        {
            let (volume, rest) = self
                .mounted(Path::new(path))
                .with_context(|| format!("{path} is in no volume"))?;
            return Ok(format!("{flag}={}", volume.join(rest).display())
                .trim_end_matches('/')
                .into());
        }
        if let Some((service, _)) = text
            .clone()
            .split_once("://")
            .and_then(|(_, host)| host.split_once(".svc:"))
        {
            let name = service
                .strip_suffix(&format!(".{}", self.pod.namespace().unwrap_or_default()))
                .context("a Service of another namespace")?;
            text = text.replace(
                &format!("{service}.svc"),
                &self.node.service_host(name).to_string(),
            );
        }
        Ok(text)
    }

    fn mounted<'p>(&self, path: &'p Path) -> Option<(PathBuf, &'p Path)> {
        self.container
            .volume_mounts
            .iter()
            .flatten()
            .find_map(|mount| {
                let volume = self
                    .spec
                    .volumes
                    .iter()
                    .flatten()
                    .find(|volume| volume.name == mount.name)?;
                Some((
                    self.path_of(volume),
                    path.strip_prefix(&mount.mount_path).ok()?,
                ))
            })
    }

    fn command(&self) -> anyhow::Result<Command> {
        let environment = self.environment()?;
        let image = self.container.image.as_deref().unwrap_or_default();
        let (name, arguments) = self
            .container
            .command
            .as_deref()
            .unwrap_or_default()
            .split_first()
            .context("it has no command")?;
        ensure!(
            name.starts_with(image.split(':').next().unwrap_or_default()),
            "the image {image} has no {name}"
        );
        let mut command = Command::new(program(name));
        for argument in arguments.iter().chain(self.container.args.iter().flatten()) {
            // Pods share this machine's network, so each must keep to its own address.
            if argument != "--all-addresses" {
                command.arg(self.localized(argument, &environment)?);
            }
        }
        if arguments.first().is_some_and(|verb| verb == "controller") {
            // Or the API server would dial the Service's own address.
            let host = self.node.service_host(names::GATE);
            command.arg(format!("--gate-url=https://{host}:{}", names::WEBHOOK_PORT));
        }
        if name == "nats-server" {
            command.arg(format!("--addr={}", self.address));
        }
        // What the image itself sets. Its root is read-only, so a temporary folder must be mounted.
        let inherited = |name: &&str| *name == "PATH" || image.ends_with("-tlc");
        let of_image = ["PATH", "TLA2TOOLS_JAR"]
            .into_iter()
            .filter(inherited)
            .filter_map(|name| Some((name, std::env::var_os(name)?)));
        let temporary = self
            .mounted(Path::new("/tmp"))
            .map_or_else(|| self.folder.join("read-only"), |(volume, _)| volume);
        command
            .env_clear()
            .envs(of_image)
            .envs(environment)
            .env("TMPDIR", temporary)
            .env("KUBECONFIG", self.folder.join("kubeconfig"));
        command.current_dir(&self.folder);
        // Only this image starts further processes. The others stay in our group, for Ctrl-C.
        if image.ends_with("-tlc") {
            command.process_group(0);
        }
        Ok(command)
    }
}
