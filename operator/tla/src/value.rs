//! TLA+ values. Records and tuples are functions, as they are in the language.

use std::cmp::Ordering;
use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::LazyLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use smol_str::SmolStr;
use triomphe::ThinArc;

// Seeded for each process, since tenants choose names. No order of results depends on a hash.
static HASHER: LazyLock<foldhash::fast::RandomState> = LazyLock::new(Default::default);

/// A TLA+ value. Copies share their contents, and values of any types have an order.
#[derive(Clone, Debug)]
pub enum Value {
    /// `TRUE` or `FALSE`.
    Bool(bool),
    /// An integer of 32 bits, as in TLC.
    Int(i32),
    /// A string.
    Str(SmolStr),
    /// A finite set, sorted.
    Set(Set),
    /// A function, record or tuple.
    Function(Function),
}

// Each is one allocation, since in a large cluster the time goes into following pointers.
type Set = ThinArc<Digest, Value>;
type Function = ThinArc<(Digest, Shape), Value>;

/// What is known of a set or function without going through it.
#[derive(Clone, Copy, Debug)]
pub struct Digest {
    hash: u64,
    weight: u32,
    depth: u32,
}

impl Digest {
    const EMPTY: Self = Self {
        hash: 0,
        weight: 1,
        depth: 1,
    };

    fn and(mut self, values: &[Value]) -> Self {
        for value in values {
            self.weight = self.weight.saturating_add(value.weight());
            self.depth = self.depth.max(value.depth() + 1);
        }
        self.hash = HASHER.hash_one((self.hash, values));
        self
    }
}

#[inline]
fn digest_of(function: &Function) -> &Digest {
    let (digest, _) = &function.header.header;
    digest
}

#[inline]
fn shape_of(function: &Function) -> &Shape {
    let (_, shape) = &function.header.header;
    shape
}

/// The field names of a record type, shared by all its records.
#[derive(Clone, Debug)]
pub struct Shape {
    keys: ThinArc<Digest, Value>,
}

impl Shape {
    /// The type of the records that have these fields.
    ///
    /// # Panics
    /// If the fields are not in alphabetical order, which is a mistake in the caller's source.
    pub fn new(fields: &[&str]) -> Self {
        assert!(
            fields.is_sorted_by(|a, b| a < b),
            "fields out of order: {fields:?}"
        );
        Self::of_sorted(fields.iter().map(|&field| field.into()).collect())
    }

    pub(crate) fn of_sorted(keys: Vec<Value>) -> Self {
        let mut digest = Digest::EMPTY.and(&keys);
        // A short key weighs nothing beside its value.
        if digest.weight < u32::MAX {
            digest.weight -= keys.len() as u32;
        }
        let keys = ThinArc::from_header_and_iter(digest, keys.into_iter());
        Self { keys }
    }

    #[inline]
    pub(crate) fn keys(&self) -> &[Value] {
        &self.keys.slice
    }

    #[inline]
    fn digest(&self) -> &Digest {
        &self.keys.header.header
    }

    /// The record with these values, one for each field in order.
    pub fn record<I>(&self, values: I) -> Value
    where
        I: AsRef<[Value]> + IntoIterator<Item = Value, IntoIter: ExactSizeIterator>,
    {
        debug_assert_eq!(values.as_ref().len(), self.keys().len());
        let header = (self.digest().and(values.as_ref()), self.clone());
        Value::Function(ThinArc::from_header_and_iter(header, values.into_iter()))
    }
}

/// A field's name, and where it was in the last record that was asked for it.
#[derive(Debug)]
pub(crate) struct FieldName {
    pub name: SmolStr,
    /// 56 bits of the hash of that record's field names, then the position.
    last: AtomicU64,
}

impl Clone for FieldName {
    fn clone(&self) -> Self {
        Self::new(&self.name)
    }
}

impl FieldName {
    pub fn new(name: &str) -> Self {
        Self {
            name: name.into(),
            last: AtomicU64::new(0),
        }
    }

    #[inline]
    pub fn of<'v>(&self, record: &'v Value) -> Option<&'v Value> {
        let Value::Function(function) = record else {
            return None;
        };
        let shape = shape_of(function).digest().hash << 8;
        let last = self.last.load(Relaxed);
        if last & !0xff == shape {
            function.slice.get((last & 0xff) as usize)
        } else {
            self.search(function)
        }
    }

    fn search<'v>(&self, function: &'v Function) -> Option<&'v Value> {
        let at = position(shape_of(function).keys(), &(&self.name).into())?;
        if let Ok(small) = u8::try_from(at) {
            self.last.store(
                shape_of(function).digest().hash << 8 | u64::from(small),
                Relaxed,
            );
        }
        function.slice.get(at)
    }
}

