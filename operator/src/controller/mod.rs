//! `tenantwatch controller`: makes what a TenancyMonitor needs, and reports what its runner finds.
//!
//! `provision` turns the resources into a [`plan::Plan`] and into children. `link` follows NATS
//! into a [`live::Live`]. `report` turns the two into statuses, Reports and metrics, and reads
//! ALERTS on its own for Events. If any task ends, all start again from what the servers hold.

mod apply;
mod args;
mod cache;
mod children;
mod derived;
mod link;
mod live;
mod plan;
mod provision;
mod queries;
mod report;
mod shared;
mod tenants;

use std::sync::Arc;

use k8s_openapi::api::core::v1::Namespace;
use kube::api::{Api, ObjectMeta, PostParams};
use tenantwatch_crds::{TenancyMonitor, TenantPolicy};

use crate::lease::Election;
use crate::names;
use crate::service::{self, Stop, Tasks};
pub use args::Args;
use cache::Cache;
pub(crate) use derived::is_derived;
use shared::Controller;

/// Runs until the process is asked to stop.
pub async fn run(args: Args) -> anyhow::Result<()> {
    tracing::info!(
        version = service::VERSION,
        namespace = args.pod.namespace,
        image = args.image,
        nats_image = args.nats_image,
        finalizer = !args.no_finalizer,
        "the controller starts"
    );
    let stop = Stop::on_signal()?;
    let mut registry = service::registry();
    let metrics = report::Metrics::register(&mut registry);
    service::serve_metrics(&args.pod, registry).await;
    let args = Arc::new(args);
    let client = kube::Client::try_default().await?;
    ensure_namespace(&client, &args.pod.namespace).await;

    let lead = async || {
        let mut tasks = Tasks::default();
        let controller = Arc::new(Controller {
            args: args.clone(),
            client: client.clone(),
            monitors: Cache::of_all::<TenancyMonitor>(&client, &mut tasks),
            policies: Cache::of_all::<TenantPolicy>(&client, &mut tasks),
            plan: Default::default(),
            live: Default::default(),
        });
        tasks.nest("provisioning", provision::run(controller.clone()));
        tasks.nest("Reports", report::open_reports(controller.clone()));
        tasks.spawn("statuses", report::statuses(controller, metrics.clone()));
        tokio::select! {
            ended = tasks.first_end() => tracing::error!("{ended}, so all start again"),
            () = stop.asked() => {}
        }
    };
    let election = Election::new(client.clone(), &args.pod, names::CONTROLLER)?;
    election.lead(&stop, lead).await;
    Ok(())
}

/// For a controller that is run by hand. In a pod the namespace exists, and this writes nothing.
async fn ensure_namespace(client: &kube::Client, name: &str) {
    let api: Api<Namespace> = Api::all(client.clone());
    if let Ok(None) = api.get_metadata_opt(name).await {
        let namespace = Namespace {
            metadata: ObjectMeta {
                name: Some(name.into()),
                ..ObjectMeta::default()
            },
            ..Namespace::default()
        };
        if let Err(error) = api.create(&PostParams::default(), &namespace).await {
            tracing::warn!(
                "cannot create the namespace {name}: {}",
                service::describe(&error)
            );
        }
    }
}
