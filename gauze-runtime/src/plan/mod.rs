//! Planning: choosing how a statement reaches its rows, and taking the values out of it.
//!
//! A plan is plain data with no SQL text in it. Each value goes to the [`Planner`](planner::Planner),
//! and leaves a numbered [`Slot`](slot::Slot) in its place. What stays in the plan is the statement's
//! shape: names, the page's limit, and the table and the method that an access row is for.

// A wildcard would let a new kind of predicate or filter through with no thought for its path.
#![deny(clippy::wildcard_enum_match_arm)]

pub mod access_path;
mod access_rows;
pub mod aggregate;
mod ancestors;
pub mod autocommit;
pub mod batch;
mod edges;
pub mod expr;
mod filter;
mod grants;
pub mod locks;
pub mod planner;
pub mod predicate;
pub mod select;
pub mod slot;
mod sources;
pub mod write;
