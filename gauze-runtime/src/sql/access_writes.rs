//! Writing access rows. The lists are views, so these statements write the table of records.

use gauze_model::{CREATED_AT, ID};

use super::{
    builder::SqlBuilder,
    expr::RowSql,
    groups::is_agent,
    names::{ACCESS_RECORDS, VIEW_KIND, VIEW_RECORD},
    syntax::{and, comma_separated, or},
};
use crate::{
    plan::{
        slot::{AgentSlots, Slot, ValueList},
        write::{AgentRecords, InsertAccessRow, TargetRows},
    },
    query::access_record::{COLUMNS, OWNER_KIND},
};

const HOLDER: [&str; 2] = ["agent_id", "agent_type"];

pub(crate) fn insert(sql: &SqlBuilder, insert: &InsertAccessRow<'_>) -> String {
    let InsertAccessRow { kind, bit, .. } = insert;
    let (row, target) = (RowSql::new(sql, insert.entity), RowSql::new(sql, insert.target));
    let same_id = format!("{} WHERE {}", row.table(), row.expr(&insert.has_same_id));
    let id_is_free = format!("NOT {}", sql.exists(&same_id));
    // The target is locked here too, as a foreign key of the app's can delete it without Gauze's lock.
    format!(
        "INSERT INTO {ACCESS_RECORDS} (id, kind, bits, {columns}, row_created_at) \
         SELECT {id}, {kind}, {bit}, {values}, \
                (SELECT {created_at} FROM {table} WHERE {is_target}{for_key_share}) \
         WHERE {conditions}",
        columns = comma_separated(COLUMNS.map(|(_, column)| column)),
        id = sql.parameter(insert.id),
        values = comma_separated(insert.values.map(|value| sql.parameter(value))),
        created_at = target.column(CREATED_AT),
        table = target.table(),
        is_target = target.expr(&insert.is_target),
        for_key_share = sql.dialect.for_key_share(),
        conditions = and(row.each(&insert.conditions).chain([id_is_free])),
    )
}

/// Deletes the expired records that a new one would clash with: those with its `id`, and those of
/// its agent on its target. `row` is `None` for the whole table.
pub(crate) fn delete_expired_duplicates(
    sql: &SqlBuilder,
    id: ValueList,
    agent: AgentSlots,
    (table, row): (&str, Option<Slot>),
    now: Slot,
) -> String {
    let on_row = match row {
        Some(row) => format!("entity_id = {}", sql.parameter(row)),
        None => "entity_id IS NULL".to_owned(),
    };
    let same_target =
        and([is_agent(sql, agent, HOLDER), format!("entity_type = '{table}'"), on_row]);
    let is_duplicate = or([same_target, sql.is_in("id", id)]);
    format!(
        "DELETE FROM {ACCESS_RECORDS} WHERE {is_duplicate} AND expires_at <= {}",
        sql.parameter(now)
    )
}

/// The ids of those of the rows that are in an owner's record.
pub(crate) fn select_owner_rows(sql: &SqlBuilder, rows: &TargetRows<'_>) -> String {
    let row = RowSql::new(sql, rows.entity);
    select_of_kind(row, &row.column(ID), rows, OWNER_KIND)
}

/// Deletes those of the rows that are a record by themselves, and returns their ids.
pub(crate) fn delete(sql: &SqlBuilder, rows: &TargetRows<'_>, kind: i32) -> String {
    let row = RowSql::new(sql, rows.entity);
    let records = select_of_kind(row, &row.qualified(VIEW_RECORD), rows, kind);
    format!("DELETE FROM {ACCESS_RECORDS} WHERE kind = {kind} AND id IN ({records}) RETURNING id")
}

fn select_of_kind(row: RowSql<'_>, column: &str, rows: &TargetRows<'_>, kind: i32) -> String {
    let is_of_kind = format!("{} = {kind}", row.qualified(VIEW_KIND));
    let conditions = and([row.expr(&rows.has_id), is_of_kind, row.expr(&rows.is_permitted)]);
    format!("SELECT {column} FROM {} WHERE {conditions}", row.table())
}

/// Deletes those of the owners' records that have no other bit left.
pub(crate) fn delete_owners_with_only(sql: &SqlBuilder, records: ValueList, bit: i32) -> String {
    let is_listed = sql.is_in("id", records);
    format!(
        "DELETE FROM {ACCESS_RECORDS} WHERE bits = {bit} AND kind = {OWNER_KIND} AND {is_listed}"
    )
}

pub(crate) fn clear_owner_bit(sql: &SqlBuilder, records: ValueList, bit: i32) -> String {
    let is_listed = sql.is_in("id", records);
    format!(
        "UPDATE {ACCESS_RECORDS} SET bits = bits & ~{bit} WHERE kind = {OWNER_KIND} AND {is_listed}"
    )
}

pub(crate) fn delete_of_agent(sql: &SqlBuilder, records: &AgentRecords<'_>) -> String {
    format!("DELETE FROM {ACCESS_RECORDS} WHERE {}", is_among(sql, records))
}

/// Gives the records to another agent, with their former holder as the grantor.
pub(crate) fn transfer(
    sql: &SqlBuilder,
    records: &AgentRecords<'_>,
    to: AgentSlots,
    time: Slot,
) -> String {
    let [to_id, to_type, from_id, from_type, time] =
        [to.id, to.agent_type, records.agent.id, records.agent.agent_type, time]
            .map(|slot| sql.parameter(slot));
    format!(
        "UPDATE {ACCESS_RECORDS} \
         SET agent_id = {to_id}, agent_type = {to_type}, \
             granted_by_id = {from_id}, granted_by_type = {from_type}, updated_at = {time} \
         WHERE {conditions}",
        conditions = is_among(sql, records),
    )
}

fn is_among(
    sql: &SqlBuilder,
    AgentRecords { entity, row, agent, is_permitted }: &AgentRecords<'_>,
) -> String {
    and([
        format!("{} AND entity_type = '{}'", sql.is_in("entity_id", *row), entity.table),
        is_agent(sql, *agent, HOLDER),
        RowSql::new(sql, entity).expr(is_permitted),
    ])
}

/// Deletes the records, of both lists, that target these rows of `table`.
pub(crate) fn delete_on_rows(sql: &SqlBuilder, table: &str, ids: ValueList) -> String {
    format!(
        "DELETE FROM {ACCESS_RECORDS} WHERE {} AND entity_type = '{table}'",
        sql.is_in("entity_id", ids)
    )
}

/// Deletes the records that these groups of `table` hold.
pub(crate) fn delete_held_by_groups(sql: &SqlBuilder, table: &str, ids: ValueList) -> String {
    format!(
        "DELETE FROM {ACCESS_RECORDS} WHERE {} AND agent_type = '{table}'",
        sql.is_in("agent_id", ids)
    )
}
