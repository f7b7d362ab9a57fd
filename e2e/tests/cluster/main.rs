//! The operator on a real control plane. Each test starts a cluster of its own.

mod delivery;
mod derived;
mod explorer;
mod faults;
mod floods;
mod gate;
mod install;
mod operator;
mod own_nats;
mod pods;
mod rescue;
mod routes;
mod rules;
mod scan;
mod scenarios;
mod security;
mod soak;
mod staleness;
mod updates;

use anyhow::Context;
use serde_json::{Value, json};
use tenantwatch::bus::{self, Checkpoint, Role, Stream, subject};
use tenantwatch_e2e::cluster::{Cluster, binding, condition};
use tenantwatch_e2e::eventually;
use tenantwatch_monitor::{Alert, Status};

const TWO: [&str; 2] = ["tenant-a", "tenant-b"];
const THREE: [&str; 3] = ["tenant-a", "tenant-b", "tenant-c"];

/// Waits until the history has this rule's opening for an object of this name, with its culprit.
async fn opened(cluster: &Cluster, rule: &str, name: &str) -> anyhow::Result<Alert> {
    eventually(&format!("{rule} opens for {name}"), async || {
        let is_it = |alert: &Alert| {
            alert.rule == rule && alert.status == Status::Opened && alert.object.name == name
        };
        cluster
            .alerts()
            .await?
            .into_iter()
            .filter(is_it)
            .find(|alert| alert.user.is_some())
            .context("it has not")
    })
    .await
}

/// The audit ID of the last success with this verb on an object, or in a namespace, of this name.
fn audit_id(log: &[Value], user: &str, verb: &str, name: &str) -> anyhow::Result<String> {
    let is_it = |event: &&Value| {
        let target = event["objectRef"]
            .get("name")
            .unwrap_or(&event["objectRef"]["namespace"]);
        event["verb"] == verb
            && *target == name
            && event["user"]["username"] == user
            && event["responseStatus"]["code"].as_u64() < Some(300)
    };
    Ok(log
        .iter()
        .rfind(is_it)
        .and_then(|event| event["auditID"].as_str())
        .with_context(|| format!("no {verb} of {name} in the log"))?
        .into())
}

fn open_count(count: u64) -> impl Fn(&Value) -> bool {
    move |object| object["status"]["open"] == count
}

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// Whether the message of a condition has this text.
fn says(object: &Value, kind: &str, text: &str) -> bool {
    let message = condition(object, kind)["message"].as_str();
    message.is_some_and(|message| message.contains(text))
}

/// Binds tenant-a's group in tenant-b, and waits for the Event.
async fn break_a_rule(cluster: &Cluster, name: &str) -> anyhow::Result<()> {
    let wrong = binding("tenant-b", name, "view", "tenant-a");
    cluster.apply([wrong]).await?;
    let text = format!("tenant-b/{name} ");
    cluster
        .wait_for_event("tenant-b", "CrossTenantBinding", &text)
        .await?;
    Ok(())
}

async fn names_in_history(cluster: &Cluster) -> anyhow::Result<Vec<String>> {
    let alerts = cluster.alerts().await?.into_iter();
    Ok(alerts.map(|alert| alert.object.name).collect())
}

async fn wait_for_gap(cluster: &Cluster, reason: &str) -> anyhow::Result<Value> {
    let has_it = |monitor: &Value| monitor["status"]["lastGap"]["reason"] == reason;
    cluster
        .wait_until("tm/default", &format!("reports {reason}"), has_it)
        .await
}

/// Waits until a component has logged this text so many times.
async fn wait_for_log(
    cluster: &Cluster,
    component: &str,
    text: &str,
    times: usize,
) -> anyhow::Result<()> {
    eventually(&format!("the {component} logs {text:?}"), async || {
        anyhow::ensure!(cluster.log_of(component)?.matches(text).count() >= times);
        Ok(())
    })
    .await
}

/// Waits until the stored checkpoint has all that TRACE holds now.
async fn wait_for_save(cluster: &Cluster) -> anyhow::Result<()> {
    let bus = cluster.bus(Role::Runner).await?;
    let end = bus.existing(Stream::Trace).await?.state.last_seq;
    eventually("the runner saves", async || {
        let stored = bus.last(Stream::State, subject::CHECKPOINT).await?;
        let checkpoint: Checkpoint = bus::decode(&stored.context("none")?.body)?;
        anyhow::ensure!(checkpoint.position >= end);
        Ok(())
    })
    .await
}

/// The CustomResourceDefinition of another tool's kind, which takes any fields.
fn open_definition(api_version: &str, kind: &str, scope: &str) -> Value {
    let (group, version) = api_version.split_once('/').unwrap();
    let plural = format!("{}s", kind.to_lowercase());
    let anything = json!({"type": "object", "x-kubernetes-preserve-unknown-fields": true});
    json!({
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": format!("{plural}.{group}")},
        "spec": {
            "group": group,
            "scope": scope,
            "names": {"kind": kind, "plural": plural},
            "versions": [{
                "name": version, "served": true, "storage": true,
                "schema": {"openAPIV3Schema": anything},
            }],
        },
    })
}
