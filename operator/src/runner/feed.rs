//! The queue through which the runner's own records reach TRACE.
//!
//! Records that come close together make one chunk. A chunk is tried again until NATS has it, and
//! a full queue holds up the watches, so nothing is dropped.

use std::sync::Arc;
use std::time::Duration;

use tenantwatch_audit::Time;
use tenantwatch_monitor::TraceRecord;
use tokio::sync::{mpsc, oneshot};
use tokio::time::sleep;

use super::state::Runner;
use crate::bus::{self, TraceChunk, subject};
use crate::service::{Outage, TaskEnded, Tasks};
use crate::watching::{self, Followed, Sink, WatchProblem};

/// How often the clock is put into the trace.
pub const TICK: Duration = Duration::from_secs(1);
const RETRY: Duration = Duration::from_millis(250);
/// Each kind has its own watch. Changes that come this close together are put in their true order.
const GATHER: Duration = Duration::from_millis(15);
const MAX_CHUNK_RECORDS: usize = 2000;

#[allow(
    clippy::large_enum_variant,
    reason = "nearly every item is the large one"
)]
enum Item {
    Record(TraceRecord),
    /// Is told the position of the chunk that holds all before it.
    Mark(oneshot::Sender<u64>),
}

/// The queue's entrance.
#[derive(Clone)]
pub struct Feed {
    pub runner: Arc<Runner>,
    queue: mpsc::Sender<Item>,
}

impl Feed {
    /// Starts to publish what is sent, and a tick each second.
    pub fn start(runner: Arc<Runner>, tasks: &mut Tasks) -> Self {
        let (queue, queued) = mpsc::channel(2 * MAX_CHUNK_RECORDS);
        tasks.spawn("feeding TRACE", publish(runner.clone(), queued));
        let feed = Self { runner, queue };
        tasks.spawn("the clock", feed.clone().tick());
        feed
    }

    /// Waits until TRACE has all that was sent, and gives the position of the last of it.
    pub async fn stored(&self) -> Option<u64> {
        let (mark, position) = oneshot::channel();
        self.queue.send(Item::Mark(mark)).await.ok()?;
        position.await.ok()
    }

    async fn tick(self) {
        loop {
            self.send(TraceRecord::Tick(Time::now())).await;
            self.stored().await;
            sleep(TICK).await;
        }
    }
}

impl Sink for Feed {
    fn client(&self) -> &kube::Client {
        &self.runner.client
    }

    fn namespace(&self) -> &str {
        &self.runner.args.pod.namespace
    }

    async fn send(&self, record: TraceRecord) {
        let _ = self.queue.send(Item::Record(record)).await;
    }

    /// The runner is not synced while a built-in kind is listed. Another may never be readable.
    fn begins(&self, what: &Followed) {
        if matches!(what, Followed::BuiltIn(_)) {
            self.runner.shared().lists_end = None;
        }
    }

    async fn has_lists(&self) {
        if self.runner.shared().lists_end.is_none() {
            self.send(TraceRecord::Tick(Time::now())).await;
            let lists_end = self.stored().await;
            self.runner.shared().lists_end = lists_end;
        }
    }

    fn set_problem(&self, what: &Followed, problem: Option<WatchProblem>) {
        let problems = &mut self.runner.shared().watch_problems;
        match problem {
            Some(problem) => problems.insert(what.clone(), problem),
            None => problems.remove(what),
        };
    }

    fn cannot_read(&self, message: String) {
        self.runner.note_gap("UnreadableObject", message);
    }
}

/// Feeds TRACE until one of its tasks ends.
pub async fn feed(runner: Arc<Runner>) -> TaskEnded {
    let mut tasks = Tasks::default();
    let feed = Feed::start(runner, &mut tasks);
    tasks.nest("following the cluster", watching::follow(feed));
    tasks.first_end().await
}

async fn publish(runner: Arc<Runner>, mut queued: mpsc::Receiver<Item>) {
    let outage = Outage::of("writing to TRACE");
    while let Some(first) = queued.recv().await {
        sleep(GATHER).await;
        let mut chunk = TraceChunk::default();
        let mut marks = Vec::new();
        let rest = std::iter::from_fn(|| queued.try_recv().ok());
        for item in [first].into_iter().chain(rest).take(MAX_CHUNK_RECORDS) {
            match item {
                Item::Record(record) => chunk.records.push(record),
                Item::Mark(mark) => marks.push(mark),
            }
        }
        sort_changes(&mut chunk.records);
        let message = match bus::encode(&chunk) {
            Ok(message) => message,
            // That ends the session, and the next one lists the cluster again.
            Err(error) => return tracing::error!("cannot encode records: {error:#}"),
        };
        let position = loop {
            let bus = &runner.bus;
            let stored = bus.publish_trace(subject::CLUSTER_RECORDS, message.clone());
            let stored = stored.await;
            outage.note(&stored);
            match stored {
                Ok(position) => break position,
                Err(_) => sleep(RETRY).await,
            }
        };
        for mark in marks {
            let _ = mark.send(position);
        }
    }
}

/// Sorts each run of watched changes by resourceVersion.
fn sort_changes(records: &mut [TraceRecord]) {
    let version = |record: &TraceRecord| match record {
        TraceRecord::Watched(change) => change.version,
        _ => None,
    };
    for run in records.chunk_by_mut(|a, b| version(a).and(version(b)).is_some()) {
        run.sort_by_key(version);
    }
}
