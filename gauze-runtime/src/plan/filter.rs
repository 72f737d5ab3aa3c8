//! Lowering a caller's filters and order to expressions.

use std::sync::Arc;

use gauze_model::{ID, Value};

use super::{
    batch,
    expr::{Expr, Operand, OrderKey, Subquery},
    predicate::RowPlanner,
};
use crate::query::{
    comparison::Comparison,
    filter::{Crossing, Filter},
    order::{Lookup, OrderColumn},
    pattern::Pattern,
    statement::Backend,
};

/// Filters that must all hold. The first crossing that is best read from its far end becomes a
/// semi-join. No other does, so the database has few orders of joins to weigh.
pub(super) fn conjuncts(row: RowPlanner<'_>, filters: &[Filter]) -> Vec<Expr> {
    let driving =
        filters.iter().position(|it| matches!(it, Filter::Exists(it) if it.is_selective()));
    let lower = |(position, filter): (usize, &Filter)| {
        let (Filter::Exists(crossing), true) = (filter, Some(position) == driving) else {
            return lower(row, filter, Route::default());
        };
        let (inner, field) = (far_end(row, crossing), row.field(crossing.join.from));
        let rows = subquery(inner, crossing, conjuncts(inner, &crossing.filters));
        guarded(row, crossing, Expr::InSubquery(field, Box::new(rows)))
    };
    filters.iter().enumerate().map(lower).collect()
}

/// The references that have been crossed on the way to a filter.
#[derive(Clone, Copy, Default)]
struct Route {
    ends_forwards: bool,
    /// How often it has gone backwards right after going forwards: from a card to all on its board.
    turns: usize,
}

/// Each turn multiplies the rows that are probed. So after the first, all rows that pass are found once.
fn cross(row: RowPlanner<'_>, crossing: &Crossing, route: Route) -> Expr {
    let (Crossing { join, filters, .. }, inner) = (crossing, far_end(row, crossing));
    let is_turn = route.ends_forwards && join.to != ID;
    let route = Route { ends_forwards: join.to == ID, turns: route.turns + usize::from(is_turn) };
    let rows = subquery(
        inner,
        crossing,
        deepest_last(filters).map(|it| lower(inner, it, route)).collect(),
    );
    let finds_any = match is_turn && route.turns > 1 {
        true => Expr::InHashedSubquery(row.field(join.from), Box::new(rows)),
        false => Expr::Exists {
            entity: rows.entity,
            join: Some((join.to, row.field(join.from))),
            conditions: rows.conditions,
        },
    };
    guarded(row, crossing, finds_any)
}

fn far_end<'a>(row: RowPlanner<'a>, crossing: &'a Crossing) -> RowPlanner<'a> {
    RowPlanner::new(row.planner, &crossing.join.entity)
}

/// The joined field of the rows at the far end that meet these conditions, and the crossing's predicate.
fn subquery(far_end: RowPlanner<'_>, crossing: &Crossing, mut conditions: Vec<Expr>) -> Subquery {
    conditions.push(far_end.predicate(&crossing.to));
    let (entity, value) = (Arc::clone(&crossing.join.entity), far_end.field(crossing.join.to));
    Subquery { entity, conditions, value }
}

fn guarded(row: RowPlanner<'_>, crossing: &Crossing, finds_any: Expr) -> Expr {
    match crossing.from.as_constant() {
        Some(true) => finds_any,
        _ => Expr::And(vec![finds_any, row.predicate(&crossing.from)]),
    }
}

/// SQLite limits the depth of an expression, and in a chain of `AND` or `OR` the first part lies deepest.
fn deepest_last(filters: &[Filter]) -> impl Iterator<Item = &Filter> {
    let mut filters = Vec::from_iter(filters);
    filters.sort_by_cached_key(|filter| filter.depth());
    filters.into_iter()
}

