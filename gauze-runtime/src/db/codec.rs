//! Between a field's values and the drivers', where the databases agree.

use gauze_model::{FieldType, Value};
use rust_decimal::Decimal;
use sea_orm::{DbErr, QueryResult, TryGetable, sea_query};

use crate::json::Verbatim;

/// One row of a result.
pub(crate) trait Row {
    fn value(&self, column: usize, ty: &FieldType) -> Result<Value, DbErr>;
}

/// A decimal as SQLite stores it: times ten to the `scale`. `None` if that is not a 64-bit integer.
pub(crate) fn scaled_integer(number: Decimal, scale: u32) -> Option<i64> {
    let mut rescaled = number;
    rescaled.rescale(scale);
    (rescaled == number && rescaled.scale() == scale)
        .then(|| rescaled.mantissa().try_into().ok())?
}

/// A value in the driver's own type for it.
pub(super) fn encode_native(ty: &FieldType, value: Value) -> sea_query::Value {
    use sea_query::Value as Sql;
    match (value, ty) {
        (Value::Boolean(flag), _) => flag.into(),
        (Value::Int(number), _) => number.into(),
        (Value::BigInt(number), _) => number.into(),
        (Value::Float(number), _) => number.into(),
        (Value::Decimal(number), _) => number.into(),
        (Value::Text(text), _) => text.into(),
        (Value::Uuid(id), _) => id.into(),
        (Value::DateTime(time), _) => time.into(),
        (Value::Date(date), _) => date.into(),
        // As text: the drivers would send `jsonb`, which sorts the keys.
        (Value::Json(json), _) => json.to_string().into(),
        (Value::Null, FieldType::Boolean) => Sql::Bool(None),
        (Value::Null, FieldType::Int) => Sql::Int(None),
        (Value::Null, FieldType::BigInt) => Sql::BigInt(None),
        (Value::Null, FieldType::Float) => Sql::Double(None),
        (Value::Null, FieldType::Decimal { .. }) => Sql::Decimal(None),
        (Value::Null, FieldType::Uuid) => Sql::Uuid(None),
        (Value::Null, FieldType::DateTime) => Sql::ChronoDateTimeUtc(None),
        (Value::Null, FieldType::Date) => Sql::ChronoDate(None),
        (
            Value::Null,
            FieldType::String | FieldType::Text | FieldType::Enum(_) | FieldType::Json,
        ) => Sql::String(None),
    }
}

/// A value as the API writes it, but a `json` field's as text, which keeps the order of its keys.
pub(super) fn json_scalar(value: Value) -> serde_json::Value {
    match value {
        Value::Text(text) => text.into(),
        Value::Json(json) => json.to_string().into(),
        other => other.to_json(),
    }
}

/// Reads a column through the driver's own type for it.
pub(super) fn decode_native(
    row: &QueryResult,
    column: usize,
    ty: &FieldType,
) -> Result<Value, DbErr> {
    match ty {
        FieldType::String | FieldType::Text | FieldType::Enum(_) => {
            decode_as(row, column, Value::Text)
        }
        FieldType::Int => decode_as(row, column, Value::Int),
        FieldType::BigInt => decode_as(row, column, Value::BigInt),
        FieldType::Float => decode_as(row, column, Value::Float),
        FieldType::Decimal { scale } => {
            decode_as(row, column, |mut number: Decimal| {
                // PostgreSQL's driver gives zero without its places.
                number.rescale(*scale);
                Value::Decimal(number)
            })
        }
        FieldType::Boolean => decode_as(row, column, Value::Boolean),
        FieldType::Uuid => decode_as(row, column, Value::Uuid),
        FieldType::DateTime => decode_as(row, column, Value::DateTime),
        FieldType::Date => decode_as(row, column, Value::Date),
        FieldType::Json => decode_as(row, column, |Verbatim(json)| Value::Json(Box::new(json))),
    }
}

pub(super) fn decode_as<T: TryGetable>(
    row: &QueryResult,
    column: usize,
    wrap: impl FnOnce(T) -> Value,
) -> Result<Value, DbErr> {
    Ok(row.try_get_by_index::<Option<T>>(column)?.map_or(Value::Null, wrap))
}
