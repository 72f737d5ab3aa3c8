//! Which names GraphQL and both databases can take.

use super::options::Options;
use crate::{Report, Span, names::is_graphql_name, quoted};

/// PostgreSQL cuts a longer identifier without an error.
const LONGEST_SQL_NAME: usize = 63;

const POSTGRES_SYSTEM_COLUMNS: [&str; 6] = ["tableoid", "xmin", "cmin", "xmax", "cmax", "ctid"];

/// Reports a `what` that is not a GraphQL name, and tells whether it is one.
pub(super) fn check_name(what: &str, name: &str, span: &Span, report: &mut Report) -> bool {
    let valid = is_graphql_name(name);
    if !valid {
        let remedy = "use ASCII letters, digits and `_`, and do not start with a digit or `__`";
        report.error(span, format!("{what} {} is not a GraphQL name", quoted(name)), remedy);
    }
    valid
}

pub(super) fn read_former_name(options: &Options<'_>, report: &mut Report) -> Option<String> {
    let (name, span) = options.text("renamed_from", report)?;
    check_name("the former name", name, span, report).then(|| name.to_owned())
}

/// The stored values can go to one name only. `others` have their names and their former ones.
pub(super) fn check_one_heir<'a>(
    former: &Option<String>,
    mut others: impl Iterator<Item = (&'a String, &'a Option<String>)>,
    span: &Span,
    report: &mut Report,
) {
    if let Some((other, Some(former))) =
        others.find(|(_, others)| former.is_some() && *others == former && !report.is_of_stored)
    {
        let message = format!("{} is renamed from `{former}` too", quoted(other));
        report.error(span, message, "keep `renamed_from` on one of the two");
    }
}

pub(super) fn check_table(table: &str, span: &Span, report: &mut Report) {
    check_length("table", table, span, report);
    let lower = table.to_ascii_lowercase();
    if lower.starts_with("sqlite_") || lower.starts_with("pg_") || lower == "json_each" {
        let message = format!(
            "table {} has a name that SQLite or PostgreSQL keeps for itself",
            quoted(table)
        );
        report.error(span, message, "give the entity another `table`");
    }
}

pub(super) fn check_column(column: &str, span: &Span, report: &mut Report) {
    check_length("field", column, span, report);
    if POSTGRES_SYSTEM_COLUMNS.contains(&column) {
        let message = format!("field `{column}` has the name of a system column of PostgreSQL");
        report.error(span, message, "rename the field");
    }
}

fn check_length(what: &str, name: &str, span: &Span, report: &mut Report) {
    if name.len() > LONGEST_SQL_NAME {
        let message = format!("{what} {} is too long for PostgreSQL", quoted(name));
        report.error(
            span,
            message,
            format!("shorten it from {} to at most {LONGEST_SQL_NAME} characters", name.len()),
        );
    }
}
