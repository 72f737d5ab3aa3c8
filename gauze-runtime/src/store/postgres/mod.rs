//! PostgreSQL: native types, code-point order, and a lock for each row that is being written.

mod attached;
mod connection;
mod connector;
mod locks;
mod open;
mod setup;
mod url;

use std::{
    collections::{BTreeMap, HashSet},
    time::Duration,
};

use futures_util::future::BoxFuture;
use gauze_model::{Entity, FieldType, Value};
use sea_orm::{
    DbBackend, DbErr, IsolationLevel, QueryResult, Statement, TransactionOptions, sea_query,
    sqlx::{error::DatabaseError, postgres::PgDatabaseError},
};

use self::connector::milliseconds;
pub(super) use self::open::{attach_if_pooled, connect};
use super::{
    Dialect, Lock, Pattern, Session,
    dialect::{Alteration, Triggers, Upkeep, decode_native, native},
    draft::{Draft, quote},
    failure::Failure,
    layout::{META, index_name},
    pattern::Piece,
};
use crate::SetupError;

#[derive(Debug)]
pub(super) struct Postgres;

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
        Some(format!("SET LOCAL statement_timeout = {}", milliseconds(left)))
    }

    fn has_one_writer(&self) -> bool {
        false
    }

    fn lock(&self, locks: &HashSet<Lock>) -> Option<Statement> {
        Some(locks::lock(locks))
    }

    fn lock_memberships(&self, locks: &[Lock]) -> Option<Statement> {
        Some(locks::lock_memberships(locks))
    }

    fn limit_lock_wait(&self, draft: &Draft, most: Duration) -> Option<String> {
        Some(format!(
            "set_config('lock_timeout', {}, true) IS NOT NULL",
            draft.bind_raw(milliseconds(most))
        ))
    }

    fn lock_in_passing(&self, table: &str) -> Option<String> {
        let seen = format!("SELECT turn FROM __gauze_turns WHERE name = '{table}'");
        Some(format!("__gauze_lock_in_passing('{table}', ({seen}))"))
    }

    fn keep_rows(&self) -> &'static str {
        " FOR KEY SHARE"
    }

    fn is_writable(&self) -> &'static str {
        "current_setting('transaction_read_only') = 'off'"
    }

    fn parameter_mark(&self) -> &'static str {
        "$"
    }

    fn encode(&self, ty: &FieldType, value: &Value) -> sea_query::Value {
        native(ty, value)
    }

    fn as_type(&self, sql: String, ty: &FieldType) -> String {
        if *ty == FieldType::Json { format!("CAST({sql} AS json)") } else { sql }
    }

    fn as_stored_text(&self, text: &str) -> String {
        format!(r#"{text} COLLATE "C""#)
    }

    fn one_of(&self, draft: &Draft, column: &str, ty: &FieldType, values: &[&Value]) -> String {
        let items = values.iter().map(|value| native(ty, value)).collect();
        let list =
            sea_query::Value::Array(native(ty, &Value::Null).array_type(), Some(Box::new(items)));
        format!("{column} = ANY ({})", draft.bind_raw(list))
    }

    /// `ILIKE` folds by the collation, which here knows ASCII alone. So each other spelling of the
    /// pattern's letters is translated to the first, and plain `LIKE` does the rest.
    fn matches(&self, draft: &Draft, column: &str, pattern: &Pattern) -> String {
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
        let like = draft.bind_raw(like);
        if from.is_empty() {
            return format!("{column} LIKE {like}");
        }
        let [from, to] = [from, to].map(|letters| draft.bind_raw(letters));
        format!("translate({column}, {from}, {to}) LIKE {like}")
    }

    fn by_index(&self, _: &str) -> String {
        String::new()
    }

    fn fence(&self) -> &'static str {
        " OFFSET 0"
    }

    fn look_up(&self, table: &str, alias: &str, _: Option<&str>, on: &str) -> String {
        let fence = self.fence();
        format!(
            "CROSS JOIN LATERAL (SELECT * FROM {table} AS {alias} WHERE {on}{fence}) AS {alias}"
        )
    }

    /// An array is taken to be short, so it is hashed whatever the statistics say.
    fn as_set(&self, query: String) -> String {
        format!("SELECT unnest(ARRAY({query}))")
    }

    fn in_either(&self, column: &str, condition: &str, [first, second]: [&str; 2]) -> String {
        format!(
            "{column} = ANY (CASE WHEN {condition} THEN ARRAY({first}) ELSE ARRAY({second}) END)"
        )
    }

    fn has_lateral(&self) -> bool {
        true
    }

    fn gate(&self, gate: Option<String>, limit: Option<&str>) -> (Option<String>, Option<String>) {
        (gate, limit.map(str::to_owned))
    }

    fn chain(&self, insert: &str, _: String, then: &dyn Fn(&str) -> String) -> String {
        format!(
            "WITH __inserted AS ({insert}), __owner AS ({}) SELECT * FROM __inserted",
            then("__inserted")
        )
    }

    fn decode(&self, row: &QueryResult, column: usize, ty: &FieldType) -> Result<Value, DbErr> {
        decode_native(row, column, ty)
    }

    fn owns(&self, error: &dyn DatabaseError) -> bool {
        error.try_downcast_ref::<PgDatabaseError>().is_some()
    }

    fn classify(&self, error: &dyn DatabaseError) -> Failure {
        let code = error.code().unwrap_or_default();
        let routine = error.try_downcast_ref::<PgDatabaseError>().and_then(|error| error.routine());
        match (&*code, code.get(..2)) {
            ("57014", _) => Failure::TimedOut,
            ("54001" | "54011", _) => Failure::TooLarge,
            ("54000", _) => Failure::RowTooWide,
            ("55P03", _) => Failure::LockTimeout,
            (_, Some("40")) => Failure::Deadlock,
            ("25006", _) => Failure::ReadOnly,
            // A standby refuses even to read an unlogged table, as every lock does.
            ("0A000", _) if routine == Some("get_relation_info") => Failure::ReadOnly,
            ("42501" | "3F000", _) => Failure::NoPrivilege,
            // An idle transaction that was ended; the connection, resources, a shutdown, the system.
            ("25P03" | "25P04", _) | (_, Some("08" | "53" | "57" | "58")) => Failure::Away,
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
        // PostgreSQL 12 has no `gen_random_uuid`.
        "CAST(md5(concat(random(), clock_timestamp())) AS uuid)"
    }

    fn with_last_byte(&self, id: &str, byte: &str) -> String {
        format!("CAST(left(CAST({id} AS text), 35) || to_hex({byte}) AS uuid)")
    }

    fn begin_layout(&self) -> Option<&'static str> {
        // The key is "gauze" in ASCII. A connection learns of the tables that were made while it
        // waited only when it next locks a table, hence the last query.
        Some(
            "SET LOCAL statement_timeout = 0; SET LOCAL lock_timeout = 0; SELECT pg_advisory_xact_lock(444016720485); SELECT FROM pg_class LIMIT 0",
        )
    }

    fn own_layout(&self) -> Vec<String> {
        use locks::{LOCK_FUNCTION, LOCK_TABLE, PASSING_LOCK_FUNCTION, TURN_TABLE};
        [LOCK_TABLE, TURN_TABLE, LOCK_FUNCTION, PASSING_LOCK_FUNCTION].map(str::to_owned).into()
    }

    fn own_upgrade(&self, format: i32) -> Vec<String> {
        match format {
            2 => vec![
                // A table that is published for logical replication must have a key.
                format!("ALTER TABLE {META} ADD PRIMARY KEY (format)"),
                locks::MEMBERSHIP_LOCK_FUNCTION.to_owned(),
            ],
            _ => Vec::new(),
        }
    }

    fn triggers(&self, table: &str, Upkeep { come, gone, all_gone, columns }: &Upkeep) -> Triggers {
        let (name, table) = (quote(&index_name(table, "__keys")), quote(table));
        // Whoever writes the table may have any `search_path`, and the schema may have been renamed.
        let path = "concat(quote_ident(TG_TABLE_SCHEMA), ', ', current_setting('search_path'))";
        let create = vec![
            format!(
                "CREATE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT SET enable_seqscan = off AS $$ \
                 DECLARE __path text := set_config('search_path', {path}, true); \
                 BEGIN CASE TG_OP WHEN 'INSERT' THEN {come}; WHEN 'DELETE' THEN {gone}; WHEN 'UPDATE' THEN {gone}; {come}; \
                 ELSE {all_gone}; END CASE; RETURN NULL; END $$"
            ),
            format!(
                "CREATE TRIGGER __gauze_keys AFTER INSERT OR DELETE OR UPDATE OF {columns} ON {table} FOR EACH ROW EXECUTE FUNCTION {name}()"
            ),
            format!(
                "CREATE TRIGGER __gauze_no_keys AFTER TRUNCATE ON {table} EXECUTE FUNCTION {name}()"
            ),
        ];
        Triggers { create, drop: vec![format!("DROP FUNCTION IF EXISTS {name}() CASCADE")] }
    }

    fn covering(&self, columns: &str) -> String {
        format!(" INCLUDE ({columns})")
    }

    fn find_table(&self, name: &str) -> Statement {
        // One in a later schema of the `search_path` is not in the way.
        let sql = "SELECT 1 FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
            WHERE relname = $1 AND nspname IN (current_schema(), 'pg_catalog')";
        Statement::from_sql_and_values(DbBackend::Postgres, sql, [name.into()])
    }

    fn find_referrer(&self, table: &str) -> Statement {
        let sql = "SELECT 1 FROM pg_constraint WHERE confrelid = to_regclass(quote_ident($1)) AND conrelid <> confrelid";
        Statement::from_sql_and_values(DbBackend::Postgres, sql, [table.into()])
    }

    fn check_setup<'a>(&self, session: &'a Session) -> BoxFuture<'a, Result<(), SetupError>> {
        Box::pin(setup::check(session))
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
