//! Operators that are functions of their arguments' values.

use std::cmp::Ordering;

use crate::literal::literal;
use crate::value::{Value, position};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operator {
    Equal,
    NotEqual,
    Iff,
    Less,
    AtMost,
    Greater,
    AtLeast,
    Plus,
    Minus,
    Times,
    Divide,
    Modulo,
    Power,
    Negate,
    Range,
    SetOf,
    TupleOf,
    Union,
    Intersection,
    Difference,
    BigUnion,
    PowerSet,
    Product,
    /// Arguments alternate: a field name, then its set.
    RecordSet,
    FunctionSet,
    Cardinality,
    Domain,
    Apply,
    MapsTo,
    Merge,
    Concat,
    Len,
    Head,
    Tail,
    Append,
    SubSeq,
    Matches,
    Cuts,
    /// `TLCEval`, which only TLC needs.
    Identity,
}

type Outcome<T = Value> = Result<T, String>;

/// The largest set that an operator may enumerate.
pub(crate) const MAX_ENUMERATED: u64 = 1 << 20;

impl Operator {
    /// The operator of a standard module with this name, and its arity.
    pub fn named(name: &str) -> Option<(Self, usize)> {
        Some(match name {
            "Cardinality" => (Self::Cardinality, 1),
            "Len" => (Self::Len, 1),
            "Head" => (Self::Head, 1),
            "Tail" => (Self::Tail, 1),
            "Append" => (Self::Append, 2),
            "SubSeq" => (Self::SubSeq, 3),
            "TLCEval" => (Self::Identity, 1),
            "Matches" => (Self::Matches, 2),
            "Cuts" => (Self::Cuts, 2),
            _ => return None,
        })
    }

    /// The operator for a kind of symbol node in the grammar.
    pub fn of_symbol(kind: &str) -> Option<Self> {
        Some(match kind {
            "eq" => Self::Equal,
            "neq" => Self::NotEqual,
            "iff" | "equiv" => Self::Iff,
            "lt" => Self::Less,
            "leq" => Self::AtMost,
            "gt" => Self::Greater,
            "geq" => Self::AtLeast,
            "plus" => Self::Plus,
            "minus" => Self::Minus,
            "mul" => Self::Times,
            "div" => Self::Divide,
            "mod" => Self::Modulo,
            "pow" => Self::Power,
            "negative" => Self::Negate,
            "dots_2" => Self::Range,
            "cup" => Self::Union,
            "cap" => Self::Intersection,
            "setminus" => Self::Difference,
            "union" => Self::BigUnion,
            "powerset" => Self::PowerSet,
            "domain" => Self::Domain,
            "map_to" => Self::MapsTo,
            "compose" => Self::Merge,
            "circ" => Self::Concat,
            _ => return None,
        })
    }

    pub fn apply(self, arguments: &[Value]) -> Outcome {
        match (self, arguments) {
            (Self::SetOf, items) => Ok(Value::set(items.iter().cloned())),
            (Self::TupleOf, items) => Ok(Value::tuple(items.iter().cloned())),
            (Self::Product, sets) => combinations(
                &sets.iter().map(set).collect::<Outcome<Vec<_>>>()?,
                Value::tuple,
            ),
            (Self::RecordSet, pairs) => {
                let sets = pairs
                    .iter()
                    .skip(1)
                    .step_by(2)
                    .map(set)
                    .collect::<Outcome<Vec<_>>>()?;
                combinations(&sets, |values| {
                    Value::function(pairs.iter().step_by(2).cloned().zip(values))
                })
            }
            (Self::SubSeq, [sequence, from, to]) => {
                sub_sequence(tuple(sequence)?, int(from)?, int(to)?)
            }
            (_, [a]) => self.unary(a),
            (_, [a, b]) => self.binary(a, b),
            _ => Err("wrong number of arguments".into()),
        }
    }

