//! The reference's access rules: each a question about one row, answered by looking at every row.

use serde_json::{Value, json};

use super::{
    kinds::{BLACKLIST, EDGES, Kind, TEAM, WHITELIST, Who, by_table},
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
pub struct Rules<'a> {
    tables: &'a Tables,
    pub who: &'a Who,
    own_grants: Vec<&'a Row>,
    own_blocks: Vec<&'a Row>,
    /// The whitelist rows that its groups hold.
    group_grants: Vec<&'a Row>,
}

/// The whitelist rows of the groups that these rows make one a member of, through eight levels.
pub fn grants_of_groups<'a>(tables: &'a Tables, own: &[&'a Row]) -> Vec<&'a Row> {
    let mut grants = Vec::new();
    for _ in 0..8 {
        let memberships = own.iter().chain(&grants).filter(|row| row["method"] == "member");
        let groups: Vec<_> = memberships.map(|row| &row["entity_id"]).collect();
        let is_held =
            |row: &&Row| groups.contains(&&row["agent_id"]) && row["agent_type"] == "team";
        let found: Vec<_> = tables.of(WHITELIST).iter().filter(is_held).collect();
        if found.len() == grants.len() {
            break;
        }
        grants = found;
    }
    grants
}

fn on_target<'a>(rows: &[&'a Row], target: &Row) -> Option<&'a Row> {
    rows.iter().copied().find(|row| TARGET.iter().all(|key| row[key] == target[key]))
}

fn target(kind: &Kind, id: &Value, method: &str) -> Row {
    json!({ "entity_type": kind.table, "entity_id": id, "method": method })
}

impl<'a> Rules<'a> {
    pub fn new(tables: &'a Tables, who: &'a Who) -> Self {
        let own = |list| Vec::from_iter(tables.of(list).iter().filter(|row| who.holds(row)));
        let (own_grants, own_blocks) = (own(WHITELIST), own(BLACKLIST));
        Self {
            tables,
            who,
            group_grants: grants_of_groups(tables, &own_grants),
            own_grants,
            own_blocks,
        }
    }

