//! What SQLite and PostgreSQL do differently.

use std::{collections::HashSet, time::Duration};

use futures_util::future::BoxFuture;
use gauze_model::{Entity, FieldType, Value};
use rust_decimal::Decimal;
use sea_orm::{
    DbBackend, DbErr, QueryResult, Statement, TransactionOptions, TryGetable,
    sea_query::{self, Query},
    sqlx::error::DatabaseError,
};

use super::{Lock, Pattern, Session, draft::Draft, failure::Failure};
use crate::{SetupError, json::Verbatim};

/// Those that this build has.
pub(super) const DIALECTS: &[&dyn Dialect] = &[
    #[cfg(feature = "sqlite")]
    &super::sqlite::Sqlite,
    #[cfg(feature = "postgres")]
    &super::postgres::Postgres,
];

pub(crate) trait Dialect: Send + Sync + std::fmt::Debug {
    fn backend(&self) -> DbBackend;

    /// How a transaction that writes must begin, in an app's own pool.
    fn transaction_options(&self) -> TransactionOptions;

    /// SQL that holds the transaction's later statements to this time, unless the connection
    /// watches the deadline itself.
    fn limit_time(&self, left: Duration) -> Option<String>;

    /// Whether a transaction that writes runs alone.
    fn has_one_writer(&self) -> bool;

    /// Takes these locks, unless other writers are kept out anyway.
    fn lock(&self, locks: &HashSet<Lock>) -> Option<Statement>;

    /// Takes each [`Lock::Membership`], and gives the id of each record that was there to be locked.
    fn lock_memberships(&self, locks: &[Lock]) -> Option<Statement>;

    /// A true condition that bounds how long the rest of its transaction waits for a lock.
    fn limit_lock_wait(&self, draft: &Draft, most: Duration) -> Option<String>;

    /// A condition that takes a table's shared lock, for a statement with no transaction around it.
    /// It is false if the statement would have to wait, or does not see what the last holder wrote.
    fn lock_in_passing(&self, table: &str) -> Option<String>;

    /// What ends a query, for its rows to stay until the commit, whoever tries to delete them.
    fn keep_rows(&self) -> &'static str;

    /// SQL for whether the connection can write.
    fn is_writable(&self) -> &'static str;

    /// What stands before a parameter's number. It ends in `$`.
    fn parameter_mark(&self) -> &'static str;

    /// A value in the form in which its column stores it.
    fn encode(&self, ty: &FieldType, value: &Value) -> sea_query::Value;

    /// A parameter or a literal from [`Self::encode`], with its column's type.
    fn as_type(&self, sql: String, ty: &FieldType) -> String;

    /// Bound text, with the collation of stored text.
    fn as_stored_text(&self, text: &str) -> String;

    /// Tests a column against a list of non-null values, bound as one parameter.
    fn one_of(&self, draft: &Draft, column: &str, ty: &FieldType, values: &[&Value]) -> String;

    fn matches(&self, draft: &Draft, column: &str, pattern: &Pattern) -> String;

    /// What follows a table, for it to be read through this index, if the planner needs telling.
    fn by_index(&self, index: &str) -> String;

    /// What ends a subquery, for it to be run as it is written and not made into a join.
    fn fence(&self) -> &'static str;

    /// A join that looks into `table` once for each row before it, and never the other way round.
    fn look_up(&self, table: &str, alias: &str, index: Option<&str>, on: &str) -> String;

    /// A query for `IN`, in a form of which a set is built once.
    fn as_set(&self, query: String) -> String;

    /// Tests a column against what the first query gives if `condition` holds, else the second.
    /// The other is not run.
    fn in_either(&self, column: &str, condition: &str, queries: [&str; 2]) -> String;

    fn has_lateral(&self) -> bool;

    /// The condition and the limit that keep a query from looking at any row unless `gate` holds.
    fn gate(&self, gate: Option<String>, limit: Option<&str>) -> (Option<String>, Option<String>);

    /// Two writes for one round trip, which returns what `insert` does. `then` is told the name
    /// under which it finds the row that went into `table`.
    fn chain(&self, insert: &str, table: String, then: &dyn Fn(&str) -> String) -> String;

    fn decode(&self, row: &QueryResult, column: usize, ty: &FieldType) -> Result<Value, DbErr>;

    /// Whether an error comes from this database's driver.
    fn owns(&self, error: &dyn DatabaseError) -> bool;

    fn classify(&self, error: &dyn DatabaseError) -> Failure;

    /// The field of `entity` whose unique index a write broke.
    fn conflicting_field(&self, error: &dyn DatabaseError, entity: &Entity) -> Option<usize>;

