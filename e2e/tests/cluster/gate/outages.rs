//! The gate must never be the outage.

use anyhow::{Result, ensure};
use serde_json::{Value, json};
use tenantwatch_e2e::cluster::{Audit, Cluster, NAMESPACE, binding, home, with_cluster};
use tenantwatch_e2e::control_plane::ADMIN;
use tenantwatch_e2e::process::Signal;
use tenantwatch_e2e::{checkout, eventually};

use super::*;
use crate::{TWO, says, wait_for_log};

const OURS: [&str; 5] = ["controller", "gate", "nats", "runner", "webhook"];

async fn wait_for_replicas(cluster: &Cluster, count: usize) -> Result<()> {
    eventually(&format!("{count} replicas are ready"), async || {
        ensure!(cluster.node.ready_pods("gate").len() == count);
        Ok(())
    })
    .await
}

async fn it_fails_open_and_says_so(cluster: &Cluster) -> Result<()> {
    let configuration = cluster.read(CONFIGURATION).await?;
    ensure!(configuration["webhooks"][0]["timeoutSeconds"] == 3);
    cluster.node.signal("gate", Signal::STOP);
    cluster.apply([wrong("unjudged")]).await?;
    let monitor = cluster
        .wait_for("tm/default", "Enforcing", "GateUnavailable")
        .await?;
    ensure!(says(&monitor, "Enforcing", "admitted without being judged"));
    cluster
        .wait_for_event("tenant-b", "CrossTenantBinding", "unjudged")
        .await?;
    cluster.node.signal("gate", Signal::CONT);
    cluster.wait_for("tm/default", "Enforcing", "True").await?;
    wait_for_denials(cluster).await
}

async fn two_safe_changes_that_race_are_reported(cluster: &Cluster) -> Result<()> {
    cluster.kubectl("create namespace tools").await?;
    let door = "-n tools create rolebinding debug --clusterrole=edit --group=tenant-a";
    let grant = "-n tenant-b create rolebinding ci --clusterrole=view --serviceaccount=tools:ci";
    // A second webhook that never answers holds each write for 5 s after the gate's verdict.
    let silent = tokio::net::TcpListener::bind((cluster.control_plane.endpoint.subnet.host(9), 0));
    let silent = silent.await?;
    let slow = json!({
        "apiVersion": "admissionregistration.k8s.io/v1", "kind": "ValidatingWebhookConfiguration",
        "metadata": {"name": "slow"},
        "webhooks": [{
            "name": "slow.example.com", "admissionReviewVersions": ["v1"], "sideEffects": "None",
            "failurePolicy": "Ignore", "timeoutSeconds": 5,
            "clientConfig": {"url": format!("https://{}", silent.local_addr()?)},
            "rules": [{
                "apiGroups": ["*"], "apiVersions": ["*"], "operations": ["CREATE"],
                "resources": ["rolebindings"],
            }],
        }],
    });
    cluster.apply([slow]).await?;
    let (door, grant) = tokio::join!(
        attempt(cluster, ADMIN, door),
        attempt(cluster, "tenant-b-user", grant)
    );
    for outcome in [door?, grant?] {
        ensure!(
            outcome.is_admitted && outcome.said.is_empty(),
            "{outcome:?}"
        );
    }
    cluster
        .kubectl("delete validatingwebhookconfiguration slow")
        .await?;
    cluster
        .wait_for_event("tenant-b", "IndirectAccess", "tools/debug")
        .await
        .map(drop)
}

async fn a_replica_that_cannot_watch_is_not_ready(cluster: &Cluster) -> Result<()> {
    let watch = json!([{"name": "cronJobs", "apiVersion": "batch/v1", "kind": "CronJob"}]);
    let rule = json!({"name": "Any", "message": "x", "violations": "DOMAIN cronJobs"});
    cluster
        .patch_monitor(json!({"watch": watch, "customRules": [rule]}))
        .await?;
    wait_for_replicas(cluster, 0).await?;
    cluster
        .patch_monitor(json!({"watch": null, "customRules": null}))
        .await?;
    wait_for_replicas(cluster, 2).await
}

