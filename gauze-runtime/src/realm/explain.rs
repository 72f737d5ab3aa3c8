//! `explain_access`: which access row decides a rule, and how the agent comes by it.
//!
//! The rules come from `system/`. This only reads the access rows that they name.

use std::{cmp::Reverse, collections::HashMap, sync::Arc};

use chrono::{DateTime, Utc};
use futures_util::future::BoxFuture;
use gauze_model::{ANONYMOUS, Entity, List, Method, Role, Value, built_in::access};
use uuid::Uuid;

use super::{
    Realm,
    sharing::Target,
    system::{
        Rules,
        rule::{AccessRows, AncestorRule, Rule},
    },
};
use crate::{
    access::{Ancestor, Explanation, Reason},
    agent::{Agent, Caller},
    error::{Error, Result},
    exec,
    query::{
        filter::Filter,
        membership::MAX_GROUP_DEPTH,
        predicate::{Predicate, Term},
        principal::Principal,
        row_set::{Projection, RowSet, Window},
        walk,
    },
};

impl Realm {
    /// With no `id` the question is about the table.
    pub(crate) async fn explanation(
        &self,
        entity: &Arc<Entity>,
        id: Option<Uuid>,
        method: Method,
        agent: Option<Agent>,
    ) -> Result<Explanation> {
        let (realm, caller) = (self.at_one_instant(), self.caller_to_explain(agent)?);
        let rule = Rules::new(&self.app.model, &caller)?.rule_to_explain(entity, method, id);
        let mut explanation = realm.explain_rule(entity, &rule, None).await?;
        if self.caller.is_some() && explanation.reason == Reason::Confined {
            explanation.reason = Reason::NotGranted;
        }
        if let Some((id, ancestor)) = id.zip(explanation.through.take()) {
            let is_shown = realm.may_learn_of(entity, id, &ancestor).await?;
            explanation.through = is_shown.then_some(ancestor);
        }
        Ok(explanation)
    }

    /// Whether the caller may read this ancestor of a row, and no gate hides the way there.
    async fn may_learn_of(&self, entity: &Entity, id: Uuid, ancestor: &Ancestor) -> Result<bool> {
        let Some(caller) = &self.caller else { return Ok(true) };
        let model = &self.app.model;
        let target = Target::entity(model, &ancestor.table)?;
        if self.targets(&target, &[ancestor.id], Some(Vec::new())).await?.is_empty() {
            return Ok(false);
        }
        let (open, closed): (Vec<_>, Vec<_>) = walk::steps(model).into_iter().partition(|step| {
            let child = &model.entities[step.child];
            child
                .field(&step.column)
                .is_some_and(|field| child.fields[field].admits(caller.agent_type()))
        });
        if open.is_empty() || closed.is_empty() {
            return Ok(closed.is_empty());
        }
        let [start, end] = [entity, &target].map(|entity| walk::position(model, &entity.name));
        let reached = exec::ancestors::walk_up_by(&self.session, &open, start, id).await?;
        Ok(reached.iter().any(|row| (row.entity, row.id) == (end, ancestor.id)))
    }

