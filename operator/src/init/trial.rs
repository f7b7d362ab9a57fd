//! Judges a cluster by a draft, as `check` would.

use std::path::Path;

use serde_json::Value;
use tenantwatch_monitor::FullAlert;

use crate::files::{self, Location};
use crate::snapshot::Snapshot;

/// The alerts that would be open. Fails if `check` would refuse the documents.
pub(super) fn alerts(documents: Vec<Value>, snapshot: Snapshot) -> anyhow::Result<Vec<FullAlert>> {
    let policy = files::policy_of(documents, &Location::of_file(Path::new("the draft")))?;
    let monitor = snapshot.judged(&policy.policy)?;
    Ok(monitor.open_full_alerts().cloned().collect())
}
