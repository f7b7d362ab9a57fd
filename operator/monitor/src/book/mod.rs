//! The open alerts: findings in; openings, updates and resolutions out.
//!
//! An alert about an *object* is filed under its rule and its key. A finding that the key is
//! violated opens it, or, if it is open and would now read otherwise, updates it under the same id.
//! A finding that the key is resolved closes it.
//!
//! An alert about a *happening* is filed under its rule and what makes two of them the same. A
//! repeat raises its count, and it closes when none has come for the quiet period.
//!
//! The watch often brings a change before its audit event. The lines that it causes wait under the
//! change's id, and are given again with the culprit when that comes.
//!
//! For example: a binding is made for tenant blue (`opened`), its audit event names ann
//! (`updated`), bob rewrites it for green (`updated`), and it is deleted (`resolved`).

mod happenings;
mod occasion;
mod open;
mod sightings;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use smol_str::SmolStr;
use tenantwatch_audit::{Cause, Outcome, Time};
use tenantwatch_tla::{Finding, Value, Verdict};

use crate::alert::{FullAlert, Status};
use crate::checkpoint::sorted_pairs;
use crate::describe::{self, Found};
use crate::ledger::ChangeId;
use crate::rulebook::{ActiveRule, Rulebook};
pub use occasion::Occasion;
use open::Open;
use sightings::Sightings;

/// A rule's identity, and the key in its violation set or what makes happenings the same.
type AlertKey = (SmolStr, Value);

#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Book {
    #[serde(with = "sorted_pairs")]
    open: HashMap<AlertKey, Box<Open>>,
    by_last_repeat: BTreeSet<(Time, AlertKey)>,
    /// Counts that have grown since they were last reported.
    repeated: BTreeSet<AlertKey>,
    /// Lines that were given before their change's audit event came.
    awaiting: BTreeMap<ChangeId, Vec<(AlertKey, FullAlert)>>,
    /// The rules that a change broke as an act, before its actor was known.
    #[serde(default)]
    broken_by_nobody: BTreeMap<ChangeId, (Time, Vec<SmolStr>)>,
    counted: Sightings,
    openings: u64,
    pub not_judged: u64,
    pub denied: u64,
    pub closed_early: u64,
}

/// When findings were made, and who made them come about.
struct Moment<'a> {
    clock: Time,
    time: Time,
    cause: Option<&'a Cause>,
    id: Option<ChangeId>,
    out: &'a mut Vec<FullAlert>,
}

impl<'a> Moment<'a> {
    fn without_cause(time: Time, out: &'a mut Vec<FullAlert>) -> Self {
        Self {
            clock: time,
            time,
            cause: None,
            id: None,
            out,
        }
    }

    /// The change whose audit event may still come.
    fn awaited(&self) -> Option<ChangeId> {
        self.id.filter(|_| self.cause.is_none())
    }
}

/// What the engine found in one step.
pub struct Entry<'a> {
    pub clock: Time,
    /// The step's own time, which is earlier than the clock for what arrives late.
    pub time: Time,
    pub occasion: &'a Occasion,
    pub findings: &'a [Finding],
}

impl Book {
    pub fn open_alerts(&self) -> impl Iterator<Item = &FullAlert> {
        self.open.values().map(|open| &open.alert)
    }

    /// The keys that are open for a rule about objects.
    pub fn open_keys(&self, rule: &ActiveRule) -> Vec<Value> {
        let is_its = |(identity, _): &&AlertKey| *identity == rule.identity;
        let keys = self.open.keys().filter(|_| rule.is_about_objects());
        keys.filter(is_its).map(|(_, key)| key.clone()).collect()
    }

    pub fn open_alert(&self, rule: &ActiveRule, key: &Value) -> Option<&FullAlert> {
        let open = self.open.get(&(rule.identity.clone(), key.clone()))?;
        Some(&open.alert)
    }

    /// Whether the open alert for a key says this already.
    pub fn says(&self, key: &Value, found: Found) -> bool {
        let open = self.open.get(&(found.rule.identity.clone(), key.clone()));
        open.is_some_and(|open| open.says(found))
    }

