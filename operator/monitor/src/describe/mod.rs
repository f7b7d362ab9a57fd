//! Puts what the specification found into an alert's fields and into words.
//!
//! A rule's detail says what the alert is about and whom it concerns; see `specs/Findings.tla`.
//! Its module gives the message. Nothing here knows one rule from another.

mod message;
pub mod names;
mod reason;
pub mod route;

use sha2::{Digest, Sha256};
use tenantwatch_audit::{Cause, Request, Time};
use tenantwatch_crds::{ObjectReference, Severity};
use tenantwatch_tla::Value;

use crate::alert::{Alert, FullAlert, Status};
use crate::rows::{flag, items, text};
use crate::rulebook::ActiveRule;
use crate::stand_in;
use message::{Facts, filled};
use names::{named, plain};
use reason::Grant;

/// Of the owners and the offenders' tenants.
const MAX_TENANTS: usize = 50;
/// A route that reaches more is said to reach all.
const MAX_TENANTS_REACHED: usize = 1000;
const MAX_SUBJECTS: usize = 50;

const UNNAMED: &str = " (the log lacks the response with its generated name, so this alert may \
                       outlive it: log this kind at the level RequestResponse)";

/// What the specification found, and on what occasion.
#[derive(Clone, Copy)]
pub struct Found<'a> {
    pub rule: &'a ActiveRule,
    pub detail: &'a Value,
    pub request: Option<&'a Request>,
    pub time: Time,
}

fn object(detail: &Value) -> ObjectReference {
    detail
        .field("object")
        .map(names::object)
        .unwrap_or_default()
}

/// Happenings with the same value here are repeats of each other.
pub fn sameness(detail: &Value) -> Value {
    let object = object(detail).to_string();
    let level = text(detail, "level");
    let repeat = detail.field("repeat").cloned();
    Value::tuple(
        [object.as_str().into(), level.into()]
            .into_iter()
            .chain(repeat),
    )
}

pub fn id(alert: &Alert, ordinal: u64) -> String {
    let Time(micros) = alert.time;
    let digest = Sha256::digest(format!(
        "{ordinal}\n{micros}\n{}\n{}",
        alert.rule, alert.object
    ));
    let mut head = [0; 16];
    head[6..].copy_from_slice(&digest[..10]);
    format!("{:020x}", u128::from_be_bytes(head))
}

/// The owners, then the offenders' tenants, then those that a route reaches.
pub fn tenants(detail: &Value) -> Vec<String> {
    let owners = items(detail, "owners");
    let members = items(detail, "members").iter();
    let others = members.filter(|member| owners.binary_search(member).is_err());
    let first: Vec<&Value> = owners.iter().chain(others).take(MAX_TENANTS).collect();
    let reached = Some(items(detail, "reached")).filter(|all| all.len() <= MAX_TENANTS_REACHED);
    let reached = reached.unwrap_or_default().iter();
    let further = reached.filter(|tenant| !first.contains(tenant));
    let all = first.iter().copied().chain(further);
    all.filter_map(Value::as_str).map(Into::into).collect()
}

fn severity(rule: &ActiveRule, detail: &Value) -> Severity {
    match text(detail, "atMost") {
        "low" => Severity::Low,
        "medium" => rule.severity.min(Severity::Medium),
        _ => rule.severity,
    }
}

/// The binding through which it happens: the one that let a request through, or the object itself.
fn grant(found: Found, object: &ObjectReference) -> Option<Grant> {
    if let Some(request) = found.request {
        return reason::grant(&request.reason);
    }
    let namespace = object.namespace.as_deref().unwrap_or_default();
    Some(Grant {
        role: names::role(found.detail.field("role")?, namespace)?,
        binding: object.clone(),
    })
}

/// An opening with no id yet.
pub fn alert(found: Found, cause: Option<&Cause>) -> FullAlert {
    let Found { rule, detail, .. } = found;
    let object = object(detail);
    let tenants = tenants(detail);
    let grant = grant(found, &object);
    let (binding, role) = grant.map(|grant| (grant.binding, grant.role)).unzip();
    let level = Some(text(detail, "level")).filter(|level| !level.is_empty());
    let subjects = items(detail, "subjects").iter();
    let subjects = subjects.filter(|_| found.request.is_none());
    let more_subjects = subjects.clone().count().saturating_sub(MAX_SUBJECTS);
    let mut alert = FullAlert {
        more_subjects: Some(more_subjects).filter(|more| *more > 0),
        subjects: subjects.take(MAX_SUBJECTS).map(names::subject).collect(),
        route: route::shortest(items(detail, "routes")),
        all_tenants: flag(detail, "everywhere")
            || items(detail, "reached").len() > MAX_TENANTS_REACHED,
        transient: rule.is_transient,
        updated_at: None,
        alert: Alert {
            rule: rule.name.clone(),
            status: Status::Opened,
            severity: severity(rule, detail),
            tenant: tenants.first().cloned(),
            object,
            user: cause.map(|cause| cause.actor.user.to_string()),
            audit_id: cause.map(|cause| cause.audit_id.to_string()),
            time: found.time,
            message: String::new(),
            id: String::new(),
            tenants,
            level: level.map(Into::into),
            count: None,
            binding,
            role,
        },
    };
    alert.message = message(found, &alert);
    if let Some(cause) = cause.filter(|_| found.request.is_none()) {
        blame(&mut alert, cause);
    }
    alert
}

fn message(found: Found, alert: &FullAlert) -> String {
    let wordings = &found.rule.wordings;
    let variant = text(found.detail, "wording");
    let wording = wordings.iter().find(|wording| wording.name == variant);
    let facts = Facts {
        alert,
        detail: found.detail,
        request: found.request,
    };
    let template = wording.or(wordings.first()).map_or("", |it| &it.template);
    let mut message = filled(template, &facts);
    if found.rule.is_about_objects() && stand_in::prefix_of(&alert.object.name).is_some() {
        message += UNNAMED;
    }
    message
}

/// `why` is empty when the object was mended.
pub fn resolution(mut alert: FullAlert, why: &str, cause: Option<&Cause>, time: Time) -> FullAlert {
    let object = named(&alert.object);
    alert.message = match (why, &alert.user, alert.count) {
        ("", ..) => format!("{object} no longer breaks {}", alert.rule),
        (_, Some(user), Some(count)) => {
            let user = plain(user);
            format!("the alert about {user} and {object} (count {count}) is closed: {why}")
        }
        _ => format!("the alert about {object} is closed: {why}"),
    };
    alert.status = Status::Resolved;
    alert.user = None;
    alert.audit_id = None;
    alert.time = time;
    alert.updated_at = None;
    if let Some(cause) = cause {
        blame(&mut alert, cause);
    }
    alert
}

pub fn blame(alert: &mut Alert, cause: &Cause) {
    name_culprit(alert, &cause.actor.user, &cause.audit_id);
}

pub fn name_culprit(alert: &mut Alert, user: &str, audit_id: &str) {
    alert.user = Some(user.into());
    alert.audit_id = Some(audit_id.into());
    alert.message += &format!(" (by {})", plain(user));
}
