//! Read and count.

use std::collections::HashMap;

use gauze_model::Entity;
use uuid::Uuid;

use super::{
    DatabaseRealm,
    criteria::{filterable, row_set},
    paging::Paging,
};
use crate::{
    error::Result,
    exec,
    query::{
        operation::{Criteria, Outcome, ResultRow},
        policy::Policy,
        row_set::FetchedRow,
    },
};

/// The key of each outcome: a parent's id, or `None` for the one outcome of an operation with no parent.
fn parent_ids(criteria: &Criteria) -> Vec<Option<Uuid>> {
    criteria
        .parents
        .as_ref()
        .map_or(vec![None], |parents| parents.ids.iter().copied().map(Some).collect())
}

impl DatabaseRealm<'_> {
    pub(super) async fn read(
        &self,
        entity: &Entity,
        criteria: &Criteria,
        policy: &Policy,
    ) -> Result<Vec<Outcome>> {
        let paging = Paging::new(entity, criteria, policy, self.limits, self.limits.default_limit)?;
        let projection = self.projection(entity, criteria, paging.order_fields());
        let found =
            exec::read::select(self.session, &paging.rows, &paging.window, &projection, &[])
                .await?;
        if found.len() as u64 >= paging.window.total {
            return Err(self.limits.too_many_rows());
        }
        let mut by_parent: HashMap<Option<Uuid>, Vec<FetchedRow>> = HashMap::new();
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
        Ok(parent_ids(criteria).into_iter().map(outcome).collect())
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
        let rows = row_set(entity, criteria, policy, self.limits)?;
        let zeros = || vec![0; fields.len().max(1)];
        let mut totals = HashMap::new();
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
        Ok(parent_ids(criteria).into_iter().map(outcome).collect())
    }
}
