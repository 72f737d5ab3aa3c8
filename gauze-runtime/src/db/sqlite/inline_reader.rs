//! Short reads, run on the thread that asks.
//!
//! sqlx gives each connection a thread, and handing it a statement and taking each row back costs
//! several times what a page does. So a read is first tried here, for no longer than a task may
//! keep its thread. One that takes longer, or fails in any way, is left to sqlx.

use std::{
    path::PathBuf,
    sync::Mutex,
    time::{Duration, Instant},
};

use gauze_model::{FieldType, Value};
use rusqlite::{Connection, OpenFlags, Row, types::ValueRef};
use rust_decimal::Decimal;
use sea_orm::{DbErr, Statement, sea_query};
use uuid::Uuid;

use crate::{
    db::{codec, log::StatementLog},
    mutex::locked,
    query::statement::{self, Argument},
};

const MAX_RUN_TIME: Duration = Duration::from_millis(2);
const STEPS_BETWEEN_CHECKS: i32 = 500;

const MAX_SQL_BYTES: usize = 16 * 1024;

/// As many as sqlx keeps.
const PREPARED_STATEMENTS: usize = 100;

/// The most that a connection's page cache grows to. A few hundred lookups in a large database touch
/// more than SQLite's usual 2 MiB, and would fetch each page anew every time.
const CACHE_KIB: i32 = 8 * 1024;

/// Is given each row, and tells whether it wants more.
type RowHandler<'a> = &'a mut dyn FnMut(&dyn codec::Row) -> Result<bool, DbErr>;

#[derive(Debug)]
pub(in crate::db) struct InlineReader {
    file: PathBuf,
    /// At most one for each thread that reads. `None` once closed.
    idle: Mutex<Option<Vec<Connection>>>,
}

impl InlineReader {
    pub fn new(file: impl Into<PathBuf>) -> Self {
        Self { file: file.into(), idle: Mutex::new(Some(Vec::new())) }
    }

    fn open(&self) -> rusqlite::Result<Connection> {
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let connection = Connection::open_with_flags(&self.file, flags)?;
        connection.busy_timeout(Duration::ZERO)?;
        connection.pragma_update(None, "query_only", true)?;
        connection.pragma_update(None, "cache_size", -CACHE_KIB)?;
        connection.set_prepared_statement_cache_capacity(PREPARED_STATEMENTS);
        Ok(connection)
    }

    /// Neither preparing a statement nor one match of a pattern can be interrupted, however long it takes.
    pub fn accepts(&self, statement: &statement::Statement) -> bool {
        let is_pattern = |argument: &Argument| matches!(argument, Argument::Pattern(_));
        statement.sql.len() <= MAX_SQL_BYTES && !statement.arguments.iter().any(is_pattern)
    }

    /// `None` unless it has handed over all of the rows.
    pub fn read(&self, statement: &Statement, on_row: RowHandler<'_>) -> Option<()> {
        let idle = locked(&self.idle).as_mut()?.pop();
        let mut connection = idle.or_else(|| self.open().ok())?;
        let start = Instant::now();
        let outcome = run(&mut connection, statement, on_row);
        outcome.inspect(|()| StatementLog::finished(&statement.sql, start));
        locked(&self.idle).as_mut()?.push(connection);
        outcome
    }

    pub fn close(&self) {
        locked(&self.idle).take();
    }
}

fn run(connection: &mut Connection, statement: &Statement, on_row: RowHandler<'_>) -> Option<()> {
    let deadline = Instant::now() + MAX_RUN_TIME;
    let is_late = move || Instant::now() > deadline;
    connection.progress_handler(STEPS_BETWEEN_CHECKS, Some(is_late)).ok()?;
    let mut prepared = connection.prepare_cached(&statement.sql).ok()?;
    for position in 1..=prepared.parameter_count() {
        let number: usize = prepared.parameter_name(position)?.strip_prefix('$')?.parse().ok()?;
        let value = statement.values.as_ref()?.0.get(number.checked_sub(1)?)?;
        bind(&mut prepared, position, value)?;
    }
    let mut rows = prepared.raw_query();
    while let Some(row) = rows.next().ok()? {
        on_row(row).ok().filter(|go_on| *go_on && !is_late())?;
    }
    Some(())
}

/// Binds an encoded value as sqlx would.
fn bind(to: &mut rusqlite::Statement<'_>, position: usize, value: &sea_query::Value) -> Option<()> {
    use sea_query::Value as Sql;
    let bound = match value {
        Sql::Bool(flag) => to.raw_bind_parameter(position, flag),
        Sql::Int(number) => to.raw_bind_parameter(position, number),
        Sql::BigInt(number) => to.raw_bind_parameter(position, number),
        Sql::Double(number) => to.raw_bind_parameter(position, number),
        Sql::String(text) => to.raw_bind_parameter(position, text),
        Sql::Bytes(bytes) => to.raw_bind_parameter(position, bytes),
        Sql::Uuid(id) => to.raw_bind_parameter(position, id.as_ref().map(|id| &id.as_bytes()[..])),
        Sql::ChronoDate(date) => to.raw_bind_parameter(position, date.map(|date| date.to_string())),
        _ => return None,
    };
    bound.ok()
}

impl codec::Row for Row<'_> {
    fn value(&self, column: usize, ty: &FieldType) -> Result<Value, DbErr> {
        let value = self.get_ref(column).ok().and_then(|stored| decode(stored, ty));
        value.ok_or_else(|| DbErr::Type("a value is not as Gauze stores it".to_owned()))
    }
}

fn decode(stored: ValueRef<'_>, ty: &FieldType) -> Option<Value> {
    let (text, integer) = (|| stored.as_str().ok(), || stored.as_i64().ok());
    Some(match ty {
        _ if stored == ValueRef::Null => Value::Null,
        FieldType::String | FieldType::Text | FieldType::Enum(_) => text()?.into(),
        FieldType::Int => Value::Int(integer()?.try_into().ok()?),
        FieldType::BigInt => Value::BigInt(integer()?),
        FieldType::Float => Value::Float(stored.as_f64().ok()?),
        FieldType::Decimal { scale } => Value::Decimal(Decimal::new(integer()?, *scale)),
        FieldType::Boolean => Value::Boolean(integer()? != 0),
        FieldType::Uuid => Value::Uuid(Uuid::from_slice(stored.as_blob().ok()?).ok()?),
        FieldType::DateTime => {
            Value::DateTime(chrono::DateTime::parse_from_rfc3339(text()?).ok()?.to_utc())
        }
        FieldType::Date => Value::Date(text()?.parse().ok()?),
        FieldType::Json => Value::Json(crate::json::parse(text()?).ok()?.into()),
    })
}
