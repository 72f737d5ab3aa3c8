//! What the runtime needs of the generated row and parameter types.

use std::fmt::Debug;

use gauze_model::Value;

use super::value::FieldValue;
use crate::{
    error::{Error, Result},
    query::{
        condition::Condition,
        operation::Values,
        order::{Column, SortKey},
    },
};

/// A generated `Row`.
pub trait Row: Clone + Debug + Send + Sync + 'static {
    /// From a value for each field; `None` if one does not fit.
    fn from_values(values: Vec<Value>) -> Option<Self>;

    /// A value for each field.
    fn into_values(self) -> Vec<Value>;
}

/// A generated `Attributes`.
pub trait Attributes: Clone + Debug + Default + Send + Sync + 'static {
    /// From a value, or none, for each field.
    fn from_values(values: Values) -> Result<Self>;

    /// A value, or none, for each field.
    fn into_values(self) -> Values;
}

/// Takes one field of `Attributes` out of `values`. Only a null can fail to fit its Rust type.
pub fn attribute<T: FieldValue>(
    values: &mut Values,
    position: usize,
    name: &str,
    ignores_null: bool,
) -> Result<Option<T>> {
    let given = values
        .get_mut(position)
        .and_then(Option::take)
        .filter(|value| !(ignores_null && value.is_null()));
    given
        .map(|value| {
            T::from_value(value)
                .ok_or_else(|| Error::bad_field(name, "is required; give it a value"))
        })
        .transpose()
}

/// A generated `Where`, `WhereIn`, `WhereLike` or `WhereBetween`.
pub trait Conditions {
    /// One for each call of a setter.
    fn into_conditions(self) -> Vec<Condition>;
}

/// A generated `Order`.
pub trait Keys {
    /// One for each call of a setter.
    fn into_keys(self) -> Vec<SortKey>;
}

/// How one field is sorted. Nulls come first in either direction, unless told otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sort {
    pub(super) descending: bool,
    pub(super) nulls_last: bool,
}

impl Sort {
    /// From the least to the greatest.
    pub const ASC: Self = Self { descending: false, nulls_last: false };
    /// From the greatest to the least.
    pub const DESC: Self = Self { descending: true, nulls_last: false };

    /// The same direction, with nulls after all values.
    #[must_use]
    pub const fn nulls_last(self) -> Self {
        Self { nulls_last: true, ..self }
    }

    pub(super) fn of(self, column: Column) -> SortKey {
        SortKey { column, descending: self.descending, nulls_last: self.nulls_last }
    }
}

/// The key that sorts the field at this position.
pub fn sort_key(field: usize, sort: Sort) -> SortKey {
    sort.of(field.into())
}

/// Whether `name` is among an enum's values; for checking a default at compile time.
pub const fn lists(values: &[&str], name: &str) -> bool {
    let [first, rest @ ..] = values else { return false };
    let (mut left, mut right) = (first.as_bytes(), name.as_bytes());
    while let ([a, left_rest @ ..], [b, right_rest @ ..]) = (left, right)
        && *a == *b
    {
        (left, right) = (left_rest, right_rest);
    }
    (left.is_empty() && right.is_empty()) || lists(rest, name)
}
