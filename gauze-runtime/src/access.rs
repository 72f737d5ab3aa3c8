//! The public vocabulary of access: methods, roles, and the answers to questions about them.

use std::fmt;

use chrono::{DateTime, Utc};
use uuid::Uuid;

/// Declares a public copy of one of the model's enums, so that the model's own stay free to change.
macro_rules! public_enum {
    ($(#[$doc:meta])* $name:ident { $($(#[$about:meta])* $variant:ident),+ $(,)? }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum $name { $($(#[$about])* $variant),+ }

        impl $name {
            /// The word for it in the API and in access rows.
            pub fn as_str(self) -> &'static str {
                self.inner().name()
            }

            pub(crate) fn of(inner: gauze_model::$name) -> Self {
                match inner { $(gauze_model::$name::$variant => Self::$variant),+ }
            }

            pub(crate) fn inner(self) -> gauze_model::$name {
                match self { $(Self::$variant => gauze_model::$name::$variant),+ }
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(self.as_str())
            }
        }

        /// For the fields of access rows, which are strings.
        impl From<$name> for String {
            fn from(word: $name) -> Self {
                word.as_str().to_owned()
            }
        }
    };
}

public_enum! {
    /// What an access row is for.
    Method {
        /// On a table, making rows. On a row, linking to it.
        Create,
        /// Reading.
        Read,
        /// Updating.
        Update,
        /// Deleting.
        Delete,
        /// Counting.
        Count,
        /// Being a member of a group.
        Member,
    }
}

public_enum! {
    /// The standing that an access row gives.
    Role {
        /// Manages the target's trunks and leaves. Only the database realm makes one.
        Root,
        /// Manages the target's trunks and leaves, and can be removed by them and by a root.
        Trunk,
        /// Uses the method, and manages nothing.
        Leaf,
    }
}

/// What an agent may do with a row, from [`Realm::access`](crate::Realm::access).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Access {
    /// Whether it may read the row.
    pub read: bool,
    /// Whether its counts take the row in.
    pub count: bool,
    /// Whether it may update the row, at least by its id.
    pub update: bool,
    /// Whether it may delete the row, at least by its id.
    pub delete: bool,
    /// Whether it may make edges to and from the row.
    pub link: bool,
    /// The methods that it may grant on the row or, where they are public, block.
    pub manage: Vec<Method>,
}

/// Why an agent may use a method or not, from [`Realm::explain`](crate::Realm::explain).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Explanation {
    /// Whether it may.
    pub allowed: bool,
    /// What decides that.
    pub reason: Reason,
    /// The groups that the longest-lasting grant comes through, from the agent outwards.
    pub groups: Vec<Uuid>,
    /// The earliest expiry along that chain, or the end of the block.
    pub expires_at: Option<DateTime<Utc>>,
    /// For [`Reason::Inherited`], the ancestor whose grant lasts longest and, of those, the nearest.
    /// `None` if the caller may not read it, or a gate hides the way there.
    pub through: Option<Ancestor>,
}

/// A row that another inherits access from.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ancestor {
    /// The table of its entity.
    pub table: String,
    /// Its id.
    pub id: Uuid,
}

/// A share that waits for whoever brings its code, from [`Realm::invite`](crate::Realm::invite).
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Invitation {
    /// What it is withdrawn by.
    pub id: Uuid,
    /// What it is accepted by. Only a new invitation has it, since just a hash is stored.
    pub code: Option<String>,
    /// The table of the row that it shares.
    pub table: String,
    /// That row's id.
    pub row: Uuid,
    /// The methods that it grants.
    pub methods: Vec<Method>,
    /// The role that it grants them in.
    pub role: Role,
    /// How many more agents can accept it.
    pub uses_left: u32,
    /// When the code ends. The grants that it has made stay.
    pub expires_at: DateTime<Utc>,
}

/// Leaves the code out.
impl fmt::Debug for Invitation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Invitation")
            .field("id", &self.id)
            .field("table", &self.table)
            .field("row", &self.row)
            .field("methods", &self.methods)
            .field("role", &self.role)
            .field("uses_left", &self.uses_left)
            .field("expires_at", &self.expires_at)
            .finish_non_exhaustive()
    }
}

/// What decides an [`Explanation`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Reason {
    /// The method is public, and the agent is not blocked.
    Public,
    /// A grant on the row.
    Granted,
    /// A grant on the whole table.
    GrantedOnTable,
    /// The method is private, and there is no grant.
    NotGranted,
    /// A block on the row.
    Blocked,
    /// A block on the whole table.
    BlockedOnTable,
    /// The method is closed to the agent's type.
    AgentType,
    /// The agent may use the mapped method on an ancestor.
    Inherited,
    /// The agent would have the row, but lacks what a confining reference asks for. Only the database
    /// realm is told so; an agent gets [`Self::NotGranted`].
    Confined,
}

impl Reason {
    /// The values of the GraphQL enum.
    pub(crate) const ALL: [Self; 9] = [
        Self::Public,
        Self::Granted,
        Self::GrantedOnTable,
        Self::NotGranted,
        Self::Blocked,
        Self::BlockedOnTable,
        Self::AgentType,
        Self::Inherited,
        Self::Confined,
    ];

    /// The reason as GraphQL clients see it, such as `GRANTED_ON_TABLE`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Public => "PUBLIC",
            Self::Granted => "GRANTED",
            Self::GrantedOnTable => "GRANTED_ON_TABLE",
            Self::NotGranted => "NOT_GRANTED",
            Self::Blocked => "BLOCKED",
            Self::BlockedOnTable => "BLOCKED_ON_TABLE",
            Self::AgentType => "AGENT_TYPE",
            Self::Inherited => "INHERITED",
            Self::Confined => "CONFINED",
        }
    }

    pub(crate) fn allows(self) -> bool {
        match self {
            Self::Public | Self::Granted | Self::GrantedOnTable | Self::Inherited => true,
            Self::NotGranted
            | Self::Blocked
            | Self::BlockedOnTable
            | Self::AgentType
            | Self::Confined => false,
        }
    }
}
