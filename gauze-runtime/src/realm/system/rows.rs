//! May the caller use a method on a row of a declared entity?

use gauze_model::{Entity, List, Method, Privacy, Role, one_of};

use super::{
    Rules,
    ancestors::{Inherited, Scope},
    rule::{AccessRows, Rule},
};
use crate::{
    agent::Agent,
    error::{Error, Result},
    query::{
        predicate::{Predicate, Term},
        principal::Principal,
    },
};

impl Rules<'_> {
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

    /// Who may use a method on a row. Operations, edges, `_access` and `explain_access` all build on
    /// this. With [`Term::WHOLE_TABLE`] it looks at table-wide access rows only.
    pub(super) fn rule(self, entity: &Entity, method: Method, row: &Term) -> Rule {
        self.rule_for(entity, method, row, Scope::ALL)
    }

    /// [`Self::rule`], with some ways to a row left out, or with confinement taken as checked.
    pub(super) fn rule_for(
        self,
        entity: &Entity,
        method: Method,
        row: &Term,
        scope: Scope,
    ) -> Rule {
        if !self.is_admitted(entity, method) {
            return Rule::Closed;
        }
        let (method, declared) = entity.governing(method);
        if *row == Term::WHOLE_TABLE || matches!(method, Method::Create | Method::Member) {
            return self.own_rule(entity, method, row);
        }
        let is_confined = scope.checks_inside && self.model.hierarchy.confines(entity);
        if declared.privacy == Privacy::Public {
            let inside = is_confined.then(|| Rule::Inside(self.is_inside_some(entity, row, scope)));
            return match scope.counts_open_ways {
                true => Rule::All(
                    [self.own_rule(entity, method, row)].into_iter().chain(inside).collect(),
                ),
                false => Rule::NOT_GRANTED,
            };
        }
        let Inherited { confined, published, is_from_public } =
            self.inherited(entity, method, row, scope);
        let published =
            [self.published(entity, method, row).filter(|_| scope.counts_open_ways), published];
        let rules = if is_confined {
            let granted = |target: &Term| self.granted(entity, method, vec![target.clone()]);
            let inside = if is_from_public {
                self.is_inside_some(entity, row, scope)
            } else {
                self.is_inside(entity, row)
            };
            let on_row = Rule::Any([granted(row)].into_iter().chain(confined).collect());
            vec![granted(&Term::WHOLE_TABLE), Rule::All(vec![on_row, Rule::Inside(inside)])]
        } else {
            [self.own_rule(entity, method, row)].into_iter().chain(confined).collect()
        };
        Rule::Any(rules.into_iter().chain(published.into_iter().flatten()).collect())
    }

    /// What the caller's access rows on the row itself and on its table say. `method` governs itself.
    pub(super) fn own_rule(self, entity: &Entity, method: Method, row: &Term) -> Rule {
        let mut targets = vec![Term::WHOLE_TABLE];
        targets.extend((*row != Term::WHOLE_TABLE).then(|| row.clone()));
        let declared = entity.governing(method).1;
        let is_open = declared.privacy == Privacy::Public || (declared.own && targets.len() == 1);
        match method {
            Method::Member => self
                .access_rows(List::White, Role::ALL, entity, method, targets.split_off(1))
                .map_or(Rule::NOT_GRANTED, Rule::Member),
            _ if is_open && declared.own && self.caller.agent_type() != entity.table => {
                Rule::Closed
            }
            _ if is_open => self
                .access_rows(List::Black, &[Role::Leaf], entity, method, targets)
                .map_or(Rule::Public, Rule::NotBlocked),
            _ => self.granted(entity, method, targets),
        }
    }

    /// The caller, or one of its groups, has a grant on one of the targets.
    pub(super) fn granted(self, entity: &Entity, method: Method, targets: Vec<Term>) -> Rule {
        self.access_rows(List::White, Role::ALL, entity, method, targets)
            .map_or(Rule::NOT_GRANTED, Rule::Granted)
    }

    /// The row is granted to everyone. `None` if the method cannot be.
    pub(super) fn published(self, entity: &Entity, method: Method, row: &Term) -> Option<Rule> {
        entity.governing(method).1.everyone.then(|| {
            Rule::Granted(AccessRows {
                principal: Principal::alone(&Agent::everyone()),
                list: List::White,
                roles: Role::ALL,
                table: entity.table.clone(),
                method,
                targets: vec![row.clone()],
            })
        })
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
}
