//! The flags of `init`, and what it reads.

use std::io::Write;
use std::path::PathBuf;

use anyhow::ensure;
use tenantwatch_audit::{Kind, printable};

use super::key::Key;
use super::{Source, capsule, draft, draft_from, further_kinds, render, trial};
use crate::files::{self, Remarks, StateOptions, Weight};
use crate::service::ClusterArgs;
use crate::snapshot::{ACCESS_KINDS, Snapshot};

/// Where the tenants are to be found.
#[derive(clap::Args)]
#[command(after_help = "With none of --label, --annotation and --from, it finds the key itself.")]
pub struct Args {
    #[command(flatten)]
    cluster: ClusterArgs,
    /// The namespace label whose value names the tenant.
    #[arg(long, value_name = "KEY", group = "source")]
    label: Option<String>,
    /// The namespace annotation whose value names the tenant.
    #[arg(long, value_name = "KEY", group = "source")]
    annotation: Option<String>,
    /// Read another tool's tenants.
    #[arg(long, value_enum, value_name = "TOOL", group = "source")]
    from: Option<Tool>,
    /// Read these manifests or exports, and no cluster. May be repeated.
    #[arg(long, value_name = "PATH")]
    state: Vec<PathBuf>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Tool {
    Capsule,
}

impl Args {
    fn source(&self) -> Option<Source> {
        let label = self.label.clone().map(Key::Label);
        let key = label.or(self.annotation.clone().map(Key::Annotation));
        let tool = self.from.map(|Tool::Capsule| Source::Capsule);
        key.map(Source::Key).or(tool)
    }

    fn wants_capsule(&self) -> bool {
        !matches!(self.source(), Some(Source::Key(_)))
    }
}

/// Runs the command.
pub async fn run(args: Args) -> anyhow::Result<()> {
    let snapshot = if args.state.is_empty() {
        read_cluster(&args).await?
    } else {
        read_files(&args)?
    };
    for unread in &snapshot.unread {
        say(unread);
    }
    let draft = match args.source() {
        Some(source) => draft_from(&snapshot.objects, source)?,
        None => draft(&snapshot.objects)?,
    };
    let forecast = render::forecast(&trial::alerts(draft.documents.clone(), snapshot)?);
    std::io::stdout().write_all(render::text(&draft, &forecast)?.as_bytes())?;
    // The draft usually goes to a file. Its first note says where the tenants came from.
    if let Some(why) = draft.notes.first().filter(|_| args.source().is_none()) {
        say(why);
    }
    say(&forecast);
    Ok(())
}

fn say(note: &str) {
    _ = writeln!(std::io::stderr(), "note: {}", printable(note));
}

fn read_files(args: &Args) -> anyhow::Result<Snapshot> {
    let mut options = StateOptions::default();
    if args.wants_capsule() {
        options.extra_kinds = capsule::kinds().map(|it| it.kind).into();
    }
    let mut remarks = Remarks::default();
    let mut state = files::read_state(&args.state, &options, &mut remarks)?.state;
    remarks.refuse_errors()?;
    let mut snapshot = Snapshot::default();
    let unread = remarks.of(Weight::Unread).map(ToString::to_string);
    snapshot.unread.extend(unread);
    if state.has_rivals() {
        let note = "some objects are defined more than once. The draft and its count go by the \
                    first definition of each, and `check` judges them all";
        snapshot.unread.push(note.into());
    }
    snapshot.complete = std::mem::take(&mut state.complete);
    snapshot.discovery.resources = state.resources.drain(..).collect();
    let definitions = state.into_first().into_iter();
    snapshot.objects = definitions.map(|definition| definition.manifest).collect();
    Ok(snapshot)
}

async fn read_cluster(args: &Args) -> anyhow::Result<Snapshot> {
    let client = args.cluster.connect().await?;
    let mut snapshot = Snapshot::of_access(&client).await?;
    // A draft from a part of the bindings would look whole. Roles only say how much those grant.
    let is_whole = |kind: &Kind| *kind == Kind::Role || snapshot.complete.contains(kind);
    ensure!(
        ACCESS_KINDS.iter().all(is_whole),
        snapshot.unread.join("; ")
    );
    if args.wants_capsule() {
        let kinds = further_kinds(&snapshot.discovery);
        snapshot.read_more(&client, &kinds).await?;
    }
    Ok(snapshot)
}
