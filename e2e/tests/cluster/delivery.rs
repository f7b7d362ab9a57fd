//! How a violation reaches people: real Prometheus and Alertmanager with the chart's files, and a
//! Report under OpenReports' own definition.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result, anyhow, ensure};
use axum::http::Uri;
use serde_json::{Value, json};
use tenantwatch::names::METRICS_PORT;
use tenantwatch_e2e::cluster::{Audit, Cluster, NAMESPACE, binding, with_cluster};
use tenantwatch_e2e::control_plane::ADMIN;
use tenantwatch_e2e::process::{Process, http_get};
use tenantwatch_e2e::sender::{Sender, event_list};
use tenantwatch_e2e::{checkout, eventually};
use tokio::net::TcpListener;
use tokio::task::JoinSet;

use crate::list;

/// What the receiver was sent: each alert, with the path that it came to as `to`.
type Inbox = Arc<Mutex<Vec<Value>>>;

/// The servers, which end when this is dropped.
struct Monitoring {
    prometheus: SocketAddr,
    inbox: Inbox,
    _processes: [Process; 2],
    _receiver: JoinSet<std::io::Result<()>>,
}

fn receiver(inbox: Inbox) -> axum::Router {
    axum::Router::new().fallback(async move |uri: Uri, body: String| {
        let notification: Value = serde_json::from_str(&body).unwrap_or_default();
        for alert in list(&notification["alerts"]) {
            let mut alert = alert.clone();
            alert["to"] = uri.path().into();
            inbox.lock().unwrap().push(alert);
        }
    })
}

/// The chart's configuration, with every receiver on this machine and no waiting.
fn alertmanager_config(receiver: SocketAddr) -> Result<Value> {
    let text = std::fs::read_to_string(checkout().join("charts/tenantwatch/alertmanager.yaml"))?;
    let mut config = tenantwatch::yaml::parse(&text).map_err(|error| anyhow!(error.cause))?;
    let local = |shipped: &Value| {
        let name = shipped["name"].as_str().unwrap_or_default();
        json!({"name": name, "webhook_configs": [{"url": format!("http://{receiver}/{name}")}]})
    };
    config["receivers"] = list(&config["receivers"]).iter().map(local).collect();
    config["route"]["routes"][0]["group_wait"] = "0s".into();
    config["route"]["routes"][0]["group_interval"] = "1s".into();
    Ok(config)
}

/// It scrapes the pods behind the Service that the ServiceMonitor selects.
async fn prometheus_config(cluster: &Cluster, alertmanager: SocketAddr) -> Result<Value> {
    let pods = eventually("every component serves metrics", async || {
        let service = "tenantwatch-metrics";
        let pods = cluster.node.endpoints(service, METRICS_PORT.into());
        ensure!(pods.len() == 3, "{pods:?}");
        Ok(pods)
    })
    .await?;
    Ok(json!({
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [checkout().join("charts/tenantwatch/prometheus-rules.yaml")],
        "alerting": {"alertmanagers": [{"static_configs": [{"targets": [alertmanager]}]}]},
        "scrape_configs": [{"job_name": "tenantwatch", "static_configs": [{"targets": pods}]}],
    }))
}

fn start(cluster: &Cluster, server: &str, config: &Value, flags: &str) -> Result<Process> {
    let file = cluster.path().join(format!("{server}.json"));
    std::fs::write(&file, config.to_string())?;
    let mut command = cluster.command(ADMIN, server, flags);
    command.arg("--config.file").arg(&file);
    Process::start(&mut command, &file.with_extension("log"))
}

