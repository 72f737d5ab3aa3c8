//! Who is calling.

use gauze_model::{ANONYMOUS, EVERYONE, Value, built_in::access};
use uuid::Uuid;

/// Someone who can hold access rows: one of the app's agent types, and an id.
///
/// It needs no account and no row: an agent is whoever a token, or your own sign-in, says it is.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Agent {
    agent_type: String,
    id: Uuid,
}

impl Agent {
    /// The agent of this type and id.
    pub fn new(agent_type: impl Into<String>, id: Uuid) -> Self {
        Self { agent_type: agent_type.into(), id }
    }

    /// Everyone: sharing a row with this agent publishes it. The method must be declared with `everyone`.
    pub fn everyone() -> Self {
        Self::new(EVERYONE, Uuid::nil())
    }

    /// The holder of an access row.
    pub(crate) fn holding(row: &[Value]) -> Option<Self> {
        Some(Self::new(row[access::AGENT_TYPE].as_str()?, row[access::AGENT_ID].as_uuid()?))
    }

    /// Its type.
    pub fn agent_type(&self) -> &str {
        &self.agent_type
    }

    /// Its id.
    pub fn id(&self) -> Uuid {
        self.id
    }
}

/// A caller of the system realm.
#[derive(Clone, Debug)]
pub(crate) enum Caller {
    Anonymous,
    Agent(Agent),
}

impl Caller {
    pub fn agent(&self) -> Option<&Agent> {
        match self {
            Self::Anonymous => None,
            Self::Agent(agent) => Some(agent),
        }
    }

    pub fn agent_type(&self) -> &str {
        self.agent().map_or(ANONYMOUS, Agent::agent_type)
    }
}
