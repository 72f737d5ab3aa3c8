//! A principal in SQL: the agent, the groups that it is in, and the access records that they hold.
//!
//! These pieces call an access record `__access`, and the agent or one of its groups `__principal`.

use gauze_model::{List, Method};

use super::{
    builder::SqlBuilder,
    names::{ACCESS_RECORDS, BY_AGENT, BY_MEMBER_TYPE},
    syntax::{opaque_to_planner, or, string_literals},
};
use crate::{
    plan::slot::{AgentSlots, Groups, PrincipalSlots, Slot},
    query::{access_record, membership::MAX_GROUP_DEPTH},
};

/// `__access` is held by `__principal`.
pub(super) const HELD_BY_PRINCIPAL: &str =
    "__access.agent_id = __principal.id AND __access.agent_type = __principal.type";

/// The table of records as `__access`, read through this index.
pub(super) fn records(sql: &SqlBuilder, index: &str) -> String {
    [ACCESS_RECORDS, " AS __access", &sql.dialect.index_hint(index)].concat()
}

pub(super) fn not_expired(sql: &SqlBuilder, expires_at: &str, now: Slot) -> String {
    format!("({expires_at} IS NULL OR {expires_at} > {})", sql.parameter(now))
}

/// The two columns name the agent.
pub(super) fn is_agent(sql: &SqlBuilder, agent: AgentSlots, [id, agent_type]: [&str; 2]) -> String {
    format!(
        "({id} = {} AND {agent_type} = {})",
        sql.parameter(agent.id),
        sql.parameter(agent.agent_type)
    )
}

/// The two columns name the agent, or one of its groups.
pub(super) fn is_principal(
    sql: &SqlBuilder,
    principal: &PrincipalSlots,
    [id, agent_type]: [&str; 2],
) -> String {
    match principals(sql, principal) {
        None => is_agent(sql, principal.agent, [id, agent_type]),
        // Inside `CASE`, the test uses a set that is built once, and never becomes a join.
        Some(principals) => format!(
            "CASE WHEN ({id}, {agent_type}) IN (SELECT id, type FROM {principals}) THEN 1 ELSE 0 END = 1"
        ),
    }
}

/// What follows `FROM`, for the agent's own records that meet `conditions`.
pub(super) fn records_of_agent(
    sql: &SqlBuilder,
    agent: AgentSlots,
    index: &str,
    conditions: &str,
) -> String {
    let id = sql.parameter(agent.id);
    format!(
        "{records} \
         WHERE __access.agent_id = {id} AND __access.agent_type = {agent_type} AND {conditions}",
        records = records(sql, index),
        id = if agent.is_opaque { opaque_to_planner(id) } else { id },
        agent_type = sql.parameter(agent.agent_type),
    )
}

/// As [`records_of_agent`], with those of the principal's groups.
pub(super) fn records_of(
    sql: &SqlBuilder,
    principal: &PrincipalSlots,
    index: &str,
    conditions: &str,
) -> String {
    match principals(sql, principal) {
        None => records_of_agent(sql, principal.agent, index, conditions),
        Some(principals) => records_of_each(sql, &principals, index, conditions),
    }
}

/// What follows `FROM`, for the records of each row of `principals` that meet `conditions`.
pub(super) fn records_of_each(
    sql: &SqlBuilder,
    principals: &str,
    index: &str,
    conditions: &str,
) -> String {
    let on = format!("{HELD_BY_PRINCIPAL} AND {conditions}");
    format!(
        "{principals} {}",
        sql.dialect.lookup_join(ACCESS_RECORDS, "__access", Some(index), &on)
    )
}

/// The condition of the index [`BY_MEMBER_TYPE`], and so part of the stored format.
pub(super) fn has_member_bit() -> String {
    format!("(bits & {}) <> 0", access_record::bit(List::White, Method::Member))
}

/// `__access` is a membership that has not expired.
pub(super) fn is_membership(sql: &SqlBuilder, groups: &Groups) -> String {
    format!(
        "__access.entity_type IN ({tables}) AND (__access.bits & {member}) <> 0 AND {not_expired}",
        tables = string_literals(groups.tables.iter()),
        member = access_record::bit(List::White, Method::Member),
        not_expired = not_expired(sql, "__access.expires_at", groups.now),
    )
}

/// A table `__principal` with the `id` and `type` of the agent, and of each group that it is in.
/// `None` if its groups do not count.
pub(super) fn principals(sql: &SqlBuilder, principal: &PrincipalSlots) -> Option<String> {
    let groups = principal.groups.as_ref()?;
    let table = sql.group_cte(principal, || {
        let id = sql.parameter(principal.agent.id);
        let agent_type = sql.dialect.collate(&sql.parameter(principal.agent.agent_type));
        match sql.may_use_ctes {
            true => transitive_closure(sql, groups, &format!("SELECT {id}, {agent_type}, 0")),
            false => {
                unrolled_closure(sql, groups, format!("SELECT {id} AS id, {agent_type} AS type"))
            }
        }
    });
    Some(table + " AS __principal")
}

/// As [`transitive_closure`], with a subquery for each level in place of the recursion. `start` gives
/// `id` and `type`. Each row is joined twice: once to stay, and once to lead to its groups.
fn unrolled_closure(sql: &SqlBuilder, groups: &Groups, start: String) -> String {
    let (records, is_membership) = (records(sql, BY_AGENT), is_membership(sql, groups));
    (0..MAX_GROUP_DEPTH).fold(start, |below, _| {
        format!(
            "SELECT DISTINCT coalesce(__access.entity_id, __principal.id) AS id, \
                             coalesce(__access.entity_type, __principal.type) AS type \
             FROM ({below}) AS __principal CROSS JOIN (VALUES (0), (1)) AS __leads \
             LEFT JOIN {records} ON __leads.column1 = 1 AND {HELD_BY_PRINCIPAL} AND {is_membership}"
        )
    })
}

/// A query for the `id` and `type` of each row of `start`, and of each group that they are in.
/// `start` gives an id, a type and 0.
///
/// The level ends a cycle, and `UNION` keeps the work to one visit of a group for each level.
pub(super) fn transitive_closure(sql: &SqlBuilder, groups: &Groups, start: &str) -> String {
    // Most apps have no group in a group. One probe shows that, and saves one for each of the agent's
    // groups. With `=`, PostgreSQL would drop the order, and scan the table in the hope of an early match.
    let has_nested_groups = or(groups.tables.iter().map(|table| {
        format!(
            "(SELECT agent_type FROM {records} WHERE {is_in_index} AND agent_type >= '{table}' \
              ORDER BY agent_type LIMIT 1) = '{table}'",
            records = records(sql, BY_MEMBER_TYPE),
            is_in_index = has_member_bit(),
        )
    }));
    let is_followed = format!(
        "{is_membership} AND __principal.level < {MAX_GROUP_DEPTH} \
         AND (__principal.level = 0 OR {has_nested_groups})",
        is_membership = is_membership(sql, groups),
    );
    let memberships = records_of_each(sql, "__closure AS __principal", BY_AGENT, &is_followed);
    format!(
        "WITH RECURSIVE __closure (id, type, level) AS (\
            {start} \
            UNION \
            SELECT __access.entity_id, __access.entity_type, __principal.level + 1 FROM {memberships}\
        ) \
        SELECT DISTINCT id, type FROM __closure"
    )
}
