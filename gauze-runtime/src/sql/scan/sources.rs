//! Reaching rows that can be inherited, confined or published.
//!
//! A grant on an ancestor leads to its descendants through the table of ancestors, whose indexes
//! list them by id and by `created_at`. So a page costs the same, however much the grant reaches.
//! Here `__source` is such an ancestor, with the number of a path that leads to it.

use gauze_model::{CREATED_AT, ID};

use super::{
    branch::{Branch, look_up_rows, row_count},
    choice::{Choice, fills_page, has_more_than},
    grants::{first_granted, in_index_order, is_ordered_by_time, keys_as_rows},
};
use crate::{
    plan::{
        access_path::{Held, HeldAncestors, RowSources, SourceGroup, TopN},
        expr::{Expr, Operand},
    },
    sql::{
        ancestors::has_ancestor,
        expr::RowSql,
        groups::principals,
        names::{ANCESTORS, BELOW_BY_ID, BELOW_BY_TIME},
        syntax::{and, comma_separated, opaque_to_planner, or, union_all},
    },
};

/// Up to so many granted ancestors, a page is merged from the rows of each.
const FEW_ANCESTORS: u64 = 300;

/// With more, about so many rows of the table are tried first. That costs as much as the merge.
const ROWS_PROBED_FOR_PAGE: u64 = 100;

/// Up to so many allowed rows, it is quickest to fetch each.
const FEW_ROWS: u64 = 2000;

/// With more, about so many rows of the table are tried first. Each takes a lookup for each ancestor.
const ROWS_PROBED: u64 = 1000;

/// Finds the ids up to the page's end in indexes, and reads no other rows. It goes through the table
/// if any row may be allowed, or if the agent has many ancestors and the first rows fill the page.
pub(super) fn index_page(
    row: RowSql<'_>,
    table: Branch,
    sources: &RowSources,
    page: &TopN,
    is_lateral: bool,
) -> Branch {
    let (sql, id) = (row.sql, row.column(ID));
    let (order, end) = (row.order_by(&page.order), row_count(sql, page.rows));
    let mut firsts = Vec::new();
    for group in &sources.groups {
        let allowed = with_conditions(row, &table, &group.conditions);
        for records in group.on_rows.iter().map(|records| row.records(records)) {
            firsts.push(first_granted(row, &allowed, &records, &id, page, is_lateral));
        }
        if let Some(ancestors) = held_ancestors(row, &group.on_ancestors, false) {
            firsts.push(first_below(row, &allowed, &ancestors, page, is_lateral));
        }
    }
    // These are a few pages at most, and the statement that fetches their rows cuts the one.
    let from_sources =
        union_all(firsts.iter().map(|first| format!("SELECT {id} FROM ({first}) AS __row")));

    let allowed = with_conditions(row, &table, std::slice::from_ref(&sources.is_allowed));
    let every_ancestor = sources.groups.iter().flat_map(|group| &group.on_ancestors);
    let table_is_quicker = held_ancestors(row, every_ancestor, false).map(|ancestors| {
        let fills_page = fills_page(row, &allowed, page, ROWS_PROBED_FOR_PAGE);
        and([has_more_than(&ancestors, FEW_ANCESTORS), fills_page])
    });
    let use_table =
        sql.evaluate_once(&or([row.expr(&sources.on_table)].into_iter().chain(table_is_quicker)));
    let from_table = allowed.select(sql, &id, &order, Some(&end));
    let is_on_page = sql.dialect.in_either(&id, &use_table, [&from_table, &from_sources]);
    Branch { from: table.from, conditions: vec![is_on_page], one_time_filters: Vec::new() }
}

