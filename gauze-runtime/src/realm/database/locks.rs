//! The locks that make a check and the write that it guards one step.

use gauze_model::{
    Entity, EntityKind, ID, List, Value,
    built_in::{access, edge},
};

use crate::query::{
    lock::Lock,
    membership::NewMembership,
    operation::{Action, Criteria},
    policy::Policy,
};

/// The locks for writing a row: its own or, for an access row or an edge, those of the rows that it names.
pub(super) fn for_row(entity: &Entity, row: &[Value]) -> Vec<Lock> {
    let lock = |table: &str, id: usize| match row[id].as_uuid() {
        Some(id) => Lock::Row(table.to_owned(), id),
        None => Lock::TableExclusive(table.to_owned()),
    };
    let target = |table: usize, id: usize| lock(row[table].as_str().unwrap_or_default(), id);
    match entity.kind {
        EntityKind::Declared => vec![lock(&entity.table, ID)],
        EntityKind::Access(_) => vec![target(access::TABLE, access::ROW)],
        EntityKind::Relationship => {
            vec![target(edge::FROM_TABLE, edge::FROM_ID), target(edge::TO_TABLE, edge::TO_ID)]
        }
    }
}

/// The lock for changing or deleting this row, if that can take anyone out of a group.
pub(super) fn for_removal(entity: &Entity, row: &[Value], is_delete: bool) -> Option<Lock> {
    match NewMembership::of_row(entity, row, None) {
        Some(NewMembership { group, member, .. }) => {
            Some(Lock::Removal { group, member: Some(member.id()) })
        }
        None if entity.group && is_delete => {
            Some(Lock::Removal { group: row[ID].as_uuid()?, member: None })
        }
        None => None,
    }
}

/// Whether the operation can take access away from anyone.
pub(super) fn may_revoke(entity: &Entity, action: &Action) -> bool {
    match (entity.kind, action) {
        (EntityKind::Access(list), Action::Create(_)) => list == List::Black,
        (EntityKind::Access(_), action) => action.writes(),
        (_, action) => entity.group && matches!(action, Action::Delete),
    }
}

/// The locks on what the policy reads beside the written rows: the rows that the operation starts
/// from, table-wide access rows and memberships.
pub(super) fn for_policy(criteria: &Criteria, policy: &Policy) -> Vec<Lock> {
    let starts = criteria.starts().map(|(hop, id)| Lock::Row(hop.start.table.clone(), id));
    let predicates = policy.check_predicates().chain([&policy.using, &policy.returning]);
    starts.chain(predicates.flat_map(Lock::for_predicate)).collect()
}
