//! Telling other servers of this one's writes: after the commit, merged, and only if one listens.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use sea_orm::DbErr;
use tokio::{sync::Mutex as AsyncMutex, task::JoinHandle};

use super::server::Server;
use crate::{db::log::unlogged, exec::notices, mutex::locked, query::topic::Topics};

/// The writes of this long go into one notice.
const PAUSE: Duration = Duration::from_millis(40);

#[derive(Debug)]
pub(super) struct Outbox {
    server: Arc<Server>,
    state: Mutex<State>,
    /// Is held from the taking of topics until they are sent, so that closing can wait for that.
    sending: AsyncMutex<()>,
}

#[derive(Debug, Default)]
struct State {
    unsent: Topics,
    /// Runs for as long as there are writes.
    task: Option<JoinHandle<()>>,
}

impl Outbox {
    pub fn new(server: Arc<Server>) -> Self {
        Self { server, state: Mutex::default(), sending: AsyncMutex::default() }
    }

    pub fn add(self: &Arc<Self>, topics: &Topics) {
        let mut state = locked(&self.state);
        state.unsent.extend(topics.iter());
        if state.task.as_ref().is_none_or(JoinHandle::is_finished) {
            state.task = Some(tokio::spawn(Arc::clone(self).drain()));
        }
    }

    async fn drain(self: Arc<Self>) {
        let mut has_warned = false;
        loop {
            let outcome = self.flush().await;
            if let Err(error) = &outcome
                && !has_warned
            {
                tracing::warn!(cause = ?error.to_string(), "other servers cannot be told of this one's writes just now");
            }
            has_warned = outcome.is_err();
            // With nobody listening, this is all that writes cost: one small read in each long pause.
            let is_heard = matches!(outcome, Ok(true));
            tokio::time::sleep(if is_heard { PAUSE } else { self.server.long_pause() }).await;
            let mut state = locked(&self.state);
            if state.unsent.is_empty() {
                state.task = None;
                return;
            }
        }
    }

    /// Tells whether it sent a notice. After an error, the topics are still to be sent.
    pub async fn flush(&self) -> Result<bool, DbErr> {
        let _sending = self.sending.lock().await;
        let topics = std::mem::take(&mut locked(&self.state).unsent);
        let Some(session) = self.server.session().filter(|_| !topics.is_empty()) else {
            return Ok(false);
        };
        let send = async {
            let is_heard = notices::has_other_listener(&session, self.server.id).await?;
            if is_heard {
                notices::send(&session, self.server.id, &topics).await?;
            }
            Ok(is_heard)
        };
        unlogged(send).await.inspect_err(|_| locked(&self.state).unsent.extend(topics.iter()))
    }
}
