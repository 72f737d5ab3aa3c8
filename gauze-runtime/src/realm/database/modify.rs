//! Update and delete: find the rows, lock them, then write them by id.

use std::collections::HashMap;

use gauze_model::{
    Entity, EntityKind, MANAGED_FIELDS, UPDATED_AT, Value, built_in::access::EXPIRES_AT,
};
use uuid::Uuid;

use super::{Bounds, Database, Event, access, locks, plan::Plan, values};
use crate::{
    Error, Result, clock,
    operation::{Criteria, Outcome, Record, Values, changed},
    store::{Found, Projection},
};

/// The place of [`Bounds::reveal`] among a found row's flags. The requirements follow it.
const REVEALED: usize = 0;

impl Database<'_> {
    pub(super) async fn update(
        &self,
        entity: &Entity,
        criteria: &Criteria,
        given: &Values,
        bounds: &Bounds,
    ) -> Result<Outcome> {
        let mut changes = without_managed(given.clone());
        match self.observer {
            None => changes = values::accept(self.model, entity, changes)?,
            Some(_) => values::refuse_nulls(entity, &changes)?,
        }
        if let EntityKind::Access(_) = entity.kind {
            changes[EXPIRES_AT].iter().try_for_each(|end| self.check_expiry(entity, end))?;
        }
        let (found, page) = self.claim(entity, criteria, bounds, Some(&changes)).await?;

        let mut written = Vec::new();
        match self.observer {
            None => {
                for (rows, projection) in self.batches(entity, criteria, &found) {
                    let changes = changes.clone();
                    written.extend(self.change(entity, &rows, changes, bounds, &projection).await?);
                }
            }
            Some(observer) => {
                let whole = Projection::whole(entity);
                for row in &found {
                    let mut changes = changes.clone();
                    observer.notify(Event::BeforeUpdate(&row.values, &mut changes)).await?;
                    let changes = values::accept(self.model, entity, without_managed(changes))?;
                    for new in self.change(entity, &[row], changes, bounds, &whole).await? {
                        observer.notify(Event::AfterUpdate(&row.values, &new.values)).await?;
                        written.push(new);
                    }
                }
            }
        }
        Ok(Outcome { rows: records(in_order(found, written)), ..page })
    }

    async fn change(
        &self,
        entity: &Entity,
        rows: &[&Found],
        mut changes: Values,
        bounds: &Bounds,
        projection: &Projection,
    ) -> Result<Vec<Found>> {
        if entity.kind != EntityKind::Declared {
            rows.iter()
                .try_for_each(|row| self.check_row(entity, &changed(&row.values, &changes)))?;
        }
        changes[UPDATED_AT] = Some(Value::DateTime(clock::tick()));
        let EntityKind::Access(list) = entity.kind else {
            return self.session.update(entity, rows, &changes, &bounds.reach, projection).await;
        };
        let change = |old: &[Value]| {
            let mut new = changed(old, &changes);
            let differs = new[MANAGED_FIELDS.len()..] != old[MANAGED_FIELDS.len()..];
            if let Some(author) = bounds.author.as_ref().filter(|_| differs) {
                access::sign(&mut new, author);
            }
            new
        };
        let replaced =
            self.session.replace_access_rows(self.model, list, rows, &bounds.reach, change).await?;
        // Any change counts: a later expiry or another grantor would otherwise get round the limits.
        for row in &replaced {
            if let Some(new) = access::membership(entity, &row.values, bounds.author.as_ref()) {
                self.check_new_membership(new).await?;
            }
        }
        Ok(replaced)
    }

    pub(super) async fn delete(
        &self,
        entity: &Entity,
        criteria: &Criteria,
        bounds: &Bounds,
    ) -> Result<Outcome> {
        let (found, page) = self.claim(entity, criteria, bounds, None).await?;
        if let Some(observer) = self.observer {
            for row in &found {
                observer.notify(Event::BeforeDelete(&row.values)).await?;
            }
        }
        let mut deleted = Vec::new();
        for (rows, projection) in self.batches(entity, criteria, &found) {
            deleted.extend(self.session.delete(entity, &rows, &bounds.reach, &projection).await?);
        }
        let deleted = in_order(found, deleted);
        if entity.kind == EntityKind::Declared && !deleted.is_empty() {
            let ids: Vec<_> = deleted.iter().map(|row| row.id).collect();
            self.session.forget(entity, &ids).await?;
            if entity.group {
                self.session.forget_holdings(entity, &ids).await?;
            }
        }
        if let Some(observer) = self.observer {
            for row in &deleted {
                observer.notify(Event::AfterDelete(&row.values)).await?;
            }
        }
        Ok(Outcome { rows: records(deleted), ..page })
    }

    /// Hooks see whole rows, and so do the checks on built-in ones.
    fn needs_whole_rows(&self, entity: &Entity) -> bool {
        self.observer.is_some() || entity.kind != EntityKind::Declared
    }

    /// The rows for each statement, and what it is to return. Of rows that are not revealed it
    /// returns nothing, so that not even their size can show.
    fn batches<'r>(
        &self,
        entity: &Entity,
        criteria: &Criteria,
        found: &'r [Found],
    ) -> Vec<(Vec<&'r Found>, Projection)> {
        let mut batches = if self.needs_whole_rows(entity) {
            vec![(found.iter().collect(), Projection::whole(entity))]
        } else {
            let (revealed, hidden): (Vec<_>, _) = found.iter().partition(|row| row.flags[REVEALED]);
            vec![(revealed, self.shown(entity, criteria, [])), (hidden, Projection::of([]))]
        };
        batches.retain(|(rows, _)| !rows.is_empty());
        batches
    }

    /// The rows to write, as they are while no other writer can change them or the access to them.
    async fn claim(
        &self,
        entity: &Entity,
        criteria: &Criteria,
        bounds: &Bounds,
        changes: Option<&Values>,
    ) -> Result<(Vec<Found>, Outcome)> {
        let most = self.limits.max_limit;
        let plan = Plan::new(entity, criteria, bounds, self.limits, most + 1)?;
        if criteria.real_conditions().next().is_none() && criteria.starts().next().is_none() {
            let verb = if changes.is_some() { "an update" } else { "a delete" };
            return Err(Error::bad_input(format!(
                "{verb} with no condition would touch every `{}`; give a filter or a `source`",
                entity.name
            )));
        }
        let required = bounds.required.iter().map(|requirement| &requirement.scope);
        let flags: Vec<_> = [&bounds.reveal].into_iter().chain(required).collect();
        let projection = if self.needs_whole_rows(entity) {
            Projection::whole(entity)
        } else {
            Projection::of(plan.keys())
        };
        loop {
            let mut found =
                self.session.select(&plan.rows, &plan.window, &projection, &flags).await?;
            if found.len() as u64 >= plan.window.total {
                return Err(self.limits.too_many_rows());
            }
            let page = plan.settle(&mut found);
            if found.len() > most {
                return Err(Error::limit_exceeded(format!(
                    "more than {most} rows match, so none was touched; narrow the filter, or give a `limit` and repeat"
                )));
            }
            for (position, requirement) in bounds.required.iter().enumerate() {
                if found.iter().any(|row| !row.flags[REVEALED + 1 + position]) {
                    return Err(requirement.refusal.clone());
                }
            }
            let mut locks: Vec<_> =
                found.iter().flat_map(|row| locks::of_row(entity, &row.values)).collect();
            // An access row or an edge that is moved also comes to hang on other rows.
            if let Some(changes) = changes.filter(|_| entity.kind != EntityKind::Declared) {
                locks.extend(
                    found
                        .iter()
                        .flat_map(|row| locks::of_row(entity, &changed(&row.values, changes))),
                );
            }
            let is_delete = changes.is_none();
            locks.extend(
                found.iter().filter_map(|row| locks::of_members(entity, &row.values, is_delete)),
            );
            locks.extend(locks::of_grounds(criteria, bounds));
            if found.is_empty() || !self.session.lock(locks).await? {
                return Ok((found, page));
            }
        }
    }
}

fn without_managed(mut changes: Values) -> Values {
    changes[..MANAGED_FIELDS.len()].fill(None);
    changes
}

/// Those of the rows that were found which were then written, with the values that the write gave.
fn in_order(found: Vec<Found>, written: Vec<Found>) -> Vec<Found> {
    let mut written: HashMap<Uuid, _> =
        written.into_iter().map(|row| (row.id, row.values)).collect();
    found
        .into_iter()
        .filter_map(|row| Some(Found { values: written.remove(&row.id)?, ..row }))
        .collect()
}

/// Rows that are not revealed go last, by id, since their place in the order would tell of their values.
fn records(rows: impl IntoIterator<Item = Found>) -> Vec<Record> {
    let mut records: Vec<_> = rows
        .into_iter()
        .map(|row| Record { id: row.id, values: row.flags[REVEALED].then_some(row.values) })
        .collect();
    records.sort_by_key(|record| record.values.is_none().then_some(record.id));
    records
}
