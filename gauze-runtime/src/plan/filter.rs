//! Lowering a caller's filters and order to expressions.

use gauze_model::Value;

use super::{
    expr::{Comparison, Expr, Operand, OrderKey},
    predicate::RowPlanner,
};
use crate::query::{filter::Filter, operation::SortKey, pattern::Pattern, statement::Backend};

pub(super) fn lower(row: RowPlanner<'_>, filter: &Filter) -> Expr {
    let compare = |field: usize, comparison, value| {
        Expr::Compare(row.field(field), comparison, Operand::Parameter(row.value(field, value)))
    };
    match filter {
        Filter::In(field, values) => row.is_in(*field, values),
        Filter::NotIn(field, values) => {
            let is_unlisted = Expr::Not(Box::new(row.is_in(*field, values)));
            // SQL's `NOT` leaves a null out whatever the list holds.
            match values.iter().any(Value::is_null) {
                true => is_unlisted,
                false => Expr::Or(vec![is_unlisted, Expr::IsNull(row.field(*field))]),
            }
        }
        Filter::AtLeast(field, value) => compare(*field, Comparison::GreaterOrEqual, value),
        Filter::AtMost(field, value) => compare(*field, Comparison::LessOrEqual, value),
        Filter::Matches(field, pattern) => matches(row, *field, pattern),
        Filter::After { key, inclusive } => keyset(row, key, *inclusive),
        Filter::Meets(predicate) => row.predicate(predicate),
    }
}

pub(super) fn order(row: RowPlanner<'_>, order: &[SortKey]) -> Vec<OrderKey> {
    let lower = |key: &SortKey| OrderKey {
        operand: row.field(key.field),
        descending: key.descending,
        nulls_last: (!row.entity.fields[key.field].required).then_some(key.nulls_last),
    };
    order.iter().map(lower).collect()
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
fn keyset(row: RowPlanner<'_>, key: &[(SortKey, Value)], inclusive: bool) -> Expr {
    // Each column nests the rest one level deeper, so a long key goes in runs, or the stack would end.
    const RUN: usize = 32;
    if key.len() > RUN {
        let (run, rest) = key.split_at(RUN);
        let is_past = Expr::Or(vec![keyset(row, run, false), keyset(row, rest, inclusive)]);
        return Expr::And(vec![keyset(row, run, true), is_past]);
    }
    let Some(((sort, value), leading)) = key.split_last() else { return Expr::TRUE };
    leading.iter().rfold(sorts_after(row, *sort, value, inclusive), |rest, (sort, value)| {
        let after = |inclusive| sorts_after(row, *sort, value, inclusive);
        Expr::And(vec![after(true), Expr::Or(vec![after(false), rest])])
    })
}

fn sorts_after(row: RowPlanner<'_>, sort: SortKey, value: &Value, inclusive: bool) -> Expr {
    let field = || row.field(sort.field);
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
    let after =
        Expr::Compare(field(), comparison, Operand::OpaqueParameter(row.value(sort.field, value)));
    let nulls_follow = sort.nulls_last && !row.entity.fields[sort.field].required;
    if nulls_follow { Expr::Or(vec![after, Expr::IsNull(field())]) } else { after }
}
