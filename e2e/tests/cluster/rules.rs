//! Custom and optional rules, live, and the Reports that tenants see.

use anyhow::{Result, ensure};
use serde_json::{Value, json};
use tenantwatch_e2e::cluster::{
    Audit, Cluster, binding, condition, namespace, policy, with_cluster,
};
use tenantwatch_e2e::{checkout, eventually};

use crate::{TWO, list, opened};

/// The documented examples, two rules with mistakes, and an optional one.
fn monitor_spec() -> Result<Value> {
    let examples = std::fs::read_to_string(checkout().join("config/rules/monitor.yaml"))?;
    let parsed = tenantwatch::yaml::parse(&examples);
    let mut spec = parsed.map_err(|error| anyhow::anyhow!(error.cause))?["spec"].take();
    let typo = "{k \\in DOMAIN roles :\n   Ownerz(k.namespace) = {}}";
    let greedy = "{ns \\in DOMAIN namespaces : \\E a, b \\in 1..9999 : a + b < 0}";
    let broken = [
        json!({"name": "Typo", "message": "never", "violations": typo}),
        json!({"name": "Greedy", "message": "never", "violations": greedy}),
    ];
    spec["customRules"] = list(&spec["customRules"])
        .iter()
        .cloned()
        .chain(broken)
        .collect();
    spec["rules"] = json!({"PrivilegeEscalation": {"enabled": true}});
    Ok(spec)
}

async fn broken_rules_are_off_and_say_why(cluster: &Cluster) -> Result<()> {
    let has_two = |monitor: &Value| list(&monitor["status"]["ruleProblems"]).len() == 2;
    let monitor = cluster
        .wait_until("tm/default", "has two rules off", has_two)
        .await?;
    let problems = &monitor["status"]["ruleProblems"];
    let typo = json!({
        "rule": "Typo", "line": 2, "column": 4, "message": "`Ownerz` is not defined",
    });
    ensure!(problems[0] == typo, "{problems}");
    ensure!(problems[1]["message"].to_string().contains("budget"));
    ensure!(condition(&monitor, "RulesValid")["status"] == "False");
    Ok(())
}

async fn custom_rules_run(cluster: &Cluster) -> Result<()> {
    let text = "namespace tenant-a of tenant-a";
    cluster
        .wait_for_event("tenant-a", "PodSecurityNotEnforced", text)
        .await?;

    cluster
        .wait_for("tm/default", "Watching", "ReadNotGranted")
        .await?;
    let grant = checkout().join("config/rules/read-cronjobs.yaml");
    cluster
        .kubectl(&format!("apply -f {}", grant.display()))
        .await?;
    cluster.wait_for("tm/default", "Watching", "True").await?;
    let door = "-n tenant-a create service nodeport door --tcp=80";
    cluster.kubectl_as("tenant-a-user", door).await?;
    cluster
        .wait_for_event("tenant-a", "TenantNodePort", "tenant-a/door")
        .await?;

    for name in ["second", "third"] {
        let line = format!("-n tenant-a create rolebinding {name} --clusterrole=admin");
        cluster
            .kubectl_as("tenant-a-user", &format!("{line} --group=tenant-a"))
            .await?;
    }
    let escalation = opened(cluster, "PrivilegeEscalation", "second").await?;
    ensure!(escalation.user.as_deref() == Some("tenant-a-user"));
    opened(cluster, "TooManyAdmins", "admins").await.map(drop)
}

/// Waits until tenant-b has so many open of each of these rules. Null is none.
async fn wait_for_counts(cluster: &Cluster, wanted: Value) -> Result<Value> {
    let has_them = |policy: &Value| {
        let mut counts = wanted.as_object().into_iter().flatten();
        counts.all(|(rule, count)| policy["status"]["openByRule"][rule] == *count)
    };
    cluster
        .wait_until("tp/tenant-b", &format!("counts {wanted}"), has_them)
        .await
}

async fn required_rules_run(cluster: &Cluster) -> Result<()> {
    let mut strict = policy("tenant-b");
    strict["spec"]["require"] = json!([
        "MissingResourceQuota",
        "MissingNetworkPolicy",
        "CrossTenantNetworkPolicy"
    ]);
    strict["spec"]["namespaces"]["selector"] = json!({"matchLabels": {"team": "tenant-b"}});
    cluster
        .apply([strict, namespace("spare", "tenant-b")])
        .await?;
    let lacking = json!({"MissingResourceQuota": 2, "MissingNetworkPolicy": 2});
    wait_for_counts(cluster, lacking).await?;

    cluster.kubectl("label namespace spare team-").await?;
    cluster
        .kubectl("-n tenant-b create quota pods --hard=pods=10")
        .await?;
    let neighbour = json!({"namespaceSelector": {"matchLabels": {"team": "tenant-a"}}});
    let open = json!({
        "apiVersion": "networking.k8s.io/v1",
        "kind": "NetworkPolicy",
        "metadata": {"name": "open", "namespace": "tenant-b"},
        "spec": {"podSelector": {}, "ingress": [{"from": [neighbour]}]},
    });
    cluster.apply([open]).await?;
    let mended = json!({
        "MissingResourceQuota": null, "MissingNetworkPolicy": null,
        "CrossTenantNetworkPolicy": 1, "NamespaceReassigned": 1,
    });
    wait_for_counts(cluster, mended).await?;
    opened(cluster, "NamespaceReassigned", "spare")
        .await
        .map(drop)
}

async fn a_tenant_sees_its_own_capped_report(cluster: &Cluster) -> Result<()> {
    let wrong = |number| binding("tenant-b", &format!("wrong-{number}"), "view", "outsiders");
    cluster.apply((0..60).map(wrong)).await?;
    let get = "-n tenant-b get reports.openreports.io tenantwatch -o json";
    eventually("the tenant sees its capped Report", async || {
        let report: Value = serde_json::from_str(&cluster.kubectl_as("tenant-b-user", get).await?)?;
        ensure!(report["summary"]["fail"] == 62, "{}", report["summary"]);
        ensure!(list(&report["results"]).len() == 50);
        ensure!(report["results"][0]["rule"] == "CrossTenantNetworkPolicy");
        Ok(())
    })
    .await?;
    ensure!(cluster.kubectl_as("tenant-a-user", get).await.is_err());
    Ok(())
}

#[tokio::test(flavor = "multi_thread")]
async fn custom_and_optional_rules_run_beside_broken_ones() -> Result<()> {
    with_cluster(Audit::Webhook, async |cluster| {
        cluster.install_open_reports().await?;
        cluster.install(monitor_spec()?, &TWO).await?;
        broken_rules_are_off_and_say_why(cluster).await?;
        custom_rules_run(cluster).await?;
        required_rules_run(cluster).await?;
        a_tenant_sees_its_own_capped_report(cluster).await
    })
    .await
}
