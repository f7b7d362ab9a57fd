//! Judges the other definitions of objects that have several.
//!
//! The run's own monitor holds the first definition of each. A second monitor starts alike and
//! moves from one combination of definitions to the next. An alert is a finding unless an earlier
//! combination had one of the same rule for the same definition.

use std::collections::{HashMap, HashSet};

use sha2::{Digest, Sha256};
use tenantwatch_audit::{Change, Content, Kind, ObjectKey, Time};
use tenantwatch_crds::ObjectReference;
use tenantwatch_monitor::{EngineChoice, Error, FullAlert, Monitor, Policy, Status};

use super::finding::{Finding, Place};
use crate::files::{self, Definition, Location, Remarks, State};

/// An object as an alert names it.
pub(super) fn reference(monitor: &Monitor, object: &ObjectKey) -> ObjectReference {
    ObjectReference {
        kind: monitor.label_of(&object.kind).into(),
        namespace: (!object.namespace.is_empty()).then(|| object.namespace.to_string()),
        name: object.name.to_string(),
    }
}

/// A write that no version orders, and that therefore always applies.
pub(super) fn unversioned(object: &ObjectKey, content: Content, time: Time) -> Change {
    files::bare_manifest(object.clone(), content).into_change(time)
}

/// What makes alerts of two combinations the same.
#[derive(PartialEq, Eq, Hash)]
struct Violation {
    rule: String,
    object: ObjectReference,
    location: Option<Location>,
    /// Its subjects, tenants and level, where these tell alerts apart.
    detail: Option<String>,
}

/// The violations that only other combinations than the first have. `by_detail` also gives those
/// that say something else there.
pub(super) fn judge(
    engine: &EngineChoice,
    policy: &Policy,
    state: &State,
    time: Time,
    by_detail: bool,
    remarks: &mut Remarks,
) -> Result<Vec<Finding>, Error> {
    let put = |it: &Definition| unversioned(&it.manifest.object, it.manifest.content.clone(), time);
    let mut monitor = Monitor::new(engine.clone())?;
    monitor.set_policy(policy, time)?;
    let constant = state.constant().map(put);
    monitor.load_state(time, constant, &state.complete, &state.resources);
    let mut locations: HashMap<_, _> = state.constant().map(|it| place(&monitor, it)).collect();
    let mut held: HashMap<ObjectKey, Content> = HashMap::new();
    let mut seen = HashSet::new();
    let mut findings = Vec::new();
    for (number, combination) in files::combinations(state, remarks).iter().enumerate() {
        let mut objects = combination.objects(state);
        locations.extend(objects.iter().map(|it| place(&monitor, it)));
        objects.retain(|Definition { manifest, .. }| {
            let before = held.insert(manifest.object.clone(), manifest.content.clone());
            before.as_ref() != Some(&manifest.content)
        });
        // Each definition gets an alert of its own. A namespace would take its objects with it.
        let keys = objects.iter().map(|it| &it.manifest.object);
        let keys = keys.filter(|object| number > 0 && object.kind != Kind::Namespace);
        let ends = keys.map(|object| unversioned(object, Content::Gone, time));
        monitor.load_state(time, ends, &[], &[]);
        monitor.load_state(time, objects.iter().map(put), &[], &[]);
        monitor.flush()?;
        monitor.take_alerts();
        let mut new = Vec::new();
        for alert in monitor.open_full_alerts() {
            let location = locations.get(&alert.object);
            let violation = Violation {
                rule: alert.rule.clone(),
                object: alert.object.clone(),
                location: location.cloned(),
                detail: by_detail.then(|| detail(alert)),
            };
            if seen.insert(violation) && number > 0 {
                new.push(finding(alert, location));
            }
        }
        new.sort_by_key(|found| (found.alert.object.clone(), found.alert.rule.clone()));
        findings.extend(new);
    }
    Ok(findings)
}

fn detail(alert: &FullAlert) -> String {
    let FullAlert {
        subjects,
        all_tenants,
        ..
    } = alert;
    let level = &alert.level;
    let tenants = &alert.tenants;
    format!(
        "{} {level:?} {subjects:?} {tenants:?} {all_tenants}",
        alert.severity
    )
}

fn place(monitor: &Monitor, definition: &Definition) -> (ObjectReference, Location) {
    let object = reference(monitor, &definition.manifest.object);
    (object, definition.location.clone())
}

fn finding(alert: &FullAlert, location: Option<&Location>) -> Finding {
    let mut alert = alert.clone();
    // The two monitors count their alerts apart, and could give two the same id.
    let digest = Sha256::digest(format!("{}\n{location:?}", alert.id));
    let bytes = digest.iter().take(alert.id.len() / 2);
    alert.id = bytes.map(|byte| format!("{byte:02x}")).collect();
    alert.status = Status::Opened;
    Finding::new(alert, location.cloned().map(Place::Definition))
}
