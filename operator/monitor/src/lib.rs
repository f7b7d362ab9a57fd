//! Turns tenancy policy and trace records into alerts. It is synchronous and knows no network.
//!
//! A [`Monitor`] passes each record through three stages. The ledger decides what the record
//! changes, whatever order records come in. A backend evaluates the specification on that change.
//! The book turns what it finds into alerts.

#![warn(missing_docs)]

mod alert;
mod backend;
mod book;
mod borrowing;
mod catalog;
mod causes;
mod checkpoint;
mod clock;
mod describe;
mod error;
mod export;
mod history;
mod kinds;
mod knowledge;
mod ledger;
mod monitor;
mod ownership;
mod policy;
mod reading;
mod rows;
mod rulebook;
mod stand_in;
mod tables;
mod trace;

pub use alert::{Alert, FullAlert, RouteStep, Status};
pub use backend::{EngineChoice, Tlc};
pub use catalog::{BUILT_IN_RULES, BuiltInRule, built_in_rule};
pub use causes::{CommonCause, common_causes};
pub use checkpoint::CHECKPOINT_FORMAT;
pub use error::Error;
pub use export::export;
pub use kinds::{DeclaredKind, Misfit};
pub use monitor::{
    AlertChange, Caveats, Coverage, ExceptionUse, Forecast, MissingList, Monitor, RuleScope,
    Scorecard, Standing, WayIn,
};
pub use ownership::Ownership;
pub use policy::{Constants, Invalid, Policy, derived_policy, tenant_name};
pub use reading::Reading;
pub use rulebook::rule_problems;
pub use trace::{ApiResource, Listing, ModuleUpdate, TraceRecord};
