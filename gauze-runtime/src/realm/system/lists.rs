//! Who sees and manages access rows. Authority is one's own row, in the same list, for the same target.

use gauze_model::{Entity, ID, List, Method, Model, Role, Value, built_in::access, one_of};
use uuid::Uuid;

use super::{Ruling, Subject, System, require};
use crate::{
    Agent, Error, Result,
    operation::{Action, Criteria, Operation, Values},
    realm::database::{Bounds, Requirement},
    store::{Holder, Holding, Scope, Term, Veil},
};

#[derive(Clone, Copy)]
struct Authority<'a> {
    model: &'a Model,
    agent: &'a Agent,
    list: List,
}

const TARGET: [usize; 3] = [access::TABLE, access::ROW, access::METHOD];
const HOLDER: [usize; 2] = [access::AGENT_TYPE, access::AGENT_ID];
const GRANTOR: &[usize] = &[access::GRANTED_BY_TYPE, access::GRANTED_BY_ID];
pub(super) const MANAGERS: &[Role] = &[Role::Root, Role::Trunk];

impl Authority<'_> {
    fn own_row(self, roles: &'static [Role], [table, row, method]: [Term; 3]) -> Holding {
        let (holder, list) = (Holder::alone(self.agent), self.list);
        Holding { holder, list, roles, table, row, method, lasting_until: None }
    }

    /// The agent and, in the whitelist, its groups.
    fn with_groups(self) -> Holder {
        match self.list {
            List::White => Holder::with_groups(self.agent, self.model),
            List::Black => Holder::alone(self.agent),
        }
    }

    fn is_own_leaf(self) -> Scope {
        let is_leaf = Term::Field(access::ROLE).equals(Role::Leaf.name());
        Scope::all([Scope::HeldBy(Holder::alone(self.agent)), is_leaf])
    }

    /// Root and trunk manage the trunk and leaf rows. Nobody manages a root row.
    fn manages(self, row: Subject<'_>) -> Scope {
        let is_root = row.term(access::ROLE).equals(Role::Root.name());
        Scope::all([!is_root, self.own_row(MANAGERS, TARGET.map(|field| row.term(field))).into()])
    }

    fn sees(self) -> Scope {
        Scope::any([
            Scope::HeldBy(self.with_groups()),
            self.manages(Subject::Stored),
            self.own_row(&[Role::Root], TARGET.map(Term::Field)).into(),
        ])
    }

    /// The agent manages the members of the group that `holder`, a type and an id, names.
    fn manages_group(self, [table, id]: [Term; 2]) -> Scope {
        let has_groups = Scope::constant(self.with_groups().has_groups());
        let member = Method::Member.name().into();
        Scope::all([has_groups, self.own_row(MANAGERS, [table, id, member]).into()])
    }

    /// A root `member` row that another agent handed to this one, which it may never have wanted.
    fn is_handed_membership(self) -> Scope {
        let granted_by = |field, value: Value| Term::Field(field).equals(value);
        Scope::all([
            Scope::constant(self.with_groups().has_groups()),
            Scope::HeldBy(Holder::alone(self.agent)),
            Term::Field(access::METHOD).equals(Method::Member.name()),
            !granted_by(access::GRANTED_BY_ID, Value::Null),
            !Scope::all([
                granted_by(access::GRANTED_BY_ID, self.agent.id().into()),
                granted_by(access::GRANTED_BY_TYPE, self.agent.agent_type().into()),
            ]),
        ])
    }

    /// A leaf may give up a grant, but not lift its block. A group's managers may give up its grants.
    fn deletes(self) -> Scope {
        let own_grant = Scope::all([Scope::constant(self.list == List::White), self.is_own_leaf()]);
        let groups_grant = Scope::all([
            Scope::HeldBy(self.with_groups()),
            self.manages_group(HOLDER.map(Term::Field)),
        ]);
        Scope::any([
            own_grant,
            self.manages(Subject::Stored),
            groups_grant,
            self.is_handed_membership(),
        ])
    }

    fn require_management(self, row: Subject<'_>) -> Requirement {
        let list = self.list.name();
        require(
            self.manages(row),
            format!(
                "only a root or trunk of this very table, row and method in the {list} may write this row, and only as a trunk or leaf; ask one of them"
            ),
        )
    }

    /// What a row that is written must meet. A trunk cannot hand on more time than it has.
    fn requirements(self, row: Subject<'_>) -> Vec<Requirement> {
        let outlasts = Holding {
            lasting_until: Some(row.term(access::EXPIRES_AT)),
            ..self.own_row(MANAGERS, TARGET.map(|field| row.term(field)))
        };
        let refusal = "your own role on this target expires, and this row would outlast it; give it an `expires_at` no later than yours";
        vec![self.require_management(row), require(outlasts.into(), refusal)]
    }

    /// The second named mistake: asking about a target in which one has no part.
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
        let mut role = self.own_row(Role::ALL, [table?, row?, method?]);
        if !action.writes() {
            role.holder = self.with_groups();
        }
        let refusal = format!(
            "you have no role on this target in the {}; name yourself in the filter to ask about your own rows",
            self.list.name()
        );
        let names_own_group = match HOLDER.map(|field| given(field).cloned().map(Term::Value)) {
            [Some(table), Some(id)] if !matches!(action, Action::Update(_)) => {
                self.manages_group([table, id])
            }
            _ => Scope::NOTHING,
        };
        (!names_itself).then(|| require(Scope::any([role.into(), names_own_group]), refusal))
    }
}

