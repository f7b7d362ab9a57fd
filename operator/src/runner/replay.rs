//! One session: from the last checkpoint, through TRACE in order, until something goes wrong.
//!
//! Each step applies one message, publishes the alerts that follow, and tells the heartbeat how
//! far it is. Every few seconds the state is saved, which lets go of the trace up to there.

use std::sync::Arc;
use std::time::Duration;

use anyhow::ensure;
use tenantwatch_audit::{Doubt, Provenance, Record, Time};
use tenantwatch_monitor::{Coverage, Error, ModuleUpdate, Monitor, TraceRecord};
use tokio::time::{Instant, sleep};

use super::rescue::{self, Rescue};
use super::state::Runner;
use super::store::{Opened, Store};
use crate::bus::{self, Doubts, EvidenceRange, Message, NewerFormat, Stream, TraceMessage};
use crate::names;
use crate::service::{Outage, Tasks};

const POLL: Duration = Duration::from_millis(20);
const CHECK_STREAM_EVERY: Duration = Duration::from_secs(1);
const SAVE_EVERY: Duration = Duration::from_secs(5);
/// A large state is saved less often, up to a point, so that saving takes this part of the time.
const SAVE_SHARE: u32 = 20;
/// How long NATS may be away before the session ends, which costs a new list of the cluster.
const PATIENCE: Duration = Duration::from_secs(120);

/// Why the session cannot go on from where it is.
#[derive(Debug, thiserror::Error)]
enum TraceError {
    #[error("TRACE no longer has the next record")]
    RecordMissing,
    #[error("TRACE is not the stream that it was")]
    Replaced,
}

struct Session<'a> {
    runner: &'a Runner,
    outage: &'a Outage,
    store: Store<'a>,
    monitor: Monitor,
    rescue: Rescue,
    own_user: String,
    /// Where the events are behind the alerts that have not been published yet.
    evidence: EvidenceRange,
    /// When the batch that waits for TLC is due.
    batch_due: Option<Instant>,
    /// The latest tick that the monitor has been given.
    last_tick: Option<Time>,
    save_due: Instant,
    /// `None` after a failed read.
    stream_checked: Option<Instant>,
    counted: Coverage,
    revisions_changed: bool,
}

/// Returns `Ok` only when the process is asked to stop. `outage` is told when it works.
pub async fn session(runner: &Arc<Runner>, outage: &Outage) -> anyhow::Result<()> {
    let Opened {
        store,
        monitor,
        rescue,
    } = Store::open(runner).await?;
    let checkpoint = &store.checkpoint;
    tracing::info!(
        position = checkpoint.position,
        epoch = checkpoint.epoch,
        open = monitor.open_full_alerts().count(),
        attempt = store.failed_replays,
        engine = ?runner.args.engine.choice()?,
        "replaying TRACE from the checkpoint"
    );
    {
        let mut shared = runner.shared();
        shared.probes.last_returned = shared.probes.last_returned.max(checkpoint.last_probe);
        shared.health.gap = shared.health.gap.take().max(checkpoint.gap.clone());
        shared.health.failure = None;
    }
    let namespace = &runner.args.pod.namespace;
    let mut session = Session {
        runner,
        outage,
        own_user: format!("system:serviceaccount:{namespace}:{}", names::RUNNER),
        evidence: None,
        batch_due: None,
        last_tick: None,
        save_due: Instant::now() + SAVE_EVERY,
        stream_checked: Some(Instant::now()),
        counted: monitor.coverage(),
        revisions_changed: true,
        store,
        monitor,
        rescue,
    };
    let in_force = runner.shared().modules.clone();
    let replacements = session.rescue.replacements(&in_force);
    session.skip_to(replacements).await?;

    let mut feed = Tasks::default();
    feed.nest("feeding TRACE", super::feed::feed(runner.clone()));
    while !runner.stop.is_asked() {
        feed.check()?;
        session.step().await?;
    }
    session.save().await
}

