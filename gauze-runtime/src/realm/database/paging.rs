//! Validating a caller's order, limit and cursor, and finding the pages beside a page.

use gauze_model::{CREATED_AT, Entity, ID, Model, UPDATED_AT, Value};

use super::criteria::row_set;
use crate::{
    error::{Error, Result},
    limits::Limits,
    query::{
        filter::Filter,
        operation::{Criteria, Outcome, PageStart},
        order::{OrderColumn, SortKey},
        policy::Policy,
        row_set::{FetchedRow, RowSet, Window},
    },
};

/// The order in full: the entity's own if none is given, and with the primary key to break ties.
fn full_order(entity: &Entity, mut order: Vec<OrderColumn>, given: &[SortKey]) -> Vec<OrderColumn> {
    let own = |field, descending| OrderColumn {
        field,
        lookups: Vec::new(),
        descending,
        nulls_last: false,
    };
    if order.is_empty() {
        order.push(own(entity.default_order, entity.default_descending));
    }
    // A column that follows a reference starts at that reference, which is neither of these.
    let (last, descending) = (given.last())
        .map_or((entity.default_order, entity.default_descending), |it| {
            (it.column.field, it.descending)
        });
    if order.iter().all(|column| column.field != ID) {
        order.push(own(ID, descending && matches!(last, CREATED_AT | UPDATED_AT)));
    }
    order
}

/// The rows that an operation selects, and the window of them that it gets.
pub(super) struct Paging<'a> {
    pub rows: RowSet<'a>,
    pub window: Window,
    /// How many rows the caller gets. A page's window has one more, to tell whether there are more.
    pub size: usize,
    page: Option<&'a PageStart>,
}

impl<'a> Paging<'a> {
    /// `default_size` is the size when the caller gives no `limit`.
    pub fn new(
        model: &Model,
        entity: &'a Entity,
        criteria: &'a Criteria,
        policy: &'a Policy,
        limits: &Limits,
        default_size: usize,
    ) -> Result<Self> {
        let (mut rows, given) = row_set(model, entity, criteria, policy, limits)?;
        let page = criteria.page.as_ref();
        let size = match criteria.limit {
            None if page.is_some() => limits.default_limit,
            None => default_size,
            Some(limit) => check_limit(limit, page.is_some().into(), limits.max_limit)?,
        };
        let offset = criteria.offset.unwrap_or(0);
        if !(0..=i64::from(i32::MAX)).contains(&offset) {
            return Err(Error::bad_input(format!(
                "`offset` is {offset}; give a number from 0 to {}",
                i32::MAX
            )));
        }

        let mut order = full_order(entity, given, &criteria.order);
        if let Some(PageStart::Beyond { key, backwards, inclusive }) = page {
            if !key.iter().map(|(name, _)| name.clone()).eq(order.iter().map(|it| it.name(entity)))
            {
                return Err(Error::bad_input(
                    "the cursor was made for another order; start again without it",
                ));
            }
            if *backwards {
                order = order.into_iter().map(OrderColumn::reversed).collect();
            }
            let key =
                order.iter().cloned().zip(key.iter().map(|(_, value)| value.clone())).collect();
            rows.filters.push(Filter::After { key, inclusive: *inclusive });
        }

        let parents = criteria.parents.as_ref().map_or(1, |parents| parents.ids.len());
        let window = Window {
            order,
            has_cursors: page.is_some(),
            limit: (size + usize::from(page.is_some())) as u64,
            offset: offset.unsigned_abs(),
            // Past this, the request is over its limit whatever the rest would be.
            total: (limits.max_rows + parents + 1) as u64,
        };
        Ok(Self { rows, window, size, page })
    }

    pub fn order_fields(&self) -> impl Iterator<Item = usize> {
        self.window.order.iter().map(|key| key.field)
    }

    fn key_of(&self, row: &FetchedRow) -> Vec<(String, Value)> {
        let mut looked_up = row.looked_up.iter();
        let part = |column: &OrderColumn| {
            let value =
                column.own_field().map_or_else(|| looked_up.next(), |it| row.values.get(it));
            (column.name(self.rows.entity), value.cloned().unwrap_or(Value::Null))
        };
        self.window.order.iter().map(part).collect()
    }

    /// Cuts one parent's rows to size, puts them in the caller's order, and finds the pages beside them.
    pub fn finish_page(&self, found: &mut Vec<FetchedRow>) -> Outcome {
        let Some(page) = self.page else { return Outcome::default() };
        let has_more = found.len() > self.size;
        found.truncate(self.size);
        let beyond = |row: &FetchedRow, backwards| PageStart::Beyond {
            key: self.key_of(row),
            backwards,
            inclusive: false,
        };
        let backwards = matches!(page, PageStart::Beyond { backwards: true, .. });
        let onward = found.last().filter(|_| has_more).map(|row| beyond(row, backwards));
        let back = match (page, found.first()) {
            (PageStart::Start, _) => None,
            (_, Some(row)) => Some(beyond(row, !backwards)),
            (PageStart::Beyond { key, inclusive, .. }, None) => Some(PageStart::Beyond {
                key: key.clone(),
                backwards: !backwards,
                inclusive: !inclusive,
            }),
        };
        let (previous, next) = if backwards { (onward, back) } else { (back, onward) };
        if backwards {
            found.reverse();
        }
        Outcome { previous, next, ..Outcome::default() }
    }
}

fn check_limit(limit: i64, least: usize, most: usize) -> Result<usize> {
    match usize::try_from(limit) {
        Ok(limit) if limit > most => Err(Error::limit_exceeded(format!(
            "`limit` is {limit}; ask for at most {most} rows, and page through the rest"
        ))),
        Ok(limit) if limit >= least => Ok(limit),
        _ => Err(Error::bad_input(format!(
            "`limit` is {limit}; give a number from {least} to {most}"
        ))),
    }
}
