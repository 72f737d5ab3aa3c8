//! Running statements, inside a transaction or outside one.

use std::{sync::Arc, time::Duration};

use async_graphql::async_trait::async_trait;
use chrono::{DateTime, Utc};
use gauze_model::{FieldType, Value};
use sea_orm::{ConnectionTrait, DbBackend, DbErr, ExecResult, QueryResult};

use super::{
    codec::Row,
    connection::{Command, Reply, RowHandler},
    database::Database,
    driver::Driver,
    error,
    lease::Lease,
    log::StatementLog,
    pool::Intent,
    request::RequestContext,
    transaction::{SharedTransaction, TransactionGuard},
};
#[cfg(feature = "live")]
use crate::query::topic::Topic;
use crate::query::{
    lock::BRIEF_LOCK_WAIT,
    statement::{Argument, Backend, Statement},
};

/// Where statements go: to a transaction if there is one, else each to a pooled connection.
#[derive(Clone, Debug)]
pub(crate) struct Session {
    database: Arc<Database>,
    transaction: Option<Arc<SharedTransaction>>,
    /// The instant at which access rows are judged. Those that expire by then are absent.
    pub now: DateTime<Utc>,
    pub lock_wait: LockWait,
    /// Whether [`Self::fold`] may run on a replica, outside a transaction.
    pub uses_replicas: bool,
    /// The live query that the statements are for. Any of them makes it depend on every write, so a
    /// read that knows better says what it depends on, and runs without this.
    #[cfg(feature = "live")]
    pub subscriber: Option<Arc<dyn Subscriber>>,
}

#[cfg(feature = "live")]
pub(crate) trait Subscriber: Send + Sync + std::fmt::Debug {
    /// Comes before the statement, so that no commit can fall between the two unnoticed.
    fn depend_on(&self, topics: &[Topic]);
}

/// How long a write waits for a lock that another holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LockWait {
    /// For a write that can be run again.
    Brief,
    Full,
}

/// Who wrote a statement's text.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Author {
    Gauze,
    /// Its text may have values in it, and so is not logged.
    App,
}

impl Session {
    pub fn new(database: Database) -> Self {
        Self::on(Arc::new(database), Utc::now())
    }

    fn on(database: Arc<Database>, now: DateTime<Utc>) -> Self {
        Self {
            database,
            transaction: None,
            now,
            lock_wait: LockWait::Full,
            uses_replicas: false,
            #[cfg(feature = "live")]
            subscriber: None,
        }
    }

    /// Gives a session on the same database, for as long as it is open and something else uses it.
    pub fn downgrade(&self) -> impl Fn(DateTime<Utc>) -> Option<Self> + Send + Sync + use<> {
        let database = Arc::downgrade(&self.database);
        move |now| Some(Self::on(database.upgrade().filter(|database| database.is_open())?, now))
    }

    pub fn database(&self) -> &Database {
        &self.database
    }

