//! The `gauze::sql` log: each statement's text and time. Its parameters are never logged.

use std::{sync::Arc, time::Instant};

use tracing::Level;

use super::request::RequestContext;

pub(crate) const TARGET: &str = "gauze::sql";

tokio::task_local! {
    static UNLOGGED: ();
}

/// Keeps the statements of `work` out of the log. It is for polling, which would drown all others.
pub(crate) fn unlogged<F: Future>(work: F) -> impl Future<Output = F::Output> {
    UNLOGGED.scope((), work)
}

/// Logs a statement when dropped, so one that fails or is abandoned has its line too.
pub(super) struct StatementLog {
    sql: String,
    request: Option<Arc<RequestContext>>,
    start: Instant,
}

impl StatementLog {
    /// `None` if nobody listens.
    pub fn start(sql: &str) -> Option<Self> {
        Self::since(Instant::now, sql)
    }

    /// Logs a statement that has ended.
    #[cfg_attr(not(feature = "sqlite"), expect(dead_code))]
    pub fn finished(sql: &str, start: Instant) {
        drop(Self::since(|| start, sql));
    }

    fn since(start: impl FnOnce() -> Instant, sql: &str) -> Option<Self> {
        let is_wanted = tracing::enabled!(target: TARGET, Level::DEBUG);
        (is_wanted && UNLOGGED.try_with(|()| ()).is_err()).then(|| Self {
            sql: sql.replace(char::is_control, " "),
            request: RequestContext::current(),
            start: start(),
        })
    }
}

impl Drop for StatementLog {
    fn drop(&mut self) {
        tracing::debug!(
            target: TARGET,
            request = self.request.as_ref().map(|request| &request.id),
            ms = self.start.elapsed().as_micros() as f64 / 1000.0,
            sql = %self.sql,
        );
    }
}
