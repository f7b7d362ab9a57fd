//! What follows from the settings: the rules, an engine that holds the state, and the periods.

use std::collections::BTreeMap;

use tenantwatch_audit::Kind;

use super::state::State;
use crate::backend::{Backend, EngineChoice};
use crate::book::Periods;
use crate::error::Error;
use crate::rulebook::Rulebook;

pub struct Loaded {
    pub rulebook: Rulebook,
    pub backend: Backend,
    pub periods: Periods,
    /// The kinds that a rule which is on reads, and that a runner therefore watches.
    pub kinds_read: Vec<Kind>,
}

pub fn kinds_read(rulebook: &Rulebook, state: &State) -> Vec<Kind> {
    let read = rulebook.kinds_read(|rule| state.policy.is_required(rule));
    read.into_iter().map(|declared| declared.kind).collect()
}

impl Loaded {
    /// Forgets the objects that no longer fit: those of a kind that is gone, that keeps other
    /// fields than it did in `before`, or whose watch has ended.
    pub fn new(
        state: &mut State,
        choice: &EngineChoice,
        before: Option<&Rulebook>,
    ) -> Result<Self, Error> {
        let mut settings = state.policy.settings().cloned().unwrap_or_default();
        // With no policy everyone would be a stranger.
        settings.rules.retain(|_| state.policy.settings().is_some());
        let (mut rulebook, program) = Rulebook::compile(&settings)?;
        let has_failed = |name: &str| state.failed_rules.iter().any(|it| it.rule == name);
        rulebook.set_aside(has_failed);
        let kinds_read = kinds_read(&rulebook, state);
        state.ledger.derive_tenants(settings.tenants_from.clone());

        let fields = |book: &Rulebook, kind: &Kind| Some(book.kind(kind)?.declared.fields.clone());
        let mut unwatched: Vec<Kind> = state.ledger.complete_kinds().cloned().collect();
        unwatched.retain(|kind| state.ledger.is_watched(kind) && !kinds_read.contains(kind));
        state.ledger.keep_kinds(|kind| {
            let now = fields(&rulebook, kind);
            let then = before.and_then(|before| fields(before, kind));
            now.is_some() && then.is_none_or(|then| Some(then) == now) && !unwatched.contains(kind)
        });

        let open = rulebook.rules.iter().map(|rule| state.book.open_keys(rule));
        let rows = state.rows(&rulebook);
        let mut backend = Backend::start(choice, &rulebook, program, rows, open.collect())?;
        // After a restore, a costly rule must be switched off at the same happening as before.
        if let Some(engine) = backend.native().filter(|_| before.is_none()) {
            for (position, rule) in rulebook.rules.iter().enumerate() {
                engine.set_debt(position, state.debts.get(&rule.name).copied().unwrap_or(0));
            }
        }
        Ok(Self {
            rulebook,
            backend,
            periods: Periods {
                quiet: settings.quiet_period(),
                window: settings.memory_window(),
            },
            kinds_read,
        })
    }

    /// As in [`State::debts`].
    pub fn debts(&mut self) -> BTreeMap<String, u64> {
        let Some(engine) = self.backend.native() else {
            return BTreeMap::new();
        };
        let rules = self.rulebook.rules.iter().enumerate();
        let debts = rules.map(|(position, rule)| (rule.name.clone(), engine.debt(position)));
        debts.filter(|(_, debt)| *debt > 0).collect()
    }
}
