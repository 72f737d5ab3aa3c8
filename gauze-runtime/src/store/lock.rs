//! What a write keeps other writers from, until its transaction ends.

use gauze_model::Value;
use uuid::Uuid;

use super::{Holder, Scope, Term};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Lock {
    /// A table's row, present or not, with the access rows that target it and its edges.
    Row(String, Uuid),
    /// A table's table-wide access rows, to rest on. Many transactions can hold this at once.
    RelyOnTable(String),
    /// A table's table-wide access rows, to change.
    ChangeTable(String),
    /// The memberships through which an agent is in its groups, to rest on.
    Memberships(Holder),
}

impl Scope {
    /// The locks that keep the table-wide rows and the memberships which this speaks of as they are.
    pub fn locks(&self) -> Vec<Lock> {
        match self {
            Self::All(parts) | Self::Any(parts) => parts.iter().flat_map(Self::locks).collect(),
            Self::Not(scope) | Self::Exists { scope, .. } => scope.locks(),
            Self::Holds(holding) => {
                let table = match (&holding.table, &holding.row) {
                    (Term::Value(Value::Text(table)), Term::Value(Value::Null)) => {
                        Some(Lock::RelyOnTable(table.clone()))
                    }
                    _ => None,
                };
                let holder = Some(&holding.holder).filter(|holder| holder.has_groups());
                table.into_iter().chain(holder.cloned().map(Lock::Memberships)).collect()
            }
            Self::Equal(..) | Self::HeldBy(_) => Vec::new(),
        }
    }
}
