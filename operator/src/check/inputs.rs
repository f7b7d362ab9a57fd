//! Loads what the flags name, and sees that nothing is given as the wrong kind of input.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use tenantwatch_audit::{Holds, Source, sniff};

use super::args::Args;
use crate::files::{
    self, Cause, Exclusions, Location, Looks, PolicyFiles, PolicyReading, Remarks, State,
    StateOptions, StateReading, Weight, is_standard_input,
};

/// Flags that cannot work.
#[derive(Debug, thiserror::Error)]
enum UsageError {
    #[error("there is nothing to check: name a log, or give --state")]
    NothingToCheck,
    #[error("--follow needs a file as the last log, and text or JSON as the output")]
    CannotFollow,
    #[error("standard input can be only one of the policy, the state and a log")]
    InputTwice,
    #[error("--exclude")]
    Pattern(#[from] globset::Error),
}

/// All that a run judges, but the events.
pub(crate) struct Inputs {
    pub policy: PolicyFiles,
    pub state: State,
    /// What `--base` names.
    pub base: Option<State>,
    pub sources: Vec<Source>,
    /// Errors among these are in the state, whose rest can be judged.
    pub remarks: Remarks,
    /// The files and folders that `--exclude` left out.
    pub excluded: usize,
}

impl Inputs {
    /// Fails with every error, if one of them leaves nothing sound to judge.
    pub fn load(args: &Args) -> anyhow::Result<Self> {
        let reads_input = reads_log_from_input(args)?;
        let exclusions = Exclusions::new(&args.exclude).map_err(UsageError::Pattern)?;
        let mut remarks = Remarks::default();
        let policy = files::read_policy(&args.policy, &exclusions, &mut remarks)?;
        let mut logs = LogFiles::default();
        for path in &args.logs {
            logs.add(path, &exclusions, &mut remarks);
        }
        if reads_input && logs.sources.is_empty() {
            logs.sources.push(Source::StandardInput);
        }
        let mut is_unsound = remarks.has(Weight::Error);
        let options = StateOptions {
            extra_kinds: policy.files.policy.watched_kinds(),
            namespace: args.namespace.clone(),
            exclusions,
        };
        let mut base = None;
        if !args.base.is_empty() {
            base = Some(files::read_base(&args.base, &options, &mut remarks)?);
            is_unsound |= remarks.has(Weight::Error);
        }
        let mut state = files::read_state_over(&args.state, base.as_ref(), &options, &mut remarks)?;
        if args.complete {
            for state in base.iter_mut().chain([&mut state.state]) {
                state.take_as_whole(&options.extra_kinds);
            }
        }
        is_unsound |= remark_on_strays(args, &policy, &state, &mut remarks);
        forget_repeats(&mut remarks);
        let is_lost = |cause: &Cause| matches!(cause, Cause::Unreadable(_) | Cause::Log);
        is_unsound |= remarks.of(Weight::Error).any(|error| is_lost(&error.cause));
        if is_unsound || state.state.definitions().next().is_none() {
            remarks.refuse_errors()?;
        }
        Ok(Self {
            excluded: policy.excluded + state.excluded + logs.excluded,
            policy: policy.files,
            state: state.state,
            base,
            sources: logs.sources,
            remarks,
        })
    }
}

/// Whether a log comes on standard input, though none is named.
fn reads_log_from_input(args: &Args) -> Result<bool, UsageError> {
    let is_implied = args.logs.is_empty() && (args.state.is_empty() || args.follow);
    if is_implied && std::io::stdin().is_terminal() {
        return Err(UsageError::NothingToCheck);
    }
    let has_input = |paths: &&&Vec<PathBuf>| paths.iter().any(|path| is_standard_input(path));
    let all = [&args.policy, &args.state, &args.base, &args.logs];
    if all.iter().filter(has_input).count() + usize::from(is_implied) > 1 {
        return Err(UsageError::InputTwice);
    }
    let ends_with_folder = args.logs.last().is_some_and(|log| log.is_dir());
    if args.follow && (args.report.output.is_one_document() || ends_with_folder) {
        return Err(UsageError::CannotFollow);
    }
    Ok(is_implied)
}

/// A log in JSON may start with records that quote objects, so only YAML is taken for a manifest
/// whatever it starts with.
fn looks_of(path: &Path) -> Looks {
    let is_yaml = path
        .extension()
        .is_some_and(|it| it == "yaml" || it == "yml");
    let holds = || path.is_file().then(|| sniff(path).ok()).flatten();
    match files::looks_of_file(path) {
        Looks::Manifest if matches!(holds(), Some(Holds::Log)) => Looks::Log,
        Looks::Other if is_yaml && matches!(holds(), Some(Holds::Manifests)) => Looks::Manifest,
        looks => looks,
    }
}

#[derive(Default)]
struct LogFiles {
    sources: Vec<Source>,
    excluded: usize,
}

impl LogFiles {
    fn add(&mut self, path: &Path, exclusions: &Exclusions, remarks: &mut Remarks) {
        if is_standard_input(path) {
            if !self.sources.contains(&Source::StandardInput) {
                self.sources.push(Source::StandardInput);
            }
            return;
        }
        let found = files::walk(path, exclusions, remarks);
        self.excluded += found.excluded;
        let before = self.sources.len();
        for entry in found.entries {
            let place = Location::of_file(&entry.path);
            match looks_of(&entry.path) {
                Looks::Log if entry.is_hidden => remarks.add(Weight::Unread, &place, Cause::Hidden),
                _ if entry.is_hidden => {}
                Looks::Manifest if entry.is_named => {
                    remarks.add(Weight::Error, &place, Cause::ManifestAsLog);
                }
                Looks::Manifest => remarks.add(Weight::Unread, &place, Cause::ManifestAsLog),
                _ => self.sources.push(Source::File(entry.path)),
            }
        }
        if self.sources.len() == before && path.is_dir() {
            remarks.add(Weight::Error, &Location::of_file(path), Cause::EmptyFolder);
        }
    }
}

/// Remarks on manifests among the policy, and on policies among the state. Says whether that made
/// an error.
fn remark_on_strays(
    args: &Args,
    policy: &PolicyReading,
    state: &StateReading,
    remarks: &mut Remarks,
) -> bool {
    for stray in &state.policies {
        if !policy.titles.contains(&stray.title) {
            let cause = Cause::PolicyAsState(stray.title.clone());
            remarks.add(Weight::Unread, &stray.location, cause);
        }
    }
    let mut has_error = false;
    for stray in &policy.manifests {
        let file = &*stray.location.file;
        if state.files.contains(&files::identity(file)) {
            continue;
        }
        let is_error = !stray.is_beside_policy && args.policy.iter().any(|path| path == file);
        has_error |= is_error;
        let weight = if is_error {
            Weight::Error
        } else {
            Weight::Unread
        };
        remarks.add(weight, &stray.location, Cause::ManifestAsPolicy);
    }
    has_error
}

/// A folder may be given as both policy and state, and an object may be of two kinds that are read.
fn forget_repeats(remarks: &mut Remarks) {
    let mut seen = std::collections::HashSet::new();
    remarks
        .list
        .retain(|remark| seen.insert((remark.weight as u8, remark.to_string())));
}
