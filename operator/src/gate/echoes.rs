//! The writes that were admitted, and that the watch has not shown yet.
//!
//! `kubectl apply` sends a role and its binding a few milliseconds apart, which is about what the
//! watch lags. So a request first waits for its user's earlier writes. One that the API server
//! refused after all never shows, so the wait is short.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use smol_str::SmolStr;
use tenantwatch_audit::ObjectKey;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout_at};

const PATIENCE: Duration = Duration::from_millis(250);

struct Awaited {
    user: SmolStr,
    until: Instant,
}

#[derive(Default)]
pub struct Echoes {
    awaited: Mutex<HashMap<ObjectKey, Awaited>>,
    news: Notify,
}

impl Echoes {
    fn awaited(&self) -> MutexGuard<'_, HashMap<ObjectKey, Awaited>> {
        self.awaited.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn expect(&self, user: SmolStr, object: ObjectKey) {
        let now = Instant::now();
        let until = now + PATIENCE;
        let mut awaited = self.awaited();
        awaited.retain(|_, earlier| earlier.until > now);
        awaited.insert(object, Awaited { user, until });
    }

    pub fn heard(&self, object: &ObjectKey) {
        if self.awaited().remove(object).is_some() {
            self.news.notify_waiters();
        }
    }

    /// Waits for the writes that this user has made so far.
    pub async fn catch_up(&self, user: &str) {
        let latest = Instant::now() + PATIENCE;
        loop {
            let news = self.news.notified();
            let is_earlier = |it: &&Awaited| it.user == user && it.until <= latest;
            let until = (self
                .awaited()
                .values()
                .filter(is_earlier)
                .map(|it| it.until))
            .max();
            let Some(until) = until else {
                return;
            };
            if timeout_at(until, news).await.is_err() {
                return;
            }
        }
    }
}
