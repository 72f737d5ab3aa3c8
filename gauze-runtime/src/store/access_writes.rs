//! Writing access rows, in the records that `access` describes.

use std::collections::{BTreeMap, HashSet};

use chrono::{DateTime, Utc};
use gauze_model::{CREATED_AT, Entity, ID, List, Method, Model, Role, Value, built_in::access};
use sea_orm::ConnectionTrait;
use uuid::Uuid;

use super::{
    Found, Holder, Holding, Scope, Session,
    access::{
        COLUMNS, OWNER, RECORDS, VIEW_KIND, VIEW_RECORD, bit, kind, owner_bits, owner_record,
    },
    draft::{Draft, all, any, commas},
    failure,
    row::RowRef,
};
use crate::{Agent, Code, Error, Result, clock};

/// Expired rows are removed so many at a time, so that no other writer waits long.
const EXPIRED_AT_ONCE: u64 = 1000;

/// The agent that has created a row.
#[derive(Clone, Copy)]
pub(crate) struct Owner<'a> {
    pub agent: &'a Agent,
    pub row: Uuid,
    pub since: DateTime<Utc>,
}

impl Draft {
    fn is_held_by(&self, agent: &Agent) -> String {
        self.is_holder(&Holder::alone(agent), "agent_id", "agent_type")
    }

    fn has_expired(&self) -> String {
        format!("expires_at <= {}", self.now())
    }
}

impl RowRef<'_> {
    /// Makes the owner root of every method in both lists, if its row is in the table `made`.
    pub fn insert_owner(self, Owner { agent, row, since }: Owner<'_>, made: &str) -> String {
        let (draft, table, bits) = (self.draft, &self.entity.table, owner_bits(self.entity));
        let [record, row] = [owner_record(clock::id_at(since)), row].map(|id| draft.bind_raw(id));
        let ([agent_id, agent_type], since) = (draft.agent(agent), draft.time(since));
        let ([id, created_at], root) =
            ([ID, CREATED_AT].map(|key| self.name(key)), Role::Root.name());
        format!(
            "INSERT INTO {RECORDS} (id, kind, bits, created_at, updated_at, role, agent_id, agent_type, entity_type, entity_id, row_created_at) \
             SELECT {record}, {OWNER}, {bits}, {since}, {since}, '{root}', {agent_id}, {agent_type}, '{table}', {id}, {created_at} \
             FROM {made} WHERE {id} = {row}"
        )
    }
}

impl Session {
    pub async fn insert_owner(&self, entity: &Entity, owner: Owner<'_>) -> Result<()> {
        self.execute_raw(self.draft_on(entity, |row| row.insert_owner(owner, &row.table())))
            .await?;
        Ok(())
    }

