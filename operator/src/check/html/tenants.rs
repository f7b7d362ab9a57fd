//! The tenants that a report is about. The script knows each by its position.

use std::collections::BTreeSet;

use tenantwatch_monitor::{FullAlert, Scorecard};

use crate::files::PolicyFiles;

/// Stands for every tenant in a row's list of positions.
pub(super) const ALL: &str = "*";

/// In the order of their names.
pub(super) struct Tenants {
    pub names: Vec<String>,
    is_for_one: bool,
}

impl Tenants {
    /// All of them, or those named `only`.
    pub fn of(policy: &PolicyFiles, card: &Scorecard, only: Option<&str>) -> Self {
        let all: BTreeSet<&String> = policy
            .tenants
            .keys()
            .chain(card.namespaces.keys())
            .collect();
        let chosen = all
            .into_iter()
            .filter(|it| only.is_none_or(|own| own == *it));
        Self {
            names: chosen.cloned().collect(),
            is_for_one: only.is_some(),
        }
    }

    pub fn len(&self) -> usize {
        self.names.len()
    }

    /// The tenant that the report is for, if it is for one.
    pub fn only(&self) -> Option<&String> {
        self.names.first().filter(|_| self.is_for_one)
    }

    pub fn position(&self, name: &str) -> Option<usize> {
        self.names.binary_search_by(|it| it.as_str().cmp(name)).ok()
    }

    /// The positions of those that an alert concerns, for a search.
    pub fn keys_of(&self, alert: &FullAlert) -> String {
        if alert.all_tenants {
            return ALL.into();
        }
        let positions = alert.tenants.iter().filter_map(|it| self.position(it));
        let positions: Vec<String> = positions.map(|it| it.to_string()).collect();
        positions.join(" ")
    }
}
