//! A WebSocket of text messages, which is kept alive, and given up if its client is silent or reads nothing.

use std::{error::Error as _, time::Duration};

use axum::{
    body::Bytes,
    extract::ws::{CloseFrame, Message, Utf8Bytes, WebSocket},
};
use futures_util::SinkExt;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tokio_tungstenite::tungstenite;
use tokio_util::sync::CancellationToken;

use super::{client::LiveEndpoint, messages::Close};

/// How long a client has to take the closing frame. Closing TCP at once could discard it.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);

/// As much as a closing frame holds.
const MAX_REASON_BYTES: usize = 123;

pub(super) struct Socket {
    inner: WebSocket,
    keep_alive: Duration,
    patience: Patience,
    heard_at: Instant,
    pinged_at: Instant,
}

/// How long the client may take over a message of ours, or over a ping.
struct Patience {
    limit: Duration,
    stopping: CancellationToken,
}

impl Socket {
    pub fn new(inner: WebSocket, live: &LiveEndpoint) -> Self {
        let (keep_alive, stopping) = (live.keep_alive(), live.scheduler().stopping.clone());
        let patience = Patience { limit: live.limits().timeout.max(keep_alive), stopping };
        Self { inner, keep_alive, patience, heard_at: Instant::now(), pinged_at: Instant::now() }
    }

    /// No message is lost if this is cancelled.
    pub async fn receive(&mut self) -> Result<Utf8Bytes, Close> {
        loop {
            let received = tokio::select! {
                biased;
                received = self.inner.recv() => received,
                () = sleep_until(self.pinged_at + self.keep_alive) => {
                    self.ping().await?;
                    continue;
                }
            };
            self.heard_at = Instant::now();
            match received.ok_or(Close::BROKEN)?.map_err(|error| reason_of(&error))? {
                Message::Text(text) => return Ok(text),
                Message::Binary(_) => return Err(Close::BINARY),
                // The pong is queued by itself. Those of a client that never reads must not pile up.
                Message::Ping(_) => self.patience.wait_for(self.inner.flush()).await?,
                Message::Pong(_) => {}
                Message::Close(_) => return Err(Close::BROKEN),
            }
        }
    }

    /// Returns once the system has taken all of it.
    pub async fn send(&mut self, text: impl Into<Utf8Bytes>) -> Result<(), Close> {
        self.patience.wait_for(self.inner.send(Message::Text(text.into()))).await
    }

    async fn ping(&mut self) -> Result<(), Close> {
        // By the last ping, as this side may have been too busy to send one.
        if self.pinged_at > self.heard_at + self.patience.limit {
            return Err(Close::SILENT);
        }
        self.pinged_at = Instant::now();
        self.patience.wait_for(self.inner.send(Message::Ping(Bytes::new()))).await
    }

    pub async fn close(mut self, Close { code, reason }: Close) {
        let reason = reason[..reason.floor_char_boundary(MAX_REASON_BYTES)].into();
        let _ = timeout(CLOSE_TIMEOUT, async {
            // If the client has closed first, this fails, and the reading sends the answer.
            let _ = self.inner.send(Message::Close(Some(CloseFrame { code, reason }))).await;
            while self.inner.recv().await.is_some() {}
        })
        .await;
    }
}

impl Patience {
    async fn wait_for(
        &self,
        write: impl Future<Output = Result<(), axum::Error>>,
    ) -> Result<(), Close> {
        let stopped = async {
            self.stopping.cancelled().await;
            sleep(CLOSE_TIMEOUT).await;
        };
        tokio::select! {
            biased;
            written = write => written.map_err(|_| Close::BROKEN),
            () = sleep(self.limit) => Err(Close::SILENT),
            () = stopped => Err(Close::STOPPING),
        }
    }
}

fn reason_of(error: &axum::Error) -> Close {
    match error.source().and_then(|cause| cause.downcast_ref()) {
        Some(tungstenite::Error::Capacity(_)) => Close::TOO_LARGE,
        _ => Close::BROKEN,
    }
}
