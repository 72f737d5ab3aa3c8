//! The rule for one method on one row, as data. An operation turns it into a predicate, and
//! `explain_access` looks at the access rows that it names.

use std::sync::Arc;

use gauze_model::{Entity, List, Method, Role};

use crate::query::{
    predicate::{AccessLookup, AncestorCase, Predicate, Term},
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
    /// One of these must hold.
    Any(Vec<Rule>),
    /// The caller must be in one of the groups that these `member` rows would target.
    Member(AccessRows),
    /// An ancestor of this row must pass the rule of its kind.
    Inherited(Term, Vec<AncestorRule>),
    /// The caller must have what the row's confining targets ask for, as this predicate says.
    Inside(Predicate),
    /// The row must be there, as this predicate says.
    Exists(Predicate),
}

/// A rule for the ancestors at the end of some paths, in which each is [`Term::Ancestor`].
pub(crate) struct AncestorRule {
    pub entity: Arc<Entity>,
    pub paths: Vec<i32>,
    /// As in [`AncestorCase`].
    pub onward: Vec<i32>,
    pub rule: Rule,
}

impl Rule {
    /// No grant could allow it.
    pub const NOT_GRANTED: Self = Self::Any(Vec::new());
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
            Rule::Any(rules) => Self::or(rules.into_iter().map(Self::from)),
            Rule::Member(AccessRows { principal, table, targets, .. }) => Self::or(
                targets
                    .into_iter()
                    .map(|group| Self::IsMember(principal.clone(), table.clone(), group)),
            ),
            Rule::Inherited(row, rules) => {
                let case = |AncestorRule { paths, onward, rule, .. }| AncestorCase {
                    paths,
                    onward,
                    predicate: rule.into(),
                };
                Self::has_ancestor(&row, rules.into_iter().map(case))
            }
            Rule::Inside(predicate) | Rule::Exists(predicate) => predicate,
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
