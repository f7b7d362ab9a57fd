//! From Audit to Warn to Deny and back: what is admitted, and what each user is told.

use anyhow::{Result, ensure};
use serde_json::{Value, json};
use tenantwatch_e2e::cluster::{Audit, Cluster, binding, policy, with_cluster};
use tenantwatch_e2e::control_plane::ADMIN;
use tenantwatch_e2e::eventually;

use super::*;
use crate::TWO;

async fn upgrade(cluster: &Cluster, spec: Value) -> Result<String> {
    cluster
        .helm("upgrade", &json!({"monitor": {"spec": spec}}))
        .await
}

async fn audit_has_no_gate_and_no_right(cluster: &Cluster) -> Result<()> {
    let may = "auth can-i patch validatingwebhookconfigurations/tenantwatch-gate \
               --as=system:serviceaccount:tenantwatch-system:tenantwatch-controller";
    ensure!(cluster.kubectl(may).await.is_err());
    wait_for_no_configuration(cluster).await?;
    let mut strict = policy("tenant-b");
    strict["spec"]["enforcement"] = "Deny".into();
    cluster.apply([strict]).await?;
    cluster
        .wait_for("tp/tenant-b", "Enforcing", "NoEffect")
        .await?;
    cluster.apply([wrong("old")]).await.map(drop)
}

async fn a_tenant_raises_the_mode_and_a_rule_overrides_it(cluster: &Cluster) -> Result<()> {
    upgrade(cluster, enforcing("Warn")).await?;
    cluster.wait_for("tp/tenant-b", "Enforcing", "True").await?;
    wait_for_denials(cluster).await?;
    cluster.apply([policy("tenant-b")]).await?;
    wait_for_verdict(
        cluster,
        true,
        "Warning: CrossTenantBinding: this change would open",
    )
    .await?;

    let mut spec = enforcing("Deny");
    spec["rules"] = json!({"CrossTenantBinding": {"enforcement": "Audit"}});
    upgrade(cluster, spec).await?;
    wait_for_verdict(cluster, true, "").await?;
    let mut spec = enforcing("Deny");
    spec["watch"] = json!([{"name": "services", "apiVersion": "v1", "kind": "Service"}]);
    let violations = r#"{k \in DOMAIN services : k.name = "forbidden"}"#;
    spec["customRules"] =
        json!([{"name": "Named", "severity": "high", "message": "no", "violations": violations}]);
    upgrade(cluster, spec).await?;
    wait_for_denials(cluster).await?;
    eventually("a custom rule denies", async || {
        let line = "-n tenant-a create service clusterip forbidden --tcp=80 --dry-run=server";
        let outcome = attempt(cluster, ADMIN, line).await?;
        ensure!(
            outcome.said.contains("denied the request: Named:"),
            "{outcome:?}"
        );
        Ok(())
    })
    .await
}

async fn only_the_platform_learns_names(cluster: &Cluster) -> Result<()> {
    cluster.kubectl("create namespace tools").await?;
    cluster
        .kubectl("-n tools create rolebinding debug --clusterrole=edit --group=tenant-a")
        .await?;
    let grant = "-n tenant-b create rolebinding ci --clusterrole=view --serviceaccount=tools:ci";
    let tenants = attempt(cluster, "tenant-b-user", grant).await?;
    ensure!(
        !tenants.is_admitted && tenants.said.contains("IndirectAccess"),
        "{tenants:?}"
    );
    for name in ["tenant-a", "debug", "tools"] {
        ensure!(!tenants.said.contains(name), "{tenants:?}");
    }
    let platforms = attempt(cluster, ADMIN, grant).await?;
    ensure!(
        platforms
            .said
            .contains("Group tenant-a of tenant tenant-a may"),
        "{platforms:?}"
    );
    cluster
        .wait_for_event(
            "default",
            "ChangeDenied",
            "denied to tenant-b-user: IndirectAccess",
        )
        .await?;
    let metrics = cluster.node.metrics("gate").await?;
    let counted = r#"tenantwatch_gate_denials_total{rule="IndirectAccess"} 2"#;
    ensure!(metrics.contains(counted), "{metrics}");
    Ok(())
}

