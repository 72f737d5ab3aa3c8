//! Running statements, inside a transaction or outside one.

use std::{
    collections::HashSet,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, AtomicUsize, Ordering},
    },
};

use async_graphql::async_trait::async_trait;
use chrono::{DateTime, Utc};
use sea_orm::{
    ConnectionTrait, DatabaseTransaction, DbBackend, DbErr, ExecResult, QueryResult, Statement,
    StreamTrait, TransactionTrait,
};

use super::{Dialect, Lock, Store, Watch, members_of, pool::take_rows};
use crate::{Error, Result};

/// Where statements go: to a transaction if there is one, else each to a pooled connection.
#[derive(Clone, Debug)]
pub(crate) struct Session {
    store: Arc<Store>,
    transaction: Option<Arc<Transaction>>,
    /// The instant at which access rows are judged. Those that expire by then are absent.
    pub now: DateTime<Utc>,
}

#[derive(Debug)]
struct Transaction {
    /// Taken at the end, so that a session which outlives the transaction holds no connection.
    connection: Mutex<Option<Arc<DatabaseTransaction>>>,
    /// PostgreSQL keeps nothing of a transaction in which a statement failed; this makes SQLite agree.
    failed: AtomicBool,
    unfinished: AtomicUsize,
    locks: Mutex<HashSet<Lock>>,
}

/// Work that is kept only if it is finished. Dropping it dooms the transaction that it is part of.
#[derive(Debug)]
pub(crate) struct Work {
    transaction: Arc<Transaction>,
    outermost: bool,
    finished: bool,
}

pub(super) fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(super) const DOOMED: &str = "this transaction has ended, or a write in it failed or was left unfinished; nothing more of it is kept, so begin another";

fn doomed() -> DbErr {
    DbErr::Custom(DOOMED.to_owned())
}

/// Runs a `BEGIN` or a `COMMIT` to its end. One that is dropped on its way, because the caller
/// went away, can leave a pooled connection in a transaction.
async fn to_the_end<T: Send + 'static>(
    step: impl Future<Output = Result<T, DbErr>> + Send + 'static,
) -> Result<T, DbErr> {
    let spawned = tokio::spawn(Watch::over(Watch::current(), step));
    spawned.await.map_err(|error| DbErr::Custom(error.to_string()))?
}

impl Transaction {
    fn connection(&self) -> Option<Arc<DatabaseTransaction>> {
        locked(&self.connection).clone().filter(|_| !self.failed.load(Ordering::SeqCst))
    }

    fn join(self: &Arc<Self>, outermost: bool) -> Work {
        self.unfinished.fetch_add(1, Ordering::SeqCst);
        Work { transaction: Arc::clone(self), outermost, finished: false }
    }
}

impl Work {
    /// Commits, unless this is part of a larger piece of work.
    pub async fn finish(mut self) -> Result<(), DbErr> {
        if self.transaction.failed.load(Ordering::SeqCst) {
            return Err(doomed());
        }
        self.finished = true;
        if !self.outermost {
            return Ok(());
        }
        let alone = self.transaction.unfinished.load(Ordering::SeqCst) == 1;
        let connection = locked(&self.transaction.connection).take().and_then(Arc::into_inner);
        to_the_end(connection.filter(|_| alone).ok_or_else(doomed)?.commit()).await
    }
}

impl Drop for Work {
    fn drop(&mut self) {
        self.transaction.failed.fetch_or(!self.finished, Ordering::SeqCst);
        self.transaction.unfinished.fetch_sub(1, Ordering::SeqCst);
        if self.outermost {
            // sea-orm rolls a transaction back when it is dropped.
            locked(&self.transaction.connection).take();
        }
    }
}

impl Session {
    pub fn new(store: Store) -> Self {
        Self { store: Arc::new(store), transaction: None, now: Utc::now() }
    }

    /// Gives a session on the same store, for as long as it is open and something else uses it.
    pub fn downgrade(&self) -> impl Fn(DateTime<Utc>) -> Option<Self> + use<> {
        let store = Arc::downgrade(&self.store);
        move |now| {
            Some(Self {
                store: store.upgrade().filter(|store| store.is_open())?,
                transaction: None,
                now,
            })
        }
    }

    pub fn is_in_transaction(&self) -> bool {
        self.transaction.is_some()
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    pub(super) fn dialect(&self) -> &'static dyn Dialect {
        self.store.dialect
    }

    /// Begins a transaction, or joins the one that this session is in.
    pub async fn begin(&self) -> Result<(Self, Work), DbErr> {
        if let Some(transaction) = &self.transaction {
            transaction.connection().ok_or_else(doomed)?;
            return Ok((self.clone(), transaction.join(false)));
        }
        let store = Arc::clone(&self.store);
        let begin = async move {
            store.pools.writer.claim().begin_with_options(store.dialect.transaction_options()).await
        };
        let connection = to_the_end(begin).await?;
        let transaction = Arc::new(Transaction {
            connection: Mutex::new(Some(Arc::new(connection))),
            failed: AtomicBool::new(false),
            unfinished: AtomicUsize::new(0),
            locks: Mutex::default(),
        });
        let work = transaction.join(true);
        Ok((Self { transaction: Some(transaction), ..self.clone() }, work))
    }

