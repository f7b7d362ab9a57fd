//! Changes to objects: from the ledger's news to steps for the engine.

use std::borrow::Cow;
use std::time::Duration;

use foldhash::HashSet;
use tenantwatch_audit::{Cause, Change, Kind, Sweep, Time};
use tenantwatch_tla::Write;

use super::{Monitor, loaded};
use crate::backend::Step;
use crate::book::Occasion;
use crate::ledger::{ChangeId, Edit, Happening, News, Origin};
use crate::rows;
use crate::tables::{COMPLETE, DELETED_ROLES, member};
use crate::trace::{ApiResource, Listing};

/// How long a change that the watch brought waits for its actor, whom an exception may cover.
const WAIT_FOR_ACTOR: Duration = Duration::from_secs(3);

impl Monitor {
    /// Takes the first state from files. `complete` are the kinds of which they hold every object.
    pub fn load_state(
        &mut self,
        time: Time,
        objects: impl IntoIterator<Item = Change>,
        complete: &[Kind],
        resources: &[ApiResource],
    ) {
        self.advance(time);
        let mut writes = self.state.scopes.discover(resources, false);
        for kind in complete {
            self.state.ledger.exported(kind);
            writes.extend(self.completeness(kind, true));
        }
        for mut change in objects {
            change.time = time;
            let Some(kept) = self.kept_of(&change) else {
                continue;
            };
            if let News::Current { edits, .. } = self.state.ledger.apply(&kept, Origin::Snapshot) {
                self.writes_for(edits, time, &mut writes);
            }
        }
        self.change_if_any(writes, time);
    }

    fn completeness(&self, kind: &Kind, is_complete: bool) -> Option<Write> {
        let identity = self.loaded.rulebook.kind(kind)?.identity.as_str();
        Some(member(COMPLETE, identity.into(), is_complete))
    }

