//! The builders that write many items in one call.

use futures_util::future::BoxFuture;

use super::{
    Entity,
    call::{Call, hops},
    field::Field,
    generated::Attributes,
    operations::New,
};
use crate::{
    error::Result,
    query::operation::{self, Action, Values},
    realm::Realm,
};

/// Creates all of some rows or none, and gives them back in order. It takes as many as the largest
/// `limit`. [`Error::index`](crate::Error::index) tells which one was refused.
#[derive(Debug)]
#[must_use = "an operation runs when it is awaited"]
pub struct CreateMany<E> {
    call: Call<E>,
    items: Vec<Values>,
}

/// For each item, updates the row that has its key, or creates one. It gives the rows in order.
///
/// It can land on a row that another agent made and shared, unless the key holds a `creator` or an
/// inheriting reference.
#[derive(Debug)]
#[must_use = "an operation runs when it is awaited"]
pub struct Upsert<E> {
    call: Call<E>,
    items: Vec<Values>,
    upsert: operation::Upsert,
}

hops!(CreateMany<E>, Upsert<E>);

impl<E: Entity> CreateMany<E> {
    #[doc(hidden)]
    pub fn new(realm: &Realm, items: impl Iterator<Item = New<E>>) -> Self {
        Self { call: Call::new(realm), items: items.map(|new| new.values).collect() }
    }
}

impl<E: Entity> Upsert<E> {
    #[doc(hidden)]
    pub fn new(realm: &Realm, items: impl Iterator<Item = E::Attributes>) -> Self {
        Self {
            call: Call::new(realm),
            items: items.map(Attributes::into_values).collect(),
            upsert: operation::Upsert { on: Vec::new(), updates: true },
        }
    }

    /// Names the key: the id or a `unique` field or, with a call for each, the fields of a `unique` list.
    pub fn on<T>(mut self, field: Field<E, T>) -> Self {
        self.upsert.on.push(field.position);
        self
    }

    /// Leaves a row that is there as it is.
    pub fn keep_existing(mut self) -> Self {
        self.upsert.updates = false;
        self
    }
}

impl<E: Entity> IntoFuture for CreateMany<E> {
    type Output = Result<Vec<E::Row>>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async move { self.call.rows(Action::CreateMany(self.items, None)).await })
    }
}

impl<E: Entity> IntoFuture for Upsert<E> {
    type Output = Result<Vec<E::Row>>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(
            async move { self.call.rows(Action::CreateMany(self.items, Some(self.upsert))).await },
        )
    }
}
