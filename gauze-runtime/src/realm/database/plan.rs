//! From a caller's criteria to the rows and the window that the store is asked for.

use gauze_model::{CREATED_AT, Entity, Field, ID, UPDATED_AT, Value};

use super::Bounds;
use crate::{
    Error, Limits, Result,
    operation::{Condition, Criteria, Outcome, Position, SortKey, Test},
    store::{Filter, Found, Pattern, RowSet, Window},
};

/// Every hop must follow a declared relationship.
pub(super) fn check_hops(entity: &Entity, criteria: &Criteria) -> Result<()> {
    let hops = criteria
        .parents
        .iter()
        .map(|parents| &parents.hop)
        .chain(criteria.source.iter().map(|(hop, _)| hop));
    for hop in hops {
        let (from, to) = hop.direction.orient(&*hop.start, entity);
        if !from.points_to(to) {
            return Err(Error::bad_input(format!(
                "`{}` declares no relationship to `{}`; check the source's type and direction, or add it to `relationships`",
                from.name, to.name,
            )));
        }
    }
    Ok(())
}

pub(super) fn filterable(entity: &Entity, position: usize) -> Result<&Field> {
    let field = &entity.fields[position];
    if field.filterable {
        return Ok(field);
    }
    Err(Error::bad_field(
        &field.name,
        "cannot be filtered or ordered by; use a field that is `indexed` or `filterable`",
    ))
}

/// The rows that meet the criteria, wherever a page may lie among them.
pub(super) fn rows<'a>(
    entity: &'a Entity,
    criteria: &'a Criteria,
    bounds: &'a Bounds,
    limits: &Limits,
) -> Result<RowSet<'a>> {
    for key in &criteria.order {
        filterable(entity, key.field)?;
    }
    let tuple = tuple_columns(criteria);
    let mut filters = tuple_range(entity, &tuple)?;
    for condition in &criteria.conditions {
        if !tuple.iter().any(|column| std::ptr::eq(column.condition, condition)) {
            filters.extend(plain_filters(entity, condition, limits)?);
        }
    }
    Ok(RowSet {
        entity,
        filters,
        scope: &bounds.reach,
        veil: bounds.veil.as_ref(),
        parents: criteria.parents.as_ref(),
        source: criteria.source.as_ref(),
    })
}

fn fit(field: &Field, value: &Value) -> Result<Value> {
    field.ty.fit(value.clone()).map_err(|problem| Error::bad_field(&field.name, problem))
}

fn plain_filters(entity: &Entity, condition: &Condition, limits: &Limits) -> Result<Vec<Filter>> {
    let position = condition.field;
    let field = filterable(entity, position)?;
    let list = |values: &[Value]| {
        limits.check_list(values.len()).map_err(|error| error.with_field(&field.name))?;
        values.iter().map(|value| fit(field, value)).collect::<Result<Vec<_>>>()
    };
    let pattern = |text: &str, fold_case| {
        Pattern::parse(text, fold_case).map_err(|problem| Error::bad_field(&field.name, problem))
    };
    Ok(match &condition.test {
        Test::Is(value) => vec![Filter::In(position, vec![fit(field, value)?])],
        Test::In(values) => vec![Filter::In(position, list(values)?)],
        Test::NotIn(values) => vec![Filter::NotIn(position, list(values)?)],
        Test::Like(text) => vec![Filter::Matches(position, pattern(text, false)?)],
        Test::Ilike(text) => vec![Filter::Matches(position, pattern(text, true)?)],
        Test::Between(low, high) => {
            let low = (!low.is_null()).then_some(Filter::AtLeast(position, fit(field, low)?));
            let high = (!high.is_null()).then_some(Filter::AtMost(position, fit(field, high)?));
            low.into_iter().chain(high).collect()
        }
    })
}

/// A column of the order that takes part in a tuple range.
struct TupleColumn<'a> {
    key: SortKey,
    condition: &'a Condition,
    /// The start and the end, in sort order.
    bounds: [&'a Value; 2],
}

