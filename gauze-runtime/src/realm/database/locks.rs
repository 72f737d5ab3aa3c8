//! The locks that make a check and the write that it guards one step.

use gauze_model::{
    Entity, EntityKind, ID, List, Value,
    built_in::{access, edge},
};

use super::{Bounds, access::membership};
use crate::{
    operation::{Action, Criteria},
    store::{Lock, NewMembership},
};

/// For writing this row: what it is, or what it hangs on.
pub(super) fn of_row(entity: &Entity, row: &[Value]) -> Vec<Lock> {
    let lock = |table: &str, id: usize| match row[id].as_uuid() {
        Some(id) => Lock::Row(table.to_owned(), id),
        None => Lock::Exclusive(table.to_owned()),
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

/// For changing or deleting this row, if that can put anyone out of a group.
pub(super) fn of_members(entity: &Entity, row: &[Value], is_delete: bool) -> Option<Lock> {
    match membership(entity, row, None) {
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

/// For what else the write rests on: the rows that it starts from, and table-wide access rows.
pub(super) fn of_grounds(criteria: &Criteria, bounds: &Bounds) -> Vec<Lock> {
    let starts = criteria.starts().map(|(hop, id)| Lock::Row(hop.start.table.clone(), id));
    let scopes = bounds
        .required
        .iter()
        .map(|requirement| &requirement.scope)
        .chain([&bounds.reach, &bounds.reveal]);
    starts.chain(scopes.flat_map(|scope| scope.locks())).collect()
}
