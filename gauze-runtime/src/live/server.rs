//! This server, as one of those on its database.

use std::{fmt, time::Duration};

use chrono::{DateTime, Utc};
use uuid::Uuid;

use crate::db::session::Session;

/// It does not keep the database open.
pub(super) struct Server {
    pub id: Uuid,
    pub refresh: Duration,
    session_at: Box<dyn Fn(DateTime<Utc>) -> Option<Session> + Send + Sync>,
}

impl Server {
    pub fn new(session: &Session, refresh: Duration) -> Self {
        Self { id: Uuid::new_v4(), refresh, session_at: Box::new(session.downgrade()) }
    }

    /// `None` once the database is closed. Its time is the real one, which other servers have too,
    /// and not that of the app's clock.
    pub fn session(&self) -> Option<Session> {
        (self.session_at)(Utc::now())
    }

    /// The pause before something that has failed, or was not needed, is tried again.
    pub fn long_pause(&self) -> Duration {
        (self.refresh / 2).clamp(Duration::from_millis(50), Duration::from_secs(1))
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").field("id", &self.id).finish_non_exhaustive()
    }
}
