//! Read and count.

use std::collections::HashMap;

use gauze_model::Entity;
use uuid::Uuid;

use super::{
    Bounds, Database,
    plan::{self, Plan},
};
use crate::{
    Result,
    operation::{Criteria, Outcome, Record},
    store::Found,
};

/// The key of each outcome: a parent's id, or `None` for the one outcome of an operation with no parent.
fn groups(criteria: &Criteria) -> Vec<Option<Uuid>> {
    criteria
        .parents
        .as_ref()
        .map_or(vec![None], |parents| parents.ids.iter().copied().map(Some).collect())
}

impl Database<'_> {
    pub(super) async fn read(
        &self,
        entity: &Entity,
        criteria: &Criteria,
        bounds: &Bounds,
    ) -> Result<Vec<Outcome>> {
        let plan = Plan::new(entity, criteria, bounds, self.limits, self.limits.default_limit)?;
        let projection = self.shown(entity, criteria, plan.keys());
        let found = self.session.select(&plan.rows, &plan.window, &projection, &[]).await?;
        if found.len() as u64 >= plan.window.total {
            return Err(self.limits.too_many_rows());
        }
        let mut by_parent: HashMap<Option<Uuid>, Vec<Found>> = HashMap::new();
        for row in found {
            by_parent.entry(row.parent).or_default().push(row);
        }
        let outcome = |parent| {
            let mut found = by_parent.remove(&parent).unwrap_or_default();
            let page = plan.settle(&mut found);
            Outcome {
                rows: found
                    .into_iter()
                    .map(|row| Record { id: row.id, values: Some(row.values) })
                    .collect(),
                ..page
            }
        };
        Ok(groups(criteria).into_iter().map(outcome).collect())
    }

    pub(super) async fn count(
        &self,
        entity: &Entity,
        criteria: &Criteria,
        fields: &[usize],
        bounds: &Bounds,
    ) -> Result<Vec<Outcome>> {
        for field in fields {
            plan::filterable(entity, *field)?;
        }
        let rows = plan::rows(entity, criteria, bounds, self.limits)?;
        let zeros = || vec![0; fields.len().max(1)];
        let mut totals = HashMap::new();
        for (parent, counts) in self.session.count(&rows, fields).await? {
            for (total, count) in totals.entry(parent).or_insert_with(zeros).iter_mut().zip(counts)
            {
                *total += count;
            }
        }
        let outcome = |parent| Outcome {
            counts: totals.remove(&parent).unwrap_or_else(zeros),
            ..Outcome::default()
        };
        Ok(groups(criteria).into_iter().map(outcome).collect())
    }
}
