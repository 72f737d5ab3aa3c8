//! Connections to SQLite: one writer, several readers, and SQL that stops at a deadline.

use std::{
    str::FromStr,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use async_graphql::async_trait::async_trait;
use sea_orm::{
    DbErr,
    sqlx::{
        self, ConnectOptions, Connection as _, Executor,
        sqlite::{SqliteConnectOptions, SqliteJournalMode},
    },
};

#[cfg(feature = "live")]
use super::data_version::DataVersion;
use super::{driver::Sqlite, inline_reader::InlineReader, wal::Wal};
use crate::{
    db::{
        connection::{Command, Connection, Connector, Reply, from_driver, run_on},
        driver::{Driver, ErrorKind},
        pool::{Pool, PoolOptions},
        request::RequestContext,
    },
    mutex::locked,
};

/// How long a start waits for another process that is turning WAL on.
const WAL_SWITCH_TIMEOUT: Duration = Duration::from_secs(10);

/// How many rows the driver reads before they are asked for. Each can be megabytes.
const ROWS_AHEAD: usize = 24;

/// The most that the writer's page cache grows to. A large write that outgrows it writes the same
/// pages to the log again and again. The pool's readers keep SQLite's 2 MiB.
const WRITER_CACHE_KIB: u32 = 32 * 1024;

/// A few rows, since one step can be a slow match of a pattern.
const STEPS_BETWEEN_CHECKS: i32 = 32;

/// What a database has beside its writer, unless it is in memory.
#[derive(Debug)]
pub(in crate::db) struct SqliteFile {
    pub readers: Arc<Pool>,
    pub inline_reader: InlineReader,
    #[cfg(feature = "live")]
    pub version: DataVersion,
    pub wal: Wal,
}

/// Gives the pool of the one writer.
pub(in crate::db) async fn connect(
    url: &str,
    readers: u32,
    wait: Duration,
) -> Result<(Arc<Pool>, Option<SqliteFile>), sqlx::Error> {
    let options = SqliteConnectOptions::from_str(url)?
        .create_if_missing(true)
        .busy_timeout(wait)
        .row_buffer_size(ROWS_AHEAD)
        .pragma("journal_size_limit", Wal::USUAL_BYTES.to_string())
        .disable_statement_logging();
    let mut first = turn_wal_on(options.clone()).await?;
    let file: String =
        sqlx::query_scalar("SELECT file FROM pragma_database_list WHERE name = 'main'")
            .fetch_one(&mut first)
            .await?;
    let pool = |size, options, first| {
        let connector = SqliteConnector { options, first: Mutex::new(first) };
        Pool::new(connector, Some(PoolOptions { size, wait, statement_timeout: None }))
    };
    // A database in memory has no WAL, without which nothing can read beside a writer.
    let file = (!file.is_empty()).then(|| SqliteFile {
        readers: pool(readers, options.clone(), None),
        inline_reader: InlineReader::new(&file),
        #[cfg(feature = "live")]
        version: DataVersion::of(file.clone()),
        wal: Wal::of(file),
    });
    let options = options.pragma("cache_size", format!("-{WRITER_CACHE_KIB}"));
    Ok((pool(1, options, Some(first)), file))
}

/// SQLite ignores the busy timeout for this, so servers that start together retry here.
async fn turn_wal_on(options: SqliteConnectOptions) -> Result<sqlx::SqliteConnection, sqlx::Error> {
    let options = options.journal_mode(SqliteJournalMode::Wal);
    let give_up = Instant::now() + WAL_SWITCH_TIMEOUT;
    loop {
        match options.connect().await {
            Err(sqlx::Error::Database(error))
                if Sqlite.classify(&*error) == ErrorKind::Busy && Instant::now() < give_up =>
            {
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
            outcome => return outcome,
        }
    }
}

struct SqliteConnector {
    options: SqliteConnectOptions,
    /// Stays open, since a database in memory ends with its last connection.
    first: Mutex<Option<sqlx::SqliteConnection>>,
}

#[async_trait]
impl Connector for SqliteConnector {
    async fn connect(&self) -> Result<Box<dyn Connection>, DbErr> {
        let mut inner = self.options.connect().await.map_err(from_driver)?;
        let deadline = Arc::<Mutex<Option<Instant>>>::default();
        let watched = Arc::clone(&deadline);
        let keep_going = move || locked(&watched).is_none_or(|deadline| Instant::now() < deadline);
        (inner.lock_handle().await.map_err(from_driver)?)
            .set_progress_handler(STEPS_BETWEEN_CHECKS, keep_going);
        Ok(Box::new(SqliteConnection { inner, deadline }))
    }

    async fn close(&self) -> Result<(), DbErr> {
        let Some(first) = locked(&self.first).take() else { return Ok(()) };
        first.close().await.map_err(from_driver)
    }
}

struct SqliteConnection {
    inner: sqlx::SqliteConnection,
    /// Shared with the connection's thread, which stops its SQL then.
    deadline: Arc<Mutex<Option<Instant>>>,
}

impl SqliteConnection {
    async fn without_deadline(&mut self, sql: &'static str) -> Result<(), DbErr> {
        locked(&self.deadline).take();
        self.inner.execute(sql).await.map(drop).map_err(from_driver)
    }
}

#[async_trait]
impl Connection for SqliteConnection {
    /// A deferred transaction fails at once, without waiting, if it comes to write after another has.
    async fn begin(&mut self, _: Option<Duration>) -> Result<(), DbErr> {
        self.without_deadline("BEGIN IMMEDIATE").await
    }

    async fn run(&mut self, command: Command<'_>) -> Result<Reply, DbErr> {
        *locked(&self.deadline) = RequestContext::current().map(|request| request.deadline());
        run_on(&mut self.inner, command, true).await
    }

    async fn commit(&mut self) -> Result<(), DbErr> {
        self.without_deadline("COMMIT").await
    }

    async fn reset(&mut self, in_transaction: bool) -> Result<(), DbErr> {
        self.inner.ping().await.map_err(from_driver)?;
        // An interrupt or a full disk may have rolled back already. A savepoint then begins another.
        match in_transaction {
            true => self.without_deadline("SAVEPOINT __reset; ROLLBACK").await,
            false => Ok(()),
        }
    }

    async fn close(self: Box<Self>) -> Result<(), DbErr> {
        self.inner.close().await.map_err(from_driver)
    }
}
