//! The steps that work on values costs. They are paid before the work is done.
//!
//! Copying, hashing or comparing a value takes time in proportion to its weight, and four units
//! of weight make a step. A search or a sort compares each item once for every halving.

use crate::operators::{MAX_CUTS, MAX_ENUMERATED, Operator};
use crate::value::Value;

const WEIGHT_A_STEP: u64 = 4;
const MATCHED_BYTES_A_STEP: u64 = 8;

#[inline]
pub(crate) fn weight(values: &[Value]) -> u64 {
    values.iter().map(|value| u64::from(value.weight())).sum()
}

/// To copy, hash or compare a value once.
#[inline]
pub(crate) fn touch(value: &Value) -> u64 {
    u64::from(value.weight()) / WEIGHT_A_STEP
}

#[inline]
pub(crate) fn touch_all(values: &[Value]) -> u64 {
    weight(values) / WEIGHT_A_STEP
}

/// To find values of this weight among so many sorted ones.
#[inline]
pub(crate) fn search(weight: u64, among: usize) -> u64 {
    let halvings = u64::from(among.max(1).ilog2());
    weight.saturating_mul(1 + halvings) / WEIGHT_A_STEP
}

pub(crate) fn sort(items: &[Value]) -> u64 {
    search(weight(items), items.len())
}

/// How many items a set, or keys a function, has.
pub(crate) fn length(value: &Value) -> usize {
    let keys = || value.as_function().map(|(keys, _)| keys);
    value.as_set().or_else(keys).map_or(0, <[Value]>::len)
}

/// To apply an operator. Arguments of the wrong type fail at once, so their price is of no matter.
pub(crate) fn operator(operator: Operator, arguments: &[Value]) -> u64 {
    let all = weight(arguments);
    match (operator, arguments) {
        (Operator::Cardinality | Operator::Len | Operator::Head, _) => 0,
        (Operator::Equal | Operator::NotEqual, [a, b]) => touch(a).min(touch(b)),
        (Operator::Apply, [function, key]) => search(key.weight().into(), length(function)),
        (Operator::Domain, [function]) => {
            let (keys, _) = function.as_function().unwrap_or_default();
            touch_all(keys)
        }
        (Operator::Intersection | Operator::Difference, [a, b]) => {
            search(a.weight().into(), length(b))
        }
        (Operator::SetOf, items) => sort(items),
        (Operator::BigUnion, [sets]) => search(all, length(sets)),
        (Operator::Range, [Value::Int(low), Value::Int(high)]) => {
            let count = (i64::from(*high) - i64::from(*low)).max(0).unsigned_abs();
            unless_refused(count, count / WEIGHT_A_STEP)
        }
        (Operator::Matches, texts) => {
            let bytes: usize = texts.iter().filter_map(Value::as_str).map(str::len).sum();
            bytes as u64 / MATCHED_BYTES_A_STEP
        }
        (Operator::Cuts, [Value::Str(text), Value::Str(character)]) => {
            let places = text.as_str().matches(character.as_str()).take(MAX_CUTS);
            search((1 + places.count() as u64) * all, MAX_CUTS)
        }
        (Operator::PowerSet, [set]) => {
            combinations(power(2, length(set)), length(set), all) + touch(set)
        }
        (Operator::FunctionSet, [domain, range]) => {
            let width = length(domain);
            let each = u64::from(domain.weight()) + width as u64 * average(range);
            combinations(power(length(range), width), width, each) + touch(domain)
        }
        (Operator::Product | Operator::RecordSet, operands) => {
            let sets = || operands.iter().filter(|it| it.as_set().is_some());
            let count = sets().fold(1u64, |count, set| count.saturating_mul(length(set) as u64));
            combinations(count, sets().count(), operands.iter().map(average).sum())
        }
        _ => all / WEIGHT_A_STEP,
    }
}

fn power(base: usize, exponent: usize) -> u64 {
    (base as u64).saturating_pow(u32::try_from(exponent).unwrap_or(u32::MAX))
}

/// The weight of a set's average item.
fn average(set: &Value) -> u64 {
    u64::from(set.weight()).div_ceil(length(set).max(1) as u64)
}

/// To make and sort `count` values, each of `width` parts that weigh `each` together.
fn combinations(count: u64, width: usize, each: u64) -> u64 {
    let price = search(count.saturating_mul(each), count as usize);
    unless_refused(count.saturating_mul(width as u64), price)
}

/// An operator that would enumerate too much says so, which tells more than a spent budget.
fn unless_refused(size: u64, price: u64) -> u64 {
    if size > MAX_ENUMERATED { 0 } else { price }
}
