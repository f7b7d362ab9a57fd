//! Takes what the watches see to the judge, and knows whether that is the cluster as it is.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tenantwatch_audit::{Time, printable};
use tenantwatch_monitor::TraceRecord;

use super::echoes::Echoes;
use super::judge::Judge;
use crate::service::Tasks;
use crate::watching::{Followed, Sink, WatchProblem};

/// Exceptions expire by this clock.
const TICK: Duration = Duration::from_secs(1);

/// Why a replica cannot judge.
#[derive(Debug, thiserror::Error)]
pub enum NotReady {
    #[error("it has not finished its lists")]
    Listing,
    #[error("its watch of {what} does not stand: {cause}")]
    Stale { what: Followed, cause: String },
}

#[derive(Default)]
struct Sight {
    has_lists: bool,
    /// Each watch that does not stand, and why.
    problems: BTreeMap<Followed, String>,
}

/// Clones share it.
#[derive(Clone)]
pub struct Feed {
    client: kube::Client,
    namespace: Arc<str>,
    judge: Judge,
    sight: Arc<Mutex<Sight>>,
    pub echoes: Arc<Echoes>,
}

impl Feed {
    /// Starts the clock.
    pub fn start(client: &kube::Client, namespace: &str, judge: Judge, tasks: &mut Tasks) -> Self {
        let clock = judge.clone();
        tasks.spawn("the clock", async move {
            loop {
                clock.tell(TraceRecord::Tick(Time::now())).await;
                tokio::time::sleep(TICK).await;
            }
        });
        Self {
            client: client.clone(),
            namespace: namespace.into(),
            judge,
            sight: Arc::default(),
            echoes: Arc::default(),
        }
    }

    fn sight(&self) -> MutexGuard<'_, Sight> {
        self.sight.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn check_ready(&self) -> Result<(), NotReady> {
        let sight = self.sight();
        match sight.problems.first_key_value() {
            Some((what, cause)) => Err(NotReady::Stale {
                what: what.clone(),
                cause: cause.clone(),
            }),
            None if sight.has_lists => Ok(()),
            None => Err(NotReady::Listing),
        }
    }
}

impl Sink for Feed {
    fn client(&self) -> &kube::Client {
        &self.client
    }

    fn namespace(&self) -> &str {
        &self.namespace
    }

    async fn send(&self, record: TraceRecord) {
        let changed = match &record {
            TraceRecord::Watched(change) => Some(change.object.clone()),
            _ => None,
        };
        self.judge.tell(record).await;
        if let Some(object) = changed {
            self.echoes.heard(&object);
        }
    }

    fn begins(&self, what: &Followed) {
        let problems = &mut self.sight().problems;
        problems.insert(what.clone(), "it is being listed".into());
    }

    async fn has_lists(&self) {
        self.judge.prepare().await;
        if !std::mem::replace(&mut self.sight().has_lists, true) {
            tracing::info!("the cluster is listed");
        }
    }

    fn set_problem(&self, what: &Followed, problem: Option<WatchProblem>) {
        let problems = &mut self.sight().problems;
        match problem {
            Some(problem) => problems.insert(what.clone(), problem.cause),
            None => problems.remove(what),
        };
    }

    /// The runner meets the same object, and puts that into the monitor's status.
    fn cannot_read(&self, message: String) {
        tracing::warn!("{}", printable(&message));
    }
}
