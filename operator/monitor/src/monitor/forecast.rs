//! What if: the alerts that some changes would bring, with nothing changed.

use std::collections::HashMap;
use std::sync::Arc;

use tenantwatch_audit::{Actor, Change, Kind};
use tenantwatch_crds::{Enforcement, RuleProblem, TenancyMonitorSpec, TenantPolicySpec};
use tenantwatch_tla::{Finding, Verdict, Write};

use super::Monitor;
use super::loaded::Loaded;
use crate::alert::FullAlert;
use crate::backend::{EngineChoice, Step};
use crate::describe::{self, Found};
use crate::error::Error;
use crate::ledger::Happening;
use crate::policy::{Constants, Invalid};
use crate::rows;
use crate::rulebook::{Rulebook, problem};
use crate::tables::{DELETED_ROLES, member};

/// An alert about an object, as it is and as it would be. One of the two is there.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct AlertChange {
    /// `None` if it would open.
    pub before: Option<FullAlert>,
    /// `None` if it would resolve. It has no id.
    pub after: Option<FullAlert>,
}

/// From the least. An unknown level may be any, so to learn it adds nothing, and to lose it does.
const LEVELS: [&str; 6] = ["none", "read", "write", "admin", "cluster-admin", "unknown"];

impl AlertChange {
    /// One of the two must be there.
    pub fn new(before: Option<FullAlert>, after: Option<FullAlert>) -> Self {
        Self { before, after }
    }

    /// Whether it is a new violation, or an open one with a further subject, a further tenant, a
    /// higher level or a higher severity.
    pub fn adds(&self) -> bool {
        let (Some(before), Some(after)) = (&self.before, &self.after) else {
            return self.after.is_some();
        };
        let rank = |level: Option<&str>| LEVELS.iter().position(|it| Some(*it) == level);
        let is_higher = |old: Option<&str>, new: Option<&str>| rank(new) > rank(old);
        // Where the list is cut, one that leaves it makes room for one that was there before.
        let is_shorter = after.more_subjects < before.more_subjects;
        let has_further_subject = !is_shorter
            && after
                .subjects
                .iter()
                .any(|it| !before.subjects.contains(it));
        let has_further_tenant = after.tenants.iter().any(|it| !before.concerns(it));
        has_further_subject
            || after.more_subjects > before.more_subjects
            || has_further_tenant
            || (after.all_tenants && !before.all_tenants)
            || is_higher(before.level.as_deref(), after.level.as_deref())
            || after.severity > before.severity
    }
}

/// What some changes would do.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Forecast {
    /// In the order of rule and key.
    pub alerts: Vec<AlertChange>,
    /// The rules that would fail. They stay on.
    pub problems: Vec<RuleProblem>,
}

impl Forecast {
    /// The alerts that would open or grow. A route that only passes from one rule's alert to
    /// another's, as its binding is partly mended, is none of them.
    pub fn additions(&self) -> impl Iterator<Item = &AlertChange> {
        let ended = self.alerts.iter().filter(|change| change.after.is_none());
        let ended = ended.filter_map(|change| change.before.as_ref());
        let routed: HashMap<_, _> = (ended.filter(|alert| !alert.route.is_empty()))
            .map(|alert| (&alert.object, alert))
            .collect();
        let is_handed_on = move |change: &AlertChange| {
            let new = change.after.as_ref().filter(|_| change.before.is_none());
            let new = new.filter(|new| !new.route.is_empty());
            let pair = new.and_then(|new| Some((routed.get(&new.object)?, new)));
            pair.is_some_and(|(old, new)| {
                new.tenants.iter().all(|tenant| old.concerns(tenant))
                    && new.all_tenants <= old.all_tenants
                    && new.subjects.iter().all(|it| old.names(it))
            })
        };
        (self.alerts.iter()).filter(move |change| change.adds() && !is_handed_on(change))
    }
}

impl Monitor {
    /// What would follow if all these changes were made at once, in any kinds. Their versions and
    /// times are not looked at. With the native engine it costs what making them would.
    pub fn what_if(&mut self, changes: &[Change]) -> Result<Forecast, Error> {
        self.flush()?;
        let writes = changes.iter().flat_map(|it| self.writes_of(it)).collect();
        self.what_if_written(writes)
    }

    /// [`Self::what_if`] for one change that `actor` asks for, which is also judged as a
    /// happening. That needs the native engine.
    pub fn what_if_asked(
        &mut self,
        actor: &Arc<Actor>,
        change: &Change,
    ) -> Result<Forecast, Error> {
        self.flush()?;
        let writes = self.writes_of(change);
        let happening = self.happening_of(actor, change, &writes);
        let mut findings = Vec::new();
        if let Some((engine, happening)) = self.loaded.backend.native().zip(happening) {
            let overlay: Vec<Write> = [happening].into_iter().chain(writes.clone()).collect();
            findings = engine.what_if_glimpsed(&overlay);
        }
        let happened = self.forecast(&self.loaded.rulebook, &findings);
        let mut forecast = self.what_if_written(writes)?;
        forecast.alerts.extend(happened.alerts);
        forecast.problems.extend(happened.problems);
        Ok(forecast)
    }