    /// `ancestor` is the id that [`Term::Ancestor`] stands for.
    fn explain_rule<'a>(
        &'a self,
        entity: &'a Entity,
        rule: &'a Rule,
        ancestor: Option<Uuid>,
    ) -> BoxFuture<'a, Result<Explanation>> {
        let plain = |reason| Chain::START.explains(reason);
        Box::pin(async move {
            Ok(match rule {
                Rule::Closed => plain(Reason::AgentType),
                Rule::Public => plain(Reason::Public),
                Rule::OwnRow => plain(Reason::Granted),
                Rule::Granted(grants) | Rule::Member(grants) => {
                    self.explain_grants(grants, ancestor).await?
                }
                Rule::NotBlocked(blocks) => self.explain_blocks(blocks, ancestor).await?,
                Rule::Inherited(row, rules) => self.explain_inherited(entity, row, rules).await?,
                Rule::Inside(test) | Rule::Exists(test) => plain(match rule {
                    _ if self.database().holds(entity, test).await? => Reason::Public,
                    Rule::Inside(_) => Reason::Confined,
                    _ => Reason::NotGranted,
                }),
                // The first rule that refuses decides, or else the last that is about an access row.
                Rule::All(rules) => {
                    let mut decisive = plain(Reason::Public);
                    for rule in rules {
                        let explanation = self.explain_rule(entity, rule, ancestor).await?;
                        if !explanation.allowed {
                            return Ok(explanation);
                        }
                        if !matches!(rule, Rule::Inside(_) | Rule::Exists(_)) {
                            decisive = explanation;
                        }
                    }
                    decisive
                }
                Rule::Any(rules) => {
                    let mut explanations = Vec::new();
                    for rule in rules {
                        explanations.push(self.explain_rule(entity, rule, ancestor).await?);
                    }
                    explanations
                        .into_iter()
                        .min_by_key(preference)
                        .unwrap_or(plain(Reason::NotGranted))
                }
            })
        })
    }

    /// Names the ancestor whose grant lasts longest and, of those, the nearest.
    async fn explain_inherited(
        &self,
        entity: &Entity,
        row: &Term,
        rules: &[AncestorRule],
    ) -> Result<Explanation> {
        let (model, mut best) = (&self.app.model, Chain::START.explains(Reason::NotGranted));
        let Some(id) = row.as_value().and_then(Value::as_uuid) else { return Ok(best) };
        let reached = exec::ancestors::walk_up(&self.session, model, entity, id).await?;
        let mut ancestors = Vec::new();
        for rule in rules {
            let ids = exec::ancestors::along(&self.session, id, &rule.paths).await?;
            let own = reached.iter().filter(|row| {
                model.entities[row.entity].name == rule.entity.name && ids.contains(&row.id)
            });
            ancestors.extend(own.map(|row| (row.nearest, row.id, rule)));
        }
        ancestors.sort_by_key(|(distance, id, _)| (*distance, *id));
        for (_, id, AncestorRule { entity, rule, .. }) in ancestors {
            let explanation = self.explain_rule(entity, rule, Some(id)).await?;
            if explanation.allowed && (!best.allowed || end(&explanation) > end(&best)) {
                let through = Some(Ancestor { table: entity.table.clone(), id });
                best = Explanation { reason: Reason::Inherited, through, ..explanation };
            }
            if best.allowed && best.expires_at.is_none() {
                break;
            }
        }
        Ok(best)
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

    async fn explain_blocks(
        &self,
        wanted: &AccessRows,
        ancestor: Option<Uuid>,
    ) -> Result<Explanation> {
        let blocks =
            self.read_held(wanted.list, &wanted.principal, filters(wanted, ancestor)).await?;
        let reason = match (blocks.is_empty(), blocks.iter().any(|block| is_table_wide(block))) {
            (true, _) => Reason::Public,
            (false, true) => Reason::BlockedOnTable,
            (false, false) => Reason::Blocked,
        };
        let chains = blocks.iter().map(|block| Chain::START.through(block));
        Ok(chains.max_by_key(|chain| chain.end).unwrap_or(Chain::START).explains(reason))
    }

    /// Names the grant that lasts longest and, of those, the nearest.
    async fn explain_grants(
        &self,
        wanted: &AccessRows,
        ancestor: Option<Uuid>,
    ) -> Result<Explanation> {
        let principal = &wanted.principal;
        let grants = self.read_held(wanted.list, principal, filters(wanted, ancestor)).await?;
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
    pub(super) async fn read_held(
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

fn end(explanation: &Explanation) -> DateTime<Utc> {
    explanation.expires_at.unwrap_or(NEVER)
}

/// Sorts first the way that allows, lasts longest, and is the most direct. Of refusals, it is the
/// one that says more than that there is no grant.
fn preference(explanation: &Explanation) -> impl Ord + use<> {
    let Explanation { allowed, reason, groups, .. } = explanation;
    let is_vague = matches!(reason, Reason::Inherited | Reason::NotGranted);
    (!allowed, Reverse(end(explanation)), is_vague, groups.len(), *reason == Reason::GrantedOnTable)
}

fn filters(
    AccessRows { table, targets, method, roles, .. }: &AccessRows,
    ancestor: Option<Uuid>,
) -> Vec<Filter> {
    let id = |target: &Term| target.as_value().cloned().or(ancestor.map(Value::from));
    let mut filters = vec![
        Filter::In(access::TABLE, vec![table.as_str().into()]),
        Filter::In(access::ROW, targets.iter().filter_map(id).collect()),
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
            through: None,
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
