//! Seeded random changes, one at a time, under Deny.
//!
//! The judge of each is the runner, which knows nothing of the gate. A change that was denied is
//! then made by an account that the gate is never asked about, as it would be under Audit. It must
//! open or worsen a high violation, and is taken back. Of the others, none may open one.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use fastrand::Rng;
use serde_json::{Value, json};
use tenantwatch_crds::Severity;
use tenantwatch_e2e::cluster::{Audit, Cluster, binding, namespace, policy, with_cluster};
use tenantwatch_e2e::eventually;
use tenantwatch_monitor::Status;

use super::*;
use crate::TWO;

const RBAC: &str = "rbac.authorization.k8s.io";
const ROUNDS: usize = 150;
const PLACES: [&str; 6] = ["tenant-a", "tenant-b", "tools", "tools", "spare", ""];

fn pick<'a>(random: &mut Rng, items: &[&'a str]) -> &'a str {
    items[random.usize(..items.len())]
}

fn subject(random: &mut Rng) -> Value {
    if random.bool() {
        return json!({"kind": "Group", "name": pick(random, &TWO)});
    }
    let home = pick(random, &["tools", "tools", "spare", "tenant-a"]);
    json!({"kind": "ServiceAccount", "namespace": home, "name": "ci"})
}

/// An object's path and its new content. Null deletes it.
struct Change {
    path: String,
    object: Value,
}

fn random_change(random: &mut Rng) -> Change {
    let role = pick(random, &["one", "two", "view", "edit"]);
    let (path, object) = match random.u8(..10) {
        0 => {
            let labelled = namespace("spare", pick(random, &["tenant-b", "none"]));
            let path = "/api/v1/namespaces/spare".into();
            return Change {
                path,
                object: labelled,
            };
        }
        1..=3 => {
            let name = pick(random, &["one", "two"]);
            let resource = pick(
                random,
                &["nodes", "pods", "secrets", "serviceaccounts/token"],
            );
            let verb = pick(random, &["get", "create"]);
            let role = json!({
                "apiVersion": format!("{RBAC}/v1"), "kind": "ClusterRole",
                "metadata": {"name": name},
                "rules": [{"apiGroups": [""], "resources": [resource], "verbs": [verb]}],
            });
            (format!("clusterroles/{name}"), role)
        }
        _ => {
            let place = pick(random, &PLACES);
            let name = format!("to-{role}");
            let mut bound = binding(place, &name, role, "");
            bound["subjects"] = (0..random.usize(1..3)).map(|_| subject(random)).collect();
            match place {
                "" => (format!("clusterrolebindings/{name}"), bound),
                _ => (format!("namespaces/{place}/rolebindings/{name}"), bound),
            }
        }
    };
    Change {
        path: format!("/apis/{RBAC}/v1/{path}"),
        object: if random.u8(..4) == 0 {
            Value::Null
        } else {
            object
        },
    }
}

/// Gives the denial, if there is one.
async fn send(cluster: &Cluster, change: &Change, is_judged: bool) -> Result<Option<String>> {
    let path = &change.path;
    let mut request = match change.object {
        Value::Null => http::Request::delete(path),
        _ => http::Request::patch(format!("{path}?fieldManager=test&force=true"))
            .header("content-type", "application/apply-patch+yaml"),
    };
    if !is_judged {
        request = request
            .header("impersonate-user", "system:kube-controller-manager")
            .header("impersonate-group", "system:masters");
    }
    let body = Some(&change.object).filter(|object| !object.is_null());
    let request = request.body(body.map_or(Vec::new(), |it| it.to_string().into()))?;
    match cluster.control_plane.client.request_text(request).await {
        Ok(_) => Ok(None),
        Err(kube::Error::Api(status)) if status.code == 404 => Ok(None),
        Err(kube::Error::Api(status)) if status.message.contains("denied the request") => {
            Ok(Some(status.message))
        }
        Err(error) => Err(error.into()),
    }
}

