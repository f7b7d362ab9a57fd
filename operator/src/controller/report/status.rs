//! Builds statuses. It calls no server.
//!
//! `Ready` says whether monitoring works, and `Compliant` what it found: a violation must not fail
//! the GitOps sync that would mend it.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{self as meta, Condition};
use kube::ResourceExt;
use kube::api::DynamicObject;
use serde::de::DeserializeOwned;
use tenantwatch_audit::{printable, shorten};
use tenantwatch_crds::{
    Findings, FullMonitorStatus, Gap, ObjectReference, TenancyMonitorStatus, TenantPolicyStatus,
    Violation, ViolationCause,
};
use tenantwatch_monitor::{CommonCause, FullAlert, Policy, common_causes};

use super::outlook::Outlook;
use crate::bus::{AuditPath, Heartbeat};
use crate::controller::plan::{Plan, Problem, Verdict};
use crate::names;

// With these a status stays under 64 KiB whatever the names are.
const MAX_VIOLATIONS: usize = 20;
const MAX_CAUSES: usize = 5;
const MAX_NAMESPACES: usize = 50;
/// For a message.
pub const MAX_MESSAGE_BYTES: usize = 700;
/// For the name of an object, a user or a request.
pub const MAX_NAME_BYTES: usize = 253;

const AUDIT_ADVICE: &str = "Check that the API server has the flags and files from `tenantwatch \
    apiserver-config` and was restarted, that its log has no audit webhook errors, that the \
    address in its webhook kubeconfig is still the Service's, and that the tenantwatch-webhook \
    pods are ready and log no refusals.";

/// A status as it should be.
pub struct Built<T> {
    pub status: T,
    /// All that is lacking is for the runner to apply this generation.
    pub is_pending: bool,
}

/// The status that an object has.
pub fn current<T: DeserializeOwned + Default>(object: &DynamicObject) -> T {
    T::deserialize(&object.data["status"]).unwrap_or_default()
}

/// Text that is safe to show and, as JSON, no longer than `limit`.
pub fn bounded(text: &str, limit: usize) -> String {
    let text = printable(text);
    let escapes = shorten(&text, limit)
        .bytes()
        .filter(|byte| b"\"\\<>&".contains(byte))
        .count();
    let room = if escapes > limit / 20 {
        limit / 4
    } else {
        limit
    };
    shorten(&text, room).into_owned()
}

/// The gravest and oldest `count` alerts.
pub fn gravest(mut alerts: Vec<&FullAlert>, count: usize) -> Vec<&FullAlert> {
    let order = |a: &&FullAlert, b: &&FullAlert| {
        (Reverse(a.severity), a.time, &a.id).cmp(&(Reverse(b.severity), b.time, &b.id))
    };
    if alerts.len() > count {
        alerts.select_nth_unstable_by(count, order);
        alerts.truncate(count);
    }
    alerts.sort_by(order);
    alerts
}

fn violation(alert: &FullAlert) -> Violation {
    let name = |text: &String| bounded(text, MAX_NAME_BYTES);
    let ObjectReference {
        kind,
        namespace,
        name: object,
    } = &alert.object;
    Violation {
        rule: alert.rule.clone(),
        severity: alert.severity,
        object: ObjectReference {
            kind: name(kind),
            namespace: namespace.as_ref().map(name),
            name: name(object),
        },
        user: alert.user.as_ref().map(name),
        audit_id: alert.audit_id.as_ref().map(name),
        time: format!("{:.0}", alert.time.timestamp()),
        count: alert
            .count
            .filter(|count| *count > 1)
            .map(|count| count as i64),
        message: bounded(&alert.message, MAX_MESSAGE_BYTES),
    }
}

