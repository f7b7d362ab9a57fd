//! The objects themselves, by kind, namespace and name.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use smol_str::SmolStr;
use tenantwatch_audit::{Kind, ObjectKey, Time};
use tenantwatch_tla::Value;

use crate::checkpoint::sorted_pairs;

#[derive(Clone, Serialize, Deserialize)]
pub struct Entry {
    pub uid: SmolStr,
    pub version: Option<u64>,
    pub time: Time,
    pub row: Value,
}

type Place = (Kind, SmolStr);

#[derive(Default)]
pub struct Store {
    places: HashMap<Place, BTreeMap<SmolStr, Entry>>,
    /// The kinds beyond the modelled ones that have had an object.
    further_kinds: BTreeSet<Kind>,
}

impl Serialize for Store {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        sorted_pairs::serialize(&self.places, serializer)
    }
}

impl<'de> Deserialize<'de> for Store {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let places: HashMap<Place, _> = sorted_pairs::deserialize(deserializer)?;
        let kinds = places.keys().map(|(kind, _)| kind);
        Ok(Self {
            further_kinds: kinds.filter(|kind| is_further(kind)).cloned().collect(),
            places,
        })
    }
}

fn is_further(kind: &Kind) -> bool {
    matches!(kind, Kind::Other(_))
}

fn place_of(object: &ObjectKey) -> Place {
    (object.kind.clone(), object.namespace.clone())
}

fn key((kind, namespace): &Place, name: &SmolStr) -> ObjectKey {
    ObjectKey {
        kind: kind.clone(),
        namespace: namespace.clone(),
        name: name.clone(),
    }
}

impl Store {
    pub fn get(&self, object: &ObjectKey) -> Option<&Entry> {
        self.places.get(&place_of(object))?.get(&object.name)
    }

    pub fn insert(&mut self, object: &ObjectKey, entry: Entry) -> Option<Entry> {
        if is_further(&object.kind) {
            self.further_kinds.insert(object.kind.clone());
        }
        let names = self.places.entry(place_of(object)).or_default();
        names.insert(object.name.clone(), entry)
    }

    pub fn remove(&mut self, object: &ObjectKey) -> Option<Entry> {
        let place = place_of(object);
        let names = self.places.get_mut(&place)?;
        let entry = names.remove(&object.name);
        if names.is_empty() {
            self.places.remove(&place);
        }
        entry
    }

    pub fn further_kinds(&self) -> impl Iterator<Item = &Kind> {
        self.further_kinds.iter()
    }

    /// In no order.
    pub fn of_kinds(
        &self,
        is_wanted: impl Fn(&Kind) -> bool,
    ) -> impl Iterator<Item = (ObjectKey, &Entry)> {
        let places = (self.places.iter()).filter(move |((kind, _), _)| is_wanted(kind));
        places
            .flat_map(|(place, names)| names.iter().map(|(name, entry)| (key(place, name), entry)))
    }

    /// The objects of a kind in a namespace whose names begin so, in order.
    pub fn named_like<'a>(
        &'a self,
        kind: &Kind,
        namespace: &SmolStr,
        prefix: &'a str,
    ) -> impl Iterator<Item = (ObjectKey, &'a Entry)> + use<'a> {
        let found = self
            .places
            .get_key_value(&(kind.clone(), namespace.clone()));
        found.into_iter().flat_map(move |(place, names)| {
            let from = names.range::<str, _>((Bound::Included(prefix), Bound::Unbounded));
            let alike = from.take_while(move |(name, _)| name.starts_with(prefix));
            alike.map(move |(name, entry)| (key(place, name), entry))
        })
    }

    pub fn namespaces_mut(&mut self) -> impl Iterator<Item = &mut Entry> {
        let names = self.places.get_mut(&(Kind::Namespace, SmolStr::default()));
        names.into_iter().flat_map(BTreeMap::values_mut)
    }

    pub fn keep_kinds(&mut self, keep: impl Fn(&Kind) -> bool) {
        self.places.retain(|(kind, _), _| keep(kind));
    }

    pub fn set_back(&mut self, clock: Time) {
        for entry in self.places.values_mut().flat_map(BTreeMap::values_mut) {
            entry.time = entry.time.min(clock);
        }
    }
}
