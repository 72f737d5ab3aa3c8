//! Validating a caller's order, limit and cursor, and finding the pages beside a page.

use gauze_model::{CREATED_AT, Entity, ID, Model, UPDATED_AT};

use super::criteria::{distinct, row_set};
use crate::{
    error::{Error, Result},
    limits::Limits,
    query::{
        filter::Filter,
        operation::{Criteria, Outcome, PageStart, SortKey},
        policy::Policy,
        row_set::{FetchedRow, RowSet, Window},
    },
};

/// The order in full: the entity's own if none is given, and with the primary key to break ties.
fn full_order(entity: &Entity, given: &[SortKey]) -> Vec<SortKey> {
    let default = SortKey {
        field: entity.default_order,
        descending: entity.default_descending,
        nulls_last: false,
    };
    let last = given.last().copied().unwrap_or(default);
    let tie_break = SortKey {
        field: ID,
        descending: last.descending && matches!(last.field, CREATED_AT | UPDATED_AT),
        nulls_last: false,
    };
    distinct(&[given, &[last, tie_break]].concat())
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
        let mut rows = row_set(model, entity, criteria, policy, limits)?;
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

        let mut order = full_order(entity, &criteria.order);
        if let Some(PageStart::Beyond { key, backwards, inclusive }) = page {
            if !key.iter().map(|(field, _)| *field).eq(order.iter().map(|key| key.field)) {
                return Err(Error::bad_input(
                    "the cursor was made for another order; start again without it",
                ));
            }
            if *backwards {
                order = order.into_iter().map(SortKey::reversed).collect();
            }
            let key =
                order.iter().copied().zip(key.iter().map(|(_, value)| value.clone())).collect();
            rows.filters.push(Filter::After { key, inclusive: *inclusive });
        }

        let parents = criteria.parents.as_ref().map_or(1, |parents| parents.ids.len());
        let window = Window {
            order,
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

    /// Cuts one parent's rows to size, puts them in the caller's order, and finds the pages beside them.
    pub fn finish_page(&self, found: &mut Vec<FetchedRow>) -> Outcome {
        let Some(page) = self.page else { return Outcome::default() };
        let has_more = found.len() > self.size;
        found.truncate(self.size);
        let beyond = |row: &FetchedRow, backwards| PageStart::Beyond {
            key: self
                .window
                .order
                .iter()
                .map(|key| (key.field, row.values[key.field].clone()))
                .collect(),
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
