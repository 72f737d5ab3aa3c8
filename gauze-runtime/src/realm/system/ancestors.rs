//! What a row's ancestors hand down to it, and whom its confining targets keep out.
//!
//! The rules are recursive: a card's `read` is its list's, which is its board's. But whatever confines
//! an ancestor confines the row too. So they come to one flat test: the caller is inside for the row,
//! and has an access row on the row or on one of its ancestors.

use std::sync::Arc;

use gauze_model::{Effect, Entity, List, Method, Path, Privacy, Role};

use super::{
    Rules,
    rule::{AncestorRule, Rule},
};
use crate::query::{
    predicate::{AccessLookup, AncestorCase, Predicate, Term},
    principal::Principal,
};

pub(super) const MANAGERS: &[Role] = &[Role::Root, Role::Trunk];

/// How much of a row's rule is wanted.
#[derive(Clone, Copy)]
pub(super) struct Scope {
    /// False where the surrounding predicate has already asked that the caller be inside.
    pub checks_inside: bool,
    /// Whether public methods and grants to everyone count.
    pub counts_open_ways: bool,
    /// Whether an index may have to list the rows that the rule allows.
    pub lists_rows: bool,
}

impl Scope {
    pub const ALL: Self = Self { checks_inside: true, counts_open_ways: true, lists_rows: true };
}

/// The ways in which ancestors can give one method of a row.
pub(super) struct Inherited {
    /// Those that count only for a caller that is inside.
    pub confined: Option<Rule>,
    /// Published ancestors, where they count for a caller that is not.
    pub published: Option<Rule>,
    /// Whether one of the ways is a public method, which needs no grant.
    pub is_from_public: bool,
}

/// The paths along which one method of one entity gives a method of a row.
struct Giver<'a> {
    entity: &'a Arc<Entity>,
    method: Method,
    /// Whether reading gives reading all the way down, so that publishing opens no write.
    only_reads: bool,
    paths: Vec<&'a Path>,
}

impl Giver<'_> {
    fn numbers(&self) -> Vec<i32> {
        self.paths.iter().map(|path| path.number).collect()
    }
}

