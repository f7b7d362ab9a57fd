//! `tenantwatch runner`: feeds the cluster's state into TRACE, and replays TRACE into alerts.
//!
//! Whatever goes wrong, a session ends and the next starts from the last checkpoint. That is also
//! what happens after a crash, so there is one way to recover and every fault tests it. `rescue`
//! is for when the policy itself is what goes wrong.

mod feed;
mod heartbeat;
mod metrics;
mod probe;
mod replay;
mod rescue;
mod rewrites;
mod state;
mod store;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use tenantwatch_audit::{Time, printable};
use tokio::time::{Instant, sleep};

use crate::bus::{Bus, Role};
use crate::lease::Election;
use crate::names;
use crate::service::{self, Outage, Stop, Tasks};
use metrics::Metrics;
pub use state::Args;
use state::{Runner, Shared};

/// A session that ends sooner than this is followed by a longer and longer pause.
const SHORT_SESSION: Duration = Duration::from_secs(30);
const MAX_PAUSE: Duration = Duration::from_secs(3);

/// Runs until the process is asked to stop.
pub async fn run(args: Args) -> anyhow::Result<()> {
    let address = args.nats.address();
    tracing::info!(
        version = service::VERSION,
        namespace = args.pod.namespace,
        nats = address.summary(),
        max_delay = ?args.max_delay,
        "the runner starts"
    );
    let stop = Stop::on_signal()?;
    let mut registry = service::registry();
    let metrics = Metrics::register(&mut registry);
    service::serve_metrics(&args.pod, registry).await;

    let client = kube::Client::try_default().await?;
    let election = Election::new(client.clone(), &args.pod, names::RUNNER)?;
    let runner = Arc::new(Runner {
        args,
        client,
        bus: Bus::connect(&address, Role::Runner).await?,
        stop: stop.clone(),
        metrics,
        shared: Mutex::default(),
        news: Default::default(),
    });
    election.lead(&stop, async || lead(&runner).await).await;
    Ok(())
}

async fn lead(runner: &Arc<Runner>) {
    *runner.shared() = Shared {
        last_tick: Time::now(),
        ..Shared::default()
    };
    // Tasks of their own, so that the rest goes on while the replay computes.
    let mut tasks = Tasks::default();
    tasks.spawn("heartbeats", heartbeat::send_heartbeats(runner.clone()));
    tasks.spawn("probes", heartbeat::send_probes(runner.clone()));
    tasks.spawn("the watchdog", rescue::watchdog(runner.clone()));
    tasks.spawn("the replay", replay_in_sessions(runner.clone()));
    let ended = tasks.first_end().await;
    if !runner.stop.is_asked() {
        tracing::error!("{ended}, so all start again");
    }
}

async fn replay_in_sessions(runner: Arc<Runner>) {
    let outage = Outage::of("judging the trace");
    let mut pause = Duration::ZERO;
    while !runner.stop.is_asked() {
        let patience = Duration::from_secs(5);
        runner.bus.wait_until_connected(patience).await;
        let started = Instant::now();
        let Err(error) = replay::session(&runner, &outage).await else {
            break;
        };
        let cause = printable(&format!("{error:#}")).into_owned();
        outage.failed(&cause);
        runner.shared().fail(cause);
        pause = if started.elapsed() < SHORT_SESSION {
            (2 * pause + Duration::from_millis(100)).min(MAX_PAUSE)
        } else {
            Duration::ZERO
        };
        sleep(pause).await;
    }
}
