//! What the builders of all operations have in common, and the clauses that several of them take.

use std::sync::Arc;

use gauze_model::ID;
use uuid::Uuid;

use super::{Entity, filter::Filter, generated::Conditions, row_of};
use crate::{
    error::{Error, Result},
    query::{
        condition::{Condition, Test},
        filter_input,
        operation::{Action, Criteria, Direction, Hop, Operation, Outcome},
    },
    realm::Realm,
};

#[derive(Debug)]
pub(super) struct Call<E> {
    pub realm: Realm,
    pub criteria: Criteria,
    pub filters: Vec<Filter<E>>,
    /// Kept until the call is awaited, so that building never fails.
    mistake: Option<Error>,
}

impl<E: Entity> Call<E> {
    pub fn new(realm: &Realm) -> Self {
        Self {
            realm: realm.clone(),
            criteria: Criteria::default(),
            filters: Vec::new(),
            mistake: None,
        }
    }

    pub fn keep_id(&mut self, id: Uuid) {
        self.criteria.conditions.push(Condition { field: ID, test: Test::Is(id.into()) });
    }

    pub fn add(&mut self, conditions: impl Conditions) {
        self.add_as(conditions, |test| test);
    }

    pub fn add_complements(&mut self, lists: impl Conditions) {
        self.add_as(
            lists,
            |test| if let Test::In(values) = test { Test::NotIn(values) } else { test },
        );
    }

    pub fn add_folding_case(&mut self, patterns: impl Conditions) {
        self.add_as(
            patterns,
            |test| if let Test::Like(text) = test { Test::Ilike(text) } else { test },
        );
    }

    fn add_as(&mut self, conditions: impl Conditions, adapt: fn(Test) -> Test) {
        let adapted = conditions
            .into_conditions()
            .into_iter()
            .map(|Condition { field, test }| Condition { field, test: adapt(test) });
        self.criteria.conditions.extend(adapted);
    }

    pub fn start_from<Start: Entity>(&mut self, direction: Direction, id: Uuid) {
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
        self.run_in(&self.realm, action).await
    }

    pub async fn run_in(&self, realm: &Realm, action: Action) -> Result<Outcome> {
        let (app, mut criteria) = (realm.app(), self.criteria.clone());
        let entity = self.mistake.clone().map_or_else(|| app.entity_of::<E>().cloned(), Err)?;
        if !self.filters.is_empty() {
            let filter = Filter::all(self.filters.iter().cloned());
            criteria.filter = Some(filter_input::parse(&app.model, &entity, filter.as_json())?);
        }
        Ok(realm.run(Operation { entity, action, criteria }).await?.pop().unwrap_or_default())
    }

    /// For an operation that gives only rows which the caller may read.
    pub async fn rows(&self, action: Action) -> Result<Vec<E::Row>> {
        rows_of::<E>(self.run(action).await?)
    }
}

pub(super) fn rows_of<E: Entity>(outcome: Outcome) -> Result<Vec<E::Row>> {
    outcome.rows.into_iter().filter_map(|row| row.values).map(row_of::<E>).collect()
}

macro_rules! filters {
    ($($builder:ident<E $(, $other:ident)?>),+) => {$(
        /// Filters. All of them are joined by AND, also when one is called again.
        impl<E: Entity $(, $other)?> $builder<E $(, $other)?> {
            /// Keeps the row with this id.
            pub fn id(mut self, id: uuid::Uuid) -> Self {
                self.call.keep_id(id);
                self
            }

            /// Keeps rows whose fields equal these values. `None` matches null.
            #[doc(alias = "where")]
            pub fn where_eq(mut self, values: E::Where) -> Self {
                self.call.add(values);
                self
            }

            /// Keeps rows whose fields are in these lists. An empty list matches nothing.
            pub fn where_in(mut self, lists: E::WhereIn) -> Self {
                self.call.add(lists);
                self
            }

            /// For each field, keeps exactly the rows that `where_in` would leave out.
            pub fn where_not_in(mut self, lists: E::WhereIn) -> Self {
                self.call.add_complements(lists);
                self
            }

            /// Keeps rows that match these SQL patterns: `%`, `_`, and `\` to escape. Case matters.
            pub fn where_like(mut self, patterns: E::WhereLike) -> Self {
                self.call.add(patterns);
                self
            }

            /// As `where_like`, under Unicode's simple case folding.
            pub fn where_ilike(mut self, patterns: E::WhereLike) -> Self {
                self.call.add_folding_case(patterns);
                self
            }

            /// Keeps rows within these inclusive ranges. `None` leaves a side open.
            ///
            /// Ranges on the first two or more fields of the order form one range over the tuple.
            pub fn where_between(mut self, ranges: E::WhereBetween) -> Self {
                self.call.add(ranges);
                self
            }

            /// Keeps the rows that pass this.
            pub fn filter(mut self, filter: $crate::typed::filter::Filter<E>) -> Self {
                self.call.filters.push(filter);
                self
            }
        }
    )+};
}

macro_rules! windows {
    ($($builder:ident<E $(, $other:ident)?>),+) => {$(
        /// The window.
        impl<E: Entity $(, $other)?> $builder<E $(, $other)?> {
            /// Takes at most this many.
            pub fn limit(mut self, rows: u32) -> Self {
                self.call.criteria.limit = Some(rows.into());
                self
            }

            /// Passes over this many first.
            pub fn offset(mut self, rows: u32) -> Self {
                self.call.criteria.offset = Some(rows.into());
                self
            }
        }
    )+};
}

macro_rules! hops {
    ($($builder:ident<E $(, $other:ident)?>),+) => {$(
        /// Relationships. A create makes the edge; the other operations follow it.
        impl<E: Entity $(, $other)?> $builder<E $(, $other)?> {
            /// Rows that this row of `From` points to.
            #[doc(alias = "follow", alias = "source")]
            pub fn linked_from<From: $crate::typed::PointsTo<E>>(mut self, id: uuid::Uuid) -> Self {
                self.call.start_from::<From>($crate::query::operation::Direction::To, id);
                self
            }

            /// Rows that point to this row of `To`.
            pub fn linked_to<To: Entity>(mut self, id: uuid::Uuid) -> Self
            where
                E: $crate::typed::PointsTo<To>,
            {
                self.call.start_from::<To>($crate::query::operation::Direction::From, id);
                self
            }
        }
    )+};
}

pub(super) use filters;
pub(super) use hops;
pub(super) use windows;
