//! Who sees and manages access rows. Authority is one's own row, in the same list, for the same
//! target; or, in the whitelist, one on an ancestor of the target.

use gauze_model::{Entity, ID, List, Method, Role, Value, built_in::access, one_of};
use uuid::Uuid;

use super::{Rules, Subject, ancestors::MANAGERS, holders::TargetTerms};
use crate::{
    agent::Agent,
    error::{Error, Result},
    query::{
        operation::{Action, Criteria, Operation, Values},
        policy::{Policy, Requirement},
        predicate::{AccessLookup, ColumnMask, Predicate, Term},
        principal::Principal,
    },
};

#[derive(Clone, Copy)]
struct Authority<'a> {
    rules: Rules<'a>,
    agent: &'a Agent,
    list: List,
    /// Whether inherited authority and `holders_visible` count. They do where the operation names its
    /// targets: no index could list all the access rows that they reach.
    names_targets: bool,
    /// The one table that the caller's filter lets through, if it names one.
    filtered_table: Option<&'a str>,
}

const TARGET: [usize; 3] = [access::TABLE, access::ROW, access::METHOD];
const HOLDER: [usize; 2] = [access::AGENT_TYPE, access::AGENT_ID];
const GRANTOR: &[usize] = &[access::GRANTED_BY_TYPE, access::GRANTED_BY_ID];

