//! An operation as the reference takes it, and as GraphQL.

use serde_json::{Value, json};

use super::kinds::Kind;
use crate::support::literal;

/// An object whose keys are field names without their prefix. Times are small numbers.
pub type Row = Value;

#[derive(Clone, Debug)]
pub struct Operation {
    pub kind: &'static Kind,
    pub method: &'static str,
    pub filters: Vec<Filter>,
    pub order: Vec<Key>,
    pub limit: Option<usize>,
    pub offset: Option<usize>,
    pub source: Option<Start>,
    pub attributes: Row,
    pub labels: Vec<&'static str>,
    pub page: Option<Page>,
    /// Runs under `relationships_to` or `relationships_from` of each row.
    pub nested: Option<(&'static str, Box<Operation>)>,
}

#[derive(Clone, Debug)]
pub struct Filter {
    pub argument: &'static str,
    pub field: &'static str,
    pub given: Value,
}

#[derive(Clone, Copy, Debug)]
pub struct Key {
    pub field: &'static str,
    pub descending: bool,
    pub nulls_last: bool,
}

#[derive(Clone, Debug)]
pub struct Start {
    pub kind: &'static Kind,
    pub id: Value,
    pub direction: &'static str,
}

#[derive(Clone, Debug)]
pub enum Page {
    First,
    Beyond { row: Row, backwards: bool, cursor: String },
}

pub const FILTERS: [&str; 6] =
    ["where", "where_in", "where_not_in", "where_like", "where_ilike", "where_between"];

impl Operation {
    pub fn new(kind: &'static Kind, method: &'static str) -> Self {
        Self {
            kind,
            method,
            filters: Vec::new(),
            order: Vec::new(),
            limit: None,
            offset: None,
            source: None,
            attributes: json!({}),
            labels: Vec::new(),
            page: None,
            nested: None,
        }
    }

    pub fn writes(&self) -> bool {
        !["read", "count"].contains(&self.method)
    }

    /// What an argument gives for a field.
    pub fn given(&self, argument: &str, field: &str) -> Option<&Value> {
        let is_it = |filter: &&Filter| filter.argument == argument && filter.field == field;
        self.filters.iter().find(is_it).map(|filter| &filter.given)
    }

    pub fn is_sharing(&self) -> bool {
        ["share", "unshare", "transfer"].contains(&self.method)
    }

    pub fn name(&self) -> String {
        if self.is_sharing() {
            return self.method.to_owned();
        }
        let cursor = if self.page.is_some() { "cursor_" } else { "" };
        format!("{cursor}{}_{}", self.method, self.kind.name)
    }

    /// The field with its selection, which has `more` fields of each row beside the usual ones,
    /// and then `_access` too.
    pub fn graphql(&self, more: &[&str]) -> String {
        let fields = ["id"].iter().chain(self.kind.fields).chain(more);
        let fields: String =
            fields.map(|field| format!("{field}: {} ", self.kind.column(field))).collect();
        let mut selection = format!("_metadata {{ id }} attributes {{ {fields}}}");
        if !more.is_empty() && self.kind.is_declared() {
            selection += " _access { read count update delete link manage }";
        }
        if let Some((direction, nested)) = &self.nested {
            selection +=
                &format!(" under: relationships_{direction} {{ {} }}", nested.graphql(more));
        }
        if self.is_sharing() {
            selection = format!("attributes {{ {fields}}}");
        } else if self.method == "count" {
            selection = "select count".to_owned();
        } else if self.page.is_some() {
            let info = "has_previous_page has_next_page previous_cursor next_cursor";
            selection = format!("nodes {{ {selection} }} page_info {{ {info} }}");
        }
        let arguments = literal(&self.arguments());
        let arguments = &arguments[1..arguments.len() - 1];
        let arguments = if arguments.is_empty() { String::new() } else { format!("({arguments})") };
        format!("{}{arguments} {{ {selection} }}", self.name())
    }

    fn arguments(&self) -> Value {
        if let Some(Page::Beyond { cursor, .. }) = &self.page {
            return json!({ "cursor": cursor });
        }
        let mut arguments = json!({});
        if self.is_sharing() {
            let given = &self.attributes;
            arguments["target"] =
                json!({ "table": given["entity_type"], "id": given["entity_id"] });
            let other = if self.method == "transfer" { "to" } else { "with" };
            arguments[other] = json!({ "type": given["agent_type"], "id": given["agent_id"] });
            for (argument, field) in
                [("methods", "methods"), ("role", "agent_role"), ("expires_at", "expires_at")]
            {
                given.get(field).into_iter().for_each(|value| arguments[argument] = value.clone());
            }
            return arguments;
        }
        for Filter { argument, field, given } in &self.filters {
            arguments[argument][self.kind.column(field)] = given.clone();
        }
        for field in &self.labels {
            arguments["count"][self.kind.column(field)] = json!(field);
        }
        if ["create", "update"].contains(&self.method) {
            let attributes = self.attributes.as_object().unwrap().iter();
            arguments["attributes"] =
                attributes.map(|(field, value)| (self.kind.column(field), value.clone())).collect();
        }
        let key = |key: &Key| {
            let order = if key.descending { "desc" } else { "asc" };
            let nulls = if key.nulls_last { "last" } else { "first" };
            json!({ "column": self.kind.column(key.field), "order": order, "nulls": nulls })
        };
        if !self.order.is_empty() {
            arguments["order"] = self.order.iter().map(key).collect();
        }
        if let Some(Start { kind, id, direction }) = &self.source {
            let metadata = json!({ "id": id, "type": kind.name.to_uppercase() });
            arguments["source"] = json!({ "_metadata": metadata, "_direction": direction });
        }
        for (name, number) in [("limit", self.limit), ("offset", self.offset)] {
            if let Some(number) = number {
                arguments[name] = number.into();
            }
        }
        arguments
    }
}

/// One request. Its operations, which all write or all read, have the keys `o0`, `o1`, ….
pub fn document(operations: &[Operation], more: &[&str]) -> String {
    let field = |(number, operation): (usize, &Operation)| {
        format!("o{number}: {} ", operation.graphql(more))
    };
    let root = if operations[0].writes() { "mutation" } else { "query" };
    format!("{root} {{ {}}}", operations.iter().enumerate().map(field).collect::<String>())
}
