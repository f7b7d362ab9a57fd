//! Turns tenancy policy and trace records into alerts. It is synchronous and knows no network.
//!
//! A [`Monitor`] passes each record through three stages. The ledger decides what the record changes, whatever order
//! records come in. A backend evaluates the specification on that change. The book turns what it finds into alerts.

mod alert;
mod backend;
mod book;
mod catalog;
mod checkpoint;
mod export;
mod history;
mod knowledge;
mod ledger;
mod monitor;
mod ownership;
mod policy;
mod rows;
mod rulebook;
mod tables;
mod trace;

pub use alert::{Alert, Status};
pub use backend::{EngineChoice, Tlc};
pub use catalog::{BUILT_IN_RULES, BuiltInRule, built_in_rule};
pub use checkpoint::CHECKPOINT_FORMAT;
pub use export::export;
pub use monitor::{Coverage, Monitor};
pub use ownership::Ownership;
pub use policy::{Constants, Invalid, Policy};
pub use rulebook::rule_problems;
pub use trace::{ApiResource, Listing, ModuleUpdate, TraceRecord};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the built-in specification does not compile: {0}")]
    Specification(#[from] tenantwatch_tla::Error),
    #[error("the constants module {module} cannot be read: {cause}")]
    Constants { module: String, cause: String },
    #[error("the checkpoint is damaged: {0}")]
    DamagedCheckpoint(String),
    #[error("the checkpoint has format {0}, which a later release wrote; upgrade tenantwatch")]
    NewerCheckpoint(u32),
    #[error("cannot run TLC: {0}")]
    TlcMissing(String),
    #[error("TLC failed: {0}")]
    TlcFailed(String),
}