    fn column_type(&self, ty: &FieldType) -> String;

    /// What follows the columns in `CREATE TABLE`.
    fn table_options(&self) -> &'static str;

    /// What follows a nullable column in an index, so that nulls come first.
    fn index_nulls_first(&self) -> &'static str;

    /// What follows a unique index for it to carry these columns too, if it can.
    fn covering(&self, columns: &str) -> String;

    /// SQL for a new, random id.
    fn random_id(&self) -> &'static str;

    /// SQL for the UUID `id` with its last byte replaced by `byte`, a number below 16.
    fn with_last_byte(&self, id: &str, byte: &str) -> String;

    /// SQL that starts a transaction which may change the layout, so that one runs at a time.
    fn begin_layout(&self) -> Option<&'static str>;

    /// Objects of the first format that only this database needs.
    fn own_layout(&self) -> Vec<String>;

    /// What only this database needs in order to go from the format before to `format`.
    fn own_upgrade(&self, format: i32) -> Vec<String>;

    fn triggers(&self, table: &str, upkeep: &Upkeep) -> Triggers;

    /// A query with one row if a table or view of this name is in the way of a new one.
    fn find_table(&self, name: &str) -> Statement;

    /// A query with a row for each foreign key of another table that refers to this one.
    fn find_referrer(&self, table: &str) -> Statement;

    /// Fails if the database is not one to keep an app in.
    fn check_setup<'a>(&self, session: &'a Session) -> BoxFuture<'a, Result<(), SetupError>>;

    fn is_same_name(&self, left: &str, right: &str) -> bool;

    /// SQL that keeps other writers from a table, unless they are kept out anyway.
    fn lock_table(&self, table: &str) -> Option<String>;

    /// The SQL for a change, unless this database needs none.
    fn alter(&self, alteration: Alteration<'_>) -> Option<String>;

    /// A declared value as escaped SQL, for statements that take no parameters.
    fn literal(&self, ty: &FieldType, value: &Value) -> String {
        let select = self.backend().build(Query::select().expr(self.encode(ty, value))).to_string();
        self.as_type(select.trim_start_matches("SELECT ").to_owned(), ty)
    }
}

/// The statements to run when a table has gained the row `NEW`, lost the row `OLD`, or been emptied.
pub(crate) struct Upkeep {
    pub come: String,
    pub gone: String,
    #[cfg_attr(not(feature = "postgres"), expect(dead_code, reason = "SQLite deletes each row"))]
    pub all_gone: String,
    /// A row in which one of these changes has gone, and come again.
    pub columns: String,
}

/// The statements that create a table's triggers, and those that drop them.
#[derive(PartialEq, Eq)]
pub(crate) struct Triggers {
    pub create: Vec<String>,
    pub drop: Vec<String>,
}

/// The changes to a table that the databases spell differently.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "postgres"), expect(dead_code, reason = "SQLite needs only some"))]
pub(crate) enum Alteration<'a> {
    RenameKey {
        from: &'a str,
        to: &'a str,
    },
    DropDefault {
        table: &'a str,
        column: &'a str,
    },
    /// Every stored value is known to fit.
    Retype {
        table: &'a str,
        column: &'a str,
        from: &'a FieldType,
        to: &'a FieldType,
    },
}

/// A decimal as SQLite stores it: times ten to the `scale`. `None` if that is not a 64-bit integer.
pub(crate) fn scaled_integer(number: Decimal, scale: u32) -> Option<i64> {
    let mut rescaled = number;
    rescaled.rescale(scale);
    (rescaled == number && rescaled.scale() == scale)
        .then(|| rescaled.mantissa().try_into().ok())?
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
            decode_as(row, column, |mut number: Decimal| {
                // PostgreSQL's driver gives zero without its places.
                number.rescale(*scale);
                Value::Decimal(number)
            })
        }
        FieldType::Boolean => decode_as(row, column, Value::Boolean),
        FieldType::Uuid => decode_as(row, column, Value::Uuid),
        FieldType::DateTime => decode_as(row, column, Value::DateTime),
        FieldType::Date => decode_as(row, column, Value::Date),
        FieldType::Json => decode_as(row, column, |Verbatim(json)| Value::Json(Box::new(json))),
    }
}

pub(super) fn decode_as<T: TryGetable>(
    row: &QueryResult,
    column: usize,
    wrap: impl FnOnce(T) -> Value,
) -> Result<Value, DbErr> {
    Ok(row.try_get_by_index::<Option<T>>(column)?.map_or(Value::Null, wrap))
}
