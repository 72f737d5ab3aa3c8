//! PostgreSQL, reached directly or through a pooler.

mod attached;
mod connection;
mod connector;
pub mod driver;
pub mod open;
pub(super) mod replicas;
mod url;
mod wal;
