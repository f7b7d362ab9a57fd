//! A namespace whose labels change. Neither state breaks a rule by that, but the change may.

use std::collections::HashMap;
use std::sync::Arc;

use sha2::{Digest, Sha256};
use tenantwatch_audit::{Content, Kind, ObjectKey};
use tenantwatch_crds::ObjectReference;
use tenantwatch_monitor::{Error, Monitor};

use crate::check::finding::{Difference, Finding, Place};
use crate::check::rivals::{reference, unversioned};
use crate::files::{Definition, Location, State};

/// As long as the monitor's own.
const ID_BYTES: usize = 10;

fn namespaces(state: &State) -> impl Iterator<Item = &Definition> {
    (state.definitions()).filter(|it| it.manifest.object.kind == Kind::Namespace)
}

/// To apply a manifest leaves the labels that only the cluster has.
fn applied(old: &Definition, new: &Definition) -> Content {
    let mut content = new.manifest.content.clone();
    if let Content::Namespace { labels, .. } = &mut content
        && let Content::Namespace { labels: kept, .. } = &old.manifest.content
        && old.is_exported
        && !new.is_exported
    {
        *labels = kept.clone().into_iter().chain(labels.clone()).collect();
    }
    content
}

/// The rules about changes that these would break, whoever made them. `monitor` has no object.
pub(super) fn judge(
    monitor: &mut Monitor,
    base: &State,
    state: &State,
    correspond: impl Fn(&ObjectReference, &Location, &Location) -> bool,
) -> Result<Vec<Finding>, Error> {
    let mut before: HashMap<&ObjectKey, Vec<&Definition>> = HashMap::new();
    for old in namespaces(base) {
        before.entry(&old.manifest.object).or_default().push(old);
    }
    let time = monitor.clock();
    let mut findings = Vec::new();
    for new in namespaces(state) {
        let object = &new.manifest.object;
        let named = reference(monitor, object);
        let mut olds = before.get(object).into_iter().flatten();
        let Some(old) = olds.find(|old| correspond(&named, &old.location, &new.location)) else {
            continue;
        };
        let content = applied(old, new);
        if content == old.manifest.content {
            continue;
        }
        let first = unversioned(object, old.manifest.content.clone(), time);
        monitor.load_state(time, [first], &[], &[]);
        let change = unversioned(object, content, time);
        let forecast = monitor.what_if_asked(&Arc::default(), &change)?;
        let of_changes = monitor.rules_about(&["changes"]);
        let alerts = forecast.alerts.into_iter().filter_map(|it| it.after);
        for mut alert in alerts.filter(|it| of_changes.contains(&it.rule.as_str())) {
            let digest = Sha256::digest(format!("{}\n{named}\n{}", alert.rule, new.location));
            alert.id = digest[..ID_BYTES]
                .iter()
                .map(|it| format!("{it:02x}"))
                .collect();
            findings.push(Finding {
                alert,
                place: Some(Place::Definition(new.location.clone())),
                change: Some(Difference::New),
            });
        }
    }
    Ok(findings)
}
