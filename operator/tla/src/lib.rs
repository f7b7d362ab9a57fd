//! Compiles TLA+ and keeps violation sets current.
//!
//! A [`Program`] holds compiled definitions over tables. An [`Engine`] holds the tables' rows, records what each
//! evaluation read, and after a write evaluates only the keys that read it.

mod compile;
mod engine;
mod error;
mod eval;
mod expr;
mod graph;
mod literal;
mod operators;
mod program;
mod serial;
mod syntax;
mod table;
mod value;

pub use engine::{Engine, Finding, Rule, Verdict};
pub use error::{Error, Place};
pub use literal::{literal, read_literal, read_literal_module};
pub use program::{DefinitionId, Program, STEP_BUDGET, TableId, TableKind, Trust};
pub use syntax::{MAX_UNTRUSTED_BYTES, portable_expression};
pub use table::Write;
pub use value::{Shape, Value};
