//! SQLite: one writer, several readers, and encodings for the types that it lacks.

use std::{
    collections::HashSet,
    str::FromStr,
    time::{Duration, Instant},
};

use futures_util::future::BoxFuture;
use gauze_model::{Entity, FieldType, Value, format_datetime};
use rust_decimal::Decimal;
use sea_orm::{
    DatabaseConnection, DbBackend, DbErr, QueryResult, SqliteTransactionMode, Statement,
    TransactionOptions,
    sea_query::{BinOper, Expr, ExprTrait, Func, Query, extension::sqlite::SqliteBinOper},
    sqlx::{
        self, ConnectOptions, Connection, SqliteConnection,
        error::DatabaseError,
        sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions},
    },
};
use serde_json::Value as Json;

use super::{
    Dialect, Lock, Pattern, Watch,
    connect::Pools,
    dialect::{Alteration, decode_as, decode_native, native, scaled_integer},
    failure::Failure,
    layout::quote,
    pattern::Piece,
};

#[derive(Debug)]
pub(super) struct Sqlite;

/// How long a start waits for another process that is turning WAL on.
const PATIENCE_AT_START: Duration = Duration::from_secs(10);

/// How many rows the driver reads before they are asked for. Each can be megabytes.
const ROWS_AHEAD: usize = 24;

pub(super) async fn connect(url: &str, readers: u32, wait: Duration) -> Result<Pools, sqlx::Error> {
    let options = SqliteConnectOptions::from_str(url)?
        .create_if_missing(true)
        .busy_timeout(wait)
        .row_buffer_size(ROWS_AHEAD)
        .disable_statement_logging();
    let pool = |size| {
        SqlitePoolOptions::new()
            .max_connections(size)
            .acquire_timeout(wait)
            .acquire_slow_threshold(wait)
            .idle_timeout(None)
            .max_lifetime(None)
            .test_before_acquire(false)
            .after_connect(|connection, _| {
                Box::pin(async { prepare_for_use(connection).await.map(drop) })
            })
            .before_acquire(|connection, _| prepare_for_use(connection))
    };
    let writer =
        connect_writer(pool(1), options.clone().journal_mode(SqliteJournalMode::Wal)).await?;
    let file: String =
        sqlx::query_scalar("SELECT file FROM pragma_database_list WHERE name = 'main'")
            .fetch_one(&writer)
            .await?;
    let writer = DatabaseConnection::from(writer);
    if !file.is_empty() {
        return Ok(Pools {
            reader: pool(readers).connect_lazy_with(options).into(),
            writer,
            _keep_alive: None,
        });
    }
    // A database in memory has no WAL to read beside a writer, and ends with its last connection.
    let keep_alive = pool(1).connect_with(options).await?.into();
    Ok(Pools { reader: writer.clone(), writer, _keep_alive: Some(keep_alive) })
}

/// Turning WAL on ignores the busy timeout, so servers that start together take turns here.
async fn connect_writer(
    pool: SqlitePoolOptions,
    options: SqliteConnectOptions,
) -> Result<sqlx::SqlitePool, sqlx::Error> {
    let give_up = Instant::now() + PATIENCE_AT_START;
    loop {
        match pool.clone().connect_with(options.clone()).await {
            Err(sqlx::Error::Database(error))
                if Sqlite.classify(&*error) == Failure::Busy && Instant::now() < give_up =>
            {
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
            outcome => return outcome,
        }
    }
}

/// Makes the connection stop its SQL at the deadline of the task that takes it. False discards it.
fn prepare_for_use(connection: &mut SqliteConnection) -> BoxFuture<'_, Result<bool, sqlx::Error>> {
    const STEPS_BETWEEN_CHECKS: i32 = 10_000;
    let deadline = Watch::current().map(|watch| watch.deadline());
    Box::pin(async move {
        let keep_going = move || deadline.is_none_or(|deadline| Instant::now() < deadline);
        connection.lock_handle().await?.set_progress_handler(STEPS_BETWEEN_CHECKS, keep_going);
        // An interrupt or a full disk rolls back behind the driver, which then counts wrongly for ever.
        Ok(!connection.is_in_transaction())
    })
}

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

    fn bind(&self, ty: &FieldType, value: &Value) -> Expr {
        match (value, ty) {
            (Value::Decimal(number), FieldType::Decimal { scale }) => {
                Expr::val(scaled_integer(*number, *scale))
            }
            (Value::DateTime(time), _) => Expr::val(format_datetime(time)),
            // The driver would do this too, but a literal would come out as text.
            (Value::Uuid(id), _) => Expr::val(id.as_bytes().to_vec()),
            _ => Expr::val(native(ty, value)),
        }
    }

    fn as_stored_text(&self, text: Expr) -> Expr {
        text
    }

    fn one_of(&self, column: Expr, ty: &FieldType, values: &[&Value]) -> Expr {
        let items = values.iter().map(|value| match (value, ty) {
            (Value::Decimal(number), FieldType::Decimal { scale }) => {
                scaled_integer(*number, *scale).into()
            }
            (Value::BigInt(number), _) => (*number).into(),
            (Value::Uuid(id), _) => id.simple().to_string().into(),
            _ => value.to_json(),
        });
        let list = Func::cust("json_each").arg(items.collect::<Json>().to_string());
        let item = Expr::col(("__items", "value"));
        let item = if *ty == FieldType::Uuid { Func::cust("unhex").arg(item).into() } else { item };
        column.in_subquery(Query::select().expr(item).from_function(list, "__items").take())
    }

    /// `LIKE` folds ASCII and nothing else, whether asked to or not. `GLOB` does as it is told.
    fn matches(&self, column: Expr, pattern: &Pattern) -> Expr {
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
        column.binary(BinOper::SqliteOperator(SqliteBinOper::Glob), glob)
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
        const INTERRUPT: i32 = 9;
        const IO_ERROR: i32 = 10;
        const FULL: i32 = 13;
        const CANNOT_OPEN: i32 = 14;
        let primary_code =
            error.code().and_then(|code| code.parse::<i32>().ok()).map(|extended| extended & 0xff);
        match primary_code {
            Some(BUSY | LOCKED) => Failure::Busy,
            Some(INTERRUPT) => Failure::TimedOut,
            Some(IO_ERROR | FULL | CANNOT_OPEN) => Failure::Away,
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

    fn find_table(&self, name: &str) -> Statement {
        let sql = "SELECT 1 FROM sqlite_schema WHERE name = ? COLLATE NOCASE";
        Statement::from_sql_and_values(DbBackend::Sqlite, sql, [name.into()])
    }

    fn find_referrer(&self, table: &str) -> Statement {
        let sql = r#"SELECT 1 FROM sqlite_schema AS other, pragma_foreign_key_list(other.name) AS key
            WHERE other.type = 'table' AND key."table" = ? COLLATE NOCASE AND other.name <> key."table" COLLATE NOCASE"#;
        Statement::from_sql_and_values(DbBackend::Sqlite, sql, [table.into()])
    }

    fn find_wrong_encoding(&self) -> Option<Statement> {
        None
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
