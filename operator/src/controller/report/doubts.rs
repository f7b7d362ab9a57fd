//! Whom an event that could not be judged may have concerned.
//!
//! An alert about it would have named the owners of its namespace, and the tenants of its user and
//! of a caller who impersonates. This errs towards more: it does not ask who is platform.

use std::collections::{BTreeMap, HashMap};

use kube::api::DynamicObject;
use serde::Deserialize;
use smol_str::SmolStr;
use tenantwatch_audit::{Actor, Subject};

use crate::bus::DatedDoubt;
use crate::controller::plan::Problem;

/// The recent doubts, each under every name by which it may concern a tenant.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Suspicions {
    /// The oldest first. The maps hold the index of the latest for each name.
    problems: Vec<Problem>,
    by_namespace: HashMap<SmolStr, usize>,
    by_member: BTreeMap<Subject, usize>,
}

impl Suspicions {
    /// Indexes doubts that come oldest first.
    pub fn of<'a>(doubts: impl Iterator<Item = &'a DatedDoubt>) -> Self {
        let mut suspicions = Self::default();
        for (index, dated) in doubts.enumerate() {
            let doubt = &dated.doubt;
            suspicions.problems.push(problem(dated));
            let namespace = doubt.namespace.clone().unwrap_or_default();
            suspicions.by_namespace.insert(namespace, index);
            let actors = doubt.actor.iter().chain(&doubt.caller);
            for subject in actors.flat_map(|actor| identities(actor)) {
                // An account belongs to whoever owns its namespace.
                if !subject.namespace.is_empty() {
                    let home = subject.namespace.clone();
                    suspicions.by_namespace.insert(home, index);
                }
                suspicions.by_member.insert(subject, index);
            }
        }
        suspicions
    }

    /// The latest, whomever it concerns.
    pub fn about_anyone(&self) -> Option<&Problem> {
        self.problems.last()
    }

    /// The latest that may concern the tenant with this policy and these namespaces.
    pub fn about(&self, policy: &DynamicObject, namespaces: &[String]) -> Option<&Problem> {
        if self.problems.is_empty() {
            return None;
        }
        let at_home = namespaces.iter();
        let at_home = at_home.filter_map(|name| self.by_namespace.get(name.as_str()));
        let by_members = members(policy).filter_map(|member| self.latest_of(&member));
        self.problems.get(*at_home.chain(by_members).max()?)
    }

    /// A pattern is taken to fit every name that starts as it does.
    fn latest_of(&self, member: &Subject) -> Option<&usize> {
        if !member.name.contains('*') && !member.namespace.contains('*') {
            return self.by_member.get(member);
        }
        let head = member.name.split('*').next().unwrap_or_default();
        let may_fit = |it: &Subject| it.kind == member.kind && it.name.starts_with(head);
        let fitting = self.by_member.iter().filter(|(it, _)| may_fit(it));
        fitting.map(|(_, index)| index).max()
    }
}

fn problem(dated: &DatedDoubt) -> Problem {
    let user = dated.doubt.actor.as_ref().map(|actor| actor.user.as_str());
    let message = format!(
        "the audit event of a request by {} in {} showed too little to be judged, at {:.0}",
        user.unwrap_or_default(),
        dated.doubt.namespace.as_deref().unwrap_or_default(),
        dated.time.timestamp()
    );
    Problem::wait("EventNotJudged", message)
}

/// The subjects under which a policy may list an actor.
fn identities(actor: &Actor) -> Vec<Subject> {
    let group = |name: &str| Subject::new("Group", "", name);
    let user = Subject::new("User", "", &actor.user);
    let mut identities: Vec<Subject> = actor.groups.iter().map(|name| group(name)).collect();
    if !user.namespace.is_empty() {
        identities.push(group(&format!("system:serviceaccounts:{}", user.namespace)));
    }
    identities.push(user);
    identities
}

fn members(policy: &DynamicObject) -> impl Iterator<Item = Subject> {
    let listed = Vec::<tenantwatch_crds::Subject>::deserialize(&policy.data["spec"]["members"]);
    listed.unwrap_or_default().into_iter().map(|member| {
        let namespace = member.namespace.unwrap_or_default();
        Subject::new(member.kind.as_str(), &namespace, &member.name)
    })
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    /// Whether the tenant with the namespace `home` and this one member is doubted.
    fn is_doubted(doubt: Value, member: Value) -> bool {
        let dated = serde_json::from_value(json!({"time": 0, "doubt": doubt})).unwrap();
        let policy = json!({"metadata": {}, "spec": {"members": [member]}});
        let policy = serde_json::from_value(policy).unwrap();
        let suspicions = Suspicions::of([&dated].into_iter());
        suspicions.about(&policy, &["home".into()]).is_some()
    }

    #[test]
    fn a_tenant_is_doubted_by_its_namespace_its_accounts_and_its_members() {
        let by = |user: &str| json!({"user": user, "groups": ["staff"]});
        let away = |user: &str| json!({"actor": by(user), "namespace": "away"});
        let ann = json!({"kind": "User", "name": "ann"});
        let robot = "system:serviceaccount:ci:robot";
        for (doubt, member) in [
            (json!({"actor": by("eve"), "namespace": "home"}), &ann),
            (
                json!({"actor": by("eve"), "caller": by("ann"), "namespace": "away"}),
                &ann,
            ),
            (away("ann"), &ann),
            (away("ann"), &json!({"kind": "User", "name": "a*"})),
            (away("system:serviceaccount:home:app"), &ann),
            (away("eve"), &json!({"kind": "Group", "name": "staff"})),
            (
                away(robot),
                &json!({"kind": "Group", "name": "system:serviceaccounts:ci"}),
            ),
            (
                away(robot),
                &json!({"kind": "ServiceAccount", "namespace": "ci", "name": "robot"}),
            ),
        ] {
            assert!(
                is_doubted(doubt.clone(), member.clone()),
                "{doubt} {member}"
            );
        }
        assert!(!is_doubted(away("eve"), ann.clone()));
        assert!(!is_doubted(away(robot), ann));
        assert!(!is_doubted(
            away("eve"),
            json!({"kind": "User", "name": "staff"})
        ));
    }
}