    /// Tells whether `permit` held. The caller has locked the target.
    pub(super) async fn insert_access_row(
        &self,
        model: &Model,
        list: List,
        values: &[Value],
        permit: &Scope,
    ) -> Result<bool> {
        let invalid = || Error::internal("an access row reached the store unvalidated");
        let word = |field: usize| values[field].as_str().ok_or_else(invalid);
        let method = Method::from_name(word(access::METHOD)?).ok_or_else(invalid)?;
        let target = model.by_table(word(access::TABLE)?).ok_or_else(invalid)?;
        let (agent, entity) = (Agent::holding(values).ok_or_else(invalid)?, model.list(list));

        // An expired row is absent, but its place in the indexes is taken until it goes.
        let make_room = self.draft(|draft| {
            let on_row = match values[access::ROW].as_uuid() {
                Some(id) => format!("entity_id = {}", draft.bind_raw(id)),
                None => "entity_id IS NULL".to_owned(),
            };
            let on_table = format!("entity_type = '{}'", target.table);
            let on_target = all([draft.is_held_by(&agent), on_table, on_row]);
            let in_the_way = any([on_target, draft.has_id_in("id", &values[ID..=ID])]);
            format!("DELETE FROM {RECORDS} WHERE {in_the_way} AND {}", draft.has_expired())
        });
        self.execute_raw(make_room).await?;

        // No index can tell that a row clashes with one of an owner's, so the statement asks.
        let [table, row, method_term] =
            [access::TABLE, access::ROW, access::METHOD].map(|field| values[field].clone().into());
        let target_is_free = !Scope::from(Holding {
            holder: Holder::alone(&agent),
            list,
            roles: Role::ALL,
            table,
            row,
            method: method_term,
            lasting_until: None,
        });
        let insert = self.draft_on(entity, |row| {
            let value = |field: usize| row.value(field, &values[field]);
            let same_id = format!("{} WHERE {}", row.table(), row.is_in(ID, &values[ID..=ID]));
            let id_is_free = format!("NOT {}", row.exists(&same_id));
            let target = RowRef::of(row.draft, target);
            // A foreign key of the app's can delete the row without taking its lock.
            let row_created_at = format!(
                "SELECT {} FROM {} WHERE {}{}",
                target.column(CREATED_AT),
                target.table(),
                target.is_in(ID, &values[access::ROW..=access::ROW]),
                row.draft.dialect.keep_rows(),
            );
            format!(
                "INSERT INTO {RECORDS} (id, kind, bits, {}, row_created_at) \
                 SELECT {}, {}, {}, {}, ({row_created_at}) WHERE {}",
                commas(COLUMNS.map(|(_, column)| column)),
                value(ID),
                kind(list),
                bit(list, method),
                commas(COLUMNS.map(|(field, _)| value(field))),
                all([row.scope(permit), row.scope(&target_is_free), id_is_free]),
            )
        });
        if self.execute_raw(insert).await?.rows_affected() > 0 {
            return Ok(true);
        }
        match self.first_unmet(entity, &[permit, &target_is_free]).await? {
            Some(0) => Ok(false),
            Some(_) => Err(Error::new(
                Code::Conflict,
                format!(
                    "this agent already has a {} row for this target; update or delete that row",
                    list.name()
                ),
            )),
            None => Err(failure::taken(entity, ID)),
        }
    }

    /// Takes all the rows out before it puts any back as `change` makes it, so that `scope` is
    /// judged as things stood.
    pub async fn replace_access_rows(
        &self,
        model: &Model,
        list: List,
        rows: &[&Found],
        scope: &Scope,
        change: impl Fn(&[Value]) -> Vec<Value>,
    ) -> Result<Vec<Found>> {
        let mut replaced = self.delete_access_rows(model.list(list), list, rows, scope).await?;
        for row in &mut replaced {
            row.values = change(&row.values);
            self.insert_access_row(model, list, &row.values, &Scope::EVERYTHING).await?;
        }
        Ok(replaced)
    }

    pub(super) async fn delete_access_rows(
        &self,
        entity: &Entity,
        list: List,
        rows: &[&Found],
        scope: &Scope,
    ) -> Result<Vec<Found>> {
        let listed = |row: RowRef<'_>, kind: i32, ids: &[Value], column: String| {
            let of_kind = format!("{} = {kind}", row.named(VIEW_KIND));
            let chosen = all([row.is_in(ID, ids), of_kind, row.scope(scope)]);
            format!("SELECT {column} FROM {} WHERE {chosen}", row.table())
        };
        let mut of_owners = Vec::new();

        let is_root = |row: &&&Found| row.values[access::ROLE].as_str() == Some(Role::Root.name());
        let roots: Vec<Value> = rows.iter().filter(is_root).map(|row| row.id.into()).collect();
        if !roots.is_empty() {
            let owners = self.draft_on(entity, |row| listed(row, OWNER, &roots, row.column(ID)));
            of_owners = self.returned_ids(owners).await?;
        }

