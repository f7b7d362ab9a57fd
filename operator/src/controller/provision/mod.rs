//! The reconciler: read, validate, build, apply. Reporting is left to `report`.
//!
//! Any edit to a watched object starts a pass over everything. A pass chooses the monitor, stores
//! the constants, applies the other children, and links to NATS. A step that fails does not stop
//! those that do not need it. The pass ends in a [`Plan`], which has a verdict on every resource.

mod admission;
mod constants;
mod logins;

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use k8s_openapi::api::core::v1::{ConfigMap, Namespace, PersistentVolumeClaim, Service};
use k8s_openapi::api::rbac::v1::ClusterRoleBinding;
use kube::ResourceExt;
use kube::api::DynamicObject;
use tenantwatch_audit::{Time, printable};
use tenantwatch_crds::TenancyMonitorSpec;
use tenantwatch_monitor::Policy;
use tokio::time::{Instant, sleep, timeout};

use super::apply::{Applier, ApplyError, Child, ChildKey, typed};
use super::cache::{Cache, any_of};
use super::children::{self, Blueprint};
use super::link::{Destination, Link};
use super::plan::{Active, Owner, Plan, Problem, Verdict, choose_monitor, valid_monitor};
use super::shared::Controller;
use super::{queries, report};
use crate::bus::{Bus, Role};
use crate::names;
use crate::service::{Outage, TaskEnded, Tasks};
use crate::uninstall::{FinalizerError, has_finalizer, set_finalizer};
use admission::{Admission, NotRemoved};
use constants::{ConstantsError, Modules};
use logins::{LoginError, Logins};

/// Catches what no watch shows: a certificate's age, and a Secret of the user's.
const RESYNC: Duration = Duration::from_secs(10);
const RETRY: Duration = Duration::from_secs(2);
/// How long the first lists may take before statuses say that they are missing.
const LIST_PATIENCE: Duration = Duration::from_secs(15);
/// How long a deleted monitor waits for NATS.
const CLEAN_UP_PATIENCE: Duration = Duration::from_secs(5);

