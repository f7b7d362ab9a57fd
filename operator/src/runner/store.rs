//! The runner's two writes that must happen once: its alerts and its checkpoint.
//!
//! The checkpoint is replaced by compare-and-set, so a runner that has been superseded fails at its
//! next save. Alerts are numbered within an epoch, and a replay gives the same numbers, so those
//! that ALERTS already holds are left out. Where that cannot be relied on, a new epoch begins.

use std::time::Duration;

use anyhow::Context;
use tenantwatch_audit::Time;
use tenantwatch_monitor::{Error, FullAlert, Monitor};
use tokio::time::Instant;

use super::rescue::Rescue;
use super::rewrites::Rewrites;
use super::state::Runner;
use crate::bus::{
    self, After, AlertChunk, AlertEntry, AlertMessage, Checkpoint, CheckpointMessage,
    EvidenceRange, MAX_MESSAGE_BYTES, NewerFormat, Rewrite, Stream, StreamInfo, subject,
};
use crate::names;

/// Far longer than it takes to publish a chunk's parts and then the chunk.
const OVERFLOW_GRACE: Duration = Duration::from_secs(120);
const MAX_CHUNK_ALERTS: usize = 1000;

/// Why the stored state cannot be used. A fresh start mends each of these.
#[derive(Debug, thiserror::Error)]
enum Unusable {
    #[error("there is none yet")]
    NeverWritten,
    #[error("it is gone")]
    Gone,
    #[error("a part is missing or changed")]
    PartMissing,
    #[error("{0}")]
    Damaged(String),
    #[error("loading it stops the runner, and its rules have been replaced")]
    Deadly,
}

/// The stored checkpoint, and the right to replace it.
struct Fence {
    /// Its sequence number, which the next must follow.
    sequence: u64,
}

impl Fence {
    async fn replace(&mut self, runner: &Runner, with: &CheckpointMessage) -> anyhow::Result<()> {
        let after = After::OnSubject(self.sequence);
        self.sequence = runner
            .bus
            .publish(subject::CHECKPOINT, bus::encode(with)?, after)
            .await
            .context("cannot replace the checkpoint; another runner may have taken over")?;
        Ok(())
    }
}

/// The parts in STATE before `sequence` are at least as old as `set_at`.
struct OverflowMark {
    sequence: u64,
    set_at: Instant,
}

/// One session's hold on the checkpoint and on ALERTS.
pub struct Store<'a> {
    runner: &'a Runner,
    /// Its `position` and `alerts` run ahead of what is stored, until the next save.
    pub checkpoint: Checkpoint,
    /// How many of this epoch's alerts ALERTS holds. After a crash the checkpoint knows fewer.
    pub published: u64,
    /// As in [`CheckpointMessage`].
    pub failed_replays: u32,
    /// As in [`CheckpointMessage`].
    pub saved_tick: Time,
    fence: Fence,
    rewrites: Rewrites,
    overflow_mark: OverflowMark,
}

/// What a session starts from.
pub struct Opened<'a> {
    pub store: Store<'a>,
    pub monitor: Monitor,
    pub rescue: Rescue,
}

/// Another build may raise other alerts from the same trace, so it cannot go by their numbers.
fn build() -> String {
    let modules = tenantwatch_specs::MODULES.iter();
    let texts: Vec<&[u8]> = modules.map(|module| module.text.as_bytes()).collect();
    let digest = names::digest(&texts);
    format!("{}+{}", env!("CARGO_PKG_VERSION"), &digest[..12])
}

/// The stored checkpoint. A later release's is an error, and is not to be overwritten.
async fn read(runner: &Runner) -> anyhow::Result<(Fence, Result<CheckpointMessage, Unusable>)> {
    let Some(message) = runner.bus.last(Stream::State, subject::CHECKPOINT).await? else {
        return Ok((Fence { sequence: 0 }, Err(Unusable::Gone)));
    };
    let stored = match bus::decode(&message.body) {
        Err(error) if error.is::<NewerFormat>() => return Err(error),
        decoded => decoded.map_err(|error| Unusable::Damaged(error.to_string())),
    };
    let sequence = message.sequence;
    Ok((Fence { sequence }, stored))
}

/// Loads the monitor's state, and counts the attempt first in case it is this process's last act.
async fn restore(
    runner: &Runner,
    fence: &mut Fence,
    stored: &mut CheckpointMessage,
) -> anyhow::Result<Result<Monitor, Unusable>> {
    let packed = runner.bus.blob(&stored.checkpoint.state).await?;
    let Some(Ok(state)) = packed.map(|packed| bus::unpack(&packed)) else {
        return Ok(Err(Unusable::PartMissing));
    };
    let engine = runner.args.engine.live_choice()?;
    stored.failed_loads = stored.failed_loads.saturating_add(1);
    fence.replace(runner, stored).await?;
    runner.shared().modules = stored.modules.clone();
    let load = || {
        let mut monitor = Monitor::restore(&state, engine)?;
        // TLC judges the state only now.
        monitor.flush()?;
        Ok(monitor)
    };
    match runner.compute(load) {
        Ok(monitor) => Ok(Ok(monitor)),
        Err(Error::DamagedCheckpoint(why)) => Ok(Err(Unusable::Damaged(why))),
        Err(error) => {
            // It did not stop the runner, so it is never a reason to drop the state.
            stored.failed_loads -= 1;
            fence.replace(runner, stored).await?;
            Err(error.into())
        }
    }
}

