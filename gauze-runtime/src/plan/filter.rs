//! Lowering a caller's filters and order to expressions.

use std::sync::Arc;

use gauze_model::Value;

use super::{
    batch,
    expr::{Expr, Operand, OrderKey, Subquery},
    predicate::RowPlanner,
};
use crate::query::{
    comparison::Comparison,
    filter::Filter,
    order::{Lookup, OrderColumn},
    pattern::Pattern,
    statement::Backend,
};

/// Filters that must all hold. The first join that is best read from its far end becomes a semi-join.
/// All others are one probe for each row, so the database has few orders of joins to weigh.
pub(super) fn conjuncts(row: RowPlanner<'_>, filters: &[Filter]) -> Vec<Expr> {
    let driving = filters.iter().position(Filter::is_selective_join);
    let lower = |(position, filter): (usize, &Filter)| {
        let (Filter::Exists(join, filters), true) = (filter, Some(position) == driving) else {
            return lower(row, filter);
        };
        let inner = RowPlanner::new(row.planner, &join.entity);
        let subquery = Subquery {
            entity: Arc::clone(&join.entity),
            conditions: conjuncts(inner, filters),
            value: inner.field(join.to),
        };
        Expr::InSubquery(row.field(join.from), Box::new(subquery))
    };
    filters.iter().enumerate().map(lower).collect()
}

/// Where the filter is false, the expression is false or unknown.
fn lower(row: RowPlanner<'_>, filter: &Filter) -> Expr {
    let each = |row, parts: &[Filter]| parts.iter().map(|part| lower(row, part)).collect();
    match filter {
        Filter::And(parts) => Expr::And(each(row, parts)),
        Filter::Or(parts) => Expr::Or(each(row, parts)),
        Filter::Not(inner) => Expr::IsNotTrue(Box::new(lower(row, inner))),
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
        Filter::Exists(join, filters) => Expr::Exists {
            entity: Arc::clone(&join.entity),
            join: Some((join.to, row.field(join.from))),
            conditions: each(RowPlanner::new(row.planner, &join.entity), filters),
        },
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
