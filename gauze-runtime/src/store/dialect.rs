//! What SQLite and PostgreSQL do differently.

use std::{collections::HashSet, time::Duration};

use gauze_model::{Entity, FieldType, Value};
use sea_orm::{
    DbBackend, DbErr, QueryResult, Statement, TransactionOptions, TryGetable,
    sea_query::{self, Expr},
    sqlx::error::DatabaseError,
};

use super::{Lock, Pattern, failure::Failure};

pub(crate) trait Dialect: Send + Sync + std::fmt::Debug {
    fn backend(&self) -> DbBackend;

    /// How a transaction that writes must begin.
    fn transaction_options(&self) -> TransactionOptions;

    /// SQL that holds the transaction's later statements to this time, unless the connection
    /// watches the deadline itself.
    fn limit_time(&self, left: Duration) -> Option<String>;

    /// Takes these locks, unless other writers are kept out anyway.
    fn lock(&self, locks: &HashSet<Lock>) -> Option<Statement>;

    /// A value as a bound parameter, in the form in which its column stores it.
    fn bind(&self, ty: &FieldType, value: &Value) -> Expr;

    /// Tests a column against a list of non-null values, bound as one parameter.
    fn one_of(&self, column: Expr, ty: &FieldType, values: &[&Value]) -> Expr;

    fn matches(&self, column: Expr, pattern: &Pattern) -> Expr;

    fn decode(&self, row: &QueryResult, column: usize, ty: &FieldType) -> Result<Value, DbErr>;

    fn classify(&self, error: &dyn DatabaseError) -> Failure;

    /// The field of `entity` whose unique index a write broke.
    fn conflicting_field(&self, error: &dyn DatabaseError, entity: &Entity) -> Option<usize>;

    fn column_type(&self, ty: &FieldType) -> String;

    /// What follows the columns in `CREATE TABLE`.
    fn table_options(&self) -> &'static str;

    /// What follows a nullable column in an index, so that nulls come first.
    fn index_nulls_first(&self) -> &'static str;

    /// SQL for the UUID `id` with its last hex digit replaced by the text `digit`.
    fn with_last_digit(&self, id: &str, digit: &str) -> String;

    /// SQL that starts a transaction which may change the layout, so that one runs at a time.
    fn begin_layout(&self) -> Option<&'static str>;

    /// Objects of the format that only this database needs.
    fn own_layout(&self) -> Vec<String>;

    /// A query with one row if a table or view of this name exists.
    fn find_table(&self, name: &str) -> Statement;
}

/// A value in sea-query's type for it. The dialects start from this.
pub(super) fn native(ty: &FieldType, value: &Value) -> sea_query::Value {
    use sea_query::Value as Sql;
    match (value, ty) {
        (Value::Boolean(flag), _) => (*flag).into(),
        (Value::Int(number), _) => (*number).into(),
        (Value::BigInt(number), _) => (*number).into(),
        (Value::Float(number), _) => (*number).into(),
        (Value::Decimal(number), _) => (*number).into(),
        (Value::Text(text), _) => text.as_str().into(),
        (Value::Uuid(id), _) => (*id).into(),
        (Value::DateTime(time), _) => (*time).into(),
        (Value::Date(date), _) => (*date).into(),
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
            decode_as(row, column, |mut number: rust_decimal::Decimal| {
                // PostgreSQL's driver gives zero without its places.
                number.rescale(*scale);
                Value::Decimal(number)
            })
        }
        FieldType::Boolean => decode_as(row, column, Value::Boolean),
        FieldType::Uuid => decode_as(row, column, Value::Uuid),
        FieldType::DateTime => decode_as(row, column, Value::DateTime),
        FieldType::Date => decode_as(row, column, Value::Date),
        FieldType::Json => decode_as(row, column, |json| Value::Json(Box::new(json))),
    }
}

pub(super) fn decode_as<T: TryGetable>(
    row: &QueryResult,
    column: usize,
    wrap: impl FnOnce(T) -> Value,
) -> Result<Value, DbErr> {
    Ok(row.try_get_by_index::<Option<T>>(column)?.map_or(Value::Null, wrap))
}