    /// Files the alerts of one identity under another.
    pub fn rename(&mut self, renamed: impl Fn(&str) -> Option<SmolStr>) {
        let rekey = |(identity, key): AlertKey| (renamed(&identity).unwrap_or(identity), key);
        let open = std::mem::take(&mut self.open).into_iter();
        self.open = open.map(|(key, open)| (rekey(key), open)).collect();
        let repeats = std::mem::take(&mut self.by_last_repeat).into_iter();
        self.by_last_repeat = repeats.map(|(time, key)| (time, rekey(key))).collect();
        self.repeated = std::mem::take(&mut self.repeated)
            .into_iter()
            .map(rekey)
            .collect();
        for (key, _) in self.awaiting.values_mut().flatten() {
            *key = rekey(key.clone());
        }
    }

    /// Resolves the alerts of rules that are no longer asked for. Those of a rule with a mistake
    /// stay open.
    pub fn adopt(&mut self, rulebook: &Rulebook, time: Time, out: &mut Vec<FullAlert>) {
        let mut orphans = Vec::new();
        for (key @ (identity, _), open) in &self.open {
            let is_broken = (rulebook.problems.iter()).any(|it| it.rule == open.alert.rule);
            let is_on = rulebook.rules.iter().any(|rule| rule.identity == *identity);
            if !is_broken && !is_on {
                orphans.push(key.clone());
            }
        }
        orphans.sort();
        let moment = &mut Moment::without_cause(time, out);
        for key in orphans {
            self.resolve(&key, "the rule was switched off", moment);
        }
    }

    pub fn enter(&mut self, rulebook: &Rulebook, entry: &Entry, out: &mut Vec<FullAlert>) {
        let mut moment = Moment {
            clock: entry.clock,
            ..Moment::without_cause(entry.time, out)
        };
        match entry.occasion {
            Occasion::Change { cause, id } => {
                moment.cause = cause.as_ref();
                moment.id = *id;
            }
            Occasion::Happening { cause, id } | Occasion::Overtaken { cause, id, .. } => {
                moment.cause = cause.as_ref();
                moment.id = Some(*id);
            }
            Occasion::Request(request) => {
                let fingerprint = request.cause.fingerprint;
                let seen = request.time.min(entry.clock);
                if entry.findings.is_empty() || !self.counted.is_first(fingerprint, seen) {
                    return;
                }
                moment.cause = Some(&request.cause);
            }
            Occasion::Culprit { cause, id } => return self.attribute(*id, cause, moment.out),
            Occasion::Tick => return self.report_repeats(moment.out),
            Occasion::ClockSetBack => return self.set_back(entry.clock),
        }
        for finding in entry.findings {
            let rule = &rulebook.rules[finding.rule];
            self.enter_one(rule, finding, entry.occasion, &mut moment);
        }
    }

    fn enter_one(
        &mut self,
        rule: &ActiveRule,
        finding: &Finding,
        occasion: &Occasion,
        moment: &mut Moment,
    ) {
        let key = || (rule.identity.clone(), finding.key.clone());
        let time = moment.time;
        let found = |detail, request| Found {
            rule,
            detail,
            request,
            time,
        };
        match (&finding.verdict, occasion) {
            (Verdict::Failed(_), _) | (Verdict::Undecided, Occasion::Overtaken { .. }) => {}
            (verdict, Occasion::Request(request)) if request.outcome == Outcome::Refused => {
                self.denied += u64::from(rule.custom.is_none() && *verdict != Verdict::Undecided);
            }
            (Verdict::Undecided, _) => self.not_judged += 1,
            (Verdict::Resolved, _) => self.resolve(&key(), "", moment),
            (Verdict::Violated(detail), Occasion::Request(request)) => {
                self.happen(found(detail, Some(request)), moment);
            }
            (Verdict::Violated(detail), Occasion::Happening { id, .. }) => {
                self.act(found(detail, None), *id, moment);
            }
            (Verdict::Violated(detail), Occasion::Overtaken { ended_by, .. }) => {
                self.flash(key(), found(detail, None), ended_by.as_ref(), moment);
            }
            (Verdict::Violated(detail), _) => self.hold(key(), found(detail, None), moment),
        }
    }

