//! What judging gives to printing.

use tenantwatch_monitor::FullAlert;

use crate::files::Location;

/// An alert, with the place in the input that it is about.
pub(crate) struct Finding {
    pub alert: FullAlert,
    pub place: Option<Place>,
    /// With `--base`, what the state does to it.
    pub change: Option<Difference>,
}

/// How an alert differs from the base's.
#[derive(Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Difference {
    New,
    /// It has a further subject, a further tenant or a higher level.
    Worse,
    Mended,
}

/// Where the cause of an alert is written.
pub(crate) enum Place {
    /// In a manifest, an export or a policy.
    Definition(Location),
    /// In a log.
    Event(Location),
}

impl Finding {
    /// One that is compared with no base.
    pub fn new(alert: FullAlert, place: Option<Place>) -> Self {
        Self {
            alert,
            place,
            change: None,
        }
    }

    /// Where the object is defined, if the state or the policy holds the violation.
    pub fn definition(&self) -> Option<&Location> {
        match &self.place {
            Some(Place::Definition(location)) => Some(location),
            _ => None,
        }
    }
}

/// A key that sorts alerts for a reader.
pub(super) fn gravest_first(alert: &FullAlert) -> impl Ord + '_ {
    let gravity = std::cmp::Reverse((alert.severity, alert.all_tenants, alert.tenants.len()));
    (gravity, &alert.rule, &alert.object, &alert.message)
}
