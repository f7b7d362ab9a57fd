//! Judges the keys that are stale.

use super::core::Engine;
use crate::budget::{Bill, KEPT_PRICE, overdrawn};
use crate::error::Result;
use crate::eval::Evaluator;
use crate::graph::{Reported, Work};
use crate::ids::NodeId;
use crate::read;
use crate::rule::{Finding, Rule, Verdict};
use crate::value::Value;

/// A key, and what had been reported about it before it was judged again.
pub(super) struct KeyBefore {
    pub group: usize,
    pub key: Value,
    pub open: Vec<Reported>,
}

/// Where a key stands with a rule.
enum Standing {
    /// With its detail, if that is wanted.
    Violated(Option<Value>),
    Undecided,
    Clear,
}

/// A key that is being judged.
struct Subject<'a> {
    node: NodeId,
    key: &'a Value,
    /// That of the key and its row, or `None` if the key is gone.
    weight: Option<u64>,
}

impl Engine {
    /// Evaluates what the writes since the last call disturbed. Findings come in order of rule and
    /// key. A rule that fails gives one finding, at the least key that fails, or at the one
    /// with which all together came to cost too much.
    pub fn settle(&mut self) -> Vec<Finding> {
        self.release_failed_rules();
        self.settle_noting(None)
    }

    /// Settles, and gives for each rule the keys that were judged again: no other key's verdict or
    /// detail can have changed. That is not known of a rule that has failed.
    pub fn settle_for_keys(&mut self) -> Vec<Option<Vec<Value>>> {
        self.release_failed_rules();
        let mut journal = Vec::new();
        self.settle_noting(Some(&mut journal));
        let none_yet = |rule: &Option<Rule>| rule.map(|_| Vec::new());
        let mut keys: Vec<_> = self.rules.iter().map(none_yet).collect();
        for judged in journal {
            for rule in &self.groups[judged.group].rules {
                if let Some(keys) = &mut keys[*rule] {
                    keys.push(judged.key.clone());
                }
            }
        }
        keys
    }

    /// Lets go of what the dear keys of a rule that is off have read, by judging them without it.
    fn release_failed_rules(&mut self) {
        for (rule, account) in self.rules.iter().zip(&mut self.accounts) {
            if rule.is_none() && !account.is_empty() {
                let nodes = std::mem::take(account).into_nodes();
                nodes.for_each(|node| self.graph.mark_stale(node));
            }
        }
    }

    /// Settles, and adds each key that it judges to `journal`.
    pub(super) fn settle_noting(
        &mut self,
        mut journal: Option<&mut Vec<KeyBefore>>,
    ) -> Vec<Finding> {
        self.refresh_calls_and_entries();
        let stale = self.graph.take_stale_keys();
        // With every old bill gone first, a total can only grow to what the rows make it.
        for account in self.accounts.iter_mut().filter(|it| !it.is_empty()) {
            stale.iter().for_each(|id| account.refund(*id));
        }
        let mut findings = Vec::new();
        for id in stale {
            self.evaluations += 1;
            self.refresh_key(id, &mut findings, journal.as_deref_mut());
        }
        self.graph.trim();
        self.tidy(findings)
    }

    /// Sorts findings, and drops what a rule found before it failed.
    pub(super) fn tidy(&self, mut findings: Vec<Finding>) -> Vec<Finding> {
        findings.retain(|found| {
            self.rules[found.rule].is_some() || matches!(found.verdict, Verdict::Failed(_))
        });
        findings.sort_by(|a, b| (a.rule, &a.key).cmp(&(b.rule, &b.key)));
        findings
    }

