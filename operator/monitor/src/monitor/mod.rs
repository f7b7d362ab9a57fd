//! Records in, alerts out.
//!
//! Each record becomes *steps* for the engine, and each step has an *occasion*, which tells the
//! book what its findings mean. The native engine answers a step at once. Under TLC the steps wait
//! in a batch with their occasions, and the book then sees them in the same order.

mod actors;
mod arrivals;
mod coverage;
mod excuses;
mod forecast;
mod loaded;
mod objects;
mod requests;
mod scorecard;
mod state;
mod survey;
mod time;

use std::collections::BTreeMap;

use tenantwatch_audit::{Event, Record, Time};
use tenantwatch_tla::{Finding, Verdict, Write};

use crate::alert::{Alert, FullAlert};
use crate::backend::{EngineChoice, Step};
use crate::book::{Entry, Occasion};
use crate::checkpoint;
use crate::error::Error;
use crate::ledger::Origin;
use crate::policy::{Constants, InForce, Policy, Revision};
use crate::rulebook::problem;
use crate::trace::{ModuleUpdate, TraceRecord};
use actors::Actors;
pub use coverage::{Caveats, Coverage, MissingList};
pub use excuses::ExceptionUse;
pub use forecast::{AlertChange, Forecast};
use loaded::Loaded;
pub use scorecard::{RuleScope, Scorecard};
use state::State;
pub use survey::{Standing, WayIn};

/// Why and when a step was made.
struct Asked {
    clock: Time,
    time: Time,
    occasion: Occasion,
}

/// How much of the policy an edit brings.
#[derive(PartialEq)]
enum Extent {
    Whole,
    /// More may be on its way.
    Part,
}

/// Judges a trace by a policy.
pub struct Monitor {
    state: State,
    choice: EngineChoice,
    loaded: Loaded,
    actors: Actors,
    /// Steps that wait for a batch.
    batch: Vec<(Step, Asked)>,
    records_in_batch: usize,
    alerts: Vec<FullAlert>,
}

impl Monitor {
    /// With no policy and no objects.
    pub fn new(engine: EngineChoice) -> Result<Self, Error> {
        Self::from_state(State::default(), engine)
    }

    /// As it was at [`Self::checkpoint`], in this release or an earlier one.
    pub fn restore(checkpoint: &[u8], engine: EngineChoice) -> Result<Self, Error> {
        Self::from_state(State::read(checkpoint)?, engine)
    }

    fn from_state(mut state: State, choice: EngineChoice) -> Result<Self, Error> {
        let mut monitor = Self {
            loaded: Loaded::new(&mut state, &choice, None)?,
            state,
            choice,
            actors: Actors::default(),
            batch: Vec::new(),
            records_in_batch: 0,
            alerts: Vec::new(),
        };
        // This changes no alert unless the specification has changed since the checkpoint.
        if monitor.state.policy.settings().is_some() {
            monitor.change(Vec::new(), monitor.state.clock);
        }
        Ok(monitor)
    }

    /// Ends the batch, and returns the state as bytes. Take the alerts afterwards.
    pub fn checkpoint(&mut self) -> Result<Vec<u8>, Error> {
        self.flush()?;
        self.state.debts = self.loaded.debts();
        checkpoint::write(&self.state)
    }

    /// The alerts raised since the last call, in order.
    pub fn take_full_alerts(&mut self) -> Vec<FullAlert> {
        std::mem::take(&mut self.alerts)
    }

    /// [`Self::take_full_alerts`], without what only some alerts have.
    pub fn take_alerts(&mut self) -> Vec<Alert> {
        let full = self.take_full_alerts().into_iter();
        full.map(|full| full.alert).collect()
    }

    /// In no order.
    pub fn open_full_alerts(&self) -> impl Iterator<Item = &FullAlert> {
        self.state.book.open_alerts()
    }

    /// [`Self::open_full_alerts`], without what only some alerts have.
    pub fn open_alerts(&self) -> impl Iterator<Item = &Alert> {
        self.open_full_alerts().map(|full| &full.alert)
    }

    /// The revision of each constants module in force.
    pub fn revisions(&self) -> BTreeMap<String, u64> {
        self.state.policy.revisions()
    }

    /// How many keys and cached calls the native engine has evaluated because a table changed.
    pub fn evaluations(&self) -> u64 {
        self.loaded.backend.evaluations()
    }

    /// How many steps the native engine has taken. A step is about one operator.
    pub fn steps(&mut self) -> u64 {
        let engine = self.loaded.backend.native();
        engine.map_or(0, |engine| engine.steps())
    }

    /// Whether records wait for their batch to fill.
    pub fn has_batch(&self) -> bool {
        !self.batch.is_empty()
    }

    /// After an error the monitor must be restored from its last checkpoint. [`Error::Constants`]
    /// is the exception: the record is then refused whole, and nothing has changed.
    pub fn apply(&mut self, record: &TraceRecord) -> Result<(), Error> {
        match record {
            TraceRecord::Audit(record) => return self.observe(record),
            TraceRecord::Policy { time, modules } => {
                let revisions = modules.iter().map(revision);
                let revisions = revisions.collect::<Result<Vec<_>, _>>()?;
                return self.edit_policy(*time, Extent::Part, |policy| policy.update(revisions));
            }
            TraceRecord::Watched(change) => self.object_changed(change, Origin::Watch),
            TraceRecord::Listed(listing) => self.listed(listing),
            TraceRecord::Discovered {
                time,
                resources,
                complete,
            } => {
                self.witness(*time);
                let writes = self.state.scopes.discover(resources, *complete);
                self.change_if_any(writes, *time);
            }
            TraceRecord::Tick(time) => return self.tick(*time),
        }
        self.end_record()
    }

