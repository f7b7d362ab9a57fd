//! Gets the runner past a policy that kills or hangs it, once that policy has been replaced.
//!
//! The bad revision stays in TRACE or in the checkpoint, ahead of the one that mends it, so a plain
//! replay would meet it for ever. Each runner therefore counts its attempt in the stored
//! checkpoint before it computes anything, and only one that gets through its lists and saves
//! sets the count back.
//!
//! | the checkpoint shows | the runner |
//! |---|---|
//! | no failed replay | replays TRACE as it is |
//! | one or two | takes the monitor's module from its ConfigMap, in place of any earlier revision |
//! | three or more | does so for the tenants' modules too |
//! | three failed loads, and a replaced monitor's module | drops the state, and lists again |
//!
//! A module that is the same as in its ConfigMap is left alone, so a runner that is killed for
//! other reasons skips nothing. One that does skip says so, and begins a new epoch: its alerts no
//! longer follow from TRACE alone. The [`watchdog`] turns a hang into a death.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use kube::api::ListParams;
use tenantwatch_monitor::{ModuleUpdate, Policy};
use tokio::time::sleep;

use super::state::Runner;
use crate::bus::CheckpointMessage;
use crate::names;
use crate::watching::{constants_api, module};

const REPLAYS_BEFORE_ALL_MODULES: u32 = 3;
const LOADS_BEFORE_DROPPING: u32 = 3;
/// How long one step of the engine may take with a monitor's module that has been replaced.
const STALL_LIMIT: Duration = Duration::from_secs(30);
/// The same for the tenants' modules, which change far more often and hold no rule.
const TENANTS_STALL_LIMIT: Duration = Duration::from_secs(600);
const LOOK_EVERY: Duration = Duration::from_secs(2);

/// Tells two texts of a module apart. `None` is a module that is removed.
pub fn digest(module: &ModuleUpdate) -> Option<String> {
    let mut digest = names::digest(&[module.text.as_ref()?.as_bytes()]);
    digest.truncate(16);
    Some(digest)
}

/// The modules that take the place of their earlier revisions. Usually there are none.
#[derive(Default)]
pub struct Rescue {
    /// As the ConfigMaps had them when the session began.
    newest: Vec<ModuleUpdate>,
}

impl Rescue {
    /// Reads the ConfigMaps if the runners before this one failed.
    pub async fn prepare(runner: &Runner, stored: &CheckpointMessage) -> kube::Result<Self> {
        let failures = stored.failed_replays.max(stored.failed_loads);
        if failures == 0 {
            return Ok(Self::default());
        }
        Self::read(runner, failures >= REPLAYS_BEFORE_ALL_MODULES).await
    }

    async fn read(runner: &Runner, tenants_too: bool) -> kube::Result<Self> {
        let mut params = ListParams::default().labels(names::CONSTANTS_LABEL);
        if !tenants_too {
            let name = names::constants(Policy::MONITOR_MODULE);
            params = params.fields(&format!("metadata.name={name}"));
        }
        let maps = constants_api(&runner.client, &runner.args.pod.namespace)
            .list(&params)
            .await?;
        Ok(Self {
            newest: maps.iter().filter_map(module).collect(),
        })
    }

    /// The newest revisions of those of these modules, given by digest, that have been replaced.
    pub fn replacements(&self, in_force: &BTreeMap<String, String>) -> Vec<ModuleUpdate> {
        let is_replaced = |newest: &&ModuleUpdate| {
            let known = in_force.get(&newest.name);
            known.is_some() && known != digest(newest).as_ref()
        };
        self.newest.iter().filter(is_replaced).cloned().collect()
    }

    /// Whether the state cannot even be loaded, and holds rules that have been replaced.
    pub fn must_drop(&self, stored: &CheckpointMessage) -> bool {
        let is_monitors = |module: &ModuleUpdate| module.name == Policy::MONITOR_MODULE;
        stored.failed_loads >= LOADS_BEFORE_DROPPING
            && self.replacements(&stored.modules).iter().any(is_monitors)
    }

    /// Puts the newest revision in the place of a replaced one, and returns whether it did.
    pub fn replace(&self, module: &mut ModuleUpdate) -> bool {
        let newer = self.newest.iter().find(|newest| {
            newest.name == module.name
                && newest.revision > module.revision
                && module.text.is_some()
                && newest.text != module.text
        });
        newer.map(|newer| module.clone_from(newer)).is_some()
    }
}

/// Ends the process when the engine is stuck with a policy that has since been replaced.
///
/// A thread cannot be stopped in any other way. While the policy stands, a restart would not help.
pub async fn watchdog(runner: Arc<Runner>) {
    loop {
        sleep(LOOK_EVERY).await;
        let since = runner.shared().computing_since;
        let stalled = since.map_or(Duration::ZERO, |since| since.elapsed());
        if stalled < STALL_LIMIT {
            continue;
        }
        let Ok(rescue) = Rescue::read(&runner, stalled > TENANTS_STALL_LIMIT).await else {
            continue;
        };
        let shared = runner.shared();
        if shared.computing_since == since
            && let Some(replaced) = rescue.replacements(&shared.modules).first()
        {
            tracing::error!(
                "exiting: one step has taken {} s, and {} has been replaced meanwhile",
                stalled.as_secs(),
                replaced.name
            );
            std::process::exit(1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn revision(revision: u64, text: &str) -> ModuleUpdate {
        ModuleUpdate {
            name: Policy::MONITOR_MODULE.into(),
            revision,
            text: Some(text.into()),
        }
    }

    #[test]
    fn only_an_earlier_revision_with_another_text_is_skipped() {
        let rescue = Rescue {
            newest: vec![revision(9, "good")],
        };
        let mut bad = revision(5, "bad");
        assert!(rescue.replace(&mut bad));
        assert_eq!(bad, revision(9, "good"));
        for mut kept in [revision(5, "good"), revision(12, "later")] {
            assert!(!rescue.replace(&mut kept));
        }
        assert!(!Rescue::default().replace(&mut revision(5, "bad")));
    }

    #[test]
    fn a_state_is_dropped_only_if_it_never_loads_and_its_rules_are_replaced() {
        let rescue = Rescue {
            newest: vec![revision(9, "good")],
        };
        let must_drop = |failed_loads, text| {
            let module = revision(5, text);
            rescue.must_drop(&CheckpointMessage {
                failed_loads,
                modules: [(module.name.clone(), digest(&module).unwrap())].into(),
                ..CheckpointMessage::default()
            })
        };
        assert!(must_drop(3, "bad"));
        assert!(!must_drop(2, "bad"));
        assert!(!must_drop(30, "good"));
    }
}
