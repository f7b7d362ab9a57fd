//! `tenantwatch scan` with nothing installed, and the causes in a monitor's status.

use anyhow::{Result, ensure};
use serde_json::{Value, json};
use tenantwatch_e2e::cluster::{Audit, Cluster, binding, home, monitor, policy, with_cluster};
use tenantwatch_e2e::control_plane::ADMIN;

use crate::{THREE, list, open_definition};

struct Scanned {
    code: Option<i32>,
    out: String,
    errors: String,
}

impl Scanned {
    /// Each alert's rule and object, from JSON.
    fn alerts(&self) -> Result<Vec<String>> {
        let line = |line: &str| {
            let alert: Value = serde_json::from_str(line)?;
            Ok(format!("{} {}", alert["rule"], alert["object"]["name"]).replace('"', ""))
        };
        self.out.lines().map(line).collect()
    }

    fn says(&self, code: i32, text: &str) -> Result<()> {
        let all = format!("{}{}", self.out, self.errors);
        ensure!(
            self.code == Some(code) && all.contains(text),
            "exit {:?}, expected {code} and {text:?} in: {all:.3000}",
            self.code
        );
        Ok(())
    }
}

async fn scan(cluster: &Cluster, user: &str, flags: &str) -> Result<Scanned> {
    let command = cluster.command(user, "tenantwatch", &format!("scan {flags}"));
    let output = tokio::process::Command::from(command).output().await?;
    Ok(Scanned {
        code: output.status.code(),
        out: String::from_utf8(output.stdout)?,
        errors: String::from_utf8(output.stderr)?,
    })
}

/// Three tenants. tenant-a may read everywhere, and tenant-b only what does not exist.
async fn furnish(cluster: &Cluster) -> Result<()> {
    let nothing = json!({
        "apiVersion": "rbac.authorization.k8s.io/v1",
        "kind": "ClusterRole",
        "metadata": {"name": "nothing"},
        "rules": [{"apiGroups": ["none.example"], "resources": ["things"], "verbs": ["get"]}],
    });
    let bindings = [
        nothing,
        binding("", "harmless", "nothing", "tenant-b"),
        binding("", "wide", "view", "tenant-a"),
    ];
    cluster
        .apply(THREE.into_iter().flat_map(home).chain(bindings))
        .await?;
    let mut policies = THREE.map(policy);
    policies[2]["spec"]["require"] = json!(["MissingResourceQuota"]);
    let policies = json!({"apiVersion": "v1", "kind": "List", "items": policies});
    std::fs::write(cluster.path().join("policy.json"), policies.to_string())?;
    // Until the controller manager has filled it, the role grants nothing.
    tenantwatch_e2e::eventually("view has its rules", async || {
        let asked = "auth can-i list namespaces";
        cluster.kubectl_as("tenant-a-user", asked).await
    })
    .await?;
    Ok(())
}

const WIDE: &str = "TenantClusterRoleBinding wide";
const NO_QUOTA: &str = "MissingResourceQuota tenant-c";

async fn takes_the_given_policy_or_the_clusters_or_a_draft(cluster: &Cluster) -> Result<()> {
    let given = scan(
        cluster,
        ADMIN,
        "--policy policy.json --context local -o json",
    )
    .await?;
    ensure!(
        given.alerts()? == [WIDE, NO_QUOTA],
        "{}{}",
        given.out,
        given.errors
    );
    ensure!(
        given.code == Some(1) && given.errors.is_empty(),
        given.errors
    );
    let lenient = scan(
        cluster,
        ADMIN,
        "--policy policy.json --fail-on never --strict",
    )
    .await?;
    lenient.says(0, "for 3 tenants, and no requests")?;
    scan(cluster, ADMIN, "--context elsewhere")
        .await?
        .says(2, "elsewhere")?;

    let drafted = scan(cluster, ADMIN, "-o json").await?;
    drafted.says(1, "The tenants are a draft")?;
    ensure!(drafted.alerts()? == [WIDE], drafted.out + &drafted.errors);

    let definitions = cluster.tenantwatch("crds").await?;
    std::fs::write(cluster.path().join("crds.yaml"), definitions)?;
    cluster.kubectl("create -f crds.yaml").await?;
    cluster
        .kubectl("wait --for condition=Established -f crds.yaml")
        .await?;
    let members = [json!({"kind": "Group", "name": "{tenant}"})];
    let from_label = json!({"tenantsFrom": {"label": "team", "members": members}});
    cluster.apply([monitor("default", from_label)]).await?;
    let derived = scan(cluster, ADMIN, "").await?;
    derived.says(1, "for 3 tenants")?;
    ensure!(!derived.out.contains("draft"), derived.out);

    cluster.kubectl("delete tenancymonitor default").await?;
    cluster.kubectl("create -f policy.json").await?;
    let own = scan(cluster, ADMIN, "-o json").await?;
    ensure!(
        own.alerts()? == [WIDE, NO_QUOTA],
        "{}{}",
        own.out,
        own.errors
    );
    let report = scan(cluster, ADMIN, "-o html --tenant tenant-c").await?;
    report.says(1, "2 violations are open")?;
    ensure!(!report.out.contains("tenant-b"));
    Ok(())
}

