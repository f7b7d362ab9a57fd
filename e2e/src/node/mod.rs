//! Stands in for the kubelet and kube-proxy.
//!
//! Each new Pod gets a loopback address and a supervisor that runs it as a local process. Each
//! Service gets a loopback address too, and a proxy there to its ready pods.

mod pod;

use std::collections::{HashMap, HashSet};
use std::net::{Ipv4Addr, SocketAddr};
use std::process::ExitStatus;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::Context;
use futures::StreamExt;
use k8s_openapi::api::core::v1::{Pod, Secret, Service};
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use kube::{Api, Resource, ResourceExt};
use kube_runtime::reflector::{self, Store};
use kube_runtime::{WatchStreamExt, watcher};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

use crate::control_plane::Endpoint;
use crate::process::{Process, Signal};

const TICK: Duration = Duration::from_millis(50);

/// A pod that this node runs.
struct Running {
    pod: Arc<Pod>,
    address: Ipv4Addr,
    process: Option<Process>,
    is_ready: bool,
}

impl Running {
    /// Ends all its processes, as the end of a container does, and gives the first one's status.
    fn reap(&mut self) -> Option<ExitStatus> {
        self.is_ready = false;
        let mut process = self.process.take()?;
        process.kill_group();
        process.exit_status()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.reap();
    }
}

#[derive(Default)]
struct State {
    /// By UID.
    running: HashMap<String, Running>,
    /// Components that are not to be started.
    held: HashSet<String>,
    /// Pods that passed their memory limit, or could not be run as written.
    faults: Vec<String>,
    service_hosts: Vec<String>,
}

/// The one node.
pub struct Node {
    endpoint: Endpoint,
    client: kube::Client,
    pods: Store<Pod>,
    services: Store<Service>,
    secrets: Store<Secret>,
    state: Mutex<State>,
}

fn mirror<K>(api: Api<K>, tasks: &mut JoinSet<()>) -> Store<K>
where
    K: Resource<DynamicType = ()>
        + Clone
        + std::fmt::Debug
        + k8s_openapi::serde::de::DeserializeOwned
        + Send
        + Sync
        + 'static,
{
    let (store, writer) = reflector::store();
    let pause_on_error = |event: Result<_, _>| {
        tokio::time::sleep(if event.is_err() {
            4 * TICK
        } else {
            Duration::ZERO
        })
    };
    tasks.spawn(
        watcher(api, Default::default())
            .reflect(writer)
            .for_each(pause_on_error),
    );
    store
}

fn component(pod: &Pod) -> &str {
    pod.labels()
        .get("app.kubernetes.io/component")
        .map_or("", String::as_str)
}

fn port_of(pod: &Pod, port: &IntOrString) -> Option<u16> {
    let number = match port {
        IntOrString::Int(number) => *number,
        IntOrString::String(name) => {
            pod.spec.as_ref()?.containers[0]
                .ports
                .iter()
                .flatten()
                .find(|port| port.name.as_ref() == Some(name))?
                .container_port
        }
    };
    number.try_into().ok()
}

/// The first Service to get an address, which the API server must be told before it starts.
pub fn webhook_address(endpoint: &Endpoint) -> SocketAddr {
    (endpoint.subnet.host(10), tenantwatch::names::WEBHOOK_PORT).into()
}

