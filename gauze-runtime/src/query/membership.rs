//! Memberships: the whitelist rows whose method is `member`.

use chrono::{DateTime, Utc};
use gauze_model::{Entity, EntityKind, ID, List, Method, Value, built_in::access};
use uuid::Uuid;

use crate::agent::Agent;

/// How many memberships in a row are followed, from an agent to a group that holds a grant.
pub(crate) const MAX_GROUP_DEPTH: usize = 8;

#[derive(Clone, Debug)]
pub(crate) struct Membership {
    pub member: Agent,
    pub group: Agent,
    pub is_manager: bool,
    /// `None` for one that the database realm made.
    pub grantor: Option<Uuid>,
    pub updated_at: DateTime<Utc>,
}

/// A membership that the current transaction has made.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct NewMembership {
    pub member: Agent,
    pub group: Uuid,
    /// `None` in the database realm.
    pub grantor: Option<Agent>,
}

impl NewMembership {
    /// What creating this row makes: the row itself, or its founder's membership of a new group.
    pub fn of_new_row(entity: &Entity, row: &[Value], creator: Option<&Agent>) -> Option<Self> {
        let Some(founder) = creator.filter(|_| entity.group) else {
            return Self::of_row(entity, row, creator);
        };
        Some(Self {
            member: founder.clone(),
            group: row[ID].as_uuid()?,
            grantor: Some(founder.clone()),
        })
    }

    /// `None` unless this row of `entity` is a membership.
    pub fn of_row(entity: &Entity, row: &[Value], grantor: Option<&Agent>) -> Option<Self> {
        let is_membership = entity.kind == EntityKind::Access(List::White)
            && row[access::METHOD].as_str() == Some(Method::Member.name());
        let group = is_membership.then(|| row[access::ROW].as_uuid())??;
        Some(Self { member: Agent::holding(row)?, group, grantor: grantor.cloned() })
    }
}
