//! SQLite, as a file or in memory.

pub mod connection;
#[cfg(feature = "live")]
mod data_version;
pub mod driver;
pub mod inline_reader;
pub mod wal;
