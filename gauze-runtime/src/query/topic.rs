//! Topics: what a write publishes when it commits, and what a live query subscribes to.
//!
//! A topic is a hash, so that servers can pass it on without any row's values. Two that collide cost
//! a needless run, and nothing else.

use std::collections::HashSet;

use gauze_model::{Entity, FieldType, ID};
use sha2::{Digest, Sha256};
use uuid::Uuid;

use crate::agent::Agent;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Topic(pub u64);

impl Topic {
    /// Every write is about this. It is for a read of which nothing more is known.
    #[cfg(feature = "live")]
    pub const ANY_WRITE: Self = Self(0);

    /// Every live query subscribes to this. It is for a write of which nothing more is known.
    pub const EVERY_READ: Self = Self(1);

    /// A group has joined or left another, has gained or lost a whole table, or is gone with its grants.
    pub const GROUPS: Self = Self(2);

    /// Some access rows, of either list, that have come or gone with their target or its owner.
    pub const ACCESS_LISTS: Self = Self(3);

    /// Any row of the table.
    pub fn table(table: &str) -> Self {
        Self::hash("table", table, Uuid::nil())
    }

    /// The row with this id in any table, its place, and what groups and everyone may do with it.
    pub fn row(id: Uuid) -> Self {
        Self::hash("row", "", id)
    }

    /// The rows that have this value in one of their [`key_fields`], or had it until now.
    pub fn key(entity: &Entity, field: usize, value: Uuid) -> Self {
        match field {
            ID => Self::row(value),
            _ => Self::hash(&entity.fields[field].name, &entity.table, value),
        }
    }

    /// A row of the table whose key fields are not known, since the write's answer never came.
    pub fn unknown_keys(table: &str) -> Self {
        Self::hash("unknown keys", table, Uuid::nil())
    }

    /// A row of the table has other ancestors or confining targets now.
    pub fn moves(table: &str) -> Self {
        Self::hash("moves", table, Uuid::nil())
    }

    /// The access rows that one agent holds itself.
    pub fn held_by(agent: &Agent) -> Self {
        Self::hash("held by", agent.agent_type(), agent.id())
    }

    /// The grants on rows of the table that a group holds, or everyone.
    pub fn held_by_many(table: &str) -> Self {
        Self::hash("held by many", table, Uuid::nil())
    }

    /// Servers of different builds must agree on it, which rules the standard library's hasher out.
    fn hash(kind: &str, name: &str, id: Uuid) -> Self {
        let parts = [kind.as_bytes(), b"\0", name.as_bytes(), id.as_bytes()];
        let digest = parts.into_iter().fold(Sha256::new(), Digest::chain_update).finalize();
        Self(u64::from_be_bytes(std::array::from_fn(|position| digest[position])))
    }
}

/// The fields by whose values a write and a read are matched: the id, references, and other ids.
pub(crate) fn key_fields(entity: &Entity) -> impl Iterator<Item = usize> + Clone {
    (0..entity.fields.len()).filter(|field| {
        entity.fields[*field].ty == FieldType::Uuid && entity.fields[*field].filterable
    })
}

/// What some writes are about. Past a bound it is [`Topic::EVERY_READ`] alone.
#[derive(Debug, Default)]
pub(crate) struct Topics(HashSet<Topic>);

impl Topics {
    const MAX: usize = 8192;

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = Topic> {
        self.0.iter().copied()
    }
}

impl Extend<Topic> for Topics {
    fn extend<I: IntoIterator<Item = Topic>>(&mut self, topics: I) {
        if self.0.contains(&Topic::EVERY_READ) {
            return;
        }
        for topic in topics {
            if topic == Topic::EVERY_READ || self.0.len() == Self::MAX {
                self.0 = HashSet::from([Topic::EVERY_READ]);
                return;
            }
            self.0.insert(topic);
        }
    }
}

impl FromIterator<Topic> for Topics {
    fn from_iter<I: IntoIterator<Item = Topic>>(topics: I) -> Self {
        let mut collected = Self::default();
        collected.extend(topics);
        collected
    }
}
