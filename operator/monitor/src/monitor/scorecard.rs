//! For each rule, whom it binds and for whom it cannot be decided, as the specification says.
//!
//! A key of a rule's second set counts against the tenants that its alert would name. Where those
//! cannot be known, it counts against all: for a route, which may end anywhere; for an object
//! outside every namespace; and in a namespace whose owner is unknown.

use std::collections::{BTreeMap, BTreeSet};

use tenantwatch_audit::{Kind, ObjectKey};
use tenantwatch_crds::ObjectReference;
use tenantwatch_tla::Value;

use super::Monitor;
use crate::causes::is_about_routes;
use crate::describe::{self, names};
use crate::error::Error;
use crate::rows;
use crate::rulebook::ActiveRule;
use crate::tables::CLAIMED_NAMES;

/// What no alert shows: where the rules hold, and where that is unknown.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Scorecard {
    /// The namespaces of each tenant that owns any.
    pub namespaces: BTreeMap<String, Vec<String>>,
    /// The rules that are asked for, in their order.
    pub rules: Vec<RuleScope>,
}

/// How far one rule sees.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct RuleScope {
    /// Its name.
    pub rule: String,
    /// It judges requests or changes, which only an audit trail shows.
    pub is_about_happenings: bool,
    /// It is off for a mistake.
    pub has_mistake: bool,
    /// The kinds that it reads, and of which not every object is known.
    pub unlisted: Vec<Kind>,
    /// The tenants that it binds, if it binds only those that require it.
    pub required_of: Option<BTreeSet<String>>,
    /// By tenant, the first object that it cannot judge.
    pub undecided: BTreeMap<String, ObjectReference>,
    /// Something that it cannot judge may concern any tenant.
    pub is_undecided_for_all: bool,
    /// That object, if it can be named.
    pub undecided_for_all: Option<ObjectReference>,
}

impl Monitor {
    /// This looks at every object.
    pub fn scorecard(&mut self) -> Result<Scorecard, Error> {
        self.flush()?;
        let mut card = Scorecard {
            namespaces: self.namespaces_by_tenant()?,
            rules: Vec::new(),
        };
        // A rule may have several sets, which follow each other.
        let sets = self.loaded.rulebook.rules.clone();
        for sets in sets.chunk_by(|one, next| one.name == next.name) {
            let mut scope = RuleScope {
                rule: sets[0].name.clone(),
                ..RuleScope::default()
            };
            if sets[0].is_required {
                scope.required_of = Some(self.tenants_requiring(&scope.rule, &card.namespaces)?);
            }
            if scope.required_of.as_ref().is_none_or(|it| !it.is_empty()) {
                sets.iter().for_each(|set| self.add_set(set, &mut scope));
            }
            card.rules.push(scope);
        }
        for problem in self.coverage().rule_problems {
            card.rules.retain(|scope| scope.rule != problem.rule);
            card.rules.push(RuleScope {
                rule: problem.rule,
                has_mistake: true,
                ..RuleScope::default()
            });
        }
        Ok(card)
    }

    /// How many subjects a binding has, if it is known.
    pub fn subject_count(&self, binding: &ObjectReference) -> Option<usize> {
        let mut kinds = [Kind::RoleBinding, Kind::ClusterRoleBinding].into_iter();
        let row = self.state.ledger.row(&ObjectKey {
            kind: kinds.find(|kind| kind.name() == binding.kind)?,
            namespace: binding.namespace.as_deref().unwrap_or_default().into(),
            name: binding.name.as_str().into(),
        })?;
        rows::flag(row, "known").then(|| rows::items(row, "subjects").len())
    }

    fn namespaces_by_tenant(&mut self) -> Result<BTreeMap<String, Vec<String>>, Error> {
        let place = |(object, _): (ObjectKey, _)| match object.kind {
            Kind::Namespace => object.name.to_string(),
            _ => object.namespace.to_string(),
        };
        let mut names: BTreeSet<String> = self.state.ledger.rows().map(place).collect();
        let claims = self.state.policy.rows();
        let claims = claims.filter(|write| write.table == CLAIMED_NAMES);
        names.extend(claims.filter_map(|write| write.key.as_str().map(String::from)));
        names.remove("");
        let mut namespaces: BTreeMap<String, Vec<String>> = BTreeMap::new();
        for name in names {
            let owners = self.loaded.backend.ask("Owners", &[name.as_str().into()])?;
            let owners = owners.as_set().unwrap_or_default().iter();
            for owner in owners.filter_map(Value::as_str) {
                let own = namespaces.entry(owner.into()).or_default();
                own.push(name.clone());
            }
        }
        Ok(namespaces)
    }

    fn tenants_requiring(
        &mut self,
        rule: &str,
        namespaces: &BTreeMap<String, Vec<String>>,
    ) -> Result<BTreeSet<String>, Error> {
        let mut tenants = BTreeSet::new();
        for (tenant, names) in namespaces {
            for name in names {
                let about = [rule.into(), name.as_str().into()];
                if self.loaded.backend.ask("Requires", &about)? == Value::Bool(true) {
                    tenants.insert(tenant.clone());
                    break;
                }
            }
        }
        Ok(tenants)
    }

    fn add_set(&mut self, set: &ActiveRule, scope: &mut RuleScope) {
        if !set.is_about_objects() {
            scope.is_about_happenings = true;
            return;
        }
        for known in &self.loaded.rulebook.kinds {
            let kind = &known.declared.kind;
            let is_unlisted = set.reads.contains(&known.table) && !self.is_complete(kind);
            if is_unlisted && !scope.unlisted.contains(kind) {
                scope.unlisted.push(kind.clone());
            }
        }
        // What cannot even be evaluated, as for want of budget, is undecided too.
        scope.is_undecided_for_all |= self.add_undecided(set, scope).is_err();
    }

    fn add_undecided(&mut self, set: &ActiveRule, scope: &mut RuleScope) -> Result<(), Error> {
        let backend = &mut self.loaded.backend;
        let keys = backend.ask(&format!("{}Undecided", set.set), &[])?;
        for key in keys.as_set().unwrap_or_default() {
            if scope.is_undecided_for_all || self.state.book.open_alert(set, key).is_some() {
                continue;
            }
            let detail = backend.ask(&format!("{}Detail", set.set), std::slice::from_ref(key))?;
            let object = detail.field("object").map(names::object);
            let object = object.unwrap_or_default();
            let is_namespace = object.kind == Kind::Namespace.name();
            let own_name = is_namespace.then_some(&object.name);
            let is_placed = match object.namespace.as_ref().or(own_name) {
                Some(home) => {
                    backend.ask("OwnerUnknown", &[home.as_str().into()])? != Value::Bool(true)
                }
                None => false,
            };
            if !is_placed || is_about_routes(&set.name) {
                scope.is_undecided_for_all = true;
                scope.undecided_for_all = Some(object);
                continue;
            }
            for tenant in describe::tenants(&detail) {
                let first = scope.undecided.entry(tenant);
                first.or_insert_with(|| object.clone());
            }
        }
        Ok(())
    }
}
