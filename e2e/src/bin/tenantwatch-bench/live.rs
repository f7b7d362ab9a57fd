//! The benchmarks on a real control plane, which shares the cores with what is measured.

use std::collections::HashSet;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use futures::{Stream, StreamExt, TryStreamExt};
use k8s_openapi::api::events::v1::Event;
use kube::ResourceExt;
use kube::api::{Api, ApiResource, DynamicObject};
use kube_runtime::{WatchStreamExt, watcher};
use serde_json::{Value, json};
use tenantwatch_audit::Time;
use tenantwatch_crds::TenantPolicy;
use tenantwatch_e2e::cluster::{Audit, Cluster, binding, condition, home, policy, with_cluster};
use tenantwatch_e2e::control_plane::{ADMIN, tenants};
use tenantwatch_e2e::process::run;
use tenantwatch_e2e::sender::{Sender, event_list};
use tenantwatch_e2e::workload::{self, Workload};
use tokio::time::{Instant, sleep, sleep_until, timeout};

use crate::Target::{AtLeast, AtMost};
use crate::{percentile, row};

const SECONDS: usize = 60;
const BATCH: usize = 400;
/// Ten API servers at their ceiling, and a little more.
const OFFERED: usize = 42_000;
const POLICIES: usize = 1000;

/// Made beforehand, in 3 GB of memory, so that the generator takes no time from what is measured.
pub fn batches(seed: u64, tenants: usize, events: usize) -> Vec<Bytes> {
    let mut workload = Workload::new(seed, tenants, Time::now());
    workload.microseconds_per_event = (1_000_000 / OFFERED) as i64;
    let batch = |_| {
        let events: Vec<String> = (0..BATCH).map(|_| workload.request().json()).collect();
        event_list(events.iter().map(String::as_str))
    };
    (0..events / BATCH).map(batch).collect()
}

async fn offer_load(cluster: &mut Cluster) -> Result<()> {
    let cluster = &*cluster;
    cluster.install(json!({}), &[]).await?;
    let homes = (0..10).flat_map(|number| home(&workload::tenant(number)));
    cluster
        .apply(homes.chain((0..10).map(workload::policy)))
        .await?;
    cluster.wait_for("tp/team-9", "Ready", "True").await?;
    hold_rate(cluster, 10).await
}

/// Offers the rate for a minute, in the namespaces of so many tenants.
pub async fn hold_rate(cluster: &Cluster, tenants: usize) -> Result<()> {
    let batches = tokio::task::block_in_place(|| batches(1, tenants, OFFERED * SECONDS));
    let sender = Sender::new(cluster).await?;
    let next = AtomicUsize::new(0);
    let started = Instant::now();
    let send = async || loop {
        let number = next.fetch_add(1, Ordering::Relaxed);
        let Some(body) = batches.get(number) else {
            return Ok(started.elapsed().as_secs_f64());
        };
        let due = Duration::from_secs_f64((number * BATCH) as f64 / OFFERED as f64);
        sleep_until(started + due).await;
        let (status, cause) = sender.post(body.clone()).await?;
        ensure!(status == 200, "{status}: {cause}");
    };
    let metric = async |name| cluster.node.metric("runner", name).await;
    let mut worst_lag: f64 = 0.0;
    let watch_lag = async {
        while started.elapsed().as_secs() < SECONDS as u64 + 3
            || next.load(Ordering::Relaxed) < batches.len()
        {
            worst_lag = worst_lag.max(metric("tenantwatch_lag_seconds").await?);
            sleep(Duration::from_millis(500)).await;
        }
        Ok(())
    };
    let senders = futures::future::try_join_all((0..4).map(|_| send()));
    let (ends, ()) = tokio::try_join!(senders, watch_lag)?;

    let events = (batches.len() * BATCH) as f64;
    let applied = metric("tenantwatch_records_applied_total").await?;
    ensure!(applied >= events, "only {applied} records were applied");
    let rate = events / percentile(ends, 1.0);
    let peak = |name| {
        let mebibytes = cluster.node.peak_bytes(name).unwrap_or(0) >> 20;
        format!("{name} {mebibytes} MiB")
    };
    let peaks = ["webhook", "nats", "runner", "controller"]
        .map(peak)
        .join(", ");
    row(
        &format!("webhook, NATS and runner for a minute, TLS on, at {tenants} tenants"),
        format!("{rate:.0} events/s; lag at most {worst_lag:.1} s; {peaks}"),
        "4,000 events/s".into(),
        rate / 4000.0,
        AtLeast(10.0),
    );
    Ok(())
}

