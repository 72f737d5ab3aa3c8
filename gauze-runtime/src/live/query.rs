//! One live query: a function that is run again and again, and the stream of its distinct results.

use std::{sync::Arc, time::Duration};

use futures_util::{
    StreamExt,
    future::BoxFuture,
    stream::{self, BoxStream},
};
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::{Instant, sleep, sleep_until},
};
use tokio_util::task::AbortOnDropHandle;

use super::{
    index::Registration,
    quota::Owner,
    scheduler::{Cause, Scheduler},
};
use crate::{db::session::Subscriber, query::topic::Topic};

/// The writes within this time after a run are merged into the next.
const MIN_PAUSE: Duration = Duration::from_millis(20);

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
    /// Is held until the result has been sent.
    pub _window: Option<OwnedSemaphorePermit>,
}

type Runner<T, Fingerprint> =
    Box<dyn Fn(Arc<dyn Subscriber>) -> BoxFuture<'static, Run<T, Fingerprint>> + Send + Sync>;

pub(crate) struct LiveQuery<T, Fingerprint> {
    scheduler: Arc<Scheduler>,
    owner: Owner,
    run: Runner<T, Fingerprint>,
    registration: Arc<Registration>,
    window: Option<Arc<Semaphore>>,
    last_run: Option<LastRun<Fingerprint>>,
}

struct LastRun<Fingerprint> {
    fingerprint: Fingerprint,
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
        owner: Owner,
        run: impl Fn(Arc<dyn Subscriber>) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Run<T, Fingerprint>> + Send + 'static,
    {
        Self {
            registration: Arc::new(scheduler.index.register()),
            scheduler: Arc::clone(scheduler),
            owner,
            run: Box::new(move |subscriber| Box::pin(run(subscriber))),
            window: None,
            last_run: None,
        }
    }

    /// Has each run wait for a permit, which its result then keeps. That bounds the unsent results of
    /// all queries that share the `window`.
    pub fn within(self, window: Option<Arc<Semaphore>>) -> Self {
        Self { window, ..self }
    }

    /// Nothing runs between a result and the next poll, so none queues. It ends when the server stops.
    pub fn results(self) -> BoxStream<'static, Delivery<T>> {
        let next = |mut query: Self| async {
            let stopping = query.scheduler.stopping.clone();
            let work = stopping.run_until_cancelled_owned(async { (query.next().await, query) });
            // In a task, since a consumer that stops polling must not keep a permit or a connection.
            AbortOnDropHandle::new(tokio::spawn(work)).await.ok().flatten()
        };
        stream::unfold(self, next).fuse().boxed()
    }

    async fn next(&mut self) -> Delivery<T> {
        loop {
            let cause = self.due().await;
            let (delivery, run) = Box::pin(self.run_until_done(cause)).await;
            let is_new = self.last_run.as_ref().is_none_or(|it| it.fingerprint != run.fingerprint);
            self.last_run = Some(run);
            if is_new {
                return delivery;
            }
        }
    }

    async fn due(&self) -> Cause {
        let Some(last) = &self.last_run else { return Cause::Write };
        sleep_until(last.end + MIN_PAUSE).await;
        tokio::select! {
            biased;
            () = self.registration.woken() => Cause::Write,
            () = self.scheduler.refresh_due(last.start, last.quiet_at) => Cause::Refresh,
        }
    }

    async fn run_until_done(&self, cause: Cause) -> (Delivery<T>, LastRun<Fingerprint>) {
        let mut pause = MIN_PAUSE;
        loop {
            if let Some(done) = self.try_run(cause).await {
                return done;
            }
            pause = (pause * 2).min(self.scheduler.server.long_pause());
            sleep(pause).await;
        }
    }

    async fn try_run(&self, cause: Cause) -> Option<(Delivery<T>, LastRun<Fingerprint>)> {
        let Self { scheduler, registration, .. } = self;
        let _window = match self.window.clone() {
            Some(window) => window.acquire_owned().await.ok(),
            None => None,
        };
        let _permits = scheduler.permits(&self.owner, cause, registration).await;
        let (start, version) = (Instant::now(), scheduler.versions.last_seen());
        registration.begin_run();
        let Run::Done { result, fingerprint, is_repeatable } =
            (self.run)(Arc::clone(registration) as _).await
        else {
            return None;
        };
        registration.end_run();
        if registration.has(Topic::EVERY_READ) {
            scheduler.inbox.open();
        }
        // A read of which nothing is known may rest on the time, or on something outside the database.
        let quiet_at = (is_repeatable && !registration.has(Topic::ANY_WRITE)).then_some(version);
        let run = LastRun { fingerprint, start, end: Instant::now(), quiet_at };
        Some((Delivery { result, _window }, run))
    }
}
