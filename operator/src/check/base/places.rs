//! Which definition in one state stands for which in another, whose folders begin elsewhere.

use std::collections::HashMap;
use std::path::Path;

use tenantwatch_audit::Kind;
use tenantwatch_crds::ObjectReference;
use tenantwatch_monitor::{FullAlert, Monitor};

use crate::check::rivals::reference;
use crate::files::{Location, State};

/// Where a state defines its objects.
#[derive(Default)]
pub(super) struct Places {
    all: HashMap<ObjectReference, Vec<Location>>,
    /// The first place of those that a manifest defines.
    written: HashMap<ObjectReference, Location>,
}

/// How many of the last steps of two paths are the same.
fn likeness(one: &Path, other: &Path) -> usize {
    let steps = one.iter().rev().zip(other.iter().rev());
    steps.take_while(|(own, other)| own == other).count()
}

impl Places {
    /// `monitor` says what alerts call each kind.
    pub fn of(state: &State, monitor: &Monitor) -> Self {
        let mut places = Self::default();
        for definition in state.definitions() {
            let object = reference(monitor, &definition.manifest.object);
            let location = &definition.location;
            if !definition.is_exported {
                let first = places.written.entry(object.clone());
                first.or_insert_with(|| location.clone());
            }
            places.all.entry(object).or_default().push(location.clone());
        }
        places
    }

    /// Whether no definition of an object is nearer to `there`, in another state, than `here` is.
    pub fn is_nearest(&self, object: &ObjectReference, here: &Location, there: &Location) -> bool {
        let mut all = self.all.get(object).into_iter().flatten();
        all.all(|it| likeness(&it.file, &there.file) <= likeness(&here.file, &there.file))
    }

    /// For an alert about an exported object, a manifest that has a part in it. A code host shows
    /// only results that are in the repository.
    pub fn manifest_behind(&self, alert: &FullAlert) -> Option<&Location> {
        if self.written.contains_key(&alert.object) {
            return None;
        }
        let home = alert.object.namespace.clone().map(|name| ObjectReference {
            kind: Kind::Namespace.name().into(),
            namespace: None,
            name,
        });
        let steps = alert.route.iter();
        let on_route = steps.flat_map(|step| step.binding.iter().chain(&step.role));
        let mut parts = alert.role.iter().chain(on_route).chain(&home);
        parts.find_map(|part| self.written.get(part))
    }
}
