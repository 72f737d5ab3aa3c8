//! An operation as plain data. Every way in, GraphQL or typed, becomes one of these.

use std::sync::Arc;

use gauze_model::{Entity, ID, Method, Model, Reference, Value};
use uuid::Uuid;

use super::{
    aggregate::{Aggregation, Group},
    condition::{Condition, FilterTree, Test, Used},
    order::SortKey,
};
use crate::error::Result;

/// A value for each field of an entity, by position; `None` leaves the field out.
pub type Values = Vec<Option<Value>>;

/// What an update does to a row.
#[derive(Clone, Debug)]
pub(crate) struct Changes {
    pub set: Values,
    /// Fields, each with an amount to add to it.
    pub add: Vec<(usize, Value)>,
}

impl From<Values> for Changes {
    fn from(set: Values) -> Self {
        Self { set, add: Vec::new() }
    }
}

impl Changes {
    /// Whether they set a reference that inherits or confines.
    pub fn moves(&self, entity: &Entity) -> bool {
        entity.access_references().any(|(field, _)| self.set[field].is_some())
    }

    pub fn incremented(&self) -> impl Iterator<Item = usize> {
        self.add.iter().map(|(field, _)| *field)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Operation {
    pub entity: Arc<Entity>,
    pub action: Action,
    pub criteria: Criteria,
}

#[derive(Clone, Debug)]
pub(crate) enum Action {
    Create(Values),
    /// All of the items or none. With an [`Upsert`], only those that are not there yet.
    CreateMany(Vec<Values>, Option<Upsert>),
    Read,
    /// Counts the rows where each of these fields is not null, or all rows if there are none.
    Count(Vec<usize>),
    Aggregate(Aggregation),
    Update(Changes),
    Delete,
}

/// How an upsert finds the row of an item, and what it does to it.
#[derive(Clone, Debug)]
pub(crate) struct Upsert {
    /// The fields of a unique key.
    pub on: Vec<usize>,
    /// False if a row that is there is kept as it is.
    pub updates: bool,
}

impl Action {
    pub fn method(&self) -> Method {
        match self {
            Self::Create(_) | Self::CreateMany(..) => Method::Create,
            Self::Read | Self::Aggregate(_) => Method::Read,
            Self::Count(_) => Method::Count,
            Self::Update(_) => Method::Update,
            Self::Delete => Method::Delete,
        }
    }

    pub fn writes(&self) -> bool {
        !matches!(self.method(), Method::Read | Method::Count)
    }

    /// Leaves the plain create of the same items.
    pub fn take_upsert(&mut self) -> Option<Upsert> {
        if let Self::CreateMany(_, upsert) = self { upsert.take() } else { None }
    }

    /// The values that it writes: those of each new row, or an update's changes.
    pub fn values_mut(&mut self) -> &mut [Values] {
        match self {
            Self::Create(values) | Self::Update(Changes { set: values, .. }) => {
                std::slice::from_mut(values)
            }
            Self::CreateMany(items, _) => items,
            Self::Read | Self::Count(_) | Self::Aggregate(_) | Self::Delete => &mut [],
        }
    }

    /// Calls `edit` on each of [`Self::values_mut`]. An error about an item of several gives its position.
    pub fn edit_values(&mut self, mut edit: impl FnMut(&mut Values) -> Result<()>) -> Result<()> {
        let has_items = matches!(self, Self::CreateMany(..));
        self.values_mut().iter_mut().enumerate().try_for_each(|(index, values)| {
            edit(values).map_err(|error| if has_items { error.at_index(index) } else { error })
        })
    }
}

/// Which rows, and in what order, as the caller gave it. The database realm validates it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Criteria {
    pub conditions: Vec<Condition>,
    pub filter: Option<FilterTree>,
    pub order: Vec<SortKey>,
    pub limit: Option<i64>,
    pub offset: Option<i64>,
    /// Set for a cursor operation.
    pub page: Option<PageStart>,
    /// The rows that a nested operation runs under. It has an outcome for each; a write has one.
    pub parents: Option<Parents>,
    pub source: Option<(Hop, Uuid)>,
    /// Keeps the access rows whose targets are descendants of this row. Only `unshare` sets it.
    pub below: Option<(Arc<Entity>, Uuid)>,
    /// The fields that a response is going to show. The others may come back null. `None` is all.
    pub shown: Option<Vec<usize>>,
}

impl Criteria {
    /// The value that `where` gives for a field.
    pub fn given(&self, field: usize) -> Option<&Value> {
        self.conditions.iter().find_map(|condition| match &condition.test {
            Test::Is(value) if condition.field == field => Some(value),
            _ => None,
        })
    }

    /// The value that `where` or `filter` fixes a field at.
    pub fn fixed(&self, field: usize) -> Option<&Value> {
        self.given(field).or_else(|| self.filter.as_ref()?.given(field))
    }

    /// The conditions that can leave a row out.
    pub fn real_conditions(&self) -> impl Iterator<Item = &Condition> {
        self.conditions.iter().filter(|condition| condition.test.as_constant() != Some(true))
    }

    /// Whether there is a `filter` that can leave a row out.
    pub fn has_real_filter(&self) -> bool {
        self.filter.as_ref().is_some_and(|filter| filter.as_constant() != Some(true))
    }

