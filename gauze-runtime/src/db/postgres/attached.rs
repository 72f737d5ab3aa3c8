//! An app's own pool that leads to a pooler. Its statements are unnamed, and each is in a
//! transaction, for the reason that `connection.rs` gives.

use std::time::Duration;

use async_graphql::async_trait::async_trait;
use sea_orm::{
    DbErr,
    sqlx::{PgPool, PgTransaction},
};

use super::connection::BEGIN;
use crate::db::{
    connection::{Command, Connection, Connector, Reply, from_driver, run_on},
    error,
};

pub(super) struct AttachedPooled {
    pool: PgPool,
    /// sqlx rolls it back when it is dropped.
    transaction: Option<PgTransaction<'static>>,
}

impl AttachedPooled {
    pub fn new(pool: PgPool) -> Self {
        Self { pool, transaction: None }
    }
}

#[async_trait]
impl Connector for AttachedPooled {
    async fn connect(&self) -> Result<Box<dyn Connection>, DbErr> {
        Ok(Box::new(Self::new(self.pool.clone())))
    }

    async fn close(&self) -> Result<(), DbErr> {
        self.pool.close().await;
        Ok(())
    }
}

#[async_trait]
impl Connection for AttachedPooled {
    fn needs_transaction(&self) -> bool {
        true
    }

    async fn begin(&mut self, _: Option<Duration>) -> Result<(), DbErr> {
        self.transaction = Some(self.pool.begin_with(BEGIN).await.map_err(from_driver)?);
        Ok(())
    }

    async fn run(&mut self, command: Command<'_>) -> Result<Reply, DbErr> {
        match &mut self.transaction {
            Some(transaction) => run_on(&mut **transaction, command, false).await,
            None => run_on(&self.pool, command, false).await,
        }
    }

    async fn commit(&mut self) -> Result<(), DbErr> {
        self.transaction.take().ok_or_else(error::aborted)?.commit().await.map_err(from_driver)
    }

    async fn reset(&mut self, _: bool) -> Result<(), DbErr> {
        self.transaction = None;
        Ok(())
    }

    async fn close(self: Box<Self>) -> Result<(), DbErr> {
        Ok(())
    }
}
