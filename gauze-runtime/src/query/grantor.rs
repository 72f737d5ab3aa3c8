//! A check on who made a row's grants. It holds declared names alone, and no value of a caller's.

use gauze_model::{Method, Role};

/// What is asked of the agents that have granted one method of a row.
#[derive(Clone, Debug, PartialEq, Hash)]
pub(crate) struct GrantorCheck {
    pub table: String,
    pub method: Method,
    /// Each must have one of these, for as long as its grant lasts.
    pub accepted: Vec<AncestorRole>,
}

/// A role in the whitelist, on the ancestor at the end of a path.
#[derive(Clone, Debug, PartialEq, Hash)]
pub(crate) struct AncestorRole {
    pub path: i32,
    pub table: String,
    pub method: Method,
    pub roles: &'static [Role],
    /// The types of the agents for which it counts. There is at least one.
    pub agent_types: Vec<String>,
}
