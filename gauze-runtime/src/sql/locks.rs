//! Taking locks, through the functions of `ddl/postgres_locks.rs`. SQLite has one writer, and needs none.

use gauze_model::ID;

use super::{
    access_records::is_held_on, builder::SqlBuilder, expr::RowSql, names::ACCESS_RECORDS,
    syntax::comma_separated,
};
use crate::{
    plan::{
        autocommit::InlineLocks,
        locks::{AcquireLocks, LockMemberships, LockRows},
        slot::{AgentSlots, Slot},
    },
    query::lock::BRIEF_LOCK_WAIT,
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
    format!("SELECT {}", set_local("lock_timeout", &sql.parameter(milliseconds)))
}

/// Makes a setting for the rest of the transaction. It is a condition that is always true.
pub(super) fn set_local(name: &str, text: &str) -> String {
    format!("set_config('{name}', {text}, true) IS NOT NULL")
}

/// Conditions that take the locks, for the row of `row`'s table that has this id. Each is false if it
/// does not get its lock, or if an earlier holder may have changed what the statement's snapshot
/// shows. Only the row's own lock is waited for, and that comes first, so that they cannot deadlock.
pub(super) fn take_inline(row: RowSql<'_>, id: Slot, locks: &InlineLocks) -> Vec<String> {
    let (sql, id) = (row.sql, row.sql.parameter(id));
    let timeout = format!("'{}'", BRIEF_LOCK_WAIT.as_millis());
    let mut conditions =
        Vec::from_iter(locks.is_brief.then(|| set_local("lock_timeout", &timeout)));
    conditions.extend(locks.holders.iter().map(|holders| {
        let array = |slot: fn(&AgentSlots) -> Slot, ty: &str| {
            let items = comma_separated(holders.iter().map(|holder| sql.parameter(slot(holder))));
            format!("CAST(ARRAY[{items}] AS {ty}[])")
        };
        let (ids, types) = (array(|it| it.id, "uuid"), array(|it| it.agent_type, "text"));
        let table = format!("'{}'", row.entity.table);
        let seen = holders.iter().map(|holder| {
            let [agent_id, agent_type] = sql.parameters([holder.id, holder.agent_type]);
            format!(" || {}", record_versions([&agent_id, &agent_type], [&table, &id]))
        });
        let seen = format!("CAST('{{}}' AS tid[]){}", String::from_iter(seen));
        format!("__gauze_lock_row_in_passing({table}, {id}, {ids}, {types}, {seen})")
    }));
    conditions.extend(locks.shared_tables.iter().map(|table| {
        let epoch = format!("(SELECT turn FROM __gauze_turns WHERE name = '{table}')");
        format!("__gauze_lock_in_passing('{table}', {epoch})")
    }));
    conditions.extend(locks.shared_rows.iter().map(|rows| {
        let [tables, ids] = sql.parameters([rows.tables, rows.ids]);
        format!("__gauze_lock_rows_in_passing({tables}, {ids}, txid_current_snapshot())")
    }));
    if locks.has_subtree {
        let (table, column) = (row.table(), row.name(ID));
        conditions.extend([
            format!(
                "EXISTS (SELECT 1 FROM {table} AS __root WHERE __root.{column} = {id} FOR UPDATE SKIP LOCKED)"
            ),
            "__gauze_leave_trace()".to_owned(),
        ]);
    }
    conditions
}

/// An array with the address of each record that an agent holds on a row. Any change to a record gives
/// it another, and no address is used again while a snapshot can still see its record.
pub(super) fn record_versions(agent: [&str; 2], row: [&str; 2]) -> String {
    format!("ARRAY(SELECT ctid FROM {ACCESS_RECORDS} WHERE {})", is_held_on(agent, row))
}
