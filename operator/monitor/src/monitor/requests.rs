//! Requests, which are judged as of the time when the API server received them.

use std::sync::Arc;

use foldhash::HashMap;
use tenantwatch_audit::{Actor, Outcome, Request};
use tenantwatch_tla::Value;

use super::Monitor;
use crate::backend::Step;
use crate::book::Occasion;
use crate::tables::{ACCESS_ATTEMPTS, member};
use crate::{Error, rows};

/// The weight of the actors whose rows are kept for reuse.
const MAX_ACTOR_WEIGHT: u64 = 1_000_000;

#[derive(Default)]
pub(super) struct Actors {
    rows: HashMap<Arc<Actor>, Value>,
    /// The same by address, for the actors that a decoder hands out again. Holding each keeps its address its own.
    by_address: HashMap<usize, (Arc<Actor>, Value)>,
    weight: u64,
}

impl Actors {
    pub fn row(&mut self, actor: &Arc<Actor>) -> Value {
        let address = Arc::as_ptr(actor).addr();
        if let Some((_, row)) = self.by_address.get(&address) {
            return row.clone();
        }
        if self.weight > MAX_ACTOR_WEIGHT {
            *self = Self::default();
        }
        let (is_shared, mut is_new) = (Arc::strong_count(actor) > 1, false);
        let make = || {
            is_new = true;
            rows::actor(actor)
        };
        let row = self.rows.entry(actor.clone()).or_insert_with(make).clone();
        if is_shared && !is_new {
            self.by_address.insert(address, (actor.clone(), row.clone()));
            self.weight += u64::from(row.weight() / 4);
        }
        self.weight += if is_new { u64::from(row.weight()) } else { 0 };
        row
    }
}

impl Monitor {
    pub fn observe_request(&mut self, request: &Request) -> Result<(), Error> {
        self.advance(request.time);
        let received = request.cause.received;
        if request.outcome == Outcome::Started {
            self.state.starts_seen_since.get_or_insert(received);
        }
        // The end of a long request was judged at its start, and what held then is forgotten by now.
        if received + self.window < request.time && self.state.starts_seen_since.is_some_and(|since| since <= received)
        {
            return Ok(());
        }
        if let Some(write) = self.state.scopes.learn(request) {
            self.change(vec![write], request.time);
        }
        let row = rows::request(request, self.actors.row(&request.cause.actor));
        let mut overlay = vec![member(ACCESS_ATTEMPTS, row, true)];
        let account = request.cause.actor.user.strip_prefix("system:serviceaccount:");
        let home = account.and_then(|rest| rest.split_once(':')).map_or("", |(namespace, _)| namespace);
        self.state.history.rewind(received, [&request.namespace, home], &mut overlay);
        self.submit(Step::Glimpse(overlay), received, || Occasion::Request(Box::new(request.clone())));
        self.end_record()
    }
}
