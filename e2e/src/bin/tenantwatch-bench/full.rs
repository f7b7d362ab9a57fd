//! The live path with 10,000 policies and 100,000 bindings on the real API server.

use std::time::Duration;

use anyhow::{Result, ensure};
use futures::{StreamExt, TryStreamExt};
use serde_json::{Value, json};
use tenantwatch_e2e::cluster::{Audit, Cluster, binding, condition, namespace, with_cluster};
use tenantwatch_e2e::control_plane::tenants;
use tenantwatch_e2e::eventually;
use tenantwatch_e2e::process::Signal;
use tenantwatch_e2e::sender::Sender;
use tenantwatch_e2e::workload::{self, BINDINGS_PER_TENANT, Request, tenant};
use tokio::time::{Instant, sleep};

use crate::Target::{AtLeast, AtMost};
use crate::reach::TENANTS;
use crate::{bounded_row, live, percentile, row};

const RBAC: &str = "/apis/rbac.authorization.k8s.io/v1";
const POLICIES: &str = "/apis/tenantwatch.dev/v1alpha1/tenantpolicies";

async fn post(cluster: &Cluster, path: &str, object: &Value) -> Result<()> {
    let request = http::Request::post(path).header("content-type", "application/json");
    let request = request.body(object.to_string().into())?;
    cluster.control_plane.client.request_text(request).await?;
    Ok(())
}

async fn bind(cluster: &Cluster, place: &str, name: &str, group: &str) -> Result<()> {
    let path = format!("{RBAC}/namespaces/{place}/rolebindings");
    post(cluster, &path, &binding(place, name, "view", group)).await
}

async fn for_each_tenant(work: impl AsyncFn(usize) -> Result<()>) -> Result<()> {
    let numbers = futures::stream::iter(0..TENANTS).map(Ok);
    numbers
        .try_for_each_concurrent(8, |number| work(number))
        .await
}

async fn populate(cluster: &Cluster) -> Result<()> {
    let with_users: Vec<String> = tenants().take(10).collect();
    let with_users: Vec<&str> = with_users.iter().map(String::as_str).collect();
    cluster.install(json!({}), &with_users).await?;
    let allowed = json!({"gate": {"allowed": true}});
    cluster.helm("upgrade", &allowed).await?;
    for_each_tenant(async |number| post(cluster, POLICIES, &workload::policy(number)).await)
        .await?;
    for_each_tenant(async |number| {
        let name = tenant(number);
        post(cluster, "/api/v1/namespaces", &namespace(&name, &name)).await?;
        for slot in 0..BINDINGS_PER_TENANT {
            bind(cluster, &name, &format!("binding-{slot}"), &name).await?;
        }
        Ok(())
    })
    .await?;
    wait_for_calm(cluster).await.map(drop)
}

