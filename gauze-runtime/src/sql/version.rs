//! Asking whether anything has changed that a query could show.

use super::{
    builder::SqlBuilder,
    names::{ACCESS_RECORDS, SESSIONS},
};
use crate::plan::slot::Slot;

/// The snapshot, and the latest expiry that has passed among access records and among sessions.
/// Each is null if there is none.
pub(crate) fn select(sql: &SqlBuilder, has_sessions: bool, now: Slot) -> String {
    let now = sql.parameter(now);
    let last_expiry =
        |table| format!("(SELECT max(expires_at) FROM {table} WHERE expires_at <= {now})");
    format!(
        "SELECT {snapshot}, {of_access}, {of_sessions}",
        snapshot = sql.dialect.snapshot().unwrap_or("NULL"),
        of_access = last_expiry(ACCESS_RECORDS),
        of_sessions = if has_sessions { last_expiry(SESSIONS) } else { "NULL".to_owned() },
    )
}
