//! An invitation, as it is stored.

use chrono::{DateTime, Utc};
use gauze_model::{Method, Role};
use uuid::Uuid;

use super::predicate::Predicate;
use crate::agent::Agent;

/// The most invitations that one row has at a time.
pub(crate) const MAX_PER_ROW: usize = 100;

#[derive(Clone, Debug)]
pub(crate) struct InvitationRecord {
    pub id: Uuid,
    pub table: String,
    pub row: Uuid,
    /// In the order of [`Method::ALL`], and not empty.
    pub methods: Vec<Method>,
    pub role: Role,
    /// At least one: the last use deletes the record.
    pub uses_left: i32,
    pub inviter: Agent,
    pub expires_at: DateTime<Utc>,
}

/// Methods of one row, each with what it takes to invite to it.
pub(crate) struct InvitationPolicy(pub Vec<(Method, Predicate)>);

impl InvitationPolicy {
    /// What it takes to invite to all of these. It is false for a method that is not listed.
    pub fn for_methods(&self, methods: &[Method]) -> Predicate {
        Predicate::and(methods.iter().map(|wanted| {
            let listed = self.0.iter().find(|(method, _)| method == wanted);
            listed.map_or(Predicate::FALSE, |(_, predicate)| predicate.clone())
        }))
    }
}