impl Value {
    /// The set of these items.
    pub fn set(items: impl IntoIterator<Item = Value>) -> Self {
        let mut items: Vec<Value> = items.into_iter().collect();
        items.sort_unstable();
        items.dedup();
        Self::sorted_set(items)
    }

    pub(crate) fn sorted_set(items: Vec<Value>) -> Self {
        fn build(items: Vec<Value>) -> Value {
            Value::Set(ThinArc::from_header_and_iter(
                Digest::EMPTY.and(&items),
                items.into_iter(),
            ))
        }
        static EMPTY: LazyLock<Value> = LazyLock::new(|| build(Vec::new()));
        if items.is_empty() {
            EMPTY.clone()
        } else {
            build(items)
        }
    }

    /// Of several pairs with one key the first counts, as with `@@`.
    pub fn function(pairs: impl IntoIterator<Item = (Value, Value)>) -> Self {
        let mut pairs: Vec<_> = pairs.into_iter().collect();
        pairs.sort_by(|(a, _), (b, _)| a.cmp(b));
        pairs.dedup_by(|(later, _), (earlier, _)| later == earlier);
        let (keys, values): (Vec<_>, Vec<_>) = pairs.into_iter().unzip();
        Shape::of_sorted(keys).record(values)
    }

    /// The record with these fields, in any order.
    pub fn record<'a>(fields: impl IntoIterator<Item = (&'a str, Value)>) -> Self {
        Self::function(fields.into_iter().map(|(name, value)| (name.into(), value)))
    }

    /// The sequence of these items.
    pub fn tuple(items: impl IntoIterator<Item = Value>) -> Self {
        fn shape(length: usize) -> Shape {
            Shape::of_sorted((1..).take(length).map(Value::Int).collect())
        }
        static SHORT: LazyLock<[Shape; 5]> = LazyLock::new(|| std::array::from_fn(shape));
        let items: Vec<Value> = items.into_iter().collect();
        match SHORT.get(items.len()) {
            Some(shared) => shared.record(items),
            None => shape(items.len()).record(items),
        }
    }

    /// A string's text.
    pub fn as_str(&self) -> Option<&str> {
        if let Value::Str(text) = self {
            Some(text)
        } else {
            None
        }
    }

    /// A set's items, in order.
    pub fn as_set(&self) -> Option<&[Value]> {
        if let Value::Set(set) = self {
            Some(&set.slice)
        } else {
            None
        }
    }

    /// A function's sorted domain and its values.
    pub fn as_function(&self) -> Option<(&[Value], &[Value])> {
        if let Value::Function(function) = self {
            Some((shape_of(function).keys(), &function.slice))
        } else {
            None
        }
    }

    /// A sequence's items.
    pub fn as_tuple(&self) -> Option<&[Value]> {
        let (keys, values) = self.as_function()?;
        // Keys are sorted and distinct, so the first and the last tell.
        let last = Value::Int(i32::try_from(keys.len()).ok()?);
        let is_tuple = keys.is_empty() || (keys[0] == Value::Int(1) && keys.last() == Some(&last));
        is_tuple.then_some(values)
    }

    /// A record's field.
    pub fn field(&self, name: &str) -> Option<&Value> {
        let (keys, values) = self.as_function()?;
        if keys.len() > 12 {
            return self.apply(&name.into());
        }
        keys.iter()
            .position(|key| key.as_str() == Some(name))
            .map(|at| &values[at])
    }

    /// A function's value at a key.
    pub fn apply(&self, key: &Value) -> Option<&Value> {
        let (keys, values) = self.as_function()?;
        position(keys, key).map(|at| &values[at])
    }

    /// This function with another value at one of its keys.
    pub(crate) fn with(&self, key: &Value, value: Value) -> Self {
        let Value::Function(function) = self else {
            return self.clone();
        };
        let mut values = function.slice.to_vec();
        if let Some(at) = position(shape_of(function).keys(), key) {
            values[at] = value;
        }
        shape_of(function).record(values)
    }

    /// How deep sets and functions nest in the value.
    #[inline]
    pub(crate) fn depth(&self) -> u32 {
        match self {
            Value::Bool(_) | Value::Int(_) | Value::Str(_) => 0,
            Value::Set(set) => set.header.header.depth,
            Value::Function(function) => digest_of(function).depth,
        }
    }

    /// The value's size, in units of about 24 bytes, counting shared parts each time they appear.
    #[inline]
    pub fn weight(&self) -> u32 {
        match self {
            Value::Bool(_) | Value::Int(_) => 1,
            Value::Str(text) => u32::try_from(1 + text.len() / 24).unwrap_or(u32::MAX),
            Value::Set(set) => set.header.header.weight,
            Value::Function(function) => digest_of(function).weight,
        }
    }

    pub(crate) fn type_name(&self) -> &'static str {
        [
            "a boolean",
            "an integer",
            "a string",
            "a set",
            "a function or record",
        ][self.rank()]
    }

    pub(crate) fn rank(&self) -> usize {
        match self {
            Value::Bool(_) => 0,
            Value::Int(_) => 1,
            Value::Str(_) => 2,
            Value::Set(_) => 3,
            Value::Function(_) => 4,
        }
    }
}

