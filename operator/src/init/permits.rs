//! Permits those whom several tenants share, where they are bound today.
//!
//! Each gets one exception in the monitor. It names no rule, so that a route which ends in a
//! namespace where its holder is permitted anyway is no alert; and it names today's bindings, so
//! that any other is still judged. A route that leads beyond those namespaces stays an alert.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use serde_json::{Value, json};
use tenantwatch_audit::{Kind, Manifest, ObjectKey, Subject};

use super::census::Grant;
use super::documents;
use super::roster::Roster;
use super::trial;
use super::words::{counted, some_of, title};
use crate::snapshot::Snapshot;

/// The schema's limit on the monitor.
const MAX_EXCEPTIONS: usize = 1000;

/// One subject's exception.
pub(super) struct Permit<'a> {
    subject: &'a Subject,
    home: Option<&'a str>,
    hosts: BTreeSet<&'a str>,
    bindings: BTreeSet<&'a ObjectKey>,
}

impl Permit<'_> {
    /// As `spec.exceptions` has it.
    pub fn exception(&self) -> Value {
        let namespaces = self.bindings.iter().map(|it| it.namespace.as_str());
        let names = BTreeSet::from_iter(self.bindings.iter().map(|it| it.name.as_str()));
        let binding = |name| json!({"kind": Kind::RoleBinding.name(), "name": name});
        // A request is about its namespace.
        let requests = json!({"kind": Kind::Namespace.name(), "name": "*"});
        let objects = [requests].into_iter().chain(names.into_iter().map(binding));
        let who = match self.home {
            Some(home) => format!("{}, a member of {home}, was also", title(self.subject)),
            None => format!("{}, a member of no tenant, was", title(self.subject)),
        };
        json!({
            "subjects": [documents::subject(self.subject)],
            "namespaces": BTreeSet::from_iter(namespaces),
            "objects": Value::from_iter(objects),
            "reason": format!("{who} bound in {} when this was drafted.", some_of(&self.hosts)),
        })
    }

    /// Takes out whole namespaces, since an exception covers each of its names in each of them.
    fn withhold(&mut self, namespaces: &BTreeSet<&str>) {
        let bindings = &mut self.bindings;
        bindings.retain(|it| !namespaces.contains(it.namespace.as_str()));
    }
}

/// The widest first.
pub(super) fn of_shared<'a>(roster: &Roster<'a>, notes: &mut Vec<String>) -> Vec<Permit<'a>> {
    let mut permits = Vec::new();
    for shared in &roster.shared {
        let mut permit = Permit {
            subject: shared.subject,
            home: shared.home,
            hosts: shared.hosts.clone(),
            bindings: shared.grants.iter().map(|grant| grant.binding).collect(),
        };
        let mut withhold = |why: &str, is_unfit: fn(&Grant) -> bool| {
            let unfit = shared.grants.iter().filter(|grant| is_unfit(grant));
            let places = BTreeSet::from_iter(unfit.map(|grant| grant.namespace()));
            if !places.is_empty() {
                permit.withhold(&places);
                let (who, places) = (title(shared.subject), some_of(places));
                notes.push(format!("{who} is not permitted in {places}: {why}."));
            }
        };
        withhold("it has the cluster-admin level there", |it| it.is_total);
        withhold("an exception cannot name its binding exactly", |it| {
            let ObjectKey {
                namespace, name, ..
            } = it.binding;
            name.is_empty() || name.contains('*') || namespace.contains('*')
        });
        permits.push(permit);
    }
    permits.retain(|permit| !permit.bindings.is_empty());
    permits.sort_by_key(|permit| Reverse(permit.bindings.len()));
    if permits.len() > MAX_EXCEPTIONS {
        let left = permits.split_off(MAX_EXCEPTIONS);
        notes.push(format!(
            "A monitor has {MAX_EXCEPTIONS} exceptions at most, so these are not permitted: {}.",
            some_of(left.iter().map(|permit| title(permit.subject)))
        ));
    }
    permits
}

/// Routes begin only at what a tenant holds, so an exception would hide those of a subject with no
/// home. In a trial each is a tenant by itself, and it is not permitted where a route begins.
pub(super) fn withhold_routes(
    permits: &mut Vec<Permit>,
    roster: &Roster,
    objects: &[Manifest],
    notes: &mut Vec<String>,
) -> anyhow::Result<()> {
    let stand_in = |position: usize| format!("tenantwatch-stand-in.{position}");
    let homeless = permits.iter().enumerate();
    let homeless = homeless.filter(|(_, permit)| permit.home.is_none());
    let policy = |(position, permit): (usize, &Permit)| {
        let spec = json!({
            "namespaces": {"names": [stand_in(position).replace('.', "-")]},
            "members": [documents::subject(permit.subject)],
        });
        documents::tenant_policy(&stand_in(position), spec)
    };
    let stand_ins: Vec<Value> = homeless.map(policy).collect();
    if stand_ins.is_empty() {
        return Ok(());
    }
    let mut documents = documents::of(roster, permits);
    documents.extend(stand_ins);
    let snapshot = Snapshot {
        objects: objects.to_vec(),
        ..Snapshot::default()
    };
    let mut alerts = trial::alerts(documents, snapshot)?;
    alerts.retain(|alert| !alert.route.is_empty());
    for (position, permit) in permits.iter_mut().enumerate() {
        let name = stand_in(position);
        let own = alerts.iter().filter(|alert| alert.tenants.contains(&name));
        let starts = own.filter_map(|alert| alert.object.namespace.as_deref());
        let is_permitted = |start: &&str| permit.bindings.iter().any(|it| it.namespace == *start);
        let starts = BTreeSet::from_iter(starts.filter(is_permitted));
        if !starts.is_empty() {
            permit.withhold(&starts);
            notes.push(format!(
                "{} is not permitted in {}: a route leads on from there to another tenant.",
                title(permit.subject),
                some_of(starts)
            ));
        }
    }
    permits.retain(|permit| !permit.bindings.is_empty());
    Ok(())
}

/// Says what the exceptions keep quiet, if there are any.
pub(super) fn sum_up(permits: &[Permit]) -> Option<String> {
    if permits.is_empty() {
        return None;
    }
    let bindings = BTreeSet::from_iter(permits.iter().flat_map(|permit| &permit.bindings));
    Some(format!(
        "Bound in several tenants, and permitted in {} by {} to review: {}.",
        counted(bindings.len(), "binding"),
        counted(permits.len(), "exception"),
        some_of(permits.iter().map(|permit| title(permit.subject)))
    ))
}
