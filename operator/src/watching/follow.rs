//! List and watch.
//!
//! Unlike kube's watcher, this gives a list's own resourceVersion, which tells what was deleted
//! before the list from what was made after it.

use std::time::Duration;

use futures::TryStreamExt;
use kube::api::{Api, DynamicObject, ListParams, WatchEvent, WatchParams};

use crate::service::has_code;

const PAGE: u32 = 2000;
const WATCH_SECONDS: u32 = 120;
/// A connection that died silently sends no bookmark either, and never ends.
const SILENCE: Duration = Duration::from_secs(WATCH_SECONDS as u64 + 10);
/// The status of a resourceVersion that is too old.
const GONE: u16 = 410;

/// One step of a list or a watch.
pub enum Seen {
    /// A list begins, or begins again.
    Listing,
    /// One page of a list.
    Page(Vec<DynamicObject>),
    /// The list is whole, as of this version.
    Listed(Option<u64>),
    /// The watch shows a new version of an object, or its last.
    Changed {
        object: Box<DynamicObject>,
        deleted: bool,
    },
}

/// One kind's place in its watch.
pub struct Follower {
    api: Api<DynamicObject>,
    labels: String,
    /// `None` until it has been listed, and again when the version is too old.
    version: Option<String>,
}

impl Follower {
    /// Follows the objects that have these labels.
    pub fn new(api: Api<DynamicObject>, labels: &str) -> Self {
        Self {
            api,
            labels: labels.into(),
            version: None,
        }
    }

    /// Forgets its place, so that it lists again.
    pub fn start_over(&mut self) {
        self.version = None;
    }

    /// Lists, unless there is a version from which to watch.
    pub async fn list_if_needed(&mut self, take: &mut impl Taker) -> kube::Result<()> {
        let mut params = ListParams::default().labels(&self.labels).limit(PAGE);
        while self.version.is_none() {
            if params.continue_token.is_none() {
                take.take(Seen::Listing).await;
            }
            let page = self.api.list(&params).await?;
            take.take(Seen::Page(page.items)).await;
            params.continue_token = page.metadata.continue_.filter(|token| !token.is_empty());
            if params.continue_token.is_none() {
                let version = self
                    .version
                    .insert(page.metadata.resource_version.unwrap_or_default());
                take.take(Seen::Listed(version.parse().ok())).await;
            }
        }
        Ok(())
    }

    /// Watches until the server ends the request. Calls `established` once the watch stands.
    pub async fn watch(
        &mut self,
        take: &mut impl Taker,
        established: impl FnOnce(),
    ) -> kube::Result<()> {
        let params = WatchParams::default()
            .labels(&self.labels)
            .timeout(WATCH_SECONDS);
        let version = self.version.as_deref().unwrap_or_default();
        let opened = self.api.watch(&params, version).await;
        if opened.as_ref().is_err_and(|error| has_code(error, GONE)) {
            self.version = None;
        }
        let mut events = std::pin::pin!(opened?);
        established();
        while let Ok(event) = tokio::time::timeout(SILENCE, events.try_next()).await {
            let (object, deleted) = match event? {
                None => break,
                Some(WatchEvent::Added(object) | WatchEvent::Modified(object)) => (object, false),
                Some(WatchEvent::Deleted(object)) => (object, true),
                Some(WatchEvent::Bookmark(bookmark)) => {
                    self.version = Some(bookmark.metadata.resource_version);
                    continue;
                }
                Some(WatchEvent::Error(status)) => {
                    // A new list helps only when the trouble is the version.
                    self.version
                        .take_if(|_| !matches!(status.code, 401 | 403 | 429));
                    return if status.code == GONE {
                        Ok(())
                    } else {
                        Err(kube::Error::Api(status))
                    };
                }
            };
            self.version.clone_from(&object.metadata.resource_version);
            take.take(Seen::Changed {
                object: Box::new(object),
                deleted,
            })
            .await;
        }
        Ok(())
    }
}

/// Takes what a [`Follower`] sees.
pub trait Taker {
    /// The follower waits for this, so a slow taker slows it.
    fn take(&mut self, seen: Seen) -> impl Future<Output = ()> + Send;
}
