//! Taking locks, through the functions of `ddl/postgres_locks.rs`. SQLite has one writer, and needs none.

use super::{builder::SqlBuilder, syntax::comma_separated};
use crate::plan::{
    locks::{AcquireLocks, LockMemberships, LockRows, StoredRows},
    slot::Slot,
};

pub(crate) fn acquire(sql: &SqlBuilder, locks: &AcquireLocks) -> String {
    let [tables, is_exclusive, key_spaces, key_ids] =
        [locks.tables, locks.is_exclusive, locks.key_spaces, locks.key_ids]
            .map(|slot| sql.parameter(slot));
    format!("SELECT __gauze_lock({tables}, {is_exclusive}, {key_spaces}, {key_ids})")
}

/// As [`acquire`], and locks stored rows with their ancestors. It gives the table and the id of each
/// row that it has locked. It stops at a row whose gate is closed and not among `passed`, and gives
/// that row with its gate as the third column.
pub(crate) fn lock_rows(
    sql: &SqlBuilder,
    LockRows { rows, is_exclusive }: &LockRows,
    passed: Slot,
    others: &AcquireLocks,
) -> String {
    let arguments = [
        rows.tables,
        rows.ids,
        *is_exclusive,
        passed,
        others.tables,
        others.is_exclusive,
        others.key_spaces,
        others.key_ids,
    ];
    format!(
        "SELECT * FROM __gauze_lock_rows({})",
        comma_separated(arguments.map(|slot| sql.parameter(slot)))
    )
}

pub(crate) fn wait_at_gate(sql: &SqlBuilder, gate: Slot) -> String {
    format!("SELECT pg_advisory_xact_lock_shared({})", sql.parameter(gate))
}

/// Gives the id of each record that was there to be locked.
pub(crate) fn lock_memberships(sql: &SqlBuilder, locks: &LockMemberships) -> String {
    let [removals, records] = [locks.removals, locks.records].map(|slot| sql.parameter(slot));
    format!("SELECT * FROM __gauze_lock_memberships({removals}, {records})")
}

/// Bounds how long the rest of the transaction waits for a lock.
pub(crate) fn set_lock_timeout(sql: &SqlBuilder, milliseconds: Slot) -> String {
    format!("SELECT {}", with_lock_timeout(sql, milliseconds))
}

/// As [`set_lock_timeout`], as a condition that is always true.
pub(super) fn with_lock_timeout(sql: &SqlBuilder, milliseconds: Slot) -> String {
    format!("set_config('lock_timeout', {}, true) IS NOT NULL", sql.parameter(milliseconds))
}

/// A condition that takes the shared locks on these rows and on their ancestors. It is false if the
/// statement would have to wait, or if an exclusive holder has committed since its snapshot.
pub(super) fn try_share_rows(sql: &SqlBuilder, rows: &StoredRows) -> String {
    let [tables, ids] = [rows.tables, rows.ids].map(|slot| sql.parameter(slot));
    format!("__gauze_lock_rows_in_passing({tables}, {ids}, txid_current_snapshot())")
}

/// A condition that takes a table's shared lock. It is false if the statement would have to wait, or
/// if its snapshot is older than the commit of the lock's last exclusive holder.
pub(super) fn try_lock_shared(table: &str) -> String {
    format!(
        "__gauze_lock_in_passing('{table}', (SELECT turn FROM __gauze_turns WHERE name = '{table}'))"
    )
}
