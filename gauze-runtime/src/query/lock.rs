//! What a write keeps other writers from, until its transaction ends.

use std::time::Duration;

use gauze_model::Value;
use uuid::Uuid;

use super::{
    predicate::{Predicate, Term},
    principal::Principal,
};

/// Long enough for the usual writer to finish, and too short to keep a connection from others.
pub(crate) const BRIEF_LOCK_WAIT: Duration = Duration::from_millis(100);

/// The key of a row's lock is its id and the name of its table. These stand in for that name in the
/// keys of other locks, and no table has a space in its name. They are part of the stored format.
pub(crate) const REMOVAL_KEYS: &str = "removal of";
pub(crate) const GROUPS_OF_KEYS: &str = "groups of";
pub(crate) const UPSERT_KEYS: &str = "upsert of";
pub(crate) const ADDRESS_KEYS: &str = "address of";
pub(crate) const COUNTS_KEYS: &str = "counts of";

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Lock {
    /// Exclusive: a table's row, present or not, with the access rows that target it and its edges.
    Row(String, Uuid),
    /// Shared: for relying on a row that is there, on its place, and on who has it. It takes the
    /// same lock on the row's ancestors and confining targets, and on theirs.
    RowShared(String, Uuid),
    /// Excludes [`Self::RowShared`], and so every write below the row: for moving it, deleting it,
    /// or taking access to it away. Its own ancestors are locked as for `RowShared`.
    Subtree(String, Uuid),
    /// Shared: for relying on a table's table-wide access rows.
    TableShared(String),
    /// Exclusive: for changing a table's table-wide access rows.
    TableExclusive(String),
    /// Stands for each [`Self::Membership`] through which the principal has an access row on a row
    /// or a table that is locked along with this. Its other groups cannot hold the write up.
    Memberships(Principal),
    /// Shared: for relying on the membership in this access record.
    Membership { group: Uuid, member: Uuid, record: Uuid },
    /// Exclusive: for taking one member out of a group, or with `None` all of them. Meanwhile, no
    /// other write can start to rely on such a membership.
    Removal { group: Uuid, member: Option<Uuid> },
    /// Exclusive: for counting the groups that this agent or group is in.
    GroupsOf(Uuid),
    /// Exclusive: for finding or creating the row with a unique key, of which this is a hash.
    Upsert(Uuid),
    /// Exclusive: for the account and the codes of an email address, of which this is a hash.
    #[cfg_attr(not(feature = "accounts"), expect(dead_code))]
    Address(Uuid),
    /// Exclusive: for counting the tries and the mails of such an address. It is apart from the
    /// account's, which can be held for long, as those who wait here hold a right to hash.
    #[cfg_attr(not(feature = "accounts"), expect(dead_code))]
    Counts(Uuid),
}

impl Lock {
    /// Whether even waiting for it holds up many other writers, so that it is not for everyone to try.
    pub fn holds_others_up(&self) -> bool {
        matches!(self, Self::TableExclusive(_) | Self::Subtree(..))
    }

    /// For a lock that is held on a stored row itself: its table, its id, and whether it is exclusive.
    pub fn on_stored_row(&self) -> Option<(&str, Uuid, bool)> {
        match self {
            Self::RowShared(table, id) => Some((table, *id, false)),
            Self::Subtree(table, id) => Some((table, *id, true)),
            _ => None,
        }
    }

    /// The locks that keep the table-wide access rows and the memberships which a predicate reads as
    /// they are. It does not lock single rows, nor their access rows: the write must add a
    /// [`Self::Row`] or a [`Self::RowShared`] for each row that the predicate starts from.
    pub fn for_predicate(predicate: &Predicate) -> Vec<Self> {
        let memberships = |principal: &Principal| {
            principal.has_groups().then(|| Self::Memberships(principal.clone()))
        };
        match predicate {
            Predicate::And(parts) | Predicate::Or(parts) => {
                parts.iter().flat_map(Self::for_predicate).collect()
            }
            Predicate::Not(inner) | Predicate::Exists { predicate: inner, .. } => {
                Self::for_predicate(inner)
            }
            Predicate::ByTable(_, cases) => {
                cases.iter().flat_map(|(_, case)| Self::for_predicate(case)).collect()
            }
            Predicate::HasAccessRow(lookup) => {
                let table = match (&lookup.table, &lookup.row) {
                    (Term::Value(Value::Text(table)), Term::Value(Value::Null)) => {
                        Some(Self::TableShared(table.clone()))
                    }
                    _ => None,
                };
                table.into_iter().chain(memberships(&lookup.principal)).collect()
            }
            Predicate::HasAncestor(_, cases) | Predicate::EveryConfiner(_, cases) => {
                cases.iter().flat_map(|case| Self::for_predicate(&case.predicate)).collect()
            }
            Predicate::HeldBy(principal) | Predicate::IsMember(principal, ..) => {
                Vec::from_iter(memberships(principal))
            }
            Predicate::Equals(..)
            | Predicate::Same(..)
            | Predicate::IsAncestor { .. }
            | Predicate::HasThirdPartyGrant(..)
            | Predicate::IsShallow(_) => Vec::new(),
        }
    }
}
