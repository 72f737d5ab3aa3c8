//! Running statements, inside a transaction or outside one.

use std::{
    collections::HashSet,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, AtomicUsize, Ordering},
    },
};

use async_graphql::async_trait::async_trait;
use sea_orm::{
    ConnectionTrait, DatabaseTransaction, DbBackend, DbErr, ExecResult, QueryResult, Statement,
    TransactionTrait,
};

use super::{
    Dialect, Lock, Store,
    connect::{deadline, with_deadline},
};
use crate::{Code, Error, Result};

/// Where statements go: to a transaction if there is one, else each to a pooled connection.
#[derive(Clone, Debug)]
pub(crate) struct Session {
    store: Arc<Store>,
    transaction: Option<Arc<Transaction>>,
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

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn doomed() -> Error {
    Error::new(
        Code::Internal,
        "this transaction has ended, or a write in it failed or was left unfinished; nothing more of it is kept, so begin another",
    )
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
    pub async fn finish(mut self) -> Result<()> {
        if self.transaction.failed.load(Ordering::SeqCst) {
            return Err(doomed());
        }
        self.finished = true;
        if !self.outermost {
            return Ok(());
        }
        let alone = self.transaction.unfinished.load(Ordering::SeqCst) == 1;
        let connection = locked(&self.transaction.connection).take().and_then(Arc::into_inner);
        let commit = connection.filter(|_| alone).ok_or_else(doomed)?.commit();
        // Spawned, so that a caller who goes away cannot leave the connection half way through.
        Ok(tokio::spawn(commit).await.map_err(Error::internal)??)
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
        Self { store: Arc::new(store), transaction: None }
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    pub(super) fn dialect(&self) -> &'static dyn Dialect {
        self.store.dialect
    }

    /// Begins a transaction, or joins the one that this session is in.
    pub async fn begin(&self) -> Result<(Self, Work)> {
        if let Some(transaction) = &self.transaction {
            transaction.connection().ok_or_else(doomed)?;
            return Ok((self.clone(), transaction.join(false)));
        }
        let store = Arc::clone(&self.store);
        let begin = async move {
            store.pools.writer.begin_with_options(store.dialect.transaction_options()).await
        };
        // Spawned: a `BEGIN` that is dropped on its way can leave a pooled connection in a transaction.
        let connection =
            tokio::spawn(with_deadline(deadline(), begin)).await.map_err(Error::internal)??;
        let transaction = Arc::new(Transaction {
            connection: Mutex::new(Some(Arc::new(connection))),
            failed: AtomicBool::new(false),
            unfinished: AtomicUsize::new(0),
            locks: Mutex::default(),
        });
        let work = transaction.join(true);
        Ok((Self { store: Arc::clone(&self.store), transaction: Some(transaction) }, work))
    }

    /// Waits for these locks, and holds them until the transaction ends.
    ///
    /// Tells whether another writer may have been at one of them since this transaction last read.
    pub async fn lock(&self, locks: Vec<Lock>) -> Result<bool> {
        let transaction = self
            .transaction
            .as_ref()
            .ok_or_else(|| Error::internal("a lock outside a transaction"))?;
        let fresh: HashSet<Lock> = {
            let held = locked(&transaction.locks);
            locks.into_iter().filter(|lock| !held.contains(lock)).collect()
        };
        let Some(statement) = self.dialect().lock(&fresh).filter(|_| !fresh.is_empty()) else {
            return Ok(false);
        };
        self.execute_raw(statement).await?;
        locked(&transaction.locks).extend(fresh);
        Ok(true)
    }

    /// Whether the database answers.
    pub async fn ping(&self) -> Result<()> {
        self.query_one_raw(Statement::from_string(
            self.get_database_backend(),
            "SELECT 1 FROM __gauze_meta",
        ))
        .await?;
        Ok(())
    }

    /// Recognises the refusal of a statement in a transaction that was already doomed.
    pub(super) fn as_doomed(error: &DbErr) -> Option<Error> {
        matches!(error, DbErr::Custom(message) if *message == doomed().to_string()).then(doomed)
    }

    async fn run<T, F>(
        &self,
        transaction: &Arc<Transaction>,
        statement: impl FnOnce(Arc<DatabaseTransaction>) -> F,
    ) -> Result<T, DbErr>
    where
        F: Future<Output = Result<T, DbErr>>,
    {
        let connection =
            transaction.connection().ok_or_else(|| DbErr::Custom(doomed().to_string()))?;
        let mut work = transaction.join(false);
        let outcome = statement(connection).await;
        work.finished = outcome.is_ok();
        outcome
    }
}

/// Sends a call to the session's transaction, or else to one of its pools.
macro_rules! route {
    ($session:ident, $pool:ident, $method:ident($argument:ident)) => {
        match &$session.transaction {
            Some(transaction) => {
                $session
                    .run(transaction, async |connection| connection.$method($argument).await)
                    .await
            }
            None => $session.store.pools.$pool.$method($argument).await,
        }
    };
}

#[async_trait]
impl ConnectionTrait for Session {
    fn get_database_backend(&self) -> DbBackend {
        self.dialect().backend()
    }

    async fn execute_raw(&self, statement: Statement) -> Result<ExecResult, DbErr> {
        route!(self, writer, execute_raw(statement))
    }

    async fn execute_unprepared(&self, sql: &str) -> Result<ExecResult, DbErr> {
        route!(self, writer, execute_unprepared(sql))
    }

    async fn query_one_raw(&self, statement: Statement) -> Result<Option<QueryResult>, DbErr> {
        route!(self, reader, query_one_raw(statement))
    }

    async fn query_all_raw(&self, statement: Statement) -> Result<Vec<QueryResult>, DbErr> {
        route!(self, reader, query_all_raw(statement))
    }
}
