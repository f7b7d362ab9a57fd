//! The gate, behind the real API server.

mod outages;
mod random;
mod verdicts;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use tenantwatch_e2e::cluster::{Cluster, binding};
use tenantwatch_e2e::control_plane::ADMIN;
use tenantwatch_e2e::eventually;

const CONFIGURATION: &str =
    "/apis/admissionregistration.k8s.io/v1/validatingwebhookconfigurations/tenantwatch-gate";

/// What kubectl made of a request.
#[derive(Debug)]
struct Outcome {
    is_admitted: bool,
    /// Its warnings and its error.
    said: String,
}

async fn attempt(cluster: &Cluster, user: &str, line: &str) -> Result<Outcome> {
    let command = cluster.command(user, "kubectl", line);
    let output = tokio::process::Command::from(command).output().await?;
    Ok(Outcome {
        is_admitted: output.status.success(),
        said: String::from_utf8(output.stderr)?,
    })
}

async fn attempt_to_apply(cluster: &Cluster, objects: &[Value], flags: &str) -> Result<Outcome> {
    let list = json!({"apiVersion": "v1", "kind": "List", "items": objects});
    std::fs::write(cluster.path().join("change.json"), list.to_string())?;
    let line = format!("apply --server-side --force-conflicts --validate=false {flags}");
    attempt(cluster, ADMIN, &format!("{line} -f change.json")).await
}

fn wrong(name: &str) -> Value {
    binding("tenant-b", name, "view", "tenant-a")
}

/// Waits until dry runs of a violation have this outcome, several times in a row.
async fn wait_for_verdict(cluster: &Cluster, is_admitted: bool, text: &str) -> Result<()> {
    eventually(&format!("a violation is met with {text:?}"), async || {
        for _ in 0..2 {
            let outcome = attempt_to_apply(cluster, &[wrong("probe")], "--dry-run=server").await?;
            let is_said = outcome.said.contains(text) && text.is_empty() == outcome.said.is_empty();
            ensure!(outcome.is_admitted == is_admitted && is_said, "{outcome:?}");
        }
        Ok(())
    })
    .await
}

async fn wait_for_denials(cluster: &Cluster) -> Result<()> {
    wait_for_verdict(cluster, false, "denied the request").await
}

async fn wait_for_no_configuration(cluster: &Cluster) -> Result<()> {
    eventually("no webhook configuration is left", async || {
        let error = cluster.read(CONFIGURATION).await.err().context("it is")?;
        ensure!(error.to_string().contains("not found"), error);
        Ok(())
    })
    .await
}

/// With one replica, whose metrics are then the gate's.
fn enforcing(mode: &str) -> Value {
    json!({"enforcement": mode, "gate": {"replicas": 1}})
}
