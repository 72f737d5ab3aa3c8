//! SQLite: its SQL, and encodings for the types that it lacks.

mod connection;
mod in_place;
mod wal;

use std::{collections::HashSet, time::Duration};

use futures_util::future::BoxFuture;
use gauze_model::{Entity, FieldType, Value, format_datetime};
use rust_decimal::Decimal;
use sea_orm::{
    DbBackend, DbErr, QueryResult, SqliteTransactionMode, Statement, TransactionOptions, sea_query,
    sqlx::{self, error::DatabaseError},
};
use serde_json::Value as Json;

pub(super) use self::{connection::connect, wal::Wal};
use super::{
    Dialect, Lock, Pattern, Session,
    dialect::{Alteration, Triggers, Upkeep, decode_as, decode_native, native, scaled_integer},
    draft::{Draft, quote},
    failure::Failure,
    layout::index_name,
    pattern::Piece,
};
use crate::SetupError;

#[derive(Debug)]
pub(super) struct Sqlite;

impl Dialect for Sqlite {
    fn backend(&self) -> DbBackend {
        DbBackend::Sqlite
    }

    fn transaction_options(&self) -> TransactionOptions {
        // A deferred transaction fails at once, without waiting, if it comes to write after another has.
        TransactionOptions {
            sqlite_transaction_mode: Some(SqliteTransactionMode::Immediate),
            ..Default::default()
        }
    }

    fn limit_time(&self, _: Duration) -> Option<String> {
        None
    }

    fn has_one_writer(&self) -> bool {
        true
    }

    fn lock(&self, _: &HashSet<Lock>) -> Option<Statement> {
        None
    }

    fn lock_memberships(&self, _: &[Lock]) -> Option<Statement> {
        None
    }

    fn limit_lock_wait(&self, _: &Draft, _: Duration) -> Option<String> {
        None
    }

    fn lock_in_passing(&self, _: &str) -> Option<String> {
        None
    }

