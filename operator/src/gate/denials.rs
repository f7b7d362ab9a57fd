//! An Event on the TenancyMonitor for each denial. No answer waits for one.

use std::time::Duration;

use k8s_openapi::api::core::v1::ObjectReference;
use k8s_openapi::api::events::v1::Event;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use kube::api::{Api, ObjectMeta, PostParams};
use tenantwatch_audit::{printable, shorten};
use tokio::sync::mpsc;

use super::answer::Denial;
use crate::names;
use crate::service::{Outage, Tasks, describe, has_code};

/// With these, a client that keeps trying cannot fill etcd.
const QUEUE_LENGTH: usize = 100;
const PAUSE: Duration = Duration::from_millis(500);
/// The same denial within so many seconds is one Event.
const REPEAT_SECONDS: i64 = 600;
const MAX_NOTE_BYTES: usize = 1024;

/// The queue's entrance.
pub struct Denials {
    notes: mpsc::Sender<String>,
}

impl Denials {
    pub fn start(client: &kube::Client, monitor: String, uid: String, tasks: &mut Tasks) -> Self {
        let (notes, mut queued) = mpsc::channel(QUEUE_LENGTH);
        let api: Api<Event> = Api::namespaced(client.clone(), "default");
        let regarding = ObjectReference {
            api_version: Some(tenantwatch_crds::API_VERSION.into()),
            kind: Some("TenancyMonitor".into()),
            name: Some(monitor),
            uid: Some(uid),
            ..ObjectReference::default()
        };
        tasks.spawn("Events", async move {
            let outage = Outage::of("writing Events");
            while let Some(note) = queued.recv().await {
                let event = event(regarding.clone(), note);
                match api.create(&PostParams::default(), &event).await {
                    Err(error) if has_code(&error, 409) => continue,
                    Err(error) => outage.failed(describe(&error)),
                    Ok(_) => outage.worked(),
                };
                tokio::time::sleep(PAUSE).await;
            }
        });
        Self { notes }
    }

    /// Logs it, and says whether there was room for its Event.
    pub fn report(&self, user: &str, denial: &Denial) -> bool {
        let user = printable(user);
        let note = format!("denied to {}: {}", shorten(&user, 200), denial.whole);
        tracing::info!("{note}");
        self.notes.try_send(note).is_ok()
    }
}

fn event(regarding: ObjectReference, note: String) -> Event {
    let now = jiff::Timestamp::now();
    let period = now.as_second() / REPEAT_SECONDS;
    let digest = names::digest(&[note.as_bytes(), &period.to_le_bytes()]);
    Event {
        metadata: ObjectMeta {
            name: Some(format!("tenantwatch.{}", &digest[..24])),
            ..ObjectMeta::default()
        },
        regarding: Some(regarding),
        type_: Some("Warning".into()),
        reason: Some("ChangeDenied".into()),
        note: Some(shorten(&note, MAX_NOTE_BYTES).into()),
        action: Some("Admit".into()),
        event_time: Some(MicroTime(now)),
        reporting_controller: Some("tenantwatch".into()),
        reporting_instance: Some(names::GATE.into()),
        ..Event::default()
    }
}
