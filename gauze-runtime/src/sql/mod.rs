//! From plans to SQL text. Nothing here does I/O, and a plan has slots in place of values.
//!
//! Statements are written as text, since the main ones must pin their query plans in ways that
//! sea-query cannot express. Only declared names, constants and limits go into the text. Each function
//! returns a finished piece, which its caller puts into a larger template and never looks into.

mod access_records;
pub mod access_writes;
#[cfg(feature = "accounts")]
pub mod accounts;
pub mod aggregate;
pub mod ancestors;
pub mod autocommit;
pub mod batch;
pub mod builder;
pub mod ddl;
mod dialect;
pub mod edges;
pub mod expiry;
pub mod expr;
mod grantors;
mod groups;
pub mod invitations;
pub mod locks;
pub mod memberships;
pub mod names;
pub mod notices;
mod postgres;
pub mod referrers;
mod scan;
pub mod select;
mod sqlite;
mod syntax;
#[cfg(feature = "live")]
pub mod version;
pub mod write;