    fn own_row(&self, list: &Kind, target: &Row) -> Option<&'a Row> {
        on_target(if list == WHITELIST { &self.own_grants } else { &self.own_blocks }, target)
    }

    /// The agent's own role on the target that `target` has the fields of.
    fn role(&self, list: &Kind, target: &Row) -> Option<&'a str> {
        self.own_row(list, target)?["agent_role"].as_str()
    }

    fn is_granted(&self, target: &Row) -> bool {
        self.own_row(WHITELIST, target).or(on_target(&self.group_grants, target)).is_some()
    }

    /// Whether the agent has all of the owner's rows.
    pub fn is_owner(&self, kind: &Kind, id: &Value) -> bool {
        kind.owner_rows()
            .iter()
            .all(|(list, method)| self.role_on(list, kind, id, method) == Some("root"))
    }

    /// A row as the agent sees it: its own block does not say who made it.
    pub fn view(&self, kind: &Kind, row: &Row) -> Row {
        let mut row = row.clone();
        if kind == BLACKLIST && self.who.holds(&row) && row["agent_role"] == "leaf" {
            (row["granted_by_type"], row["granted_by_id"]) = (Value::Null, Value::Null);
        }
        row
    }

    fn role_on(&self, list: &Kind, kind: &Kind, id: &Value, method: &str) -> Option<&'a str> {
        self.role(list, &target(kind, id, method))
    }

    /// With a null `id`, table-wide rows alone count.
    pub fn may(&self, kind: &Kind, method: &str, id: &Value) -> bool {
        let method = kind.governing(method);
        let targets = [id, &Value::Null].map(|id| target(kind, id, method));
        kind.admits(method, self.who.agent_type())
            && match kind.public.contains(&method) {
                true => targets.iter().all(|target| self.role(BLACKLIST, target) != Some("leaf")),
                false => targets.iter().any(|target| self.is_granted(target)),
            }
    }

    fn may_on_end(&self, (table, id): &End, method: &str) -> bool {
        self.who.is(table, id) || by_table(table).is_some_and(|kind| self.may(kind, method, id))
    }

    fn may_on_both(&self, edge: &Row, method: &str) -> bool {
        ends(edge).iter().all(|end| self.may_on_end(end, method))
    }

    fn may_link(&self, (table, id): &End) -> bool {
        let kind = by_table(table).unwrap();
        let is_open = match kind.public.contains(&"create") {
            true => self.may(kind, "read", id),
            false => self.is_granted(&target(kind, id, "create")),
        };
        self.tables.find(kind, id).is_some()
            && (self.who.is(table, id) || (self.may(kind, "create", id) && is_open))
    }

    fn owns(&self, (table, id): &End) -> bool {
        let is_root = |kind, list| self.role_on(list, kind, id, "delete") == Some("root");
        by_table(table).is_some_and(|kind| is_root(kind, WHITELIST) && is_root(kind, BLACKLIST))
    }

    pub fn manages(&self, list: &Kind, row: &Row) -> bool {
        row["agent_role"] != "root" && self.role(list, row).is_some_and(|role| role != "leaf")
    }

    fn manages_group(&self, table: &Value, id: &Value) -> bool {
        table == "team"
            && self.role_on(WHITELIST, TEAM, id, "member").is_some_and(|role| role != "leaf")
    }

    /// A row of a group that it manages, or a membership of its own that another agent gave it.
    fn may_give_up(&self, row: &Row) -> bool {
        let is_from_another = !row["granted_by_id"].is_null()
            && !self.who.is(&row["granted_by_type"], &row["granted_by_id"]);
        self.manages_group(&row["agent_type"], &row["agent_id"])
            || (self.who.holds(row) && row["method"] == "member" && is_from_another)
    }

    /// Whether the agent may use a method on a stored row, of any kind.
    pub fn passes(&self, kind: &Kind, method: &str, row: &Row) -> bool {
        if kind.is_declared() {
            return self.may(kind, method, &row["id"]);
        }
        if kind == EDGES {
            let owns_an_end = ends(row).iter().any(|end| self.owns(end));
            return self.may_on_both(row, method) || (method == "delete" && owns_an_end);
        }
        let is_of_its_group = kind == WHITELIST && self.group_grants.contains(&row);
        match (method, self.role(kind, row)) {
            ("read" | "count", _) if is_of_its_group => true,
            ("delete", _) if kind == WHITELIST && self.may_give_up(row) => true,
            (_, None) => false,
            ("read" | "count", Some("root")) => true,
            ("read" | "count", Some("leaf")) => self.who.holds(row),
            ("delete", Some("leaf")) => self.who.holds(row) && kind == WHITELIST,
            _ => self.manages(kind, row),
        }
    }

    /// Whether a row that was written comes back with its values.
    pub fn is_shown(&self, kind: &Kind, row: &Row) -> bool {
        [WHITELIST, BLACKLIST].contains(&kind) || self.passes(kind, "read", row)
    }

    /// Whether the operation covers a row that its filters match.
    pub fn reaches(&self, operation: &Operation, starts: &[&Start], row: &Row) -> bool {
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
    pub fn admit(&self, operation: &Operation) -> Answer<()> {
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
    pub fn check_named(&self, operation: &Operation) -> Answer<()> {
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
        let reads_as_member = kind == WHITELIST && !operation.writes() && self.is_granted(&target);
        let names_its_group = kind == WHITELIST
            && operation.method != "update"
            && given("agent_type")
                .zip(given("agent_id"))
                .is_some_and(|(table, id)| self.manages_group(table, id));
        forbid_unless(
            names_itself
                || names_its_group
                || reads_as_member
                || self.role(kind, &target).is_some(),
        )
    }

    pub fn may_create(&self, kind: &Kind, row: &Row, starts: &[&Start]) -> bool {
        if kind == EDGES {
            return ends(row).iter().all(|end| self.may_link(end));
        }
        if !kind.is_declared() {
            let ends_in_time = |own: &Row| {
                own["expires_at"].is_null()
                    || row["expires_at"]
                        .as_str()
                        .is_some_and(|end| Some(end) <= own["expires_at"].as_str())
            };
            return self.manages(kind, row) && self.own_row(kind, row).is_some_and(ends_in_time);
        }
        let takes_anothers_id = kind.table == "user"
            && !row["id"].is_null()
            && !self.who.is(&json!("user"), &row["id"]);
        self.may(kind, "create", &Value::Null)
            && !takes_anothers_id
            && (kind != TEAM || row["id"].is_null())
            && starts
                .iter()
                .all(|start| self.may_link(&(start.kind.table.into(), start.id.clone())))
    }

    /// Whether an update may leave a row like this.
    pub fn may_leave(&self, kind: &Kind, row: &Row) -> bool {
        kind.is_declared()
            || (self.may_create(kind, row, &[])
                && (kind != EDGES || self.may_on_both(row, "update")))
    }
}

fn named_end(operation: &Operation, [table, id]: &[&str; 2]) -> Option<End> {
    Some((operation.given("where", table)?.clone(), operation.given("where", id)?.clone()))
}
