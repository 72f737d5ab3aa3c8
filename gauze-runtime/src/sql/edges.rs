//! Statements on the edges of other rows.

use gauze_model::built_in::edge::{FROM_ID, FROM_TABLE, TO_ID, TO_TABLE};

use super::{
    builder::SqlBuilder,
    expr::RowSql,
    syntax::{and, comma_separated, or, quote},
    write::insert_if,
};
use crate::{
    plan::{slot::ValueList, write::Insert},
    query::edge::{EDGES, FORWARDS},
};

/// An edge's two tables as one text. An index has this expression, and not the two columns, so that no
/// statement which names an end can be led to use it.
pub(super) fn end_tables() -> String {
    let [from, to] = [FROM_TABLE, TO_TABLE].map(|field| quote(&EDGES.fields[field].name));
    format!("({from} || ' ' || {to})")
}

pub(crate) fn insert_if_absent(sql: &SqlBuilder, insert: &Insert<'_>) -> String {
    let ends = comma_separated(FORWARDS.map(|field| RowSql::new(sql, &EDGES).name(field)));
    format!("{} ON CONFLICT ({ends}) DO NOTHING", insert_if(sql, insert))
}

/// Deletes the edges that start or end at these rows of `table`.
pub(crate) fn delete_at(sql: &SqlBuilder, table: &str, ids: ValueList) -> String {
    let edge = RowSql::new(sql, &EDGES);
    let ends = [(FROM_TABLE, FROM_ID), (TO_TABLE, TO_ID)].map(|(end_table, end_id)| {
        and([
            sql.is_in(&edge.column(end_id), ids),
            format!("{} = '{table}'", edge.column(end_table)),
        ])
    });
    format!("DELETE FROM {} WHERE {}", edge.table(), or(ends))
}
