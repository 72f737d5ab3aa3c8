//! Reaching the rows of a private entity, of which an agent may hold a few, many or all.
//!
//! Each statement decides between the table and the grants itself, so a read is one round trip.

use gauze_model::{CREATED_AT, ID};

use super::{
    branch::{Branch, look_up_rows, row_count},
    choice::{Choice, either, has_more_than},
};
use crate::{
    plan::{
        access_path::{Grants, TopN},
        expr::{Expr, Operand},
    },
    sql::{
        access_records::MatchingRecords,
        expr::RowSql,
        groups::principals,
        names::{BY_AGENT, BY_TIME},
        syntax::{opaque_to_planner, or},
    },
};

/// Up to so many grants, it is quickest to fetch the row of each.
pub(super) const FEW_GRANTS: u64 = 500;

/// How many rows of the table's index are tried before the grants are used after all.
pub(super) const ROWS_PROBED: u64 = 2000;

/// The ids of so many rows take some 80 MiB in a hash table, which cannot spill to disk.
const MAX_HASHED_ROWS: u64 = 1_000_000;

/// Finds the ids up to the page's end in an index, of the table if all of that is granted and else
/// of the grants. It reads no other rows.
pub(super) fn index_page(
    row: RowSql<'_>,
    table: Branch,
    grants: &Grants,
    page: &TopN,
    per_group: bool,
) -> Branch {
    let (sql, records) = (row.sql, row.records(&grants.on_rows));
    let (id, order, end) = (row.column(ID), row.order_by(&page.order), row_count(sql, page.rows));
    let from_table = table.select(sql, &id, &order, Some(&end));
    let mut is_table_granted = row.expr(&grants.on_table);
    if principals(sql, records.principal).is_some() {
        is_table_granted = sql.evaluate_once(&is_table_granted);
    }
    let from_grants = first_granted(row, &table, &records, &id, page, per_group);
    let is_on_page = sql.dialect.in_either(&id, &is_table_granted, [&from_table, &from_grants]);
    Branch { from: table.from, conditions: vec![is_on_page], one_time_filters: Vec::new() }
}

/// A query for `columns` of the rows that the records target, up to the page's end. Only the id and
/// `created_at` are there for them and for the conditions of `table`.
pub(super) fn first_granted(
    row: RowSql<'_>,
    table: &Branch,
    records: &MatchingRecords<'_>,
    columns: &str,
    page: &TopN,
    per_group: bool,
) -> String {
    let (sql, order) = (row.sql, row.order_by(&page.order));
    let index = if is_ordered_by_time(page) { BY_TIME } else { BY_AGENT };
    let grant_keys = |records: &str| table.with_from(keys_as_rows(row, "", records));
    // Opaque, or PostgreSQL may sort all of the agent's grants, as the average agent has only a page.
    let end = opaque_to_planner(row_count(sql, page.rows));
    let Some(principals) = principals(sql, records.principal) else {
        return grant_keys(&records.on_existing_rows(index)).select(
            sql,
            columns,
            &order,
            Some(&end),
        );
    };
    // SQLite stops reading each group's grants at the page's end by itself.
    let candidates = match per_group {
        true => top_n_per_group(
            row,
            &principals,
            grant_keys(&records.on_existing_rows_of_one(index)),
            page,
        ),
        false => grant_keys(&records.on_existing_rows(index)),
    };
    // A row can be granted to several of the groups.
    let keys = format!("DISTINCT {}, {}", row.column(ID), row.column(CREATED_AT));
    format!(
        "SELECT {columns} FROM ({}) AS __row",
        candidates.select(sql, &keys, &order, Some(&end))
    )
}

/// Those rows of the agent and of each group that can be on the page. For PostgreSQL alone.
///
/// A page from each of 100 groups is 100 pages to sort. So a few rows of a few groups are sampled
/// first: if they more than fill the page, it ends no later than they do.
fn top_n_per_group(row: RowSql<'_>, principals: &str, mut of_one: Branch, page: &TopN) -> Branch {
    let keys = format!("{}, {}", row.column(ID), row.column(CREATED_AT));
    let order = row.order_by(&page.order);
    let end = format!("CAST({} AS bigint)", row_count(row.sql, page.rows));
    let of_each = |of_one: &Branch, limit: &str| {
        let rows = of_one.select(row.sql, &keys, &order, Some(&opaque_to_planner(limit)));
        format!("{principals} CROSS JOIN LATERAL ({rows}) AS __row")
    };
    if let Some(leading) = page.order.first() {
        let (up_to, unbounded) = match (is_ordered_by_time(page), leading.descending) {
            (false, false) => ("<=", "ffffffff-ffff-ffff-ffff-ffffffffffff"),
            (false, true) => (">=", "00000000-0000-0000-0000-000000000000"),
            (true, false) => ("<=", "infinity"),
            (true, true) => (">=", "-infinity"),
        };
        let bound = format!(
            "{key} {up_to} coalesce((\
                SELECT DISTINCT {key} \
                FROM (SELECT {key} FROM {sample} LIMIT 2 + 2 * {end}) AS __row\
                {by_key} LIMIT 1 OFFSET {end}\
            ), '{unbounded}')",
            key = row.operand(&leading.operand),
            sample = of_each(&of_one, &format!("2 + {end} / 32")),
            by_key = row.order_by(&page.order[..1]),
        );
        of_one.conditions.push(bound);
    }
    Branch { from: of_each(&of_one, &end), ..Branch::default() }
}

