//! Requests from a seed. They lean on the rows that exist, so that many of them get somewhere.

use serde_json::{Value, json};

use super::{
    kinds::{AGENTS, BLACKLIST, BUILT_IN, DECLARED, EDGES, Kind, TEAM, WHITELIST, Who, by_table},
    operation::{FILTERS, Filter, Key, Operation, Page, Row, Start},
    reference::Tables,
    rules::{Rules, TARGET},
};
use crate::support::{METHODS, day, id};

pub struct Generator<'a> {
    state: u64,
    tables: &'a Tables,
    today: u32,
}

impl<'a> Generator<'a> {
    pub fn new(seed: u64, tables: &'a Tables, today: u32) -> Self {
        Self { state: seed, tables, today }
    }

    /// SplitMix64.
    pub fn below(&mut self, bound: usize) -> usize {
        self.state = self.state.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.state ^ (self.state >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        (mixed >> 33) as usize % bound
    }

    pub fn chance(&mut self, percent: usize) -> bool {
        self.below(100) < percent
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }

    pub fn stored(&mut self, kind: &Kind, wanted: impl Fn(&Row) -> bool) -> Option<Row> {
        let rows: Vec<_> = self.tables.of(kind).iter().filter(|row| wanted(row)).collect();
        (!rows.is_empty()).then(|| self.pick(&rows).clone())
    }

    pub fn who(&mut self) -> Who {
        match self.below(100) {
            0..12 => Who::Trusted,
            12..15 => Who::Anonymous,
            _ => self.pick(&AGENTS),
        }
    }

    /// Small ids are shared by all tables and by the agents.
    fn row_id(&mut self, who: &Who, kind: &Kind) -> Value {
        let held = |row: &Row| {
            row["entity_type"] == kind.table && !row["entity_id"].is_null() && who.holds(row)
        };
        let known = match self.below(10) {
            0..5 => self.stored(WHITELIST, held).map(|row| row["entity_id"].clone()),
            5..9 => self.stored(kind, |_| true).map(|row| row["id"].clone()),
            _ => None,
        };
        known.unwrap_or_else(|| id(1 + self.below(4) as u32).into())
    }

    pub fn value(&mut self, field: &str) -> Value {
        let text = |choices: &[&str]| Vec::from_iter(choices.iter().map(|choice| json!(choice)));
        let choices = match field {
            "rank" => vec![json!(-1), json!(2), json!(10), Value::Null],
            "title" | "review" | "slug" => {
                [text(&["a", "A", "ab", "b_", "É"]), vec![Value::Null]].concat()
            }
            "agent_role" => text(&["leaf", "leaf", "leaf", "trunk", "trunk", "root"]),
            "agent_type" | "granted_by_type" => text(&["user", "staff"]),
            "expires_at" => {
                [0, 1, 1, 2, 2, 3, 3, 9].map(|days| day(self.today + days).into()).into()
            }
            "method" => text(&METHODS),
            "entity_type" | "from_type" | "to_type" => text(&DECLARED.map(|kind| kind.table)),
            _ => (1..5).map(|number| id(number).into()).collect(),
        };
        self.pick(&choices)
    }

    /// A row of a kind, as it might be created.
    pub fn row(&mut self, who: &Who, kind: &Kind) -> Row {
        let mut row: Row = kind.fields.iter().map(|field| (*field, self.value(field))).collect();
        if kind == EDGES {
            let from = self.pick(&[&DECLARED[..5], &DECLARED[..2], &DECLARED[..2]].concat());
            let to = self.neighbour(from, "to").unwrap();
            let rules = Rules::new(self.tables, who);
            let ids = [from, to].map(|kind| {
                let open = self.stored(kind, |row| rules.passes(kind, "update", row));
                let open = open.filter(|_| self.chance(70));
                open.map_or_else(|| self.row_id(who, kind), |row| row["id"].clone())
            });
            return json!({ "from_type": from.table, "from_id": ids[0], "to_type": to.table, "to_id": ids[1] });
        }
        if kind.is_declared() {
            let fields = row.as_object_mut().unwrap();
            fields.retain(|field, _| {
                self.chance(if field == "slug" || !who.sees_field(field) { 12 } else { 70 })
            });
            return row;
        }
        let holder = self.pick(&AGENTS);
        (row["agent_type"], row["agent_id"]) = (holder.agent_type().into(), holder.id().into());
        row["realm"] = "system".into();
        let target = by_table(&row["entity_type"]).unwrap();
        row["entity_id"] = if self.chance(25) { Value::Null } else { self.row_id(who, target) };
        let own = self.stored(kind, |row| who.holds(row));
        if let Some(own) = own.filter(|_| self.chance(85)) {
            TARGET.iter().for_each(|field| row[field] = own[field].clone());
        }
        if kind == WHITELIST {
            let membership = self.stored(kind, |own| {
                own["method"] == "member" && (who.holds(own) || *who == Who::Trusted)
            });
            if let Some(own) = membership.filter(|_| self.chance(30)) {
                TARGET.iter().for_each(|field| row[field] = own[field].clone());
            }
            if let Some(team) = self.stored(TEAM, |_| true).filter(|_| self.chance(35)) {
                (row["agent_type"], row["agent_id"]) = ("team".into(), team["id"].clone());
                row["agent_role"] = if self.chance(90) { "leaf" } else { "trunk" }.into();
            }
        }
        let fields = row.as_object_mut().unwrap();
        fields.retain(|field, _| {
            !(field == "expires_at" || field.starts_with("granted_by")) || self.chance(35)
        });
        row
    }

    /// `share`, `unshare` or `transfer`. The last is in the system realm alone.
    fn sharing(&mut self, who: &Who) -> Option<Operation> {
        let method = self.pick(&["share", "share", "share", "share", "unshare", "transfer"]);
        let mut given = self.row(who, WHITELIST);
        let (rules, latest) =
            (Rules::new(self.tables, who), self.tables.of(WHITELIST).iter().rev().take(30));
        let managed: Vec<_> = latest.filter(|row| rules.manages(WHITELIST, row)).collect();
        if !managed.is_empty() && self.chance(if method == "unshare" { 80 } else { 40 }) {
            let again = self.pick(&managed);
            WHITELIST.fields[1..6].iter().for_each(|field| given[field] = again[field].clone());
        }
        let other = self.value("method");
        given["methods"] = if other == given["method"] || self.chance(60) {
            json!([given["method"]])
        } else {
            json!([given["method"], other])
        };
        if self.chance(10) {
            given["expires_at"] = Value::Null;
        }
        let kept = match method {
            "share" => &["methods", "agent_role", "expires_at"][..],
            "unshare" if self.chance(50) => &["methods"],
            _ => &[],
        };
        given.as_object_mut().unwrap().retain(|field, _| {
            WHITELIST.fields[1..5].contains(&&**field) || kept.contains(&&**field)
        });
        let fits = !given["entity_id"].is_null()
            && *who != Who::Anonymous
            && (method != "transfer" || *who != Who::Trusted);
        fits.then(|| Operation { attributes: given, ..Operation::new(WHITELIST, method) })
    }

    fn neighbour(&mut self, kind: &Kind, direction: &str) -> Option<&'static Kind> {
        let is_neighbour = |other: &&Kind| match direction {
            "to" => kind.points_to.contains(&other.name),
            _ => other.points_to.contains(&kind.name),
        };
        let neighbours: Vec<_> = DECLARED.into_iter().filter(is_neighbour).collect();
        (!neighbours.is_empty()).then(|| self.pick(&neighbours))
    }

