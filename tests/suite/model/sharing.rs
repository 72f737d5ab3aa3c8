//! The reference's `share`, `unshare` and `transfer`.

use serde_json::{Value, json};

use super::{
    kinds::{BLACKLIST, Kind, WHITELIST, Who, by_table},
    operation::{Filter, Operation, Row},
    reference::{Answer, Reference, attributes, signed, with},
    rules::{Rules, forbid_unless},
};

const KEY: [&str; 5] = ["agent_type", "agent_id", "entity_type", "entity_id", "method"];

/// An operation on the whitelist rows that have the key of `row`, as far as it gives one.
fn on_key(method: &'static str, row: &Row) -> Operation {
    let filter = |field| Some(Filter { argument: "where", field, given: row.get(field)?.clone() });
    Operation {
        filters: KEY.into_iter().filter_map(filter).collect(),
        ..Operation::new(WHITELIST, method)
    }
}

impl Reference {
    /// `operation.attributes` has the arguments, under the names of an access row's fields.
    pub fn change_sharing(&mut self, who: &Who, operation: &Operation) -> Answer<Value> {
        if *who == Who::Anonymous {
            return Err("UNAUTHENTICATED");
        }
        let mut given = operation.attributes.clone();
        let methods = given.as_object_mut().unwrap().remove("methods");
        let each_method = |method: &Value| with(&given, &json!({ "method": method }));
        let keys = methods.map_or(vec![given.clone()], |methods| {
            methods.as_array().unwrap().iter().map(each_method).collect()
        });
        let mut rows = Vec::new();
        for key in keys {
            let answer = match operation.method {
                "share" => self.share(who, &key)?,
                "unshare" => self.run(who, &on_key("delete", &key), &[], &mut Vec::new())?,
                _ => self.transfer(who, by_table(&key["entity_type"]).unwrap(), &key)?,
            };
            rows.extend(
                answer
                    .as_array()
                    .unwrap()
                    .iter()
                    .map(|row| json!({ "attributes": row["attributes"] })),
            );
        }
        Ok(rows.into())
    }

    fn share(&mut self, who: &Who, wanted: &Row) -> Answer<Value> {
        self.check_values(wanted)?;
        let is_it = |row: &&Row| KEY.iter().all(|field| row[field] == wanted[field]);
        let Some(stored) = self.tables.of(WHITELIST).iter().find(is_it).cloned() else {
            let create =
                Operation { attributes: wanted.clone(), ..Operation::new(WHITELIST, "create") };
            return self.run(who, &create, &[], &mut Vec::new());
        };
        forbid_unless(
            *who == Who::Trusted || Rules::new(&self.tables, who).manages(WHITELIST, wanted),
        )?;

        let height = |row: &&Row| {
            ["leaf", "trunk", "root"].iter().position(|role| row["agent_role"] == *role)
        };
        let role = &[&stored, wanted].into_iter().max_by_key(height).unwrap()["agent_role"];
        let ends = [Some(&stored["expires_at"]), wanted.get("expires_at")];
        let end = ends
            .into_iter()
            .flatten()
            .max_by_key(|end| end.as_str().unwrap_or("never"))
            .filter(|_| role != "root");
        let attributes = json!({ "agent_role": role, "expires_at": end });
        let is_same =
            ["agent_role", "expires_at"].iter().all(|field| stored[field] == attributes[field]);
        let operation =
            Operation { attributes, ..on_key(if is_same { "read" } else { "update" }, wanted) };
        self.run(who, &operation, &[], &mut Vec::new())
    }

    fn transfer(&mut self, who: &Who, kind: &Kind, to: &Row) -> Answer<Value> {
        let (agent_type, id) = (to["agent_type"].as_str().unwrap(), &to["entity_id"]);
        let is_anothers_own_row = kind.table == "user"
            && !who.holds(to)
            && (agent_type != "user" || to["agent_id"] != *id);
        if agent_type == "team" || !kind.admits("read", agent_type) || is_anothers_own_row {
            return Err("BAD_INPUT");
        }
        let before = self.tables.clone();
        let rules = Rules::new(&before, who);
        forbid_unless(rules.is_owner(kind, id))?;
        let is_heirs = |row: &Row| KEY[..4].iter().all(|field| row[field] == to[field]);
        if !who.holds(to) {
            let moved = with(to, &json!({ "updated_at": self.tick() }));
            for list in [WHITELIST, BLACKLIST] {
                let rows = self.tables.of_mut(list);
                rows.retain(|row| !is_heirs(row));
                for row in rows.iter_mut().filter(|row| {
                    who.holds(row) && row["entity_type"] == kind.table && row["entity_id"] == *id
                }) {
                    *row = signed(list, &with(row, &moved), Some(&rules));
                }
            }
        }
        let grant = |method| {
            self.tables.of(WHITELIST).iter().find(|row| is_heirs(row) && row["method"] == method)
        };
        let grants = kind
            .owner_rows()
            .into_iter()
            .filter(|(list, _)| *list == WHITELIST)
            .filter_map(|(_, method)| grant(method));
        Ok(grants.map(|row| json!({ "attributes": attributes(WHITELIST, row, who) })).collect())
    }
}