    /// A change with only the fields that are kept of its kind, if any are.
    pub(super) fn kept_of<'a>(&self, change: &'a Change) -> Option<Cow<'a, Change>> {
        let kind = self.loaded.rulebook.kind(&change.object.kind)?;
        Some(match kind.declared.kept_of(&change.content) {
            None => Cow::Borrowed(change),
            Some(content) => Cow::Owned(Change {
                content,
                ..change.clone()
            }),
        })
    }

    pub(super) fn listed(&mut self, listing: &Listing) {
        let time = self.witness(listing.time);
        if !self.loaded.kinds_read.contains(&listing.kind) {
            return;
        }
        for end in self.state.ledger.listed(listing) {
            self.object_changed(&end, Origin::Watch);
        }
        let writes = self.completeness(&listing.kind, true).into_iter().collect();
        self.change(writes, time);
    }

    /// Forgets the kinds that the runner stops watching, since they would go stale.
    pub(super) fn end_unread_watches(&mut self, time: Time) {
        let read = loaded::kinds_read(&self.loaded.rulebook, &self.state);
        let mut ended = std::mem::replace(&mut self.loaded.kinds_read, read);
        ended.retain(|kind| {
            !self.loaded.kinds_read.contains(kind) && self.state.ledger.is_watched(kind)
        });
        if ended.is_empty() {
            return;
        }
        let objects = self.state.ledger.rows().map(|(object, _)| object);
        let gone = objects.filter(|object| ended.contains(&object.kind));
        let erasures = gone.filter_map(|object| {
            Some(Write {
                table: self.loaded.rulebook.kind(&object.kind)?.table,
                key: rows::key(&object),
                row: None,
            })
        });
        let incomplete = ended
            .iter()
            .filter_map(|kind| self.completeness(kind, false));
        let writes = erasures.chain(incomplete).collect();
        self.state.ledger.keep_kinds(|kind| !ended.contains(kind));
        self.change(writes, time);
    }

    pub(super) fn swept(&mut self, sweep: &Sweep) {
        for change in self.state.ledger.swept(sweep) {
            self.object_changed(&change, Origin::Audit);
        }
    }

    pub(super) fn object_changed(&mut self, change: &Change, origin: Origin) {
        let time = change.time;
        let believed = self.witness(time);
        let kind = &change.object.kind;
        let needs_reader = origin == Origin::Watch || matches!(kind, Kind::Other(_));
        if needs_reader && !self.loaded.kinds_read.contains(kind) {
            return;
        }
        let Some(mut kept) = self.kept_of(change) else {
            return;
        };
        if believed < time {
            kept.to_mut().time = believed;
        }
        let cause = change.cause.as_ref();
        match self.state.ledger.apply(&kept, origin) {
            News::Current {
                edits,
                happening,
                id,
            } => {
                let mut writes = Vec::new();
                self.writes_for(edits, believed, &mut writes);
                if !writes.is_empty() {
                    self.submit(Step::Change(writes), time, || Occasion::Change {
                        cause: cause.cloned(),
                        id: Some(id),
                    });
                }
                self.happened(happening, believed, cause, id);
            }
            News::Overtaken {
                row,
                happening,
                id,
                ended_by,
            } => {
                let version = self.loaded.rulebook.kind(kind).map(|kind| Write {
                    table: kind.table,
                    key: rows::key(&change.object),
                    row: Some(row),
                });
                let step = Step::Glimpse(version.into_iter().collect());
                self.submit(step, time, || Occasion::Overtaken {
                    cause: cause.cloned(),
                    id,
                    ended_by,
                });
                self.happened(happening, believed, cause, id);
            }
            News::Culprit { id, observed } => self.blame(&kept, id, observed),
            News::Nothing => {}
        }
    }

    /// Gives the change `id`, which the watch brought at the time `observed`, its culprit.
    fn blame(&mut self, change: &Change, id: ChangeId, observed: Time) {
        let Some(cause) = &change.cause else { return };
        if change.object.kind == Kind::Namespace {
            (self.state.history).correct(&change.object.name, observed, change.time);
        }
        self.submit(Step::Nothing, change.time, || Occasion::Culprit {
            cause: cause.clone(),
            id,
        });
        let held = &mut self.state.held;
        let waiting = held
            .unjudged
            .remove(&id)
            .or_else(|| held.judged.remove(&id));
        if let Some((_, happening)) = waiting {
            self.judge_happening(&happening, change.time, Some(cause), id);
        }
    }

    fn writes_for(&mut self, edits: Vec<Edit>, time: Time, writes: &mut Vec<Write>) {
        for edit in edits {
            let object = &edit.object;
            let Some(kind) = self.loaded.rulebook.kind(&object.kind) else {
                continue;
            };
            if matches!(object.kind, Kind::Role | Kind::ClusterRole) {
                let key = rows::place(&object.namespace, &object.name);
                let changed = match edit.after {
                    Some(_) => self.state.deleted_roles.remove(&key).is_some(),
                    None => self.state.deleted_roles.insert(key.clone(), time).is_none(),
                };
                writes.extend(changed.then(|| member(DELETED_ROLES, key, edit.after.is_none())));
            }
            if edit.before == edit.after {
                continue;
            }
            if let (Kind::Namespace, Some(before)) = (&object.kind, edit.before) {
                self.state.history.namespace_was(&object.name, time, before);
            }
            writes.push(Write {
                table: kind.table,
                key: rows::key(object),
                row: edit.after,
            });
        }
    }

    /// A deleted role is remembered past the window for as long as a binding refers to it.
    pub(super) fn forget_deleted_roles(&mut self, horizon: Time) -> Vec<Write> {
        let deleted_roles = &mut self.state.deleted_roles;
        if deleted_roles.values().all(|deleted| *deleted >= horizon) {
            return Vec::new();
        }
        let objects = self.state.ledger.rows();
        let referred = objects.filter_map(|(binding, row)| rows::role_of(&binding, row));
        let referred: HashSet<_> = referred
            .filter(|key| deleted_roles.contains_key(key))
            .collect();
        let forgotten =
            deleted_roles.extract_if(|key, deleted| *deleted < horizon && !referred.contains(key));
        forgotten
            .map(|(key, _)| member(DELETED_ROLES, key, false))
            .collect()
    }

    fn happened(
        &mut self,
        happening: Option<Happening>,
        time: Time,
        cause: Option<&Cause>,
        id: ChangeId,
    ) {
        let rulebook = &self.loaded.rulebook;
        let is_judged = |happening: &Happening| {
            let kind = rulebook.kind(&happening.object.kind);
            kind.is_some_and(|kind| rulebook.judges_changes_of(kind))
        };
        match (happening.filter(is_judged), cause) {
            (None, _) => {}
            (Some(happening), None) => _ = self.state.held.unjudged.insert(id, (time, happening)),
            (Some(happening), cause) => self.judge_happening(&happening, time, cause, id),
        }
    }

    fn judge_happening(
        &mut self,
        happening: &Happening,
        time: Time,
        cause: Option<&Cause>,
        id: ChangeId,
    ) {
        let actor = cause.map(|cause| cause.actor.clone()).unwrap_or_default();
        let actor = self.actors.row(&actor);
        let row = happening.by(actor, self.label_of(&happening.object.kind));
        self.submit(Step::Glimpse(vec![row]), time, || Occasion::Happening {
            cause: cause.cloned(),
            id,
        });
    }

    /// Judges the happenings whose actor has not come in time.
    pub(super) fn release_held(&mut self) {
        let clock = self.state.clock;
        while let Some(oldest) = self.state.held.unjudged.first_entry()
            && matches!(oldest.get(), (time, _) if *time + WAIT_FOR_ACTOR <= clock)
        {
            let (id, (time, happening)) = oldest.remove_entry();
            self.judge_happening(&happening, time, None, id);
            self.state.held.judged.insert(id, (time, happening));
        }
    }
}
