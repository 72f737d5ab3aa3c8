//! The statements on accounts, sessions, mailed codes and the throttle.

use super::{
    builder::SqlBuilder,
    names::{ACCOUNTS, CODES, SESSIONS, THROTTLE},
    syntax::comma_separated,
};
use crate::plan::slot::Slot;

const ACCOUNT_COLUMNS: &str = "id, email, address, password_hash, disabled";

fn insert<const N: usize>(
    sql: &SqlBuilder,
    table: &str,
    columns: &str,
    slots: [Slot; N],
) -> String {
    format!("INSERT INTO {table} ({columns}) VALUES ({})", comma_separated(sql.parameters(slots)))
}

pub(crate) fn insert_account(sql: &SqlBuilder, slots: [Slot; 6]) -> String {
    insert(sql, ACCOUNTS, &format!("{ACCOUNT_COLUMNS}, created_at"), slots)
}

pub(crate) fn select_account_by_id(sql: &SqlBuilder, [id]: [Slot; 1]) -> String {
    format!("SELECT {ACCOUNT_COLUMNS} FROM {ACCOUNTS} WHERE id = {}", sql.parameter(id))
}

pub(crate) fn select_account(sql: &SqlBuilder, [address]: [Slot; 1]) -> String {
    format!("SELECT {ACCOUNT_COLUMNS} FROM {ACCOUNTS} WHERE address = {}", sql.parameter(address))
}

pub(crate) fn update_account(sql: &SqlBuilder, slots: [Slot; 3]) -> String {
    let [id, password_hash, disabled] = sql.parameters(slots);
    format!(
        "UPDATE {ACCOUNTS} SET password_hash = {password_hash}, disabled = {disabled} WHERE id = {id}"
    )
}

pub(crate) fn delete_account(sql: &SqlBuilder, [id]: [Slot; 1]) -> String {
    format!("DELETE FROM {ACCOUNTS} WHERE id = {}", sql.parameter(id))
}

pub(crate) fn insert_session(sql: &SqlBuilder, slots: [Slot; 3]) -> String {
    insert(sql, SESSIONS, "id, account_id, expires_at", slots)
}

pub(crate) fn select_session(sql: &SqlBuilder, slots: [Slot; 2]) -> String {
    let [id, now] = sql.parameters(slots);
    format!("SELECT account_id, expires_at FROM {SESSIONS} WHERE id = {id} AND expires_at > {now}")
}

pub(crate) fn extend_session(sql: &SqlBuilder, slots: [Slot; 2]) -> String {
    let [id, end] = sql.parameters(slots);
    format!("UPDATE {SESSIONS} SET expires_at = {end} WHERE id = {id} AND expires_at < {end}")
}

pub(crate) fn delete_session(sql: &SqlBuilder, [id]: [Slot; 1]) -> String {
    format!("DELETE FROM {SESSIONS} WHERE id = {}", sql.parameter(id))
}

pub(crate) fn delete_sessions_but(sql: &SqlBuilder, slots: [Slot; 2]) -> String {
    let [account, kept] = sql.parameters(slots);
    format!("DELETE FROM {SESSIONS} WHERE account_id = {account} AND id <> {kept}")
}

pub(crate) fn insert_code(sql: &SqlBuilder, slots: [Slot; 6]) -> String {
    insert(sql, CODES, "id, email, address, password_hash, attributes, expires_at", slots)
}

pub(crate) fn select_code(sql: &SqlBuilder, slots: [Slot; 2]) -> String {
    let [id, now] = sql.parameters(slots);
    format!(
        "SELECT email, address, password_hash, attributes FROM {CODES} WHERE id = {id} AND expires_at > {now}"
    )
}

pub(crate) fn delete_codes(sql: &SqlBuilder, [address]: [Slot; 1]) -> String {
    format!("DELETE FROM {CODES} WHERE address = {}", sql.parameter(address))
}

pub(crate) fn insert_count(sql: &SqlBuilder, slots: [Slot; 5]) -> String {
    insert(sql, THROTTLE, "id, address_hash, counter, source, expires_at", slots)
}

/// The last to expire comes first.
pub(crate) fn select_counts(sql: &SqlBuilder, slots: [Slot; 3]) -> String {
    let [address, counter, now] = sql.parameters(slots);
    format!(
        "SELECT source, expires_at FROM {THROTTLE} \
         WHERE address_hash = {address} AND counter = {counter} AND expires_at > {now} \
         ORDER BY expires_at DESC"
    )
}

pub(crate) fn delete_count(sql: &SqlBuilder, [id]: [Slot; 1]) -> String {
    format!("DELETE FROM {THROTTLE} WHERE id = {}", sql.parameter(id))
}

pub(crate) fn delete_counts(sql: &SqlBuilder, slots: [Slot; 2]) -> String {
    let [address, counter] = sql.parameters(slots);
    format!("DELETE FROM {THROTTLE} WHERE address_hash = {address} AND counter = {counter}")
}
