//! An app's own sea-orm pool, standing in for a connection.

use std::time::Duration;

use async_graphql::async_trait::async_trait;
use sea_orm::{
    ConnectionTrait, DatabaseConnection, DatabaseTransaction, DbErr, StreamTrait,
    TransactionOptions, TransactionTrait,
};

use super::{
    connection::{Command, Connection, Connector, Reply, handle_rows},
    error,
};

pub(super) struct Attached {
    pool: DatabaseConnection,
    options: TransactionOptions,
    /// sea-orm rolls it back when it is dropped.
    transaction: Option<DatabaseTransaction>,
}

impl Attached {
    pub fn new(pool: DatabaseConnection, options: TransactionOptions) -> Self {
        Self { pool, options, transaction: None }
    }
}

#[async_trait]
impl Connector for Attached {
    async fn connect(&self) -> Result<Box<dyn Connection>, DbErr> {
        Ok(Box::new(Self::new(self.pool.clone(), self.options)))
    }

    async fn close(&self) -> Result<(), DbErr> {
        self.pool.close_by_ref().await
    }
}

#[async_trait]
impl Connection for Attached {
    async fn begin(&mut self, _: Option<Duration>) -> Result<(), DbErr> {
        let (pool, options) = (self.pool.clone(), self.options);
        let begin = async move { pool.begin_with_options(options).await };
        self.transaction = Some(uncancellable(begin).await?);
        Ok(())
    }

    async fn run(&mut self, command: Command<'_>) -> Result<Reply, DbErr> {
        match &self.transaction {
            Some(transaction) => run(transaction, command).await,
            None => run(&self.pool, command).await,
        }
    }

    async fn commit(&mut self) -> Result<(), DbErr> {
        uncancellable(self.transaction.take().ok_or_else(error::aborted)?.commit()).await
    }

    async fn reset(&mut self, _: bool) -> Result<(), DbErr> {
        self.transaction = None;
        Ok(())
    }

    async fn close(self: Box<Self>) -> Result<(), DbErr> {
        Ok(())
    }
}

async fn run(
    target: &(impl ConnectionTrait + StreamTrait),
    command: Command<'_>,
) -> Result<Reply, DbErr> {
    match command {
        Command::Script(sql) => target.execute_unprepared(sql).await.map(Reply::Executed),
        Command::Execute(statement) => target.execute_raw(statement).await.map(Reply::Executed),
        Command::Query(statement, on_row) => {
            handle_rows(target.stream_raw(statement).await?, on_row).await
        }
    }
}

/// Runs a `BEGIN` or a `COMMIT` to its end. One that is dropped on its way, because the caller
/// went away, can leave a pooled connection in a transaction.
async fn uncancellable<T: Send + 'static>(
    step: impl Future<Output = Result<T, DbErr>> + Send + 'static,
) -> Result<T, DbErr> {
    tokio::spawn(step).await.map_err(|error| DbErr::Custom(error.to_string()))?
}
