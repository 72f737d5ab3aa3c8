//! Validating a caller's criteria, and turning them into the set of rows that they stand for.

use gauze_model::{Entity, Model, Value, built_in::access};
use uuid::Uuid;

use super::{
    conditions::{fit, plain_filters},
    crossings,
};
use crate::{
    error::{Error, Result},
    limits::Limits,
    query::{
        condition::{Condition, Test},
        filter::Filter,
        operation::Criteria,
        order::OrderColumn,
        policy::Policy,
        predicate::{Predicate, Term},
        row_set::RowSet,
    },
};

/// Every hop must follow a declared relationship.
pub(crate) fn check_hops(entity: &Entity, criteria: &Criteria) -> Result<()> {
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

/// The rows that meet the criteria, wherever a page may lie among them, and the order that is given.
pub(super) fn row_set<'a>(
    model: &Model,
    entity: &'a Entity,
    criteria: &'a Criteria,
    policy: &'a Policy,
    limits: &Limits,
) -> Result<(RowSet<'a>, Vec<OrderColumn>)> {
    let order = crossings::order(model, entity, &criteria.order, &policy.across)?;
    let tuple = tuple_columns(criteria, &order);
    let mut filters = tuple_range(entity, &tuple)?;
    for condition in &criteria.conditions {
        if !tuple.iter().any(|column| std::ptr::eq(column.condition, condition)) {
            filters.extend(plain_filters(entity, condition, limits)?);
        }
    }
    if let Some(tree) = &criteria.filter {
        filters.extend(crossings::filter(entity, tree, &policy.across, limits)?.into_conjuncts());
        crossings::check_cost(&filters, &order)?;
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
    let rows = RowSet {
        entity,
        filters,
        predicate: &policy.using,
        mask: policy.mask.as_ref(),
        parents,
        source: criteria.source.as_ref(),
    };
    Ok((rows, order))
}

/// Keeps the access rows that are on a descendant of this row.
fn targets_descendant(model: &Model, ancestor: &Entity, id: Uuid) -> Filter {
    Filter::Meets(Predicate::by_table(&Term::Field(access::TABLE), model.declared(), |entity| {
        let paths =
            model.hierarchy.from_descendants(ancestor).filter(|path| path.from.name == entity.name);
        Predicate::is_ancestor(&Term::Field(access::ROW), paths.map(|path| path.number), id.into())
    }))
}

/// A column of the order that takes part in a tuple range.
struct TupleColumn<'a> {
    key: OrderColumn,
    condition: &'a Condition,
    /// The start and the end, in sort order.
    bounds: [&'a Value; 2],
}

/// The leading columns of the order that each have a bound, if there are at least two.
fn tuple_columns<'a>(criteria: &'a Criteria, order: &[OrderColumn]) -> Vec<TupleColumn<'a>> {
    let bounded = |key: &OrderColumn| {
        criteria.real_conditions().find_map(|condition| match &condition.test {
            Test::Between(start, end) if Some(condition.field) == key.own_field() => {
                Some(TupleColumn { key: key.clone(), condition, bounds: [start, end] })
            }
            _ => None,
        })
    };
    let columns: Vec<_> = order.iter().map_while(bounded).collect();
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