    fn unary(self, a: &Value) -> Outcome {
        Ok(match self {
            Self::Negate => checked(int(a)?.checked_neg())?,
            Self::Cardinality => checked(i32::try_from(set(a)?.len()).ok())?,
            Self::Len => checked(i32::try_from(tuple(a)?.len()).ok())?,
            Self::Head => nonempty(a)?[0].clone(),
            Self::Tail => Value::tuple(nonempty(a)?[1..].iter().cloned()),
            Self::Domain => Value::sorted_set(domain(a)?.to_vec()),
            Self::BigUnion => match set(a)? {
                [only @ Value::Set(_)] => only.clone(),
                sets => merged(sets.iter().map(set).collect::<Outcome<Vec<_>>>()?.concat()),
            },
            Self::PowerSet => {
                let items = set(a)?;
                let choices = vec![&[Value::Bool(false), Value::Bool(true)][..]; items.len()];
                combinations(&choices, |chosen| {
                    let kept = items
                        .iter()
                        .zip(chosen)
                        .filter(|(_, keep)| *keep == Value::Bool(true));
                    Value::sorted_set(kept.map(|(item, _)| item.clone()).collect())
                })?
            }
            _ => return Err("wrong number of arguments".into()),
        })
    }

    fn binary(self, a: &Value, b: &Value) -> Outcome {
        let order = || Ok::<Ordering, String>(int(a)?.cmp(&int(b)?));
        Ok(match self {
            Self::Equal => equal(a, b)?.into(),
            Self::NotEqual => (!equal(a, b)?).into(),
            Self::Iff => (boolean(a)? == boolean(b)?).into(),
            Self::Less => order()?.is_lt().into(),
            Self::AtMost => order()?.is_le().into(),
            Self::Greater => order()?.is_gt().into(),
            Self::AtLeast => order()?.is_ge().into(),
            Self::Plus => checked(int(a)?.checked_add(int(b)?))?,
            Self::Minus => checked(int(a)?.checked_sub(int(b)?))?,
            Self::Times => checked(int(a)?.checked_mul(int(b)?))?,
            Self::Divide | Self::Modulo if int(b)? <= 0 => {
                return Err("the divisor must be positive".into());
            }
            Self::Divide => Value::Int(int(a)?.div_euclid(int(b)?)),
            Self::Modulo => Value::Int(int(a)?.rem_euclid(int(b)?)),
            Self::Power if int(b)? < 0 || (int(a)?, int(b)?) == (0, 0) => {
                return Err("this power is undefined".into());
            }
            Self::Power => checked(int(a)?.checked_pow(int(b)?.unsigned_abs()))?,
            Self::Range if i64::from(int(b)?) - i64::from(int(a)?) >= MAX_ENUMERATED as i64 => {
                return Err(too_large());
            }
            Self::Range => Value::sorted_set((int(a)?..=int(b)?).map(Value::Int).collect()),
            Self::Union => match (set(a)?, set(b)?) {
                (_, []) => a.clone(),
                ([], _) => b.clone(),
                (left, right) => merged([left, right].concat()),
            },
            Self::Intersection | Self::Difference => {
                let left = set(a)?;
                let right = set(b)?;
                let kept = left
                    .iter()
                    .filter(|item| position(right, item).is_some() == (self == Self::Intersection));
                let kept: Vec<Value> = kept.cloned().collect();
                if kept.len() == left.len() {
                    a.clone()
                } else {
                    Value::sorted_set(kept)
                }
            }
            Self::FunctionSet => {
                let keys = set(a)?;
                combinations(&vec![set(b)?; keys.len()], |values| {
                    Value::function(keys.iter().cloned().zip(values))
                })?
            }
            Self::Apply => {
                function(a).and_then(|_| a.apply(b).cloned().ok_or_else(|| not_in_domain(b)))?
            }
            Self::MapsTo => Value::function([(a.clone(), b.clone())]),
            Self::Merge => {
                let pairs = [function(a)?, function(b)?]
                    .into_iter()
                    .flat_map(|(keys, values)| keys.iter().zip(values));
                Value::function(pairs.map(|(key, value)| (key.clone(), value.clone())))
            }
            Self::Concat => match a {
                Value::Str(left) => [left.as_str(), string(b)?].concat().as_str().into(),
                _ => Value::tuple([tuple(a)?, tuple(b)?].concat()),
            },
            Self::Append => Value::tuple(tuple(a)?.iter().chain([b]).cloned()),
            Self::Matches => matches(string(a)?, string(b)?).into(),
            Self::Cuts => cuts(string(a)?, string(b)?)?,
            _ => return Err("wrong number of arguments".into()),
        })
    }
}

pub(crate) fn equal(a: &Value, b: &Value) -> Outcome<bool> {
    if a.rank() != b.rank() {
        return Err(format!(
            "cannot compare {} with {}",
            a.type_name(),
            b.type_name()
        ));
    }
    Ok(a == b)
}

/// The most places at which `Cuts` cuts, as in `Text.tla`.
pub(crate) const MAX_CUTS: usize = 128;

