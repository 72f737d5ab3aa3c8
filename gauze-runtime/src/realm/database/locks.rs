//! The locks that make a check and the write that it guards one step.

use gauze_model::{
    Entity, EntityKind, ID, List, Model, Role, Value,
    built_in::{access, edge},
};

use uuid::Uuid;

use crate::query::{
    lock::Lock,
    membership::NewMembership,
    operation::{Action, Criteria, Link, Values, changed, changed_references},
    policy::Policy,
};

/// Adds a shared lock to each [`Lock::Row`] on a row that has references. With that come the locks on
/// its ancestors, and no cascade can reach it.
pub(super) fn with_ancestors(model: &Model, mut locks: Vec<Lock>) -> Vec<Lock> {
    let shared = |lock: &Lock| {
        let Lock::Row(table, id) = lock else { return None };
        model.by_table(table)?.references().next().map(|_| Lock::RowShared(table.clone(), *id))
    };
    locks.extend(Vec::from_iter(locks.iter().filter_map(shared)));
    locks
}

/// The lock for deleting a row, moving it, or taking access to it away, if other writes can rely on it.
pub(crate) fn for_subtree(model: &Model, entity: &Entity, id: Uuid) -> Option<Lock> {
    model.is_linked(entity).then(|| Lock::Subtree(entity.table.clone(), id))
}

/// As [`for_subtree`], if other rows can lie below this one.
pub(super) fn for_descendants(model: &Model, entity: &Entity, id: Uuid) -> Option<Lock> {
    model.referrers(entity).next().and(for_subtree(model, entity, id))
}

/// The locks for replacing one access row by another, if that can take anything from anyone.
/// `None` stands for no row.
fn for_revocation(
    model: &Model,
    list: List,
    old: Option<&[Value]>,
    new: Option<&[Value]>,
) -> Option<Lock> {
    let is_leaf = |row: &&[Value]| row[access::ROLE].as_str() == Some(Role::Leaf.name());
    // Authority over the blacklist is not inherited, so only a new block reaches below its row.
    let row = match list {
        List::White => old.filter(|old| !new.is_some_and(|new| is_at_least(new, old))),
        List::Black => new.filter(is_leaf),
    }?;
    let (target, id) = target_of(model, row)?;
    for_descendants(model, target, id)
}

/// The row that an access row is on. `None` for a whole table.
pub(super) fn target_of<'m>(model: &'m Model, access_row: &[Value]) -> Option<(&'m Entity, Uuid)> {
    let entity = model.by_table(access_row[access::TABLE].as_str()?)?;
    Some((entity, access_row[access::ROW].as_uuid()?))
}

/// Whether a grant gives its holder all that another did.
fn is_at_least(new: &[Value], old: &[Value]) -> bool {
    let key = [access::AGENT_TYPE, access::AGENT_ID, access::TABLE, access::ROW, access::METHOD];
    let rank =
        |row: &[Value]| row[access::ROLE].as_str().and_then(Role::from_name).map(|role| role as u8);
    let lasts = match (&new[access::EXPIRES_AT], &old[access::EXPIRES_AT]) {
        (Value::DateTime(new), Value::DateTime(old)) => new >= old,
        (new, _) => new.is_null(),
    };
    key.iter().all(|field| new[*field] == old[*field]) && rank(new) <= rank(old) && lasts
}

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

/// The locks for storing a new row, those on its targets aside.
pub(super) fn for_new_row(
    model: &Model,
    entity: &Entity,
    row: &[Value],
    has_chosen_id: bool,
) -> Vec<Lock> {
    // Nothing can point at an id that has just been made.
    if entity.kind == EntityKind::Declared && !has_chosen_id {
        return Vec::new();
    }
    let mut locks = for_row(entity, row);
    if let EntityKind::Access(list) = entity.kind {
        locks.extend(for_revocation(model, list, None, Some(row)));
    }
    locks
}

/// The locks for making these changes to a stored row or, with `None`, for deleting it.
pub(super) fn for_change(
    model: &Model,
    entity: &Entity,
    row: &[Value],
    changes: Option<&Values>,
) -> Vec<Lock> {
    let mut locks = for_row(entity, row);
    locks.extend(for_removal(entity, row, changes.is_none()));
    let subtree = || for_subtree(model, entity, row[ID].as_uuid()?);
    match (entity.kind, changes) {
        (EntityKind::Declared, None) => locks.extend(subtree()),
        (EntityKind::Declared, Some(changes)) => {
            for (field, reference) in changed_references(entity, row, changes) {
                let target = changes[field].as_ref().and_then(Value::as_uuid);
                locks.extend(
                    target.map(|id| Lock::RowShared(model.target(reference).table.clone(), id)),
                );
                locks.extend(subtree().filter(|_| reference.carries_access()));
            }
        }
        (kind, changes) => {
            // An access row or an edge that is changed may name other rows afterwards.
            let new = changes.map(|changes| changed(row, changes));
            locks.extend(new.iter().flat_map(|new| for_row(entity, new)));
            if let EntityKind::Access(list) = kind {
                locks.extend(for_revocation(model, list, Some(row), new.as_deref()));
            }
        }
    }
    locks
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
pub(super) fn may_revoke(model: &Model, entity: &Entity, action: &Action) -> bool {
    match (entity.kind, action) {
        (EntityKind::Access(list), Action::Create(_) | Action::CreateMany(..)) => {
            list == List::Black
        }
        (EntityKind::Access(_), action) => action.writes(),
        (_, Action::Delete) => entity.group || model.referrers(entity).next().is_some(),
        (_, Action::Update(changes)) => changes.moves(entity),
        (_, Action::Create(_) | Action::CreateMany(..)) => false,
        (_, Action::Read | Action::Count(_) | Action::Aggregate(_)) => false,
    }
}

/// The locks on what the policy reads beside the written rows: the rows that the operation starts
/// from, table-wide access rows and memberships.
pub(super) fn for_policy(criteria: &Criteria, policy: &Policy) -> Vec<Lock> {
    let starts = criteria.starts().map(|(hop, id)| Lock::Row(hop.start.table.clone(), id));
    let predicates = policy.check_predicates().chain([&policy.using, &policy.returning]);
    let targets = criteria.parents.iter().flat_map(|parents| match &parents.link {
        Link::Reference { target, .. } => {
            Vec::from_iter(parents.ids.iter().map(|id| Lock::RowShared(target.table.clone(), *id)))
        }
        Link::Edges(_) => Vec::new(),
    });
    starts.chain(targets).chain(predicates.flat_map(Lock::for_predicate)).collect()
}
