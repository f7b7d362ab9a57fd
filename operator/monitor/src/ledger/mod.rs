//! The current version of every object, whatever order its changes arrive in and however often.
//!
//! A change is *exact* if it names one version: it has a resourceVersion or, for a deletion, a UID.
//! The first row that fits decides what it is:
//!
//! | the change | is | and so |
//! |---|---|---|
//! | from audit, not exact, of a watched kind | an echo | it blames a like change of its time |
//! | a stored namespace's version, now with annotations | newest | it replaces the object |
//! | exact, and seen lately | a repeat | it blames that change, if nobody is yet |
//! | a deletion | an end | it removes the object, unless that is a later one |
//! | the very version that is here | known | nothing |
//! | of a deleted UID, or before a deletion | stale | a binding's is judged in passing |
//! | of a lower version than what is here | stale | the same |
//! | with no version to compare, and earlier | stale | the same |
//! | from audit, of what a later list lacked | stale | the same |
//! | any other | newest | it replaces the object |
//!
//! For example, the watch brings version 7 of a binding, which is newest. Audit then brings version
//! 6, which is stale, and 7, which is a repeat and names the culprit.

mod happening;
mod lists;
mod news;
mod recent;
mod store;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use tenantwatch_audit::{Change, Content, Kind, ObjectKey, Time};
use tenantwatch_crds::TenantsFrom;
use tenantwatch_tla::Value;

use crate::checkpoint::sorted_pairs;
use crate::policy::with_derived;
use crate::{rows, stand_in};
pub use happening::{Happening, StoredHappening};
pub use news::{ChangeId, Edit, News, Origin};
use recent::{Recent, Seen};
use store::{Entry, Store};