impl Monitoring {
    async fn start(cluster: &Cluster) -> Result<Self> {
        let host = cluster.control_plane.endpoint.subnet.host(2);
        let [prometheus, alertmanager, hooks] = [9090, 9093, 9099].map(|port| (host, port).into());
        let inbox = Inbox::default();
        let mut serving = JoinSet::new();
        let listener = TcpListener::bind::<SocketAddr>(hooks).await?;
        serving.spawn(axum::serve(listener, receiver(inbox.clone())).into_future());
        let folder = cluster.path().display();
        let alertmanager_flags = format!(
            "--web.listen-address={alertmanager} --cluster.listen-address= \
             --storage.path={folder}/alertmanager"
        );
        let prometheus_flags = format!(
            "--web.listen-address={prometheus} --rules.alert.resend-delay=1s \
             --storage.tsdb.path={folder}/prometheus"
        );
        let routes = alertmanager_config(hooks)?;
        let scrapes = prometheus_config(cluster, alertmanager).await?;
        Ok(Self {
            prometheus,
            inbox,
            _processes: [
                start(cluster, "alertmanager", &routes, &alertmanager_flags)?,
                start(cluster, "prometheus", &scrapes, &prometheus_flags)?,
            ],
            _receiver: serving,
        })
    }

    /// Waits until a query gives some series, and gives those.
    async fn series(&self, query: &str) -> Result<Vec<Value>> {
        let encoded: String = form_urlencoded::byte_serialize(query.as_bytes()).collect();
        eventually(&format!("{query} returns data"), async || {
            let body = http_get(self.prometheus, &format!("/api/v1/query?query={encoded}")).await?;
            let answer: Value = serde_json::from_str(&body)?;
            let series = list(&answer["data"]["result"]);
            ensure!(!series.is_empty(), body);
            Ok(series.to_vec())
        })
        .await
    }

    /// Waits for a violation's alert at one receiver.
    async fn delivered(&self, to: &str, tenant: Option<&str>, status: &str) -> Result<Value> {
        eventually(&format!("{to} hears of {tenant:?}: {status}"), async || {
            let inbox = self.inbox.lock().unwrap();
            let is_it = |alert: &&Value| {
                let labels = &alert["labels"];
                (alert["to"] == to && alert["status"] == status)
                    && (labels["alertname"] == "TenancyViolated")
                    && (labels["tenant"].as_str() == tenant)
            };
            let found = inbox.iter().find(is_it).cloned();
            found.with_context(|| format!("it has {inbox:?}"))
        })
        .await
    }
}

/// As Grafana's sidecar would find it.
async fn shipped_dashboard(cluster: &Cluster) -> Result<Value> {
    let values = json!({"grafanaDashboard": {"enabled": true}});
    cluster.helm("upgrade --reuse-values", &values).await?;
    let path = format!("/api/v1/namespaces/{NAMESPACE}/configmaps?labelSelector=grafana_dashboard");
    let found = cluster.read(&path).await?;
    let text = found["items"][0]["data"]["tenantwatch.json"].as_str();
    Ok(serde_json::from_str(text.context("no dashboard")?)?)
}

fn query_of(target: &Value, tenant: &str) -> Result<String> {
    let query = target["expr"].as_str().context("no query")?;
    let query = query.replace("$tenant", tenant);
    Ok(query.replace("$__rate_interval", "1m"))
}

async fn every_query_returns_data(dashboard: &Value, monitoring: &Monitoring) -> Result<()> {
    let panels = list(&dashboard["panels"]);
    ensure!(panels.len() > 3);
    for target in panels.iter().flat_map(|panel| list(&panel["targets"])) {
        let query = query_of(target, ".*")?;
        let series = monitoring.series(&query).await?;
        let legend = target["legendFormat"].as_str().unwrap_or_default();
        if let Some((_, label)) = legend.trim_end_matches('}').split_once("{{") {
            let is_named = |one: &Value| one["metric"][label].is_string();
            ensure!(series.iter().all(is_named), "{query} lacks {label}");
        }
    }
    let variable = dashboard["templating"]["list"][1]["query"].as_str();
    let arguments = variable.and_then(|query| query.strip_prefix("label_values("));
    let arguments = arguments.and_then(|rest| rest.strip_suffix(')')?.split_once(", "));
    let (metric, label) = arguments.context("the variable is no list of a label's values")?;
    let series = monitoring.series(metric).await?;
    ensure!(series.iter().any(|it| it["metric"][label] == "payments"));

    // The first three count by severity, and would show 0 for a query that is wrong.
    for (panel, tenant, count) in [(0, ".*", 3), (0, "payments", 1), (1, ".*", 1), (2, ".*", 1)] {
        let query = query_of(&panels[panel]["targets"][0], tenant)?;
        monitoring.series(&format!("({query}) == {count}")).await?;
    }
    Ok(())
}

