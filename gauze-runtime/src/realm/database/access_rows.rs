//! What keeps access rows consistent, whoever writes them.

use gauze_model::{
    Entity, EntityKind, List, Method, Role, Value,
    built_in::access::{
        self, AGENT_TYPE, EXPIRES_AT, GRANTED_BY_ID, GRANTED_BY_TYPE, METHOD, ROLE,
    },
};
use uuid::Uuid;

use super::{DatabaseRealm, locks};
use crate::{
    agent::Agent,
    error::{Error, Result},
    exec,
    query::{lock::Lock, membership::NewMembership, policy::Requirement},
};

pub(super) fn set_grantor(row: &mut [Value], author: &Agent) {
    (row[GRANTED_BY_TYPE], row[GRANTED_BY_ID]) = (author.agent_type().into(), author.id().into());
}

impl DatabaseRealm<'_> {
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
        if self.model.means_everyone(row[AGENT_TYPE].as_str().unwrap_or_default()) {
            self.check_publication(entity, row)?;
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

    /// A grant to everyone is a leaf of the whitelist, on one row, for a method that takes it.
    fn check_publication(&self, entity: &Entity, row: &[Value]) -> Result<()> {
        let target = row[access::TABLE].as_str().and_then(|table| self.model.by_table(table));
        let method = row[METHOD].as_str().and_then(Method::from_name);
        let takes_everyone =
            target.zip(method).is_some_and(|(target, method)| target.takes_everyone(method));
        let (field, problem) = if entity.kind != EntityKind::Access(List::White) || !takes_everyone
        {
            (
                AGENT_TYPE,
                "can be `*` only in the whitelist, and for a `read` or `count` that is declared with `everyone = true`",
            )
        } else if row[access::AGENT_ID] != Uuid::nil().into() {
            (access::AGENT_ID, "must be the nil UUID for `*`; leave it out")
        } else if row[ROLE].as_str() != Some(Role::Leaf.name()) {
            (ROLE, "must be `leaf` for `*`; make the row's managers trunks one by one")
        } else if row[access::ROW].is_null() {
            (access::ROW, "is needed for `*`; publish rows one by one, or make the method public")
        } else {
            return Ok(());
        };
        Err(Error::bad_field(&entity.fields[field].name, problem))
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
    pub async fn transfer(
        &self,
        entity: &Entity,
        id: Uuid,
        [from, to]: [&Agent; 2],
        permit: Requirement,
    ) -> Result<()> {
        let mut locks = Lock::for_predicate(&permit.predicate);
        locks.push(Lock::Row(entity.table.clone(), id));
        if let Some(subtree) = locks::for_subtree(self.model, entity, id).filter(|_| from != to) {
            // Even waiting for this lock holds up the writers below, so it is not for everyone to try.
            self.require(entity, std::slice::from_ref(&permit)).await?;
            exec::lock::extend_lock_timeout(self.session).await?;
            locks.push(subtree);
        }
        self.lock(locks).await?;
        if from == to || entity.group {
            self.require(entity, std::slice::from_ref(&permit)).await?;
        }
        if from == to {
            return Ok(());
        }
        if entity.group {
            exec::lock::acquire(self.session, vec![Lock::Removal { group: id, member: None }])
                .await?;
        }
        if !exec::access_rows::transfer(self.session, entity, id, [from, to], &permit.predicate)
            .await?
        {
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
