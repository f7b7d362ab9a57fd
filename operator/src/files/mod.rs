//! Policies and state, from files as people write and export them.
//!
//! Every file and document is judged, passed over because it cannot hold what the rules read, or
//! named in a [`Remark`]. Nothing stops at the first flaw, so one run gives them all.
//!
//! `walk` finds the files, and `tree` decides what each is. `documents` turns a text into objects.
//! `policy` and `manifests` take objects from there or from memory. `state` settles which
//! definitions of an object count.

mod aggregation;
mod base;
mod clues;
mod combinations;
mod definition;
mod documents;
mod location;
mod manifests;
mod object;
mod openshift;
mod policy;
mod recognise;
mod remark;
mod renderers;
mod schema;
mod state;
mod tree;
mod walk;
mod whole;

pub(crate) use base::read_base;
pub(crate) use clues::{Looks, looks_of_file};
pub(crate) use combinations::combinations;
pub(crate) use definition::{Definition, bare_manifest};
pub use location::Location;
pub use manifests::{StateFiles, load_state};
pub(crate) use manifests::{StateOptions, StateReading, read_state, read_state_over};
pub use policy::{PolicyFiles, load_policy};
pub(crate) use policy::{PolicyReading, policy_of, read_policy};
pub(crate) use remark::{Cause, Errors, Remark, Remarks, Weight};
pub(crate) use renderers::identity;
pub(crate) use state::State;
pub use tree::for_each_object;
pub use walk::expand;
pub(crate) use walk::{Exclusions, is_standard_input, walk};