impl Node {
    /// Runs the pods of one namespace for as long as `tasks` lives.
    pub fn start(
        endpoint: Endpoint,
        client: kube::Client,
        namespace: &str,
        tasks: &mut JoinSet<()>,
    ) -> Arc<Self> {
        let node = Arc::new(Self {
            pods: mirror(Api::namespaced(client.clone(), namespace), tasks),
            services: mirror(Api::namespaced(client.clone(), namespace), tasks),
            secrets: mirror(Api::namespaced(client.clone(), namespace), tasks),
            state: Mutex::new(State {
                service_hosts: vec![tenantwatch::names::WEBHOOK.into()],
                ..State::default()
            }),
            endpoint,
            client,
        });
        tasks.spawn(node.clone().run());
        node
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The loopback address that stands for a Service. Nothing is ever sent to its own address.
    pub fn service_host(&self, name: &str) -> Ipv4Addr {
        let hosts = &mut self.state().service_hosts;
        let position = hosts
            .iter()
            .position(|known| known == name)
            .unwrap_or(hosts.len());
        hosts.extend((position == hosts.len()).then(|| name.to_owned()));
        self.endpoint.subnet.host(10 + position as u8)
    }

    async fn run(self: Arc<Self>) {
        let mut tasks = JoinSet::new();
        let mut known_pods = HashSet::new();
        let mut known_ports = HashSet::new();
        loop {
            for pod in self.pods.state() {
                if known_pods.insert(pod.uid()) {
                    tasks.spawn(pod::supervise(
                        self.clone(),
                        pod,
                        self.endpoint
                            .subnet
                            .host(40 + (known_pods.len() % 200) as u8),
                    ));
                }
            }
            for service in self.services.state() {
                let spec = service.spec.clone().unwrap_or_default();
                for port in spec
                    .ports
                    .into_iter()
                    .flatten()
                    .filter(|_| spec.cluster_ip.as_deref() != Some("None"))
                {
                    if known_ports.insert((service.name_any(), port.port)) {
                        tasks.spawn(self.clone().proxy(service.name_any(), port.port));
                    }
                }
            }
            tokio::time::sleep(TICK).await;
        }
    }

    async fn proxy(self: Arc<Self>, service: String, port: i32) {
        let Ok(listener) = TcpListener::bind((self.service_host(&service), port as u16)).await
        else {
            return self
                .state()
                .faults
                .push(format!("cannot listen for the Service {service}"));
        };
        let mut connections = JoinSet::new();
        while let Ok((mut client, _)) = listener.accept().await {
            let Some(target) = fastrand::choice(self.endpoints(&service, port)) else {
                continue;
            };
            while connections.try_join_next().is_some() {}
            connections.spawn(async move {
                let mut server = TcpStream::connect(target).await?;
                client.set_nodelay(true).and(server.set_nodelay(true))?;
                tokio::io::copy_bidirectional_with_sizes(&mut client, &mut server, 1 << 18, 1 << 18)
                    .await
            });
        }
    }

    /// The ready pods behind a Service's port.
    pub fn endpoints(&self, service: &str, port: i32) -> Vec<SocketAddr> {
        let spec = self
            .services
            .find(|known| known.name_any() == service)
            .and_then(|service| service.spec.clone())
            .unwrap_or_default();
        let target = spec
            .ports
            .into_iter()
            .flatten()
            .find(|known| known.port == port)
            .and_then(|known| known.target_port);
        let is_selected = |pod: &Pod| {
            spec.selector
                .iter()
                .flatten()
                .all(|(key, value)| pod.labels().get(key) == Some(value))
        };
        let address = |running: &Running| {
            Some((running.address, port_of(&running.pod, target.as_ref()?)?).into())
        };
        self.state()
            .running
            .values()
            .filter(|running| running.is_ready && is_selected(&running.pod))
            .filter_map(address)
            .collect()
    }

    /// The names of a component's ready pods.
    pub fn ready_pods(&self, wanted: &str) -> Vec<String> {
        let state = self.state();
        state
            .running
            .values()
            .filter(|running| running.is_ready && component(&running.pod) == wanted)
            .map(|running| running.pod.name_any())
            .collect()
    }

    /// Signals a pod by its name, or all of a component's. A process that dies is started again.
    pub fn signal(&self, whom: &str, signal: Signal) {
        for running in self
            .state()
            .running
            .values_mut()
            .filter(|running| component(&running.pod) == whom || running.pod.name_any() == whom)
        {
            running
                .process
                .iter()
                .for_each(|process| process.signal(signal));
            running.is_ready &= signal != Signal::KILL;
        }
    }

    /// Kills a component, and keeps it down until it is released.
    pub fn hold(&self, component: &str) {
        self.state().held.insert(component.into());
        self.signal(component, Signal::KILL);
    }

    /// Lets a component start again.
    pub fn release(&self, component: &str) {
        self.state().held.remove(component);
    }

    /// The pods that passed their memory limit, or could not be run as written.
    pub fn faults(&self) -> Vec<String> {
        self.state().faults.clone()
    }

    /// The /metrics of one of a component's pods.
    pub async fn metrics(&self, wanted: &str) -> anyhow::Result<String> {
        let found = self
            .state()
            .running
            .values()
            .find(|running| running.is_ready && component(&running.pod) == wanted)
            .map(|running| running.address);
        crate::process::http_get(
            (
                found.context("no pod is ready")?,
                tenantwatch::names::METRICS_PORT,
            )
                .into(),
            "/metrics",
        )
        .await
    }

    /// The value of a metric without labels.
    pub async fn metric(&self, component: &str, name: &str) -> anyhow::Result<f64> {
        let text = self.metrics(component).await?;
        Ok(text
            .lines()
            .find_map(|line| line.strip_prefix(name)?.strip_prefix(' '))
            .with_context(|| format!("no {name}"))?
            .parse()?)
    }

    /// The most memory that any of a component's processes has had.
    pub fn peak_bytes(&self, wanted: &str) -> Option<u64> {
        self.state()
            .running
            .values()
            .filter(|running| component(&running.pod) == wanted)
            .filter_map(|running| running.process.as_ref()?.peak_bytes())
            .max()
    }

    /// Kills every pod, for good.
    pub fn stop(&self) {
        let mut state = self.state();
        state
            .held
            .extend(["", "controller", "runner", "webhook", "nats", "gate"].map(String::from));
        state.running.clear();
    }
}
