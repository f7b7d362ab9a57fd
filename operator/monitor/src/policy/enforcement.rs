//! What the gate does about a violation that a change would add.

use tenantwatch_crds::{Enforcement, Severity};

use super::constants::Row;
use super::in_force::InForce;
use crate::alert::FullAlert;
use crate::rows::record;
use crate::tables::ENFORCEMENTS;

/// In place of a tenant or a rule: the wish is about none in particular.
pub(super) const ANY: &str = "";

pub(super) fn wish(tenant: &str, rule: &str, mode: Enforcement) -> Row {
    let row = record! { mode: mode.as_str(), rule: rule, tenant: tenant };
    Row::new(ENFORCEMENTS, row)
}

impl InForce {
    fn wished(&self, tenant: &str, rule: &str) -> Option<Enforcement> {
        let mut modes = Enforcement::ALL.iter().copied();
        modes.find(|mode| self.has(&wish(tenant, rule, *mode)))
    }

    /// The rule's mode or else the monitor's, raised by each tenant that is concerned. Only a high
    /// violation that lasts is denied.
    pub fn enforcement_of(&self, alert: &FullAlert) -> Enforcement {
        let monitors = self.wished(ANY, ANY).unwrap_or_default();
        if monitors == Enforcement::Audit {
            return monitors;
        }
        let general = self.wished(ANY, &alert.rule).unwrap_or(monitors);
        let raised = if alert.all_tenants {
            self.strictest_tenant()
        } else {
            let tenants = alert.tenants.iter();
            tenants.filter_map(|tenant| self.wished(tenant, ANY)).max()
        };
        let mode = general.max(raised.unwrap_or_default());
        if alert.severity < Severity::High || alert.transient {
            return mode.min(Enforcement::Warn);
        }
        mode
    }
}
