//! Where the state is from, which decides what its silence means and what to advise.

/// Where the state is from.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Origin {
    /// Manifests and exports, which may lack some objects.
    #[default]
    Files,
    /// The same, which `--complete` calls the whole truth.
    WholeFiles,
    /// An API server.
    Cluster,
}
