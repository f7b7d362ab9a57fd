//! The report's list of exceptions. Those to remove come first.

use std::collections::HashMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use tenantwatch_audit::{Subject, Time, shorten};
use tenantwatch_crds::{Exception, ObjectReference};
use tenantwatch_monitor::ExceptionUse;

use super::alerts::{named, to_the_second};
use super::scorecard::Scores;
use super::section::Section;
use super::tenants::{ALL, Tenants};
use crate::check::words::counted;
use crate::files;

const EXCEPTIONS_BYTES: usize = 250_000;
const MAX_TEXT_BYTES: usize = 400;

/// Why each exception exists. No rule reads that, so the monitor does not have it.
#[derive(Default)]
pub(crate) struct Reasons {
    by_exception: HashMap<Terms, String>,
}

/// All of an exception but its reason.
#[derive(PartialEq, Eq, Hash)]
struct Terms {
    tenant: Option<String>,
    rules: Vec<String>,
    subjects: Vec<ObjectReference>,
    objects: Vec<ObjectReference>,
    namespaces: Vec<String>,
    expires: Option<Time>,
}

fn sorted<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    Vec::from_iter(std::collections::BTreeSet::from_iter(items))
}

impl Terms {
    fn as_written(tenant: Option<&str>, exception: Exception) -> Self {
        let subjects = exception.subjects.iter().map(|listed| {
            let home = listed.namespace.as_deref().unwrap_or_default();
            let Subject {
                kind,
                namespace,
                name,
            } = Subject::new(listed.kind.as_str(), home, &listed.name);
            ObjectReference {
                namespace: (kind == "ServiceAccount").then(|| namespace.into()),
                kind: kind.into(),
                name: name.into(),
            }
        });
        let objects = exception.objects.into_iter().map(|it| ObjectReference {
            kind: it.kind,
            namespace: None,
            name: it.name,
        });
        Self {
            tenant: tenant.map(Into::into),
            rules: sorted(exception.rules),
            subjects: sorted(subjects),
            objects: sorted(objects),
            namespaces: sorted(exception.namespaces),
            expires: exception.expires.as_deref().and_then(Time::parse),
        }
    }

    fn in_force(exception: &ExceptionUse) -> Self {
        Self {
            tenant: exception.tenant.clone(),
            rules: exception.rules.clone(),
            subjects: exception.subjects.clone(),
            objects: exception.objects.clone(),
            namespaces: exception.namespaces.clone(),
            expires: exception.expires.as_deref().and_then(Time::parse),
        }
    }
}

impl Reasons {
    /// Takes those in a policy's files. A pipe cannot be read again, and so gives none.
    pub fn read(&mut self, paths: &[PathBuf]) {
        let mut paths = paths.to_vec();
        paths.retain(|path| path.is_file() || path.is_dir());
        // Every flaw in them was named when they were read as the policy.
        _ = files::for_each_object(&paths, &mut |object| {
            self.add(&object.value);
            Ok(())
        });
    }

    /// Takes those of a TenantPolicy or a TenancyMonitor.
    pub fn add(&mut self, object: &Value) {
        let is_tenant = object["kind"] == "TenantPolicy";
        let tenant = object["metadata"]["name"].as_str().filter(|_| is_tenant);
        let listed = Vec::<Exception>::deserialize(&object["spec"]["exceptions"]);
        for mut exception in listed.unwrap_or_default() {
            if let Some(reason) = exception.reason.take() {
                let terms = Terms::as_written(tenant, exception);
                self.by_exception.insert(terms, reason);
            }
        }
    }
}

/// What an exception is good for.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
enum Standing {
    Expired,
    Idle,
    Unknown,
    Used,
}

#[derive(Serialize)]
pub(super) struct Row {
    standing: Standing,
    effect: String,
    tenant: Option<String>,
    keys: String,
    rules: String,
    covers: String,
    expires: Option<String>,
    reason: Option<String>,
}

fn covers(exception: &ExceptionUse) -> String {
    let list = |all: &[ObjectReference]| all.iter().map(named).collect::<Vec<_>>().join(", ");
    let namespaces = exception.namespaces.join(", ");
    let mut parts = vec![list(&exception.subjects), list(&exception.objects)];
    parts.extend((!namespaces.is_empty()).then(|| format!("in {namespaces}")));
    parts.retain(|part| !part.is_empty());
    shorten(&parts.join("; "), MAX_TEXT_BYTES).into_owned()
}

pub(super) fn of(
    exceptions: Vec<ExceptionUse>,
    reasons: &Reasons,
    tenants: &Tenants,
    scores: &Scores,
) -> Section<Row> {
    let row = |exception: &ExceptionUse| {
        let (standing, effect) = match exception.excuses {
            _ if exception.is_expired => (Standing::Expired, "Expired".into()),
            count @ 1.. => (
                Standing::Used,
                format!("Excuses {}", counted(count, "alert")),
            ),
            0 if scores.doubts_objects => (
                Standing::Unknown,
                "Excuses nothing that could be judged".into(),
            ),
            0 if exception.lifts_happenings => (
                Standing::Unknown,
                "Excuses no object; may excuse requests".into(),
            ),
            0 => (Standing::Idle, "Excuses nothing".into()),
        };
        let terms = Terms::in_force(exception);
        let is_foreign = |own| exception.subject_tenants.iter().any(|it| it != own);
        let is_secret = tenants.only().is_some_and(is_foreign);
        let reason = reasons.by_exception.get(&terms).filter(|_| !is_secret);
        let position = terms.tenant.as_ref().and_then(|it| tenants.position(it));
        Row {
            standing,
            effect,
            keys: position.map_or(ALL.into(), |it| it.to_string()),
            rules: exception.rules.join(", "),
            covers: if is_secret {
                "a subject of another tenant".into()
            } else {
                covers(exception)
            },
            expires: terms.expires.map(to_the_second),
            reason: reason.map(|it| shorten(it, MAX_TEXT_BYTES).into_owned()),
            tenant: terms.tenant,
        }
    };
    let mut rows: Vec<Row> = exceptions.iter().map(row).collect();
    rows.sort_by_key(|row| row.standing);
    Section::of(rows.into_iter(), EXCEPTIONS_BYTES)
}
