//! Connections to SQLite: one writer, several readers, and SQL that stops at a deadline.

use std::{
    str::FromStr,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use async_graphql::async_trait::async_trait;
use futures_util::future::BoxFuture;
use sea_orm::{
    DatabaseConnection, Statement,
    sqlx::{
        self, ConnectOptions, Connection, SqliteConnection,
        pool::PoolConnection,
        sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions},
    },
};

use super::{Sqlite, in_place::InPlace};
use crate::store::{
    Dialect, Watch,
    connect::Pools,
    failure::Failure,
    pool::{Kept, Pool, Rows, run_on},
    session::locked,
};

/// How long a start waits for another process that is turning WAL on.
const PATIENCE_AT_START: Duration = Duration::from_secs(10);

/// How many rows the driver reads before they are asked for. Each can be megabytes.
const ROWS_AHEAD: usize = 24;

pub async fn connect(url: &str, readers: u32, wait: Duration) -> Result<Pools, sqlx::Error> {
    let options = SqliteConnectOptions::from_str(url)?
        .create_if_missing(true)
        .busy_timeout(wait)
        .row_buffer_size(ROWS_AHEAD)
        .disable_statement_logging();
    let pool = |size| {
        SqlitePoolOptions::new()
            .max_connections(size)
            .acquire_timeout(wait)
            .acquire_slow_threshold(wait)
            .idle_timeout(None)
            .max_lifetime(None)
            .test_before_acquire(false)
            .after_connect(|connection, _| {
                Box::pin(async { prepare_for_use(connection).await.map(drop) })
            })
            .before_acquire(|connection, _| prepare_for_use(connection))
    };
    let writer =
        connect_writer(pool(1), options.clone().journal_mode(SqliteJournalMode::Wal)).await?;
    let file: String =
        sqlx::query_scalar("SELECT file FROM pragma_database_list WHERE name = 'main'")
            .fetch_one(&writer)
            .await?;
    let writer = Pool::own(writer, 1, wait);
    if file.is_empty() {
        // A database in memory has no WAL to read beside a writer, and ends with its last connection.
        let keep_alive = pool(1).connect_with(options).await?.into();
        return Ok(Pools { _keep_alive: Some(keep_alive), ..Pools::shared(writer) });
    }
    let reader = Pool::own(pool(readers).connect_lazy_with(options), readers, wait);
    let quick_reader = Some(Box::new(InPlace::new(file)) as _);
    Ok(Pools { quick_reader, reader: Arc::new(reader), ..Pools::shared(writer) })
}

/// Turning WAL on ignores the busy timeout, so servers that start together take turns here.
async fn connect_writer(
    pool: SqlitePoolOptions,
    options: SqliteConnectOptions,
) -> Result<sqlx::SqlitePool, sqlx::Error> {
    let give_up = Instant::now() + PATIENCE_AT_START;
    loop {
        match pool.clone().connect_with(options.clone()).await {
            Err(sqlx::Error::Database(error))
                if Sqlite.classify(&*error) == Failure::Busy && Instant::now() < give_up =>
            {
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
            outcome => return outcome,
        }
    }
}

fn current_deadline() -> Option<Instant> {
    Watch::current().map(|watch| watch.deadline())
}

async fn stop_at(
    connection: &mut SqliteConnection,
    deadline: impl Fn() -> Option<Instant> + Send + 'static,
) -> Result<(), sqlx::Error> {
    // A few rows, since one step can be a slow match of a pattern.
    const STEPS_BETWEEN_CHECKS: i32 = 32;
    let keep_going = move || deadline().is_none_or(|deadline| Instant::now() < deadline);
    connection.lock_handle().await?.set_progress_handler(STEPS_BETWEEN_CHECKS, keep_going);
    Ok(())
}

/// Makes the connection stop its SQL at the deadline of the task that takes it. False discards it.
fn prepare_for_use(connection: &mut SqliteConnection) -> BoxFuture<'_, Result<bool, sqlx::Error>> {
    let deadline = current_deadline();
    Box::pin(async move {
        stop_at(connection, move || deadline).await?;
        // An interrupt or a full disk rolls back behind the driver, which then counts wrongly for ever.
        Ok(!connection.is_in_transaction())
    })
}

struct Reader {
    connection: PoolConnection<sqlx::Sqlite>,
    /// Shared with the connection's thread, to which a new handler would take a trip of its own.
    deadline: Arc<Mutex<Option<Instant>>>,
}

pub(super) async fn keep(pool: &DatabaseConnection) -> Result<Box<dyn Kept>, sqlx::Error> {
    let mut connection = pool.get_sqlite_connection_pool().acquire().await?;
    let deadline = Arc::new(Mutex::new(current_deadline()));
    let watched = Arc::clone(&deadline);
    stop_at(&mut connection, move || *locked(&watched)).await?;
    Ok(Box::new(Reader { connection, deadline }))
}

#[async_trait]
impl Kept for Reader {
    async fn resume(&mut self, _: Duration) -> bool {
        *locked(&self.deadline) = current_deadline();
        true
    }

    fn run(&mut self, statement: Statement) -> Rows<'_> {
        run_on(&mut *self.connection, statement)
    }

    fn discard(self: Box<Self>) {
        self.connection.detach();
    }
}
