//! What the monitor does not know, and what it counted besides alerts.

use std::collections::BTreeSet;

use foldhash::{HashMap, HashSet};
use serde::{Deserialize, Serialize};
use smol_str::SmolStr;
use tenantwatch_audit::Kind;
use tenantwatch_crds::{ObjectReference, RuleProblem};
use tenantwatch_tla::Value;

use super::Monitor;
use crate::catalog::built_in_rule;
use crate::describe::names;
use crate::error::Error;
use crate::{rows, stand_in};

/// What the monitor could not judge, and what it counted besides alerts.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Coverage {
    /// Requests and grants whose verdict needs labels, groups, roles or resources never seen.
    pub not_judged: u64,
    /// Cross-tenant requests that the API server refused.
    pub denied: u64,
    /// Alerts closed before their quiet period, to bound memory.
    pub closed_early: u64,
    /// The rules that are off for a mistake.
    pub rule_problems: Vec<RuleProblem>,
}

/// Further things that the monitor did not take at their word, or had to forget.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Caveats {
    /// Times more than a day ahead of the rest, which did not move the clock.
    pub doubted_times: u64,
    /// Borrowed tokens whose use can no longer be traced to their borrowers.
    pub forgotten_tokens: u64,
}

/// A rule that is blind, since it needs every object of a kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MissingList {
    /// The rule's name.
    pub rule: &'static str,
    /// The kind's.
    pub kind: &'static str,
}

impl Monitor {
    /// Its counts so far.
    pub fn coverage(&self) -> Coverage {
        let book = &self.state.book;
        let problems = self.loaded.rulebook.problems.iter();
        Coverage {
            not_judged: book.not_judged,
            denied: book.denied,
            closed_early: book.closed_early,
            rule_problems: problems.chain(&self.state.failed_rules).cloned().collect(),
        }
    }

    /// Its further counts so far.
    pub fn caveats(&self) -> Caveats {
        Caveats {
            doubted_times: self.state.witnesses.doubted,
            forgotten_tokens: self.state.tokens.forgotten(),
        }
    }

    /// The objects whose content the log does not show. This looks at every object.
    pub fn unknown_objects(&self) -> usize {
        let rows = self.state.ledger.rows();
        rows.filter(|(_, row)| !rows::flag(row, "known")).count()
    }

    /// The objects whose generated name the log does not show. This looks at every object.
    pub fn unnamed_objects(&self) -> usize {
        let objects = self.state.ledger.rows().map(|(object, _)| object);
        let unnamed = objects.filter(|object| stand_in::prefix_of(&object.name).is_some());
        unnamed.count()
    }

    /// The namespaces that bindings are in or name, and whose owner depends on labels that were
    /// never seen. The bindings are not judged. This looks at every object.
    pub fn namespaces_of_unknown_owner(&self) -> Result<Vec<String>, Error> {
        let mut labelled = HashSet::default();
        let mut mentioned: HashSet<SmolStr> = HashSet::default();
        for (object, row) in self.state.ledger.rows() {
            match object.kind {
                Kind::Namespace if rows::flag(row, "known") => _ = labelled.insert(object.name),
                Kind::RoleBinding | Kind::ClusterRoleBinding => {
                    let subjects = rows::items(row, "subjects").iter();
                    mentioned.extend(subjects.map(|it| rows::text(it, "namespace").into()));
                    mentioned.insert(object.namespace);
                }
                _ => {}
            }
        }
        let is_unplaced = |name: &&SmolStr| {
            !name.is_empty() && self.loaded.backend.holds("OwnerUnknown", (*name).into())
        };
        let names: BTreeSet<_> = mentioned
            .difference(&labelled)
            .filter(is_unplaced)
            .collect();
        Ok(names.into_iter().map(ToString::to_string).collect())
    }

    /// The bindings of anyone but platform whose level is unknown. This looks at every object.
    pub fn bindings_of_unknown_level(&self) -> Vec<ObjectReference> {
        let backend = &self.loaded.backend;
        let mut is_unknown = HashMap::default();
        let mut found = Vec::new();
        for (object, row) in self.state.ledger.rows() {
            if !matches!(object.kind, Kind::RoleBinding | Kind::ClusterRoleBinding) {
                continue;
            }
            let role = rows::role_of(&object, row).unwrap_or(Value::Bool(false));
            let ask = |role: &Value| backend.holds("IsOfUnknownLevel", role.clone());
            if !*is_unknown.entry(role).or_insert_with_key(ask) {
                continue;
            }
            let binding = rows::record! {
                kind: object.kind.name(),
                name: &object.name,
                namespace: &object.namespace,
            };
            if backend.holds("HasUnknownLevel", binding.clone()) {
                found.push(names::object(&binding));
            }
        }
        found.sort();
        found
    }

    /// The tenants that `spec.tenantsFrom` gives now. This looks at every object.
    pub fn derived_tenants(&self) -> BTreeSet<String> {
        let rows = self.state.ledger.rows();
        let namespaces = rows.filter(|(object, _)| object.kind == Kind::Namespace);
        let marked = namespaces.filter_map(|(object, row)| Some((object, row.field("derived")?)));
        let backend = &self.loaded.backend;
        let derived =
            marked.filter(|(object, _)| backend.holds("IsDerived", (&object.name).into()));
        derived
            .map(|(_, derived)| rows::text(derived, "tenant").into())
            .collect()
    }

    /// Whether every object of a kind is known.
    pub fn is_complete(&self, kind: &Kind) -> bool {
        self.state.ledger.is_complete(kind)
    }

    /// Whether some policy requires this optional rule.
    pub fn is_required(&self, rule: &str) -> bool {
        self.state.policy.is_required(rule)
    }

    /// The rules that are on, and that lack a complete list.
    pub fn missing_lists(&self) -> Vec<MissingList> {
        let rulebook = &self.loaded.rulebook;
        let is_listed = |label: &str| {
            let kind = rulebook.kinds.iter().find(|kind| kind.label == label);
            kind.is_some_and(|kind| self.is_complete(&kind.declared.kind))
        };
        let rules = rulebook.rules.iter();
        let on = rules.filter(|rule| !rule.is_required || self.is_required(&rule.name));
        let mut missing = Vec::new();
        for rule in on.filter_map(|rule| built_in_rule(&rule.name)) {
            let unlisted = rule
                .header()
                .complete
                .iter()
                .filter(|kind| !is_listed(kind));
            missing.extend(unlisted.map(|kind| MissingList {
                rule: rule.name,
                kind,
            }));
        }
        missing.dedup();
        missing
    }

    /// The rules that are on and draw their keys from these tables, such as `accessAttempts`.
    pub fn rules_about(&self, tables: &[&str]) -> Vec<&str> {
        let rulebook = &self.loaded.rulebook;
        let rules = rulebook.rules.iter();
        let about = rules.filter(|rule| tables.contains(&rulebook.table_name(rule.table)));
        let mut names: Vec<&str> = about.map(|rule| rule.name.as_str()).collect();
        names.dedup();
        names
    }

    /// What alerts call a kind: its name, with its group if another kind has that name too.
    pub fn label_of<'a>(&'a self, kind: &'a Kind) -> &'a str {
        let known = self.loaded.rulebook.kind(kind);
        known.map_or(kind.name(), |known| &known.label)
    }
}
