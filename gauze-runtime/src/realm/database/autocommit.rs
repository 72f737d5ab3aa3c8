//! The writes that can commit by themselves, with no transaction around them.
//!
//! They are those that need to read nothing first, and they are only tried. One that gives no row has
//! changed nothing, and must be run again in a transaction, which also finds the reason for a refusal.

use gauze_model::{Entity, EntityKind, ID, List, Method, UPDATED_AT, Value, built_in::access};
use uuid::Uuid;

use super::{DatabaseRealm, criteria::row_set, locks, update::without_managed, values};
use crate::{
    clock,
    error::Result,
    exec,
    query::{
        autocommit::{GuardedRow, MAX_VALUE_BYTES},
        filter::Filter,
        lock::Lock,
        operation::{Action, Changes, Criteria, Operation, ResultRow, Values},
        policy::Policy,
        predicate::Predicate,
        topic::key_fields,
    },
};

/// Whether it is worth trying: it is about one row, and its values are few enough to be copied, for
/// the case that it needs a transaction after all.
pub(crate) fn is_candidate(Operation { entity, action, criteria }: &Operation) -> bool {
    let is_small = |values: &Values| {
        values.iter().flatten().map(Value::text_bytes).sum::<usize>() <= MAX_VALUE_BYTES
    };
    let is_by_id = || {
        entity.kind == EntityKind::Declared
            && (criteria.lists(ID) || criteria.fixed(ID).is_some())
            && criteria.order.is_empty()
            && criteria.limit.or(criteria.offset).is_none()
            && criteria.page.is_none()
    };
    let is_simple = match action {
        Action::Create(values) => {
            let kind_is_simple = match entity.kind {
                EntityKind::Declared => !entity.group,
                kind => kind == EntityKind::Access(List::White),
            };
            kind_is_simple && values[ID].as_ref().is_none_or(Value::is_null) && is_small(values)
        }
        Action::Update(Changes { set, add }) => {
            // For any of these, the stored values are checked or published.
            let mut need_old_values = (entity.references().map(|(field, _)| field))
                .chain(key_fields(entity))
                .chain(values::indexed_with(entity, set));
            is_by_id()
                && add.is_empty()
                && is_small(set)
                && need_old_values.all(|field| set[field].is_none())
        }
        Action::Delete => is_by_id() && !entity.group,
        Action::CreateMany(..) | Action::Read | Action::Count(_) | Action::Aggregate(_) => false,
    };
    is_simple && criteria.parents.is_none() && criteria.source.is_none()
}

impl DatabaseRealm<'_> {
    /// Tries an operation for which [`is_candidate`] holds.
    pub async fn autocommit(
        &self,
        operation: &Operation,
        policy: &Policy,
    ) -> Result<Vec<ResultRow>> {
        let Operation { entity, action, criteria } = operation;
        match action {
            Action::Create(values) if entity.kind == EntityKind::Declared => {
                Ok(self.create(entity, criteria, values.clone(), policy).await?.rows)
            }
            Action::Create(values) => self.autocommit_grants([(values.clone(), policy)]).await,
            Action::Update(changes) => self.update_one(entity, criteria, changes, policy).await,
            Action::Delete => self.delete_one(entity, criteria, policy).await,
            Action::CreateMany(..) | Action::Read | Action::Count(_) | Action::Aggregate(_) => {
                Ok(Vec::new())
            }
        }
    }

    async fn update_one(
        &self,
        entity: &Entity,
        criteria: &Criteria,
        given: &Changes,
        policy: &Policy,
    ) -> Result<Vec<ResultRow>> {
        let mut set = values::accept(self.model, entity, without_managed(given.set.clone()))?;
        let Some(row) = self.only_row(entity, criteria, policy)? else { return Ok(Vec::new()) };
        set[UPDATED_AT] = Some(Value::DateTime(clock::tick()));
        let projection = self.projection(entity, criteria, []);
        exec::autocommit::update(self.session, &row, &set.into(), &projection).await.map(results)
    }

    async fn delete_one(
        &self,
        entity: &Entity,
        criteria: &Criteria,
        policy: &Policy,
    ) -> Result<Vec<ResultRow>> {
        let Some(mut row) = self.only_row(entity, criteria, policy)? else { return Ok(Vec::new()) };
        row.locks.extend(locks::for_descendants(self.model, entity, row.id));
        let projection = self.projection(entity, criteria, []);
        exec::autocommit::delete(self.session, self.model, &row, &projection).await.map(results)
    }

    /// `None` unless the criteria are just one id, and the policy has nothing to say about values.
    fn only_row<'e>(
        &self,
        entity: &'e Entity,
        criteria: &Criteria,
        policy: &Policy,
    ) -> Result<Option<GuardedRow<'e>>> {
        let (rows, _) = row_set(self.model, entity, criteria, policy, self.limits)?;
        let [Filter::In(ID, ids)] = &rows.filters[..] else { return Ok(None) };
        let ([Value::Uuid(id)], [], []) = (&ids[..], &policy.with_check[..], &policy.immutable[..])
        else {
            return Ok(None);
        };
        let permit = Predicate::and([policy.using.clone(), policy.returning.clone()]);
        Ok(Some(self.guarded(entity, *id, permit)))
    }

    /// Tries to store whitelist rows that differ only in their methods, each under its policy.
    pub async fn autocommit_grants(
        &self,
        given: impl IntoIterator<Item = (Values, &Policy)>,
    ) -> Result<Vec<ResultRow>> {
        let (whitelist, mut grants, mut checks) =
            (self.model.list(List::White), Vec::new(), Vec::new());
        for (values, policy) in given {
            let values = self.with_defaults(whitelist, values);
            grants.push(self.complete(whitelist, values, clock::tick(), policy)?.1);
            checks.extend(policy.check_predicates().cloned());
        }
        // A new member's groups must be counted.
        let is_membership = |it: &Vec<Value>| it[access::METHOD] == Method::Member.name().into();
        let target = grants.first().and_then(|grant| locks::target_of(self.model, grant));
        let Some((entity, id)) = target.filter(|_| !grants.iter().any(is_membership)) else {
            return Ok(Vec::new());
        };
        let row = self.guarded(entity, id, Predicate::and(checks));
        exec::autocommit::insert_grants(self.session, self.model, &row, grants).await.map(results)
    }

    /// If `permit` holds, tries to delete the trunk and leaf rows that differ from `like` only in
    /// their methods, roles and times. They come back in no order.
    pub async fn autocommit_revocation(
        &self,
        like: &[Value],
        methods: &[Method],
        permit: Predicate,
    ) -> Result<Vec<ResultRow>> {
        let target =
            locks::target_of(self.model, like).filter(|_| !methods.contains(&Method::Member));
        let Some((entity, id)) = target else { return Ok(Vec::new()) };
        let mut row = self.guarded(entity, id, permit);
        row.locks.extend(locks::for_descendants(self.model, entity, id));
        let deleted =
            exec::autocommit::delete_grants(self.session, self.model, &row, like, methods);
        deleted.await.map(results)
    }

    fn guarded<'e>(&self, entity: &'e Entity, id: Uuid, permit: Predicate) -> GuardedRow<'e> {
        let locks = locks::with_ancestors(self.model, vec![Lock::Row(entity.table.clone(), id)]);
        GuardedRow { entity, id, permit, locks }
    }
}

fn results(rows: Vec<Vec<Value>>) -> Vec<ResultRow> {
    let result = |row: Vec<Value>| Some(ResultRow { id: row[ID].as_uuid()?, values: Some(row) });
    rows.into_iter().filter_map(result).collect()
}
