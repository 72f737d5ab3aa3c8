//! Where a statement starts in order to reach its rows: at their table, at edges, or at grants.
//!
//! A planner cannot choose this well, since the answer depends on who asks and not on the
//! statistics. Whichever way is taken, the whole scope is tested on it: a wrong choice is only slow.

use std::fmt::Display;

use gauze_model::{CREATED_AT, EntityKind, FieldType, ID, Value, built_in::access};

use super::{
    Filter, Holder, Holding, RowSet, Scope, Term, Window,
    access::{BY_AGENT, BY_TARGET, RECORDS, VIEW_RECORD},
    draft::{Draft, all, any, commas, unseen},
    edges::Edges,
    holdings::HELD,
    row::{RowRef, Testing},
};

/// What statements call the row.
pub(super) const ROW: &str = "__row";

/// Up to so many grants, it is quickest to fetch the row of each.
const FEW_GRANTS: u64 = 500;

/// How many rows are tried, in the order of an index, before the grants are turned to after all.
const ROWS_TRIED: u64 = 2000;

#[derive(Clone, Copy)]
pub(super) enum Purpose<'a> {
    Window(&'a Window),
    /// Of these fields.
    Count(&'a [usize]),
}

/// The `FROM` and `WHERE` of a query.
#[derive(Default)]
pub(super) struct Way {
    from: String,
    conditions: Vec<String>,
    /// Conditions that are the same for every row. If one is false, no row is looked at.
    gates: Vec<String>,
}

impl Way {
    /// `tail` is a `GROUP BY` or an `ORDER BY`.
    pub fn select(&self, draft: &Draft, columns: &str, tail: &str, limit: Option<&str>) -> String {
        let gate = (!self.gates.is_empty()).then(|| all(self.gates.iter().cloned()));
        let (gate, limit) = draft.dialect.gate(gate, limit);
        let conditions = all(self.conditions.iter().cloned().chain(gate));
        let mut sql =
            ["SELECT ", columns, " FROM ", &self.from, " WHERE ", &conditions, tail].concat();
        sql.extend(limit.iter().flat_map(|limit| [" LIMIT ", limit]));
        sql
    }
}

/// Ways that between them yield each row of a set once.
pub(super) struct Ways<'a> {
    pub each: Vec<Way>,
    row: RowRef<'a>,
    parent: Option<String>,
}

impl<'a> Ways<'a> {
    pub fn find(draft: &'a Draft, rows: &RowSet<'a>, purpose: Purpose<'_>) -> Self {
        let row = RowRef { alias: ROW, veil: rows.veil, ..RowRef::of(draft, rows.entity) };
        let edges = |alias, hop, starts: &[_]| {
            let starts = Vec::from_iter(starts.iter().copied().map(Value::Uuid));
            Edges::new(draft, alias, hop, &starts, rows.entity)
        };
        let parents = rows.parents.map(|parents| edges("__edge", &parents.hop, &parents.ids));
        let source = rows.source.map(|(hop, id)| edges("__source", hop, &[*id]));
        let parent = parents.as_ref().map(|edges| edges.start.clone());
        let search = Search { row: RowRef { parent: parent.as_deref(), ..row }, rows, purpose };
        let each = search.ways(parents.into_iter().chain(source).collect());
        Self { each, row, parent }
    }

    pub fn row(&self) -> RowRef<'_> {
        RowRef { parent: self.parent.as_deref(), ..self.row }
    }
}

#[derive(Clone, Copy)]
struct Search<'a> {
    row: RowRef<'a>,
    rows: &'a RowSet<'a>,
    purpose: Purpose<'a>,
}

