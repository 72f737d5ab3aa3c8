//! Reaching the rows that refer to each of several parents.

use gauze_model::{Entity, ID};

use super::branch::{Branch, row_count};
use crate::{
    plan::{access_path::TopN, expr::Expr, slot::ValueList},
    sql::{builder::SqlBuilder, expr::RowSql},
};

const PARENT: &str = "__target";

pub(super) fn parent_column(sql: &SqlBuilder, target: &Entity) -> String {
    RowSql { alias: PARENT, ..RowSql::new(sql, target) }.column(ID)
}

/// Starts at the parents, so that each is tested once, and no child past its page is read.
pub(super) fn join(
    row: RowSql<'_>,
    mut children: Branch,
    (target, parents, of_parent): (&Entity, ValueList, &[Expr]),
    field: usize,
    page: Option<&TopN>,
) -> Branch {
    let (sql, id, parent) = (row.sql, row.column(ID), parent_column(row.sql, target));
    let refers = format!("{} = {parent}", row.column(field));
    let mut branch = Branch::default();
    let on = match page {
        Some(page) => {
            children.conditions.insert(0, refers);
            let (order, end) = (row.order_by(&page.order), row_count(sql, page.rows));
            sql.dialect.in_query(&id, &children.select(sql, &id, &order, Some(&end)))
        }
        None => {
            branch = children;
            refers
        }
    };
    let children = sql.dialect.lookup_join(&row.table(), "__row", None, &on);
    branch.from = format!("{} AS {PARENT} {children}", RowSql::new(sql, target).table());
    branch
        .conditions
        .extend([sql.is_among_keys(&parent, parents)].into_iter().chain(row.each(of_parent)));
    branch
}
