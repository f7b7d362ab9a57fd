//! Turns a policy, a state and events into findings. It reads no file and prints nothing.
//!
//! The state holds from just before the first event, so it waits for that. If it is an export, the
//! log has to be surveyed before anything is judged. The caller does that in a pass of its own
//! where it can; otherwise the events wait here until the survey has seen enough.

use std::collections::{HashMap, HashSet, VecDeque};
use std::ops::ControlFlow;
use std::time::Duration;

use tenantwatch_audit::{Content, Event, Kind, ObjectKey, Time};
use tenantwatch_crds::ObjectReference;
use tenantwatch_monitor::{Alert, ApiResource, EngineChoice, Error, FullAlert, Monitor, Status};

use super::finding::{Finding, Place, gravest_first};
use super::rivals::{self, reference, unversioned};
use super::survey::{Deferred, Plan, Survey};
use crate::files::{Cause, Definition, Location, PolicyFiles, Remarks, State, Weight};
use crate::snapshot::Snapshot;

/// The events of a pipe that may wait for the survey.
const MAX_WAITING_EVENTS: usize = 100_000;
/// The least by which two times differ.
const INSTANT: Duration = Duration::from_micros(1);

/// An event that waits for the survey.
struct Waiting {
    event: Event,
    location: Location,
}

/// Judges one run.
pub(crate) struct Judge<'a> {
    pub monitor: Monitor,
    /// What could not be judged.
    pub remarks: Remarks,
    /// The alerts that are open for definitions which the monitor does not hold.
    pub rival_alerts: Vec<FullAlert>,
    /// Whether such an alert is given again when it says something else in another combination.
    pub tells_rivals_by_detail: bool,
    /// Whether the monitor holds only one of several definitions of some object.
    pub has_rivals: bool,
    pub policy: &'a PolicyFiles,
    engine: EngineChoice,
    /// Until the first event tells at what time it held.
    state: Option<State>,
    survey: Option<Survey>,
    /// While the survey goes on, the events that it has seen and the monitor has not.
    waiting: Option<Vec<Waiting>>,
    /// Those that wait no longer, and are next to be judged.
    released: VecDeque<Waiting>,
    /// Where the export is, if its survey had to end too soon and that has not been said yet.
    export_unsurveyed: Option<Location>,
    /// Latest first.
    later: Vec<Deferred>,
    /// Where the requests that wait for their batch are logged, by audit ID.
    batched: HashMap<String, Location>,
    clock: Time,
    findings: Vec<Finding>,
}

impl<'a> Judge<'a> {
    /// One that has judged nothing yet.
    pub fn new(engine: EngineChoice, policy: &'a PolicyFiles, state: State) -> Result<Self, Error> {
        let survey = Survey::of(&state);
        Ok(Self {
            has_rivals: state.has_rivals(),
            state: Some(state),
            waiting: survey.is_some().then(Vec::new),
            survey,
            ..Self::without_state(engine, policy)?
        })
    }

    /// One that has judged a cluster's objects, which are in no file. The gravest come first.
    pub fn of_snapshot(policy: &'a PolicyFiles, snapshot: Snapshot) -> Result<Self, Error> {
        let mut judge = Self::without_state(EngineChoice::Native, policy)?;
        judge.monitor = snapshot.judged(&policy.policy)?;
        let mut open: Vec<&FullAlert> = judge.monitor.open_full_alerts().collect();
        open.sort_by_key(|alert| gravest_first(alert));
        let found = open.into_iter().map(|it| Finding::new(it.clone(), None));
        judge.findings = found.collect();
        Ok(judge)
    }

    fn without_state(engine: EngineChoice, policy: &'a PolicyFiles) -> Result<Self, Error> {
        Ok(Self {
            monitor: Monitor::new(engine.clone())?,
            remarks: Remarks::default(),
            rival_alerts: Vec::new(),
            engine,
            policy,
            tells_rivals_by_detail: false,
            has_rivals: false,
            state: None,
            waiting: None,
            released: VecDeque::new(),
            survey: None,
            export_unsurveyed: None,
            later: Vec::new(),
            batched: HashMap::new(),
            clock: Time::default(),
            findings: Vec::new(),
        })
    }

