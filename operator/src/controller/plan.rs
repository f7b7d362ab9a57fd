//! Reads and validates the resources, and decides what is in force. It calls no server.

use std::collections::HashMap;
use std::sync::Arc;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;
use kube::ResourceExt;
use kube::api::DynamicObject;
use serde::de::DeserializeOwned;
use tenantwatch_crds::{API_VERSION, TenancyMonitorSpec};
use tenantwatch_monitor::{Constants, Invalid};

use crate::bus::{SizeError, StreamSizes};
use crate::names;
use crate::uninstall::has_finalizer;

/// Why something is not ready, as in a condition.
#[derive(Clone, Debug, PartialEq)]
pub struct Problem {
    pub reason: &'static str,
    pub message: String,
    /// Waiting will not mend it.
    pub stalled: bool,
}

impl Problem {
    /// A problem that only an edit mends.
    pub fn stall(reason: &'static str, message: impl Into<String>) -> Self {
        Self {
            reason,
            message: message.into(),
            stalled: true,
        }
    }

    /// A problem that may pass.
    pub fn wait(reason: &'static str, message: impl Into<String>) -> Self {
        Self {
            reason,
            message: message.into(),
            stalled: false,
        }
    }
}

/// What became of one generation of a resource.
#[derive(Clone, Debug, PartialEq)]
pub struct Verdict {
    pub uid: String,
    pub generation: Option<i64>,
    /// The revision of its module from which it is in force.
    pub outcome: Result<u64, Problem>,
}

impl Verdict {
    /// A verdict on an object's present generation.
    pub fn on(object: &DynamicObject, outcome: Result<u64, Problem>) -> Self {
        Self {
            uid: object.uid().unwrap_or_default(),
            generation: object.metadata.generation,
            outcome,
        }
    }

    /// Whether the object is still that generation.
    pub fn is_about(&self, object: &DynamicObject) -> bool {
        object.metadata.uid.as_ref() == Some(&self.uid)
            && object.metadata.generation == self.generation
    }
}

/// The monitor that owns the children.
#[derive(Clone, Debug, PartialEq)]
pub struct Owner {
    pub name: String,
    pub uid: String,
}

impl Owner {
    /// What makes an object this monitor's.
    pub fn reference(&self) -> OwnerReference {
        OwnerReference {
            api_version: API_VERSION.into(),
            kind: "TenancyMonitor".into(),
            name: self.name.clone(),
            uid: self.uid.clone(),
            controller: Some(true),
            block_owner_deletion: None,
        }
    }

    /// Names a monitor.
    pub fn of(monitor: &DynamicObject) -> Self {
        Self {
            name: monitor.name_any(),
            uid: monitor.uid().unwrap_or_default(),
        }
    }
}

/// The monitor that runs.
#[derive(Clone, Debug, PartialEq)]
pub struct Active {
    pub owner: Owner,
    /// Its last valid spec.
    pub spec: TenancyMonitorSpec,
}

/// What one pass of the reconciler decided.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Plan {
    pub active: Option<Active>,
    /// By name.
    pub monitors: HashMap<String, Verdict>,
    /// By name.
    pub policies: HashMap<String, Verdict>,
    /// The namespaces of each tenant that is in force.
    pub namespaces: HashMap<String, Vec<String>>,
    /// Whether the gate judges changes. `None` under Audit.
    pub gate: Option<Result<(), Problem>>,
    /// Why the pass could not be finished.
    pub failure: Option<String>,
}

/// Why a resource's spec cannot be used. Each names its field.
#[derive(Debug, thiserror::Error)]
pub enum SpecError {
    #[error("spec: {0}")]
    Malformed(#[from] serde_json::Error),
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Storage(#[from] SizeError),
    #[error("spec.pods.labels: the controller sets {0} itself")]
    ReservedLabel(&'static str),
    #[error(
        "spec: its constants pass the limit of 200 KiB; use a selector and groups in place of \
         long lists"
    )]
    TooLarge,
}

/// An object's spec, which may be missing.
pub fn spec_of<T: DeserializeOwned>(object: &DynamicObject) -> Result<T, SpecError> {
    let empty = serde_json::Map::new().into();
    Ok(T::deserialize(object.data.get("spec").unwrap_or(&empty))?)
}

/// A monitor's spec, if it is valid.
pub fn valid_monitor(object: &DynamicObject) -> Result<TenancyMonitorSpec, SpecError> {
    let spec: TenancyMonitorSpec = spec_of(object)?;
    Constants::of_monitor(&spec)?;
    if let Some(nats) = &spec.nats {
        StreamSizes::of(nats)?;
    }
    for label in [names::NAME_LABEL, names::COMPONENT_LABEL] {
        if spec.pods.iter().any(|pods| pods.labels.contains_key(label)) {
            return Err(SpecError::ReservedLabel(label));
        }
    }
    Ok(spec)
}

/// The monitor that already runs, or else the oldest that is valid.
///
/// One runs if it has our finalizer, or if its UID is `running`.
pub fn choose_monitor<'a>(
    monitors: &'a [Arc<DynamicObject>],
    running: Option<&str>,
) -> Option<&'a Arc<DynamicObject>> {
    let runs = |monitor: &DynamicObject| {
        has_finalizer(monitor) || monitor.metadata.uid.as_deref() == running
    };
    let may_start = |monitor: &DynamicObject| {
        monitor.metadata.deletion_timestamp.is_none() && valid_monitor(monitor).is_ok()
    };
    monitors
        .iter()
        .filter(|monitor| runs(monitor) || may_start(monitor))
        .min_by_key(|monitor| {
            let created = monitor.creation_timestamp();
            (!runs(monitor), created, monitor.name_any())
        })
}
