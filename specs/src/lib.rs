//! The TLA+ specification of tenancy that tenantwatch executes and TLC checks.
//!
//! The list of rules is made at build time from the modules in `rules/`, and that of kinds from
//! `kinds.yaml`.

#![warn(missing_docs)]

mod headers;

pub use headers::{Enabled, KindDeclaration, RuleHeader, Severity, Wording};

#[allow(missing_docs, reason = "each item is documented where it is exported")]
#[macro_use]
mod generated {
    use super::*;

    include!(concat!(env!("OUT_DIR"), "/generated.rs"));
}

/// A TLA+ module, to be saved as `<name>.tla`.
#[derive(Clone, Copy, Debug)]
pub struct Module {
    /// The name after `MODULE`.
    pub name: &'static str,
    /// The whole file.
    pub text: &'static str,
}

macro_rules! module {
    ($name:literal $(in $folder:literal)?) => {
        Module {
            name: $name,
            text: include_str!(concat!("../", $($folder, "/",)? $name, ".tla")),
        }
    };
}

/// The model and the rules, each after those it extends. The last, `Rules`, extends them all.
pub const MODULES: &[Module] = generated::MODULES;

/// What each built-in rule says of itself, in the order in which alerts are given.
pub const RULE_HEADERS: &[RuleHeader] = generated::RULE_HEADERS;

/// The kinds that rules may read, in the order in which they are listed.
pub const KINDS: &[KindDeclaration] = generated::KINDS;

/// The same definitions as [`MODULES`], in four modules: the last holds all that follows `Levels`.
pub const RULES: [Module; 4] = [
    module!("Cluster"),
    module!("Identity"),
    module!("Levels"),
    generated::BUNDLE,
];

/// Wildcard matching, as TLC runs it.
pub const TEXT: Module = module!("Text");

/// The base specification.
pub const BASE: Module = module!("Tenancy");
/// Its TLC configuration, less the constants.
pub const BASE_CONFIG: &str = include_str!("../Tenancy.cfg");

/// The theorem that tenants with no violation are isolated, after the moves that it is about.
pub const THEOREM: &[Module] = &[module!("Moves"), module!("Isolation")];
/// Its whole TLC configuration.
pub const THEOREM_CONFIG: &str = include_str!("../Isolation.cfg");

/// The trace specification.
pub const TRACE: Module = module!("TenancyTrace");
/// Its TLC configuration, less the constants.
pub const TRACE_CONFIG: &str = include_str!("../TenancyTrace.cfg");

/// The same for a TLC that stays between batches, after the module that brings it its steps.
pub const FEED: [Module; 2] = [module!("Pipe"), module!("TenancyFeed")];
/// Its TLC configuration, less the constants.
pub const FEED_CONFIG: &str = include_str!("../TenancyFeed.cfg");
/// The Java that TLC runs in place of the module `Pipe`.
pub const PIPE_SOURCE: &str = include_str!("../Pipe.java");

/// The pattern of a user's rule about objects.
pub const CUSTOM_OBJECT_RULE: Module = module!("ObjectRule" in "custom");
/// The pattern of a table of bindings without their excepted subjects.
pub const CUSTOM_BINDING_VIEW: Module = module!("BindingView" in "custom");
/// The pattern of a user's rule about bindings.
pub const CUSTOM_BINDING_RULE: Module = module!("BindingRule" in "custom");
/// The pattern of a user's rule about happenings.
pub const CUSTOM_HAPPENING_RULE: Module = module!("HappeningRule" in "custom");

/// A monitor and two tenants, as YAML, from which the constants for model checking are generated.
pub const MODEL_POLICY: &str = include_str!("../model-policy.yaml");