impl Search<'_> {
    fn ways(mut self, hops: Vec<Edges>) -> Vec<Way> {
        let parts = self.rows.scope.parts();
        if !hops.is_empty() {
            return vec![self.along_edges(&hops)];
        }
        if self.names(|field| self.rows.entity.fields[field].unique) {
            return vec![self.way(self.table(), parts)];
        }
        if let Some(way) = self.through_targets() {
            return vec![way];
        }
        if let Some(grant) = Grant::among(parts) {
            return self.through_table_or_grants(&grant);
        }
        if matches!(self.purpose, Purpose::Count(_)) && self.sought().next().is_none() {
            self.row.testing = Testing::InBulk;
        }
        vec![self.way(self.table(), parts)]
    }

    /// Tests the filters, and these parts of the scope.
    fn way<'s>(self, from: String, parts: impl IntoIterator<Item = &'s Scope>) -> Way {
        let filters = self.rows.filters.iter().map(|filter| self.row.filter(filter));
        let conditions = filters.chain(self.row.is_present()).collect();
        let mut way = Way { from, conditions, ..Way::default() };
        for part in parts {
            let list = if part.is_alike_for_all() { &mut way.gates } else { &mut way.conditions };
            list.push(self.row.scope(part));
        }
        way
    }

    fn table(self) -> String {
        format!("{} AS {ROW}", self.row.table())
    }

    /// `start`, joined to the rows in which `column` is `value`.
    fn looked_up(self, start: &str, column: &str, value: &str) -> String {
        let on = format!("{column} = {value}");
        format!("{start} {}", self.row.draft.dialect.look_up(&self.row.table(), ROW, None, &on))
    }

    /// Whether a filter lists the values of such a field.
    fn names(self, is_such: impl Fn(usize) -> bool) -> bool {
        self.rows.filters.iter().any(|filter| {
            matches!(filter, Filter::In(field, values) if is_such(*field) && !values.contains(&Value::Null))
        })
    }

    /// The filters that an index of the table serves.
    fn sought(&self) -> impl Iterator<Item = &Filter> {
        let is_indexed = |field: usize| self.rows.entity.fields[field].indexed;
        self.rows.filters.iter().filter(move |filter| filter.sought_field().is_some_and(is_indexed))
    }

    /// From the edges of the first hop, unless the rows are named: there may be far fewer of those.
    fn along_edges(self, hops: &[Edges]) -> Way {
        let (id, is_named) = (self.row.column(ID), self.names(|field| field == ID));
        let (mut from, mut joins) = (self.table(), Vec::new());
        for (position, edges) in hops.iter().enumerate() {
            if position == 0 && !is_named {
                from = self.looked_up(&edges.table, &id, &edges.end);
            } else {
                from += &format!(" JOIN {} ON {} = {id}", edges.table, edges.end);
            }
            joins.push(edges.condition.clone());
        }
        let mut way = self.way(from, self.rows.scope.parts());
        way.conditions.extend(joins);
        way
    }

    /// An agent reaches only access rows whose target it has a part in, so those targets come first.
    fn through_targets(self) -> Option<Way> {
        let is_list = matches!(self.rows.entity.kind, EntityKind::Access(_));
        let listed = |field: usize| {
            self.rows.filters.iter().find_map(|filter| match filter {
                Filter::In(own, values) if *own == field => Some(values),
                _ => None,
            })
        };
        if !is_list || listed(access::AGENT_ID).or(listed(access::ROW)).is_some() {
            return None;
        }
        let (draft, holder) = (self.row.draft, needs_part_in_target(self.rows.scope)?);
        let on_tables = listed(access::TABLE).map(|tables| {
            let tables = Vec::from_iter(tables.iter().filter(|table| !table.is_null()));
            draft.listed(&format!("{HELD}.entity_type"), &FieldType::String, &tables)
        });
        let own = draft.held_by(holder, BY_AGENT, &all(on_tables));
        let targets =
            draft.share(format!("SELECT DISTINCT {HELD}.entity_type, {HELD}.entity_id FROM {own}"));
        let on_rows = [
            "__other.entity_id = __target.entity_id",
            "__other.entity_id IS NULL AND __target.entity_id IS NULL",
        ];
        let records = on_rows.map(|on_row| {
            let on = format!("{on_row} AND __other.entity_type = __target.entity_type");
            let others = draft.dialect.look_up(RECORDS, "__other", Some(BY_TARGET), &on);
            format!("SELECT __other.id FROM {targets} AS __target {others}")
        });
        let records = format!("({}) AS __key", records.join(" UNION "));
        let from = self.looked_up(&records, &self.row.named(VIEW_RECORD), "__key.id");
        Some(self.way(from, self.rows.scope.parts()))
    }

    /// Both are in the statement, which decides between them and so costs one round trip.
    fn through_table_or_grants(self, grant: &Grant<'_>) -> Vec<Way> {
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
                let (holders, of_one) = (draft.holders(holder), first(of_one, &keys));
                Way {
                    from: format!("{holders} CROSS JOIN LATERAL ({of_one}) AS {ROW}"),
                    ..Way::default()
                }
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
                let tried =
                    format!("SELECT * FROM {indexed}{order} LIMIT {ROWS_TRIED} + 2 * {end}");
                let passes = all(by_table.conditions.iter().cloned());
                let passing = format!("({tried}) AS {ROW} WHERE {passes}");
                Some(goes_past(&passing, format!("{end} - 1")))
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
struct Grant<'a> {
    either: &'a Scope,
    on_table: &'a Scope,
    on_row: &'a Holding,
    others: Vec<&'a Scope>,
}

impl<'a> Grant<'a> {
    fn among(parts: &'a [Scope]) -> Option<Self> {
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

/// A holder without which an access row cannot be in `scope`: it holds some row on the same target.
fn needs_part_in_target(scope: &Scope) -> Option<&Holder> {
    match scope {
        Scope::HeldBy(holder) => Some(holder),
        Scope::Holds(holding) => {
            let target = [access::TABLE, access::ROW].map(Term::Field);
            ([&holding.table, &holding.row] == target.each_ref()).then_some(&holding.holder)
        }
        Scope::All(parts) => parts.iter().find_map(needs_part_in_target),
        Scope::Any(cases) => {
            let holders: Vec<_> = cases.iter().map(needs_part_in_target).collect::<Option<_>>()?;
            let widest = holders.iter().copied().max_by_key(|holder| holder.has_groups())?;
            holders.iter().all(|holder| holder.agent == widest.agent).then_some(widest)
        }
        _ => None,
    }
}
