//! `explain_access`: which access row decides a question, and how the agent comes by it.

use std::{cmp::Reverse, collections::HashMap};

use gauze_model::{Entity, List, Method, Privacy, Role, Value, built_in::access};
use uuid::Uuid;

use super::System;
use crate::{
    Agent, DateTime, Explanation, Reason, Result,
    store::{Filter, GROUP_LEVELS, Holder, Projection, RowSet, Scope, Session, Window},
};

/// The way from an agent to an access row.
#[derive(Clone)]
struct Chain {
    groups: Vec<Uuid>,
    /// The earliest expiry along it, or [`NEVER`].
    end: DateTime,
}

const NEVER: DateTime = DateTime::MAX_UTC;

impl Chain {
    const START: Self = Self { groups: Vec::new(), end: NEVER };

    fn through(&self, row: &[Value]) -> Self {
        let end = if let Value::DateTime(end) = row[access::EXPIRES_AT] { end } else { NEVER };
        Self { groups: self.groups.clone(), end: self.end.min(end) }
    }

    fn explains(self, reason: Reason) -> Explanation {
        let allowed = matches!(reason, Reason::Public | Reason::Granted | Reason::GrantedOnTable);
        Explanation {
            allowed,
            reason,
            groups: self.groups,
            expires_at: (self.end != NEVER).then_some(self.end),
        }
    }
}

/// The longest-lasting chain of at most `levels` memberships to each group, and of those the shortest.
fn chains(agent: &Agent, memberships: &[Vec<Value>], levels: usize) -> HashMap<Agent, Chain> {
    let mut best = HashMap::from([(agent.clone(), Chain::START)]);
    for _ in 0..levels {
        let step = |row: &Vec<Value>| {
            let group = Agent::new(row[access::TABLE].as_str()?, row[access::ROW].as_uuid()?);
            let mut chain = best.get(&Agent::holding(row)?)?.through(row);
            chain.groups.push(group.id());
            Some((group, chain))
        };
        for (group, chain) in memberships.iter().filter_map(step).collect::<Vec<_>>() {
            if best.get(&group).is_none_or(|known| known.end < chain.end) {
                best.insert(group, chain);
            }
        }
    }
    best
}

impl System<'_> {
    /// With no `id` the question is about the table. It never looks at whether the row exists.
    pub async fn explain(
        self,
        session: &Session,
        entity: &Entity,
        id: Option<Uuid>,
        method: Method,
    ) -> Result<Explanation> {
        let Some(id) = id.filter(|_| method == Method::Create) else {
            return self.decide(session, entity, method, [id, None]).await;
        };
        // On a row, `create` means "may link".
        if self.caller.agent() == Some(&Agent::new(&entity.table, id)) {
            return Ok(Chain::START.explains(Reason::Granted));
        }
        let is_public = entity.governing(method).1.privacy == Privacy::Public;
        let targets = [Some(id), (!is_public).then_some(id)];
        match self.decide(session, entity, method, targets).await? {
            Explanation { reason: Reason::Public, .. } => {
                self.decide(session, entity, Method::Read, [Some(id), None]).await
            }
            explanation => Ok(explanation),
        }
    }

    /// `targets` are the ids whose access rows count; `None` is the table.
    async fn decide(
        self,
        session: &Session,
        entity: &Entity,
        method: Method,
        targets: [Option<Uuid>; 2],
    ) -> Result<Explanation> {
        let (method, rule) = entity.governing(method);
        let agent = match self.caller.agent() {
            _ if !self.is_admitted(entity, method) => {
                return Ok(Chain::START.explains(Reason::AgentType));
            }
            None => return Ok(Chain::START.explains(Reason::Public)),
            Some(agent) => agent,
        };
        let mut filters = vec![
            Filter::In(access::TABLE, vec![entity.table.as_str().into()]),
            Filter::In(access::ROW, targets.map(|id| id.map_or(Value::Null, Value::Uuid)).into()),
            Filter::In(access::METHOD, vec![method.name().into()]),
        ];
        let is_table_wide = |row: &Vec<Value>| row[access::ROW].is_null();

        if rule.privacy == Privacy::Public {
            filters.push(Filter::In(access::ROLE, vec![Role::Leaf.name().into()]));
            let blocks = self.held(session, List::Black, Holder::alone(agent), filters).await?;
            let reason = match (blocks.is_empty(), blocks.iter().any(is_table_wide)) {
                (true, _) => Reason::Public,
                (false, true) => Reason::BlockedOnTable,
                (false, false) => Reason::Blocked,
            };
            let ways = blocks.iter().map(|block| Chain::START.through(block));
            return Ok(ways.max_by_key(|chain| chain.end).unwrap_or(Chain::START).explains(reason));
        }

        let holder = Holder::with_groups(agent, self.model);
        let grants = self.held(session, List::White, holder.clone(), filters).await?;
        let mut memberships = Vec::new();
        if holder.has_groups() && !grants.is_empty() {
            let filters = vec![
                Filter::In(access::TABLE, self.model.group_tables().map(Value::from).collect()),
                Filter::In(access::METHOD, vec![Method::Member.name().into()]),
            ];
            memberships = self.held(session, List::White, holder, filters).await?;
        }
        // A `member` row is itself one of the levels.
        let chains =
            chains(agent, &memberships, GROUP_LEVELS - usize::from(method == Method::Member));
        let ways = grants.iter().filter_map(|row| {
            Some((chains.get(&Agent::holding(row)?)?.through(row), is_table_wide(row)))
        });
        Ok(
            match ways.min_by_key(|(chain, is_table_wide)| {
                (Reverse(chain.end), chain.groups.len(), *is_table_wide, chain.groups.clone())
            }) {
                None => Chain::START.explains(Reason::NotGranted),
                Some((chain, true)) => chain.explains(Reason::GrantedOnTable),
                Some((chain, false)) => chain.explains(Reason::Granted),
            },
        )
    }

    /// The holder's rows in a list, by id, so that equal chains are chosen alike on both databases.
    async fn held(
        self,
        session: &Session,
        list: List,
        holder: Holder,
        filters: Vec<Filter>,
    ) -> Result<Vec<Vec<Value>>> {
        let (entity, scope) = (self.model.list(list), Scope::HeldBy(holder));
        let mut found = session
            .select(
                &RowSet::new(entity, filters, &scope),
                &Window::ALL,
                &Projection::whole(entity),
                &[],
            )
            .await?;
        found.sort_by_key(|row| row.id);
        Ok(found.into_iter().map(|row| row.values).collect())
    }
}
