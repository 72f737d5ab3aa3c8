//! A connection that is out of its pool. However its user goes away, it returns clean or not at all.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use sea_orm::DbErr;
use tokio::{runtime::Handle, sync::OwnedSemaphorePermit};

use super::{Command, Connection, Pool, Reply, from_driver, no_answer};
use crate::store::{
    failure::{self, Failure},
    log::StatementLog,
};

/// How long after its `statement_timeout` a server may take to say that it cancelled a statement.
const GRACE: Duration = Duration::from_secs(2);

/// For a connection, and for a writer.
type Permits = (OwnedSemaphorePermit, Option<OwnedSemaphorePermit>);

pub(crate) struct Lease {
    /// `None` once the connection is given up.
    borrowed: Option<Borrowed>,
    in_transaction: bool,
    /// A statement failed or was abandoned, so nothing more may run before a rollback.
    is_aborted: bool,
    /// When the statement was sent whose end has not been seen.
    running_since: Option<Instant>,
    /// How long the server lets a statement run, if that is known.
    statement_timeout: Option<Duration>,
}

struct Borrowed {
    connection: Box<dyn Connection>,
    pool: Arc<Pool>,
    generation: u64,
    _permits: Permits,
}

enum Step<'a> {
    Begin(Option<Duration>),
    Run(Command<'a>),
    Commit,
}

impl Lease {
    pub(super) fn new(
        pool: Arc<Pool>,
        connection: Box<dyn Connection>,
        generation: u64,
        permits: Permits,
    ) -> Self {
        Self {
            statement_timeout: pool.options.and_then(|options| options.statement_timeout),
            borrowed: Some(Borrowed { connection, pool, generation, _permits: permits }),
            in_transaction: false,
            is_aborted: false,
            running_since: None,
        }
    }

    pub fn needs_transaction(&self) -> bool {
        self.borrowed.as_ref().is_some_and(|borrowed| borrowed.connection.needs_transaction())
    }

    pub fn is_in_transaction(&self) -> bool {
        self.in_transaction
    }

    /// For before SQL that may raise the server's `statement_timeout`.
    pub fn allow_slow_statements(&mut self) {
        self.statement_timeout = None;
    }

    pub async fn begin(&mut self, lock_timeout: Option<Duration>) -> Result<(), DbErr> {
        self.in_transaction = true;
        self.perform(Step::Begin(lock_timeout)).await.map(drop)
    }

    pub async fn run(&mut self, command: Command<'_>) -> Result<Reply, DbErr> {
        self.perform(Step::Run(command)).await
    }

    pub async fn commit(&mut self) -> Result<(), DbErr> {
        self.perform(Step::Commit).await?;
        self.in_transaction = false;
        Ok(())
    }

    async fn perform(&mut self, step: Step<'_>) -> Result<Reply, DbErr> {
        let connection = match &mut self.borrowed {
            None => return Err(from_driver(no_answer())),
            Some(_) if self.is_aborted => return Err(failure::doomed()),
            Some(borrowed) => &mut borrowed.connection,
        };
        let _log = StatementLog::start(match &step {
            Step::Begin(_) => "BEGIN",
            Step::Run(Command::Script(sql)) => sql,
            Step::Run(Command::Execute(statement) | Command::Query(statement, _)) => &statement.sql,
            Step::Commit => "COMMIT",
        });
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
            Err(error) if matches!(failure::classify(error), Failure::Away | Failure::ReadOnly) => {
                self.borrowed.take().into_iter().for_each(Borrowed::retire);
            }
            Err(_) => {}
        }
        reply
    }
}

impl Borrowed {
    fn release(self) {
        self.pool.release(self.connection, self.generation);
    }

    fn retire(self) {
        self.pool.retire(self.generation);
    }

    /// Keeps its place in the pool meanwhile, so that callers who go away cannot pile statements up.
    async fn reset(mut self, in_transaction: bool, running_since: Instant) {
        let limit = self.pool.options.and_then(|options| options.statement_timeout);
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

impl Drop for Lease {
    fn drop(&mut self) {
        let Some(borrowed) = self.borrowed.take() else { return };
        if !self.in_transaction && self.running_since.is_none() {
            return borrowed.release();
        }
        // With no runtime, the connection just closes.
        if let Ok(runtime) = Handle::try_current() {
            let since = self.running_since.unwrap_or_else(Instant::now);
            runtime.spawn(borrowed.reset(self.in_transaction, since));
        }
    }
}
