//! SQLite's syntax for queries and writes.

use gauze_model::FieldType;

use super::{
    dialect::{Dialect, OneTimeFilter},
    syntax::comma_separated,
};
use crate::{plan::slot::Slot, query::aggregate::DateUnit};

pub(super) struct Sqlite;

impl Dialect for Sqlite {
    /// SQLite plans by the value of a bare parameter, and so would prepare the statement at each run.
    fn parameter(&self, slot: Slot) -> String {
        format!("+${}", slot.number)
    }

    fn embedded_parameter(&self, slot: Slot) -> String {
        format!("(SELECT column{} FROM __parameters)", slot.number)
    }

    /// For SQLite, sea-query has no numbered parameters, only one `?` for each value in turn. So all
    /// stand in front, in order, and the condition reads them from there. It is in a `WHERE` clause
    /// because only there does `OR` stop at its first true operand.
    fn embed(&self, condition: String, parameters: usize) -> String {
        if parameters == 0 {
            return condition;
        }
        let values = comma_separated(std::iter::repeat_n("?", parameters));
        format!("EXISTS (WITH __parameters AS (VALUES ({values})) SELECT 1 WHERE {condition})")
    }

    /// SQLite copies a CTE for each use, and refuses to once a statement has 1,000 cursors. With no
    /// CTE there is no such limit.
    fn takes_ctes_in(&self, ctes: &[String], body: &str) -> bool {
        const MAX_CURSORS: usize = 900;
        // No statement so short has that many, so the usual ones are not counted.
        if body.len() + ctes.iter().map(String::len).sum::<usize>() < 20 * MAX_CURSORS {
            return true;
        }
        let cursors = |text: &str, of_cte: &[usize]| {
            let copies = of_cte
                .iter()
                .enumerate()
                .map(|(number, cursors)| text.matches(&format!("__cte{number}")).count() * cursors);
            text.matches("FROM ").count() + text.matches("JOIN ").count() + copies.sum::<usize>()
        };
        let mut of_cte = Vec::new();
        for cte in ctes {
            of_cte.push(cursors(cte, &of_cte));
        }
        cursors(body, &of_cte) < MAX_CURSORS
    }

    fn collate(&self, text: &str) -> String {
        text.to_owned()
    }

    /// The array is bound as JSON, in which a UUID is hexadecimal text.
    fn in_array(&self, column: &str, array: &str, is_uuid: bool) -> String {
        let item = if is_uuid { "unhex(__items.value)" } else { "__items.value" };
        format!("{column} IN (SELECT {item} FROM json_each({array}) AS __items)")
    }

    fn opaque_array(&self, array: String, _: bool) -> String {
        array
    }

    fn json_items(&self, list: &str) -> (String, &'static str) {
        (format!("json_each({list}) AS __item"), "__item.key")
    }

    fn item_value(&self, position: usize, ty: &FieldType) -> String {
        let value = format!("__item.value ->> {position}");
        if *ty == FieldType::Uuid { format!("unhex({value})") } else { value }
    }

    /// Both types are stored as text that starts with the day.
    fn start_of(&self, unit: DateUnit, value: &str, ty: &FieldType) -> String {
        let day = match unit {
            DateUnit::Day => format!("substr({value}, 1, 10)"),
            DateUnit::Week => format!("date(substr({value}, 1, 10), '-6 days', 'weekday 1')"),
            DateUnit::Month => format!("substr({value}, 1, 7) || '-01'"),
            DateUnit::Year => format!("substr({value}, 1, 4) || '-01-01'"),
        };
        if *ty == FieldType::DateTime { day + " || 'T00:00:00.000000Z'" } else { day }
    }

    /// A plain `sum` fails if it passes 64 bits on the way, even where it would end within them.
    fn split_sum(&self, column: &str, ty: &FieldType) -> [String; 2] {
        let (high, low) = match ty {
            FieldType::Int => ("0".to_owned(), format!("sum({column})")),
            _ => (format!("sum({column} >> 32)"), format!("sum({column} & 0xffffffff)")),
        };
        [format!("({high} + ({low} >> 32))"), format!("({low} & 0xffffffff)")]
    }

    fn index_hint(&self, index: &str) -> String {
        [" INDEXED BY ", index].concat()
    }

    fn optimization_fence(&self) -> &'static str {
        " LIMIT 1"
    }

    /// SQLite keeps the order of a cross join.
    fn lookup_join(&self, table: &str, alias: &str, index: Option<&str>, on: &str) -> String {
        let hint = index.map(|index| self.index_hint(index)).unwrap_or_default();
        format!("CROSS JOIN {table} AS {alias}{hint} ON {on}")
    }

    fn hashed(&self, query: String) -> String {
        query
    }

    fn estimated_rows(&self, _: &str) -> Option<String> {
        None
    }

    /// True is 1, and a limit of -1 is none.
    fn in_either(&self, column: &str, condition: &str, [first, second]: [&str; 2]) -> String {
        format!(
            "{column} IN (\
                SELECT * FROM (SELECT * FROM ({first}) LIMIT -({condition})) \
                UNION ALL \
                SELECT * FROM (SELECT * FROM ({second}) LIMIT -(NOT {condition}))\
            )"
        )
    }

    fn in_query(&self, column: &str, query: &str) -> String {
        format!("{column} IN ({query})")
    }

    fn recursive_steps(&self, walk: &str, steps: &[(String, String)]) -> String {
        let step = |(columns, rows): &(String, String)| {
            format!("SELECT {columns} FROM {walk} CROSS JOIN {rows}")
        };
        Vec::from_iter(steps.iter().map(step)).join(" UNION ")
    }

    /// In `WHERE`, SQLite would evaluate a condition with a subquery again for every row.
    fn one_time_filter(&self, condition: String, limit: Option<&str>) -> OneTimeFilter {
        OneTimeFilter::Limit(format!(
            "CASE WHEN {condition} THEN {} ELSE 0 END",
            limit.unwrap_or("-1")
        ))
    }

    fn for_key_share(&self) -> &'static str {
        ""
    }

    fn for_update(&self) -> &'static str {
        ""
    }

    /// The driver runs one statement after the other.
    fn chain_inserts(&self, first: &str, table: &str, second: &dyn Fn(&str) -> String) -> String {
        format!("{first}; {}", second(table))
    }

    fn is_writable(&self) -> &'static str {
        "1 = 1"
    }

    #[cfg(feature = "live")]
    fn snapshot(&self) -> Option<&'static str> {
        None
    }
}
