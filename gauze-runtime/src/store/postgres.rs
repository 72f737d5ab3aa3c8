//! PostgreSQL: native types, code-point order, and a lock for each row that is being written.

use std::{
    collections::{BTreeMap, HashSet},
    str::FromStr,
    sync::Mutex,
    time::{Duration, Instant},
};

use gauze_model::{Entity, FieldType, Value};
use sea_orm::{
    DatabaseConnection, DbBackend, DbErr, IsolationLevel, QueryResult, Statement,
    TransactionOptions,
    sea_query::{self, BinOper, Expr, ExprTrait, Func, extension::postgres::PgFunc},
    sqlx::{
        self, AssertSqlSafe, ConnectOptions, Connection, Executor,
        error::DatabaseError,
        postgres::{PgConnectOptions, PgPoolOptions},
    },
};

use super::{
    Dialect, Lock, Pattern,
    connect::Pools,
    dialect::{Alteration, decode_native, native},
    failure::Failure,
    layout::{index_name, quote},
    pattern::Piece,
    session::locked,
};

#[derive(Debug)]
pub(super) struct Postgres;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// A connection idle for longer may have died with its server, so it is tried before use.
const TRUSTED_IDLE_TIME: Duration = Duration::from_secs(1);

/// When a connection was last found dead. Those that were idle at the time are likely dead too.
static LAST_LOSS: Mutex<Option<Instant>> = Mutex::new(None);

pub(super) fn note_lost_connection() {
    *locked(&LAST_LOSS) = Some(Instant::now());
}

fn is_suspect(idle_for: Duration) -> bool {
    idle_for > TRUSTED_IDLE_TIME || locked(&LAST_LOSS).is_some_and(|loss| loss.elapsed() < idle_for)
}

/// A row's lock is a key that was inserted here and deleted again: whoever inserts the same key waits
/// for that transaction to end. `FOR UPDATE` cannot guard a row that is absent, and advisory locks run
/// out of shared memory after a few thousand, which one request can need. Tables are few, and use those.
const LOCK_TABLE: &str = r#"CREATE UNLOGGED TABLE __gauze_locks (id uuid, entity_type text COLLATE "C", PRIMARY KEY (id, entity_type))"#;

const LOCK_FUNCTION: &str = "\
CREATE FUNCTION __gauze_lock(tables text[], exclusive boolean[], row_tables text[], row_ids uuid[])
RETURNS void LANGUAGE plpgsql SET enable_seqscan = off AS $$
BEGIN
  FOR i IN 1 .. cardinality(tables) LOOP
    IF exclusive[i] THEN
      PERFORM pg_advisory_xact_lock(hashtext('gauze'), hashtext(tables[i]));
    ELSE
      PERFORM pg_advisory_xact_lock_shared(hashtext('gauze'), hashtext(tables[i]));
    END IF;
  END LOOP;
  IF cardinality(row_ids) > 0 THEN
    INSERT INTO __gauze_locks SELECT * FROM unnest(row_ids, row_tables) ORDER BY 1, 2;
    DELETE FROM __gauze_locks WHERE id = ANY (row_ids);
  END IF;
END $$";

pub(super) async fn connect(
    url: &str,
    size: u32,
    wait: Duration,
    statement_timeout: Duration,
) -> Result<Pools, sqlx::Error> {
    let options = PgConnectOptions::from_str(url)?.disable_statement_logging();

    // A pool retries until it times out, and then says only that. One connection gives the cause.
    let first = tokio::time::timeout(CONNECT_TIMEOUT, options.connect()).await;
    first.map_err(|_| std::io::Error::from(std::io::ErrorKind::TimedOut))??.close().await?;

    // Compiling pays off on long scans. On short statements with many subqueries it costs seconds.
    let settings =
        format!("SET statement_timeout = {}; SET jit = off", statement_timeout.as_millis());
    let pool = PgPoolOptions::new()
        .max_connections(size)
        .acquire_timeout(wait)
        .acquire_slow_threshold(wait)
        .test_before_acquire(false)
        .after_connect(move |connection, _| {
            let settings = AssertSqlSafe(settings.clone());
            Box::pin(async { connection.execute(settings).await.map(drop) })
        })
        .before_acquire(|connection, state| {
            Box::pin(async move {
                if is_suspect(state.idle_for) {
                    connection.ping().await?;
                }
                Ok(true)
            })
        })
        .connect_lazy_with(options);
    Ok(Pools::shared(DatabaseConnection::from(pool)))
}

