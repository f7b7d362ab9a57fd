//! What the long-running commands share: a runtime, logging, signals, probes and metrics.

mod body;
mod outage;
mod secrets;
mod tasks;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;

use anyhow::Context;
use axum::Router;
use axum::routing::get;
use prometheus_client::registry::Registry;
use tokio::signal::unix::{SignalKind, signal};

use crate::names;
pub(crate) use body::{Bodies, BodyRefusal, MAX_BODY_BYTES};
pub(crate) use outage::Outage;
pub(crate) use secrets::Secrets;
pub(crate) use tasks::{TaskEnded, Tasks};

/// This release, for the log.
pub const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Where a pod is. The controller sets these from the downward API.
#[derive(Clone, clap::Args)]
pub struct PodArgs {
    /// The namespace of the operator's own objects.
    #[arg(long, env = "POD_NAMESPACE", default_value = names::DEFAULT_NAMESPACE)]
    pub namespace: String,
    /// This replica's name in the Lease. By default, a random one.
    #[arg(long, env = "POD_NAME")]
    pub identity: Option<String>,
    /// The address to listen on.
    #[arg(long, env = "POD_IP", default_value = "127.0.0.1")]
    pub address: IpAddr,
    /// Listen on every address of that family, as `kubectl port-forward` needs.
    #[arg(long)]
    pub all_addresses: bool,
    /// The port of /healthz and /metrics.
    #[arg(long, default_value_t = names::METRICS_PORT)]
    pub metrics_port: u16,
}

impl PodArgs {
    /// Where to listen for a port.
    pub fn socket(&self, port: u16) -> SocketAddr {
        let address = match self.address {
            IpAddr::V4(_) if self.all_addresses => Ipv4Addr::UNSPECIFIED.into(),
            IpAddr::V6(_) if self.all_addresses => Ipv6Addr::UNSPECIFIED.into(),
            address => address,
        };
        SocketAddr::new(address, port)
    }
}

/// How a laptop reaches the cluster.
#[derive(Clone, clap::Args)]
pub struct ClusterArgs {
    /// The kubeconfig file. By default, that of kubectl.
    #[arg(long, value_name = "FILE")]
    kubeconfig: Option<std::path::PathBuf>,
    /// The kubeconfig's context.
    #[arg(long)]
    context: Option<String>,
}

impl ClusterArgs {
    /// A client for the chosen context.
    pub async fn connect(&self) -> anyhow::Result<kube::Client> {
        let options = kube::config::KubeConfigOptions {
            context: self.context.clone(),
            ..Default::default()
        };
        let config = match (&self.kubeconfig, &self.context) {
            (Some(path), _) => {
                kube::Config::from_custom_kubeconfig(
                    kube::config::Kubeconfig::read_from(path)?,
                    &options,
                )
                .await?
            }
            (None, Some(_)) => kube::Config::from_kubeconfig(&options).await?,
            (None, None) => kube::Config::infer()
                .await
                .context("there is no kubeconfig")?,
        };
        Ok(config.try_into()?)
    }
}

/// The cause of a failed request, in a few words.
pub fn describe(error: &kube::Error) -> String {
    if let kube::Error::Api(status) = error {
        status.message.clone()
    } else {
        error.to_string()
    }
}

/// Whether the API server answered with this HTTP status.
pub fn has_code(error: &kube::Error, code: u16) -> bool {
    matches!(error, kube::Error::Api(status) if status.code == code)
}

/// The causes that the API server lists for a refusal, each with its field and its type.
pub fn causes(error: &kube::Error) -> &[kube::core::response::StatusCause] {
    let kube::Error::Api(status) = error else {
        return &[];
    };
    let details = status.details.as_ref();
    details.map_or(&[], |details| &details.causes)
}

/// Runs a command to its end, and does not wait for what it left running.
pub fn run_client<T>(work: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    let runtime = tokio::runtime::Runtime::new()?;
    let result = runtime.block_on(work);
    runtime.shutdown_background();
    result
}

/// The same, with a log on standard error.
pub fn run_server(work: impl Future<Output = anyhow::Result<()>>) -> anyhow::Result<()> {
    let filter = tracing_subscriber::EnvFilter::try_from_default_env()
        .unwrap_or_else(|_| "info,async_nats=off,kube=error".into());
    let colour = std::io::IsTerminal::is_terminal(&std::io::stderr());
    tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_ansi(colour)
        .with_writer(std::io::stderr)
        .init();
    run_client(work)
}

/// Becomes true when the process is asked to stop.
#[derive(Clone)]
pub struct Stop {
    asked: tokio::sync::watch::Receiver<bool>,
}

impl Stop {
    /// Listens for SIGTERM and SIGINT.
    pub fn on_signal() -> anyhow::Result<Self> {
        let mut terminate = signal(SignalKind::terminate())?;
        let mut interrupt = signal(SignalKind::interrupt())?;
        let (sender, asked) = tokio::sync::watch::channel(false);
        tokio::spawn(async move {
            tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
            }
            tracing::info!("asked to stop");
            sender.send_replace(true);
        });
        Ok(Self { asked })
    }

    /// Whether a signal has come.
    pub fn is_asked(&self) -> bool {
        *self.asked.borrow()
    }

    /// Waits for a signal.
    pub async fn asked(&self) {
        let _ = self.asked.clone().wait_for(|asked| *asked).await;
    }
}

/// An empty registry whose metrics get our prefix.
pub fn registry() -> Registry {
    Registry::with_prefix("tenantwatch")
}

/// Serves /healthz and /metrics in the background, where the liveness probe supervises them.
/// The work goes on without them if the port is taken.
pub async fn serve_metrics(pod: &PodArgs, registry: Registry) {
    serve_metrics_beside(pod, registry, Router::new()).await;
}

/// The same, with further routes.
pub async fn serve_metrics_beside(pod: &PodArgs, registry: Registry, routes: Router) {
    let registry = Arc::new(registry);
    let metrics = move || async move {
        let mut text = String::new();
        let _ = prometheus_client::encoding::prometheus_text::encode(&mut text, &registry);
        let format = "text/plain; version=0.0.4; charset=utf-8";
        ([(http::header::CONTENT_TYPE, format)], text)
    };
    let routes = routes
        .route("/healthz", get(|| async { "ok" }))
        .route("/metrics", get(metrics));
    let address = pod.socket(pod.metrics_port);
    match tokio::net::TcpListener::bind(address).await {
        Ok(listener) => {
            tracing::info!("serving /healthz and /metrics on {address}");
            tokio::spawn(async move { axum::serve(listener, routes).await });
        }
        Err(error) => tracing::warn!("no metrics or probes: cannot listen on {address}: {error}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pod_listens_on_every_address_of_its_family_only_when_told_to() {
        let socket = |address: &str, all_addresses| {
            let pod = PodArgs {
                namespace: String::new(),
                identity: None,
                address: address.parse().unwrap(),
                all_addresses,
                metrics_port: 0,
            };
            pod.socket(80).to_string()
        };
        assert_eq!(socket("10.1.2.3", true), "0.0.0.0:80");
        assert_eq!(socket("fd00::3", true), "[::]:80");
        assert_eq!(socket("10.1.2.3", false), "10.1.2.3:80");
    }
}
