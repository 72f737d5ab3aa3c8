//! Where the databases' drivers differ: in values, in errors and in transactions.

use std::{fmt::Debug, time::Duration};

use gauze_model::{FieldType, Value};
use sea_orm::{DbErr, QueryResult, TransactionOptions, sea_query, sqlx::error::DatabaseError};
use serde_json::Value as Json;

use crate::query::statement::Backend;

pub(crate) trait Driver: Send + Sync + Debug {
    fn backend(&self) -> Backend;

    /// A value in the form in which its column stores it.
    fn encode(&self, ty: &FieldType, value: Value) -> sea_query::Value;

    /// Values that are not null, as one parameter.
    fn encode_array(&self, ty: &FieldType, values: Vec<Value>) -> sea_query::Value;

    /// Rows as one parameter: JSON text, with a list for each row.
    fn encode_rows(&self, types: &[FieldType], rows: Vec<Vec<Value>>) -> sea_query::Value {
        let row = |row: Vec<Value>| {
            Json::from_iter(types.iter().zip(row).map(|(ty, value)| self.encode_in_json(ty, value)))
        };
        Json::from_iter(rows.into_iter().map(row)).to_string().into()
    }

    /// A value as an item of JSON text, in the form in which statements read it from there.
    fn encode_in_json(&self, ty: &FieldType, value: Value) -> Json;

    /// A declared default as escaped SQL, since DDL takes no parameters.
    fn literal(&self, ty: &FieldType, value: Value) -> String;

    fn decode(&self, row: &QueryResult, column: usize, ty: &FieldType) -> Result<Value, DbErr>;

    /// Whether an error comes from this driver.
    fn owns(&self, error: &dyn DatabaseError) -> bool;

    fn classify(&self, error: &dyn DatabaseError) -> ErrorKind;

    /// What a unique violation says of the key that it is about.
    fn violated_key<'a>(&self, error: &'a dyn DatabaseError) -> Option<UniqueKey<'a>>;

    /// How a transaction that writes must begin, in an app's own pool.
    fn transaction_options(&self) -> TransactionOptions;

    /// SQL that holds the transaction's later statements to this time. `None` if the connection
    /// watches the request's deadline itself.
    fn set_statement_timeout(&self, timeout: Duration) -> Option<String>;
}

#[cfg_attr(
    not(all(feature = "postgres", feature = "sqlite")),
    expect(dead_code, reason = "one for each database")
)]
pub(crate) enum UniqueKey<'a> {
    Index(&'a str),
    Columns { table: &'a str, columns: Vec<&'a str> },
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(not(feature = "postgres"), expect(dead_code, reason = "SQLite has no locks or roles"))]
pub(crate) enum ErrorKind {
    /// SQLite's one writer stayed taken for longer than there was time to wait.
    Busy,
    LockTimeout,
    Deadlock,
    /// The database cannot be reached, or cannot work just now.
    Unavailable,
    ReadOnly,
    PermissionDenied,
    RowTooWide,
    /// An integer went out of range.
    Overflow,
    TimedOut,
    /// The statement has more parts than the database takes.
    TooComplex,
    Other,
}

/// As PostgreSQL's timeout settings take it, in which zero would mean none.
pub(crate) fn milliseconds(time: Duration) -> String {
    time.as_millis().clamp(1, i32::MAX as u128).to_string()
}
