//! The one writer of statuses.
//!
//! Any news starts a round, which builds every status and writes those that differ from the
//! cluster's. A resource is written at most once a second, and those whose own violations changed
//! go first. What a round leaves out, the next one finds again.

use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use kube::ResourceExt;
use kube::api::{Api, DynamicObject, ObjectMeta, Patch, PatchParams};
use serde::Serialize;
use serde_json::Value;
use tenantwatch_audit::Time;
use tenantwatch_crds::{API_VERSION, TenancyMonitorStatus};
use tenantwatch_monitor::FullAlert;
use tokio::time::{Instant, sleep, timeout};

use super::metrics::Metrics;
use super::outlook::Outlook;
use super::status::{self, Built, Digest};
use crate::controller::cache::Cache;
use crate::controller::plan::Plan;
use crate::controller::shared::Controller;
use crate::names;
use crate::service::{Outage, describe, has_code};

/// The least time between two writes of one status. It is what bounds the writes in a flood.
const WRITE_INTERVAL: Duration = Duration::from_secs(1);
/// Each round writes at most this many, so that a violation never waits long behind routine ones.
const WRITES_PER_ROUND: usize = 200;
const CONCURRENT_WRITES: usize = 8;
/// A write that hangs must not hold up the next round for long.
const WRITE_TIMEOUT: Duration = Duration::from_secs(10);
/// A new generation that is on its way to the runner is reported as waiting only after this long.
const APPLY_PATIENCE: Duration = Duration::from_secs(10);
/// Statuses also change with time alone, when a gap's doubt ends.
const REVIEW_EVERY: Duration = Duration::from_secs(2);

struct Write<'a> {
    cache: &'a Cache,
    object: Arc<DynamicObject>,
    status: Value,
    urgency: Urgency,
    /// A digest of the alerts that concern this tenant in particular.
    own_alerts: u64,
}

/// From the first to be written.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Urgency {
    /// The monitor's status, or a change in a tenant's own violations.
    Own,
    /// A change in those that concern every tenant, which may be thousands of writes.
    Shared,
    Routine,
}

struct LastWrite {
    at: Instant,
    /// While the watch shows this resourceVersion, it has not caught up.
    version_before: Option<String>,
}

struct Writer<'a> {
    controller: &'a Controller,
    metrics: Metrics,
    outage: Outage,
    /// By UID.
    written: HashMap<String, LastWrite>,
    /// By UID: [`Write::own_alerts`] as last written, unless there were none.
    own_alerts: HashMap<String, u64>,
    /// By UID: since when its newest generation has been on its way to the runner.
    pending: HashMap<String, Instant>,
    /// The same, as of the round before.
    was_pending: HashMap<String, Instant>,
}

/// A controller that stops leading must not go on showing what it last knew.
impl Drop for Writer<'_> {
    fn drop(&mut self) {
        self.metrics.clear();
    }
}

/// Keeps the statuses and the metrics current, for ever.
pub async fn statuses(controller: Arc<Controller>, metrics: Metrics) {
    let mut writer = Writer {
        controller: &controller,
        metrics,
        outage: Outage::of("writing statuses"),
        written: HashMap::new(),
        own_alerts: HashMap::new(),
        pending: HashMap::new(),
        was_pending: HashMap::new(),
    };
    let mut plans = controller.plan.subscribe();
    let mut lives = controller.live.subscribe();
    let mut monitors = controller.monitors.changes();
    let mut policies = controller.policies.changes();
    let mut last_outlook = Outlook::default();
    loop {
        let pause = if writer.is_at_rest() {
            REVIEW_EVERY
        } else {
            WRITE_INTERVAL / 4
        };
        let is_news = tokio::select! {
            _ = plans.changed() => true,
            _ = lives.changed() => true,
            Ok(()) = monitors.changed() => true,
            Ok(()) = policies.changed() => true,
            () = sleep(pause) => false,
        };
        let Some(plan) = plans.borrow_and_update().clone() else {
            continue;
        };
        let previous = monitor_status(&controller, &plan).unwrap_or_default();
        let open = {
            let live = lives.borrow_and_update();
            let Some(outlook) = Outlook::of(&plan, &live, &previous, Time::now()) else {
                continue;
            };
            if !is_news && writer.is_at_rest() && outlook == last_outlook {
                continue;
            }
            if plan.active.is_some() {
                outlook.log_change_from(&last_outlook);
            }
            last_outlook = outlook;
            live.open_alerts().filter(|_| plan.active.is_some())
        };
        policies.mark_unchanged();
        let started = Instant::now();
        let writes = writer.round(&plan, &last_outlook, open.as_deref());
        let cost = started.elapsed();
        writer.write_all(writes).await;
        sleep((4 * cost).clamp(Duration::from_millis(20), WRITE_INTERVAL)).await;
    }
}

