//! Whether the database has changed at all, so that a quiet one needs no refresh.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering},
};

use tokio::{sync::Mutex, time::Instant};

use super::server::Server;
use crate::{
    config::AppConfig,
    db::log::unlogged,
    exec::version::{self, Version},
};

/// Numbers the versions of the database as it sees them. One that is not known gets a new number.
pub(super) struct Versions {
    app: Arc<AppConfig>,
    server: Arc<Server>,
    /// With the time when it was asked for.
    latest: Mutex<Option<(Option<Version>, Instant)>>,
    number: AtomicU64,
}

impl Versions {
    pub fn new(app: Arc<AppConfig>, server: Arc<Server>) -> Self {
        Self { app, server, latest: Mutex::default(), number: AtomicU64::new(0) }
    }

    /// The number of a version that the database has had by now.
    pub fn last_seen(&self) -> u64 {
        self.number.load(Ordering::SeqCst)
    }

    /// The number of the version that it had at most a tenth of a refresh ago.
    pub async fn current(&self) -> u64 {
        let asked_at = Instant::now();
        let mut latest = self.latest.lock().await;
        if latest.as_ref().is_none_or(|(_, time)| *time + self.server.refresh / 10 < asked_at) {
            let (time, version) = (Instant::now(), self.read().await);
            if version.is_none() || latest.as_ref().is_none_or(|(known, _)| *known != version) {
                self.number.fetch_add(1, Ordering::SeqCst);
            }
            *latest = Some((version, time));
        }
        self.last_seen()
    }

    async fn read(&self) -> Option<Version> {
        let mut session = self.server.session()?;
        session.now = self.app.now();
        unlogged(version::read(&session, &self.app.model)).await
    }
}
