//! The statements on invitations. A `permit` is a condition of the rules, which reads no current row.

use gauze_model::Entity;

use super::{
    builder::SqlBuilder,
    expr::condition,
    names::{ACCOUNTS, INVITATIONS, INVITEES},
    syntax::comma_separated,
};
use crate::plan::{
    expr::Expr,
    slot::{AgentSlots, Slot, ValueList},
};

const COLUMNS: &str =
    "id, entity_type, entity_id, bits, role, uses_left, inviter_type, inviter_id, expires_at";

/// `values` has the code's hash, and then one for each of [`COLUMNS`].
pub(crate) fn insert(
    sql: &SqlBuilder,
    entity: &Entity,
    values: [Slot; 10],
    permit: &Expr,
) -> String {
    format!(
        "INSERT INTO {INVITATIONS} (code_hash, {COLUMNS}) SELECT {values} WHERE {permit}",
        values = comma_separated(sql.parameters(values)),
        permit = condition(sql, entity, permit),
    )
}

pub(crate) fn select_by_id(sql: &SqlBuilder, id: Slot, now: Slot) -> String {
    select(sql, &format!("id = {}", sql.parameter(id)), now)
}

pub(crate) fn select_by_code(sql: &SqlBuilder, hash: Slot, now: Slot) -> String {
    select(sql, &format!("code_hash = {}", sql.parameter(hash)), now)
}

/// A row's invitations, oldest first. `permits` has the bit of a method and its condition, and an
/// invitation is left out unless the conditions of all of its bits hold.
pub(crate) fn select_on_row(
    sql: &SqlBuilder,
    entity: &Entity,
    row: ValueList,
    permits: &[(i32, Expr)],
    now: Slot,
) -> String {
    let permitted = permits.iter().map(|(bit, permit)| {
        format!("CASE WHEN {} THEN {bit} ELSE 0 END", condition(sql, entity, permit))
    });
    let permitted = Vec::from_iter(permitted).join(" + ");
    let is_listed =
        format!("{} AND (bits & ({permitted})) = bits", on_rows(sql, &entity.table, row));
    select(sql, &is_listed, now) + " ORDER BY id"
}

fn select(sql: &SqlBuilder, condition: &str, now: Slot) -> String {
    let now = sql.parameter(now);
    format!("SELECT {COLUMNS} FROM {INVITATIONS} WHERE {condition} AND expires_at > {now}")
}

fn on_rows(sql: &SqlBuilder, table: &str, ids: ValueList) -> String {
    format!("{} AND entity_type = '{table}'", sql.is_in("entity_id", ids))
}

pub(crate) fn count_on_row(sql: &SqlBuilder, table: &str, row: ValueList, now: Slot) -> String {
    let (on_row, now) = (on_rows(sql, table, row), sql.parameter(now));
    format!("SELECT count(*) FROM {INVITATIONS} WHERE {on_row} AND expires_at > {now}")
}

pub(crate) fn select_invitee(sql: &SqlBuilder, invitation: Slot, agent: AgentSlots) -> String {
    let [invitation, id, agent_type] = sql.parameters([invitation, agent.id, agent.agent_type]);
    format!(
        "SELECT 1 FROM {INVITEES} \
         WHERE invitation_id = {invitation} AND agent_id = {id} AND agent_type = {agent_type}"
    )
}

pub(crate) fn insert_invitee(sql: &SqlBuilder, invitation: Slot, agent: AgentSlots) -> String {
    format!(
        "INSERT INTO {INVITEES} (invitation_id, agent_id, agent_type) VALUES ({values})",
        values = comma_separated(sql.parameters([invitation, agent.id, agent.agent_type])),
    )
}

/// Writes no row if the use is the last.
pub(crate) fn take_use(sql: &SqlBuilder, id: Slot) -> String {
    let id = sql.parameter(id);
    format!("UPDATE {INVITATIONS} SET uses_left = uses_left - 1 WHERE id = {id} AND uses_left > 1")
}

pub(crate) fn delete(sql: &SqlBuilder, entity: &Entity, id: Slot, permit: &Expr) -> String {
    let (id, permit) = (sql.parameter(id), condition(sql, entity, permit));
    format!("DELETE FROM {INVITATIONS} WHERE id = {id} AND {permit}")
}

pub(crate) fn delete_on_rows(sql: &SqlBuilder, table: &str, ids: ValueList) -> String {
    format!("DELETE FROM {INVITATIONS} WHERE {}", on_rows(sql, table, ids))
}

#[cfg(feature = "accounts")]
pub(crate) fn delete_made_by(sql: &SqlBuilder, inviter: AgentSlots) -> String {
    let [id, agent_type] = sql.parameters([inviter.id, inviter.agent_type]);
    format!("DELETE FROM {INVITATIONS} WHERE inviter_id = {id} AND inviter_type = {agent_type}")
}

/// Has a row if the inviter has an account.
pub(crate) fn select_is_disabled(sql: &SqlBuilder, account: Slot) -> String {
    format!("SELECT disabled FROM {ACCOUNTS} WHERE id = {}", sql.parameter(account))
}
