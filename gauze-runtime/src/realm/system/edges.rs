//! Who makes, sees and follows edges. An edge has no access rows: its two ends decide.

use std::sync::Arc;

use gauze_model::{Entity, ID, List, Method, Privacy, Role, built_in::edge};
use uuid::Uuid;

use super::{Rules, Subject, ancestors::Scope, rule::Rule};
use crate::query::{
    condition::Test,
    operation::{Action, Criteria, Hop, Operation},
    policy::{Policy, Requirement},
    predicate::{Predicate, Term},
};

/// The fields of each end: its table, and its id.
const ENDS: [[usize; 2]; 2] = [[edge::FROM_TABLE, edge::FROM_ID], [edge::TO_TABLE, edge::TO_ID]];

/// A table, and the id of a row in it.
type End = [Term; 2];

fn ends(edge: Subject<'_>) -> [End; 2] {
    ENDS.map(|end| end.map(|field| edge.term(field)))
}

impl Rules<'_> {
    /// The end is a row of which `test` holds.
    fn end_is(
        self,
        [table, id]: &End,
        test: impl Fn(&Arc<Entity>, &Term) -> Predicate,
    ) -> Predicate {
        Predicate::by_table(table, self.model.declared(), |entity| test(entity, id))
    }

    /// The end is the row that stands for the caller.
    pub(super) fn is_own_row(self, [table, id]: &End) -> Predicate {
        self.caller.agent().map_or(Predicate::FALSE, |agent| {
            Predicate::and([table.equals(agent.agent_type()), id.equals(agent.id())])
        })
    }

    /// As [`Self::end_is`], but the caller's own row always passes.
    fn end_passes(self, end: &End, test: impl Fn(&Arc<Entity>, &Term) -> Predicate) -> Predicate {
        Predicate::or([self.is_own_row(end), self.end_is(end, test)])
    }

    fn may_on_end(self, end: &End, method: Method) -> Predicate {
        self.end_passes(end, |entity, id| self.may(entity, method, id))
    }

    fn may_on_both(self, edge: Subject<'_>, method: Method) -> Predicate {
        Predicate::and(ends(edge).map(|end| self.may_on_end(&end, method)))
    }

    /// On a row, `create` means "may link".
    pub(super) fn link_rule(self, entity: &Entity, id: &Term) -> Rule {
        let is_inside =
            self.model.hierarchy.confines(entity).then(|| Rule::Inside(self.is_inside(entity, id)));
        let scope = Scope { checks_inside: false, ..Scope::ALL };
        let inherits_update = self.inherited(entity, Method::Update, id, scope).confined;
        let inherits_update = inherits_update.filter(|_| self.is_admitted(entity, Method::Update));
        let or_inherited = |rule| match inherits_update {
            Some(inherited) => Rule::Any(vec![rule, inherited]),
            None => rule,
        };
        let may_create = self.rule(entity, Method::Create, id);
        let rules = match entity.governing(Method::Create).1.privacy {
            _ if matches!(may_create, Rule::Closed) => return may_create,
            // A table-wide grant is for making rows, not for linking to other agents' rows.
            Privacy::Private => {
                vec![or_inherited(Rule::All(vec![
                    may_create,
                    self.granted(entity, Method::Create, vec![id.clone()]),
                ]))]
            }
            Privacy::Public => {
                vec![may_create, or_inherited(self.rule_for(entity, Method::Read, id, scope))]
            }
        };
        Rule::All(rules.into_iter().chain(is_inside).collect())
    }

    pub(super) fn may_link(self, end: &End) -> Predicate {
        let is_open = |entity: &Arc<Entity>, id: &Term| self.link_rule(entity, id).into();
        let exists =
            self.end_is(end, |entity, id| Predicate::exists(entity, id.clone(), Predicate::TRUE));
        Predicate::and([exists, self.end_passes(end, is_open)])
    }

    fn owns(self, end: &End) -> Predicate {
        self.end_is(end, |entity, id| {
            // The owner of an agent's own row cannot delete it.
            let method = if entity.owner_deletes() { Method::Delete } else { Method::Update };
            let is_root = List::ALL
                .iter()
                .map(|&list| self.has_role(list, &[Role::Root], entity, method, id));
            Predicate::and(is_root.chain([self.is_inside(entity, id)]))
        })
    }

    /// Following edges takes `read` on the row that they start from.
    pub(super) fn may_follow(self, criteria: &Criteria) -> Predicate {
        let parent = criteria.parents.as_ref().and_then(|parents| match parents.ids.as_slice() {
            [only] => Some((parents.hop()?, Term::from(*only))),
            _ => Some((parents.hop()?, Term::Parent)),
        });
        let source = criteria.source.as_ref().map(|(hop, id)| (hop, Term::from(*id)));
        Predicate::and(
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
        Requirement::or_forbidden(
            self.may_link(&[hop.start.table.as_str().into(), start.into()]),
            refusal,
        )
    }

    fn require_links(self, edge: Subject<'_>) -> Requirement {
        let refusal =
            format!("you may not link to one of the two rows, or it does not exist; {LINK_REMEDY}");
        Requirement::or_forbidden(
            Predicate::and(ends(edge).map(|end| self.may_link(&end))),
            refusal,
        )
    }

    pub(super) fn edge_policy(self, Operation { entity, action, criteria }: &Operation) -> Policy {
        let method = action.method();
        if method == Method::Create {
            let with_check = vec![self.require_links(Subject::created_by(action))];
            return Policy { with_check, ..Policy::ALLOW_ALL };
        }
        // For a delete, owning one of `ends` is enough.
        let passes_on = |ends: &[End]| {
            let owned = ends.iter().filter(|_| method == Method::Delete).map(|end| self.owns(end));
            Predicate::or(
                owned.chain([Predicate::and(ends.iter().map(|end| self.may_on_end(end, method)))]),
            )
        };
        let passes = passes_on(&ends(Subject::Current));
        let named_ends: Vec<End> =
            ENDS.iter().filter_map(|&end| named_end(criteria, end)).collect();
        let named_ends_pass = passes_on(&named_ends);

        let refusal = format!(
            "you may not {0} this edge; that takes `{0}` on both of its ends",
            method.name()
        );
        let named_edge = criteria
            .given(ID)
            .map(|id| !Predicate::exists(entity, id.clone().into(), !passes.clone()));
        let if_empty = named_edge
            .into_iter()
            .chain([named_ends_pass.clone()])
            .map(|predicate| Requirement::or_forbidden(predicate, &refusal))
            .collect();

        let mut policy = Policy::using(Predicate::and([passes, named_ends_pass]));
        if action.writes() {
            let readable = self.may_on_both(Subject::Current, Method::Read);
            policy.using = Predicate::and([
                policy.using,
                Predicate::or([readable.clone(), self.covers_unreadable(criteria)]),
            ]);
            policy.returning = readable;
        }
        if let Action::Update(changes) = action {
            let moved = Subject::Changed(&changes.set);
            policy.with_check = vec![
                Requirement::or_forbidden(self.may_on_both(moved, method), &refusal),
                self.require_links(moved),
            ];
            // Its other end would tell where an edge led that the agent could not read.
            policy.returning =
                Predicate::and([policy.returning, self.may_on_both(moved, Method::Read)]);
        }
        Policy { if_empty, ..policy }
    }

    /// A write covers edges that the agent may not read only if its conditions tell nothing about them:
    /// if it gives nothing but their ids, or nothing but an end that the agent owns.
    fn covers_unreadable(self, criteria: &Criteria) -> Predicate {
        let by_owned_end = ENDS.into_iter().filter_map(|end| {
            let alone = criteria.consists_of(|condition| {
                end.contains(&condition.field) && matches!(condition.test, Test::Is(_))
            });
            named_end(criteria, end).filter(|_| alone).map(|end| self.owns(&end))
        });
        Predicate::or(by_owned_end.chain([Predicate::constant(criteria.is_by_id_alone())]))
    }
}

const LINK_REMEDY: &str = "linking takes a `create` grant on that very row, an inherited `update` or, where `create` is public, being able to read it";

/// The end whose table and id `where` gives.
fn named_end(criteria: &Criteria, [table, id]: [usize; 2]) -> Option<End> {
    let given =
        |field| criteria.given(field).filter(|value| !value.is_null()).cloned().map(Term::Value);
    Some([given(table)?, given(id)?])
}