/// The objects that are tried as the one that a request made under a generated name.
const MAX_NAMES_TRIED: usize = 2000;

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Listed {
    /// An object of a lower version that is not here has been deleted.
    version: Option<u64>,
    /// A watch keeps the kind current, so an audit event without a version cannot add anything.
    watched: bool,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Ledger {
    objects: Store,
    #[serde(with = "sorted_pairs")]
    listed: HashMap<Kind, Listed>,
    recent: Recent,
    /// The policy has it, so it is not stored here.
    #[serde(skip)]
    template: Option<TenantsFrom>,
}

/// The rows of the table above.
enum Case {
    Echo,
    Repeat,
    End,
    Known,
    Stale,
    Newest,
}

fn is_gone(change: &Change) -> bool {
    change.content == Content::Gone
}

fn is_exact(change: &Change) -> bool {
    if is_gone(change) {
        return !change.uid.is_empty();
    }
    change.version.is_some()
}

fn is_same(seen: &Seen, change: &Change) -> bool {
    seen.gone == is_gone(change)
        && seen.uid == change.uid
        && (seen.gone || seen.version == change.version)
}

impl Ledger {
    pub fn row(&self, object: &ObjectKey) -> Option<&Value> {
        self.objects.get(object).map(|entry| &entry.row)
    }

    /// In no order.
    pub fn rows(&self) -> impl Iterator<Item = (ObjectKey, &Value)> {
        let all = self.objects.of_kinds(|_| true);
        all.map(|(object, entry)| (object, &entry.row))
    }

    /// The row of an object that was `before` and now has `content`, if there is to be one.
    pub fn row_for(&self, kind: &Kind, content: &Content, before: Option<&Value>) -> Option<Value> {
        let row = rows::object(kind, content, before)?;
        Some(match kind {
            Kind::Namespace => with_derived(self.template.as_ref(), row),
            _ => row,
        })
    }

    /// Fills in this template for every namespace, now and from now on.
    pub fn derive_tenants(&mut self, template: Option<TenantsFrom>) {
        for entry in self.objects.namespaces_mut() {
            entry.row = with_derived(template.as_ref(), entry.row.clone());
        }
        self.template = template;
    }

    pub fn forget_before(&mut self, time: Time) {
        self.recent.forget_before(time);
    }

    pub fn set_back(&mut self, clock: Time) {
        self.objects.set_back(clock);
        self.recent.set_back(clock);
    }

    pub fn apply(&mut self, change: &Change, origin: Origin) -> News {
        match self.case(change, origin) {
            Case::Echo => self.echo(change),
            Case::Repeat => {
                (self.recent).claim(&change.object, change, |seen| is_same(seen, change))
            }
            Case::End => self.end(change, origin),
            Case::Known => News::Nothing,
            Case::Stale => self.overtaken(change, origin),
            Case::Newest => self.replace(change, origin),
        }
    }

    fn case(&self, change: &Change, origin: Origin) -> Case {
        let is_exact = is_exact(change);
        let is_audit = origin == Origin::Audit;
        if is_audit && !is_exact && self.is_watched(&change.object.kind) {
            return Case::Echo;
        }
        if is_exact && !is_audit && self.shows_more(change) {
            return Case::Newest;
        }
        if is_exact && (self.recent).has(&change.object, |seen| is_same(seen, change)) {
            return Case::Repeat;
        }
        if is_gone(change) {
            return Case::End;
        }
        let entry = self.objects.get(&change.object);
        let is_here = |entry: &Entry| entry.uid == change.uid && entry.version == change.version;
        if is_exact && entry.is_some_and(is_here) {
            return Case::Known;
        }
        let is_stale = match (entry, change.version) {
            _ if self.recent.was_deleted(change) => true,
            (Some(entry), Some(version)) if entry.version.is_some() => {
                // An unknown row keeps the version from before the write that made it unknown.
                let is_unknown = !rows::flag(&entry.row, "known");
                Some(version) < entry.version
                    || (is_audit && is_unknown && change.time < entry.time)
            }
            (Some(entry), _) => change.time < entry.time,
            (None, version) => {
                is_audit && version.is_some() && version <= self.listed_at(&change.object.kind)
            }
        };
        if is_stale { Case::Stale } else { Case::Newest }
    }

    /// The first release kept no annotations, so a list may show more of a version that is here.
    fn shows_more(&self, change: &Change) -> bool {
        let Content::Namespace { .. } = change.content else {
            return false;
        };
        self.objects.get(&change.object).is_some_and(|entry| {
            let row = self.row_for(&Kind::Namespace, &change.content, None);
            let is_annotated = |row: &Value| row.field("annotations").is_some();
            entry.uid == change.uid
                && entry.version == change.version
                && rows::flag(&entry.row, "known")
                && !is_annotated(&entry.row)
                && row.as_ref().is_some_and(is_annotated)
        })
    }

    fn echo(&mut self, change: &Change) -> News {
        let is_alike = |seen: &Seen| seen.gone == is_gone(change);
        let Some(prefix) = stand_in::prefix_of(&change.object.name) else {
            return self.recent.claim(&change.object, change, is_alike);
        };
        let ObjectKey {
            kind, namespace, ..
        } = &change.object;
        let candidates = self.objects.named_like(kind, namespace, prefix);
        for (object, _) in candidates.take(MAX_NAMES_TRIED) {
            if stand_in::possible_prefix(&object.name).is_some()
                && let news @ News::Culprit { .. } = self.recent.claim(&object, change, is_alike)
            {
                return news;
            }
        }
        News::Nothing
    }

    fn end(&mut self, change: &Change, origin: Origin) -> News {
        let is_its_end = |entry: &Entry| {
            if change.uid.is_empty() || entry.uid.is_empty() {
                return change.time >= entry.time;
            }
            change.uid == entry.uid || (entry.version.is_some() && change.version > entry.version)
        };
        let ends_current = self.objects.get(&change.object).is_none_or(is_its_end);
        let before = self.row(&change.object).filter(|_| ends_current);
        let happening = Happening::of(&change.object, before, None, false);
        let id = self.recent.note(change, origin);
        let mut edits = Vec::new();
        if ends_current {
            edits = self.remove(&change.object, change.time);
            edits.extend(self.drop_stand_in(change, edits[0].before.is_some()));
        }
        News::Current {
            edits,
            happening,
            id,
        }
    }

    fn replace(&mut self, change: &Change, origin: Origin) -> News {
        let object = &change.object;
        let is_same_object = |entry: &&Entry| {
            let may_share_uid = change.uid.is_empty() || entry.uid.is_empty();
            !change.created && (may_share_uid || entry.uid == change.uid)
        };
        let before = self.objects.get(object).filter(is_same_object);
        let row_before = before.map(|entry| &entry.row);
        let Some(row) = self.row_for(&object.kind, &change.content, row_before) else {
            return News::Nothing;
        };
        let is_new = change.created || (before.is_none() && self.is_complete(&object.kind));
        let happening = Happening::of(object, row_before, Some(&row), is_new);
        let identified = before.filter(|_| !is_exact(change));
        let entry = Entry {
            uid: identified.map_or(&change.uid, |entry| &entry.uid).clone(),
            version: identified.map_or(change.version, |entry| entry.version),
            time: change.time,
            row: row.clone(),
        };
        let replaced = self.objects.insert(object, entry);
        let was_here = replaced.is_some();
        let mut edits = vec![Edit {
            object: object.clone(),
            before: replaced.map(|entry| entry.row),
            after: Some(row),
        }];
        // A write with no body would leave nothing to judge in the stand-in's place.
        if origin == Origin::Audit && change.content != Content::Unknown {
            edits.extend(self.drop_stand_in(change, was_here));
        }
        News::Current {
            edits,
            happening,
            id: self.recent.note(change, origin),
        }
    }

    /// A change to an object that we never saw made shows the name that a stand-in stood for. Of
    /// several that it could be, any will do if they are all alike.
    fn drop_stand_in(&mut self, change: &Change, was_here: bool) -> Option<Edit> {
        let object = &change.object;
        let prefix = stand_in::possible_prefix(&object.name)?;
        if was_here || change.created || change.cause.is_none() {
            return None;
        }
        let is_its = |(other, entry): &(ObjectKey, &Entry)| {
            stand_in::prefix_of(&other.name) == Some(prefix) && entry.time <= change.time
        };
        let alike = self
            .objects
            .named_like(&object.kind, &object.namespace, prefix);
        let mut stand_ins = alike.take(MAX_NAMES_TRIED).filter(is_its);
        let (first, entry) = stand_ins.next()?;
        let are_alike = stand_ins.all(|(_, other)| other.row == entry.row);
        drop(stand_ins);
        are_alike.then(|| self.remove_one(first, change.time))
    }

    /// A binding that lived for a moment must be reported though its end arrived first.
    fn overtaken(&mut self, change: &Change, origin: Origin) -> News {
        let object = &change.object;
        let is_news = matches!(change.content, Content::Binding { .. })
            && change.version.is_some()
            && (self.recent.may_have_missed(change) || self.objects.get(object).is_none());
        let row = rows::object(&object.kind, &change.content, None);
        let Some(row) = row.filter(|_| is_news) else {
            return News::Nothing;
        };
        News::Overtaken {
            happening: Happening::of(object, None, Some(&row), change.created),
            row,
            ended_by: self.recent.deleter(change),
            id: self.recent.note(change, origin),
        }
    }

    /// Takes an object out, and with a namespace all that was in it.
    fn remove(&mut self, object: &ObjectKey, time: Time) -> Vec<Edit> {
        let mut doomed = vec![object.clone()];
        if object.kind == Kind::Namespace {
            for kind in self.kinds_that_go_with_a_namespace() {
                let inside = self.objects.named_like(&kind, &object.name, "");
                let older = inside.filter(|(_, entry)| entry.time <= time);
                doomed.extend(older.map(|(object, _)| object));
            }
        }
        let remove = |object| self.remove_one(object, time);
        doomed.into_iter().map(remove).collect()
    }

    fn remove_one(&mut self, object: ObjectKey, time: Time) -> Edit {
        let entry = self.objects.remove(&object);
        if let Some(entry) = &entry {
            self.recent.bury(&entry.uid, time);
        }
        Edit {
            object,
            before: entry.map(|entry| entry.row),
            after: None,
        }
    }
}
