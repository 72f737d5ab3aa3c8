//! SQLite's errors, and encodings for the types that it lacks.

use std::time::Duration;

use gauze_model::{FieldType, Value, format_datetime};
use rust_decimal::Decimal;
use sea_orm::{
    DbErr, QueryResult, SqliteTransactionMode, TransactionOptions,
    sea_query::{self, QueryBuilder, SqliteQueryBuilder},
    sqlx::{self, error::DatabaseError},
};
use serde_json::Value as Json;

use crate::{
    db::{
        codec::{decode_as, decode_native, encode_native, json_scalar, scaled_integer},
        driver::{Driver, ErrorKind, UniqueKey},
    },
    query::statement::Backend,
};

#[derive(Debug)]
pub(crate) struct Sqlite;

impl Driver for Sqlite {
    fn backend(&self) -> Backend {
        Backend::Sqlite
    }

    fn encode(&self, ty: &FieldType, value: Value) -> sea_query::Value {
        match (value, ty) {
            (Value::Decimal(number), FieldType::Decimal { scale }) => {
                scaled_integer(number, *scale).into()
            }
            (Value::DateTime(time), _) => format_datetime(&time).into(),
            // The driver would do this too, but a literal would come out as text.
            (Value::Uuid(id), _) => id.as_bytes().to_vec().into(),
            (value, _) => encode_native(ty, value),
        }
    }

    /// SQLite has no arrays, so this is JSON text.
    fn encode_array(&self, ty: &FieldType, values: Vec<Value>) -> sea_query::Value {
        let items = values.into_iter().map(|value| self.encode_in_json(ty, value));
        items.collect::<Json>().to_string().into()
    }

    fn encode_in_json(&self, ty: &FieldType, value: Value) -> Json {
        match (value, ty) {
            (Value::Decimal(number), FieldType::Decimal { scale }) => {
                scaled_integer(number, *scale).into()
            }
            (Value::BigInt(number), _) => number.into(),
            (Value::Uuid(id), _) => id.simple().to_string().into(),
            (value, _) => json_scalar(value),
        }
    }

    fn literal(&self, ty: &FieldType, value: Value) -> String {
        SqliteQueryBuilder.value_to_string(&self.encode(ty, value))
    }

    fn decode(&self, row: &QueryResult, column: usize, ty: &FieldType) -> Result<Value, DbErr> {
        match ty {
            FieldType::Decimal { scale } => {
                decode_as(row, column, |scaled| Value::Decimal(Decimal::new(scaled, *scale)))
            }
            _ => decode_native(row, column, ty),
        }
    }

    fn owns(&self, error: &dyn DatabaseError) -> bool {
        error.try_downcast_ref::<sqlx::sqlite::SqliteError>().is_some()
    }

    fn classify(&self, error: &dyn DatabaseError) -> ErrorKind {
        const BUSY: i32 = 5;
        const LOCKED: i32 = 6;
        const READ_ONLY: i32 = 8;
        const INTERRUPT: i32 = 9;
        const IO_ERROR: i32 = 10;
        const FULL: i32 = 13;
        const CANNOT_OPEN: i32 = 14;
        // These have no code of their own.
        const TOO_COMPLEX: [&str; 6] = [
            "Expression tree is too large",
            "Recursion limit",
            "too many SQL variables",
            "too many columns in result set",
            "too many terms in",
            "VIEWs and/or subqueries nested too deep",
        ];
        const OVERFLOW: [&str; 2] = ["integer overflow", "cannot store REAL value in INT"];
        let primary_code =
            error.code().and_then(|code| code.parse::<i32>().ok()).map(|extended| extended & 0xff);
        match primary_code {
            Some(BUSY | LOCKED) => ErrorKind::Busy,
            Some(READ_ONLY) => ErrorKind::ReadOnly,
            Some(INTERRUPT) => ErrorKind::TimedOut,
            Some(IO_ERROR | FULL | CANNOT_OPEN) => ErrorKind::Unavailable,
            _ if TOO_COMPLEX.iter().any(|start| error.message().starts_with(start)) => {
                ErrorKind::TooComplex
            }
            _ if OVERFLOW.iter().any(|start| error.message().starts_with(start)) => {
                ErrorKind::Overflow
            }
            _ => ErrorKind::Other,
        }
    }

    fn violated_key<'a>(&self, error: &'a dyn DatabaseError) -> Option<UniqueKey<'a>> {
        let names = error.message().strip_prefix("UNIQUE constraint failed: ")?.split(", ");
        let (tables, columns): (Vec<_>, _) =
            names.map(|name| name.split_once('.')).collect::<Option<_>>()?;
        Some(UniqueKey::Columns { table: tables.first()?, columns })
    }

    fn transaction_options(&self) -> TransactionOptions {
        // A deferred transaction fails at once, without waiting, if it comes to write after another has.
        TransactionOptions {
            sqlite_transaction_mode: Some(SqliteTransactionMode::Immediate),
            ..Default::default()
        }
    }

    fn set_statement_timeout(&self, _: Duration) -> Option<String> {
        None
    }
}
