//! Server-side apply that writes only when the cluster differs from what is wanted.
//!
//! Each kind of child is watched. A child is written unless the watched copy has every wanted field
//! and the digest of all of them, or is the very result of our last write.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use kube::api::{Api, ApiResource, DeleteParams, DynamicObject, Patch, PatchParams, TypeMeta};
use kube::{Resource, ResourceExt};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::cache::Cache;
use super::plan::Owner;
use crate::names;
use crate::service::{Tasks, causes, describe};

/// Tells a field that we no longer want, which comparing the wanted ones would miss.
const DIGEST: &str = "tenantwatch.dev/applied";
/// The starts of the fields that cannot change, so that their object must be made again.
const IMMUTABLE_FIELDS: [&str; 2] = ["spec.clusterIP", "roleRef"];

/// Names a child.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ChildKey {
    pub kind: String,
    pub namespace: Option<String>,
    pub name: String,
}

impl ChildKey {
    fn new(kind: &str, object: &DynamicObject) -> Self {
        Self {
            kind: kind.into(),
            namespace: object.namespace(),
            name: object.name_any(),
        }
    }

    /// Whether the child is of this kind.
    pub fn is<K: Resource<DynamicType = ()>>(&self) -> bool {
        self.kind == K::kind(&())
    }
}

impl fmt::Display for ChildKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the {} {}", self.kind, self.name)
    }
}

/// An object that is wanted, of any kind.
#[derive(Clone, Debug)]
pub struct Child {
    pub key: ChildKey,
    object: DynamicObject,
}

impl<K: Resource<DynamicType = ()> + Serialize> From<K> for Child {
    fn from(typed: K) -> Self {
        let mut data = serde_json::to_value(&typed).unwrap_or_default();
        if let Some(fields) = data.as_object_mut() {
            fields.retain(|name, _| !["apiVersion", "kind", "metadata"].contains(&name.as_str()));
        }
        let types = TypeMeta {
            api_version: K::api_version(&()).into(),
            kind: K::kind(&()).into(),
        };
        let object = DynamicObject {
            types: Some(types),
            metadata: typed.meta().clone(),
            data,
        };
        let key = ChildKey::new(&K::kind(&()), &object);
        Self { key, object }
    }
}

/// A kind of child, and where to watch it.
pub struct ChildKind {
    pub resource: ApiResource,
    /// `None` is the whole cluster.
    pub namespace: Option<String>,
}

/// Why a child is not as wanted.
#[derive(Debug, thiserror::Error)]
pub enum ApplyError {
    #[error("cannot apply {0}: its kind is not watched")]
    NotWatched(ChildKey),
    #[error("cannot apply {0}: its namespace is being deleted")]
    NamespaceTerminating(ChildKey),
    #[error("cannot apply {child}: {}", describe(.cause))]
    NotApplied {
        child: ChildKey,
        cause: Box<kube::Error>,
    },
    #[error("cannot delete {child}: {}", describe(.cause))]
    NotDeleted {
        child: ChildKey,
        cause: Box<kube::Error>,
    },
}

impl ApplyError {
    fn of_patch(child: ChildKey, cause: kube::Error) -> Self {
        let mut listed = causes(&cause).iter();
        if listed.any(|cause| cause.reason == "NamespaceTerminating") {
            return Self::NamespaceTerminating(child);
        }
        let cause = Box::new(cause);
        Self::NotApplied { child, cause }
    }
}

/// What our last write of a child gave, for as long as the cache has not caught up with it.
struct Written {
    digest: String,
    version_before: Option<u64>,
    result: Arc<DynamicObject>,
}

/// Keeps the children of some kinds as wanted.
pub struct Applier {
    client: kube::Client,
    pub caches: Vec<Cache>,
    written: Mutex<HashMap<ChildKey, Written>>,
}

/// An object's resourceVersion, as a number.
pub fn version_of(object: &DynamicObject) -> Option<u64> {
    object.metadata.resource_version.as_ref()?.parse().ok()
}

/// A watched object as its own type.
pub fn typed<K: DeserializeOwned>(object: &DynamicObject) -> Option<K> {
    let untagged = DynamicObject {
        types: None,
        ..object.clone()
    };
    serde_json::from_value(serde_json::to_value(untagged).ok()?).ok()
}

impl Applier {
    /// Starts the watches. Apply nothing until its caches are ready.
    pub fn start(client: &kube::Client, kinds: Vec<ChildKind>, tasks: &mut Tasks) -> Self {
        let labels = format!("{}={}", names::MANAGED_BY_LABEL, names::MANAGER);
        let start = |kind: ChildKind| {
            let api = api(client, &kind.resource, kind.namespace.as_deref());
            Cache::start(api, kind.resource, &labels, tasks)
        };
        Self {
            client: client.clone(),
            caches: kinds.into_iter().map(start).collect(),
            written: Mutex::default(),
        }
    }

    fn written(&self) -> MutexGuard<'_, HashMap<ChildKey, Written>> {
        self.written.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn cache(&self, kind: &str) -> Option<&Cache> {
        self.caches.iter().find(|cache| cache.resource.kind == kind)
    }

    /// The newest that we know of a child: from the watch, or from our own write if that is ahead.
    fn current(&self, key: &ChildKey) -> Option<Arc<DynamicObject>> {
        let cache = self.cache(&key.kind)?;
        let cached = cache.get(key.namespace.as_deref(), &key.name)?;
        match self.written().get(key) {
            Some(last) if version_of(&cached) == last.version_before => Some(last.result.clone()),
            _ => Some(cached),
        }
    }

