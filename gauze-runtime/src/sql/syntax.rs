//! Pieces of SQL that both databases spell alike.

use std::fmt::Display;

/// Like every condition in this folder, the result can stand after `AND`, `OR` or `NOT` as it is.
/// True is `1 = 1`, as SQLite reads `TRUE` as a column if one has that name.
pub(super) fn and(parts: impl IntoIterator<Item = String>) -> String {
    balanced(Vec::from_iter(parts), " AND ").unwrap_or_else(|| "1 = 1".to_owned())
}

pub(super) fn or(parts: impl IntoIterator<Item = String>) -> String {
    balanced(Vec::from_iter(parts), " OR ").unwrap_or_else(|| "1 = 0".to_owned())
}

/// The same condition, whose operands are evaluated only as far as they are needed. In a list of
/// columns, SQLite would otherwise evaluate them all.
pub(super) fn lazily(condition: &str) -> String {
    format!("CASE WHEN {condition} THEN 1 ELSE 0 END = 1")
}

/// SQLite limits the depth of an expression, and a chain is as deep as it is long. So a long one is
/// written as a tree.
fn balanced(mut parts: Vec<String>, operator: &str) -> Option<String> {
    const MAX_CHAIN: usize = 16;
    match parts.len() {
        0 | 1 => parts.pop(),
        2..=MAX_CHAIN => Some(["(", &parts.join(operator), ")"].concat()),
        length => {
            let second = parts.split_off(length / 2);
            let halves = [parts, second].into_iter().filter_map(|half| balanced(half, operator));
            balanced(halves.collect(), operator)
        }
    }
}

/// The same value, but the database's planner cannot see it. As a limit or an offset, it makes the
/// planner expect to stop early.
pub(super) fn opaque_to_planner(value: impl Display) -> String {
    format!("(SELECT {value})")
}

pub(super) fn comma_separated(items: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let mut list = String::new();
    for item in items {
        list.extend([if list.is_empty() { "" } else { ", " }, item.as_ref()]);
    }
    list
}

/// A clause such as ` ORDER BY a, b`, or nothing if it has no items.
pub(super) fn list_after(keywords: &str, items: impl IntoIterator<Item = String>) -> String {
    let list = comma_separated(items);
    if list.is_empty() { list } else { keywords.to_owned() + &list }
}

/// An item of `ORDER BY`.
pub(super) fn sorted(value: String, descending: bool, nulls_last: Option<bool>) -> String {
    let direction = if descending { " DESC" } else { "" };
    let nulls = nulls_last.map_or("", |last| if last { " NULLS LAST" } else { " NULLS FIRST" });
    value + direction + nulls
}

/// The validator lets only letters, digits and `_` into names, so quotes around them are enough.
pub(super) fn quote(name: &str) -> String {
    ["\"", name, "\""].concat()
}

/// The column has one of these numbers.
pub(super) fn is_one_of(column: &str, numbers: impl IntoIterator<Item = i32>) -> String {
    match Vec::from_iter(numbers).as_slice() {
        [] => or([]),
        [only] => format!("{column} = {only}"),
        several => format!("{column} IN ({})", comma_separated(several.iter().map(i32::to_string))),
    }
}

/// SQLite allows only so many queries in one compound, so a long one is written as a tree.
pub(super) fn union_all(queries: impl IntoIterator<Item = String>) -> String {
    const MAX_TERMS: usize = 100;
    let queries = Vec::from_iter(queries);
    if queries.len() <= MAX_TERMS {
        return queries.join(" UNION ALL ");
    }
    let part =
        |queries: &[String]| format!("SELECT * FROM ({}) AS __part", queries.join(" UNION ALL "));
    union_all(Vec::from_iter(queries.chunks(MAX_TERMS).map(part)))
}

/// Declared names or constants of this crate, as a list. They are not escaped.
pub(super) fn string_literals(names: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    comma_separated(names.into_iter().map(|name| ["'", name.as_ref(), "'"].concat()))
}
