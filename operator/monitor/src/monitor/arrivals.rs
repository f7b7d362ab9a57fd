//! Policies reach a running monitor one by one. While they keep coming, a namespace that has no
//! owner may only be waiting for its own, so `TenantPolicy` is not among the complete kinds.

use std::time::Duration;

use tenantwatch_audit::Time;
use tenantwatch_tla::Write;

use super::Monitor;
use crate::tables::{COMPLETE, NAMED_NAMESPACES, SELECTORS, member};

/// How long no policy must claim anything new for all to count as there.
const CALM: Duration = Duration::from_secs(10);

pub(super) fn all_have_arrived(truth: bool) -> Write {
    member(COMPLETE, "TenantPolicy".into(), truth)
}

impl Monitor {
    /// Takes note of writes to the constants, and gives the write that follows from them.
    pub(super) fn note_arrivals(&mut self, writes: &[Write], time: Time) -> Option<Write> {
        let is_claim = |write: &Write| [NAMED_NAMESPACES, SELECTORS].contains(&write.table);
        writes.iter().find(|it| it.row.is_some() && is_claim(it))?;
        self.state.arriving_until = Some(time + CALM);
        Some(all_have_arrived(false))
    }

    pub(super) fn end_arrivals(&mut self) {
        let clock = self.state.clock;
        // The clock may have been set back.
        let is_over = |until: &mut Time| *until <= clock || clock + CALM < *until;
        if self.state.arriving_until.take_if(is_over).is_some() {
            self.change(vec![all_have_arrived(true)], clock);
        }
    }
}
