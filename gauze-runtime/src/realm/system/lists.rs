//! Who sees and manages access rows. Authority is one's own row, in the same list, for the same target.

use gauze_model::{ID, List, Role, built_in::access};

use super::{Ruling, Subject, require};
use crate::{
    Agent,
    operation::{Action, Criteria, Operation},
    realm::database::{Bounds, Requirement},
    store::{Holding, Scope, Term},
};

#[derive(Clone, Copy)]
struct Authority<'a> {
    agent: &'a Agent,
    list: List,
}

const TARGET: [usize; 3] = [access::TABLE, access::ROW, access::METHOD];

impl Authority<'_> {
    fn has_role(self, roles: &'static [Role], [table, row, method]: [Term; 3]) -> Scope {
        Scope::Holds(Box::new(Holding {
            agent: self.agent.clone(),
            list: self.list,
            roles,
            table,
            row,
            method,
        }))
    }

    fn is_own(self) -> Scope {
        Scope::all([
            Term::Field(access::AGENT_ID).equals(self.agent.id()),
            Term::Field(access::AGENT_TYPE).equals(self.agent.agent_type()),
        ])
    }

    /// Root and trunk manage the trunk and leaf rows. Nobody manages a root row.
    fn manages(self, row: Subject<'_>) -> Scope {
        let is_root = row.term(access::ROLE).equals(Role::Root.name());
        Scope::all([
            !is_root,
            self.has_role(&[Role::Root, Role::Trunk], TARGET.map(|field| row.term(field))),
        ])
    }

    fn sees(self) -> Scope {
        Scope::any([
            self.is_own(),
            self.manages(Subject::Stored),
            self.has_role(&[Role::Root], TARGET.map(Term::Field)),
        ])
    }

    /// A leaf may give up a grant, but not lift its block.
    fn deletes(self) -> Scope {
        let is_leaf = Term::Field(access::ROLE).equals(Role::Leaf.name());
        let own_grant =
            Scope::all([Scope::constant(self.list == List::White), self.is_own(), is_leaf]);
        Scope::any([own_grant, self.manages(Subject::Stored)])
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

    /// The second named mistake: asking about a target in which one has no part.
    fn require_role_on_named_target(self, criteria: &Criteria) -> Option<Requirement> {
        let names_itself = criteria.given(access::AGENT_ID) == Some(&self.agent.id().into())
            && criteria
                .given(access::AGENT_TYPE)
                .is_none_or(|given| given.as_str() == Some(self.agent.agent_type()));
        // A null row id names the whole table. Any other null names nothing.
        let given =
            |field| criteria.given(field).filter(|value| field == access::ROW || !value.is_null());
        let [table, row, method] = TARGET.map(|field| given(field).cloned().map(Term::Value));
        let has_role = self.has_role(Role::ALL, [table?, row?, method?]);
        let refusal = format!(
            "you have no role on this target in the {}; name yourself in the filter to ask about your own rows",
            self.list.name()
        );
        (!names_itself).then(|| require(has_role, refusal))
    }
}

pub(super) fn rule(
    agent: &Agent,
    list: List,
    Operation { entity, action, criteria }: &Operation,
) -> Ruling {
    let authority = Authority { agent, list };
    let (reach, required) = match action {
        Action::Create(values) => {
            (Scope::EVERYTHING, vec![authority.require_management(Subject::New(values))])
        }
        Action::Read | Action::Count(_) => (authority.sees(), Vec::new()),
        Action::Update(changes) => (
            authority.manages(Subject::Stored),
            vec![authority.require_management(Subject::Changed(changes))],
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
    let if_empty =
        named_row.into_iter().chain(authority.require_role_on_named_target(criteria)).collect();
    Ruling { bounds: Bounds { required, ..Bounds::reaching(reach) }, if_empty }
}
