//! SQLite's syntax for defining tables.

use gauze_model::{FieldType, Model};

use super::dialect::{AncestorTriggers, CYCLE, DdlDialect, TriggerBodies, Triggers};
use crate::{
    plan::slot::Slot,
    sql::{names::index_name, syntax::quote},
};

pub(super) struct Sqlite;

/// A trigger of the table for each name and event.
fn after<const N: usize>(table: &str, events: [(&str, String); N]) -> Triggers {
    let trigger = |(name, event)| {
        let name = quote(&index_name(table, name));
        (format!("CREATE TRIGGER {name} AFTER {event}"), format!("DROP TRIGGER IF EXISTS {name}"))
    };
    let (create, drop) = events.into_iter().map(trigger).unzip();
    Triggers { create, drop }
}

impl DdlDialect for Sqlite {
    fn column_type(&self, ty: &FieldType) -> String {
        match ty {
            FieldType::Int | FieldType::BigInt | FieldType::Decimal { .. } | FieldType::Boolean => {
                "INTEGER"
            }
            FieldType::Float => "REAL",
            FieldType::Uuid => "BLOB",
            FieldType::String
            | FieldType::Text
            | FieldType::Enum(_)
            | FieldType::DateTime
            | FieldType::Date
            | FieldType::Json => "TEXT",
        }
        .to_owned()
    }

    /// Keep the trailing space: existing databases have it in the definitions of their views.
    fn cast_to_text(&self, expression: &str) -> String {
        format!("CAST({expression} AS TEXT) ")
    }

    fn table_options(&self) -> &'static str {
        " STRICT"
    }

    fn clustered_table_options(&self) -> &'static str {
        " STRICT, WITHOUT ROWID"
    }

    fn unlogged(&self) -> &'static str {
        ""
    }

    fn has_inline_foreign_keys(&self) -> bool {
        true
    }

    fn index_nulls_first(&self) -> &'static str {
        ""
    }

    fn covering(&self, _: &str) -> String {
        String::new()
    }

    fn random_id(&self) -> &'static str {
        "randomblob(16)"
    }

    fn with_last_byte(&self, id: &str, byte: &str) -> String {
        format!("CAST(substr({id}, 1, 15) || char({byte}) AS BLOB)")
    }

    fn objects_added_in(&self, _: i32) -> Vec<String> {
        Vec::new()
    }

    /// SQLite has no `TRUNCATE`.
    fn triggers(
        &self,
        table: &str,
        TriggerBodies { on_insert, on_delete, columns, .. }: &TriggerBodies,
    ) -> Triggers {
        let quoted = quote(table);
        let events = [
            ("__insert", format!("INSERT ON {quoted} BEGIN {on_insert}; END")),
            (
                "__update",
                format!("UPDATE OF {columns} ON {quoted} BEGIN {on_delete}; {on_insert}; END"),
            ),
            ("__delete", format!("DELETE ON {quoted} BEGIN {on_delete}; END")),
        ];
        after(table, events)
    }

    /// A trigger has no `IF`, so the statements for descendants run whether or not there are any.
    fn ancestor_triggers(&self, table: &str, bodies: &AncestorTriggers) -> Triggers {
        let AncestorTriggers { columns, key_differs, references_differ, .. } = bodies;
        let refuse_cycle = bodies
            .is_cycle
            .iter()
            .map(|is_cycle| format!("SELECT RAISE(ABORT, '{CYCLE}') WHERE {is_cycle}"));
        let link = Vec::from_iter(
            refuse_cycle.chain(bodies.link_descendants.1.iter().chain(&bodies.link).cloned()),
        )
        .join("; ");
        let unlink = [&bodies.unlink_descendants.1[..], std::slice::from_ref(&bodies.unlink)]
            .concat()
            .join("; ");
        let quoted = quote(table);
        let update = format!("UPDATE OF {columns} ON {quoted}");
        after(
            table,
            [
                ("__link", format!("INSERT ON {quoted} BEGIN {link}; END")),
                (
                    "__move",
                    format!(
                        "{update} WHEN {references_differ} AND NOT {key_differs} BEGIN {link}; END"
                    ),
                ),
                ("__rekey", format!("{update} WHEN {key_differs} BEGIN {unlink}; {link}; END")),
                ("__unlink", format!("DELETE ON {quoted} BEGIN {unlink}; END")),
            ],
        )
    }

    fn is_listed_entry(&self, keys: &str, condition: &str) -> String {
        format!(
            "(row_id, path, ancestor_id) IN (SELECT row_id, path, ancestor_id FROM ({keys})) AND {condition}"
        )
    }

    fn row_lock_functions(&self, _: &Model) -> Option<Triggers> {
        None
    }

    fn analyze(&self, _: &str) -> Option<String> {
        None
    }

    fn find_table(&self, Slot { number, .. }: Slot) -> String {
        format!("SELECT 1 FROM sqlite_schema WHERE name = ${number} COLLATE NOCASE")
    }

    fn find_foreign_keys(&self, Slot { number, .. }: Slot) -> String {
        format!(
            "SELECT 1 FROM sqlite_schema AS other, pragma_foreign_key_list(other.name) AS key \
         WHERE other.type = 'table' \
           AND key.\"table\" = ${number} COLLATE NOCASE \
           AND other.name <> key.\"table\" COLLATE NOCASE"
        )
    }

    fn is_same_name(&self, left: &str, right: &str) -> bool {
        left.eq_ignore_ascii_case(right)
    }

    fn lock_migrations(&self) -> Option<&'static str> {
        None
    }

    fn lock_table(&self, _: &str) -> Option<String> {
        None
    }

    fn rename_primary_key(&self, _: &str, _: &str) -> Option<String> {
        None
    }

    /// The default has to stay: the rows that were there before the column read their value from it.
    fn drop_default(&self, _: &str, _: &str) -> Option<String> {
        None
    }

    /// Only a decimal changes, as it is stored times ten to the power of its scale.
    fn change_type(
        &self,
        table: &str,
        column: &str,
        from: &FieldType,
        to: &FieldType,
    ) -> Option<String> {
        let (FieldType::Decimal { scale: from }, FieldType::Decimal { scale: to }) = (from, to)
        else {
            return None;
        };
        let (table, column) = (quote(table), quote(column));
        let (operator, factor) =
            (if to > from { '*' } else { '/' }, 10_i64.pow(to.abs_diff(*from)));
        (from != to).then(|| {
            format!(
                "UPDATE {table} SET {column} = {column} {operator} {factor} WHERE {column} <> 0"
            )
        })
    }
}
