//! Opening a database.

use std::time::Duration;

use gauze_model::quoted;
use sea_orm::{DatabaseConnection, DbBackend, sqlx};

use super::{
    Dialect,
    postgres::{self, Postgres},
    sqlite::{self, Sqlite},
};
use crate::SetupError;

/// An open database.
#[derive(Debug)]
pub(crate) struct Store {
    pub(super) dialect: &'static dyn Dialect,
    pub(super) pools: Pools,
}

#[derive(Debug)]
pub(super) struct Pools {
    pub reader: DatabaseConnection,
    pub writer: DatabaseConnection,
    pub _keep_alive: Option<DatabaseConnection>,
}

impl Pools {
    pub fn shared(connection: DatabaseConnection) -> Self {
        Self { reader: connection.clone(), writer: connection, _keep_alive: None }
    }
}

impl Store {
    pub async fn connect(url: &str, pool_size: u32, timeout: Duration) -> Result<Self, SetupError> {
        // Well within the time limit, so that a database that is away is named as such.
        let wait = timeout.mul_f32(0.8).min(Duration::from_secs(10)).max(timeout / 3);
        let (dialect, pools): (&'static dyn Dialect, _) = match url.split_once(':') {
            Some(("sqlite", path)) if !path.trim_start_matches('/').is_empty() => {
                let pools = sqlite::connect(url, pool_size, wait).await;
                let remedy = "check that its folder exists and can be written, and that the file is a database";
                (
                    &Sqlite,
                    pools.map_err(|error| {
                        cannot_open(&format!("the SQLite database {}", quoted(url)), &error, remedy)
                    })?,
                )
            }
            Some(("postgres" | "postgresql", _)) => {
                let pools = postgres::connect(url, pool_size, wait, timeout).await;
                // No part of this URL is shown: a password with a `/` or `?` in it can end up in any part.
                let remedy = "check that the server runs, and the URL: postgres://user:password@host:port/database";
                (
                    &Postgres,
                    pools
                        .map_err(|error| cannot_open("the PostgreSQL database", &error, remedy))?,
                )
            }
            _ => return Err(unsupported()),
        };
        Ok(Self { dialect, pools })
    }

    /// Works on a connection that the app has opened.
    pub fn attach(connection: DatabaseConnection) -> Result<Self, SetupError> {
        let dialect: &'static dyn Dialect = match connection.inner {
            sea_orm::DatabaseConnectionType::Disconnected => {
                return Err(SetupError::new("the connection is closed; attach an open one"));
            }
            _ if connection.get_database_backend() == DbBackend::Sqlite => &Sqlite,
            _ if connection.get_database_backend() == DbBackend::Postgres => &Postgres,
            _ => return Err(unsupported()),
        };
        Ok(Self { dialect, pools: Pools::shared(connection) })
    }

    /// Waits for the connections to close, which folds SQLite's WAL into its file.
    pub async fn close(&self) {
        for pool in [&self.pools.reader, &self.pools.writer] {
            if let Err(error) = pool.close_by_ref().await {
                tracing::warn!(cause = ?error.to_string(), "the database did not close cleanly");
            }
        }
    }
}

fn unsupported() -> SetupError {
    SetupError::new(
        "the database URL names no SQLite file or PostgreSQL server; use sqlite://FILE or postgres://user:password@host/database",
    )
}

fn cannot_open(database: &str, error: &sqlx::Error, remedy: &str) -> SetupError {
    let cause = match error {
        sqlx::Error::Database(refusal) => refusal.message().to_owned(),
        other => other.to_string(),
    };
    SetupError::new(format!(
        "cannot open {database}: {}; {remedy}",
        cause.replace(char::is_control, " ")
    ))
}
