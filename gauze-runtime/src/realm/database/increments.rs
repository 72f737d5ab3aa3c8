//! The rules for adding to a field.

use gauze_model::{Entity, Field, Value};

use crate::{
    error::{Error, Result},
    query::operation::{Increments, Values},
};

/// Brings each amount to the form of its field.
pub(super) fn accept(
    entity: &Entity,
    changes: &Values,
    increments: &Increments,
) -> Result<Increments> {
    let accept_one = |(number, (position, amount)): (usize, &(usize, Value))| {
        let field = &entity.fields[*position];
        let amount = if amount.is_null() {
            Err("is null in `increment`; give a number, or leave the field out".to_owned())
        } else if changes[*position].is_some() {
            Err("is in both `attributes` and `increment`; keep one of them".to_owned())
        } else if increments[..number].iter().any(|(earlier, _)| earlier == position) {
            Err("is incremented twice; add the amounts up".to_owned())
        } else {
            field.ty.fit(amount.clone())
        };
        Ok((*position, amount.map_err(|problem| Error::bad_field(&field.name, problem))?))
    };
    increments.iter().enumerate().map(accept_one).collect()
}

/// What each of the row's incremented values becomes, if its field can hold that. A null stays null,
/// and is left out.
pub(super) fn sums(entity: &Entity, row: &[Value], increments: &Increments) -> Result<Increments> {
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
    increments.iter().filter(|(field, _)| !row[*field].is_null()).map(add).collect()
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
