//! The request that the current task is working for.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::{Duration, Instant},
};

tokio::task_local! {
    static CURRENT: Option<Arc<RequestContext>>;
}

/// A request's id, its deadline, and a count of its statements.
#[derive(Debug)]
pub(crate) struct RequestContext {
    pub id: String,
    start: Instant,
    timeout: Duration,
    statements: AtomicUsize,
}

impl RequestContext {
    pub fn start(id: String, timeout: Duration) -> Arc<Self> {
        Arc::new(Self { id, start: Instant::now(), timeout, statements: AtomicUsize::new(0) })
    }

    /// Runs `work` so that its SQL stops at the request's deadline. Dropping a future would not stop it.
    pub fn scope<F: Future>(
        request: Option<Arc<Self>>,
        work: F,
    ) -> impl Future<Output = F::Output> {
        CURRENT.scope(request, work)
    }

    pub fn current() -> Option<Arc<Self>> {
        CURRENT.try_with(Clone::clone).ok().flatten()
    }

    pub fn deadline(&self) -> Instant {
        self.start + self.timeout
    }

    pub fn time_left(&self) -> Duration {
        self.timeout.saturating_sub(self.start.elapsed())
    }

    /// Whether a statement that is given the whole timeout could end more than a tenth of it late.
    pub(super) fn needs_shorter_timeout(&self) -> bool {
        self.start.elapsed() > self.timeout / 10
    }

    pub fn statements(&self) -> usize {
        self.statements.load(Ordering::Relaxed)
    }

    pub(super) fn count_statement(&self) {
        self.statements.fetch_add(1, Ordering::Relaxed);
    }
}