impl<'a> Rules<'a> {
    /// Leaves out the paths on which a method does not admit the caller's type.
    fn givers(self, entity: &Entity, method: Method) -> Vec<Giver<'a>> {
        let mut givers: Vec<Giver<'a>> = Vec::new();
        for path in self.model.hierarchy.from(entity) {
            let Some(from) = path.effect.inheritance(method) else { continue };
            if !from.admits(self.caller.agent_type()) {
                continue;
            }
            let only_reads = from.is_from_read && matches!(method, Method::Read | Method::Count);
            let is_same = |known: &&mut Giver<'_>| {
                known.entity.name == path.to.name
                    && (known.method, known.only_reads) == (from.method, only_reads)
            };
            match givers.iter_mut().find(is_same) {
                Some(known) => known.paths.push(path),
                None => givers.push(Giver {
                    entity: &path.to,
                    method: from.method,
                    only_reads,
                    paths: vec![path],
                }),
            }
        }
        givers
    }

    /// `method` is private, and governs itself.
    pub(super) fn inherited(
        self,
        entity: &Entity,
        method: Method,
        row: &Term,
        scope: Scope,
    ) -> Inherited {
        let is_confined = scope.checks_inside && self.model.hierarchy.confines(entity);
        let (mut confined, mut published, mut is_from_public) = (Vec::new(), Vec::new(), false);
        for giver in self.givers(entity, method) {
            let is_public = giver.entity.governing(giver.method).1.privacy == Privacy::Public;
            if is_public && !scope.counts_open_ways {
                continue;
            }
            is_from_public |= is_public;
            let mut rules = vec![self.own_rule(giver.entity, giver.method, &Term::Ancestor)];
            match self
                .published(giver.entity, giver.method, &Term::Ancestor)
                .filter(|_| scope.counts_open_ways)
            {
                Some(rule) if is_confined && giver.only_reads => {
                    published.push(self.on_ancestors(&giver, rule))
                }
                rule => rules.extend(rule),
            }
            confined.push(self.on_ancestors(&giver, Rule::Any(rules)));
        }
        let [confined, published] = [confined, published]
            .map(|rules| (!rules.is_empty()).then(|| Rule::Inherited(row.clone(), rules)));
        Inherited { confined, published, is_from_public }
    }

    fn on_ancestors(self, giver: &Giver<'_>, rule: Rule) -> AncestorRule {
        let (hierarchy, paths) = (&self.model.hierarchy, giver.numbers());
        let stays_within = |onward: &&Path| {
            let is_kept = |path: &&Path| {
                hierarchy.join(path, onward).is_some_and(|whole| paths.contains(&whole.number))
            };
            onward.to.name == giver.entity.name && giver.paths.iter().all(is_kept)
        };
        let onward =
            hierarchy.from(giver.entity).filter(stays_within).map(|path| path.number).collect();
        AncestorRule { entity: Arc::clone(giver.entity), paths, onward, rule }
    }

    /// Each path to a confining target, with the test that the caller must pass on that.
    fn confiners(self, entity: &Entity) -> impl Iterator<Item = (&'a Path, Predicate)> {
        self.model.hierarchy.from(entity).filter_map(move |path| {
            let Effect::Confine { method, is_ancestor } = path.effect else { return None };
            // An ancestor's confining targets are among the row's, so they are tested anyway.
            let scope = Scope { checks_inside: !is_ancestor, lists_rows: false, ..Scope::ALL };
            Some((path, self.rule_for(&path.to, method, &Term::Ancestor, scope).into()))
        })
    }

    /// No target that confines the row, or one of its ancestors, keeps the caller out.
    pub(super) fn is_inside(self, entity: &Entity, row: &Term) -> Predicate {
        self.every_confiner(entity, row, self.confiners(entity))
    }

    /// Each target that confines the row passes the test that `tests` has for its path.
    pub(super) fn every_confiner<'p>(
        self,
        entity: &Entity,
        row: &Term,
        tests: impl Iterator<Item = (&'p Path, Predicate)>,
    ) -> Predicate {
        let mut cases =
            Vec::from_iter(tests.map(|(path, test)| AncestorCase::new(vec![path.number], test)));
        if cases.is_empty() {
            return Predicate::TRUE;
        }
        // A row of another table can have the same id.
        let others = self
            .model
            .hierarchy
            .paths()
            .filter(|path| !path.inherits() && path.from.name != entity.name);
        cases.push(AncestorCase::new(others.map(|path| path.number).collect(), Predicate::TRUE));
        cases.retain(|case| !case.paths.is_empty());
        Predicate::EveryConfiner(row.clone(), cases)
    }

    /// As [`Self::is_inside`], for a rule that needs no grant. Where every row has a confining target,
    /// it adds that one of them lets the caller in, since an index can list the rows under those.
    pub(super) fn is_inside_some(self, entity: &Entity, row: &Term, scope: Scope) -> Predicate {
        if !scope.lists_rows {
            return self.is_inside(entity, row);
        }
        let always_there = self.required_confiners(entity, gauze_model::MAX_DEPTH);
        let lets_in = self
            .confiners(entity)
            .find(|(path, _)| always_there.iter().any(|known| known.number == path.number));
        let lets_in = lets_in.map(|(path, passes)| {
            Predicate::has_ancestor(row, [AncestorCase::new(vec![path.number], passes)])
        });
        Predicate::and(lets_in.into_iter().chain([self.is_inside(entity, row)]))
    }

    /// Paths to confining targets that go along required references alone, the outermost first.
    fn required_confiners(self, entity: &Entity, depth: usize) -> Vec<&'a Path> {
        let hierarchy = &self.model.hierarchy;
        let required = entity.access_references().find(|(field, _)| entity.fields[*field].required);
        let Some((_, reference)) = required.filter(|_| depth > 0) else { return Vec::new() };
        let target = self.model.target(reference);
        let (steps, above) = (
            hierarchy.steps(entity, reference, target),
            self.required_confiners(target, depth - 1),
        );
        let inherited = above
            .iter()
            .flat_map(|above| steps.iter().filter_map(|step| hierarchy.join(step, above)));
        inherited.chain(steps.iter().copied().filter(|step| !step.inherits())).collect()
    }

    /// Whether the caller's role in a method of this row counts. Membership is never confined.
    pub(super) fn role_counts(self, entity: &Entity, method: Method, row: &Term) -> Predicate {
        if method == Method::Member { Predicate::TRUE } else { self.is_inside(entity, row) }
    }

    /// The caller is root or trunk of a method that gives this one, on an ancestor of the row.
    /// `lasting_until` is as in [`AccessLookup`]. It does not ask whether the caller is inside.
    pub(super) fn inherits_authority(
        self,
        entity: &Entity,
        method: Method,
        row: &Term,
        lasting_until: Option<&Term>,
    ) -> Predicate {
        let case = |giver: Giver<'_>| {
            let role = self.own_authority(
                List::White,
                giver.entity,
                giver.method,
                &Term::Ancestor,
                lasting_until,
            );
            AncestorCase::new(giver.numbers(), role)
        };
        Predicate::has_ancestor(row, self.givers(entity, method).into_iter().map(case))
    }

    /// The caller is root or trunk of the method in `list`, on the row or by inheritance, and that counts.
    pub(super) fn manages(
        self,
        list: List,
        entity: &Entity,
        method: Method,
        row: &Term,
        lasting_until: Option<&Term>,
    ) -> Predicate {
        let inherited = (list == List::White)
            .then(|| self.inherits_authority(entity, method, row, lasting_until));
        let own = self.own_authority(list, entity, method, row, lasting_until);
        Predicate::and([
            Predicate::or([own].into_iter().chain(inherited)),
            self.role_counts(entity, method, row),
        ])
    }

    /// A group gives no authority, and nor does a table-wide row.
    fn own_authority(
        self,
        list: List,
        entity: &Entity,
        method: Method,
        row: &Term,
        lasting_until: Option<&Term>,
    ) -> Predicate {
        self.caller.agent().map_or(Predicate::FALSE, |agent| {
            Predicate::from(AccessLookup {
                principal: Principal::alone(agent),
                list,
                roles: MANAGERS,
                table: entity.table.as_str().into(),
                row: row.clone(),
                method: method.name().into(),
                lasting_until: lasting_until.cloned(),
            })
        })
    }
}
