//! No way in, and no way to hide.

use std::io::Write;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use kube::config::Kubeconfig;
use serde_json::{Value, json};
use tenantwatch::bus::{self, Address, After, Bus, Role, Stream, subject};
use tenantwatch_e2e::cluster::{Audit, Cluster, binding, home, policy, with_cluster};
use tenantwatch_e2e::control_plane::{ADMIN, client};
use tenantwatch_e2e::eventually;
use tenantwatch_e2e::node::webhook_address;
use tenantwatch_e2e::process::{Signal, run};
use tenantwatch_e2e::sender::{Sender, event_list};
use tenantwatch_e2e::workload::Request;
use tenantwatch_monitor::Status;

use crate::{TWO, opened, wait_for_gap};

fn gzip(bytes: &[u8]) -> Result<Vec<u8>> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes)?;
    Ok(encoder.finish()?)
}

/// Announces a body and never sends it, so an answer shows that none was awaited.
/// Gives the status and the certificate.
async fn announce(cluster: &Cluster, token: &str, length: usize) -> Result<String> {
    std::fs::write(
        cluster.path().join("ca.crt"),
        cluster.secret("tenantwatch-credentials", "ca.crt").await?,
    )?;
    let host = webhook_address(&cluster.control_plane.endpoint).ip();
    let line = format!(
        "-sS --noproxy * --http1.1 -m 30 -o /dev/null -w %{{http_code}}%{{certs}} -X POST \
         --cacert ca.crt --resolve tenantwatch-webhook:8443:{host}"
    );
    let mut curl = cluster.command(ADMIN, "curl", &line);
    curl.args([
        "-H",
        &format!("Content-Length: {length}"),
        "-H",
        &format!("Authorization: Bearer {token}"),
        "https://tenantwatch-webhook:8443/",
    ]);
    run(curl, "").await
}

async fn wait_for_user(cluster: &Cluster, user: &str) -> Result<tenantwatch_monitor::Alert> {
    let is_theirs = |alert: &tenantwatch_monitor::Alert| {
        alert.rule == "CrossTenantAccess" && alert.user.as_deref() == Some(user)
    };
    eventually(&format!("{user} is reported"), async || {
        cluster
            .alerts()
            .await?
            .into_iter()
            .find(is_theirs)
            .context("not yet")
    })
    .await
}

async fn the_webhook_wants_its_token(cluster: &Cluster) -> Result<()> {
    let sender = Sender::new(cluster).await?;
    let empty_token = http::Request::builder().uri("/?token=");
    let forged = Request::by("forged", "tenant-b").json();
    let (status, _) = sender.send(empty_token, forged).await?;
    ensure!(status == 401);
    let too_large = announce(cluster, &sender.token, (128 << 20) + 1).await?;
    ensure!(too_large.starts_with("413"));
    Ok(())
}

async fn each_nats_login_keeps_to_its_subjects(cluster: &Cluster) -> Result<()> {
    let anonymous = async_nats::connect(cluster.nats_url()).await;
    let refusal = async_nats::ConnectErrorKind::AuthorizationViolation;
    ensure!(anonymous.is_err_and(|error| error.kind() == refusal));
    let webhook = cluster.bus(Role::Webhook).await?;
    let runner = cluster.bus(Role::Runner).await?;
    let controller = cluster.bus(Role::Controller).await?;
    let webhooks_login = Address {
        url: cluster.nats_url(),
        login: Some(cluster.secret("tenantwatch-nats", "webhook").await?),
        ca: None,
    };
    let with_runners_inbox = Bus::connect(&webhooks_login, Role::Runner).await?;
    with_runners_inbox
        .wait_until_connected(Duration::from_secs(30))
        .await;

    let writes = [
        (&webhook, subject::ALERTS),
        (&webhook, subject::CLUSTER_RECORDS),
        (&webhook, subject::CHECKPOINT),
        (&runner, subject::EVIDENCE),
        (&runner, subject::AUDIT_RECORDS),
        (&controller, subject::ALERTS),
    ];
    let writes = writes.map(|(bus, subject)| bus.publish(subject, Vec::new(), After::Anything));
    let written = futures::future::join_all(writes).await;
    ensure!(written.iter().all(Result::is_err), "{written:?}");
    let reads = [
        webhook.next(Stream::Audit, 0),
        runner.next(Stream::Audit, 0),
        with_runners_inbox.next(Stream::Trace, 0),
    ];
    let read = futures::future::join_all(reads).await;
    ensure!(read.iter().all(Result::is_err));
    Ok(())
}

