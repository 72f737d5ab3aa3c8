//! PostgreSQL's syntax for queries and writes.

use gauze_model::FieldType;

use super::{
    dialect::{Dialect, OneTimeFilter},
    syntax::{opaque_to_planner, union_all},
};
use crate::{plan::slot::Slot, query::aggregate::DateUnit};

pub(super) struct Postgres;

/// With no collation, precision or scale.
pub(super) fn type_name(ty: &FieldType) -> &'static str {
    match ty {
        FieldType::String | FieldType::Text | FieldType::Enum(_) => "text",
        FieldType::Int => "integer",
        FieldType::BigInt => "bigint",
        FieldType::Float => "double precision",
        FieldType::Decimal { .. } => "numeric",
        FieldType::Boolean => "boolean",
        FieldType::Uuid => "uuid",
        FieldType::DateTime => "timestamptz",
        FieldType::Date => "date",
        FieldType::Json => "json",
    }
}

impl Dialect for Postgres {
    fn parameter(&self, Slot { number, is_json }: Slot) -> String {
        if is_json { format!("CAST(${number} AS json)") } else { format!("${number}") }
    }

    fn embedded_parameter(&self, slot: Slot) -> String {
        self.parameter(slot)
    }

    fn embed(&self, condition: String, _: usize) -> String {
        condition
    }

    fn takes_ctes_in(&self, _: &[String], _: &str) -> bool {
        true
    }

    fn collate(&self, text: &str) -> String {
        format!(r#"{text} COLLATE "C""#)
    }

    fn in_array(&self, column: &str, array: &str, _: bool) -> String {
        format!("{column} = ANY ({array})")
    }

    fn opaque_array(&self, array: String, is_uuid: bool) -> String {
        format!("CAST({} AS {}[])", opaque_to_planner(array), if is_uuid { "uuid" } else { "text" })
    }

    fn json_items(&self, list: &str) -> (String, &'static str) {
        let items = format!("jsonb_array_elements(CAST({list} AS jsonb))");
        (format!("{items} WITH ORDINALITY AS __item (value, number)"), "__item.number - 1")
    }

    fn item_value(&self, position: usize, ty: &FieldType) -> String {
        format!("CAST(__item.value ->> {position} AS {})", type_name(ty))
    }

    fn start_of(&self, unit: DateUnit, value: &str, ty: &FieldType) -> String {
        let unit = unit.name();
        match ty {
            FieldType::DateTime => format!("date_trunc('{unit}', {value}, 'UTC')"),
            _ => format!("CAST(date_trunc('{unit}', CAST({value} AS timestamp)) AS date)"),
        }
    }

    fn split_sum(&self, column: &str, ty: &FieldType) -> [String; 2] {
        let whole = format!("sum({column}) * 1e{}", ty.scale());
        ["div", "mod"].map(|part| format!("CAST({part}({whole}, 4294967296) AS bigint)"))
    }

    fn index_hint(&self, _: &str) -> String {
        String::new()
    }

    fn optimization_fence(&self) -> &'static str {
        " OFFSET 0"
    }

    fn lookup_join(&self, table: &str, alias: &str, _: Option<&str>, on: &str) -> String {
        let fence = self.optimization_fence();
        format!(
            "CROSS JOIN LATERAL (SELECT * FROM {table} AS {alias} WHERE {on}{fence}) AS {alias}"
        )
    }

    /// The planner takes an array to be short, so it hashes it whatever the statistics say.
    fn hashed(&self, query: String) -> String {
        format!("SELECT unnest(ARRAY({query}))")
    }

    fn estimated_rows(&self, table: &str) -> Option<String> {
        Some(format!(
            "(SELECT CAST(reltuples AS bigint) FROM pg_catalog.pg_class WHERE oid = CAST('{table}' AS regclass))"
        ))
    }

    fn in_either(&self, column: &str, condition: &str, [first, second]: [&str; 2]) -> String {
        format!(
            "{column} = ANY (CASE WHEN {condition} THEN ARRAY({first}) ELSE ARRAY({second}) END)"
        )
    }

    fn in_query(&self, column: &str, query: &str) -> String {
        format!("{column} = ANY (ARRAY({query}))")
    }

    /// A recursive query can name itself only once.
    fn recursive_steps(&self, walk: &str, steps: &[(String, String)]) -> String {
        let fence = self.optimization_fence();
        let step =
            |(columns, rows): &(String, String)| format!("(SELECT {columns} FROM {rows}{fence})");
        format!(
            "SELECT __step.* FROM {walk} CROSS JOIN LATERAL ({}) AS __step",
            union_all(steps.iter().map(step))
        )
    }

    fn one_time_filter(&self, condition: String, _: Option<&str>) -> OneTimeFilter {
        OneTimeFilter::Where(condition)
    }

    fn for_key_share(&self) -> &'static str {
        " FOR KEY SHARE"
    }

    fn for_update(&self) -> &'static str {
        " FOR UPDATE"
    }

    fn chain_inserts(&self, first: &str, _: &str, second: &dyn Fn(&str) -> String) -> String {
        let second = second("__inserted");
        format!("WITH __inserted AS ({first}), __owner AS ({second}) SELECT * FROM __inserted")
    }

    fn is_writable(&self) -> &'static str {
        "current_setting('transaction_read_only') = 'off'"
    }

    #[cfg(feature = "live")]
    fn snapshot(&self) -> Option<&'static str> {
        Some("CAST(txid_current_snapshot() AS text)")
    }
}
