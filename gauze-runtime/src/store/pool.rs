//! Connections, and a short way to them for single statements.
//!
//! sqlx tests a connection whenever it comes back to its pool, which takes as long as a read by id.
//! So one that has run a statement to its end is kept at hand for the next. Any other goes back.

use std::{
    fmt,
    sync::Mutex,
    time::{Duration, Instant},
};

use async_graphql::async_trait::async_trait;
use futures_util::{TryStreamExt, stream::BoxStream};
use sea_orm::{
    DatabaseConnection, DbErr, QueryResult, RuntimeErr, Statement, StreamTrait,
    sqlx::{self, AssertSqlSafe, Executor, IntoArguments},
};
use sea_query_sqlx::SqlxValues;
use tokio::sync::Semaphore;

use super::{Dialect, session::locked};

pub(super) type Rows<'a> = BoxStream<'a, Result<QueryResult, DbErr>>;

/// A connection that is out of its pool, and goes back when this is dropped.
#[async_trait]
pub(crate) trait Kept: Send {
    /// Readies it for the current task, or else tells that it is dead.
    async fn resume(&mut self, idle_for: Duration) -> bool;

    fn run(&mut self, statement: Statement) -> Rows<'_>;

    /// Ends it. Unlike going back, this needs no runtime.
    fn discard(self: Box<Self>);
}

/// [`Kept::run`], for either driver.
pub(super) fn run_on<'a, Driver>(
    connection: impl Executor<'a, Database = Driver> + 'a,
    statement: Statement,
) -> Rows<'a>
where
    Driver: sqlx::Database<Row: Into<QueryResult>>,
    SqlxValues: IntoArguments<Driver>,
{
    let values = SqlxValues(statement.values.unwrap_or(sea_orm::Values(Vec::new())));
    let rows = sqlx::query_with(AssertSqlSafe(statement.sql), values).fetch(connection);
    Box::pin(rows.map_ok(Into::into).map_err(from_driver))
}

fn from_driver(error: sqlx::Error) -> DbErr {
    DbErr::Query(RuntimeErr::SqlxError(error.into()))
}

pub(super) struct Pool {
    connection: DatabaseConnection,
    /// `None` for an app's own pool, which has users that are not known here.
    short_way: Option<ShortWay>,
    shelf: Mutex<Shelf>,
}

struct ShortWay {
    /// One for each connection, so that statements queue here and not at sqlx.
    turns: Semaphore,
    patience: Duration,
}

#[derive(Default)]
struct Shelf {
    kept: Vec<(Box<dyn Kept>, Instant)>,
    /// How many may be waiting at sqlx's pool. While any is, nothing is kept from them.
    claims: usize,
}

/// The pool itself. For as long as this lives, connections go back to it.
pub(super) struct Claim<'a>(&'a Pool);

impl Pool {
    pub fn own(connection: impl Into<DatabaseConnection>, size: u32, patience: Duration) -> Self {
        let short_way = Some(ShortWay { turns: Semaphore::new(size as usize), patience });
        Self { connection: connection.into(), short_way, shelf: Mutex::default() }
    }

    pub fn attached(connection: DatabaseConnection) -> Self {
        Self { connection, short_way: None, shelf: Mutex::default() }
    }

    pub fn is_own(&self) -> bool {
        self.short_way.is_some()
    }

    pub fn claim(&self) -> Claim<'_> {
        let mut shelf = locked(&self.shelf);
        shelf.claims += 1;
        shelf.kept.pop();
        Claim(self)
    }

    /// Runs a statement outside any transaction, as [`take_rows`] does.
    pub async fn stream(
        &self,
        dialect: &dyn Dialect,
        statement: Statement,
        take: impl FnMut(QueryResult) -> Result<bool, DbErr>,
    ) -> Result<(), DbErr> {
        let Some(ShortWay { turns, patience }) = &self.short_way else {
            return take_rows(self.connection.stream_raw(statement).await?, take).await.map(drop);
        };
        let wait = async {
            let turn = turns.acquire().await.map_err(|_| sqlx::Error::PoolClosed)?;
            Ok((turn, self.lend(dialect).await?))
        };
        let waited = tokio::time::timeout(*patience, wait).await;
        let (_turn, mut connection) =
            waited.unwrap_or(Err(sqlx::Error::PoolTimedOut)).map_err(from_driver)?;
        if take_rows(connection.run(statement), take).await? {
            let mut shelf = locked(&self.shelf);
            if shelf.claims == 0 && !turns.is_closed() {
                shelf.kept.push((connection, Instant::now()));
            }
        }
        Ok(())
    }

    async fn lend(&self, dialect: &dyn Dialect) -> Result<Box<dyn Kept>, sqlx::Error> {
        let kept = locked(&self.shelf).kept.pop();
        if let Some((mut connection, since)) = kept
            && connection.resume(since.elapsed()).await
        {
            return Ok(connection);
        }
        dialect.keep(&self.claim()).await
    }

    pub async fn close(&self) -> Result<(), DbErr> {
        self.short_way.iter().for_each(|way| way.turns.close());
        locked(&self.shelf).kept.clear();
        self.connection.close_by_ref().await
    }
}

/// Hands each row over as it arrives, for as long as `take` gives true. Tells whether that was all.
pub(super) async fn take_rows(
    rows: impl futures_util::Stream<Item = Result<QueryResult, DbErr>>,
    mut take: impl FnMut(QueryResult) -> Result<bool, DbErr>,
) -> Result<bool, DbErr> {
    let mut rows = std::pin::pin!(rows);
    while let Some(row) = rows.try_next().await? {
        if !take(row)? {
            return Ok(false);
        }
    }
    Ok(true)
}

impl Drop for Pool {
    fn drop(&mut self) {
        locked(&self.shelf).kept.drain(..).for_each(|(connection, _)| connection.discard());
    }
}

impl fmt::Debug for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.connection.fmt(f)
    }
}

impl std::ops::Deref for Claim<'_> {
    type Target = DatabaseConnection;

    fn deref(&self) -> &DatabaseConnection {
        &self.0.connection
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        locked(&self.0.shelf).claims -= 1;
    }
}
