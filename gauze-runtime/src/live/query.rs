//! One live query: a function that is run again and again, and the stream of its distinct results.

use std::{sync::Arc, time::Duration};

use futures_util::{
    StreamExt,
    future::BoxFuture,
    stream::{self, BoxStream},
};
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    task::JoinError,
    time::{Instant, sleep, sleep_until},
};
use tokio_util::task::AbortOnDropHandle;

use super::{
    index::Registration,
    permits::{Load, Priority},
    scheduler::Scheduler,
};
use crate::db::session::Subscriber;

/// The writes within this time after a run are merged into the next.
const MIN_PAUSE: Duration = Duration::from_millis(20);

/// A query that takes longer gives way to others, and pauses for this long after each run.
const SLOW_RUN: Duration = Duration::from_millis(250);

/// A result that has waited longer for its reader is made again, if a write may have changed it.
const MAX_WAIT_FOR_READER: Duration = Duration::from_millis(250);

/// What one run comes to.
pub(crate) enum Run<T, Fingerprint> {
    Done {
        result: T,
        /// Is equal for results that are the same.
        fingerprint: Fingerprint,
        /// Whether the result can change only if the database does.
        is_repeatable: bool,
    },
    /// It is tried again, and nobody is told.
    Unavailable,
}

/// A result that differs from the one before.
pub(crate) struct Delivery<T> {
    pub result: T,
    #[expect(dead_code, reason = "it is held until the result has been sent")]
    pub window_permit: Option<OwnedSemaphorePermit>,
}

type Runner<T, Fingerprint> =
    Box<dyn Fn(Arc<dyn Subscriber>) -> BoxFuture<'static, Run<T, Fingerprint>> + Send + Sync>;

pub(crate) struct LiveQuery<T, Fingerprint> {
    scheduler: Arc<Scheduler>,
    load: Load,
    run: Runner<T, Fingerprint>,
    registration: Arc<Registration>,
    window: Option<Arc<Semaphore>>,
    last_run: Option<LastRun>,
    delivered: Option<Fingerprint>,
}

struct LastRun {
    start: Instant,
    end: Instant,
    /// The database's version before it, if the same version is sure to give the same result.
    quiet_at: Option<u64>,
}

impl<T, Fingerprint> LiveQuery<T, Fingerprint>
where
    T: Send + 'static,
    Fingerprint: PartialEq + Send + Sync + 'static,
{
    /// `run` must put what it is given into the session that it reads through.
    pub fn new<F>(
        scheduler: &Arc<Scheduler>,
        load: Load,
        run: impl Fn(Arc<dyn Subscriber>) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Run<T, Fingerprint>> + Send + 'static,
    {
        Self {
            registration: Arc::new(scheduler.index.register()),
            scheduler: Arc::clone(scheduler),
            load,
            run: Box::new(move |subscriber| Box::pin(run(subscriber))),
            window: None,
            last_run: None,
            delivered: None,
        }
    }

    /// Has each run wait for a permit, which its result then keeps. That bounds the unsent results of
    /// all queries that share the `window`.
    pub fn within(self, window: Option<Arc<Semaphore>>) -> Self {
        Self { window, ..self }
    }

    /// Nothing runs between a result and the next poll, so none queues. It ends when the server stops.
    pub fn results(self) -> BoxStream<'static, Delivery<T>> {
        let next = |query: Self| async {
            let (mut query, mut change) = query.next_change_in_task().await?;
            // Only once, so that a slow reader still gets results while the writes go on.
            if query.is_outdated() {
                drop(change);
                (query, change) = query.next_change_in_task().await?;
            }
            let (delivery, fingerprint) = change;
            query.delivered = Some(fingerprint);
            Some((delivery, query))
        };
        stream::unfold(self, next).fuse().boxed()
    }

    fn is_outdated(&self) -> bool {
        self.last_run.as_ref().is_some_and(|run| run.end.elapsed() > MAX_WAIT_FOR_READER)
            && self.registration.is_woken()
    }

    /// In a task, since a consumer that stops polling must not keep a permit or a connection.
    async fn next_change_in_task(mut self) -> Option<(Self, (Delivery<T>, Fingerprint))> {
        let stopping = self.scheduler.stopping.clone();
        let work = stopping.run_until_cancelled_owned(async {
            let change = self.next_change().await;
            (self, change)
        });
        match AbortOnDropHandle::new(tokio::spawn(work)).await.map_err(JoinError::try_into_panic) {
            Ok(outcome) => outcome,
            Err(Ok(panic)) => std::panic::resume_unwind(panic),
            // The runtime is shutting down.
            Err(Err(_)) => None,
        }
    }

    async fn next_change(&mut self) -> (Delivery<T>, Fingerprint) {
        loop {
            let priority = self.due().await;
            let (delivery, fingerprint, run) = Box::pin(self.run_until_done(priority)).await;
            self.last_run = Some(run);
            if self.delivered.as_ref() != Some(&fingerprint) {
                return (delivery, fingerprint);
            }
        }
    }

    async fn due(&self) -> Priority {
        let Some(last) = &self.last_run else { return Priority::High };
        let is_slow = last.end - last.start > SLOW_RUN && matches!(self.load, Load::Query(_));
        sleep_until(last.end + if is_slow { SLOW_RUN } else { MIN_PAUSE }).await;
        let priority = tokio::select! {
            biased;
            () = self.registration.woken() => Priority::High,
            () = self.scheduler.refresh_due(last.start, last.quiet_at) => Priority::Refresh,
        };
        if is_slow { Priority::Low } else { priority }
    }

    async fn run_until_done(&self, priority: Priority) -> (Delivery<T>, Fingerprint, LastRun) {
        let mut pause = MIN_PAUSE;
        loop {
            if let Some(done) = self.try_run(priority).await {
                return done;
            }
            pause = (pause * 2).min(self.scheduler.server.long_pause());
            sleep(pause).await;
        }
    }

    async fn try_run(&self, priority: Priority) -> Option<(Delivery<T>, Fingerprint, LastRun)> {
        let Self { scheduler, registration, .. } = self;
        let window_permit = match self.window.clone() {
            Some(window) => window.acquire_owned().await.ok(),
            None => None,
        };
        let _permits = scheduler.permits.acquire(&self.load, priority, registration).await;
        let (start, version) = (Instant::now(), scheduler.versions.last_seen());
        registration.begin_run();
        let Run::Done { result, fingerprint, is_repeatable } =
            (self.run)(Arc::clone(registration) as _).await
        else {
            return None;
        };
        registration.end_run();
        if !registration.is_empty() {
            scheduler.inbox.open();
        }
        // A read of which nothing is known may rest on the time, or on something outside the database.
        let quiet_at = (is_repeatable && !registration.depends_on_any_write()).then_some(version);
        let run = LastRun { start, end: Instant::now(), quiet_at };
        Some((Delivery { result, window_permit }, fingerprint, run))
    }
}
