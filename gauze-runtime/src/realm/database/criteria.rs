//! Validating a caller's conditions, and turning them into filters.

use gauze_model::{Entity, Field, Model, Value, built_in::access};

use uuid::Uuid;

use crate::{
    error::{Error, Result},
    limits::Limits,
    query::{
        filter::Filter,
        operation::{Condition, Criteria, SortKey, Test},
        pattern::Pattern,
        policy::Policy,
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
pub(super) fn distinct(order: &[SortKey]) -> Vec<SortKey> {
    let mut keys: Vec<SortKey> = Vec::new();
    for key in order {
        if keys.iter().all(|earlier| earlier.field != key.field) {
            keys.push(*key);
        }
    }
    keys
}