/// A query for the keys of the rows below `ancestors`, up to the page's end.
fn first_below(
    row: RowSql<'_>,
    allowed: &Branch,
    ancestors: &str,
    page: &TopN,
    is_lateral: bool,
) -> String {
    let (sql, order) = (row.sql, row.order_by(&page.order));
    // On SQLite, the index by id does not have the time. And it would turn a `DISTINCT` of just the
    // order's columns into a grouping, which reads every entry.
    let needs_time = page.order.iter().any(|key| key.operand == Operand::Field(CREATED_AT));
    let keys = if needs_time { keys(row) } else { format!("{}, 0 AS filler", row.column(ID)) };
    let (end, by_time) = (row_count(sql, page.rows), is_ordered_by_time(page));
    let candidates = if is_lateral {
        let entries = format!("{ANCESTORS} AS __below WHERE {}", is_below_source(by_time));
        let of_one = allowed.with_from(entries_as_rows(row, &entries));
        let of_each = |ancestors: &str, limit: &str| {
            let rows = of_one.select(sql, &keys, &order, Some(&opaque_to_planner(limit)));
            format!("{ancestors} CROSS JOIN LATERAL ({rows}) AS __row")
        };
        // An ancestor whose first row is the n-th of all the first rows has n - 1 rows ahead of it.
        let ranked = format!(
            "(SELECT * FROM (SELECT __source.*, dense_rank() OVER ({by_key}) AS place FROM {firsts}) AS __source \
              WHERE place <= {end}) AS __source",
            by_key = order.trim_start(),
            firsts = of_each(ancestors, "1"),
        );
        Branch {
            from: of_each(&ranked, &format!("{end} + 1 - __source.place")),
            ..Branch::default()
        }
    } else {
        // SQLite stops reading each ancestor's rows at the page's end by itself.
        allowed.with_from(below(row, ancestors, by_time))
    };
    candidates.select(sql, &format!("DISTINCT {keys}"), &order, Some(&end))
}

/// Reads the table if any row may be allowed, or if many are and a probe shows that the table's
/// indexes soon give the answer. Otherwise it goes through all rows of the sources.
pub(super) fn table_or_sources(
    row: RowSql<'_>,
    table: Branch,
    sources: &RowSources,
    needs_only_keys: bool,
    (indexed_filters, indexed_page): (&[Expr], Option<&TopN>),
    is_lateral: bool,
) -> Vec<Branch> {
    let (sql, keys) = (row.sql, keys(row));
    let of_group = |group: &SourceGroup| {
        let from = format!(
            "({}) AS __row",
            reached(row, group, true, |ancestors| below(row, ancestors, true))
        );
        let conditions = row.each(&group.conditions).collect();
        Branch { from, conditions, ..Branch::default() }.select(sql, &keys, "", None)
    };
    let allowed_keys = |alias: &str| {
        format!(
            "(SELECT DISTINCT * FROM ({}) AS __row) AS {alias}",
            union_all(sources.groups.iter().map(of_group))
        )
    };
    let from_sources = table.with_from(match needs_only_keys {
        true => allowed_keys("__row"),
        false => look_up_rows(
            row,
            &allowed_keys("__key"),
            &row.column(ID),
            &format!("__key.{}", row.name(ID)),
        ),
    });

    let allowed = with_conditions(row, &table, std::slice::from_ref(&sources.is_allowed));
    let some_below = |ancestors: &str| match is_lateral {
        true => enough_below(row, ancestors),
        false => below(row, ancestors, true),
    };
    let rows = union_all(sources.groups.iter().map(|group| reached(row, group, false, some_below)));
    let choice = Choice {
        table: allowed.clone(),
        probed: allowed,
        from_keys: from_sources,
        on_table: row.expr(&sources.on_table),
        has_many: has_more_than(&format!("({rows}) AS __row"), FEW_ROWS),
        rows_probed: ROWS_PROBED,
    };
    choice.branches(row, indexed_filters, indexed_page)
}

/// A query for the keys of all rows that a group's grants lead to, some perhaps several times.
fn reached(
    row: RowSql<'_>,
    group: &SourceGroup,
    skips_covered: bool,
    below: impl Fn(&str) -> String,
) -> String {
    let granted = group
        .on_rows
        .iter()
        .map(|records| keys_as_rows(row, "", &in_index_order(&row.records(records))));
    let inherited =
        held_ancestors(row, &group.on_ancestors, skips_covered).map(|ancestors| below(&ancestors));
    union_all(granted.chain(inherited).map(|rows| format!("SELECT * FROM {rows}")))
}

