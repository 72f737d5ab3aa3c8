//! Reading memberships themselves: those that a write relies on, and those around a new one.

use std::collections::{BTreeMap, HashMap, HashSet};

use chrono::{DateTime, Utc};
use gauze_model::{FieldType, Model, Role, Value};
use sea_orm::{DbErr, QueryResult};
use uuid::Uuid;

use super::{
    Holder, Lock, Session,
    access::{BY_AGENT, BY_TARGET, OWNER},
    draft::{Draft, all, any},
    holdings::HELD,
    pool::locked,
};
use crate::{Agent, Result};

/// A `member` row.
#[derive(Clone, Debug)]
pub(crate) struct Membership {
    pub member: Agent,
    pub group: Agent,
    pub is_manager: bool,
    /// `None` for one that the database realm made.
    pub grantor: Option<Uuid>,
    pub updated_at: DateTime<Utc>,
}

/// A membership that the transaction has made.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct NewMembership {
    pub member: Agent,
    pub group: Uuid,
    /// `None` in the database realm.
    pub grantor: Option<Agent>,
}

/// The first columns of both statements.
const ENDS: &str =
    "__access.agent_type, __access.agent_id, __access.entity_type, __access.entity_id";

fn ends(row: &QueryResult) -> Result<[Agent; 2], DbErr> {
    let end = |column: usize| -> Result<Agent, DbErr> {
        Ok(Agent::new(row.try_get_by_index::<String>(column)?, row.try_get_by_index(column + 1)?))
    };
    Ok([end(0)?, end(2)?])
}

/// An owner's record leaves out that the owner granted it.
fn grantor() -> String {
    format!(
        "coalesce({HELD}.granted_by_id, CASE {HELD}.kind WHEN {OWNER} THEN {HELD}.agent_id END)"
    )
}

impl Session {
    /// The [`Lock::Membership`] of each membership on a way from the agent to a group that has an
    /// access row on one of the rows or tables of `locks`.
    pub(super) async fn memberships_behind(
        &self,
        holder: &Holder,
        locks: &HashSet<Lock>,
    ) -> Result<Vec<Lock>> {
        let query = self.draft(|draft| {
            let [on_rows, on_tables] = targets(draft, locks);
            let (groups, by_target) = (holder.group_tables(), draft.records(BY_TARGET));
            let of_groups = |on: &str| format!("{by_target} WHERE {on} AND {HELD}.agent_type IN ({groups})");
            let [granted_rows, granted_tables] = [&on_rows, &on_tables].map(|on| of_groups(on));
            let memberships = draft.memberships_of(holder, &draft.holders(holder));
            // Most rows are shared with no group, and then no membership is looked at.
            format!(
                "SELECT __own.*,
                        (entity_id, entity_type) IN (SELECT {HELD}.agent_id, {HELD}.agent_type FROM {granted_rows})
                        OR EXISTS (SELECT 1 FROM {by_agent} WHERE {on_tables}
                                   AND {HELD}.agent_id = __own.entity_id AND {HELD}.agent_type = __own.entity_type{fence})
                 FROM (SELECT {ENDS}, {HELD}.id FROM {memberships}) AS __own
                 WHERE EXISTS (SELECT 1 FROM {granted_rows}{fence}) OR EXISTS (SELECT 1 FROM {granted_tables}{fence})",
                by_agent = draft.records(BY_AGENT),
                fence = draft.dialect.fence(),
            )
        });
        let (mut members, mut needed) = (HashMap::<Agent, Vec<(Agent, Uuid)>>::new(), Vec::new());
        for row in self.rows(query).await? {
            let [member, group] = ends(&row)?;
            if row.try_get_by_index::<Option<bool>>(5)? == Some(true) {
                needed.push(group.clone());
            }
            members.entry(group).or_default().push((member, row.try_get_by_index(4)?));
        }
        let mut behind = Vec::new();
        while let Some(group) = needed.pop() {
            for (member, record) in members.remove(&group).unwrap_or_default() {
                behind.push(Lock::Membership { group: group.id(), member: member.id(), record });
                needed.push(member);
            }
        }
        Ok(behind)
    }

    /// How many memberships of its own `member` has from this grantor or from the database realm.
    pub async fn count_memberships(
        &self,
        model: &Model,
        NewMembership { member, grantor: given_by, .. }: &NewMembership,
    ) -> Result<i64> {
        let query = self.draft(|draft| {
            let grantor = grantor();
            let is_same =
                given_by.iter().map(|agent| format!("{grantor} = {}", draft.bind_raw(agent.id())));
            let is_counted = any(is_same.chain([format!("{grantor} IS NULL")]));
            let conditions =
                all([draft.is_membership(&Holder::with_groups(member, model)), is_counted]);
            format!("SELECT count(*) FROM {}", draft.held_alone(member, BY_AGENT, &conditions))
        });
        let counted = self.rows(query).await?.pop();
        Ok(counted.map_or(Ok(0), |row| row.try_get_by_index(0))?)
    }

    /// The memberships that are followed for these members, and for all who are in them.
    pub async fn memberships_around(
        &self,
        model: &Model,
        members: &[&Agent],
    ) -> Result<Vec<Membership>> {
        let Some(first) = members.first() else { return Ok(Vec::new()) };
        let holder = Holder::with_groups(first, model);
        let ids = Vec::from_iter(members.iter().map(|member| Value::Uuid(member.id())));
        let query = self.draft(|draft| {
            let around = draft.holders_from(&holder, &draft.members_within(&holder, &ids));
            format!(
                "SELECT {ENDS}, {HELD}.role, {}, {HELD}.updated_at FROM {}",
                grantor(),
                draft.memberships_of(&holder, &around)
            )
        });
        let mut memberships = Vec::new();
        let take = |row: QueryResult| {
            let [member, group] = ends(&row)?;
            memberships.push(Membership {
                member,
                group,
                is_manager: row.try_get_by_index::<String>(4)? != Role::Leaf.name(),
                grantor: row.try_get_by_index(5)?,
                updated_at: row.try_get_by_index(6)?,
            });
            Ok(true)
        };
        self.stream(query, take).await?;
        Ok(memberships)
    }

    /// Keeps it for [`Self::take_new_memberships`].
    pub fn note_new_membership(&self, membership: NewMembership) {
        if let Some(transaction) = &self.transaction {
            locked(&transaction.new_memberships).insert(membership);
        }
    }

    pub fn take_new_memberships(&self) -> HashSet<NewMembership> {
        let transaction = self.transaction.as_ref();
        transaction
            .map(|open| std::mem::take(&mut *locked(&open.new_memberships)))
            .unwrap_or_default()
    }
}

/// Conditions on a record: that it targets a locked row, and that it targets a locked table.
fn targets(draft: &Draft, locks: &HashSet<Lock>) -> [String; 2] {
    let (mut rows, mut tables) = (BTreeMap::<&str, Vec<Value>>::new(), Vec::new());
    for lock in locks {
        match lock {
            Lock::Row(table, id) => rows.entry(table).or_default().push(Value::Uuid(*id)),
            Lock::Shared(table) | Lock::Exclusive(table) => tables.push(table.as_str().into()),
            _ => {}
        }
    }
    let is_on = |tables: &[Value]| {
        draft.listed(&format!("{HELD}.entity_type"), &FieldType::String, &Vec::from_iter(tables))
    };
    let on_rows = rows.into_iter().map(|(table, ids)| {
        all([draft.has_id_in(&format!("{HELD}.entity_id"), &ids), is_on(&[table.into()])])
    });
    [any(on_rows), all([format!("{HELD}.entity_id IS NULL"), is_on(&tables)])]
}
