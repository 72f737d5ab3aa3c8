//! The statements with which a migration changes tables, goes through their rows, and is recorded.

use gauze_model::{Entity, Field, FieldType, ID, Index, List, Method, built_in::edge};

use super::dialect::DdlDialect;
use crate::{
    plan::slot::Slot,
    query::{
        access_record::{bit, kind, owner_bits},
        edge::EDGES,
    },
    sql::{
        builder::SqlBuilder,
        names::{ACCESS_RECORDS, INVITATIONS, INVITEES, META, compound_index_name, index_name},
        syntax::{comma_separated, quote, string_literals},
    },
};

pub(crate) fn drop_table(table: &str) -> String {
    format!("DROP TABLE {}", quote(table))
}

pub(crate) fn rename_table(from: &str, to: &str) -> String {
    format!("ALTER TABLE {} RENAME TO {}", quote(from), quote(to))
}

pub(crate) fn drop_index(table: &str, column: &str) -> String {
    format!("DROP INDEX IF EXISTS {}", quote(&index_name(table, column)))
}

pub(crate) fn drop_compound_index(entity: &Entity, index: &Index) -> String {
    format!("DROP INDEX IF EXISTS {}", quote(&compound_index_name(entity, index)))
}

/// Gives values of an enum new names, all at once, since two may be swapping theirs. Each pair has
/// the old name first.
pub(crate) fn rename_values(table: &str, column: &str, renames: &[[String; 2]]) -> String {
    let [table, column] = [table, column].map(quote);
    format!(
        "UPDATE {table} SET {column} = CASE {column} {cases}END WHERE {column} IN ({former})",
        cases = String::from_iter(
            renames.iter().map(|[old, new]| format!("WHEN '{old}' THEN '{new}' "))
        ),
        former = string_literals(renames.iter().map(|[old, _]| old)),
    )
}

/// `default` is a literal, escaped by the driver.
pub(crate) fn add_column(
    dialect: &dyn DdlDialect,
    table: &str,
    column: &str,
    ty: &FieldType,
    default: Option<String>,
) -> String {
    let default = default.map_or(String::new(), |literal| format!(" DEFAULT {literal}"));
    format!(
        "ALTER TABLE {} ADD COLUMN {} {}{default}",
        quote(table),
        quote(column),
        dialect.column_type(ty)
    )
}

/// Ends the definition of a column that refers to `target`. It is checked at the commit, so that
/// rows which refer to each other can be deleted one after the other.
pub(crate) fn references(target: &Entity) -> String {
    format!(" REFERENCES {} DEFERRABLE INITIALLY DEFERRED", quote(&target.table))
}

pub(crate) fn add_foreign_key(table: &str, column: &str, target: &Entity) -> String {
    let name = quote(&index_name(table, column));
    format!(
        "ALTER TABLE {} ADD CONSTRAINT {name} FOREIGN KEY ({}){}",
        quote(table),
        quote(column),
        references(target)
    )
}

pub(crate) fn drop_foreign_key(table: &str, column: &str) -> String {
    format!(
        "ALTER TABLE {} DROP CONSTRAINT IF EXISTS {}",
        quote(table),
        quote(&index_name(table, column))
    )
}

/// Replaces a column of ids, which has no index, by a copy that refers to `target` or to nothing.
pub(crate) fn copy_with_foreign_key(
    dialect: &dyn DdlDialect,
    table: &str,
    field: &Field,
    target: Option<&Entity>,
) -> Vec<String> {
    const COPY: &str = "__gauze_new_uuid";
    let mut statements = vec![
        add_column(dialect, table, COPY, &field.ty, None)
            + &target.map(references).unwrap_or_default(),
        format!(
            "UPDATE {} SET {COPY} = {column} WHERE {column} IS NOT NULL",
            quote(table),
            column = quote(&field.name)
        ),
        drop_column(table, &field.name),
        rename_column(table, COPY, &field.name),
    ];
    statements.extend(field.required.then(|| set_nullability(table, field)));
    statements
}

