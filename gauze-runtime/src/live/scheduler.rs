//! What decides when the live queries of one server run.

use std::{fmt, sync::Arc, time::Duration};

use tokio::time::{Instant, sleep_until};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::{
    inbox::Inbox, index::Index, permits::Permits, quota::Quota, server::Server, versions::Versions,
};
use crate::config::AppConfig;

pub(crate) struct Scheduler {
    pub(super) server: Arc<Server>,
    pub(super) index: Arc<Index>,
    pub(super) inbox: Arc<Inbox>,
    pub(super) versions: Versions,
    pub(super) permits: Permits,
    pub quota: Arc<Quota>,
    /// Ends every live query.
    pub stopping: CancellationToken,
    /// The WebSockets that are open.
    pub sockets: TaskTracker,
}

impl Scheduler {
    pub(super) fn new(app: &Arc<AppConfig>, server: &Arc<Server>, pool_size: Option<u32>) -> Self {
        let index = Arc::default();
        Self {
            inbox: Arc::new(Inbox::new(Arc::clone(server), Arc::clone(&index))),
            index,
            versions: Versions::new(Arc::clone(app), Arc::clone(server)),
            server: Arc::clone(server),
            permits: Permits::new(pool_size),
            quota: Arc::default(),
            stopping: CancellationToken::new(),
            sockets: TaskTracker::new(),
        }
    }

    /// Ends the live queries, and waits for the WebSockets to close.
    pub async fn stop(&self, timeout: Duration) {
        self.stopping.cancel();
        self.sockets.close();
        let _ = tokio::time::timeout(timeout, self.sockets.wait()).await;
    }

    /// Waits for the refresh of a query that last ran at `since`. While the database is at the version
    /// `quiet_at`, there is none.
    pub(super) async fn refresh_due(&self, mut since: Instant, quiet_at: Option<u64>) {
        // The rest of the time is for a version that is a little old, and for the run.
        let period = self.server.refresh.mul_f32(0.8);
        loop {
            sleep_until(since + period).await;
            since = Instant::now();
            // Boxed, as every idle query would otherwise hold the room for a statement.
            if quiet_at.is_none() || quiet_at != Some(Box::pin(self.versions.current()).await) {
                return;
            }
        }
    }
}

impl fmt::Debug for Scheduler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scheduler").field("server", &self.server).finish_non_exhaustive()
    }
}
