//! What the administrator sees: statuses, Events, Reports and metrics.
//!
//! `outlook` says how well the monitor can see, `status` builds a status from that and from the
//! open alerts, and `writer` writes those that differ. `events` reads ALERTS at its own pace, and
//! writes what `notices` chooses. The three outputs never wait for each other.

mod doubts;
mod enforcing;
mod events;
mod metrics;
mod notices;
mod open_reports;
mod outlook;
mod status;
mod writer;

pub use events::events;
pub use metrics::Metrics;
pub use open_reports::open_reports;
pub use writer::statuses;
