//! What the access rules make of one operation. The terms are those of SQL's row-level security.

use gauze_model::Entity;

use super::predicate::{ColumnMask, Predicate};
use crate::{agent::Agent, error::Error};

#[derive(Debug)]
pub(crate) struct Policy {
    /// The rows that the operation covers. All others are as if absent.
    pub using: Predicate,
    /// Must hold for a create, for each item of several as the current row, and for each row that
    /// an update covers.
    pub with_check: Vec<Requirement>,
    /// Fields that an update may only send back as they are, and only for rows in `returning`.
    pub immutable: Vec<usize>,
    /// The written rows whose values come back. Of the others, only the id does.
    pub returning: Predicate,
    /// Checked if the operation finds nothing, so that a mistake gets an error and not an empty list.
    pub if_empty: Vec<Requirement>,
    /// Becomes the owner of a declared row that is created, and the grantor of an access row that
    /// is created or changed.
    pub author: Option<Agent>,
    pub mask: Option<ColumnMask>,
    pub across: Across,
}

/// The rows that a filter or an order can find across references. All others are as if absent.
#[derive(Debug)]
pub(crate) enum Across {
    All,
    Only {
        /// Nothing is found from one of the operation's own rows that does not meet this.
        from: Predicate,
        /// By the entity's name. Of an entity that is not listed, no row is found.
        to: Vec<(String, Predicate)>,
    },
}

impl Across {
    const NONE: Self = Self::Only { from: Predicate::FALSE, to: Vec::new() };

    pub fn from(&self) -> &Predicate {
        match self {
            Self::All => const { &Predicate::TRUE },
            Self::Only { from, .. } => from,
        }
    }

    pub fn to(&self, entity: &Entity) -> &Predicate {
        let Self::Only { to, .. } = self else { return const { &Predicate::TRUE } };
        let listed = to.iter().find(|(name, _)| *name == entity.name);
        listed.map_or(const { &Predicate::FALSE }, |(_, predicate)| predicate)
    }
}

impl Policy {
    pub const ALLOW_ALL: Self = Self::new(Predicate::TRUE, Across::All);

    pub const fn using(using: Predicate) -> Self {
        Self::new(using, Across::NONE)
    }

    const fn new(using: Predicate, across: Across) -> Self {
        Self {
            using,
            with_check: Vec::new(),
            immutable: Vec::new(),
            returning: Predicate::TRUE,
            if_empty: Vec::new(),
            author: None,
            mask: None,
            across,
        }
    }

    pub fn check_predicates(&self) -> impl Iterator<Item = &Predicate> {
        self.with_check.iter().map(|requirement| &requirement.predicate)
    }
}

/// A predicate that must hold, and the error if it does not.
#[derive(Debug)]
pub(crate) struct Requirement {
    pub predicate: Predicate,
    pub refusal: Error,
}

impl Requirement {
    pub fn or_forbidden(predicate: Predicate, message: impl Into<String>) -> Self {
        Self { predicate, refusal: Error::forbidden(message) }
    }

    /// A requirement that does not apply where `exemption` holds. `None` if it always does.
    pub fn unless(exemption: Predicate, requirement: impl FnOnce() -> Self) -> Option<Self> {
        let Self { predicate, refusal } =
            (exemption.as_constant() != Some(true)).then(requirement)?;
        let is_plain = exemption.as_constant().is_some();
        let predicate = if is_plain { predicate } else { Predicate::or([exemption, predicate]) };
        Some(Self { predicate, refusal })
    }
}
