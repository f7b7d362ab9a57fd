//! The forms in which logs and states come.

use std::io::Write;
use std::path::Path;

use anyhow::{Result, anyhow};
use serde_json::{Value, json};
use tenantwatch_e2e::workload::{self, Request, Workload};

use crate::offline::{CHECK, START, medians, timed};
use crate::{library, ratio_row, reach};

const EVENTS: usize = 200_000;

type Wrap = fn(&Request) -> String;

const FORMS: [(&str, Wrap); 5] = [
    ("own", Request::json),
    ("EKS", as_eks),
    ("AKS", as_aks),
    ("GKE", as_gke),
    ("spaced", with_spaces),
];

pub fn all(folder: &Path) -> Result<()> {
    envelopes(folder)?;
    library::compare()?;
    yaml(folder)
}

fn as_eks(request: &Request) -> String {
    let milliseconds = request.time.timestamp().as_millisecond();
    let head = r#""logStreamName":"kube-apiserver-audit-0a1b2c3d4e5f60718293a4b5c6d7e8f9""#;
    let message = json!(request.json());
    let tail = format!(r#""ingestionTime":{milliseconds},"eventId":"{milliseconds}""#);
    format!(r#"{{{head},"timestamp":{milliseconds},"message":{message},{tail}}}"#)
}

fn as_aks(request: &Request) -> String {
    let record = json!({
        "category": "kube-audit",
        "operationName": "Microsoft.ContainerService/managedClusters/diagnosticLogs/Read",
        "properties": {"log": request.json() + "\n", "stream": "stdout", "pod": "kube-apiserver-0"},
        "resourceId": "/SUBSCRIPTIONS/0/RESOURCEGROUPS/A/PROVIDERS/\
                       MICROSOFT.CONTAINERSERVICE/MANAGEDCLUSTERS/A",
        "time": request.time.to_string(),
    });
    record.to_string()
}

fn as_gke(request: &Request) -> String {
    let event: Value = serde_json::from_str(&request.json()).unwrap_or_default();
    let group = Some(request.api_group).filter(|group| !group.is_empty());
    let group = group.unwrap_or("core");
    let Request {
        namespace,
        resource,
        name,
        verb,
        ..
    } = request;
    let path = format!("{group}/v1/namespaces/{namespace}/{resource}/{name}");
    let path = path.trim_end_matches('/');
    let method = format!("io.k8s.{group}.v1.{resource}.{verb}");
    let mut payload = json!({
        "@type": "type.googleapis.com/google.cloud.audit.AuditLog",
        "authenticationInfo": {"principalEmail": request.user},
        "authorizationInfo": [
            {"granted": request.code != 403, "permission": method, "resource": path},
        ],
        "methodName": method,
        "requestMetadata": {"callerIp": "127.0.0.1", "callerSuppliedUserAgent": event["userAgent"]},
        "resourceName": path,
        "serviceName": "k8s.io",
        "status": {"code": if request.code == 403 { 7 } else { 0 }},
    });
    if request.bodies.is_some() {
        payload["request"] = event["requestObject"].clone();
        payload["response"] = event["responseObject"].clone();
    }
    let cluster = json!({"cluster_name": "a", "location": "europe-west1", "project_id": "a"});
    let entry = json!({
        "insertId": request.audit_id,
        "labels": event["annotations"],
        "logName": "projects/a/logs/cloudaudit.googleapis.com%2Factivity",
        "operation": {"id": request.audit_id, "producer": "k8s.io", "first": true, "last": true},
        "protoPayload": payload,
        "resource": {"type": "k8s_cluster", "labels": cluster},
        "timestamp": event["stageTimestamp"],
    });
    entry.to_string()
}

/// As Python writes JSON.
fn with_spaces(request: &Request) -> String {
    let mut spaced = String::new();
    let mut is_in_text = false;
    let mut is_escaped = false;
    for c in request.json().chars() {
        spaced.push(c);
        is_in_text ^= c == '"' && !is_escaped;
        is_escaped = c == '\\' && !is_escaped;
        spaced.extend((!is_in_text && matches!(c, ',' | ':')).then_some(' '));
    }
    spaced
}

fn envelopes(folder: &Path) -> Result<()> {
    let folder = folder.join("envelopes");
    workload::write_cluster(&folder, 10)?;
    for (name, wrap) in FORMS {
        let file = std::fs::File::create(folder.join(name))?;
        let mut file = std::io::BufWriter::new(file);
        let mut workload = Workload::new(1, 10, START);
        (0..EVENTS).try_for_each(|_| writeln!(file, "{}", wrap(&workload.request())))?;
        file.flush()?;
    }
    let times = medians(5, || {
        let load = timed(&folder, "tenantwatch", CHECK)?;
        let for_a_byte = |(name, _): (&str, Wrap)| {
            let whole = timed(&folder, "tenantwatch", &format!("{CHECK} {name}"))?;
            Ok((whole - load) * 1e9 / folder.join(name).metadata()?.len() as f64)
        };
        FORMS.into_iter().map(for_a_byte).collect()
    })?;
    for ((name, _), time) in FORMS.iter().zip(&times).skip(1) {
        let baseline = ("the API server's own", times[0]);
        ratio_row(
            &format!("a byte of {name} JSON"),
            "ns",
            *time,
            baseline,
            2.0,
        );
    }
    Ok(())
}

fn yaml(folder: &Path) -> Result<()> {
    let folder = reach::cluster(folder)?;
    for name in ["policy", "state"] {
        let text = std::fs::read_to_string(folder.join(format!("{name}.yaml")))?;
        let documents = text.split("---\n").filter(|it| !it.is_empty());
        let parse = |text| tenantwatch::yaml::parse(text).map_err(|error| anyhow!(error.cause));
        let mut items: Vec<Value> = documents.map(parse).collect::<Result<_>>()?;
        let list = match items.len() {
            1 => items.remove(0),
            _ => json!({"apiVersion": "v1", "kind": "List", "items": items}),
        };
        std::fs::write(folder.join(format!("{name}.json")), list.to_string())?;
    }
    let as_json = CHECK.replace(".yaml", ".json");
    let time = |line| timed(&folder, "tenantwatch", line);
    let times = medians(3, || Ok(vec![time(CHECK)?, time(&as_json)?]))?;
    let work = "loading 10,000 tenants from YAML";
    ratio_row(work, "s", times[0], ("from JSON", times[1]), 3.0);
    Ok(())
}
