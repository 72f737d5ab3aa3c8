//! The parts of a read: which rows, which window of them, which fields, and what comes back.

use gauze_model::{Entity, ID, Value};
use uuid::Uuid;

use super::{
    filter::Filter,
    operation::{Hop, Parents},
    order::OrderColumn,
    predicate::{ColumnMask, Predicate},
};

/// The rows of an entity that pass a caller's filters and the access rules' predicate.
pub(crate) struct RowSet<'a> {
    pub entity: &'a Entity,
    pub filters: Vec<Filter>,
    pub predicate: &'a Predicate,
    pub parents: Option<&'a Parents>,
    pub source: Option<&'a (Hop, Uuid)>,
    pub mask: Option<&'a ColumnMask>,
}

impl<'a> RowSet<'a> {
    pub fn new(entity: &'a Entity, filters: Vec<Filter>, predicate: &'a Predicate) -> Self {
        Self { entity, filters, predicate, parents: None, source: None, mask: None }
    }

    /// The values that an `In` filter lists for a field.
    pub fn listed(&self, field: usize) -> impl Iterator<Item = &[Value]> {
        self.filters.iter().filter_map(move |filter| match filter {
            Filter::In(own, values) if *own == field => Some(values.as_slice()),
            _ => None,
        })
    }
}

/// The part of a [`RowSet`] to return, for each parent if it has any.
pub(crate) struct Window {
    pub order: Vec<OrderColumn>,
    /// Whether each row's values for the order are wanted, to make cursors of.
    pub has_cursors: bool,
    pub limit: u64,
    pub offset: u64,
    /// The most rows to return for all parents together.
    pub total: u64,
}

impl Window {
    /// Every row, in no order.
    pub const ALL: Self = Self {
        order: Vec::new(),
        has_cursors: false,
        limit: i32::MAX as u64,
        offset: 0,
        total: i32::MAX as u64,
    };

    /// The columns of the order whose values are another row's, if those are wanted.
    pub fn looked_up(&self) -> impl Iterator<Item = &OrderColumn> {
        self.order.iter().filter(|column| self.has_cursors && column.own_field().is_none())
    }
}

/// What to fetch of each row.
#[derive(Clone, Debug)]
pub(crate) struct Projection {
    /// In ascending order, starting with the id.
    fields: Vec<usize>,
    max_bytes: usize,
}

impl Projection {
    pub fn whole(entity: &Entity) -> Self {
        Self::of(0..entity.fields.len())
    }

    /// The id, and these fields.
    pub fn of(fields: impl IntoIterator<Item = usize>) -> Self {
        let mut fields: Vec<_> = fields.into_iter().chain([ID]).collect();
        fields.sort_unstable();
        fields.dedup();
        Self { fields, max_bytes: usize::MAX }
    }

    /// These fields too.
    pub fn and(&self, fields: impl IntoIterator<Item = usize>) -> Self {
        Self::of(self.fields.iter().copied().chain(fields)).with_max_bytes(self.max_bytes)
    }

    /// Makes the fetch fail once the text in all of its rows is longer than this.
    pub fn with_max_bytes(self, max_bytes: usize) -> Self {
        Self { max_bytes, ..self }
    }

    pub fn fields(&self) -> &[usize] {
        &self.fields
    }

    pub fn max_bytes(&self) -> usize {
        self.max_bytes
    }
}

#[derive(Clone)]
pub(crate) struct FetchedRow {
    pub id: Uuid,
    pub parent: Option<Uuid>,
    /// One for each field of the entity. Those outside the projection are null.
    pub values: Vec<Value>,
    /// The value, for this row, of each predicate that was selected along with it.
    pub flags: Vec<bool>,
    /// The value of each of [`Window::looked_up`].
    pub looked_up: Vec<Value>,
}

impl FetchedRow {
    /// What the row counts towards [`Projection::max_bytes`].
    pub fn text_bytes(&self) -> usize {
        self.values.iter().chain(&self.looked_up).map(Value::text_bytes).sum()
    }
}
