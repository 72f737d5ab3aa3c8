//! Going up from a row: by the table of ancestors, or one reference at a time.

use gauze_model::MAX_DEPTH;

use super::{
    builder::SqlBuilder,
    names::ANCESTORS,
    syntax::{and, is_one_of, or, quote, union_all},
};
use crate::{
    plan::slot::{Slot, ValueList},
    query::walk::Step,
};

/// From the row with this id, one of a case's paths leads to a row whose entry, given by its alias,
/// passes the case's test.
pub(super) fn has_ancestor<'a>(
    sql: &SqlBuilder,
    row: &str,
    cases: impl IntoIterator<Item = (&'a [i32], impl Fn(&str) -> String)>,
) -> String {
    let alias = sql.unique_alias();
    let test = match <[_; 1]>::try_from(on_entry(&alias, cases)) {
        Ok([only]) => only,
        // Inside `CASE`, the alternatives cannot each become a search of their own.
        Err(several) => format!("CASE WHEN {} THEN 1 ELSE 0 END = 1", or(several)),
    };
    sql.exists(&format!("{ANCESTORS} AS {alias} WHERE {alias}.row_id = {row} AND {test}"))
}

/// Each confining target of the row with this id passes the test of a case that has its path.
pub(super) fn every_confiner<'a>(
    sql: &SqlBuilder,
    row: &str,
    cases: impl IntoIterator<Item = (&'a [i32], impl Fn(&str) -> String)>,
) -> String {
    let alias = sql.unique_alias();
    let keeps_out = format!(
        "{ANCESTORS} AS {alias} \
         WHERE {alias}.row_id = {row} AND {alias}.path < 0 AND CASE WHEN {passes} THEN 0 ELSE 1 END = 1",
        passes = or(on_entry(&alias, cases)),
    );
    format!("NOT {}", sql.exists(&keeps_out))
}

/// Each case as a condition on the entry `alias`.
fn on_entry<'a>(
    alias: &str,
    cases: impl IntoIterator<Item = (&'a [i32], impl Fn(&str) -> String)>,
) -> Vec<String> {
    let path = format!("{alias}.path");
    cases
        .into_iter()
        .map(|(paths, test)| and([is_one_of(&path, paths.iter().copied()), test(alias)]))
        .collect()
}

/// No chain is longer than the list of all ancestors.
pub(super) fn is_shallow(row: &str) -> String {
    format!("(SELECT count(*) FROM {ANCESTORS} WHERE row_id = {row}) < {MAX_DEPTH}")
}

/// The ids of the rows that one of these paths leads to from `row`.
pub(crate) fn select_ancestors(sql: &SqlBuilder, row: Slot, paths: &[i32]) -> String {
    let is_on_path = is_one_of("path", paths.iter().copied());
    format!(
        "SELECT ancestor_id FROM {ANCESTORS} WHERE row_id = {} AND {is_on_path}",
        sql.parameter(row)
    )
}

/// A row and each of its ancestors: the entity, the id, and the fewest and the most steps to it.
pub(crate) fn walk_up(sql: &SqlBuilder, steps: &[Step], entity: usize, row: Slot) -> String {
    let start = format!("SELECT {entity}, {}, 0", sql.parameter(row));
    let walk = walk(sql, &start, steps.iter().map(step_up));
    format!(
        "{walk} SELECT entity, id, CAST(min(depth) AS bigint), CAST(max(depth) AS bigint) \
         FROM __walk GROUP BY entity, id"
    )
}

/// The longest chain of descendants under any of these rows, which are in the table of `own`.
pub(crate) fn height(sql: &SqlBuilder, steps: &[Step], own: &Step, rows: ValueList) -> String {
    let step_down = |Step { child, parent, table, id, column }: &Step| {
        let [table, id, column] = [table, id, column].map(|name| quote(name));
        let refers = format!("__row.{column} = __walk.id");
        // Where nothing can lie below a child, one of them is as good as all.
        let is_reached = match steps.iter().any(|other| other.parent == *child) {
            true => refers,
            false => format!(
                "__row.{id} = (SELECT __row.{id} FROM {table} AS __row WHERE {refers} ORDER BY __row.{column}, __row.{id} LIMIT 1)"
            ),
        };
        (
            format!("{child}, __row.{id}"),
            format!("{table} AS __row WHERE __walk.entity = {parent} AND {is_reached}"),
        )
    };
    walk(sql, &start_at(sql, own, rows), steps.iter().map(step_down)) + GREATEST_DEPTH
}

/// The longest chain of ancestors above any of these rows, which are in the table of `own`.
pub(crate) fn depth(sql: &SqlBuilder, steps: &[Step], own: &Step, rows: ValueList) -> String {
    walk(sql, &start_at(sql, own, rows), steps.iter().map(step_up)) + GREATEST_DEPTH
}

fn start_at(sql: &SqlBuilder, own: &Step, rows: ValueList) -> String {
    let (entity, table, id) = (own.child, quote(&own.table), quote(&own.id));
    format!("SELECT {entity}, {id}, 0 FROM {table} WHERE {}", sql.is_in(&id, rows))
}

/// The longest chain of ancestors that any row has. A cycle counts as one that is too long.
pub(crate) fn greatest_depth(sql: &SqlBuilder, steps: &[Step]) -> String {
    let parents = |Step { parent, table, column, .. }: &Step| {
        let [table, column] = [table, column].map(|name| quote(name));
        format!("SELECT DISTINCT {parent}, {column}, 1 FROM {table} WHERE {column} IS NOT NULL")
    };
    let start = format!("SELECT * FROM ({}) AS __parent", union_all(steps.iter().map(parents)));
    walk(sql, &start, steps.iter().map(step_up)) + GREATEST_DEPTH
}

const GREATEST_DEPTH: &str = " SELECT CAST(coalesce(max(depth), 0) AS bigint) FROM __walk";

fn step_up(Step { child, parent, table, id, column }: &Step) -> (String, String) {
    let [table, id, column] = [table, id, column].map(|name| quote(name));
    (
        format!("{parent}, __row.{column}"),
        format!(
            "{table} AS __row \
             WHERE __walk.entity = {child} AND __row.{id} = __walk.id AND __row.{column} IS NOT NULL"
        ),
    )
}

/// The `WITH` clause of `__walk`. It goes one step further than a chain may be long, and `UNION`
/// keeps the work to one visit of a row for each depth.
fn walk(sql: &SqlBuilder, start: &str, steps: impl Iterator<Item = (String, String)>) -> String {
    let steps = Vec::from_iter(steps.map(|(columns, rows)| {
        (columns + ", __walk.depth + 1", format!("{rows} AND __walk.depth <= {MAX_DEPTH}"))
    }));
    let steps = sql.dialect.recursive_steps("__walk", &steps);
    format!("WITH RECURSIVE __walk (entity, id, depth) AS ({start} UNION {steps})")
}
