//! What TRACE holds. Alerts are a function of these records alone.

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;
use tenantwatch_audit::{Change, Kind, Record, Time};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum TraceRecord {
    /// From an audit event.
    Audit(Record),
    /// From a list or a watch.
    Watched(Change),
    /// Ends a list, whose objects came before it.
    Listed(Listing),
    /// The cluster's resources. `complete` is false if some API group did not answer.
    Discovered {
        time: Time,
        resources: Vec<ApiResource>,
        complete: bool,
    },
    Policy {
        time: Time,
        modules: Vec<ModuleUpdate>,
    },
    Tick(Time),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Listing {
    pub time: Time,
    pub kind: Kind,
    pub version: Option<u64>,
    /// The namespace and name of every object.
    pub present: Vec<(SmolStr, SmolStr)>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ApiResource {
    pub group: SmolStr,
    pub resource: SmolStr,
    pub namespaced: bool,
}

/// A new revision of one module of the constants.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ModuleUpdate {
    pub name: String,
    /// The resourceVersion of its ConfigMap.
    pub revision: u64,
    /// `None` removes the module.
    pub text: Option<String>,
}