    /// Applies one thing that an audit event says.
    pub fn observe(&mut self, record: &Record) -> Result<(), Error> {
        match record {
            Record::Request(request) => return self.observe_request(request),
            Record::Change(change) => self.object_changed(change, Origin::Audit),
            Record::Sweep(sweep) => self.swept(sweep),
        }
        self.end_record()
    }

    /// Applies all that an audit event says. Events must come in the order of time, or a token's
    /// use may not be traced; see [`Self::observe_delivered_request`].
    pub fn observe_event(&mut self, event: &Event) -> Result<(), Error> {
        match &event.request {
            Some(request) => self.observe_request_with(request, &event.provenance)?,
            None => _ = self.witness(event.time),
        }
        (event.effects.iter()).try_for_each(|effect| self.observe(effect))
    }

    /// Makes this the policy from `time` on.
    pub fn set_policy(&mut self, policy: &Policy, time: Time) -> Result<(), Error> {
        self.edit_policy(time, Extent::Whole, |in_force| in_force.replace(policy))
    }

    fn edit_policy(
        &mut self,
        time: Time,
        extent: Extent,
        edit: impl FnOnce(&mut InForce) -> Vec<Write>,
    ) -> Result<(), Error> {
        let time = self.witness(time);
        self.flush()?;
        let before = self.state.policy.settings().cloned();
        let mut writes = edit(&mut self.state.policy);
        let since = before.is_some().then_some(time);
        writes.extend(self.state.history.policy_edited(since, &writes));
        if extent == Extent::Part {
            writes.extend(self.note_arrivals(&writes, time));
        }
        if self.state.policy.settings() == before.as_ref() {
            self.change_if_any(writes, time);
            self.end_unread_watches(time);
            return Ok(());
        }
        self.state.failed_rules.clear();
        self.loaded = Loaded::new(&mut self.state, &self.choice, Some(&self.loaded.rulebook))?;
        self.actors = Actors::default();
        (self.state.book).adopt(&self.loaded.rulebook, time, &mut self.alerts);
        self.change(Vec::new(), time);
        Ok(())
    }

    fn change(&mut self, writes: Vec<Write>, time: Time) {
        self.submit(Step::Change(writes), time, || Occasion::Change {
            cause: None,
            id: None,
        });
    }

    fn change_if_any(&mut self, writes: Vec<Write>, time: Time) {
        if !writes.is_empty() {
            self.change(writes, time);
        }
    }

    /// The occasion is built only if it is needed: most steps find nothing.
    fn submit(&mut self, step: Step, time: Time, occasion: impl FnOnce() -> Occasion) {
        let clock = self.state.clock;
        let asked = || Asked {
            clock,
            time,
            occasion: occasion(),
        };
        match self.loaded.backend.run_now(&step) {
            None => self.batch.push((step, asked())),
            Some(findings) if findings.is_empty() && !matches!(step, Step::Nothing) => {}
            Some(findings) => self.conclude(&asked(), &findings),
        }
    }

    fn conclude(&mut self, asked: &Asked, findings: &[Finding]) {
        let rulebook = &self.loaded.rulebook;
        for finding in findings {
            if let Verdict::Failed(error) = &finding.verdict {
                let rule = &rulebook.rules[finding.rule];
                self.state.failed_rules.push(problem(&rule.name, error));
            }
        }
        let entry = Entry {
            clock: asked.clock,
            time: asked.time,
            occasion: &asked.occasion,
            findings,
        };
        let book = &mut self.state.book;
        book.advance(asked.clock, self.loaded.periods, &mut self.alerts);
        book.enter(rulebook, &entry, &mut self.alerts);
    }

    fn end_record(&mut self) -> Result<(), Error> {
        self.records_in_batch += usize::from(self.has_batch());
        match self.choice {
            EngineChoice::Tlc { batch_size, .. } if self.records_in_batch >= batch_size => {
                self.flush()
            }
            _ => Ok(()),
        }
    }

    /// Evaluates the records that wait for their batch.
    pub fn flush(&mut self) -> Result<(), Error> {
        self.records_in_batch = 0;
        let (steps, asked): (Vec<_>, Vec<_>) = std::mem::take(&mut self.batch).into_iter().unzip();
        for (asked, findings) in asked.iter().zip(self.loaded.backend.run_batch(&steps)?) {
            self.conclude(asked, &findings);
        }
        let clock = self.state.clock;
        (self.state.book).advance(clock, self.loaded.periods, &mut self.alerts);
        Ok(())
    }
}

fn revision(update: &ModuleUpdate) -> Result<Revision, Error> {
    let read = |text: &String| Constants::from_module(&update.name, text);
    Ok(Revision {
        name: update.name.clone(),
        number: update.revision,
        constants: update.text.as_ref().map(read).transpose()?,
    })
}