/// `tenants` is how many there are.
fn causes(open: &[&FullAlert], tenants: usize) -> Vec<ViolationCause> {
    let listed = |found: CommonCause| {
        let concerned = if found.all_tenants {
            tenants
        } else {
            found.tenants
        };
        let mut cause = ViolationCause::default();
        cause.cause = bounded(&found.cause, MAX_MESSAGE_BYTES);
        cause.edit = bounded(&found.edit, MAX_MESSAGE_BYTES);
        cause.violations = found.alerts as i64;
        cause.tenants = concerned as i64;
        cause.severity = found.severity;
        cause
    };
    let found = common_causes(open.iter().copied(), MAX_CAUSES);
    found.into_iter().map(listed).collect()
}

struct Builder {
    previous: Vec<Condition>,
    findings: Findings,
}

/// As much of some open alerts as a status shows.
#[derive(Default)]
pub struct Digest<'a> {
    by_rule: BTreeMap<&'a str, i64>,
    gravest: Vec<&'a FullAlert>,
}

impl<'a> Digest<'a> {
    pub fn of(open: Vec<&'a FullAlert>) -> Self {
        let mut by_rule = BTreeMap::new();
        for alert in open.iter().copied() {
            *by_rule.entry(alert.rule.as_str()).or_default() += 1;
        }
        Self {
            by_rule,
            gravest: gravest(open, MAX_VIOLATIONS),
        }
    }

    /// Adds other alerts, at a cost that does not grow with their number.
    pub fn add(&mut self, other: &Self) {
        for (rule, count) in &other.by_rule {
            *self.by_rule.entry(rule).or_default() += count;
        }
        self.gravest.extend(&other.gravest);
    }

    fn into_findings(self) -> Findings {
        let listed = gravest(self.gravest, MAX_VIOLATIONS).into_iter();
        let by_rule = self.by_rule.iter();
        Findings {
            open: Some(self.by_rule.values().sum()),
            open_by_rule: by_rule.map(|(&rule, &open)| (rule.into(), open)).collect(),
            violations: listed.map(violation).collect(),
            ..Findings::default()
        }
    }
}

impl Builder {
    /// `open` is `None` while the open alerts are not known, and those last reported then stay.
    fn new(verdict: &Verdict, mut previous: Findings, open: Option<Digest>) -> Self {
        let conditions = std::mem::take(&mut previous.conditions);
        let mut findings = open.map_or(previous, Digest::into_findings);
        findings.observed_generation = verdict.generation;
        Self {
            previous: conditions,
            findings,
        }
    }

    /// The time of the last transition is kept for as long as the truth is the same.
    fn set(&mut self, kind: &str, truth: Option<bool>, reason: &str, message: &str) {
        let status = match truth {
            Some(true) => "True",
            Some(false) => "False",
            None => "Unknown",
        };
        let since = self
            .previous
            .iter()
            .find(|known| known.type_ == kind && known.status == status)
            .map(|known| known.last_transition_time.clone());
        self.findings.conditions.push(Condition {
            type_: kind.into(),
            status: status.into(),
            reason: reason.into(),
            message: bounded(message, 2 * MAX_MESSAGE_BYTES),
            observed_generation: self.findings.observed_generation,
            last_transition_time: since.unwrap_or_else(|| meta::Time(jiff::Timestamp::now())),
        });
    }

    /// Sets `Ready`, and kstatus's `Reconciling` or `Stalled`.
    fn set_ready(&mut self, problem: Option<&Problem>) {
        let Some(problem) = problem else {
            let message = "this generation is in force";
            return self.set("Ready", Some(true), "Monitoring", message);
        };
        let kind = if problem.stalled {
            "Stalled"
        } else {
            "Reconciling"
        };
        self.set("Ready", Some(false), problem.reason, &problem.message);
        self.set(kind, Some(true), problem.reason, &problem.message);
    }

    fn set_compliant(&mut self, doubt: Option<&Problem>) {
        let mut message = match (self.findings.open.unwrap_or(0), doubt) {
            (0, None) => {
                let message = "no violation is open";
                return self.set("Compliant", Some(true), "NoViolations", message);
            }
            (0, Some(doubt)) => return self.set("Compliant", None, doubt.reason, &doubt.message),
            (1, _) => "1 violation is open".into(),
            (open, _) => format!("{open} violations are open"),
        };
        if let Some(doubt) = doubt {
            message += &format!(", and there may be more: {}", doubt.message);
        }
        self.set("Compliant", Some(false), "ViolationsOpen", &message);
    }

