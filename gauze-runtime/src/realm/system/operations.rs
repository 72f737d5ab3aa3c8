//! The policy of an operation on the rows of a declared entity.

use std::sync::Arc;

use gauze_model::{Entity, Field, ID, Method, Privacy, Value};
use uuid::Uuid;

use super::{Rules, Subject, THIS_ROW};
use crate::{
    agent::Agent,
    error::{Error, Result},
    query::{
        operation::{Action, Operation, Upsert, Values},
        policy::{Across, Policy, Requirement},
        predicate::{Predicate, Term},
    },
};

impl<'a> Rules<'a> {
    /// For all but a create.
    pub(super) fn row_policy(
        self,
        Operation { entity, action, criteria }: &Operation,
    ) -> Result<Policy> {
        let method = action.method();
        let may = |method| self.may_among(entity, method, criteria);
        let mut policy = Policy::using(Predicate::and([
            may(method),
            self.may_follow(criteria),
            self.may_go_back(entity, criteria),
        ]));
        policy.across = self.across(entity, method, &criteria.used(self.model, entity)?.joined);
        if action.writes() {
            // Writing does not give reading. A filter, an order or a bound would tell what is in the row.
            let increments = matches!(action, Action::Update(changes) if !changes.add.is_empty());
            if criteria.is_by_id_alone() && !increments {
                policy.returning = may(Method::Read);
            } else {
                policy.using = Predicate::and([policy.using, may(Method::Read)]);
            }
        }
        if let Action::Update(changes) = action {
            let sent = (0..changes.set.len()).filter(|field| changes.set[*field].is_some());
            let written = sent.chain(changes.incremented());
            policy.immutable = written.filter(|field| entity.fields[*field].immutable).collect();
            policy.with_check = self.require_for_changes(entity, &changes.set, &policy.returning);
        }
        let is_public = entity.governing(method).1.privacy == Privacy::Public;
        let not_blocked = is_public.then(|| {
            Requirement::or_forbidden(
                self.may(entity, method, &Term::WHOLE_TABLE),
                blocked(entity, method),
            )
        });
        Ok(Policy { if_empty: not_blocked.into_iter().collect(), ..policy })
    }

    /// A reference leads only from a row that the caller may read, and only to another.
    fn across(self, entity: &Entity, method: Method, joined: &[&Entity]) -> Across {
        let mut to: Vec<(String, Predicate)> = Vec::new();
        for entity in joined {
            if to.iter().all(|(name, _)| *name != entity.name) {
                to.push((entity.name.clone(), self.readable_if_any(entity)));
            }
        }
        // Only a count covers rows that cannot be read, once it has a filter or an order.
        let may_be_unreadable = entity.governing(method).0 == Method::Count && !to.is_empty();
        let from = if may_be_unreadable { self.readable_if_any(entity) } else { Predicate::TRUE };
        Across::Only { from, to }
    }

    /// The rows that an upsert may find. Also gives a `creator` in its key the caller as its value.
    pub fn upsert_targets(
        self,
        operation: &mut Operation,
        upsert: &Upsert,
        has_own_row: bool,
    ) -> Result<Predicate> {
        let agent = self.signed_in()?;
        self.enforce_gates(operation)?;
        let Operation { entity, action, .. } = operation;
        for &position in &upsert.on {
            self.require_open(entity, position)?;
            let field = &entity.fields[position];
            if field.creator {
                // A create would leave an optional one null, and then no upsert would find that row.
                action.edit_values(|values| {
                    let given = values[position].take().filter(|value| !value.is_null());
                    values[position] =
                        Some(given.map_or_else(|| self.creator(field, agent, has_own_row), Ok)?);
                    Ok(())
                })?;
            }
        }
        let may_update = upsert.updates.then(|| self.may(entity, Method::Update, &THIS_ROW));
        Ok(Predicate::and([self.readable_if_any(entity)].into_iter().chain(may_update)))
    }

    fn can_be_creator(self, field: &Field, agent: &Agent) -> bool {
        let fits = |reference| self.model.target(reference).table == agent.agent_type();
        field.creator && field.reference.as_ref().is_none_or(fits)
    }

    /// Also sets the values that follow from who the caller is.
    pub(super) fn create_policy(
        self,
        Operation { entity, action, criteria }: &mut Operation,
        has_own_row: bool,
    ) -> Result<Policy> {
        let agent = self.signed_in()?;
        action.edit_values(|values| {
            self.check_chosen_id(entity, agent, values)?;
            if entity.creates_own_row() {
                values[ID] = Some(agent.id().into());
            }
            self.set_creator(entity, agent, values, has_own_row)
        })?;

        let row = Subject::created_by(action);
        let declared = entity.governing(Method::Create).1;
        let is_private = declared.privacy == Privacy::Private && !declared.own;
        let givers = entity.references().filter(|(_, to)| to.inherited(Method::Create).is_some());
        let mut with_check = Vec::new();
        // What such a reference asks of its target takes the place of a table-wide grant.
        let has_giver =
            givers.clone().filter(|_| is_private).map(|(field, _)| row.term(field).is_set());
        with_check.extend(Requirement::unless(Predicate::or(has_giver), || {
            let refusal = match is_private {
                false => blocked(entity, Method::Create),
                true => format!(
                    "creating a `{}` is private; it takes {}a table-wide whitelist row for `create`, such as `gauze grant` makes",
                    entity.name,
                    String::from_iter(givers.map(|(field, _)| format!(
                        "a `{}` to put it under, or ",
                        entity.fields[field].name
                    ))),
                ),
            };
            Requirement::or_forbidden(self.may(entity, Method::Create, &Term::WHOLE_TABLE), refusal)
        }));
        with_check.extend(self.require_for_new_row(entity, row));
        with_check.extend(criteria.starts().map(|(hop, id)| self.require_link(hop, id)));
        Ok(Policy { with_check, author: Some(agent.clone()), ..Policy::ALLOW_ALL })
    }

