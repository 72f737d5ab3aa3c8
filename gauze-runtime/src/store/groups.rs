//! Memberships, as statements follow them.

use std::sync::Arc;

use gauze_model::{List, Method, Model, Value};

use super::{
    access::{self, BY_AGENT, BY_TARGET, RECORDS},
    draft::{Draft, words},
    holdings::{HELD, is_of_holder},
};
use crate::Agent;

/// How many memberships are followed in a row.
pub(crate) const GROUP_LEVELS: usize = 8;

/// What statements call a row of [`Draft::holders`].
pub(super) const HOLDER: &str = "__principal";

/// Whose access rows count: an agent's own and, with `groups`, those of the groups that it is in.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Holder {
    pub agent: Agent,
    /// The tables in which to look for its groups. With none, no statement looks at all.
    groups: Arc<[String]>,
}

impl Holder {
    pub fn alone(agent: &Agent) -> Self {
        Self { agent: agent.clone(), groups: Arc::default() }
    }

    pub fn with_groups(agent: &Agent, model: &Model) -> Self {
        Self { agent: agent.clone(), groups: model.group_tables().map(str::to_owned).collect() }
    }

    pub fn has_groups(&self) -> bool {
        !self.groups.is_empty()
    }

    /// As a list in SQL.
    pub(super) fn group_tables(&self) -> String {
        words(self.groups.iter().map(String::as_str))
    }
}

impl Draft {
    /// The two columns name the agent, or one of its groups.
    pub(super) fn is_holder(&self, holder: &Holder, id: &str, holder_type: &str) -> String {
        if !holder.has_groups() {
            let [own_id, own_type] = self.agent(&holder.agent);
            return format!("({id} = {own_id} AND {holder_type} = {own_type})");
        }
        // As a value, the test is made against a set that is built once, and never becomes a join.
        let holders = self.holders(holder);
        format!(
            "CASE WHEN ({id}, {holder_type}) IN (SELECT id, type FROM {holders}) THEN 1 ELSE 0 END = 1"
        )
    }

    /// What follows `FROM`, for the agent's own records that meet `conditions`.
    pub(super) fn held_alone(&self, agent: &Agent, index: &str, conditions: &str) -> String {
        let ([id, agent_type], records) = (self.agent(agent), self.records(index));
        format!(
            "{records} WHERE {HELD}.agent_id = {id} AND {HELD}.agent_type = {agent_type} AND {conditions}"
        )
    }

    /// As [`Self::held_alone`], with those of the holder's groups.
    pub(super) fn held_by(&self, holder: &Holder, index: &str, conditions: &str) -> String {
        if !holder.has_groups() {
            return self.held_alone(&holder.agent, index, conditions);
        }
        self.held_by_each(&self.holders(holder), index, conditions)
    }

    fn held_by_each(&self, holders: &str, index: &str, conditions: &str) -> String {
        let on = format!("{} AND {conditions}", is_of_holder());
        format!("{holders} {}", self.dialect.look_up(RECORDS, HELD, Some(index), &on))
    }

    pub(super) fn is_membership(&self, holder: &Holder) -> String {
        format!(
            "{HELD}.entity_type IN ({}) AND ({HELD}.bits & {}) <> 0 AND {}",
            holder.group_tables(),
            access::bit(List::White, Method::Member),
            self.is_unexpired(&format!("{HELD}.expires_at")),
        )
    }

    /// What follows `FROM`, for the `member` rows of each row in the table [`HOLDER`].
    pub(super) fn memberships_of(&self, holder: &Holder, holders: &str) -> String {
        self.held_by_each(holders, BY_AGENT, &self.is_membership(holder))
    }

    /// A table [`HOLDER`] with the `id` and `type` of the agent, and of each group that it is in.
    pub(super) fn holders(&self, holder: &Holder) -> String {
        let [id, own_type] = self.agent(&holder.agent);
        self.holders_from(
            holder,
            &format!("SELECT {id}, {}, 0", self.dialect.as_stored_text(&own_type)),
        )
    }

    /// As [`Self::holders`], for each id and type that the query `start` gives, with a level of 0.
    pub(super) fn holders_from(&self, holder: &Holder, start: &str) -> String {
        let is_followed =
            format!("{} AND {HOLDER}.level < {GROUP_LEVELS}", self.is_membership(holder));
        let memberships =
            self.held_by_each(&format!("__closure AS {HOLDER}"), BY_AGENT, &is_followed);
        // The level ends a cycle, and `UNION` keeps the work to one visit of a group for each level.
        let walk = format!(
            "WITH RECURSIVE __closure (id, type, level) AS ({start} \
             UNION SELECT {HELD}.entity_id, {HELD}.entity_type, {HOLDER}.level + 1 FROM {memberships}) \
             SELECT DISTINCT id, type FROM __closure"
        );
        format!("{} AS {HOLDER}", self.share(walk))
    }

    /// A start for [`Self::holders_from`]: the members with these ids, and all who are in them.
    pub(super) fn members_within(&self, holder: &Holder, ids: &[Value]) -> String {
        let start = format!(
            "SELECT {HELD}.agent_id, {HELD}.agent_type, 0 FROM {} WHERE {} AND {}",
            self.records(BY_AGENT),
            self.has_id_in(&format!("{HELD}.agent_id"), ids),
            self.is_membership(holder),
        );
        let is_inside = format!(
            "{HELD}.entity_id = __member.id AND {HELD}.entity_type = __member.type \
             AND {} AND __member.level < {GROUP_LEVELS} - 1",
            self.is_membership(holder)
        );
        let walk = format!(
            "WITH RECURSIVE __member (id, type, level) AS ({start} \
             UNION SELECT {HELD}.agent_id, {HELD}.agent_type, __member.level + 1 FROM __member {}) \
             SELECT id, type FROM __member",
            self.dialect.look_up(RECORDS, HELD, Some(BY_TARGET), &is_inside),
        );
        format!("SELECT id, type, 0 FROM {}", self.share(walk))
    }
}
