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
    replica_statements: AtomicUsize,
    /// For work that writes nothing: when its request arrived. It need see no later commit.
    #[cfg_attr(not(feature = "postgres"), expect(dead_code))]
    pub(super) reads_as_of: Option<Instant>,
}

impl RequestContext {
    pub fn start(id: String, timeout: Duration, reads_as_of: Option<Instant>) -> Arc<Self> {
        let [statements, replica_statements] = [0, 0].map(AtomicUsize::new);
        Arc::new(Self {
            id,
            start: Instant::now(),
            timeout,
            statements,
            replica_statements,
            reads_as_of,
        })
    }

    /// Runs `work` so that its SQL stops at the request's deadline. Dropping a future would not stop it.
    pub fn scope<F: Future>(
        request: Option<Arc<Self>>,
        work: F,
    ) -> impl Future<Output = F::Output> {
        CURRENT.scope(request, work)
    }

    /// As [`Self::scope`], for work that only reads, and so is simply given up at the deadline.
    #[cfg(feature = "accounts")]
    pub async fn run<T>(
        self: &Arc<Self>,
        work: impl Future<Output = crate::error::Result<T>>,
    ) -> crate::error::Result<T> {
        let work = Self::scope(Some(Arc::clone(self)), work);
        let outcome = tokio::time::timeout_at(self.deadline().into(), work).await;
        outcome.unwrap_or_else(|_| Err(super::error::unavailable()))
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

    /// How many of its statements a replica has answered.
    pub fn replica_statements(&self) -> usize {
        self.replica_statements.load(Ordering::Relaxed)
    }

    #[cfg(feature = "postgres")]
    pub(super) fn count_replica_statement(&self) {
        self.replica_statements.fetch_add(1, Ordering::Relaxed);
    }

    pub(super) fn count_statement(&self) {
        self.statements.fetch_add(1, Ordering::Relaxed);
    }
}
