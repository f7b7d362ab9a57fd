//! TLC as an engine: it runs the trace specification on a batch of steps, from the last one's end.
//!
//! One process takes batch after batch, for as long as the constants and the rules stay the same.
//! Where that cannot be, each batch gets a process of its own, and the whole state with it.
//!
//! After a change TLC judges every key, unless it is *guided*: our evaluator then names the keys
//! that the change can touch, and TLC judges those. Once a minute it still judges all.

pub mod modules;
mod process;
mod result;
mod warm;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use tenantwatch_tla::{Finding, Value, Verdict, Write};

use super::step::{Rows, Step};
use crate::error::Error;
use crate::rulebook::{Rulebook, mistake};
use crate::{rows, tables};
use modules::{StepKind, Touched};
pub use process::Tlc;
use result::{findings_in, result_in};
use warm::{Premises, Warm};

const JUDGE_ALL_EVERY: Duration = Duration::from_secs(60);

pub struct TlcEngine {
    tlc: Tlc,
    rulebook: Rulebook,
    /// The positions of the rules that have not failed.
    active: Vec<usize>,
    rows: Rows,
    open: Vec<Vec<Value>>,
    /// For each change that waits for its batch.
    touched: VecDeque<Touched>,
    judged_all: Instant,
    warm: Option<Warm>,
}

/// One run of TLC.
#[derive(Default)]
struct Run {
    /// As TLA+.
    steps: Vec<String>,
    /// For each, the position of the batch's step that it stands for.
    origins: Vec<usize>,
    /// The steps that the process had taken before these.
    steps_before: usize,
    /// There is none if the steps held nothing for TLC.
    result: Option<Value>,
}

fn constant_writes(step: &Step) -> Vec<&Write> {
    let is_to_constant = |write: &&Write| tables::is_constant(write.table);
    step.writes().iter().filter(is_to_constant).collect()
}

/// Whether `step` sees the constants that `first` leaves.
fn shares_constants(first: &Step, step: &Step) -> bool {
    let rewinds = match first {
        Step::Glimpse(_) => constant_writes(first),
        _ => Vec::new(),
    };
    match step {
        Step::Nothing => true,
        Step::Glimpse(_) => constant_writes(step) == rewinds,
        Step::Change(_) => constant_writes(step).is_empty() && rewinds.is_empty(),
    }
}

impl TlcEngine {
    pub fn new(tlc: Tlc, rulebook: Rulebook, rows: Rows, open: Vec<Vec<Value>>) -> Self {
        Self {
            tlc,
            active: (0..rulebook.rules.len()).collect(),
            rulebook,
            rows,
            open,
            touched: VecDeque::new(),
            judged_all: Instant::now(),
            warm: None,
        }
    }

    /// Notes what the batch's next change can touch.
    pub fn expect_change(&mut self, mut touched: Touched) {
        if self.judged_all.elapsed() >= JUDGE_ALL_EVERY {
            self.judged_all = Instant::now();
            touched.clear();
        }
        self.touched.push_back(touched);
    }

    /// Constants cannot change in a run. So a policy edit starts a new one, and so does a late
    /// request that is to be judged by an earlier policy.
    pub fn run(&mut self, steps: &[Step]) -> Result<Vec<Vec<Finding>>, Error> {
        let mut findings = Vec::new();
        while let waiting @ [first, rest @ ..] = &steps[findings.len()..] {
            let alike = rest.iter().take_while(|step| shares_constants(first, step));
            let undo = self.rows.write(constant_writes(first));
            findings.extend(self.run_with_constants(&waiting[..=alike.count()])?);
            if matches!(first, Step::Glimpse(_)) {
                self.rows.write(&undo);
            }
        }
        Ok(findings)
    }

    fn is_custom(&self, rule: usize) -> bool {
        self.rulebook.rules[rule].custom.is_some()
    }