impl Dialect for Postgres {
    fn backend(&self) -> DbBackend {
        DbBackend::Postgres
    }

    fn transaction_options(&self) -> TransactionOptions {
        // A statement that follows a lock must see what the lock's last holder committed.
        TransactionOptions {
            isolation_level: Some(IsolationLevel::ReadCommitted),
            ..Default::default()
        }
    }

    fn limit_time(&self, left: Duration) -> Option<String> {
        // Zero would mean no limit.
        Some(format!("SET LOCAL statement_timeout = {}", left.as_millis() + 1))
    }

    fn has_one_writer(&self) -> bool {
        false
    }

    fn lock(&self, locks: &HashSet<Lock>) -> Option<Statement> {
        let (mut row_tables, mut row_ids) = (Vec::new(), Vec::new());
        // In one order, and with no shared lock that is about to become exclusive: both would invite deadlock.
        let mut is_exclusive = BTreeMap::<String, bool>::new();
        for lock in locks {
            match lock {
                Lock::Row(table, id) => {
                    row_tables.push(table.clone());
                    row_ids.push(*id);
                }
                Lock::Memberships(_) => {}
                Lock::Shared(table) => _ = is_exclusive.entry(table.clone()).or_default(),
                Lock::Exclusive(table) => _ = is_exclusive.insert(table.clone(), true),
            }
        }
        let (tables, exclusive): (Vec<_>, Vec<_>) = is_exclusive.into_iter().unzip();
        let arguments = [tables.into(), exclusive.into(), row_tables.into(), row_ids.into()];
        Some(Statement::from_sql_and_values(
            DbBackend::Postgres,
            "SELECT __gauze_lock($1, $2, $3, $4)",
            arguments,
        ))
    }

    fn bind(&self, ty: &FieldType, value: &Value) -> Expr {
        let bound = Expr::val(native(ty, value));
        if *ty == FieldType::Json { bound.cast_as("json") } else { bound }
    }

    fn as_stored_text(&self, text: Expr) -> Expr {
        Expr::cust_with_expr(r#"$1 COLLATE "C""#, text)
    }

    fn one_of(&self, column: Expr, ty: &FieldType, values: &[&Value]) -> Expr {
        let items = values.iter().map(|value| native(ty, value)).collect();
        let list =
            sea_query::Value::Array(native(ty, &Value::Null).array_type(), Some(Box::new(items)));
        column.eq(PgFunc::any(list))
    }

    /// `ILIKE` folds by the collation, which here knows ASCII alone. So each other spelling of the
    /// pattern's letters is translated to the first, and plain `LIKE` does the rest.
    fn matches(&self, column: Expr, pattern: &Pattern) -> Expr {
        let mut like = String::new();
        let mut folds = BTreeMap::new();
        for piece in pattern.pieces() {
            match piece {
                Piece::AnyRun => like.push('%'),
                Piece::AnyOne => like.push('_'),
                Piece::OneOf(spellings) => {
                    let Some((&first, others)) = spellings.split_first() else { continue };
                    like.extend(matches!(first, '%' | '_' | '\\').then_some('\\'));
                    like.push(first);
                    folds.extend(others.iter().map(|&other| (other, first)));
                }
            }
        }
        let (from, to): (String, String) = folds.into_iter().unzip();
        let text = if from.is_empty() {
            column
        } else {
            Func::cust("translate").args([column, from.into(), to.into()]).into()
        };
        text.binary(BinOper::Like, like)
    }

    fn decode(&self, row: &QueryResult, column: usize, ty: &FieldType) -> Result<Value, DbErr> {
        decode_native(row, column, ty)
    }

    fn owns(&self, error: &dyn DatabaseError) -> bool {
        error.try_downcast_ref::<sqlx::postgres::PgDatabaseError>().is_some()
    }

    fn classify(&self, error: &dyn DatabaseError) -> Failure {
        let code = error.code().unwrap_or_default();
        match (&*code, code.get(..2)) {
            ("57014", _) => Failure::TimedOut,
            ("55P03", _) => Failure::Busy,
            (_, Some("40")) => Failure::Deadlock,
            // A read-only standby; the connection, resources, a shutdown, the system.
            ("25006", _) | (_, Some("08" | "53" | "57" | "58")) => Failure::Away,
            _ => Failure::Other,
        }
    }

    fn conflicting_field(&self, error: &dyn DatabaseError, entity: &Entity) -> Option<usize> {
        let constraint = error.constraint()?;
        entity.fields.iter().position(|field| index_name(&entity.table, &field.name) == constraint)
    }

    fn column_type(&self, ty: &FieldType) -> String {
        match ty {
            FieldType::String | FieldType::Text | FieldType::Enum(_) => "text COLLATE \"C\"",
            FieldType::Int => "integer",
            FieldType::BigInt => "bigint",
            FieldType::Float => "double precision",
            FieldType::Decimal { scale } => return format!("numeric(18, {scale})"),
            FieldType::Boolean => "boolean",
            FieldType::Uuid => "uuid",
            FieldType::DateTime => "timestamptz",
            FieldType::Date => "date",
            FieldType::Json => "json",
        }
        .to_owned()
    }

    fn table_options(&self) -> &'static str {
        ""
    }

