//! Opening a database.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use sea_orm::{DatabaseConnection, DatabaseConnectionType, sqlx};

use super::{
    Dialect,
    dialect::DIALECTS,
    fetch::QuickReader,
    lone::NextCommit,
    pool::{Attached, LockQueue, LockQueuePermit, Pool},
};
use crate::{Agent, SetupError};

/// An open database.
#[derive(Debug)]
pub(crate) struct Store {
    pub(super) dialect: &'static dyn Dialect,
    pub(super) pools: Pools,
    pub(super) next_commit: NextCommit,
    lock_queue: LockQueue,
    is_closed: AtomicBool,
}

#[derive(Debug)]
pub(super) struct Pools {
    pub quick_reader: Option<Box<dyn QuickReader>>,
    pub reader: Arc<Pool>,
    pub writer: Arc<Pool>,
    #[cfg(feature = "sqlite")]
    pub wal: Option<super::sqlite::Wal>,
}

impl Pools {
    pub fn shared(pool: Arc<Pool>) -> Self {
        Self {
            quick_reader: None,
            reader: Arc::clone(&pool),
            writer: pool,
            #[cfg(feature = "sqlite")]
            wal: None,
        }
    }
}

impl Store {
    fn new(dialect: &'static dyn Dialect, pools: Pools) -> Self {
        Self {
            dialect,
            lock_queue: LockQueue::new(pools.writer.options.map_or(1, |options| options.size)),
            pools,
            next_commit: NextCommit::default(),
            is_closed: AtomicBool::new(false),
        }
    }

    pub(super) fn is_open(&self) -> bool {
        !self.is_closed.load(Ordering::Relaxed)
    }

    pub async fn connect(url: &str, pool_size: u32, timeout: Duration) -> Result<Self, SetupError> {
        // Well within the time limit, so that a database that is away is named as such.
        let wait = timeout.mul_f32(0.8).min(Duration::from_secs(10)).max(timeout / 3);
        match url.split_once(':') {
            #[cfg(feature = "sqlite")]
            Some(("sqlite", path)) if !path.trim_start_matches('/').is_empty() => {
                let pools = super::sqlite::connect(url, pool_size, wait).await.map_err(|error| {
                    let remedy = "check that its folder exists and can be written, and that the file is a database";
                    cannot_open(&format!("the SQLite database {}", gauze_model::quoted(url)), &error, remedy)
                })?;
                Ok(Self::new(&super::sqlite::Sqlite, pools))
            }
            #[cfg(feature = "postgres")]
            Some(("postgres" | "postgresql", _)) => {
                let pool = super::postgres::connect(url, pool_size, wait, timeout).await?;
                Ok(Self::new(&super::postgres::Postgres, Pools::shared(pool)))
            }
            _ => Err(unsupported()),
        }
    }

    /// Whether connecting would make a new file.
    #[cfg_attr(not(feature = "sqlite"), expect(unused_variables))]
    pub fn is_absent(url: &str) -> bool {
        #[cfg(feature = "sqlite")]
        if let Ok(options) = url.parse::<sqlx::sqlite::SqliteConnectOptions>() {
            return url.starts_with("sqlite:") && !options.get_filename().exists();
        }
        false
    }

    /// Works on a connection that the app has opened.
    pub async fn attach(connection: DatabaseConnection) -> Result<Self, SetupError> {
        if matches!(connection.inner, DatabaseConnectionType::Disconnected) {
            return Err(SetupError::new("the connection is closed; attach an open one"));
        }
        let backend = connection.get_database_backend();
        let dialect = DIALECTS.iter().find(|dialect| dialect.backend() == backend);
        let dialect = *dialect.ok_or_else(unsupported)?;
        #[cfg(feature = "postgres")]
        if let DatabaseConnectionType::SqlxPostgresPoolConnection(_) = connection.inner
            && let Some(pool) =
                super::postgres::attach_if_pooled(connection.get_postgres_connection_pool()).await?
        {
            return Ok(Self::new(dialect, Pools::shared(pool)));
        }
        let pool = Pool::new(Attached::new(connection, dialect.transaction_options()), None);
        Ok(Self::new(dialect, Pools::shared(pool)))
    }

    /// Waits, with no connection, for leave to wait for a lock in the database. `None` if it came too late.
    pub async fn queue_for_lock(
        &self,
        agent: Option<&Agent>,
        deadline: Instant,
    ) -> Option<LockQueuePermit> {
        let wait = self.pools.writer.options.map(|options| Instant::now() + options.wait);
        let deadline = wait.map_or(deadline, |wait| wait.min(deadline));
        tokio::time::timeout_at(deadline.into(), self.lock_queue.acquire(agent)).await.ok()
    }

    /// Gives back the connections and the room that a busy time took.
    pub async fn shrink(&self) {
        self.pools.reader.shrink().await;
        #[cfg(feature = "sqlite")]
        if let Some(wal) = &self.pools.wal {
            wal.shrink().await;
        }
    }

    /// Waits for the connections to close, which folds SQLite's WAL into its file.
    pub async fn close(&self) {
        self.is_closed.store(true, Ordering::Relaxed);
        self.pools.quick_reader.iter().for_each(|reader| reader.close());
        for pool in [&self.pools.reader, &self.pools.writer] {
            if let Err(error) = pool.close().await {
                tracing::warn!(cause = ?error.to_string(), "the database did not close cleanly");
            }
        }
    }
}

fn unsupported() -> SetupError {
    SetupError::new(match (cfg!(feature = "sqlite"), cfg!(feature = "postgres")) {
        (true, false) => {
            "the database URL names no SQLite file; use sqlite://FILE, or build with the `postgres` feature"
        }
        (false, true) => {
            "the database URL names no PostgreSQL server; use postgres://user:password@host/database, or build with the `sqlite` feature"
        }
        _ => {
            "the database URL names no SQLite file or PostgreSQL server; use sqlite://FILE or postgres://user:password@host/database"
        }
    })
}

pub(super) fn cannot_open(database: &str, error: &sqlx::Error, remedy: &str) -> SetupError {
    let cause = match error {
        sqlx::Error::Database(refusal) => refusal.message().to_owned(),
        other => other.to_string(),
    };
    SetupError::new(format!(
        "cannot open {database}: {}; {remedy}",
        cause.replace(char::is_control, " ")
    ))
}
