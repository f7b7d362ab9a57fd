//! How well the monitor can see at this moment.
//!
//! An outage means that nothing is judged, and makes `Ready` false. A doubt means that finding no
//! violation does not show that there is none, and keeps `Compliant` from being true.

use std::time::Duration;

use tenantwatch_audit::{Time, printable};
use tenantwatch_crds::{Gap, TenancyMonitorSpec, TenancyMonitorStatus, parse_duration};

use super::doubts::Suspicions;
use super::enforcing::{self, Enforcing};
use crate::bus::{self, AuditPath, Health, Heartbeat};
use crate::controller::live::Live;
use crate::controller::plan::{Plan, Problem};

const DEFAULT_QUIET_PERIOD: Duration = Duration::from_secs(3600);

/// What every status says of the monitor's sight.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Outlook {
    /// Why nothing is being judged.
    pub outage: Option<Problem>,
    /// Why a violation of any tenant may have been missed.
    pub doubt: Option<Problem>,
    /// The doubts that concern some tenants only.
    pub suspicions: Suspicions,
    /// `None` while no runner is heard.
    pub heartbeat: Option<Heartbeat>,
    pub trace_id: Option<String>,
    pub last_gap: Option<Gap>,
    pub enforcing: Option<Enforcing>,
}

impl Outlook {
    /// `None` while the controller has only just started and cannot tell.
    pub fn of(
        plan: &Plan,
        live: &Live,
        previous: &TenancyMonitorStatus,
        now: Time,
    ) -> Option<Self> {
        let Some(active) = &plan.active else {
            return Some(Self::default());
        };
        if !live.informed && plan.failure.is_none() {
            return None;
        }
        let heartbeat = live.heartbeat.clone().filter(|_| live.failure.is_none());
        let health = heartbeat.as_ref().map(|heartbeat| &heartbeat.health);
        let trace_id = live.trace_id.clone().or(previous.trace_id.clone());
        let mut last_gap = previous.last_gap.clone();
        if previous.trace_id.is_some() && previous.trace_id != trace_id {
            let message = "NATS lost its streams. The state was listed again; requests and alert \
                           history from before are gone";
            last_gap = last_gap.max(Some(bus::gap("StreamsLost", message)));
        }
        last_gap = last_gap.max(health.and_then(|health| health.gap.clone()));
        let doubts = heartbeat.as_ref().map(|heartbeat| &heartbeat.doubts);
        if let Some(time) = doubts.and_then(|doubts| doubts.forgotten)
            && is_recent(time, &active.spec, now)
        {
            last_gap = last_gap.max(Some(Gap {
                time: time.to_string(),
                reason: "EventsSkipped".into(),
                message: "too many events were not judged to tell whom each may concern".into(),
            }));
        }
        let kept = doubts.into_iter().flat_map(|doubts| &doubts.kept);
        let recent = kept.filter(|dated| is_recent(dated.time, &active.spec, now));
        let suspicions = Suspicions::of(recent);
        let outage = outage(plan, live, health);
        let doubt = outage
            .clone()
            .or_else(|| doubt(&active.spec, heartbeat.as_ref()?, last_gap.as_ref(), now));
        Some(Self {
            outage,
            doubt,
            suspicions,
            heartbeat,
            trace_id,
            last_gap,
            enforcing: enforcing::of_plan(plan),
        })
    }

    /// What the runner says of itself.
    pub fn health(&self) -> Option<&Health> {
        self.heartbeat.as_ref().map(|heartbeat| &heartbeat.health)
    }

    /// Logs it when the reason for doubt is another than before.
    pub fn log_change_from(&self, before: &Self) {
        let reason = |outlook: &Self| outlook.doubt.as_ref().map(|doubt| doubt.reason);
        match &self.doubt {
            _ if reason(self) == reason(before) => {}
            Some(Problem {
                reason, message, ..
            }) => tracing::info!(reason, "nobody is called compliant: {}", printable(message)),
            None => tracing::info!("no general doubt is left"),
        }
    }
}

fn outage(plan: &Plan, live: &Live, health: Option<&Health>) -> Option<Problem> {
    if health.is_some_and(|health| health.failure.is_none() && health.synced) {
        return None;
    }
    if let Some(failure) = &plan.failure {
        return Some(Problem::wait("ApplyFailed", failure));
    }
    if live.failure.is_some() {
        return live.failure.clone();
    }
    Some(match health.map(|health| &health.failure) {
        None => Problem::wait(
            "RunnerUnavailable",
            "no runner is heard; look at the pods of the Deployment tenantwatch-runner",
        ),
        Some(Some(failure)) => Problem::wait("RunnerFailing", failure),
        Some(None) => Problem::wait("Listing", "the runner is listing the cluster's objects"),
    })
}

/// Whether an alert about a request that was missed at this time would still be open.
fn is_recent(time: Time, spec: &TenancyMonitorSpec, now: Time) -> bool {
    let written = spec.quiet_period.as_deref();
    let quiet_period = written.and_then(|text| parse_duration(text).ok());
    now < time + quiet_period.unwrap_or(DEFAULT_QUIET_PERIOD)
}

fn doubt(
    spec: &TenancyMonitorSpec,
    heartbeat: &Heartbeat,
    gap: Option<&Gap>,
    now: Time,
) -> Option<Problem> {
    let health = &heartbeat.health;
    let watches_access = !heartbeat.ignores_requests;
    let gap_time = gap.and_then(|gap| Time::parse(&gap.time));
    Some(match health.audit {
        _ if health.lagging.is_some() => Problem::wait("Lagging", "the runner is behind the trace"),
        _ if !health.watch_problems.is_empty() => Problem::wait(
            "WatchFailing",
            "some objects cannot be watched; see the TenancyMonitor's Watching condition",
        ),
        _ if !health.coverage.rule_problems.is_empty() => Problem::wait(
            "RuleOff",
            "a rule is off because of a mistake; see the TenancyMonitor's status.ruleProblems",
        ),
        AuditPath::NeverSeen | AuditPath::Stopped if watches_access => Problem::wait(
            "AccessNotWatched",
            "bindings are checked, but access is not being watched: no audit events arrive; see \
             the TenancyMonitor's AuditFlowing condition",
        ),
        AuditPath::Patchy if watches_access => {
            Problem::wait("AuditDelayed", "some audit events are late")
        }
        _ if gap_time.is_some_and(|time| is_recent(time, spec, now)) => Problem::wait(
            "EventsMissed",
            "events may have been missed lately; see the TenancyMonitor's status.lastGap",
        ),
        _ => return None,
    })
}
