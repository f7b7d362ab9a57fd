//! The modules that are in force, and which rows come and go when one is replaced.

use std::collections::BTreeMap;
use std::collections::hash_map::Entry;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use tenantwatch_crds::Enforcement;
use tenantwatch_tla::Write;

use super::constants::{Constants, Row};
use super::modules::Policy;
use super::settings::Settings;
use crate::rows;
use crate::tables::{CLAIMED_NAMES, ENFORCEMENTS, NAMED_NAMESPACES, REQUIREMENTS};

/// By name, each with its revision.
type Modules = BTreeMap<String, (u64, Constants)>;

/// A new version of a module.
pub struct Revision {
    pub name: String,
    pub number: u64,
    /// `None` removes the module.
    pub constants: Option<Constants>,
}

#[derive(Default, Deserialize)]
#[serde(from = "Modules")]
pub struct InForce {
    modules: Modules,
    /// How many times each row is given: two tenants can claim one name.
    counts: HashMap<Row, u32>,
    /// How many tenants require each rule.
    required: HashMap<String, u32>,
}

impl Serialize for InForce {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.modules.serialize(serializer)
    }
}

impl From<Modules> for InForce {
    fn from(modules: Modules) -> Self {
        let revision = |(name, (number, constants))| Revision {
            name,
            number,
            constants: Some(constants),
        };
        let mut in_force = Self::default();
        in_force.update(modules.into_iter().map(revision));
        in_force
    }
}

fn all_rows(constants: &Constants) -> impl Iterator<Item = Row> {
    let named = (constants.rows.iter()).filter(|row| row.table == NAMED_NAMESPACES);
    let names = named.filter_map(|row| row.value.field("namespace").cloned());
    let claimed = names.map(|name| Row::new(CLAIMED_NAMES, name));
    constants.rows.iter().cloned().chain(claimed)
}

impl InForce {
    /// Replaces or removes modules, all at once, and returns the writes to the constants' tables.
    pub fn update(&mut self, revisions: impl IntoIterator<Item = Revision>) -> Vec<Write> {
        let mut writes = Vec::new();
        let mut replaced = Vec::new();
        for revision in revisions {
            // A runner that was paused can publish an old revision.
            let known = self.modules.get(&revision.name);
            if known.is_some_and(|(number, _)| revision.number < *number) {
                continue;
            }
            let Some(constants) = revision.constants else {
                replaced.extend(self.modules.remove(&revision.name));
                continue;
            };
            for row in all_rows(&constants) {
                let count = self.counts.entry(row.clone()).or_default();
                *count += 1;
                writes.extend((*count == 1).then(|| row.write(true)));
            }
            replaced.extend((self.modules).insert(revision.name, (revision.number, constants)));
        }
        for row in replaced
            .iter()
            .flat_map(|(_, constants)| all_rows(constants))
        {
            if let Entry::Occupied(mut count) = self.counts.entry(row) {
                *count.get_mut() -= 1;
                if *count.get() == 0 {
                    let (row, _) = count.remove_entry();
                    writes.push(row.write(false));
                }
            }
        }
        self.count_requirements(&writes);
        writes
    }

    fn count_requirements(&mut self, writes: &[Write]) {
        for write in writes.iter().filter(|write| write.table == REQUIREMENTS) {
            let rule = rows::text(&write.key, "rule");
            let count = self.required.entry(rule.into()).or_default();
            *count = count.saturating_add_signed(if write.row.is_some() { 1 } else { -1 });
        }
    }

    /// Makes this the given policy, and returns the writes.
    pub fn replace(&mut self, policy: &Policy) -> Vec<Write> {
        let mut revisions = Vec::new();
        for name in self.modules.keys() {
            revisions.extend((!policy.modules.contains_key(name)).then(|| Revision {
                name: name.clone(),
                number: u64::MAX,
                constants: None,
            }));
        }
        for (name, constants) in &policy.modules {
            let known = self.modules.get(name);
            if known.is_none_or(|(_, known)| known != constants) {
                revisions.push(Revision {
                    name: name.clone(),
                    number: known.map_or(0, |(number, _)| *number),
                    constants: Some(constants.clone()),
                });
            }
        }
        self.update(revisions)
    }

    pub fn rows(&self) -> impl Iterator<Item = Write> {
        self.counts.keys().map(|row| row.write(true))
    }

    pub fn has(&self, row: &Row) -> bool {
        self.counts.contains_key(row)
    }

    /// The strictest mode that some tenant asks for. This looks at every row.
    pub fn strictest_tenant(&self) -> Option<Enforcement> {
        let wishes = self.counts.keys().filter(|row| row.table == ENFORCEMENTS);
        let of_tenants = wishes.filter(|row| !rows::text(&row.value, "tenant").is_empty());
        let mode = |row: &Row| {
            let mut modes = Enforcement::ALL.iter().copied();
            modes.find(|mode| mode.as_str() == rows::text(&row.value, "mode"))
        };
        of_tenants.filter_map(mode).max()
    }

    /// The writes that would give a tenant these constants in place of its own.
    pub fn writes_to_replace(&self, tenant: &str, constants: &Constants) -> Vec<Write> {
        let module = self.modules.get(&Policy::module_of(tenant));
        let stored = module.into_iter().flat_map(|(_, module)| &module.rows);
        let own = stored.filter(|row| rows::text(&row.value, "tenant") == tenant);
        let gone = own.filter(|row| !constants.rows.contains(row));
        let new = all_rows(constants).filter(|row| !self.has(row));
        let mut writes: Vec<Write> = gone.map(|row| row.write(false)).collect();
        writes.extend(new.map(|row| row.write(true)));
        writes
    }

    pub fn is_required(&self, rule: &str) -> bool {
        self.required.get(rule).is_some_and(|count| *count > 0)
    }

    pub fn revisions(&self) -> BTreeMap<String, u64> {
        let numbered = |(name, (number, _)): (&String, &(u64, _))| (name.clone(), *number);
        self.modules.iter().map(numbered).collect()
    }

    /// `None` until a policy has come.
    pub fn settings(&self) -> Option<&Settings> {
        let (_, monitor) = self.modules.get(Policy::MONITOR_MODULE)?;
        monitor.settings.as_ref()
    }
}