/// The status writes that the API server has counted.
async fn status_writes(cluster: &Cluster) -> Result<f64> {
    let request = http::Request::get("/metrics").body(Vec::new())?;
    let text = cluster.control_plane.client.request_text(request).await?;
    let is_it = |line: &&str| {
        line.starts_with("apiserver_request_total")
            && line.contains(r#"resource="tenantpolicies""#)
            && line.contains(r#"subresource="status""#)
    };
    let counts = text.lines().filter(is_it);
    Ok(counts
        .filter_map(|line| line.rsplit(' ').next()?.parse::<f64>().ok())
        .sum())
}

/// Waits until no status is being written, and gives how many have been.
async fn wait_for_calm(cluster: &Cluster) -> Result<f64> {
    let mut before = -1.0;
    loop {
        let now = status_writes(cluster).await?;
        if now == before {
            return Ok(now);
        }
        before = now;
        sleep(Duration::from_secs(4)).await;
    }
}

/// The seconds until a tenant's status lists a violation about an object of this name.
async fn time_until_listed(cluster: &Cluster, tenant: &str, name: &str) -> Result<f64> {
    let started = Instant::now();
    let has_it = |policy: &Value| policy["status"]["violations"].to_string().contains(name);
    cluster
        .wait_until(&format!("tp/{tenant}"), "lists it", has_it)
        .await?;
    Ok(started.elapsed().as_secs_f64())
}

/// The milliseconds that a write takes for this user, who is made an administrator.
async fn write_time(cluster: &Cluster, user: &str, number: usize) -> Result<f64> {
    let place = tenant(number);
    let object = binding(&place, &user.replace(':', "-"), "view", &place);
    let request = http::Request::post(format!("{RBAC}/namespaces/{place}/rolebindings"))
        .header("content-type", "application/json")
        .header("impersonate-user", user)
        .header("impersonate-group", "system:masters")
        .body(object.to_string().into())?;
    let started = Instant::now();
    cluster.control_plane.client.request_text(request).await?;
    Ok(started.elapsed().as_secs_f64() * 1e3)
}

async fn gate(cluster: &Cluster) -> Result<()> {
    cluster
        .patch_monitor(json!({"enforcement": "Deny"}))
        .await?;
    eventually("both replicas deny", async || {
        ensure!(cluster.node.ready_pods("gate").len() == 2);
        let monitor = cluster.resource("tm/default").await?;
        ensure!(condition(&monitor, "Enforcing")["status"] == "True");
        Ok(())
    })
    .await?;
    wait_for_calm(cluster).await?;
    ensure!(bind(cluster, "team-0", "wrong", "team-1").await.is_err());
    // The API server does not ask the gate about the scheduler, so the two can take turns.
    let mut asked = Vec::new();
    let mut unasked = Vec::new();
    for number in 0..TENANTS / 2 {
        asked.push(write_time(cluster, "operator", 2 * number).await?);
        unasked.push(write_time(cluster, "system:kube-scheduler", 2 * number + 1).await?);
    }
    let [with, median] = [0.99, 0.5].map(|share| percentile(asked.clone(), share));
    let [without, its_median] = [0.99, 0.5].map(|share| percentile(unasked.clone(), share));
    let memory = cluster.node.peak_bytes("gate").unwrap_or(0) >> 20;
    row(
        "what the gate adds to a write at p99, in ms",
        format!("{with:.1} ms, median {median:.1}; {memory} MiB"),
        format!("with no gate: {without:.1} ms, median {its_median:.1}"),
        with - without,
        AtMost(3.0),
    );
    cluster.patch_monitor(json!({"enforcement": null})).await?;
    wait_for_calm(cluster).await.map(drop)
}

/// A trespass is delivered while the runner is down, and must be reported.
async fn restart(cluster: &Cluster) -> Result<()> {
    let sender = Sender::new(cluster).await?;
    cluster.node.signal("runner", Signal::TERM);
    let started = Instant::now();
    eventually("the runner ends", async || {
        ensure!(cluster.log_of("runner")?.contains("asked to stop"));
        Ok(())
    })
    .await?;
    let trespass = Request::by("team-9001", "team-9002");
    sender.deliver(&(trespass.json() + "\n").into()).await?;
    time_until_listed(cluster, "team-9002", "team-9001-user").await?;
    let work = "from stopping the runner until the next one's alert is in a status";
    bounded_row(work, started.elapsed().as_secs_f64(), "s", 10.0);
    Ok(())
}

async fn everyone_at_once(cluster: &Cluster) -> Result<()> {
    let before = wait_for_calm(cluster).await?;
    let started = Instant::now();
    cluster
        .apply([binding("", "wide", "view", "team-0")])
        .await?;
    sleep(Duration::from_secs(3)).await;
    bind(cluster, "team-9998", "meanwhile", "team-9997").await?;
    let meanwhile = time_until_listed(cluster, "team-9998", "meanwhile").await?;
    let writes = wait_for_calm(cluster).await? - before;
    row(
        "another tenant's status while one binding concerns all, in s",
        format!("{meanwhile:.1} s"),
        format!(
            "{writes} status writes in {} s",
            started.elapsed().as_secs()
        ),
        meanwhile,
        AtMost(5.0),
    );
    Ok(())
}

/// Sends as fast as the webhook takes it, until the runner has applied all.
async fn ceiling(cluster: &Cluster) -> Result<()> {
    const EVENTS: usize = 1_000_000;
    let batches = tokio::task::block_in_place(|| live::batches(2, TENANTS, EVENTS));
    let sender = Sender::new(cluster).await?;
    let metric = async |name| cluster.node.metric("runner", name).await;
    let applied = metric("tenantwatch_records_applied_total").await?;
    let busy = metric("tenantwatch_engine_seconds_total").await?;
    let started = Instant::now();
    let bodies = futures::stream::iter(&batches).map(Ok);
    bodies
        .try_for_each_concurrent(4, |body| sender.deliver(body))
        .await?;
    let taken = EVENTS as f64 / started.elapsed().as_secs_f64();
    eventually("the runner has applied all", async || {
        ensure!(metric("tenantwatch_records_applied_total").await? >= applied + EVENTS as f64);
        Ok(())
    })
    .await?;
    let seconds = started.elapsed().as_secs_f64();
    let share = (metric("tenantwatch_engine_seconds_total").await? - busy) / seconds;
    let rate = EVENTS as f64 / seconds;
    row(
        "the ceiling there",
        format!(
            "{rate:.0} events/s; the engine is busy {:.0}% of the time",
            share * 100.0
        ),
        format!("the webhook took {taken:.0} events/s"),
        rate / 4000.0,
        AtLeast(10.0),
    );
    Ok(())
}

pub async fn all() -> Result<()> {
    with_cluster(Audit::Webhook, async |cluster| {
        populate(cluster).await?;
        live::time_to_events(cluster).await?;
        gate(cluster).await?;
        restart(cluster).await?;
        live::hold_rate(cluster, TENANTS).await?;
        ceiling(cluster).await?;
        everyone_at_once(cluster).await
    })
    .await
}