/// Counts in the table if all of that is granted, and else in an index of the grants.
pub(super) fn index_count(row: RowSql<'_>, table: Branch, grants: &Grants) -> Vec<Branch> {
    let records = row.records(&grants.on_rows);
    let from_grants =
        table.with_from(keys_as_rows(row, distinct(&records), &records.on_existing_rows(BY_TIME)));
    // The table's branch has no test on each row, as it runs only if the whole table is granted.
    either(row, &row.expr(&grants.on_table), table, from_grants)
}

/// Reads the table if all or much of it is granted, or if the agent has many grants and a probe shows
/// that the table's indexes soon give the answer. Otherwise it looks up the row of each grant.
pub(super) fn table_or_grants(
    row: RowSql<'_>,
    mut table: Branch,
    grants: &Grants,
    is_granted: &Expr,
    indexed_filters: &[Expr],
    indexed_page: Option<&TopN>,
) -> Vec<Branch> {
    let records = row.records(&grants.on_rows);
    let (id, ids) = (
        row.column(ID),
        format!(
            "SELECT {}__access.entity_id FROM {}",
            distinct(&records),
            records.on_existing_rows(BY_TIME)
        ),
    );
    let keys = format!("({ids}) AS __key");
    let from_grants = table.with_from(look_up_rows(row, &keys, &id, "__key.entity_id"));

    let has_no_index = indexed_filters.is_empty() && indexed_page.is_none();
    if let Some(size) = has_no_index.then(|| row.sql.dialect.estimated_rows(&row.table())).flatten()
    {
        let on_table = row.expr(&grants.on_table);
        let is_listed = format!("{id} IN ({})", row.sql.dialect.hashed(ids));
        table.conditions.push(or([on_table.clone(), is_listed]));
        return either(row, &or([on_table, has_a_third(&records, &size)]), table, from_grants);
    }

    let mut probed = table.clone();
    probed.conditions.push(records.exists_on_each_row(&id));
    // With no such filter, the table is read only if all of it is granted.
    table.conditions.extend(indexed_filters.first().map(|_| row.expr(is_granted)));
    let choice = Choice {
        table,
        probed,
        from_keys: from_grants,
        on_table: row.expr(&grants.on_table),
        has_many: has_many(&records),
        rows_probed: ROWS_PROBED,
    };
    choice.branches(row, indexed_filters, indexed_page)
}

fn has_many(records: &MatchingRecords<'_>) -> String {
    has_more_than(&in_index_order(records), FEW_GRANTS)
}

/// Whether one pass over a table of about `size` rows is quicker than a lookup for each grant.
fn has_a_third(records: &MatchingRecords<'_>, size: &str) -> String {
    let has_that_many = has_more_than(&in_index_order(records), format!("{size} / 3"));
    let (least, most) = (3 * FEW_GRANTS, MAX_HASHED_ROWS);
    format!("CASE WHEN {size} BETWEEN {least} AND {most} THEN {has_that_many} ELSE FALSE END")
}

/// What follows `FROM`, for a query that may stop early. With no order, PostgreSQL would scan the
/// records' table, hoping to meet those of a large holder soon.
pub(super) fn in_index_order(records: &MatchingRecords<'_>) -> String {
    let order =
        if records.principal.groups.is_none() { " ORDER BY __access.row_created_at" } else { "" };
    records.on_existing_rows(BY_TIME) + order
}

/// A stand-in for the table, with the id and `created_at` that these records have of their rows.
pub(super) fn keys_as_rows(row: RowSql<'_>, distinct: &str, records: &str) -> String {
    let [id, created_at] = [ID, CREATED_AT].map(|field| row.name(field));
    format!(
        "(SELECT {distinct}__access.entity_id AS {id}, __access.row_created_at AS {created_at} \
          FROM {records}) AS __row"
    )
}

/// A row can be granted to several of the groups.
fn distinct(records: &MatchingRecords<'_>) -> &'static str {
    if records.principal.groups.is_some() { "DISTINCT " } else { "" }
}

pub(super) fn is_ordered_by_time(page: &TopN) -> bool {
    page.order.first().is_some_and(|key| key.operand == Operand::Field(CREATED_AT))
}