    fn keep_rows(&self) -> &'static str {
        ""
    }

    fn is_writable(&self) -> &'static str {
        "1 = 1"
    }

    /// SQLite plans by the value of a bare parameter, and so prepares its statement anew at each run.
    fn parameter_mark(&self) -> &'static str {
        "+$"
    }

    fn encode(&self, ty: &FieldType, value: &Value) -> sea_query::Value {
        match (value, ty) {
            (Value::Decimal(number), FieldType::Decimal { scale }) => {
                scaled_integer(*number, *scale).into()
            }
            (Value::DateTime(time), _) => format_datetime(time).into(),
            // The driver would do this too, but a literal would come out as text.
            (Value::Uuid(id), _) => id.as_bytes().to_vec().into(),
            _ => native(ty, value),
        }
    }

    fn as_type(&self, sql: String, _: &FieldType) -> String {
        sql
    }

    fn as_stored_text(&self, text: &str) -> String {
        text.to_owned()
    }

    fn one_of(&self, draft: &Draft, column: &str, ty: &FieldType, values: &[&Value]) -> String {
        let items = values.iter().map(|value| match (value, ty) {
            (Value::Decimal(number), FieldType::Decimal { scale }) => {
                scaled_integer(*number, *scale).into()
            }
            (Value::BigInt(number), _) => (*number).into(),
            (Value::Uuid(id), _) => id.simple().to_string().into(),
            _ => value.to_json(),
        });
        let list = draft.bind_raw(items.collect::<Json>().to_string());
        let item = if *ty == FieldType::Uuid { "unhex(__items.value)" } else { "__items.value" };
        format!("{column} IN (SELECT {item} FROM json_each({list}) AS __items)")
    }

    /// `LIKE` folds ASCII and nothing else, whether asked to or not. `GLOB` does as it is told.
    fn matches(&self, draft: &Draft, column: &str, pattern: &Pattern) -> String {
        let mut glob = String::new();
        for piece in pattern.pieces() {
            match piece {
                Piece::AnyRun => glob.push('*'),
                Piece::AnyOne => glob.push('?'),
                Piece::OneOf(spellings) => match spellings.as_slice() {
                    [plain] if !matches!(plain, '*' | '?' | '[') => glob.push(*plain),
                    _ => glob.extend(['['].iter().chain(spellings).chain(&[']'])),
                },
            }
        }
        // Bare, since a pattern that starts with plain text can use an index.
        format!("{column} GLOB {}", draft.bind_raw(glob).trim_start_matches('+'))
    }

    fn by_index(&self, index: &str) -> String {
        [" INDEXED BY ", index].concat()
    }

    fn fence(&self) -> &'static str {
        " LIMIT 1"
    }

    /// SQLite keeps the order of a cross join.
    fn look_up(&self, table: &str, alias: &str, index: Option<&str>, on: &str) -> String {
        let index = index.map(|index| self.by_index(index)).unwrap_or_default();
        format!("CROSS JOIN {table} AS {alias}{index} ON {on}")
    }

    fn as_set(&self, query: String) -> String {
        query
    }

    fn in_either(&self, column: &str, condition: &str, queries: [&str; 2]) -> String {
        let [first, second] = queries;
        // True is 1, and a limit of -1 is none.
        format!(
            "{column} IN (SELECT * FROM (SELECT * FROM ({first}) LIMIT -({condition})) \
             UNION ALL SELECT * FROM (SELECT * FROM ({second}) LIMIT -(NOT {condition})))"
        )
    }

    fn has_lateral(&self) -> bool {
        false
    }

    /// In `WHERE`, a condition with a subquery is asked again for every row of the table.
    fn gate(&self, gate: Option<String>, limit: Option<&str>) -> (Option<String>, Option<String>) {
        let gated = |gate| format!("CASE WHEN {gate} THEN {} ELSE 0 END", limit.unwrap_or("-1"));
        (None, gate.map(gated).or(limit.map(str::to_owned)))
    }

    /// The driver runs one statement after the other.
    fn chain(&self, insert: &str, table: String, then: &dyn Fn(&str) -> String) -> String {
        format!("{insert}; {}", then(&table))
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

    fn classify(&self, error: &dyn DatabaseError) -> Failure {
        const BUSY: i32 = 5;
        const LOCKED: i32 = 6;
        const READ_ONLY: i32 = 8;
        const INTERRUPT: i32 = 9;
        const IO_ERROR: i32 = 10;
        const FULL: i32 = 13;
        const CANNOT_OPEN: i32 = 14;
        // These have no code of their own.
        const TOO_LARGE: [&str; 4] = [
            "Expression tree is too large",
            "Recursion limit",
            "too many SQL variables",
            "VIEWs and/or subqueries nested too deep",
        ];
        let primary_code =
            error.code().and_then(|code| code.parse::<i32>().ok()).map(|extended| extended & 0xff);
        match primary_code {
            Some(BUSY | LOCKED) => Failure::Busy,
            Some(READ_ONLY) => Failure::ReadOnly,
            Some(INTERRUPT) => Failure::TimedOut,
            Some(IO_ERROR | FULL | CANNOT_OPEN) => Failure::Away,
            _ if TOO_LARGE.iter().any(|words| error.message().starts_with(words)) => {
                Failure::TooLarge
            }
            _ => Failure::Other,
        }
    }

    fn conflicting_field(&self, error: &dyn DatabaseError, entity: &Entity) -> Option<usize> {
        let columns = error.message().strip_prefix("UNIQUE constraint failed: ")?;
        entity.field(columns.strip_prefix(&entity.table)?.strip_prefix('.')?)
    }

    fn column_type(&self, ty: &FieldType) -> String {
        match ty {
            FieldType::Int | FieldType::BigInt | FieldType::Decimal { .. } | FieldType::Boolean => {
                "INTEGER"
            }
            FieldType::Float => "REAL",
            FieldType::Uuid => "BLOB",
            FieldType::String
            | FieldType::Text
            | FieldType::Enum(_)
            | FieldType::DateTime
            | FieldType::Date
            | FieldType::Json => "TEXT",
        }
        .to_owned()
    }

    fn table_options(&self) -> &'static str {
        " STRICT"
    }

    fn index_nulls_first(&self) -> &'static str {
        ""
    }

    fn random_id(&self) -> &'static str {
        "randomblob(16)"
    }

    fn with_last_byte(&self, id: &str, byte: &str) -> String {
        format!("CAST(substr({id}, 1, 15) || char({byte}) AS BLOB)")
    }

    fn begin_layout(&self) -> Option<&'static str> {
        None
    }

    fn own_layout(&self) -> Vec<String> {
        Vec::new()
    }

    fn own_upgrade(&self, _: i32) -> Vec<String> {
        Vec::new()
    }

    fn triggers(&self, table: &str, Upkeep { come, gone, columns, .. }: &Upkeep) -> Triggers {
        let events = [
            ("__insert", format!("INSERT ON {} BEGIN {come}; END", quote(table))),
            (
                "__update",
                format!("UPDATE OF {columns} ON {} BEGIN {gone}; {come}; END", quote(table)),
            ),
            ("__delete", format!("DELETE ON {} BEGIN {gone}; END", quote(table))),
        ];
        let trigger = |(name, event)| {
            let name = quote(&index_name(table, name));
            (
                format!("CREATE TRIGGER {name} AFTER {event}"),
                format!("DROP TRIGGER IF EXISTS {name}"),
            )
        };
        let (create, drop) = events.into_iter().map(trigger).unzip();
        Triggers { create, drop }
    }

    fn covering(&self, _: &str) -> String {
        String::new()
    }

    fn find_table(&self, name: &str) -> Statement {
        let sql = "SELECT 1 FROM sqlite_schema WHERE name = ? COLLATE NOCASE";
        Statement::from_sql_and_values(DbBackend::Sqlite, sql, [name.into()])
    }

    fn find_referrer(&self, table: &str) -> Statement {
        let sql = r#"SELECT 1 FROM sqlite_schema AS other, pragma_foreign_key_list(other.name) AS key
            WHERE other.type = 'table' AND key."table" = ? COLLATE NOCASE AND other.name <> key."table" COLLATE NOCASE"#;
        Statement::from_sql_and_values(DbBackend::Sqlite, sql, [table.into()])
    }

    fn check_setup<'a>(&self, _: &'a Session) -> BoxFuture<'a, Result<(), SetupError>> {
        Box::pin(async { Ok(()) })
    }

    fn is_same_name(&self, left: &str, right: &str) -> bool {
        left.eq_ignore_ascii_case(right)
    }

    fn lock_table(&self, _: &str) -> Option<String> {
        None
    }

    /// A key's name means nothing here, and a column default has to stay: the rows that were
    /// there before the column read their value from it.
    fn alter(&self, alteration: Alteration<'_>) -> Option<String> {
        use FieldType::Decimal;
        let Alteration::Retype {
            table,
            column,
            from: Decimal { scale: from },
            to: Decimal { scale: to },
        } = alteration
        else {
            return None;
        };
        let (table, column) = (quote(table), quote(column));
        let (operator, factor) =
            (if to > from { '*' } else { '/' }, 10_i64.pow(to.abs_diff(*from)));
        (from != to).then(|| {
            format!(
                "UPDATE {table} SET {column} = {column} {operator} {factor} WHERE {column} <> 0"
            )
        })
    }
}
