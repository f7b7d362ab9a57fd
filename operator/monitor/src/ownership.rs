//! Answers from the specification for those who run no monitor: who owns what, and who is who.

use std::collections::BTreeMap;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use tenantwatch_audit::{Content, Subject};
use tenantwatch_crds::TenantsFrom;
use tenantwatch_tla::{Engine, Trust, Value, Write};

use crate::error::Error;
use crate::policy::{InForce, Policy, selector_requirements, value_in, with_derived};
use crate::rows;
use crate::tables::{self, COMPLETE, NAMESPACES};

const QUESTIONS: &str = r#"---- MODULE Questions ----
IsSelected(pair) == Selects(pair[1], pair[2])
LevelOf(role) == LevelOfRules(role.rules)
IsDerivedHere(ns) == "derived" \in DOMAIN namespaces[ns] /\ IsDerived(ns)
===="#;

/// The specification with a policy and namespaces, and no rules.
pub struct Ownership {
    engine: Engine,
    policy: InForce,
    template: Option<TenantsFrom>,
}

impl Ownership {
    /// With no policy and no namespace.
    pub fn new() -> Result<Self, Error> {
        let mut program = tables::specification()?;
        program.add_module(QUESTIONS, Trust::BuiltIn)?;
        let mut engine = Engine::new(program, &[])?;
        engine.write(&tables::member(COMPLETE, "Namespace".into(), true));
        for row in crate::knowledge::Scopes::default().rows() {
            engine.write(&row);
        }
        Ok(Self {
            engine,
            policy: InForce::default(),
            template: None,
        })
    }

    /// Replaces the policy. Set the namespaces again if its `tenantsFrom` has changed.
    pub fn set_policy(&mut self, policy: &Policy) {
        self.template = policy.tenants_from().cloned();
        self.policy
            .replace(policy)
            .iter()
            .for_each(|write| self.engine.write(write));
    }

    /// `None` removes the namespace. Annotations go among the labels, as
    /// [`marked_annotation`](tenantwatch_audit::marked_annotation) gives them.
    pub fn set_namespace(&mut self, name: &str, labels: Option<&BTreeMap<String, String>>) {
        let row = labels.map(|labels| rows::marked_namespace(labels, false));
        let row = row.map(|row| with_derived(self.template.as_ref(), row));
        self.engine.write(&Write {
            table: NAMESPACES,
            key: name.into(),
            row,
        });
    }

    fn ask(&self, question: &str, argument: Value) -> Value {
        let answer = self
            .engine
            .program()
            .definition(question)
            .map(|id| self.engine.evaluate(id, Some(argument)));
        answer.and_then(Result::ok).unwrap_or(Value::Bool(false))
    }

    /// The tenants that own a namespace.
    pub fn owners(&self, namespace: &str) -> Vec<String> {
        let owners = self.ask("Owners", namespace.into());
        owners
            .as_set()
            .unwrap_or_default()
            .iter()
            .filter_map(Value::as_str)
            .map(Into::into)
            .collect()
    }

    /// The value of `tenantsFrom` by which a namespace has its owner, if it has one so.
    pub fn deriving_value(&self, namespace: &str) -> Option<&str> {
        let row = self.engine.row(NAMESPACES, &namespace.into())?;
        let value = value_in(self.template.as_ref()?, row)?;
        (self.ask("IsDerivedHere", namespace.into()) == Value::Bool(true)).then_some(value)
    }

    /// The level of a role with this content, or `unknown`.
    pub fn level_of(&self, role: &Content) -> String {
        let row = rows::object(&tenantwatch_audit::Kind::ClusterRole, role, None);
        let row = row.filter(|row| rows::flag(row, "known"));
        let level = row.map(|row| self.ask("LevelOf", row));
        let level = level.as_ref().and_then(Value::as_str);
        level.unwrap_or("unknown").into()
    }

    /// Whether no policy knows this subject, and it is no identity of the control plane.
    pub fn is_stranger(&self, subject: &Subject) -> bool {
        self.ask("Class", rows::subject(subject)).as_str() == Some("stranger")
    }

    /// Whether a role with this content is known to grant nothing.
    pub fn grants_nothing(&self, role: &Content) -> bool {
        let row = rows::object(&tenantwatch_audit::Kind::ClusterRole, role, None);
        row.is_some_and(|row| self.ask("LevelOf", row).as_str() == Some("none"))
    }

    /// Whether a selector matches these labels.
    pub fn selects(&self, selector: &LabelSelector, labels: &BTreeMap<String, String>) -> bool {
        let pair = Value::tuple([
            rows::selector(&selector_requirements(selector)),
            rows::labels(labels),
        ]);
        self.ask("IsSelected", pair) == Value::Bool(true)
    }
}
