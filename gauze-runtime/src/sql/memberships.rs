//! Reading memberships themselves: those that a write relies on, and those around a new one.

use super::{
    access_records::grantor_column,
    builder::SqlBuilder,
    groups::{is_membership, records, records_of, records_of_each, transitive_closure},
    names::{ACCESS_RECORDS, BY_AGENT, BY_TARGET},
    syntax::{and, opaque_to_planner, or, string_literals},
};
use crate::{
    plan::{
        locks::LockedTargets,
        slot::{AgentSlots, Groups, PrincipalSlots, Slot, ValueList},
    },
    query::membership::MAX_GROUP_DEPTH,
};

/// The type and id of the member, and then those of the group.
const MEMBER_AND_GROUP: &str =
    "__access.agent_type, __access.agent_id, __access.entity_type, __access.entity_id";

/// The memberships that are followed for an agent: the member and the group, the record's id, and
/// whether the group has an access row on one of the targets.
///
/// Most rows are shared with no group. Then the outer `WHERE` is false, and no membership is read.
pub(crate) fn of_agent(
    sql: &SqlBuilder,
    agent: AgentSlots,
    groups: &Groups,
    targets: &LockedTargets,
) -> String {
    let on_rows = or(targets.rows.iter().map(|(ids, table)| {
        and([
            sql.is_among_keys("__access.entity_id", *ids),
            format!("__access.entity_type = {}", opaque_to_planner(sql.parameter(*table))),
        ])
    }));
    let on_tables = and([
        "__access.entity_id IS NULL".to_owned(),
        sql.is_among_keys("__access.entity_type", targets.tables),
    ]);
    let held_by_groups = |on_target: &str| {
        let groups = string_literals(groups.tables.iter());
        format!(
            "{} WHERE {on_target} AND __access.agent_type IN ({groups})",
            records(sql, BY_TARGET)
        )
    };
    let principal = PrincipalSlots { agent, groups: Some(groups.clone()) };
    format!(
        "SELECT __own.*, \
                (entity_id, entity_type) IN (SELECT __access.agent_id, __access.agent_type FROM {row_grants}) \
                OR EXISTS (\
                    SELECT 1 FROM {by_agent} \
                    WHERE {on_tables} \
                      AND __access.agent_id = __own.entity_id \
                      AND __access.agent_type = __own.entity_type{fence}\
                ) \
         FROM (SELECT {MEMBER_AND_GROUP}, __access.id FROM {memberships}) AS __own \
         WHERE EXISTS (SELECT 1 FROM {row_grants}{fence}) OR EXISTS (SELECT 1 FROM {table_grants}{fence})",
        row_grants = held_by_groups(&on_rows),
        table_grants = held_by_groups(&on_tables),
        by_agent = records(sql, BY_AGENT),
        memberships = records_of(sql, &principal, BY_AGENT, &is_membership(sql, groups)),
        fence = sql.dialect.optimization_fence(),
    )
}

/// The type and id of each member that has more than `most` memberships of its own from `grantor`
/// and from the database realm.
pub(crate) fn with_more_direct_than(
    sql: &SqlBuilder,
    most: u64,
    [ids, types]: [ValueList; 2],
    groups: &Groups,
    grantor: Option<Slot>,
) -> String {
    let granted_by = grantor_column("__access", "id");
    let is_same = grantor.map(|grantor| format!("{granted_by} = {}", sql.parameter(grantor)));
    let is_counted = or(is_same.into_iter().chain([format!("{granted_by} IS NULL")]));
    format!(
        "SELECT __access.agent_type, __access.agent_id FROM {by_agent} WHERE {conditions} \
         GROUP BY __access.agent_id, __access.agent_type HAVING count(*) > {most}",
        by_agent = records(sql, BY_AGENT),
        conditions = and([
            sql.is_in("__access.agent_id", ids),
            sql.is_in("__access.agent_type", types),
            is_membership(sql, groups),
            is_counted
        ]),
    )
}

/// The memberships that are followed for these members, and for all who are in them: the member and
/// the group, the role, the grantor's id, and `updated_at`.
pub(crate) fn around(sql: &SqlBuilder, members: ValueList, groups: &Groups) -> String {
    let is_membership = is_membership(sql, groups);
    let is_in_member = format!(
        "__access.entity_id = __member.id AND __access.entity_type = __member.type \
         AND {is_membership} AND __member.level < {MAX_GROUP_DEPTH} - 1"
    );
    let members = sql.cte(&format!(
        "WITH RECURSIVE __member (id, type, level) AS (\
            SELECT __access.agent_id, __access.agent_type, 0 FROM {by_agent} \
            WHERE {is_listed} AND {is_membership} \
            UNION \
            SELECT __access.agent_id, __access.agent_type, __member.level + 1 FROM __member {its_members}\
        ) \
        SELECT id, type FROM __member",
        by_agent = records(sql, BY_AGENT),
        is_listed = sql.is_in("__access.agent_id", members),
        its_members = sql.dialect.lookup_join(ACCESS_RECORDS, "__access", Some(BY_TARGET), &is_in_member),
    ));
    let principals =
        sql.cte(&transitive_closure(sql, groups, &format!("SELECT id, type, 0 FROM {members}")));
    format!(
        "SELECT {MEMBER_AND_GROUP}, __access.role, {grantor}, __access.updated_at FROM {memberships}",
        grantor = grantor_column("__access", "id"),
        memberships =
            records_of_each(sql, &format!("{principals} AS __principal"), BY_AGENT, &is_membership),
    )
}
