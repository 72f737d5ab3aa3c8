//! Reaching rows along edges: from the parents of a nested read, or from a `source`.

use gauze_model::{
    ID,
    built_in::edge::{FROM_ID, FROM_TABLE, TO_ID, TO_TABLE},
};

use super::branch::{Branch, look_up_rows};
use crate::{
    plan::access_path::EdgeJoin,
    query::edge::EDGES,
    sql::{builder::SqlBuilder, expr::RowSql, syntax::and},
};

const PARENT_EDGE: &str = "__edge";
const SOURCE_EDGE: &str = "__source";

pub(super) fn parent_column(sql: &SqlBuilder, parents: &EdgeJoin) -> String {
    let (start, _) = parents.direction.orient(FROM_ID, TO_ID);
    RowSql { alias: PARENT_EDGE, ..RowSql::new(sql, &EDGES) }.column(start)
}

/// `joins` are the edges from the parents, and those from the source.
pub(super) fn join(
    row: RowSql<'_>,
    mut branch: Branch,
    joins: [Option<&EdgeJoin>; 2],
    starts_at_edges: bool,
) -> Branch {
    let id = row.column(ID);
    let joins = [PARENT_EDGE, SOURCE_EDGE]
        .into_iter()
        .zip(joins)
        .filter_map(|(alias, join)| Some((alias, join?)));
    for (position, (alias, EdgeJoin { start, direction, start_ids })) in joins.enumerate() {
        let edge = RowSql { alias, ..RowSql::new(row.sql, &EDGES) };
        let (from_table, to_table) = direction.orient(&start.table, &row.entity.table);
        let (start_id, end_id) = direction.orient(edge.column(FROM_ID), edge.column(TO_ID));
        let edges = format!("{} AS {alias}", edge.table());
        if position == 0 && starts_at_edges {
            branch.from = look_up_rows(row, &edges, &id, &end_id);
        } else {
            branch.from += &format!(" JOIN {edges} ON {end_id} = {id}");
        }
        branch.conditions.push(and([
            row.sql.is_among_keys(&start_id, *start_ids),
            format!("{} = '{from_table}'", edge.column(FROM_TABLE)),
            format!("{} = '{to_table}'", edge.column(TO_TABLE)),
        ]));
    }
    branch
}