    /// Waits for these locks, and holds them until the transaction ends.
    ///
    /// Tells whether another writer may have been at one of them since this transaction last read.
    pub async fn lock(&self, locks: Vec<Lock>) -> Result<bool> {
        let transaction = self
            .transaction
            .as_ref()
            .ok_or_else(|| Error::internal("a lock outside a transaction"))?;
        let mut has_waited = false;
        // Which groups an agent is in can change until their locks are held.
        while !self.dialect().has_one_writer() {
            let mut fresh = self.spelled_out(&locks).await?;
            {
                let held = locked(&transaction.locks);
                fresh.retain(|lock| !held.contains(lock));
            }
            let Some(statement) = self.dialect().lock(&fresh).filter(|_| !fresh.is_empty()) else {
                break;
            };
            self.execute_raw(statement).await?;
            locked(&transaction.locks).extend(fresh);
            has_waited = true;
        }
        Ok(has_waited)
    }

    /// The locks, with those of an agent's groups in place of [`Lock::Memberships`].
    async fn spelled_out(&self, locks: &[Lock]) -> Result<HashSet<Lock>> {
        let mut locks: HashSet<_> = locks.iter().cloned().collect();
        let memberships: Vec<_> =
            locks.extract_if(|lock| matches!(lock, Lock::Memberships(_))).collect();
        for lock in memberships {
            let Lock::Memberships(holder) = lock else { continue };
            let groups = self.draft(|draft| {
                let tables = holder.group_tables();
                format!("SELECT id FROM {} WHERE type IN ({tables})", draft.holders(&holder))
            });
            let groups = self.returned_ids(groups).await?.into_iter();
            locks.extend(groups.map(|group| Lock::Shared(members_of(group))));
        }
        Ok(locks)
    }

    /// Whether the database answers.
    pub async fn ping(&self) -> Result<()> {
        self.rows(self.draft(|_| "SELECT 1 FROM __gauze_meta".to_owned())).await?;
        Ok(())
    }

    /// The transaction that the next statement goes to, if any, and the work that it is there.
    async fn enter(&self) -> Result<Option<(Arc<DatabaseTransaction>, Work)>, DbErr> {
        let time_left = Watch::current().and_then(|watch| watch.before_statement());
        let limit_time = time_left.and_then(|left| self.dialect().limit_time(left));
        if self.transaction.is_none() && limit_time.is_none() {
            return Ok(None);
        }
        let (_, work) = self.begin().await?;
        let connection = work.transaction.connection().ok_or_else(doomed)?;
        if let Some(sql) = limit_time {
            connection.execute_unprepared(&sql).await?;
        }
        Ok(Some((connection, work)))
    }
}

/// Sends a call to the session's transaction, or else to one of its pools.
macro_rules! route {
    ($session:ident, $pool:ident, |$connection:ident| $call:expr) => {
        match $session.enter().await? {
            Some((transaction, work)) => {
                let outcome = {
                    let $connection = &*transaction;
                    $call.await?
                };
                drop(transaction);
                work.finish().await.map(|()| outcome)
            }
            None => {
                let $connection = $session.store.pools.$pool.claim();
                $call.await
            }
        }
    };
}

impl Session {
    /// Hands each row over as it arrives, for as long as `take` gives true.
    pub(super) async fn stream(
        &self,
        statement: Statement,
        take: impl FnMut(QueryResult) -> Result<bool, DbErr> + Send,
    ) -> Result<(), DbErr> {
        let Some((transaction, work)) = self.enter().await? else {
            return self.store.pools.reader.stream(self.dialect(), statement, take).await;
        };
        take_rows(transaction.stream_raw(statement).await?, take).await?;
        drop(transaction);
        work.finish().await
    }

    pub(super) async fn rows(&self, statement: Statement) -> Result<Vec<QueryResult>, DbErr> {
        let mut rows = Vec::new();
        let take = |row| {
            rows.push(row);
            Ok(true)
        };
        self.stream(statement, take).await.map(|()| rows)
    }
}

#[async_trait]
impl ConnectionTrait for Session {
    fn get_database_backend(&self) -> DbBackend {
        self.dialect().backend()
    }

    async fn execute_raw(&self, statement: Statement) -> Result<ExecResult, DbErr> {
        route!(self, writer, |connection| connection.execute_raw(statement))
    }

    async fn execute_unprepared(&self, sql: &str) -> Result<ExecResult, DbErr> {
        route!(self, writer, |connection| connection.execute_unprepared(sql))
    }

    async fn query_one_raw(&self, statement: Statement) -> Result<Option<QueryResult>, DbErr> {
        route!(self, reader, |connection| connection.query_one_raw(statement))
    }

    async fn query_all_raw(&self, statement: Statement) -> Result<Vec<QueryResult>, DbErr> {
        route!(self, reader, |connection| connection.query_all_raw(statement))
    }
}
