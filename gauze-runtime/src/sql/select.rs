//! Reads and counts. Each is one statement, however many parents it has.

use gauze_model::Entity;

use super::{
    builder::SqlBuilder,
    expr::RowSql,
    names::META,
    scan::{
        self,
        branch::{Branch, row_count},
        parent_column,
    },
    syntax::{comma_separated, opaque_to_planner},
};
use crate::plan::{
    expr::Expr,
    select::{Count, Select, Slice},
    slot::Slot,
};

pub(crate) fn rows(
    sql: &SqlBuilder,
    Select { scan, fields, flags, looked_up, page, slice }: &Select<'_>,
) -> String {
    let parent = parent_column(sql, &scan.path);
    let row = RowSql { alias: "__row", parent: parent.as_deref(), ..RowSql::new(sql, scan.entity) };
    let branches = scan::branches(row, scan);
    let columns = comma_separated(
        (fields.iter().map(|field| row.operand(field)))
            .chain(row.each(flags).enumerate().map(|(n, flag)| format!("{flag} AS __flag{n}")))
            .chain(
                looked_up
                    .iter()
                    .enumerate()
                    .map(|(n, it)| format!("{} AS __value{n}", row.operand(it))),
            )
            .chain(row.parent.map(|parent| format!("{parent} AS __parent"))),
    );
    let order = row.order_by(&page.order);
    match *slice {
        Slice::Single { limit, offset } => {
            let rows = match branches.as_slice() {
                [only] => only.select(sql, &columns, &order, Some(&limit.to_string())),
                // Each branch gets the limit too, as neither database pushes it into a union.
                several => {
                    let end = row_count(sql, page.rows);
                    let rows =
                        union(several, |branch| branch.select(sql, &columns, &order, Some(&end)));
                    format!("SELECT * FROM ({rows}) AS __row{order} LIMIT {limit}")
                }
            };
            with_offset(sql, rows, offset)
        }
        Slice::PerParent { first, last, total } => {
            let parent = row.parent.unwrap_or_default();
            let columns =
                format!("{columns}, row_number() OVER (PARTITION BY {parent}{order}) AS __rank");
            let rows = union(&branches, |branch| branch.select(sql, &columns, "", None));
            of_ranks(sql, &rows, [first, last, total])
        }
    }
}

/// Keeps those of the rows whose `__rank` is from the first to the last, and no more than the total.
pub(super) fn of_ranks(sql: &SqlBuilder, rows: &str, bounds: [Slot; 3]) -> String {
    let [first, last, total] = bounds.map(|slot| sql.parameter(slot));
    format!(
        "SELECT * FROM ({rows}) AS __row \
         WHERE __rank BETWEEN {first} AND {last} \
         ORDER BY __rank LIMIT {total}",
        // So that PostgreSQL's plan for these values is no better than the one that it keeps.
        total = opaque_to_planner(total),
    )
}

pub(super) fn with_offset(sql: &SqlBuilder, rows: String, offset: Option<Slot>) -> String {
    match offset {
        Some(offset) => format!("{rows} OFFSET {}", sql.parameter(offset)),
        None => rows,
    }
}

/// Gives a row of counts for each branch and parent. They are to be added up.
pub(crate) fn count(sql: &SqlBuilder, Count { scan, fields }: &Count<'_>) -> String {
    let parent = parent_column(sql, &scan.path);
    let row = RowSql { alias: "__row", parent: parent.as_deref(), ..RowSql::new(sql, scan.entity) };
    let counts = fields.iter().map(|field| format!("count({})", row.operand(field)));
    let all_rows = fields.is_empty().then(|| "count(*)".to_owned());
    let columns = comma_separated(counts.chain(all_rows).chain(parent.clone()));
    let grouping = row.parent.map_or(String::new(), |parent| format!(" GROUP BY {parent}"));
    union(&scan::branches(row, scan), |branch| branch.select(sql, &columns, &grouping, None))
}

/// One row with the value of each condition. They must not refer to a current row.
pub(crate) fn conditions(sql: &SqlBuilder, entity: &Entity, conditions: &[Expr]) -> String {
    format!("SELECT {}", comma_separated(RowSql::new(sql, entity).each(conditions)))
}

/// Reads a table too, so that it fails if the app's tables are out of reach.
pub(crate) fn is_writable(sql: &SqlBuilder) -> String {
    format!("SELECT {} FROM {META}", sql.dialect.is_writable())
}

pub(super) fn union(branches: &[Branch], select: impl Fn(&Branch) -> String) -> String {
    let subquery = |branch| ["SELECT * FROM (", &select(branch), ") AS __branch"].concat();
    Vec::from_iter(branches.iter().map(subquery)).join(" UNION ALL ")
}