fn cuts(text: &str, character: &str) -> Outcome {
    if !["-", ".", "/", ":"].contains(&character) {
        return Err(r#"Cuts takes "-", ".", "/" or ":""#.into());
    }
    let places = text.match_indices(character).take(MAX_CUTS);
    let halves = |at: usize| Value::tuple([text[..at].into(), text[at + 1..].into()]);
    Ok(Value::set(places.map(|(at, _)| halves(at))))
}

/// The set of several sorted runs of items, which a stable sort merges.
fn merged(mut runs: Vec<Value>) -> Value {
    runs.sort();
    runs.dedup();
    Value::sorted_set(runs)
}

fn nonempty(sequence: &Value) -> Outcome<&[Value]> {
    match tuple(sequence)? {
        [] => Err("the sequence is empty".into()),
        items => Ok(items),
    }
}

fn matches(text: &str, pattern: &str) -> bool {
    let Some((prefix, starred)) = pattern.split_once('*') else {
        return text == pattern;
    };
    let (middle, suffix) = starred.rsplit_once('*').unwrap_or(("", starred));
    let between = text
        .strip_prefix(prefix)
        .and_then(|rest| rest.strip_suffix(suffix));
    between.is_some_and(|rest| {
        middle
            .split('*')
            .try_fold(rest, |rest, part| {
                rest.find(part).map(|at| &rest[at + part.len()..])
            })
            .is_some()
    })
}

fn sub_sequence(items: &[Value], from: i32, to: i32) -> Outcome {
    if from > to {
        return Ok(Value::tuple([]));
    }
    let range = (from >= 1)
        .then(|| items.get(from as usize - 1..to as usize))
        .flatten();
    Ok(Value::tuple(
        range
            .ok_or("the range is outside the sequence")?
            .iter()
            .cloned(),
    ))
}

/// The set of `build(choice)` for every way to choose one item from each of `sets`.
fn combinations(sets: &[&[Value]], build: impl Fn(Vec<Value>) -> Value) -> Outcome {
    let count = sets
        .iter()
        .fold(1u64, |count, set| count.saturating_mul(set.len() as u64));
    if count.saturating_mul(sets.len() as u64) > MAX_ENUMERATED {
        return Err(too_large());
    }
    Ok(Value::set((0..count as usize).map(|mut rest| {
        let choose = |set: &&[Value]| {
            let item = set[rest % set.len()].clone();
            rest /= set.len();
            item
        };
        build(sets.iter().map(choose).collect())
    })))
}

fn too_large() -> String {
    "this set is too large to enumerate".into()
}

fn checked(number: Option<i32>) -> Outcome {
    number
        .map(Value::Int)
        .ok_or_else(|| "integer overflow: integers have 32 bits, as in TLC".into())
}

pub(crate) fn not_in_domain(key: &Value) -> String {
    format!("{} is not in the function's domain", excerpt(key))
}

pub(crate) fn expected(what: &str, found: &Value) -> String {
    format!(
        "expected {what}, found {}: {}",
        found.type_name(),
        excerpt(found)
    )
}

fn excerpt(value: &Value) -> String {
    if value.weight() > 1000 {
        "…".into()
    } else {
        literal(value).chars().take(80).collect()
    }
}

pub(crate) fn boolean(value: &Value) -> Outcome<bool> {
    if let Value::Bool(flag) = value {
        Ok(*flag)
    } else {
        Err(expected("a boolean", value))
    }
}

pub(crate) fn int(value: &Value) -> Outcome<i32> {
    if let Value::Int(number) = value {
        Ok(*number)
    } else {
        Err(expected("an integer", value))
    }
}

pub(crate) fn set(value: &Value) -> Outcome<&[Value]> {
    value.as_set().ok_or_else(|| expected("a set", value))
}

pub(crate) fn function(value: &Value) -> Outcome<(&[Value], &[Value])> {
    value
        .as_function()
        .ok_or_else(|| expected("a function or record", value))
}

pub(crate) fn domain(value: &Value) -> Outcome<&[Value]> {
    function(value).map(|(keys, _)| keys)
}

pub(crate) fn tuple(value: &Value) -> Outcome<&[Value]> {
    value
        .as_tuple()
        .ok_or_else(|| expected("a sequence", value))
}

fn string(value: &Value) -> Outcome<&str> {
    value.as_str().ok_or_else(|| expected("a string", value))
}