pub async fn throughput() -> Result<()> {
    with_cluster(Audit::Webhook, offer_load).await
}

/// The next object that a watch shows.
async fn next_of<T>(watch: &mut (impl Stream<Item = watcher::Result<T>> + Unpin)) -> Result<T> {
    let next = timeout(Duration::from_secs(60), watch.try_next()).await??;
    next.context("the watch ended")
}

/// Makes a wrong binding or uses the one before, and returns words from the Event to come.
async fn violate(cluster: &Cluster, names: &[String], number: usize) -> Result<String> {
    let host = &names[number / 2 % 10];
    let visitor = &names[(number / 2 + 1 + number / 20) % 10];
    let wrong = format!("RoleBinding {host}/{visitor}");
    if number.is_multiple_of(2) {
        cluster
            .apply([binding(host, visitor, "view", visitor)])
            .await?;
        return Ok(format!("{wrong} gives"));
    }
    let user = format!("{visitor}-user");
    cluster
        .kubectl_as(&user, &format!("get pods -n {host}"))
        .await?;
    Ok(format!(
        "list pods in namespace {host} of tenant {host} through {wrong}"
    ))
}

async fn time_violations(cluster: &mut Cluster) -> Result<()> {
    let cluster = &*cluster;
    let names: Vec<String> = tenants().take(10).collect();
    let borrowed: Vec<&str> = names.iter().map(String::as_str).collect();
    cluster.install(json!({}), &borrowed).await?;
    time_to_events(cluster).await
}

/// Among the first ten tenants that have a user.
pub async fn time_to_events(cluster: &Cluster) -> Result<()> {
    let names: Vec<String> = tenants().take(10).collect();
    let api: Api<Event> = Api::namespaced(cluster.control_plane.client.clone(), "default");
    let mut events = watcher(api, Default::default()).applied_objects().boxed();
    let mut times = Vec::new();
    let mut random = fastrand::Rng::with_seed(1);
    for number in 0..60 {
        // The API server's batches come on a timer, so requests must not fall into step with it.
        sleep(Duration::from_millis(random.u64(..500))).await;
        let started = Instant::now();
        let text = violate(cluster, &names, number).await?;
        let is_it = |note: String| note.contains(&text) && note.contains("auditID");
        while !next_of(&mut events).await?.note.is_some_and(is_it) {}
        times.push(started.elapsed().as_secs_f64());
    }
    let median = percentile(times.clone(), 0.5);
    let high = percentile(times, 0.95);
    row(
        "from starting kubectl to the Event, p95 of 60, in s",
        format!("{high:.2} s; median {median:.2} s"),
        "the paper's 7 s".into(),
        high,
        AtMost(1.5),
    );
    Ok(())
}

pub async fn latency() -> Result<()> {
    with_cluster(Audit::Webhook, time_violations).await
}

async fn time_policies(cluster: &mut Cluster) -> Result<()> {
    let cluster = &*cluster;
    cluster.install(json!({}), &[]).await?;
    let policies = (0..POLICIES).map(|number| policy(&workload::tenant(number)));
    let items: Value = policies.collect();
    let manifests = json!({"apiVersion": "v1", "kind": "List", "items": items}).to_string();
    let resource = ApiResource::erase::<TenantPolicy>(&());
    let api: Api<DynamicObject> = Api::all_with(cluster.control_plane.client.clone(), &resource);
    let started = Instant::now();
    let apply = async {
        run(cluster.command(ADMIN, "kubectl", "apply -f -"), &manifests).await?;
        anyhow::Ok(started.elapsed().as_secs_f64())
    };
    let all_ready = async {
        let mut changes = watcher(api, Default::default()).applied_objects().boxed();
        let mut ready = HashSet::new();
        while ready.len() < POLICIES {
            let policy = next_of(&mut changes).await?;
            if condition(&policy.data, "Ready")["status"] == "True" {
                ready.insert(policy.name_any());
            }
        }
        Ok(started.elapsed().as_secs_f64())
    };
    let (applied, ready) = tokio::try_join!(apply, all_ready)?;
    row(
        "1,000 TenantPolicies until all are `Ready`",
        format!("{ready:.1} s"),
        format!("`kubectl apply`: {applied:.1} s"),
        ready / applied,
        AtMost(2.0),
    );
    Ok(())
}

pub async fn policies() -> Result<()> {
    with_cluster(Audit::Webhook, time_policies).await
}
