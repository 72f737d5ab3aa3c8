//! Clearing expired rows out of Gauze's own tables. Each has an `id`, and an index on `expires_at`.

use super::builder::SqlBuilder;
use crate::plan::slot::Slot;

/// Rows are deleted so many at a time, so that no other writer waits long.
const BATCH: u64 = 1000;

/// The ids of one batch.
pub(crate) fn select(sql: &SqlBuilder, table: &str, now: Slot) -> String {
    format!("SELECT id FROM {table} WHERE expires_at <= {} LIMIT {BATCH}", sql.parameter(now))
}

pub(crate) fn delete(sql: &SqlBuilder, table: &str, now: Slot) -> String {
    let (batch, now) = (select(sql, table, now), sql.parameter(now));
    format!("DELETE FROM {table} WHERE id IN ({batch}) AND expires_at <= {now}")
}
