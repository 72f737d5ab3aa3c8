//! The five operations as builders. Each runs when it is awaited.

use std::{marker::PhantomData, sync::Arc};

use futures_util::future::BoxFuture;
use gauze_model::ID;
use uuid::Uuid;

use super::{
    Entity, PointsTo,
    generated::{Attributes, Conditions, Keys},
    row_of,
};
use crate::{
    error::{Error, Result},
    query::operation::{
        Action, Condition, Criteria, Direction, Hop, Operation, Outcome, Test, Values,
    },
    realm::Realm,
};

/// What the builders have in common.
#[derive(Debug)]
pub(super) struct Call<E> {
    pub realm: Realm,
    pub criteria: Criteria,
    /// Kept until the call is awaited, so that building never fails.
    mistake: Option<Error>,
    entity: PhantomData<fn() -> E>,
}

impl<E: Entity> Call<E> {
    fn new(realm: &Realm) -> Self {
        Self {
            realm: realm.clone(),
            criteria: Criteria::default(),
            mistake: None,
            entity: PhantomData,
        }
    }

    fn add(&mut self, conditions: impl Conditions, adapt: fn(Test) -> Test) {
        let adapted = conditions
            .into_conditions()
            .into_iter()
            .map(|Condition { field, test }| Condition { field, test: adapt(test) });
        self.criteria.conditions.extend(adapted);
    }

    fn start_from<Start: Entity>(&mut self, direction: Direction, id: Uuid) {
        match self.realm.app().entity_of::<Start>() {
            Err(error) => self.mistake = Some(error),
            Ok(_) if self.criteria.source.is_some() => {
                self.mistake = Some(Error::bad_input(
                    "an operation starts from one row; call `linked_from` or `linked_to` once",
                ));
            }
            Ok(start) => {
                self.criteria.source = Some((Hop { start: Arc::clone(start), direction }, id))
            }
        }
    }

    pub async fn run(&self, action: Action) -> Result<Outcome> {
        let entity = match &self.mistake {
            Some(mistake) => Err(mistake.clone()),
            None => self.realm.app().entity_of::<E>().cloned(),
        };
        let operation = Operation { entity: entity?, action, criteria: self.criteria.clone() };
        Ok(self.realm.run(operation).await?.pop().unwrap_or_default())
    }

    async fn touch(&self, action: Action) -> Result<Vec<Touched<E::Row>>> {
        let rows = self.run(action).await?.rows.into_iter();
        rows.map(|row| Ok(Touched { id: row.id, row: row.values.map(row_of::<E>).transpose()? }))
            .collect()
    }
}

/// The values of a row to create: the entity's struct, or its `Required` with any `Attributes`.
#[derive(Debug)]
pub struct New<E> {
    values: Values,
    entity: PhantomData<fn() -> E>,
}

