//! `tenantwatch scan`: judges a cluster once, through a kubeconfig. It only lists.
//!
//! The policy is that of `--policy`, or else the cluster's own, or else a draft from the objects.
//! A kind that cannot be listed is unread, and the rest is judged without it.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use indicatif::ProgressBar;
use serde_json::Value;
use tenantwatch_audit::Account;
use tenantwatch_monitor::{DeclaredKind, Reading};

use super::args::ReportArgs;
use super::judge::Judge;
use super::origin::Origin;
use super::report::Report;
use super::summary::Summary;
use super::words::counted;
use crate::files::{self, Cause, Exclusions, PolicyFiles, Remarks, Weight};
use crate::init;
use crate::service::{self, ClusterArgs};
use crate::snapshot::{self, ACCESS_KINDS, Snapshot};

/// A draft may have a note for each of hundreds of groups.
const MAX_DRAFT_NOTES: usize = 4;
const DRAFT_NOTE: &str = "The tenants are a draft, which trusts the bindings that exist. Review \
                          what `tenantwatch init` prints, and give that to --policy.";

/// Which cluster to scan, and how to report it.
#[derive(clap::Args)]
#[command(
    after_help = "Exit status: 0 if no alert opened, 1 if some did, 2 if it could not check."
)]
pub struct ScanArgs {
    /// A file or folder with TenantPolicies. May be repeated. By default, the cluster's own, or
    /// else a draft.
    #[arg(long, value_name = "PATH")]
    policy: Vec<PathBuf>,
    #[command(flatten)]
    cluster: ClusterArgs,
    #[command(flatten)]
    report: ReportArgs,
}

/// All that a scan judges.
struct Scanned {
    policy: PolicyFiles,
    /// The objects of the policy, unless that is from files.
    documents: Vec<Value>,
    /// How the policy was drafted, if it was.
    draft: Vec<String>,
    snapshot: Snapshot,
}

/// Runs the command.
pub fn scan(args: &ScanArgs) -> anyhow::Result<ExitCode> {
    args.report.validate()?;
    let mut remarks = Remarks::default();
    let mut given = None;
    if !args.policy.is_empty() {
        let read = files::read_policy(&args.policy, &Exclusions::default(), &mut remarks)?;
        remarks.refuse_errors()?;
        given = Some(read.files);
    }
    let Scanned {
        policy,
        documents,
        draft,
        mut snapshot,
    } = service::run_client(read(&args.cluster, given))?;
    for why in snapshot.unread.drain(..) {
        remarks.add(Weight::Unread, &snapshot::place(), Cause::Unlisted(why));
    }
    let mut summary = Summary::new(&policy, Origin::Cluster, snapshot.objects.len());
    summary.draft = draft;
    let mut judge = Judge::of_snapshot(&policy, snapshot)?;
    judge.remarks = remarks;
    let mut report = Report::new(&args.report, summary, ProgressBar::hidden());
    if let Some(html) = &mut report.html {
        html.reasons.read(&args.policy);
        documents.iter().for_each(|object| html.reasons.add(object));
    }
    report.take(judge.take_findings())?;
    report.end(&mut judge, Account::default())
}

async fn read(cluster: &ClusterArgs, given: Option<PolicyFiles>) -> anyhow::Result<Scanned> {
    let client = cluster.connect().await?;
    let mut snapshot = Snapshot::of_access(&client).await?;
    let mut documents = Vec::new();
    let mut draft = Vec::new();
    if given.is_none() {
        match snapshot.policy_documents(&client).await {
            Ok(own) => documents = own,
            Err(error) => snapshot.unread.push(error.to_string()),
        }
    }
    if given.is_none() && documents.is_empty() {
        let of_other_tools = init::further_kinds(&snapshot.discovery);
        snapshot.read_more(&client, &of_other_tools).await?;
        let drafted = init::draft(&snapshot.objects);
        let drafted = drafted.with_context(|| why_no_policy(&snapshot))?;
        documents = drafted.documents;
        draft = notes_on_draft(drafted.notes);
    }
    let policy = given.map_or_else(|| snapshot::policy_of(documents.clone()), Ok)?;
    snapshot
        .read_more(&client, &further_kinds(&policy)?)
        .await?;
    Ok(Scanned {
        policy,
        documents,
        draft,
        snapshot,
    })
}

fn notes_on_draft(mut notes: Vec<String>) -> Vec<String> {
    let more = notes.len().saturating_sub(MAX_DRAFT_NOTES);
    notes.truncate(MAX_DRAFT_NOTES);
    notes.insert(0, DRAFT_NOTE.into());
    let more = (more > 0).then(|| counted(more, "more note"));
    notes.extend(more.map(|more| format!("`tenantwatch init` prints {more} on the draft.")));
    notes
}

fn why_no_policy(snapshot: &Snapshot) -> String {
    let mut text = String::from("give --policy: no policy was found, and none can be drafted");
    if !snapshot.unread.is_empty() {
        text += &format!(" ({})", snapshot.unread.join("; "));
    }
    text
}

/// The kinds that the rules which are on read, beyond the [`ACCESS_KINDS`].
fn further_kinds(files: &PolicyFiles) -> anyhow::Result<Vec<DeclaredKind>> {
    let is_required = |rule: &str| {
        let mut modules = files.policy.modules();
        modules.any(|(_, constants)| constants.required_rules().any(|it| it == rule))
    };
    let mut kinds = Reading::of_spec(&files.monitor)?.kinds(is_required);
    kinds.retain(|declared| !ACCESS_KINDS.contains(&declared.kind));
    Ok(kinds)
}
