//! `tenantwatch reach`: who can get into a tenant, at what level, and by which route.

mod answer;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::ensure;
use tenantwatch_audit::{Kind, printable};

use crate::files::{self, PolicyFiles, Remarks, StateOptions};
use crate::service::{self, ClusterArgs};
use crate::snapshot::{self, ACCESS_KINDS, Snapshot};
use answer::Answer;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

/// What to ask, and of which cluster.
#[derive(clap::Args)]
#[command(after_help = "Exit status: 0 if it could answer, whatever the answer, and otherwise 2.")]
pub struct Args {
    /// The tenant to be reached. By default, every tenant.
    tenant: Option<String>,
    /// Ask the other way: where this tenant can get to.
    #[arg(long, value_name = "TENANT")]
    from: Option<String>,
    /// A file or folder with TenantPolicies. May be repeated. By default, the cluster's own.
    #[arg(long, value_name = "PATH")]
    policy: Vec<PathBuf>,
    /// Read these manifests or exports, and no cluster. May be repeated.
    #[arg(long, value_name = "PATH", requires = "policy")]
    state: Vec<PathBuf>,
    #[command(flatten)]
    cluster: ClusterArgs,
    /// How to print the answer.
    #[arg(long, short, value_enum, default_value = "text")]
    output: Format,
}

/// Runs the command.
pub fn run(args: &Args) -> anyhow::Result<ExitCode> {
    let given = (!args.policy.is_empty()).then(|| files::load_policy(&args.policy));
    let (policy, mut snapshot) = match given.transpose()? {
        Some(policy) if !args.state.is_empty() => (policy, read_files(&args.state)?),
        given => service::run_client(read_cluster(&args.cluster, given))?,
    };
    let mut notes = std::mem::take(&mut snapshot.unread);
    let partial = ACCESS_KINDS
        .iter()
        .filter(|kind| !snapshot.complete.contains(kind));
    let partial: Vec<&str> = partial.map(Kind::name).collect();
    if !partial.is_empty() {
        let kinds = partial.join(", ");
        notes.push(format!(
            "There may be more ways: these lists are not complete: {kinds}."
        ));
    }
    let mut monitor = snapshot.judged(&policy.policy)?;
    let derived = monitor.derived_tenants();
    for name in args.tenant.iter().chain(&args.from) {
        ensure!(
            policy.tenants.contains_key(name) || derived.contains(name),
            "no TenantPolicy in force is named {name:?}"
        );
    }
    let unplaced = monitor.namespaces_of_unknown_owner()?;
    if !unplaced.is_empty() {
        let names = unplaced.join(", ");
        let names = tenantwatch_audit::shorten(&names, 200);
        notes.push(format!(
            "The owner of these namespaces is unknown: {names}."
        ));
    }
    let ways = monitor.ways_in()?;
    let answer = Answer::new(args.tenant.clone(), args.from.clone(), ways, notes);
    let text = match args.output {
        Format::Text => answer.text(),
        Format::Json => crate::check::json_line(&answer)?,
    };
    let mut out = std::io::stdout().lock();
    for line in text.lines() {
        writeln!(out, "{}", printable(line))?;
    }
    Ok(ExitCode::SUCCESS)
}

fn read_files(paths: &[PathBuf]) -> anyhow::Result<Snapshot> {
    let mut remarks = Remarks::default();
    let mut state = files::read_state(paths, &StateOptions::default(), &mut remarks)?.state;
    remarks.refuse_errors()?;
    let mut snapshot = Snapshot::default();
    snapshot
        .unread
        .extend(remarks.list.iter().map(ToString::to_string));
    if state.has_rivals() {
        let note = "Some objects are defined more than once, and only the first definition of \
                    each was read. Give one environment's manifests at a time.";
        snapshot.unread.push(note.into());
    }
    snapshot.complete = std::mem::take(&mut state.complete);
    snapshot.discovery.resources = state.resources.drain(..).collect();
    let definitions = state.into_first().into_iter();
    snapshot.objects = definitions.map(|definition| definition.manifest).collect();
    Ok(snapshot)
}

async fn read_cluster(
    cluster: &ClusterArgs,
    given: Option<PolicyFiles>,
) -> anyhow::Result<(PolicyFiles, Snapshot)> {
    let client = cluster.connect().await?;
    let snapshot = Snapshot::of_access(&client).await?;
    let policy = match given {
        Some(policy) => policy,
        None => {
            let documents = snapshot.policy_documents(&client).await?;
            ensure!(
                !documents.is_empty(),
                "the cluster has no TenantPolicy: give --policy, which `tenantwatch init` can draft"
            );
            snapshot::policy_of(documents)?
        }
    };
    Ok((policy, snapshot))
}
