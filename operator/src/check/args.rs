//! The flags of `check`, and those that `scan` shares.

use std::path::PathBuf;

use clap::ValueEnum;
use tenantwatch_crds::Severity;

use super::format::Format;
use crate::engine::EngineArgs;

/// What to check, and how to report it.
#[derive(clap::Args)]
#[command(
    after_help = "Exit status: 0 if no alert opened, 1 if some did, 2 if it could not check."
)]
pub struct Args {
    /// A file or folder with TenantPolicies and, if you have one, the TenancyMonitor. May be
    /// repeated.
    #[arg(long, required = true, value_name = "PATH")]
    pub(super) policy: Vec<PathBuf>,
    /// Manifests or `kubectl get -o yaml` output: a file, a folder, or - for standard input. May be
    /// repeated.
    #[arg(long, value_name = "PATH")]
    pub(super) state: Vec<PathBuf>,
    /// Report only what the state adds to this: the old checkout, or an export of the cluster. May
    /// be repeated.
    #[arg(long, value_name = "PATH", requires = "state", conflicts_with_all = ["logs", "follow"])]
    pub(super) base: Vec<PathBuf>,
    /// The manifests are the whole truth, so a role or a quota that they lack is missing.
    #[arg(long, requires = "state")]
    pub(super) complete: bool,
    /// The namespace of manifests that name none, as those of a rendered chart often do.
    #[arg(long, short, value_name = "NAME", value_parser = namespace_name)]
    pub(super) namespace: Option<String>,
    /// Leave out the files and folders whose paths end with this glob. May be repeated.
    #[arg(long, value_name = "PATTERN")]
    pub(super) exclude: Vec<String>,
    /// Of logs from several clusters, the one to judge. The end of its name will do.
    #[arg(long, value_name = "NAME")]
    pub(super) cluster: Option<String>,
    #[command(flatten)]
    pub(super) report: ReportArgs,
    #[command(flatten)]
    pub(super) engine: EngineArgs,
    /// Keep reading the last log as it grows, and across rotation.
    #[arg(long, short)]
    pub(super) follow: bool,
    /// Audit logs: files, folders, or - for standard input.
    #[arg(value_name = "LOG")]
    pub(super) logs: Vec<PathBuf>,
}

// A doc comment here would become the description of each command that has these flags.
#[derive(clap::Args)]
pub(super) struct ReportArgs {
    /// Exit with 2 if anything that could hold a violation went unread.
    #[arg(long)]
    pub strict: bool,
    /// How to print alerts.
    #[arg(long, short, value_enum, default_value = "text")]
    pub output: Format,
    /// With --output html: a report for this tenant alone.
    #[arg(long, value_name = "NAME")]
    pub tenant: Option<String>,
    /// The least severity that makes the exit status 1.
    #[arg(long, value_enum, default_value = "low", value_name = "SEVERITY")]
    pub fail_on: Threshold,
    /// Write the run's counts to this file, as JSON.
    #[arg(long, value_name = "FILE")]
    pub summary: Option<PathBuf>,
}

impl ReportArgs {
    /// Fails on flags that cannot work together.
    pub fn validate(&self) -> anyhow::Result<()> {
        let is_usable = self.tenant.is_none() || self.output == Format::Html;
        anyhow::ensure!(is_usable, "--tenant needs --output html");
        Ok(())
    }
}

#[derive(Debug, thiserror::Error)]
#[error("a namespace's name is up to 63 small letters, digits and inner hyphens")]
struct NotANamespace;

fn namespace_name(text: &str) -> Result<String, NotANamespace> {
    let is_allowed = |byte: u8| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-');
    let is_name = (1..=63).contains(&text.len())
        && text.bytes().all(is_allowed)
        && text.trim_matches('-') == text;
    is_name.then(|| text.into()).ok_or(NotANamespace)
}

/// The least severity that fails a run.
#[derive(Clone, Copy, ValueEnum)]
pub(super) enum Threshold {
    Low,
    Medium,
    High,
    Never,
}

impl Threshold {
    /// Whether an alert of this severity fails the run.
    pub fn is_met_by(self, severity: Severity) -> bool {
        match self {
            Self::Low => true,
            Self::Medium => severity >= Severity::Medium,
            Self::High => severity == Severity::High,
            Self::Never => false,
        }
    }
}
