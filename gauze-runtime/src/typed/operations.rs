//! The five operations as builders. Each runs when it is awaited.

use std::marker::PhantomData;

use futures_util::future::BoxFuture;
use uuid::Uuid;

use super::{
    Entity,
    call::{Call, filters, hops, windows},
    field::{Column, Increment},
    generated::{Attributes, Keys, Sort},
    row_of,
};
use crate::{
    error::{Error, Result},
    query::operation::{Action, Changes, Values},
    realm::Realm,
};

async fn touch<E: Entity>(call: &Call<E>, action: Action) -> Result<Vec<Touched<E::Row>>> {
    let rows = call.run(action).await?.rows.into_iter();
    rows.map(|row| Ok(Touched { id: row.id, row: row.values.map(row_of::<E>).transpose()? }))
        .collect()
}

/// The values of a row to create: the entity's struct, or its `Required` with any `Attributes`.
#[derive(Debug)]
pub struct New<E> {
    pub(crate) values: Values,
    entity: PhantomData<fn() -> E>,
}

impl<E: Entity> New<E> {
    #[doc(hidden)]
    pub fn from_values(values: Values) -> Self {
        Self { values, entity: PhantomData }
    }

    /// Sets more fields, or sets them again: an id of your choosing, or a null in place of a default.
    #[must_use]
    pub fn attributes(mut self, attributes: E::Attributes) -> Self {
        for (value, given) in self.values.iter_mut().zip(attributes.into_values()) {
            *value = given.or(value.take());
        }
        self
    }
}

/// A row that an update or a delete touched.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Touched<Row> {
    /// The row's id.
    pub id: Uuid,
    /// The row as the operation left it, or `None` if the caller may write it but not read it.
    pub row: Option<Row>,
}

/// Creates a row, and gives it back.
#[derive(Debug)]
#[must_use = "an operation runs when it is awaited"]
pub struct Create<E> {
    call: Call<E>,
    new: New<E>,
}

/// Reads rows: 16, unless given a `limit`.
#[derive(Debug)]
#[must_use = "an operation runs when it is awaited"]
pub struct Read<E> {
    pub(super) call: Call<E>,
}

/// Counts rows.
#[derive(Debug)]
#[must_use = "an operation runs when it is awaited"]
pub struct Count<E> {
    pub(super) call: Call<E>,
}

/// Updates every match, or `limit` of them. It needs at least one condition.
#[derive(Debug)]
#[must_use = "an operation runs when it is awaited"]
pub struct Update<E> {
    call: Call<E>,
    changes: Changes,
}

/// Deletes every match, or `limit` of them, with their edges and access rows. It needs at least one condition.
#[derive(Debug)]
#[must_use = "an operation runs when it is awaited"]
pub struct Delete<E> {
    call: Call<E>,
}

macro_rules! orders {
    ($($builder:ident),+) => {$(
        /// The order. Each call adds to it, and the id breaks ties.
        impl<E: Entity> $builder<E> {
            /// Sorts by these fields in turn.
            pub fn order(mut self, order: E::Order) -> Self {
                self.call.criteria.order.extend(order.into_keys());
                self
            }

            /// Sorts by a field, or by one that references lead to.
            pub fn order_by(mut self, column: impl Into<Column<E>>, sort: Sort) -> Self {
                self.call.criteria.order.push(sort.of(column.into().column));
                self
            }
        }
    )+};
}

filters!(Read<E>, Count<E>, Update<E>, Delete<E>);
orders!(Read, Count, Update, Delete);
windows!(Read<E>, Update<E>, Delete<E>);
hops!(Create<E>, Read<E>, Count<E>, Update<E>, Delete<E>);

impl<E: Entity> Create<E> {
    #[doc(hidden)]
    pub fn new(realm: &Realm, new: New<E>) -> Self {
        Self { call: Call::new(realm), new }
    }

    /// Sets more fields, or sets them again: an id of your choosing, or a null in place of a default.
    pub fn attributes(self, attributes: E::Attributes) -> Self {
        Self { new: self.new.attributes(attributes), ..self }
    }
}

impl<E: Entity> Read<E> {
    #[doc(hidden)]
    pub fn new(realm: &Realm) -> Self {
        Self { call: Call::new(realm) }
    }

    /// The first row, if there is one.
    ///
    /// # Errors
    /// As the read itself.
    pub async fn first(self) -> Result<Option<E::Row>> {
        Ok(self.limit(1).await?.pop())
    }
}

impl<E: Entity> Count<E> {
    #[doc(hidden)]
    pub fn new(realm: &Realm) -> Self {
        Self { call: Call::new(realm) }
    }
}

impl<E: Entity> Update<E> {
    #[doc(hidden)]
    pub fn new(realm: &Realm, changes: E::Attributes) -> Self {
        Self { call: Call::new(realm), changes: changes.into_values().into() }
    }

    /// Adds to a field in the database, so that none of many at once is lost: `card::field::votes().by(1)`.
    /// Null stays null. Rows that the caller may not read are passed over.
    pub fn increment(mut self, increment: Increment<E>) -> Self {
        self.changes.add.push(increment.amount);
        self
    }
}

impl<E: Entity> Delete<E> {
    #[doc(hidden)]
    pub fn new(realm: &Realm) -> Self {
        Self { call: Call::new(realm) }
    }
}

impl<E: Entity> IntoFuture for Create<E> {
    type Output = Result<E::Row>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async move {
            let created = self.call.rows(Action::Create(self.new.values)).await?.pop();
            created.ok_or_else(|| Error::internal("a create gave no row"))
        })
    }
}

impl<E: Entity> IntoFuture for Read<E> {
    type Output = Result<Vec<E::Row>>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async move { self.call.rows(Action::Read).await })
    }
}

impl<E: Entity> IntoFuture for Count<E> {
    type Output = Result<u64>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(
            async move { Ok(self.call.run(Action::Count(Vec::new())).await?.counts.iter().sum()) },
        )
    }
}

impl<E: Entity> IntoFuture for Update<E> {
    type Output = Result<Vec<Touched<E::Row>>>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async move { touch(&self.call, Action::Update(self.changes)).await })
    }
}

impl<E: Entity> IntoFuture for Delete<E> {
    type Output = Result<Vec<Touched<E::Row>>>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async move { touch(&self.call, Action::Delete).await })
    }
}
