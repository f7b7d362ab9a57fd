//! The thread that owns the monitor. Records and questions reach it through one queue, so that a
//! question is judged by all that the watches had shown when it was asked.

use std::sync::Arc;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use kube::ResourceExt;
use kube::api::DynamicObject;
use serde::Deserialize;
use tenantwatch_audit::{Actor, Change, Kind, printable};
use tenantwatch_crds::TenantPolicySpec;
use tenantwatch_monitor::{Constants, EngineChoice, Error, Monitor, Ownership, TraceRecord};
use tokio::sync::{mpsc, oneshot};

use super::answer::{Answer, Asking};
use super::review::Proposal;
use crate::controller::is_derived;
use crate::service::Tasks;

const QUEUE_LENGTH: usize = 1024;

#[allow(
    clippy::large_enum_variant,
    reason = "nearly every item is the large one"
)]
enum Work {
    Record(TraceRecord),
    Prepare(oneshot::Sender<()>),
    Question {
        actor: Arc<Actor>,
        proposal: Proposal,
        reply: oneshot::Sender<Answer>,
    },
}

/// The queue's entrance. Clones share it.
#[derive(Clone)]
pub struct Judge {
    queue: mpsc::Sender<Work>,
}

struct Thread {
    monitor: Monitor,
    /// The operator's own.
    namespace: String,
    policy_selector: Option<LabelSelector>,
    selectors: Ownership,
}

impl Judge {
    pub fn start(
        namespace: &str,
        policy_selector: Option<LabelSelector>,
        tasks: &mut Tasks,
    ) -> Result<Self, Error> {
        let (queue, queued) = mpsc::channel(QUEUE_LENGTH);
        let owner = Thread {
            monitor: Monitor::new(EngineChoice::Native)?,
            namespace: namespace.into(),
            policy_selector,
            selectors: Ownership::new()?,
        };
        let thread = tokio::task::spawn_blocking(|| owner.work(queued));
        tasks.spawn("judging", async {
            if let Ok(Err(error)) = thread.await {
                tracing::error!("{}", printable(&error.to_string()));
            }
        });
        Ok(Self { queue })
    }

    pub async fn tell(&self, record: TraceRecord) {
        let _ = self.queue.send(Work::Record(record)).await;
    }

    /// Waits until all that was told is applied, and a question would be answered at once.
    pub async fn prepare(&self) {
        let (done, prepared) = oneshot::channel();
        let _ = self.queue.send(Work::Prepare(done)).await;
        let _ = prepared.await;
    }

    /// `None` if the thread has ended.
    pub async fn ask(&self, actor: Arc<Actor>, proposal: Proposal) -> Option<Answer> {
        let (reply, answer) = oneshot::channel();
        let question = Work::Question {
            actor,
            proposal,
            reply,
        };
        self.queue.send(question).await.ok()?;
        answer.await.ok()
    }
}

impl Thread {
    fn work(mut self, mut queued: mpsc::Receiver<Work>) -> Result<(), Error> {
        while let Some(work) = queued.blocking_recv() {
            match work {
                Work::Record(record) => self.apply(&record)?,
                Work::Prepare(done) => {
                    self.monitor.prepare_for_questions();
                    _ = done.send(());
                }
                // The API server has given up on it.
                Work::Question { reply, .. } if reply.is_closed() => {}
                Work::Question {
                    actor,
                    proposal,
                    reply,
                } => _ = reply.send(self.judge(&actor, proposal)?),
            }
        }
        Ok(())
    }

    fn apply(&mut self, record: &TraceRecord) -> Result<(), Error> {
        match self.monitor.apply(record) {
            // As in the runner, the last constants that could be read stay in force.
            Err(error @ Error::Constants { .. }) => {
                tracing::warn!("{}", printable(&error.to_string()));
            }
            other => other?,
        }
        // To report these is the runner's job.
        self.monitor.take_full_alerts();
        Ok(())
    }

    fn judge(&mut self, actor: &Arc<Actor>, proposal: Proposal) -> Result<Answer, Error> {
        match proposal {
            Proposal::Object { before, after } => self.judge_object(actor, before, &after),
            Proposal::Policy { policy, is_deleted } => {
                self.judge_policy(actor, &policy, is_deleted)
            }
        }
    }

    fn judge_object(
        &mut self,
        actor: &Arc<Actor>,
        before: Option<Box<Change>>,
        after: &Change,
    ) -> Result<Answer, Error> {
        // This holds even if the watch is behind, and has yet to show the object as it is.
        if before.is_some_and(|before| !self.monitor.tells_apart(&before, after)) {
            return Ok(Answer::default());
        }
        let object = &after.object;
        // A custom rule must not stand in the way of its own removal, nor of our own pods.
        let is_ours = match &object.kind {
            Kind::Other(names) => {
                let (group, _) = &**names;
                object.namespace == self.namespace || group == tenantwatch_crds::GROUP
            }
            _ => false,
        };
        let asking = Asking {
            actor,
            object: Some(object),
            may_be_denied: !is_ours,
        };
        let forecast = self.monitor.what_if_asked(actor, after)?;
        Ok(asking.answer(&mut self.monitor, &forecast))
    }

    fn judge_policy(
        &mut self,
        actor: &Arc<Actor>,
        policy: &DynamicObject,
        is_deleted: bool,
    ) -> Result<Answer, Error> {
        let name = policy.name_any();
        let selector = self.policy_selector.as_ref();
        let is_selected = selector.is_none_or(|it| self.selectors.selects(it, policy.labels()));
        let mut constants = Constants::default();
        if is_selected && !is_deleted && !is_derived(policy) {
            let spec = TenantPolicySpec::deserialize(&policy.data["spec"]).unwrap_or_default();
            match self.monitor.constants_of_tenant(&name, &spec) {
                Ok(valid) => constants = valid,
                Err(invalid) => {
                    let warning = format!("what this policy would open is not known: {invalid}");
                    return Ok(Answer {
                        warnings: vec![printable(&warning).into()],
                        ..Answer::default()
                    });
                }
            }
        }
        let asking = Asking {
            actor,
            object: None,
            may_be_denied: false,
        };
        let forecast = self.monitor.what_if_tenant(&name, &constants)?;
        Ok(asking.answer(&mut self.monitor, &forecast))
    }
}