/// The open alerts as the controller knows them. Under a new build, loading may change them.
async fn stored_open(runner: &Runner, checkpoint: &Checkpoint) -> anyhow::Result<Vec<FullAlert>> {
    let stored = runner.bus.blob(&checkpoint.open).await?;
    let decoded = stored.and_then(|bytes| bus::decode(&bytes).ok());
    Ok(decoded.unwrap_or_default())
}

/// The position before the first message that TRACE holds.
fn start_of(trace: &StreamInfo) -> u64 {
    trace.state.first_seq.saturating_sub(1)
}

fn fresh_checkpoint(trace: &StreamInfo, why: &Unusable) -> Checkpoint {
    let gap = (!matches!(why, Unusable::NeverWritten)).then(|| {
        let message = format!(
            "the checkpoint was unusable ({why}), so the state was listed again; requests before \
             that may not have been judged"
        );
        tracing::error!("{message}");
        bus::gap("CheckpointDamaged", message)
    });
    Checkpoint {
        trace_id: trace.id().into(),
        position: start_of(trace),
        gap,
        ..Checkpoint::default()
    }
}

impl<'a> Store<'a> {
    /// Takes the checkpoint over from any other runner, and loads its state.
    pub async fn open(runner: &'a Runner) -> anyhow::Result<Opened<'a>> {
        let trace = runner.bus.existing(Stream::Trace).await?;
        let (mut fence, found) = read(runner).await?;
        let mut stored = found.as_ref().cloned().unwrap_or_default();
        runner.shared().doubts = stored.doubts.clone();
        let rescue = Rescue::prepare(runner, &stored).await?;
        let restored = match found {
            Err(Unusable::Gone) if start_of(&trace) == 0 => Err(Unusable::NeverWritten),
            Err(why) => Err(why),
            Ok(_) if rescue.must_drop(&stored) => Err(Unusable::Deadly),
            Ok(_) => restore(runner, &mut fence, &mut stored).await?,
        };
        let mut monitor = match restored {
            Ok(monitor) => monitor,
            Err(why) => {
                stored.checkpoint = fresh_checkpoint(&trace, &why);
                runner.shared().modules.clear();
                Monitor::new(runner.args.engine.live_choice()?)?
            }
        };
        let rewrites = Rewrites::new(stored_open(runner, &stored.checkpoint).await?.iter());
        let mut store = Self {
            runner,
            checkpoint: stored.checkpoint,
            published: 0,
            failed_replays: stored.failed_replays.saturating_add(1),
            saved_tick: stored.last_tick,
            rewrites,
            overflow_mark: OverflowMark {
                sequence: fence.sequence,
                set_at: Instant::now(),
            },
            fence,
        };
        store.find_place_in(&trace);
        store.resume_alerts(&mut monitor).await?;
        Ok(Opened {
            store,
            monitor,
            rescue,
        })
    }

    fn find_place_in(&mut self, trace: &StreamInfo) {
        let checkpoint = &mut self.checkpoint;
        let held = start_of(trace)..=trace.state.last_seq;
        if checkpoint.trace_id == trace.id() && held.contains(&checkpoint.position) {
            return;
        }
        let message = "TRACE lost records that had not been judged";
        tracing::error!("{message}");
        checkpoint.gap = Some(bus::gap("TraceLost", message));
        checkpoint.trace_id = trace.id().into();
        checkpoint.position = start_of(trace);
        // That begins a new epoch.
        checkpoint.build.clear();
    }

    /// Finds out how many alerts the last runner published after its checkpoint.
    async fn resume_alerts(&mut self, monitor: &mut Monitor) -> anyhow::Result<()> {
        let bus = &self.runner.bus;
        let alerts_end = bus.existing(Stream::Alerts).await?.state.last_seq;
        let last = bus.last(Stream::Alerts, subject::ALERTS).await?;
        self.published = last
            .and_then(|message| bus::decode::<AlertChunk>(&message.body).ok())
            .filter(|chunk| chunk.epoch == self.checkpoint.epoch)
            .map_or(0, |chunk| chunk.first + chunk.alerts.len() as u64);
        if self.checkpoint.build != build() || self.published < self.checkpoint.alerts {
            self.begin_epoch()?;
            self.checkpoint.alerts_position = alerts_end;
            self.save(monitor).await?;
        } else {
            self.replace_checkpoint().await?;
            self.checkpoint.alerts_position = alerts_end;
        }
        Ok(())
    }

    /// Numbers the alerts from 0 again, which makes the controller read the open ones anew.
    pub fn begin_epoch(&mut self) -> anyhow::Result<()> {
        self.checkpoint.epoch = names::random(8)?;
        self.checkpoint.build = build();
        self.checkpoint.alerts = 0;
        self.published = 0;
        tracing::info!(
            epoch = self.checkpoint.epoch,
            "a new epoch of alerts begins"
        );
        Ok(())
    }

    async fn replace_checkpoint(&mut self) -> anyhow::Result<()> {
        let modules = self.runner.shared().modules.clone();
        let doubts = self.runner.shared().doubts.clone();
        let message = CheckpointMessage {
            checkpoint: self.checkpoint.clone(),
            failed_loads: 0,
            last_tick: self.saved_tick,
            failed_replays: self.failed_replays,
            modules,
            doubts,
        };
        self.fence.replace(self.runner, &message).await
    }

    /// Publishes those of the alerts that ALERTS does not hold yet, and returns their number.
    pub async fn publish(
        &mut self,
        alerts: Vec<FullAlert>,
        evidence: EvidenceRange,
    ) -> anyhow::Result<u64> {
        let known = self.published.saturating_sub(self.checkpoint.alerts);
        self.checkpoint.alerts += alerts.len() as u64;
        let marked = alerts.into_iter().map(|alert| self.rewrites.mark(alert));
        let entries: Vec<AlertEntry> = marked.collect();
        let fresh = entries.get(known as usize..).unwrap_or_default();
        let mut rest = fresh;
        let mut count = MAX_CHUNK_ALERTS;
        while !rest.is_empty() {
            let (now, later) = rest.split_at(count.min(rest.len()));
            let message = bus::encode(&self.message_of(now, evidence))?;
            if message.len() > MAX_MESSAGE_BYTES && now.len() > 1 {
                count = now.len() / 2;
                continue;
            }
            let after = After::InStream(self.checkpoint.alerts_position);
            let stored = self.runner.bus.publish(subject::ALERTS, message, after);
            self.checkpoint.alerts_position = stored.await?;
            self.published += now.len() as u64;
            rest = later;
        }
        Ok(fresh.len() as u64)
    }

    fn message_of(&self, entries: &[AlertEntry], evidence: EvidenceRange) -> AlertMessage {
        let rewrite = |(index, entry): (usize, &AlertEntry)| {
            Some(Rewrite {
                index,
                tenants_before: entry.tenants_before.clone()?,
            })
        };
        AlertMessage {
            epoch: self.checkpoint.epoch.clone(),
            first: self.published,
            alerts: entries.iter().map(|entry| entry.alert.clone()).collect(),
            evidence,
            rewrites: entries.iter().enumerate().filter_map(rewrite).collect(),
        }
    }

    /// Whether the replay has got back to where the last runner was.
    pub fn has_caught_up(&self) -> bool {
        self.checkpoint.alerts >= self.published
    }

    /// Alerts first, then the checkpoint, and only then is the trace let go.
    pub async fn save(&mut self, monitor: &mut Monitor) -> anyhow::Result<()> {
        let runner = self.runner;
        let bus = &runner.bus;
        runner.compute(|| monitor.flush())?;
        let (state, open) = tokio::task::block_in_place(|| {
            let state = bus::pack(&monitor.checkpoint()?);
            let open = bus::encode(&monitor.open_full_alerts().collect::<Vec<_>>())?;
            anyhow::Ok((state, open))
        })?;
        self.publish(monitor.take_full_alerts(), None).await?;
        self.checkpoint.state = bus.put_blob(subject::BLOBS, &state).await?;
        self.checkpoint.open = bus.put_blob(subject::BLOBS, &open).await?;
        self.replace_checkpoint().await?;
        runner.metrics.checkpoint_bytes.set(state.len() as i64);
        let first_part = self.checkpoint.state.parts[0];
        bus.purge(Stream::State, subject::BLOBS, first_part).await?;
        let unjudged = self.checkpoint.position + 1;
        bus.purge(Stream::Trace, Stream::Trace.subjects(), unjudged)
            .await
    }

    /// Removes the parts of large chunks that are behind the checkpoint.
    /// Call it after a save at the end of TRACE.
    pub async fn remove_old_overflow(&mut self) -> anyhow::Result<()> {
        let OverflowMark { sequence, set_at } = self.overflow_mark;
        if set_at.elapsed() > OVERFLOW_GRACE {
            let bus = &self.runner.bus;
            bus.purge(Stream::State, subject::OVERFLOW, sequence)
                .await?;
            self.overflow_mark = OverflowMark {
                sequence: self.fence.sequence,
                set_at: Instant::now(),
            };
        }
        Ok(())
    }
}
