//! May the caller use a method on a row of a declared entity?

use gauze_model::{Entity, ID, List, Method, Privacy, Role, Value, one_of};

use super::{
    Rules, THIS_ROW,
    rule::{AccessRows, Rule},
};
use crate::{
    error::{Error, Result},
    query::{
        operation::{Action, Operation, Values},
        policy::{Policy, Requirement},
        predicate::{Predicate, Term},
        principal::Principal,
    },
};

impl Rules<'_> {
    fn is_admitted(self, entity: &Entity, method: Method) -> bool {
        entity.governing(method).1.admits(self.caller.agent_type())
    }

    /// The caller's type must be one of the method's.
    pub(super) fn admit(self, entity: &Entity, method: Method) -> Result<()> {
        if self.is_admitted(entity, method) {
            return Ok(());
        }
        let agent = self.signed_in()?;
        let remedy = match entity.governing(method).1.agent_types.as_deref() {
            Some(types @ [_, ..]) => format!("as the agent's type, {}", one_of(types)),
            _ => "it is kept for the database realm".to_owned(),
        };
        Err(Error::forbidden(format!(
            "agents of type `{}` may not {} `{}`; {remedy}",
            agent.agent_type(),
            method.name(),
            entity.name
        )))
    }

    /// Who may use a method on a row. Operations, edges, `_access` and `explain_access` all build on
    /// this. With [`Term::WHOLE_TABLE`] it looks at table-wide access rows only.
    pub(super) fn rule(self, entity: &Entity, method: Method, row: &Term) -> Rule {
        if !self.is_admitted(entity, method) {
            return Rule::Closed;
        }
        let (method, declared) = entity.governing(method);
        let mut targets = vec![Term::WHOLE_TABLE];
        targets.extend((*row != Term::WHOLE_TABLE).then(|| row.clone()));
        match declared.privacy {
            Privacy::Private => self
                .access_rows(List::White, Role::ALL, entity, method, targets)
                .map_or(Rule::Closed, Rule::Granted),
            Privacy::Public => self
                .access_rows(List::Black, &[Role::Leaf], entity, method, targets)
                .map_or(Rule::Public, Rule::NotBlocked),
        }
    }

    /// [`Self::rule`], as a predicate.
    pub(super) fn may(self, entity: &Entity, method: Method, row: &Term) -> Predicate {
        self.rule(entity, method, row).into()
    }

    /// The caller has a row in `list`, in one of `roles`, for this method of this very row.
    pub(super) fn has_role(
        self,
        list: List,
        roles: &'static [Role],
        entity: &Entity,
        method: Method,
        row: &Term,
    ) -> Predicate {
        self.access_rows(list, roles, entity, method, vec![row.clone()])
            .map_or(Predicate::FALSE, AccessRows::any_exists)
    }

    /// `None` for an anonymous caller, which has no access rows.
    pub(super) fn access_rows(
        self,
        list: List,
        roles: &'static [Role],
        entity: &Entity,
        method: Method,
        targets: Vec<Term>,
    ) -> Option<AccessRows> {
        let agent = self.caller.agent()?;
        // A group is only ever a leaf of the whitelist. So it gives use, and never authority.
        let principal = match (list, roles.contains(&Role::Leaf)) {
            (List::White, true) => Principal::with_groups(agent, self.model),
            _ => Principal::alone(agent),
        };
        Some(AccessRows { principal, list, roles, table: entity.table.clone(), method, targets })
    }

    pub(super) fn row_policy(self, operation: &Operation) -> Result<Policy> {
        let Operation { entity, action, criteria } = operation;
        let method = action.method();
        if let Action::Create(values) = action {
            return self.create_policy(operation, values);
        }

        let mut policy = Policy::using(Predicate::and([
            self.may(entity, method, &THIS_ROW),
            self.may_follow(criteria),
        ]));
        if action.writes() {
            // Writing does not give reading. A filter or an order would tell what is in the row.
            let readable = self.may(entity, Method::Read, &THIS_ROW);
            if criteria.is_by_id_alone() {
                policy.returning = readable;
            } else {
                policy.using = Predicate::and([policy.using, readable]);
            }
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

    fn create_policy(
        self,
        Operation { entity, criteria, .. }: &Operation,
        values: &Values,
    ) -> Result<Policy> {
        let agent = self.signed_in()?;
        // Otherwise one agent could make, and own, the row that stands for another.
        let chosen_id = values[ID].as_ref().and_then(Value::as_uuid);
        if self.model.has_agent_type(&entity.table)
            && chosen_id.is_some_and(|id| agent.agent_type() != entity.table || agent.id() != id)
        {
            let message = format!(
                "a row of `{}` stands for an agent, and only that agent may choose its id; give your own id, or none",
                entity.name
            );
            return Err(Error::forbidden(message).with_field(&entity.fields[ID].name));
        }
        if entity.group && chosen_id.is_some() {
            let message =
                "a group's id cannot be chosen, since grants may be waiting for it; leave it out";
            return Err(Error::forbidden(message).with_field(&entity.fields[ID].name));
        }
        let refusal = match entity.governing(Method::Create).1.privacy {
            Privacy::Public => blocked(entity, Method::Create),
            Privacy::Private => format!(
                "creating a `{}` is private; it takes a table-wide whitelist row for `create`, such as `gauze grant` makes",
                entity.name
            ),
        };
        let mut with_check = vec![Requirement::or_forbidden(
            self.may(entity, Method::Create, &Term::WHOLE_TABLE),
            refusal,
        )];
        with_check.extend(criteria.starts().map(|(hop, id)| self.require_link(hop, id)));
        Ok(Policy { with_check, author: Some(agent.clone()), ..Policy::ALLOW_ALL })
    }
}

fn blocked(entity: &Entity, method: Method) -> String {
    format!(
        "you are blocked from `{}` on every `{}`; ask whoever manages its blacklist to lift the block",
        method.name(),
        entity.name
    )
}
