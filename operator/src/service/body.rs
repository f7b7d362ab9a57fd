//! Request bodies, read within a limit for each and a limit for all that are being received.

use std::time::Duration;

use axum::extract::Request;
use futures::StreamExt;
use http::StatusCode;
use tokio::sync::{Semaphore, SemaphorePermit};

/// For one body.
pub const MAX_BODY_BYTES: usize = 128 << 20;
/// For all the bodies that are being received at one time.
const MAX_BUFFERED_BYTES: usize = 192 << 20;
const TIMEOUT: Duration = Duration::from_secs(60);

/// Why a body was not read.
#[derive(Debug, thiserror::Error)]
pub enum BodyRefusal {
    #[error("the body is larger than the limit of 128 MiB")]
    TooLarge,
    #[error("too many large bodies at once")]
    Busy,
    #[error("the body did not arrive within a minute")]
    TooSlow,
    #[error("the body did not arrive whole: {0}")]
    Interrupted(axum::Error),
}

impl BodyRefusal {
    pub fn status(&self) -> StatusCode {
        match self {
            Self::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Self::Busy => StatusCode::TOO_MANY_REQUESTS,
            Self::TooSlow | Self::Interrupted(_) => StatusCode::BAD_REQUEST,
        }
    }
}

/// A body, which takes up room until it is dropped.
pub struct Body<'a> {
    pub bytes: Vec<u8>,
    _room: SemaphorePermit<'a>,
}

/// The room for bodies.
pub struct Bodies {
    /// A permit for each byte that may be buffered.
    room: Semaphore,
}

impl Default for Bodies {
    fn default() -> Self {
        Self {
            room: Semaphore::new(MAX_BUFFERED_BYTES),
        }
    }
}

impl Bodies {
    pub async fn read(&self, request: Request) -> Result<Body<'_>, BodyRefusal> {
        let arrival = tokio::time::timeout(TIMEOUT, self.buffered(request)).await;
        arrival.map_err(|_| BodyRefusal::TooSlow)?
    }

    /// Reserves room for `more` bytes of a body that then has `total`.
    fn reserve(&self, total: usize, more: usize) -> Result<SemaphorePermit<'_>, BodyRefusal> {
        if total > MAX_BODY_BYTES {
            return Err(BodyRefusal::TooLarge);
        }
        let permit = self.room.try_acquire_many(more as u32);
        permit.map_err(|_| BodyRefusal::Busy)
    }

    async fn buffered(&self, request: Request) -> Result<Body<'_>, BodyRefusal> {
        let declared = request.headers().get(http::header::CONTENT_LENGTH);
        let declared = declared.and_then(|value| value.to_str().ok()?.parse().ok());
        let declared: usize = declared.unwrap_or(0);
        let mut room = self.reserve(declared, declared)?;
        let mut bytes = Vec::with_capacity(declared);
        let mut frames = request.into_body().into_data_stream();
        while let Some(frame) = frames.next().await {
            let frame = frame.map_err(BodyRefusal::Interrupted)?;
            let total = bytes.len() + frame.len();
            room.merge(self.reserve(total, total.saturating_sub(room.num_permits()))?);
            bytes.extend_from_slice(&frame);
        }
        Ok(Body { bytes, _room: room })
    }
}
