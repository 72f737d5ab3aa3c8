//! Live queries: knowing when a query's result may have changed, and running it again.
//!
//! Nothing here decides access, or looks at a row. A commit publishes topics, a run subscribes to
//! those that it depends on, and each result is that of an ordinary query.
//!
//! A server that is built without the feature `live` still tells other servers of its writes.

#[cfg(feature = "live")]
pub mod dependencies;
pub mod hub;
#[cfg(feature = "live")]
mod inbox;
#[cfg(feature = "live")]
mod index;
mod outbox;
#[cfg(feature = "live")]
pub mod permits;
#[cfg(feature = "live")]
pub mod query;
#[cfg(feature = "live")]
pub mod quota;
#[cfg(feature = "live")]
pub mod scheduler;
mod server;
#[cfg(feature = "live")]
mod versions;