/// Where the filter is false, the expression is false or unknown.
fn lower(row: RowPlanner<'_>, filter: &Filter, route: Route) -> Expr {
    let each = |parts: &[Filter]| deepest_last(parts).map(|part| lower(row, part, route)).collect();
    match filter {
        Filter::And(parts) => Expr::And(each(parts)),
        Filter::Or(parts) => Expr::Or(each(parts)),
        Filter::Not(inner) => Expr::IsNotTrue(Box::new(lower(row, inner, route))),
        Filter::In(field, values) => row.is_in(*field, values),
        Filter::NotIn(field, values) => {
            let is_unlisted = Expr::Not(Box::new(row.is_in(*field, values)));
            // SQL's `NOT` leaves a null out whatever the list holds.
            match values.iter().any(Value::is_null) {
                true => is_unlisted,
                false => Expr::Or(vec![is_unlisted, Expr::IsNull(row.field(*field))]),
            }
        }
        Filter::KeyIn(fields, keys) => Expr::InBatch(
            fields.iter().map(|field| row.field(*field)).collect(),
            row.planner.batch(batch::columns(row.entity, fields), keys.iter().cloned()),
        ),
        Filter::Compare(field, comparison, value) => {
            let value = Operand::Parameter(row.value(*field, value));
            Expr::Compare(row.field(*field), *comparison, value)
        }
        Filter::Matches(field, pattern) => matches(row, *field, pattern),
        Filter::After { key, inclusive } => keyset(row, key, *inclusive),
        Filter::Exists(crossing) => cross(row, crossing, route),
        Filter::Meets(predicate) => row.predicate(predicate),
    }
}

pub(super) fn order(row: RowPlanner<'_>, order: &[OrderColumn]) -> Vec<OrderKey> {
    let lower = |column: &OrderColumn| OrderKey {
        operand: operand(row, column),
        descending: column.descending,
        nulls_last: column.can_be_null(row.entity).then_some(column.nulls_last),
    };
    order.iter().map(lower).collect()
}

pub(super) fn operand(row: RowPlanner<'_>, column: &OrderColumn) -> Operand {
    look_up(row, column.field, &column.lookups)
}

fn look_up(row: RowPlanner<'_>, field: usize, lookups: &[Lookup]) -> Operand {
    let Some((first, rest)) = lookups.split_first() else { return row.field(field) };
    let target = RowPlanner::new(row.planner, &first.entity);
    let subquery = Subquery {
        entity: Arc::clone(&first.entity),
        conditions: vec![target.predicate(&first.predicate)],
        value: look_up(target, first.field, rest),
    };
    Operand::Lookup(field, Box::new(subquery))
}

fn matches(row: RowPlanner<'_>, field: usize, pattern: &Pattern) -> Expr {
    let (planner, text) = (row.planner, row.field(field));
    match planner.backend {
        Backend::Sqlite => Expr::Glob { text, pattern: planner.pattern(pattern.to_glob()) },
        Backend::Postgres => {
            let like = pattern.to_like();
            Expr::Like {
                text,
                pattern: planner.pattern(like.pattern),
                translate: like.translate.map(|sides| sides.map(|letters| planner.text(letters))),
            }
        }
    }
}

/// The row sorts after a key of several columns. For two, that is `a >= x AND (a > x OR b > y)`,
/// in which an index can use the first test.
fn keyset(row: RowPlanner<'_>, key: &[(OrderColumn, Value)], inclusive: bool) -> Expr {
    // Each column nests the rest one level deeper, so a long key goes in runs, or the stack would end.
    const RUN: usize = 32;
    if key.len() > RUN {
        let (run, rest) = key.split_at(RUN);
        let is_past = Expr::Or(vec![keyset(row, run, false), keyset(row, rest, inclusive)]);
        return Expr::And(vec![keyset(row, run, true), is_past]);
    }
    let Some(((sort, value), leading)) = key.split_last() else { return Expr::TRUE };
    leading.iter().rfold(sorts_after(row, sort, value, inclusive), |rest, (sort, value)| {
        let after = |inclusive| sorts_after(row, sort, value, inclusive);
        Expr::And(vec![after(true), Expr::Or(vec![after(false), rest])])
    })
}

fn sorts_after(row: RowPlanner<'_>, sort: &OrderColumn, value: &Value, inclusive: bool) -> Expr {
    let field = || operand(row, sort);
    if value.is_null() {
        return match (sort.nulls_last, inclusive) {
            (true, true) => Expr::IsNull(field()),
            (true, false) => Expr::FALSE,
            (false, true) => Expr::TRUE,
            (false, false) => Expr::IsNotNull(field()),
        };
    }
    let comparison = match (sort.descending, inclusive) {
        (false, false) => Comparison::Greater,
        (false, true) => Comparison::GreaterOrEqual,
        (true, false) => Comparison::Less,
        (true, true) => Comparison::LessOrEqual,
    };
    // Opaque, or PostgreSQL would plan anew for each cursor.
    let value = row.planner.value(&sort.last(row.entity).ty, value.clone());
    let after = Expr::Compare(field(), comparison, Operand::OpaqueParameter(value));
    let nulls_follow = sort.nulls_last && sort.can_be_null(row.entity);
    if nulls_follow { Expr::Or(vec![after, Expr::IsNull(field())]) } else { after }
}
