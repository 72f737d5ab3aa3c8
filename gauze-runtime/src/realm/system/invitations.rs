//! Who may make, see and withdraw an invitation: whoever could make the share that it stands for.

use gauze_model::{Entity, List, Method, Role, Value};
use uuid::Uuid;

use super::Rules;
use crate::query::{
    invitation::InvitationPolicy,
    policy::Requirement,
    predicate::{Predicate, Term},
};

impl Rules<'_> {
    pub fn invitation_policy(self, entity: &Entity, id: Uuid) -> InvitationPolicy {
        let manages = |&method: &Method| {
            (method, self.manages(List::White, entity, method, &id.into(), None))
        };
        InvitationPolicy(entity.methods().iter().map(manages).collect())
    }

    /// What the inviter needs, both when it invites and when someone accepts.
    pub fn require_inviting(
        self,
        entity: &Entity,
        id: Uuid,
        methods: &[Method],
        role: Role,
    ) -> Requirement {
        if role == Role::Root {
            let refusal = "nobody is invited as a root; use `leaf` or `trunk`, or hand the row over with `transfer`";
            return Requirement::or_forbidden(Predicate::FALSE, refusal);
        }
        Requirement::or_forbidden(
            self.invitation_policy(entity, id).for_methods(methods),
            "only a root or trunk of each of these methods of this row may invite to it; ask one of them",
        )
    }

    /// The caller may grant this method until `end` or, if that is null, for good.
    pub fn may_grant_until(
        self,
        entity: &Entity,
        id: Uuid,
        method: Method,
        end: Value,
    ) -> Predicate {
        self.manages(List::White, entity, method, &id.into(), Some(&Term::Value(end)))
    }
}