/// Opens a low alert, whose place in the history parts the changes before it from those after.
async fn mark(cluster: &Cluster, name: &str) -> Result<()> {
    let path = format!("/apis/{RBAC}/v1/namespaces/marks/rolebindings/{name}");
    let object = binding("marks", name, "view", "strangers");
    send(cluster, &Change { path, object }, false).await?;
    // Watches of different kinds keep no order among themselves.
    tokio::time::sleep(std::time::Duration::from_millis(100)).await;
    Ok(())
}

/// For each mark, how many high alerts opened or grew between it and the next.
async fn high_alerts_by_mark(cluster: &Cluster) -> Result<BTreeMap<String, usize>> {
    let mut counts = BTreeMap::new();
    let mut last = String::new();
    for alert in cluster.alerts().await? {
        if alert.object.namespace.as_deref() == Some("marks") {
            last = alert.object.name;
            counts.entry(last.clone()).or_default();
        } else if alert.severity == Severity::High && alert.status != Status::Resolved {
            *counts.entry(last.clone()).or_default() += 1;
        }
    }
    Ok(counts)
}

async fn prepare(cluster: &Cluster) -> Result<()> {
    let mut spec = enforcing("Deny");
    // It is reported seconds after its change, and so would be counted under a later mark.
    spec["rules"] = json!({"NamespaceReassigned": {"enabled": false}});
    spec["gate"]["failurePolicy"] = "Fail".into();
    let mut selecting = policy("tenant-b");
    selecting["spec"]["namespaces"]["selector"] = json!({"matchLabels": {"team": "tenant-b"}});
    let places = ["tools", "spare", "marks"].map(|name| namespace(name, "none"));
    cluster.apply(places).await?;
    cluster.install(spec, &TWO).await?;
    wait_for_denials(cluster).await?;
    cluster.apply([selecting, policy("marks")]).await?;
    for name in ["tp/tenant-b", "tp/marks"] {
        cluster.wait_for(name, "Ready", "True").await?;
    }
    Ok(())
}

#[tokio::test(flavor = "multi_thread")]
async fn what_is_denied_is_just_what_would_open_a_high_violation() -> Result<()> {
    with_cluster(Audit::None, async |cluster| {
        prepare(cluster).await?;
        let seed = std::env::var("SEED").map_or(Ok(1), |seed| seed.parse())?;
        let mut random = Rng::with_seed(seed);
        let mut made = BTreeMap::from([(
            "/api/v1/namespaces/spare".into(),
            namespace("spare", "none"),
        )]);
        let mut denials = BTreeMap::new();
        for round in 0..ROUNDS {
            let change = random_change(&mut random);
            let Some(denial) = send(cluster, &change, true).await? else {
                made.insert(change.path, change.object);
                continue;
            };
            let name = format!("denied-{round}");
            mark(cluster, &name).await?;
            send(cluster, &change, false).await?;
            let object = made.get(&change.path).cloned().unwrap_or_default();
            send(cluster, &Change { object, ..change }, false).await?;
            tokio::time::sleep(std::time::Duration::from_millis(100)).await;
            mark(cluster, &format!("admitted-{round}")).await?;
            denials.insert(name, denial);
        }
        mark(cluster, "end").await?;
        let counts = eventually("the runner has judged all", async || {
            let counts = high_alerts_by_mark(cluster).await?;
            ensure!(counts.contains_key("end"));
            Ok(counts)
        });
        for (mark, count) in counts.await? {
            let denial = denials.get(&mark);
            ensure!(
                denial.is_some() == (count > 0),
                "{mark}: {count} high, {denial:?}"
            );
        }
        let by_route = denials.values().filter(|it| it.contains("IndirectAccess"));
        ensure!(
            by_route.count() >= 3 && denials.len() < ROUNDS * 2 / 3,
            "{denials:#?}"
        );
        Ok(())
    })
    .await
}
