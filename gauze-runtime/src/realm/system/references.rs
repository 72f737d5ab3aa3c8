//! Who may set a reference, and who may follow one backwards.

use gauze_model::{Entity, ID, Method, OnDelete, Reference, Value};

use super::{Rules, Subject, THIS_ROW};
use crate::{
    error::Error,
    query::{
        operation::{Criteria, Values},
        policy::Requirement,
        predicate::{Predicate, Term},
    },
};

/// One reference of an entity.
#[derive(Clone, Copy)]
pub(super) struct ReferenceField<'a> {
    pub entity: &'a Entity,
    pub field: usize,
    pub reference: &'a Reference,
    pub target: &'a Entity,
}

impl ReferenceField<'_> {
    pub fn require(self, predicate: Predicate, message: String) -> Requirement {
        let refusal = Error::forbidden(message).with_field(&self.entity.fields[self.field].name);
        Requirement { predicate, refusal }
    }

    /// What it takes of a target to put a row under it.
    fn methods_to_set(self) -> Vec<Method> {
        let mut methods = Vec::from_iter(self.reference.methods_to_set());
        if methods.is_empty() && !self.entity.fields[self.field].creator {
            methods.push(Method::Read);
        }
        methods
    }
}

/// As [`Predicate::and`], with each part once: a reference often inherits and confines by one method.
fn all_of(predicates: impl IntoIterator<Item = Predicate>) -> Predicate {
    let mut parts = Vec::new();
    for part in Predicate::and(predicates).conjuncts() {
        if !parts.contains(part) {
            parts.push(part.clone());
        }
    }
    Predicate::and(parts)
}

