//! Looking a principal's access rows up in the table of records, which is `__access` here.

use gauze_model::Role;

use super::{
    builder::SqlBuilder,
    groups::{self, HELD_BY_PRINCIPAL},
    names::{BY_AGENT, BY_TARGET},
    syntax::{and, lazily, or, string_literals},
};
use crate::{plan::slot::PrincipalSlots, query::access_record::OWNER_KIND};

/// A principal's records for one table, method and set of roles, whichever rows they target.
pub(super) struct MatchingRecords<'a> {
    pub sql: &'a SqlBuilder,
    pub principal: &'a PrincipalSlots,
    pub table: String,
    /// All that is asked of `__access`, apart from its holder and its row.
    pub conditions: String,
}

impl MatchingRecords<'_> {
    /// One of them is table-wide. This starts at the agent's groups, since a table can be granted to
    /// any number of others.
    pub fn exists_on_table(&self) -> String {
        let Self { sql, principal, table, .. } = self;
        let conditions = format!("{} AND __access.entity_id IS NULL", self.conditions);
        let of_agent = self.agent_has(&conditions);
        let Some(groups) = &principal.groups else { return of_agent };
        // Most tables are granted to no group, which one probe shows. The order keeps it in the index.
        let any_group_has = format!(
            "(SELECT 1 FROM {by_target} \
              WHERE __access.entity_id IS NULL \
                AND __access.entity_type = {table} \
                AND __access.agent_type IN ({groups}) \
              ORDER BY __access.entity_id LIMIT 1) IS NOT NULL",
            groups = string_literals(groups.tables.iter()),
            by_target = groups::records(sql, BY_TARGET),
        );
        let of_group = sql.exists(&groups::records_of(sql, principal, BY_AGENT, &conditions));
        lazily(&or([of_agent, and([any_group_has, of_group])]))
    }

    /// One of them targets this row.
    pub fn exists_on_row(&self, id: &str) -> String {
        let conditions = format!("{} AND __access.entity_id = {id}", self.conditions);
        or([self.agent_has(&conditions)].into_iter().chain(self.group_has(&conditions)))
    }

    /// As [`Self::exists_on_row`], where many rows are tested. One who has all of its rows through
    /// groups then needs one lookup for each, and not two.
    pub fn exists_on_each_row(&self, id: &str) -> String {
        let conditions = format!("{} AND __access.entity_id = {id}", self.conditions);
        let of_agent = self.agent_has(&conditions);
        let Some(of_group) = self.group_has(&conditions) else { return of_agent };
        or([and([self.agent_has(&self.conditions), of_agent]), of_group])
    }

    fn agent_has(&self, conditions: &str) -> String {
        self.sql.exists(&groups::records_of_agent(
            self.sql,
            self.principal.agent,
            BY_AGENT,
            conditions,
        ))
    }

    /// `conditions` name a row. This starts at the groups that have it, which are few where the agent's
    /// may be many.
    fn group_has(&self, conditions: &str) -> Option<String> {
        let Self { sql, principal, .. } = self;
        Some(sql.exists(&format!(
            "{by_target} WHERE {conditions} AND __access.agent_type IN ({groups}) AND {is_member}",
            by_target = groups::records(sql, BY_TARGET),
            groups = string_literals(principal.groups.as_ref()?.tables.iter()),
            is_member =
                groups::is_principal(sql, principal, ["__access.agent_id", "__access.agent_type"]),
        )))
    }

    /// A query for the ids of the rows that they target, whether or not those exist.
    pub fn target_ids(&self) -> String {
        let conditions = format!("{} AND __access.entity_id IS NOT NULL", self.conditions);
        let records = groups::records_of(self.sql, self.principal, BY_AGENT, &conditions);
        format!("SELECT __access.entity_id FROM {records}")
    }

    /// What follows `FROM`, for those whose rows exist. For the agent and for each group, they come
    /// in the order of the index.
    pub fn on_existing_rows(&self, index: &str) -> String {
        groups::records_of(self.sql, self.principal, index, &self.row_exists())
    }

    /// As [`Self::on_existing_rows`], of the outer query's `__principal` alone.
    pub fn on_existing_rows_of_one(&self, index: &str) -> String {
        format!(
            "{} WHERE {HELD_BY_PRINCIPAL} AND {}",
            groups::records(self.sql, index),
            self.row_exists()
        )
    }

    fn row_exists(&self) -> String {
        format!("{} AND __access.row_created_at IS NOT NULL", self.conditions)
    }
}

/// A record is this agent's, and on this row. With `=` for the row's id, PostgreSQL may look through all
/// who have the row, as most rows have few.
pub(super) fn is_held_on([agent_id, agent_type]: [&str; 2], [table, id]: [&str; 2]) -> String {
    format!(
        "agent_id = {agent_id} AND agent_type = {agent_type} \
         AND entity_type = {table} AND entity_id BETWEEN {id} AND {id}"
    )
}

pub(super) fn has_role(roles: &[Role]) -> String {
    format!("__access.role IN ({})", string_literals(roles.iter().map(|role| role.name())))
}

/// The `id` or the `type` of the grantor of `record`. An owner's record does not store that the
/// owner granted it. The views of the lists have this text, so it is part of the stored format.
pub(super) fn grantor_column(record: &str, part: &str) -> String {
    format!(
        "coalesce({record}.granted_by_{part}, \
         CASE {record}.kind WHEN {OWNER_KIND} THEN {record}.agent_{part} END)"
    )
}
