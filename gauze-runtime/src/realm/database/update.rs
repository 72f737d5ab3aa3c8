//! Update.

use gauze_model::{
    Entity, EntityKind, MANAGED_FIELDS, UPDATED_AT, Value, built_in::access::EXPIRES_AT,
};

use super::{
    DatabaseRealm, Event, access_rows, increments,
    modify::{in_order, result_rows},
    values,
};
use crate::{
    clock,
    error::Result,
    exec,
    query::{
        membership::NewMembership,
        operation::{Changes, Criteria, Outcome, Values, changed},
        policy::Policy,
        row_set::{FetchedRow, Projection},
    },
};

impl DatabaseRealm<'_> {
    pub(super) async fn update(
        &self,
        entity: &Entity,
        criteria: &Criteria,
        given: &Changes,
        policy: &Policy,
    ) -> Result<Outcome> {
        let add = increments::accept(entity, given)?;
        let mut set = without_managed(given.set.clone());
        let observer = self.observer_of(entity);
        match observer {
            None => set = values::accept(self.model, entity, set)?,
            Some(_) => values::refuse_nulls(entity, &set)?,
        }
        if let EntityKind::Access(_) = entity.kind {
            set[EXPIRES_AT].iter().try_for_each(|end| self.check_expiry(entity, end))?;
        }
        let mut changes = Changes { set, add };
        let (found, page) = self.select_and_lock(entity, criteria, policy, Some(&changes)).await?;
        policy.immutable.iter().for_each(|field| changes.set[*field] = None);

        let (mut written, rows) = (Vec::new(), Vec::from_iter(&found));
        let turns = increments::in_turns(entity, &changes, rows.clone());
        if observer.is_none() {
            found
                .iter()
                .try_for_each(|row| increments::sums(entity, &row.values, &changes).map(drop))?;
            let moves = self.prepare_changes(entity, &rows, &changes.set).await?;
            written = self.write_in_turns(entity, criteria, &turns, &changes, policy).await?;
            self.check_depth(entity, moves).await?;
        } else {
            for (number, row) in turns.concat().into_iter().enumerate() {
                let policy = policy_for(number, entity, &changes, policy);
                written.extend(
                    self.update_with_hooks(entity, row, changes.clone(), None, policy).await?,
                );
            }
        }
        Ok(Outcome { rows: result_rows(in_order(found, written)), ..page })
    }

    /// All of the turns together return no more text than one statement may.
    async fn write_in_turns(
        &self,
        entity: &Entity,
        criteria: &Criteria,
        turns: &[Vec<&FetchedRow>],
        changes: &Changes,
        policy: &Policy,
    ) -> Result<Vec<FetchedRow>> {
        let (mut written, mut bytes) = (Vec::new(), 0);
        let batches =
            turns.iter().flat_map(|rows| self.batches(entity, criteria, rows.iter().copied()));
        for (number, (rows, projection)) in Vec::from_iter(batches).into_iter().enumerate() {
            let room = projection.max_bytes().saturating_sub(bytes);
            let projection = projection.with_max_bytes(room);
            let policy = policy_for(number, entity, changes, policy);
            let new =
                self.write_changes(entity, &rows, changes.clone(), policy, &projection).await?;
            bytes += new.iter().map(FetchedRow::text_bytes).sum::<usize>();
            written.extend(new);
        }
        Ok(written)
    }

    /// A hook sees each increment as the value that it leads to. No hook can keep the field `cleared`
    /// from becoming null.
    async fn update_with_hooks(
        &self,
        entity: &Entity,
        row: &FetchedRow,
        changes: Changes,
        cleared: Option<usize>,
        policy: &Policy,
    ) -> Result<Option<FetchedRow>> {
        let Some(observer) = self.observer else { return Ok(None) };
        let sums = increments::sums(entity, &row.values, &changes)?;
        let Changes { mut set, mut add } = changes;
        sums.iter().for_each(|(field, sum)| set[*field] = Some(sum.clone()));
        observer.notify(entity, Event::BeforeUpdate(&row.values, &mut set)).await?;
        // Where the hook agrees, the database still does the adding: a hook may have added to the row too.
        add.retain(|(field, _)| {
            set[*field].take_if(|new| sums.contains(&(*field, new.clone()))).is_some()
        });
        cleared.into_iter().for_each(|field| set[field] = Some(Value::Null));
        let changes =
            Changes { set: values::accept(self.model, entity, without_managed(set))?, add };

        let moves = self.prepare_changes(entity, &[row], &changes.set).await?;
        let (incremented, whole) =
            (Vec::from_iter(changes.incremented()), Projection::whole(entity));
        let new = self.write_changes(entity, &[row], changes, policy, &whole).await?.pop();
        self.check_depth(entity, moves).await?;
        if let Some(new) = &new {
            for field in incremented {
                increments::check_sum(&entity.fields[field], new.values[field].clone())?;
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
        let (mut changes, policy) =
            (Changes::from(vec![None; entity.fields.len()]), &Policy::ALLOW_ALL);
        changes.set[field] = Some(Value::Null);
        if self.observer_of(entity).is_none() {
            let (rows, ids) = (Vec::from_iter(rows), Projection::of([]));
            return self.write_changes(entity, &rows, changes, policy, &ids).await.map(drop);
        }
        for row in rows {
            self.update_with_hooks(entity, row, changes.clone(), Some(field), policy).await?;
        }
        Ok(())
    }

    async fn write_changes(
        &self,
        entity: &Entity,
        rows: &[&FetchedRow],
        mut changes: Changes,
        policy: &Policy,
        projection: &Projection,
    ) -> Result<Vec<FetchedRow>> {
        if entity.kind != EntityKind::Declared
            || values::indexed_with(entity, &changes.set).next().is_some()
        {
            rows.iter()
                .try_for_each(|row| self.check_row(entity, &changed(&row.values, &changes.set)))?;
        }
        changes.set[UPDATED_AT] = Some(Value::DateTime(clock::tick()));
        let EntityKind::Access(list) = entity.kind else {
            return exec::write::update(
                self.session,
                entity,
                rows,
                &changes,
                &policy.using,
                projection,
            )
            .await;
        };
        let change = |old: &[Value]| {
            let mut new = changed(old, &changes.set);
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
}

/// The policy for the statement with this number, from 0, of an update that takes several. All the rows
/// met it under their locks, and moving one of them must not then keep those that lay under it.
fn policy_for<'p>(
    statement: usize,
    entity: &Entity,
    changes: &Changes,
    policy: &'p Policy,
) -> &'p Policy {
    if changes.moves(entity) && statement > 0 { const { &Policy::ALLOW_ALL } } else { policy }
}

pub(super) fn without_managed(mut changes: Values) -> Values {
    changes[..MANAGED_FIELDS.len()].fill(None);
    changes
}
