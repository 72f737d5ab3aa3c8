//! Opening a database.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use sea_orm::{DatabaseConnection, DatabaseConnectionType, sqlx};

use super::{Dialect, dialect::DIALECTS, fetch::QuickReader, lone::NextCommit, pool::Pool};
use crate::SetupError;

/// An open database.
#[derive(Debug)]
pub(crate) struct Store {
    pub(super) dialect: &'static dyn Dialect,
    pub(super) pools: Pools,
    pub(super) next_commit: NextCommit,
    is_closed: AtomicBool,
}

#[derive(Debug)]
pub(super) struct Pools {
    pub quick_reader: Option<Box<dyn QuickReader>>,
    pub reader: Arc<Pool>,
    pub writer: Arc<Pool>,
    pub _keep_alive: Option<DatabaseConnection>,
}

impl Pools {
    pub fn shared(pool: Pool) -> Self {
        let pool = Arc::new(pool);
        Self { quick_reader: None, reader: Arc::clone(&pool), writer: pool, _keep_alive: None }
    }
}

impl Store {
    fn new(dialect: &'static dyn Dialect, pools: Pools) -> Self {
        Self {
            dialect,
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
                let pools = super::postgres::connect(url, pool_size, wait, timeout).await;
                // No part of this URL is shown: a password with a `/` or `?` in it can end up in any part.
                let remedy = "check that the server runs, and the URL: postgres://user:password@host:port/database";
                let pools = pools
                    .map_err(|error| cannot_open("the PostgreSQL database", &error, remedy))?;
                Ok(Self::new(&super::postgres::Postgres, pools))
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
    pub fn attach(connection: DatabaseConnection) -> Result<Self, SetupError> {
        if matches!(connection.inner, DatabaseConnectionType::Disconnected) {
            return Err(SetupError::new("the connection is closed; attach an open one"));
        }
        let backend = connection.get_database_backend();
        let dialect = DIALECTS.iter().find(|dialect| dialect.backend() == backend);
        Ok(Self::new(*dialect.ok_or_else(unsupported)?, Pools::shared(Pool::attached(connection))))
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

fn cannot_open(database: &str, error: &sqlx::Error, remedy: &str) -> SetupError {
    let cause = match error {
        sqlx::Error::Database(refusal) => refusal.message().to_owned(),
        other => other.to_string(),
    };
    let remedy = match cause.contains("certificate") {
        true => {
            "name the authority's certificate in the URL, as `sslrootcert=FILE`, and use a host name that the server's has"
        }
        false => remedy,
    };
    SetupError::new(format!(
        "cannot open {database}: {}; {remedy}",
        cause.replace(char::is_control, " ")
    ))
}
