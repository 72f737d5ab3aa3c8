//! Aggregates: a tuple of columns goes in, and a tuple of their values comes out for each group.

use std::{fmt, marker::PhantomData};

use chrono::{DateTime, NaiveDate, Utc};
use futures_util::future::BoxFuture;
use gauze_model::Value;
use rust_decimal::Decimal;

use super::{
    Entity,
    call::{Call, filters, hops, windows},
    field::Field,
    generated::Sort,
    value::FieldValue,
};
use crate::{
    error::{Error, Result},
    query::{
        aggregate::{Aggregation, DateUnit, Function, Group, GroupOrder, GroupPart, Key, Measure},
        operation::Action,
    },
    realm::Realm,
};

/// Groups the rows that the caller may read by the keys among its columns. It gives 16 groups, unless
/// given a `limit`; with no keys there is one, even of no rows.
#[derive(Debug)]
#[must_use = "an operation runs when it is awaited"]
pub struct Aggregate<E, Columns> {
    pub(super) call: Call<E>,
    pub(super) columns: Columns,
    pub(super) aggregation: Aggregation,
}

/// A value of type `T` that each group of rows of `E` has: a key, the count, or a function of a field.
pub struct GroupColumn<E, T> {
    source: Source,
    decode: fn(Value) -> Option<T>,
    entity: PhantomData<fn() -> E>,
}

#[derive(Clone, Copy, Debug)]
enum Source {
    Key(Key),
    Count,
    Measure(Measure),
}

/// What an aggregate gives of each group: a [`GroupColumn`], or a tuple of up to 12 of them or of such
/// tuples. It is not for implementing by hand.
pub trait GroupColumns<E>: Copy + Send + Sync + 'static {
    /// Their values, in the same shape.
    type Row;

    #[doc(hidden)]
    fn add_to(self, request: &mut Request<'_>);

    #[doc(hidden)]
    fn read(self, answer: &Answer<'_>) -> Option<Self::Row>;
}

/// The aggregation, while its columns are added.
#[derive(Debug)]
pub struct Request<'a>(&'a mut Aggregation);

/// One group, and what it is a group of.
#[derive(Debug)]
pub struct Answer<'a>(&'a Aggregation, &'a Group);

impl<E> GroupColumn<E, u64> {
    /// How many rows the group has.
    pub fn count() -> Self {
        Self {
            source: Source::Count,
            decode: |count| i64::from_value(count)?.try_into().ok(),
            entity: PhantomData,
        }
    }
}

impl<E, T: FieldValue> GroupColumn<E, Option<T>> {
    fn of(source: Source) -> Self {
        Self { source, decode: FieldValue::from_value, entity: PhantomData }
    }

    fn measure(function: Function, field: usize) -> Self {
        Self::of(Source::Measure(Measure { function, field }))
    }
}

impl Source {
    /// Its place in the aggregation, to which it is added if it is new.
    fn add_to(self, aggregation: &mut Aggregation) -> GroupPart {
        match self {
            Self::Key(key) => GroupPart::Key(aggregation.key(key)),
            Self::Count => GroupPart::Count,
            Self::Measure(measure) => GroupPart::Measure(aggregation.measure(measure)),
        }
    }
}

impl<E: Entity, T: 'static> GroupColumns<E> for GroupColumn<E, T> {
    type Row = T;

    fn add_to(self, Request(aggregation): &mut Request<'_>) {
        self.source.add_to(aggregation);
    }

    fn read(self, Answer(aggregation, group): &Answer<'_>) -> Option<T> {
        (self.decode)(match self.source {
            Source::Key(Key { field, .. }) => group.value(aggregation, None, field)?.clone(),
            Source::Count => Value::BigInt(group.count.cast_signed()),
            Source::Measure(it) => group.value(aggregation, Some(it.function), it.field)?.clone(),
        })
    }
}

macro_rules! tuples {
    () => {};
    ($first:ident $($rest:ident)*) => {
        #[expect(non_snake_case, reason = "each value is named after its type")]
        impl<E, $first: GroupColumns<E>, $($rest: GroupColumns<E>),*> GroupColumns<E> for ($first, $($rest),*) {
            type Row = ($first::Row, $($rest::Row),*);

            fn add_to(self, request: &mut Request<'_>) {
                let ($first, $($rest),*) = self;
                $first.add_to(request);
                $($rest.add_to(request);)*
            }

            fn read(self, answer: &Answer<'_>) -> Option<Self::Row> {
                let ($first, $($rest),*) = self;
                Some(($first.read(answer)?, $($rest.read(answer)?),*))
            }
        }

        tuples!($($rest)*);
    };
}

