//! Places each user and group.
//!
//! Whoever is bound in one tenant's namespaces is its member. Whoever is bound in several is
//! *shared*, and a member only of the tenant that it is named for, if any. Whoever is no member
//! and holds the cluster-admin level across the cluster is platform.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{bail, ensure};
use tenantwatch_audit::Subject;

use super::census::{Census, Grant};
use super::key::{Key, Marking};
use super::words::{counted, is_named_for, some_of, title};

/// The schema's limit on one policy.
const MAX_MEMBERS: usize = 2000;
/// A tenant's own group in one other tenant is the very mistake that we look for. With more such
/// groups than this, it is the cluster's custom.
const MAX_STRAYS: usize = 5;

/// Someone whom several tenants bind.
pub(super) struct Shared<'a> {
    pub subject: &'a Subject,
    /// The tenant that it is named for.
    pub home: Option<&'a str>,
    /// The other tenants.
    pub hosts: BTreeSet<&'a str>,
    /// Its grants in their namespaces.
    pub grants: Vec<&'a Grant<'a>>,
}

/// Who is who.
pub(super) struct Roster<'a> {
    pub key: Key,
    pub marking: Marking<'a>,
    /// By the value of the key.
    pub members: BTreeMap<&'a str, BTreeSet<Subject>>,
    /// The values are another tool's list of tenants, and not whatever namespaces say.
    pub is_declared: bool,
    pub platform: BTreeSet<Subject>,
    pub shared: Vec<Shared<'a>>,
}

/// Whether a policy can list exactly this subject. If not, a note says so.
fn can_be_listed(subject: &Subject, notes: &mut Vec<String>) -> bool {
    let is_kind = match subject.kind.as_str() {
        "ServiceAccount" => !subject.namespace.is_empty(),
        kind => kind == "User" || kind == "Group",
    };
    let flaw = if subject.name.contains('*') || subject.namespace.contains('*') {
        "a policy would read its * as a wildcard"
    } else if subject.name.is_empty() || !is_kind {
        "it is no whole subject"
    } else {
        return true;
    };
    notes.push(format!("{} is listed nowhere: {flaw}.", title(subject)));
    false
}

fn total_binding<'a>(grants: &[Grant<'a>]) -> Option<&'a str> {
    let mut total = grants.iter().filter(|it| it.is_total);
    let grant = total.find(|it| it.namespace().is_empty())?;
    Some(&grant.binding.name)
}

impl<'a> Roster<'a> {
    fn empty(census: &'a Census<'a>, key: Key) -> Self {
        Self {
            marking: key.read(census),
            key,
            members: BTreeMap::new(),
            is_declared: false,
            platform: BTreeSet::new(),
            shared: Vec::new(),
        }
    }

    /// Goes by the bindings.
    pub fn of_key(
        census: &'a Census<'a>,
        key: Key,
        notes: &mut Vec<String>,
    ) -> anyhow::Result<Self> {
        let mut roster = Self::empty(census, key);
        if roster.marking.owners.is_empty() {
            let key = &roster.key;
            match roster.marking.system_value {
                _ if key.is_universal() => bail!("no user or group is bound in any namespace"),
                Some(value) => bail!("the {key} has no value but {value:?}, which kube-system has"),
                None => bail!("no namespace has the {key}"),
            }
        }
        for value in roster.marking.owners.values() {
            roster.members.entry(value).or_default();
        }
        for (subject, grants) in &census.people {
            if can_be_listed(subject, notes) {
                roster.place(subject, grants);
            }
        }
        roster.leave_strays(notes);
        roster.finish(census, notes);
        Ok(roster)
    }

    /// Goes by what another tool declares. Whoever else is bound stays a stranger.
    pub fn of_declared(
        census: &'a Census<'a>,
        key: Key,
        declared: BTreeMap<&'a str, BTreeSet<Subject>>,
        notes: &mut Vec<String>,
    ) -> anyhow::Result<Self> {
        let mut roster = Self::empty(census, key);
        roster.is_declared = true;
        roster.members = declared;
        let system_value = roster.marking.system_value;
        let members = &mut roster.members;
        members.retain(|value, _| Some(*value) != system_value);
        ensure!(!members.is_empty(), "the only tenant owns kube-system");
        let owners = &mut roster.marking.owners;
        owners.retain(|_, value| members.contains_key(value));
        for listed in members.values_mut() {
            listed.retain(|subject| can_be_listed(subject, notes));
        }
        for (subject, grants) in &census.people {
            let homes = || members.values().filter(|it| it.contains(subject)).count();
            if total_binding(grants).is_some() && homes() != 1 && can_be_listed(subject, notes) {
                roster.platform.insert((*subject).clone());
            }
        }
        for listed in members.values_mut() {
            listed.retain(|subject| !roster.platform.contains(subject));
        }
        roster.finish(census, notes);
        Ok(roster)
    }