    /// What would follow if a tenant had these constants. With none, it is gone.
    pub fn what_if_tenant(&mut self, name: &str, constants: &Constants) -> Result<Forecast, Error> {
        self.flush()?;
        self.what_if_written(self.state.policy.writes_to_replace(name, constants))
    }

    /// A tenant's constants, under the custom rules that are on.
    pub fn constants_of_tenant(
        &self,
        name: &str,
        spec: &TenantPolicySpec,
    ) -> Result<Constants, Invalid> {
        let settings = self.state.policy.settings();
        let monitor = TenancyMonitorSpec {
            custom_rules: settings.map_or(Vec::new(), |it| it.custom_rules.clone()),
            ..TenancyMonitorSpec::default()
        };
        Constants::of_tenant(name, spec, &monitor)
    }

    /// What the gate is to do about a change that adds to this violation.
    pub fn enforcement_of(&self, alert: &FullAlert) -> Enforcement {
        self.state.policy.enforcement_of(alert)
    }

    /// Whether an actor is platform.
    pub fn is_platform(&mut self, actor: &Arc<Actor>) -> bool {
        let row = self.actors.row(actor);
        self.loaded.backend.holds("IsPlatform", row)
    }

    /// Whether an actor belongs to this tenant.
    pub fn is_member(&mut self, actor: &Arc<Actor>, tenant: &str) -> bool {
        let row = self.actors.row(actor);
        let standing = self.loaded.backend.ask("ActorStanding", &[row]);
        standing.is_ok_and(|standing| rows::items(&standing, "tenants").contains(&tenant.into()))
    }

    /// Whether a rule could tell two versions of an object apart.
    pub fn tells_apart(&self, before: &Change, after: &Change) -> bool {
        let row = |change: &Change| self.writes_of(change).pop().map(|write| write.row);
        row(before) != row(after)
    }

    /// Builds the indexes now that the first question would have to wait for.
    pub fn prepare_for_questions(&mut self) {
        if let Some(engine) = self.loaded.backend.native() {
            engine.build_indexes();
        }
    }

    fn happening_of(
        &mut self,
        actor: &Arc<Actor>,
        change: &Change,
        writes: &[Write],
    ) -> Option<Write> {
        let object = &change.object;
        let rulebook = &self.loaded.rulebook;
        let kind = rulebook.kind(&object.kind);
        let kind = kind.filter(|kind| rulebook.judges_changes_of(kind))?;
        let before = self.state.ledger.row(object);
        let after = writes.last()?.row.as_ref();
        let happening = Happening::of(object, before, after, before.is_none())?;
        Some(happening.by(self.actors.row(actor), &kind.label))
    }

    fn what_if_written(&mut self, writes: Vec<Write>) -> Result<Forecast, Error> {
        if let Some(engine) = self.loaded.backend.native() {
            let findings = engine.what_if(&writes);
            return Ok(self.forecast(&self.loaded.rulebook, &findings));
        }
        let mut native = Loaded::new(&mut self.state, &EngineChoice::Native, None)?;
        let findings = native.backend.run_now(&Step::Change(writes));
        Ok(self.forecast(&native.rulebook, &findings.unwrap_or_default()))
    }

    /// The object's own row comes last.
    fn writes_of(&self, change: &Change) -> Vec<Write> {
        let object = &change.object;
        let (Some(kind), Some(kept)) = (
            self.loaded.rulebook.kind(&object.kind),
            self.kept_of(change),
        ) else {
            return Vec::new();
        };
        let ledger = &self.state.ledger;
        let row = ledger.row_for(&object.kind, &kept.content, ledger.row(object));
        let mut writes = Vec::new();
        if matches!(object.kind, Kind::Role | Kind::ClusterRole) {
            let role = rows::place(&object.namespace, &object.name);
            writes.push(member(DELETED_ROLES, role, row.is_none()));
        }
        writes.push(Write {
            table: kind.table,
            key: rows::key(object),
            row,
        });
        writes
    }

    fn forecast(&self, rulebook: &Rulebook, findings: &[Finding]) -> Forecast {
        let book = &self.state.book;
        let mut forecast = Forecast::default();
        for finding in findings {
            let rule = &rulebook.rules[finding.rule];
            let after = match &finding.verdict {
                Verdict::Undecided => continue,
                Verdict::Failed(error) => {
                    forecast.problems.push(problem(&rule.name, error));
                    continue;
                }
                Verdict::Resolved => None,
                Verdict::Violated(detail) => {
                    let found = Found {
                        rule,
                        detail,
                        request: None,
                        time: self.state.clock,
                    };
                    if book.says(&finding.key, found) {
                        continue;
                    }
                    Some(describe::alert(found, None))
                }
            };
            let before = book.open_alert(rule, &finding.key).cloned();
            forecast.alerts.push(AlertChange { before, after });
        }
        forecast
    }
}
