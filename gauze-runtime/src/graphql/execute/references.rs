//! Following a reference from rows: forwards to their targets, or backwards to the rows that refer to them.

use std::{collections::HashMap, sync::Arc};

use futures_util::future::BoxFuture;
use gauze_model::{Entity, names::Root};
use indexmap::IndexSet;
use uuid::Uuid;

use super::{Executor, RequestResult, ResponsePosition, rows::PositionedRow};
use crate::{
    graphql::{
        response::{JsonText, null},
        schema::Backwards,
        selection::Field,
    },
    query::operation::ResultRow,
};

impl<'a> Executor<'a> {
    /// For each of these rows, the row of `entity` whose id it has, as a query gives it. It takes one statement.
    pub(super) fn read_by_id<'s>(
        &'s mut self,
        field: &'s Field<'a>,
        entity: &'s Arc<Entity>,
        rows: &'s [PositionedRow<'_>],
        id_in: &'s (dyn Fn(&ResultRow) -> Option<Uuid> + Sync),
    ) -> BoxFuture<'s, RequestResult<Vec<JsonText>>> {
        Box::pin(async move {
            let (execution, selections) = (self.execution, field.selections());
            let id_in = |row: &PositionedRow<'_>| id_in(row.record);
            let ids = Vec::from_iter(IndexSet::<_>::from_iter(rows.iter().filter_map(id_in)));
            execution.budget.spend_rows(rows.len())?;
            let shown = self.shown_of_rows(Root::Query, entity, &selections);
            let targets = match execution.realm.targets(entity, &ids, Some(shown)).await {
                Ok(targets) => targets,
                Err(error) => {
                    let positions = rows
                        .iter()
                        .map(|row| ResponsePosition { path: row.path.clone(), parent: None });
                    return self.fail_everywhere(&error, field, &Vec::from_iter(positions));
                }
            };
            let targets: HashMap<_, _> = targets
                .into_iter()
                .map(|(id, values)| (id, ResultRow { id, values: Some(values) }))
                .collect();
            let target_of = |row: &PositionedRow<'_>| targets.get(&id_in(row)?);
            let found = rows.iter().filter_map(|row| {
                Some(PositionedRow { record: target_of(row)?, path: row.path.key(field.key()) })
            });
            let mut written = self
                .rows(Root::Query, entity, &selections, &Vec::from_iter(found))
                .await?
                .into_iter();
            Ok(rows
                .iter()
                .map(|row| target_of(row).and_then(|_| written.next()).unwrap_or_else(null))
                .collect())
        })
    }

    /// An operation on the rows that refer to each of these.
    pub(super) fn backwards<'s>(
        &'s mut self,
        field: (&'s str, &'s Field<'a>),
        Backwards { entity, verb, link }: &'s Backwards,
        rows: &'s [PositionedRow<'_>],
    ) -> BoxFuture<'s, RequestResult<Vec<JsonText>>> {
        let under = |row: &PositionedRow<'_>| ResponsePosition {
            path: row.path.clone(),
            parent: Some(row.record.id),
        };
        let positions = Vec::from_iter(rows.iter().map(under));
        Box::pin(async move { self.operation(field, entity, *verb, &positions, Some(link)).await })
    }
}