/// The command as the manual has it.
async fn switch_off(cluster: &Cluster) -> Result<()> {
    let page = std::fs::read_to_string(checkout().join("docs/gate.md"))?;
    let mut blocks = page.split("```");
    let block = blocks.find(|block| block.contains("tenantwatch.dev/gate"));
    let script = block.unwrap_or("false").trim_start_matches("sh");
    let mut shell = cluster.command(ADMIN, "sh", "-c");
    shell.arg(script);
    tenantwatch_e2e::process::run(shell, "").await.map(drop)
}

async fn failing_closed_blocks_no_recovery(cluster: &Cluster) -> Result<()> {
    cluster.apply(home("doomed")).await?;
    let doomed = cluster.read("/api/v1/namespaces/doomed").await?;
    let mut owned = binding("tenant-a", "owned", "view", "tenant-a");
    let uid = &doomed["metadata"]["uid"];
    owned["metadata"]["ownerReferences"] =
        json!([{"apiVersion": "v1", "kind": "Namespace", "name": "doomed", "uid": uid}]);
    cluster.apply([owned]).await?;
    cluster
        .patch_monitor(json!({"gate": {"failurePolicy": "Fail"}}))
        .await?;
    eventually("it fails closed", async || {
        ensure!(cluster.read(CONFIGURATION).await?["webhooks"][0]["failurePolicy"] == "Fail");
        Ok(())
    })
    .await?;
    wait_for_denials(cluster).await?;
    for component in OURS {
        cluster.node.hold(component);
    }
    wait_for_verdict(cluster, false, "failed calling webhook").await?;

    cluster
        .kubectl("delete namespace doomed --timeout=120s")
        .await?;
    cluster
        .kubectl("-n tenant-a wait --for=delete rolebinding/owned --timeout=120s")
        .await?;
    cluster
        .kubectl("-n tenant-b delete rolebinding unjudged")
        .await?;
    cluster
        .kubectl("label clusterrole tenantwatch-controller mended=yes")
        .await?;
    cluster.kubectl("label tp tenant-a mended=yes").await?;
    cluster
        .apply([binding(NAMESPACE, "helpers", "view", "system:masters")])
        .await?;

    switch_off(cluster).await?;
    wait_for_verdict(cluster, true, "").await?;
    for component in OURS {
        cluster.node.release(component);
    }
    cluster
        .wait_for("tm/default", "Enforcing", "SwitchedOff")
        .await?;
    wait_for_replicas(cluster, 2).await?;
    wait_for_verdict(cluster, true, "").await?;
    cluster
        .kubectl("delete validatingwebhookconfiguration tenantwatch-gate")
        .await?;
    wait_for_denials(cluster).await
}

fn values() -> Value {
    json!({
        "monitor": {"spec": {"enforcement": "Deny"}},
        "controller": {"extraArgs": ["--certificate-lifetime=75s"]},
    })
}

#[tokio::test(flavor = "multi_thread")]
async fn the_gate_is_never_the_outage() -> Result<()> {
    with_cluster(Audit::None, async |cluster| {
        cluster.helm("install", &values()).await?;
        let policies = TWO.map(tenantwatch_e2e::cluster::policy);
        cluster
            .apply(policies.into_iter().chain(TWO.into_iter().flat_map(home)))
            .await?;
        wait_for_replicas(cluster, 2).await?;
        wait_for_denials(cluster).await?;
        two_safe_changes_that_race_are_reported(cluster).await?;
        it_fails_open_and_says_so(cluster).await?;
        a_replica_that_cannot_watch_is_not_ready(cluster).await?;
        wait_for_log(cluster, "gate", "took up a new certificate", 2).await?;
        failing_closed_blocks_no_recovery(cluster).await?;
        cluster.uninstall().await?;
        wait_for_no_configuration(cluster).await
    })
    .await
}