        let ids: Vec<Value> = rows.iter().map(|row| row.id.into()).collect();
        let delete = self.draft_on(entity, |row| {
            let (kind, record) = (kind(list), row.named(VIEW_RECORD));
            let records = listed(row, kind, &ids, record);
            format!("DELETE FROM {RECORDS} WHERE kind = {kind} AND id IN ({records}) RETURNING id")
        });
        let others = self.returned_ids(delete).await?;
        // Last, since `scope` may hold for the other rows only by one of these.
        self.clear_owner_bits(&of_owners).await?;
        let removed: HashSet<Uuid> = others.into_iter().chain(of_owners).collect();
        Ok(rows.iter().filter(|row| removed.contains(&row.id)).map(|&row| row.clone()).collect())
    }

    /// Takes the rows with these ids out of their owners' records, and drops records that are left empty.
    async fn clear_owner_bits(&self, ids: &[Uuid]) -> Result<()> {
        let mut records_by_bit = BTreeMap::<i32, Vec<Value>>::new();
        for &id in ids {
            records_by_bit
                .entry(1 << (id.as_u128() & 0xff))
                .or_default()
                .push(owner_record(id).into());
        }
        for (bit, records) in records_by_bit {
            for change in [
                format!("DELETE FROM {RECORDS} WHERE bits = {bit} AND"),
                format!("UPDATE {RECORDS} SET bits = bits & ~{bit} WHERE"),
            ] {
                self.execute_raw(self.draft(|draft| {
                    format!("{change} kind = {OWNER} AND {}", draft.has_id_in("id", &records))
                }))
                .await?;
            }
        }
        Ok(())
    }

    /// If `permit` holds, gives all of one agent's access rows on a row to another, in place of
    /// that one's own. Tells whether it did.
    pub async fn hand_over(
        &self,
        entity: &Entity,
        id: Uuid,
        [from, to]: [&Agent; 2],
        permit: &Scope,
    ) -> Result<bool> {
        let permitted = |row: RowRef<'_>, agent: &Agent| {
            let (table, id) = (&entity.table, row.draft.bind_raw(id));
            let on_row = format!("entity_id = {id} AND entity_type = '{table}'");
            all([on_row, row.draft.is_held_by(agent), row.scope(permit)])
        };
        let delete =
            |row: RowRef<'_>| format!("DELETE FROM {RECORDS} WHERE {}", permitted(row, to));
        self.execute_raw(self.draft_on(entity, delete)).await?;
        let update = self.draft_on(entity, |row| {
            let [[from_id, from_type], [to_id, to_type]] = [from, to].map(|end| row.draft.agent(end));
            format!(
                "UPDATE {RECORDS} SET agent_id = {to_id}, agent_type = {to_type}, \
                 granted_by_id = {from_id}, granted_by_type = {from_type}, updated_at = {} WHERE {}",
                row.draft.time(clock::tick()),
                permitted(row, from)
            )
        });
        Ok(self.execute_raw(update).await?.rows_affected() > 0)
    }

    /// Removes the access rows, of both lists, that target these rows.
    pub(super) async fn forget_access(&self, entity: &Entity, ids: &[Value]) -> Result<()> {
        self.delete_records(entity, ["entity_type", "entity_id"], ids).await
    }

    /// Removes the access rows that these groups hold.
    pub async fn forget_holdings(&self, group: &Entity, ids: &[Uuid]) -> Result<()> {
        let ids: Vec<Value> = ids.iter().copied().map(Value::Uuid).collect();
        self.delete_records(group, ["agent_type", "agent_id"], &ids).await
    }

    async fn delete_records(
        &self,
        entity: &Entity,
        [table, id]: [&'static str; 2],
        ids: &[Value],
    ) -> Result<()> {
        let delete = self.draft(|draft| {
            let listed = draft.has_id_in(id, ids);
            format!("DELETE FROM {RECORDS} WHERE {listed} AND {table} = '{}'", entity.table)
        });
        self.execute_raw(delete).await?;
        Ok(())
    }

    /// Removes the rows that have expired. Looking first spares SQLite's one writer.
    pub async fn remove_expired(&self) -> Result<()> {
        let some = |draft: &Draft| {
            format!(
                "SELECT id FROM {RECORDS} WHERE {} LIMIT {EXPIRED_AT_ONCE}",
                draft.has_expired()
            )
        };
        while !self.rows(self.draft(some)).await?.is_empty() {
            let delete = self.draft(|draft| {
                let (some, has_expired) = (some(draft), draft.has_expired());
                format!("DELETE FROM {RECORDS} WHERE id IN ({some}) AND {has_expired}")
            });
            self.execute_raw(delete).await?;
        }
        Ok(())
    }
}
