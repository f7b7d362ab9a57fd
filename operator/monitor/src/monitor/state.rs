//! All that a checkpoint holds. The engine's tables are made from it.

use std::collections::BTreeMap;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use tenantwatch_audit::Time;
use tenantwatch_crds::RuleProblem;
use tenantwatch_tla::{Value, Write};

use super::arrivals::all_have_arrived;
use crate::book::Book;
use crate::borrowing::{EarlyUses, Tokens};
use crate::checkpoint;
use crate::clock::Witnesses;
use crate::error::Error;
use crate::history::History;
use crate::knowledge::Scopes;
use crate::ledger::{ChangeId, Happening, Ledger, StoredHappening};
use crate::policy::InForce;
use crate::rows;
use crate::rulebook::Rulebook;
use crate::tables::{COMPLETE, DELETED_ROLES, member};

/// Happenings by their change, each with its time.
type Waiting<T> = BTreeMap<ChangeId, (Time, T)>;

/// Happenings that the watch brought, and whose actor is not known yet.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Held {
    /// These wait a moment before they are judged without one.
    pub unjudged: Waiting<Happening>,
    /// These are judged again if it comes within the window.
    pub judged: Waiting<Happening>,
    /// The same two as the first release stored them. They are moved over on reading.
    relabellings: Waiting<StoredHappening>,
    grants: Waiting<StoredHappening>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct State {
    pub clock: Time,
    #[serde(default)]
    pub witnesses: Witnesses,
    /// When the trace began to show the starts of long requests.
    pub starts_seen_since: Option<Time>,
    pub next_forgetting: Time,
    pub policy: InForce,
    /// Until when more policies are taken to be on their way.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub arriving_until: Option<Time>,
    pub ledger: Ledger,
    pub scopes: Scopes,
    /// The key of each role seen deleted, with the time.
    #[serde(with = "checkpoint::sorted_pairs")]
    pub deleted_roles: HashMap<Value, Time>,
    pub held: Held,
    pub history: History,
    #[serde(default)]
    pub tokens: Tokens,
    #[serde(default)]
    pub early_uses: EarlyUses,
    pub book: Book,
    /// Rules that failed while running, and are off until the settings change.
    pub failed_rules: Vec<RuleProblem>,
    /// The steps that rules have spent on happenings beyond their allowance, at the checkpoint.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub debts: BTreeMap<String, u64>,
}

fn moved(
    stored: &mut Waiting<StoredHappening>,
) -> impl Iterator<Item = (ChangeId, (Time, Happening))> {
    let stored = std::mem::take(stored).into_iter();
    stored.map(|(id, (time, happening))| (id, (time, happening.into())))
}

impl State {
    pub fn read(bytes: &[u8]) -> Result<Self, Error> {
        let mut state: Self = checkpoint::read(bytes)?;
        let held = &mut state.held;
        held.unjudged.extend(moved(&mut held.relabellings));
        held.judged.extend(moved(&mut held.grants));
        // These two were tables of their own, and are now drawn from `changes`.
        state
            .book
            .rename(|identity| match identity.split_once('/')? {
                (rule, "grants" | "relabellings") => Some(format!("{rule}/changes").into()),
                _ => None,
            });
        Ok(state)
    }

    /// Every row of every table.
    pub fn rows<'a>(&'a self, rulebook: &'a Rulebook) -> impl Iterator<Item = Write> + 'a {
        let objects = self.ledger.rows().filter_map(|(object, row)| {
            Some(Write {
                table: rulebook.kind(&object.kind)?.table,
                key: rows::key(&object),
                row: Some(row.clone()),
            })
        });
        let complete = self.ledger.complete_kinds();
        let complete = complete.filter_map(|kind| rulebook.kind(kind));
        let deleted = self.deleted_roles.keys();
        (self.policy.rows().chain(rulebook.rows()))
            .chain(
                self.arriving_until
                    .is_none()
                    .then(|| all_have_arrived(true)),
            )
            .chain(objects)
            .chain(self.scopes.rows())
            .chain(self.history.rows())
            .chain(complete.map(|kind| member(COMPLETE, kind.identity.as_str().into(), true)))
            .chain(deleted.map(|key| member(DELETED_ROLES, key.clone(), true)))
    }
}
