//! Settles which definitions of each object count.
//!
//! A manifest replaces what an export says of the same object, and a later export an earlier one.
//! The definitions that are left of one object are *rivals*, as those in `staging/` and `prod/`
//! are. A cluster can hold only one of them at a time, so each is judged in a combination.

use std::collections::HashMap;

use tenantwatch_audit::{Content, Kind, ObjectKey, shorten};
use tenantwatch_monitor::{ApiResource, Error};

use super::aggregation::Aggregation;
use super::definition::Definition;
use super::remark::{Cause, Remarks, Weight};

/// Whether a definition counts.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Standing {
    /// No other of its object does.
    Sole,
    /// It is in this group of rivals.
    Rival(usize),
    Replaced,
}

/// A cluster's objects, as all the manifests and exports define them.
pub(crate) struct State {
    /// The kinds of which an export holds every object.
    pub complete: Vec<Kind>,
    /// From CustomResourceDefinitions.
    pub resources: Vec<ApiResource>,
    pub(super) definitions: Vec<Definition>,
    /// Objects that no file defines, and that are known to exist or to be gone all the same.
    pub(super) implied: Vec<Definition>,
    /// For each object that has several, the positions of its definitions.
    pub(super) rivals: Vec<Vec<usize>>,
    standings: Vec<Standing>,
    aggregation: Aggregation,
}

/// Whether `later` makes `earlier`, a definition of the same object, needless. `is_second` says
/// that it was read after it.
fn replaces(later: &Definition, earlier: &Definition, is_second: bool) -> bool {
    let new = &later.manifest;
    let old = &earlier.manifest;
    let is_copy = is_second && new.version == old.version && new.content == old.content;
    let is_next = new.uid == old.uid && (new.version > old.version || is_copy);
    earlier.is_exported && (!later.is_exported || is_next)
}

/// `kubectl apply` would keep labels that others have set, and those may say who owns a namespace.
fn remark_on_lost_labels(replaced: &Definition, kept: &Definition, remarks: &mut Remarks) {
    if let Content::Namespace { labels: old, .. } = &replaced.manifest.content
        && let Content::Namespace { labels: new, .. } = &kept.manifest.content
        && !kept.is_exported
    {
        let is_label = |key: &str| !key.starts_with(tenantwatch_audit::ANNOTATION_MARK);
        let lost = (old.keys()).filter(|key| is_label(key) && !new.contains_key(*key));
        let lost: Vec<&str> = lost.map(|key| key.as_str()).collect();
        if !lost.is_empty() {
            let name = kept.manifest.object.name.to_string();
            let labels = shorten(&lost.join(", "), 200).to_string();
            let cause = Cause::LostLabels { name, labels };
            remarks.add(Weight::Warning, &kept.location, cause);
        }
    }
}

impl State {
    pub(super) fn new(
        definitions: Vec<Definition>,
        complete: Vec<Kind>,
        resources: Vec<ApiResource>,
        remarks: &mut Remarks,
    ) -> Result<Self, Error> {
        let mut standings = vec![Standing::Sole; definitions.len()];
        let mut rivals = Vec::new();
        for group in defined_twice(&definitions) {
            let is_replaced = |position: usize| {
                let own = &definitions[position];
                let by = |other: &usize| replaces(&definitions[*other], own, *other > position);
                own.is_exported && group.iter().any(by)
            };
            let (replaced, left): (Vec<usize>, Vec<usize>) =
                group.iter().partition(|at| is_replaced(**at));
            for position in replaced {
                standings[position] = Standing::Replaced;
                for kept in &left {
                    remark_on_lost_labels(&definitions[position], &definitions[*kept], remarks);
                }
            }
            if left.len() > 1 {
                for position in &left {
                    standings[*position] = Standing::Rival(rivals.len());
                }
                rivals.push(left);
            }
        }
        let has_all_roles = complete.contains(&Kind::ClusterRole);
        Ok(Self {
            aggregation: Aggregation::new(&definitions, has_all_roles, remarks)?,
            complete,
            resources,
            definitions,
            implied: Vec::new(),
            rivals,
            standings,
        })
    }

    /// The definitions that count.
    pub fn definitions(&self) -> impl Iterator<Item = &Definition> {
        let all = self.definitions.iter().zip(&self.standings);
        all.filter(|(_, standing)| **standing != Standing::Replaced)
            .map(|(definition, _)| definition)
    }

    /// Whether some object has several definitions that count.
    pub fn has_rivals(&self) -> bool {
        !self.rivals.is_empty()
    }

    /// The objects that are the same in every combination.
    pub fn constant(&self) -> impl Iterator<Item = &Definition> {
        let all = self.definitions.iter().enumerate();
        all.filter(|(at, _)| self.standings[*at] == Standing::Sole && !self.aggregation.fills(*at))
            .map(|(_, definition)| definition)
            .chain(&self.implied)
    }

    /// The other objects, in the combination that has these positions of rivals.
    pub(super) fn varying(&self, chosen: &[usize]) -> Vec<Definition> {
        let is_chosen = |position: usize| self.is_chosen(position, chosen);
        let plain = chosen.iter().filter(|at| !self.aggregation.fills(**at));
        let plain = plain.map(|at| self.definitions[*at].clone());
        let filled = self.aggregation.filled(&self.definitions, &is_chosen);
        let filled = filled.into_iter().map(|(position, content)| {
            let mut definition = self.definitions[position].clone();
            definition.manifest.content = content;
            definition
        });
        plain.chain(filled).collect()
    }

    /// The position of the first definition in each group of rivals.
    pub(super) fn first_rivals(&self) -> Vec<usize> {
        self.rivals.iter().map(|group| group[0]).collect()
    }

    /// Every object, by its first definition that counts, in the order read.
    pub fn into_first(mut self) -> Vec<Definition> {
        let chosen = self.first_rivals();
        let is_chosen = |position: usize| self.is_chosen(position, &chosen);
        let kept: Vec<bool> = (0..self.definitions.len()).map(is_chosen).collect();
        for (position, content) in self.aggregation.filled(&self.definitions, &is_chosen) {
            self.definitions[position].manifest.content = content;
        }
        let mut kept = kept.into_iter();
        self.definitions.retain(|_| kept.next() == Some(true));
        self.definitions.extend(self.implied);
        self.definitions
    }

    fn is_chosen(&self, position: usize, chosen: &[usize]) -> bool {
        match self.standings[position] {
            Standing::Sole => true,
            Standing::Rival(group) => chosen[group] == position,
            Standing::Replaced => false,
        }
    }
}

/// For each object that is defined more than once, the positions of its definitions.
fn defined_twice(definitions: &[Definition]) -> Vec<Vec<usize>> {
    let mut firsts: HashMap<&ObjectKey, usize> = HashMap::with_capacity(definitions.len());
    let mut groups: HashMap<usize, Vec<usize>> = HashMap::new();
    for (position, definition) in definitions.iter().enumerate() {
        let object = &definition.manifest.object;
        let first = *firsts.entry(object).or_insert(position);
        if first != position {
            groups.entry(first).or_insert(vec![first]).push(position);
        }
    }
    let mut groups: Vec<Vec<usize>> = groups.into_values().collect();
    groups.sort();
    groups
}
