//! The report's lists of alerts: those that are open, those that are mended, and the timeline.

use std::collections::{HashMap, VecDeque};

use serde::Serialize;
use tenantwatch_audit::{Time, shorten};
use tenantwatch_crds::{ObjectReference, Severity};
use tenantwatch_monitor::{FullAlert, Monitor, Status};

use super::section::Section;
use super::tenants::Tenants;
use crate::check::words::counted;
use crate::evidence::mend_command;
use crate::files::Location;

const VIOLATIONS_BYTES: usize = 1_500_000;
const TIMELINE_BYTES: usize = 450_000;
const MAX_NAME_BYTES: usize = 200;
const MAX_TENANTS_NAMED: usize = 3;

/// An open alert.
#[derive(Serialize)]
pub(super) struct Violation {
    severity: Severity,
    rule: String,
    object: String,
    message: String,
    whose: String,
    keys: String,
    command: String,
    /// Its request, its count and its place in the input.
    evidence: String,
}

/// An opening or a resolution.
#[derive(Serialize)]
pub(super) struct Event {
    time: String,
    opens: bool,
    severity: Severity,
    rule: String,
    message: String,
    user: Option<String>,
    request: Option<String>,
    keys: String,
}

pub(super) fn named(object: &ObjectReference) -> String {
    shorten(&object.to_string(), MAX_NAME_BYTES).into_owned()
}

pub(super) fn to_the_second(time: Time) -> String {
    time.timestamp().strftime("%Y-%m-%d %H:%M:%S").to_string()
}

/// Whether to delete a binding might take more than one subject's access.
pub(super) fn is_shared(binding: &ObjectReference, monitor: &Monitor) -> bool {
    monitor.subject_count(binding) != Some(1)
}

fn whose(alert: &FullAlert) -> String {
    let names = &alert.tenants;
    match names.len() {
        _ if alert.all_tenants => "every tenant".into(),
        0 => "no tenant".into(),
        1..=MAX_TENANTS_NAMED => names.join(", "),
        count => format!("{} and {} more", names[0], count - 1),
    }
}

/// The first of `open`, which has the gravest first.
pub(super) fn violations(
    open: &[FullAlert],
    places: &HashMap<String, Location>,
    tenants: &Tenants,
    monitor: &Monitor,
) -> Section<Violation> {
    let row = |alert: &FullAlert| {
        let repeats = alert.count.filter(|count| *count > 1);
        let evidence = [
            repeats.map(|count| counted(count, "time")),
            alert.audit_id.as_ref().map(|id| format!("auditID {id}")),
            places.get(&alert.id).map(Location::to_string),
        ];
        let evidence: Vec<String> = evidence.into_iter().flatten().collect();
        let is_shared = alert.binding.iter().any(|it| is_shared(it, monitor));
        Violation {
            severity: alert.severity,
            rule: alert.rule.clone(),
            object: named(&alert.object),
            message: alert.message.clone(),
            whose: whose(alert),
            keys: tenants.keys_of(alert),
            command: mend_command(alert, is_shared),
            evidence: evidence.join(" · "),
        }
    };
    Section::of(open.iter().map(row), VIOLATIONS_BYTES)
}

fn event(alert: &FullAlert, tenants: &Tenants) -> Event {
    let short = |text: &String| shorten(text, MAX_NAME_BYTES).into_owned();
    Event {
        time: to_the_second(alert.time),
        opens: alert.status == Status::Opened,
        severity: alert.severity,
        rule: alert.rule.clone(),
        message: alert.message.clone(),
        user: alert.user.as_ref().map(short),
        request: alert.audit_id.as_ref().map(short),
        keys: tenants.keys_of(alert),
    }
}

/// The latest of `total` events, in the order of time.
pub(super) fn timeline(
    latest: &VecDeque<FullAlert>,
    total: usize,
    tenants: &Tenants,
) -> Section<Event> {
    let backwards = latest.iter().rev().map(|alert| event(alert, tenants));
    let mut rows = Section::of(backwards, TIMELINE_BYTES).rows;
    rows.reverse();
    Section { rows, total }
}

/// What a state mends of its base.
pub(super) fn mended(alerts: &[FullAlert], tenants: &Tenants) -> Section<Event> {
    let rows = alerts.iter().map(|alert| event(alert, tenants));
    Section::of(rows, TIMELINE_BYTES)
}
