//! PostgreSQL's values and errors.

use std::time::Duration;

use gauze_model::{FieldType, Value};
use sea_orm::{
    DbErr, IsolationLevel, QueryResult, TransactionOptions,
    sea_query::{self, PostgresQueryBuilder, QueryBuilder},
    sqlx::{error::DatabaseError, postgres::PgDatabaseError},
};

use crate::{
    db::{
        codec::{decode_native, encode_native, json_scalar},
        driver::{Driver, ErrorKind, UniqueKey, milliseconds},
    },
    query::statement::Backend,
};

#[derive(Debug)]
pub(crate) struct Postgres;

impl Driver for Postgres {
    fn backend(&self) -> Backend {
        Backend::Postgres
    }

    fn encode(&self, ty: &FieldType, value: Value) -> sea_query::Value {
        encode_native(ty, value)
    }

    fn encode_array(&self, ty: &FieldType, values: Vec<Value>) -> sea_query::Value {
        let items = values.into_iter().map(|value| encode_native(ty, value)).collect();
        sea_query::Value::Array(encode_native(ty, Value::Null).array_type(), Some(Box::new(items)))
    }

    fn encode_in_json(&self, _: &FieldType, value: Value) -> serde_json::Value {
        json_scalar(value)
    }

    fn literal(&self, ty: &FieldType, value: Value) -> String {
        let literal = PostgresQueryBuilder.value_to_string(&self.encode(ty, value));
        if *ty == FieldType::Json { format!("CAST({literal} AS json)") } else { literal }
    }

    fn decode(&self, row: &QueryResult, column: usize, ty: &FieldType) -> Result<Value, DbErr> {
        decode_native(row, column, ty)
    }

    fn owns(&self, error: &dyn DatabaseError) -> bool {
        error.try_downcast_ref::<PgDatabaseError>().is_some()
    }

    fn classify(&self, error: &dyn DatabaseError) -> ErrorKind {
        let code = error.code().unwrap_or_default();
        let routine = error.try_downcast_ref::<PgDatabaseError>().and_then(|error| error.routine());
        match (&*code, code.get(..2)) {
            ("57014", _) => ErrorKind::TimedOut,
            ("54001" | "54011", _) => ErrorKind::TooComplex,
            ("54000", _) => ErrorKind::RowTooWide,
            ("22003", _) => ErrorKind::Overflow,
            ("55P03", _) => ErrorKind::LockTimeout,
            (_, Some("40")) => ErrorKind::Deadlock,
            ("25006", _) => ErrorKind::ReadOnly,
            // A standby refuses even to read an unlogged table, as every lock does.
            ("0A000", _) if routine == Some("get_relation_info") => ErrorKind::ReadOnly,
            ("42501" | "3F000", _) => ErrorKind::PermissionDenied,
            // An idle transaction that was ended; the connection, resources, a shutdown, the system.
            ("25P03" | "25P04", _) | (_, Some("08" | "53" | "57" | "58")) => ErrorKind::Unavailable,
            _ => ErrorKind::Other,
        }
    }

    fn violated_key<'a>(&self, error: &'a dyn DatabaseError) -> Option<UniqueKey<'a>> {
        error.constraint().map(UniqueKey::Index)
    }

    fn transaction_options(&self) -> TransactionOptions {
        // A statement that follows a lock must see what the lock's last holder committed.
        TransactionOptions {
            isolation_level: Some(IsolationLevel::ReadCommitted),
            ..Default::default()
        }
    }

    fn set_statement_timeout(&self, timeout: Duration) -> Option<String> {
        Some(format!("SET LOCAL statement_timeout = {}", milliseconds(timeout)))
    }
}
