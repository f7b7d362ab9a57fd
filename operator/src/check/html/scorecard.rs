//! A mark for each tenant and rule. The first that fits decides:
//!
//! 1. *broken*: an open alert concerns the tenant, or a happening in the log did;
//! 2. *not required*: the rule binds only those who require it, and the tenant does not;
//! 3. *cannot tell*: the input lacks what the rule reads, or the rule leaves something undecided;
//! 4. *holds*.

use std::cmp::Reverse;
use std::collections::HashMap;

use serde::Serialize;
use tenantwatch_audit::Kind;
use tenantwatch_monitor::{BUILT_IN_RULES, FullAlert, RuleScope, Scorecard};

use super::alerts::named;
use super::tenants::Tenants;
use crate::check::origin::Origin;
use crate::check::summary::Summary;
use crate::files::PolicyFiles;

/// Alerts, counted by rule and tenant.
#[derive(Default)]
pub(super) struct Breaches {
    by_rule: HashMap<String, Counts>,
}

#[derive(Default)]
struct Counts {
    of_all: usize,
    by_tenant: HashMap<String, usize>,
}

impl Breaches {
    pub fn add(&mut self, alert: &FullAlert) {
        let counts = self.by_rule.entry(alert.rule.clone()).or_default();
        counts.of_all += usize::from(alert.all_tenants);
        for tenant in alert.tenants.iter().filter(|_| !alert.all_tenants) {
            *counts.by_tenant.entry(tenant.clone()).or_default() += 1;
        }
    }

    fn count(&self, rule: &str, tenant: &str) -> usize {
        let counts = self.by_rule.get(rule);
        counts.map_or(0, |it| it.of_all + it.by_tenant.get(tenant).unwrap_or(&0))
    }
}

/// The whole table.
#[derive(Default, Serialize)]
pub(super) struct Scores {
    /// The tenants for which some rule is broken.
    pub broken: usize,
    /// Some rule about objects cannot tell for some tenant.
    pub doubts_objects: bool,
    rules: Vec<Column>,
    rows: Vec<Row>,
    /// The rules that bind none of these tenants.
    idle: Vec<String>,
}

#[derive(Serialize)]
struct Column {
    name: String,
    /// Why it cannot tell for any tenant.
    doubt: Option<String>,
}

#[derive(Serialize)]
struct Row {
    tenant: String,
    key: usize,
    namespaces: usize,
    marks: Vec<Mark>,
}

#[derive(Serialize)]
#[serde(tag = "is", rename_all = "lowercase")]
enum Mark {
    Broken { alerts: usize },
    Exempt,
    Unknown { object: Option<String> },
    Holds,
}

impl Row {
    fn alerts(&self) -> usize {
        let count = |mark: &Mark| match mark {
            Mark::Broken { alerts } => *alerts,
            _ => 0,
        };
        self.marks.iter().map(count).sum()
    }
}

fn binds(scope: &RuleScope, tenant: &str) -> bool {
    scope
        .required_of
        .as_ref()
        .is_none_or(|it| it.contains(tenant))
}

/// Why a rule cannot tell for any tenant.
fn general_doubt(scope: &RuleScope, summary: &Summary, tenants: &Tenants) -> Option<String> {
    // Whole manifests lack only the control plane's own bindings.
    let unlisted = scope.unlisted.iter();
    let unlisted = unlisted.filter(|_| summary.origin != Origin::WholeFiles);
    let unlisted: Vec<&str> = unlisted.map(Kind::name).collect();
    let object = scope.undecided_for_all.as_ref();
    Some(match object.filter(|_| tenants.only().is_none()) {
        _ if scope.has_mistake => "a mistake has switched the rule off".into(),
        _ if scope.is_about_happenings && !summary.has_events() => "there is no audit log".into(),
        _ if scope.is_about_happenings && !summary.has_judged_all_requests() => {
            "the log does not show every request and change".into()
        }
        _ if !unlisted.is_empty() => {
            format!("no list is known to hold every {}", unlisted.join(", "))
        }
        _ if summary.lacks_inputs() && summary.origin != Origin::Cluster => {
            "some of the input went unread".into()
        }
        Some(object) => format!("{} depends on something that was never seen", named(object)),
        None if scope.is_undecided_for_all => {
            "an object depends on something that was never seen".into()
        }
        None => return None,
    })
}

pub(super) fn of(
    card: &Scorecard,
    tenants: &Tenants,
    breaches: &Breaches,
    summary: &Summary,
    policy: &PolicyFiles,
) -> Scores {
    let mut scores = Scores::default();
    for (key, tenant) in tenants.names.iter().enumerate() {
        scores.rows.push(Row {
            tenant: tenant.clone(),
            key,
            namespaces: card.namespaces.get(tenant).map_or(0, Vec::len),
            marks: Vec::new(),
        });
    }
    let mut shown = Vec::new();
    for scope in &card.rules {
        let matters = |it: &String| binds(scope, it) || breaches.count(&scope.rule, it) > 0;
        if !tenants.names.iter().any(matters) {
            continue;
        }
        let doubt = general_doubt(scope, summary, tenants);
        for Row { tenant, marks, .. } in &mut scores.rows {
            let undecided = scope.undecided.get(tenant);
            let mark = match breaches.count(&scope.rule, tenant) {
                alerts @ 1.. => Mark::Broken { alerts },
                _ if !binds(scope, tenant) => Mark::Exempt,
                _ if doubt.is_some() || undecided.is_some() => {
                    scores.doubts_objects |= !scope.is_about_happenings;
                    // The object may be another tenant's.
                    let is_told = doubt.is_none() && tenants.only().is_none();
                    let object = undecided.filter(|_| is_told).map(named);
                    Mark::Unknown { object }
                }
                _ => Mark::Holds,
            };
            marks.push(mark);
        }
        shown.push(scope.rule.as_str());
        let name = scope.rule.clone();
        scores.rules.push(Column { name, doubt });
    }
    // A custom rule that binds only others may be named for them.
    let custom = policy
        .custom_rules
        .keys()
        .filter(|_| tenants.only().is_none());
    let all = BUILT_IN_RULES
        .iter()
        .map(|rule| rule.name)
        .chain(custom.map(String::as_str));
    scores.idle = all
        .filter(|it| !shown.contains(it))
        .map(Into::into)
        .collect();
    scores.rows.sort_by_cached_key(|row| Reverse(row.alerts()));
    scores.broken = scores.rows.iter().filter(|it| it.alerts() > 0).count();
    scores
}
