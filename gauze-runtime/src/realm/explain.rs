//! `explain_access`: which access row decides a rule, and how the agent comes by it.
//!
//! The rules come from `system/`. This only reads the access rows that they name.

use std::{cmp::Reverse, collections::HashMap};

use chrono::{DateTime, Utc};
use gauze_model::{ANONYMOUS, Entity, List, Method, Role, Value, built_in::access};
use uuid::Uuid;

use super::{
    Realm,
    system::{
        Rules,
        rule::{AccessRows, Rule},
    },
};
use crate::{
    access::{Explanation, Reason},
    agent::{Agent, Caller},
    error::{Error, Result},
    exec,
    query::{
        filter::Filter,
        membership::MAX_GROUP_DEPTH,
        predicate::{Predicate, Term},
        principal::Principal,
        row_set::{Projection, RowSet, Window},
    },
};

impl Realm {
    /// With no `id` the question is about the table. It never looks at whether the row exists.
    pub(crate) async fn explanation(
        &self,
        entity: &Entity,
        id: Option<Uuid>,
        method: Method,
        agent: Option<Agent>,
    ) -> Result<Explanation> {
        let (realm, caller) = (self.at_one_instant(), self.caller_to_explain(agent)?);
        // The first rule that refuses decides, or else the last.
        let mut explanation = Chain::START.explains(Reason::NotGranted);
        let mut pending =
            vec![Rules::new(&self.app.model, &caller)?.rule_to_explain(entity, method, id)];
        while let Some(rule) = pending.pop() {
            explanation = match rule {
                Rule::All(rules) => {
                    pending.extend(rules.into_iter().rev());
                    continue;
                }
                Rule::Closed => Chain::START.explains(Reason::AgentType),
                Rule::Public => Chain::START.explains(Reason::Public),
                Rule::OwnRow => Chain::START.explains(Reason::Granted),
                Rule::Granted(grants) => realm.explain_grants(&grants).await?,
                Rule::NotBlocked(blocks) => realm.explain_blocks(&blocks).await?,
            };
            if !explanation.allowed {
                break;
            }
        }
        Ok(explanation)
    }

    /// An agent may ask only about itself, and the database realm about anyone.
    fn caller_to_explain(&self, agent: Option<Agent>) -> Result<Caller> {
        Ok(match (&self.caller, agent) {
            (Some(caller), Some(agent)) if caller.agent() != Some(&agent) => {
                return Err(Error::forbidden(
                    "you may ask only about your own access; leave `agent` out",
                ));
            }
            (Some(caller), _) => caller.clone(),
            (None, Some(agent)) if agent.agent_type() == ANONYMOUS && self.app.model.anonymous => {
                Caller::Anonymous
            }
            (None, Some(agent)) => {
                self.app.model.check_agent_type(agent.agent_type()).map_err(Error::bad_input)?;
                Caller::Agent(agent)
            }
            (None, None) => {
                return Err(Error::bad_input(
                    "the database realm has no agent of its own; give `agent`",
                ));
            }
        })
    }

    async fn explain_blocks(&self, wanted: &AccessRows) -> Result<Explanation> {
        let blocks = self.read_held(wanted.list, &wanted.principal, filters(wanted)).await?;
        let reason = match (blocks.is_empty(), blocks.iter().any(|block| is_table_wide(block))) {
            (true, _) => Reason::Public,
            (false, true) => Reason::BlockedOnTable,
            (false, false) => Reason::Blocked,
        };
        let chains = blocks.iter().map(|block| Chain::START.through(block));
        Ok(chains.max_by_key(|chain| chain.end).unwrap_or(Chain::START).explains(reason))
    }

    /// Names the grant that lasts longest and, of those, the nearest.
    async fn explain_grants(&self, wanted: &AccessRows) -> Result<Explanation> {
        let principal = &wanted.principal;
        let grants = self.read_held(wanted.list, principal, filters(wanted)).await?;
        let mut memberships = Vec::new();
        if principal.has_groups() && !grants.is_empty() {
            let filters = vec![
                Filter::In(
                    access::TABLE,
                    principal.group_tables.iter().map(|table| table.as_str().into()).collect(),
                ),
                Filter::In(access::METHOD, vec![Method::Member.name().into()]),
            ];
            memberships = self.read_held(List::White, principal, filters).await?;
        }
        // A `member` row is itself one of the levels.
        let levels = MAX_GROUP_DEPTH - usize::from(wanted.method == Method::Member);
        let chains = chains(&principal.agent, &memberships, levels);
        let best = grants
            .iter()
            .filter_map(|grant| {
                Some((chains.get(&Agent::holding(grant)?)?.through(grant), is_table_wide(grant)))
            })
            .min_by_key(|(chain, is_table_wide)| {
                (Reverse(chain.end), chain.groups.len(), *is_table_wide, chain.groups.clone())
            });
        Ok(match best {
            None => Chain::START.explains(Reason::NotGranted),
            Some((chain, true)) => chain.explains(Reason::GrantedOnTable),
            Some((chain, false)) => chain.explains(Reason::Granted),
        })
    }

    /// The principal's rows in a list, by id, so that equal chains are chosen alike on both databases.
    async fn read_held(
        &self,
        list: List,
        principal: &Principal,
        filters: Vec<Filter>,
    ) -> Result<Vec<Vec<Value>>> {
        let (entity, is_held) = (self.app.model.list(list), Predicate::HeldBy(principal.clone()));
        let rows = RowSet::new(entity, filters, &is_held);
        let mut found =
            exec::read::select(&self.session, &rows, &Window::ALL, &Projection::whole(entity), &[])
                .await?;
        found.sort_by_key(|row| row.id);
        Ok(found.into_iter().map(|row| row.values).collect())
    }
}

fn filters(AccessRows { table, targets, method, roles, .. }: &AccessRows) -> Vec<Filter> {
    let mut filters = vec![
        Filter::In(access::TABLE, vec![table.as_str().into()]),
        Filter::In(access::ROW, targets.iter().filter_map(Term::as_value).cloned().collect()),
        Filter::In(access::METHOD, vec![method.name().into()]),
    ];
    if *roles != Role::ALL {
        filters
            .push(Filter::In(access::ROLE, roles.iter().map(|role| role.name().into()).collect()));
    }
    filters
}

fn is_table_wide(access_row: &[Value]) -> bool {
    access_row[access::ROW].is_null()
}

/// The memberships that lead from an agent to an access row.
#[derive(Clone)]
struct Chain {
    groups: Vec<Uuid>,
    /// The earliest expiry along it, or [`NEVER`].
    end: DateTime<Utc>,
}

const NEVER: DateTime<Utc> = DateTime::<Utc>::MAX_UTC;

impl Chain {
    const START: Self = Self { groups: Vec::new(), end: NEVER };

    fn through(&self, row: &[Value]) -> Self {
        let end = if let Value::DateTime(end) = row[access::EXPIRES_AT] { end } else { NEVER };
        Self { groups: self.groups.clone(), end: self.end.min(end) }
    }

    fn explains(self, reason: Reason) -> Explanation {
        Explanation {
            allowed: reason.allows(),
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
