//! Validating a caller's condition on one field.

use gauze_model::{Entity, Field, Value};

use crate::{
    error::{Error, Result},
    limits::Limits,
    query::{
        comparison::Comparison,
        condition::{Condition, Test},
        filter::Filter,
        pattern::Pattern,
    },
};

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

pub(super) fn fit(field: &Field, value: &Value) -> Result<Value> {
    field.ty.fit(value.clone()).map_err(|problem| Error::bad_field(&field.name, problem))
}

pub(super) fn plain_filters(
    entity: &Entity,
    condition: &Condition,
    limits: &Limits,
) -> Result<Vec<Filter>> {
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