    pub fn driver(&self) -> &'static dyn Driver {
        self.database.driver
    }

    pub fn backend(&self) -> Backend {
        self.driver().backend()
    }

    pub fn transaction(&self) -> Option<&SharedTransaction> {
        self.transaction.as_deref()
    }

    pub fn is_in_transaction(&self) -> bool {
        self.transaction.is_some()
    }

    /// Begins a transaction, or joins the one that this session is in.
    pub async fn begin(&self) -> Result<(Self, TransactionGuard), DbErr> {
        if let Some(transaction) = &self.transaction {
            return Ok((self.clone(), transaction.join()?));
        }
        let pool = self.database.pool(Intent::Write);
        let mut lease = Lease::acquire(pool, Intent::Write).await?;
        let lock_timeout = pool.options.map(|options| match self.lock_wait {
            LockWait::Brief => options.wait.min(BRIEF_LOCK_WAIT),
            LockWait::Full => options.wait,
        });
        lease.begin(lock_timeout).await?;
        // The server ends a transaction that is idle for longer than a request may take. One outside
        // a request has no time limit, so it sends heartbeats.
        let timeout =
            self.database.statement_timeout().filter(|_| RequestContext::current().is_none());
        let heartbeat = timeout.map(|timeout| (timeout / 2).max(Duration::from_secs(1)));
        let (transaction, guard) = SharedTransaction::start(
            lease,
            heartbeat,
            self.database.commit_listener.get().cloned(),
        );
        Ok((Self { transaction: Some(transaction), ..self.clone() }, guard))
    }

    /// Gives the number of rows that the statement wrote.
    pub async fn execute(&self, statement: Statement) -> Result<u64, DbErr> {
        Ok(self.write(Command::Execute(self.bind(statement)), Author::Gauze).await?.rows_affected())
    }

    /// Runs any number of statements that have no parameters.
    pub async fn execute_script(&self, sql: &str) -> Result<(), DbErr> {
        self.write(Command::Script(sql), Author::Gauze).await.map(drop)
    }

    /// Outside a transaction, the statement must only read.
    pub async fn query(&self, statement: Statement) -> Result<Vec<QueryResult>, DbErr> {
        self.collect(Intent::Read, self.bind(statement), Author::Gauze).await
    }

    /// As [`Self::query`], for a write with `RETURNING` that is a transaction by itself.
    pub async fn query_autocommit(&self, statement: Statement) -> Result<Vec<QueryResult>, DbErr> {
        self.collect(Intent::Write, self.bind(statement), Author::Gauze).await
    }

    /// Hands each row over as it arrives, for as long as `on_row` gives true.
    pub async fn stream(&self, statement: Statement, on_row: RowHandler<'_>) -> Result<(), DbErr> {
        self.send(Intent::Read, Command::Query(self.bind(statement), on_row), Author::Gauze)
            .await
            .map(drop)
    }

    /// Folds a statement's rows into a `T`, for as long as `add` gives true. Outside a transaction the
    /// statement may be started twice, so there it must only read.
    pub async fn fold<T: Default + Send>(
        &self,
        statement: Statement,
        add: impl Fn(&mut T, &dyn Row) -> Result<bool, DbErr> + Sync,
    ) -> Result<T, DbErr> {
        self.depend_on_any_write();
        #[cfg(feature = "sqlite")]
        let reader = self
            .database
            .inline_reader()
            .filter(|reader| !self.is_in_transaction() && reader.accepts(&statement));
        let statement = self.bind(statement);
        #[cfg(feature = "sqlite")]
        if let Some(reader) = reader {
            // A request of many such reads would otherwise never let go of its thread.
            tokio::task::coop::consume_budget().await;
            let mut folded = T::default();
            if reader.read(&statement, &mut |row| add(&mut folded, row)).is_some() {
                RequestContext::current().inspect(|request| request.count_statement());
                return Ok(folded);
            }
        }
        #[cfg(feature = "postgres")]
        if self.uses_replicas && !self.is_in_transaction() && !self.database.replicas.is_empty() {
            let mut folded = T::default();
            let mut on_row = |row| add(&mut folded, &self.row(&row));
            if Box::pin(self.read_on_replica(Command::Query(statement.clone(), &mut on_row)))
                .await?
            {
                return Ok(folded);
            }
        }
        let mut folded = T::default();
        let mut on_row = |row| add(&mut folded, &self.row(&row));
        self.send(Intent::Read, Command::Query(statement, &mut on_row), Author::Gauze).await?;
        Ok(folded)
    }

    /// Tells whether a replica has answered all of the query.
    #[cfg(feature = "postgres")]
    async fn read_on_replica(&self, query: Command<'_>) -> Result<bool, DbErr> {
        let request = RequestContext::current();
        let as_of = request.as_ref().and_then(|request| request.reads_as_of);
        let (time, primary) =
            (as_of.unwrap_or_else(std::time::Instant::now), self.database.pool(Intent::Read));
        let Some((replica, lease)) = self.database.replicas.lease(time, primary).await? else {
            return Ok(false);
        };
        let answer =
            replica.attempt(self.run_alone(lease, Intent::Read, query, Author::Gauze)).await;
        request.filter(|_| answer.is_some()).inspect(|request| request.count_replica_statement());
        Ok(answer.is_some())
    }

    /// Reads a row's columns as the values of fields.
    pub fn row<'a>(&self, result: &'a QueryResult) -> impl Row + use<'a> {
        DriverRow(self.driver(), result)
    }

    pub fn encode(&self, arguments: Vec<Argument>) -> Vec<sea_orm::Value> {
        let encode = |argument| match argument {
            Argument::Value(ty, value) => self.driver().encode(&ty, value),
            Argument::Array(ty, values) => self.driver().encode_array(&ty, values),
            Argument::Rows(types, rows) => self.driver().encode_rows(&types, rows),
            Argument::Pattern(pattern) => pattern.into(),
        };
        arguments.into_iter().map(encode).collect()
    }

    pub fn depend_on_any_write(&self) {
        #[cfg(feature = "live")]
        self.subscriber.iter().for_each(|subscriber| subscriber.depend_on(&[Topic::ANY_WRITE]));
    }

    fn bind(&self, Statement { sql, arguments }: Statement) -> sea_orm::Statement {
        sea_orm::Statement::from_sql_and_values(
            self.get_database_backend(),
            sql,
            self.encode(arguments),
        )
    }

    async fn write(&self, command: Command<'_>, author: Author) -> Result<ExecResult, DbErr> {
        match self.send(Intent::Write, command, author).await? {
            Reply::Executed(result) => Ok(result),
            _ => Err(DbErr::Custom("a write was answered with rows".to_owned())),
        }
    }

    async fn collect(
        &self,
        intent: Intent,
        statement: sea_orm::Statement,
        author: Author,
    ) -> Result<Vec<QueryResult>, DbErr> {
        let mut rows = Vec::new();
        let mut on_row = |row| {
            rows.push(row);
            Ok(true)
        };
        self.send(intent, Command::Query(statement, &mut on_row), author).await?;
        Ok(rows)
    }

    async fn send(
        &self,
        intent: Intent,
        command: Command<'_>,
        author: Author,
    ) -> Result<Reply, DbErr> {
        self.depend_on_any_write();
        let Some(transaction) = &self.transaction else {
            let lease = Lease::acquire(self.database.pool(intent), intent).await?;
            return self.run_alone(lease, intent, command, author).await;
        };
        let guard = transaction.join()?;
        let reply = self.run(&mut *transaction.lease()?.lock().await, command, author).await?;
        guard.finish().await.map(|()| reply)
    }

    /// Runs a command that is a transaction by itself.
    async fn run_alone(
        &self,
        mut lease: Lease,
        intent: Intent,
        command: Command<'_>,
        author: Author,
    ) -> Result<Reply, DbErr> {
        // A script is one message, which no pooler can split, and may be one that takes no transaction.
        if lease.needs_transaction() && !matches!(command, Command::Script(_)) {
            lease.begin(None).await?;
        }
        let outcome = async {
            let reply = self.run(&mut lease, command, author).await?;
            if lease.is_in_transaction() {
                lease.commit().await?;
            }
            Ok(reply)
        };
        match intent {
            Intent::Read => outcome.await,
            Intent::Write => outcome.await.map_err(error::of_commit),
        }
    }

    /// Holds the command to the time that its request has left, which may take a transaction.
    async fn run(
        &self,
        lease: &mut Lease,
        command: Command<'_>,
        author: Author,
    ) -> Result<Reply, DbErr> {
        let request = RequestContext::current().inspect(|request| request.count_statement());
        let late = request.filter(|request| request.needs_shorter_timeout());
        if let Some(sql) =
            late.and_then(|request| self.driver().set_statement_timeout(request.time_left()))
        {
            if !lease.is_in_transaction() {
                lease.begin(None).await?;
            }
            let _log = StatementLog::start(&sql);
            lease.run(Command::Script(&sql)).await?;
        }
        if let Command::Script(_) = command {
            lease.allow_slow_statements();
        }
        let _log = StatementLog::start(if author == Author::App {
            "-- the app's own SQL"
        } else {
            command.sql()
        });
        lease.run(command).await
    }
}

