//! Connections to PostgreSQL: their settings, and noticing that they have died.

use std::{
    str::FromStr,
    sync::Mutex,
    time::{Duration, Instant},
};

use async_graphql::async_trait::async_trait;
use sea_orm::{
    DatabaseConnection, Statement,
    sqlx::{
        self, AssertSqlSafe, ConnectOptions, Connection, Executor, Postgres,
        pool::PoolConnection,
        postgres::{PgConnectOptions, PgPoolOptions},
    },
};

use crate::store::{
    connect::Pools,
    pool::{Kept, Pool, Rows, run_on},
    session::locked,
};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// A connection idle for longer may have died with its server, so it is tried before use.
const TRUSTED_IDLE_TIME: Duration = Duration::from_secs(1);

/// When a connection was last found dead. Those that were idle at the time are likely dead too.
static LAST_LOSS: Mutex<Option<Instant>> = Mutex::new(None);

pub fn note_lost_connection() {
    *locked(&LAST_LOSS) = Some(Instant::now());
}

fn is_suspect(idle_for: Duration) -> bool {
    idle_for > TRUSTED_IDLE_TIME || locked(&LAST_LOSS).is_some_and(|loss| loss.elapsed() < idle_for)
}

pub async fn connect(
    url: &str,
    size: u32,
    wait: Duration,
    statement_timeout: Duration,
) -> Result<Pools, sqlx::Error> {
    let options = PgConnectOptions::from_str(url)?.disable_statement_logging();

    // A pool retries until it times out, and then says only that. One connection gives the cause.
    let first = tokio::time::timeout(CONNECT_TIMEOUT, options.connect()).await;
    first.map_err(|_| std::io::Error::from(std::io::ErrorKind::TimedOut))??.close().await?;

    // Compiling pays off on long scans. On short statements with many subqueries it costs seconds.
    let settings = format!(
        "SET statement_timeout = {}; SET jit = off; SET default_transaction_isolation = 'read committed'",
        statement_timeout.as_millis()
    );
    let pool = PgPoolOptions::new()
        .max_connections(size)
        .acquire_timeout(wait)
        .acquire_slow_threshold(wait)
        .test_before_acquire(false)
        .after_connect(move |connection, _| {
            let settings = AssertSqlSafe(settings.clone());
            Box::pin(async { connection.execute(settings).await.map(drop) })
        })
        .before_acquire(|connection, state| {
            Box::pin(async move {
                if is_suspect(state.idle_for) {
                    connection.ping().await?;
                }
                Ok(true)
            })
        })
        .connect_lazy_with(options);
    Ok(Pools::shared(Pool::own(pool, size, wait)))
}

pub(super) async fn keep(pool: &DatabaseConnection) -> Result<Box<dyn Kept>, sqlx::Error> {
    Ok(Box::new(pool.get_postgres_connection_pool().acquire().await?))
}

#[async_trait]
impl Kept for PoolConnection<Postgres> {
    async fn resume(&mut self, idle_for: Duration) -> bool {
        !is_suspect(idle_for) || self.ping().await.is_ok()
    }

    fn run(&mut self, statement: Statement) -> Rows<'_> {
        run_on(&mut **self, statement)
    }

    fn discard(self: Box<Self>) {
        self.detach();
    }
}
