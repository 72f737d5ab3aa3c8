//! A field as a value: to filter by, to order by, or to add to.

use std::{fmt, marker::PhantomData};

use chrono::{DateTime, NaiveDate, Utc};
use gauze_model::Value;
use rust_decimal::Decimal;
use serde_json::Value as Json;
use uuid::Uuid;

use super::{
    Entity,
    filter::{Filter, entry},
    reference::Ref,
    value::FieldValue,
};
use crate::query::order;

/// A field of `E` whose values are `T`. Each entity's module has a function for each, such as
/// `card::field::title()`.
///
/// Only a field that is `FILTERABLE` has tests, and can be ordered or grouped by.
pub struct Field<E, T, const FILTERABLE: bool = true> {
    pub(super) position: usize,
    types: PhantomData<fn() -> (E, T)>,
}

impl<E: Entity, T, const FILTERABLE: bool> Field<E, T, FILTERABLE> {
    #[doc(hidden)]
    pub const fn new(position: usize) -> Self {
        Self { position, types: PhantomData }
    }

    fn declared(self) -> &'static gauze_model::Field {
        &E::declaration().entity().fields[self.position]
    }
}

fn to_json(value: impl FieldValue) -> Json {
    match value.into_value() {
        // JSON would make it null, and the error would be about that.
        Value::Float(number) if !number.is_finite() => number.to_string().into(),
        value => value.to_json(),
    }
}

/// The tests of any field.
impl<E: Entity, T: FieldValue> Field<E, T> {
    fn test(self, test: &str, given: Json) -> Filter<E> {
        Filter::from_json(entry(&self.declared().name, entry(test, given)))
    }

    /// It equals this.
    pub fn eq(self, value: impl Into<T>) -> Filter<E> {
        self.test("eq", to_json(value.into()))
    }

    /// It does not equal this, or is null.
    pub fn ne(self, value: impl Into<T>) -> Filter<E> {
        self.test("ne", to_json(value.into()))
    }

    /// It is one of these.
    #[doc(alias = "in")]
    pub fn is_in(self, values: impl IntoIterator<Item = impl Into<T>>) -> Filter<E> {
        self.test("in", values.into_iter().map(|value| to_json(value.into())).collect())
    }

    /// It is none of these, or is null.
    pub fn not_in(self, values: impl IntoIterator<Item = impl Into<T>>) -> Filter<E> {
        !self.is_in(values)
    }

    /// It is null.
    pub fn is_null(self) -> Filter<E> {
        self.test("is_null", true.into())
    }
}

macro_rules! comparisons {
    ($([$($target:ident)?] $ty:ty),+) => {$(
        /// The tests of a field whose values have an order.
        impl<E: Entity, $($target)?> Field<E, $ty> {
            /// It is less than this.
            pub fn lt(self, value: impl Into<$ty>) -> Filter<E> {
                self.test("lt", to_json(value.into()))
            }

            /// It is at most this.
            pub fn lte(self, value: impl Into<$ty>) -> Filter<E> {
                self.test("lte", to_json(value.into()))
            }

            /// It is greater than this.
            pub fn gt(self, value: impl Into<$ty>) -> Filter<E> {
                self.test("gt", to_json(value.into()))
            }

            /// It is at least this.
            pub fn gte(self, value: impl Into<$ty>) -> Filter<E> {
                self.test("gte", to_json(value.into()))
            }
        }
    )+};
}

comparisons!([] String, [] i32, [] i64, [] f64, [] Decimal, [] DateTime<Utc>, [] NaiveDate, [] Uuid, [Target] Ref<Target>);

/// The tests of text.
impl<E: Entity> Field<E, String> {
    /// It matches this SQL pattern: `%`, `_`, and `\` to escape. Case matters.
    pub fn like(self, pattern: impl Into<String>) -> Filter<E> {
        self.test("like", pattern.into().into())
    }

    /// As `like`, under Unicode's simple case folding.
    pub fn ilike(self, pattern: impl Into<String>) -> Filter<E> {
        self.test("ilike", pattern.into().into())
    }

    /// It starts with this very text. Case matters.
    pub fn starts_with(self, text: impl Into<String>) -> Filter<E> {
        self.test("starts_with", text.into().into())
    }

    /// It has this very text in it, in any case.
    pub fn contains(self, text: impl Into<String>) -> Filter<E> {
        self.test("contains", text.into().into())
    }
}

/// Across a reference, in either direction. A row that the caller may not read counts as absent.
impl<E: Entity, Target: Entity> Field<E, Ref<Target>> {
    /// Matches the rows whose target passes this.
    pub fn has(self, filter: Filter<Target>) -> Filter<E> {
        self.test("has", filter.into_json())
    }

    /// Matches the targets that some row which passes this refers to.
    pub fn some(self, filter: Filter<E>) -> Filter<Target> {
        let reference = self.declared().reference.as_ref();
        let rows = reference.map_or(E::NAME, |reference| reference.reverse_name(E::NAME));
        Filter::from_json(entry(rows, entry("some", filter.into_json())))
    }

    /// Matches the targets that no row which passes this refers to.
    pub fn none(self, filter: Filter<E>) -> Filter<Target> {
        !self.some(filter)
    }

    /// Matches the targets that only rows which pass this refer to, if any do.
    pub fn every(self, filter: Filter<E>) -> Filter<Target> {
        self.none(!filter)
    }

    /// A column of the target, to order by. It is null where the reference is.
    pub fn then(self, next: impl Into<Column<Target>>) -> Column<E> {
        let order::Column { field, mut onward } = next.into().column;
        onward.insert(0, Target::declaration().entity().fields[field].name.clone());
        Column { column: order::Column { field: self.position, onward }, entity: PhantomData }
    }
}

/// What `order_by` takes: a [`Field`], or one that [`Field::then`] leads to.
pub struct Column<E> {
    pub(super) column: order::Column,
    entity: PhantomData<fn() -> E>,
}

impl<E, T> From<Field<E, T>> for Column<E> {
    fn from(field: Field<E, T>) -> Self {
        Self { column: field.position.into(), entity: PhantomData }
    }
}

/// An amount to add to a field, for [`Update::increment`](crate::Update::increment).
pub struct Increment<E> {
    pub(super) amount: (usize, Value),
    entity: PhantomData<fn() -> E>,
}

macro_rules! increments {
    ($($ty:ty),+) => {$(
        impl<E: Entity, const FILTERABLE: bool> Field<E, $ty, FILTERABLE> {
            /// This much more, or less if it is negative.
            pub fn by(self, amount: impl Into<$ty>) -> Increment<E> {
                Increment { amount: (self.position, amount.into().into_value()), entity: PhantomData }
            }
        }
    )+};
}

increments!(i32, i64, Decimal);

// By hand, since a derive would ask the same of `E`.
impl<E, T, const FILTERABLE: bool> Copy for Field<E, T, FILTERABLE> {}

impl<E, T, const FILTERABLE: bool> Clone for Field<E, T, FILTERABLE> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<E: Entity, T, const FILTERABLE: bool> fmt::Debug for Field<E, T, FILTERABLE> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Field({}.{})", E::NAME, self.declared().name)
    }
}

impl<E> Clone for Column<E> {
    fn clone(&self) -> Self {
        Self { column: self.column.clone(), entity: PhantomData }
    }
}

impl<E: Entity> fmt::Debug for Column<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Column({}.{})", E::NAME, self.column.name(E::declaration().entity()))
    }
}

impl<E> fmt::Debug for Increment<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Increment").finish_non_exhaustive()
    }
}
