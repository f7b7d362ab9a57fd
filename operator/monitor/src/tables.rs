//! The specification's variables and constants, as tables.

use tenantwatch_tla::{Program, TableId, TableKind, Trust, Value, Write};

/// A table that the model itself declares.
pub struct BuiltIn {
    pub id: TableId,
    pub name: &'static str,
    pub kind: TableKind,
}

macro_rules! tables {
    ($($id:ident $name:literal $kind:ident),* $(,)?) => {
        #[allow(non_camel_case_types, clippy::upper_case_acronyms)]
        enum Position { $($id),* }
        $(pub const $id: TableId = TableId::nth(Position::$id as usize);)*
        pub const BUILT_IN: &[BuiltIn] =
            &[$(BuiltIn { id: $id, name: $name, kind: TableKind::$kind }),*];
    };
}

tables! {
    NAMED_NAMESPACES "NamedNamespaces" Set,
    CLAIMED_NAMES "ClaimedNames" Set,
    SELECTORS "Selectors" Set,
    MEMBERS "Members" Set,
    MEMBER_PATTERNS "MemberPatterns" Set,
    TENANT_KEYS "TenantKeys" Set,
    REQUIREMENTS "Requirements" Set,
    EXCEPTIONS "Exceptions" Set,
    PLATFORM_SUBJECTS "PlatformSubjects" Set,
    PLATFORM_PATTERNS "PlatformPatterns" Set,
    STOCK_SUBJECTS "StockSubjects" Set,
    STOCK_BINDINGS "StockBindings" Set,
    ENFORCEMENTS "Enforcements" Set,
    PLATFORM_NAMESPACES "PlatformNamespaces" Set,
    ACTIVE_RULES "ActiveRules" Set,
    NAMESPACES "namespaces" Function,
    ROLES "roles" Function,
    CLUSTER_ROLES "clusterRoles" Function,
    ROLE_BINDINGS "roleBindings" Function,
    CLUSTER_ROLE_BINDINGS "clusterRoleBindings" Function,
    RESOURCE_QUOTAS "resourceQuotas" Function,
    NETWORK_POLICIES "networkPolicies" Function,
    ACCESS_ATTEMPTS "accessAttempts" Set,
    BORROWED_ATTEMPTS "borrowedAttempts" Set,
    CHANGES "changes" Set,
    COMPLETE "complete" Set,
    DELETED_ROLES "deletedRoles" Set,
    API_RESOURCES "apiResources" Set,
    EXPIRED "expired" Set,
}

pub fn is_constant(table: TableId) -> bool {
    table <= ACTIVE_RULES
}

pub fn is_happening(table: TableId) -> bool {
    (ACCESS_ATTEMPTS..=CHANGES).contains(&table)
}

pub fn name_of(table: TableId) -> &'static str {
    BUILT_IN
        .get(table.position())
        .map_or("", |table| table.name)
}

pub fn named(name: &str) -> Option<TableId> {
    let table = BUILT_IN.iter().find(|table| table.name == name)?;
    Some(table.id)
}

/// Puts `key` into a set table, or takes it out.
pub fn member(table: TableId, key: Value, present: bool) -> Write {
    Write {
        table,
        key,
        row: present.then_some(Value::Bool(true)),
    }
}

/// The model and its rules, compiled.
pub fn specification() -> Result<Program, tenantwatch_tla::Error> {
    let mut program = Program::default();
    for table in BUILT_IN {
        program.declare(table.name, table.kind)?;
    }
    for kind in tenantwatch_specs::KINDS {
        if named(kind.table).is_none() {
            program.declare(kind.table, TableKind::Function)?;
        }
    }
    for module in tenantwatch_specs::MODULES {
        let in_module = |mut error: tenantwatch_tla::Error| {
            error.message = format!("{} (in {}.tla)", error.message, module.name);
            error
        };
        (program.add_module(module.text, Trust::BuiltIn)).map_err(in_module)?;
    }
    Ok(program)
}

/// Stores a built-in table by its name, which later releases keep.
pub mod by_name {
    use serde::{Deserialize, Deserializer, Serializer};
    use tenantwatch_tla::TableId;

    pub fn serialize<S: Serializer>(table: &TableId, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(super::name_of(*table))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<TableId, D::Error> {
        super::named(&String::deserialize(deserializer)?)
            .ok_or_else(|| serde::de::Error::custom("unknown table"))
    }
}
