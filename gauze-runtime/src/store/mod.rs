//! SQL, and the connections that it runs on.
//!
//! The store decides nothing: it renders the rows, scopes and values that it is given. What the
//! two databases do differently is behind [`Dialect`], in `sqlite/` and `postgres/`.

mod access;
mod access_writes;
mod connect;
mod dialect;
mod draft;
mod edges;
mod failure;
mod fetch;
mod filter;
mod groups;
mod holdings;
mod layout;
mod lock;
pub(crate) mod log;
mod lone;
mod memberships;
mod migrate;
mod pattern;
mod pool;
#[cfg(feature = "postgres")]
mod postgres;
mod row;
mod scope;
mod select;
mod session;
#[cfg(feature = "sqlite")]
mod sqlite;
mod transaction;
mod watch;
mod ways;
mod write;

pub(crate) use self::{
    access_writes::Owner,
    connect::Store,
    dialect::{Dialect, scaled_integer},
    failure::{timed_out, unanswered},
    fetch::{Found, Projection},
    filter::Filter,
    groups::{GROUP_LEVELS, Holder},
    lock::Lock,
    memberships::{Membership, NewMembership},
    migrate::Permission,
    pattern::Pattern,
    scope::{Holding, Scope, Term, Veil},
    select::{RowSet, Window},
    session::{LockWait, Session},
    transaction::Work,
    watch::Watch,
};
