//! Who makes, sees and follows edges. An edge has no access rows: its two ends decide.

use std::sync::Arc;

use gauze_model::{Entity, ID, List, Method, Privacy, Role, built_in::edge};
use uuid::Uuid;

use super::{Ruling, Subject, System, require};
use crate::{
    operation::{Action, Criteria, Hop, Operation, Test},
    realm::database::{Bounds, Requirement},
    store::{Scope, Term},
};

/// The fields of each end: its table, and its id.
const ENDS: [[usize; 2]; 2] = [[edge::FROM_TABLE, edge::FROM_ID], [edge::TO_TABLE, edge::TO_ID]];

/// A table, and the id of a row in it.
type End = [Term; 2];

fn ends(edge: Subject<'_>) -> [End; 2] {
    ENDS.map(|end| end.map(|field| edge.term(field)))
}

impl System<'_> {
    /// The end is a row of which `test` holds.
    fn end_is(self, [table, id]: &End, test: impl Fn(&Arc<Entity>, &Term) -> Scope) -> Scope {
        Scope::by_table(table, self.model.declared(), |entity| test(entity, id))
    }

    /// As [`Self::end_is`], but an end that is the agent's own row always passes.
    fn end_passes(self, end: &End, test: impl Fn(&Arc<Entity>, &Term) -> Scope) -> Scope {
        let is_own_row = self.caller.agent().map(|agent| {
            Scope::all([end[0].equals(agent.agent_type()), end[1].equals(agent.id())])
        });
        Scope::any(is_own_row.into_iter().chain([self.end_is(end, test)]))
    }

    fn may_on_end(self, end: &End, method: Method) -> Scope {
        self.end_passes(end, |entity, id| self.may(entity, method, id))
    }

    fn may_on_both(self, edge: Subject<'_>, method: Method) -> Scope {
        Scope::all(ends(edge).map(|end| self.may_on_end(&end, method)))
    }

    /// On a row that exists, `create` means "may link".
    pub(super) fn may_link(self, end: &End) -> Scope {
        let is_open = |entity: &Arc<Entity>, id: &Term| {
            let and_also = match entity.governing(Method::Create).1.privacy {
                // A table-wide grant is for making rows, not for linking to other agents' rows.
                Privacy::Private => self.holds(List::White, Role::ALL, entity, Method::Create, id),
                Privacy::Public => self.may(entity, Method::Read, id),
            };
            Scope::all([self.may(entity, Method::Create, id), and_also])
        };
        let exists =
            self.end_is(end, |entity, id| Scope::exists(entity, id.clone(), Scope::EVERYTHING));
        Scope::all([exists, self.end_passes(end, is_open)])
    }

    fn owns(self, end: &End) -> Scope {
        self.end_is(end, |entity, id| {
            Scope::all(
                List::ALL
                    .iter()
                    .map(|&list| self.holds(list, &[Role::Root], entity, Method::Delete, id)),
            )
        })
    }

    /// Following edges takes `read` on the row that they start from.
    pub(super) fn may_follow(self, criteria: &Criteria) -> Scope {
        let parent = criteria.parents.as_ref().map(|parents| match parents.ids.as_slice() {
            [only] => (&parents.hop, Term::from(*only)),
            _ => (&parents.hop, Term::Parent),
        });
        let source = criteria.source.as_ref().map(|(hop, id)| (hop, Term::from(*id)));
        Scope::all(
            parent.into_iter().chain(source).map(|(hop, id)| {
                self.may_on_end(&[hop.start.table.as_str().into(), id], Method::Read)
            }),
        )
    }

    /// What a create under a row asks of that row.
    pub(super) fn require_link(self, hop: &Hop, start: Uuid) -> Requirement {
        let refusal = format!(
            "you may not link to this `{}`, or it does not exist; {LINK_REMEDY}",
            hop.start.name
        );
        require(self.may_link(&[hop.start.table.as_str().into(), start.into()]), refusal)
    }

    fn require_links(self, edge: Subject<'_>) -> Requirement {
        let refusal =
            format!("you may not link to one of the two rows, or it does not exist; {LINK_REMEDY}");
        require(Scope::all(ends(edge).map(|end| self.may_link(&end))), refusal)
    }

    pub(super) fn rule_edges(self, Operation { entity, action, criteria }: &Operation) -> Ruling {
        let method = action.method();
        if let Action::Create(values) = action {
            let required = vec![self.require_links(Subject::New(values))];
            return Ruling { bounds: Bounds { required, ..Bounds::NONE }, if_empty: Vec::new() };
        }
        // For a delete, owning one of `ends` is enough.
        let passes_on = |ends: &[End]| {
            let owned = ends.iter().filter(|_| method == Method::Delete).map(|end| self.owns(end));
            Scope::any(
                owned.chain([Scope::all(ends.iter().map(|end| self.may_on_end(end, method)))]),
            )
        };
        let passes = passes_on(&ends(Subject::Stored));
        let named_ends: Vec<End> =
            ENDS.iter().filter_map(|&end| named_end(criteria, end)).collect();
        let named_ends_pass = passes_on(&named_ends);

        let refusal = format!(
            "you may not {0} this edge; that takes `{0}` on both of its ends",
            method.name()
        );
        let named_edge =
            criteria.given(ID).map(|id| !Scope::exists(entity, id.clone().into(), !passes.clone()));
        let if_empty = named_edge
            .into_iter()
            .chain([named_ends_pass.clone()])
            .map(|scope| require(scope, &refusal))
            .collect();

        let mut bounds = Bounds::reaching(Scope::all([passes, named_ends_pass]));
        if action.writes() {
            let readable = self.may_on_both(Subject::Stored, Method::Read);
            bounds.reach = Scope::all([
                bounds.reach,
                Scope::any([readable.clone(), self.reaches_unread(criteria)]),
            ]);
            bounds.reveal = readable;
        }
        if let Action::Update(changes) = action {
            let moved = Subject::Changed(changes);
            bounds.required =
                vec![require(self.may_on_both(moved, method), &refusal), self.require_links(moved)];
            // Its other end would tell where an edge led that the agent could not read.
            bounds.reveal = Scope::all([bounds.reveal, self.may_on_both(moved, Method::Read)]);
        }
        Ruling { bounds, if_empty }
    }

    /// A write reaches edges that the agent may not read by id alone, or by an end that it owns alone.
    fn reaches_unread(self, criteria: &Criteria) -> Scope {
        let by_owned_end = ENDS.into_iter().filter_map(|end| {
            let alone = criteria.consists_of(|condition| {
                end.contains(&condition.field) && matches!(condition.test, Test::Is(_))
            });
            named_end(criteria, end).filter(|_| alone).map(|end| self.owns(&end))
        });
        Scope::any(by_owned_end.chain([Scope::constant(criteria.is_by_id_alone())]))
    }
}

const LINK_REMEDY: &str = "linking takes a `create` grant on that very row or, where `create` is public, being able to read it";

/// The end whose table and id `where` gives.
fn named_end(criteria: &Criteria, [table, id]: [usize; 2]) -> Option<End> {
    let given =
        |field| criteria.given(field).filter(|value| !value.is_null()).cloned().map(Term::Value);
    Some([given(table)?, given(id)?])
}
