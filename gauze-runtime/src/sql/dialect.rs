//! Where the syntax of queries and writes differs between the databases.

use gauze_model::FieldType;

use crate::{plan::slot::Slot, query::aggregate::DateUnit};

pub(super) trait Dialect: Sync {
    fn parameter(&self, slot: Slot) -> String;

    /// A parameter of a condition that sea-query is going to put into a statement of its own.
    fn embedded_parameter(&self, slot: Slot) -> String;

    /// Wraps such a condition. `parameters` is the number of its values.
    fn embed(&self, condition: String, parameters: usize) -> String;

    /// Whether the database is sure to accept a statement with these CTEs, named `__cte0` and so on.
    fn takes_ctes_in(&self, ctes: &[String], body: &str) -> bool;

    /// Gives bound text the collation of stored text.
    fn collate(&self, text: &str) -> String;

    fn in_array(&self, column: &str, array: &str, is_uuid: bool) -> String;

    /// The same array of ids or of texts, whose length the database's planner cannot see.
    fn opaque_array(&self, array: String, is_uuid: bool) -> String;

    /// What follows `FROM`, for the items of a JSON list as `__item`, and each one's position from 0.
    fn json_items(&self, list: &str) -> (String, &'static str);

    /// The value at this position of `__item`, which is a list itself.
    fn item_value(&self, position: usize, ty: &FieldType) -> String;

    /// The start of the period that a date or a time lies in, in UTC and of the same type.
    fn start_of(&self, unit: DateUnit, value: &str, ty: &FieldType) -> String;

    /// The sum of exact numbers, counted in their last place, as `high * 2^32 + low`. Neither part can
    /// overflow, and sums sort as the pairs do.
    fn split_sum(&self, column: &str, ty: &FieldType) -> [String; 2];

    /// Follows a table, to have it read through this index. Empty if the planner takes no hints.
    fn index_hint(&self, index: &str) -> String;

    /// Ends an `EXISTS` subquery, so that it is run as written and not turned into a join.
    fn optimization_fence(&self) -> &'static str;

    /// A nested-loop join: it looks into `table` once for each row before it, never the other way round.
    fn lookup_join(&self, table: &str, alias: &str, index: Option<&str>, on: &str) -> String;

    /// A query for `IN`, in a form that is hashed once.
    fn hashed(&self, query: String) -> String;

    /// The size of a table by the statistics, if the database has hash tables to make use of it.
    fn estimated_rows(&self, table: &str) -> Option<String>;

    /// Tests a column against the rows of the first query if `condition` holds, else of the second.
    /// The other query is not run.
    fn in_either(&self, column: &str, condition: &str, queries: [&str; 2]) -> String;

    /// Tests a column against the rows of a short query, so that the column's index can be used.
    fn in_query(&self, column: &str, query: &str) -> String;

    /// The recursive part of a walk. Each step has columns, and a `FROM` and `WHERE` that read the
    /// row of `walk` which the step starts from.
    fn recursive_steps(&self, walk: &str, steps: &[(String, String)]) -> String;

    /// Places a condition that is the same for every row so that, if it is false, no row is read.
    fn one_time_filter(&self, condition: String, limit: Option<&str>) -> OneTimeFilter;

    /// Ends a query, so that its rows cannot be deleted until the commit.
    fn for_key_share(&self) -> &'static str;

    /// Ends a query, so that nobody else can write its rows, or refer to them, until the commit.
    fn for_update(&self) -> &'static str;

    /// Two inserts in one round trip, which returns what the first does. `second` is given the name
    /// under which it finds the row that the first put into `table`.
    fn chain_inserts(&self, first: &str, table: &str, second: &dyn Fn(&str) -> String) -> String;

    /// An expression for whether the connection can write.
    fn is_writable(&self) -> &'static str;

    /// An expression whose text differs after any commit, if SQL can say that.
    #[cfg(feature = "live")]
    fn snapshot(&self) -> Option<&'static str>;
}

pub(super) enum OneTimeFilter {
    /// One more condition for the `WHERE` clause.
    Where(String),
    /// The query's `LIMIT`.
    Limit(String),
}