/// The same in any order, and 0 for none.
fn digest_of(alerts: &[&FullAlert]) -> u64 {
    let hasher = BuildHasherDefault::<DefaultHasher>::default();
    let each = |alert: &&FullAlert| hasher.hash_one((&alert.id, &alert.message, alert.count));
    alerts.iter().map(each).fold(0, u64::wrapping_add)
}

fn monitor_status(controller: &Controller, plan: &Plan) -> Option<TenancyMonitorStatus> {
    let name = &plan.active.as_ref()?.owner.name;
    let monitor = controller.monitors.get(None, name)?;
    Some(status::current(&monitor))
}

impl<'a> Writer<'a> {
    fn is_at_rest(&self) -> bool {
        self.written.is_empty() && self.pending.is_empty()
    }

    fn round(
        &mut self,
        plan: &Plan,
        outlook: &Outlook,
        open: Option<&[Arc<FullAlert>]>,
    ) -> Vec<Write<'a>> {
        self.written
            .retain(|_, last| last.at.elapsed() < 3 * WRITE_INTERVAL);
        self.was_pending = std::mem::take(&mut self.pending);
        let open: Option<Vec<&FullAlert>> = open.map(|open| open.iter().map(Arc::as_ref).collect());
        let mut writes = self.for_monitors(plan, outlook, open.as_deref());
        writes.extend(self.for_policies(plan, outlook, open.as_deref()));
        writes.sort_by_key(|write| write.urgency);
        writes.truncate(WRITES_PER_ROUND);
        writes
    }

    fn for_monitors(
        &mut self,
        plan: &Plan,
        outlook: &Outlook,
        open: Option<&[&FullAlert]>,
    ) -> Vec<Write<'a>> {
        let cache = &self.controller.monitors;
        let active_uid = plan.active.as_ref().map(|active| &active.owner.uid);
        if active_uid.is_none() {
            self.metrics.clear();
        }
        let mut writes = Vec::new();
        for monitor in cache.all() {
            let verdict = plan.monitors.get(&monitor.name_any());
            let Some(verdict) = verdict.filter(|verdict| verdict.is_about(&monitor)) else {
                continue;
            };
            let built = if active_uid == Some(&verdict.uid) {
                let mut built = status::of_active_monitor(&monitor, verdict, plan, outlook, open);
                built.status.namespace = Some(self.controller.namespace().into());
                self.metrics.show(open.unwrap_or_default(), &built.status);
                built
            } else {
                status::of_idle_monitor(&monitor, verdict, outlook)
            };
            let write = self.consider(cache, monitor, built);
            writes.extend(write.map(|write| Write {
                urgency: Urgency::Own,
                ..write
            }));
        }
        writes
    }

    fn for_policies(
        &mut self,
        plan: &Plan,
        outlook: &Outlook,
        open: Option<&[&FullAlert]>,
    ) -> Vec<Write<'a>> {
        let cache = &self.controller.policies;
        let mut by_tenant: HashMap<&str, Vec<&FullAlert>> = HashMap::new();
        let alerts = open.unwrap_or_default().iter().copied();
        let (universal, particular): (Vec<_>, Vec<_>) = alerts.partition(|alert| alert.all_tenants);
        let universal = Digest::of(universal);
        for alert in particular {
            for tenant in &alert.tenants {
                by_tenant.entry(tenant).or_default().push(alert);
            }
        }
        let mut writes = Vec::new();
        for policy in cache.all() {
            let name = policy.name_any();
            let verdict = plan.policies.get(&name);
            let Some(verdict) = verdict.filter(|verdict| verdict.is_about(&policy)) else {
                continue;
            };
            let namespaces = plan.namespaces.get(&name);
            let own = by_tenant.remove(name.as_str()).unwrap_or_default();
            let own_alerts = digest_of(&own);
            let is_news = self.own_alerts.get(&verdict.uid).unwrap_or(&0) != &own_alerts;
            let mut own = Digest::of(own);
            if namespaces.is_some() {
                own.add(&universal);
            }
            let own = open.map(|_| own);
            let built = status::of_policy(&policy, verdict, namespaces, outlook, own);
            let write = self.consider(cache, policy, built);
            writes.extend(write.map(|write| Write {
                urgency: if is_news { Urgency::Own } else { write.urgency },
                own_alerts,
                ..write
            }));
        }
        writes
    }

    /// The write of a status, unless it is as the cluster has it or must wait.
    fn consider(
        &mut self,
        cache: &'a Cache,
        object: Arc<DynamicObject>,
        built: Built<impl Serialize>,
    ) -> Option<Write<'a>> {
        let uid = object.uid()?;
        if built.is_pending {
            let since = self.was_pending.remove(&uid).unwrap_or_else(Instant::now);
            self.pending.insert(uid.clone(), since);
            if since.elapsed() < APPLY_PATIENCE {
                return None;
            }
        }
        let is_too_soon = |last: &LastWrite| {
            last.at.elapsed() < WRITE_INTERVAL
                || last.version_before == object.metadata.resource_version
        };
        if self.written.get(&uid).is_some_and(is_too_soon) {
            return None;
        }
        let status = serde_json::to_value(built.status).ok()?;
        let current = &object.data["status"];
        (status != *current).then(|| Write {
            cache,
            urgency: if status["violations"] == current["violations"] {
                Urgency::Routine
            } else {
                Urgency::Shared
            },
            own_alerts: 0,
            object: object.clone(),
            status,
        })
    }

    async fn write_all(&mut self, writes: Vec<Write<'a>>) {
        if writes.is_empty() {
            return;
        }
        let client = &self.controller.client;
        let requests: Vec<_> = writes.iter().map(|write| write.send(client)).collect();
        let answers = futures::stream::iter(requests).buffer_unordered(CONCURRENT_WRITES);
        let outcomes: Vec<Result<(), String>> = answers.collect().await;
        let outcome: Result<(), String> = outcomes.into_iter().collect();
        self.outage.note(&outcome);
        for write in writes {
            let object = write.object;
            let uid = object.uid().unwrap_or_default();
            match write.own_alerts {
                0 => self.own_alerts.remove(&uid),
                digest => self.own_alerts.insert(uid.clone(), digest),
            };
            let last = LastWrite {
                at: Instant::now(),
                version_before: object.resource_version(),
            };
            self.written.insert(uid, last);
        }
    }
}

impl Write<'_> {
    /// A failure comes as its cause, for the log.
    async fn send(&self, client: &kube::Client) -> Result<(), String> {
        #[derive(Debug, Serialize)]
        #[serde(rename_all = "camelCase")]
        struct StatusPatch<'a> {
            api_version: &'a str,
            kind: &'a str,
            metadata: ObjectMeta,
            status: &'a Value,
        }
        let name = self.object.name_any();
        let kind = &self.cache.resource.kind;
        let patch = Patch::Apply(StatusPatch {
            api_version: API_VERSION,
            kind,
            metadata: ObjectMeta {
                name: Some(name.clone()),
                uid: self.object.uid(),
                ..ObjectMeta::default()
            },
            status: &self.status,
        });
        let api = Api::<DynamicObject>::all_with(client.clone(), &self.cache.resource);
        let params = PatchParams::apply(names::FIELD_MANAGER).force();
        let cause = match timeout(WRITE_TIMEOUT, api.patch_status(&name, &params, &patch)).await {
            Ok(Err(error)) if !has_code(&error, 404) => describe(&error),
            Ok(_) => return Ok(()),
            Err(_) => "the API server does not answer".into(),
        };
        Err(format!("{kind} {name}: {cause}"))
    }
}
