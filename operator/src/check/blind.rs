//! What the input cannot show, and what to change.

use tenantwatch_audit::{Kind, Tally, shorten};
use tenantwatch_crds::ObjectReference;
use tenantwatch_monitor::{Error, MissingList, Monitor};

use super::origin::Origin;
use super::words::{counted, counted_were};
use crate::snapshot::ACCESS_KINDS;

/// Lists the [`ACCESS_KINDS`].
const EXPORT_COMMAND: &str =
    "kubectl get namespaces,roles,clusterroles,rolebindings,clusterrolebindings -A -o yaml";

fn are_blind(rules: &[&str]) -> String {
    match rules {
        [] => "rules are blind".into(),
        [only] => format!("{only} is blind"),
        [others @ .., last] => format!("{} and {last} are blind", others.join(", ")),
    }
}

/// What the log's level and order hide.
pub(super) fn of_log(monitor: &Monitor, tally: &Tally, unknown_objects: usize) -> Vec<String> {
    let of_bindings = monitor.rules_about(&["roleBindings", "clusterRoleBindings", "grants"]);
    let of_bindings = are_blind(&of_bindings);
    let of_requests = are_blind(&monitor.rules_about(&["accessAttempts"]));
    let mut notes = Vec::new();
    if tally.writes_without_bodies > 0 {
        notes.push(format!(
            "The log has no body for {} to RBAC objects or namespaces, and {} unknown at the end. \
             {of_bindings} to those. Log these resources at level RequestResponse in the audit \
             policy (on OpenShift, set spec.audit.profile to WriteRequestBodies).",
            counted(tally.writes_without_bodies, "write"),
            counted_were(unknown_objects, "object"),
        ));
    }
    if tally.events > 0 && tally.reads == 0 {
        notes.push(format!(
            "The log has no reads, so {of_requests} to them. Log get, list and watch at level \
             Metadata (on GKE, switch on Data Access logs; on AKS, export kube-audit, not \
             kube-audit-admin)."
        ));
    }
    if tally.requests_without_groups > 0 {
        notes.push(format!(
            "The log has no groups for {}, so {of_requests} to users whom neither a \
             policy nor the authorizer's reason places. List such users by name in spec.members.",
            counted(tally.requests_without_groups, "request")
        ));
    }
    if tally.out_of_order > 0 {
        notes.push(format!(
            "{} lay too far from their time to be sorted, and were judged late. Split the log into \
             files that are each in order.",
            counted(tally.out_of_order, "event")
        ));
    }
    notes
}

/// What the monitor lacked at the end.
pub(super) fn of_monitor(monitor: &Monitor, origin: Origin) -> Result<Vec<String>, Error> {
    let mut notes = Vec::new();
    let coverage = monitor.coverage();
    if coverage.not_judged > 0 {
        notes.push(format!(
            "{} not judged, for want of a namespace's labels, an actor's groups, a role or a \
             resource's scope. Give --state an export of the cluster from before the log.",
            counted_were(coverage.not_judged, "request")
        ));
    }
    if origin == Origin::Files {
        notes.extend(of_export(monitor));
    }
    let is_live = origin == Origin::Cluster;
    let unplaced = monitor.namespaces_of_unknown_owner()?;
    if !unplaced.is_empty() {
        let advice = if is_live {
            ""
        } else {
            " Add those Namespaces to --state."
        };
        notes.push(format!(
            "Bindings that are in or name {} were not judged, since a selector needs labels that \
             were never seen: {}.{advice}",
            counted(unplaced.len(), "namespace"),
            shorten(&unplaced.join(", "), 200)
        ));
    }
    notes.extend(monitor.missing_lists().iter().map(|missing| {
        let MissingList { rule, kind, .. } = missing;
        if is_live {
            format!("{rule} is blind: the kind {kind} could not be listed.")
        } else {
            format!(
                "{rule} is blind beyond the manifests: --state has no exported list of the kind \
                 {kind}."
            )
        }
    }));
    notes.extend(of_caveats(monitor));
    if coverage.closed_early > 0 {
        notes.push(format!(
            "{} closed before the quiet period, to bound memory.",
            counted(coverage.closed_early, "alert")
        ));
    }
    Ok(notes)
}

fn of_export(monitor: &Monitor) -> Vec<String> {
    let mut notes = Vec::new();
    let lacking = ACCESS_KINDS
        .iter()
        .filter(|kind| !monitor.is_complete(kind));
    let lacking: Vec<&str> = lacking.map(Kind::name).collect();
    if (1..ACCESS_KINDS.len()).contains(&lacking.len()) {
        notes.push(format!(
            "The export is partial: it lists no {}. If the cluster has any, they were not judged. \
             Export with: {EXPORT_COMMAND}",
            lacking.join(", no ")
        ));
    }
    if !monitor.is_complete(&Kind::ClusterRole) {
        notes.push(format!(
            "There is no complete list of roles, so a binding dangles only if its role was seen \
             deleted. Give --complete if the manifests are the whole truth, or give --state the \
             output of: {EXPORT_COMMAND}"
        ));
    }
    notes
}

/// The bindings whose role, or whose resources' scope, was never seen.
pub(super) fn of_levels(bindings: &[ObjectReference], origin: Origin) -> Option<String> {
    let advice = match origin {
        Origin::Cluster => "",
        Origin::Files | Origin::WholeFiles => {
            " Add to --state the output of: kubectl get \
             customresourcedefinitions,clusterroles,roles -A -o yaml"
        }
    };
    let named: Vec<String> = bindings.iter().take(3).map(ToString::to_string).collect();
    (!bindings.is_empty()).then(|| {
        format!(
            "The level is unknown for {}, such as {}, for want of a role or of a resource's \
             scope.{advice}",
            counted(bindings.len(), "binding"),
            shorten(&named.join(", "), 300)
        )
    })
}

fn of_caveats(monitor: &Monitor) -> Vec<String> {
    let mut notes = Vec::new();
    let caveats = monitor.caveats();
    if caveats.doubted_times > 0 {
        notes.push(format!(
            "{} more than a day in the future: judged, but the clock did not follow. Check the \
             clocks of the API servers.",
            counted_were(caveats.doubted_times, "time")
        ));
    }
    if caveats.forgotten_tokens > 0 {
        notes.push(format!(
            "{} forgotten before expiry, to bound memory. Their use is not traced to who asked \
             for them.",
            counted_were(caveats.forgotten_tokens, "borrowed token")
        ));
    }
    let unnamed = monitor.unnamed_objects();
    if unnamed > 0 {
        notes.push(format!(
            "{} made with generateName and logged without the response, which holds the name. \
             An alert about one cannot resolve until the log shows that name. Log these \
             resources at level RequestResponse.",
            counted_were(unnamed as u64, "object")
        ));
    }
    notes
}