    /// Sets the conditions that both kinds have, and returns [`Built::is_pending`].
    fn sum_up(
        &mut self,
        outcome: &Result<u64, Problem>,
        module: &str,
        outlook: &Outlook,
        doubt: Option<&Problem>,
    ) -> bool {
        let health = outlook.health();
        let applied = health.and_then(|health| health.revisions.get(module));
        let mut problem = outcome.clone().err().or_else(|| outlook.outage.clone());
        let is_pending = problem.is_none() && applied < outcome.as_ref().ok();
        if is_pending {
            let message = "the runner has not applied this generation yet";
            problem = Some(Problem::wait("Applying", message));
        }
        self.set_ready(problem.as_ref());
        self.set_compliant(problem.as_ref().or(doubt));
        is_pending
    }

    fn set_enforcing(&mut self, resource: &DynamicObject, outlook: &Outlook) {
        let enforcing = outlook.enforcing.as_ref();
        match enforcing.filter(|_| super::enforcing::is_wished_by(resource)) {
            None => {}
            Some(Ok(())) => {
                let message = "changes are judged at admission";
                self.set("Enforcing", Some(true), "GateReady", message);
            }
            Some(Err(why)) => self.set("Enforcing", Some(false), why.reason, &why.message),
        }
    }

    fn describe_runner(&mut self, heartbeat: Option<&Heartbeat>) {
        let Some(heartbeat) = heartbeat else {
            for kind in ["AuditFlowing", "Watching", "RulesValid"] {
                self.set(kind, None, "RunnerUnavailable", "no runner is heard");
            }
            return;
        };
        self.set_audit_flowing(heartbeat.health.audit);
        self.set_watching(heartbeat);
        let mistakes = heartbeat.health.coverage.rule_problems.iter();
        let mistakes: Vec<String> = mistakes.map(ToString::to_string).collect();
        if mistakes.is_empty() {
            let message = "every rule that is on runs";
            self.set("RulesValid", Some(true), "AllRulesRun", message);
        } else {
            self.set("RulesValid", Some(false), "RuleOff", &mistakes.join("; "));
        }
    }

    fn set_audit_flowing(&mut self, audit: AuditPath) {
        let (reason, trouble) = match audit {
            AuditPath::Flowing => {
                let message = "the runner's own requests come back as audit events";
                return self.set("AuditFlowing", Some(true), "ProbesArrive", message);
            }
            AuditPath::NeverSeen => (
                "NoAuditEvents",
                "No audit event has arrived, so access is not being watched.",
            ),
            AuditPath::Stopped => (
                "AuditStopped",
                "Audit events have stopped, so access is not being watched.",
            ),
            AuditPath::Patchy => (
                "AuditPatchy",
                "Only some audit events arrive; with several API servers, one may lack the flags.",
            ),
        };
        let message = format!("{trouble} {AUDIT_ADVICE}");
        self.set("AuditFlowing", Some(false), reason, &message);
    }

    fn set_watching(&mut self, heartbeat: &Heartbeat) {
        let problems = heartbeat.health.watch_problems.iter();
        let problems: Vec<String> = problems
            .map(|(what, why)| format!("{what}: {why}"))
            .collect();
        let problems = problems.join("; ");
        if problems.is_empty() {
            let message = "every kind is listed and watched";
            self.set("Watching", Some(true), "AllWatched", message);
        } else if heartbeat.read_refused {
            let runner = names::RUNNER;
            let message = format!("grant the ServiceAccount {runner} list and watch. {problems}");
            self.set("Watching", Some(false), "ReadNotGranted", &message);
        } else {
            self.set("Watching", Some(false), "WatchFailing", &problems);
        }
    }
}