impl<E: Entity> New<E> {
    #[doc(hidden)]
    pub fn from_values(values: Values) -> Self {
        Self { values, entity: PhantomData }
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
    values: Values,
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
    call: Call<E>,
}

/// Updates every match, or `limit` of them. It needs at least one condition.
#[derive(Debug)]
#[must_use = "an operation runs when it is awaited"]
pub struct Update<E> {
    call: Call<E>,
    changes: Values,
}

/// Deletes every match, or `limit` of them, with their edges and access rows. It needs at least one condition.
#[derive(Debug)]
#[must_use = "an operation runs when it is awaited"]
pub struct Delete<E> {
    call: Call<E>,
}

macro_rules! filters {
    ($($builder:ident),+) => {$(
        /// Filters. All of them are joined by AND, also when one is called again.
        impl<E: Entity> $builder<E> {
            /// Keeps the row with this id.
            pub fn id(mut self, id: Uuid) -> Self {
                self.call.criteria.conditions.push(Condition { field: ID, test: Test::Is(id.into()) });
                self
            }

            /// Keeps rows whose fields equal these values. `None` matches null.
            #[doc(alias = "where")]
            pub fn where_eq(mut self, values: E::Where) -> Self {
                self.call.add(values, |test| test);
                self
            }

            /// Keeps rows whose fields are in these lists. An empty list matches nothing.
            pub fn where_in(mut self, lists: E::WhereIn) -> Self {
                self.call.add(lists, |test| test);
                self
            }

            /// For each field, keeps exactly the rows that `where_in` would leave out.
            pub fn where_not_in(mut self, lists: E::WhereIn) -> Self {
                self.call.add(lists, |test| match test {
                    Test::In(values) => Test::NotIn(values),
                    other => other,
                });
                self
            }

            /// Keeps rows that match these SQL patterns: `%`, `_`, and `\` to escape. Case matters.
            pub fn where_like(mut self, patterns: E::WhereLike) -> Self {
                self.call.add(patterns, |test| test);
                self
            }

            /// As `where_like`, under Unicode's simple case folding.
            pub fn where_ilike(mut self, patterns: E::WhereLike) -> Self {
                self.call.add(patterns, |test| match test {
                    Test::Like(pattern) => Test::Ilike(pattern),
                    other => other,
                });
                self
            }

            /// Keeps rows within these inclusive ranges. `None` leaves a side open.
            ///
            /// Ranges on the first two or more fields of the order form one range over the tuple.
            pub fn where_between(mut self, ranges: E::WhereBetween) -> Self {
                self.call.add(ranges, |test| test);
                self
            }

            /// Sorts by these fields in turn. The id breaks ties.
            pub fn order(mut self, order: E::Order) -> Self {
                self.call.criteria.order.extend(order.into_keys());
                self
            }
        }
    )+};
}

macro_rules! windows {
    ($($builder:ident),+) => {$(
        /// The window.
        impl<E: Entity> $builder<E> {
            /// Takes at most this many rows.
            pub fn limit(mut self, rows: u32) -> Self {
                self.call.criteria.limit = Some(rows.into());
                self
            }

            /// Passes over this many rows first.
            pub fn offset(mut self, rows: u32) -> Self {
                self.call.criteria.offset = Some(rows.into());
                self
            }
        }
    )+};
}

macro_rules! hops {
    ($($builder:ident),+) => {$(
        /// Relationships. A create makes the edge; the other operations follow it.
        impl<E: Entity> $builder<E> {
            /// Rows that this row of `From` points to.
            #[doc(alias = "follow", alias = "source")]
            pub fn linked_from<From: PointsTo<E>>(mut self, id: Uuid) -> Self {
                self.call.start_from::<From>(Direction::To, id);
                self
            }

            /// Rows that point to this row of `To`.
            pub fn linked_to<To: Entity>(mut self, id: Uuid) -> Self
            where
                E: PointsTo<To>,
            {
                self.call.start_from::<To>(Direction::From, id);
                self
            }
        }
    )+};
}

filters!(Read, Count, Update, Delete);
windows!(Read, Update, Delete);
hops!(Create, Read, Count, Update, Delete);

impl<E: Entity> Create<E> {
    #[doc(hidden)]
    pub fn new(realm: &Realm, new: New<E>) -> Self {
        Self { call: Call::new(realm), values: new.values }
    }

    /// Sets more fields, or sets them again: an id of your choosing, or a null in place of a default.
    pub fn attributes(mut self, attributes: E::Attributes) -> Self {
        for (value, given) in self.values.iter_mut().zip(attributes.into_values()) {
            *value = given.or(value.take());
        }
        self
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
        Self { call: Call::new(realm), changes: changes.into_values() }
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
            let created = self.call.touch(Action::Create(self.values)).await?.pop();
            created
                .and_then(|created| created.row)
                .ok_or_else(|| Error::internal("a create gave no row"))
        })
    }
}

impl<E: Entity> IntoFuture for Read<E> {
    type Output = Result<Vec<E::Row>>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async move {
            Ok(self
                .call
                .touch(Action::Read)
                .await?
                .into_iter()
                .filter_map(|read| read.row)
                .collect())
        })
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
        Box::pin(async move { self.call.touch(Action::Update(self.changes)).await })
    }
}

impl<E: Entity> IntoFuture for Delete<E> {
    type Output = Result<Vec<Touched<E::Row>>>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async move { self.call.touch(Action::Delete).await })
    }
}
