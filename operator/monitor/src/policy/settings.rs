//! The part of a TenancyMonitor that steers the monitor, and is no row of the specification.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tenantwatch_crds::{
    CustomRule, Severity, TenancyMonitorSpec, TenantsFrom, Watch, parse_duration,
};

use crate::catalog::BUILT_IN_RULES;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Settings {
    pub quiet_period: String,
    pub memory_window: String,
    /// The built-in rules that are evaluated.
    pub rules: Vec<(String, Severity)>,
    pub custom_rules: Vec<CustomRule>,
    pub watch: Vec<Watch>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tenants_from: Option<TenantsFrom>,
}

impl Settings {
    pub fn of(spec: &TenancyMonitorSpec) -> Self {
        let setting = |name: &str| spec.rules.get(name).cloned().unwrap_or_default();
        let is_taken = |name: &str| spec.custom_rules.iter().any(|rule| rule.name == name);
        let evaluated = BUILT_IN_RULES
            .iter()
            .filter(|rule| !is_taken(rule.name))
            .filter(|rule| setting(rule.name).enabled.unwrap_or(rule.evaluated));
        let custom = spec
            .custom_rules
            .iter()
            .filter(|rule| setting(&rule.name).enabled != Some(false));
        Self {
            quiet_period: spec.quiet_period.clone().unwrap_or_else(|| "1h".into()),
            memory_window: spec.memory_window.clone().unwrap_or_else(|| "15m".into()),
            rules: evaluated
                .map(|rule| {
                    (
                        rule.name.into(),
                        setting(rule.name).severity.unwrap_or(rule.severity),
                    )
                })
                .collect(),
            custom_rules: custom
                .map(|rule| CustomRule {
                    severity: setting(&rule.name).severity.unwrap_or(rule.severity),
                    ..rule.clone()
                })
                .collect(),
            watch: spec.watch.clone(),
            tenants_from: spec.tenants_from.clone(),
        }
    }

    pub fn quiet_period(&self) -> Duration {
        parse_duration(&self.quiet_period).unwrap_or(Duration::from_secs(3600))
    }

    pub fn memory_window(&self) -> Duration {
        parse_duration(&self.memory_window).unwrap_or(Duration::from_secs(900))
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self::of(&TenancyMonitorSpec::default())
    }
}
