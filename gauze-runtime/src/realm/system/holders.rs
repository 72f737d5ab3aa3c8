//! What the ancestors and the confining targets of a row mean for the access rows that target it.
//!
//! An access row names its target in three terms, which may be fields of a row that is not read yet.

use std::sync::Arc;

use gauze_model::{EVERYONE, Entity, List, Method, built_in::access};

use super::{Rules, ancestors::Scope};
use crate::query::predicate::{Predicate, Term};

/// The target of an access row.
#[derive(Clone)]
pub(super) struct TargetTerms<'a> {
    pub table: Term,
    pub row: Term,
    pub method: Term,
    /// The one table that the caller's filter lets through, if it names one.
    pub filtered_table: Option<&'a str>,
}

impl Rules<'_> {
    /// The target is one row, of which `test` holds.
    fn target_is(
        self,
        target: &TargetTerms<'_>,
        test: impl Fn(&Arc<Entity>) -> Predicate,
    ) -> Predicate {
        let only = target.filtered_table.filter(|_| target.table.as_field().is_some());
        let entities =
            self.model.declared().filter(|entity| only.is_none_or(|table| entity.table == table));
        Predicate::and([target.row.is_set(), Predicate::by_table(&target.table, entities, test)])
    }

    /// As [`Self::target_is`], with a test for each method. Methods with the same test share it.
    fn target_method_is(
        self,
        target: &TargetTerms<'_>,
        test: impl Fn(&Entity, Method) -> Predicate,
    ) -> Predicate {
        self.target_is(target, |entity| {
            let mut cases: Vec<(Vec<Predicate>, Predicate)> = Vec::new();
            for &method in entity.methods() {
                let (is_method, predicate) =
                    (target.method.equals(method.name()), test(entity, method));
                match cases.iter_mut().find(|(_, known)| *known == predicate) {
                    Some((methods, _)) => methods.push(is_method),
                    None => cases.push((vec![is_method], predicate)),
                }
            }
            Predicate::or(
                cases.into_iter().map(|(methods, predicate)| {
                    Predicate::and([Predicate::or(methods), predicate])
                }),
            )
        })
    }

    /// Whether a role on the target counts: it does not while the caller is kept out of the row.
    pub(super) fn role_counts_on(self, target: &TargetTerms<'_>) -> Predicate {
        if self.model.hierarchy.is_empty() {
            return Predicate::TRUE;
        }
        let is_kept_out =
            self.target_is(target, |entity| match self.is_inside(entity, &target.row) {
                always if always == Predicate::TRUE => Predicate::FALSE,
                is_inside => {
                    Predicate::and([!target.method.equals(Method::Member.name()), !is_inside])
                }
            });
        !is_kept_out
    }

    /// The caller is a trunk of the target by inheritance, which holds in the whitelist alone.
    pub(super) fn inherits_authority_on(
        self,
        list: List,
        target: &TargetTerms<'_>,
        lasting_until: Option<&Term>,
    ) -> Predicate {
        if list == List::Black || self.model.hierarchy.is_empty() {
            return Predicate::FALSE;
        }
        self.target_method_is(target, |entity, method| {
            self.inherits_authority(entity, method, &target.row, lasting_until)
        })
    }

    /// The target is a row with `holders_visible`, and the caller is a member of it, or reads it by
    /// something that was given to itself or to one of its groups.
    pub(super) fn sees_holders_of(self, list: List, target: &TargetTerms<'_>) -> Predicate {
        self.target_is(target, |entity| {
            if list == List::Black || !entity.holders_visible {
                return Predicate::FALSE;
            }
            let scope = Scope { counts_open_ways: false, ..Scope::ALL };
            let is_member = entity.group.then(|| self.may(entity, Method::Member, &target.row));
            Predicate::or(
                is_member
                    .into_iter()
                    .chain([self.rule_for(entity, Method::Read, &target.row, scope).into()]),
            )
        })
    }

    /// The current row is a whitelist row that `holders_visible` shows to the caller.
    pub(super) fn is_visible_grant(self, list: List, target: &TargetTerms<'_>) -> Predicate {
        let may_be_published = self.model.means_everyone(EVERYONE);
        let is_published = Predicate::and([
            Predicate::constant(may_be_published),
            Term::Field(access::AGENT_TYPE).equals(EVERYONE),
        ]);
        Predicate::and([!is_published, self.sees_holders_of(list, target)])
    }
}
