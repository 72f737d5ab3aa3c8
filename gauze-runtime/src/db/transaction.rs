//! A transaction that several pieces of work share. It commits only if all of them finish.

use std::{
    collections::HashSet,
    fmt,
    sync::{
        Arc, Mutex, MutexGuard, Weak,
        atomic::{AtomicBool, AtomicUsize, Ordering},
    },
    time::Duration,
};

use sea_orm::DbErr;
use tokio::{sync::Mutex as AsyncMutex, task::AbortHandle};

use super::{
    connection::Command,
    error::{self, aborted},
    lease::Lease,
    publication::{CommitListener, Publication},
};
use crate::{
    mutex::locked,
    query::{lock::Lock, membership::NewMembership, topic::Topics},
};

pub(crate) struct SharedTransaction {
    /// Taken at the end, so that a session which outlives the transaction holds no connection.
    lease: Mutex<Option<Arc<AsyncMutex<Lease>>>>,
    heartbeat: Option<AbortHandle>,
    /// PostgreSQL keeps nothing of a transaction in which a statement failed; this makes SQLite agree.
    failed: AtomicBool,
    unfinished: AtomicUsize,
    locks: Mutex<HashSet<Lock>>,
    new_memberships: Mutex<HashSet<NewMembership>>,
    topics: Mutex<Topics>,
    listener: Option<Arc<dyn CommitListener>>,
}

/// Stands for one piece of work in a transaction. Dropping it unfinished aborts the whole transaction.
#[derive(Debug)]
pub(crate) struct TransactionGuard {
    transaction: Arc<SharedTransaction>,
    outermost: bool,
    finished: bool,
}

impl SharedTransaction {
    /// `lease` has begun. With a `heartbeat`, the server never sees the transaction idle for longer.
    pub(super) fn start(
        lease: Lease,
        heartbeat: Option<Duration>,
        listener: Option<Arc<dyn CommitListener>>,
    ) -> (Arc<Self>, TransactionGuard) {
        let lease = Arc::new(AsyncMutex::new(lease));
        let beat = |period| tokio::spawn(keep_alive(Arc::downgrade(&lease), period)).abort_handle();
        let transaction = Arc::new(Self {
            heartbeat: heartbeat.map(beat),
            lease: Mutex::new(Some(lease)),
            failed: AtomicBool::new(false),
            unfinished: AtomicUsize::new(1),
            locks: Mutex::default(),
            new_memberships: Mutex::default(),
            topics: Mutex::default(),
            listener,
        });
        (
            Arc::clone(&transaction),
            TransactionGuard { transaction, outermost: true, finished: false },
        )
    }

    pub(super) fn lease(&self) -> Result<Arc<AsyncMutex<Lease>>, DbErr> {
        let lease = locked(&self.lease).clone();
        lease.filter(|_| !self.failed.load(Ordering::SeqCst)).ok_or_else(aborted)
    }

    pub fn held_locks(&self) -> MutexGuard<'_, HashSet<Lock>> {
        locked(&self.locks)
    }

    /// The memberships that it has made, to be counted once more before the commit.
    pub fn new_memberships(&self) -> MutexGuard<'_, HashSet<NewMembership>> {
        locked(&self.new_memberships)
    }

    /// What its writes are about. They are published after the commit.
    pub fn topics(&self) -> MutexGuard<'_, Topics> {
        locked(&self.topics)
    }

    pub(super) fn join(self: &Arc<Self>) -> Result<TransactionGuard, DbErr> {
        self.lease()?;
        self.unfinished.fetch_add(1, Ordering::SeqCst);
        Ok(TransactionGuard { transaction: Arc::clone(self), outermost: false, finished: false })
    }
}

async fn keep_alive(lease: Weak<AsyncMutex<Lease>>, period: Duration) {
    loop {
        tokio::time::sleep(period).await;
        let Some(lease) = lease.upgrade() else { return };
        // A failure stays with the lease, and meets the transaction's next statement.
        if let Ok(mut lease) = lease.try_lock()
            && lease.is_in_transaction()
            && lease.run(Command::Script("SELECT")).await.is_err()
        {
            return;
        }
    }
}

impl TransactionGuard {
    /// Whether finishing this commits.
    pub fn is_outermost(&self) -> bool {
        self.outermost
    }

    /// Commits, unless this is part of a larger piece of work.
    pub async fn finish(mut self) -> Result<(), DbErr> {
        if self.transaction.failed.load(Ordering::SeqCst) {
            return Err(aborted());
        }
        self.finished = true;
        if !self.outermost {
            return Ok(());
        }
        let alone = self.transaction.unfinished.load(Ordering::SeqCst) == 1;
        let lease = locked(&self.transaction.lease).take().filter(|_| alone).ok_or_else(aborted)?;
        let topics = std::mem::take(&mut *self.transaction.topics());
        let publication = Publication::new(self.transaction.listener.as_ref(), topics);
        let outcome = lease.lock().await.commit().await;
        publication.finish(true);
        outcome.map_err(error::of_commit)
    }
}

impl Drop for TransactionGuard {
    fn drop(&mut self) {
        self.transaction.failed.fetch_or(!self.finished, Ordering::SeqCst);
        self.transaction.unfinished.fetch_sub(1, Ordering::SeqCst);
        if self.outermost {
            // A lease rolls back when it is dropped.
            locked(&self.transaction.lease).take();
            self.transaction.heartbeat.iter().for_each(AbortHandle::abort);
        }
    }
}

impl fmt::Debug for SharedTransaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SharedTransaction").field("failed", &self.failed).finish_non_exhaustive()
    }
}