    fn refresh_key(
        &mut self,
        id: NodeId,
        findings: &mut Vec<Finding>,
        journal: Option<&mut Vec<KeyBefore>>,
    ) {
        let Work::Key { group, key, open } = self.graph.work(id) else {
            return;
        };
        let group = *group;
        let key = key.clone();
        let mut open = std::mem::take(open);
        if let Some(journal) = journal {
            journal.push(KeyBefore {
                group,
                key: key.clone(),
                open: open.clone(),
            });
        }
        let mut tables = self.groups[group].tables.iter();
        let subject = Subject {
            node: id,
            key: &key,
            weight: tables.find_map(|table| self.store.weight(*table, &key)),
        };
        for nth in 0..self.groups[group].rules.len() {
            let rule = self.groups[group].rules[nth];
            if let Some(verdict) = self.judge(rule, &subject, &mut open) {
                let key = key.clone();
                findings.push(Finding { rule, key, verdict });
            }
        }
        if subject.weight.is_none() {
            self.scratch.reads.clear();
            self.groups[group].nodes.remove(&key);
            return self.graph.remove(id);
        }
        // A write to the key's own row finds this node without the graph.
        for table in &self.groups[group].tables {
            let own = read::row(*table, &key);
            self.scratch.reads.retain(|read| *read != own);
        }
        self.graph.set_reads(id, &mut self.scratch.reads);
        *self.graph.work(id) = Work::Key { group, key, open };
    }

    /// Brings `open` up to date for one rule, and returns the news, if there is any.
    fn judge(
        &mut self,
        position: usize,
        subject: &Subject,
        open: &mut Vec<Reported>,
    ) -> Option<Verdict> {
        let rule = self.rules[position]?;
        let at = open.iter().position(|reported| reported.rule == position);
        match self.standing(position, rule, subject, at.is_some()) {
            Err(error) => {
                self.rules[position] = None;
                Some(Verdict::Failed(*error))
            }
            Ok(Standing::Undecided | Standing::Violated(None)) => None,
            Ok(Standing::Clear) => {
                open.swap_remove(at?);
                Some(Verdict::Resolved)
            }
            Ok(Standing::Violated(Some(detail))) => {
                let reported = Reported {
                    rule: position,
                    detail: Some(detail.clone()),
                };
                match at {
                    Some(at) if open[at] == reported => return None,
                    Some(at) => open[at] = reported,
                    None => {
                        open.reserve_exact(1);
                        open.push(reported);
                    }
                }
                Some(Verdict::Violated(detail))
            }
        }
    }

    /// Evaluates a rule for a key, and charges the rule's account.
    fn standing(
        &mut self,
        position: usize,
        rule: Rule,
        subject: &Subject,
        is_open: bool,
    ) -> Result<Standing> {
        let Some(weight) = subject.weight else {
            return Ok(Standing::Clear);
        };
        let asked = Asked {
            is_open,
            tracks_detail: self.reports_details,
        };
        let mut evaluator = self.evaluator(&[]);
        let outcome = asked.evaluate(&mut evaluator, rule, subject.key);
        let (standing, bill) = evaluator.finish(outcome)?;
        let account = &mut self.accounts[position];
        account.charge(subject.node, bill, weight);
        if account.is_overdrawn() {
            return Err(overdrawn());
        }
        Ok(standing)
    }
}

/// What must be found out about a key.
struct Asked {
    is_open: bool,
    tracks_detail: bool,
}

impl Asked {
    /// The bill leaves out what only an opening or a resolution evaluates, since an engine that
    /// is restored afterwards would not.
    fn evaluate(
        &self,
        evaluator: &mut Evaluator,
        rule: Rule,
        key: &Value,
    ) -> Result<(Standing, Bill)> {
        let is_violated = evaluator.is_member(rule.violations, key)?;
        let bill = evaluator.bill();
        if !is_violated {
            if self.is_open && evaluator.is_member(rule.undecided, key)? {
                return Ok((Standing::Undecided, evaluator.bill()));
            }
            return Ok((Standing::Clear, bill));
        }
        if self.is_open && !self.tracks_detail {
            return Ok((Standing::Violated(None), bill));
        }
        let detail = evaluator.call(rule.detail, std::slice::from_ref(key))?;
        if !self.tracks_detail {
            return Ok((Standing::Violated(Some(detail)), bill));
        }
        let mut bill = evaluator.bill();
        if bill.steps > 0 {
            bill.steps += KEPT_PRICE * u64::from(detail.weight());
        }
        Ok((Standing::Violated(Some(detail)), bill))
    }
}
