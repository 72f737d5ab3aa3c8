//! What the store knows of the request that it is working for.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::{Duration, Instant},
};

tokio::task_local! {
    static WATCH: Option<Watch>;
}

/// A request's time limit, and a count of its statements.
#[derive(Clone, Debug)]
pub(crate) struct Watch {
    id: Arc<str>,
    start: Instant,
    limit: Duration,
    statements: Arc<AtomicUsize>,
}

impl Watch {
    pub fn start(id: &str, limit: Duration) -> Self {
        Self { id: id.into(), start: Instant::now(), limit, statements: Arc::default() }
    }

    pub fn id(&self) -> &str {
        &self.id
    }

    pub fn deadline(&self) -> Instant {
        self.start + self.limit
    }

    pub fn statements(&self) -> usize {
        self.statements.load(Ordering::Relaxed)
    }

    /// Runs `work` so that its SQL stops at the deadline. Dropping a future would not stop it.
    pub fn over<F: Future>(watch: Option<Self>, work: F) -> impl Future<Output = F::Output> {
        WATCH.scope(watch, work)
    }

    pub(super) fn current() -> Option<Self> {
        WATCH.try_with(Clone::clone).ok().flatten()
    }

    pub(super) fn count_statement(&self) {
        self.statements.fetch_add(1, Ordering::Relaxed);
    }

    /// Counts a statement. Gives the time left, if a statement that took the whole limit from now
    /// would run more than a tenth past the deadline.
    pub(super) fn before_statement(&self) -> Option<Duration> {
        self.count_statement();
        let elapsed = self.start.elapsed();
        (elapsed > self.limit / 10).then(|| self.limit.saturating_sub(elapsed))
    }
}