impl Rules<'_> {
    pub(super) fn references<'e>(
        self,
        entity: &'e Entity,
    ) -> impl Iterator<Item = ReferenceField<'e>>
    where
        Self: 'e,
    {
        entity.references().map(move |(field, reference)| ReferenceField {
            entity,
            field,
            reference,
            target: self.model.target(reference),
        })
    }

    /// Going backwards takes `read` on the row that it starts from, and a gate that is open.
    pub(super) fn may_go_back(self, entity: &Entity, criteria: &Criteria) -> Predicate {
        match self.starting_target(entity, criteria) {
            None => Predicate::TRUE,
            Some((by, _)) if !entity.fields[by.field].admits(self.caller.agent_type()) => {
                Predicate::FALSE
            }
            Some((by, id)) => self.may(by.target, Method::Read, &id),
        }
    }

    /// The reference that a nested operation follows backwards, and the id of the current row's target.
    fn starting_target<'e>(
        self,
        entity: &'e Entity,
        criteria: &Criteria,
    ) -> Option<(ReferenceField<'e>, Term)>
    where
        Self: 'e,
    {
        let (field, ids) = criteria.targets()?;
        let id = if let [only] = ids { Term::from(*only) } else { Term::Parent };
        Some((self.references(entity).find(|by| by.field == field)?, id))
    }

    /// [`Self::may`], for the rows that meet the criteria. If those name the rows' parent, it first
    /// asks about that parent, which is one test for all of its children.
    pub(super) fn may_among(
        self,
        entity: &Entity,
        method: Method,
        criteria: &Criteria,
    ) -> Predicate {
        let mapped = |by: ReferenceField<'_>| by.reference.inherited(entity.governing(method).0);
        let started = self.starting_target(entity, criteria).map(|(by, id)| (by, id, true));
        let filtered = self
            .references(entity)
            .filter_map(|by| Some((by, criteria.fixed(by.field)?.as_uuid()?.into(), false)));
        let mut parents = started.into_iter().chain(filtered);
        let by_parent = parents.find_map(|(by, id, is_readable)| {
            let mapped = mapped(by).filter(|_| self.is_admitted(entity, method))?;
            let is_inside = match entity.access_references().count() {
                1 => self.is_inside_by(by, &id),
                _ => self.is_inside(entity, &THIS_ROW),
            };
            let is_of_parent = is_inside.depends_only_on(&[Term::Parent]);
            let gives = match is_readable && is_of_parent && mapped == Method::Read {
                true => Predicate::TRUE,
                false => self.may(by.target, mapped, &id),
            };
            // It saves nothing if all of it is a test on each row.
            (is_of_parent || gives != Predicate::TRUE).then(|| all_of([gives, is_inside]))
        });
        let by_row = self.may(entity, method, &THIS_ROW);
        match by_parent {
            Some(by_parent) => Predicate::or([by_parent, by_row]),
            None => by_row,
        }
    }

    /// As far as this reference goes, the caller is inside for a row that has this target.
    pub(super) fn is_inside_by(self, by: ReferenceField<'_>, id: &Term) -> Predicate {
        let confines = by.reference.confine.map(|method| self.may(by.target, method, id));
        let inherited = by.reference.inherits().then(|| self.is_inside(by.target, id));
        Predicate::and(confines.into_iter().chain(inherited))
    }

    /// The caller may put a row under this target, if it is there.
    pub(super) fn may_put_under(self, by: ReferenceField<'_>, id: &Term) -> Predicate {
        let methods = by.methods_to_set().into_iter().map(|method| self.may(by.target, method, id));
        let inherited = by.reference.inherits().then(|| self.is_inside(by.target, id));
        Predicate::and(methods.chain(inherited))
    }

    /// A hidden target and a missing one get the same answer.
    fn require_target(self, by: ReferenceField<'_>, id: &Term) -> Requirement {
        let exists =
            Predicate::exists(self.model.target(by.reference), id.clone(), Predicate::TRUE);
        let methods = String::from_iter(
            by.methods_to_set().iter().map(|method| format!("`{}` on it, and ", method.name())),
        );
        by.require(
            Predicate::and([exists, self.may_put_under(by, id)]),
            format!(
                "you may not set `{}` to this `{}`, or it does not exist; that takes {methods}access to whatever confines it",
                by.entity.fields[by.field].name, by.target.name
            ),
        )
    }

    pub(super) fn require_for_new_row(self, entity: &Entity, row: Subject<'_>) -> Vec<Requirement> {
        let required = |by: ReferenceField<'_>| {
            let (id, own_id) = (row.term(by.field), row.term(ID));
            // Its creator knows that a row exists which refers to itself.
            let is_itself = (by.target.name == entity.name && !by.reference.inherits())
                .then(|| id.same_as(&own_id));
            let is_exempt = Predicate::or([id.equals(Value::Null)].into_iter().chain(is_itself));
            Requirement::unless(is_exempt, || self.require_target(by, &id))
        };
        self.references(entity).filter_map(required).collect()
    }

    /// What an update asks of each row, beside `update`. Sending a stored value back asks nothing,
    /// but only of a row that `is_readable`: otherwise the answer would tell what is stored.
    pub(super) fn require_for_changes(
        self,
        entity: &Entity,
        changes: &Values,
        is_readable: &Predicate,
    ) -> Vec<Requirement> {
        let mut requirements = Vec::new();
        for by in self.references(entity).filter(|by| !entity.fields[by.field].immutable) {
            let Some(value) = &changes[by.field] else { continue };
            let (id, name) = (Term::from(value.clone()), &entity.fields[by.field].name);
            let is_unchanged =
                Predicate::and([Term::Field(by.field).equals(value.clone()), is_readable.clone()]);
            let mut unless_unchanged = Vec::new();
            if !value.is_null() {
                unless_unchanged.push(self.require_target(by, &id));
            }
            if !value.is_null() && by.reference.on_delete == OnDelete::Cascade {
                unless_unchanged.push(by.require(
                    self.may(entity, Method::Delete, &THIS_ROW),
                    format!("the row is deleted with its `{name}`, so giving it another takes `delete` on the row too"),
                ));
            }
            if by.reference.carries_access() {
                unless_unchanged.extend(self.require_for_move(by, Subject::Changed(changes)));
            }
            requirements.extend(unless_unchanged.into_iter().map(
                |Requirement { predicate, refusal }| Requirement {
                    predicate: Predicate::or([is_unchanged.clone(), predicate]),
                    refusal,
                },
            ));
        }
        requirements
    }
}
