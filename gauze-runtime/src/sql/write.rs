//! Inserts, updates and deletes of declared rows and of edges.

use gauze_model::{CREATED_AT, Entity, ID, Role};

use super::{
    builder::SqlBuilder,
    expr::RowSql,
    names::ACCESS_RECORDS,
    syntax::{and, comma_separated},
};
use crate::{
    plan::{
        slot::{AgentSlots, Slot},
        write::{Assignments, Insert, InsertOwner, TargetRows},
    },
    query::access_record::{OWNER_KIND, owner_bits},
};

pub(crate) fn insert(sql: &SqlBuilder, insert: &Insert<'_>, returning: &[usize]) -> String {
    insert_if(sql, insert) + &returning_clause(RowSql::new(sql, insert.entity), returning)
}

pub(crate) fn insert_owner(sql: &SqlBuilder, entity: &Entity, owner: &InsertOwner) -> String {
    let row = RowSql::new(sql, entity);
    owner_from(row, owner, &row.table())
}

pub(crate) fn update(
    sql: &SqlBuilder,
    rows: &TargetRows<'_>,
    assignments: &Assignments,
    returning: &[usize],
) -> String {
    let row = RowSql::new(sql, rows.entity);
    let conditions = and([row.expr(&rows.has_id), row.expr(&rows.is_permitted)]);
    update_where(row, assignments, &conditions) + &returning_clause(row, returning)
}

pub(super) fn update_where(
    row: RowSql<'_>,
    Assignments { set, add }: &Assignments,
    conditions: &str,
) -> String {
    let sql = row.sql;
    let set = set
        .iter()
        .map(|(field, value)| format!("{} = {}", row.name(*field), sql.parameter(*value)));
    let add = add.iter().map(|(field, amount)| {
        format!("{0} = {0} + {1}", row.name(*field), sql.parameter(*amount))
    });
    format!(
        "UPDATE {table} SET {assignments} WHERE {conditions}",
        table = row.table(),
        assignments = comma_separated(set.chain(add)),
    )
}

pub(crate) fn delete(sql: &SqlBuilder, rows: &TargetRows<'_>, returning: &[usize]) -> String {
    let row = RowSql::new(sql, rows.entity);
    format!(
        "DELETE FROM {table} WHERE {conditions}{returning}",
        table = row.table(),
        conditions = and([row.expr(&rows.has_id), row.expr(&rows.is_permitted)]),
        returning = returning_clause(row, returning),
    )
}

pub(super) fn insert_if(sql: &SqlBuilder, insert: &Insert<'_>) -> String {
    let row = RowSql::new(sql, insert.entity);
    insert_where(row, &insert.values, &row.expr(&insert.condition))
}

pub(super) fn insert_where(row: RowSql<'_>, values: &[Slot], condition: &str) -> String {
    format!(
        "INSERT INTO {table} ({columns}) SELECT {values} WHERE {condition}",
        table = row.table(),
        columns = comma_separated((0..values.len()).map(|field| row.name(field))),
        values = comma_separated(values.iter().map(|value| row.sql.parameter(*value))),
    )
}

/// Stores the owner's record only if its row is in the table `rows`.
pub(super) fn owner_from(row: RowSql<'_>, owner: &InsertOwner, rows: &str) -> String {
    let InsertOwner { record, agent, row: row_id, since } = *owner;
    let [record, row_id, since] = [record, row_id, since].map(|slot| row.sql.parameter(slot));
    let rows = format!("{rows} WHERE {} = {row_id}", row.name(ID));
    insert_owners(row, agent, [&record, &since], &rows)
}

/// An owner's record for each of `rows`, which is what follows `FROM`, and has their ids and `created_at`.
pub(super) fn insert_owners(
    row: RowSql<'_>,
    agent: AgentSlots,
    [record, since]: [&str; 2],
    rows: &str,
) -> String {
    let [agent_id, agent_type] = [agent.id, agent.agent_type].map(|slot| row.sql.parameter(slot));
    format!(
        "INSERT INTO {ACCESS_RECORDS} (\
            id, kind, bits, created_at, updated_at, role, \
            agent_id, agent_type, entity_type, entity_id, row_created_at\
        ) \
        SELECT {record}, {OWNER_KIND}, {bits}, {since}, {since}, '{root}', \
               {agent_id}, {agent_type}, '{table}', {id}, {created_at} \
        FROM {rows}",
        bits = owner_bits(row.entity),
        root = Role::Root.name(),
        table = row.entity.table,
        id = row.name(ID),
        created_at = row.name(CREATED_AT),
    )
}

pub(super) fn returning_clause(row: RowSql<'_>, fields: &[usize]) -> String {
    format!(" RETURNING {}", comma_separated(fields.iter().map(|field| row.name(*field))))
}
