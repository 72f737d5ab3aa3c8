//! Reaching access rows from the records that a principal holds or manages.

use super::branch::look_up_rows;
use crate::{
    plan::{access_path::RecordSource, slot::ValueList},
    sql::{
        access_records::has_role,
        builder::SqlBuilder,
        expr::RowSql,
        groups::records_of,
        names::{ACCESS_RECORDS, BY_AGENT, BY_TARGET, VIEW_RECORD},
        syntax::and,
    },
};

/// What follows `FROM`.
pub(super) fn from(row: RowSql<'_>, sources: &[RecordSource], tables: Option<ValueList>) -> String {
    let sql = row.sql;
    let on_tables = and(tables.map(|tables| sql.is_in("__access.entity_type", tables)));
    let record_ids = |source: &RecordSource| match source {
        RecordSource::HeldBy(principal) => {
            format!("SELECT __access.id FROM {}", records_of(sql, principal, BY_AGENT, &on_tables))
        }
        RecordSource::OnTargetsOf(principal, roles) => {
            let conditions = format!("{on_tables} AND {}", has_role(roles));
            on_same_targets(sql, &records_of(sql, principal, BY_AGENT, &conditions))
        }
    };
    let candidates = Vec::from_iter(sources.iter().map(record_ids)).join(" UNION ALL ");
    let keys = format!("(SELECT DISTINCT id FROM ({candidates}) AS __candidate) AS __key");
    look_up_rows(row, &keys, &row.qualified(VIEW_RECORD), "__key.id")
}

/// A query for the ids of all records on the same rows as these, and on the same whole tables.
fn on_same_targets(sql: &SqlBuilder, records: &str) -> String {
    let targets = sql
        .cte(&format!("SELECT DISTINCT __access.entity_type, __access.entity_id FROM {records}"));
    let others = |same_row: &str| {
        let on = format!("{same_row} AND __other.entity_type = __target.entity_type");
        sql.dialect.lookup_join(ACCESS_RECORDS, "__other", Some(BY_TARGET), &on)
    };
    format!(
        "SELECT __other.id FROM {targets} AS __target {on_rows} \
         UNION ALL \
         SELECT __other.id FROM {targets} AS __target {on_tables}",
        on_rows = others("__other.entity_id = __target.entity_id"),
        on_tables = others("__other.entity_id IS NULL AND __target.entity_id IS NULL"),
    )
}
