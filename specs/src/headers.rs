//! What a rule's module and a kind's declaration say.

/// How grave a rule's alerts are, unless the monitor says otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it")]
pub enum Severity {
    Low,
    Medium,
    High,
}

/// When a rule is on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Enabled {
    /// Unless the monitor switches it off.
    Default,
    /// For the tenants whose policies require it.
    Required,
    /// If the monitor switches it on.
    Optional,
}

/// An alert's message, with placeholders such as `{object}`.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Wording {
    /// What a detail's `wording` must be to choose it. The usual one has no name.
    pub name: &'static str,
    /// What is wrong.
    pub message: &'static str,
    /// How to mend it.
    pub mend: &'static str,
}

/// The YAML that opens a rule's module.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct RuleHeader {
    /// The module's name, and the rule's.
    pub name: &'static str,
    /// How grave its alerts are.
    pub severity: Severity,
    /// When it is on.
    pub enabled: Enabled,
    /// It often holds for a moment while several objects are applied one by one.
    pub transient: bool,
    /// No custom rule may have its name. That holds only for the first release's rules: a later
    /// one gives way, since a user may have taken its name already.
    pub is_reserved: bool,
    /// Its violation sets. By default, the one of its own name.
    pub sets: &'static [&'static str],
    /// For a rule on the happening `changes`: the kinds whose changes it judges.
    pub changes: &'static [&'static str],
    /// The kinds of which it needs a complete list, or it is blind.
    pub complete: &'static [&'static str],
    /// For the manual: when an alert opens.
    pub opens: &'static str,
    /// For the manual: an example.
    pub example: &'static str,
    /// For the manual: how to mend it.
    pub advice: &'static str,
    /// The line that `explain` prints, where that is not to cut a binding or edit the object.
    pub command: Option<&'static str>,
    /// Its message, and then the variants.
    pub wordings: &'static [Wording],
}

/// An entry of `kinds.yaml`.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct KindDeclaration {
    /// The variable that holds its objects.
    pub table: &'static str,
    /// Its group and version, as in a manifest.
    pub api_version: &'static str,
    /// Its name.
    pub kind: &'static str,
    /// Its name in request paths and in RBAC rules.
    pub resource: &'static str,
    /// The paths that are kept. With none, its row has a shape of its own.
    pub fields: &'static [&'static str],
    /// The same paths as they are declared: `*` marks a list, and `~` any value in place of text.
    pub shapes: &'static [&'static str],
    /// A cluster may not serve it, and then has none of it.
    pub is_optional: bool,
    /// For a kind with `fields`: its objects have no namespace.
    pub is_cluster_scoped: bool,
}
