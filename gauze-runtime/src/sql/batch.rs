//! Checking and inserting many rows at once. A row of the batch is `__row`.

use gauze_model::{CREATED_AT, Entity, ID, built_in::access};

use super::{
    builder::SqlBuilder,
    expr::RowSql,
    groups::records,
    names::{ACCESS_RECORDS, BY_AGENT},
    syntax::{and, comma_separated, or},
    write::{self, returning_clause},
};
use crate::{
    plan::{
        batch::{Check, InsertMany, InsertOwners, RECORD, SINCE},
        slot::{Batch, Slot, ValueList},
    },
    query::access_record::{BIT_COLUMN, COLUMNS},
};

fn batch_row<'a>(sql: &'a SqlBuilder, entity: &'a Entity) -> RowSql<'a> {
    RowSql { alias: "__row", ..RowSql::new(sql, entity) }
}

fn table(sql: &SqlBuilder, rows: &Batch) -> String {
    format!("({}) AS __row", sql.batch(rows))
}

/// In order, the position of each row that does not meet a condition, and that of the first such.
pub(crate) fn unmet(sql: &SqlBuilder, check: &Check<'_>) -> String {
    format!("SELECT __position, __unmet FROM {} ORDER BY __position", unmet_rows(sql, check))
}

/// What follows `FROM`.
fn unmet_rows(sql: &SqlBuilder, Check { entity, rows, conditions }: &Check<'_>) -> String {
    let conditions = batch_row(sql, entity).each(conditions).enumerate();
    let cases =
        conditions.map(|(n, it)| format!(" WHEN CASE WHEN {it} THEN 0 ELSE 1 END = 1 THEN {n}"));
    format!(
        "(SELECT __position, CAST(CASE{cases} END AS bigint) AS __unmet FROM {rows}) AS __row \
         WHERE __unmet IS NOT NULL",
        cases = String::from_iter(cases),
        rows = table(sql, rows),
    )
}

fn is_permitted(sql: &SqlBuilder, insert: &InsertMany<'_>) -> Option<String> {
    insert.permit.as_ref().map(|permit| format!("NOT {}", sql.exists(&unmet_rows(sql, permit))))
}

/// Leaves out each row that has a unique value of a stored row, or of an earlier one. An error would
/// end PostgreSQL's transaction, and then nothing could tell which row it was.
pub(crate) fn insert(sql: &SqlBuilder, insert: &InsertMany<'_>, returning: &[usize]) -> String {
    let row = RowSql::new(sql, insert.entity);
    format!(
        "INSERT INTO {table} ({columns}) SELECT {columns} FROM {rows} WHERE {is_permitted} \
         ORDER BY __position ON CONFLICT DO NOTHING{returning}",
        table = row.table(),
        columns = comma_separated((0..insert.entity.fields.len()).map(|field| row.name(field))),
        rows = table(sql, &insert.rows),
        is_permitted = and(is_permitted(sql, insert)),
        returning = returning_clause(row, returning),
    )
}

pub(crate) fn insert_owners(
    sql: &SqlBuilder,
    InsertOwners { entity, agent, rows }: &InsertOwners<'_>,
) -> String {
    write::insert_owners(RowSql::new(sql, entity), *agent, [RECORD, SINCE], &table(sql, rows))
}

/// Leaves out each row that duplicates a stored one, and returns the ids of the others. `targets`
/// has the entity of each row's target.
pub(crate) fn insert_access_rows(
    sql: &SqlBuilder,
    insert: &InsertMany<'_>,
    kind: i32,
    targets: &[&Entity],
) -> String {
    let row = batch_row(sql, insert.entity);
    let [agent_id, agent_type, target_table, target_id] =
        [access::AGENT_ID, access::AGENT_TYPE, access::TABLE, access::ROW].map(|it| row.column(it));
    let is_stored = |on_row: &str| {
        sql.exists(&format!(
            "{by_agent} WHERE __access.agent_id = {agent_id} AND __access.agent_type = {agent_type} \
               AND __access.entity_type = {target_table} AND __access.entity_id {on_row} \
               AND (__access.bits & __row.{BIT_COLUMN}) <> 0",
            by_agent = records(sql, BY_AGENT),
        ))
    };
    let is_duplicate = or([
        is_stored(&format!("= {target_id}")),
        and([format!("{target_id} IS NULL"), is_stored("IS NULL")]),
    ]);
    // The target is locked here too, as a foreign key of the app's can delete it without Gauze's lock.
    let created_at = |entity: &&Entity| {
        let target = RowSql { alias: "__target", ..RowSql::new(sql, entity) };
        format!(
            " WHEN '{name}' THEN (SELECT {created_at} FROM {table} AS __target WHERE {id} = {target_id}{lock})",
            name = entity.table,
            created_at = target.column(CREATED_AT),
            table = target.table(),
            id = target.column(ID),
            lock = sql.dialect.for_key_share(),
        )
    };
    format!(
        "INSERT INTO {ACCESS_RECORDS} (id, kind, bits, {columns}, row_created_at) \
         SELECT {id}, {kind}, {BIT_COLUMN}, {values}, CASE {target_table}{created_at} END \
         FROM {rows} WHERE {conditions} RETURNING id",
        columns = comma_separated(COLUMNS.map(|(_, column)| column)),
        id = row.column(ID),
        values = comma_separated(COLUMNS.map(|(field, _)| row.column(field))),
        created_at = String::from_iter(targets.iter().map(created_at)),
        rows = table(sql, &insert.rows),
        conditions =
            and(is_permitted(sql, insert).into_iter().chain([format!("NOT {is_duplicate}")])),
    )
}

/// Deletes the expired records that have one of these ids, or target one of these rows or whole tables.
pub(crate) fn delete_expired(
    sql: &SqlBuilder,
    [ids, rows, tables]: [ValueList; 3],
    now: Slot,
) -> String {
    let on_table = and(["entity_id IS NULL".to_owned(), sql.is_in("entity_type", tables)]);
    format!(
        "DELETE FROM {ACCESS_RECORDS} WHERE expires_at <= {now} AND {is_listed}",
        now = sql.parameter(now),
        is_listed = or([sql.is_in("id", ids), sql.is_in("entity_id", rows), on_table]),
    )
}