/// Counts the rows whose `column` has an id that `target` lacks. With `None` it has no rows yet.
pub(crate) fn count_dangling(table: &str, column: &str, target: Option<&Entity>) -> String {
    let column = format!("__row.{}", quote(column));
    let is_missing = target.map(|Entity { table, fields, .. }| {
        format!(
            " AND NOT EXISTS (SELECT 1 FROM {} AS __target WHERE __target.{} = {column})",
            quote(table),
            quote(&fields[ID].name)
        )
    });
    format!(
        "SELECT count(*) FROM {} AS __row WHERE {column} IS NOT NULL{}",
        quote(table),
        is_missing.unwrap_or_default()
    )
}

pub(crate) fn drop_column(table: &str, column: &str) -> String {
    format!("ALTER TABLE {} DROP COLUMN {}", quote(table), quote(column))
}

pub(crate) fn rename_column(table: &str, from: &str, to: &str) -> String {
    format!("ALTER TABLE {} RENAME COLUMN {} TO {}", quote(table), quote(from), quote(to))
}

pub(crate) fn set_nullability(table: &str, field: &Field) -> String {
    let verb = if field.required { "SET" } else { "DROP" };
    format!("ALTER TABLE {} ALTER COLUMN {} {verb} NOT NULL", quote(table), quote(&field.name))
}

/// The columns, each with its table, that name the table of a target or of an edge's end.
fn target_columns() -> [(&'static str, &'static str); 4] {
    let end = |field: usize| (EDGES.table.as_str(), EDGES.fields[field].name.as_str());
    [
        (ACCESS_RECORDS, "entity_type"),
        (INVITATIONS, "entity_type"),
        end(edge::FROM_TABLE),
        end(edge::TO_TABLE),
    ]
}

/// Deletes the access rows, invitations and edges of all of an entity's rows and, for a group, what they hold.
pub(crate) fn delete_dependents(
    Entity { table, group, .. }: &Entity,
) -> impl Iterator<Item = String> {
    let columns =
        target_columns().into_iter().chain(group.then_some((ACCESS_RECORDS, "agent_type")));
    columns.map(move |(dependents, column)| {
        format!("DELETE FROM {dependents} WHERE {column} = '{table}'")
    })
}

/// Makes access rows, invitations and edges follow a renamed table. With `is_agent_type`, so do the
/// agents that they name.
pub(crate) fn rename_in_dependents(
    from: &str,
    to: &str,
    is_agent_type: bool,
) -> impl Iterator<Item = String> {
    let agents = [
        (ACCESS_RECORDS, "agent_type"),
        (ACCESS_RECORDS, "granted_by_type"),
        (INVITATIONS, "inviter_type"),
        (INVITEES, "agent_type"),
    ];
    let columns =
        target_columns().into_iter().chain(agents.into_iter().filter(move |_| is_agent_type));
    columns.map(move |(dependents, column)| {
        format!("UPDATE {dependents} SET {column} = '{to}' WHERE {column} = '{from}'")
    })
}

/// Makes the owner of each row of `table` a member of it. `old` is the entity before it was a group.
pub(crate) fn make_owners_members(dialect: &dyn DdlDialect, old: &Entity, table: &str) -> String {
    let copied = "role, agent_type, agent_id, entity_type, entity_id, row_created_at";
    format!(
        "INSERT INTO {ACCESS_RECORDS} (id, kind, bits, created_at, updated_at, {copied}) \
         SELECT {id}, {whitelist}, {member}, max(created_at), max(updated_at), {copied} \
         FROM {ACCESS_RECORDS} \
         WHERE entity_type = '{table}' AND role = 'root' AND entity_id IS NOT NULL \
         GROUP BY {copied} \
         HAVING sum(bits) = {owner}",
        id = dialect.random_id(),
        whitelist = kind(List::White),
        member = bit(List::White, Method::Member),
        owner = owner_bits(old),
    )
}