    fn index_nulls_first(&self) -> &'static str {
        " NULLS FIRST"
    }

    fn random_id(&self) -> &'static str {
        "gen_random_uuid()"
    }

    fn with_last_byte(&self, id: &str, byte: &str) -> String {
        format!("CAST(left(CAST({id} AS text), 35) || to_hex({byte}) AS uuid)")
    }

    fn begin_layout(&self) -> Option<&'static str> {
        // The key is "gauze" in ASCII.
        Some("SET LOCAL statement_timeout = 0; SELECT pg_advisory_xact_lock(444016720485)")
    }

    fn own_layout(&self) -> Vec<String> {
        vec![LOCK_TABLE.to_owned(), LOCK_FUNCTION.to_owned()]
    }

    fn find_table(&self, name: &str) -> Statement {
        let sql = "SELECT 1 WHERE to_regclass(quote_ident($1)) IS NOT NULL";
        Statement::from_sql_and_values(DbBackend::Postgres, sql, [name.into()])
    }

    fn find_referrer(&self, table: &str) -> Statement {
        let sql = "SELECT 1 FROM pg_constraint WHERE confrelid = to_regclass(quote_ident($1)) AND conrelid <> confrelid";
        Statement::from_sql_and_values(DbBackend::Postgres, sql, [table.into()])
    }

    fn find_wrong_encoding(&self) -> Option<Statement> {
        let sql =
            "SELECT name FROM current_setting('server_encoding') AS name WHERE name <> 'UTF8'";
        Some(Statement::from_string(DbBackend::Postgres, sql))
    }

    fn is_same_name(&self, left: &str, right: &str) -> bool {
        left == right
    }

    fn lock_table(&self, table: &str) -> Option<String> {
        Some(format!("LOCK TABLE {} IN ACCESS EXCLUSIVE MODE", quote(table)))
    }

    fn alter(&self, alteration: Alteration<'_>) -> Option<String> {
        let alter_column = |table: &str, column: &str, change: &str| {
            format!("ALTER TABLE {} ALTER COLUMN {} {change}", quote(table), quote(column))
        };
        match alteration {
            // The constraint takes the name of its index.
            Alteration::RenameKey { from, to } => {
                Some(format!("ALTER INDEX {} RENAME TO {}", quote(from), quote(to)))
            }
            Alteration::DropDefault { table, column } => {
                Some(alter_column(table, column, "DROP DEFAULT"))
            }
            Alteration::Retype { table, column, from, to } => {
                let ty = self.column_type(to);
                (ty != self.column_type(from))
                    .then(|| alter_column(table, column, &format!("TYPE {ty}")))
            }
        }
    }
}
