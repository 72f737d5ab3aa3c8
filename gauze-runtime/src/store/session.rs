//! Running statements, inside a transaction or outside one.

use std::{sync::Arc, time::Duration};

use async_graphql::async_trait::async_trait;
use chrono::{DateTime, Utc};
use sea_orm::{ConnectionTrait, DbBackend, DbErr, ExecResult, QueryResult, Statement};

use super::{
    Dialect, Store, Watch, Work, failure,
    layout::META,
    pool::{Command, Intent, Lease, Reply},
    transaction::Transaction,
};

/// Long enough for the usual writer to finish, and too short to keep a connection from others.
pub(super) const BRIEF_LOCK_WAIT: Duration = Duration::from_millis(100);

/// Where statements go: to a transaction if there is one, else each to a pooled connection.
#[derive(Clone, Debug)]
pub(crate) struct Session {
    store: Arc<Store>,
    pub(super) transaction: Option<Arc<Transaction>>,
    /// The instant at which access rows are judged. Those that expire by then are absent.
    pub now: DateTime<Utc>,
    pub lock_wait: LockWait,
}

/// How long a write waits for a lock that another holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LockWait {
    /// For a write that can be run again.
    Brief,
    Full,
}

impl Session {
    pub fn new(store: Store) -> Self {
        Self::on(Arc::new(store), Utc::now())
    }

    fn on(store: Arc<Store>, now: DateTime<Utc>) -> Self {
        Self { store, transaction: None, now, lock_wait: LockWait::Full }
    }

    /// Gives a session on the same store, for as long as it is open and something else uses it.
    pub fn downgrade(&self) -> impl Fn(DateTime<Utc>) -> Option<Self> + use<> {
        let store = Arc::downgrade(&self.store);
        move |now| Some(Self::on(store.upgrade().filter(|store| store.is_open())?, now))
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
            return Ok((self.clone(), transaction.join()?));
        }
        let pool = &self.store.pools.writer;
        let mut lease = pool.acquire(Intent::Write).await?;
        let lock_timeout = pool.options.map(|options| match self.lock_wait {
            LockWait::Brief => options.wait.min(BRIEF_LOCK_WAIT),
            LockWait::Full => options.wait,
        });
        lease.begin(lock_timeout).await?;
        // The server ends a transaction that is idle for longer than a request may take. One outside
        // a request has no time limit, so it shows that it is alive.
        let time_limit = pool.options.and_then(|options| options.statement_timeout);
        let heartbeat = time_limit.filter(|_| Watch::current().is_none());
        let heartbeat = heartbeat.map(|limit| (limit / 2).max(Duration::from_secs(1)));
        let (transaction, work) = Transaction::start(lease, heartbeat);
        Ok((Self { transaction: Some(transaction), ..self.clone() }, work))
    }

    /// Whether the database takes writes. If it does not, its name may lead to another by now, so
    /// the connections are opened afresh.
    pub async fn is_writable(&self) -> Result<bool, DbErr> {
        let query =
            self.draft(|draft| format!("SELECT {} FROM {META}", draft.dialect.is_writable()));
        let answer = self.rows(query).await?.pop();
        let is_writable = answer.map_or(Ok(true), |row| row.try_get_by_index(0))?;
        if !is_writable {
            self.store.pools.writer.retire_all();
        }
        Ok(is_writable)
    }

    async fn send(&self, intent: Intent, command: Command<'_>) -> Result<Reply, DbErr> {
        let Some(transaction) = &self.transaction else {
            return self.autocommit(intent, command).await;
        };
        let work = transaction.join()?;
        let reply = self.run_in_time(&mut *transaction.lease()?.lock().await, command).await?;
        work.finish().await.map(|()| reply)
    }

    async fn autocommit(&self, intent: Intent, command: Command<'_>) -> Result<Reply, DbErr> {
        let pools = &self.store.pools;
        let pool = if intent == Intent::Write { &pools.writer } else { &pools.reader };
        let mut lease = pool.acquire(intent).await?;
        // A script is one message, which no pooler can split, and may be one that takes no transaction.
        if lease.needs_transaction() && !matches!(command, Command::Script(_)) {
            lease.begin(None).await?;
        }
        let outcome = async {
            let reply = self.run_in_time(&mut lease, command).await?;
            if lease.is_in_transaction() {
                lease.commit().await?;
            }
            Ok(reply)
        };
        match intent {
            Intent::Read => outcome.await,
            Intent::Write => outcome.await.map_err(failure::of_commit),
        }
    }

    /// Holds the command to the time that its request has left, which may take a transaction.
    async fn run_in_time(&self, lease: &mut Lease, command: Command<'_>) -> Result<Reply, DbErr> {
        let time_left = Watch::current().and_then(|watch| watch.before_statement());
        if let Some(limit) = time_left.and_then(|left| self.dialect().limit_time(left)) {
            if !lease.is_in_transaction() {
                lease.begin(None).await?;
            }
            lease.run(Command::Script(&limit)).await?;
        }
        if let Command::Script(_) = command {
            lease.allow_slow_statements();
        }
        lease.run(command).await
    }

    async fn execute_command(&self, command: Command<'_>) -> Result<ExecResult, DbErr> {
        match self.send(Intent::Write, command).await? {
            Reply::Executed(result) => Ok(result),
            _ => Err(DbErr::Custom("a write was answered with rows".to_owned())),
        }
    }

    /// Hands each row over as it arrives, for as long as `take` gives true.
    pub(super) async fn stream(
        &self,
        statement: Statement,
        mut take: impl FnMut(QueryResult) -> Result<bool, DbErr> + Send,
    ) -> Result<(), DbErr> {
        self.send(Intent::Read, Command::Query(statement, &mut take)).await.map(drop)
    }

    pub(super) async fn rows(&self, statement: Statement) -> Result<Vec<QueryResult>, DbErr> {
        self.rows_of(Intent::Read, statement).await
    }

    pub(super) async fn rows_of(
        &self,
        intent: Intent,
        statement: Statement,
    ) -> Result<Vec<QueryResult>, DbErr> {
        let mut rows = Vec::new();
        let mut take = |row| {
            rows.push(row);
            Ok(true)
        };
        self.send(intent, Command::Query(statement, &mut take)).await?;
        Ok(rows)
    }
}

#[async_trait]
impl ConnectionTrait for Session {
    fn get_database_backend(&self) -> DbBackend {
        self.dialect().backend()
    }

    async fn execute_raw(&self, statement: Statement) -> Result<ExecResult, DbErr> {
        self.execute_command(Command::Execute(statement)).await
    }

    async fn execute_unprepared(&self, sql: &str) -> Result<ExecResult, DbErr> {
        self.execute_command(Command::Script(sql)).await
    }

    async fn query_one_raw(&self, statement: Statement) -> Result<Option<QueryResult>, DbErr> {
        let mut first = None;
        // To the end, since a write with `RETURNING` can still fail after its first row.
        let take = |row| {
            first.get_or_insert(row);
            Ok(true)
        };
        self.stream(statement, take).await?;
        Ok(first)
    }

    async fn query_all_raw(&self, statement: Statement) -> Result<Vec<QueryResult>, DbErr> {
        self.rows(statement).await
    }
}
