//! The compiler's state, and the forms that bind no name.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use smol_str::SmolStr;
use tree_sitter::Node;

use crate::catalog::{Catalog, Definition, IndexDefinition, Trust};
use crate::error::{Error, Place, Result};
use crate::eval::Evaluator;
use crate::expr::{Expr, Form, InfiniteSet, Slot, Update};
use crate::ids::TableMask;
use crate::literal::unquote;
use crate::operators::Operator;
use crate::portable::Renames;
use crate::syntax::{MAX_DEPTH, Source, parts};

/// The further levels that the definitions which an expression calls may take.
const ROOM_FOR_CALLS: usize = 96;
use crate::value::{FieldName, Shape, Value};

/// Names in users' expressions, and the globals that they stand for.
pub(crate) type Aliases = HashMap<SmolStr, SmolStr>;

/// What kind of text is compiled.
#[derive(Clone, Copy)]
pub(crate) enum Dialect<'a> {
    Module(Trust),
    /// A user's. The names that it binds may hide global ones.
    Expression(&'a Aliases),
    /// Values, with strings as `literal` writes them.
    Literals,
}

/// A definition, and what compiling it brought about.
pub(crate) struct Compiled {
    pub definition: Definition,
    /// To be added to the catalog's, in this order.
    pub indexes: Vec<IndexDefinition>,
    pub renames: Renames,
}

pub(super) struct Scoped<'a> {
    pub name: &'a str,
    pub local: Local,
}

/// The operator being defined, which may call itself.
pub(super) struct Recursion<'a> {
    pub name: &'a str,
    pub arity: usize,
    pub calls: Vec<Place>,
}

#[derive(Clone)]
pub(super) enum Local {
    Variable(Slot),
    Lazy {
        slot: Slot,
        body: Arc<Expr>,
        depth: usize,
    },
    Operator {
        parameters: Vec<Slot>,
        body: Arc<Expr>,
        depth: usize,
    },
}

pub(crate) struct Compiler<'a> {
    pub(super) catalog: &'a Catalog,
    pub(super) source: &'a Source,
    pub(super) dialect: Dialect<'a>,
    /// What uses a user's definition has a budget too, whoever wrote it.
    pub(super) trust: Trust,
    pub(super) recursion: Option<Recursion<'a>>,
    pub(super) scope: Vec<Scoped<'a>>,
    pub(super) indexes: Vec<IndexDefinition>,
    pub(super) renames: Renames,
    pub(super) frame_size: usize,
    pub(super) reads: TableMask,
    pub(super) depth: usize,
    pub(super) deepest: usize,
}

/// The steps spent at compile time on an operator whose arguments are all constants.
const FOLDING_BUDGET: u64 = 1000;

impl<'a> Compiler<'a> {
    pub fn new(catalog: &'a Catalog, source: &'a Source, dialect: Dialect<'a>) -> Self {
        Self {
            catalog,
            source,
            dialect,
            trust: match dialect {
                Dialect::Module(trust) => trust,
                Dialect::Expression(_) | Dialect::Literals => Trust::Budgeted,
            },
            recursion: None,
            scope: Vec::new(),
            indexes: Vec::new(),
            renames: Renames::default(),
            frame_size: 0,
            reads: 0,
            depth: 0,
            deepest: 0,
        }
    }

    /// Lets the definition call itself by this name, in tail position.
    pub fn allow_recursion(&mut self, name: &'a str, arity: usize) {
        let calls = Vec::new();
        self.recursion = Some(Recursion { name, arity, calls });
    }

    pub fn definition(mut self, node: Node) -> Result<Compiled> {
        let (parameters, mut body) = self.operator(node)?;
        if let Some(mut recursion) = self.recursion.take() {
            if recursion.arity != parameters.len() {
                let message = format!("RECURSIVE announced {} parameters", recursion.arity);
                return Err(self.source.error(node, message));
            }
            strike_tail_calls(&body, &mut recursion.calls);
            if let Some(place) = recursion.calls.first() {
                let message = "an operator may call itself only as the last thing that it does";
                return Err(Error::new(*place, message));
            }
            body = Expr {
                place: body.place,
                form: Form::Loop(Box::new(body)),
            };
        }
        let definition = Definition {
            body,
            arity: parameters.len(),
            frame_size: self.frame_size,
            depth: self.deepest,
            reads: self.reads,
            cached: self.source.is_marked_cached(node),
            trust: self.trust,
            view: None,
        };
        Ok(Compiled {
            definition,
            indexes: self.indexes,
            renames: self.renames,
        })
    }

    pub(super) fn reach(&mut self, node: Node, further: usize) -> Result<()> {
        self.deepest = self.deepest.max(self.depth + further);
        if self.depth > MAX_DEPTH || self.deepest > MAX_DEPTH + ROOM_FOR_CALLS {
            let message = format!("nested more than {MAX_DEPTH} levels deep");
            return Err(self.source.error(node, message));
        }
        Ok(())
    }