struct DriverRow<'a>(&'a dyn Driver, &'a QueryResult);

impl Row for DriverRow<'_> {
    fn value(&self, column: usize, ty: &FieldType) -> Result<Value, DbErr> {
        self.0.decode(self.1, column, ty)
    }
}

/// For an app's own SQL.
#[async_trait]
impl ConnectionTrait for Session {
    fn get_database_backend(&self) -> DbBackend {
        match self.backend() {
            Backend::Sqlite => DbBackend::Sqlite,
            Backend::Postgres => DbBackend::Postgres,
        }
    }

    async fn execute_raw(&self, statement: sea_orm::Statement) -> Result<ExecResult, DbErr> {
        self.write(Command::Execute(statement), Author::App).await
    }

    async fn execute_unprepared(&self, sql: &str) -> Result<ExecResult, DbErr> {
        self.write(Command::Script(sql), Author::App).await
    }

    async fn query_one_raw(
        &self,
        statement: sea_orm::Statement,
    ) -> Result<Option<QueryResult>, DbErr> {
        let mut first = None;
        // To the end, since a write with `RETURNING` can still fail after its first row.
        let mut on_row = |row| {
            first.get_or_insert(row);
            Ok(true)
        };
        self.send(Intent::Read, Command::Query(statement, &mut on_row), Author::App).await?;
        Ok(first)
    }

    async fn query_all_raw(
        &self,
        statement: sea_orm::Statement,
    ) -> Result<Vec<QueryResult>, DbErr> {
        self.collect(Intent::Read, statement, Author::App).await
    }
}
