//! Update and delete: find the rows, lock them, then write them by id.

use std::collections::HashMap;

use gauze_model::{
    Entity, EntityKind, MANAGED_FIELDS, UPDATED_AT, Value, built_in::access::EXPIRES_AT,
};
use uuid::Uuid;

use super::{DatabaseRealm, Event, access_rows, increments, locks, paging::Paging, values};
use crate::{
    clock,
    error::{Error, Result},
    exec,
    query::{
        membership::NewMembership,
        operation::{Criteria, Increments, Outcome, ResultRow, Values, changed},
        policy::Policy,
        predicate::Predicate,
        row_set::{FetchedRow, Projection},
    },
};

/// The position of [`Policy::returning`] among a fetched row's flags. The policy's checks follow it.
const RETURNED: usize = 0;

impl DatabaseRealm<'_> {
    pub(super) async fn update(
        &self,
        entity: &Entity,
        criteria: &Criteria,
        (given, increments): (&Values, &Increments),
        policy: &Policy,
    ) -> Result<Outcome> {
        let mut changes = without_managed(given.clone());
        let increments = increments::accept(entity, &changes, increments)?;
        let observer = self.observer_of(entity);
        match observer {
            None => changes = values::accept(self.model, entity, changes)?,
            Some(_) => values::refuse_nulls(entity, &changes)?,
        }
        if let EntityKind::Access(_) = entity.kind {
            changes[EXPIRES_AT].iter().try_for_each(|end| self.check_expiry(entity, end))?;
        }
        let (found, page) =
            self.select_and_lock(entity, criteria, policy, Some((&changes, &increments))).await?;
        policy.immutable.iter().for_each(|field| changes[*field] = None);

        let mut written = Vec::new();
        if observer.is_none() {
            found
                .iter()
                .try_for_each(|row| increments::sums(entity, &row.values, &increments).map(drop))?;
            let batches = self.batches(entity, criteria, &found);
            let moves = self.prepare_changes(entity, &Vec::from_iter(&found), &changes).await?;
            for (rows, projection) in batches {
                written.extend(
                    self.write_changes(
                        entity,
                        &rows,
                        (changes.clone(), &increments),
                        policy,
                        &projection,
                    )
                    .await?,
                );
            }
            self.check_depth(entity, moves).await?;
        } else {
            for row in &found {
                written.extend(
                    self.update_with_hooks(
                        entity,
                        row,
                        (changes.clone(), &increments),
                        None,
                        policy,
                    )
                    .await?,
                );
            }
        }
        Ok(Outcome { rows: result_rows(in_order(found, written)), ..page })
    }

    /// A hook sees each increment as the value that it leads to. No hook can keep the field `cleared`
    /// from becoming null.
    async fn update_with_hooks(
        &self,
        entity: &Entity,
        row: &FetchedRow,
        (mut changes, increments): (Values, &Increments),
        cleared: Option<usize>,
        policy: &Policy,
    ) -> Result<Option<FetchedRow>> {
        let Some(observer) = self.observer else { return Ok(None) };
        let sums = increments::sums(entity, &row.values, increments)?;
        sums.iter().for_each(|(field, sum)| changes[*field] = Some(sum.clone()));
        observer.notify(entity, Event::BeforeUpdate(&row.values, &mut changes)).await?;
        // Where the hook agrees, the database still does the adding: a hook may have added to the row too.
        let mut is_agreed = |field: usize| {
            changes[field].take_if(|new| sums.contains(&(field, new.clone()))).is_some()
        };
        let increments =
            Vec::from_iter(increments.iter().filter(|(it, _)| is_agreed(*it)).cloned());
        cleared.into_iter().for_each(|field| changes[field] = Some(Value::Null));
        let changes = values::accept(self.model, entity, without_managed(changes))?;
        let moves = self.prepare_changes(entity, &[row], &changes).await?;
        let new = self
            .write_changes(
                entity,
                &[row],
                (changes, &increments),
                policy,
                &Projection::whole(entity),
            )
            .await?
            .pop();
        self.check_depth(entity, moves).await?;
        if let Some(new) = &new {
            for (field, _) in &increments {
                increments::check_sum(&entity.fields[*field], new.values[*field].clone())?;
            }
            observer.notify(entity, Event::AfterUpdate(&row.values, &new.values)).await?;
        }
        Ok(new)
    }

    /// Makes a reference null in rows that are locked already.
    pub(super) async fn clear_reference(
        &self,
        entity: &Entity,
        rows: &[FetchedRow],
        field: usize,
    ) -> Result<()> {
        let (mut changes, policy) = (vec![None; entity.fields.len()], &Policy::ALLOW_ALL);
        changes[field] = Some(Value::Null);
        if self.observer_of(entity).is_none() {
            return self
                .write_changes(
                    entity,
                    &Vec::from_iter(rows),
                    (changes, &Vec::new()),
                    policy,
                    &Projection::of([]),
                )
                .await
                .map(drop);
        }
        for row in rows {
            self.update_with_hooks(
                entity,
                row,
                (changes.clone(), &Vec::new()),
                Some(field),
                policy,
            )
            .await?;
        }
        Ok(())
    }

    async fn write_changes(
        &self,
        entity: &Entity,
        rows: &[&FetchedRow],
        (mut changes, increments): (Values, &Increments),
        policy: &Policy,
        projection: &Projection,
    ) -> Result<Vec<FetchedRow>> {
        if entity.kind != EntityKind::Declared || indexed_with(entity, &changes).next().is_some() {
            rows.iter()
                .try_for_each(|row| self.check_row(entity, &changed(&row.values, &changes)))?;
        }
        changes[UPDATED_AT] = Some(Value::DateTime(clock::tick()));
        let EntityKind::Access(list) = entity.kind else {
            return exec::write::update(
                self.session,
                entity,
                rows,
                (&changes, increments),
                &policy.using,
                projection,
            )
            .await;
        };
        let change = |old: &[Value]| {
            let mut new = changed(old, &changes);
            let differs = new[MANAGED_FIELDS.len()..] != old[MANAGED_FIELDS.len()..];
            if let Some(author) = policy.author.as_ref().filter(|_| differs) {
                access_rows::set_grantor(&mut new, author);
            }
            new
        };
        let replaced =
            exec::access_rows::replace(self.session, self.model, list, rows, &policy.using, change)
                .await?;
        // Any change counts: a later expiry or another grantor would otherwise get round the limits.
        for row in &replaced {
            if let Some(new) = NewMembership::of_row(entity, &row.values, policy.author.as_ref()) {
                self.check_new_membership(new).await?;
            }
        }
        Ok(replaced)
    }

    pub(super) async fn delete(
        &self,
        entity: &Entity,
        criteria: &Criteria,
        policy: &Policy,
    ) -> Result<Outcome> {
        let (mut found, page) = self.select_and_lock(entity, criteria, policy, None).await?;
        let observer = self.observer_of(entity);
        if let Some(observer) = observer {
            for row in &found {
                observer.notify(entity, Event::BeforeDelete(&row.values)).await?;
            }
        }
        let (mut permit, any_row) = (&policy.using, Predicate::TRUE);
        if !found.is_empty() && self.model.referrers(entity).next().is_some() {
            if observer.is_some() {
                // Nothing may be deleted below a row that a hook has put out of the caller's reach.
                let ids = Vec::from_iter(found.iter().map(|row| row.id));
                let permitted = self.read_by_id(entity, &ids, Some(Vec::new()), permit).await?;
                found.retain(|row| permitted.iter().any(|permitted| permitted.id == row.id));
            }
            // The rows met the predicate under their locks. What is deleted below them, such as a
            // group of the caller's, must not now keep them.
            if self.cascade(entity, found.iter().map(|row| row.id).collect()).await? {
                permit = &any_row;
            }
        }
        let mut deleted = Vec::new();
        for (rows, projection) in self.batches(entity, criteria, &found) {
            deleted.extend(
                exec::write::delete(self.session, entity, &rows, permit, &projection).await?,
            );
        }
        let deleted = in_order(found, deleted);
        self.delete_dependents(entity, &Vec::from_iter(deleted.iter().map(|row| row.id))).await?;
        self.notify_deleted(entity, &deleted).await?;
        Ok(Outcome { rows: result_rows(deleted), ..page })
    }

    /// Deletes the access rows and the edges of rows that go, and the grants to groups that go.
    pub(super) async fn delete_dependents(&self, entity: &Entity, ids: &[Uuid]) -> Result<()> {
        if entity.kind == EntityKind::Declared && !ids.is_empty() {
            exec::write::delete_dependents(self.session, entity, ids).await?;
            if entity.group {
                exec::access_rows::delete_held_by_groups(self.session, entity, ids).await?;
            }
        }
        Ok(())
    }

    pub(super) async fn notify_deleted(&self, entity: &Entity, rows: &[FetchedRow]) -> Result<()> {
        if let Some(observer) = self.observer_of(entity) {
            for row in rows {
                observer.notify(entity, Event::AfterDelete(&row.values)).await?;
            }
        }
        Ok(())
    }

    /// Hooks see whole rows, and so do the checks on built-in ones.
    fn needs_whole_rows(&self, entity: &Entity) -> bool {
        self.observer_of(entity).is_some() || entity.kind != EntityKind::Declared
    }

    /// The rows for each statement, and what it is to return. Of rows that the caller may not read it
    /// returns the id alone, so that not even their size can show.
    fn batches<'r>(
        &self,
        entity: &Entity,
        criteria: &Criteria,
        found: &'r [FetchedRow],
    ) -> Vec<(Vec<&'r FetchedRow>, Projection)> {
        let mut batches = if self.needs_whole_rows(entity) {
            vec![(found.iter().collect(), Projection::whole(entity))]
        } else {
            let (readable, hidden): (Vec<_>, _) = found.iter().partition(|row| row.flags[RETURNED]);
            vec![(readable, self.projection(entity, criteria, [])), (hidden, Projection::of([]))]
        };
        batches.retain(|(rows, _)| !rows.is_empty());
        batches
    }

    /// The rows to write. It selects and locks until a select finds only rows that are locked already,
    /// so no other writer can change them, or the access to them.
    async fn select_and_lock(
        &self,
        entity: &Entity,
        criteria: &Criteria,
        policy: &Policy,
        update: Option<(&Values, &Increments)>,
    ) -> Result<(Vec<FetchedRow>, Outcome)> {
        let changes = update.map(|(changes, _)| changes);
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
        let projection = if self.needs_whole_rows(entity) {
            Projection::whole(entity)
        } else {
            let sent = entity
                .references()
                .map(|(field, _)| field)
                .filter(|field| changes.is_some_and(|changes| changes[*field].is_some()));
            let checked = update.into_iter().flat_map(|(changes, increments)| {
                indexed_with(entity, changes).chain(increments.iter().map(|(field, _)| *field))
            });
            Projection::of(
                paging
                    .order_fields()
                    .chain(sent)
                    .chain(checked)
                    .chain(policy.immutable.iter().copied()),
            )
        };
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

/// The fields of each of [`values::wide_indexes`] in which `changes` sets one.
fn indexed_with(entity: &Entity, changes: &Values) -> impl Iterator<Item = usize> {
    let is_changed = |fields: &Vec<usize>| fields.iter().any(|field| changes[*field].is_some());
    values::wide_indexes(entity).filter(is_changed).flatten()
}

fn without_managed(mut changes: Values) -> Values {
    changes[..MANAGED_FIELDS.len()].fill(None);
    changes
}

/// Those of the rows that were found which were then written, with the values that the write gave.
fn in_order(found: Vec<FetchedRow>, written: Vec<FetchedRow>) -> Vec<FetchedRow> {
    let mut written: HashMap<Uuid, _> =
        written.into_iter().map(|row| (row.id, row.values)).collect();
    found
        .into_iter()
        .filter_map(|row| Some(FetchedRow { values: written.remove(&row.id)?, ..row }))
        .collect()
}

/// Rows that the caller may not read go last, by id, since their place in the order would tell of their values.
fn result_rows(rows: impl IntoIterator<Item = FetchedRow>) -> Vec<ResultRow> {
    let mut results: Vec<_> = rows
        .into_iter()
        .map(|row| ResultRow { id: row.id, values: row.flags[RETURNED].then_some(row.values) })
        .collect();
    results.sort_by_key(|row| row.values.is_none().then_some(row.id));
    results
}
