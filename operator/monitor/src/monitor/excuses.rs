//! What each exception excuses: the engine is asked what would open if it were taken away.
//!
//! A tenant's exception is taken away alone. One of the monitor's bears on every object, so those
//! go together. If nothing opens, all are idle. Otherwise one that alone lists a subject who now
//! offends is in use, and the rest are tried again, in halves if none was placed.

use foldhash::{HashMap, HashSet};
use tenantwatch_crds::{ObjectReference, TenancyMonitorSpec};
use tenantwatch_tla::{Finding, Value, Verdict};

use super::Monitor;
use super::loaded::Loaded;
use super::state::State;
use crate::backend::{EngineChoice, Step};
use crate::causes::is_about_routes;
use crate::describe::{Found, names};
use crate::error::Error;
use crate::policy::Constants;
use crate::rows::{items, text};
use crate::tables::{EXCEPTIONS, EXPIRED, member};

/// An exception of the policy, with its lists sorted, and what it does now.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct ExceptionUse {
    /// The tenant that declares it. `None` is the monitor.
    pub tenant: Option<String>,
    /// The rules that it lifts. None means all.
    pub rules: Vec<String>,
    /// Whom it covers.
    pub subjects: Vec<ObjectReference>,
    /// The patterns of the objects that it covers.
    pub objects: Vec<ObjectReference>,
    /// The patterns of the namespaces to which it is narrowed.
    pub namespaces: Vec<String>,
    /// When it ends, in RFC 3339 form.
    pub expires: Option<String>,
    /// The monitor's clock has passed that.
    pub is_expired: bool,
    /// The tenants to which its subjects belong.
    pub subject_tenants: Vec<String>,
    /// Without it, at least so many alerts about objects would open or say more.
    pub excuses: usize,
    /// It lifts a rule about requests or changes, of which `excuses` says nothing.
    pub lifts_happenings: bool,
}

fn texts(values: &[Value]) -> Vec<String> {
    let mut texts: Vec<String> = values
        .iter()
        .filter_map(Value::as_str)
        .map(Into::into)
        .collect();
    texts.sort();
    texts
}

fn references(values: &[Value], name: fn(&Value) -> ObjectReference) -> Vec<ObjectReference> {
    let mut references: Vec<_> = values.iter().map(name).collect();
    references.sort();
    references
}

/// All but what it excuses.
fn described(row: &Value, loaded: &mut Loaded) -> Result<ExceptionUse, Error> {
    let optional = |field| Some(text(row, field)).filter(|it| !it.is_empty());
    let mut subject_tenants = Vec::new();
    for subject in items(row, "subjects") {
        let standing = loaded
            .backend
            .ask("Standing", std::slice::from_ref(subject))?;
        subject_tenants.extend(texts(items(&standing, "tenants")));
    }
    let rules = texts(items(row, "rules"));
    let mut of_happenings = (loaded.rulebook.rules.iter()).filter(|it| !it.is_about_objects());
    let expiry = text(row, "expires").into();
    let engine = loaded.backend.native();
    Ok(ExceptionUse {
        tenant: optional("tenant").map(Into::into),
        subjects: references(items(row, "subjects"), names::subject),
        objects: references(items(row, "objects"), names::object),
        namespaces: texts(items(row, "namespaces")),
        expires: optional("expires").map(Into::into),
        is_expired: engine.is_some_and(|it| it.row(EXPIRED, &expiry).is_some()),
        subject_tenants,
        excuses: 0,
        lifts_happenings: of_happenings.any(|it| rules.is_empty() || rules.contains(&it.name)),
        rules,
    })
}

