//! One `SELECT` of a read, before it has its columns, its order and its limit.

use crate::{
    plan::access_path::{RowCount, Scan},
    sql::{builder::SqlBuilder, dialect::OneTimeFilter, expr::RowSql, syntax::and},
};

#[derive(Clone, Default)]
pub(in crate::sql) struct Branch {
    pub from: String,
    pub conditions: Vec<String>,
    /// Conditions that are the same for every row. If one is false, no row is read.
    pub one_time_filters: Vec<String>,
}

impl Branch {
    /// The entity's table, with the scan's conditions.
    pub fn table(row: RowSql<'_>, scan: &Scan<'_>) -> Self {
        Self {
            from: row.table() + " AS __row",
            conditions: row.each(&scan.conditions).collect(),
            one_time_filters: row.each(&scan.one_time_filters).collect(),
        }
    }

    /// The same conditions on another source of `__row`.
    pub fn with_from(&self, from: String) -> Self {
        Self {
            from,
            conditions: self.conditions.clone(),
            one_time_filters: self.one_time_filters.clone(),
        }
    }

    /// `tail` is a `GROUP BY` or an `ORDER BY`, with a space in front.
    pub fn select(
        &self,
        sql: &SqlBuilder,
        columns: &str,
        tail: &str,
        limit: Option<&str>,
    ) -> String {
        let mut conditions = self.conditions.clone();
        let mut limit = limit.map(str::to_owned);
        if !self.one_time_filters.is_empty() {
            match sql.dialect.one_time_filter(and(self.one_time_filters.clone()), limit.as_deref())
            {
                OneTimeFilter::Where(condition) => conditions.push(condition),
                OneTimeFilter::Limit(conditional) => limit = Some(conditional),
            }
        }
        let [keyword, limit] = limit.as_deref().map_or(["", ""], |limit| [" LIMIT ", limit]);
        [
            "SELECT ",
            columns,
            " FROM ",
            &self.from,
            " WHERE ",
            &and(conditions),
            tail,
            keyword,
            limit,
        ]
        .concat()
    }
}

/// What follows `FROM`: `keys`, each joined to the row of the table whose `column` is `key`.
pub(super) fn look_up_rows(row: RowSql<'_>, keys: &str, column: &str, key: &str) -> String {
    let on = format!("{column} = {key}");
    format!("{keys} {}", row.sql.dialect.lookup_join(&row.table(), "__row", None, &on))
}

pub(in crate::sql) fn row_count(sql: &SqlBuilder, count: RowCount) -> String {
    match count {
        RowCount::Literal(number) => number.to_string(),
        RowCount::Parameter(slot) => sql.parameter(slot),
    }
}
