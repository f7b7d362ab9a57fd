//! `tenantwatch alerts` and `tenantwatch explain`.
//!
//! NATS is closed to the outside. So a question is a short-lived ConfigMap into which the
//! controller writes the answer: a kubeconfig is enough, and RBAC decides who may ask.

mod explain;
mod history;
mod outline;
mod remedy;

use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use k8s_openapi::api::core::v1::ConfigMap;
use kube::ResourceExt;
use kube::api::{Api, DeleteParams, ObjectMeta, PostParams};
use serde::{Deserialize, Serialize};
use tenantwatch_monitor::FullAlert;

use crate::service::{ClusterArgs, describe};
use crate::{bus, names};
pub use explain::{ExplainArgs, explain};
pub use history::{AlertsArgs, alerts};
pub(crate) use outline::route_lines;
pub(crate) use remedy::{cut_command, mend_command};

pub const QUERY_KEY: &str = "query.v1.json";
pub const ANSWER_KEY: &str = "answer";
const PATIENCE: Duration = Duration::from_secs(45);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum Query {
    /// `wait` holds the answer back until there is an alert, or for 20 seconds.
    Alerts {
        after: u64,
        tenant: Option<String>,
        wait: bool,
    },
    Explain {
        audit_id: String,
    },
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Answer {
    pub alerts: Vec<FullAlert>,
    pub events: Vec<serde_json::Value>,
    /// The last message of ALERTS that was read, and whether more follow.
    pub position: u64,
    pub more: bool,
    /// The history has lost its start, or the search was given up.
    pub truncated: bool,
    pub error: Option<String>,
}

/// How to find the operator.
#[derive(clap::Args)]
pub struct OperatorArgs {
    #[command(flatten)]
    pub cluster: ClusterArgs,
    /// The operator's namespace. By default, the one in the TenancyMonitor's status.
    #[arg(long, short)]
    pub namespace: Option<String>,
}

impl OperatorArgs {
    pub async fn connect(&self) -> anyhow::Result<(kube::Client, String)> {
        let client = self.cluster.connect().await?;
        if let Some(namespace) = &self.namespace {
            return Ok((client, namespace.clone()));
        }
        let api = crate::uninstall::monitors(&client);
        let monitors = api
            .list(&Default::default())
            .await
            .map_err(|error| anyhow!("cannot list TenancyMonitors: {}", describe(&error)))?;
        let namespace = monitors
            .iter()
            .find_map(|monitor| monitor.data["status"]["namespace"].as_str())
            .context("no TenancyMonitor is running in this cluster")?;
        Ok((client, namespace.into()))
    }
}

fn refused(error: kube::Error) -> anyhow::Error {
    anyhow!("cannot ask the controller: {}", describe(&error))
}

async fn ask(client: &kube::Client, namespace: &str, query: &Query) -> anyhow::Result<Answer> {
    let maps: Api<ConfigMap> = Api::namespaced(client.clone(), namespace);
    let question = ConfigMap {
        metadata: ObjectMeta {
            generate_name: Some("tenantwatch-query-".into()),
            labels: Some([(names::QUERY_LABEL.into(), "true".into())].into()),
            ..ObjectMeta::default()
        },
        data: Some([(QUERY_KEY.into(), serde_json::to_string(query)?)].into()),
        ..ConfigMap::default()
    };
    let created = maps.create(&PostParams::default(), &question).await;
    let name = created.map_err(refused)?.name_any();
    let answered = tokio::time::timeout(PATIENCE, wait_for_answer(&maps, &name)).await;
    let _ = maps.delete(&name, &DeleteParams::default()).await;
    let Ok(answer) = answered else {
        bail!("the controller in {namespace} does not answer; is it running?");
    };
    let answer = answer?;
    if let Some(cause) = &answer.error {
        bail!("the controller cannot answer: {cause}");
    }
    Ok(answer)
}

async fn wait_for_answer(maps: &Api<ConfigMap>, name: &str) -> anyhow::Result<Answer> {
    let mut pause = Duration::from_millis(20);
    loop {
        tokio::time::sleep(pause).await;
        let question = maps.get(name).await.map_err(refused)?;
        if let Some(answer) = question.binary_data.unwrap_or_default().get(ANSWER_KEY) {
            return bus::decode(&answer.0);
        }
        pause = (2 * pause).min(Duration::from_millis(500));
    }
}
