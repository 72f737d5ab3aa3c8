//! The SQL that asks which access rows an agent holds.

use gauze_model::{CREATED_AT, ID, Method, Role, Value};

use super::{
    Holding, Term,
    access::{self, BY_AGENT, BY_TARGET, BY_TIME, RECORDS},
    draft::{Draft, all, any, words},
    groups::HOLDER,
    row::{RowRef, Testing},
};

/// What these statements call a record.
pub(super) const HELD: &str = "__access";

impl Draft {
    pub(super) fn is_unexpired(&self, expires_at: &str) -> String {
        format!("({expires_at} IS NULL OR {expires_at} > {})", self.now())
    }

    /// The table of records as [`HELD`], read through this index.
    pub(super) fn records(&self, index: &str) -> String {
        format!("{RECORDS} AS {HELD}{}", self.dialect.by_index(index))
    }
}

/// The record is that of the group, or the agent, at hand.
pub(super) fn is_of_holder() -> String {
    format!("{HELD}.agent_id = {HOLDER}.id AND {HELD}.agent_type = {HOLDER}.type")
}

impl RowRef<'_> {
    pub fn holds(self, holding: &Holding) -> String {
        let fits = self.fits(holding);
        match &holding.row {
            Term::Value(Value::Null) => self.holds_on_table(holding, &fits),
            Term::Field(ID) if self.testing == Testing::InBulk => {
                let conditions = format!("{fits} AND {HELD}.entity_id IS NOT NULL");
                let records = self.draft.held_by(&holding.holder, BY_AGENT, &conditions);
                let ids = format!("SELECT {HELD}.entity_id FROM {records}");
                format!("{} IN ({})", self.column(ID), self.draft.dialect.as_set(ids))
            }
            // Two probes, since PostgreSQL uses no index for `IS NOT DISTINCT FROM`.
            Term::Field(field) if !self.entity.fields[*field].required => {
                let row = self.column(*field);
                let on_table = [format!("{row} IS NULL"), self.holds_on_table(holding, &fits)];
                any([self.holds_on_row(holding, &fits, &row), all(on_table)])
            }
            row => self.holds_on_row(holding, &fits, &self.term(row)),
        }
    }

    /// Goes by the agent's groups, since a table can be granted to any number of others.
    fn holds_on_table(self, holding: &Holding, fits: &str) -> String {
        let (draft, holder) = (self.draft, &holding.holder);
        let mut conditions = format!("{fits} AND {HELD}.entity_id IS NULL");
        if holder.has_groups() {
            // Most tables are granted to no group, which one look shows. The order keeps it in the index.
            let groups = holder.group_tables();
            conditions += &format!(
                " AND ({HOLDER}.type NOT IN ({groups}) OR (SELECT 1 FROM {} WHERE {HELD}.entity_id IS NULL \
                 AND {HELD}.entity_type = {} AND {HELD}.agent_type IN ({groups}) \
                 ORDER BY {HELD}.entity_id LIMIT 1) IS NOT NULL)",
                draft.records(BY_TARGET),
                self.term(&holding.table),
            );
        }
        self.exists(&draft.held_by(holder, BY_AGENT, &conditions))
    }

    /// Goes by the groups that have the row, which are few where the agent's may be many.
    fn holds_on_row(self, Holding { holder, .. }: &Holding, fits: &str, row: &str) -> String {
        let conditions = format!("{fits} AND {HELD}.entity_id = {row}");
        let own = self.exists(&self.draft.held_alone(&holder.agent, BY_AGENT, &conditions));
        if !holder.has_groups() {
            return own;
        }
        let (id, holder_type) = (format!("{HELD}.agent_id"), format!("{HELD}.agent_type"));
        let of_group = format!(
            "{} WHERE {conditions} AND {holder_type} IN ({}) AND {}",
            self.draft.records(BY_TARGET),
            holder.group_tables(),
            self.draft.is_holder(holder, &id, &holder_type),
        );
        any([own, self.exists(&of_group)])
    }

    /// What follows `FROM`, for the records of `holding` whose rows exist, whatever `holding.row` is.
    /// They come in the order of `key`, an id or a `created_at`, for each group and for the agent.
    pub fn held_rows(self, holding: &Holding, key: usize) -> String {
        self.draft.held_by(&holding.holder, index_for(key), &self.fits_a_row(holding))
    }

    /// As [`Self::held_rows`], of the group or the agent at hand alone.
    pub fn held_rows_of_holder(self, holding: &Holding, key: usize) -> String {
        let records = self.draft.records(index_for(key));
        format!("{records} WHERE {} AND {}", is_of_holder(), self.fits_a_row(holding))
    }

    /// What a record knows of its row, under the names that the row's own table has for it.
    pub fn copied_keys(self) -> String {
        let [id, created_at] = [ID, CREATED_AT].map(|field| self.name(field));
        format!("{HELD}.entity_id AS {id}, {HELD}.row_created_at AS {created_at}")
    }

    fn fits_a_row(self, holding: &Holding) -> String {
        format!("{} AND {HELD}.row_created_at IS NOT NULL", self.fits(holding))
    }

    /// All that `holding` asks of a record, but for its holder and its row.
    fn fits(self, holding: &Holding) -> String {
        let bit = match &holding.method {
            Term::Value(method) => {
                let method = method.as_str().and_then(Method::from_name);
                method.map_or(0, |method| access::bit(holding.list, method)).to_string()
            }
            // Only an access row has a method, and its list's view shows the bit for it.
            _ => self.named(access::VIEW_BIT),
        };
        let (table, expires_at) = (self.term(&holding.table), format!("{HELD}.expires_at"));
        let mut sql = format!(
            "{HELD}.entity_type = {table} AND ({HELD}.bits & {bit}) <> 0 AND {}",
            self.draft.is_unexpired(&expires_at)
        );
        if let Some(end) = &holding.lasting_until {
            sql += &format!(" AND ({expires_at} IS NULL OR {expires_at} >= {})", self.term(end));
        }
        if holding.roles != Role::ALL {
            let roles = words(holding.roles.iter().map(|role| role.name()));
            sql += &format!(" AND {HELD}.role IN ({roles})");
        }
        sql
    }
}

fn index_for(key: usize) -> &'static str {
    if key == ID { BY_AGENT } else { BY_TIME }
}
