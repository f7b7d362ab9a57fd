//! What lists and watches see, as trace records.

use k8s_openapi::api::core::v1::ConfigMap;
use kube::ResourceExt;
use kube::api::{Api, ApiResource, DynamicObject};
use smol_str::SmolStr;
use tenantwatch_audit::{Change, Content, Kind, Time, read_object};
use tenantwatch_monitor::{Listing, ModuleUpdate, Policy, TraceRecord};
use tokio::sync::watch;

use super::follow::{Seen, Taker};
use super::needs::{Need, Needs};
use super::sink::Sink;
use crate::names;

/// Feeds the objects of one kind.
pub struct Objects<S> {
    sink: S,
    kind: Kind,
    /// The namespace and name of each object in the list that is under way.
    listed: Vec<(SmolStr, SmolStr)>,
}

impl<S: Sink> Objects<S> {
    /// Has seen nothing yet.
    pub fn new(sink: S, kind: Kind) -> Self {
        Self {
            sink,
            kind,
            listed: Vec::new(),
        }
    }

    fn change(&self, object: &DynamicObject) -> Option<Change> {
        let json = serde_json::to_string(object).map_err(|error| error.to_string());
        match json.and_then(|json| read_object(&self.kind, &json, "")) {
            Ok(manifest) => Some(manifest.into_change(Time::now())),
            Err(cause) => {
                let kind = self.kind.name();
                let name = object.name_any();
                let message = format!("the {kind} {name:?} cannot be read: {cause}");
                self.sink.cannot_read(message);
                None
            }
        }
    }
}

impl<S: Sink> Taker for Objects<S> {
    async fn take(&mut self, seen: Seen) {
        match seen {
            Seen::Listing => self.listed.clear(),
            Seen::Page(objects) => {
                for object in objects {
                    let Some(change) = self.change(&object) else {
                        continue;
                    };
                    let key = change.object.clone();
                    self.listed.push((key.namespace, key.name));
                    self.sink.send(TraceRecord::Watched(change)).await;
                }
            }
            Seen::Listed(version) => {
                let objects = self.listed.len();
                tracing::info!(objects, version, "listed the kind {}", self.kind.name());
                let listing = Listing {
                    time: Time::now(),
                    kind: self.kind.clone(),
                    version,
                    present: std::mem::take(&mut self.listed),
                };
                self.sink.send(TraceRecord::Listed(listing)).await;
            }
            Seen::Changed { object, deleted } => {
                let Some(mut change) = self.change(&object) else {
                    return;
                };
                if deleted {
                    change.content = Content::Gone;
                }
                self.sink.send(TraceRecord::Watched(change)).await;
            }
        }
    }
}

/// The ConfigMaps among which the constants are.
pub fn constants_api(client: &kube::Client, namespace: &str) -> Api<DynamicObject> {
    let resource = ApiResource::erase::<ConfigMap>(&());
    Api::namespaced_with(client.clone(), namespace, &resource)
}

/// The module in a ConfigMap, if it holds one.
pub fn module(map: &DynamicObject) -> Option<ModuleUpdate> {
    let name = Policy::module_names().find(|module| names::constants(module) == map.name_any())?;
    let text = map.data["data"][format!("{name}.tla")].as_str()?;
    Some(ModuleUpdate {
        name,
        revision: map.resource_version()?.parse().ok()?,
        text: Some(text.into()),
    })
}

/// Feeds the constants.
pub struct Modules<S> {
    sink: S,
    /// The modules of the list that is under way.
    listed: Vec<ModuleUpdate>,
    needs: Needs,
    told: watch::Sender<Vec<Need>>,
}

impl<S: Sink> Modules<S> {
    /// `told` gets the kinds that must be watched.
    pub fn new(sink: S, told: watch::Sender<Vec<Need>>) -> Self {
        Self {
            sink,
            listed: Vec::new(),
            needs: Needs::default(),
            told,
        }
    }

    /// The modules of a finished list, and a removal of each that it lacks.
    fn end_list(&mut self, version: Option<u64>) -> Vec<ModuleUpdate> {
        let mut modules = std::mem::take(&mut self.listed);
        for name in Policy::module_names() {
            if modules.iter().all(|module| module.name != name) {
                modules.push(ModuleUpdate {
                    name,
                    revision: version.unwrap_or(0),
                    text: None,
                });
            }
        }
        modules
    }
}

impl<S: Sink> Taker for Modules<S> {
    async fn take(&mut self, seen: Seen) {
        let modules = match seen {
            Seen::Listing => return self.listed.clear(),
            Seen::Page(maps) => return self.listed.extend(maps.iter().filter_map(module)),
            Seen::Listed(version) => self.end_list(version),
            // The controller empties a module and never deletes it, so it will mend this.
            Seen::Changed { deleted: true, .. } => return,
            Seen::Changed { object, .. } => module(&object).into_iter().collect(),
        };
        let needs = tokio::task::block_in_place(|| self.needs.after(&modules));
        let time = Time::now();
        // Before any list that it calls for, which the monitor would pass over.
        self.sink.send(TraceRecord::Policy { time, modules }).await;
        if needs != *self.told.borrow() {
            self.told.send_replace(needs);
        }
    }
}
