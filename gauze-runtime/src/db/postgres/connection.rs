//! One connection to PostgreSQL, direct or through a pooler.
//!
//! sqlx prepares a statement in one round trip and runs it in another, under a name that is unique
//! only to its connection. A pooler may give each round trip another backend, which would then run
//! some other client's statement. So behind a pooler every statement is unnamed and in a
//! transaction, which keeps its backend, and every setting ends with that transaction.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use async_graphql::async_trait::async_trait;
use sea_orm::{
    DbErr, RuntimeErr,
    sqlx::{AssertSqlSafe, Connection as _, Executor, PgConnection, Row},
};

use crate::db::{
    connection::{Command, Connection, RecycleError, Reply, WalPosition, from_driver, run_on},
    driver::milliseconds,
};

/// A statement that follows a lock must see what the lock's last holder committed.
pub(super) const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED";

/// A connection idle for longer may have died with its server, so it is pinged before use.
const TRUSTED_IDLE_TIME: Duration = Duration::from_secs(1);

pub(super) struct PostgresConnection {
    pub inner: PgConnection,
    pub pooled: Option<Pooled>,
    pub expires: Instant,
    pub ping_timeout: Duration,
    pub known_position: Option<WalPosition>,
}

/// What each transaction behind a pooler must do first, since its backend may be any.
#[derive(Clone)]
pub(super) struct Pooled {
    /// Makes the settings, and gives `pg_is_in_recovery()` as its first column.
    pub preamble: Arc<str>,
    /// `None` for a replica.
    pub standby_guard: Option<Arc<StandbyGuard>>,
}

/// Once a connection has reached a primary, this refuses every standby.
#[derive(Default)]
pub(super) struct StandbyGuard {
    has_seen_primary: AtomicBool,
}

impl StandbyGuard {
    /// A demoted server may never hear of later revocations, so it must not even be read.
    pub fn admit(&self, is_standby: bool) -> Result<(), DbErr> {
        if self.has_seen_primary.fetch_or(!is_standby, Ordering::Relaxed) && is_standby {
            let cause = "the server has become a standby; lead its name to the new primary";
            return Err(DbErr::Conn(RuntimeErr::Internal(cause.to_owned())));
        }
        Ok(())
    }
}

impl PostgresConnection {
    async fn script(&mut self, sql: &str) -> Result<(), DbErr> {
        self.inner.execute(AssertSqlSafe(sql)).await.map(drop).map_err(from_driver)
    }
}

#[async_trait]
impl Connection for PostgresConnection {
    async fn recycle(&mut self, idle_for: Duration) -> Result<(), RecycleError> {
        if Instant::now() > self.expires {
            return Err(RecycleError::Expired);
        }
        if idle_for <= TRUSTED_IDLE_TIME {
            return Ok(());
        }
        match tokio::time::timeout(self.ping_timeout, self.inner.ping()).await {
            Ok(Ok(())) => Ok(()),
            _ => Err(RecycleError::Dead),
        }
    }

    fn needs_transaction(&self) -> bool {
        self.pooled.is_some()
    }

    fn known_position(&mut self) -> Option<&mut Option<WalPosition>> {
        self.pooled.is_none().then_some(&mut self.known_position)
    }

    async fn begin(&mut self, lock_timeout: Option<Duration>) -> Result<(), DbErr> {
        let mut sql = BEGIN.to_owned();
        if let Some(timeout) = lock_timeout {
            sql += &format!("; SET LOCAL lock_timeout = {}", milliseconds(timeout));
        }
        let Some(Pooled { preamble, standby_guard }) = &self.pooled else {
            return self.script(&sql).await;
        };
        let row = self.inner.fetch_one(AssertSqlSafe(format!("{sql}; {preamble}"))).await;
        let is_standby = row.and_then(|row| row.try_get(0)).map_err(from_driver)?;
        standby_guard.iter().try_for_each(|guard| guard.admit(is_standby))
    }

    async fn run(&mut self, command: Command<'_>) -> Result<Reply, DbErr> {
        run_on(&mut self.inner, command, self.pooled.is_none()).await
    }

    async fn commit(&mut self) -> Result<(), DbErr> {
        self.script("COMMIT").await
    }

    async fn reset(&mut self, in_transaction: bool) -> Result<(), DbErr> {
        // This meets the abandoned statement's error, if it has one.
        let _ = self.inner.ping().await;
        match in_transaction {
            true => self.script("ROLLBACK").await,
            false => self.inner.ping().await.map_err(from_driver),
        }
    }

    async fn close(self: Box<Self>) -> Result<(), DbErr> {
        self.inner.close().await.map_err(from_driver)
    }
}
