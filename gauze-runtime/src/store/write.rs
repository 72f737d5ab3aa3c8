//! Inserting, updating and deleting rows. Each statement carries the scope that permits it.

use gauze_model::{Entity, EntityKind, ID, Value};
use sea_orm::{
    ConnectionTrait, StatementBuilder,
    sea_query::{Alias, Expr, Query},
};
use uuid::Uuid;

use super::{Found, Scope, Session, failure, scope::RowRef};
use crate::{Error, Result, operation::Values};

impl RowRef<'_> {
    pub fn column_names(self) -> impl Iterator<Item = Alias> {
        self.entity.fields.iter().map(|field| Alias::new(&field.name))
    }

    pub fn values(self, values: &[Value]) -> impl Iterator<Item = Expr> {
        values.iter().enumerate().map(move |(field, value)| self.value(field, value))
    }
}

fn ids(rows: &[Found]) -> Vec<Value> {
    rows.iter().map(|row| Value::Uuid(row.id)).collect()
}

impl Session {
    /// Stores a whole row if `permit` holds, and returns it as stored.
    pub async fn insert(
        &self,
        entity: &Entity,
        values: Vec<Value>,
        permit: &Scope,
    ) -> Result<Option<Vec<Value>>> {
        if let EntityKind::Access(list) = entity.kind {
            return Ok(self
                .insert_access_row(entity, list, &values, permit)
                .await?
                .then_some(values));
        }
        let row = RowRef::of(self, entity);
        let mut insert = Query::insert();
        insert
            .into_table(Alias::new(&entity.table))
            .columns(row.column_names())
            .select_from(
                Query::select().exprs(row.values(&values)).and_where(row.scope(permit)).take(),
            )
            .map_err(Error::internal)?
            .returning(Query::returning().columns(row.column_names()));
        Ok(self.write(entity, &insert).await?.pop().map(|found| found.values))
    }

    /// Changes those of `rows` that are in `scope`, and returns them as stored, in no order.
    pub async fn update(
        &self,
        entity: &Entity,
        rows: &[Found],
        changes: &Values,
        scope: &Scope,
    ) -> Result<Vec<Found>> {
        if let EntityKind::Access(list) = entity.kind {
            return self.replace_access_rows(entity, list, rows, changes, scope).await;
        }
        let row = RowRef::of(self, entity);
        let assignments = row.column_names().zip(changes).enumerate();
        let mut update = Query::update();
        update
            .table(Alias::new(&entity.table))
            .values(assignments.filter_map(|(field, (name, value))| {
                Some((name, row.value(field, value.as_ref()?)))
            }))
            .and_where(row.is_in(ID, &ids(rows)))
            .and_where(row.scope(scope))
            .returning(Query::returning().columns(row.column_names()));
        self.write(entity, &update).await
    }

    /// Removes those of `rows` that are in `scope`, and returns their ids.
    pub async fn delete(
        &self,
        entity: &Entity,
        rows: &[Found],
        scope: &Scope,
    ) -> Result<Vec<Uuid>> {
        if let EntityKind::Access(list) = entity.kind {
            return self.delete_access_rows(entity, list, rows, scope).await;
        }
        let row = RowRef::of(self, entity);
        let mut delete = Query::delete();
        delete
            .from_table(Alias::new(&entity.table))
            .and_where(row.is_in(ID, &ids(rows)))
            .and_where(row.scope(scope))
            .returning_col(Alias::new(&entity.fields[ID].name));
        self.returned_ids(&delete).await
    }

    /// Removes the access rows and edges that point at these rows.
    pub async fn forget(&self, entity: &Entity, ids: &[Uuid]) -> Result<()> {
        let ids: Vec<Value> = ids.iter().copied().map(Value::Uuid).collect();
        self.forget_access(entity, &ids).await?;
        self.forget_edges(&entity.table, &ids).await
    }

    pub(super) async fn returned_ids(
        &self,
        statement: &impl StatementBuilder,
    ) -> Result<Vec<Uuid>> {
        self.query_all(statement)
            .await?
            .iter()
            .map(|result| Ok(result.try_get_by_index(0)?))
            .collect()
    }

    async fn write(
        &self,
        entity: &Entity,
        statement: &impl StatementBuilder,
    ) -> Result<Vec<Found>> {
        let written =
            self.query_all(statement).await.map_err(|error| failure::writing(entity, &error))?;
        written.iter().map(|result| self.decode(entity, result, &[], false)).collect()
    }
}
