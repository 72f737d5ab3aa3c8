//! One user's hold on a connection. However the user goes away, the connection returns to its pool
//! clean or not at all.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use sea_orm::DbErr;
use tokio::runtime::Handle;

use super::{
    connection::{Command, Reply, from_driver, no_answer},
    driver::ErrorKind,
    error,
    log::StatementLog,
    pool::{GRACE, Intent, Pool, PooledConnection},
};

pub(super) struct Lease {
    /// `None` once the connection is given up.
    pooled: Option<PooledConnection>,
    in_transaction: bool,
    /// A statement failed or was abandoned, so nothing more may run before a rollback.
    is_aborted: bool,
    /// When the statement was sent whose end has not been seen.
    running_since: Option<Instant>,
    /// How long the server lets a statement run, if that is known.
    statement_timeout: Option<Duration>,
}

enum Step<'a> {
    Begin(Option<Duration>),
    Run(Command<'a>),
    Commit,
}

impl Lease {
    pub async fn acquire(pool: &Arc<Pool>, intent: Intent) -> Result<Self, DbErr> {
        Ok(Self {
            pooled: Some(pool.acquire(intent).await?),
            in_transaction: false,
            is_aborted: false,
            running_since: None,
            statement_timeout: pool.statement_timeout(),
        })
    }

    /// Whether one must be begun before the next statement.
    pub fn needs_transaction(&self) -> bool {
        !self.in_transaction
            && self.pooled.as_ref().is_some_and(|pooled| pooled.connection.needs_transaction())
    }

    #[cfg(feature = "postgres")]
    pub fn known_position(&mut self) -> Option<&mut Option<super::connection::WalPosition>> {
        self.pooled.as_mut()?.connection.known_position()
    }

    pub fn is_in_transaction(&self) -> bool {
        self.in_transaction
    }

    /// For before SQL that may raise the server's `statement_timeout`.
    pub fn allow_slow_statements(&mut self) {
        self.statement_timeout = None;
    }

    pub async fn begin(&mut self, lock_timeout: Option<Duration>) -> Result<(), DbErr> {
        let _log = StatementLog::start("BEGIN");
        self.in_transaction = true;
        self.perform(Step::Begin(lock_timeout)).await.map(drop)
    }

    pub async fn run(&mut self, command: Command<'_>) -> Result<Reply, DbErr> {
        self.perform(Step::Run(command)).await
    }

    pub async fn commit(&mut self) -> Result<(), DbErr> {
        let _log = StatementLog::start("COMMIT");
        self.perform(Step::Commit).await?;
        self.in_transaction = false;
        Ok(())
    }

    async fn perform(&mut self, step: Step<'_>) -> Result<Reply, DbErr> {
        let connection = match &mut self.pooled {
            None => return Err(from_driver(no_answer())),
            Some(_) if self.is_aborted => return Err(error::aborted()),
            Some(pooled) => &mut pooled.connection,
        };
        // Set first, since this future can be dropped at any await.
        (self.is_aborted, self.running_since) = (true, Some(Instant::now()));
        let reply = async {
            match step {
                Step::Begin(timeout) => connection.begin(timeout).await.map(|()| Reply::AllRows),
                Step::Run(command) => connection.run(command).await,
                Step::Commit => connection.commit().await.map(|()| Reply::AllRows),
            }
        };
        let reply = match self.statement_timeout {
            None => reply.await,
            // The server times the preparing and the running of a statement apart.
            Some(limit) => (tokio::time::timeout(2 * limit + GRACE, reply).await)
                .unwrap_or_else(|_| Err(from_driver(no_answer()))),
        };
        match &reply {
            Ok(Reply::SomeRows) => self.is_aborted = false,
            Ok(_) => (self.is_aborted, self.running_since) = (false, None),
            Err(error)
                if matches!(
                    error::classify(error),
                    ErrorKind::Unavailable | ErrorKind::ReadOnly
                ) =>
            {
                self.pooled.take().into_iter().for_each(PooledConnection::retire);
            }
            Err(_) => {}
        }
        reply
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let Some(pooled) = self.pooled.take() else { return };
        if !self.in_transaction && self.running_since.is_none() {
            return pooled.release();
        }
        // With no runtime, the connection just closes.
        if let Ok(runtime) = Handle::try_current() {
            let since = self.running_since.unwrap_or_else(Instant::now);
            runtime.spawn(pooled.reset(self.in_transaction, since));
        }
    }
}