    pub(super) fn expr(&mut self, node: Node) -> Result<Expr> {
        self.depth += 1;
        self.reach(node, 0)?;
        let form = self.form(node)?;
        self.depth -= 1;
        Ok(self.folded(Expr {
            place: self.source.place(node),
            form,
        }))
    }

    fn folded(&self, expr: Expr) -> Expr {
        let arguments = match &expr.form {
            // Membership in these needs no enumeration.
            Form::Operator(Operator::Range | Operator::PowerSet | Operator::FunctionSet, _) => {
                return expr;
            }
            Form::Operator(Operator::Product | Operator::RecordSet, _) => return expr,
            Form::Operator(_, arguments) | Form::Record(_, arguments) => arguments,
            _ => return expr,
        };
        if !arguments
            .iter()
            .all(|argument| matches!(argument.form, Form::Constant(_)))
        {
            return expr;
        }
        // An error waits for run time, since the expression may never be reached.
        match Evaluator::constant(self.catalog, &expr, 0, FOLDING_BUDGET) {
            Ok(value) => Expr {
                place: expr.place,
                form: Form::Constant(value),
            },
            Err(_) => expr,
        }
    }

    pub(super) fn exprs<'t>(
        &mut self,
        nodes: impl IntoIterator<Item = Node<'t>>,
    ) -> Result<Vec<Expr>> {
        nodes.into_iter().map(|node| self.expr(node)).collect()
    }

    pub(super) fn field(&mut self, node: Node, name: &str) -> Result<Expr> {
        self.expr(self.source.field(node, name)?)
    }

    fn constant(&self, node: Node, value: Value) -> Expr {
        Expr {
            place: self.source.place(node),
            form: Form::Constant(value),
        }
    }

    fn form(&mut self, node: Node) -> Result<Form> {
        let source = self.source;
        Ok(match node.kind() {
            "string" => Form::Constant(self.string(node)?),
            "boolean" => Form::Constant((source.text(node) == "TRUE").into()),
            "nat_number" => {
                let number = source
                    .text(node)
                    .parse()
                    .map_err(|_| source.error(node, "integers have 32 bits"))?;
                Form::Constant(Value::Int(number))
            }
            "boolean_set" => Form::Constant(Value::set([false.into(), true.into()])),
            "nat_number_set" => Form::Infinite(InfiniteSet::Nat),
            "int_number_set" => Form::Infinite(InfiniteSet::Int),
            "string_set" => Form::Infinite(InfiniteSet::String),
            "parentheses" => {
                self.expr(
                    operands(node)
                        .next()
                        .ok_or_else(|| source.unsupported(node))?,
                )?
                .form
            }
            "identifier_ref" | "prev_func_val" => self.reference(node, Vec::new())?,
            "bound_op" => {
                let mut name = source.field(node, "name")?;
                let mut arguments = operands(node).skip(1);
                // `Lazily(F, x)` in `Text.tla` is `F(x)`, in a form that only TLC needs.
                if self.trust == Trust::BuiltIn && source.text(name) == "Lazily" {
                    name = arguments.next().ok_or_else(|| source.unsupported(node))?;
                }
                let arguments = self.exprs(arguments)?;
                self.reference(name, arguments)?
            }
            "bound_infix_op" => self.infix(node)?,
            "bound_prefix_op" => self.prefix(
                node,
                source.field(node, "symbol")?,
                source.field(node, "rhs")?,
            )?,
            "bound_nonfix_op" => self.prefix_as_call(node)?,
            "conj_list" => Form::And(self.exprs(parts(node).flat_map(operands))?),
            "disj_list" => Form::Or(self.exprs(parts(node).flat_map(operands))?),
            "finite_set_literal" => Form::Operator(Operator::SetOf, self.exprs(operands(node))?),
            "tuple_literal" => Form::Operator(Operator::TupleOf, self.exprs(operands(node))?),
            "set_of_functions" => {
                Form::Operator(Operator::FunctionSet, self.exprs(operands(node))?)
            }
            "record_literal" | "set_of_records" => self.record(node)?,
            "record_value" | "function_evaluation" => self.selection(node)?,
            "if_then_else" | "case" => self.case(node)?,
            "except" => self.except(node)?,
            "let_in" => self.let_in(node)?,
            "bounded_quantification" | "choose" | "set_filter" | "set_map" | "function_literal" => {
                self.binding(node)?
            }
            "bound_postfix_op" => return Err(source.unsupported(source.field(node, "symbol")?)),
            _ => return Err(source.unsupported(node)),
        })
    }

    fn string(&self, node: Node) -> Result<Value> {
        let text = self.source.string(node)?;
        let text = if matches!(self.dialect, Dialect::Literals) {
            unquote(&text)
        } else {
            Some(text)
        };
        Ok(text
            .ok_or_else(|| self.source.error(node, "a malformed % escape"))?
            .as_str()
            .into())
    }

    fn record(&mut self, node: Node) -> Result<Form> {
        // By name, as a record's values are kept.
        let mut fields = BTreeMap::new();
        for pair in operands(node).collect::<Vec<_>>().chunks_exact(2) {
            let value = self.expr(pair[1])?;
            if fields.insert(self.source.text(pair[0]), value).is_some() {
                return Err(self.source.error(pair[0], "this field is given twice"));
            }
        }
        if node.kind() == "record_literal" {
            let names: Vec<&str> = fields.keys().copied().collect();
            let values = fields.into_values().collect();
            return Ok(Form::Record(Shape::new(&names), values));
        }
        let named = |(name, set): (&str, Expr)| [self.constant(node, name.into()), set];
        let operands = fields.into_iter().flat_map(named).collect();
        Ok(Form::Operator(Operator::RecordSet, operands))
    }

    /// `r.field` and `f[x]`.
    fn selection(&mut self, node: Node) -> Result<Form> {
        let mut operands = operands(node);
        let target = self.expr(
            operands
                .next()
                .ok_or_else(|| self.source.unsupported(node))?,
        )?;
        let key = match (node.kind(), &target.form) {
            ("function_evaluation", _) => self.argument(node, operands)?,
            (_, form) => {
                let name = self.source.text(
                    operands
                        .next()
                        .ok_or_else(|| self.source.unsupported(node))?,
                );
                if !matches!(form, Form::WholeTable(_)) && self.view(&target).is_none() {
                    return Ok(Form::Field(Box::new(target), FieldName::new(name)));
                }
                self.constant(node, name.into())
            }
        };
        if let Some(view) = self.view(&target) {
            return Ok(Form::Call(view.row, vec![key]));
        }
        Ok(match target.form {
            Form::WholeTable(table) => Form::Row(table, Box::new(key)),
            _ => Form::Operator(Operator::Apply, vec![target, key]),
        })
    }

    /// What stands between square brackets: several arguments are a tuple.
    fn argument<'t>(&mut self, node: Node, items: impl Iterator<Item = Node<'t>>) -> Result<Expr> {
        Ok(match <[Expr; 1]>::try_from(self.exprs(items)?) {
            Ok([only]) => only,
            Err(items) => Expr {
                place: self.source.place(node),
                form: Form::Operator(Operator::TupleOf, items),
            },
        })
    }

    fn case(&mut self, node: Node) -> Result<Form> {
        if node.kind() == "if_then_else" {
            let arm = [self.field(node, "if")?, self.field(node, "then")?];
            return Ok(Form::Case(
                vec![arm],
                Some(Box::new(self.field(node, "else")?)),
            ));
        }
        let mut arms = Vec::new();
        let mut other = None;
        for arm in operands(node) {
            match <[Expr; 2]>::try_from(self.exprs(operands(arm))?) {
                Ok(arm) => arms.push(arm),
                Err(mut only) => other = only.pop().map(Box::new),
            }
        }
        Ok(Form::Case(arms, other))
    }

    fn except(&mut self, node: Node) -> Result<Form> {
        let target = self.field(node, "expr_to_update")?;
        let mut updates = Vec::new();
        for update in parts(node).filter(|part| part.kind() == "except_update") {
            let mut path = Vec::new();
            for step in parts(update)
                .filter(|part| part.kind() == "except_update_specifier")
                .flat_map(parts)
            {
                path.push(match (step.kind(), parts(step).next()) {
                    ("except_update_record_field", Some(name)) => {
                        self.constant(name, self.source.text(name).into())
                    }
                    _ => self.argument(step, operands(step))?,
                });
            }
            self.reach(update, path.len())?;
            let old = self.new_slot();
            self.scope.push(Scoped {
                name: "@",
                local: Local::Variable(old),
            });
            updates.push(Update {
                path,
                old,
                value: self.field(update, "new_val")?,
            });
            self.scope.pop();
        }
        Ok(Form::Except(Box::new(target), updates))
    }

    pub(super) fn new_slot(&mut self) -> Slot {
        self.frame_size += 1;
        self.frame_size - 1
    }
}

/// Takes one place from `calls` for each recursive call in tail position.
fn strike_tail_calls(tail: &Expr, calls: &mut Vec<Place>) {
    match &tail.form {
        Form::Recur(_) => {
            // A call in parentheses starts after the place of its expression.
            let following = (0..calls.len()).filter(|at| calls[*at] >= tail.place);
            if let Some(at) = following.min_by_key(|at| calls[*at]) {
                calls.remove(at);
            }
        }
        Form::Let(_, body) => strike_tail_calls(body, calls),
        Form::Case(arms, other) => {
            let results = arms.iter().map(|[_, result]| result);
            for result in results.chain(other.as_deref()) {
                strike_tail_calls(result, calls);
            }
        }
        _ => {}
    }
}

/// A node's parts, less the punctuation that the grammar names.
pub(super) fn operands(node: Node<'_>) -> impl Iterator<Item = Node<'_>> {
    const PUNCTUATION: [&str; 9] = [
        "all_map_to",
        "bullet_conj",
        "bullet_disj",
        "case_arrow",
        "case_box",
        "langle_bracket",
        "maps_to",
        "rangle_bracket",
        "set_in",
    ];
    parts(node).filter(|part| !PUNCTUATION.contains(&part.kind()))
}