/// How many types of value there are.
pub(crate) const RANKS: usize = 5;

/// A hash of values in some role, good for this process only.
#[inline]
pub(crate) fn fingerprint(role: u64, values: &[Value]) -> u64 {
    let mut hasher = HASHER.build_hasher();
    hasher.write_u64(role);
    values.iter().for_each(|value| value.hash(&mut hasher));
    hasher.finish()
}

pub(crate) fn position(sorted: &[Value], wanted: &Value) -> Option<usize> {
    if sorted.len() <= 8 {
        sorted.iter().position(|item| item == wanted)
    } else {
        sorted.binary_search(wanted).ok()
    }
}

impl PartialEq for Value {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Value::Bool(a), Value::Bool(b)) => a == b,
            (Value::Int(a), Value::Int(b)) => a == b,
            (Value::Str(a), Value::Str(b)) => a.as_str() == b.as_str(),
            (Value::Set(a), Value::Set(b)) => {
                a.ptr() == b.ptr()
                    || (a.header.header.hash == b.header.header.hash && same(&a.slice, &b.slice))
            }
            (Value::Function(a), Value::Function(b)) => {
                a.ptr() == b.ptr()
                    || (digest_of(a).hash == digest_of(b).hash
                        && same(&a.slice, &b.slice)
                        && same(shape_of(a).keys(), shape_of(b).keys()))
            }
            _ => false,
        }
    }
}

#[inline(never)]
fn same(a: &[Value], b: &[Value]) -> bool {
    std::ptr::eq(a, b) || a == b
}

#[inline]
fn compare(a: &[Value], b: &[Value]) -> Ordering {
    if std::ptr::eq(a, b) {
        Ordering::Equal
    } else {
        a.cmp(b)
    }
}

impl Eq for Value {}

impl Ord for Value {
    fn cmp(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Value::Bool(a), Value::Bool(b)) => a.cmp(b),
            (Value::Int(a), Value::Int(b)) => a.cmp(b),
            (Value::Str(a), Value::Str(b)) => a.cmp(b),
            (Value::Set(a), Value::Set(b)) if a.ptr() == b.ptr() => Ordering::Equal,
            (Value::Set(a), Value::Set(b)) => {
                let by_size = a.slice.len().cmp(&b.slice.len());
                by_size.then_with(|| a.slice.cmp(&b.slice))
            }
            (Value::Function(a), Value::Function(b)) => {
                let by_keys = compare(shape_of(a).keys(), shape_of(b).keys());
                by_keys.then_with(|| compare(&a.slice, &b.slice))
            }
            _ => self.rank().cmp(&other.rank()),
        }
    }
}

impl PartialOrd for Value {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Hash for Value {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self {
            Value::Bool(flag) => state.write_u64(u64::from(*flag) | 2 << 32),
            Value::Int(number) => state.write_u64(u64::from(number.cast_unsigned()) | 1 << 32),
            Value::Str(text) => text.as_str().hash(state),
            Value::Set(set) => state.write_u64(set.header.header.hash),
            Value::Function(function) => state.write_u64(digest_of(function).hash),
        }
    }
}

impl From<bool> for Value {
    fn from(flag: bool) -> Self {
        Value::Bool(flag)
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Value::Str(text.into())
    }
}

impl From<&SmolStr> for Value {
    fn from(text: &SmolStr) -> Self {
        Value::Str(text.clone())
    }
}
