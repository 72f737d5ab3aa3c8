//! Writing access rows, in the records that `access` describes.

use std::collections::{BTreeMap, HashSet};

use chrono::{DateTime, Utc};
use gauze_model::{
    CREATED_AT, Entity, FieldType, ID, List, Method, Role, UPDATED_AT, Value, built_in::access,
};
use sea_orm::{
    ConnectionTrait,
    sea_query::{Alias, Expr, ExprTrait, Query, SelectStatement},
};
use uuid::Uuid;

use super::{
    Found, Holder, Holding, Scope, Session,
    access::{
        COLUMNS, OWNER, RECORDS, VIEW_KIND, VIEW_RECORD, WHITELIST, bit, kind, owner_bits,
        owner_record,
    },
    failure,
    scope::{RowRef, constant},
};
use crate::{Agent, Code, Error, Result, clock};

/// Expired rows are removed so many at a time, so that no other writer waits long.
const EXPIRED_AT_ONCE: u64 = 1000;

fn is_held_by(agent: &Agent) -> Expr {
    Expr::col("agent_id").eq(agent.id()).and(Expr::col("agent_type").eq(agent.agent_type()))
}

impl Session {
    fn time(&self, time: DateTime<Utc>) -> Expr {
        self.dialect().bind(&FieldType::DateTime, &Value::DateTime(time))
    }

    /// Makes `owner` root of a new row, for every method in both lists.
    pub async fn insert_owner(
        &self,
        entity: &Entity,
        id: Uuid,
        owner: &Agent,
        time: DateTime<Utc>,
    ) -> Result<()> {
        let mut values = vec![Value::Null; WHITELIST.fields.len()];
        for (field, value) in [
            (ID, owner_record(clock::id_at(time)).into()),
            (CREATED_AT, Value::DateTime(time)),
            (UPDATED_AT, Value::DateTime(time)),
            (access::ROLE, Role::Root.name().into()),
            (access::AGENT_TYPE, owner.agent_type().into()),
            (access::AGENT_ID, owner.id().into()),
            (access::TABLE, entity.table.as_str().into()),
            (access::ROW, id.into()),
        ] {
            values[field] = value;
        }
        self.insert_record(OWNER, owner_bits(entity), &values, constant(true)).await.map(drop)
    }

