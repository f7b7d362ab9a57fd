//! What the runner's tasks share.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tenantwatch_audit::{Time, printable};
use tenantwatch_crds::parse_duration;
use tokio::sync::Notify;
use tokio::task::block_in_place;
use tokio::time::Instant;

use super::metrics::Metrics;
use super::probe::Probes;
use crate::bus::{self, Bus, Doubts, Health, NatsArgs};
use crate::engine::EngineArgs;
use crate::service::{PodArgs, Stop};
use crate::watching::{Followed, WatchProblem};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    pub pod: PodArgs,
    #[command(flatten)]
    pub nats: NatsArgs,
    #[command(flatten)]
    pub engine: EngineArgs,
    /// For TLC: how long to wait for a batch to fill.
    #[arg(long, default_value = "4.5s", value_parser = parse_duration)]
    pub batch_wait: Duration,
    /// How long an audit event may take to arrive.
    #[arg(long, default_value = "90s", value_parser = parse_duration)]
    pub max_delay: Duration,
}

/// What the tasks tell each other.
#[derive(Default)]
pub struct Shared {
    /// The heartbeat adds its time, the lag, the audit path and the watch problems.
    pub health: Health,
    pub watch_problems: BTreeMap<Followed, WatchProblem>,
    /// The time of the latest tick that has been applied.
    pub last_tick: Time,
    /// The message of TRACE that ends this session's first lists.
    pub lists_end: Option<u64>,
    pub probes: Probes,
    /// As in the heartbeat.
    pub ignores_requests: bool,
    pub doubts: Doubts,
    /// When the engine began the work that it is doing.
    pub computing_since: Option<Instant>,
    /// The digest of each constants module that the engine has been given.
    pub modules: BTreeMap<String, String>,
}

impl Shared {
    /// Notes that the session has ended.
    pub fn fail(&mut self, cause: String) {
        self.health.failure = Some(cause);
        self.health.synced = false;
        self.lists_end = None;
        self.watch_problems.clear();
    }
}

/// One process's runner, through all its sessions.
pub struct Runner {
    pub args: Args,
    pub client: kube::Client,
    pub bus: Bus,
    pub stop: Stop,
    pub metrics: Metrics,
    pub shared: Mutex<Shared>,
    /// Sends the next heartbeat early.
    pub news: Notify,
}

impl Runner {
    /// Never hold this across an `await`.
    pub fn shared(&self) -> MutexGuard<'_, Shared> {
        self.shared.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Says that something may have been missed, in the log and in the monitor's status.
    pub fn note_gap(&self, reason: &str, message: String) {
        tracing::warn!(reason, "{}", printable(&message));
        self.shared().health.gap = Some(bus::gap(reason, message));
    }

    /// Runs the engine, where the other tasks can go on and can see how long it takes.
    pub fn compute<T>(&self, work: impl FnOnce() -> T) -> T {
        let started = Instant::now();
        self.shared().computing_since = Some(started);
        let result = block_in_place(work);
        self.shared().computing_since = None;
        let seconds = started.elapsed().as_secs_f64();
        self.metrics.engine_seconds.inc_by(seconds);
        result
    }
}
