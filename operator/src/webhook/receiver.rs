//! One request, from its token to its answer.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::response::{IntoResponse, Response};
use http::{StatusCode, header};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::registry::Registry;
use serde::Serialize;
use subtle::ConstantTimeEq;
use tenantwatch_audit::{BatchOptions, Time, printable};
use tokio::sync::{Semaphore, watch};

use super::batch::{Batch, MAX_CLOCK_SKEW, TooLarge};
use crate::bus::{self, After, Bus, TraceMessage, subject};
use crate::service::{Bodies, BodyRefusal, Outage};

const MAX_DECODERS: usize = 2;

/// Why a request is not answered with 200.
#[derive(Debug, thiserror::Error)]
enum Refusal {
    #[error("the token is missing or wrong")]
    Unauthorized,
    #[error("send audit events by POST")]
    NotPost,
    #[error(transparent)]
    Body(#[from] BodyRefusal),
    #[error("{0:#}")]
    NotStored(anyhow::Error),
}

impl Refusal {
    fn status(&self) -> StatusCode {
        match self {
            Self::Unauthorized => StatusCode::UNAUTHORIZED,
            Self::NotPost => StatusCode::METHOD_NOT_ALLOWED,
            Self::Body(refusal) => refusal.status(),
            Self::NotStored(_) => StatusCode::SERVICE_UNAVAILABLE,
        }
    }

    /// Its label in the metric.
    fn reason(&self) -> &'static str {
        match self {
            Self::Unauthorized => "unauthorized",
            Self::Body(BodyRefusal::TooLarge) => "too_large",
            Self::Body(BodyRefusal::Busy) => "busy",
            Self::NotPost | Self::Body(_) => "unreadable",
            Self::NotStored(_) => "not_stored",
        }
    }
}

#[derive(Default)]
struct Metrics {
    received: Counter,
    skipped: Counter,
    cut: Counter,
    redated: Counter,
    refused: Family<[(&'static str, &'static str); 1], Counter>,
}

impl Metrics {
    fn register(registry: &mut Registry) -> Self {
        let metrics = Self::default();
        registry.register(
            "events_received",
            "Audit events stored in the trace",
            metrics.received.clone(),
        );
        registry.register(
            "events_skipped",
            "Audit events that could not be read",
            metrics.skipped.clone(),
        );
        registry.register(
            "events_cut",
            "Audit events that were cut short, and judged by their head",
            metrics.cut.clone(),
        );
        registry.register(
            "events_redated",
            "Audit events dated in the future, and judged as of their arrival",
            metrics.redated.clone(),
        );
        registry.register(
            "batches_refused",
            "Requests that were not answered with 200",
            metrics.refused.clone(),
        );
        metrics
    }
}

/// What all requests share.
pub struct Receiver {
    bus: Bus,
    token: watch::Receiver<String>,
    options: BatchOptions,
    bodies: Bodies,
    decoders: Semaphore,
    metrics: Metrics,
    outage: Outage,
}

/// The answer that Firehose requires.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct FirehoseReply {
    request_id: String,
    timestamp: i64,
    error_message: Option<String>,
}

/// Answers a request on any path.
pub async fn answer(State(receiver): State<Arc<Receiver>>, request: Request) -> Response {
    let firehose_id = header_of(&request, "x-amz-firehose-request-id").map(String::from);
    let refusal = receiver.receive(request).await.err();
    if let Some(refusal) = &refusal {
        receiver.count(refusal);
    }
    let status = refusal.as_ref().map_or(StatusCode::OK, Refusal::status);
    let cause = refusal.map(|refusal| refusal.to_string());
    let Some(request_id) = firehose_id else {
        return (status, cause.unwrap_or_default()).into_response();
    };
    let reply = FirehoseReply {
        request_id,
        timestamp: jiff::Timestamp::now().as_millisecond(),
        error_message: cause,
    };
    let json = serde_json::to_string(&reply).unwrap_or_default();
    (status, [(header::CONTENT_TYPE, "application/json")], json).into_response()
}

fn header_of<'a>(request: &'a Request, name: &str) -> Option<&'a str> {
    request.headers().get(name)?.to_str().ok()
}