    fn run_with_constants(&mut self, steps: &[Step]) -> Result<Vec<Vec<Finding>>, Error> {
        let mut findings = vec![Vec::new(); steps.len()];
        let run = match self.replay(steps, self.active.clone()) {
            Err(Error::TlcFailed(_)) if self.active.iter().any(|rule| self.is_custom(*rule)) => {
                findings[0] = self.drop_failing_rules(steps)?;
                self.replay(steps, self.active.clone())?
            }
            other => other?,
        };
        for step in steps.iter().filter(|step| matches!(step, Step::Change(_))) {
            self.rows.write(step.writes());
            self.touched.pop_front();
        }
        let Some(result) = run.result else {
            return Ok(findings);
        };
        let entries = result.field("alerts").and_then(Value::as_tuple);
        for entry in entries.unwrap_or_default() {
            let Some(Value::Int(number)) = entry.field("step") else {
                continue;
            };
            let origin = run.origins[*number as usize - run.steps_before - 1];
            for &rule in &self.active {
                let set = &self.rulebook.rules[rule].set;
                let news = entry.field("rules").and_then(|rules| rules.field(set));
                findings[origin].extend(news.into_iter().flat_map(|news| findings_in(news, rule)));
            }
        }
        for (rule, open) in self.rulebook.rules.iter().zip(&mut self.open) {
            let keys = result
                .field("open")
                .map(|sets| rows::items(sets, &rule.set));
            *open = keys.unwrap_or_default().to_vec();
        }
        Ok(findings)
    }

    /// TLC stops at the first mistake, so each custom rule is tried alone to learn whose it was.
    fn drop_failing_rules(&mut self, steps: &[Step]) -> Result<Vec<Finding>, Error> {
        let (custom, built_in): (Vec<usize>, Vec<usize>) =
            self.active.iter().partition(|rule| self.is_custom(**rule));
        self.replay(steps, built_in)?;
        let mut failures = Vec::new();
        for rule in custom {
            self.warm = None;
            if let Err(Error::TlcFailed(output)) = self.replay(steps, vec![rule]) {
                let first_lines: Vec<&str> = output.lines().take(5).collect();
                let message = format!("TLC failed on it: {}", first_lines.join(" "));
                self.active.retain(|other| *other != rule);
                failures.push(Finding {
                    rule,
                    key: Value::Bool(false),
                    verdict: Verdict::Failed(mistake(&message)),
                });
            }
        }
        // It has taken these steps already.
        self.warm = None;
        Ok(failures)
    }

    /// The steps as the trace specification takes them.
    fn trace(&self, steps: &[Step], active: &[usize]) -> Run {
        let mut run = Run::default();
        let mut rows = self.rows.clone();
        let mut touched = self.touched.iter();
        for (origin, step) in steps.iter().enumerate() {
            let mut add = |kind: StepKind, writes: &[Write]| {
                let text = modules::step(&self.rulebook, active, kind, writes);
                run.steps.push(text);
                run.origins.push(origin);
            };
            let undo = rows.write(step.writes());
            match step {
                Step::Nothing => {}
                Step::Change(writes) => {
                    let touched = touched.next().map_or(&[][..], Vec::as_slice);
                    add(StepKind::Change(touched), writes);
                }
                Step::Glimpse(writes) => {
                    rows.write(&undo);
                    add(StepKind::Glimpse, writes);
                    add(StepKind::Undo, &undo);
                }
            }
        }
        run
    }

    /// Runs TLC. Only its process changes.
    fn replay(&mut self, steps: &[Step], active: Vec<usize>) -> Result<Run, Error> {
        let mut run = self.trace(steps, &active);
        if run.steps.is_empty() {
            return Ok(run);
        }
        let premises = Premises {
            constants: modules::constants(&self.rows),
            active,
        };
        let files = |steps: &[String]| {
            let active = &premises.active;
            let files = modules::batch(&self.rulebook, active, &self.rows, &self.open, steps);
            modules::with_lazy_sets(&self.rulebook, files)
        };
        if !self.tlc.stays_warm() {
            let output = self.tlc.check(&files(&run.steps), "Run", 1)?;
            run.result = Some(result_in(&output, run.steps.len())?);
            return Ok(run);
        }
        self.warm.take_if(|warm| !warm.suits(&premises));
        let mut warm = match self.warm.take() {
            Some(warm) => warm,
            None => Warm::start(&self.tlc, files(&[]), premises)?,
        };
        run.steps_before = warm.steps();
        let output = warm.replay(&run.steps)?;
        run.result = Some(result_in(&output, warm.steps())?);
        self.warm = Some(warm);
        Ok(run)
    }
}
