//! What the access rules make of one operation. The terms are those of SQL's row-level security.

use super::predicate::{ColumnMask, Predicate};
use crate::{agent::Agent, error::Error};

#[derive(Debug)]
pub(crate) struct Policy {
    /// The rows that the operation covers. All others are as if absent.
    pub using: Predicate,
    /// Must hold for a create, and for each row that an update covers.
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
}

impl Policy {
    pub const ALLOW_ALL: Self = Self::using(Predicate::TRUE);

    pub const fn using(using: Predicate) -> Self {
        Self {
            using,
            with_check: Vec::new(),
            immutable: Vec::new(),
            returning: Predicate::TRUE,
            if_empty: Vec::new(),
            author: None,
            mask: None,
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
}
