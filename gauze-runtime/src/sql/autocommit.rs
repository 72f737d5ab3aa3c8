//! Writes that are one statement, with no transaction around them. Each does all of its work or none,
//! and returns rows only if it has done it.

use gauze_model::{CREATED_AT, ID, List, Role};

use super::{
    access_records::is_held_on,
    access_writes,
    builder::SqlBuilder,
    edges,
    expr::RowSql,
    groups::not_expired,
    invitations,
    locks::{set_local, take_inline},
    names::{ACCESS_RECORDS, TRIGGER_SKIPPED_FOR},
    syntax::{and, comma_separated, opaque_to_planner, string_literals},
    write::{insert_where, owner_from, returning_clause, update_where},
};
use crate::{
    plan::{
        autocommit::{Grants, Guard, Modify},
        slot::{Slot, ValueList},
        write::{Assignments, InsertOwner},
    },
    query::{
        access_record::{self, COLUMNS},
        autocommit::MAX_VALUE_BYTES,
    },
};

/// The row of the guard, which is new, with these values and its owner.
pub(crate) fn insert(
    sql: &SqlBuilder,
    (guard, values, owner, returning): &(Guard<'_>, Vec<Slot>, Option<InsertOwner>, &[usize]),
) -> String {
    let row = RowSql::new(sql, guard.entity);
    let condition = guarded(row, guard, [], Some(skip_trigger(sql, guard)));
    let insert = insert_where(row, values, &condition) + &returning_clause(row, returning);
    match owner {
        Some(owner) => {
            sql.dialect.chain_inserts(&insert, &row.table(), &|rows| owner_from(row, owner, rows))
        }
        None => insert,
    }
}

pub(crate) fn update(
    sql: &SqlBuilder,
    (update, assignments): &(Modify<'_>, Assignments),
) -> String {
    let row = RowSql::new(sql, update.guard.entity);
    update_where(row, assignments, &is_modified(row, update, None))
        + &returning_clause(row, update.returning)
}

/// Where it takes locks, it deletes the row's dependents too. That takes a function, which sees those
/// that were made while the statement waited. Elsewhere, [`delete_dependents`] must follow.
pub(crate) fn delete(sql: &SqlBuilder, delete: &Modify<'_>) -> String {
    let Modify { guard, returning, .. } = delete;
    let row = RowSql::new(sql, guard.entity);
    let dependents = guard.locks.as_ref().map(|_| {
        format!(", __gauze_delete_dependents('{}', {})", guard.entity.table, row.name(ID))
    });
    format!(
        "DELETE FROM {table} WHERE {conditions}{returning}{dependents}",
        table = row.table(),
        conditions = is_modified(row, delete, Some(skip_trigger(sql, guard))),
        returning = returning_clause(row, returning),
        dependents = dependents.unwrap_or_default(),
    )
}

/// Several statements, which the driver runs one after the other.
pub(crate) fn delete_dependents(sql: &SqlBuilder, (table, id): &(&str, Slot)) -> String {
    [access_writes::delete_on_rows, invitations::delete_on_rows, edges::delete_at]
        .map(|delete| delete(sql, table, ValueList::One(*id)))
        .join("; ")
}

/// Stores a record for each of the methods, unless the holder has one for any of them, expired or not.
pub(crate) fn insert_grants(
    sql: &SqlBuilder,
    (grants, records): &(Grants<'_>, Vec<Vec<Slot>>),
) -> String {
    let row = RowSql::new(sql, grants.guard.entity);
    let records = records.iter().zip(&grants.bits).map(|(values, bit)| {
        format!("({bit}, {})", comma_separated(values.iter().map(|value| sql.parameter(*value))))
    });
    let has_any = sql.exists(&format!("{ACCESS_RECORDS} WHERE {}", is_among(sql, grants)));
    // The target is locked too, as a foreign key of the app's can delete it without Gauze's lock.
    format!(
        "INSERT INTO {ACCESS_RECORDS} (kind, row_created_at, bits, id, {columns}) \
         SELECT {kind}, __target.*, __new.* \
         FROM (SELECT {created_at} FROM {table} WHERE {is_target}{for_key_share}) AS __target \
         CROSS JOIN (VALUES {records}) AS __new \
         WHERE {condition} \
         RETURNING id",
        columns = comma_separated(COLUMNS.map(|(_, column)| column)),
        kind = access_record::kind(List::White),
        created_at = row.column(CREATED_AT),
        table = row.table(),
        is_target = is_guarded_row(row, &grants.guard),
        for_key_share = sql.dialect.for_key_share(),
        records = comma_separated(records),
        condition = guarded_once(row, &grants.guard, format!("NOT {has_any}")),
    )
}

/// Deletes the trunk and leaf rows that have not expired by `now`. It returns each one's id, its
/// [`COLUMNS`] and its bit.
pub(crate) fn delete_grants(sql: &SqlBuilder, (grants, now): &(Grants<'_>, Slot)) -> String {
    let is_deleted = and([
        is_among(sql, grants),
        format!("kind = {} AND role <> '{}'", access_record::kind(List::White), Role::Root.name()),
        not_expired(sql, "expires_at", *now),
    ]);
    // The locks of a revocation send other writes to their transactions, so they are not taken in vain.
    let has_any = sql.exists(&format!("{ACCESS_RECORDS} WHERE {is_deleted}"));
    format!(
        "DELETE FROM {ACCESS_RECORDS} WHERE {is_deleted} AND {condition} RETURNING id, {columns}, bits",
        condition = guarded_once(RowSql::new(sql, grants.guard.entity), &grants.guard, has_any),
        columns = comma_separated(COLUMNS.map(|(_, column)| column)),
    )
}

fn is_among(sql: &SqlBuilder, Grants { guard, holder, bits }: &Grants<'_>) -> String {
    let [agent_id, agent_type, id] = sql.parameters([holder.id, holder.agent_type, guard.id]);
    let is_held =
        is_held_on([&agent_id, &agent_type], [&string_literals([&guard.entity.table]), &id]);
    format!("{is_held} AND (bits & {}) <> 0", bits.iter().fold(0, |all, bit| all | bit))
}

fn is_guarded_row(row: RowSql<'_>, guard: &Guard<'_>) -> String {
    format!("{} = {}", row.column(ID), row.sql.parameter(guard.id))
}

fn is_modified(row: RowSql<'_>, modify: &Modify<'_>, last: Option<String>) -> String {
    let is_short = modify.short_fields.iter().map(|field| {
        let bytes = format!("octet_length(CAST({} AS text))", row.column(*field));
        format!("coalesce({bytes}, 0) <= {MAX_VALUE_BYTES}")
    });
    let conditions = row.each(&modify.conditions).chain(is_short);
    and([is_guarded_row(row, &modify.guard), guarded(row, &modify.guard, conditions, last)])
}

/// The permit and `conditions` hold, and the locks are had. They are asked for only then, so that
/// nobody can wait for a row, or hold one up, that it may not write. `last` comes after the locks.
fn guarded(
    row: RowSql<'_>,
    guard: &Guard<'_>,
    conditions: impl IntoIterator<Item = String>,
    last: Option<String>,
) -> String {
    let is_permitted = and([row.expr(&guard.permit)].into_iter().chain(conditions));
    let Some(locks) = &guard.locks else { return is_permitted };
    let has_locks = and(take_inline(row, guard.id, locks).into_iter().chain(last));
    format!("CASE WHEN {is_permitted} THEN {has_locks} END")
}

/// For a statement that writes several rows, of which the first would change the answer for the others.
fn guarded_once(row: RowSql<'_>, guard: &Guard<'_>, condition: String) -> String {
    opaque_to_planner(guarded(row, guard, [condition], None))
}

/// Spares the row its trigger, as the statement sees to its access records itself.
fn skip_trigger(sql: &SqlBuilder, guard: &Guard<'_>) -> String {
    set_local(TRIGGER_SKIPPED_FOR, &format!("CAST({} AS text)", sql.parameter(guard.id)))
}
