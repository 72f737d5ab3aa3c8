//! Hearing of other servers' writes, for as long as this one has live queries.
//!
//! It polls a table. PostgreSQL's `LISTEN` does not work behind a pooler, and SQLite has nothing like it.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use sea_orm::DbErr;
use tokio::{task::JoinHandle, time::Instant};

use super::{index::Index, server::Server};
use crate::{
    db::{log::unlogged, session::Session},
    exec::notices,
    mutex::locked,
};

const POLL_INTERVAL: Duration = Duration::from_millis(80);

/// How long others go on sending to a server that has crashed. Renewing is a write, after which each
/// live query is refreshed once, so it should be rare.
const LEASE: Duration = Duration::from_secs(600);

/// A server whose subscribers come and go would otherwise write for each of them.
const LINGER: Duration = Duration::from_secs(5);

#[derive(Debug)]
pub(super) struct Inbox {
    server: Arc<Server>,
    index: Arc<Index>,
    task: Mutex<Option<JoinHandle<()>>>,
}

#[derive(Default)]
struct Progress {
    leased_at: Option<Instant>,
    last_notice: Option<u64>,
}

impl Inbox {
    pub fn new(server: Arc<Server>, index: Arc<Index>) -> Self {
        Self { server, index, task: Mutex::default() }
    }

    /// Is called after a live query has been added to the index.
    pub fn open(self: &Arc<Self>) {
        let mut task = locked(&self.task);
        if task.as_ref().is_none_or(JoinHandle::is_finished) {
            *task = Some(tokio::spawn(unlogged(Arc::clone(self).serve())));
        }
    }

    pub async fn close(&self) {
        let Some(task) = locked(&self.task).take() else { return };
        task.abort();
        let _ = task.await;
        self.end_lease().await;
    }

    async fn serve(self: Arc<Self>) {
        while self.listen().await.is_some() {
            self.end_lease().await;
            let mut task = locked(&self.task);
            if self.index.is_empty() {
                *task = None;
                return;
            }
        }
    }

    /// Until there has been no live query for a while. `None` if the database is closed.
    async fn listen(&self) -> Option<()> {
        let (mut progress, mut needed_at, mut has_warned) =
            (Progress::default(), Instant::now(), false);
        while needed_at.elapsed() < LINGER {
            let outcome = self.poll(&self.server.session()?, &mut progress).await;
            if let Err(error) = &outcome {
                // It may be another database that answers next, after a failover.
                progress.leased_at = None;
                if !has_warned {
                    tracing::warn!(cause = ?error.to_string(), "live queries cannot hear of other servers' writes just now, and rely on the refresh");
                }
            }
            has_warned = outcome.is_err();
            let pause = if outcome.is_ok() { POLL_INTERVAL } else { self.server.long_pause() };
            tokio::time::sleep(pause).await;
            if !self.index.is_empty() {
                needed_at = Instant::now();
            }
        }
        Some(())
    }

    async fn poll(&self, session: &Session, progress: &mut Progress) -> Result<(), DbErr> {
        let last = match progress.last_notice {
            Some(last) => last,
            None => *progress.last_notice.insert(notices::last_number(session).await?),
        };
        if progress.leased_at.is_none_or(|time| time.elapsed() > LEASE / 2) {
            notices::add_listener(session, self.server.id, session.now + LEASE).await?;
            progress.leased_at = Some(Instant::now());
        }
        let (topics, last) = notices::receive(session, self.server.id, last).await?;
        progress.last_notice = Some(last);
        self.index.wake(&topics);
        Ok(())
    }

    /// If this fails, the lease runs out by itself.
    async fn end_lease(&self) {
        if let Some(session) = self.server.session() {
            let _ = notices::remove_listener(&session, self.server.id).await;
        }
    }
}
