//! Validating a caller's conditions, and turning them into filters.

use std::{collections::HashSet, sync::Arc};

use gauze_model::{Entity, Field, Model, Value, built_in::access};
use uuid::Uuid;

use crate::{
    error::{Error, Result},
    limits::Limits,
    query::{
        comparison::Comparison,
        condition::{Condition, FilterTree, Test},
        filter::Filter,
        operation::Criteria,
        order::{Lookup, OrderColumn, SortKey},
        pattern::Pattern,
        policy::{Across, Policy},
        predicate::{Predicate, Term},
        row_set::RowSet,
    },
};

/// Every hop must follow a declared relationship.
pub(super) fn check_hops(entity: &Entity, criteria: &Criteria) -> Result<()> {
    let hops = criteria
        .parents
        .iter()
        .filter_map(|parents| parents.hop())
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
pub(super) fn row_set<'a>(
    model: &Model,
    entity: &'a Entity,
    criteria: &'a Criteria,
    policy: &'a Policy,
    limits: &Limits,
) -> Result<RowSet<'a>> {
    let tuple =
        tuple_columns(criteria, order_columns(model, entity, &criteria.order, &policy.across)?);
    let mut filters = tuple_range(entity, &tuple)?;
    for condition in &criteria.conditions {
        if !tuple.iter().any(|column| std::ptr::eq(column.condition, condition)) {
            filters.extend(plain_filters(entity, condition, limits)?);
        }
    }
    if let Some(tree) = &criteria.filter {
        let scope =
            Scope { entity, may_cross: policy.across.from(), across: &policy.across, limits };
        filters.extend(scope.filter(tree)?.into_conjuncts());
    }
    filters.extend(
        criteria.below.iter().map(|(ancestor, id)| targets_descendant(model, ancestor, *id)),
    );
    let mut parents = criteria.parents.as_ref();
    // Under one target the reference is a filter like any other, so every access path can serve it.
    if let Some((field, [only])) = criteria.targets() {
        filters.push(Filter::In(field, vec![(*only).into()]));
        parents = None;
    }
    Ok(RowSet {
        entity,
        filters,
        predicate: &policy.using,
        mask: policy.mask.as_ref(),
        parents,
        source: criteria.source.as_ref(),
    })
}

/// The rows that a part of a filter is about.
#[derive(Clone, Copy)]
struct Scope<'a> {
    entity: &'a Entity,
    /// Nothing is found across a reference from one of them that does not meet this.
    may_cross: &'a Predicate,
    across: &'a Across,
    limits: &'a Limits,
}

impl Scope<'_> {
    fn filter(self, tree: &FilterTree) -> Result<Filter> {
        let each = |parts: &[FilterTree]| {
            parts.iter().map(|it| self.filter(it)).collect::<Result<Vec<_>>>()
        };
        Ok(match tree {
            FilterTree::And(parts) => Filter::and(each(parts)?),
            FilterTree::Or(parts) => Filter::or(each(parts)?),
            FilterTree::Not(inner) => !self.filter(inner)?,
            FilterTree::Test(condition) => {
                Filter::and(plain_filters(self.entity, condition, self.limits)?)
            }
            FilterTree::Exists(join, inner) => {
                // A row that is found has met the predicate of its entity, and so leads on.
                let there =
                    Scope { entity: &join.entity, may_cross: const { &Predicate::TRUE }, ..self };
                let is_found = Filter::and([
                    there.filter(inner)?,
                    Filter::meets(self.across.to(&join.entity)),
                ]);
                let exists = Filter::Exists(join.clone(), is_found.into_conjuncts());
                Filter::and([exists, Filter::meets(self.may_cross)])
            }
        })
    }
}

