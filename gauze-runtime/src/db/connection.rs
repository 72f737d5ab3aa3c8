//! What a pool needs of a driver.

use std::time::Duration;

use async_graphql::async_trait::async_trait;
use futures_util::{Stream, TryStreamExt};
use sea_orm::{
    DbErr, ExecResult, QueryResult, RuntimeErr, Statement,
    sqlx::{self, AssertSqlSafe, Executor, IntoArguments, database::HasStatementCache},
};
use sea_query_sqlx::SqlxValues;

/// Opens connections.
#[async_trait]
pub(crate) trait Connector: Send + Sync {
    async fn connect(&self) -> Result<Box<dyn Connection>, DbErr>;

    /// Called once, after the last connection has closed.
    async fn close(&self) -> Result<(), DbErr> {
        Ok(())
    }
}

/// Dropping one closes it, which rolls back whatever it had begun.
#[async_trait]
pub(crate) trait Connection: Send {
    /// Readies it for its next user, or says why there must be none.
    async fn recycle(&mut self, _idle_for: Duration) -> Result<(), RecycleError> {
        Ok(())
    }

    /// Whether a prepared statement is safe only between `BEGIN` and `COMMIT`.
    fn needs_transaction(&self) -> bool {
        false
    }

    /// Where to keep how far its server is known to have replayed. `None` if it has no one server.
    #[cfg(feature = "postgres")]
    fn known_position(&mut self) -> Option<&mut Option<WalPosition>> {
        None
    }

    /// With a `lock_timeout`, no statement of the transaction waits longer than that for a lock.
    async fn begin(&mut self, lock_timeout: Option<Duration>) -> Result<(), DbErr>;

    async fn run(&mut self, command: Command<'_>) -> Result<Reply, DbErr>;

    async fn commit(&mut self) -> Result<(), DbErr>;

    /// Waits for a statement that was abandoned, and rolls back if `in_transaction`.
    async fn reset(&mut self, in_transaction: bool) -> Result<(), DbErr>;

    async fn close(self: Box<Self>) -> Result<(), DbErr>;
}

/// A place in PostgreSQL's write-ahead log.
#[cfg(feature = "postgres")]
#[derive(Clone, Debug)]
pub(crate) struct WalPosition {
    /// Offsets can be compared only within one history.
    pub history: std::sync::Arc<str>,
    pub offset: i64,
}

/// Why an idle connection is not used again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(not(feature = "postgres"), expect(dead_code, reason = "SQLite's never go bad"))]
pub(crate) enum RecycleError {
    Expired,
    /// It did not answer, so the others are unlikely to.
    Dead,
}

/// Is given each row, and tells whether it wants more.
pub(crate) type RowHandler<'a> = &'a mut (dyn FnMut(QueryResult) -> Result<bool, DbErr> + Send);

pub(crate) enum Command<'a> {
    /// Any number of statements, with no parameters.
    Script(&'a str),
    Execute(Statement),
    Query(Statement, RowHandler<'a>),
}

impl Command<'_> {
    pub fn sql(&self) -> &str {
        match self {
            Self::Script(sql) => sql,
            Self::Execute(statement) | Self::Query(statement, _) => &statement.sql,
        }
    }
}

pub(crate) enum Reply {
    Executed(ExecResult),
    AllRows,
    /// The handler wanted no more, so the statement may still be running.
    SomeRows,
}

/// [`Connection::run`], for either of sqlx's drivers.
pub(crate) async fn run_on<'a, Driver>(
    connection: impl Executor<'a, Database = Driver> + 'a,
    command: Command<'_>,
    keep_prepared: bool,
) -> Result<Reply, DbErr>
where
    Driver: sqlx::Database<Row: Into<QueryResult>, QueryResult: Into<ExecResult>>,
    Driver: HasStatementCache,
    SqlxValues: IntoArguments<Driver>,
{
    let prepared = |statement: Statement| {
        let values = SqlxValues(statement.values.unwrap_or(sea_orm::Values(Vec::new())));
        sqlx::query_with(AssertSqlSafe(statement.sql), values).persistent(keep_prepared)
    };
    let executed = match command {
        Command::Script(sql) => connection.execute(AssertSqlSafe(sql)).await,
        Command::Execute(statement) => prepared(statement).execute(connection).await,
        Command::Query(statement, on_row) => {
            let rows = prepared(statement).fetch(connection);
            return handle_rows(rows.map_ok(Into::into).map_err(from_driver), on_row).await;
        }
    };
    executed
        .map(|result| Reply::Executed(result.into()))
        .map_err(|error| DbErr::Exec(RuntimeErr::SqlxError(error.into())))
}

pub(super) async fn handle_rows(
    rows: impl Stream<Item = Result<QueryResult, DbErr>>,
    on_row: RowHandler<'_>,
) -> Result<Reply, DbErr> {
    let mut rows = std::pin::pin!(rows);
    while let Some(row) = rows.try_next().await? {
        if !on_row(row)? {
            return Ok(Reply::SomeRows);
        }
    }
    Ok(Reply::AllRows)
}

pub(crate) fn from_driver(error: sqlx::Error) -> DbErr {
    DbErr::Query(RuntimeErr::SqlxError(error.into()))
}

/// The error for a database that gave no answer in time.
pub(crate) fn no_answer() -> sqlx::Error {
    std::io::Error::new(std::io::ErrorKind::TimedOut, "no answer in time").into()
}
