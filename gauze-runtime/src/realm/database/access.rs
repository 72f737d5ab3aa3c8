//! What keeps access rows consistent, whoever writes them.

use gauze_model::{
    Entity, EntityKind, List, Method, Role, Value,
    built_in::access::{
        self, AGENT_TYPE, EXPIRES_AT, GRANTED_BY_ID, GRANTED_BY_TYPE, METHOD, ROLE,
    },
};
use uuid::Uuid;

use super::{Database, Requirement};
use crate::{
    Agent, Error, Result,
    store::{Lock, NewMembership},
};

/// Names the grantor in an access row.
pub(super) fn sign(row: &mut [Value], author: &Agent) {
    (row[GRANTED_BY_TYPE], row[GRANTED_BY_ID]) = (author.agent_type().into(), author.id().into());
}

/// `None` unless this is a `member` row.
pub(super) fn membership(
    entity: &Entity,
    row: &[Value],
    grantor: Option<&Agent>,
) -> Option<NewMembership> {
    let is_membership = entity.kind == EntityKind::Access(List::White)
        && row[METHOD].as_str() == Some(Method::Member.name());
    let group = is_membership.then(|| row[access::ROW].as_uuid())??;
    Some(NewMembership { member: Agent::holding(row)?, group, grantor: grantor.cloned() })
}

impl Database<'_> {
    /// The rules that span the fields of an access row.
    pub fn check_access_row(&self, entity: &Entity, row: &[Value]) -> Result<()> {
        let wrong = |field: usize, problem: &str| {
            Err(Error::bad_field(&entity.fields[field].name, problem))
        };
        let is = |field: usize, word: &str| row[field].as_str() == Some(word);
        let names_group = |field: usize| self.model.group_tables().any(|table| is(field, table));
        if names_group(AGENT_TYPE) && !is(ROLE, Role::Leaf.name()) {
            return wrong(
                ROLE,
                "must be `leaf` for a group, which gives its members no authority; make its managers trunks one by one",
            );
        }
        if is(METHOD, Method::Member.name()) && !names_group(access::TABLE) {
            return wrong(
                METHOD,
                "can be `member` only on a group; declare the entity with `group = true`",
            );
        }
        if is(METHOD, Method::Member.name()) && row[access::ROW].is_null() {
            return wrong(access::ROW, "is needed in a `member` row; name one group");
        }
        match row[EXPIRES_AT] {
            Value::DateTime(_) if is(ROLE, Role::Root.name()) => {
                wrong(EXPIRES_AT, "cannot be set on a root row; leave it null, or use `trunk`")
            }
            _ => self.check_expiry(entity, &row[EXPIRES_AT]),
        }
    }

    pub(super) fn check_expiry(&self, entity: &Entity, expires_at: &Value) -> Result<()> {
        match expires_at {
            Value::DateTime(time) if *time <= self.session.now => Err(Error::bad_field(
                &entity.fields[EXPIRES_AT].name,
                "is not in the future; give a later time, or delete the row",
            )),
            _ => Ok(()),
        }
    }

    /// Moves one agent's access rows on a row to another agent.
    pub async fn hand_over(
        &self,
        entity: &Entity,
        id: Uuid,
        [from, to]: [&Agent; 2],
        permit: Requirement,
    ) -> Result<()> {
        self.session.lock(vec![Lock::Row(entity.table.clone(), id)]).await?;
        if from == to || entity.group {
            self.insist(entity, std::slice::from_ref(&permit)).await?;
        }
        if from == to {
            return Ok(());
        }
        if entity.group {
            self.session.lock(vec![Lock::Removal { group: id, member: None }]).await?;
        }
        if !self.session.hand_over(entity, id, [from, to], &permit.scope).await? {
            return Err(permit.refusal);
        }
        if !entity.group {
            return Ok(());
        }
        let membership =
            NewMembership { member: to.clone(), group: id, grantor: Some(from.clone()) };
        self.check_new_membership(membership).await
    }
}
