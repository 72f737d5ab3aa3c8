//! A caller's conditions, once they are validated. Fields are given by position.

use gauze_model::Value;

use super::{operation::SortKey, pattern::Pattern, predicate::Predicate};

#[derive(Clone, Debug)]
pub(crate) enum Filter {
    /// The field has one of these values, which may include null.
    In(usize, Vec<Value>),
    NotIn(usize, Vec<Value>),
    AtLeast(usize, Value),
    AtMost(usize, Value),
    Matches(usize, Pattern),
    /// The row sorts after this key, or equal to it if `inclusive`.
    After {
        key: Vec<(SortKey, Value)>,
        inclusive: bool,
    },
    /// A condition that Gauze itself puts on the rows, and that no index serves.
    Meets(Predicate),
}

impl Filter {
    pub fn fields(&self) -> Vec<usize> {
        match self {
            Self::In(field, _)
            | Self::NotIn(field, _)
            | Self::AtLeast(field, _)
            | Self::AtMost(field, _)
            | Self::Matches(field, _) => vec![*field],
            Self::After { key, .. } => key.iter().map(|(sort, _)| sort.field).collect(),
            Self::Meets(predicate) => predicate.fields(),
        }
    }

    /// The field whose index, if it has one, leads straight to the rows that pass.
    pub fn sargable_field(&self) -> Option<usize> {
        match self {
            Self::In(field, _) | Self::AtLeast(field, _) | Self::AtMost(field, _) => Some(*field),
            Self::After { key, .. } => key.first().map(|(sort, _)| sort.field),
            Self::NotIn(..) | Self::Matches(..) | Self::Meets(_) => None,
        }
    }
}
