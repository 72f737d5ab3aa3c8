//! SQLite, as a file or in memory.

pub mod connection;
pub mod driver;
pub mod inline_reader;
pub mod wal;
