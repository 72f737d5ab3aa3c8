//! The ways to the rows of a private entity, of which an agent may hold a few, many or all.

use std::fmt::Display;

use gauze_model::{CREATED_AT, ID};

use super::{Purpose, ROW, Search, Way};
use crate::store::{
    Filter, Holder, Holding, Scope, Term, Window,
    draft::{all, any, commas, unseen},
    holdings::HELD,
};

/// Up to so many grants, it is quickest to fetch the row of each.
const FEW_GRANTS: u64 = 500;

/// How many rows are tried, in the order of an index, before the grants are turned to after all.
const ROWS_TRIED: u64 = 2000;

impl Search<'_> {
    /// The statement itself decides between the table and the grants, so it takes one round trip.
    pub fn through_table_or_grants(self, grant: &Grant<'_>) -> Vec<Way> {
        let (row, others) = (self.row, || grant.others.iter().copied());
        let distinct = if grant.on_row.holder.has_groups() { "DISTINCT " } else { "" };
        let (mut by_table, mut by_grants, table_is_quicker);
        match (self.needs_keys_alone(), self.purpose) {
            (true, Purpose::Window(window)) => return vec![self.page_by_keys(grant, window)],
            (true, Purpose::Count(_)) => {
                by_table = self.way(self.table(), others());
                by_grants = self.keys(grant, distinct, &row.held_rows(grant.on_row, CREATED_AT));
                // Here this gate is also the test of access.
                table_is_quicker = row.scope(grant.on_table);
            }
            (false, _) => {
                let records = row.held_rows(grant.on_row, CREATED_AT);
                let ids = format!("(SELECT {distinct}{HELD}.entity_id FROM {records}) AS __key");
                by_table = self.way(self.table(), others().chain([grant.either]));
                by_grants =
                    self.way(self.looked_up(&ids, &row.column(ID), "__key.entity_id"), others());
                let walk_pays = (self.walk_ends_soon(&by_table))
                    .map(|ends_soon| all([self.has_many(grant.on_row), ends_soon]));
                table_is_quicker = any([row.scope(grant.on_table)].into_iter().chain(walk_pays));
            }
        }
        let table_is_quicker = row.draft.once(&table_is_quicker);
        by_grants.gates.push(format!("NOT {table_is_quicker}"));
        by_table.gates.push(table_is_quicker);
        vec![by_table, by_grants]
    }

    /// Whether it takes only what a record knows of its row to choose the rows.
    fn needs_keys_alone(self) -> bool {
        let used = match self.purpose {
            Purpose::Window(window) => window.order.iter().map(|key| key.field).collect(),
            Purpose::Count(fields) => fields.to_vec(),
        };
        let filtered = self.rows.filters.iter().flat_map(Filter::fields);
        used.into_iter().chain(filtered).all(|field| matches!(field, ID | CREATED_AT))
    }

    /// The ids and times in these records, standing in for the table.
    fn keys(self, grant: &Grant<'_>, distinct: &str, records: &str) -> Way {
        let from = format!("(SELECT {distinct}{} FROM {records}) AS {ROW}", self.row.copied_keys());
        self.way(from, grant.others.iter().copied())
    }

    /// Finds the ids up to the window's end in an index, of the table if that is granted and else
    /// of the records, and reads no other rows.
    fn page_by_keys(self, grant: &Grant<'_>, window: &Window) -> Way {
        let (row, draft, holder) = (self.row, self.row.draft, &grant.on_row.holder);
        let key = window.order.first().map_or(ID, |key| key.field);
        let (id, order, end) = (row.column(ID), row.order_by(&window.order), window.end(draft));
        let by_table = self.way(self.table(), grant.others.iter().copied());
        let by_table = by_table.select(draft, &id, &order, Some(&end));

        // Else PostgreSQL may sort all of the agent's records, as the average agent has only a page.
        let end = unseen(end);
        let first = |way: Way, columns: &str| way.select(draft, columns, &order, Some(&end));
        let mut is_granted = row.scope(grant.on_table);
        let by_grants = if holder.has_groups() {
            is_granted = draft.once(&is_granted);
            let keys = commas([ID, CREATED_AT].map(|field| row.column(field)));
            // Each group's records are read up to the window's end at most. SQLite sees to that itself.
            let candidates = if draft.dialect.has_lateral() {
                let of_one = self.keys(grant, "", &row.held_rows_of_holder(grant.on_row, key));
                self.first_of_each(holder, of_one, window, &keys)
            } else {
                self.keys(grant, "", &row.held_rows(grant.on_row, key))
            };
            // A row can be reached through several groups.
            format!(
                "SELECT {id} FROM ({}) AS {ROW}",
                first(candidates, &format!("DISTINCT {keys}"))
            )
        } else {
            first(self.keys(grant, "", &row.held_rows(grant.on_row, key)), &id)
        };
        let is_chosen = draft.dialect.in_either(&id, &is_granted, [&by_table, &by_grants]);
        Way { from: self.table(), conditions: vec![is_chosen], ..Way::default() }
    }

    /// Those rows of the agent and of each group that can be in the window, for PostgreSQL.
    ///
    /// A page from each of 100 groups is 100 pages to sort. So a few rows of a few groups are read
    /// first: if they more than fill the window, it ends no later than they do.
    fn first_of_each(self, holder: &Holder, mut of_one: Way, window: &Window, keys: &str) -> Way {
        let (row, draft) = (self.row, self.row.draft);
        let (holders, order) = (draft.holders(holder), row.order_by(&window.order));
        let end = format!("CAST({} AS bigint)", window.end(draft));
        let each = |of_one: &Way, most: &str| {
            let rows = of_one.select(draft, keys, &order, Some(&unseen(most)));
            format!("{holders} CROSS JOIN LATERAL ({rows}) AS {ROW}")
        };
        if let Some(&leading) = window.order.first() {
            let (key, by_key) = (row.column(leading.field), row.order_by(&[leading]));
            let few_of_each = each(&of_one, &format!("2 + {end} / 32"));
            let sample = format!("SELECT {key} FROM {few_of_each} LIMIT 2 + 2 * {end}");
            let last = format!(
                "SELECT DISTINCT {key} FROM ({sample}) AS {ROW}{by_key} LIMIT 1 OFFSET {end}"
            );
            let (within, no_bound) = match (leading.field, leading.descending) {
                (ID, false) => ("<=", "ffffffff-ffff-ffff-ffff-ffffffffffff"),
                (ID, true) => (">=", "00000000-0000-0000-0000-000000000000"),
                (_, false) => ("<=", "infinity"),
                (_, true) => (">=", "-infinity"),
            };
            of_one.conditions.push(format!("{key} {within} coalesce(({last}), '{no_bound}')"));
        }
        Way { from: each(&of_one, &end), ..Way::default() }
    }

    fn has_many(self, on_row: &Holding) -> String {
        let mut records = self.row.held_rows(on_row, CREATED_AT);
        // With no order, PostgreSQL hopes to meet a large holder's records early in their table.
        if !on_row.holder.has_groups() {
            records += &format!(" ORDER BY {HELD}.row_created_at");
        }
        goes_past(&records, FEW_GRANTS)
    }

    /// Whether the table's indexes lead to few rows, or to the whole window within few. `None` if
    /// no index serves.
    fn walk_ends_soon(self, by_table: &Way) -> Option<String> {
        let row = self.row;
        let sought = Vec::from_iter(self.sought().map(|filter| row.filter(filter)));
        let is_filtered = !sought.is_empty();
        let indexed = format!("{} WHERE {}", self.table(), all(sought));
        let are_few = is_filtered.then(|| format!("NOT {}", goes_past(&indexed, ROWS_TRIED)));
        let fill_window = match self.purpose {
            Purpose::Window(window)
                if window.order.first().is_some_and(|key| row.entity.fields[key.field].indexed) =>
            {
                let (order, end) = (row.order_by(&window.order), window.end(row.draft));
                let most = format!("{ROWS_TRIED} + 2 * CAST({end} AS bigint)");
                let tried = format!("SELECT * FROM {indexed}{order} LIMIT {most}");
                let passes = all(by_table.conditions.iter().cloned());
                let passing = format!("({tried}) AS {ROW} WHERE {passes}");
                Some(goes_past(&passing, end))
            }
            _ => None,
        };
        let signs = Vec::from_iter(fill_window.into_iter().chain(are_few));
        (!signs.is_empty()).then(|| any(signs))
    }
}

/// Whether there are more than `number` of `rows`, which is what follows `FROM`.
fn goes_past(rows: &str, number: impl Display) -> String {
    format!("(SELECT 1 FROM {rows} LIMIT 1 OFFSET {}) IS NOT NULL", unseen(number))
}

/// A scope of the form "granted on the table or on the row, and these others".
pub(super) struct Grant<'a> {
    either: &'a Scope,
    on_table: &'a Scope,
    on_row: &'a Holding,
    others: Vec<&'a Scope>,
}

impl<'a> Grant<'a> {
    pub fn among(parts: &'a [Scope]) -> Option<Self> {
        parts.iter().enumerate().find_map(|(position, either)| {
            let Scope::Any(cases) = either else { return None };
            let [on_table @ Scope::Holds(table), Scope::Holds(on_row)] = cases.as_slice() else {
                return None;
            };
            let others = parts[..position].iter().chain(&parts[position + 1..]).collect();
            (table.row == Term::WHOLE_TABLE && on_row.row == Term::Field(ID)).then_some(Self {
                either,
                on_table,
                on_row,
                others,
            })
        })
    }
}
