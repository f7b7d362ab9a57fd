//! What alerts depend on besides audit events, as trace records: policy, objects and discovery.
//!
//! The first lists go one after the other, so that nothing is judged before what it refers to is
//! known. Then each kind has its own watch, for as long as a rule that is on reads it. The runner
//! and the gate are each a [`Sink`] for this.

mod follow;
mod needs;
mod records;
mod sink;

use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use kube::api::{Api, ApiResource};
use tenantwatch_audit::Time;
use tenantwatch_monitor::{DeclaredKind, TraceRecord};
use tokio::sync::watch;
use tokio::time::sleep;

use crate::discovery::{Discovery, resource_of};
use crate::names;
use crate::service::{Outage, TaskEnded, Tasks, describe, has_code};
use follow::{Follower, Seen, Taker};
use needs::Need;
use records::{Modules, Objects};
pub use records::{constants_api, module};
pub use sink::{Followed, Sink, WatchProblem};

const RETRY: Duration = Duration::from_secs(1);
const REDISCOVER: Duration = Duration::from_secs(30);
/// How often a kind that the cluster does not serve is asked for.
const ASK_AGAIN: Duration = Duration::from_secs(5);

/// Feeds the sink until one of its tasks ends.
pub async fn follow(sink: impl Sink) -> TaskEnded {
    let mut followers = Tasks::default();
    let (needs, mut needs_changed) = watch::channel(Vec::new());
    let maps = constants_api(sink.client(), sink.namespace());
    let constants = Source {
        reporter: Reporter::new(&sink, Followed::Constants),
        follower: Follower::new(maps, names::CONSTANTS_LABEL),
        taker: Modules::new(sink.clone(), needs),
        is_optional: false,
    };
    constants.list_and_follow(&mut followers).await;
    let mut discovery = Discovery::default();
    rediscover(&mut discovery, &sink).await;

    let mut watches = Watches::default();
    needs_changed.mark_changed();
    loop {
        tokio::select! {
            ended = followers.first_end() => return ended,
            ended = watches.first_end() => return ended,
            () = sleep(REDISCOVER) => rediscover(&mut discovery, &sink).await,
            Ok(()) = needs_changed.changed() => {
                let needs = needs_changed.borrow_and_update().clone();
                watches.follow_only(&sink, needs).await;
            }
        }
    }
}

/// The kinds that are being watched.
#[derive(Default)]
struct Watches {
    running: Vec<(Need, Tasks)>,
}

impl Watches {
    async fn first_end(&mut self) -> TaskEnded {
        let all = self.running.iter_mut();
        let mut ends: FuturesUnordered<_> = all.map(|(_, tasks)| tasks.first_end()).collect();
        match ends.next().await {
            Some(ended) => ended,
            None => std::future::pending().await,
        }
    }

    /// Waits for the lists of the built-in kinds only. Another may never be readable.
    async fn follow_only(&mut self, sink: &impl Sink, needs: Vec<Need>) {
        for (need, mut tasks) in std::mem::take(&mut self.running) {
            if needs.contains(&need) {
                self.running.push((need, tasks));
                continue;
            }
            tasks.stop().await;
            let what = followed(&need.kind);
            tracing::info!("no longer watching {what}");
            sink.set_problem(&what, None);
        }
        for need in needs {
            if self.running.iter().any(|(running, _)| *running == need) {
                continue;
            }
            let mut tasks = Tasks::default();
            let reporter = Reporter::new(sink, followed(&need.kind));
            let job = format!("watching {}", reporter.what);
            tracing::info!("{job}");
            let source = Source::of_objects(reporter, need.kind.clone());
            if need.kind.is_built_in {
                source.await.list_and_follow(&mut tasks).await;
            } else {
                tasks.spawn(&job, async { source.await.follow().await });
            }
            self.running.push((need, tasks));
        }
        sink.has_lists().await;
    }
}

fn followed(kind: &DeclaredKind) -> Followed {
    match &kind.resource {
        Some(resource) if kind.is_built_in => Followed::BuiltIn(resource.clone()),
        _ => Followed::Extra(kind.table.clone()),
    }
}

