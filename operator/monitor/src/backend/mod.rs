//! The engines that evaluate the specification. All give the same alerts.
//!
//! An engine may report a violation that it has reported before; the book tells whether it is news.

mod scratch;
mod step;
mod tlc;

use tenantwatch_tla::{Engine, Finding, Program, Value, Write};

use crate::error::Error;
use crate::rulebook::Rulebook;
use scratch::FromScratch;
pub use step::{Rows, Step};
pub use tlc::Tlc;
pub(crate) use tlc::{TlcEngine, modules};

/// What evaluates the specification.
#[derive(Clone, Debug, Default)]
pub enum EngineChoice {
    /// Our incremental evaluator.
    #[default]
    Native,
    /// TLC, on the trace specification.
    Tlc {
        /// Where it is.
        tlc: Tlc,
        /// The records in one run.
        batch_size: usize,
    },
    /// Our evaluator with no memory: every set anew after every step. It is the check on `Native`.
    FromScratch,
}

enum Judge {
    /// The backend's own engine.
    Native,
    Tlc(Box<TlcEngine>),
    FromScratch(FromScratch),
}

pub struct Backend {
    /// Always holds the current tables, for questions. It has rules only to judge or to guide.
    engine: Engine,
    judge: Judge,
}

impl Backend {
    /// Starts from these rows and, for each rule, these open keys. The next change brings the two
    /// into agreement.
    pub fn start(
        choice: &EngineChoice,
        rulebook: &Rulebook,
        program: Program,
        rows: impl Iterator<Item = Write>,
        open: Vec<Vec<Value>>,
    ) -> Result<Self, Error> {
        let is_native = matches!(choice, EngineChoice::Native);
        let is_guide = matches!(choice, EngineChoice::Tlc { tlc, .. } if tlc.is_guided);
        let rules = rulebook.rules.iter().filter(|_| is_native || is_guide);
        let rules: Vec<_> = rules.map(|rule| rule.compiled).collect();
        let mut engine = Engine::new(program, &rules)?;
        engine.report_details();
        let mut copy = Rows::default();
        for row in rows {
            engine.write(&row);
            copy.write(Some(&row).filter(|_| !is_native));
        }
        for (rule, keys) in open.iter().enumerate().take(rules.len()) {
            keys.iter().for_each(|key| engine.mark_open(rule, key));
        }
        let judge = match choice {
            EngineChoice::Tlc { tlc, .. } => {
                let tlc = TlcEngine::new(tlc.clone(), rulebook.clone(), copy, open);
                Judge::Tlc(Box::new(tlc))
            }
            EngineChoice::FromScratch => Judge::FromScratch(FromScratch::new(rulebook, copy, open)),
            EngineChoice::Native => Judge::Native,
        };
        Ok(Self { engine, judge })
    }

    /// The findings of one step, or `None` from an engine that works in batches.
    pub fn run_now(&mut self, step: &Step) -> Option<Vec<Finding>> {
        match (&mut self.judge, step) {
            (Judge::FromScratch(scratch), _) => Some(scratch.run(&mut self.engine, step)),
            (Judge::Native, Step::Nothing) => Some(Vec::new()),
            (Judge::Native, Step::Glimpse(overlay)) => Some(self.engine.glimpse(overlay)),
            (Judge::Native, Step::Change(writes)) => {
                writes.iter().for_each(|write| self.engine.write(write));
                Some(self.engine.settle())
            }
            (Judge::Tlc(tlc), Step::Change(writes)) => {
                writes.iter().for_each(|write| self.engine.write(write));
                tlc.expect_change(self.engine.settle_for_keys());
                None
            }
            (Judge::Tlc(_), _) => None,
        }
    }

    /// The findings of each of the steps for which [`Self::run_now`] had none.
    pub fn run_batch(&mut self, steps: &[Step]) -> Result<Vec<Vec<Finding>>, Error> {
        match &mut self.judge {
            Judge::Tlc(tlc) => tlc.run(steps),
            _ => Ok(Vec::new()),
        }
    }

    /// The engine, if it is the judge.
    pub fn native(&mut self) -> Option<&mut Engine> {
        matches!(self.judge, Judge::Native).then_some(&mut self.engine)
    }

    /// What a definition of the specification gives now. It is no verdict, so any judge's will do.
    pub fn ask(&mut self, name: &str, arguments: &[Value]) -> Result<Value, Error> {
        let missing = || crate::rulebook::mistake(&format!("{name} is not defined"));
        let definition = self.engine.program().definition(name).ok_or_else(missing)?;
        Ok(self.engine.ask(definition, arguments)?)
    }

    /// The same for one argument, with no cache.
    pub fn holds(&self, name: &str, argument: Value) -> bool {
        let definition = self.engine.program().definition(name);
        let answer = definition.map(|id| self.engine.evaluate(id, Some(argument)));
        answer == Some(Ok(Value::Bool(true)))
    }

    pub fn evaluations(&self) -> u64 {
        match self.judge {
            Judge::Native => self.engine.evaluations(),
            _ => 0,
        }
    }
}
