//! The arguments of the statements that take locks on PostgreSQL.

use std::collections::{BTreeMap, HashSet};

use gauze_model::{FieldType, Value};
use uuid::Uuid;

use super::{
    planner::Planner,
    slot::{Slot, ValueList},
};
use crate::query::lock::{
    ADDRESS_KEYS, COUNTS_KEYS, GROUPS_OF_KEYS, Lock, REMOVAL_KEYS, UPSERT_KEYS,
};

/// Two pairs of parallel arrays.
pub(crate) struct AcquireLocks {
    pub tables: Slot,
    pub is_exclusive: Slot,
    /// For a row's lock, this is the name of its table.
    pub key_spaces: Slot,
    pub key_ids: Slot,
}

/// Takes the locks on tables, and those that are keys.
pub(crate) fn acquire(planner: &Planner, locks: &HashSet<Lock>) -> AcquireLocks {
    let mut keys: Vec<(&str, Uuid)> = Vec::new();
    // In one order, and with no shared lock that is about to become exclusive: both would invite deadlock.
    let mut tables = BTreeMap::<&str, bool>::new();
    for lock in locks {
        match lock {
            Lock::Row(table, id) => keys.push((table, *id)),
            Lock::Removal { group, member } => {
                keys.push((REMOVAL_KEYS, removal_key(*group, *member)))
            }
            Lock::GroupsOf(member) => keys.push((GROUPS_OF_KEYS, *member)),
            Lock::Upsert(key) => keys.push((UPSERT_KEYS, *key)),
            Lock::Address(key) => keys.push((ADDRESS_KEYS, *key)),
            Lock::Counts(key) => keys.push((COUNTS_KEYS, *key)),
            Lock::TableShared(table) => _ = tables.entry(table).or_default(),
            Lock::TableExclusive(table) => _ = tables.insert(table, true),
            Lock::RowShared(..)
            | Lock::Subtree(..)
            | Lock::Memberships(_)
            | Lock::Membership { .. } => {}
        }
    }
    AcquireLocks {
        tables: planner.array(&FieldType::String, tables.keys().copied()),
        is_exclusive: planner
            .array(&FieldType::Boolean, tables.values().copied().map(Value::Boolean)),
        key_spaces: planner.array(&FieldType::String, keys.iter().map(|(space, _)| *space)),
        key_ids: planner.array(&FieldType::Uuid, keys.iter().map(|(_, id)| *id)),
    }
}

/// Two parallel arrays.
#[derive(Hash)]
pub(crate) struct StoredRows {
    pub tables: Slot,
    pub ids: Slot,
}

/// The rows of each [`Lock::RowShared`] and [`Lock::Subtree`].
pub(crate) fn stored_rows<'a>(
    planner: &Planner,
    locks: impl Iterator<Item = &'a Lock> + Clone,
) -> StoredRows {
    let rows = locks.filter_map(Lock::on_stored_row);
    StoredRows {
        tables: planner.array(&FieldType::String, rows.clone().map(|(table, ..)| table)),
        ids: planner.array(&FieldType::Uuid, rows.map(|(_, id, _)| id)),
    }
}

pub(crate) struct LockRows {
    pub rows: StoredRows,
    /// An array that is parallel to those of `rows`.
    pub is_exclusive: Slot,
}

/// Takes each [`Lock::RowShared`] and [`Lock::Subtree`].
pub(crate) fn lock_rows(planner: &Planner, locks: &HashSet<Lock>) -> LockRows {
    let is_exclusive =
        locks.iter().filter_map(Lock::on_stored_row).map(|(.., it)| Value::Boolean(it));
    LockRows {
        rows: stored_rows(planner, locks.iter()),
        is_exclusive: planner.array(&FieldType::Boolean, is_exclusive),
    }
}

pub(crate) struct LockMemberships {
    /// The keys that a removal of any of these memberships would hold.
    pub removals: Slot,
    pub records: Slot,
}

pub(crate) fn lock_memberships(planner: &Planner, locks: &[Lock]) -> LockMemberships {
    let (mut removals, mut records) = (Vec::new(), Vec::new());
    for lock in locks {
        if let Lock::Membership { group, member, record } = *lock {
            removals.extend([None, Some(member)].map(|member| removal_key(group, member)));
            records.push(record);
        }
    }
    LockMemberships {
        removals: planner.array(&FieldType::Uuid, removals),
        records: planner.array(&FieldType::Uuid, records),
    }
}

/// A hash, so that nobody can choose a member whose key is another's.
fn removal_key(group: Uuid, member: Option<Uuid>) -> Uuid {
    member.map_or(group, |member| Uuid::new_v5(&group, member.as_bytes()))
}

/// The rows and the whole tables that some locks cover.
pub(crate) struct LockedTargets {
    /// Ids, each list with the name of its table.
    pub rows: Vec<(ValueList, Slot)>,
    pub tables: ValueList,
}

pub(crate) fn targets(planner: &Planner, locks: &HashSet<Lock>) -> LockedTargets {
    let (mut rows, mut tables) = (BTreeMap::<&str, Vec<Uuid>>::new(), Vec::new());
    for lock in locks {
        match lock {
            Lock::Row(table, id) | Lock::RowShared(table, id) | Lock::Subtree(table, id) => {
                rows.entry(table).or_default().push(*id)
            }
            Lock::TableShared(table) | Lock::TableExclusive(table) => {
                tables.push(table.as_str().into())
            }
            Lock::Memberships(_)
            | Lock::Membership { .. }
            | Lock::Removal { .. }
            | Lock::GroupsOf(_)
            | Lock::Upsert(_)
            | Lock::Address(_)
            | Lock::Counts(_) => {}
        }
    }
    LockedTargets {
        rows: rows
            .into_iter()
            .map(|(table, ids)| (planner.ids(ids), planner.text(table)))
            .collect(),
        tables: planner.list(&FieldType::String, tables),
    }
}