async fn alerts_go_by_tenant(cluster: &Cluster, monitoring: &Monitoring) -> Result<()> {
    for (to, tenant, rule, object) in [
        ("/payments", Some("payments"), "CrossTenantBinding", "wrong"),
        ("/platform", Some("payments"), "CrossTenantBinding", "wrong"),
        ("/platform", Some("search"), "CrossTenantBinding", "peek"),
        ("/platform", None, "TenantClusterRoleBinding", "everyone"),
    ] {
        let alert = monitoring.delivered(to, tenant, "firing").await?;
        ensure!(alert["labels"]["rule"] == rule, "{alert}");
        let command = alert["annotations"]["command"].as_str();
        let line = command.and_then(|command| command.strip_prefix("kubectl "));
        let line = line.context("no command")?;
        ensure!(line.ends_with(tenant.unwrap_or("tenancymonitor")), "{line}");
        eventually(&format!("kubectl {line} shows {object}"), async || {
            let shown = cluster.kubectl(line).await?;
            ensure!(shown.contains(rule) && shown.contains(object), shown);
            Ok(())
        })
        .await?;
    }
    Ok(())
}

/// The API server refuses a field that the schema lacks, and a value that it does not allow.
async fn the_report_is_valid(cluster: &Cluster) -> Result<()> {
    let path = "/apis/openreports.io/v1alpha1/namespaces/payments/reports/tenantwatch";
    eventually("the Report has all three, with a culprit", async || {
        let report = cluster.read(path).await?;
        let results = list(&report["results"]);
        let severities = Value::from_iter(results.iter().map(|it| it["severity"].clone()));
        ensure!(severities == json!(["high", "medium", "low"]), "{report}");
        ensure!(report["summary"]["fail"] == 3 && report["source"] == "tenantwatch");
        let first = &results[0];
        ensure!(first["policy"] == "payments" && first["rule"] == "CrossTenantBinding");
        ensure!(first["result"] == "fail" && first["resources"][0]["name"] == "wrong");
        ensure!(first["timestamp"]["seconds"].as_i64() > Some(0));
        ensure!(first["properties"]["user"] == ADMIN, "{first}");
        Ok(())
    })
    .await
}

#[tokio::test(flavor = "multi_thread")]
async fn a_violation_reaches_the_dashboard_a_receiver_and_a_report() -> Result<()> {
    with_cluster(Audit::Webhook, async |cluster| {
        cluster.install_open_reports().await?;
        cluster.install(json!({}), &["payments", "search"]).await?;
        let monitoring = Monitoring::start(cluster).await?;
        let violations = [
            binding("payments", "wrong", "view", "search"),
            binding("payments", "dangling", "gone", "payments"),
            binding("payments", "unknown", "view", "contractors"),
            binding("search", "peek", "view", "payments"),
            binding("", "everyone", "view", "system:authenticated"),
        ];
        cluster.apply(violations).await?;
        // Refusals have no series until there is one.
        let sender = Sender::new(cluster).await?;
        let without_token = http::Request::post("/");
        sender.send(without_token, event_list([])).await?;

        let dashboard = shipped_dashboard(cluster).await?;
        alerts_go_by_tenant(cluster, &monitoring).await?;
        every_query_returns_data(&dashboard, &monitoring).await?;
        the_report_is_valid(cluster).await?;

        let mend = "-n payments delete rolebinding wrong";
        cluster.kubectl(mend).await?;
        let tenant = Some("payments");
        let resolved = monitoring.delivered("/payments", tenant, "resolved");
        resolved.await?;
        let inbox = monitoring.inbox.lock().unwrap();
        let mut own = inbox.iter().filter(|alert| alert["to"] == "/payments");
        ensure!(own.all(|alert| alert["labels"]["tenant"] == "payments"));
        Ok(())
    })
    .await
}