/// Validates an order. A column that is named again can change nothing, and is left out.
pub(super) fn order_columns(
    model: &Model,
    entity: &Entity,
    order: &[SortKey],
    across: &Across,
) -> Result<Vec<OrderColumn>> {
    // Each reference that is followed puts a subquery in the statement several times.
    const MAX_LOOKUPS: usize = 64;
    let (mut columns, mut seen, mut lookups_in_all) = (Vec::new(), HashSet::new(), 0);
    for SortKey { column, descending, nulls_last } in
        order.iter().filter(|it| seen.insert(&it.column))
    {
        filterable(entity, column.field)?;
        let mut lookups = Vec::new();
        for (target, field) in column.steps(model, entity)? {
            filterable(target, field)?;
            lookups.push(Lookup {
                entity: Arc::clone(target),
                predicate: across.to(target).clone(),
                field,
            });
        }
        lookups_in_all += lookups.len();
        if lookups_in_all > MAX_LOOKUPS {
            return Err(Error::limit_exceeded(format!(
                "the order follows more than {MAX_LOOKUPS} references in all; use fewer columns"
            )));
        }
        let (descending, nulls_last) = (*descending, *nulls_last);
        columns.push(OrderColumn { field: column.field, lookups, descending, nulls_last });
    }
    Ok(columns)
}

/// Keeps the access rows that are on a descendant of this row.
fn targets_descendant(model: &Model, ancestor: &Entity, id: Uuid) -> Filter {
    Filter::Meets(Predicate::by_table(&Term::Field(access::TABLE), model.declared(), |entity| {
        let paths =
            model.hierarchy.from_descendants(ancestor).filter(|path| path.from.name == entity.name);
        Predicate::is_ancestor(&Term::Field(access::ROW), paths.map(|path| path.number), id.into())
    }))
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
    let matches = |pattern: Result<Pattern, String>| {
        let pattern = pattern.map_err(|problem| Error::bad_field(&field.name, problem))?;
        Result::<_>::Ok(vec![Filter::Matches(position, pattern)])
    };
    let compare = |comparison, value| {
        Result::<_>::Ok(Filter::Compare(position, comparison, fit(field, value)?))
    };
    Ok(match &condition.test {
        Test::Is(value) => vec![Filter::In(position, vec![fit(field, value)?])],
        Test::In(values) => vec![Filter::In(position, list(values)?)],
        Test::NotIn(values) => vec![Filter::NotIn(position, list(values)?)],
        Test::Like(text) => matches(Pattern::parse(text, false))?,
        Test::Ilike(text) => matches(Pattern::parse(text, true))?,
        Test::StartsWith(text) => matches(Pattern::starting_with(text))?,
        Test::Contains(text) => matches(Pattern::containing(text))?,
        Test::Compare(comparison, value) => vec![compare(*comparison, value)?],
        Test::Between(low, high) => {
            let low = (!low.is_null()).then_some(compare(Comparison::GreaterOrEqual, low)?);
            let high = (!high.is_null()).then_some(compare(Comparison::LessOrEqual, high)?);
            low.into_iter().chain(high).collect()
        }
    })
}

/// A column of the order that takes part in a tuple range.
struct TupleColumn<'a> {
    key: OrderColumn,
    condition: &'a Condition,
    /// The start and the end, in sort order.
    bounds: [&'a Value; 2],
}

/// The leading columns of the order that each have a bound, if there are at least two.
fn tuple_columns(criteria: &Criteria, order: Vec<OrderColumn>) -> Vec<TupleColumn<'_>> {
    let bounded = |key: OrderColumn| {
        criteria.real_conditions().find_map(|condition| match &condition.test {
            Test::Between(start, end) if Some(condition.field) == key.own_field() => {
                Some(TupleColumn { key: key.clone(), condition, bounds: [start, end] })
            }
            _ => None,
        })
    };
    let columns: Vec<_> = order.into_iter().map_while(bounded).collect();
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
            let key = if is_end { column.key.clone().reversed() } else { column.key.clone() };
            Ok((key, fit(&entity.fields[column.key.field], column.bounds[side])?))
        };
        if given > 0 {
            let key = columns[..given].iter().map(bound).collect::<Result<_>>()?;
            filters.push(Filter::After { key, inclusive: given < columns.len() });
        }
    }
    Ok(filters)
}
