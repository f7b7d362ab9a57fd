//! Takes findings as they come, and ends the run: its summary, its document and its exit status.

use std::io::Write;
use std::ops::ControlFlow;
use std::process::ExitCode;

use anyhow::{Context, bail};
use indicatif::ProgressBar;
use tenantwatch_audit::{Account, printable};
use tenantwatch_monitor::{FullAlert, Status};

use super::args::ReportArgs;
use super::base::{Base, Compared};
use super::finding::Finding;
use super::format::Format;
use super::html::Html;
use super::judge::Judge;
use super::logs::Step;
use super::output::Output;
use super::summary::Summary;
use super::words::counted;
use crate::files::{Remarks, Weight};

/// What a run has to say.
pub(super) struct Report<'a> {
    pub summary: Summary,
    /// Keeps the findings, if the output is HTML.
    pub html: Option<Html>,
    args: &'a ReportArgs,
    output: Output,
    /// With a base, the alerts that the state adds. Only they count as open.
    added: Option<Vec<FullAlert>>,
    is_failing: bool,
}

fn open_alerts<'a>(added: Option<&'a [FullAlert]>, judge: &'a Judge) -> Vec<&'a FullAlert> {
    match added {
        Some(added) => added.iter().collect(),
        None => judge.open_alerts().collect(),
    }
}

impl<'a> Report<'a> {
    /// `bar` is taken off the terminal while a line is printed.
    pub fn new(args: &'a ReportArgs, summary: Summary, bar: ProgressBar) -> Self {
        Self {
            summary,
            html: (args.output == Format::Html).then(|| Html::new(args.tenant.clone())),
            args,
            output: Output::new(args.output, bar),
            added: None,
            is_failing: false,
        }
    }

    /// Judges what reading a log has come to, and breaks when nobody listens any more.
    pub fn step(&mut self, judge: &mut Judge, step: Step) -> anyhow::Result<ControlFlow<()>> {
        match step {
            Step::Event { event, location } => {
                judge.take(event, location)?;
                self.take(judge.take_findings())?;
                self.take_released(judge)?;
            }
            Step::Silence(account) => {
                self.take_waiting(judge)?;
                judge.catch_up()?;
                self.take(judge.take_findings())?;
                self.warn_of_new_losses(account, &judge.remarks);
                self.output.flush()?;
            }
        }
        Ok(if self.output.is_closed() {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        })
    }

    /// Judges and prints the events that wait for the survey, since no more may come.
    pub fn take_waiting(&mut self, judge: &mut Judge) -> anyhow::Result<()> {
        judge.release_waiting();
        self.take_released(judge)
    }

    fn take_released(&mut self, judge: &mut Judge) -> anyhow::Result<()> {
        while judge.observe_released()? {
            self.take(judge.take_findings())?;
        }
        Ok(())
    }

    /// Counts and prints findings.
    pub fn take(&mut self, findings: Vec<Finding>) -> anyhow::Result<()> {
        for finding in findings {
            let alert = &finding.alert;
            let is_open = matches!(alert.status, Status::Opened | Status::Updated);
            self.is_failing |= is_open && self.args.fail_on.is_met_by(alert.severity);
            self.summary.count(alert);
            match &mut self.html {
                Some(html) => html.add(finding),
                None => self.output.finding(&finding)?,
            }
        }
        Ok(())
    }

    /// The same for how they differ from a base's.
    pub fn take_differences(&mut self, base: Base, findings: &[Finding]) -> anyhow::Result<()> {
        let Compared {
            differences,
            counts,
        } = base.compare(findings);
        let alerts = differences.iter().map(|finding| &finding.alert);
        let added = alerts.filter(|alert| alert.status == Status::Opened);
        self.added = Some(added.cloned().collect());
        self.summary.base = Some(counts);
        self.take(differences)
    }

    /// A followed log has no end at which to tell.
    fn warn_of_new_losses(&mut self, account: &Account, remarks: &Remarks) {
        for note in self.summary.news(account, remarks) {
            _ = writeln!(std::io::stderr(), "note: {}", printable(&note));
        }
    }

    /// Completes the summary, and writes it where `--summary` says.
    pub fn close(&mut self, judge: &Judge, account: Account) -> anyhow::Result<()> {
        let open = open_alerts(self.added.as_deref(), judge);
        self.summary.close(judge, &open, account)?;
        if let Some(path) = &self.args.summary {
            let json = serde_json::to_string_pretty(&self.summary)? + "\n";
            let unwritable = || format!("cannot write {}", path.display());
            std::fs::write(path, json).with_context(unwritable)?;
        }
        Ok(())
    }

    /// Prints the rest, and gives the exit status.
    pub fn end(mut self, judge: &mut Judge, account: Account) -> anyhow::Result<ExitCode> {
        self.close(judge, account)?;
        if let Some(html) = self.html.take() {
            let open = open_alerts(self.added.as_deref(), judge);
            let open = open.into_iter().cloned().collect();
            let document = html.document(judge, &self.summary, open)?;
            self.output.document(&document)?;
        }
        self.output.finish(&self.summary)?;
        if judge.remarks.has(Weight::Error) {
            let mut errors = judge.remarks.errors();
            // The notes have named these.
            errors.unread.clear();
            return Err(errors.into());
        }
        let unread = self.summary.unread();
        if self.args.strict && unread > 0 {
            let inputs = counted(unread, "input");
            bail!("{inputs} went unread, which --strict does not allow");
        }
        Ok(ExitCode::from(if self.summary.has_broken_rules() {
            2
        } else {
            u8::from(self.is_failing)
        }))
    }
}
