//! Reaching edges from the rows that can be their ends.

use gauze_model::{
    ID,
    built_in::edge::{FROM_ID, TO_ID},
};

use super::{
    branch::{Branch, look_up_rows},
    choice::{Choice, has_more_than},
    grants::{FEW_GRANTS, ROWS_PROBED},
};
use crate::{
    plan::{
        access_path::{Ends, TopN},
        expr::Expr,
    },
    sql::{
        edges::end_tables,
        expr::RowSql,
        groups::records_of,
        names::{ANCESTORS, BELOW_BY_ID, BY_AGENT},
        syntax::{is_one_of, or, string_literals, union_all},
    },
};

/// Reads the table if a whole table of rows is granted, or if there are many ends and a probe shows that
/// its indexes soon give the answer. Otherwise it goes through the edges at those ends.
pub(super) fn table_or_ends(
    row: RowSql<'_>,
    table: Branch,
    ends: &Ends,
    indexed_filters: &[Expr],
    indexed_page: Option<&TopN>,
) -> Vec<Branch> {
    let edge = RowSql { alias: "__edge", ..row };
    let (rows, id) = (format!("({}) AS __end", rows(row, ends)), edge.column(ID));
    let at_rows = |end: usize| {
        let on = format!("{} = __end.id", edge.column(end));
        let edges = row.sql.dialect.lookup_join(&edge.table(), edge.alias, None, &on);
        format!("{rows} {edges}")
    };
    let (mut candidates, mut has_many) =
        (vec![at_rows(FROM_ID)], vec![has_more_than(&rows, FEW_GRANTS)]);
    if let open @ [_, ..] = &ends.open_tables[..] {
        let pairs = open.iter().flat_map(|from| open.iter().map(move |to| format!("{from} {to}")));
        let between_open = format!(
            "{table} AS __edge WHERE {end_tables} IN ({pairs})",
            table = edge.table(),
            end_tables = end_tables(),
            pairs = string_literals(pairs),
        );
        has_many.push(has_more_than(&between_open, FEW_GRANTS));
        candidates.extend([at_rows(TO_ID), between_open]);
    }
    let candidates =
        union_all(candidates.iter().map(|edges| format!("SELECT {id} AS id FROM {edges}")));
    let keys = format!("(SELECT DISTINCT id FROM ({candidates}) AS __candidate) AS __key");
    let from_ends = table.with_from(look_up_rows(row, &keys, &row.column(ID), "__key.id"));

    let choice = Choice {
        table: table.clone(),
        probed: table,
        from_keys: from_ends,
        on_table: row.expr(&ends.on_table),
        has_many: or(has_many),
        rows_probed: ROWS_PROBED,
    };
    choice.branches(row, indexed_filters, indexed_page)
}

/// A query for the `id` of each end outside the open tables, some perhaps several times.
fn rows(row: RowSql<'_>, Ends { ids, held, paths, .. }: &Ends) -> String {
    let sql = row.sql;
    let named = ids.iter().map(|id| format!("SELECT {} AS id", sql.parameter(*id)));
    let held = held.iter().map(|(principal, tables)| {
        let on_tables = format!("__access.entity_type IN ({})", string_literals(tables));
        let records = records_of(sql, principal, BY_AGENT, &on_tables);
        format!("SELECT __access.entity_id AS id FROM {records}")
    });
    let direct = union_all(named.chain(held));
    if paths.is_empty() {
        return direct;
    }
    let is_on_path = is_one_of("__below.path", paths.iter().copied());
    let on = format!("__below.ancestor_id = __source.id AND {is_on_path}");
    let below = sql.dialect.lookup_join(ANCESTORS, "__below", Some(BELOW_BY_ID), &on);
    format!("{direct} UNION ALL SELECT __below.row_id FROM ({direct}) AS __source {below}")
}
