//! Create.

use gauze_model::{CREATED_AT, DELETED_AT, Entity, EntityKind, ID, UPDATED_AT, Value};
use uuid::Uuid;

use super::{Bounds, Database, Event, access, locks, values};
use crate::{
    Error, Result, clock,
    operation::{Criteria, Hop, Outcome, Record, Values},
    store::{Lock, Scope},
};

impl Database<'_> {
    pub(super) async fn create(
        &self,
        entity: &Entity,
        criteria: &Criteria,
        mut given: Values,
        bounds: &Bounds,
    ) -> Result<Outcome> {
        for (value, field) in given.iter_mut().zip(&entity.fields) {
            *value = value.take().or_else(|| field.default.clone());
        }
        if let Some(observer) = self.observer {
            // An observer never hears of a create that is going to be refused.
            self.insist(entity, &bounds.required).await?;
            values::refuse_nulls(entity, &given)?;
            observer.notify(Event::BeforeCreate(&mut given)).await?;
        }

        let now = clock::tick();
        let chosen_id = given[ID].as_ref().and_then(Value::as_uuid);
        let id = chosen_id.unwrap_or_else(|| clock::id_at(now));
        given[ID] = Some(id.into());
        for time in [CREATED_AT, UPDATED_AT] {
            given[time] =
                given[time].take().filter(|time| !time.is_null()).or(Some(Value::DateTime(now)));
        }
        given[DELETED_AT] = None;
        let whole = given.into_iter().map(|value| value.or(Some(Value::Null))).collect();
        let mut row: Vec<Value> =
            values::accept(self.model, entity, whole)?.into_iter().flatten().collect();
        self.check_row(entity, &row)?;
        if let (EntityKind::Access(_), Some(author)) = (entity.kind, &bounds.author) {
            access::sign(&mut row, author);
        }

        // Nothing can point at an id that has just been made, so it needs no lock and no clearing up.
        let is_fresh = entity.kind == EntityKind::Declared && chosen_id.is_none();
        let mut locks = if is_fresh { Vec::new() } else { locks::of_row(entity, &row) };
        if locks.iter().any(|lock| matches!(lock, Lock::Exclusive(_))) {
            // Even waiting for this lock holds up a table's writers, so it is not for everyone to try.
            self.insist(entity, &bounds.required).await?;
        }
        locks.extend(locks::of_grounds(criteria, bounds));
        self.session.lock(locks).await?;

        let permit =
            Scope::all(bounds.required.iter().map(|requirement| requirement.scope.clone()));
        let Some(row) = self.session.insert(entity, row, &permit).await? else {
            self.insist(entity, &bounds.required).await?;
            return Err(Error::internal("an insert that was permitted stored nothing"));
        };
        if let (EntityKind::Declared, Some(owner)) = (entity.kind, &bounds.author) {
            if !is_fresh {
                self.session.forget(entity, &[id]).await?;
            }
            self.session.insert_owner(entity, id, owner, now).await?;
        }
        let founder = bounds.author.clone().filter(|_| entity.group);
        if let Some(member) = founder.or_else(|| access::member_of_row(entity, &row)) {
            self.check_group_count(&member).await?;
        }
        for (hop, start) in criteria.starts() {
            self.session.ensure_edge(&edge(hop, start, entity, id)).await?;
        }
        if let Some(observer) = self.observer {
            observer.notify(Event::AfterCreate(&row)).await?;
        }
        Ok(Outcome { rows: vec![Record { id, values: Some(row) }], ..Outcome::default() })
    }
}

/// A new relationship row, for a hop that ends at a row of `entity`.
fn edge(hop: &Hop, start: Uuid, entity: &Entity, end: Uuid) -> Vec<Value> {
    let now = clock::tick();
    let ((from_table, from_id), (to_table, to_id)) =
        hop.direction.orient((hop.start.table.as_str(), start), (entity.table.as_str(), end));
    let managed =
        [clock::id_at(now).into(), Value::DateTime(now), Value::DateTime(now), Value::Null];
    [managed, [from_table.into(), from_id.into(), to_table.into(), to_id.into()]].concat()
}
