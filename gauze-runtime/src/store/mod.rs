//! SQL, and the connections that it runs on.
//!
//! The store decides nothing: it renders the rows, scopes and values that it is given. What the
//! two databases do differently is behind [`Dialect`], in `sqlite.rs` and `postgres.rs`.

mod access;
mod connect;
mod dialect;
mod edges;
mod failure;
mod filter;
mod layout;
mod lock;
mod pattern;
mod postgres;
mod scope;
mod select;
mod session;
mod sqlite;
mod write;

pub(crate) use self::{
    connect::{Store, with_deadline},
    dialect::Dialect,
    failure::timed_out,
    filter::Filter,
    lock::Lock,
    pattern::Pattern,
    scope::{Holding, Scope, Term},
    select::{Found, RowSet, Window},
    session::{Session, Work},
    sqlite::scaled_integer,
};
