//! What was not read as it was written: its place, its cause, and what to do.

use std::fmt;

use serde::Serialize;
use serde::ser::SerializeStruct;

use super::location::Location;

/// How much a remark matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Weight {
    /// Nothing that a rule reads was lost.
    Warning,
    /// Something that could hold a violation was not judged.
    Unread,
    /// A mistake in something that the rules read.
    Error,
}

/// Why there is a remark. Each text ends with what to do, where there is something.
#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum Cause {
    #[error("{0}")]
    Unreadable(String),
    #[error("it is larger than the limit of {0}; split it, or leave it out with --exclude")]
    TooLarge(&'static str),
    #[error("the text is not UTF-8; save the file as UTF-8 or UTF-16")]
    NotText,
    #[error("it is encrypted with {0}; decrypt it, or leave it out with --exclude")]
    Encrypted(&'static str),
    #[error("it is an archive; unpack it, or leave it out with --exclude")]
    Archive,
    #[error("it is a Git LFS pointer; run: git lfs pull")]
    LfsPointer,
    #[error("{0}")]
    Syntax(String),
    #[error("{0}; it was passed over, as it names no kind that a rule reads")]
    IrrelevantSyntax(String),
    #[error("the Helm chart was not rendered; give --state the output of: helm template {0}")]
    Chart(String),
    #[error(
        "the kustomization was not rendered, and its `{field}` can change the objects; \
         give --state the output of: kustomize build {folder}"
    )]
    Kustomization { field: String, folder: String },
    #[error("it is a patch, and was not applied; give --state the output of kustomize build")]
    Patch,
    #[error("it is a template that was not filled in; give --state what it renders to")]
    Template,
    #[error(
        "a parameter of the Template has no value; \
         give --state the output of: oc process --local -f {0} -p NAME=VALUE"
    )]
    Parameter(String),
    #[error("{what} installs objects from elsewhere; to judge them, render them with: {command}")]
    Installer { what: String, command: &'static str },
    #[error("it holds a {0} inside another object; give --state what that makes")]
    Embedded(String),
    #[error("it is no .yaml or .json file, but names a kind that is read; give --state {0}")]
    OtherFormat(&'static str),
    #[error("hidden files are not read from a folder; name it, or leave it out with --exclude")]
    Hidden,
    #[error("it is an audit log; name it after the flags, and not with --state or --policy")]
    Log,
    #[error("it holds Kubernetes objects and no audit event; give it with --state")]
    ManifestAsLog,
    #[error("it holds objects of the cluster, which --policy does not judge; give it with --state")]
    ManifestAsPolicy,
    #[error("{0} is not in force; give it with --policy")]
    PolicyAsState(String),
    #[error("there is no Kubernetes object here")]
    NoObject,
    #[error("there is no TenantPolicy or TenancyMonitor here")]
    NoPolicy,
    #[error("the folder has no file to read")]
    EmptyFolder,
    #[error("the list is cut short; export it again")]
    CutList,
    #[error("{0} names no namespace, so `default` is assumed; render it, or give --namespace")]
    NoNamespace(String),
    #[error("{0} names a ServiceAccount with no namespace; render it, or give --namespace")]
    HomelessAccount(String),
    #[error(
        "{0} adds rules to a default ClusterRole that is not here; \
         add an export of the ClusterRoles to --state"
    )]
    LostPart(String),
    #[error(
        "Namespace {name} replaces the exported one and lacks its labels {labels}, \
         so no selector sees those; add them if they stay"
    )]
    LostLabels { name: String, labels: String },
    #[error(
        "objects are defined in more than {0} combinations, and the rest were not judged; \
         check each environment by itself"
    )]
    TooManyCombinations(usize),
    #[error("{0}")]
    Unlisted(String),
    #[error("in the base, so old violations may seem new: {0}")]
    InBase(Box<Cause>),
    #[error("{0}")]
    NewerExport(String),
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    Dropped(String),
}

/// Something that was not read as it was written.
#[derive(Clone, Debug)]
pub(crate) struct Remark {
    pub weight: Weight,
    pub location: Location,
    pub cause: Cause,
}

impl fmt::Display for Remark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let file = self.location.file.display();
        match &self.cause {
            Cause::Unreadable(why) => write!(f, "cannot read {file}: {why}"),
            Cause::Unlisted(why) => f.write_str(why),
            Cause::NoObject | Cause::NoPolicy | Cause::EmptyFolder => {
                write!(f, "{file}: {}", self.cause)
            }
            cause => write!(f, "{}: {cause}", self.location),
        }
    }
}

impl Serialize for Remark {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("Remark", 3)?;
        fields.serialize_field("file", &self.location.file.to_string_lossy())?;
        fields.serialize_field("line", &self.location.line)?;
        fields.serialize_field("cause", &self.cause.to_string())?;
        fields.end()
    }
}

/// The remarks of a run, in the order in which they were made.
#[derive(Clone, Debug, Default)]
pub(crate) struct Remarks {
    pub list: Vec<Remark>,
}

impl Remarks {
    /// Makes a remark.
    pub fn add(&mut self, weight: Weight, location: &Location, cause: Cause) {
        self.list.push(Remark {
            weight,
            location: location.clone(),
            cause,
        });
    }

    /// Those of one weight.
    pub fn of(&self, weight: Weight) -> impl Iterator<Item = &Remark> {
        let all = self.list.iter();
        all.filter(move |remark| remark.weight == weight)
    }

    /// Whether there is one of this weight.
    pub fn has(&self, weight: Weight) -> bool {
        self.of(weight).next().is_some()
    }

    /// Every error, with what went unread, since that may explain it.
    pub fn errors(&self) -> Errors {
        Errors {
            errors: self.of(Weight::Error).cloned().collect(),
            unread: self.of(Weight::Unread).cloned().collect(),
        }
    }

    /// Fails if there is an error.
    pub fn refuse_errors(&self) -> Result<(), Errors> {
        if self.has(Weight::Error) {
            Err(self.errors())
        } else {
            Ok(())
        }
    }
}

/// All the errors of a run. It displays as a line for each.
#[derive(Debug)]
pub(crate) struct Errors {
    pub errors: Vec<Remark>,
    pub unread: Vec<Remark>,
}

impl fmt::Display for Errors {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines: Vec<String> = self.errors.iter().map(Remark::to_string).collect();
        f.write_str(&lines.join("\n"))
    }
}

impl std::error::Error for Errors {}
