//! How access rows are stored.
//!
//! Both lists live in one table of records. A record has a bit for each row that it stands for: one
//! for a row that was created by itself, ten for an owner. A view for each list expands the records,
//! and is what the rest of the store reads. An owner's row has the id of its record with the bit's
//! number as the last hex digit; when it is changed, it leaves the record and keeps that id.

use chrono::{DateTime, Utc};
use gauze_model::{
    CREATED_AT, Entity, FieldType, ID, List, Method, Role, UPDATED_AT, Value,
    built_in::{SYSTEM_REALM, access},
};
use sea_orm::{
    ConnectionTrait,
    sea_query::{Alias, Expr, ExprTrait, Query, SelectStatement},
};
use uuid::Uuid;

use super::{
    Dialect, Found, Holding, Scope, Session, failure,
    scope::{RowRef, constant},
};
use crate::{Agent, Code, Error, Result, clock, operation::Values};

pub(super) const RECORDS: &str = "__gauze_access";

/// Columns that the views have beside the entity's fields: the row's record, and its bit there.
pub(super) const VIEW_RECORD: &str = "__record";
pub(super) const VIEW_BIT: &str = "__bit";
const VIEW_KIND: &str = "__kind";

/// The `kind` of an owner's record. The others are [`kind`] of a list.
const OWNER: i32 = 0;

/// The column of a record that holds each stored field of an access row, the id aside.
const COLUMNS: [(usize, &str); 7] = [
    (CREATED_AT, "created_at"),
    (UPDATED_AT, "updated_at"),
    (access::ROLE, "role"),
    (access::AGENT_TYPE, "agent_type"),
    (access::AGENT_ID, "agent_id"),
    (access::TABLE, "entity_type"),
    (access::ROW, "entity_id"),
];

fn kind(list: List) -> i32 {
    match list {
        List::White => 1,
        List::Black => 2,
    }
}

/// Part of the stored format. Each list has eight places, so that there is room for more methods.
fn bit_number(list: List, method: Method) -> u32 {
    let place = match method {
        Method::Create => 0,
        Method::Read => 1,
        Method::Update => 2,
        Method::Delete => 3,
        Method::Count => 4,
    };
    if list == List::White { place } else { 8 + place }
}

pub(super) fn bit(list: List, method: Method) -> i32 {
    1 << bit_number(list, method)
}

fn owner_record(id: Uuid) -> Uuid {
    Uuid::from_u128(id.as_u128() & !0xf)
}

/// The records in which the row with this id can be.
pub(super) fn possible_records(id: Uuid) -> [Uuid; 2] {
    [id, owner_record(id)]
}

/// The statements that create the table of records.
pub(super) fn table_layout(dialect: &dyn Dialect) -> Vec<String> {
    let [id, int, text, time] =
        [FieldType::Uuid, FieldType::Int, FieldType::String, FieldType::DateTime]
            .map(|ty| dialect.column_type(&ty));
    let options = dialect.table_options();
    vec![
        format!(
            "CREATE TABLE {RECORDS} (id {id} NOT NULL, kind {int} NOT NULL, bits {int} NOT NULL, \
             created_at {time} NOT NULL, updated_at {time} NOT NULL, agent_id {id} NOT NULL, entity_id {id}, \
             role {text} NOT NULL, agent_type {text} NOT NULL, entity_type {text} NOT NULL, \
             expires_at {time}, granted_by_id {id}, granted_by_type {text}, PRIMARY KEY (id, kind)){options}"
        ),
        format!(
            "CREATE UNIQUE INDEX {RECORDS}_by_agent ON {RECORDS} (agent_id, agent_type, entity_type, entity_id, bits)"
        ),
        format!("CREATE INDEX {RECORDS}_by_target ON {RECORDS} (entity_id, entity_type)"),
    ]
}

/// The statement that creates the view of one list.
pub(super) fn view_layout(dialect: &dyn Dialect, entity: &Entity, list: List) -> String {
    let text = |sql: &str| {
        let ty = dialect.column_type(&FieldType::String);
        let (ty, collation) = ty.split_once(' ').unwrap_or((&ty, ""));
        format!("CAST({sql} AS {ty}) {collation}")
    };
    let source = |field: usize| match (field, COLUMNS.iter().find(|(stored, _)| *stored == field)) {
        (_, Some((_, column))) => format!("record.{column}"),
        (ID, _) => format!(
            "CASE record.kind WHEN {OWNER} THEN {} ELSE record.id END",
            dialect.with_last_digit("record.id", "place.column2")
        ),
        (access::REALM, _) => text(&format!("'{SYSTEM_REALM}'")),
        (access::METHOD, _) => text("place.column3"),
        _ => format!("CAST(NULL AS {})", dialect.column_type(&entity.fields[field].ty)),
    };
    let columns: Vec<_> = entity
        .fields
        .iter()
        .enumerate()
        .map(|(position, field)| format!("{} AS {}", source(position), field.name))
        .collect();
    let places: Vec<_> = Method::ALL
        .iter()
        .map(|&method| {
            format!(
                "({}, '{:x}', '{}')",
                bit(list, method),
                bit_number(list, method),
                method.name()
            )
        })
        .collect();
    // SQLite keeps the order of a cross join, so the records' indexes drive it.
    format!(
        "CREATE VIEW {} AS SELECT {}, record.id AS {VIEW_RECORD}, record.kind AS {VIEW_KIND}, place.column1 AS {VIEW_BIT} \
         FROM {RECORDS} AS record CROSS JOIN (VALUES {}) AS place WHERE (record.bits & place.column1) <> 0",
        entity.table,
        columns.join(", "),
        places.join(", "),
    )
}