impl Monitor {
    /// The exceptions that the policy declares, without the stock ones: the monitor's first, or
    /// only those of one tenant.
    pub fn exceptions(&mut self, tenant: Option<&str>) -> Result<Vec<ExceptionUse>, Error> {
        self.flush()?;
        let stock = Constants::of_monitor(&TenancyMonitorSpec::default()).unwrap_or_default();
        let stock: HashSet<&Value> = stock.rows.iter().map(|row| &row.value).collect();
        let all = self.state.policy.rows();
        let all = all.filter(|write| write.table == EXCEPTIONS && !stock.contains(&write.key));
        let mut rows: Vec<Value> = all.map(|write| write.key).collect();
        rows.retain(|row| tenant.is_none_or(|name| text(row, "tenant") == name));

        let mut stand_in = None;
        if !rows.is_empty() && self.loaded.backend.native().is_none() {
            let mut native = Loaded::new(&mut self.state, &EngineChoice::Native, None)?;
            native.backend.run_now(&Step::Change(Vec::new()));
            stand_in = Some(native);
        }
        let loaded = stand_in.as_mut().unwrap_or(&mut self.loaded);
        let mut uses = Vec::new();
        for row in &rows {
            uses.push(described(row, loaded)?);
        }
        let mut trial = Trial {
            loaded,
            state: &self.state,
            rows: &rows,
            uses: &mut uses,
        };
        let is_general = |position: &usize| text(&rows[*position], "tenant").is_empty();
        let (general, own): (Vec<usize>, Vec<usize>) = (0..rows.len()).partition(is_general);
        trial.count(&general);
        own.chunks(1).for_each(|alone| trial.count(alone));
        uses.sort();
        Ok(uses)
    }
}

/// Counts what exceptions excuse. Each is known by its position in `rows` and in `uses`.
struct Trial<'a> {
    loaded: &'a mut Loaded,
    state: &'a State,
    rows: &'a [Value],
    uses: &'a mut [ExceptionUse],
}

impl Trial<'_> {
    fn count(&mut self, group: &[usize]) {
        let alerts = self.alerts_without(group);
        match group {
            _ if alerts.is_empty() => return,
            [only] => return self.uses[*only].excuses = alerts.len(),
            _ => {}
        }
        let mut listers: HashMap<ObjectReference, Vec<usize>> = HashMap::default();
        for position in group {
            for subject in &self.uses[*position].subjects {
                listers.entry(subject.clone()).or_default().push(*position);
            }
        }
        for offenders in alerts {
            let lists = offenders.iter().filter_map(|subject| listers.get(subject));
            let sole: HashSet<usize> = lists.filter(|it| it.len() == 1).map(|it| it[0]).collect();
            sole.into_iter().for_each(|at| self.uses[at].excuses += 1);
        }
        let mut rest = group.to_vec();
        rest.retain(|position| self.uses[*position].excuses == 0);
        let parts = if rest.len() == group.len() { 2 } else { 1 };
        for part in rest.chunks(rest.len().div_ceil(parts).max(1)) {
            self.count(part);
        }
    }

    /// For each alert that would open or say more, the subjects that it would gain.
    fn alerts_without(&mut self, group: &[usize]) -> Vec<Vec<ObjectReference>> {
        let removal = |position: &usize| member(EXCEPTIONS, self.rows[*position].clone(), false);
        let removals: Vec<_> = group.iter().map(removal).collect();
        let engine = self.loaded.backend.native();
        let findings = engine.map(|it| it.what_if(&removals)).unwrap_or_default();
        let book = &self.state.book;
        let gained = |finding: &Finding| {
            let Verdict::Violated(detail) = &finding.verdict else {
                return None;
            };
            let rule = &self.loaded.rulebook.rules[finding.rule];
            let found = Found {
                rule,
                detail,
                request: None,
                time: self.state.clock,
            };
            let before = book.open_alert(rule, &finding.key);
            let mut subjects = references(items(detail, "subjects"), names::subject);
            // A route may be excused at its end, by an exception for someone else.
            subjects.retain(|subject| {
                !is_about_routes(&rule.name)
                    && before.is_none_or(|it| !it.subjects.contains(subject))
            });
            (!book.says(&finding.key, found)).then_some(subjects)
        };
        findings.iter().filter_map(gained).collect()
    }
}
