//! A finished statement: its text, and the values of its parameters.

use gauze_model::{FieldType, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Backend {
    Sqlite,
    Postgres,
}

impl Backend {
    /// Whether a transaction that writes runs alone, and so needs no locks.
    pub fn has_single_writer(self) -> bool {
        self == Self::Sqlite
    }

    pub fn has_lateral_joins(self) -> bool {
        self == Self::Postgres
    }
}

#[derive(Debug)]
pub(crate) struct Statement {
    pub sql: String,
    /// The first is `$1`.
    pub arguments: Vec<Argument>,
}

/// A statement with no parameters.
impl From<String> for Statement {
    fn from(sql: String) -> Self {
        Self { sql, arguments: Vec::new() }
    }
}

#[derive(Debug)]
pub(crate) enum Argument {
    Value(FieldType, Value),
    /// Values that are not null, as one parameter.
    Array(FieldType, Vec<Value>),
    /// Rows with a value of each of these types, as one parameter.
    Rows(Vec<FieldType>, Vec<Vec<Value>>),
    /// The pattern of a `LIKE` or a `GLOB`.
    Pattern(String),
}