impl<'a> Authority<'a> {
    fn target(self, [table, row, method]: [Term; 3]) -> TargetTerms<'a> {
        TargetTerms { table, row, method, filtered_table: self.filtered_table }
    }

    /// The agent is root or trunk of the row's target, until then at least. It may not be inside.
    fn has_authority(self, row: Subject<'_>, lasting_until: Option<Term>) -> Predicate {
        let target = TARGET.map(|field| row.term(field));
        let inherited = self.names_targets.then(|| {
            self.rules.inherits_authority_on(
                self.list,
                &self.target(target.clone()),
                lasting_until.as_ref(),
            )
        });
        let own = AccessLookup { lasting_until, ..self.own_access_row(MANAGERS, target) };
        Predicate::or([own.into()].into_iter().chain(inherited))
    }

    fn role_counts(self, row: Subject<'_>) -> Predicate {
        self.rules.role_counts_on(&self.target(TARGET.map(|field| row.term(field))))
    }

    fn own_access_row(
        self,
        roles: &'static [Role],
        [table, row, method]: [Term; 3],
    ) -> AccessLookup {
        let (principal, list) = (Principal::alone(self.agent), self.list);
        AccessLookup { principal, list, roles, table, row, method, lasting_until: None }
    }

    /// The agent and, in the whitelist, its groups.
    fn with_groups(self) -> Principal {
        match self.list {
            List::White => Principal::with_groups(self.agent, self.rules.model),
            List::Black => Principal::alone(self.agent),
        }
    }

    fn is_own_leaf(self) -> Predicate {
        let is_leaf = Term::Field(access::ROLE).equals(Role::Leaf.name());
        Predicate::and([Predicate::HeldBy(Principal::alone(self.agent)), is_leaf])
    }

    /// Root and trunk manage the trunk and leaf rows. Nobody manages a root row.
    fn manages(self, row: Subject<'_>) -> Predicate {
        let is_root = row.term(access::ROLE).equals(Role::Root.name());
        Predicate::and([!is_root, self.has_authority(row, None), self.role_counts(row)])
    }

    fn sees(self) -> Predicate {
        let target = TARGET.map(Term::Field);
        let is_root = self.own_access_row(&[Role::Root], target.clone()).into();
        let is_visible = self
            .names_targets
            .then(|| self.rules.is_visible_grant(self.list, &self.target(target)));
        Predicate::or([
            Predicate::HeldBy(self.with_groups()),
            self.manages(Subject::Current),
            Predicate::and([is_root, self.role_counts(Subject::Current)]),
            is_visible.unwrap_or(Predicate::FALSE),
        ])
    }

    /// The agent manages the members of the group with this table and id.
    fn manages_group(self, [table, id]: [Term; 2]) -> Predicate {
        let has_groups = Predicate::constant(self.with_groups().has_groups());
        let member = Method::Member.name().into();
        Predicate::and([has_groups, self.own_access_row(MANAGERS, [table, id, member]).into()])
    }

    /// A root `member` row that another agent transferred to this one, which it may never have wanted.
    fn is_transferred_membership(self) -> Predicate {
        let granted_by = |field, value: Value| Term::Field(field).equals(value);
        Predicate::and([
            Predicate::constant(self.with_groups().has_groups()),
            Predicate::HeldBy(Principal::alone(self.agent)),
            Term::Field(access::METHOD).equals(Method::Member.name()),
            !granted_by(access::GRANTED_BY_ID, Value::Null),
            !Predicate::and([
                granted_by(access::GRANTED_BY_ID, self.agent.id().into()),
                granted_by(access::GRANTED_BY_TYPE, self.agent.agent_type().into()),
            ]),
        ])
    }

    /// A leaf may give up a grant, but not lift its block. A group's managers may give up its grants.
    fn deletes(self) -> Predicate {
        let own_grant =
            Predicate::and([Predicate::constant(self.list == List::White), self.is_own_leaf()]);
        let groups_grant = Predicate::and([
            Predicate::HeldBy(self.with_groups()),
            self.manages_group(HOLDER.map(Term::Field)),
        ]);
        Predicate::or([
            own_grant,
            self.manages(Subject::Current),
            groups_grant,
            self.is_transferred_membership(),
        ])
    }

    fn require_management(self, row: Subject<'_>) -> Requirement {
        let list = self.list.name();
        Requirement::or_forbidden(
            self.manages(row),
            format!(
                "you may not change who has this method here, and nobody can give the role `root`; ask someone who may share it: a root or trunk of it in the {list}, on this very row or table"
            ),
        )
    }

    /// What a row that is written must meet. A trunk cannot hand on more time than it has.
    fn requirements(self, row: Subject<'_>) -> Vec<Requirement> {
        let outlasts = self.has_authority(row, Some(row.term(access::EXPIRES_AT)));
        let refusal = "your own role on this target expires, and this row would outlast it; give it an `expires_at` no later than yours";
        vec![self.require_management(row), Requirement::or_forbidden(outlasts, refusal)]
    }

    /// If `where` spells out a target and does not name the agent itself, the agent must have a role on it.
    fn require_role_on_named_target(
        self,
        action: &Action,
        criteria: &Criteria,
    ) -> Option<Requirement> {
        let names_itself = criteria.given(access::AGENT_ID) == Some(&self.agent.id().into())
            && criteria
                .given(access::AGENT_TYPE)
                .is_none_or(|given| given.as_str() == Some(self.agent.agent_type()));
        // A null row id names the whole table. Any other null names nothing.
        let given =
            |field| criteria.given(field).filter(|value| field == access::ROW || !value.is_null());
        let [table, row, method] = TARGET.map(|field| given(field).cloned().map(Term::Value));
        let target = self.target([table.clone()?, row.clone()?, method.clone()?]);
        let mut role = self.own_access_row(Role::ALL, [table?, row?, method?]);
        let inherited = self.rules.inherits_authority_on(self.list, &target, None);
        let mut by_target = vec![Predicate::and([inherited, self.rules.role_counts_on(&target)])];
        if !action.writes() {
            role.principal = self.with_groups();
            by_target.push(self.rules.sees_holders_of(self.list, &target));
        }
        let refusal = format!(
            "you have no role on this target in the {}; name yourself in the filter to ask about your own rows",
            self.list.name()
        );
        let names_own_group = match HOLDER.map(|field| given(field).cloned().map(Term::Value)) {
            [Some(table), Some(id)] if action.method() != Method::Update => {
                self.manages_group([table, id])
            }
            _ => Predicate::FALSE,
        };
        (!names_itself).then(|| {
            Requirement::or_forbidden(
                Predicate::or([role.into(), names_own_group].into_iter().chain(by_target)),
                refusal,
            )
        })
    }
}

