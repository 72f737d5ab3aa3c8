//! Reading memberships themselves: those that a write relies on, and those around a new one.

use std::collections::{BTreeSet, HashMap, HashSet};

use gauze_model::{FieldType, Model, Role, Value};
use sea_orm::{DbErr, QueryResult};
use uuid::Uuid;

use super::statement::build_statement;
use crate::{
    agent::Agent,
    db::session::Session,
    error::Result,
    plan,
    query::{
        lock::Lock,
        membership::Membership,
        principal::{Principal, group_tables},
    },
    sql::memberships,
};

/// The [`Lock::Membership`] of each membership on a path from the agent to a group that has an
/// access row on one of the rows or tables of `locks`.
pub(super) async fn relied_on(
    session: &Session,
    principal: &Principal,
    locks: &HashSet<Lock>,
) -> Result<Vec<Lock>> {
    let query = build_statement(session, |planner, sql| {
        let targets = plan::locks::targets(planner, locks);
        memberships::of_agent(
            sql,
            planner.agent(&principal.agent),
            &planner.groups(&principal.group_tables),
            &targets,
        )
    });
    let (mut members, mut needed) = (HashMap::<Agent, Vec<(Agent, Uuid)>>::new(), Vec::new());
    for row in session.query(query).await? {
        let [member, group] = member_and_group(&row)?;
        let (record, has_access_row): (Uuid, Option<bool>) =
            (row.try_get_by_index(4)?, row.try_get_by_index(5)?);
        if has_access_row == Some(true) {
            needed.push(group.clone());
        }
        members.entry(group).or_default().push((member, record));
    }
    let mut relied_on = Vec::new();
    while let Some(group) = needed.pop() {
        for (member, record) in members.remove(&group).unwrap_or_default() {
            relied_on.push(Lock::Membership { group: group.id(), member: member.id(), record });
            needed.push(member);
        }
    }
    Ok(relied_on)
}

/// Those of the members that have more than `most` memberships of their own from this grantor and
/// from the database realm. It may also give an agent of another type that has the id of one.
pub(crate) async fn with_more_direct_than(
    session: &Session,
    model: &Model,
    most: u64,
    members: &[&Agent],
    grantor: Option<&Agent>,
) -> Result<Vec<Agent>> {
    let ids = BTreeSet::from_iter(members.iter().map(|member| member.id()));
    let types = BTreeSet::from_iter(members.iter().map(|member| member.agent_type()));
    let query = build_statement(session, |planner, sql| {
        let types = planner.list(&FieldType::String, types.iter().copied().map(Value::from));
        let members = [planner.ids(ids.iter().copied()), types];
        let groups = planner.groups(&group_tables(model));
        let grantor = grantor.map(|grantor| planner.id(grantor.id()));
        memberships::with_more_direct_than(sql, most, members, &groups, grantor)
    });
    session.query(query).await?.iter().map(|row| Ok(agent(row, 0)?)).collect()
}

/// The memberships that are followed for these members, and for all who are in them.
pub(crate) async fn around(
    session: &Session,
    model: &Model,
    members: &[&Agent],
) -> Result<Vec<Membership>> {
    let query = build_statement(session, |planner, sql| {
        let ids = planner.ids(members.iter().map(|member| member.id()));
        memberships::around(sql, ids, &planner.groups(&group_tables(model)))
    });
    let mut memberships = Vec::new();
    let mut on_row = |row: QueryResult| {
        let [member, group] = member_and_group(&row)?;
        memberships.push(Membership {
            member,
            group,
            is_manager: row.try_get_by_index::<String>(4)? != Role::Leaf.name(),
            grantor: row.try_get_by_index(5)?,
            updated_at: row.try_get_by_index(6)?,
        });
        Ok(true)
    };
    session.stream(query, &mut on_row).await?;
    Ok(memberships)
}

/// From the first four columns.
fn member_and_group(row: &QueryResult) -> Result<[Agent; 2], DbErr> {
    Ok([agent(row, 0)?, agent(row, 2)?])
}

/// From its type in this column, and its id in the next.
fn agent(row: &QueryResult, column: usize) -> Result<Agent, DbErr> {
    Ok(Agent::new(row.try_get_by_index::<String>(column)?, row.try_get_by_index(column + 1)?))
}