impl Session {
    /// Makes `owner` root of a new row, for every method in both lists.
    pub async fn insert_owner(
        &self,
        entity: &Entity,
        id: Uuid,
        owner: &Agent,
        time: DateTime<Utc>,
    ) -> Result<()> {
        let bits = List::ALL
            .iter()
            .flat_map(|&list| Method::ALL.iter().map(move |&method| bit(list, method)))
            .sum();
        let stamp = || self.dialect().bind(&FieldType::DateTime, &Value::DateTime(time));
        let fields = [
            stamp(),
            stamp(),
            Role::Root.name().into(),
            owner.agent_type().into(),
            owner.id().into(),
            entity.table.as_str().into(),
            id.into(),
        ];
        self.insert_record(
            owner_record(clock::id_at(time)).into(),
            OWNER,
            bits,
            fields,
            constant(true),
        )
        .await
        .map(drop)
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
        let agent = Agent::new(
            values[access::AGENT_TYPE].as_str().ok_or_else(invalid)?,
            values[access::AGENT_ID].as_uuid().ok_or_else(invalid)?,
        );
        let [table, target, method_term] =
            [access::TABLE, access::ROW, access::METHOD].map(|field| values[field].clone().into());

        // No index can tell that a row clashes with one of an owner's, so the statement asks.
        let target_is_free = !Scope::Holds(Box::new(Holding {
            agent,
            list,
            roles: Role::ALL,
            table,
            row: target,
            method: method_term,
        }));
        let row = RowRef::of(self, entity);
        let same_id = Query::select()
            .expr(constant(1))
            .from(Alias::new(&entity.table))
            .and_where(row.is_in(ID, &values[ID..=ID]))
            .take();
        let allowed =
            row.scope(permit).and(row.scope(&target_is_free)).and(Expr::exists(same_id).not());

        let fields = COLUMNS.map(|(field, _)| row.value(field, &values[field]));
        if self
            .insert_record(
                row.value(ID, &values[ID]),
                kind(list),
                bit(list, method),
                fields,
                allowed,
            )
            .await?
        {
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
        id: Expr,
        kind: i32,
        bits: i32,
        fields: [Expr; COLUMNS.len()],
        allowed: Expr,
    ) -> Result<bool> {
        let values = [id, kind.into(), bits.into()].into_iter().chain(fields);
        let mut insert = Query::insert();
        insert
            .into_table(RECORDS)
            .columns(["id", "kind", "bits"].into_iter().chain(COLUMNS.map(|(_, column)| column)))
            .select_from(Query::select().exprs(values).and_where(allowed).take())
            .map_err(Error::internal)?;
        Ok(self.execute(&insert).await?.rows_affected() > 0)
    }

    /// Takes all the rows out before it puts any back, so that `scope` is judged as things stood.
    pub(super) async fn replace_access_rows(
        &self,
        entity: &Entity,
        list: List,
        rows: &[&Found],
        changes: &Values,
        scope: &Scope,
    ) -> Result<Vec<Found>> {
        let mut replaced = self.delete_access_rows(entity, list, rows, scope).await?;
        for row in &mut replaced {
            row.values = crate::operation::changed(&row.values, changes);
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
        let removed: std::collections::HashSet<Uuid> = removed.into_iter().collect();
        Ok(rows.iter().filter(|row| removed.contains(&row.id)).map(|&row| row.clone()).collect())
    }

    /// Takes the rows with these ids out of their owners' records, and drops records that are left empty.
    async fn clear_owner_bits(&self, ids: &[Uuid]) -> Result<()> {
        let mut records_by_bit = std::collections::BTreeMap::<i32, Vec<Value>>::new();
        for &id in ids {
            records_by_bit
                .entry(1 << (id.as_u128() & 0xf))
                .or_default()
                .push(owner_record(id).into());
        }
        for (bit, records) in records_by_bit {
            let chosen = self
                .dialect()
                .one_of(Expr::col("id"), &FieldType::Uuid, &Vec::from_iter(&records))
                .and(Expr::col("kind").eq(OWNER));
            self.execute(
                Query::delete()
                    .from_table(RECORDS)
                    .and_where(chosen.clone())
                    .and_where(Expr::col("bits").eq(bit)),
            )
            .await?;
            self.execute(
                Query::update()
                    .table(RECORDS)
                    .value("bits", Expr::col("bits").bit_and(!bit))
                    .and_where(chosen),
            )
            .await?;
        }
        Ok(())
    }

    /// Removes the access rows, of both lists, that target these rows.
    pub(super) async fn forget_access(&self, entity: &Entity, ids: &[Value]) -> Result<()> {
        let targeted = RowRef::of(self, entity).listed(
            Expr::col("entity_id"),
            &FieldType::Uuid,
            &Vec::from_iter(ids),
        );
        self.execute(
            Query::delete()
                .from_table(RECORDS)
                .and_where(targeted)
                .and_where(Expr::col("entity_type").eq(&entity.table)),
        )
        .await?;
        Ok(())
    }
}