    /// For the caller's own row, when it is made with its account: as under `create = "own"`, however
    /// `create` is declared.
    #[cfg(feature = "accounts")]
    pub fn own_row_policy(self, create: &mut Operation) -> Result<Policy> {
        let agent = self.signed_in()?;
        super::clear_times(&mut create.action);
        self.enforce_gates(create)?;
        let Operation { entity, action, .. } = create;
        action.edit_values(|values| {
            self.check_chosen_id(entity, agent, values)?;
            values[ID] = Some(agent.id().into());
            self.set_creator(entity, agent, values, false)
        })?;
        let with_check = self.require_for_new_row(entity, Subject::created_by(action));
        Ok(Policy { with_check, author: Some(agent.clone()), ..Policy::ALLOW_ALL })
    }

    fn check_chosen_id(self, entity: &Entity, agent: &Agent, values: &Values) -> Result<()> {
        let refuse =
            |message: String| Err(Error::forbidden(message).with_field(&entity.fields[ID].name));
        if entity.creates_own_row() && agent.agent_type() != entity.table {
            return Err(Error::forbidden(format!(
                "a `{}` is created by the agent that it stands for; call as an agent of type `{}`",
                entity.name, entity.table
            )));
        }
        let Some(id) = values[ID].as_ref().and_then(Value::as_uuid) else { return Ok(()) };
        // Otherwise one agent could make, and own, the row that stands for another.
        if self.model.has_agent_type(&entity.table)
            && (agent.agent_type() != entity.table || agent.id() != id)
        {
            return refuse(format!(
                "a row of `{}` stands for an agent, and only that agent may choose its id; give your own id, or none",
                entity.name
            ));
        }
        if entity.group {
            return refuse(
                "a group's id cannot be chosen, since grants may be waiting for it; leave it out"
                    .to_owned(),
            );
        }
        Ok(())
    }

    /// The caller's own row, if a create would make a `creator` reference point to it.
    pub fn creator_row(self, operation: &Operation) -> Option<(&'a Arc<Entity>, Uuid)> {
        let agent = self.caller.agent().filter(|_| operation.action.method() == Method::Create)?;
        let creators = operation.entity.fields.iter().filter(|field| field.creator);
        let mut targets =
            creators.filter_map(|field| Some(self.model.target(field.reference.as_ref()?)));
        Some((targets.find(|target| target.table == agent.agent_type())?, agent.id()))
    }

    fn set_creator(
        self,
        entity: &Entity,
        agent: &Agent,
        values: &mut Values,
        has_own_row: bool,
    ) -> Result<()> {
        for (field, value) in entity.fields.iter().zip(values).filter(|(field, _)| field.creator) {
            let fits = self.can_be_creator(field, agent);
            if value
                .as_ref()
                .is_some_and(|given| !(given.is_null() || (fits && *given == agent.id().into())))
            {
                let message =
                    format!("`{}` is set to whoever creates the row; leave it out", field.name);
                return Err(Error::forbidden(message).with_field(&field.name));
            }
            *value = Some(match self.creator(field, agent, has_own_row) {
                Err(_) if !field.required => Value::Null,
                creator => creator?,
            });
        }
        Ok(())
    }

    /// The value of a `creator` field, unless it is a reference that cannot point to the caller.
    fn creator(self, field: &Field, agent: &Agent, has_own_row: bool) -> Result<Value> {
        let fits = self.can_be_creator(field, agent);
        let target = field.reference.as_ref().map(|reference| &**self.model.target(reference));
        let Some(Entity { name, table, .. }) = target.filter(|_| !(fits && has_own_row)) else {
            return Ok(agent.id().into());
        };
        let remedy = match fits {
            true if self.model.account_entity().is_some_and(|own| own.name == *name) => {
                "call with the token of a `sign_up`, which makes that row".to_owned()
            }
            true => format!("create your own `{name}`, with your id, first"),
            false => format!("call as an agent of type `{table}`"),
        };
        let problem = format!("must refer to the caller, which has no `{name}` row; {remedy}");
        Err(Error::bad_field(&field.name, problem))
    }
}

fn blocked(entity: &Entity, method: Method) -> String {
    format!(
        "you are blocked from `{}` on every `{}`; ask whoever manages its blacklist to lift the block",
        method.name(),
        entity.name
    )
}