async fn each_account_has_only_its_own_rights(cluster: &Cluster) -> Result<()> {
    let may = async |account: &str, what: &str| {
        let user = format!("system:serviceaccount:tenantwatch-system:tenantwatch-{account}");
        cluster
            .kubectl(&format!("auth can-i {what} --as={user}"))
            .await
            .is_ok()
    };
    for account in ["controller", "runner", "webhook", "nats"] {
        for what in [
            "get secrets -n tenant-a",
            "list secrets -A",
            "create rolebindings -n tenant-a",
            "create clusterrolebindings",
            "update tenancymonitors",
        ] {
            ensure!(!may(account, what).await, "{account} may {what}");
        }
        for what in ["get secrets -n tenantwatch-system", "update tenantpolicies"] {
            let is_allowed = may(account, what).await;
            ensure!(is_allowed == (account == "controller"), "{account}: {what}");
        }
    }
    let policies = cluster
        .kubectl_at_home("get networkpolicies -o name")
        .await?;
    ensure!(policies.lines().count() == 4);
    Ok(())
}

#[tokio::test(flavor = "multi_thread")]
async fn nobody_gets_in_without_a_credential_or_beyond_it() -> Result<()> {
    with_cluster(Audit::Webhook, async |cluster| {
        let values = json!({"controller": {"extraArgs": ["--certificate-lifetime=25s"]}});
        cluster.helm("install", &values).await?;
        cluster
            .apply(TWO.into_iter().flat_map(home).chain(TWO.map(policy)))
            .await?;
        cluster.wait_for("tp/tenant-b", "Compliant", "True").await?;
        let first = announce(cluster, "wrong", 1000).await?;
        ensure!(
            first.starts_with("401") && first.contains("BEGIN CERTIFICATE"),
            first
        );
        the_webhook_wants_its_token(cluster).await?;
        each_nats_login_keeps_to_its_subjects(cluster).await?;
        each_account_has_only_its_own_rights(cluster).await?;

        // The API server must shake hands anew, after the first certificate has expired.
        eventually("the certificate is renewed", async || {
            ensure!(announce(cluster, "wrong", 1).await? != first);
            Ok(())
        })
        .await?;
        tokio::time::sleep(Duration::from_secs(8)).await;
        cluster.node.signal("webhook", Signal::KILL);
        cluster
            .apply([binding("tenant-b", "wrong", "view", "tenant-a")])
            .await?;
        opened(cluster, "CrossTenantBinding", "wrong").await?;
        ensure!(cluster.alerts().await?.len() == 1);
        Ok(())
    })
    .await
}

/// Sends a request to the API server as a user, with headers that kubectl would not set.
async fn request_as(
    cluster: &Cluster,
    user: &str,
    request: http::request::Builder,
    body: Option<Value>,
) -> Result<String> {
    let kubeconfig = cluster.control_plane.endpoint.kubeconfig(user);
    let client = client(Kubeconfig::read_from(kubeconfig)?).await?;
    let body = body.map(|body| body.to_string()).unwrap_or_default();
    let request = request.header("content-type", "application/json");
    Ok(client.request_text(request.body(body.into())?).await?)
}

async fn a_chosen_audit_id_hides_nothing(cluster: &Cluster) -> Result<()> {
    let huge = "x".repeat(100 << 10);
    for (user, namespace, id) in [
        ("tenant-a-user", "tenant-a", "reused"),
        ("tenant-a-user", "tenant-b", "reused"),
        ("tenant-c-user", "tenant-b", "reused"),
        ("tenant-d-user", "tenant-b", &huge),
    ] {
        let pods = http::Request::get(format!("/api/v1/namespaces/{namespace}/pods"));
        request_as(cluster, user, pods.header("audit-id", id), None).await?;
    }
    for user in ["tenant-a-user", "tenant-c-user", "tenant-d-user"] {
        wait_for_user(cluster, user).await?;
    }
    cluster
        .wait_for_event("tenant-d", "CrossTenantAccess", "auditID xxx")
        .await?;
    let explained = cluster.tenantwatch(&format!("explain {huge}")).await?;
    ensure!(explained.contains("username: tenant-d-user"));
    Ok(())
}

