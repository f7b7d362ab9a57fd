//! The compiled form of an expression.

use std::sync::Arc;

use crate::error::Place;
use crate::operators::Operator;
use crate::program::{DefinitionId, TableId};
use crate::value::{FieldName, Shape, Value};

/// A parameter's or bound variable's position in its definition's frame.
pub(crate) type Slot = usize;

#[derive(Debug)]
pub(crate) struct Expr {
    pub place: Place,
    pub form: Form,
}

#[derive(Debug)]
pub(crate) enum Form {
    Constant(Value),
    Local(Slot),
    /// A LET definition without parameters, evaluated at its first use.
    Lazy(Slot, Arc<Expr>),
    /// Forgets the lazy definitions, then evaluates the body.
    Let(Vec<Slot>, Box<Expr>),
    /// A call of a LET operator, whose parameters live in the caller's frame.
    LocalCall(Vec<(Slot, Expr)>, Arc<Expr>),
    Call(DefinitionId, Vec<Expr>),
    /// A function table as one value.
    WholeTable(TableId),
    /// A set table, or the domain of a function table.
    Keys(TableId),
    Row(TableId, Box<Expr>),
    And(Vec<Expr>),
    Or(Vec<Expr>),
    Not(Box<Expr>),
    Implies(Box<[Expr; 2]>),
    In(Box<[Expr; 2]>),
    /// `S = {}`.
    IsEmpty(Box<Expr>),
    SubsetOf(Box<[Expr; 2]>),
    /// IF and CASE: the arms, then OTHER.
    Case(Vec<[Expr; 2]>, Option<Box<Expr>>),
    Exists(Box<Binder>, Box<Expr>),
    ForAll(Box<Binder>, Box<Expr>),
    Choose(Box<Binder>, Box<Expr>),
    Filter(Box<Binder>, Box<Expr>),
    Map(Vec<Binder>, Box<Expr>),
    Function(Vec<Binder>, Box<Expr>),
    Field(Box<Expr>, FieldName),
    Record(Shape, Vec<Expr>),
    Except(Box<Expr>, Vec<Update>),
    Infinite(InfiniteSet),
    Operator(Operator, Vec<Expr>),
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum InfiniteSet {
    Nat,
    Int,
    String,
}

/// `pattern \in set`.
#[derive(Debug)]
pub(crate) struct Binder {
    pub pattern: Pattern,
    pub set: Arc<Expr>,
    /// The body only matters where this index of the table has this value.
    pub lookup: Option<(usize, Expr)>,
}

#[derive(Debug)]
pub(crate) enum Pattern {
    Name(Slot),
    Tuple(Vec<Slot>),
}

/// `![path] = value`, with `@` in the slot `old`.
#[derive(Debug)]
pub(crate) struct Update {
    pub path: Vec<Expr>,
    pub old: Slot,
    pub value: Expr,
}