/// The step at which a pass failed.
#[derive(Debug, thiserror::Error)]
enum ProvisionError {
    #[error("the controller cannot list {0}; its log says why")]
    NotListed(String),
    #[error(transparent)]
    Finalizer(#[from] FinalizerError),
    #[error(transparent)]
    Constants(#[from] ConstantsError),
    #[error(transparent)]
    Logins(#[from] LoginError),
    #[error("cannot issue a certificate: {0:#}")]
    Certificate(anyhow::Error),
    #[error(transparent)]
    Children(#[from] ApplyError),
    #[error(transparent)]
    Gate(#[from] NotRemoved),
    #[error("{0:#}")]
    Link(anyhow::Error),
}

struct Provisioner {
    controller: Arc<Controller>,
    applier: Applier,
    namespaces: Cache,
    modules: Modules,
    logins: Logins,
    admission: Admission,
    link: Option<Link>,
}

/// Reconciles until one of its tasks ends.
pub async fn run(controller: Arc<Controller>) -> TaskEnded {
    let client = &controller.client;
    let mut watches = Tasks::default();
    let mut provisioner = Provisioner {
        namespaces: Cache::of_all::<Namespace>(client, &mut watches),
        applier: Applier::start(
            client,
            children::kinds(controller.namespace()),
            &mut watches,
        ),
        modules: Modules::default(),
        logins: Logins::new(controller.clone()),
        admission: Admission::new(client.clone(), controller.namespace()),
        link: None,
        controller,
    };
    tokio::select! {
        ended = watches.first_end() => ended,
        ended = provisioner.run() => ended,
    }
}

impl Provisioner {
    async fn run(&mut self) -> TaskEnded {
        let controller = self.controller.clone();
        controller.monitors.ready().await;
        controller.policies.ready().await;
        let lists = futures::future::join_all(self.own_caches().map(Cache::ready));
        let _ = timeout(LIST_PATIENCE, lists).await;
        let resources = [&controller.monitors, &controller.policies];
        let caches = self.own_caches().chain(resources);
        let mut news: Vec<_> = caches.map(Cache::edits).collect();
        // A Deployment's status says whether the gate is ready.
        let workloads = self
            .own_caches()
            .filter(|it| it.resource.kind == "Deployment");
        news.extend(workloads.map(Cache::changes));
        let outage = Outage::of("reconciling");
        loop {
            let started = Instant::now();
            let mut plan = Plan::default();
            let outcome = self.pass(&mut plan).await;
            outage.note(&outcome);
            let patience = if outcome.is_ok() { RESYNC } else { RETRY };
            plan.failure = outcome.err().map(|error| error.to_string());
            controller.plan.send_if_modified(|known| {
                let is_new = known.as_deref() != Some(&plan);
                log_decisions(known.as_deref(), &plan);
                *known = Some(Arc::new(plan));
                is_new
            });
            // Under a burst of edits, fewer and larger passes cost less.
            sleep(started.elapsed().min(RETRY)).await;
            tokio::select! {
                () = any_of(&mut news, patience) => {}
                ended = first_end(&mut self.link) => return ended,
            }
        }
    }

    fn own_caches(&self) -> impl Iterator<Item = &Cache> {
        self.applier.caches.iter().chain([&self.namespaces])
    }

    fn namespace(&self) -> &str {
        self.controller.namespace()
    }

    fn monitor_module(&self) -> Option<ConfigMap> {
        let name = names::constants(Policy::MONITOR_MODULE);
        self.applier.find(self.namespace(), &name)
    }

    /// The UID of the monitor that was provided for last, by this process or by an earlier one.
    fn running_monitor(&self) -> Option<String> {
        if let Some(link) = &self.link {
            return Some(link.to.owner.uid.clone());
        }
        let stored = self.monitor_module()?;
        Some(stored.owner_references().first()?.uid.clone())
    }

    /// The monitor's spec, or while that is invalid the last one that was not.
    fn last_valid_spec(&self, monitor: &DynamicObject) -> Option<TenancyMonitorSpec> {
        valid_monitor(monitor).ok().or_else(|| {
            let stored = self.monitor_module()?.data?;
            serde_json::from_str(stored.get(children::SPEC_KEY)?).ok()
        })
    }

    async fn pass(&mut self, plan: &mut Plan) -> Result<(), ProvisionError> {
        let monitors = self.controller.monitors.all();
        let policies = self.controller.policies.all();
        let chosen = choose_monitor(&monitors, self.running_monitor().as_deref());
        for monitor in &monitors {
            let verdict = Verdict::on(monitor, Err(first_verdict(monitor, chosen)));
            plan.monitors.insert(monitor.name_any(), verdict);
        }
        let is_deleted = |monitor: &DynamicObject| monitor.metadata.deletion_timestamp.is_some();
        let living = chosen.filter(|monitor| !is_deleted(monitor));
        plan.active = living.and_then(|monitor| {
            Some(Active {
                owner: Owner::of(monitor),
                spec: self.last_valid_spec(monitor)?,
            })
        });
        let waiting = match plan.active {
            Some(_) => Problem::wait("Provisioning", "see the TenancyMonitor's Ready condition"),
            None => Problem::wait(
                "NoMonitor",
                "no valid TenancyMonitor is running; create one, with an empty spec if you like",
            ),
        };
        for policy in &policies {
            let verdict = Verdict::on(policy, Err(waiting.clone()));
            plan.policies.insert(policy.name_any(), verdict);
        }
        if let Some(cache) = self.own_caches().find(|cache| !cache.is_ready()) {
            return Err(ProvisionError::NotListed(cache.resource.plural.clone()));
        }

        let living_uid = living.and_then(|monitor| monitor.uid());
        let is_orphan = |link: &mut Link| Some(&link.to.owner.uid) != living_uid.as_ref();
        let orphan = self.link.take_if(is_orphan);
        let held = chosen.filter(|monitor| is_deleted(monitor) && has_finalizer(monitor));
        if orphan.is_some() || held.is_some() {
            self.clean_up(orphan, held.map(|monitor| &**monitor))
                .await?;
        }
        match living.zip(plan.active.clone()) {
            Some((monitor, active)) => self.provide(monitor, &active, &policies, plan).await,
            None => Ok(()),
        }
    }

    async fn provide(
        &mut self,
        monitor: &DynamicObject,
        active: &Active,
        policies: &[Arc<DynamicObject>],
        plan: &mut Plan,
    ) -> Result<(), ProvisionError> {
        let wants_finalizer = !self.controller.args.no_finalizer;
        if has_finalizer(monitor) != wants_finalizer {
            set_finalizer(&self.controller.client, monitor, wants_finalizer).await?;
        }
        let inputs = constants::Inputs {
            client: &self.controller.client,
            applier: &self.applier,
            namespace: self.controller.namespace(),
            namespaces: &self.namespaces,
            active,
            policies,
        };
        let stored = self.modules.store(inputs, plan).await;
        let applied = self.apply_children(active, plan).await;
        stored?;
        applied
    }

    async fn apply_children(
        &mut self,
        active: &Active,
        plan: &mut Plan,
    ) -> Result<(), ProvisionError> {
        let Active { owner, spec } = active;
        let logins = self.logins.for_monitor(spec).await?;
        let namespace = self.controller.namespace();
        let own_namespace = self.namespaces.get(None, namespace);
        let blueprint = Blueprint {
            args: &self.controller.args,
            spec,
            credentials: &logins.credentials,
            logins_digest: &logins.digest,
            users_are_assigned: own_namespace.is_some_and(|own| children::assigns_users(&own)),
            running_nats: self.applier.find(namespace, names::NATS),
        };

        let service = Child::from(blueprint.webhook_service());
        let mut wanted = HashSet::from([service.key.clone()]);
        let service = self.applier.apply(service, owner).await;
        let as_applied: Option<Service> = service.as_deref().ok().and_then(typed);
        let current = self.applier.find(namespace, names::WEBHOOK);
        let certificate = blueprint
            .webhook_secret(as_applied.as_ref(), current.as_ref(), Time::now())
            .map_err(ProvisionError::Certificate)?;
        let gate = blueprint
            .gate(owner, self.applier.find(namespace, names::GATE).as_ref())
            .map_err(ProvisionError::Certificate)?;
        let mut failure = service.err();
        let mut binding_uid = None;
        for child in [vec![certificate.into()], blueprint.others(), gate].concat() {
            wanted.insert(child.key.clone());
            let is_binding = child.key.is::<ClusterRoleBinding>();
            match self.applier.apply(child, owner).await {
                Ok(applied) if is_binding => binding_uid = applied.uid(),
                applied => failure = failure.or(applied.err()),
            }
        }
        if blueprint.deploys_gate() {
            let inputs = admission::Inputs {
                blueprint: &blueprint,
                applier: &self.applier,
                required: &self.modules.required,
                owner_uid: binding_uid,
            };
            plan.gate = Some(self.admission.keep(inputs).await);
        } else {
            self.admission.remove(&self.applier).await?;
        }
        // A claim holds data, so it goes only with the monitor.
        let is_wanted = |key: &ChildKey| {
            wanted.contains(key) || key.is::<ConfigMap>() || key.is::<PersistentVolumeClaim>()
        };
        let pruned = self.applier.prune(owner, is_wanted).await;

        self.link_to(Destination {
            address: logins.address,
            nats: spec.nats.clone().unwrap_or_default(),
            owner: owner.clone(),
        })
        .await?;
        Ok(failure.map_or(pruned, Err)?)
    }

    async fn link_to(&mut self, destination: Destination) -> Result<(), ProvisionError> {
        if let Some(mut old) = self.link.take_if(|link| link.to != destination) {
            old.tasks.stop().await;
        }
        if self.link.is_none() {
            let controller = &self.controller;
            let started = Link::start(controller.clone(), destination).await;
            let mut link = started.map_err(ProvisionError::Link)?;
            let events = report::events(controller.clone(), link.bus.clone());
            let queries = queries::answer_all(controller.clone(), link.bus.clone());
            link.tasks.spawn("Events", events);
            link.tasks.nest("queries", queries);
            self.link = Some(link);
        }
        Ok(())
    }

    /// Removes the streams of a monitor that is deleted, and lets it go if our finalizer holds it.
    ///
    /// Kubernetes collects the children. A lost NATS must not hold the monitor.
    async fn clean_up(
        &mut self,
        link: Option<Link>,
        held: Option<&DynamicObject>,
    ) -> Result<(), ProvisionError> {
        self.modules = Modules::default();
        let delete_streams = async {
            let bus = match link {
                Some(mut link) => {
                    // Or it would make the streams again.
                    link.tasks.stop().await;
                    link.bus.clone()
                }
                None => {
                    let spec = held.and_then(|monitor| self.last_valid_spec(monitor));
                    let logins = self.logins.for_monitor(&spec.unwrap_or_default()).await?;
                    Bus::connect(&logins.address, Role::Controller).await?
                }
            };
            bus.wait_until_connected(CLEAN_UP_PATIENCE / 2).await;
            bus.delete_streams().await
        };
        let outcome = timeout(CLEAN_UP_PATIENCE, delete_streams).await;
        match outcome.unwrap_or_else(|late| Err(late.into())) {
            Ok(()) => tracing::info!("the monitor is deleted, and its streams are removed"),
            Err(error) => tracing::warn!(
                "the streams AUDIT, TRACE, ALERTS and STATE are left in NATS: {error:#}"
            ),
        }
        if let Some(monitor) = held {
            set_finalizer(&self.controller.client, monitor, false).await?;
        }
        Ok(())
    }
}

async fn first_end(link: &mut Option<Link>) -> TaskEnded {
    match link {
        Some(link) => link.tasks.first_end().await,
        None => std::future::pending().await,
    }
}

/// Why a monitor is not ready, before anything is made for it.
fn first_verdict(monitor: &DynamicObject, chosen: Option<&Arc<DynamicObject>>) -> Problem {
    if let Err(cause) = valid_monitor(monitor) {
        return Problem::stall("Invalid", cause.to_string());
    }
    match chosen.filter(|chosen| chosen.uid() != monitor.uid()) {
        Some(other) => Problem::stall(
            "AnotherMonitorActive",
            format!("a cluster has one monitor, and {} is it", other.name_any()),
        ),
        None => Problem::wait("Provisioning", "the monitor's objects are being made"),
    }
}

fn log_decisions(before: Option<&Plan>, plan: &Plan) {
    if plan.active.is_none() && before.is_none_or(|before| before.active.is_some()) {
        tracing::info!("no valid TenancyMonitor is there, so nothing runs");
    }
    for (name, verdict) in &plan.monitors {
        let generation = verdict.generation;
        match &verdict.outcome {
            _ if before.is_some_and(|before| before.monitors.get(name) == Some(verdict)) => {}
            Ok(revision) => tracing::info!(generation, revision, "the monitor {name} runs"),
            Err(problem) => {
                let why = printable(&problem.message);
                tracing::info!(generation, "the monitor {name} is not in force: {why}");
            }
        }
    }
    match &plan.gate {
        _ if before.is_some_and(|before| before.gate == plan.gate) => {}
        Some(Ok(())) => tracing::info!("the gate judges changes"),
        Some(Err(problem)) => tracing::info!("{}", printable(&problem.message)),
        None => {}
    }
    let tenants = plan.namespaces.len();
    if before.map_or(0, |before| before.namespaces.len()) != tenants {
        tracing::info!(tenants, "the policies in force changed");
    }
}
