//! Connections, transactions, drivers and their errors. It runs finished statements, and knows
//! nothing of how they were planned or written.

mod attached;
pub mod codec;
mod commit_queue;
mod connection;
pub mod database;
pub mod driver;
pub mod error;
pub mod group_commit;
mod lease;
pub mod log;
mod pool;
#[cfg(feature = "postgres")]
mod postgres;
pub mod publication;
pub mod request;
pub mod session;
#[cfg(feature = "sqlite")]
mod sqlite;
pub mod statement_cache;
pub mod transaction;
