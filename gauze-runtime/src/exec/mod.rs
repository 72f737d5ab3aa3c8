//! Executing reads and writes: each function plans, renders and runs statements, and decodes their rows.
//!
//! It decides nothing about access. It carries the predicates that it is given into the statements.

pub mod access_rows;
#[cfg(feature = "accounts")]
pub mod accounts;
pub mod aggregate;
pub mod ancestors;
pub mod autocommit;
pub mod batch;
pub mod expiry;
mod fetch;
pub mod invitations;
pub mod lock;
pub mod memberships;
pub mod notices;
mod publish;
pub mod read;
pub mod referrers;
pub mod statement;
#[cfg(feature = "live")]
pub mod version;
pub mod write;
