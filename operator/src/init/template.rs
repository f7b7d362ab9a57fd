//! Finds the members that most tenants have in common, but for the tenant's name.
//!
//! A template fits a tenant only if it gives exactly that tenant's members, so it trusts nobody
//! whom a written policy would not.

use std::collections::{BTreeMap, BTreeSet};

use tenantwatch_audit::Subject;

use super::roster::Roster;

const PLACEHOLDER: &str = "{tenant}";
/// Fewer could be alike by chance, and are as short written out.
const MIN_TENANTS: usize = 3;
/// The share of the tenants that it must fit.
const MIN_SHARE: f64 = 0.8;
/// The schema's limit.
const MAX_MEMBERS: usize = 32;

/// Members, in whose names the placeholder stands for the tenant.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Template {
    pub members: BTreeSet<Subject>,
}

fn renamed(members: &BTreeSet<Subject>, rename: impl Fn(&str) -> String) -> BTreeSet<Subject> {
    let one = |member: &Subject| Subject::new(&member.kind, "", &rename(&member.name));
    members.iter().map(one).collect()
}

impl Template {
    /// The one that fits enough tenants, if there is one.
    pub fn find(roster: &Roster) -> Option<Self> {
        if roster.is_declared || roster.key.is_universal() {
            return None;
        }
        let mut counts: BTreeMap<Self, usize> = BTreeMap::new();
        for (value, members) in &roster.members {
            let template = Self {
                members: renamed(members, |name| name.replace(value, PLACEHOLDER)),
            };
            if members.len() <= MAX_MEMBERS && template.fits(value, members) {
                *counts.entry(template).or_default() += 1;
            }
        }
        let (template, _) = counts.into_iter().max_by_key(|(_, count)| *count)?;
        // It may fit a tenant that gave another, as `idp:{tenant}` does the tenant `id`.
        let tenants = roster.members.iter();
        let fitted = tenants.filter(|(value, members)| template.fits(value, members));
        let count = fitted.count();
        let share = count as f64 / roster.members.len() as f64;
        (count >= MIN_TENANTS && share >= MIN_SHARE).then_some(template)
    }

    /// Whether it gives exactly these members for this value.
    pub fn fits(&self, value: &str, members: &BTreeSet<Subject>) -> bool {
        renamed(&self.members, |name| name.replace(PLACEHOLDER, value)) == *members
    }
}
