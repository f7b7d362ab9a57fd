//! Turns Kubernetes audit logs into trace records.
//!
//! Bytes are unpacked (`input`, `archive`) and cut into pieces (`layout`). Each piece is searched
//! for events (`envelope`), which are read (`native`, `gke`) and classified (`classify`). Whatever
//! gives no event is counted, as foreign or as unread. [`read_logs`] does all that for files, and
//! [`decode_batch`] for a webhook's request.

#![warn(missing_docs)]

mod archive;
mod classify;
mod cluster;
mod decode;
mod envelope;
mod event;
mod evidence;
mod flaw;
mod gke;
mod input;
mod json;
mod layout;
mod native;
mod object;
mod order;
mod record;
mod sniff;
mod tally;
mod text;
mod time;
mod webhook;

pub use classify::{Doubt, Event, ExtraKinds, FurtherKind, Provenance};
pub use input::{MAX_EVENT_BYTES, Source, unpack_all};
#[doc(hidden)]
pub use native::readers;
pub use object::{ANNOTATION_MARK, MAX_ANNOTATION_BYTES, Manifest, marked_annotation, read_object};
pub use order::{LogError, LogOptions, Logged, ReadError, ReadOptions, read_in_order, read_logs};
pub use record::*;
pub use sniff::{Holds, sniff};
pub use tally::{Account, Skip, Tally};
pub use text::{AuditId, clip_audit_id, printable, shorten};
pub use time::Time;
pub use webhook::{Batch, BatchOptions, Body, BodyError, decode_batch, decode_body};
