//! A cluster's objects and policies, read once through a kubeconfig. Nothing is written.

use std::path::Path;

use anyhow::{anyhow, bail};
use kube::api::{Api, ApiResource, DynamicObject, ListParams};
use serde_json::Value;
use tenantwatch_audit::{Kind, Manifest, Time, read_object};
use tenantwatch_crds::{TenancyMonitor, TenantPolicy};
use tenantwatch_monitor::{DeclaredKind, EngineChoice, Monitor, Policy, TraceRecord};

use crate::discovery::{Discovery, resource_of};
use crate::files::{self, Location, PolicyFiles};
use crate::service::{describe, has_code};

const PAGE: u32 = 500;

/// The kinds that decide who has access to what.
pub(crate) const ACCESS_KINDS: [Kind; 5] = [
    Kind::Namespace,
    Kind::Role,
    Kind::ClusterRole,
    Kind::RoleBinding,
    Kind::ClusterRoleBinding,
];

/// What could be listed.
#[derive(Default)]
pub(crate) struct Snapshot {
    pub objects: Vec<Manifest>,
    /// The kinds of which `objects` has all.
    pub complete: Vec<Kind>,
    pub discovery: Discovery,
    /// What could not be listed or read, and why.
    pub unread: Vec<String>,
}

async fn list(client: &kube::Client, resource: &ApiResource) -> kube::Result<Vec<DynamicObject>> {
    let api: Api<DynamicObject> = Api::all_with(client.clone(), resource);
    let mut params = ListParams::default().limit(PAGE);
    let mut objects = Vec::new();
    loop {
        let page = api.list(&params).await?;
        objects.extend(page.items);
        params.continue_token = page.metadata.continue_.filter(|token| !token.is_empty());
        if params.continue_token.is_none() {
            return Ok(objects);
        }
    }
}

async fn list_kind(client: &kube::Client, kind: &DeclaredKind) -> kube::Result<Vec<DynamicObject>> {
    let resource = resource_of(client, kind).await?;
    list(client, &resource).await
}

/// Stands for the cluster where a file's name is needed.
pub(crate) fn place() -> Location {
    Location::of_file(Path::new("the cluster"))
}

/// The policy that these objects make.
pub(crate) fn policy_of(documents: Vec<Value>) -> anyhow::Result<PolicyFiles> {
    files::policy_of(documents, &place())
}

impl Snapshot {
    /// Fails only if the API server cannot be reached.
    pub async fn read(client: &kube::Client, kinds: &[DeclaredKind]) -> anyhow::Result<Self> {
        let unreachable = |error| anyhow!("cannot reach the cluster: {}", describe(&error));
        let mut snapshot = Self {
            discovery: Discovery::ask(client).await.map_err(unreachable)?,
            ..Self::default()
        };
        snapshot.read_more(client, kinds).await?;
        Ok(snapshot)
    }

    /// With the [`ACCESS_KINDS`]. Fails also if none of them can be listed.
    pub async fn of_access(client: &kube::Client) -> anyhow::Result<Self> {
        let kinds = DeclaredKind::built_in().filter(|it| ACCESS_KINDS.contains(&it.kind));
        let snapshot = Self::read(client, &Vec::from_iter(kinds)).await?;
        if snapshot.objects.is_empty() {
            bail!("nothing could be read: {}", snapshot.unread.join("; "));
        }
        Ok(snapshot)
    }

    /// Adds the objects of further kinds.
    pub async fn read_more(
        &mut self,
        client: &kube::Client,
        kinds: &[DeclaredKind],
    ) -> serde_json::Result<()> {
        for declared in kinds {
            let kind = &declared.kind;
            if self.lacks(&declared.group, declared.resource.as_deref()) {
                self.complete.push(kind.clone());
                continue;
            }
            match list_kind(client, declared).await {
                Ok(objects) => self.add(kind, &objects)?,
                Err(error) => {
                    let why = format!("cannot list the kind {}: {}", kind.name(), describe(&error));
                    self.unread.push(why);
                }
            }
        }
        Ok(())
    }

    /// Whether the cluster is known not to serve a resource, or with none, a whole group. To ask
    /// for it would be refused, and not found missing, for a user who may not list everything.
    fn lacks(&self, group: &str, resource: Option<&str>) -> bool {
        let mut served = self.discovery.resources.iter();
        self.discovery.complete
            && !served.any(|it| it.group == group && resource.is_none_or(|own| it.resource == own))
    }

    fn add(&mut self, kind: &Kind, objects: &[DynamicObject]) -> serde_json::Result<()> {
        let unread_before = self.unread.len();
        for object in objects {
            match read_object(kind, &serde_json::to_string(object)?, "") {
                Ok(manifest) => self.objects.push(manifest),
                Err(cause) => {
                    let name = object.metadata.name.as_deref().unwrap_or_default();
                    let why = format!("cannot read the {} {name:?}: {cause}", kind.name());
                    self.unread.push(why);
                }
            }
        }
        if self.unread.len() == unread_before {
            self.complete.push(kind.clone());
        }
        Ok(())
    }

    /// A monitor that has judged all of it.
    pub fn judged(self, policy: &Policy) -> Result<Monitor, tenantwatch_monitor::Error> {
        let time = Time::now();
        let mut monitor = Monitor::new(EngineChoice::Native)?;
        monitor.set_policy(policy, time)?;
        self.load(&mut monitor, time)?;
        Ok(monitor)
    }

    /// Gives a monitor all of it. The lines of its alerts are dropped, as some were provisional.
    pub fn load(self, monitor: &mut Monitor, time: Time) -> Result<(), tenantwatch_monitor::Error> {
        let resources: Vec<_> = self.discovery.resources.into_iter().collect();
        let changes = self.objects.into_iter().map(|it| it.into_change(time));
        monitor.load_state(time, changes, &self.complete, &resources);
        // Loading takes its resources for some among many, so this must come after it.
        monitor.apply(&TraceRecord::Discovered {
            time,
            resources,
            complete: self.discovery.complete,
        })?;
        monitor.flush()?;
        monitor.take_full_alerts();
        Ok(())
    }

    /// The cluster's own monitor and policies, or nothing if they declare no tenant. Of several
    /// monitors, the oldest counts.
    pub async fn policy_documents(&self, client: &kube::Client) -> anyhow::Result<Vec<Value>> {
        let listed = async |resource: ApiResource| {
            if self.lacks(&resource.group, Some(&resource.plural)) {
                return Ok(Vec::new());
            }
            match list(client, &resource).await {
                Err(error) if has_code(&error, 404) => Ok(Vec::new()),
                Err(error) => bail!("cannot list {}: {}", resource.plural, describe(&error)),
                Ok(objects) => Ok(objects),
            }
        };
        let tenants = listed(ApiResource::erase::<TenantPolicy>(&())).await?;
        let monitors = listed(ApiResource::erase::<TenancyMonitor>(&())).await?;
        let age = |monitor: &DynamicObject| {
            let metadata = &monitor.metadata;
            (metadata.creation_timestamp.clone(), metadata.name.clone())
        };
        let monitor = monitors.into_iter().min_by_key(age);
        let makes_tenants = |it: &DynamicObject| it.data["spec"]["tenantsFrom"].is_object();
        if tenants.is_empty() && !monitor.iter().any(makes_tenants) {
            return Ok(Vec::new());
        }
        let objects = monitor.into_iter().chain(tenants);
        Ok(objects
            .map(serde_json::to_value)
            .collect::<Result<_, _>>()?)
    }
}
