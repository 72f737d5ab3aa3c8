//! Create.

use gauze_model::{CREATED_AT, DELETED_AT, Entity, EntityKind, ID, UPDATED_AT, Value};
use uuid::Uuid;

use super::{Bounds, Database, Event, access, locks, values};
use crate::{
    Error, Result, clock,
    operation::{Action, Criteria, Hop, Operation, Outcome, Record, Values},
    store::{Lock, NewMembership, Owner, Scope},
};

impl Database<'_> {
    /// Whether this is a create of one small row and its owner, which links nothing and meets nothing.
    pub fn is_plain_create(Operation { entity, action, criteria }: &Operation) -> bool {
        // Its values are copied, for the case that it needs a transaction after all.
        const MOST_BYTES: usize = 64 * 1024;
        let Action::Create(values) = action else { return false };
        values[ID].as_ref().is_none_or(Value::is_null)
            && values.iter().flatten().map(Value::text_bytes).sum::<usize>() <= MOST_BYTES
            && entity.kind == EntityKind::Declared
            && !entity.group
            && criteria.starts().next().is_none()
    }

    /// Outside a transaction, which is for a plain create, it may return no row: then it needs one.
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

        let permit =
            Scope::all(bounds.required.iter().map(|requirement| requirement.scope.clone()));
        let owner = bounds.author.as_ref().filter(|_| entity.kind == EntityKind::Declared);
        let owner = owner.map(|agent| Owner { agent, row: id, since: now });
        let made = |row: Option<_>| Outcome {
            rows: Vec::from_iter(row.map(|row| Record { id, values: Some(row) })),
            ..Outcome::default()
        };
        if !self.session.is_in_transaction() {
            return self.session.insert_alone(entity, &row, owner, &permit).await.map(made);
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

        let Some(row) = self.session.insert(self.model, entity, row, &permit).await? else {
            self.insist(entity, &bounds.required).await?;
            return Err(Error::internal("an insert that was permitted stored nothing"));
        };
        if let Some(owner) = owner {
            if !is_fresh {
                self.session.forget(entity, &[id]).await?;
            }
            self.session.insert_owner(entity, owner).await?;
        }
        let grantor = bounds.author.as_ref();
        let founder = grantor.filter(|_| entity.group).map(|founder| NewMembership {
            member: founder.clone(),
            group: id,
            grantor: Some(founder.clone()),
        });
        if let Some(membership) = founder.or_else(|| access::membership(entity, &row, grantor)) {
            self.check_new_membership(membership).await?;
        }
        for (hop, start) in criteria.starts() {
            self.session.ensure_edge(&edge(hop, start, entity, id)).await?;
        }
        if let Some(observer) = self.observer {
            observer.notify(Event::AfterCreate(&row)).await?;
        }
        Ok(made(Some(row)))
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