/// The leading columns of the order that each have a bound, if there are at least two.
fn tuple_columns(criteria: &Criteria) -> Vec<TupleColumn<'_>> {
    let bounded = |key: SortKey| {
        criteria.real_conditions().find_map(|condition| match &condition.test {
            Test::Between(start, end) if condition.field == key.field => {
                Some(TupleColumn { key, condition, bounds: [start, end] })
            }
            _ => None,
        })
    };
    let columns: Vec<_> = distinct(&criteria.order).into_iter().map_while(bounded).collect();
    if columns.len() < 2 { Vec::new() } else { columns }
}

fn tuple_range(entity: &Entity, columns: &[TupleColumn<'_>]) -> Result<Vec<Filter>> {
    let mut filters = Vec::new();
    for (side, is_end) in [(0, false), (1, true)] {
        let given = columns.iter().take_while(|column| !column.bounds[side].is_null()).count();
        if let Some(stray) = columns[given..].iter().find(|column| !column.bounds[side].is_null()) {
            let open = &entity.fields[columns[given].key.field].name;
            let problem = format!(
                "has a bound on a side of the tuple range that `{open}` leaves open; bound `{open}` too, or use null here"
            );
            return Err(Error::bad_field(&entity.fields[stray.key.field].name, problem));
        }
        let bound = |column: &TupleColumn<'_>| {
            let key = if is_end { column.key.reversed() } else { column.key };
            Ok((key, fit(&entity.fields[key.field], column.bounds[side])?))
        };
        if given > 0 {
            let key = columns[..given].iter().map(bound).collect::<Result<_>>()?;
            filters.push(Filter::After { key, inclusive: given < columns.len() });
        }
    }
    Ok(filters)
}

/// A column that is named again can change nothing.
fn distinct(order: &[SortKey]) -> Vec<SortKey> {
    let mut keys: Vec<SortKey> = Vec::new();
    for key in order {
        if keys.iter().all(|earlier| earlier.field != key.field) {
            keys.push(*key);
        }
    }
    keys
}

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

/// A selection of rows, validated.
pub(super) struct Plan<'a> {
    pub rows: RowSet<'a>,
    pub window: Window,
    /// How many rows the caller gets. A page's window has one more, to tell whether there are more.
    pub size: usize,
    page: Option<&'a Position>,
}

impl<'a> Plan<'a> {
    /// `unlimited` is the size when the caller gives no `limit`.
    pub fn new(
        entity: &'a Entity,
        criteria: &'a Criteria,
        bounds: &'a Bounds,
        limits: &Limits,
        unlimited: usize,
    ) -> Result<Self> {
        let mut rows = rows(entity, criteria, bounds, limits)?;
        let page = criteria.page.as_ref();
        let size = match criteria.limit {
            None if page.is_some() => limits.default_limit,
            None => unlimited,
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
        if let Some(Position::Beyond { key, backwards, inclusive }) = page {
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

    /// The fields that paging needs of each row.
    pub fn keys(&self) -> impl Iterator<Item = usize> {
        self.window.order.iter().map(|key| key.field)
    }

    /// Cuts one parent's rows to size, puts them in the caller's order, and finds the pages beside them.
    pub fn settle(&self, found: &mut Vec<Found>) -> Outcome {
        let Some(page) = self.page else { return Outcome::default() };
        let has_more = found.len() > self.size;
        found.truncate(self.size);
        let beyond = |row: &Found, backwards| Position::Beyond {
            key: self
                .window
                .order
                .iter()
                .map(|key| (key.field, row.values[key.field].clone()))
                .collect(),
            backwards,
            inclusive: false,
        };
        let backwards = matches!(page, Position::Beyond { backwards: true, .. });
        let onward = found.last().filter(|_| has_more).map(|row| beyond(row, backwards));
        let back = match (page, found.first()) {
            (Position::Start, _) => None,
            (_, Some(row)) => Some(beyond(row, !backwards)),
            (Position::Beyond { key, inclusive, .. }, None) => Some(Position::Beyond {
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