impl Receiver {
    /// Also adds its metrics to the registry.
    pub fn new(
        bus: Bus,
        token: watch::Receiver<String>,
        options: BatchOptions,
        registry: &mut Registry,
    ) -> Self {
        Self {
            bus,
            token,
            options,
            bodies: Bodies::default(),
            decoders: Semaphore::new(MAX_DECODERS),
            metrics: Metrics::register(registry),
            outage: Outage::of("storing batches"),
        }
    }

    fn count(&self, refusal: &Refusal) {
        let labels = [("reason", refusal.reason())];
        let earlier = self.metrics.refused.get_or_create(&labels).inc();
        match refusal {
            // Anyone can knock, so after the first time that is only counted.
            Refusal::Unauthorized if earlier > 0 => {}
            Refusal::NotStored(_) | Refusal::Body(BodyRefusal::Busy) => {
                self.outage.failed(refusal);
            }
            _ => tracing::warn!("refused a batch: {}", printable(&refusal.to_string())),
        }
    }

    /// Firehose has a header of its own for the token, and Pub/Sub can only put it in the URL.
    fn is_authorized(&self, request: &Request) -> bool {
        let mut pairs = request.uri().query().unwrap_or_default().split('&');
        let offered = [
            header_of(request, "authorization").and_then(|value| value.strip_prefix("Bearer ")),
            header_of(request, "x-amz-firehose-access-key"),
            pairs.find_map(|pair| pair.strip_prefix("token=")),
        ];
        let token = self.token.borrow();
        let is_token = |offered: &str| offered.as_bytes().ct_eq(token.as_bytes()).into();
        offered.into_iter().flatten().any(is_token)
    }

    async fn receive(&self, request: Request) -> Result<(), Refusal> {
        if !self.is_authorized(&request) {
            return Err(Refusal::Unauthorized);
        }
        if request.method() != http::Method::POST {
            return Err(Refusal::NotPost);
        }
        let mut body = self.bodies.read(request).await?;
        let bytes = std::mem::take(&mut body.bytes);
        let decoder = self.decoders.acquire().await;
        let decode = || Batch::decode(&bytes, &self.options, Time::now());
        let decoded = tokio::task::block_in_place(decode);
        drop(decoder);
        drop(bytes);
        let mut batch = decoded.map_err(|TooLarge| BodyRefusal::TooLarge)?;
        if batch.events + batch.skipped > 0 {
            self.store(&mut batch).await.map_err(Refusal::NotStored)?;
            self.outage.worked();
        }
        self.account_for(&batch);
        Ok(())
    }

    fn account_for(&self, batch: &Batch) {
        if self.metrics.received.inc_by(batch.events) == 0 && batch.events > 0 {
            tracing::info!("the first audit events are stored");
        }
        if self.metrics.redated.inc_by(batch.redated) == 0 && batch.redated > 0 {
            tracing::warn!(
                "an event is dated more than {MAX_CLOCK_SKEW:?} ahead of this clock; such events \
                 are judged as of their arrival, and counted"
            );
        }
        self.metrics.cut.inc_by(batch.cut);
        self.metrics.skipped.inc_by(batch.skipped);
        if let Some(first) = &batch.first_skip {
            let first = printable(first);
            tracing::warn!("skipped {} of a batch's events: {first}", batch.skipped);
        }
    }

    /// Takes the batch's evidence and records. Evidence goes first, so no alert is ahead of it.
    async fn store(&self, batch: &mut Batch) -> anyhow::Result<()> {
        let bus = &self.bus;
        let mut places = Vec::new();
        for message in std::mem::take(&mut batch.evidence) {
            let stored = bus.publish(subject::EVIDENCE, message, After::Anything);
            places.push(stored.await?);
        }
        let chunk = bus::encode(&TraceMessage {
            records: std::mem::take(&mut batch.records),
            skipped: batch.skipped,
            evidence: places.first().copied().zip(places.last().copied()),
            overflow: None,
            provenance: std::mem::take(&mut batch.provenance),
            doubts: std::mem::take(&mut batch.doubts),
        })?;
        bus.publish_trace(subject::AUDIT_RECORDS, chunk).await?;
        Ok(())
    }
}
