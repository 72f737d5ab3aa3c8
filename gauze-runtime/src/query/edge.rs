//! The table of edges, for statements that are about other rows.

use std::sync::LazyLock;

use gauze_model::{
    Entity,
    built_in::{self, edge},
};

pub(crate) static EDGES: LazyLock<Entity> = LazyLock::new(built_in::relationship);

/// The columns of the unique index.
pub(crate) const FORWARDS: [usize; 4] =
    [edge::FROM_ID, edge::FROM_TABLE, edge::TO_TABLE, edge::TO_ID];

/// The columns of the index that follows edges backwards.
pub(crate) const BACKWARDS: [usize; 4] =
    [edge::TO_ID, edge::TO_TABLE, edge::FROM_TABLE, edge::FROM_ID];