tuples!(C1 C2 C3 C4 C5 C6 C7 C8 C9 C10 C11 C12);

impl<E: Entity, T: FieldValue> Field<E, T> {
    /// Groups by its value. Null is a key too.
    pub fn key(self) -> GroupColumn<E, Option<T>> {
        GroupColumn::of(Source::Key(Key { field: self.position, unit: None }))
    }
}

macro_rules! periods {
    ($($ty:ty),+) => {$(
        impl<E: Entity> Field<E, $ty> {
            /// Groups by the start of the period that its value lies in.
            pub fn key_by(self, unit: DateUnit) -> GroupColumn<E, Option<$ty>> {
                GroupColumn::of(Source::Key(Key { field: self.position, unit: Some(unit) }))
            }
        }
    )+};
}

macro_rules! extremes {
    ($($ty:ty),+) => {$(
        impl<E: Entity, const FILTERABLE: bool> Field<E, $ty, FILTERABLE> {
            /// The least of its values in a group, if it has any.
            pub fn min(self) -> GroupColumn<E, Option<$ty>> {
                GroupColumn::measure(Function::Min, self.position)
            }

            /// The greatest of its values in a group, if it has any.
            pub fn max(self) -> GroupColumn<E, Option<$ty>> {
                GroupColumn::measure(Function::Max, self.position)
            }
        }
    )+};
}

macro_rules! sums {
    ($($ty:ty => $sum:ty),+) => {$(
        impl<E: Entity, const FILTERABLE: bool> Field<E, $ty, FILTERABLE> {
            /// The sum of its values in a group, if it has any. Past 64 bits it is `LIMIT_EXCEEDED`.
            pub fn sum(self) -> GroupColumn<E, Option<$sum>> {
                GroupColumn::measure(Function::Sum, self.position)
            }

            /// The mean of its values in a group, if it has any.
            pub fn avg(self) -> GroupColumn<E, Option<f64>> {
                GroupColumn::measure(Function::Avg, self.position)
            }
        }
    )+};
}

periods!(DateTime<Utc>, NaiveDate);
extremes!(i32, i64, f64, Decimal, String, DateTime<Utc>, NaiveDate);
sums!(i32 => i64, i64 => i64, f64 => f64, Decimal => Decimal);

filters!(Aggregate<E, Columns>);
windows!(Aggregate<E, Columns>);
hops!(Aggregate<E, Columns>);

impl<E: Entity, Columns: GroupColumns<E>> Aggregate<E, Columns> {
    #[doc(hidden)]
    pub fn new(realm: &Realm, columns: Columns) -> Self {
        let mut aggregation = Aggregation::default();
        columns.add_to(&mut Request(&mut aggregation));
        Self { call: Call::new(realm), columns, aggregation }
    }

    /// Sorts the groups by this, after any earlier call. The keys break ties, and a key that is not
    /// among the columns becomes one.
    pub fn order_by<T>(mut self, column: GroupColumn<E, T>, sort: Sort) -> Self {
        let (by, Sort { descending, nulls_last }) =
            (column.source.add_to(&mut self.aggregation), sort);
        self.aggregation.order.push(GroupOrder { by, descending, nulls_last });
        self
    }
}

impl<E: Entity, Columns: GroupColumns<E>> IntoFuture for Aggregate<E, Columns> {
    type Output = Result<Vec<Columns::Row>>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        let Self { call, columns, aggregation } = self;
        Box::pin(async move {
            let groups = call.run(Action::Aggregate(aggregation.clone())).await?.groups;
            read_groups(columns, &aggregation, &groups)
        })
    }
}

pub(super) fn read_groups<E: Entity, Columns: GroupColumns<E>>(
    columns: Columns,
    aggregation: &Aggregation,
    groups: &[Group],
) -> Result<Vec<Columns::Row>> {
    let rows = groups.iter().map(|group| columns.read(&Answer(aggregation, group)));
    rows.collect::<Option<_>>().ok_or_else(|| {
        Error::internal(format!("a group of `{}` does not fit its declaration", E::NAME))
    })
}

// By hand, since a derive would ask the same of `E` and `T`.
impl<E, T> Copy for GroupColumn<E, T> {}

impl<E, T> Clone for GroupColumn<E, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<E, T> fmt::Debug for GroupColumn<E, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("GroupColumn").field(&self.source).finish()
    }
}