/// The table `__source`, unless there are no ancestors to look for. With `skips_covered` it leaves
/// out those that lie under another, as the many folders of one owner do.
fn held_ancestors<'a>(
    row: RowSql<'_>,
    ancestors: impl IntoIterator<Item = &'a HeldAncestors>,
    skips_covered: bool,
) -> Option<String> {
    let sql = row.sql;
    let with_paths = |HeldAncestors { held, paths, onward }: &HeldAncestors| {
        let (ids, is_covered) = match held {
            Held::Grants(records) => {
                let records = row.records(records);
                let is_held = |entry: &str| records.exists_on_row(&format!("{entry}.ancestor_id"));
                (
                    format!("SELECT __access.entity_id AS id FROM {}", in_index_order(&records)),
                    (skips_covered && !onward.is_empty())
                        .then(|| has_ancestor(sql, "__held.id", [(&onward[..], is_held)])),
                )
            }
            Held::Groups(principal, table) => (
                format!("SELECT id FROM {} WHERE type = '{table}'", principals(sql, principal)?),
                None,
            ),
        };
        Some(format!(
            "SELECT __held.id, __path.column1 AS path \
             FROM ({ids}) AS __held CROSS JOIN (VALUES {paths}) AS __path{filter}",
            paths = comma_separated(paths.iter().map(|path| format!("({path})"))),
            filter =
                is_covered.map(|is_covered| format!(" WHERE NOT {is_covered}")).unwrap_or_default(),
        ))
    };
    let queries = Vec::from_iter(ancestors.into_iter().filter_map(with_paths));
    (!queries.is_empty()).then(|| format!("({}) AS __source", union_all(queries)))
}

/// A stand-in for the table, with the keys of the rows below `ancestors`.
fn below(row: RowSql<'_>, ancestors: &str, by_time: bool) -> String {
    let index = if by_time { BELOW_BY_TIME } else { BELOW_BY_ID };
    let entries =
        row.sql.dialect.lookup_join(ANCESTORS, "__below", Some(index), &is_below_source(by_time));
    entries_as_rows(row, &format!("{ancestors} {entries}"))
}

/// As [`below`], with just enough rows of each ancestor to tell whether they are few. With no order
/// and no limit, PostgreSQL may make a bitmap of them all before it gives the first.
fn enough_below(row: RowSql<'_>, ancestors: &str) -> String {
    let entries = format!(
        "{ancestors} CROSS JOIN LATERAL (\
            SELECT * FROM {ANCESTORS} AS __below WHERE {is_below} \
            ORDER BY __below.row_created_at LIMIT {enough}\
        ) AS __below",
        is_below = is_below_source(true),
        enough = opaque_to_planner(FEW_ROWS + 1),
    );
    entries_as_rows(row, &entries)
}

/// The index by time is partial, so that it is used only where a statement says so.
fn is_below_source(by_time: bool) -> String {
    let is_in_index = if by_time { " AND __below.row_created_at IS NOT NULL" } else { "" };
    format!("__below.ancestor_id = __source.id AND __below.path = __source.path{is_in_index}")
}

fn entries_as_rows(row: RowSql<'_>, entries: &str) -> String {
    let [id, created_at] = [ID, CREATED_AT].map(|field| row.name(field));
    format!(
        "(SELECT __below.row_id AS {id}, __below.row_created_at AS {created_at} FROM {entries}) AS __row"
    )
}

fn keys(row: RowSql<'_>) -> String {
    format!("{}, {}", row.column(ID), row.column(CREATED_AT))
}

fn with_conditions(row: RowSql<'_>, table: &Branch, conditions: &[Expr]) -> Branch {
    let mut branch = table.clone();
    branch.conditions.extend(row.each(conditions));
    branch
}
