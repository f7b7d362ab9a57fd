//! `tenantwatch webhook`: takes audit events over TLS, and answers 200 once JetStream has them.
//!
//! A request is checked for the token, buffered within a shared limit (`receiver`), decoded
//! (`batch`) and stored. It is refused only if it is past a limit, or if sending it again could
//! help. What cannot be read is acknowledged, counted, and noted in TRACE as lost.

mod batch;
mod receiver;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use tenantwatch_audit::{BatchOptions, FurtherKind, Kind};
use tenantwatch_monitor::DeclaredKind;

use crate::bus::{Bus, NatsArgs, Role};
use crate::names;
use crate::service::{self, PodArgs, Secrets, Stop, Tasks};
use receiver::Receiver;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    pod: PodArgs,
    #[command(flatten)]
    nats: NatsArgs,
    /// The port for audit events.
    #[arg(long, default_value_t = names::WEBHOOK_PORT)]
    port: u16,
    /// A folder with tls.crt, tls.key and token. Changes to them take effect within seconds.
    #[arg(long, value_name = "DIR")]
    tls: PathBuf,
    /// A kind of the monitor's spec.watch, whose writes are to name their culprit.
    #[arg(long, value_name = "KIND[.GROUP][/RESOURCE]", value_parser = further_kind)]
    watch: Vec<FurtherKind>,
}

fn further_kind(text: &str) -> Result<FurtherKind, &'static str> {
    let mut parts = text.splitn(2, '/');
    let name = parts.next().unwrap_or_default();
    let (kind, group) = name.split_once('.').unwrap_or((name, ""));
    if kind.is_empty() {
        return Err("it names no kind");
    }
    Ok(FurtherKind::new(Kind::other(group, kind), parts.next()))
}

fn batch_options(watched: &[FurtherKind]) -> BatchOptions {
    let built_in = DeclaredKind::built_in().filter_map(|kind| kind.as_further_kind());
    let mut options = BatchOptions::new(service::MAX_BODY_BYTES);
    options.further_kinds = built_in.chain(watched.iter().cloned()).collect();
    options
}

/// Runs until the process is asked to stop.
pub async fn run(args: Args) -> anyhow::Result<()> {
    let nats = args.nats.address();
    let address = args.pod.socket(args.port);
    tracing::info!(
        version = service::VERSION,
        %address,
        nats = nats.summary(),
        "the webhook starts"
    );
    let stop = Stop::on_signal()?;
    let secrets = Secrets::load(args.tls).await?;
    let bus = Bus::connect(&nats, Role::Webhook).await?;
    bus.wait_until_connected(Duration::from_secs(1)).await;
    let mut registry = service::registry();
    let options = batch_options(&args.watch);
    let receiver = Receiver::new(bus, secrets.token(), options, &mut registry);

    let handle = axum_server::Handle::new();
    let routes = axum::Router::new()
        .fallback(receiver::answer)
        .with_state(Arc::new(receiver));
    let server = axum_server::bind_rustls(address, secrets.tls())
        .handle(handle.clone())
        .first_request_timeout(Duration::from_secs(10))
        .serve(routes.into_make_service());
    let mut tasks = Tasks::default();
    tasks.spawn("reloading the certificate", secrets.keep_current());
    tasks.spawn("probes and shutdown", async move {
        // The pod is ready only once it listens.
        handle.listening().await;
        service::serve_metrics(&args.pod, registry).await;
        stop.asked().await;
        handle.graceful_shutdown(Some(Duration::from_secs(5)));
        std::future::pending().await
    });
    tokio::select! {
        served = server => served.with_context(|| format!("cannot listen on {address}")),
        ended = tasks.first_end() => Err(ended.into()),
    }
}
