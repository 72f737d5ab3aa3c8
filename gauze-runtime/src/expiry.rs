//! Removing expired access rows in the background. Nothing waits for it: they count as absent anyway.

use std::time::Duration;

use crate::{App, store::Session};

const PERIOD: Duration = Duration::from_secs(10);

/// Runs until the database is closed, or its last handle is dropped.
pub(crate) fn start_removal(app: App, session: &Session) {
    let session_at = session.downgrade();
    // A request is judged at the instant when it began, and may still rest on a row that has expired since.
    let grace = chrono::TimeDelta::from_std(app.limits().timeout).unwrap_or_default();
    let mut ticks = tokio::time::interval_at(tokio::time::Instant::now() + PERIOD, PERIOD);
    ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    tokio::spawn(async move {
        loop {
            ticks.tick().await;
            let Some(session) = app.now().checked_sub_signed(grace).and_then(&session_at) else {
                return;
            };
            // A failure is logged where it is met, and the next round tries again.
            let _ = session.remove_expired().await;
        }
    });
}
