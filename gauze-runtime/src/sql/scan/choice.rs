//! Letting a statement choose, when it runs, between an entity's table and the keys that a caller's
//! grants lead to. Which is quicker depends on who asks.

use std::fmt::Display;

use gauze_model::ID;

use super::branch::{Branch, look_up_rows, row_count};
use crate::{
    plan::{access_path::TopN, expr::Expr},
    sql::{
        expr::RowSql,
        syntax::{and, lazily, opaque_to_planner, or},
    },
};

pub(super) struct Choice {
    /// It is read if `on_table` holds, or if an index shows that the filters match few rows.
    pub table: Branch,
    /// The table with a test on each row, which may take `on_table` to be false.
    pub probed: Branch,
    pub from_keys: Branch,
    /// Any row may be allowed.
    pub on_table: String,
    /// The keys are so many that the table is worth a try.
    pub has_many: String,
    /// About how many rows of it are tried.
    pub rows_probed: u64,
}

impl Choice {
    /// Branches of which only one is run. Where an index gives the page's order, its first rows are
    /// tried. If they fill the page, they are the page.
    pub fn branches(
        self,
        row: RowSql<'_>,
        indexed_filters: &[Expr],
        indexed_page: Option<&TopN>,
    ) -> Vec<Branch> {
        let Self { mut table, probed, mut from_keys, on_table, mut has_many, rows_probed } = self;
        let (sql, id) = (row.sql, row.column(ID));
        let by_index = format!("{} WHERE {}", table.from, and(row.each(indexed_filters)));
        let matches_few = (!indexed_filters.is_empty())
            .then(|| format!("NOT {}", has_more_than(&by_index, rows_probed)));
        let Some(page) = indexed_page else {
            let is_quicker = matches_few.map(|matches_few| and([has_many, matches_few]));
            let use_table = lazily(&or([on_table].into_iter().chain(is_quicker)));
            return either(row, &use_table, table, from_keys);
        };

        let (on_table, end) = (sql.evaluate_once(&on_table), row_count(sql, page.rows));
        if matches_few.is_some() {
            has_many = sql.evaluate_once(&has_many);
        }
        let mut probe = probed.with_from(first_rows(row, &by_index, page, rows_probed));
        probe.one_time_filters.extend([format!("NOT {on_table}"), has_many.clone()]);
        let found = sql.cte(&probe.select(sql, &id, &row.order_by(&page.order), Some(&end)));
        let is_short = format!("(SELECT count(*) FROM {found} AS __found) < {end}");
        let use_table = match matches_few {
            Some(matches_few) => {
                let is_quicker = and([is_short.clone(), has_many, matches_few]);
                sql.evaluate_once(&lazily(&or([on_table, is_quicker])))
            }
            None => on_table,
        };
        let key = format!("__key.{}", row.name(ID));
        let from_found = Branch {
            from: look_up_rows(row, &format!("{found} AS __key"), &id, &key),
            conditions: Vec::new(),
            one_time_filters: vec![format!("NOT {is_short}")],
        };
        from_keys.one_time_filters.extend([format!("NOT {use_table}"), is_short]);
        table.one_time_filters.push(use_table);
        vec![table, from_found, from_keys]
    }
}

/// Whether about so many rows from the start of the table's index fill the page.
pub(super) fn fills_page(row: RowSql<'_>, table: &Branch, page: &TopN, rows: u64) -> String {
    let first = first_rows(row, &table.from, page, rows);
    let passing = format!("{first} WHERE {}", and(table.conditions.clone()));
    has_more_than(&passing, row_count(row.sql, page.rows))
}

/// A stand-in for the table, with about so many of `rows`, which is what follows `FROM`, in the page's order.
fn first_rows(row: RowSql<'_>, rows: &str, page: &TopN, about: u64) -> String {
    let (order, end) = (row.order_by(&page.order), row_count(row.sql, page.rows));
    format!("(SELECT * FROM {rows}{order} LIMIT {about} + 2 * CAST({end} AS bigint)) AS __row")
}

/// `rows` is what follows `FROM`.
pub(super) fn has_more_than(rows: &str, number: impl Display) -> String {
    format!("(SELECT 1 FROM {rows} LIMIT 1 OFFSET {}) IS NOT NULL", opaque_to_planner(number))
}

/// Two branches, of which only one is run.
pub(super) fn either(
    row: RowSql<'_>,
    condition: &str,
    mut if_true: Branch,
    mut if_false: Branch,
) -> Vec<Branch> {
    let condition = row.sql.evaluate_once(condition);
    if_false.one_time_filters.push(format!("NOT {condition}"));
    if_true.one_time_filters.push(condition);
    vec![if_true, if_false]
}
