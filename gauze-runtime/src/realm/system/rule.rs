//! The rule for one method on one row, as data. An operation turns it into a predicate, and
//! `explain_access` looks at the access rows that it names.

use gauze_model::{List, Method, Role};

use crate::query::{
    predicate::{AccessLookup, Predicate, Term},
    principal::Principal,
};

pub(crate) enum Rule {
    /// The method is closed to the caller's type.
    Closed,
    /// The method is public, and the caller is anonymous, so it cannot be blocked.
    Public,
    /// The row stands for the caller itself.
    OwnRow,
    /// The caller must have one of these grants.
    Granted(AccessRows),
    /// The caller must have none of these blocks.
    NotBlocked(AccessRows),
    /// Each of these must hold.
    All(Vec<Rule>),
}

/// A principal's access rows for one method, on any of some targets in one table.
pub(crate) struct AccessRows {
    pub principal: Principal,
    pub list: List,
    pub roles: &'static [Role],
    pub table: String,
    pub method: Method,
    /// Ids of rows, and perhaps [`Term::WHOLE_TABLE`].
    pub targets: Vec<Term>,
}

impl From<Rule> for Predicate {
    fn from(rule: Rule) -> Self {
        match rule {
            Rule::Closed => Self::FALSE,
            Rule::Public | Rule::OwnRow => Self::TRUE,
            Rule::Granted(grants) => grants.any_exists(),
            Rule::NotBlocked(blocks) => !blocks.any_exists(),
            Rule::All(rules) => Self::and(rules.into_iter().map(Self::from)),
        }
    }
}

impl AccessRows {
    pub(super) fn any_exists(self) -> Predicate {
        let Self { principal, list, roles, table, method, targets } = self;
        let lookup = |row| AccessLookup {
            principal: principal.clone(),
            list,
            roles,
            table: table.as_str().into(),
            row,
            method: method.name().into(),
            lasting_until: None,
        };
        Predicate::or(targets.into_iter().map(|row| lookup(row).into()))
    }
}
