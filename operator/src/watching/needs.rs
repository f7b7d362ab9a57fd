//! Which kinds the rules that are on read, as the constants change.

use std::collections::{BTreeSet, HashMap};

use tenantwatch_crds::TenancyMonitorSpec;
use tenantwatch_monitor::{Constants, DeclaredKind, ModuleUpdate, Policy, Reading};

/// A kind to watch.
#[derive(Clone, PartialEq)]
pub struct Need {
    pub kind: DeclaredKind,
    /// The monitor forgets a kind that no rule reads, so one that is needed again is another need.
    since_update: u64,
}

/// Follows the constants modules.
#[derive(Default)]
pub struct Needs {
    reading: Option<Reading>,
    /// The rules that each module's tenants require.
    required: HashMap<String, BTreeSet<String>>,
    updates: u64,
    current: Vec<Need>,
}

impl Needs {
    /// What is needed after these updates, in the order in which to list it.
    pub fn after(&mut self, modules: &[ModuleUpdate]) -> Vec<Need> {
        modules.iter().for_each(|module| self.read(module));
        self.updates += 1;
        let is_required = |rule: &str| self.required.values().any(|rules| rules.contains(rule));
        let kinds = match &self.reading {
            Some(reading) => reading.kinds(is_required),
            None => DeclaredKind::built_in().collect(),
        };
        let need = |kind: DeclaredKind| {
            let known = self.current.iter().find(|need| need.kind == kind);
            let since_update = known.map_or(self.updates, |need| need.since_update);
            Need { kind, since_update }
        };
        self.current = kinds.into_iter().map(need).collect();
        self.current.clone()
    }

    fn read(&mut self, module: &ModuleUpdate) {
        let is_monitor = module.name == Policy::MONITOR_MODULE;
        let Some(text) = &module.text else {
            self.required.remove(&module.name);
            if is_monitor {
                self.reading = Reading::of_spec(&TenancyMonitorSpec::default()).ok();
            }
            return;
        };
        // The monitor, too, keeps the last constants that it could read.
        let Ok(constants) = Constants::from_module(&module.name, text) else {
            return;
        };
        let required = constants.required_rules().map(String::from).collect();
        self.required.insert(module.name.clone(), required);
        let is_current = |reading: &Reading| reading.is_of(&constants);
        if is_monitor && !self.reading.as_ref().is_some_and(is_current) {
            self.reading = Reading::of(&constants).ok();
        }
    }
}
