//! One request, from its path to its answer.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Request, State};
use axum::response::{IntoResponse, Response};
use http::{StatusCode, header};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::registry::Registry;
use subtle::ConstantTimeEq;
use tokio::sync::watch;

use super::answer::Answer;
use super::denials::Denials;
use super::feed::{Feed, NotReady};
use super::judge::Judge;
use super::review::{self, Question, Unreadable};
use crate::service::{Bodies, BodyRefusal, Outage};

/// A little less than the API server waits.
const DEADLINE: Duration = Duration::from_millis(2500);

/// Why a request is not judged.
#[derive(Debug, thiserror::Error)]
enum Refusal {
    #[error("there is nothing on this path")]
    WrongPath,
    #[error("this replica is not ready: {0}")]
    NotReady(#[from] NotReady),
    #[error(transparent)]
    Body(#[from] BodyRefusal),
    #[error(transparent)]
    Unreadable(#[from] Unreadable),
    #[error("the change was not judged within {DEADLINE:?}")]
    TooSlow,
}

impl Refusal {
    fn status(&self) -> StatusCode {
        match self {
            Self::WrongPath => StatusCode::NOT_FOUND,
            Self::NotReady(_) | Self::TooSlow => StatusCode::SERVICE_UNAVAILABLE,
            Self::Body(refusal) => refusal.status(),
            Self::Unreadable(_) => StatusCode::BAD_REQUEST,
        }
    }
}

/// What all requests share.
pub struct Server {
    feed: Feed,
    judge: Judge,
    denials: Denials,
    token: watch::Receiver<String>,
    bodies: Bodies,
    outage: Outage,
    reviews: Family<[(&'static str, &'static str); 1], Counter>,
    denied: Family<[(&'static str, String); 1], Counter>,
    events_left_out: Counter,
}

/// For the readiness probe.
pub fn readiness(feed: &Feed) -> (StatusCode, String) {
    match feed.check_ready() {
        Ok(()) => (StatusCode::OK, "ok".into()),
        Err(why) => (StatusCode::SERVICE_UNAVAILABLE, why.to_string()),
    }
}

/// Answers a request on any path.
pub async fn answer(State(server): State<Arc<Server>>, request: Request) -> Response {
    match server.review(request).await {
        Ok(body) => {
            server.outage.worked();
            ([(header::CONTENT_TYPE, "application/json")], body).into_response()
        }
        Err(refusal) => {
            // Anyone can knock.
            if !matches!(refusal, Refusal::WrongPath) {
                server.count("unjudged");
                server.outage.failed(&refusal);
            }
            (refusal.status(), refusal.to_string()).into_response()
        }
    }
}

impl Server {
    /// Also adds its metrics to the registry.
    pub fn new(
        feed: Feed,
        judge: Judge,
        denials: Denials,
        token: watch::Receiver<String>,
        registry: &mut Registry,
    ) -> Self {
        let server = Self {
            feed,
            judge,
            denials,
            token,
            bodies: Bodies::default(),
            outage: Outage::of("judging changes"),
            reviews: Family::default(),
            denied: Family::default(),
            events_left_out: Counter::default(),
        };
        registry.register(
            "gate_reviews",
            "Changes that the API server asked about",
            server.reviews.clone(),
        );
        registry.register(
            "gate_denials",
            "Changes that were denied, dry runs aside",
            server.denied.clone(),
        );
        registry.register(
            "gate_events_left_out",
            "Denials that came too fast to get an Event",
            server.events_left_out.clone(),
        );
        server
    }

    fn count(&self, verdict: &'static str) {
        self.reviews.get_or_create(&[("verdict", verdict)]).inc();
    }

    /// A review says who asks, so whoever could send one could read the platform's answers.
    fn has_token(&self, request: &Request) -> bool {
        let offered = request.uri().path().trim_start_matches('/');
        let token = self.token.borrow();
        offered.as_bytes().ct_eq(token.as_bytes()).into()
    }

    async fn review(&self, request: Request) -> Result<Vec<u8>, Refusal> {
        if !self.has_token(&request) {
            return Err(Refusal::WrongPath);
        }
        self.feed.check_ready()?;
        let body = self.bodies.read(request).await?;
        let Question {
            uid,
            actor,
            is_dry_run,
            proposal,
        } = Question::read(&body.bytes)?;
        let judged = async {
            self.feed.echoes.catch_up(&actor.user).await;
            self.judge.ask(actor.clone(), proposal).await
        };
        let answer = tokio::time::timeout(DEADLINE, judged).await;
        let answer = answer.ok().flatten().ok_or(Refusal::TooSlow)?;
        self.count(match &answer.denial {
            Some(_) => "denied",
            None if answer.warnings.is_empty() => "allowed",
            None => "warned",
        });
        if !is_dry_run {
            self.follow_up(&actor.user, &answer);
        }
        Ok(review::reply(&uid, &answer))
    }

    fn follow_up(&self, user: &str, answer: &Answer) {
        if let Some(denial) = &answer.denial {
            let labels = [("rule", denial.rule.clone())];
            self.denied.get_or_create(&labels).inc();
            if !self.denials.report(user, denial) {
                self.events_left_out.inc();
            }
        } else if let Some(object) = &answer.written {
            self.feed.echoes.expect(user.into(), object.clone());
        }
    }
}
