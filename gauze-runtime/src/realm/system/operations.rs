//! The policy of an operation on the rows of a declared entity.

use std::sync::Arc;

use gauze_model::{Entity, ID, Method, Privacy, Value};
use uuid::Uuid;

use super::Rules;
use crate::{
    agent::Agent,
    error::{Error, Result},
    query::{
        operation::{Action, Criteria, Operation, Values},
        policy::{Policy, Requirement},
        predicate::{Predicate, Term},
    },
};

impl<'a> Rules<'a> {
    /// For all but a create.
    pub(super) fn row_policy(self, Operation { entity, action, criteria }: &Operation) -> Policy {
        let method = action.method();
        let may = |method| self.may_among(entity, method, criteria);
        let mut policy = Policy::using(Predicate::and([
            may(method),
            self.may_follow(criteria),
            self.may_go_back(entity, criteria),
        ]));
        if action.writes() {
            // Writing does not give reading. A filter or an order would tell what is in the row.
            if criteria.is_by_id_alone() {
                policy.returning = may(Method::Read);
            } else {
                policy.using = Predicate::and([policy.using, may(Method::Read)]);
            }
        }
        if let Action::Update(changes) = action {
            let is_sent =
                |field: &usize| entity.fields[*field].immutable && changes[*field].is_some();
            policy.immutable = (0..changes.len()).filter(is_sent).collect();
            policy.with_check = self.require_for_changes(entity, changes, &policy.returning);
        }
        let is_public = entity.governing(method).1.privacy == Privacy::Public;
        let not_blocked = is_public.then(|| {
            Requirement::or_forbidden(
                self.may(entity, method, &Term::WHOLE_TABLE),
                blocked(entity, method),
            )
        });
        Policy { if_empty: not_blocked.into_iter().collect(), ..policy }
    }

    /// Also sets the values that follow from who the caller is.
    pub(super) fn create_policy(
        self,
        entity: &Entity,
        criteria: &Criteria,
        values: &mut Values,
        has_own_row: bool,
    ) -> Result<Policy> {
        let agent = self.signed_in()?;
        self.check_chosen_id(entity, agent, values)?;
        if entity.creates_own_row() {
            values[ID] = Some(agent.id().into());
        }
        self.set_creator(entity, agent, values, has_own_row)?;

        let declared = entity.governing(Method::Create).1;
        let is_private = declared.privacy == Privacy::Private && !declared.own;
        let givers = entity.references().filter(|(_, to)| to.inherited(Method::Create).is_some());
        let is_set = |field: usize| values[field].as_ref().is_some_and(|value| !value.is_null());
        let mut with_check = Vec::new();
        // What such a reference asks of its target takes the place of a table-wide grant.
        if !(is_private && givers.clone().any(|(field, _)| is_set(field))) {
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
            with_check.push(Requirement::or_forbidden(
                self.may(entity, Method::Create, &Term::WHOLE_TABLE),
                refusal,
            ));
        }
        with_check.extend(self.require_for_new_row(entity, values));
        with_check.extend(criteria.starts().map(|(hop, id)| self.require_link(hop, id)));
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
        let agent =
            self.caller.agent().filter(|_| matches!(operation.action, Action::Create(_)))?;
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
            let target = field.reference.as_ref().map(|reference| &**self.model.target(reference));
            let fits = target.is_none_or(|target| target.table == agent.agent_type());
            if value
                .as_ref()
                .is_some_and(|given| !(given.is_null() || (fits && *given == agent.id().into())))
            {
                let message =
                    format!("`{}` is set to whoever creates the row; leave it out", field.name);
                return Err(Error::forbidden(message).with_field(&field.name));
            }
            *value = Some(match target.filter(|_| !(fits && has_own_row)) {
                None => agent.id().into(),
                Some(_) if !field.required => Value::Null,
                Some(Entity { name, table, .. }) => {
                    let remedy = match fits {
                        true => format!("create your own `{name}`, with your id, first"),
                        false => format!("call as an agent of type `{table}`"),
                    };
                    let problem =
                        format!("must refer to the caller, which has no `{name}` row; {remedy}");
                    return Err(Error::bad_field(&field.name, problem));
                }
            });
        }
        Ok(())
    }
}

fn blocked(entity: &Entity, method: Method) -> String {
    format!(
        "you are blocked from `{}` on every `{}`; ask whoever manages its blacklist to lift the block",
        method.name(),
        entity.name
    )
}
