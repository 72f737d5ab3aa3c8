//! The statements by which servers tell each other of their writes.

use super::{
    builder::SqlBuilder,
    names::{LISTENERS, NOTICES},
};
use crate::plan::slot::Slot;

pub(crate) fn upsert_listener(sql: &SqlBuilder, id: Slot, expires_at: Slot) -> String {
    let [id, expires_at] = sql.parameters([id, expires_at]);
    format!(
        "INSERT INTO {LISTENERS} (id, expires_at) VALUES ({id}, {expires_at}) \
         ON CONFLICT (id) DO UPDATE SET expires_at = excluded.expires_at"
    )
}

/// Also deletes those that servers left behind when they crashed.
pub(crate) fn delete_listener(sql: &SqlBuilder, id: Slot, now: Slot) -> String {
    let [id, now] = sql.parameters([id, now]);
    format!("DELETE FROM {LISTENERS} WHERE id = {id} OR expires_at <= {now}")
}

pub(crate) fn select_other_listener(sql: &SqlBuilder, id: Slot, now: Slot) -> String {
    let [id, now] = sql.parameters([id, now]);
    format!("SELECT id FROM {LISTENERS} WHERE id <> {id} AND expires_at > {now} LIMIT 1")
}

pub(crate) fn select_last_number() -> String {
    format!("SELECT coalesce(max(number), 0) FROM {NOTICES}")
}

/// Takes the number after the last that is committed, so notices appear in order and with no gap,
/// which a sequence does not promise. Of two senders at once, one gets no row back.
pub(crate) fn insert(sql: &SqlBuilder, sender: Slot, topics: Slot) -> String {
    let ([sender, topics], last) = (sql.parameters([sender, topics]), select_last_number());
    format!(
        "INSERT INTO {NOTICES} (number, sender, topics) VALUES (({last}) + 1, {sender}, {topics}) \
         ON CONFLICT (number) DO NOTHING RETURNING number"
    )
}

pub(crate) fn delete_up_to(sql: &SqlBuilder, number: Slot) -> String {
    format!("DELETE FROM {NOTICES} WHERE number <= {}", sql.parameter(number))
}

/// The reader's own notices come without their topics.
pub(crate) fn select_after(sql: &SqlBuilder, number: Slot, reader: Slot) -> String {
    let [number, reader] = sql.parameters([number, reader]);
    format!(
        "SELECT number, CASE WHEN sender <> {reader} THEN topics END FROM {NOTICES} \
         WHERE number > {number} ORDER BY number"
    )
}
