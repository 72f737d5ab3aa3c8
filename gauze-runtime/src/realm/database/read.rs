//! Read and count.

use std::collections::BTreeMap;

use gauze_model::{Entity, ID};
use uuid::Uuid;

use super::{DatabaseRealm, conditions::filterable, criteria::row_set, paging::Paging};
use crate::{
    error::Result,
    exec,
    query::{
        filter::Filter,
        operation::{Criteria, Outcome, ResultRow},
        policy::Policy,
        predicate::Predicate,
        row_set::{FetchedRow, RowSet, Window},
    },
};

/// The key of each outcome: a parent's id, or `None` for the one outcome of an operation with no parent.
pub(super) fn parent_ids(rows: &RowSet<'_>) -> Vec<Option<Uuid>> {
    rows.parents.map_or(vec![None], |parents| parents.ids.iter().copied().map(Some).collect())
}

impl DatabaseRealm<'_> {
    pub(super) async fn read(
        &self,
        entity: &Entity,
        criteria: &Criteria,
        policy: &Policy,
    ) -> Result<Vec<Outcome>> {
        let paging = Paging::new(
            self.model,
            entity,
            criteria,
            policy,
            self.limits,
            self.limits.default_limit,
        )?;
        let projection = self.projection(entity, criteria, paging.order_fields());
        let found =
            exec::read::select(self.session, &paging.rows, &paging.window, &projection, &[])
                .await?;
        if found.len() as u64 >= paging.window.total {
            return Err(self.limits.too_many_rows());
        }
        let mut by_parent: BTreeMap<Option<Uuid>, Vec<FetchedRow>> = BTreeMap::new();
        for row in found {
            by_parent.entry(row.parent).or_default().push(row);
        }
        let outcome = |parent| {
            let mut found = by_parent.remove(&parent).unwrap_or_default();
            let page = paging.finish_page(&mut found);
            Outcome {
                rows: found
                    .into_iter()
                    .map(|row| ResultRow { id: row.id, values: Some(row.values) })
                    .collect(),
                ..page
            }
        };
        Ok(parent_ids(&paging.rows).into_iter().map(outcome).collect())
    }

    /// Each of these rows that meets the predicate, however many they are, in no order.
    pub async fn read_by_id(
        &self,
        entity: &Entity,
        ids: &[Uuid],
        shown: Option<Vec<usize>>,
        predicate: &Predicate,
    ) -> Result<Vec<FetchedRow>> {
        let rows = RowSet::new(
            entity,
            vec![Filter::In(ID, ids.iter().map(|id| (*id).into()).collect())],
            predicate,
        );
        let projection = self.projection(entity, &Criteria { shown, ..Criteria::default() }, []);
        exec::read::select(self.session, &rows, &Window::ALL, &projection, &[]).await
    }

    pub(super) async fn count(
        &self,
        entity: &Entity,
        criteria: &Criteria,
        fields: &[usize],
        policy: &Policy,
    ) -> Result<Vec<Outcome>> {
        for field in fields {
            filterable(entity, *field)?;
        }
        let (rows, _) = row_set(self.model, entity, criteria, policy, self.limits)?;
        let zeros = || vec![0; fields.len().max(1)];
        let mut totals = BTreeMap::new();
        for (parent, counts) in exec::read::count(self.session, &rows, fields).await? {
            for (total, count) in totals.entry(parent).or_insert_with(zeros).iter_mut().zip(counts)
            {
                *total += count;
            }
        }
        let outcome = |parent| Outcome {
            counts: totals.remove(&parent).unwrap_or_else(zeros),
            ..Outcome::default()
        };
        Ok(parent_ids(&rows).into_iter().map(outcome).collect())
    }
}