impl Session<'_> {
    async fn step(&mut self) -> anyhow::Result<()> {
        let runner = self.runner;
        let message = self.next_message().await?;
        let is_at_end = message.is_none();
        if let Some(message) = message {
            let expected = self.store.checkpoint.position + 1;
            ensure!(message.sequence == expected, TraceError::RecordMissing);
            let mut chunk = self.read(&message).await?;
            let replacements = self.replace_policies(&mut chunk);
            self.skip_to(replacements).await?;
            runner.compute(|| self.apply(chunk))?;
            self.store.checkpoint.position = message.sequence;
        }
        // A backlog fills the batch, and a run of TLC costs nearly the same full as empty.
        if self.is_batch_due() && is_at_end {
            runner.compute(|| self.monitor.flush())?;
        }
        self.publish().await?;
        // A save would cut TLC's batch short, so it waits a little for the batch's end.
        let slack = if self.monitor.has_batch() {
            4 * SAVE_EVERY
        } else {
            Duration::ZERO
        };
        if self.save_due + slack <= Instant::now() {
            self.save().await?;
            if is_at_end {
                self.store.remove_old_overflow().await?;
            }
        }
        if is_at_end {
            sleep(POLL).await;
        }
        Ok(())
    }

    fn is_batch_due(&mut self) -> bool {
        if !self.monitor.has_batch() {
            self.batch_due = None;
            return false;
        }
        let now = Instant::now();
        let wait = self.runner.args.batch_wait;
        *self.batch_due.get_or_insert(now + wait) <= now
    }

    /// Reads change nothing, so they are simply tried again.
    async fn next_message(&mut self) -> anyhow::Result<Option<Message>> {
        let started = Instant::now();
        loop {
            let error = match self.try_next_message().await {
                Ok(message) => return Ok(message),
                Err(error) => error,
            };
            let is_hopeless = error.is::<TraceError>() || started.elapsed() > PATIENCE;
            if is_hopeless || self.runner.stop.is_asked() {
                return Err(error);
            }
            self.stream_checked = None;
            sleep(10 * POLL).await;
        }
    }

    async fn try_next_message(&mut self) -> anyhow::Result<Option<Message>> {
        let bus = &self.runner.bus;
        let checkpoint = &self.store.checkpoint;
        let checked = self.stream_checked;
        if checked.is_none_or(|checked| checked.elapsed() > CHECK_STREAM_EVERY) {
            let trace = bus.existing(Stream::Trace).await?;
            let is_ours =
                trace.id() == checkpoint.trace_id && trace.state.last_seq >= checkpoint.position;
            ensure!(is_ours, TraceError::Replaced);
            self.stream_checked = Some(Instant::now());
            // Only a save makes room.
            let limit = trace.config["max_bytes"].as_u64();
            if limit.is_some_and(|limit| trace.state.bytes > limit / 2) {
                self.save_due = Instant::now();
            }
        }
        bus.next(Stream::Trace, checkpoint.position).await
    }

    /// A chunk that cannot be read is skipped and reported. One from a later release stops us.
    async fn read(&mut self, message: &Message) -> anyhow::Result<TraceMessage> {
        let mut chunk = bus::decode::<TraceMessage>(&message.body);
        if let Some(blob) = chunk.as_mut().ok().and_then(|chunk| chunk.overflow.take()) {
            chunk = bus::decode(&self.runner.bus.blob(&blob).await?.unwrap_or_default());
        }
        chunk.or_else(|error| {
            ensure!(!error.is::<NewerFormat>(), error);
            let position = message.sequence;
            let message = format!("message {position} of TRACE cannot be read: {error}");
            self.runner.note_gap("TraceDamaged", message);
            Ok(TraceMessage::default())
        })
    }

    /// Takes out of a chunk the revisions that the rescue skips, and returns what replaces them.
    fn replace_policies(&self, chunk: &mut TraceMessage) -> Vec<ModuleUpdate> {
        let mut replacements = Vec::new();
        for record in &mut chunk.records {
            let TraceRecord::Policy { modules, .. } = record else {
                continue;
            };
            let in_force = self.monitor.revisions();
            // The monitor passes over those that are older than its own.
            modules.retain(|module| Some(&module.revision) >= in_force.get(&module.name));
            replacements.extend(modules.extract_if(.., |module| self.rescue.replace(module)));
        }
        replacements
    }

    /// Applies revisions ahead of their turn, says so, and saves before any more is judged.
    async fn skip_to(&mut self, modules: Vec<ModuleUpdate>) -> anyhow::Result<()> {
        if modules.is_empty() {
            return Ok(());
        }
        self.publish().await?;
        let name = |module: &ModuleUpdate| format!("{} {}", module.name, module.revision);
        let names: Vec<String> = modules.iter().map(name).collect();
        let message = format!(
            "the runner kept stopping, so from message {} of TRACE on it skipped the policy that \
             has since been replaced, and judged by these revisions: {}",
            self.store.checkpoint.position + 1,
            names.join(", ")
        );
        // The monitor's clock is not to move: the records that follow may be old.
        let record = TraceRecord::Policy {
            time: self.last_tick.unwrap_or(self.store.saved_tick),
            modules,
        };
        let runner = self.runner;
        runner.compute(|| self.apply_record(&record, None))?;
        runner.note_gap("PolicySkipped", message);
        self.store.begin_epoch()?;
        self.store.checkpoint.gap = runner.shared().health.gap.clone();
        self.store.save(&mut self.monitor).await
    }

    fn apply(&mut self, chunk: TraceMessage) -> Result<(), Error> {
        if chunk.skipped > 0 {
            self.note_skips(chunk.skipped, chunk.doubts);
        }
        if let Some((first, last)) = chunk.evidence {
            let (from, to) = self.evidence.unwrap_or((first, last));
            self.evidence = Some((from.min(first), to.max(last)));
        }
        for (index, record) in chunk.records.iter().enumerate() {
            self.apply_record(record, chunk.provenance.get(&index))?;
        }
        let applied = chunk.records.len() as u64;
        self.runner.metrics.records.inc_by(applied);
        Ok(())
    }

    /// An event that may have concerned anyone is a gap. Any other is a doubt about a few.
    fn note_skips(&self, skipped: u64, doubts: Vec<Doubt>) {
        if !doubts.is_empty() && doubts.iter().all(Doubts::is_narrow) {
            tracing::info!(
                skipped,
                "events were not judged, but show whom they may concern"
            );
            self.runner.shared().doubts.add(doubts, Time::now());
            self.runner.news.notify_one();
            return;
        }
        let message =
            format!("the webhook could not read {skipped} of a batch's events; its log says why");
        self.runner.note_gap("EventsSkipped", message);
    }

    fn apply_record(
        &mut self,
        record: &TraceRecord,
        provenance: Option<&Provenance>,
    ) -> Result<(), Error> {
        match record {
            TraceRecord::Tick(time) => self.last_tick = Some(*time),
            TraceRecord::Policy { modules, .. } => return self.apply_policy(record, modules),
            TraceRecord::Audit(Record::Request(request))
                if request.name.starts_with(names::PROBE_PREFIX) =>
            {
                self.runner.shared().probes.note(request, &self.own_user);
                self.runner.news.notify_one();
            }
            _ => {}
        }
        match (record, provenance) {
            (TraceRecord::Audit(Record::Request(request)), Some(provenance)) => {
                self.monitor.observe_delivered_request(request, provenance)
            }
            _ => self.monitor.apply(record),
        }
    }

    fn apply_policy(
        &mut self,
        record: &TraceRecord,
        modules: &[ModuleUpdate],
    ) -> Result<(), Error> {
        // What waits for TLC is judged by the old policy, which is then the one to blame.
        self.monitor.flush()?;
        let before = self.runner.shared().modules.clone();
        let in_force = self.monitor.revisions();
        let mut after = before.clone();
        for module in modules {
            match rescue::digest(module) {
                _ if Some(&module.revision) < in_force.get(&module.name) => None,
                Some(digest) => after.insert(module.name.clone(), digest),
                None => after.remove(&module.name),
            };
        }
        let is_new = |(name, digest): &(&String, &String)| before.get(*name) != Some(digest);
        let changed: Vec<&String> = after.iter().filter(is_new).map(|(name, _)| name).collect();
        if !changed.is_empty() {
            tracing::info!(modules = ?changed, "applying a new policy");
        }
        // Before the engine runs, so that the watchdog knows what it is stuck with.
        self.runner.shared().modules = after;
        self.revisions_changed = true;
        match self.monitor.apply(record) {
            // The controller will put the ConfigMap right. Until then the last good constants hold.
            Err(error @ Error::Constants { .. }) => {
                tracing::warn!("{error}");
                self.runner.shared().modules = before;
                Ok(())
            }
            other => other,
        }
    }

    async fn publish(&mut self) -> anyhow::Result<()> {
        let metrics = &self.runner.metrics;
        let alerts = self.monitor.take_full_alerts();
        let published = self.store.publish(alerts, self.evidence).await?;
        metrics.alerts.inc_by(published);
        let coverage = self.monitor.coverage();
        metrics.denied.inc_by(coverage.denied - self.counted.denied);
        let not_judged = coverage.not_judged - self.counted.not_judged;
        metrics.not_judged.inc_by(not_judged);
        self.counted = coverage;
        metrics.show_caveats(self.monitor.caveats());

        let mut shared = self.runner.shared();
        shared.last_tick = self.last_tick.unwrap_or(shared.last_tick);
        shared.health.alerts = self.store.published;
        shared.health.epoch.clone_from(&self.store.checkpoint.epoch);
        if self.monitor.has_batch() {
            return Ok(());
        }
        self.evidence = None;
        shared.health.coverage = self.counted.clone();
        let position = self.store.checkpoint.position;
        let synced = shared.lists_end.is_some_and(|end| end <= position);
        if synced && !shared.health.synced {
            let open = self.monitor.open_full_alerts().count();
            tracing::info!(position, open, "every list is judged");
        }
        if synced != shared.health.synced || self.revisions_changed {
            shared.health.synced = synced;
            shared.health.revisions = self.monitor.revisions();
            shared.ignores_requests = self.monitor.rules_about(&["accessAttempts"]).is_empty();
            self.revisions_changed = false;
            self.runner.news.notify_one();
        }
        Ok(())
    }

    async fn save(&mut self) -> anyhow::Result<()> {
        let runner = self.runner;
        runner.compute(|| self.monitor.flush())?;
        self.publish().await?;
        let synced = runner.shared().health.synced;
        if !self.store.has_caught_up() {
            // Past this session's own lists, the last runner's alerts are not going to come again.
            if !synced {
                return Ok(());
            }
            self.store.begin_epoch()?;
        }
        let started = Instant::now();
        self.store.checkpoint.last_probe = runner.shared().probes.last_returned;
        self.store.checkpoint.gap = runner.shared().health.gap.clone();
        self.store.saved_tick = self.last_tick.unwrap_or(self.store.saved_tick);
        // Until then the revision that stopped the last runner may still lie ahead.
        if synced {
            self.store.failed_replays = 0;
            self.rescue = Rescue::default();
        }
        self.store.save(&mut self.monitor).await?;
        self.outage.worked();
        let pause = SAVE_SHARE * started.elapsed();
        self.save_due = Instant::now() + pause.clamp(SAVE_EVERY, 6 * SAVE_EVERY);
        Ok(())
    }
}
