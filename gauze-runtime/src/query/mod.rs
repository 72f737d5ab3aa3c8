//! Plain data that the other folders hand to each other. Nothing here plans, renders or runs anything.

pub mod access_record;
pub mod edge;
pub mod filter;
pub mod lock;
pub mod membership;
pub mod operation;
pub mod pattern;
pub mod policy;
pub mod predicate;
pub mod principal;
pub mod row_set;
pub mod statement;
pub mod walk;
