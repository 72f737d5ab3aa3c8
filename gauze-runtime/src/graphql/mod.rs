//! GraphQL: from a request to operations, and from their outcomes to a response.
//!
//! async-graphql parses, validates, introspects and runs an app's own resolvers. The generated
//! fields are run here instead, level by level, because they need what it does not give: one
//! statement for all parents, mutations strictly in order, and absent variables that stay absent.

mod arguments;
pub(crate) mod cursor;
pub(crate) mod document;
pub(crate) mod execute;
mod hints;
mod input;
pub mod resolver_types;
pub(crate) mod response;
pub(crate) mod rounded;
pub(crate) mod schema;
mod selection;
pub(crate) mod service;
