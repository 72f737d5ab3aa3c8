//! Support for the generated sea-orm models, so that one query is right on both databases.

use std::ops::Deref;

use gauze_model::{FieldType, format_datetime};
use rust_decimal::Decimal;
use sea_orm::{
    ColIdx, ColumnDef, ColumnType, ColumnTypeTrait, EntityTrait, QueryResult, RelationDef,
    TryGetError, TryGetable, Value,
    sea_query::{ArrayType, Expr, ExprTrait, Nullable, ValueType, ValueTypeErr},
};

use super::Entity;
use crate::db::codec::scaled_integer;

/// A `decimal` field in a sea-orm model. It hides that SQLite stores a scaled integer.
///
/// Read a sum, a minimum or a maximum of such a column as this type too.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Fixed<const SCALE: u32>(pub Decimal);

impl<const SCALE: u32> Deref for Fixed<SCALE> {
    type Target = Decimal;

    fn deref(&self) -> &Decimal {
        &self.0
    }
}

impl<const SCALE: u32> From<Decimal> for Fixed<SCALE> {
    fn from(number: Decimal) -> Self {
        Self(number)
    }
}

impl<const SCALE: u32> From<Fixed<SCALE>> for Value {
    fn from(number: Fixed<SCALE>) -> Self {
        number.0.into()
    }
}

impl<const SCALE: u32> TryGetable for Fixed<SCALE> {
    fn try_get_by<I: ColIdx>(row: &QueryResult, index: I) -> Result<Self, TryGetError> {
        #[cfg(feature = "sqlite")]
        if row.try_as_sqlite_row().is_some() {
            let number = Decimal::try_new(i64::try_get_by(row, index)?, SCALE);
            return Ok(Self(number.map_err(|error| sea_orm::DbErr::Type(error.to_string()))?));
        }
        let mut number = Decimal::try_get_by(row, index)?;
        number.rescale(SCALE);
        Ok(Self(number))
    }
}

impl<const SCALE: u32> ValueType for Fixed<SCALE> {
    fn try_from(value: Value) -> Result<Self, ValueTypeErr> {
        <Decimal as ValueType>::try_from(value).map(Self)
    }

    fn type_name() -> String {
        format!("Fixed<{SCALE}>")
    }

    fn array_type() -> ArrayType {
        ArrayType::Decimal
    }

    fn column_type() -> ColumnType {
        ColumnType::Decimal(Some((18, SCALE)))
    }
}

impl<const SCALE: u32> Nullable for Fixed<SCALE> {
    fn null() -> Value {
        Value::Decimal(None)
    }
}

/// Leads from a declared entity to its sea-orm model.
pub trait HasModel {
    /// The model's `Entity`.
    type Table: EntityTrait;

    /// Its primary key.
    const ID: <Self::Table as EntityTrait>::Column;
}

/// sea-orm's description of a reference in this column.
pub fn belongs_to<From: EntityTrait, To: HasModel>(column: From::Column) -> RelationDef {
    From::belongs_to(To::Table::default()).from(column).to(To::ID).into()
}

/// sea-orm's description of the field at this position.
pub fn column_def<E: Entity>(field: usize) -> ColumnDef {
    let field = &E::declaration().entity().fields[field];
    let mut def = match field.ty {
        FieldType::String | FieldType::Text | FieldType::Enum(_) => ColumnType::Text,
        FieldType::Int => ColumnType::Integer,
        FieldType::BigInt => ColumnType::BigInteger,
        FieldType::Float => ColumnType::Double,
        FieldType::Decimal { scale } => ColumnType::Decimal(Some((18, scale))),
        FieldType::Boolean => ColumnType::Boolean,
        FieldType::Uuid => ColumnType::Uuid,
        FieldType::DateTime => ColumnType::TimestampWithTimeZone,
        FieldType::Date => ColumnType::Date,
        FieldType::Json => ColumnType::Json,
    }
    .def();
    if !field.required {
        def = def.nullable();
    }
    if field.unique { def.unique() } else { def }
}