    /// Operations on built-in rows go first, so that none meets a row whose id is not known yet.
    pub fn request(&mut self, who: &Who, writes: bool) -> Vec<Operation> {
        if let Some(sharing) = (writes && self.chance(25)).then(|| self.sharing(who)).flatten() {
            return vec![sharing];
        }
        let length = self.pick(&[1, 1, 1, 1, 1, 2, 3]);
        let operation = |_| {
            let kinds =
                [&DECLARED[..], &DECLARED[..2], &[TEAM], &BUILT_IN, &BUILT_IN, &[WHITELIST]]
                    .concat();
            let kind = self.pick(&kinds);
            let mut operation = self.operation(who, kind, writes, 0);
            if length == 1 && !["create", "count"].contains(&operation.method) && self.chance(20) {
                (operation.page, operation.offset) = (Some(Page::First), None);
                operation.limit = Some(1 + self.below(2));
            }
            operation
        };
        let mut operations: Vec<_> = (0..length).map(operation).collect();
        operations.sort_by_key(|operation| operation.kind.is_declared());
        operations
    }

    fn operation(
        &mut self,
        who: &Who,
        kind: &'static Kind,
        writes: bool,
        depth: usize,
    ) -> Operation {
        let methods: &[_] = match writes {
            true => &["create", "create", "create", "create", "update", "update", "delete"],
            false => &["read", "read", "count"],
        };
        let mut operation = Operation::new(kind, self.pick(methods));
        let method = operation.method;
        if ["create", "update"].contains(&method) {
            operation.attributes = self.attributes(who, kind, method);
        }
        if method != "create" && (depth == 0 || self.chance(40)) {
            self.narrow(who, &mut operation);
        }
        if method == "count" {
            operation.labels = kind.fields.iter().copied().filter(|_| self.chance(10)).collect();
        }
        let (towards, away) = self.pick(&[("to", "from"), ("from", "to")]);
        if let Some(start) = self.neighbour(kind, away).filter(|_| self.chance(12)) {
            operation.source =
                Some(Start { kind: start, id: self.row_id(who, start), direction: towards });
        }
        let nests = method != "count" && depth < 2 && self.chance(if writes { 25 } else { 50 });
        if let Some(next) = self.neighbour(kind, towards).filter(|_| nests) {
            operation.nested =
                Some((towards, Box::new(self.operation(who, next, writes, depth + 1))));
        }
        operation
    }

