//! Work in the background, for which no request waits.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use gauze_model::Model;

use crate::{config::AppConfig, db::session::Session, exec, migrate::stored::is_migrated_to};

const PERIOD: Duration = Duration::from_secs(5);

/// Whether the database has been migrated to other declarations than the app's.
#[derive(Debug, Default)]
pub(crate) struct Drift(AtomicBool);

impl Drift {
    pub fn is_known(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    /// Asks the database, and logs a change.
    pub async fn refresh(&self, model: &Model, session: &Session) {
        let Ok(is_current) = is_migrated_to(session, model).await else { return };
        match (self.0.swap(!is_current, Ordering::Relaxed), is_current) {
            (false, false) => tracing::warn!(
                "the database has been migrated to other declarations, and this server still applies its own access rules; replace it with one that has the new declarations"
            ),
            (true, true) => tracing::info!("the database has this server's declarations again"),
            _ => {}
        }
    }
}

/// Runs until the database is closed, or its last handle is dropped.
pub(crate) fn start(app: Arc<AppConfig>, session: &Session, drift: Arc<Drift>) {
    let session_at = session.downgrade();
    // A request is judged at the instant when it began, and may still rely on a row that has expired since.
    let grace = chrono::TimeDelta::from_std(app.limits.timeout).unwrap_or_default();
    let mut ticks = tokio::time::interval_at(tokio::time::Instant::now() + PERIOD, PERIOD);
    ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    tokio::spawn(async move {
        loop {
            ticks.tick().await;
            let Some(session) = app.now().checked_sub_signed(grace).and_then(&session_at) else {
                return;
            };
            // After a failure, the next round tries again.
            if let Ok(true) = exec::read::is_writable(&session).await {
                let _ = exec::expiry::delete_expired(&session, &app.model).await;
            }
            drift.refresh(&app.model, &session).await;
            session.database().shrink().await;
        }
    });
}
