//! The resources that a cluster serves, and whether each lives in a namespace.

use std::collections::BTreeSet;

use kube::api::GroupVersionKind;
use tenantwatch_monitor::{ApiResource, DeclaredKind};

/// How a kind is asked for. The cluster must serve one whose declaration leaves its resource open.
pub(crate) async fn resource_of(
    client: &kube::Client,
    kind: &DeclaredKind,
) -> kube::Result<kube::api::ApiResource> {
    let versioned = GroupVersionKind::gvk(&kind.group, &kind.version, kind.kind.name());
    let Some(plural) = &kind.resource else {
        let (resource, _) = kube::discovery::pinned_kind(client, &versioned).await?;
        return Ok(resource);
    };
    Ok(kube::api::ApiResource::from_gvk_with_plural(
        &versioned, plural,
    ))
}

/// One answer of the API server's discovery.
#[derive(Default, PartialEq)]
pub(crate) struct Discovery {
    pub resources: BTreeSet<ApiResource>,
    /// Every API group has answered.
    pub complete: bool,
}

impl Discovery {
    pub async fn ask(client: &kube::Client) -> kube::Result<Self> {
        let core = client.list_core_api_versions_aggregated().await?;
        let groups = client.list_api_groups_aggregated().await?;
        let mut found = Self {
            resources: BTreeSet::new(),
            complete: !core.items.is_empty(),
        };
        for group in core.items.iter().chain(&groups.items) {
            let metadata = group.metadata.as_ref();
            let name = metadata.and_then(|metadata| metadata.name.as_deref());
            for version in &group.versions {
                found.complete &= version.freshness.as_deref() != Some("Stale");
                for resource in &version.resources {
                    found.resources.insert(ApiResource {
                        group: name.unwrap_or_default().into(),
                        resource: resource.resource.as_deref().unwrap_or_default().into(),
                        namespaced: resource.scope.as_deref() == Some("Namespaced"),
                    });
                }
            }
        }
        Ok(found)
    }
}