    /// An object breaks a rule: for the first time, or perhaps in another way.
    fn hold(&mut self, key: AlertKey, found: Found, moment: &mut Moment) {
        let Some(open) = self.open.get_mut(&key) else {
            return self.open(key, found, None, moment);
        };
        if open.says(found) {
            return;
        }
        open.alert = open.revised(found, moment.cause, moment.awaited().is_some());
        open.gist = Some(open::gist(found));
        if moment.id.is_some() {
            open.awaits = moment.awaited();
        }
        let update = open.alert.clone().with_status(Status::Updated);
        self.emit(key, update, moment);
    }

    /// A binding broke a rule, and was replaced before we heard of it.
    fn flash(
        &mut self,
        key: AlertKey,
        found: Found,
        ended_by: Option<&Cause>,
        moment: &mut Moment,
    ) {
        // Its role may have gone together with it, which says nothing of the time when it lived.
        if found.rule.is_transient || self.open.contains_key(&key) {
            return;
        }
        self.open(key.clone(), found, None, moment);
        let end = &mut Moment {
            cause: ended_by,
            ..Moment::without_cause(moment.time, moment.out)
        };
        self.resolve(&key, "", end);
    }

    fn open(&mut self, key: AlertKey, found: Found, last: Option<Time>, moment: &mut Moment) {
        self.openings += 1;
        let mut alert = describe::alert(found, moment.cause);
        alert.id = describe::id(&alert, self.openings);
        alert.count = last.map(|_| 1);
        let open = Open {
            alert: alert.clone(),
            last,
            gist: last.is_none().then(|| open::gist(found)),
            awaits: moment.awaited(),
        };
        self.open.insert(key.clone(), Box::new(open));
        self.emit(key, alert, moment);
    }

    fn resolve(&mut self, key: &AlertKey, why: &str, moment: &mut Moment) {
        let Some(open) = self.open.remove(key) else {
            return;
        };
        let Open { alert, last, .. } = *open;
        if let Some(last) = last {
            self.by_last_repeat.remove(&(last, key.clone()));
            self.repeated.remove(key);
        }
        let resolution = describe::resolution(alert, why, moment.cause, moment.time);
        self.emit(key.clone(), resolution, moment);
    }

    fn emit(&mut self, key: AlertKey, alert: FullAlert, moment: &mut Moment) {
        if let Some(id) = moment.awaited() {
            let lines = self.awaiting.entry(id).or_default();
            lines.push((key, alert.clone()));
        }
        moment.out.push(alert);
    }

    fn attribute(&mut self, id: ChangeId, cause: &Cause, out: &mut Vec<FullAlert>) {
        for (key, mut line) in self.awaiting.remove(&id).unwrap_or_default() {
            let open = self.open.get_mut(&key);
            let Some(open) = open.filter(|open| open.alert.id == line.id) else {
                describe::blame(&mut line, cause);
                let status = match line.status {
                    Status::Opened | Status::Updated => Status::Updated,
                    Status::Resolved | Status::Amended => Status::Amended,
                };
                out.push(line.with_status(status));
                continue;
            };
            // Otherwise a later change has made it what it is, and has a culprit of its own.
            if open.alert.user.is_none() && open.awaits.is_none_or(|awaited| awaited == id) {
                describe::blame(&mut open.alert, cause);
                open.awaits = None;
                out.push(open.alert.clone().with_status(Status::Updated));
            }
        }
    }

    /// Closes the happenings that have been quiet for long enough, and forgets what is older than
    /// the window.
    pub fn advance(&mut self, clock: Time, periods: Periods, out: &mut Vec<FullAlert>) {
        self.close_quiet(clock, periods.quiet, out);
        let horizon = clock - periods.window;
        self.counted.forget_before(horizon);
        while let Some(oldest) = self.awaiting.first_entry()
            && (oldest.get().iter()).all(|(_, line)| time_of(line) < horizon || line.time > clock)
        {
            oldest.remove();
        }
        while let Some(oldest) = self.broken_by_nobody.first_entry()
            && matches!(oldest.get(), (time, _) if *time < horizon)
        {
            oldest.remove();
        }
    }
}

/// How long things last.
#[derive(Clone, Copy)]
pub struct Periods {
    /// An alert about a happening, with no repeat.
    pub quiet: Duration,
    /// The memory of what is past.
    pub window: Duration,
}

/// When a line was given.
fn time_of(line: &FullAlert) -> Time {
    (line.updated_at.as_deref().and_then(Time::parse)).unwrap_or(line.time)
}