async fn says_what_it_may_not_list(cluster: &Cluster) -> Result<()> {
    let refused = scan(cluster, "search-user", "--policy policy.json").await?;
    refused.says(2, "nothing could be read")?;

    let resources = "namespaces,clusterroles,roles,rolebindings";
    cluster
        .kubectl(&format!(
            "create clusterrole lister --verb list --resource {resources}"
        ))
        .await?;
    cluster
        .apply([binding("", "lister", "lister", "search")])
        .await?;
    let partial = tenantwatch_e2e::eventually("the grant holds", async || {
        let partial = scan(cluster, "search-user", "--policy policy.json").await?;
        ensure!(
            partial.out.contains("but 2 inputs went unread"),
            partial.out
        );
        Ok(partial)
    })
    .await?;
    partial.says(
        0,
        "cannot list the kind ClusterRoleBinding: clusterrolebindings",
    )?;
    partial.says(0, "MissingResourceQuota is blind")?;
    let strict = scan(cluster, "search-user", "--policy policy.json --strict").await?;
    strict.says(2, "--strict does not allow")?;
    let report = scan(cluster, "search-user", "--policy policy.json -o html").await?;
    report.says(0, "no list is known to hold every ClusterRoleBinding")?;
    let drafted = scan(cluster, "search-user", "--fail-on never").await?;
    drafted.says(0, "cannot list tenantpolicies")?;
    drafted.says(0, "The tenants are a draft")
}

/// The bindings alone would not say whose group `shop-devs` is.
async fn drafts_from_capsules_tenants(cluster: &Cluster) -> Result<()> {
    let version = "capsule.clastix.io/v1beta2";
    cluster
        .apply(["Tenant", "TenantOwner"].map(|kind| open_definition(version, kind, "Cluster")))
        .await?;
    cluster
        .kubectl("wait --for condition=Established crd --all")
        .await?;
    let namespaces = ["shop", "blog"].map(|name| {
        let metadata = json!({"name": name, "labels": {"capsule.clastix.io/tenant": name}});
        json!({"apiVersion": "v1", "kind": "Namespace", "metadata": metadata})
    });
    let objects = [
        json!({
            "apiVersion": version, "kind": "Tenant", "metadata": {"name": "shop"},
            "spec": {"owners": [{"kind": "Group", "name": "shop-devs"}]},
        }),
        json!({"apiVersion": version, "kind": "Tenant", "metadata": {"name": "blog"}}),
        json!({
            "apiVersion": version, "kind": "TenantOwner",
            "metadata": {"name": "writers", "labels": {"projectcapsule.dev/tenant": "blog"}},
            "spec": {"kind": "Group", "name": "writers"},
        }),
        binding("blog", "stray", "view", "shop-devs"),
        binding("shop", "astray", "view", "writers"),
    ];
    cluster.apply(namespaces.into_iter().chain(objects)).await?;
    let drafted = scan(cluster, ADMIN, "-o json").await?;
    let alerts = drafted.alerts()?;
    for crossing in ["CrossTenantBinding stray", "CrossTenantBinding astray"] {
        ensure!(alerts.iter().any(|it| it == crossing), "{alerts:?}");
    }
    Ok(())
}

#[tokio::test(flavor = "multi_thread")]
async fn a_scan_needs_only_the_right_to_list() -> Result<()> {
    with_cluster(Audit::None, async |cluster| {
        furnish(cluster).await?;
        takes_the_given_policy_or_the_clusters_or_a_draft(cluster).await?;
        says_what_it_may_not_list(cluster).await?;
        cluster.kubectl("delete -f policy.json").await?;
        drafts_from_capsules_tenants(cluster).await
    })
    .await
}

#[tokio::test(flavor = "multi_thread")]
async fn the_monitors_status_has_the_causes_while_they_last() -> Result<()> {
    with_cluster(Audit::None, async |cluster| {
        cluster.install(json!({}), &THREE).await?;
        cluster
            .apply(THREE.map(|it| binding(it, "pager", "view", "on-call")))
            .await?;
        let has_all = |it: &Value| it["status"]["causes"][0]["violations"] == 3;
        let found = cluster
            .wait_until("tm/default", "has the cause", has_all)
            .await?;
        let cause = &found["status"]["causes"][0];
        ensure!(
            cause["tenants"] == 3 && cause["severity"] == "low",
            "{cause}"
        );
        ensure!(
            cause["cause"].to_string().contains("Group on-call"),
            "{cause}"
        );
        ensure!(
            cause["edit"].to_string().contains("spec.exceptions"),
            "{cause}"
        );

        let exception = json!({"subjects": [{"kind": "Group", "name": "on-call"}]});
        cluster
            .patch_monitor(json!({"exceptions": [exception]}))
            .await?;
        let has_none = |it: &Value| list(&it["status"]["causes"]).is_empty();
        cluster
            .wait_until("tm/default", "has no cause", has_none)
            .await?;
        Ok(())
    })
    .await
}
