//! Executing reads and writes: each function has one planned, rendered and run, and decodes its rows.
//!
//! It decides nothing about access. It carries the predicates that it is given into the statements.

pub mod access_rows;
pub mod autocommit;
mod fetch;
pub mod lock;
pub mod memberships;
pub mod prepare;
pub mod read;
pub mod write;
