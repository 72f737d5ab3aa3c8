//! What the live queries of one server share.

use std::{sync::Arc, time::Duration};

#[cfg(feature = "live")]
use super::scheduler::Scheduler;
use super::{outbox::Outbox, server::Server};
use crate::{
    config::AppConfig,
    db::{publication::CommitListener, session::Session},
    query::topic::Topics,
};

/// How long closing waits for a database that is busy or away.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub(crate) struct Hub {
    outbox: Arc<Outbox>,
    #[cfg(feature = "live")]
    pub scheduler: Arc<Scheduler>,
}

impl Hub {
    /// From here on it hears of each commit on the session's database.
    pub fn start(app: &Arc<AppConfig>, session: &Session) -> Arc<Self> {
        let server = Arc::new(Server::new(session, app.limits.live_refresh));
        let hub = Arc::new(Self {
            #[cfg(feature = "live")]
            scheduler: Arc::new(Scheduler::new(app, &server, session.database().pool_size())),
            outbox: Arc::new(Outbox::new(server)),
        });
        session.database().set_commit_listener(Arc::clone(&hub) as _);
        hub
    }

    /// Tells other servers of the last writes, and that this one listens no more.
    pub async fn close(&self) {
        let _ = tokio::time::timeout(CLOSE_TIMEOUT, async {
            let _ = self.outbox.flush().await;
            #[cfg(feature = "live")]
            self.scheduler.inbox.close().await;
        })
        .await;
    }
}

impl CommitListener for Hub {
    fn committed(&self, topics: &Topics) {
        #[cfg(feature = "live")]
        self.scheduler.index.wake(topics);
        self.outbox.add(topics);
    }
}
