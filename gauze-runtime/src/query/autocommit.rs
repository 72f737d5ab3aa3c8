//! What the parts of a write that commits by itself exchange.

use gauze_model::Entity;
use uuid::Uuid;

use super::{lock::Lock, predicate::Predicate};

/// The most text that a write which commits by itself returns in one stored value. Its answer must be
/// sure to fit in the response, as it is too late to roll back by then.
pub(crate) const MAX_VALUE_BYTES: usize = 64 * 1024;

/// The row that a write is about, and what the write must wait for and meet.
pub(crate) struct GuardedRow<'a> {
    pub entity: &'a Entity,
    pub id: Uuid,
    /// The only access rows of single rows that it may read are on this row, and on its ancestors.
    pub permit: Predicate,
    /// Those that a transaction would take, beside the ones for `permit`.
    pub locks: Vec<Lock>,
}
