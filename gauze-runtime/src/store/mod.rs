//! SQL, and the connections that it runs on.
//!
//! The store decides nothing: it renders the rows, scopes and values that it is given. What the
//! two databases do differently is behind [`Dialect`], in `sqlite.rs` and `postgres.rs`.

mod access;
mod access_writes;
mod connect;
mod dialect;
mod edges;
mod failure;
mod fetch;
mod filter;
mod groups;
mod layout;
mod lock;
mod migrate;
mod pattern;
#[cfg(feature = "postgres")]
mod postgres;
mod scope;
mod select;
mod session;
#[cfg(feature = "sqlite")]
mod sqlite;
mod watch;
mod write;

pub(crate) use self::{
    connect::Store,
    dialect::{Dialect, scaled_integer},
    failure::timed_out,
    fetch::{Found, Projection},
    filter::Filter,
    groups::{GROUP_LEVELS, Holder},
    lock::{Lock, members_of},
    migrate::{Migration, Permission},
    pattern::Pattern,
    scope::{Holding, Scope, Term, Veil},
    select::{RowSet, Window},
    session::{Session, Work},
    watch::Watch,
};
