//! The tree that every way of declaring entities is turned into.

use std::ops::Range;

use serde_json::Value as Json;

/// Where something was written: bytes of a file, or an index into a macro's table of tokens.
pub type Span = Range<usize>;

/// A declared value and its place.
#[derive(Clone, Debug)]
pub struct Node {
    /// Where the value stands.
    pub span: Span,
    /// The value.
    pub kind: NodeKind,
}

/// The shapes that a declared value can have.
#[derive(Clone, Debug)]
pub enum NodeKind {
    /// A string, number or boolean.
    Scalar(Json),
    /// Values in order.
    List(Vec<Node>),
    /// Keyed values, in the order written.
    Table(Vec<Entry>),
}

/// One key of a table.
#[derive(Clone, Debug)]
pub struct Entry {
    /// The key.
    pub key: String,
    /// Where the key stands.
    pub span: Span,
    /// Its value.
    pub value: Node,
}

impl Node {
    /// A tree whose every part is placed at `span`.
    pub fn from_json(json: Json, span: &Span) -> Self {
        let kind = match json {
            Json::Array(items) => {
                NodeKind::List(items.into_iter().map(|item| Self::from_json(item, span)).collect())
            }
            Json::Object(entries) => NodeKind::Table(
                entries
                    .into_iter()
                    .map(|(key, value)| Entry::from_json(key, value, span))
                    .collect(),
            ),
            scalar => NodeKind::Scalar(scalar),
        };
        Self { span: span.clone(), kind }
    }

    /// The same tree without its places.
    pub fn to_json(&self) -> Json {
        match &self.kind {
            NodeKind::Scalar(scalar) => scalar.clone(),
            NodeKind::List(items) => items.iter().map(Self::to_json).collect(),
            NodeKind::Table(entries) => {
                entries.iter().map(|entry| (entry.key.clone(), entry.value.to_json())).collect()
            }
        }
    }

    /// The text, if this is a string.
    pub fn as_str(&self) -> Option<&str> {
        self.as_scalar()?.as_str()
    }

    pub(crate) fn as_scalar(&self) -> Option<&Json> {
        match &self.kind {
            NodeKind::Scalar(scalar) => Some(scalar),
            _ => None,
        }
    }
}

impl Entry {
    /// An entry whose key and value are both placed at `span`.
    pub fn from_json(key: impl Into<String>, value: Json, span: &Span) -> Self {
        Self { key: key.into(), span: span.clone(), value: Node::from_json(value, span) }
    }
}
