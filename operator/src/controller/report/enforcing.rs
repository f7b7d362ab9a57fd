//! The condition `Enforcing`: whether changes are judged at admission.

use kube::api::DynamicObject;
use tenantwatch_crds::Enforcement;

use crate::controller::plan::{Plan, Problem};

/// What the condition says.
pub type Enforcing = Result<(), Problem>;

/// What holds for whoever wishes for more than Audit.
pub fn of_plan(plan: &Plan) -> Option<Enforcing> {
    let spec = &plan.active.as_ref()?.spec;
    if spec.enforcement > Some(Enforcement::Audit) {
        let unknown = Problem::wait("ApplyFailed", "see the TenancyMonitor's Ready condition");
        return plan.gate.clone().or(Some(Err(unknown)));
    }
    let message = "the TenancyMonitor's spec.enforcement is Audit, so there is no gate, and the \
                   enforcement of a rule or of a tenant has no effect";
    Some(Err(Problem::stall("NoEffect", message)))
}

/// Whether a resource, or one of its rules, wishes for more than Audit.
pub fn is_wished_by(resource: &DynamicObject) -> bool {
    let spec = &resource.data["spec"];
    let rules = spec["rules"].as_object().into_iter().flatten();
    let mut wishers = rules.map(|(_, setting)| setting).chain([spec]);
    wishers.any(|it| matches!(it["enforcement"].as_str(), Some("Warn" | "Deny")))
}
