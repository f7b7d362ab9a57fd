//! Custom and optional rules, live, and the Reports that tenants see.

use anyhow::{Result, ensure};
use serde_json::{Value, json};
use tenantwatch_e2e::cluster::{Audit, binding, condition, policy, with_cluster};
use tenantwatch_e2e::{checkout, eventually};

use crate::{TWO, list, opened};

/// Our own stand-in for OpenReports' definition, with its names and no schema.
fn report_definition() -> Value {
    let version = json!({"name": "v1alpha1", "served": true, "storage": true, "schema": {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": true}}});
    json!({
        "apiVersion": "apiextensions.k8s.io/v1", "kind": "CustomResourceDefinition", "metadata": {"name": "reports.openreports.io"},
        "spec": {"group": "openreports.io", "scope": "Namespaced", "names": {"kind": "Report", "plural": "reports"}, "versions": [version]},
    })
}

#[tokio::test(flavor = "multi_thread")]
async fn custom_and_optional_rules_run_beside_broken_ones() -> Result<()> {
    with_cluster(Audit::Webhook, async |cluster| {
        cluster.apply([report_definition()]).await?;
        let examples = std::fs::read_to_string(checkout().join("config/rules/monitor.yaml"))?;
        let mut spec = tenantwatch::yaml::parse(&examples).map_err(|error| anyhow::anyhow!(error.cause))?["spec"].take();
        let broken = [
            json!({"name": "Typo", "message": "never", "violations": "{k \\in DOMAIN roles :\n   Ownerz(k.namespace) = {}}"}),
            json!({"name": "Greedy", "message": "never", "violations": "{ns \\in DOMAIN namespaces : \\E a, b \\in 1..9999 : a + b < 0}"}),
        ];
        spec["customRules"] = list(&spec["customRules"]).iter().cloned().chain(broken).collect();
        spec["rules"] = json!({"PrivilegeEscalation": {"enabled": true}});
        cluster.install(spec, &TWO).await?;

        let monitor = cluster.wait_until("tm/default", "has two rules off", |monitor| list(&monitor["status"]["ruleProblems"]).len() == 2).await?;
        let problems = &monitor["status"]["ruleProblems"];
        ensure!(problems[0] == json!({"rule": "Typo", "line": 2, "column": 4, "message": "`Ownerz` is not defined"}), "{problems}");
        ensure!(problems[1]["message"].as_str().is_some_and(|message| message.contains("budget")) && condition(&monitor, "RulesValid")["status"] == "False");
        cluster.wait_for_event("tenant-a", "PodSecurityNotEnforced", "namespace tenant-a of tenant-a").await?;

        cluster.wait_for("tm/default", "Watching", "ReadNotGranted").await?;
        cluster.kubectl(&format!("apply -f {}", checkout().join("config/rules/read-services.yaml").display())).await?;
        cluster.wait_for("tm/default", "Watching", "True").await?;
        cluster.kubectl_as("tenant-a-user", "-n tenant-a create service nodeport door --tcp=80").await?;
        cluster.wait_for_event("tenant-a", "TenantNodePort", "tenant-a/door").await?;

        for name in ["second", "third"] {
            cluster.kubectl_as("tenant-a-user", &format!("-n tenant-a create rolebinding {name} --clusterrole=admin --group=tenant-a")).await?;
        }
        ensure!(opened(cluster, "PrivilegeEscalation", "second").await?.user.as_deref() == Some("tenant-a-user"));
        opened(cluster, "TooManyAdmins", "admins").await?;

        let mut strict = policy("tenant-b");
        strict["spec"]["require"] = json!(["MissingResourceQuota", "MissingNetworkPolicy", "CrossTenantNetworkPolicy"]);
        strict["spec"]["namespaces"]["selector"] = json!({"matchLabels": {"team": "tenant-b"}});
        cluster.apply([strict, json!({"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": "spare", "labels": {"team": "tenant-b"}}})]).await?;
        let counts = |wanted: Value| move |policy: &Value| wanted.as_object().into_iter().flatten().all(|(rule, count)| policy["status"]["openByRule"][rule] == *count);
        cluster.wait_until("tp/tenant-b", "lacks both twice", counts(json!({"MissingResourceQuota": 2, "MissingNetworkPolicy": 2}))).await?;
        cluster.kubectl("label namespace spare team-").await?;
        cluster.kubectl("-n tenant-b create quota pods --hard=pods=10").await?;
        let ingress = json!({"podSelector": {}, "ingress": [{"from": [{"namespaceSelector": {"matchLabels": {"team": "tenant-a"}}}]}]});
        cluster.apply([json!({"apiVersion": "networking.k8s.io/v1", "kind": "NetworkPolicy", "metadata": {"name": "open", "namespace": "tenant-b"}, "spec": ingress})]).await?;
        let mended = json!({"MissingResourceQuota": null, "MissingNetworkPolicy": null, "CrossTenantNetworkPolicy": 1, "NamespaceReassigned": 1});
        cluster.wait_until("tp/tenant-b", "has both, and admits a neighbour", counts(mended)).await?;
        opened(cluster, "NamespaceReassigned", "spare").await?;

        cluster.apply((0..60).map(|number| binding("tenant-b", &format!("wrong-{number}"), "view", "outsiders"))).await?;
        eventually("the tenant sees its capped Report", async || {
            let report: Value = serde_json::from_str(&cluster.kubectl_as("tenant-b-user", "-n tenant-b get reports.openreports.io tenantwatch -o json").await?)?;
            ensure!(report["summary"]["fail"] == 62 && list(&report["results"]).len() == 50, "{}", report["summary"]);
            ensure!(report["results"][0]["rule"] == "CrossTenantNetworkPolicy"); Ok(())
        })
        .await?;
        ensure!(cluster.kubectl_as("tenant-a-user", "-n tenant-b get reports.openreports.io").await.is_err());
        Ok(())
    })
    .await
}
