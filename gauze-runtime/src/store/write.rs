//! Inserting, updating and deleting rows. Each statement carries the scope that permits it.

use gauze_model::{Entity, EntityKind, ID, Value};
use sea_orm::{
    ConnectionTrait, StatementBuilder,
    sea_query::{Alias, Expr, Query, ReturningClause},
};
use uuid::Uuid;

use super::{Found, Projection, Scope, Session, fetch::Columns, scope::RowRef};
use crate::{Error, Result, operation::Values};

impl RowRef<'_> {
    pub fn column_names(self) -> impl Iterator<Item = Alias> {
        self.entity.fields.iter().map(|field| Alias::new(&field.name))
    }

    fn returning(self, projection: &Projection) -> ReturningClause {
        let name = |field: usize| Alias::new(&self.entity.fields[field].name);
        Query::returning().columns(projection.fields().map(name))
    }

    pub fn values(self, values: &[Value]) -> impl Iterator<Item = Expr> {
        values.iter().enumerate().map(move |(field, value)| self.value(field, value))
    }
}

fn ids(rows: &[&Found]) -> Vec<Value> {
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
        let whole = Projection::whole(entity);
        let mut insert = Query::insert();
        insert
            .into_table(Alias::new(&entity.table))
            .columns(row.column_names())
            .select_from(
                Query::select().exprs(row.values(&values)).and_where(row.scope(permit)).take(),
            )
            .map_err(Error::internal)?
            .returning(row.returning(&whole));
        Ok(self.write(entity, &insert, &whole).await?.pop().map(|found| found.values))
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
            .returning(row.returning(projection));
        self.write(entity, &update, projection).await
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
        let row = RowRef::of(self, entity);
        let mut delete = Query::delete();
        delete
            .from_table(Alias::new(&entity.table))
            .and_where(row.is_in(ID, &ids(rows)))
            .and_where(row.scope(scope))
            .returning(row.returning(projection));
        self.write(entity, &delete, projection).await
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
        projection: &Projection,
    ) -> Result<Vec<Found>> {
        self.fetch(statement, Columns { entity, projection, flags: &[], has_parent: false }).await
    }
}
