//! The ways to print alerts.

/// The value of `--output`.
#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// For a person.
    Text,
    /// A line for each opening, update and resolution.
    Json,
    /// For code scanning in a pull request.
    Sarif,
    /// A report in one file, for a browser.
    Html,
}

impl Format {
    /// Whether nothing can be printed before the run has ended.
    pub(super) fn is_one_document(self) -> bool {
        matches!(self, Self::Sarif | Self::Html)
    }
}
