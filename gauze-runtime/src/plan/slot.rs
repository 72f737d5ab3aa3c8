//! What stands in a plan in place of a value.

use std::sync::Arc;

use gauze_model::FieldType;

/// One parameter of a statement.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Slot {
    /// From 1.
    pub number: usize,
    /// JSON is bound as text, since the drivers would send `jsonb`, which sorts the keys.
    pub is_json: bool,
}

/// Values that are not null, for an `IN` test.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum ValueList {
    Empty,
    One(Slot),
    /// One parameter for all, so that lists of any length share a prepared statement.
    Array {
        slot: Slot,
        is_uuid: bool,
    },
}

/// A table that is bound as one parameter, so that any number of rows share a prepared statement.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Batch {
    pub rows: Slot,
    /// The name and the type of each.
    pub columns: Vec<(String, FieldType)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct AgentSlots {
    pub id: Slot,
    pub agent_type: Slot,
    /// Whether the id is hidden from the database's planner, so that one plan serves all agents.
    pub is_opaque: bool,
}

/// An agent and, if they count, its groups.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct PrincipalSlots {
    pub agent: AgentSlots,
    pub groups: Option<Groups>,
}

/// What it takes to follow memberships.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Groups {
    pub tables: Arc<[String]>,
    /// Memberships that have expired by this instant are not followed.
    pub now: Slot,
}
