//! `tenantwatch check`, which judges logs and manifests with no cluster and no server, and
//! `tenantwatch scan`, which does the same with what it can list of a cluster.
//!
//! There are three stages, which share only their data. `inputs` loads the policy and the state,
//! and accounts for what it could not read. `judge` turns those and the log's events into findings.
//! `report` has `summary` count the findings, and `output` or `html` print both.

mod args;
mod base;
mod blind;
mod finding;
mod format;
mod html;
mod inputs;
mod judge;
mod logs;
mod origin;
mod output;
mod progress;
mod report;
mod rivals;
mod sarif;
mod scan;
mod summary;
mod survey;
mod words;

use std::process::ExitCode;

use anyhow::bail;
use tenantwatch_audit::Time;

pub use args::Args;
use base::Base;
pub use format::Format;
use inputs::Inputs;
use judge::Judge;
use logs::Logs;
use origin::Origin;
pub use output::Output;
pub(crate) use output::json_line;
use report::Report;
pub use scan::{ScanArgs, scan};
use summary::Summary;

/// Runs the command.
pub fn run(args: &Args) -> anyhow::Result<ExitCode> {
    args.report.validate()?;
    let Inputs {
        policy,
        state,
        base,
        sources,
        remarks,
        excluded,
    } = Inputs::load(args)?;
    let origin = if args.complete {
        Origin::WholeFiles
    } else {
        Origin::Files
    };
    let mut summary = Summary::new(&policy, origin, state.definitions().count());
    summary.excluded = excluded;
    summary.assumed_roles = state.assumed_roles();
    let engine = args.engine.choice()?;
    let base = base.map(|base| Base::judge(engine.clone(), &policy, base, &state));
    let base = base.transpose()?;
    let logs = Logs::new(sources, policy.policy.watched_kinds(), args);
    let mut judge = Judge::new(engine, &policy, state)?;
    judge.remarks = remarks;
    judge.tells_rivals_by_detail = base.is_some();
    if !args.follow {
        judge.monitor.believe_times_until(Time::now());
    }
    if judge.wants_survey() && logs.can_be_read_twice() {
        logs.survey(|event| judge.survey(event))?;
        judge.end_survey();
    }
    let progress = logs.show_progress();
    let mut report = Report::new(&args.report, summary, progress.bar());
    if let Some(html) = &mut report.html {
        html.reasons.read(&args.policy);
    }
    let account = logs.read(|step| report.step(&mut judge, step))?;
    drop(progress);

    if let Some(why) = logs.why_nothing(&account) {
        report.close(&judge, account)?;
        judge.remarks.refuse_errors()?;
        bail!("{why}");
    }
    report.take_waiting(&mut judge)?;
    judge.finish()?;
    match base {
        Some(base) => report.take_differences(base, &judge.take_findings())?,
        None => report.take(judge.take_findings())?,
    }
    report.end(&mut judge, account)
}
