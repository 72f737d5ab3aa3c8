//! Where a statement starts in order to reach its rows: at their table, at edges, or at grants.
//!
//! A planner cannot choose this well, since the answer depends on who asks and not on the
//! statistics. Whichever way is taken, the whole scope is tested on it: a wrong choice is only slow.

mod grants;
mod targets;

use gauze_model::{ID, Value};

use self::grants::Grant;
use super::{
    Filter, RowSet, Scope, Window,
    draft::{Draft, all},
    edges::Edges,
    row::{RowRef, Testing},
};

/// What statements call the row.
pub(super) const ROW: &str = "__row";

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
}