    /// The newest that we know of a namespaced child, as its own type.
    pub fn find<K>(&self, namespace: &str, name: &str) -> Option<K>
    where
        K: Resource<DynamicType = ()> + DeserializeOwned,
    {
        typed(&*self.current(&key_of::<K>(namespace, name))?)
    }

    /// Whether a namespaced child exists.
    pub fn has<K: Resource<DynamicType = ()>>(&self, namespace: &str, name: &str) -> bool {
        self.current(&key_of::<K>(namespace, name)).is_some()
    }

    /// Makes the child as wanted, and returns it as the cluster has it.
    pub async fn apply(
        &self,
        child: Child,
        owner: &Owner,
    ) -> Result<Arc<DynamicObject>, ApplyError> {
        let Child { key, mut object } = child;
        let digest = stamp(&mut object, owner);
        let current = self.current(&key);
        if let Some(current) = &current {
            // Where the API server respells a value, or keeps what another added, applying again
            // changes nothing.
            let is_our_result = |last: &Written| {
                last.digest == digest && version_of(&last.result) == version_of(current)
            };
            if self.written().get(&key).is_some_and(is_our_result) || matches(&object, current) {
                return Ok(current.clone());
            }
        }
        let Some(cache) = self.cache(&key.kind) else {
            return Err(ApplyError::NotWatched(key));
        };
        let api = api(&self.client, &cache.resource, key.namespace.as_deref());
        let mut result = match write(&api, &key, &object).await {
            Ok(result) => result,
            Err(cause) => return Err(ApplyError::of_patch(key, cause)),
        };
        result.metadata.managed_fields = None;
        let result = Arc::new(result);
        let written = Written {
            digest,
            version_before: current.as_deref().and_then(version_of),
            result: result.clone(),
        };
        self.written().insert(key, written);
        Ok(result)
    }

    /// Deletes the monitor's children that are no longer wanted.
    pub async fn prune(
        &self,
        owner: &Owner,
        is_wanted: impl Fn(&ChildKey) -> bool,
    ) -> Result<(), ApplyError> {
        for cache in &self.caches {
            for object in cache.all() {
                let child = ChildKey::new(&cache.resource.kind, &object);
                let mut owners = object.owner_references().iter();
                let is_ours = owners.any(|reference| reference.uid == owner.uid);
                if !is_ours || object.metadata.deletion_timestamp.is_some() || is_wanted(&child) {
                    continue;
                }
                let api = api(&self.client, &cache.resource, child.namespace.as_deref());
                let params = DeleteParams::background();
                if let Err(cause) = api.delete_opt(&child.name, &params).await {
                    let cause = Box::new(cause);
                    return Err(ApplyError::NotDeleted { child, cause });
                }
                tracing::info!("deleted {child}, which is no longer wanted");
                self.written().remove(&child);
            }
        }
        Ok(())
    }
}

fn key_of<K: Resource<DynamicType = ()>>(namespace: &str, name: &str) -> ChildKey {
    ChildKey {
        kind: K::kind(&()).into(),
        namespace: Some(namespace.into()),
        name: name.into(),
    }
}

/// Marks an object as ours and the monitor's, and returns its digest.
fn stamp(object: &mut DynamicObject, owner: &Owner) -> String {
    let labels = object.labels_mut();
    labels.insert(names::MANAGED_BY_LABEL.into(), names::MANAGER.into());
    object.metadata.owner_references = Some(vec![owner.reference()]);
    let mut digest = names::digest(&[&serde_json::to_vec(object).unwrap_or_default()]);
    digest.truncate(16);
    let annotations = object.annotations_mut();
    annotations.insert(DIGEST.into(), digest.clone());
    digest
}

async fn write(
    api: &Api<DynamicObject>,
    key: &ChildKey,
    object: &DynamicObject,
) -> kube::Result<DynamicObject> {
    let params = PatchParams::apply(names::FIELD_MANAGER).force();
    let patch = Patch::Apply(object);
    let error = match api.patch(&key.name, &params, &patch).await {
        Ok(result) => return Ok(result),
        Err(error) => error,
    };
    let is_immutable = |field: &str| IMMUTABLE_FIELDS.iter().any(|one| field.starts_with(one));
    let must_replace = causes(&error)
        .iter()
        .any(|cause| is_immutable(&cause.field));
    if !must_replace || api.delete(&key.name, &Default::default()).await.is_err() {
        return Err(error);
    }
    tracing::info!("making {key} again, since a field changed that cannot");
    api.patch(&key.name, &params, &patch).await
}

fn api(
    client: &kube::Client,
    resource: &ApiResource,
    namespace: Option<&str>,
) -> Api<DynamicObject> {
    match namespace {
        Some(namespace) => Api::namespaced_with(client.clone(), namespace, resource),
        None => Api::all_with(client.clone(), resource),
    }
}

fn matches(wanted: &DynamicObject, found: &DynamicObject) -> bool {
    let metadata = |object: &DynamicObject| serde_json::to_value(&object.metadata).ok();
    let both = metadata(wanted).zip(metadata(found));
    both.is_some_and(|(wanted, found)| is_within(&wanted, &found))
        && is_within(&wanted.data, &found.data)
}

/// Whether `found` has all that `wanted` says. It may have more fields, but not more items.
fn is_within(wanted: &Value, found: &Value) -> bool {
    match (wanted, found) {
        (Value::Null, _) => true,
        (Value::Object(fields), _) => fields
            .iter()
            .all(|(name, value)| is_within(value, &found[name])),
        (Value::Array(items), Value::Null) => items.is_empty(),
        (Value::Array(items), Value::Array(others)) => {
            items.len() == others.len()
                && items
                    .iter()
                    .zip(others)
                    .all(|(item, other)| is_within(item, other))
        }
        _ => wanted == found,
    }
}
