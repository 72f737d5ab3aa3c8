//! Inserting, updating and deleting rows. Each statement carries the scope that permits it.

use gauze_model::{Entity, EntityKind, ID, Model, Value};
use sea_orm::Statement;
use uuid::Uuid;

use super::{
    Found, Projection, Scope, Session,
    draft::{all, commas},
    fetch::Columns,
    row::RowRef,
};
use crate::{Result, operation::Values};

impl RowRef<'_> {
    /// Stores a whole row if `condition` holds.
    pub fn insert(self, values: &[Value], condition: &str) -> String {
        let names = commas((0..values.len()).map(|field| self.name(field)));
        let values = values.iter().enumerate().map(|(field, value)| self.value(field, value));
        format!(
            "INSERT INTO {} ({names}) SELECT {} WHERE {condition}",
            self.table(),
            commas(values)
        )
    }

    pub fn returning(self, projection: &Projection) -> String {
        format!(" RETURNING {}", commas(projection.fields().map(|field| self.name(field))))
    }

    /// The end of a statement that writes those of `rows` that are in `scope`.
    fn among(self, rows: &[&Found], scope: &Scope, projection: &Projection) -> String {
        let chosen = all([self.is_in(ID, &ids(rows)), self.scope(scope)]);
        format!("WHERE {chosen}{}", self.returning(projection))
    }
}

fn ids(rows: &[&Found]) -> Vec<Value> {
    rows.iter().map(|row| Value::Uuid(row.id)).collect()
}

impl Session {
    /// Stores a whole row if `permit` holds, and returns it as stored.
    pub async fn insert(
        &self,
        model: &Model,
        entity: &Entity,
        values: Vec<Value>,
        permit: &Scope,
    ) -> Result<Option<Vec<Value>>> {
        if let EntityKind::Access(list) = entity.kind {
            return Ok(self
                .insert_access_row(model, list, &values, permit)
                .await?
                .then_some(values));
        }
        let whole = Projection::whole(entity);
        let insert = self.draft_on(entity, |row| {
            row.insert(&values, &row.scope(permit)) + &row.returning(&whole)
        });
        Ok(self.write(entity, insert, &whole).await?.pop().map(|found| found.values))
    }

    /// Changes those of `rows` that are in `scope`, and returns them as stored, in no order. Access
    /// rows are replaced instead.
    pub async fn update(
        &self,
        entity: &Entity,
        rows: &[&Found],
        changes: &Values,
        scope: &Scope,
        projection: &Projection,
    ) -> Result<Vec<Found>> {
        let update = self.draft_on(entity, |row| {
            let assignments = commas(changes.iter().enumerate().filter_map(|(field, value)| {
                Some(format!("{} = {}", row.name(field), row.value(field, value.as_ref()?)))
            }));
            format!(
                "UPDATE {} SET {assignments} {}",
                row.table(),
                row.among(rows, scope, projection)
            )
        });
        self.write(entity, update, projection).await
    }

    /// Removes those of `rows` that are in `scope`, and returns them as they were, in no order.
    pub async fn delete(
        &self,
        entity: &Entity,
        rows: &[&Found],
        scope: &Scope,
        projection: &Projection,
    ) -> Result<Vec<Found>> {
        if let EntityKind::Access(list) = entity.kind {
            return self.delete_access_rows(entity, list, rows, scope).await;
        }
        let delete = self.draft_on(entity, |row| {
            format!("DELETE FROM {} {}", row.table(), row.among(rows, scope, projection))
        });
        self.write(entity, delete, projection).await
    }

    /// Removes the access rows and edges that point at these rows.
    pub async fn forget(&self, entity: &Entity, ids: &[Uuid]) -> Result<()> {
        let ids: Vec<Value> = ids.iter().copied().map(Value::Uuid).collect();
        self.forget_access(entity, &ids).await?;
        self.forget_edges(&entity.table, &ids).await
    }

    pub(super) async fn returned_ids(&self, statement: Statement) -> Result<Vec<Uuid>> {
        self.rows(statement).await?.iter().map(|result| Ok(result.try_get_by_index(0)?)).collect()
    }

    async fn write(
        &self,
        entity: &Entity,
        statement: Statement,
        projection: &Projection,
    ) -> Result<Vec<Found>> {
        self.fetch(statement, Columns { entity, projection, flags: &[], has_parent: false }).await
    }
}
