//! The TenantPolicies that show the tenants of `spec.tenantsFrom`.
//!
//! No rule reads them: they are there to carry a status and Events. Each has our label and a
//! digest of its spec. Once somebody applies or edits one, it is theirs: the marks come off, and
//! it counts as written.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures::StreamExt;
use kube::ResourceExt;
use kube::api::{Api, ApiResource, DeleteParams, DynamicObject, PostParams, Preconditions};
use serde_json::Value;
use tenantwatch_crds::{TenantPolicy, TenantPolicySpec};

use super::plan::{Owner, spec_of};
use crate::names;
use crate::service::{describe, has_code};

const LABEL: &str = "tenantwatch.dev/derived";
const DIGEST: &str = "tenantwatch.dev/derived-spec";
const LAST_APPLIED: &str = "kubectl.kubernetes.io/last-applied-configuration";
const CONCURRENT_WRITES: usize = 8;
/// Each write starts another pass, which makes the rest.
const WRITES_PER_PASS: usize = 500;

/// The API server refused a write.
#[derive(Debug, thiserror::Error)]
#[error("cannot keep the TenantPolicy {name} of spec.tenantsFrom: {}", describe(.cause))]
pub struct DerivedError {
    name: String,
    cause: Box<kube::Error>,
}

enum Write {
    Create(DynamicObject),
    Replace(DynamicObject),
    Delete(Arc<DynamicObject>),
}

fn digest(spec: &TenantPolicySpec) -> String {
    let mut digest = names::digest(&[&serde_json::to_vec(spec).unwrap_or_default()]);
    digest.truncate(16);
    digest
}

/// Whether it has our label, though it may have been edited since.
pub fn is_marked(policy: &DynamicObject) -> bool {
    policy.labels().contains_key(LABEL)
}

/// Whether it is as we made it.
pub fn is_derived(policy: &DynamicObject) -> bool {
    let annotations = policy.annotations();
    let is_ours = |spec| annotations.get(DIGEST) == Some(&digest(&spec));
    is_marked(policy)
        && !annotations.contains_key(LAST_APPLIED)
        && spec_of(policy).is_ok_and(is_ours)
}

fn marked(mut policy: DynamicObject, spec: &TenantPolicySpec, owner: &Owner) -> DynamicObject {
    policy.data["spec"] = serde_json::to_value(spec).unwrap_or_default();
    policy.labels_mut().insert(LABEL.into(), "true".into());
    policy.annotations_mut().insert(DIGEST.into(), digest(spec));
    policy.metadata.owner_references = Some(vec![owner.reference()]);
    policy
}

/// `kubectl apply` merged its file into our spec, and the file alone is what was meant.
fn released(mut policy: DynamicObject) -> DynamicObject {
    let applied = policy.annotations().get(LAST_APPLIED);
    let applied = applied.and_then(|text| serde_json::from_str::<Value>(text).ok());
    if let Some(spec) = applied.as_ref().and_then(|applied| applied.get("spec")) {
        policy.data["spec"] = spec.clone();
    }
    policy.labels_mut().remove(LABEL);
    policy.annotations_mut().remove(DIGEST);
    policy.metadata.owner_references = None;
    policy
}

fn writes(
    mut wanted: BTreeMap<String, TenantPolicySpec>,
    policies: &[Arc<DynamicObject>],
    owner: &Owner,
) -> Vec<Write> {
    let mut writes = Vec::new();
    for policy in policies {
        let copy = || DynamicObject::clone(policy);
        let is_current = |spec| {
            policy.annotations().get(DIGEST) == Some(&digest(spec))
                && policy.owner_references() == [owner.reference()]
        };
        match &wanted.remove(&policy.name_any()) {
            _ if !is_marked(policy) => {}
            _ if !is_derived(policy) => writes.push(Write::Replace(released(copy()))),
            None => writes.push(Write::Delete(policy.clone())),
            Some(spec) if is_current(spec) => {}
            Some(spec) => writes.push(Write::Replace(marked(copy(), spec, owner))),
        }
    }
    for (name, spec) in wanted {
        let empty = DynamicObject::new(&name, &ApiResource::erase::<TenantPolicy>(&()));
        writes.push(Write::Create(marked(empty, &spec, owner)));
    }
    writes
}

impl Write {
    /// One that meets a newer version is dropped, since that starts another pass.
    async fn send(self, api: &Api<DynamicObject>) -> Result<(), DerivedError> {
        let params = PostParams {
            field_manager: Some(names::FIELD_MANAGER.into()),
            ..PostParams::default()
        };
        let name = match &self {
            Self::Create(policy) | Self::Replace(policy) => policy.name_any(),
            Self::Delete(policy) => policy.name_any(),
        };
        let sent = match &self {
            Self::Create(policy) => api.create(&params, policy).await.map(drop),
            Self::Replace(policy) => api.replace(&name, &params, policy).await.map(drop),
            Self::Delete(policy) => {
                let params = DeleteParams::default().preconditions(Preconditions {
                    resource_version: policy.resource_version(),
                    uid: policy.uid(),
                });
                api.delete(&name, &params).await.map(drop)
            }
        };
        match sent {
            Err(cause) if !has_code(&cause, 409) && !has_code(&cause, 404) => {
                let cause = Box::new(cause);
                Err(DerivedError { name, cause })
            }
            _ => Ok(()),
        }
    }
}

/// Makes the derived policies those that are wanted, by name.
pub async fn keep(
    client: &kube::Client,
    wanted: BTreeMap<String, TenantPolicySpec>,
    policies: &[Arc<DynamicObject>],
    owner: &Owner,
) -> Result<(), DerivedError> {
    let api = Api::all_with(client.clone(), &ApiResource::erase::<TenantPolicy>(&()));
    let due = writes(wanted, policies, owner).into_iter();
    let requests: Vec<_> = (due.take(WRITES_PER_PASS))
        .map(|write| write.send(&api))
        .collect();
    let answers = futures::stream::iter(requests).buffer_unordered(CONCURRENT_WRITES);
    answers.collect::<Vec<_>>().await.into_iter().collect()
}