/// Tells the log and the sink whether one watch stands.
struct Reporter<S> {
    sink: S,
    what: Followed,
    outage: Outage,
}

impl<S: Sink> Reporter<S> {
    fn new(sink: &S, what: Followed) -> Self {
        sink.begins(&what);
        Self {
            sink: sink.clone(),
            outage: Outage::of(format!("watching {what}")),
            what,
        }
    }

    fn failed(&self, context: &str, error: &kube::Error) {
        let problem = WatchProblem {
            cause: format!("{context}{}", describe(error)),
            is_refusal: has_code(error, 403),
        };
        self.outage.failed(&problem.cause);
        self.sink.set_problem(&self.what, Some(problem));
    }

    fn worked(&self) {
        self.outage.worked();
        self.sink.set_problem(&self.what, None);
    }

    /// Waits until the cluster serves a kind whose declaration leaves its resource open.
    async fn find_resource(&self, kind: &DeclaredKind) -> ApiResource {
        loop {
            let error = match resource_of(self.sink.client(), kind).await {
                Ok(resource) => return resource,
                Err(error) => error,
            };
            let api_version = format!("{}/{}", kind.group, kind.version);
            let api_version = api_version.trim_start_matches('/');
            let context = format!("no kind {} in {api_version}: ", kind.kind.name());
            self.failed(&context, &error);
            sleep(ASK_AGAIN).await;
        }
    }
}

/// One kind, from the API server to the sink.
struct Source<S, T> {
    reporter: Reporter<S>,
    follower: Follower,
    taker: T,
    /// If the cluster does not serve it, there is none of it.
    is_optional: bool,
}

impl<S: Sink> Source<S, Objects<S>> {
    async fn of_objects(reporter: Reporter<S>, kind: DeclaredKind) -> Self {
        let resource = reporter.find_resource(&kind).await;
        let api = Api::all_with(reporter.sink.client().clone(), &resource);
        Self {
            follower: Follower::new(api, ""),
            taker: Objects::new(reporter.sink.clone(), kind.kind),
            is_optional: kind.is_optional,
            reporter,
        }
    }
}

impl<S: Sink, T: Taker + Send + 'static> Source<S, T> {
    /// Returns after the first list, and leaves the watch to a task.
    async fn list_and_follow(mut self, tasks: &mut Tasks) {
        if !self.list().await {
            self.taker.take(Seen::Listing).await;
            self.taker.take(Seen::Listed(None)).await;
        }
        let job = format!("watching {}", self.reporter.what);
        tasks.spawn(&job, self.follow());
    }

    fn is_not_served(&self, error: &kube::Error) -> bool {
        self.is_optional && has_code(error, 404)
    }

    /// Says whether the cluster serves the kind.
    async fn list(&mut self) -> bool {
        while let Err(error) = self.follower.list_if_needed(&mut self.taker).await {
            if self.is_not_served(&error) {
                self.reporter.worked();
                return false;
            }
            self.reporter.failed("", &error);
            sleep(RETRY).await;
        }
        true
    }

    async fn follow(mut self) {
        loop {
            if !self.list().await {
                sleep(ASK_AGAIN).await;
                continue;
            }
            let established = || self.reporter.worked();
            match self.follower.watch(&mut self.taker, established).await {
                Ok(()) => {}
                Err(error) if self.is_not_served(&error) => self.follower.start_over(),
                Err(error) => {
                    self.reporter.failed("", &error);
                    sleep(RETRY).await;
                }
            }
        }
    }
}

/// Tells the sink of the cluster's resources, if they are not those that it last heard of.
async fn rediscover(known: &mut Discovery, sink: &impl Sink) {
    let Ok(mut found) = Discovery::ask(sink.client()).await else {
        return;
    };
    // Resources are never forgotten, so a group that answered once need not answer again.
    found.complete |= known.complete;
    if found == *known {
        return;
    }
    *known = found;
    let resources = known.resources.len();
    tracing::info!(resources, complete = known.complete, "discovered the API");
    sink.send(TraceRecord::Discovered {
        time: Time::now(),
        resources: known.resources.iter().cloned().collect(),
        complete: known.complete,
    })
    .await;
}
