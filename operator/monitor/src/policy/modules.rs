//! All the constants, split into modules: one for the monitor, and up to 64 for tenants, chosen by
//! a hash of the name. Each then fits a ConfigMap, and an edit touches one.

use std::collections::{BTreeMap, BTreeSet};

use tenantwatch_audit::Kind;
use tenantwatch_crds::TenantsFrom;

use super::constants::Constants;
use crate::kinds::DeclaredKind;
use crate::reading::Reading;

const TENANT_MODULES: u64 = 64;

/// All the constants, by module.
#[derive(Clone, Debug, PartialEq)]
pub struct Policy {
    pub(crate) modules: BTreeMap<String, Constants>,
}

impl Policy {
    /// The name of the module that holds the monitor.
    pub const MONITOR_MODULE: &str = "ConstantsMonitor";

    /// With no tenant yet.
    pub fn new(monitor: Constants) -> Self {
        Self {
            modules: BTreeMap::from([(Self::MONITOR_MODULE.into(), monitor)]),
        }
    }

    /// The name of the module that holds a tenant.
    pub fn module_of(tenant: &str) -> String {
        tenant_module(xxhash_rust::xxh3::xxh3_64(tenant.as_bytes()) % TENANT_MODULES)
    }

    /// The name of every module that there can be.
    pub fn module_names() -> impl Iterator<Item = String> {
        let tenants = (0..TENANT_MODULES).map(tenant_module);
        tenants.chain([Self::MONITOR_MODULE.into()])
    }

    /// Adds a tenant's constants to its module.
    pub fn add_tenant(&mut self, name: &str, constants: &Constants) {
        let module = self.modules.entry(Self::module_of(name)).or_default();
        module.extend(constants);
    }

    /// Each module that has constants, with its name.
    pub fn modules(&self) -> impl Iterator<Item = (&str, &Constants)> {
        (self.modules.iter()).map(|(name, constants)| (name.as_str(), constants))
    }

    /// The monitor's `spec.tenantsFrom`.
    pub(crate) fn tenants_from(&self) -> Option<&TenantsFrom> {
        let monitor = self.modules.get(Self::MONITOR_MODULE)?;
        monitor.settings.as_ref()?.tenants_from.as_ref()
    }

    /// The built-in kinds that a rule which is on may read.
    fn built_in_kinds_read(&self) -> Vec<DeclaredKind> {
        let required = self.modules.values().flat_map(Constants::required_rules);
        let required: BTreeSet<&str> = required.collect();
        let reading = self.modules.get(Self::MONITOR_MODULE).map(Reading::of);
        match reading {
            Some(Ok(reading)) => reading.kinds(|rule| required.contains(rule)),
            _ => DeclaredKind::built_in().collect(),
        }
    }

    /// The kinds that are kept as plain JSON: those that `spec.watch` adds, and those of the
    /// release's that a rule reads.
    pub fn watched_kinds(&self) -> Vec<Kind> {
        let watches = self.modules.values().flat_map(Constants::watches);
        let declared =
            (self.built_in_kinds_read().into_iter()).chain(watches.map(DeclaredKind::of_watch));
        let mut kinds = Vec::new();
        for DeclaredKind { kind, .. } in declared {
            if matches!(kind, Kind::Other(_)) && !kinds.contains(&kind) {
                kinds.push(kind);
            }
        }
        kinds
    }
}

fn tenant_module(number: u64) -> String {
    format!("Constants{number:02}")
}
