//! The move that a leaf may make: between two parts of one whole, as from list to list of a board.
//!
//! A part is a row that inherits and has no owner. The move must give the row to nobody whom the
//! managers of the whole have not chosen.

use gauze_model::{Entity, Method, Path, Privacy};

use super::{Rules, THIS_ROW, ancestors::MANAGERS, references::ReferenceField};
use crate::query::{
    grantor::{AncestorRole, GrantorCheck},
    predicate::{AncestorCase, Predicate, Term},
};

impl Rules<'_> {
    /// The old and the new target have no owner, and have the same nearest ancestors with one; and the
    /// caller could put the row under the old one too.
    ///
    /// A row that inherits from nothing counts as having an owner, or any two such rows would pass.
    /// And the new target must hand down neither more nor less from any of them, as it could if it
    /// referred to the same rows by other references.
    pub(super) fn stays_with_its_owners(self, by: ReferenceField<'_>, new: &Term) -> Predicate {
        let hierarchy = &self.model.hierarchy;
        if !by.target.is_part() {
            return Predicate::FALSE;
        }
        let old = &Term::Field(by.field);
        let to_anchors = hierarchy
            .from(by.target)
            .filter(|path| path.inherits() && !path.to.is_part() && !path.passes_an_owner);
        let steps = hierarchy.steps(by.entity, by.reference, by.target);
        let gives_no_more = |path: &Path, other: &Path| {
            let mut wholes = steps
                .iter()
                .filter_map(|step| hierarchy.join(step, path).zip(hierarchy.join(step, other)));
            path.to.name == other.to.name
                && wholes
                    .all(|(path, other)| path.gives_no_more_than(other, &self.model.agent_types))
        };
        let gives_more = |has: &Term, other: &Term| {
            let is_missing = |path: &Path| {
                let matching = to_anchors
                    .clone()
                    .filter(|other| gives_no_more(path, other))
                    .map(|other| other.number);
                AncestorCase::new(
                    vec![path.number],
                    !Predicate::is_ancestor(other, matching, Term::Ancestor),
                )
            };
            Predicate::has_ancestor(has, to_anchors.clone().map(is_missing))
        };
        Predicate::and([
            new.is_set(),
            old.is_set(),
            self.may_put_under(by, old),
            !gives_more(old, new),
            !gives_more(new, old),
        ])
    }

    /// Neither the new target nor a part above it brings the row a public method, or a grant that no
    /// manager of the whole has made. A leaf could otherwise share a list of its own, move that onto
    /// the board, and fill it with the board's cards.
    pub(super) fn brings_no_third_party(self, by: ReferenceField<'_>, new: &Term) -> Predicate {
        let hierarchy = &self.model.hierarchy;
        let steps = hierarchy.steps(by.entity, by.reference, by.target);
        let Some(step) = steps.into_iter().find(|step| step.inherits()) else {
            return Predicate::TRUE;
        };
        let to_parts = hierarchy
            .from(by.target)
            .filter(|path| path.inherits() && path.to.is_part() && !path.passes_an_owner);
        let above = to_parts.filter_map(|path| {
            let lets_in = self.lets_third_parties_in(hierarchy.join(step, path)?, &Term::Ancestor);
            Some(AncestorCase::new(vec![path.number], lets_in))
        });
        !Predicate::or([self.lets_third_parties_in(step, new), Predicate::has_ancestor(new, above)])
    }

    /// The part, at the end of this path, would do so for the current row, and does not already.
    fn lets_third_parties_in(self, path: &Path, part: &Term) -> Predicate {
        let as_good = (self.model.hierarchy.from(&path.from)).filter(|other| {
            other.inherits() && path.gives_no_more_than(other, &self.model.agent_types)
        });
        let as_good = Vec::from_iter(as_good.map(|other| other.number));
        let mut ways = Method::COMMON.iter().filter_map(|own| path.effect.inheritance(*own));
        let is_public = ways.any(|way| path.to.governing(way.method).1.privacy == Privacy::Public);
        let publishes = is_public.then(|| {
            !Predicate::has_ancestor(
                &THIS_ROW,
                [AncestorCase::new(as_good.clone(), Predicate::TRUE)],
            )
        });
        // A method that is not handed down counts too: it can delete or move the part, and the row with it.
        let grants =
            Method::COMMON.iter().map(|method| self.has_third_party_grant(&path.to, *method, part));
        Predicate::and([
            Predicate::or(publishes.into_iter().chain(grants)),
            !Predicate::is_ancestor(&THIS_ROW, as_good, part.clone()),
        ])
    }

    /// The part has a grant that its grantor could not make by a role on an ancestor with an owner.
    fn has_third_party_grant(self, entity: &Entity, method: Method, part: &Term) -> Predicate {
        let role = |path: &Path| {
            let way = path.effect.inheritance(method).filter(|_| !path.to.is_part())?;
            let admitted = self.model.agent_types.iter().filter(|ty| way.admits(ty));
            let agent_types = Vec::from_iter(admitted.cloned());
            (!agent_types.is_empty()).then(|| AncestorRole {
                path: path.number,
                table: path.to.table.clone(),
                method: way.method,
                roles: MANAGERS,
                agent_types,
            })
        };
        let check = GrantorCheck {
            table: entity.table.clone(),
            method,
            accepted: self.model.hierarchy.from(entity).filter_map(role).collect(),
        };
        Predicate::HasThirdPartyGrant(part.clone(), check)
    }
}