    /// Whether a pass over the log, through [`Self::survey`], would help.
    pub fn wants_survey(&self) -> bool {
        self.waiting.is_some()
    }

    /// Looks at the log's next event, and breaks when it has seen enough.
    pub fn survey(&mut self, event: &Event) -> ControlFlow<()> {
        let survey = self.survey.as_mut();
        survey.map_or(ControlFlow::Break(()), |survey| survey.see(event))
    }

    /// Ends that pass.
    pub fn end_survey(&mut self) {
        self.waiting = None;
    }

    /// Judges the log's next event, which is written at `location`, unless it has to wait. Call
    /// [`Self::observe_released`] after each, until no event is left.
    pub fn take(&mut self, event: &Event, location: &Location) -> Result<(), Error> {
        let Some(waiting) = &mut self.waiting else {
            return self.observe(event, location);
        };
        waiting.push(Waiting {
            event: event.clone(),
            location: location.clone(),
        });
        let is_full = waiting.len() >= MAX_WAITING_EVENTS;
        if self.survey(event).is_break() || is_full {
            self.release_waiting();
        }
        Ok(())
    }

    /// Ends the survey if events wait for it.
    pub fn release_waiting(&mut self) {
        let Some(waiting) = self.waiting.take_if(|all| !all.is_empty()) else {
            return;
        };
        self.released = waiting.into();
        let definitions = self.state.iter().flat_map(State::definitions);
        let mut exported = definitions.filter(|definition| definition.is_exported);
        self.export_unsurveyed = exported.next().map(|first| first.location.at_line(1));
    }

    /// Judges one of the events that waited, and says whether there was one. They go one by one,
    /// since the findings of all would take more memory than the open alerts.
    pub fn observe_released(&mut self) -> Result<bool, Error> {
        let Some(next) = self.released.pop_front() else {
            self.released.shrink_to_fit();
            return Ok(false);
        };
        self.observe(&next.event, &next.location)?;
        Ok(true)
    }

    /// Judges the monitor's batch, since no event may come for a long time.
    pub fn catch_up(&mut self) -> Result<(), Error> {
        self.monitor.flush()?;
        self.collect(None, None);
        Ok(())
    }

    /// Judges what is left when the log has ended and no event waits, or when there is no log.
    pub fn finish(&mut self) -> Result<(), Error> {
        self.catch_up()?;
        self.start(Time::now())?;
        let rest = std::mem::take(&mut self.later).into_iter().rev();
        let rest = rest.map(|deferred| deferred.definition).collect();
        self.load(self.clock, rest, &[], &[], &[])
    }

    /// Every alert that is open, in no order.
    pub fn open_alerts(&self) -> impl Iterator<Item = &FullAlert> {
        self.monitor.open_full_alerts().chain(&self.rival_alerts)
    }

    /// The findings since the last call, in order.
    pub fn take_findings(&mut self) -> Vec<Finding> {
        std::mem::take(&mut self.findings)
    }

    fn observe(&mut self, event: &Event, location: &Location) -> Result<(), Error> {
        self.start(event.time - INSTANT)?;
        self.notice_late_history(event);
        if let Some(due) = self.later.last().map(|next| next.due)
            && due < event.time
        {
            let kept = self.later.partition_point(|later| later.due >= event.time);
            let due_now = self.later.split_off(kept).into_iter().rev();
            let definitions = due_now.map(|deferred| deferred.definition).collect();
            self.load(due.max(self.clock), definitions, &[], &[], &[])?;
        }
        self.monitor.observe_event(event)?;
        self.clock = self.monitor.clock();
        self.collect(None, Some(location));
        if let Some(request) = event.request.as_ref().filter(|_| self.monitor.has_batch()) {
            let id = request.cause.audit_id.to_string();
            self.batched.entry(id).or_insert_with(|| location.clone());
        }
        Ok(())
    }

