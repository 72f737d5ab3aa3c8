//! An open database, and its pools.

use std::{
    path::PathBuf,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use sea_orm::{DatabaseConnection, DatabaseConnectionType};

#[cfg(feature = "sqlite")]
use super::sqlite::{self, connection::SqliteFile, driver::Sqlite, inline_reader::InlineReader};
use super::{
    attached::Attached,
    commit_queue::CommitQueue,
    driver::Driver,
    pool::{Intent, Pool},
    publication::{CommitListener, Publication},
    statement_cache::StatementCache,
};
#[cfg(feature = "postgres")]
use super::{
    pool::PoolOptions,
    postgres::{self, driver::Postgres, replicas::Replicas},
};
use crate::{
    agent::Agent,
    error::SetupError,
    fair_semaphore::{FairPermit, FairSemaphore},
    query::topic::Topics,
};

#[derive(Debug)]
pub(crate) struct Database {
    pub(super) driver: &'static dyn Driver,
    /// It serves reads too, unless the database is a SQLite file.
    pool: Arc<Pool>,
    #[cfg(feature = "sqlite")]
    file: Option<SqliteFile>,
    #[cfg(feature = "postgres")]
    pub(super) replicas: Replicas,
    pub(super) commit_queue: CommitQueue,
    /// Where a request that has met a lock waits its turn, without a connection. Only a few wait in
    /// the database at once, so writers that need other rows still find connections.
    lock_queue: FairSemaphore<Agent>,
    pub(super) commit_listener: OnceLock<Arc<dyn CommitListener>>,
    pub statements: StatementCache,
    is_closed: AtomicBool,
}

impl Database {
    fn new(driver: &'static dyn Driver, pool: Arc<Pool>) -> Self {
        Self {
            driver,
            lock_queue: FairSemaphore::new(
                pool.options.map_or(1, |it| it.size as usize * 2 / 5),
                1,
            ),
            pool,
            #[cfg(feature = "sqlite")]
            file: None,
            #[cfg(feature = "postgres")]
            replicas: Replicas::default(),
            commit_queue: CommitQueue::default(),
            commit_listener: OnceLock::new(),
            statements: StatementCache::default(),
            is_closed: AtomicBool::new(false),
        }
    }

    pub async fn connect(
        url: &str,
        replicas: &[String],
        pool_size: u32,
        timeout: Duration,
    ) -> Result<Self, SetupError> {
        // Well within the time limit, so that a database that is away is named as such.
        let wait = timeout.mul_f32(0.8).min(Duration::from_secs(10)).max(timeout / 3);
        match url.split_once(':') {
            Some(("sqlite", _)) if !replicas.is_empty() => Err(SetupError::new(
                "replicas are for PostgreSQL, and the database is SQLite; leave them out, or give a postgres:// URL for the database",
            )),
            #[cfg(feature = "sqlite")]
            Some(("sqlite", path)) if !path.trim_start_matches('/').is_empty() => {
                let connected = sqlite::connection::connect(url, pool_size, wait).await;
                let (writer, file) = connected.map_err(|error| {
                    let database = format!("the SQLite database {}", gauze_model::quoted(url));
                    let remedy = "check that its folder exists and can be written, \
                                  and that the file is a database";
                    super::error::cannot_open(&database, &error, remedy)
                })?;
                Ok(Self { file, ..Self::new(&Sqlite, writer) })
            }
            #[cfg(feature = "postgres")]
            Some(("postgres" | "postgresql", _)) => {
                let options =
                    PoolOptions { size: pool_size, wait, statement_timeout: Some(timeout) };
                let replicas = postgres::open::replicas(replicas, options, timeout)?;
                let primary = postgres::open::connect(url, options, timeout).await?;
                Ok(Self { replicas, ..Self::new(&Postgres, primary) })
            }
            _ => Err(unsupported()),
        }
    }

    /// The file that the URL names, if it is SQLite's.
    #[cfg_attr(not(feature = "sqlite"), expect(unused_variables))]
    pub fn file_of(url: &str) -> Option<PathBuf> {
        #[cfg(feature = "sqlite")]
        if let Ok(options) = url.parse::<sea_orm::sqlx::sqlite::SqliteConnectOptions>() {
            // SQLite reads a name that starts with `file:` as a URI.
            let name = options.get_filename().to_string_lossy();
            let path = ["file://localhost", "file://", "file:"]
                .iter()
                .find_map(|scheme| name.strip_prefix(scheme));
            return url.starts_with("sqlite:").then(|| path.unwrap_or(&name).into());
        }
        None
    }

    /// Works on a connection that the app has opened.
    pub async fn attach(connection: DatabaseConnection) -> Result<Self, SetupError> {
        if matches!(connection.inner, DatabaseConnectionType::Disconnected) {
            return Err(SetupError::new("the connection is closed; attach an open one"));
        }
        let driver: &dyn Driver = match connection.get_database_backend() {
            #[cfg(feature = "sqlite")]
            sea_orm::DbBackend::Sqlite => &Sqlite,
            #[cfg(feature = "postgres")]
            sea_orm::DbBackend::Postgres => &Postgres,
            _ => return Err(unsupported()),
        };
        #[cfg(feature = "postgres")]
        if let DatabaseConnectionType::SqlxPostgresPoolConnection(_) = connection.inner
            && let Some(pool) =
                postgres::open::attach_if_pooled(connection.get_postgres_connection_pool()).await?
        {
            return Ok(Self::new(driver, pool));
        }
        Ok(Self::new(
            driver,
            Pool::new(Attached::new(connection, driver.transaction_options()), None),
        ))
    }

    pub(super) fn pool(&self, intent: Intent) -> &Arc<Pool> {
        match intent {
            #[cfg(feature = "sqlite")]
            Intent::Read => self.file.as_ref().map_or(&self.pool, |file| &file.readers),
            _ => &self.pool,
        }
    }

    #[cfg(feature = "sqlite")]
    pub(super) fn inline_reader(&self) -> Option<&InlineReader> {
        self.file.as_ref().map(|file| &file.inline_reader)
    }

    pub(super) fn is_open(&self) -> bool {
        !self.is_closed.load(Ordering::Relaxed)
    }

    /// Whether the connections are the app's own, so that nothing is known of their settings.
    pub fn is_attached(&self) -> bool {
        self.pool.options.is_none()
    }

    /// The most connections that reads can have, if that is known.
    #[cfg(feature = "live")]
    pub fn pool_size(&self) -> Option<u32> {
        self.pool(Intent::Read).options.map(|options| options.size)
    }

    /// Only the first call counts.
    pub fn set_commit_listener(&self, listener: Arc<dyn CommitListener>) {
        let _ = self.commit_listener.set(listener);
    }

    /// For a write that commits by itself.
    pub fn publication(&self, topics: Topics) -> Publication {
        Publication::new(self.commit_listener.get(), topics)
    }

    /// A number that differs after any commit to a SQLite file. Other databases have none.
    #[cfg(feature = "live")]
    pub async fn file_version(&self) -> Option<i64> {
        #[cfg(feature = "sqlite")]
        if let Some(file) = &self.file {
            return file.version.read().await;
        }
        None
    }

    /// When the server cancels a statement, if that is known.
    pub fn statement_timeout(&self) -> Option<Duration> {
        self.pool.statement_timeout()
    }

    /// Gives the connections up, so that new ones look the host's name up afresh.
    pub fn reconnect(&self) {
        self.pool.retire_all();
    }

    /// Waits, with no connection, for a permit to wait for a lock in the database. `None` if it came too late.
    pub async fn queue_for_lock(
        &self,
        agent: Option<&Agent>,
        deadline: Instant,
    ) -> Option<FairPermit> {
        let wait = self.pool.options.map(|options| Instant::now() + options.wait);
        let deadline = wait.map_or(deadline, |wait| wait.min(deadline));
        tokio::time::timeout_at(deadline.into(), self.lock_queue.acquire(agent)).await.ok()
    }

    /// Gives back the connections and the disk space that a busy time took.
    pub async fn shrink(&self) {
        self.pool(Intent::Read).shrink().await;
        #[cfg(feature = "postgres")]
        for pool in self.replicas.pools() {
            pool.shrink().await;
        }
        #[cfg(feature = "sqlite")]
        if let Some(file) = &self.file {
            file.wal.shrink().await;
        }
    }

    /// Waits for the connections to close, which folds SQLite's WAL into its file.
    pub async fn close(&self) {
        self.is_closed.store(true, Ordering::Relaxed);
        #[cfg(feature = "sqlite")]
        self.inline_reader().inspect(|reader| reader.close());
        #[cfg(all(feature = "live", feature = "sqlite"))]
        self.file.as_ref().inspect(|file| file.version.close());
        let pools = [Intent::Read, Intent::Write].map(|intent| self.pool(intent)).into_iter();
        #[cfg(feature = "postgres")]
        let pools = pools.chain(self.replicas.pools());
        for pool in Vec::from_iter(pools) {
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
