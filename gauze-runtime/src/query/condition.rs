//! A caller's conditions, as they were given. The database realm validates them.

use std::sync::Arc;

use gauze_model::{Entity, Value};

use super::comparison::Comparison;

/// A test on one field.
#[derive(Clone, Debug, PartialEq)]
pub struct Condition {
    /// The field's position.
    pub field: usize,
    /// What it must pass.
    pub test: Test,
}

/// What the `where` arguments and a `filter` can ask of a value.
#[derive(Clone, Debug, PartialEq)]
pub enum Test {
    /// `where`
    Is(Value),
    /// `where_in`
    In(Vec<Value>),
    /// `where_not_in`
    NotIn(Vec<Value>),
    /// `where_like`
    Like(String),
    /// `where_ilike`
    Ilike(String),
    /// `where_between`
    Between(Value, Value),
    /// `lt`, `lte`, `gt` or `gte`
    Compare(Comparison, Value),
    /// `starts_with`
    StartsWith(String),
    /// `contains`
    Contains(String),
}

impl Test {
    /// Whether every value passes, or none, if that is plain from the test alone.
    pub(crate) fn as_constant(&self) -> Option<bool> {
        match self {
            Self::In(values) if values.is_empty() => Some(false),
            Self::NotIn(values) if values.is_empty() => Some(true),
            Self::Between(Value::Null, Value::Null) => Some(true),
            _ => None,
        }
    }
}

/// The argument `filter`. It is true or false of each row, and never unknown.
#[derive(Clone, Debug)]
pub(crate) enum FilterTree {
    And(Vec<FilterTree>),
    Or(Vec<FilterTree>),
    Not(Box<FilterTree>),
    Test(Condition),
    /// One of the rows that the join leads to passes the filter.
    Exists(Join, Box<FilterTree>),
}

/// A step along a reference, in either direction.
#[derive(Clone, Debug)]
pub(crate) struct Join {
    /// The field of the row that it starts from: a reference, or the id.
    pub from: usize,
    pub entity: Arc<Entity>,
    /// The field of `entity` that has the same value: the id, or a reference.
    pub to: usize,
}

impl FilterTree {
    /// Whether every row passes, or none, if that is plain from its empty parts.
    pub fn as_constant(&self) -> Option<bool> {
        let fold = |parts: &[Self], deciding: bool| {
            let values = Vec::from_iter(parts.iter().map(Self::as_constant));
            match values.contains(&Some(deciding)) {
                true => Some(deciding),
                false => values.iter().all(Option::is_some).then_some(!deciding),
            }
        };
        match self {
            Self::And(parts) => fold(parts, false),
            Self::Or(parts) => fold(parts, true),
            Self::Not(inner) => inner.as_constant().map(|truth| !truth),
            Self::Test(condition) => condition.test.as_constant(),
            Self::Exists(_, inner) => inner.as_constant().filter(|truth| !truth),
        }
    }

    /// The value that a field has in each row that passes, if a test outside any `_or` gives it.
    pub fn given(&self, field: usize) -> Option<&Value> {
        match self {
            Self::And(parts) => parts.iter().find_map(|part| part.given(field)),
            Self::Test(Condition { field: own, test: Test::Is(value) }) if *own == field => {
                Some(value)
            }
            _ => None,
        }
    }

    /// Adds each field that it tests in a row of `entity`, or in a row that it leads to, and each join.
    pub fn collect<'a>(&'a self, entity: &'a Entity, used: &mut Used<'a>) {
        match self {
            Self::And(parts) | Self::Or(parts) => {
                parts.iter().for_each(|part| part.collect(entity, used));
            }
            Self::Not(inner) => inner.collect(entity, used),
            Self::Test(condition) => used.fields.push((entity, condition.field)),
            Self::Exists(join, inner) => {
                used.fields.extend([(entity, join.from), (&*join.entity, join.to)]);
                used.joined.push(&join.entity);
                inner.collect(&join.entity, used);
            }
        }
    }
}

impl std::ops::Not for FilterTree {
    type Output = Self;

    fn not(self) -> Self {
        Self::Not(Box::new(self))
    }
}

/// What an operation's conditions and order look at. Both lists may have repeats.
#[derive(Default)]
pub(crate) struct Used<'a> {
    pub fields: Vec<(&'a Entity, usize)>,
    /// The entities that references lead to, in either direction.
    pub joined: Vec<&'a Entity>,
}