    /// Tells whether `permit` held. The caller has locked the target.
    pub(super) async fn insert_access_row(
        &self,
        entity: &Entity,
        list: List,
        values: &[Value],
        permit: &Scope,
    ) -> Result<bool> {
        let invalid = || Error::internal("an access row reached the store unvalidated");
        let method =
            values[access::METHOD].as_str().and_then(Method::from_name).ok_or_else(invalid)?;
        let agent = Agent::holding(values).ok_or_else(invalid)?;
        let row = RowRef::of(self, entity);

        // An expired row is absent, but its place in the indexes is taken until it goes.
        let on_table = is_held_by(&agent)
            .and(Expr::col("entity_type").eq(row.value(access::TABLE, &values[access::TABLE])));
        let on_target = on_table.and(match values[access::ROW].as_uuid() {
            Some(id) => Expr::col("entity_id").eq(id),
            None => Expr::col("entity_id").is_null(),
        });
        let in_the_way = on_target.or(Expr::col("id").eq(row.value(ID, &values[ID])));
        let has_expired = Expr::col("expires_at").lte(self.time(self.now));
        self.execute(
            Query::delete().from_table(RECORDS).and_where(in_the_way).and_where(has_expired),
        )
        .await?;

        // No index can tell that a row clashes with one of an owner's, so the statement asks.
        let [table, target, method_term] =
            [access::TABLE, access::ROW, access::METHOD].map(|field| values[field].clone().into());
        let target_is_free = !Scope::from(Holding {
            holder: Holder::alone(&agent),
            list,
            roles: Role::ALL,
            table,
            row: target,
            method: method_term,
            lasting_until: None,
        });
        let same_id = Query::select()
            .expr(constant(1))
            .from(Alias::new(&entity.table))
            .and_where(row.is_in(ID, &values[ID..=ID]))
            .take();
        let allowed =
            row.scope(permit).and(row.scope(&target_is_free)).and(Expr::exists(same_id).not());
        if self.insert_record(kind(list), bit(list, method), values, allowed).await? {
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

    async fn insert_record(
        &self,
        kind: i32,
        bits: i32,
        values: &[Value],
        allowed: Expr,
    ) -> Result<bool> {
        let value = |field: usize| RowRef::of(self, &WHITELIST).value(field, &values[field]);
        let values = [value(ID), kind.into(), bits.into()]
            .into_iter()
            .chain(COLUMNS.map(|(field, _)| value(field)));
        let mut insert = Query::insert();
        insert
            .into_table(RECORDS)
            .columns(["id", "kind", "bits"].into_iter().chain(COLUMNS.map(|(_, column)| column)))
            .select_from(Query::select().exprs(values).and_where(allowed).take())
            .map_err(Error::internal)?;
        Ok(self.execute(&insert).await?.rows_affected() > 0)
    }

    /// Takes all the rows out before it puts any back as `change` makes it, so that `scope` is
    /// judged as things stood.
    pub async fn replace_access_rows(
        &self,
        entity: &Entity,
        list: List,
        rows: &[&Found],
        scope: &Scope,
        change: impl Fn(&[Value]) -> Vec<Value>,
    ) -> Result<Vec<Found>> {
        let mut replaced = self.delete_access_rows(entity, list, rows, scope).await?;
        for row in &mut replaced {
            row.values = change(&row.values);
            self.insert_access_row(entity, list, &row.values, &Scope::EVERYTHING).await?;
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
        let row = RowRef::of(self, entity);
        let listed = |kind: i32, ids: &[Value], column: Expr| -> SelectStatement {
            let mut chosen = Query::select();
            chosen.expr(column).from(Alias::new(&entity.table)).and_where(row.is_in(ID, ids));
            chosen.and_where(row.named(VIEW_KIND).eq(kind)).and_where(row.scope(scope)).take()
        };
        let mut removed = Vec::new();

        let is_root = |row: &&&Found| row.values[access::ROLE].as_str() == Some(Role::Root.name());
        let roots: Vec<Value> = rows.iter().filter(is_root).map(|row| row.id.into()).collect();
        if !roots.is_empty() {
            removed = self.returned_ids(&listed(OWNER, &roots, row.column(ID))).await?;
            self.clear_owner_bits(&removed).await?;
        }

        let ids: Vec<Value> = rows.iter().map(|row| row.id.into()).collect();
        let mut delete = Query::delete();
        delete
            .from_table(RECORDS)
            .and_where(Expr::col("kind").eq(kind(list)))
            .and_where(Expr::col("id").in_subquery(listed(
                kind(list),
                &ids,
                row.named(VIEW_RECORD),
            )))
            .returning_col("id");
        removed.extend(self.returned_ids(&delete).await?);
        let removed: HashSet<Uuid> = removed.into_iter().collect();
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
            let chosen = self
                .dialect()
                .one_of(Expr::col("id"), &FieldType::Uuid, &Vec::from_iter(&records))
                .and(Expr::col("kind").eq(OWNER));
            let is_last = Expr::col("bits").eq(bit);
            self.execute(
                Query::delete().from_table(RECORDS).and_where(chosen.clone()).and_where(is_last),
            )
            .await?;
            let rest = Expr::col("bits").bit_and(!bit);
            self.execute(Query::update().table(RECORDS).value("bits", rest).and_where(chosen))
                .await?;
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
        let on_row = Expr::col("entity_id").eq(id).and(Expr::col("entity_type").eq(&entity.table));
        let permitted = on_row.and(RowRef::of(self, entity).scope(permit));
        self.execute(
            Query::delete()
                .from_table(RECORDS)
                .and_where(permitted.clone())
                .and_where(is_held_by(to)),
        )
        .await?;
        let mut update = Query::update();
        update.table(RECORDS).and_where(permitted).and_where(is_held_by(from)).values([
            ("agent_type", to.agent_type().into()),
            ("agent_id", to.id().into()),
            ("granted_by_type", from.agent_type().into()),
            ("granted_by_id", from.id().into()),
            ("updated_at", self.time(clock::tick())),
        ]);
        Ok(self.execute(&update).await?.rows_affected() > 0)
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
        let listed =
            RowRef::of(self, entity).listed(Expr::col(id), &FieldType::Uuid, &Vec::from_iter(ids));
        let of_table = Expr::col(table).eq(&entity.table);
        self.execute(Query::delete().from_table(RECORDS).and_where(listed).and_where(of_table))
            .await?;
        Ok(())
    }

    /// Removes the rows that have expired. Looking first spares SQLite's one writer.
    pub async fn remove_expired(&self) -> Result<()> {
        let has_expired = || Expr::col("expires_at").lte(self.time(self.now));
        let mut some = Query::select();
        some.column("id").from(RECORDS).and_where(has_expired()).limit(EXPIRED_AT_ONCE);
        while self.query_one(&some).await?.is_some() {
            let chosen = Expr::col("id").in_subquery(some.clone());
            self.execute(
                Query::delete().from_table(RECORDS).and_where(chosen).and_where(has_expired()),
            )
            .await?;
        }
        Ok(())
    }
}
