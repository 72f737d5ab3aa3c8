//! Finding the rows that refer to others which are being deleted.

use gauze_model::{Entity, ID};

use super::{
    builder::SqlBuilder,
    expr::RowSql,
    syntax::{and, comma_separated},
};
use crate::plan::slot::{Slot, ValueList};

/// The next rows whose reference `field` has one of `targets`, in the order of its index.
pub(crate) struct Referrers<'a> {
    pub entity: &'a Entity,
    pub field: usize,
    pub targets: ValueList,
    /// Leaves out the rows up to this id.
    pub after: Option<Slot>,
    pub limit: usize,
}

/// With `is_locked`, nobody else can write the rows, or refer to them, until the commit.
pub(crate) fn select(
    sql: &SqlBuilder,
    rows: &Referrers<'_>,
    fields: &[usize],
    is_locked: bool,
) -> String {
    let row = RowSql::new(sql, rows.entity);
    let (reference, id) = (row.column(rows.field), row.column(ID));
    let is_after = rows.after.map(|after| format!("{id} > {}", sql.parameter(after)));
    let nulls = if rows.entity.fields[rows.field].required { "" } else { " NULLS FIRST" };
    format!(
        "SELECT {columns} FROM {table} WHERE {conditions} ORDER BY {reference}{nulls}, {id} LIMIT {limit}{lock}",
        columns = comma_separated(fields.iter().map(|field| row.column(*field))),
        table = row.table(),
        conditions = and([sql.is_in(&reference, rows.targets)].into_iter().chain(is_after)),
        limit = rows.limit,
        lock = if is_locked { sql.dialect.for_update() } else { "" },
    )
}
