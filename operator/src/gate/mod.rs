//! `tenantwatch gate`: a validating webhook that asks "what if" of each change.
//!
//! Each replica has a monitor of its own, which the watches feed (`feed`) and one thread runs
//! (`judge`). A request is read (`review`), waits a moment for its user's earlier writes to show
//! (`echoes`), is judged, and gets one sentence for each violation that it would add (`answer`).
//! What cannot be judged gets an HTTP error, so that the API server applies the failure policy.

mod answer;
mod denials;
mod echoes;
mod feed;
mod judge;
mod review;
mod server;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use axum::routing::get;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;

use crate::service::{self, PodArgs, Secrets, Stop, Tasks};
use crate::{names, watching};
use denials::Denials;
use feed::Feed;
use judge::Judge;
use server::Server;

/// The API server goes on sending to a pod for a moment after it is asked to stop.
const LINGER: Duration = Duration::from_secs(3);

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    pod: PodArgs,
    /// The port for admission reviews.
    #[arg(long, default_value_t = names::WEBHOOK_PORT)]
    port: u16,
    /// A folder with tls.crt, tls.key and token. The token is the path on which reviews are taken.
    #[arg(long, value_name = "DIR")]
    tls: PathBuf,
    /// The TenancyMonitor that gets an Event for each denial.
    #[arg(long, value_name = "NAME")]
    monitor: String,
    /// Its UID.
    #[arg(long, value_name = "UID")]
    monitor_uid: String,
    /// Its spec.policySelector.
    #[arg(long, value_name = "JSON", value_parser = selector)]
    policy_selector: Option<LabelSelector>,
}

fn selector(json: &str) -> serde_json::Result<LabelSelector> {
    serde_json::from_str(json)
}

/// Runs until the process is asked to stop, or one of its tasks ends.
pub async fn run(args: Args) -> anyhow::Result<()> {
    let address = args.pod.socket(args.port);
    tracing::info!(version = service::VERSION, %address, "the gate starts");
    let stop = Stop::on_signal()?;
    let secrets = Secrets::load(args.tls).await?;
    let client = kube::Client::try_default().await?;
    let mut tasks = Tasks::default();
    let judge = Judge::start(&args.pod.namespace, args.policy_selector, &mut tasks)?;
    let feed = Feed::start(&client, &args.pod.namespace, judge.clone(), &mut tasks);
    let denials = Denials::start(&client, args.monitor, args.monitor_uid, &mut tasks);
    tasks.nest("following the cluster", watching::follow(feed.clone()));

    let mut registry = service::registry();
    let server = Server::new(feed.clone(), judge, denials, secrets.token(), &mut registry);
    let routes = axum::Router::new()
        .fallback(server::answer)
        .with_state(Arc::new(server));
    let handle = axum_server::Handle::new();
    let serving = axum_server::bind_rustls(address, secrets.tls())
        .map(|tls| tls.acceptor(axum_server::accept::NoDelayAcceptor::new()))
        .handle(handle.clone())
        .first_request_timeout(Duration::from_secs(10))
        .serve(routes.into_make_service());
    tasks.spawn("reloading the certificate", secrets.keep_current());
    tasks.spawn("probes and shutdown", async move {
        handle.listening().await;
        let readiness = move || async move { server::readiness(&feed) };
        let probes = axum::Router::new().route("/readyz", get(readiness));
        service::serve_metrics_beside(&args.pod, registry, probes).await;
        stop.asked().await;
        tokio::time::sleep(LINGER).await;
        handle.graceful_shutdown(Some(LINGER));
        std::future::pending().await
    });
    tokio::select! {
        served = serving => served.with_context(|| format!("cannot listen on {address}")),
        ended = tasks.first_end() => Err(ended.into()),
    }
}
