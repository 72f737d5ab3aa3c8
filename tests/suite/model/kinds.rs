//! The entities of `crate::entities`, described once more by hand, and the callers.

use serde_json::Value;

use crate::support::METHODS;

#[derive(Debug, PartialEq)]
pub struct Kind {
    pub name: &'static str,
    pub table: &'static str,
    pub prefix: &'static str,
    /// Those that can be filtered by, the managed ones aside.
    pub fields: &'static [&'static str],
    pub public: &'static [&'static str],
    pub points_to: &'static [&'static str],
    pub default_order: (&'static str, bool),
}

const fn declared(
    name: &'static str,
    fields: &'static [&'static str],
    public: &'static [&'static str],
    points_to: &'static [&'static str],
) -> Kind {
    Kind { name, table: name, prefix: "", fields, public, points_to, default_order: ("id", false) }
}

const fn built_in(
    name: &'static str,
    table: &'static str,
    prefix: &'static str,
    fields: &'static [&'static str],
) -> Kind {
    Kind { table, prefix, default_order: ("created_at", false), ..declared(name, fields, &[], &[]) }
}

const NOTE_FIELDS: &[&str] = &["title", "rank", "slug", "review"];
const ACCESS_FIELDS: &[&str] = &[
    "agent_role",
    "agent_type",
    "agent_id",
    "entity_type",
    "entity_id",
    "method",
    "expires_at",
    "granted_by_type",
    "granted_by_id",
];
const EDGE_FIELDS: &[&str] = &["from_type", "from_id", "to_type", "to_id"];

pub const NOTE: &Kind =
    &declared("note", NOTE_FIELDS, &["create"], &["note", "board", "vault", "memo"]);
pub const BOARD: &Kind = &declared("board", &["title", "review"], &METHODS, &["note", "board"]);
pub const VAULT: &Kind = &declared("vault", &["title"], &[], &["note"]);
pub const USER: &Kind = &declared("user", &[], &["create"], &["note"]);
pub const TEAM: &Kind = &declared("team", &["title"], &["create"], &["note"]);
pub const MEMO: &Kind = &Kind {
    table: "app__memo",
    prefix: "memo__",
    default_order: ("created_at", true),
    ..declared("memo", &["title"], &["create"], &[])
};
pub const WHITELIST: &Kind =
    &built_in("whitelist", "gauze__whitelist", "gauze__whitelist__", ACCESS_FIELDS);
pub const BLACKLIST: &Kind =
    &built_in("blacklist", "gauze__blacklist", "gauze__blacklist__", ACCESS_FIELDS);
pub const EDGES: &Kind =
    &built_in("relationship", "gauze__relationship", "gauze__relationship__", EDGE_FIELDS);

pub const DECLARED: [&Kind; 6] = [NOTE, BOARD, VAULT, USER, TEAM, MEMO];
pub const BUILT_IN: [&Kind; 3] = [WHITELIST, BLACKLIST, EDGES];

pub fn all() -> impl Iterator<Item = &'static Kind> {
    DECLARED.into_iter().chain(BUILT_IN)
}

pub fn by_table(table: &Value) -> Option<&'static Kind> {
    DECLARED.into_iter().find(|kind| table == kind.table)
}

impl Kind {
    pub fn is_declared(&self) -> bool {
        !self.table.starts_with("gauze__")
    }

    /// The list and the method of each row that an owner has.
    pub fn owner_rows(&self) -> Vec<(&'static Kind, &'static str)> {
        let in_both = [WHITELIST, BLACKLIST].map(|list| METHODS.map(|method| (list, method)));
        in_both
            .into_iter()
            .flatten()
            .chain((self == TEAM).then_some((WHITELIST, "member")))
            .collect()
    }

    /// The name of a field in the API.
    pub fn column(&self, field: &str) -> String {
        let is_managed = ["id", "created_at", "updated_at"].contains(&field);
        format!("{}{field}", if is_managed || !self.is_declared() { self.prefix } else { "" })
    }

    pub fn admits(&self, method: &str, agent_type: &str) -> bool {
        match (self.name, method) {
            ("board", "read" | "count") => true,
            ("memo", "read" | "count") => agent_type == "staff",
            ("memo", "delete") => false,
            _ => agent_type != "anonymous",
        }
    }

    /// The method whose rules and rows decide.
    pub fn governing<'a>(&self, method: &'a str) -> &'a str {
        if (self.name, method) == ("memo", "count") { "read" } else { method }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Who {
    Trusted,
    Anonymous,
    Agent(&'static str, u32),
}

/// A user and a member of staff share an id, so that an agent is never told by its id alone.
pub const AGENTS: [Who; 5] = [
    Who::Agent("user", 1),
    Who::Agent("user", 2),
    Who::Agent("user", 3),
    Who::Agent("staff", 1),
    Who::Agent("staff", 4),
];

impl Who {
    pub fn agent_type(&self) -> &'static str {
        if let Self::Agent(agent_type, _) = self { agent_type } else { "anonymous" }
    }

    pub fn id(&self) -> Option<String> {
        if let Self::Agent(_, number) = self { Some(crate::support::id(*number)) } else { None }
    }

    pub fn is(&self, agent_type: &Value, id: &Value) -> bool {
        agent_type == self.agent_type() && self.id().is_some_and(|own| *id == own)
    }

    pub fn holds(&self, row: &Value) -> bool {
        self.is(&row["agent_type"], &row["agent_id"])
    }

    pub fn sees_field(&self, field: &str) -> bool {
        field != "review" || *self == Self::Trusted || self.agent_type() == "staff"
    }
}
