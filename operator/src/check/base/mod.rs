//! `--base`: what a state adds to the one before it, and what it mends.
//!
//! Both are judged by the same policy, and their alerts are paired by rule and object. Where an
//! object has several definitions, two alerts pair only if their files are each other's nearest, so
//! an old violation in `staging/` does not excuse a new one in `prod/`. Whether a pair adds
//! anything is for [`AlertChange::adds`] to say, as at admission.

mod moves;
mod places;

use std::collections::{HashMap, HashSet};
use std::fmt;

use serde::Serialize;
use tenantwatch_audit::{Time, printable};
use tenantwatch_crds::ObjectReference;
use tenantwatch_monitor::{AlertChange, EngineChoice, Error, Forecast, FullAlert, Monitor, Status};

use super::finding::{Difference, Finding, Place};
use super::judge::Judge;
use super::words::counted;
use crate::files::{Location, PolicyFiles, State};
use places::Places;

/// How the state's alerts stand to the base's.
#[derive(Clone, Copy, Default, Serialize)]
pub(crate) struct Comparison {
    new: usize,
    worse: usize,
    mended: usize,
    /// Those that stay open, and to which nothing is added.
    kept: usize,
}

/// The findings to report, and their counts.
pub(super) struct Compared {
    pub differences: Vec<Finding>,
    pub counts: Comparison,
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            new,
            worse,
            mended,
            kept,
        } = self;
        match new + worse {
            0 => f.write_str("Nothing added")?,
            added => write!(
                f,
                "{} added: {new} new, {worse} worse",
                counted(added, "alert")
            )?,
        }
        write!(f, "; {mended} mended, {kept} open as before.")
    }
}

/// The base, judged.
pub(super) struct Base {
    findings: Vec<Finding>,
    /// What the state does to the base's namespaces.
    moves: Vec<Finding>,
    before: Places,
    after: Places,
}

/// One violation, which several combinations may find with other details.
#[derive(PartialEq, Eq, Hash)]
struct Identity<'a> {
    rule: &'a str,
    object: &'a ObjectReference,
    location: Option<&'a Location>,
}

impl<'a> Identity<'a> {
    fn of(finding: &'a Finding) -> Self {
        Self {
            rule: &finding.alert.rule,
            object: &finding.alert.object,
            location: finding.definition(),
        }
    }
}

impl Base {
    /// Judges `base`, to which `state` is then compared.
    pub fn judge(
        engine: EngineChoice,
        policy: &PolicyFiles,
        base: State,
        state: &State,
    ) -> Result<Self, Error> {
        let mut empty = Monitor::new(EngineChoice::Native)?;
        empty.set_policy(&policy.policy, Time::now())?;
        let before = Places::of(&base, &empty);
        let after = Places::of(state, &empty);
        let correspond = |object: &_, old: &_, new: &_| {
            before.is_nearest(object, old, new) && after.is_nearest(object, new, old)
        };
        let moves = moves::judge(&mut empty, &base, state, correspond)?;
        let mut judge = Judge::new(engine, policy, base)?;
        judge.tells_rivals_by_detail = true;
        judge.finish()?;
        Ok(Self {
            findings: judge.take_findings(),
            moves,
            before,
            after,
        })
    }

    /// Whether two findings about one object are about the same definition of it.
    fn correspond(&self, old: &Finding, new: &Finding) -> bool {
        let object = &new.alert.object;
        let places = old.definition().zip(new.definition());
        places.is_none_or(|(old, new)| {
            self.before.is_nearest(object, old, new) && self.after.is_nearest(object, new, old)
        })
    }

    /// Of the state's findings, those that add something; and then what it mends.
    pub fn compare(mut self, findings: &[Finding]) -> Compared {
        let mut differences = std::mem::take(&mut self.moves);
        let mut by_object: HashMap<&ObjectReference, Vec<&Finding>> = HashMap::new();
        for old in &self.findings {
            by_object.entry(&old.alert.object).or_default().push(old);
        }
        let predecessors = |new: &Finding| {
            let mut all = by_object
                .get(&new.alert.object)
                .cloned()
                .unwrap_or_default();
            all.retain(|old| self.correspond(old, new));
            all
        };
        let mut lasting = HashSet::new();
        for new in findings {
            let pairs = predecessors(new).into_iter();
            lasting.extend(
                pairs
                    .filter(|old| old.alert.rule == new.alert.rule)
                    .map(Identity::of),
            );
        }
        let mut added = HashSet::new();
        for new in findings {
            let (pairs, mut others): (Vec<_>, Vec<_>) =
                (predecessors(new).into_iter()).partition(|old| old.alert.rule == new.alert.rule);
            others.retain(|old| !lasting.contains(&Identity::of(old)));
            let change = difference(&new.alert, &pairs, &others);
            if change.is_some() && added.insert(Identity::of(new)) {
                let place = self.after.manifest_behind(&new.alert).or(new.definition());
                differences.push(Finding {
                    alert: new.alert.clone(),
                    place: place.cloned().map(Place::Definition),
                    change,
                });
            }
        }
        let is_ended = |old: &&Finding| !lasting.contains(&Identity::of(old));
        let mut told = HashSet::new();
        let ended = self.findings.iter().filter(is_ended);
        differences.extend(
            ended
                .filter(|old| told.insert(Identity::of(old)))
                .map(mended),
        );
        let open: HashSet<Identity> = findings.iter().map(Identity::of).collect();
        let count = |change| {
            differences
                .iter()
                .filter(|it| it.change == Some(change))
                .count()
        };
        let counts = Comparison {
            new: count(Difference::New),
            worse: count(Difference::Worse),
            mended: count(Difference::Mended),
            kept: open.len() - added.len(),
        };
        Compared {
            differences,
            counts,
        }
    }
}

/// What an alert adds to the base's `pairs`. `ended` are those of other rules that its object had.
fn difference(alert: &FullAlert, pairs: &[&Finding], ended: &[&Finding]) -> Option<Difference> {
    let after = || Some(alert.clone());
    if !pairs.is_empty() {
        let adds_to = |old: &&Finding| AlertChange::new(Some(old.alert.clone()), after()).adds();
        return pairs.iter().all(adds_to).then_some(Difference::Worse);
    }
    let mut forecast = Forecast::default();
    let ends = ended
        .iter()
        .map(|old| AlertChange::new(Some(old.alert.clone()), None));
    forecast.alerts.extend(ends);
    forecast.alerts.push(AlertChange::new(None, after()));
    forecast.additions().next().map(|_| Difference::New)
}

fn mended(old: &Finding) -> Finding {
    let mut alert = old.alert.clone().with_status(Status::Resolved);
    let message = format!("{} no longer breaks {}", alert.object, alert.rule);
    alert.message = printable(&message).into_owned();
    Finding {
        alert,
        place: old.definition().cloned().map(Place::Definition),
        change: Some(Difference::Mended),
    }
}
