//! What a write keeps other writers from, until its transaction ends.

use gauze_model::Value;
use uuid::Uuid;

use super::{Holder, Scope, Term};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Lock {
    /// A table's row, present or not, with the access rows that target it and its edges.
    Row(String, Uuid),
    /// To rest on a table's table-wide access rows, or on some groups' members. Many transactions
    /// can hold this at once.
    Shared(String),
    /// To change them.
    Exclusive(String),
    /// Stands for a shared lock on the members of each group that an agent is in.
    Memberships(Holder),
}

/// Groups share so many locks between them, since a transaction can hold only a few.
const GROUP_LOCKS: u128 = 32;

/// The name of the lock on a group's members. No table has a space in its name.
pub(crate) fn members_of(group: Uuid) -> String {
    format!("members {}", group.as_u128() % GROUP_LOCKS)
}

impl Scope {
    /// The locks that keep the table-wide rows and the memberships which this speaks of as they are.
    pub fn locks(&self) -> Vec<Lock> {
        match self {
            Self::All(parts) | Self::Any(parts) => parts.iter().flat_map(Self::locks).collect(),
            Self::Not(scope) | Self::Exists { scope, .. } => scope.locks(),
            Self::ByTable(_, cases) => cases.iter().flat_map(|(_, case)| case.locks()).collect(),
            Self::Holds(holding) => {
                let table = match (&holding.table, &holding.row) {
                    (Term::Value(Value::Text(table)), Term::Value(Value::Null)) => {
                        Some(Lock::Shared(table.clone()))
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