    fn attributes(&mut self, who: &Who, kind: &Kind, method: &str) -> Row {
        let mut row = self.row(who, kind);
        if method == "create"
            && self.chance(if kind.is_declared() && kind != TEAM { 50 } else { 10 })
        {
            row["id"] =
                who.id().filter(|_| self.chance(30)).map_or_else(|| self.value("id"), Value::from);
        }
        if method == "update" && kind == EDGES {
            // The tables change together or not at all, so that the pair stays a declared one.
            let kept: &[&str] = self.pick(&[kind.fields, &["from_id"], &["to_id"], &[]]);
            row.as_object_mut().unwrap().retain(|field, _| kept.contains(&field.as_str()));
        } else if method == "update" && !kind.is_declared() {
            row.as_object_mut()
                .unwrap()
                .retain(|field, _| self.chance(if field.starts_with("agent") { 35 } else { 12 }));
        }
        row
    }

    fn narrow(&mut self, who: &Who, operation: &mut Operation) {
        let kind = operation.kind;
        let is_own = |row: &Row| who.holds(row);
        let rules = Rules::new(self.tables, who);
        let sample = match self.below(8) {
            4.. => self.stored(kind, |row| rules.passes(kind, operation.method, row)),
            0 => self.stored(kind, is_own),
            1 => self.stored(kind, |row| row["agent_role"] != "root"),
            _ if kind.is_declared() => self.tables.find(kind, &self.row_id(who, kind)).cloned(),
            _ => self.stored(kind, |_| true),
        };
        let sample = sample.unwrap_or_else(|| {
            let mut row = self.row(who, kind);
            row["id"] = self.value("id");
            row
        });
        let shapes: &[&[&str]] = if kind == EDGES {
            &[&["id"], &["from_type", "from_id"], &["to_type", "to_id"], kind.fields, &[]]
        } else if [WHITELIST, BLACKLIST].contains(&kind) {
            &[
                &["id"],
                &TARGET,
                &kind.fields[1..6],
                &kind.fields[2..6],
                &["entity_id"],
                &["granted_by_id"],
                &[],
            ]
        } else {
            &[&["id"], &[]]
        };
        for &field in self.pick(shapes) {
            operation.filters.push(Filter {
                argument: "where",
                field,
                given: sample[field].clone(),
            });
        }
        if operation.filters.is_empty() && self.chance(25) {
            let given = json!([sample["id"], self.row_id(who, kind), self.row_id(who, kind)]);
            operation.filters.push(Filter { argument: "where_in", field: "id", given });
        }
        if operation.filters.is_empty() || self.chance(25) {
            self.refine(who, operation, &sample);
        }
    }

    /// Adds any filters, an order and a window.
    fn refine(&mut self, who: &Who, operation: &mut Operation, sample: &Row) {
        let mut fields = [&["id"], operation.kind.fields].concat();
        fields.retain(|field| who.sees_field(field) || self.chance(15));
        for _ in 0..self.below(3) {
            let field = self.pick(&[&fields[..], &["created_at", "updated_at"]].concat());
            if operation.order.iter().all(|key| key.field != field) {
                operation.order.push(Key {
                    field,
                    descending: self.chance(50),
                    nulls_last: self.chance(50),
                });
            }
        }
        let mut wanted: Vec<_> =
            (0..self.below(3)).map(|_| (self.pick(&FILTERS), self.pick(&fields))).collect();
        if self.chance(25) {
            let ordered = operation.order.iter().filter(|key| fields.contains(&key.field));
            wanted.extend(ordered.map(|key| ("where_between", key.field)));
        }
        for (argument, field) in wanted {
            let is_text = !field.ends_with("id") && !["rank", "expires_at"].contains(&field);
            let given = match argument {
                "where" => sample[field].clone(),
                "where_like" | "where_ilike" if !is_text => continue,
                "where_like" | "where_ilike" => {
                    self.pick(&["%", "a%", "_", "%\\_", "é", "%e%"]).into()
                }
                "where_between" => {
                    let other = if self.chance(30) { Value::Null } else { self.value(field) };
                    self.pick(&[json!([sample[field], other]), json!([other, sample[field]])])
                }
                _ => (0..self.below(4)).map(|_| self.value(field)).collect(),
            };
            if operation.given(argument, field).is_none() {
                operation.filters.push(Filter { argument, field, given });
            }
        }
        if operation.method != "count" {
            operation.limit = self.chance(30).then(|| self.below(4));
            operation.offset = self.chance(15).then(|| self.below(3));
        }
    }
}