    /// What the conditions, the filter and the order look at, from a row of `entity`.
    pub fn used<'a>(&'a self, model: &'a Model, entity: &'a Entity) -> Result<Used<'a>> {
        let mut used = Used::default();
        used.fields.extend(self.conditions.iter().map(|condition| (entity, condition.field)));
        self.filter.iter().for_each(|filter| filter.collect(entity, &mut used));
        for SortKey { column, .. } in &self.order {
            used.fields.push((entity, column.field));
            for (target, field) in column.steps(model, entity)? {
                used.fields.push((target, field));
                used.joined.push(target);
            }
        }
        Ok(used)
    }

    /// Whether there is nothing but conditions, and each of them is `allowed`.
    pub fn consists_of(&self, allowed: impl Fn(&Condition) -> bool) -> bool {
        let Self {
            conditions: _,
            filter: _,
            order,
            limit,
            offset,
            page,
            parents,
            source,
            below,
            shown: _,
        } = self;
        !self.has_real_filter()
            && order.is_empty()
            && limit.is_none()
            && offset.is_none()
            && page.is_none()
            && parents.is_none()
            && source.is_none()
            && below.is_none()
            && self.real_conditions().all(allowed)
    }

    /// Whether the rows are named by primary key, and by nothing else.
    pub fn is_by_id_alone(&self) -> bool {
        self.consists_of(|condition| {
            condition.field == ID && matches!(condition.test, Test::Is(_) | Test::In(_))
        })
    }

    /// Whether `where` or `where_in` gives values for a field.
    pub fn lists(&self, field: usize) -> bool {
        let gives_values = |test: &Test| matches!(test, Test::Is(_) | Test::In(_));
        self.conditions
            .iter()
            .any(|condition| condition.field == field && gives_values(&condition.test))
    }

    /// Each row whose edges the operation follows, with its hop.
    pub fn starts(&self) -> impl Iterator<Item = (&Hop, Uuid)> {
        let parents =
            self.parents.iter().filter_map(|parents| Some((parents.hop()?, &parents.ids)));
        let parents = parents.flat_map(|(hop, ids)| ids.iter().map(move |id| (hop, *id)));
        parents.chain(self.source.iter().map(|(hop, id)| (hop, *id)))
    }

    /// If the operation is nested under the targets of a reference: its position, and their ids.
    pub fn targets(&self) -> Option<(usize, &[Uuid])> {
        match &self.parents {
            Some(Parents { link: Link::Reference { field, .. }, ids }) => Some((*field, ids)),
            _ => None,
        }
    }
}

/// A step along edges, from a row of `start`.
#[derive(Clone, Debug)]
pub(crate) struct Hop {
    pub start: Arc<Entity>,
    pub direction: Direction,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Direction {
    /// To the rows that the start points to.
    To,
    /// To the rows that point to the start.
    From,
}

impl Direction {
    pub const ALL: [Self; 2] = [Self::To, Self::From];

    pub fn name(self) -> &'static str {
        match self {
            Self::To => "to",
            Self::From => "from",
        }
    }

    /// Puts the start of a hop and its end in the order of an edge: from, then to.
    pub fn orient<T>(self, start: T, end: T) -> (T, T) {
        match self {
            Self::To => (start, end),
            Self::From => (end, start),
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Parents {
    pub link: Link,
    /// Each id once.
    pub ids: Vec<Uuid>,
}

impl Parents {
    pub fn hop(&self) -> Option<&Hop> {
        match &self.link {
            Link::Edges(hop) => Some(hop),
            Link::Reference { .. } => None,
        }
    }
}

/// What ties the rows of a nested operation to their parent.
#[derive(Clone, Debug)]
pub(crate) enum Link {
    Edges(Hop),
    /// Their reference at this position has the id of the parent, which is a row of `target`.
    Reference {
        field: usize,
        target: Arc<Entity>,
    },
}

/// Where a page lies in its order.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum PageStart {
    Start,
    Beyond {
        /// The name of each column of the full order, with a row's value for it.
        key: Vec<(String, Value)>,
        backwards: bool,
        /// Whether the row with that very key belongs to the page.
        inclusive: bool,
    },
}

/// What an operation gave, under one parent.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Outcome {
    pub rows: Vec<ResultRow>,
    pub counts: Vec<u64>,
    pub groups: Vec<Group>,
    pub previous: Option<PageStart>,
    pub next: Option<PageStart>,
}

impl Outcome {
    pub fn is_empty(&self) -> bool {
        let counts = self.groups.iter().map(|group| &group.count).chain(&self.counts);
        self.rows.is_empty() && counts.copied().all(|count| count == 0)
    }
}

/// A row that an operation returns.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ResultRow {
    pub id: Uuid,
    /// A value for each field, unless the row was written by a caller that may not read it.
    pub values: Option<Vec<Value>>,
}

/// A row as it is once `changes` are made to it.
pub(crate) fn changed(row: &[Value], changes: &Values) -> Vec<Value> {
    row.iter().zip(changes).map(|(old, new)| new.as_ref().unwrap_or(old).clone()).collect()
}

/// The references to which `changes` gives another value than this row has.
pub(crate) fn changed_references<'a>(
    entity: &'a Entity,
    row: &'a [Value],
    changes: &'a Values,
) -> impl Iterator<Item = (usize, &'a Reference)> {
    entity
        .references()
        .filter(|(field, _)| changes[*field].as_ref().is_some_and(|new| *new != row[*field]))
}
