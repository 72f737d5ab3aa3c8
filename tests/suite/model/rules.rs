//! The reference's access rules: each a question about one row, answered by looking at every row.

use serde_json::{Value, json};

use super::{
    kinds::{BLACKLIST, EDGES, Kind, WHITELIST, Who, by_table},
    operation::{Filter, Operation, Row, Start},
    reference::{Answer, Tables},
};

pub const TARGET: [&str; 3] = ["entity_type", "entity_id", "method"];

/// A table and an id.
pub type End = (Value, Value);

const END_FIELDS: [[&str; 2]; 2] = [["from_type", "from_id"], ["to_type", "to_id"]];

pub fn ends(edge: &Row) -> [End; 2] {
    END_FIELDS.map(|[table, id]| (edge[table].clone(), edge[id].clone()))
}

pub fn forbid_unless(is_allowed: bool) -> Answer<()> {
    if is_allowed { Ok(()) } else { Err("FORBIDDEN") }
}

/// An agent, or an anonymous caller, before the tables as they stand.
#[derive(Clone, Copy)]
pub struct Rules<'a> {
    pub tables: &'a Tables,
    pub who: &'a Who,
}

impl Rules<'_> {
    fn holds(self, row: &Row) -> bool {
        self.who.is(&row["agent_type"], &row["agent_id"])
    }

    /// The agent's role on the target that `target` has the fields of.
    fn role(self, list: &Kind, target: &Row) -> Option<String> {
        let is_it =
            |row: &&Row| self.holds(row) && TARGET.iter().all(|key| row[key] == target[key]);
        self.tables
            .of(list)
            .iter()
            .find(is_it)
            .map(|row| row["agent_role"].as_str().unwrap().into())
    }

    fn role_on(self, list: &Kind, kind: &Kind, id: &Value, method: &str) -> Option<String> {
        self.role(list, &json!({ "entity_type": kind.table, "entity_id": id, "method": method }))
    }

    /// With a null `id`, table-wide rows alone count.
    pub fn may(self, kind: &Kind, method: &str, id: &Value) -> bool {
        let method = kind.governing(method);
        let roles = |list| [id, &Value::Null].map(|id| self.role_on(list, kind, id, method));
        kind.admits(method, self.who.agent_type())
            && match kind.public.contains(&method) {
                true => !roles(BLACKLIST).contains(&Some("leaf".into())),
                false => roles(WHITELIST) != [None, None],
            }
    }

    fn may_on_end(self, (table, id): &End, method: &str) -> bool {
        self.who.is(table, id) || by_table(table).is_some_and(|kind| self.may(kind, method, id))
    }

    fn may_on_both(self, edge: &Row, method: &str) -> bool {
        ends(edge).iter().all(|end| self.may_on_end(end, method))
    }

    fn may_link(self, (table, id): &End) -> bool {
        let kind = by_table(table).unwrap();
        let is_open = match kind.public.contains(&"create") {
            true => self.may(kind, "read", id),
            false => self.role_on(WHITELIST, kind, id, "create").is_some(),
        };
        self.tables.find(kind, id).is_some()
            && (self.who.is(table, id) || (self.may(kind, "create", id) && is_open))
    }

    fn owns(self, (table, id): &End) -> bool {
        let is_root = |kind, list| self.role_on(list, kind, id, "delete") == Some("root".into());
        by_table(table).is_some_and(|kind| is_root(kind, WHITELIST) && is_root(kind, BLACKLIST))
    }

    fn manages(self, list: &Kind, row: &Row) -> bool {
        row["agent_role"] != "root" && self.role(list, row).is_some_and(|role| role != "leaf")
    }

    /// Whether the agent may use a method on a stored row, of any kind.
    pub fn passes(self, kind: &Kind, method: &str, row: &Row) -> bool {
        if kind.is_declared() {
            return self.may(kind, method, &row["id"]);
        }
        if kind == EDGES {
            let owns_an_end = ends(row).iter().any(|end| self.owns(end));
            return self.may_on_both(row, method) || (method == "delete" && owns_an_end);
        }
        match (method, self.role(kind, row).as_deref()) {
            (_, None) => false,
            ("read" | "count", Some("root")) => true,
            ("read" | "count", Some("leaf")) => self.holds(row),
            ("delete", Some("leaf")) => self.holds(row) && kind == WHITELIST,
            _ => self.manages(kind, row),
        }
    }

    /// Whether a row that was written comes back with its values.
    pub fn is_shown(self, kind: &Kind, row: &Row) -> bool {
        [WHITELIST, BLACKLIST].contains(&kind) || self.passes(kind, "read", row)
    }

    /// Whether the operation covers a row that its filters match.
    pub fn reaches(self, operation: &Operation, starts: &[&Start], row: &Row) -> bool {
        let consists_of = |allowed: &dyn Fn(&Filter) -> bool| {
            let Operation { filters, order, limit, offset, page, .. } = operation;
            (order.is_empty() && starts.is_empty() && page.is_none() && limit.or(*offset).is_none())
                && filters.iter().filter(|filter| filter.is_condition()).all(allowed)
        };
        let by_id = consists_of(&|filter| {
            filter.field == "id" && ["where", "where_in"].contains(&filter.argument)
        });
        let by_owned_end = END_FIELDS.iter().any(|fields| {
            consists_of(&|filter| filter.argument == "where" && fields.contains(&filter.field))
                && named_end(operation, fields).is_some_and(|end| self.owns(&end))
        });
        let may_follow =
            |start: &&Start| self.may_on_end(&(start.kind.table.into(), start.id.clone()), "read");
        self.passes(operation.kind, operation.method, row)
            && starts.iter().all(may_follow)
            && (!operation.writes() || by_id || by_owned_end || self.is_shown(operation.kind, row))
    }

    /// What can be refused without a look at any row.
    pub fn admit(self, operation: &Operation) -> Answer<()> {
        let Operation { kind, method, filters, order, labels, attributes, .. } = operation;
        if !kind.admits(method, self.who.agent_type()) {
            return Err(if *self.who == Who::Anonymous { "UNAUTHENTICATED" } else { "FORBIDDEN" });
        }
        let written = kind.fields.iter().filter(|field| !attributes[**field].is_null());
        let mut used = (filters.iter().map(|filter| &filter.field))
            .chain(order.iter().map(|key| &key.field))
            .chain(labels)
            .chain(written);
        forbid_unless(used.all(|field| self.who.sees_field(field)))
    }

    /// The mistakes that are named, where an empty list would be the plain answer.
    pub fn check_named(self, operation: &Operation) -> Answer<()> {
        let (kind, method) = (operation.kind, operation.method);
        if kind.is_declared() {
            let is_public = kind.public.contains(&kind.governing(method));
            return forbid_unless(!is_public || self.may(kind, method, &Value::Null));
        }
        let given = |field| operation.given("where", field);
        let named_row = given("id").and_then(|id| self.tables.find(kind, id));
        forbid_unless(named_row.is_none_or(|row| self.passes(kind, method, row)))?;
        if kind == EDGES {
            let named: Vec<_> =
                END_FIELDS.iter().filter_map(|fields| named_end(operation, fields)).collect();
            let owns_one = method == "delete" && named.iter().any(|end| self.owns(end));
            return forbid_unless(owns_one || named.iter().all(|end| self.may_on_end(end, method)));
        }
        let [Some(table), Some(id), Some(method)] = TARGET.map(given) else { return Ok(()) };
        let target = json!({ "entity_type": table, "entity_id": id, "method": method });
        let own_type = json!(self.who.agent_type());
        let names_itself = given("agent_id")
            .is_some_and(|id| self.who.is(given("agent_type").unwrap_or(&own_type), id));
        forbid_unless(names_itself || self.role(kind, &target).is_some())
    }

    pub fn may_create(self, kind: &Kind, row: &Row, starts: &[&Start]) -> bool {
        if kind == EDGES {
            return ends(row).iter().all(|end| self.may_link(end));
        }
        if !kind.is_declared() {
            return self.manages(kind, row);
        }
        let takes_anothers_id = kind.table == "user"
            && !row["id"].is_null()
            && !self.who.is(&json!("user"), &row["id"]);
        self.may(kind, "create", &Value::Null)
            && !takes_anothers_id
            && starts
                .iter()
                .all(|start| self.may_link(&(start.kind.table.into(), start.id.clone())))
    }

    /// Whether an update may leave a row like this.
    pub fn may_leave(self, kind: &Kind, row: &Row) -> bool {
        kind.is_declared()
            || (self.may_create(kind, row, &[])
                && (kind != EDGES || self.may_on_both(row, "update")))
    }
}

fn named_end(operation: &Operation, [table, id]: &[&str; 2]) -> Option<End> {
    Some((operation.given("where", table)?.clone(), operation.given("where", id)?.clone()))
}