/// A value as the column at this position stores it, in SQL that suits both databases: sea-orm
/// asks for it before it knows which one it is talking to.
pub fn stored<E: Entity>(field: usize, value: Expr) -> Expr {
    let Expr::Value(given) = &value else { return value };
    // `as_enum` is a cast on PostgreSQL, and nothing on SQLite.
    let time = |time: chrono::DateTime<chrono::Utc>| {
        Expr::val(format_datetime(&time)).as_enum("timestamptz")
    };
    let converted = match (&E::declaration().entity().fields[field].ty, given) {
        (FieldType::DateTime, Value::ChronoDateTimeUtc(given)) => given.map(time),
        (FieldType::DateTime, Value::ChronoDateTimeWithTimeZone(given)) => {
            given.map(|given| time(given.to_utc()))
        }
        (FieldType::DateTime, Value::ChronoDateTimeLocal(given)) => {
            given.map(|given| time(given.to_utc()))
        }
        (FieldType::Json, Value::Json(given)) => {
            Some(Expr::val(given.as_ref().map(ToString::to_string)).as_enum("json"))
        }
        (FieldType::Decimal { scale }, given) => {
            as_decimal(given).map(|number| stored_decimal(number, *scale))
        }
        _ => None,
    };
    converted.unwrap_or(value)
}

fn as_decimal(value: &Value) -> Option<Decimal> {
    match *value {
        Value::Decimal(number) => number,
        Value::Int(number) => number.map(Decimal::from),
        Value::BigInt(number) => number.map(Decimal::from),
        Value::Unsigned(number) => number.map(Decimal::from),
        Value::BigUnsigned(number) => number.map(Decimal::from),
        Value::Float(number) => number?.try_into().ok(),
        Value::Double(number) => number?.try_into().ok(),
        _ => None,
    }
}

fn stored_decimal(number: Decimal, scale: u32) -> Expr {
    let scaled = match scaled_integer(number, scale) {
        Some(scaled) => Expr::val(scaled),
        // With too many places it can still be compared, and SQLite refuses to store it.
        None => Expr::val(number).mul(10_i64.pow(scale)),
    };
    // SQLite's `numeric` makes an integer of 1, so there the division gives 0.
    let is_sqlite = Expr::cust("CAST(1 AS numeric) / 2 = 0");
    Expr::case(is_sqlite, scaled).finally(number).into()
}

/// The impls that sea-orm's derives leave to a model's module.
#[doc(hidden)]
#[macro_export]
macro_rules! __orm_impls {
    ($entity:ty, $table:literal) => {
        impl $crate::sea_orm::EntityName for Entity {
            fn table_name(&self) -> &'static str {
                $table
            }
        }

        impl $crate::sea_orm::PrimaryKeyTrait for PrimaryKey {
            type ValueType = $crate::Uuid;

            fn auto_increment() -> bool {
                false
            }
        }

        impl $crate::sea_orm::ColumnTrait for Column {
            type EntityName = Entity;

            fn def(&self) -> ColumnDef {
                $crate::__private::column_def::<$entity>(*self as usize)
            }

            fn save_as(&self, value: Expr) -> Expr {
                $crate::__private::stored::<$entity>(*self as usize, value)
            }

            // sea-orm's own two do not go through `save_as`.
            fn between<V: Into<Value>>(&self, low: V, high: V) -> Expr {
                let [low, high] = [low, high].map(|bound| self.save_as(Expr::val(bound)));
                $crate::sea_orm::sea_query::ExprTrait::between(
                    Expr::col(self.as_column_ref()),
                    low,
                    high,
                )
            }

            fn not_between<V: Into<Value>>(&self, low: V, high: V) -> Expr {
                $crate::sea_orm::sea_query::ExprTrait::not(ColumnTrait::between(self, low, high))
            }
        }

        impl $crate::sea_orm::ActiveModelBehavior for ActiveModel {}
    };
}
