//! `spec.tenantsFrom`, live, with the kinds that its requirements bring.

use anyhow::{Result, ensure};
use serde_json::{Value, json};
use tenantwatch_e2e::cluster::{Audit, Cluster, binding, policy, with_cluster};
use tenantwatch_e2e::eventually;
use tenantwatch_monitor::tenant_name;

use crate::{open_count, open_definition, opened};

fn owned(name: &str, owner: &str) -> Value {
    let metadata = json!({"name": name, "annotations": {"example.com/owner": owner}});
    json!({"apiVersion": "v1", "kind": "Namespace", "metadata": metadata})
}

async fn each_value_gets_a_policy(cluster: &Cluster) -> Result<()> {
    let spaced = tenant_name("Team B");
    cluster
        .apply([
            owned("a", "tenant-a"),
            owned("b", "Team B"),
            owned("c", "tenant-c"),
        ])
        .await?;
    for name in ["tenant-a", &spaced, "tenant-c"] {
        cluster
            .wait_for(&format!("tp/{name}"), "Compliant", "True")
            .await?;
    }
    cluster
        .apply([binding("b", "wrong", "view", "tenant-a")])
        .await?;
    cluster
        .wait_for_event(&spaced, "CrossTenantBinding", "b/wrong")
        .await?;
    let question = format!("reach -o json {spaced} --from tenant-a");
    let answer: Value = serde_json::from_str(&cluster.tenantwatch(&question).await?)?;
    let way = &answer["violations"][0];
    ensure!(way["subjectTenants"] == json!(["tenant-a"]), "{answer}");
    ensure!(way["tenant"] == spaced, "{answer}");
    cluster.kubectl("-n b delete rolebinding wrong").await?;
    cluster
        .kubectl("annotate namespace c example.com/owner-")
        .await?;
    opened(cluster, "NamespaceReassigned", "c").await?;
    eventually("the policy of a value that is gone goes", async || {
        ensure!(cluster.resource("tp/tenant-c").await.is_err());
        Ok(())
    })
    .await
}

async fn a_kind_counts_from_when_the_cluster_serves_it(cluster: &Cluster) -> Result<()> {
    cluster.wait_for("tm/default", "Watching", "True").await?;
    cluster
        .kubectl("-n a create service nodeport door --tcp=80")
        .await?;
    opened(cluster, "ExposedService", "door").await?;
    cluster.kubectl("-n a delete service door").await?;

    let group = "gateway.networking.k8s.io";
    let mut definition = open_definition(&format!("{group}/v1"), "HTTPRoute", "Namespaced");
    definition["metadata"]["annotations"] =
        json!({"api-approved.kubernetes.io": "unapproved, for a test"});
    cluster.apply([definition]).await?;
    cluster
        .kubectl("-n a create ingress shop --rule=shop.example.com/=web:80")
        .await?;
    let route = json!({
        "apiVersion": format!("{group}/v1"), "kind": "HTTPRoute",
        "metadata": {"namespace": "b", "name": "all"}, "spec": {"hostnames": ["*.example.com"]},
    });
    eventually("routes are served", async || {
        cluster.apply([route.clone()]).await
    })
    .await?;
    cluster
        .wait_until("tp/tenant-a", "has both claims", open_count(2))
        .await?;
    cluster.kubectl("-n b delete httproute all").await?;
    cluster
        .wait_until("tp/tenant-a", "has none", open_count(0))
        .await?;
    Ok(())
}

async fn an_applied_policy_takes_over(cluster: &Cluster) -> Result<()> {
    let mut written = policy("tenant-a");
    written["spec"] = json!({"namespaces": {"names": ["a"]}});
    std::fs::write(cluster.path().join("written.json"), written.to_string())?;
    cluster.kubectl("apply -f written.json").await?;
    let is_theirs = |policy: &Value| {
        policy["spec"] == written["spec"] && policy["metadata"]["ownerReferences"].is_null()
    };
    cluster
        .wait_until("tp/tenant-a", "is as written", is_theirs)
        .await?;
    cluster.wait_for("tp/tenant-a", "Ready", "True").await?;
    cluster
        .apply([binding("a", "team", "view", "tenant-a")])
        .await?;
    opened(cluster, "UnknownSubject", "team").await?;

    cluster.kubectl("delete tp tenant-a").await?;
    let is_derived = |policy: &Value| {
        policy["spec"]["members"][0]["name"] == "tenant-a" && policy["status"]["open"] == 0
    };
    cluster
        .wait_until("tp/tenant-a", "is back", is_derived)
        .await?;
    Ok(())
}

#[tokio::test(flavor = "multi_thread")]
async fn tenants_follow_an_annotation_until_a_policy_is_written() -> Result<()> {
    with_cluster(Audit::Webhook, async |cluster| {
        let template = json!({
            "annotation": "example.com/owner",
            "members": [{"kind": "Group", "name": "{tenant}"}],
            "require": ["ContestedHostname", "ExposedService", "SharedVolume"],
        });
        cluster
            .install(json!({"tenantsFrom": template}), &[])
            .await?;
        each_value_gets_a_policy(cluster).await?;
        a_kind_counts_from_when_the_cluster_serves_it(cluster).await?;
        an_applied_policy_takes_over(cluster).await
    })
    .await
}
