//! Testing who made the grants on a row.

use gauze_model::List;

use super::{
    access_records::{grantor_column, has_role},
    ancestors::has_ancestor,
    builder::SqlBuilder,
    groups::{not_expired, records},
    names::{ACCESS_RECORDS, BY_AGENT, BY_TARGET},
    syntax::string_literals,
};
use crate::{
    plan::slot::Slot,
    query::{
        access_record::bit,
        grantor::{AncestorRole, GrantorCheck},
    },
};

/// The row with this id has a grant, unexpired at `now`, whose grantor fails the check.
pub(super) fn has_third_party_grant(
    sql: &SqlBuilder,
    row: &str,
    GrantorCheck { table, method, accepted }: &GrantorCheck,
    now: Slot,
) -> String {
    let roles = accepted.iter().map(|role| {
        (std::slice::from_ref(&role.path), |entry: &str| grantor_has_role(sql, entry, role))
    });
    sql.exists(&format!(
        "{ACCESS_RECORDS} AS __grant{hint} \
         WHERE __grant.entity_id = {row} AND __grant.entity_type = {table} \
           AND (__grant.bits & {bit}) <> 0 AND {not_expired} \
           AND {grantor} IS NOT NULL AND NOT {is_accepted}",
        hint = sql.dialect.index_hint(BY_TARGET),
        table = string_literals([table]),
        bit = bit(List::White, *method),
        not_expired = not_expired(sql, "__grant.expires_at", now),
        grantor = grantor_column("__grant", "id"),
        is_accepted = has_ancestor(sql, "__grant.entity_id", roles),
    ))
}

/// The grantor of `__grant` has the role, for as long as that lasts, on the ancestor in `entry`.
fn grantor_has_role(sql: &SqlBuilder, entry: &str, role: &AncestorRole) -> String {
    sql.exists(&format!(
        "{by_agent} \
         WHERE __access.agent_id = {id} AND __access.agent_type = {agent_type} \
           AND __access.entity_type = {table} AND __access.entity_id = {entry}.ancestor_id \
           AND (__access.bits & {bit}) <> 0 AND {has_role} AND {agent_type} IN ({admitted}) \
           AND (__access.expires_at IS NULL OR __access.expires_at >= __grant.expires_at)",
        by_agent = records(sql, BY_AGENT),
        id = grantor_column("__grant", "id"),
        agent_type = grantor_column("__grant", "type"),
        table = string_literals([&role.table]),
        bit = bit(List::White, role.method),
        has_role = has_role(role.roles),
        admitted = string_literals(&role.agent_types),
    ))
}