/// A TenantPolicy's status. `namespaces` is `None` if the tenant is not in force.
pub fn of_policy(
    policy: &DynamicObject,
    verdict: &Verdict,
    namespaces: Option<&Vec<String>>,
    outlook: &Outlook,
    open: Option<Digest>,
) -> Built<TenantPolicyStatus> {
    let previous: TenantPolicyStatus = current(policy);
    let open = open.or(namespaces.is_none().then(Digest::default));
    let mut builder = Builder::new(verdict, previous.findings, open);
    let module = if crate::controller::derived::is_marked(policy) {
        Policy::MONITOR_MODULE.into()
    } else {
        Policy::module_of(&policy.name_any())
    };
    let own_doubt = || outlook.suspicions.about(policy, namespaces?);
    let doubt = outlook.doubt.as_ref().or_else(own_doubt);
    let is_pending = builder.sum_up(&verdict.outcome, &module, outlook, doubt);
    builder.set_enforcing(policy, outlook);
    let listed = namespaces.into_iter().flatten().take(MAX_NAMESPACES);
    let status = TenantPolicyStatus {
        findings: builder.findings,
        namespace_count: namespaces.map(|names| names.len() as i64),
        namespaces: listed.cloned().collect(),
    };
    Built { status, is_pending }
}

/// The status of the TenancyMonitor that runs.
pub fn of_active_monitor(
    monitor: &DynamicObject,
    verdict: &Verdict,
    plan: &Plan,
    outlook: &Outlook,
    open: Option<&[&FullAlert]>,
) -> Built<FullMonitorStatus> {
    let previous: FullMonitorStatus = current(monitor);
    let digest = open.map(|open| Digest::of(open.to_vec()));
    let mut builder = Builder::new(verdict, previous.status.findings, digest);
    let outcome = match (&verdict.outcome, &plan.failure) {
        (Err(problem), _) if problem.stalled => Err(problem.clone()),
        (_, Some(failure)) => Err(Problem::wait("ApplyFailed", failure)),
        (outcome, None) => outcome.clone(),
    };
    let doubt = outlook.doubt.as_ref().or(outlook.suspicions.about_anyone());
    let is_pending = builder.sum_up(&outcome, Policy::MONITOR_MODULE, outlook, doubt);
    builder.describe_runner(outlook.heartbeat.as_ref());
    builder.set_enforcing(monitor, outlook);
    let coverage = outlook.health().map(|health| health.coverage.clone());
    let mut rule_problems = coverage.unwrap_or_default().rule_problems;
    for problem in &mut rule_problems {
        problem.message = bounded(&problem.message, MAX_NAME_BYTES);
    }
    let last_gap = outlook.last_gap.clone().map(|gap| Gap {
        message: bounded(&gap.message, MAX_MESSAGE_BYTES),
        ..gap
    });
    let mut status = FullMonitorStatus::from(TenancyMonitorStatus {
        findings: builder.findings,
        tenants: Some(plan.namespaces.len() as i64),
        rule_problems,
        trace_id: outlook.trace_id.clone(),
        last_gap,
        ..TenancyMonitorStatus::default()
    });
    status.causes = open.map_or(previous.causes, |open| causes(open, plan.namespaces.len()));
    Built { status, is_pending }
}

/// The status of any other TenancyMonitor.
pub fn of_idle_monitor(
    monitor: &DynamicObject,
    verdict: &Verdict,
    outlook: &Outlook,
) -> Built<FullMonitorStatus> {
    let previous: TenancyMonitorStatus = current(monitor);
    let mut builder = Builder::new(verdict, previous.findings, Some(Digest::default()));
    builder.sum_up(&verdict.outcome, Policy::MONITOR_MODULE, outlook, None);
    let status = TenancyMonitorStatus {
        findings: builder.findings,
        ..TenancyMonitorStatus::default()
    };
    Built {
        status: status.into(),
        is_pending: false,
    }
}
