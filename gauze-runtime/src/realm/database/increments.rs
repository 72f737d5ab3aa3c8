//! The rules for adding to a field.

use gauze_model::{Entity, Field, Value};
use rust_decimal::Decimal;

use crate::{
    error::{Error, Result},
    query::{operation::Changes, row_set::FetchedRow},
};

/// Brings each amount to the form of its field.
pub(super) fn accept(
    entity: &Entity,
    Changes { set, add }: &Changes,
) -> Result<Vec<(usize, Value)>> {
    let accept_one = |(number, (position, amount)): (usize, &(usize, Value))| {
        let field = &entity.fields[*position];
        let amount = if amount.is_null() {
            Err("is null in `increment`; give a number, or leave the field out".to_owned())
        } else if set[*position].is_some() {
            Err("is in both `attributes` and `increment`; keep one of them".to_owned())
        } else if add[..number].iter().any(|(earlier, _)| earlier == position) {
            Err("is incremented twice; add the amounts up".to_owned())
        } else {
            field.ty.fit(amount.clone())
        };
        Ok((*position, amount.map_err(|problem| Error::bad_field(&field.name, problem))?))
    };
    add.iter().enumerate().map(accept_one).collect()
}

/// What each of the row's incremented values becomes, if its field can hold that. A null stays null,
/// and is left out.
pub(super) fn sums(
    entity: &Entity,
    row: &[Value],
    changes: &Changes,
) -> Result<Vec<(usize, Value)>> {
    let add = |(position, amount): &(usize, Value)| {
        let field = &entity.fields[*position];
        let sum = match (&row[*position], amount) {
            (Value::Int(stored), Value::Int(amount)) => stored.checked_add(*amount).map(Value::Int),
            (Value::BigInt(stored), Value::BigInt(amount)) => {
                stored.checked_add(*amount).map(Value::BigInt)
            }
            (Value::Decimal(stored), Value::Decimal(amount)) => {
                stored.checked_add(*amount).map(Value::Decimal)
            }
            _ => None,
        };
        let sum = sum.ok_or_else(|| out_of_range(field, &field.ty.expectation()))?;
        Ok((*position, check_sum(field, sum)?))
    };
    changes.add.iter().filter(|(field, _)| !row[*field].is_null()).map(add).collect()
}

/// The rows, in the groups that are to be written one after the other. Both databases check a unique key
/// at each row. So if one is added to, each row goes by itself, after the one whose place it may take.
pub(super) fn in_turns<'r>(
    entity: &Entity,
    changes: &Changes,
    mut rows: Vec<&'r FetchedRow>,
) -> Vec<Vec<&'r FetchedRow>> {
    let shifts_key = |(field, amount): &&(usize, Value)| {
        exact(amount) != Some(Decimal::ZERO) && entity.unique_keys().any(|key| key.contains(field))
    };
    let Some((field, amount)) = changes.add.iter().find(shifts_key) else { return vec![rows] };
    rows.sort_by_key(|row| exact(&row.values[*field]));
    if exact(amount) > Some(Decimal::ZERO) {
        rows.reverse();
    }
    rows.into_iter().map(|row| vec![row]).collect()
}

fn exact(number: &Value) -> Option<Decimal> {
    match number {
        Value::Int(number) => Some((*number).into()),
        Value::BigInt(number) => Some((*number).into()),
        Value::Decimal(number) => Some(*number),
        _ => None,
    }
}

pub(super) fn check_sum(field: &Field, sum: Value) -> Result<Value> {
    field.accept(sum).map_err(|problem| out_of_range(field, &problem))
}

fn out_of_range(field: &Field, problem: &str) -> Error {
    Error::bad_field(
        &field.name,
        format!("would be out of range after the increment: it {problem}"),
    )
}
