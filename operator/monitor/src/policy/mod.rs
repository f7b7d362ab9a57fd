//! The resources as constants of the specification.

mod constants;
mod derived;
mod enforcement;
mod generate;
mod in_force;
mod modules;
mod settings;
mod stock;
mod subjects;
mod validate;

pub use constants::Constants;
pub(crate) use constants::Row;
pub use derived::{derived_policy, tenant_name};
pub(crate) use derived::{value_in, with_derived};
pub(crate) use generate::selector_requirements;
pub(crate) use in_force::{InForce, Revision};
pub use modules::Policy;
pub(crate) use settings::Settings;
pub use validate::Invalid;