    /// A pipe may show a write from before the export only after the survey had to end.
    fn notice_late_history(&mut self, event: &Event) {
        let survey = self.survey.as_ref();
        let is_late = |_: &mut Location| survey.is_some_and(|it| it.is_before_export(event));
        if let Some(location) = self.export_unsurveyed.take_if(is_late) {
            let text = "the export is newer than the log, which showed that too late in a pipe: \
                        earlier events were judged by the export. Give the log as a file";
            let cause = Cause::NewerExport(text.into());
            self.remarks.add(Weight::Unread, &location, cause);
        }
    }

    fn start(&mut self, time: Time) -> Result<(), Error> {
        let Some(mut state) = self.state.take() else {
            return Ok(());
        };
        self.clock = time;
        let policy = &self.policy.policy;
        let mut of_rivals = Vec::new();
        if state.has_rivals() {
            let by_detail = self.tells_rivals_by_detail;
            let remarks = &mut self.remarks;
            of_rivals = rivals::judge(&self.engine, policy, &state, time, by_detail, remarks)?;
        }
        let complete = std::mem::take(&mut state.complete);
        let resources = std::mem::take(&mut state.resources);
        let plan = match &self.survey {
            Some(survey) => survey.plan(state.into_first(), &complete),
            None => Plan {
                start: state.into_first(),
                ..Plan::default()
            },
        };
        self.later = plan.later;
        self.remarks.list.extend(plan.remark);
        self.monitor.set_policy(policy, time)?;
        self.load(time, plan.start, &plan.unknown, &complete, &resources)?;
        let alerts = of_rivals.iter().map(|finding| finding.alert.clone());
        self.rival_alerts = alerts.collect();
        self.findings.extend(of_rivals);
        Ok(())
    }

    /// Gives the monitor objects of the state, and places the alerts that they open.
    fn load(
        &mut self,
        time: Time,
        definitions: Vec<Definition>,
        unknown: &[ObjectKey],
        complete: &[Kind],
        resources: &[ApiResource],
    ) -> Result<(), Error> {
        let mut places = Vec::with_capacity(definitions.len());
        let known = definitions.into_iter().map(|definition| {
            places.push((definition.manifest.object.clone(), definition.location));
            definition.manifest.into_change(time)
        });
        let unknown = unknown.iter();
        let unknown = unknown.map(|object| unversioned(object, Content::Unknown, time));
        let changes = known.chain(unknown);
        self.monitor.load_state(time, changes, complete, resources);
        self.monitor.flush()?;
        let open = self.monitor.open_alerts();
        let open: HashSet<&ObjectReference> = open.map(|alert| &alert.object).collect();
        let places = places.into_iter().filter(|_| !open.is_empty());
        let places = places.map(|(object, location)| (reference(&self.monitor, &object), location));
        let locations = places.filter(|(object, _)| open.contains(object)).collect();
        self.collect(Some(&locations), None);
        Ok(())
    }

    /// Takes the monitor's alerts. `objects` and `event` say where what it was just given is.
    fn collect(
        &mut self,
        objects: Option<&HashMap<ObjectReference, Location>>,
        event: Option<&Location>,
    ) {
        for alert in self.monitor.take_full_alerts() {
            let place = match &alert.audit_id {
                Some(id) => self.batched.get(id).or(event).cloned().map(Place::Event),
                None => {
                    let defined = objects.and_then(|objects| objects.get(&alert.object));
                    let location = defined.or_else(|| self.declaration_behind(&alert));
                    location.cloned().map(Place::Definition)
                }
            };
            self.findings.push(Finding::new(alert, place));
        }
        if !self.monitor.has_batch() {
            self.batched.clear();
        }
    }

    /// The tenant's policy, for a namespace of several tenants that no request explains.
    fn declaration_behind(&self, alert: &Alert) -> Option<&Location> {
        let is_of_policy = alert.object.kind == Kind::Namespace.name()
            && alert.tenants.len() > 1
            && alert.status == Status::Opened
            && alert.user.is_none();
        let tenant = alert.tenant.as_ref().filter(|_| is_of_policy)?;
        self.policy.tenants.get(tenant)
    }
}
