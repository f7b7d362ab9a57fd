//! Where the watches' records go, and who is told how the watches fare.

use std::fmt;

use tenantwatch_monitor::TraceRecord;

/// Something that is listed and watched.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Followed {
    Constants,
    /// A kind that the built-in rules read, by its resource.
    BuiltIn(String),
    /// An entry of `spec.watch`, by its name.
    Extra(String),
}

impl fmt::Display for Followed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Constants => f.write_str("the constants"),
            Self::BuiltIn(resource) => f.write_str(resource),
            Self::Extra(name) => write!(f, "spec.watch {name}"),
        }
    }
}

/// Why something cannot be watched.
pub struct WatchProblem {
    pub cause: String,
    /// The account lacks the permission.
    pub is_refusal: bool,
}

/// Takes all that is seen. Clones share it.
pub trait Sink: Clone + Send + Sync + 'static {
    fn client(&self) -> &kube::Client;

    /// Where the constants are.
    fn namespace(&self) -> &str;

    /// The watches wait for this, so nothing is dropped.
    fn send(&self, record: TraceRecord) -> impl Future<Output = ()> + Send;

    /// This is about to be listed for the first time.
    fn begins(&self, what: &Followed);

    /// Every built-in kind that is needed has been listed.
    fn has_lists(&self) -> impl Future<Output = ()> + Send;

    /// `None` says that the watch stands, or is no longer wanted.
    fn set_problem(&self, what: &Followed, problem: Option<WatchProblem>);

    /// An object was left out, for this reason.
    fn cannot_read(&self, message: String);
}