/// Deletes the memberships of the groups in `table`, the invitations to join them, and the grants
/// that they hold.
pub(crate) fn disband_groups(table: &str) -> [String; 3] {
    let member = bit(List::White, Method::Member);
    [
        format!(
            "DELETE FROM {ACCESS_RECORDS} \
             WHERE agent_type = '{table}' OR (entity_type = '{table}' AND bits = {member})"
        ),
        format!(
            "UPDATE {ACCESS_RECORDS} SET bits = bits & ~{member} WHERE entity_type = '{table}'"
        ),
        format!(
            "DELETE FROM {INVITATIONS} WHERE entity_type = '{table}' AND (bits & {member}) <> 0"
        ),
    ]
}

pub(crate) fn count_records_held_by(agent_type: &str) -> String {
    format!("SELECT count(*) FROM {ACCESS_RECORDS} WHERE agent_type = '{agent_type}'")
}

pub(crate) fn count_rows(table: &str) -> String {
    format!("SELECT count(*) FROM {}", quote(table))
}

/// Counts the rows that share their values in `columns`, none of them null, with another.
pub(crate) fn count_duplicates(table: &str, columns: &[String]) -> String {
    let (table, columns) = (quote(table), comma_separated(columns.iter().map(|it| quote(it))));
    format!(
        "SELECT count(*) FROM {table} \
         WHERE ({columns}) IN (SELECT {columns} FROM {table} GROUP BY {columns} HAVING count(*) > 1)"
    )
}

/// Counts the rows that have more bytes than this in `columns` together.
pub(crate) fn count_longer_than(table: &str, columns: &[String], bytes: usize) -> String {
    let length = |column: &String| format!("coalesce(octet_length({}), 0)", quote(column));
    let total = Vec::from_iter(columns.iter().map(length)).join(" + ");
    format!("{} WHERE {total} > {bytes}", count_rows(table))
}

pub(crate) fn select_column(table: &str, column: &str) -> String {
    format!("SELECT {} FROM {}", quote(column), quote(table))
}

/// A column of a table whose primary key is `id`.
#[derive(Clone, Copy)]
pub(crate) struct KeyedColumn<'a> {
    pub table: &'a str,
    pub id: &'a str,
    pub column: &'a str,
}

/// The id and the column of the next rows in the order of their ids.
pub(crate) fn select_batch(
    sql: &SqlBuilder,
    from: KeyedColumn<'_>,
    after: Option<Slot>,
    rows: u64,
) -> String {
    let [table, id, column] = [from.table, from.id, from.column].map(quote);
    let after =
        after.map_or(String::new(), |last| format!(" WHERE {id} > {}", sql.parameter(last)));
    format!("SELECT {id}, {column} FROM {table}{after} ORDER BY {id} LIMIT {rows}")
}

/// Sets the column in the rows whose ids lie in `range`. `values` has an id and a value for each of them.
pub(crate) fn update_batch(
    sql: &SqlBuilder,
    into: KeyedColumn<'_>,
    values: &[(Slot, Slot)],
    range: [Slot; 2],
) -> String {
    let [table, id, column] = [into.table, into.id, into.column].map(quote);
    let case = |(row, value): &(Slot, Slot)| {
        format!("WHEN {} THEN {} ", sql.parameter(*row), sql.parameter(*value))
    };
    let cases: String = values.iter().map(case).collect();
    let [first, last] = range.map(|end| sql.parameter(end));
    format!(
        "UPDATE {table} SET {column} = CASE {id} {cases}END WHERE {id} BETWEEN {first} AND {last}"
    )
}

/// By itself, since a later format may have other columns.
pub(crate) fn select_format() -> String {
    format!(r#"SELECT "format" FROM "{META}""#)
}

pub(crate) fn select_declarations() -> String {
    format!(r#"SELECT "format", "declarations" FROM "{META}""#)
}

pub(crate) fn delete_declarations() -> String {
    format!(r#"DELETE FROM "{META}""#)
}

pub(crate) fn insert_declarations(sql: &SqlBuilder, format: Slot, declarations: Slot) -> String {
    let [format, declarations] = [format, declarations].map(|slot| sql.parameter(slot));
    format!(r#"INSERT INTO "{META}" ("format", "declarations") VALUES ({format}, {declarations})"#)
}
