//! Whose access rows count for a check.

use std::sync::Arc;

use gauze_model::Model;

use crate::agent::Agent;

/// An agent, either alone or together with the groups that it is in.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Principal {
    pub agent: Agent,
    /// The tables in which to look for its groups. If empty, no statement looks at memberships.
    pub group_tables: Arc<[String]>,
}

impl Principal {
    pub fn alone(agent: &Agent) -> Self {
        Self { agent: agent.clone(), group_tables: Arc::default() }
    }

    pub fn with_groups(agent: &Agent, model: &Model) -> Self {
        Self { agent: agent.clone(), group_tables: group_tables(model) }
    }

    pub fn has_groups(&self) -> bool {
        !self.group_tables.is_empty()
    }
}

pub(crate) fn group_tables(model: &Model) -> Arc<[String]> {
    model.group_tables().map(str::to_owned).collect()
}