impl<'a> System<'a> {
    fn authority(self, list: List) -> Result<Authority<'a>> {
        Ok(Authority { model: self.model, agent: self.signed_in()?, list })
    }

    pub(super) fn rule_list(self, list: List, operation: &mut Operation) -> Result<Ruling> {
        let (authority, Operation { entity, action, criteria }) =
            (self.authority(list)?, operation);
        if let Action::Create(values) | Action::Update(values) = action {
            GRANTOR.iter().for_each(|field| values[*field] = None);
        }
        let (reach, required) = match &*action {
            Action::Create(values) => {
                (Scope::EVERYTHING, authority.requirements(Subject::New(values)))
            }
            Action::Read | Action::Count(_) => (authority.sees(), Vec::new()),
            Action::Update(changes) => (
                authority.manages(Subject::Stored),
                authority.requirements(Subject::Changed(changes)),
            ),
            Action::Delete => (authority.deletes(), Vec::new()),
        };
        // The first named mistake: the id of a row that is there, but out of reach.
        let named_row = criteria.given(ID).map(|id| {
            let refusal = format!(
                "you may not {} this {} row; that takes a higher role on its target",
                action.method().name(),
                list.name()
            );
            require(!Scope::exists(entity, id.clone().into(), !reach.clone()), refusal)
        });
        let if_empty = named_row
            .into_iter()
            .chain(authority.require_role_on_named_target(action, criteria))
            .collect();
        // A blocked agent is not told who blocked it.
        let veil =
            (list == List::Black).then(|| Veil { fields: GRANTOR, rows: authority.is_own_leaf() });
        let author = Some(authority.agent.clone());
        Ok(Ruling {
            bounds: Bounds { required, author, veil, ..Bounds::reaching(reach) },
            if_empty,
        })
    }

    /// The veil of [`Self::rule_list`], for a blacklist row that did not come from such a read.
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

    /// The caller, and what it takes for it to hand a row over: all of the owner's rows.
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
            .map(|(list, method)| self.holds(list, &[Role::Root], entity, method, &id.into()));
        let refusal = "only a row's owner, who is root of every method in both lists, may transfer it; ask the owner";
        Ok((from, require(Scope::all(owns), refusal)))
    }
}
