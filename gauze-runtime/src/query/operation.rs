//! An operation as plain data. Every way in, GraphQL or typed, becomes one of these.

use std::sync::Arc;

use gauze_model::{Entity, ID, Method, Reference, Value};
use uuid::Uuid;

/// A value for each field of an entity, by position; `None` leaves the field out.
pub type Values = Vec<Option<Value>>;

#[derive(Clone, Debug)]
pub(crate) struct Operation {
    pub entity: Arc<Entity>,
    pub action: Action,
    pub criteria: Criteria,
}

#[derive(Clone, Debug)]
pub(crate) enum Action {
    Create(Values),
    Read,
    /// Counts the rows where each of these fields is not null, or all rows if there are none.
    Count(Vec<usize>),
    Update(Values),
    Delete,
}

impl Action {
    pub fn method(&self) -> Method {
        match self {
            Self::Create(_) => Method::Create,
            Self::Read => Method::Read,
            Self::Count(_) => Method::Count,
            Self::Update(_) => Method::Update,
            Self::Delete => Method::Delete,
        }
    }

    pub fn writes(&self) -> bool {
        !matches!(self, Self::Read | Self::Count(_))
    }
}

/// Which rows, and in what order, as the caller gave it. The database realm validates it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Criteria {
    pub conditions: Vec<Condition>,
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

    /// The conditions that can leave a row out.
    pub fn real_conditions(&self) -> impl Iterator<Item = &Condition> {
        self.conditions.iter().filter(|condition| match &condition.test {
            Test::NotIn(values) => !values.is_empty(),
            Test::Between(low, high) => !(low.is_null() && high.is_null()),
            _ => true,
        })
    }

    /// Whether there is nothing but conditions, and each of them is `allowed`.
    pub fn consists_of(&self, allowed: impl Fn(&Condition) -> bool) -> bool {
        let Self { conditions: _, order, limit, offset, page, parents, source, below, shown: _ } =
            self;
        order.is_empty()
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

/// A test on one field.
#[derive(Clone, Debug, PartialEq)]
pub struct Condition {
    /// The field's position.
    pub field: usize,
    /// What it must pass.
    pub test: Test,
}

/// The six filter arguments.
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
}

/// One item of an order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SortKey {
    pub(crate) field: usize,
    pub(crate) descending: bool,
    pub(crate) nulls_last: bool,
}

impl SortKey {
    pub(crate) fn reversed(self) -> Self {
        Self { descending: !self.descending, nulls_last: !self.nulls_last, ..self }
    }
}

/// A step along edges, from a row of `start`.
#[derive(Clone, Debug)]
pub(crate) struct Hop {
    pub start: Arc<Entity>,
    pub direction: Direction,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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
        /// Each field of the full order, with a row's value for it.
        key: Vec<(usize, Value)>,
        backwards: bool,
        /// Whether the row with that very key belongs to the page.
        inclusive: bool,
    },
}

/// What an operation gave, under one parent.
#[derive(Clone, Debug, Default)]
pub(crate) struct Outcome {
    pub rows: Vec<ResultRow>,
    pub counts: Vec<u64>,
    pub previous: Option<PageStart>,
    pub next: Option<PageStart>,
}

impl Outcome {
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty() && self.counts.iter().all(|count| *count == 0)
    }
}

/// A row that an operation returns.
#[derive(Clone, Debug)]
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
