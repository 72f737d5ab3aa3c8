//! Plain data that the other folders hand to each other. Nothing here plans, renders or runs anything.

pub mod access_record;
#[cfg(feature = "accounts")]
pub mod account;
pub mod aggregate;
pub mod attributes;
pub mod batch;
pub mod comparison;
pub mod condition;
pub mod edge;
pub mod filter;
pub mod filter_input;
pub mod grantor;
pub mod index_entry;
pub mod invitation;
pub mod lock;
pub mod membership;
pub mod operation;
pub mod order;
pub mod pattern;
pub mod policy;
pub mod predicate;
pub mod principal;
pub mod row_set;
pub mod statement;
pub mod topic;
pub mod walk;
