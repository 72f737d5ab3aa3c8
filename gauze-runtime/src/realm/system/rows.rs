//! May the caller use a method on a row of a declared entity?

use gauze_model::{Entity, ID, List, Method, Privacy, Role, Value, one_of};

use super::{Ruling, System, THIS_ROW, require};
use crate::{
    Error, Result,
    operation::{Action, Operation, Values},
    realm::database::Bounds,
    store::{Holder, Holding, Scope, Term},
};

impl System<'_> {
    pub(super) fn is_admitted(self, entity: &Entity, method: Method) -> bool {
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

    /// The caller has a row in `list`, in one of `roles`, for this method of this very row or table.
    pub(super) fn holds(
        self,
        list: List,
        roles: &'static [Role],
        entity: &Entity,
        method: Method,
        row: &Term,
    ) -> Scope {
        let Some(agent) = self.caller.agent() else { return Scope::NOTHING };
        // A group is only ever a leaf of the whitelist. So it gives use, and never authority.
        let holder = match (list, roles.contains(&Role::Leaf)) {
            (List::White, true) => Holder::with_groups(agent, self.model),
            _ => Holder::alone(agent),
        };
        let (table, method) = (entity.table.as_str().into(), method.name().into());
        Holding { holder, list, roles, table, row: row.clone(), method, lasting_until: None }.into()
    }

    /// The rule that all others build on. With [`Term::WHOLE_TABLE`] it looks at table-wide rows only.
    pub(super) fn may(self, entity: &Entity, method: Method, row: &Term) -> Scope {
        if !self.is_admitted(entity, method) {
            return Scope::NOTHING;
        }
        let (method, rule) = entity.governing(method);
        let holds = |list, roles| {
            let targets =
                [&Term::WHOLE_TABLE].into_iter().chain((*row != Term::WHOLE_TABLE).then_some(row));
            Scope::any(targets.map(|target| self.holds(list, roles, entity, method, target)))
        };
        match rule.privacy {
            Privacy::Private => holds(List::White, Role::ALL),
            Privacy::Public => !holds(List::Black, &[Role::Leaf]),
        }
    }

    pub(super) fn rule_rows(self, operation: &Operation) -> Result<Ruling> {
        let Operation { entity, action, criteria } = operation;
        let method = action.method();
        if let Action::Create(values) = action {
            return self.rule_create(operation, values);
        }

        let mut bounds = Bounds::reaching(Scope::all([
            self.may(entity, method, &THIS_ROW),
            self.may_follow(criteria),
        ]));
        if action.writes() {
            // Writing does not give reading. A filter or an order would tell what is in the row.
            let readable = self.may(entity, Method::Read, &THIS_ROW);
            if criteria.is_by_id_alone() {
                bounds.reveal = readable;
            } else {
                bounds.reach = Scope::all([bounds.reach, readable]);
            }
        }
        let is_public = entity.governing(method).1.privacy == Privacy::Public;
        let not_blocked = is_public.then(|| {
            require(self.may(entity, method, &Term::WHOLE_TABLE), blocked(entity, method))
        });
        Ok(Ruling { bounds, if_empty: not_blocked.into_iter().collect() })
    }

    fn rule_create(
        self,
        Operation { entity, criteria, .. }: &Operation,
        values: &Values,
    ) -> Result<Ruling> {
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
        let mut required =
            vec![require(self.may(entity, Method::Create, &Term::WHOLE_TABLE), refusal)];
        required.extend(criteria.starts().map(|(hop, id)| self.require_link(hop, id)));
        Ok(Ruling {
            bounds: Bounds { required, author: Some(agent.clone()), ..Bounds::NONE },
            if_empty: Vec::new(),
        })
    }
}

fn blocked(entity: &Entity, method: Method) -> String {
    format!(
        "you are blocked from `{}` on every `{}`; ask whoever manages its blacklist to lift the block",
        method.name(),
        entity.name
    )
}