impl<'a> Rules<'a> {
    fn authority(self, list: List) -> Result<Authority<'a>> {
        let agent = self.signed_in()?;
        Ok(Authority { rules: self, agent, list, names_targets: true, filtered_table: None })
    }

    pub(super) fn access_row_policy(self, list: List, operation: &mut Operation) -> Result<Policy> {
        let Operation { entity, action, criteria } = operation;
        let names_targets = action.method() == Method::Create
            || criteria.below.is_some()
            || [ID, access::ROW].into_iter().any(|field| criteria.lists(field));
        let filtered_table = criteria.given(access::TABLE).and_then(Value::as_str);
        let authority = Authority { names_targets, filtered_table, ..self.authority(list)? };
        for values in action.values_mut() {
            GRANTOR.iter().for_each(|field| values[*field] = None);
        }
        let (using, with_check) = match &*action {
            Action::Create(_) | Action::CreateMany(..) => {
                (Predicate::TRUE, authority.requirements(Subject::created_by(action)))
            }
            Action::Read | Action::Count(_) | Action::Aggregate(_) => {
                (authority.sees(), Vec::new())
            }
            Action::Update(changes) => (
                authority.manages(Subject::Current),
                authority.requirements(Subject::Changed(&changes.set)),
            ),
            Action::Delete => (authority.deletes(), Vec::new()),
        };
        // If `where` gives the id of a row that exists, the operation must cover that row.
        let named_row = criteria.given(ID).map(|id| {
            let refusal = format!(
                "you may not {} this {} row; that takes a higher role on its target",
                action.method().name(),
                list.name()
            );
            Requirement::or_forbidden(
                !Predicate::exists(entity, id.clone().into(), !using.clone()),
                refusal,
            )
        });
        let if_empty = named_row
            .into_iter()
            .chain(authority.require_role_on_named_target(action, criteria))
            .collect();
        // A blocked agent is not told who blocked it.
        let mask = (list == List::Black)
            .then(|| ColumnMask { fields: GRANTOR, hidden_if: authority.is_own_leaf() });
        let author = Some(authority.agent.clone());
        Ok(Policy { with_check, if_empty, author, mask, ..Policy::using(using) })
    }

    /// The caller may grant or revoke some method of this row.
    pub fn manages_any(self, entity: &Entity, id: Uuid) -> Predicate {
        let manages =
            |method: &Method| self.manages(List::White, entity, *method, &id.into(), None);
        Predicate::or(entity.methods().iter().map(manages))
    }

    /// The column mask of [`Self::access_row_policy`], for a blacklist row that did not come from such a read.
    pub(super) fn mask_block(self, row: &mut [Value]) {
        let is_leaf = row[access::ROLE].as_str() == Some(Role::Leaf.name());
        if is_leaf && Agent::holding(row).as_ref() == self.caller.agent() {
            GRANTOR.iter().for_each(|field| row[*field] = Value::Null);
        }
    }

    /// What `share` takes even where it finds nothing to change.
    pub fn require_sharing(self, grant: &Values) -> Result<Requirement> {
        Ok(self.authority(List::White)?.require_management(Subject::New(grant)))
    }

    /// The caller, and what it needs in order to transfer a row: all of the owner's access rows.
    pub fn require_transfer(
        self,
        entity: &Entity,
        id: Uuid,
        to: &Agent,
    ) -> Result<(&'a Agent, Requirement)> {
        let from = self.signed_in()?;
        let readers = self
            .model
            .agent_types
            .iter()
            .filter(|known| entity.governing(Method::Read).1.admits(known));
        if !readers.clone().any(|known| known == to.agent_type()) {
            return Err(Error::bad_input(format!(
                "a `{}` can be handed only to an agent whose type may read it, and never to a group; as the type, {}",
                entity.name,
                one_of(readers)
            )));
        }
        if self.model.has_agent_type(&entity.table)
            && ![from, &Agent::new(&entity.table, id)].contains(&to)
        {
            return Err(Error::bad_input(format!(
                "a row of `{}` stands for an agent, and cannot be handed to another; share it instead",
                entity.name
            )));
        }
        let owns = entity
            .owner_rows()
            .map(|(list, method)| self.has_role(list, &[Role::Root], entity, method, &id.into()));
        let refusal = "only a row's owner, who is root of every method in both lists, may transfer it; ask the owner";
        Ok((
            from,
            Requirement::or_forbidden(
                Predicate::and(owns.chain([self.is_inside(entity, &id.into())])),
                refusal,
            ),
        ))
    }
}
