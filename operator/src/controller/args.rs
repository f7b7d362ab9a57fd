//! The flags of `tenantwatch controller`.

use std::time::Duration;

use tenantwatch_crds::parse_duration;

use crate::service::PodArgs;

const IMAGE: &str = concat!("tenantwatch:", env!("CARGO_PKG_VERSION"));

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    pub pod: PodArgs,
    /// The image of the webhook and the runner. For TLC, the runner's tag gets `-tlc` appended.
    #[arg(long, default_value = IMAGE)]
    pub image: String,
    /// The runner's image for TLC, where appending `-tlc` does not give it.
    #[arg(long)]
    pub tlc_image: Option<String>,
    /// The image of the NATS server that is deployed when spec.nats.url is not set.
    #[arg(long, default_value = "nats:2.15.3")]
    pub nats_image: String,
    /// A pull secret for these images. May be repeated.
    #[arg(long, value_name = "SECRET")]
    pub image_pull_secret: Vec<String>,
    /// How this process reaches the deployed NATS server. By default, through its Service.
    #[arg(long, value_name = "URL")]
    pub deployed_nats_url: Option<String>,
    /// How the API server reaches the gate. By default, through its Service.
    #[arg(long, value_name = "URL")]
    pub gate_url: Option<http::Uri>,
    /// How long the webhook's certificate is valid. It is renewed after two thirds of that.
    #[arg(long, default_value = "2160h", value_parser = parse_duration)]
    pub certificate_lifetime: Duration,
    /// Hold no TenancyMonitor by a finalizer. Its streams are then removed only if the controller
    /// runs when it is deleted.
    #[arg(long)]
    pub no_finalizer: bool,
}