    fn owner(&self, namespace: &str) -> Option<&'a str> {
        self.marking.owners.get(namespace).copied()
    }

    fn place(&mut self, subject: &'a Subject, grants: &'a [Grant<'a>]) {
        let owners = grants.iter().filter_map(|it| self.owner(it.namespace()));
        let mut hosts: BTreeSet<&str> = owners.collect();
        let namesakes = hosts.iter().filter(|value| is_named_for(subject, value));
        let namesake = namesakes.max_by_key(|value| value.len()).copied();
        let is_total = total_binding(grants).is_some();
        // An administrator who also works in namespaces of no tenant is not one tenant's.
        let is_unowned = |it: &Grant| {
            let namespace = it.namespace();
            !namespace.is_empty() && self.owner(namespace).is_none()
        };
        let is_confined = hosts.len() == 1 && !(is_total && grants.iter().any(is_unowned));
        let home = namesake.or(hosts.first().copied().filter(|_| is_confined));
        if let Some(home) = home {
            hosts.remove(home);
            let members = self.members.entry(home).or_default();
            members.insert(subject.clone());
        } else if is_total {
            self.platform.insert(subject.clone());
            return;
        }
        if !hosts.is_empty() {
            let is_abroad = |it: &&Grant| {
                let owner = self.owner(it.namespace());
                owner.is_some_and(|owner| hosts.contains(owner))
            };
            let grants = grants.iter().filter(is_abroad).collect();
            self.shared.push(Shared {
                subject,
                home,
                hosts,
                grants,
            });
        }
    }

    fn leave_strays(&mut self, notes: &mut Vec<String>) {
        let is_stray = |it: &Shared| it.home.is_some() && it.hosts.len() == 1;
        if self.shared.iter().filter(|it| is_stray(it)).count() > MAX_STRAYS {
            return;
        }
        for stray in self.shared.extract_if(.., |it| is_stray(it)) {
            let home = stray.home.unwrap_or_default();
            let places = BTreeSet::from_iter(stray.hosts.into_iter().chain([home]));
            notes.push(format!(
                "{} is bound in {}, and is listed in {home} only.",
                title(stray.subject),
                some_of(places)
            ));
        }
    }

    fn finish(&mut self, census: &Census, notes: &mut Vec<String>) {
        if let Some(value) = self.marking.system_value
            && !self.key.is_universal()
        {
            notes.push(format!("{value} is no tenant, since it owns kube-system."));
        }
        for (value, members) in &mut self.members {
            if let Some(first_beyond) = members.iter().nth(MAX_MEMBERS).cloned() {
                let left = members.split_off(&first_beyond).len();
                notes.push(format!(
                    "A policy lists {MAX_MEMBERS} members at most, so {value} lacks {left}. Bind \
                     groups, or list them by a pattern."
                ));
            }
            for member in members.iter() {
                let grants = census.people.get(member);
                if let Some(binding) = grants.and_then(|grants| total_binding(grants)) {
                    notes.push(format!(
                        "{} of {value} is in the ClusterRoleBinding {binding}, at the \
                         cluster-admin level. If that is meant, list it as platform.",
                        title(member)
                    ));
                }
            }
        }
        if !self.platform.is_empty() {
            notes.push(format!(
                "Proposed as platform, for holding the cluster-admin level: {}.",
                some_of(self.platform.iter().map(title))
            ));
        }
        self.note_operators(census, notes);
        self.note_unowned(census, notes);
    }

    /// The team that runs the cluster's add-ons often has a value like any other.
    fn note_operators(&self, census: &Census, notes: &mut Vec<String>) {
        let mut wide: BTreeMap<&str, BTreeSet<&str>> = BTreeMap::new();
        for grant in census.visits.iter().filter(|it| it.namespace().is_empty()) {
            let home = grant.subject.namespace.as_str();
            if let Some(value) = self.owner(home) {
                wide.entry(value).or_default().insert(home);
            }
        }
        for (value, homes) in wide.into_iter().filter(|(_, homes)| homes.len() > 1) {
            notes.push(format!(
                "{value} may be the platform's team, and then is no tenant: ClusterRoleBindings \
                 name its accounts in {}.",
                some_of(homes)
            ));
        }
    }

    fn note_unowned(&self, census: &Census, notes: &mut Vec<String>) {
        let is_unowned = |name: &&str| !name.is_empty() && self.owner(name).is_none();
        let people = census.people.values().flatten();
        let people = people.filter(|grant| !self.platform.contains(grant.subject));
        let unowned = BTreeSet::from_iter(people.map(Grant::namespace).filter(is_unowned));
        if !unowned.is_empty() {
            notes.push(format!(
                "People are bound in {} that no tenant owns, whose accounts count as platform: \
                 {}. Give a tenant's the {}.",
                counted(unowned.len(), "namespace"),
                some_of(unowned),
                self.key
            ));
        }
        let mut visited: BTreeMap<&Subject, BTreeSet<&str>> = BTreeMap::new();
        for grant in &census.visits {
            if is_unowned(&grant.namespace()) && self.owner(&grant.subject.namespace).is_some() {
                let places = visited.entry(grant.subject).or_default();
                places.insert(grant.namespace());
            }
        }
        for (account, places) in visited {
            notes.push(format!(
                "{}, a tenant's, is bound where no tenant is guarded: {}.",
                title(account),
                some_of(places)
            ));
        }
    }
}