/// A binding that is larger than a NATS message even when compressed.
fn giant_binding() -> Value {
    let noise = |_| {
        let name: String = std::iter::repeat_with(fastrand::alphanumeric)
            .take(900)
            .collect();
        json!({"kind": "User", "name": format!("system:{name}")})
    };
    let mut giant = binding("tenant-a", "giant", "view", "tenant-b");
    let neighbour = giant["subjects"][0].take();
    giant["subjects"] = (0..1300).map(noise).chain([neighbour]).collect();
    giant
}

async fn an_odd_binding_hides_nothing(cluster: &Cluster) -> Result<()> {
    const USER: &str = "tenant-a-user";
    const JSON: &str = "application/json";
    const METADATA_ONLY: &str = "application/json;as=PartialObjectMetadata;g=meta.k8s.io;v=v1";
    let bindings = "/apis/rbac.authorization.k8s.io/v1/namespaces/tenant-a/rolebindings";
    let named = |name: &str| binding("tenant-a", name, "view", "tenant-b");
    let create = async |binding: Value, accept: &str| {
        let request = http::Request::post(bindings).header("accept", accept);
        request_as(cluster, USER, request, Some(binding)).await
    };
    create(named("fleeting"), JSON).await?;
    let deletion = http::Request::delete(format!("{bindings}/fleeting"));
    request_as(cluster, USER, deletion, None).await?;
    create(named("bare"), METADATA_ONLY).await?;
    let hostile = "a\" \\\\ ==== *.> \u{1b}[2J\u{9b}租户 }";
    create(named(hostile), JSON).await?;
    create(giant_binding(), JSON).await?;
    for name in ["fleeting", "bare", hostile, "giant"] {
        let alert = opened(cluster, "CrossTenantBinding", name).await?;
        ensure!(alert.user.as_deref() == Some(USER));
    }
    let mut resolved = cluster.alerts().await?;
    resolved.retain(|alert| alert.status == Status::Resolved);
    let resolved: Vec<_> = resolved.iter().map(|alert| &alert.object.name).collect();
    ensure!(resolved == ["fleeting"], "{resolved:?}");

    cluster
        .wait_for_event("tenant-a", "CrossTenantBinding", "租户")
        .await?;
    let alert = opened(cluster, "CrossTenantBinding", hostile).await?;
    let id = alert.audit_id.unwrap_or_default();
    for shown in [
        cluster.tenantwatch("alerts").await?,
        cluster.tenantwatch(&format!("explain {id}")).await?,
        cluster.kubectl("get tp,events -o yaml").await?,
    ] {
        ensure!(shown.contains("租户") && !shown.contains(['\u{1b}', '\u{9b}']));
    }
    Ok(())
}

#[tokio::test(flavor = "multi_thread")]
async fn a_tenant_cannot_hide_behind_the_real_api_server() -> Result<()> {
    with_cluster(Audit::Webhook, async |cluster| {
        cluster
            .install(json!({}), &["tenant-a", "tenant-b", "tenant-c", "tenant-d"])
            .await?;
        cluster
            .apply([binding("tenant-b", "door", "view", "system:authenticated")])
            .await?;
        a_chosen_audit_id_hides_nothing(cluster).await?;
        an_odd_binding_hides_nothing(cluster).await
    })
    .await
}

/// A stranger's read in tenant-b.
fn read_by(who: &str) -> String {
    Request::by(who, "tenant-b").json()
}

async fn send_by_firehose(sender: &Sender) -> Result<()> {
    let logs = json!({
        "messageType": "DATA_MESSAGE",
        "logStream": "kube-apiserver-audit-1",
        "logEvents": [{"id": "1", "message": read_by("eks")}],
    });
    let data = STANDARD.encode(gzip(logs.to_string().as_bytes())?);
    let body = json!({"requestId": "r-1", "timestamp": 1, "records": [{"data": data}]});
    let request = http::Request::builder()
        .uri("/")
        .header("x-amz-firehose-access-key", &sender.token)
        .header("x-amz-firehose-request-id", "r-1");
    let (status, reply) = sender
        .send(request, gzip(body.to_string().as_bytes())?)
        .await?;
    ensure!(status == 200 && serde_json::from_str::<Value>(&reply)?["requestId"] == "r-1");
    Ok(())
}

