//! Create.

use chrono::{DateTime, Utc};
use gauze_model::{
    CREATED_AT, DELETED_AT, Entity, EntityKind, ID, List, MANAGED_FIELDS, UPDATED_AT, Value,
    built_in::access,
};
use uuid::Uuid;

use super::{DatabaseRealm, Event, access_rows, locks, references, values};
use crate::{
    clock,
    error::{Error, Result},
    exec,
    query::{
        access_record::{Owner, owner_record},
        autocommit::GuardedRow,
        filter::Filter,
        lock::Lock,
        membership::NewMembership,
        operation::{Criteria, Hop, Outcome, ResultRow, Values},
        policy::Policy,
        predicate::Predicate,
        row_set::{Projection, RowSet, Window},
    },
};

impl DatabaseRealm<'_> {
    pub(super) fn with_defaults(&self, entity: &Entity, mut given: Values) -> Values {
        for (value, field) in given.iter_mut().zip(&entity.fields) {
            *value = value.take().or_else(|| field.default.clone());
        }
        if entity.kind == EntityKind::Access(List::White)
            && given[access::AGENT_TYPE]
                .as_ref()
                .and_then(Value::as_str)
                .is_some_and(|holder| self.model.means_everyone(holder))
        {
            given[access::AGENT_ID] = given[access::AGENT_ID]
                .take()
                .filter(|id| !id.is_null())
                .or(Some(Uuid::nil().into()));
        }
        given
    }

    /// The row to store, validated and with the values that the server sets, and its id.
    pub(super) fn complete(
        &self,
        entity: &Entity,
        mut given: Values,
        now: DateTime<Utc>,
        policy: &Policy,
    ) -> Result<(Uuid, Vec<Value>)> {
        let id = given[ID].as_ref().and_then(Value::as_uuid).unwrap_or_else(|| clock::id_at(now));
        given[ID] = Some(id.into());
        for time in [CREATED_AT, UPDATED_AT] {
            given[time] =
                given[time].take().filter(|time| !time.is_null()).or(Some(Value::DateTime(now)));
        }
        given[DELETED_AT] = None;
        let whole = given.into_iter().map(|value| value.or(Some(Value::Null))).collect();
        let mut row = values::or_null(values::accept(self.model, entity, whole)?);
        self.check_row(entity, &row)?;
        if let (EntityKind::Access(_), Some(author)) = (entity.kind, &policy.author) {
            access_rows::set_grantor(&mut row, author);
        }
        Ok((id, row))
    }

    /// A simple create may run outside a transaction. If it then returns no row, it must be run again in one.
    pub(super) async fn create(
        &self,
        entity: &Entity,
        criteria: &Criteria,
        given: Values,
        policy: &Policy,
    ) -> Result<Outcome> {
        let mut given = self.with_defaults(entity, given);
        // The policy is about these targets, whichever a hook puts in their place.
        let checked_targets = references::target_locks(self.model, entity, &given);
        let observer = self.observer_of(entity);
        if let Some(observer) = observer {
            // An observer never hears of a create that is going to be refused.
            self.require(entity, &policy.with_check).await?;
            values::refuse_nulls(entity, &given)?;
            observer.notify(entity, Event::BeforeCreate(&mut given)).await?;
        }

        let has_chosen_id = given[ID].as_ref().is_some_and(|id| !id.is_null());
        let targets = references::only_references(entity, &given);
        let now = clock::tick();
        let (id, row) = self.complete(entity, given, now, policy)?;

        let targets_exist = self.require_targets(entity, &targets);
        let is_checked = |exists: &&Predicate| {
            policy.check_predicates().any(|check| check.conjuncts().contains(exists))
        };
        let unchecked =
            targets_exist.iter().map(|exists| &exists.predicate).filter(|it| !is_checked(it));
        let checks = || policy.check_predicates().chain(unchecked.clone()).cloned();
        let is_shallow = self.is_surely_shallow(entity, |field| row[field].clone().into());
        let quick_permit = Predicate::and(checks().chain([is_shallow]));
        let author = policy.author.as_ref().filter(|_| entity.kind == EntityKind::Declared);
        let owner = author.filter(|_| entity.owner).map(|agent| Owner {
            agent,
            row: id,
            record: owner_record(clock::id_at(now)),
            since: now,
        });
        let made = |row: Option<_>| Outcome {
            rows: Vec::from_iter(row.map(|row| ResultRow { id, values: Some(row) })),
            ..Outcome::default()
        };
        if !self.session.is_in_transaction() {
            let new = GuardedRow { entity, id, permit: quick_permit, locks: checked_targets };
            let projection = self.projection(entity, criteria, []);
            let mut stored =
                exec::autocommit::insert(self.session, &new, &row, owner, &projection).await?;
            return Ok(made(stored.pop()));
        }

        let mut locks = locks::for_new_row(self.model, entity, &row, has_chosen_id);
        if locks.iter().any(Lock::holds_others_up) {
            self.require(entity, &policy.with_check).await?;
        }
        locks.extend(locks::for_policy(criteria, policy).into_iter().chain(checked_targets));
        self.lock_with_targets(entity, &targets, locks, [&policy.with_check, &targets_exist])
            .await?;

        let insert = async |permit: Predicate| {
            exec::write::insert(self.session, self.model, entity, &row, &permit).await
        };
        let mut stored = insert(quick_permit).await?;
        if stored.is_none() {
            self.require(entity, &policy.with_check).await?;
            self.require(entity, &targets_exist).await?;
            self.check_depth_of_new(entity, &targets).await?;
            stored = insert(Predicate::and(checks())).await?;
        }
        let row =
            stored.ok_or_else(|| Error::internal("an insert that was permitted stored nothing"))?;
        // Whatever pointed at a chosen id before was not given by this agent.
        if author.is_some() && has_chosen_id {
            exec::write::delete_dependents(self.session, entity, &[id]).await?;
        }
        if let Some(owner) = owner {
            exec::write::insert_owner(self.session, entity, owner).await?;
        }
        if let Some(membership) = NewMembership::of_new_row(entity, &row, policy.author.as_ref()) {
            self.check_new_membership(membership).await?;
        }
        for (hop, start) in criteria.starts() {
            exec::write::insert_edge_if_absent(
                self.session,
                &new_edge(hop, start, entity, id),
                &Predicate::TRUE,
            )
            .await?;
        }
        if let Some(observer) = observer {
            observer.notify(entity, Event::AfterCreate(&row)).await?;
        }
        Ok(made(Some(row)))
    }

    /// Whether the ends of this relationship row are linked already, by an edge that meets the predicate.
    pub async fn has_edge(&self, edge: &[Value], predicate: &Predicate) -> Result<bool> {
        let is_same = |field: usize| Filter::In(field, vec![edge[field].clone()]);
        let ends = (MANAGED_FIELDS.len()..edge.len()).map(is_same).collect();
        let (rows, ids) = (RowSet::new(self.model.edges(), ends, predicate), Projection::of([]));
        Ok(!exec::read::select(self.session, &rows, &Window::ALL, &ids, &[]).await?.is_empty())
    }

    /// Stores a whole relationship row unless its ends are linked already, but in any case only if the policy permits it.
    pub async fn create_edge_if_absent(&self, edge: &[Value], policy: &Policy) -> Result<()> {
        let edges = self.model.edges();
        let locks = [locks::for_row(edges, edge), locks::for_policy(&Criteria::default(), policy)];
        self.lock(locks.concat()).await?;
        let permit = Predicate::and(policy.check_predicates().cloned());
        exec::write::insert_edge_if_absent(self.session, edge, &permit).await?;
        self.require(edges, &policy.with_check).await
    }
}

/// A new relationship row, for a hop that ends at a row of `entity`.
pub(crate) fn new_edge(hop: &Hop, start: Uuid, entity: &Entity, end: Uuid) -> Vec<Value> {
    let now = clock::tick();
    let ((from_table, from_id), (to_table, to_id)) =
        hop.direction.orient((hop.start.table.as_str(), start), (entity.table.as_str(), end));
    let managed =
        [clock::id_at(now).into(), Value::DateTime(now), Value::DateTime(now), Value::Null];
    [managed, [from_table.into(), from_id.into(), to_table.into(), to_id.into()]].concat()
}