async fn a_role_edit_and_a_relabelling_are_judged(cluster: &Cluster) -> Result<()> {
    let role = |verb: &str| {
        json!({
            "apiVersion": "rbac.authorization.k8s.io/v1", "kind": "ClusterRole",
            "metadata": {"name": "peek"},
            "rules": [{"apiGroups": [""], "resources": ["nodes"], "verbs": [verb]}],
        })
    };
    let wide = binding("", "peek", "peek", "tenant-a");
    let harmless = attempt_to_apply(cluster, &[role("get"), wide], "").await?;
    ensure!(
        harmless.is_admitted && harmless.said.is_empty(),
        "{harmless:?}"
    );
    let edit = attempt_to_apply(cluster, &[role("delete")], "").await?;
    ensure!(
        edit.said
            .contains("denied the request: TenantClusterRoleBinding"),
        "{edit:?}"
    );

    let mut selecting = policy("tenant-b");
    selecting["spec"]["namespaces"]["selector"] = json!({"matchLabels": {"team": "tenant-b"}});
    cluster.apply([selecting.clone()]).await?;
    eventually("the relabelling is denied", async || {
        let line = "label namespace tools team=tenant-b --dry-run=server";
        let outcome = attempt(cluster, ADMIN, line).await?;
        ensure!(
            outcome
                .said
                .contains("denied the request: CrossTenantBinding"),
            "{outcome:?}"
        );
        Ok(())
    })
    .await?;

    selecting["spec"]["namespaces"]["names"] = json!(["tenant-b", "tools"]);
    let claim = attempt_to_apply(cluster, &[selecting], "--dry-run=server").await?;
    ensure!(
        claim.is_admitted && claim.said.contains("tools/debug"),
        "{claim:?}"
    );
    Ok(())
}

async fn what_adds_nothing_passes(cluster: &Cluster) -> Result<()> {
    let mut old = wrong("old");
    old["metadata"]["labels"] = json!({"synced": "again"});
    let own = json!({"kind": "Group", "name": "tenant-b"});
    old["subjects"] = json!([old["subjects"][0], own]);
    let again = attempt_to_apply(cluster, std::slice::from_ref(&old), "").await?;
    ensure!(again.is_admitted && again.said.is_empty(), "{again:?}");
    old["subjects"][1]["name"] = "system:authenticated".into();
    let wider = attempt_to_apply(cluster, &[old], "").await?;
    ensure!(
        !wider.is_admitted && wider.said.contains("would widen"),
        "{wider:?}"
    );

    // Low, and transient.
    let stranger = binding("tenant-a", "guest", "absent", "guests");
    let mild = attempt_to_apply(cluster, &[stranger], "").await?;
    ensure!(
        mild.is_admitted && mild.said.contains("DanglingRoleBinding"),
        "{mild:?}"
    );
    Ok(())
}

#[tokio::test(flavor = "multi_thread")]
async fn from_audit_to_warn_to_deny_and_back() -> Result<()> {
    with_cluster(Audit::None, async |cluster| {
        cluster.install(json!({}), &TWO).await?;
        audit_has_no_gate_and_no_right(cluster).await?;
        a_tenant_raises_the_mode_and_a_rule_overrides_it(cluster).await?;
        only_the_platform_learns_names(cluster).await?;
        a_role_edit_and_a_relabelling_are_judged(cluster).await?;
        what_adds_nothing_passes(cluster).await?;

        // Helm takes the controller's right away before the controller can use it.
        cluster.node.hold("controller");
        upgrade(cluster, json!({})).await?;
        cluster.node.release("controller");
        wait_for_no_configuration(cluster).await?;
        cluster.patch_monitor(enforcing("Deny")).await?;
        cluster
            .wait_for("tm/default", "Enforcing", "RightNotGranted")
            .await
            .map(drop)
    })
    .await
}
