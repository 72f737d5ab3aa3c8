//! The reference: lists of rows in memory, and the five methods on them.

use std::{
    collections::{BTreeMap, HashSet, VecDeque},
    rc::Rc,
};

use serde_json::{Value, json};

use super::{
    filters::compare,
    kinds::{BLACKLIST, EDGES, Kind, TEAM, WHITELIST, Who},
    operation::{Operation, Page, Row, Start},
    rules::{Rules, ends, forbid_unless},
};
use crate::support::day;

/// The error is a code.
pub type Answer<T> = Result<T, &'static str>;

#[derive(Clone, Debug, Default)]
pub struct Tables(BTreeMap<&'static str, Rc<Vec<Row>>>);

impl Tables {
    pub fn of(&self, kind: &Kind) -> &[Row] {
        self.0.get(kind.name).map_or(&[], |rows| rows)
    }

    pub fn of_mut(&mut self, kind: &Kind) -> &mut Vec<Row> {
        Rc::make_mut(self.0.entry(kind.name).or_default())
    }

    pub fn find(&self, kind: &Kind, id: &Value) -> Option<&Row> {
        self.of(kind).iter().find(|row| row["id"] == *id)
    }

    /// Removes the access rows and edges that point at a row.
    fn forget(&mut self, kind: &Kind, id: &Value) {
        for list in [WHITELIST, BLACKLIST] {
            self.of_mut(list)
                .retain(|row| row["entity_type"] != kind.table || row["entity_id"] != *id);
        }
        self.of_mut(EDGES).retain(|edge| !ends(edge).contains(&(kind.table.into(), id.clone())));
    }

    /// Removes the access rows that have expired by a day.
    pub fn expire(&mut self, today: u32) {
        let now = day(today);
        for list in [WHITELIST, BLACKLIST] {
            self.of_mut(list)
                .retain(|row| row["expires_at"].as_str().is_none_or(|end| *end > *now));
        }
    }

    fn check_unique(&self, kind: &Kind) -> Answer<()> {
        let (mut ids, mut keys) = (HashSet::new(), HashSet::new());
        let is_new = |row: &Row| {
            (row["id"].is_null() || ids.insert(row["id"].to_string()))
                && unique_key(kind, row).is_none_or(|key| keys.insert(key))
        };
        if self.of(kind).iter().all(is_new) { Ok(()) } else { Err("CONFLICT") }
    }
}

/// What no two rows may share, beside their ids.
pub fn unique_key(kind: &Kind, row: &Row) -> Option<String> {
    if kind.is_declared() {
        return row["slug"].as_str().map(str::to_owned);
    }
    let fields = if kind == EDGES { kind.fields } else { &kind.fields[1..6] };
    Some(fields.iter().map(|field| row[field].to_string()).collect())
}

/// The fields of the edge between the start of a hop and a row at its end.
fn edge(start: &Start, kind: &Kind, id: &Value) -> Row {
    let (near, far) = ((start.kind.table, &start.id), (kind.table, id));
    let (from, to) = if start.direction == "to" { (near, far) } else { (far, near) };
    json!({ "from_type": from.0, "from_id": from.1, "to_type": to.0, "to_id": to.1 })
}

pub fn with(row: &Row, changes: &Row) -> Row {
    let fields = [row, changes].map(|fields| fields.as_object().unwrap().clone());
    fields.into_iter().flatten().collect()
}

/// A row that an operation returns, and whether its values are shown.
type Returned = (Row, bool);

#[derive(Clone, Debug, Default)]
pub struct Reference {
    pub tables: Tables,
    pub today: u32,
    /// How many it has run.
    pub operations: usize,
    time: u64,
    /// The ids of the rows that the request is going to create, which no model can foresee. Other new
    /// rows get a null id, or one that starts with `ffff`, for the caller to fill in.
    pub new_ids: VecDeque<Value>,
    /// The first and the last row of the latest page.
    pub page_ends: Option<[Row; 2]>,
}

impl Reference {
    /// The `data` of a request, and the codes of its errors.
    pub fn request(&mut self, who: &Who, operations: &[Operation]) -> (Value, Vec<&'static str>) {
        let before = self.tables.clone();
        let (mut data, mut codes) = (json!({}), Vec::new());
        for (number, operation) in operations.iter().enumerate() {
            match self.field(who, operation, None, &mut codes) {
                Ok(value) => data[format!("o{number}")] = value,
                Err(code) => {
                    self.tables = before;
                    let nulls = (0..operations.len()).map(|number| (format!("o{number}"), ()));
                    return (nulls.collect(), vec![code]);
                }
            }
        }
        (data, codes)
    }

    /// An error ends a mutation. In a query it makes this field null.
    fn field(
        &mut self,
        who: &Who,
        operation: &Operation,
        parent: Option<&Start>,
        codes: &mut Vec<&'static str>,
    ) -> Answer<Value> {
        self.operations += 1;
        let starts: Vec<_> = parent.into_iter().chain(&operation.source).collect();
        let answer = match operation.method {
            "share" | "unshare" | "transfer" => self.change_sharing(who, operation),
            _ => self.run(who, operation, &starts, codes),
        };
        answer.or_else(|code| {
            codes.push(code);
            if operation.writes() { Err(code) } else { Ok(Value::Null) }
        })
    }

    pub fn run(
        &mut self,
        who: &Who,
        operation: &Operation,
        starts: &[&Start],
        codes: &mut Vec<&'static str>,
    ) -> Answer<Value> {
        let (kind, before) = (operation.kind, self.tables.clone());
        let rules = (*who != Who::Trusted).then(|| Rules::new(&before, who));
        let rules = rules.as_ref();
        rules.map_or(Ok(()), |rules| rules.admit(operation))?;
        let mut attributes = operation.attributes.clone();
        attributes.as_object_mut().unwrap().retain(|field, _| {
            who.sees_field(field) && !(rules.is_some() && field.starts_with("granted_by"))
        });
        if operation.method == "create" {
            let row = self.create(rules, kind, &attributes, starts)?;
            return self.show(who, operation, vec![(row, true)], codes);
        }

        self.check_values(&json!({ "expires_at": attributes["expires_at"] }))?;
        let mut rows = covered(&before, rules, operation, starts)?;
        if operation.method == "count" {
            let count = |label: &str, field: &str| {
                let count = rows.iter().filter(|row| !row[field].is_null()).count();
                json!({ "select": label, "count": count })
            };
            return Ok(match operation.labels.as_slice() {
                [] => json!([count("count(*)", "id")]),
                labels => labels.iter().map(|field| count(field, field)).collect(),
            });
        }
        let page_info = cut(operation, &mut rows);
        let page_ends =
            rows.first().zip(rows.last()).map(|(first, last)| [first.clone(), last.clone()]);

        let was = rows.clone();
        let is_touched = |row: &Row| rows.iter().any(|touched| touched["id"] == row["id"]);
        if operation.writes() {
            self.tables.of_mut(kind).retain(|row| !is_touched(row));
        }
        if operation.method == "delete" && kind.is_declared() {
            for row in &rows {
                self.tables.forget(kind, &row["id"]);
                let is_its =
                    |grant: &Row| grant["agent_type"] == "team" && grant["agent_id"] == row["id"];
                self.tables.of_mut(WHITELIST).retain(|grant| kind != TEAM || !is_its(grant));
            }
        }
        if operation.method == "update" {
            let now = json!({ "updated_at": self.tick() });
            let change = |old: &Row| {
                let new = with(old, &attributes);
                let differs = kind.fields.iter().any(|field| new[field] != old[field]);
                with(&signed(kind, &new, rules.filter(|_| differs)), &now)
            };
            rows = rows.iter().map(change).collect();
            forbid_unless(
                rules.is_none_or(|rules| rows.iter().all(|row| rules.may_leave(kind, row))),
            )?;
            rows.iter().try_for_each(|row| self.check_values(row))?;
            self.tables.of_mut(kind).extend(rows.clone());
            self.tables.check_unique(kind)?;
        }

        let is_shown =
            |row: &Row| !operation.writes() || rules.is_none_or(|rules| rules.is_shown(kind, row));
        let mut returned: Vec<_> = rows
            .iter()
            .zip(&was)
            .map(|(row, was)| (view(rules, kind, row), is_shown(row) && is_shown(was)))
            .collect();
        returned.sort_by_key(|(row, is_shown)| (!is_shown).then(|| row["id"].to_string()));
        let nodes = self.show(who, operation, returned, codes)?;
        self.page_ends = page_ends;
        Ok(page_info.map_or(nodes.clone(), |info| json!({ "nodes": nodes, "page_info": info })))
    }

    fn create(
        &mut self,
        rules: Option<&Rules<'_>>,
        kind: &Kind,
        attributes: &Row,
        starts: &[&Start],
    ) -> Answer<Row> {
        self.check_values(attributes)?;
        forbid_unless(rules.is_none_or(|rules| rules.may_create(kind, attributes, starts)))?;
        let made_up = json!(gauze::Uuid::from_u128(u128::MAX - u128::from(self.time)).to_string());
        let new_id = json!({ "id": self.new_ids.pop_front().unwrap_or(made_up) });
        let now = self.tick();
        let row = self.insert(kind, &signed(kind, &with(&new_id, attributes), rules), &now);
        self.tables.check_unique(kind)?;
        if let Some(Rules { who, .. }) = rules.filter(|_| kind.is_declared()) {
            self.tables.forget(kind, &row["id"]);
            for (list, method) in kind.owner_rows() {
                let owner = json!({
                    "agent_role": "root", "agent_type": who.agent_type(), "agent_id": who.id(),
                    "entity_type": kind.table, "entity_id": row["id"], "method": method,
                });
                self.insert(list, &signed(list, &owner, rules), &now);
            }
        }
        for edge in starts.iter().map(|start| edge(start, kind, &row["id"])) {
            if !has_edge(&self.tables, &edge) {
                let now = self.tick();
                self.insert(EDGES, &edge, &now);
            }
        }
        Ok(row)
    }

    /// What an access row must be, in either realm. Other rows have none of these fields.
    pub fn check_values(&self, row: &Row) -> Answer<()> {
        let is_wrong = (row["agent_type"] == "team" && row["agent_role"] != "leaf")
            || (row["method"] == "member"
                && (row["entity_type"] != "team" || row["entity_id"].is_null()))
            || row["expires_at"]
                .as_str()
                .is_some_and(|end| row["agent_role"] == "root" || *end <= *day(self.today));
        if is_wrong { Err("BAD_INPUT") } else { Ok(()) }
    }

    fn insert(&mut self, kind: &Kind, fields: &Row, now: &Value) -> Row {
        let row = with(fields, &json!({ "created_at": now, "updated_at": now }));
        self.tables.of_mut(kind).push(row.clone());
        row
    }

    pub fn tick(&mut self) -> Value {
        self.time += 1;
        self.time.into()
    }

    /// The rows as the selection has them, with what is nested under each.
    fn show(
        &mut self,
        who: &Who,
        operation: &Operation,
        rows: Vec<Returned>,
        codes: &mut Vec<&'static str>,
    ) -> Answer<Value> {
        let kind = operation.kind;
        let mut shown = Vec::new();
        for (row, is_shown) in rows {
            let attributes = is_shown.then(|| attributes(kind, &row, who));
            let mut object = json!({ "_metadata": { "id": row["id"] }, "attributes": attributes });
            if let Some((direction, nested)) = &operation.nested {
                let parent = Start { kind, id: row["id"].clone(), direction };
                object["under"][nested.name()] = self.field(who, nested, Some(&parent), codes)?;
            }
            shown.push(object);
        }
        Ok(shown.into())
    }
}

pub fn attributes(kind: &Kind, row: &Row, who: &Who) -> Value {
    let value = |field: &str| if who.sees_field(field) { row[field].clone() } else { Value::Null };
    ["id"].iter().chain(kind.fields).map(|field| (*field, value(field))).collect()
}

/// An access row with the caller of the system realm, if there is one, as its grantor.
pub fn signed(kind: &Kind, row: &Row, rules: Option<&Rules<'_>>) -> Row {
    match rules.filter(|_| [WHITELIST, BLACKLIST].contains(&kind)) {
        Some(Rules { who, .. }) => {
            with(row, &json!({ "granted_by_type": who.agent_type(), "granted_by_id": who.id() }))
        }
        None => row.clone(),
    }
}

fn view(rules: Option<&Rules<'_>>, kind: &Kind, row: &Row) -> Row {
    rules.map_or_else(|| row.clone(), |rules| rules.view(kind, row))
}

fn has_edge(tables: &Tables, edge: &Row) -> bool {
    tables.of(EDGES).iter().any(|stored| ends(stored) == ends(edge))
}

/// The rows that the operation is about, in its order.
fn covered(
    tables: &Tables,
    rules: Option<&Rules<'_>>,
    operation: &Operation,
    starts: &[&Start],
) -> Answer<Vec<Row>> {
    operation.check_tuple()?;
    let has_condition = operation.filters.iter().any(|filter| filter.is_condition());
    if operation.writes() && starts.is_empty() && !has_condition {
        return Err("BAD_INPUT");
    }
    let is_reached = |row: &&Row| {
        starts.iter().all(|start| has_edge(tables, &edge(start, operation.kind, &row["id"])))
            && rules.is_none_or(|rules| rules.reaches(operation, starts, row))
    };
    let reached = tables.of(operation.kind).iter().filter(is_reached);
    let mut rows: Vec<_> = reached
        .map(|row| view(rules, operation.kind, row))
        .filter(|row| operation.matches(row))
        .collect();
    rows.sort_by(|left, right| compare(left, right, &operation.full_order()));
    // A group's manager needs no role on the target of a row that it gives up.
    let gives_rows_up = operation.kind == WHITELIST && operation.method == "delete" && {
        let mut in_window = rows.clone();
        cut(operation, &mut in_window);
        !in_window.is_empty()
    };
    rules.filter(|_| !gives_rows_up).map_or(Ok(()), |rules| rules.check_named(operation))?;
    Ok(rows)
}

/// Keeps the rows in the operation's window. For a page, gives its two flags.
fn cut(operation: &Operation, rows: &mut Vec<Row>) -> Option<Value> {
    let takes_all = operation.writes() && operation.page.is_none();
    let limit = operation.limit.unwrap_or(if takes_all { usize::MAX } else { 16 });
    let (mut came_from_page, mut is_backwards) = (false, false);
    if let Some(Page::Beyond { row: last, backwards, .. }) = &operation.page {
        (came_from_page, is_backwards) = (true, *backwards);
        let side =
            if is_backwards { std::cmp::Ordering::Less } else { std::cmp::Ordering::Greater };
        rows.retain(|row| compare(row, last, &operation.full_order()) == side);
    }
    let has_more = rows.len() > limit;
    let skipped =
        if is_backwards { rows.len().saturating_sub(limit) } else { operation.offset.unwrap_or(0) };
    *rows = rows.iter().skip(skipped).take(limit).cloned().collect();
    let (previous, next) = if is_backwards { (has_more, true) } else { (came_from_page, has_more) };
    operation.page.as_ref().map(|_| json!({ "has_previous_page": previous, "has_next_page": next }))
}
