//! `tenantwatch init`: drafts policies from what a cluster has, for a person to review.
//!
//! `census` says who is bound where. `key` finds the label or annotation whose values are the
//! tenants, and `roster` places each user and group: in a tenant, with the platform, or among those
//! whom several tenants share. `permits` lets those stay where they are bound, unless a `trial` of
//! the draft shows a route that leads further. `template` says in one statement what most tenants
//! have in common, and `documents` makes the resources.
//!
//! Whatever is doubtful is left to give an alert, and is explained in a note.

mod capsule;
mod census;
mod command;
mod documents;
mod key;
mod permits;
mod render;
mod roster;
mod template;
mod trial;
mod words;

use anyhow::ensure;
use serde_json::Value;
use tenantwatch_audit::Manifest;

pub(crate) use capsule::further_kinds;
use census::Census;
pub use command::{Args, run};
use key::Key;
use roster::Roster;

/// A policy that `check` and the API server take.
pub(crate) struct Draft {
    /// The TenancyMonitor, and then the TenantPolicies.
    pub documents: Vec<Value>,
    /// What a reviewer should know, a sentence or two each. They quote the cluster, unescaped.
    pub notes: Vec<String>,
}

/// What says who the tenants are.
enum Source {
    /// Whatever fits best.
    Any,
    Key(Key),
    Capsule,
}

/// Drafts by the key that fits best, or by Capsule's Tenants if the objects include the
/// [`further_kinds`].
pub(crate) fn draft(objects: &[Manifest]) -> anyhow::Result<Draft> {
    draft_from(objects, Source::Any)
}

fn draft_from(objects: &[Manifest], source: Source) -> anyhow::Result<Draft> {
    let census = Census::take(objects)?;
    let mut origin = None;
    let mut notes = Vec::new();
    let declared = capsule::members(objects, &census.judge);
    let roster = match source {
        Source::Key(key) => Roster::of_key(&census, key, &mut notes)?,
        Source::Any if declared.is_empty() => {
            let found = key::find(&census)?;
            origin = Some(found.why);
            Roster::of_key(&census, found.key, &mut notes)?
        }
        Source::Any | Source::Capsule => {
            ensure!(!declared.is_empty(), "there is no Capsule Tenant");
            origin = Some("The tenants are Capsule's, with the owners that it declares.".into());
            Roster::of_declared(&census, capsule::key(), declared, &mut notes)?
        }
    };
    let mut permits = permits::of_shared(&roster, &mut notes);
    permits::withhold_routes(&mut permits, &roster, objects, &mut notes)?;
    // A reader may be shown only the first few.
    let first = origin.into_iter().chain(permits::sum_up(&permits));
    Ok(Draft {
        documents: documents::of(&roster, &permits),
        notes: first.chain(notes).collect(),
    })
}
