//! What a write keeps other writers from, until its transaction ends.

use gauze_model::Value;
use uuid::Uuid;

use super::{Scope, Term};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Lock {
    /// A table's row, present or not, with the access rows that target it and its edges.
    Row(String, Uuid),
    /// A table's table-wide access rows, to rest on. Many transactions can hold this at once.
    RelyOnTable(String),
    /// A table's table-wide access rows, to change.
    ChangeTable(String),
}

impl Scope {
    /// The locks that keep the table-wide rows which this speaks of as they are.
    pub fn table_locks(&self) -> Vec<Lock> {
        match self {
            Self::All(parts) | Self::Any(parts) => {
                parts.iter().flat_map(Self::table_locks).collect()
            }
            Self::Not(scope) | Self::Exists { scope, .. } => scope.table_locks(),
            Self::Holds(holding) => match (&holding.table, &holding.row) {
                (Term::Value(Value::Text(table)), Term::Value(Value::Null)) => {
                    vec![Lock::RelyOnTable(table.clone())]
                }
                _ => Vec::new(),
            },
            Self::Equal(..) => Vec::new(),
        }
    }
}
