//! Who may make, see and withdraw an invitation: whoever could make the share that it stands for.

use gauze_model::{Entity, List, Method, Role, Value};
use uuid::Uuid;

use super::Rules;
use crate::{
    error::Error,
    query::{
        invitation::InvitationPolicy,
        policy::Requirement,
        predicate::{Predicate, Term},
    },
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
        Requirement {
            predicate: Predicate::and([
                Predicate::constant(role != Role::Root),
                self.invitation_policy(entity, id).for_methods(methods),
            ]),
            refusal: Error::forbidden(
                "only a root or trunk of each of these methods of this row may invite to it, and only as a trunk or leaf; ask one of them",
            ),
        }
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