async fn send_by_pub_sub(sender: &Sender) -> Result<()> {
    let reason = "RBAC: allowed by RoleBinding \"x/tenant-b\" of ClusterRole \"view\" \
                  to Group \"tenant-a\"";
    let entry = json!({
        "insertId": "g-1",
        "timestamp": tenantwatch_audit::Time::now().to_string(),
        "labels": {"authorization.k8s.io/decision": "allow", "authorization.k8s.io/reason": reason},
        "protoPayload": {
            "serviceName": "k8s.io",
            "methodName": "io.k8s.core.v1.pods.list",
            "resourceName": "core/v1/namespaces/tenant-b/pods",
            "authenticationInfo": {"principalEmail": "gke-user"},
        },
    });
    let data = STANDARD.encode(entry.to_string());
    let push = json!({"message": {"data": data, "messageId": "1"}, "subscription": "audit"});
    let request = http::Request::builder().uri(format!("/?token={}", sender.token));
    let (status, _) = sender.send(request, push.to_string()).await?;
    ensure!(status == 200);
    Ok(())
}

async fn send_by_shippers(sender: &Sender) -> Result<()> {
    let aks = json!({"category": "kube-audit", "properties": {"log": read_by("aks")}});
    let otlp = json!({"logRecords": [{"body": {"stringValue": read_by("otlp")}}]});
    for body in [
        json!([{"message": json!({"records": [aks]}).to_string()}]),
        json!({"resourceLogs": [{"scopeLogs": [otlp]}]}),
        json!([{"date": 1.5, "log": read_by("shipper")}]),
    ] {
        ensure!(sender.status_of(body.to_string()).await? == 200);
    }
    Ok(())
}

fn creation_by(who: &str, resource: &'static str, body: String) -> String {
    let api_group = match resource {
        "secrets" => "",
        _ => "rbac.authorization.k8s.io",
    };
    let request = Request {
        verb: "create",
        api_group,
        resource,
        name: who.into(),
        code: 201,
        bodies: Some((body.clone(), body)),
        ..Request::by(who, "tenant-b")
    };
    request.json()
}

async fn send_bad_bodies(sender: &Sender) -> Result<()> {
    let secret = json!({"data": {"key": "hunter2".repeat(450_000)}});
    let deep = format!(
        "{{\"subjects\":{}{}}}",
        "[".repeat(100_000),
        "]".repeat(100_000)
    );
    let vast = json!({"note": "x".repeat(17 << 20)});
    let events = [
        creation_by("big", "secrets", secret.to_string()),
        r#"{"auditID":"broken","verb":"get","user":{},"stageTimestamp":"yesterday"}"#.into(),
        creation_by("deep", "rolebindings", deep),
        creation_by("vast", "rolebindings", vast.to_string()),
        read_by("kept"),
    ];
    ensure!(
        sender
            .status_of(event_list(events.iter().map(String::as_str)))
            .await?
            == 200
    );
    let beyond = creation_by("beyond", "secrets", json!("x".repeat(33 << 20)).to_string());
    ensure!(
        sender
            .status_of(event_list([beyond.as_str(), &read_by("after")]))
            .await?
            == 200
    );
    let bomb = gzip(&vec![b' '; 1 << 20])?.repeat(2000);
    ensure!(sender.status_of(bomb).await? == 413);
    ensure!(sender.status_of("hello").await? == 200);
    Ok(())
}

async fn all_evidence(cluster: &Cluster) -> Result<String> {
    let bus = cluster.bus(Role::Controller).await?;
    let mut position = 0;
    let mut stored = String::new();
    while let Some(message) = bus.next(Stream::Audit, position).await? {
        position = message.sequence;
        stored += std::str::from_utf8(&bus::unpack(&message.body)?)?;
    }
    Ok(stored)
}

#[tokio::test(flavor = "multi_thread")]
async fn the_webhook_takes_every_envelope_and_survives_bad_bodies() -> Result<()> {
    with_cluster(Audit::Webhook, async |cluster| {
        cluster.install(json!({}), &TWO).await?;
        let sender = Sender::new(cluster).await?;
        send_by_firehose(&sender).await?;
        send_by_pub_sub(&sender).await?;
        send_by_shippers(&sender).await?;
        send_bad_bodies(&sender).await?;

        for who in "eks gke aks otlp shipper big deep vast kept after".split(' ') {
            wait_for_user(cluster, &format!("{who}-user")).await?;
        }
        let skipped = cluster
            .node
            .metric("webhook", "tenantwatch_events_skipped_total");
        ensure!(skipped.await? == 3.0);
        cluster
            .wait_for("tp/tenant-a", "Compliant", "False")
            .await?;
        wait_for_gap(cluster, "EventsSkipped").await?;
        let stored = all_evidence(cluster).await?;
        ensure!(stored.contains("big-user"));
        ensure!(!stored.contains("hunter2"), "a Secret's body was stored");
        Ok(())
    })
    .await
}
