//! Who may change a reference that inherits or confines, and so change who has the row.

use gauze_model::{Effect, Entity, List, Method, Path, Privacy};

use super::{Rules, Subject, THIS_ROW, references::ReferenceField};
use crate::query::{
    policy::Requirement,
    predicate::{Predicate, Term},
};

impl Rules<'_> {
    /// What a move asks, beside what its new target does. `moved` is the row as it will be.
    pub(super) fn require_for_move(
        self,
        by: ReferenceField<'_>,
        moved: Subject<'_>,
    ) -> Vec<Requirement> {
        let (entity, name) = (by.entity, &by.entity.fields[by.field].name);
        let methods = methods_to_move(by);
        let for_good = Term::from(gauze_model::Value::Null);
        let manages_row = |entity: &Entity, row: &Term, methods: &[Method]| {
            let each = |method: &Method| self.manages_use(entity, *method, row, Some(&for_good));
            Predicate::and(methods.iter().map(each))
        };
        let manages = |methods: &[Method]| manages_row(entity, &THIS_ROW, methods);
        let takes = |methods: &[Method]| {
            let names = Vec::from_iter(methods.iter().map(|method| method.name())).join("`, `");
            format!(
                "ask someone who may share it: a root, or a trunk that does not expire, of its `{names}`"
            )
        };
        let (new, to_confine) = (moved.term(by.field), methods_to_confine(entity));
        // Whoever manages the new target could confine it afterwards, and the row with it.
        let stays_unconfined =
            match by.reference.inherits() && self.model.hierarchy.confines(by.target) {
                true => !new.is_set(),
                false => Predicate::TRUE,
            };
        // Whoever manages the old target is trusted with what lies in it.
        let old = Term::Field(by.field);
        let manages_old = manages_row(by.target, &old, &methods_to_confine(by.target));
        let stays = self.stays_with_its_owners(by, &new);
        let others = self.references(entity).filter(|other| other.field != by.field);
        let inside_others = others.map(|other| {
            let id = moved.term(other.field);
            Predicate::or([!id.is_set(), self.is_inside_by(other, &id)])
        });
        let mut requirements = vec![
            by.require(
                Predicate::or([manages(&methods), stays.clone()]),
                format!("changing `{name}` changes who has the row; {}", takes(&methods)),
            ),
            by.require(
                Predicate::or([
                    stays_unconfined,
                    manages(&to_confine),
                    Predicate::and([old.is_set(), manages_old]),
                    Predicate::and([stays, self.brings_no_confiner(by, &new)]),
                ]),
                format!("whatever confines this `{name}` would confine the row too; {}", takes(&to_confine)),
            ),
            by.require(
                Predicate::and(inside_others),
                format!("changing `{name}` takes access to whatever confines the row"),
            ),
            by.require(
                self.may_leave_confiners(entity, moved),
                format!("changing `{name}` would move the row out of what confines it, such as a workspace; ask someone who manages that, as its root or trunk"),
            ),
        ];
        requirements.extend(by.target.is_part().then(|| by.require(
            Predicate::or([manages(&methods), self.brings_no_third_party(by, &new)]),
            format!("this `{name}` is public, or was shared by one who does not manage what it belongs to; {}", takes(&methods)),
        )));
        requirements
    }

    /// Root or trunk of a method in the whitelist or, if it is public, in either list.
    fn manages_use(
        self,
        entity: &Entity,
        method: Method,
        row: &Term,
        lasting_until: Option<&Term>,
    ) -> Predicate {
        let is_public = entity.governing(method).1.privacy == Privacy::Public;
        let lists = List::ALL.iter().filter(|list| is_public || **list == List::White);
        Predicate::or(lists.map(|list| self.manages(*list, entity, method, row, lasting_until)))
    }

    /// Whatever the new target would pass on to confine the row, confines it already. A new one could
    /// shut out the row's own root.
    fn brings_no_confiner(self, by: ReferenceField<'_>, new: &Term) -> Predicate {
        let hierarchy = &self.model.hierarchy;
        let tests = hierarchy.from(by.target).filter(|path| !path.inherits()).map(|path| {
            let alike = hierarchy.from(by.entity).filter(|own| own.confines_like(path));
            (path, Predicate::is_ancestor(&THIS_ROW, alike.map(|own| own.number), Term::Ancestor))
        });
        self.every_confiner(by.target, new, tests)
    }

    /// Each target that confines the row either still will, or is one whose confining method the
    /// caller manages.
    fn may_leave_confiners(self, entity: &Entity, moved: Subject<'_>) -> Predicate {
        let hierarchy = &self.model.hierarchy;
        let may_leave = |path: &Path| {
            let Effect::Confine { method, .. } = path.effect else { return None };
            let confines_alike = |other: &Path| other.confines_like(path);
            let still_confines = self.references(entity).flat_map(|by| {
                let id = moved.term(by.field);
                let is_it = hierarchy
                    .steps(entity, by.reference, by.target)
                    .into_iter()
                    .any(confines_alike);
                let above = hierarchy
                    .from(by.target)
                    .filter(|above| by.reference.inherits() && confines_alike(above));
                [
                    Predicate::and([
                        Predicate::constant(is_it),
                        id.is_set(),
                        Predicate::Same(id.clone(), Term::Ancestor),
                    ]),
                    Predicate::is_ancestor(&id, above.map(|above| above.number), Term::Ancestor),
                ]
            });
            let manages = self.manages_use(&path.to, method, &Term::Ancestor, None);
            Some(Predicate::or(still_confines.chain([manages])))
        };
        let tests = hierarchy.from(entity).filter_map(|path| Some((path, may_leave(path)?)));
        self.every_confiner(entity, &THIS_ROW, tests)
    }
}

/// The methods that it takes to confine a row through an ancestor: the private ones that its owners
/// manage or, as there must be one, all of them.
fn methods_to_confine(entity: &Entity) -> Vec<Method> {
    let all = [Method::Read, Method::Update, Method::Delete]
        .into_iter()
        .filter(|method| *method != Method::Delete || entity.owner_deletes());
    let is_managed = |method: &Method| {
        entity.governing(*method).1.privacy == Privacy::Private
            && (entity.owner || entity.references().any(|(_, to)| to.inherited(*method).is_some()))
    };
    let managed = Vec::from_iter(all.clone().filter(is_managed));
    if managed.is_empty() { all.collect() } else { managed }
}

/// The methods of the row that a change of this reference gives or takes.
fn methods_to_move(ReferenceField { entity, reference, .. }: ReferenceField<'_>) -> Vec<Method> {
    let is_inherited = |method: Method| {
        method != Method::Create
            && entity.governing(method).0 == method
            && reference.inherited(method).is_some()
    };
    let needs_all =
        reference.confine.is_some() || !Method::COMMON.iter().any(|method| is_inherited(*method));
    let is_needed = |method: &Method| {
        is_inherited(*method)
            || (needs_all && matches!(method, Method::Read | Method::Update | Method::Delete))
    };
    Method::COMMON.iter().copied().filter(is_needed).collect()
}
