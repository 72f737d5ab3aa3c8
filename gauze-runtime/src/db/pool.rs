//! A pool of connections.
//!
//! sqlx's pool is not used. It pings each connection that comes back, which takes as long as a read
//! by id, and waits for ever on one that has fallen silent.

use std::{
    fmt,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use sea_orm::{ConnAcquireErr, DbErr};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::connection::{Connection, Connector, RecycleError};
use crate::mutex::locked;

/// A connection that is idle for longer is closed.
const IDLE_TIMEOUT: Duration = Duration::from_secs(600);

const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

/// How long after its `statement_timeout` a server may take to say that it cancelled a statement.
pub(super) const GRACE: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug)]
pub(super) struct PoolOptions {
    pub size: u32,
    /// The longest wait for a connection, or for a lock.
    pub wait: Duration,
    /// When a remote server cancels a statement. One that is silent well beyond that is lost.
    pub statement_timeout: Option<Duration>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Intent {
    Read,
    Write,
}

pub(super) struct Pool {
    connector: Box<dyn Connector>,
    /// `None` where the connections come from an app's own pool, which has its own limits.
    pub options: Option<PoolOptions>,
    /// One permit for each connection.
    connections: Arc<Semaphore>,
    /// Fewer permits, so that writers which wait for locks leave some connections to readers.
    writers: Arc<Semaphore>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// With the time when each came back, the latest last.
    idle: Vec<(Box<dyn Connection>, Instant)>,
    /// Grows when all connections so far are given up. One of an earlier generation is not kept.
    generation: u64,
    is_closed: bool,
}

impl Pool {
    pub fn new(connector: impl Connector + 'static, options: Option<PoolOptions>) -> Arc<Self> {
        let size = options.map_or(Semaphore::MAX_PERMITS, |options| options.size as usize);
        let for_readers = (size / 5).max(1);
        Arc::new(Self {
            connector: Box::new(connector),
            options,
            connections: Arc::new(Semaphore::new(size)),
            writers: Arc::new(Semaphore::new((size - for_readers).max(1))),
            state: Mutex::default(),
        })
    }

    pub fn statement_timeout(&self) -> Option<Duration> {
        self.options.and_then(|options| options.statement_timeout)
    }

    #[cfg(feature = "postgres")]
    pub fn is_closed(&self) -> bool {
        locked(&self.state).is_closed
    }

    pub async fn acquire(self: &Arc<Self>, intent: Intent) -> Result<PooledConnection, DbErr> {
        let connection = self.wait_for_connection(intent);
        let Some(options) = self.options else { return connection.await };
        let connection = tokio::time::timeout(options.wait, connection).await;
        connection.unwrap_or(Err(DbErr::ConnectionAcquire(ConnAcquireErr::Timeout)))
    }

    async fn wait_for_connection(
        self: &Arc<Self>,
        intent: Intent,
    ) -> Result<PooledConnection, DbErr> {
        let closed = || DbErr::ConnectionAcquire(ConnAcquireErr::ConnectionClosed);
        let writer = match intent {
            Intent::Read => None,
            Intent::Write => Arc::clone(&self.writers).acquire_owned().await.ok(),
        };
        let permit = Arc::clone(&self.connections).acquire_owned().await.map_err(|_| closed())?;
        loop {
            let (idle, generation) = {
                let mut state = locked(&self.state);
                if state.is_closed {
                    return Err(closed());
                }
                (state.idle.pop(), state.generation)
            };
            let connection = match idle {
                None => self.connector.connect().await?,
                Some((mut connection, since)) => match connection.recycle(since.elapsed()).await {
                    Ok(()) => connection,
                    Err(RecycleError::Expired) => {
                        tokio::spawn(close_gracefully(connection));
                        continue;
                    }
                    Err(RecycleError::Dead) => {
                        self.retire(generation);
                        continue;
                    }
                },
            };
            let pool = Arc::clone(self);
            return Ok(PooledConnection {
                connection,
                pool,
                generation,
                _permits: (permit, writer),
            });
        }
    }

    fn release(&self, connection: Box<dyn Connection>, generation: u64) {
        let mut state = locked(&self.state);
        if state.generation == generation {
            state.idle.push((connection, Instant::now()));
        }
    }

    /// Gives up every connection of this generation: the idle ones now, the others as they come back.
    /// New ones look the host's name up afresh, and so follow a failover.
    fn retire(&self, generation: u64) {
        let mut state = locked(&self.state);
        if state.generation == generation {
            state.generation += 1;
            state.idle.clear();
        }
    }

    pub fn retire_all(&self) {
        let generation = locked(&self.state).generation;
        self.retire(generation);
    }

    /// Closes the connections that have long been idle, except the last.
    pub async fn shrink(&self) {
        let unused: Vec<_> = {
            let idle = &mut locked(&self.state).idle;
            let old = idle.partition_point(|(_, since)| since.elapsed() > IDLE_TIMEOUT);
            idle.drain(..old.min(idle.len().saturating_sub(1))).collect()
        };
        for (connection, _) in unused {
            close_gracefully(connection).await;
        }
    }

    /// Waits for the connections that are lent, and closes all.
    pub async fn close(&self) -> Result<(), DbErr> {
        locked(&self.state).is_closed = true;
        if let Some(options) = self.options {
            // This fails only if the pool is closed already.
            let _all_returned = self.connections.acquire_many(options.size).await;
            self.connections.close();
        }
        let idle = std::mem::take(&mut locked(&self.state).idle);
        for (connection, _) in idle {
            close_gracefully(connection).await;
        }
        self.connector.close().await
    }
}

/// A connection that is out of its pool. Dropping it closes it.
pub(super) struct PooledConnection {
    pub connection: Box<dyn Connection>,
    pool: Arc<Pool>,
    generation: u64,
    /// For a connection, and for a writer.
    _permits: (OwnedSemaphorePermit, Option<OwnedSemaphorePermit>),
}

impl PooledConnection {
    pub fn release(self) {
        self.pool.release(self.connection, self.generation);
    }

    /// Closes it, and all others of its generation.
    pub fn retire(self) {
        self.pool.retire(self.generation);
    }

    /// Cleans it up after an abandoned statement or transaction, and releases it. It keeps its permit
    /// meanwhile, so that callers who go away cannot pile statements up.
    pub async fn reset(mut self, in_transaction: bool, running_since: Instant) {
        let limit = self.pool.statement_timeout();
        let reset = self.connection.reset(in_transaction);
        let outcome = match limit {
            None => Ok(reset.await),
            Some(limit) => {
                let left = limit.saturating_sub(running_since.elapsed());
                tokio::time::timeout(left + GRACE, reset).await
            }
        };
        match outcome {
            Ok(Ok(())) => self.release(),
            Ok(Err(_)) => {}
            Err(_) => self.retire(),
        }
    }
}

async fn close_gracefully(connection: Box<dyn Connection>) {
    // It is gone either way.
    let _ = tokio::time::timeout(CLOSE_TIMEOUT, connection.close()).await;
}

/// Leaves the connector out, which may hold a password.
impl fmt::Debug for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pool").field("options", &self.options).finish_non_exhaustive()
    }
}
