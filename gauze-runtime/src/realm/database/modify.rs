//! What an update and a delete share: they find their rows, lock them, and then write them by id.

use std::collections::HashMap;

use gauze_model::{Entity, EntityKind};
use uuid::Uuid;

use super::{DatabaseRealm, locks, paging::Paging, values};
use crate::{
    error::{Error, Result},
    exec,
    query::{
        operation::{Changes, Criteria, Outcome, ResultRow, Values},
        policy::Policy,
        row_set::{FetchedRow, Projection},
        topic::key_fields,
    },
};

/// The position of [`Policy::returning`] among a fetched row's flags. The policy's checks follow it.
const RETURNED: usize = 0;

impl DatabaseRealm<'_> {
    /// Hooks see whole rows, and so do the checks on built-in ones.
    fn needs_whole_rows(&self, entity: &Entity) -> bool {
        self.observer_of(entity).is_some() || entity.kind != EntityKind::Declared
    }

    /// The rows for each statement, and what it is to return. Of rows that the caller may not read it
    /// returns the id alone, so that not even their size can show.
    pub(super) fn batches<'r>(
        &self,
        entity: &Entity,
        criteria: &Criteria,
        found: impl IntoIterator<Item = &'r FetchedRow>,
    ) -> Vec<(Vec<&'r FetchedRow>, Projection)> {
        let mut batches = if self.needs_whole_rows(entity) {
            vec![(found.into_iter().collect(), Projection::whole(entity))]
        } else {
            let (readable, hidden): (Vec<_>, _) =
                found.into_iter().partition(|row| row.flags[RETURNED]);
            vec![(readable, self.projection(entity, criteria, [])), (hidden, Projection::of([]))]
        };
        batches.retain(|(rows, _)| !rows.is_empty());
        batches
    }

    /// The rows to write. It selects and locks until a select finds only rows that are locked already,
    /// so no other writer can change them, or the access to them.
    pub(super) async fn select_and_lock(
        &self,
        entity: &Entity,
        criteria: &Criteria,
        policy: &Policy,
        update: Option<&Changes>,
    ) -> Result<(Vec<FetchedRow>, Outcome)> {
        let changes = update.map(|changes| &changes.set);
        let max_limit = self.limits.max_limit;
        let paging = Paging::new(self.model, entity, criteria, policy, self.limits, max_limit + 1)?;
        if criteria.real_conditions().next().is_none()
            && !criteria.has_real_filter()
            && criteria.parents.is_none()
            && criteria.source.is_none()
        {
            let verb = if changes.is_some() { "an update" } else { "a delete" };
            return Err(Error::bad_input(format!(
                "{verb} with no condition would touch every `{}`; give a filter or a `source`",
                entity.name
            )));
        }
        let flags: Vec<_> =
            [&policy.returning].into_iter().chain(policy.check_predicates()).collect();
        let mut projection = if self.needs_whole_rows(entity) {
            Projection::whole(entity)
        } else {
            let sent = key_fields(entity)
                .filter(|field| changes.is_some_and(|changes| changes[*field].is_some()));
            let checked = update.into_iter().flat_map(|changes| {
                values::indexed_with(entity, &changes.set).chain(changes.incremented())
            });
            Projection::of(
                paging
                    .order_fields()
                    .chain(sent)
                    .chain(checked)
                    .chain(policy.immutable.iter().copied()),
            )
        };
        if paging.window.looked_up().next().is_some() {
            // One target's text comes again with each row that refers to it.
            projection = projection.with_max_bytes(self.max_bytes());
        }
        loop {
            let mut found =
                exec::read::select(self.session, &paging.rows, &paging.window, &projection, &flags)
                    .await?;
            if found.len() as u64 >= paging.window.total {
                return Err(self.limits.too_many_rows());
            }
            let page = paging.finish_page(&mut found);
            if found.len() > max_limit {
                return Err(Error::limit_exceeded(format!(
                    "more than {max_limit} rows match, so none was touched; narrow the filter, or give a `limit` and repeat"
                )));
            }
            changes
                .iter()
                .try_for_each(|changes| check_immutable(entity, policy, &found, changes))?;
            for (position, requirement) in policy.with_check.iter().enumerate() {
                if found.iter().any(|row| !row.flags[RETURNED + 1 + position]) {
                    return Err(requirement.refusal.clone());
                }
            }
            let locks = found
                .iter()
                .flat_map(|row| locks::for_change(self.model, entity, &row.values, changes));
            let locks = locks.chain(locks::for_policy(criteria, policy)).collect();
            if found.is_empty() || !self.lock(locks).await? {
                return Ok((found, page));
            }
        }
    }
}

/// Of a row that the caller may not read, any value counts as a change, or the answer would tell it.
fn check_immutable(
    entity: &Entity,
    policy: &Policy,
    rows: &[FetchedRow],
    changes: &Values,
) -> Result<()> {
    for &position in &policy.immutable {
        let field = &entity.fields[position];
        let given = changes[position].clone().and_then(|given| field.ty.fit(given).ok());
        if rows
            .iter()
            .any(|row| !row.flags[RETURNED] || given.as_ref() != Some(&row.values[position]))
        {
            return Err(Error::bad_field(
                &field.name,
                "cannot be changed once the row is made; leave it out",
            ));
        }
    }
    Ok(())
}

/// Those of the rows that were found which were then written, with the values that the write gave.
pub(super) fn in_order(found: Vec<FetchedRow>, written: Vec<FetchedRow>) -> Vec<FetchedRow> {
    let mut written: HashMap<Uuid, _> =
        written.into_iter().map(|row| (row.id, row.values)).collect();
    found
        .into_iter()
        .filter_map(|row| Some(FetchedRow { values: written.remove(&row.id)?, ..row }))
        .collect()
}

/// Rows that the caller may not read go last, by id, since their place in the order would tell of their values.
pub(super) fn result_rows(rows: impl IntoIterator<Item = FetchedRow>) -> Vec<ResultRow> {
    let mut results: Vec<_> = rows
        .into_iter()
        .map(|row| ResultRow { id: row.id, values: row.flags[RETURNED].then_some(row.values) })
        .collect();
    results.sort_by_key(|row| row.values.is_none().then_some(row.id));
    results
}
