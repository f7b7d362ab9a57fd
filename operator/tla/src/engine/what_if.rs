//! Makes writes, sees what they cause, and takes them back.

use super::core::Engine;
use crate::rule::Finding;
use crate::table::Write;

impl Engine {
    /// The findings of [`Self::glimpse`], where a failure switches nothing off and no debt stays.
    pub fn what_if_glimpsed(&mut self, overlay: &[Write]) -> Vec<Finding> {
        let rules = self.rules.clone();
        let debts = self.debts.clone();
        let findings = self.glimpse(overlay);
        self.rules = rules;
        self.debts = debts;
        findings
    }

    /// The findings that [`Self::write`] and [`Self::settle`] would give for these writes. It
    /// leaves no trace, and a failure switches nothing off. It costs twice what the change would.
    pub fn what_if(&mut self, writes: &[Write]) -> Vec<Finding> {
        let was_settled = self.graph.is_settled();
        let rules = self.rules.clone();
        let clearance_revision = self.clearance_revision;
        let mut undo = Vec::with_capacity(writes.len());
        for write in writes {
            undo.push(Write {
                table: write.table,
                key: write.key.clone(),
                row: self.row(write.table, &write.key).cloned(),
            });
            self.write(write);
        }
        let mut judged = Vec::new();
        let findings = self.settle_noting(Some(&mut judged));

        undo.iter().rev().for_each(|write| self.write(write));
        self.rules = rules;
        self.clearance_revision = clearance_revision;
        for before in judged {
            *self.stale_key(before.group, &before.key) = before.open;
        }
        // An engine that was not settled owes its findings to the caller's own `settle`.
        if was_settled {
            let news = self.settle_noting(None);
            debug_assert_eq!(news, [], "the same rows give the same verdicts");
        }
        findings
    }
}
