//! The top of the report: the verdict, what was not judged, and what to do first.

use serde::Serialize;
use tenantwatch_audit::{Time, shorten};
use tenantwatch_crds::Severity;
use tenantwatch_monitor::{FullAlert, common_causes};

use super::alerts::to_the_second;
use super::scorecard::Scores;
use super::section::Section;
use super::tenants::Tenants;
use crate::check::judge::Judge;
use crate::check::summary::{MAX_CAUSES_SHOWN, Summary};
use crate::check::words::{concerned, counted};

/// Of the alerts that are graver than every common cause, or as grave and concern every tenant.
const MAX_SINGLE: usize = 3;
const NOTES_BYTES: usize = 50_000;
const MAX_NOTE_BYTES: usize = 1_000;

const RIVALS_NOTE: &str = "Some objects are defined more than once. All were judged, but the \
                           matrix and the exceptions show only the first definition of each.";
const HIDDEN_NOTES: &str = "There are notes on what could not be judged. They may name other \
                            tenants, so only the whole cluster's report has them.";

#[derive(Serialize)]
pub(super) struct Lead {
    tenant: Option<String>,
    made: String,
    version: &'static str,
    /// `broken`, `doubt` or `holds`.
    tone: &'static str,
    verdict: String,
    detail: String,
    high: usize,
    medium: usize,
    low: usize,
    notes: Section<String>,
    causes: Vec<Leading>,
}

/// A cause, or a grave alert that shares none.
#[derive(Serialize)]
struct Leading {
    severity: Severity,
    extent: String,
    cause: String,
    edit: Option<String>,
}

fn leading(open: &[FullAlert], tenants: &Tenants) -> Vec<Leading> {
    let mut leading = Vec::new();
    for cause in common_causes(open, MAX_CAUSES_SHOWN) {
        let mut extent = counted(cause.alerts, "alert");
        if tenants.only().is_none() {
            extent += &format!(", {}", concerned(&cause));
        }
        leading.push(Leading {
            severity: cause.severity,
            extent,
            cause: cause.cause,
            edit: Some(cause.edit),
        });
    }
    // A grave alert leads, however many lesser ones share a cause.
    let gravity = leading.iter().map(|it| it.severity).max();
    let is_graver = |it: &&FullAlert| {
        Some(it.severity) > gravity || (Some(it.severity) == gravity && it.all_tenants)
    };
    let graver = open.iter().filter(is_graver);
    let single = |alert: &FullAlert| Leading {
        severity: alert.severity,
        extent: alert.rule.clone(),
        cause: alert.message.clone(),
        edit: None,
    };
    graver.take(MAX_SINGLE).map(single).chain(leading).collect()
}

fn notes(summary: &Summary, judge: &Judge, tenants: &Tenants) -> Vec<String> {
    let errors = summary.errors().iter().map(ToString::to_string);
    let mut notes: Vec<String> = errors.chain(summary.notes()).collect();
    if tenants.only().is_some() && !notes.is_empty() {
        notes = vec![HIDDEN_NOTES.into()];
    }
    if !summary.has_events() {
        notes.push("No audit log was read, so nothing here says who has used their access.".into());
    }
    notes.extend(judge.has_rivals.then(|| RIVALS_NOTE.into()));
    notes
}

/// `open` has the gravest first.
pub(super) fn of(
    open: &[FullAlert],
    summary: &Summary,
    scores: &Scores,
    judge: &Judge,
    tenants: &Tenants,
) -> Lead {
    let count = |severity| open.iter().filter(|it| it.severity == severity).count();
    let violations = counted(open.len(), "violation");
    let is_in_doubt = summary.unread() > 0 || scores.doubts_objects || tenants.len() == 0;
    let (tone, verdict) = match open.len() {
        0 if summary.base.is_some() && summary.unread() > 0 => {
            ("doubt", "Nothing added in what was read".into())
        }
        0 if summary.base.is_some() => ("holds", "This change adds no violation".into()),
        _ if summary.base.is_some() => ("broken", format!("This change adds {violations}")),
        0 if scores.broken > 0 => (
            "broken",
            "None is open, but the log shows violations".into(),
        ),
        0 if is_in_doubt => (
            "doubt",
            "No violation is open, but not all could be judged".into(),
        ),
        0 => ("holds", "No violation is open".into()),
        1 => ("broken", format!("{violations} is open")),
        _ => ("broken", format!("{violations} are open")),
    };
    let detail = match tenants.only() {
        Some(name) => format!("These are the violations that concern the tenant {name}."),
        None if summary.has_events() => format!("{} {}", summary.verdict(), summary.checked()),
        None if summary.base.is_some() => summary.verdict(),
        None => summary.checked_without_log(),
    };
    let notes = notes(summary, judge, tenants);
    let notes = notes.iter().map(|it| shorten(it, MAX_NOTE_BYTES).into());
    Lead {
        tenant: tenants.only().cloned(),
        made: to_the_second(Time::now()),
        version: crate::service::VERSION,
        tone,
        verdict,
        detail,
        high: count(Severity::High),
        medium: count(Severity::Medium),
        low: count(Severity::Low),
        notes: Section::of(notes, NOTES_BYTES),
        causes: leading(open, tenants),
    }
}
