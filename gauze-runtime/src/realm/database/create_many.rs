//! Creating many rows, in a number of statements that does not grow with them.

use std::collections::HashMap;

use gauze_model::{CREATED_AT, Entity, EntityKind, ID, MAX_DEPTH, Value};
use uuid::Uuid;

use super::{DatabaseRealm, Event, create::new_edge, locks, references, values};
use crate::{
    clock,
    error::{Error, Result},
    exec,
    query::{
        batch::BatchCheck,
        lock::Lock,
        membership::NewMembership,
        operation::{Criteria, Outcome, ResultRow, Values},
        policy::{Policy, Requirement},
        predicate::{Predicate, Term},
        row_set::Projection,
    },
};

/// An item that is ready to be stored.
struct Item {
    /// Its position in the call.
    index: usize,
    id: Uuid,
    has_chosen_id: bool,
    row: Vec<Value>,
    /// The id and the references as the caller gave them, whichever a hook has put in their place.
    given: Vec<Value>,
}

impl Item {
    /// The row that the policy is about. A built-in entity has no hooks.
    fn checked(&self, entity: &Entity) -> (usize, &[Value]) {
        (self.index, if entity.kind == EntityKind::Declared { &self.given } else { &self.row })
    }
}

impl DatabaseRealm<'_> {
    pub fn check_item_count(&self, items: usize) -> Result<()> {
        let most = self.limits.max_limit;
        if items > most {
            return Err(Error::limit_exceeded(format!(
                "there are {items} items; send at most {most} in one operation"
            )));
        }
        Ok(())
    }

    pub(super) async fn create_many(
        &self,
        entity: &Entity,
        criteria: &Criteria,
        given: &[Values],
        policy: &Policy,
    ) -> Result<Outcome> {
        self.check_item_count(given.len())?;
        let asked = Vec::from_iter(given.iter().map(|it| references::only_references(entity, it)));
        let asked = Vec::from_iter(asked.into_iter().map(values::or_null));
        let item = |index: usize, values: Values| {
            let has_chosen_id = values[ID].as_ref().is_some_and(|id| !id.is_null());
            let (id, row) = self
                .complete(entity, values, clock::tick(), policy)
                .map_err(|it| it.at_index(index))?;
            Ok(Item { index, id, has_chosen_id, row, given: asked[index].clone() })
        };
        let given =
            given.iter().map(|values| self.with_defaults(entity, values.clone())).enumerate();

        let mut rows = Vec::new();
        if let Some(observer) = self.observer_of(entity) {
            // An observer never hears of a call that is going to be refused.
            let all = asked.iter().map(Vec::as_slice).enumerate();
            self.require_each(
                &BatchCheck::new(entity, policy.check_predicates(), all),
                &policy.with_check,
            )
            .await?;
            for (index, mut values) in given {
                let create = async {
                    values::refuse_nulls(entity, &values)?;
                    observer.notify(entity, Event::BeforeCreate(&mut values)).await?;
                    let whole = Projection::whole(entity);
                    for row in self
                        .store(entity, criteria, &[item(index, values)?], policy, &whole)
                        .await?
                    {
                        observer.notify(entity, Event::AfterCreate(&row)).await?;
                        rows.push(row);
                    }
                    Result::<()>::Ok(())
                };
                create.await.map_err(|error| error.at_index(index))?;
            }
        } else if !asked.is_empty() {
            let items =
                given.map(|(index, values)| item(index, values)).collect::<Result<Vec<_>>>()?;
            let projection = self.projection(entity, criteria, [CREATED_AT]);
            rows = self.store(entity, criteria, &items, policy, &projection).await?;
        }
        let result =
            |row: Vec<Value>| Some(ResultRow { id: row[ID].as_uuid()?, values: Some(row) });
        Ok(Outcome { rows: rows.into_iter().filter_map(result).collect(), ..Outcome::default() })
    }

    /// Gives the rows as stored, in order.
    async fn store(
        &self,
        entity: &Entity,
        criteria: &Criteria,
        items: &[Item],
        policy: &Policy,
        projection: &Projection,
    ) -> Result<Vec<Vec<Value>>> {
        let permit = BatchCheck::new(
            entity,
            policy.check_predicates(),
            items.iter().map(|it| it.checked(entity)),
        );
        let require_permit = || self.require_each(&permit, &policy.with_check);

        let mut locks = locks::for_policy(criteria, policy);
        for item in items {
            locks.extend(locks::for_new_row(self.model, entity, &item.row, item.has_chosen_id));
            locks.extend(references::target_locks(
                self.model,
                entity,
                &values::all_given(&item.given),
            ));
        }
        if locks.iter().any(Lock::holds_others_up) {
            require_permit().await?;
        }
        if let Err(missing) = self.lock_with_stored_targets(entity, items, locks).await? {
            return require_permit().await.and(Err(missing));
        }

        let rows = Vec::from_iter(items.iter().map(|item| &item.row[..]));
        let stored =
            exec::batch::insert(self.session, self.model, entity, &rows, &permit, projection)
                .await?;
        if stored.iter().all(Option::is_none) {
            require_permit().await?;
        }
        if let Some((Item { index, row, .. }, _)) =
            items.iter().zip(&stored).find(|(_, it)| it.is_none())
        {
            return Err(exec::batch::conflict_of(self.session, entity, row)
                .await?
                .at_index(*index));
        }
        let stored = Vec::from_iter(stored.into_iter().flatten());
        self.check_depths(entity, items).await?;
        self.add_dependents(entity, criteria, (items, &stored), policy).await?;
        Ok(stored)
    }

    /// Fails with the first refusal of the first row that does not meet the requirements, of which `check` is made.
    async fn require_each(
        &self,
        check: &BatchCheck<'_>,
        requirements: &[Requirement],
    ) -> Result<()> {
        match exec::batch::unmet(self.session, check).await?.first() {
            Some(&(index, unmet)) => Err(requirements[unmet].refusal.clone().at_index(index)),
            None => Ok(()),
        }
    }

    /// Takes `locks`, with those on the stored rows that the items refer to. The inner error is for the
    /// first item whose target is not there, or that lies too deep among the items.
    async fn lock_with_stored_targets(
        &self,
        entity: &Entity,
        items: &[Item],
        mut locks: Vec<Lock>,
    ) -> Result<Result<()>> {
        let rows = match self.stored_targets(entity, items) {
            Ok(rows) => rows,
            Err(too_deep) => return Ok(Err(too_deep)),
        };
        let lock = |row: &Vec<Value>| {
            references::target_locks(self.model, entity, &values::all_given(row))
        };
        let targets = Vec::from_iter(rows.iter().flat_map(lock));
        locks.extend(targets.iter().cloned());
        let (by, exist): (Vec<_>, Vec<_>) = (entity.references())
            .map(|(field, reference)| {
                let id = Term::Field(field);
                let exists =
                    Predicate::exists(self.model.target(reference), id.clone(), Predicate::TRUE);
                ((field, reference), Predicate::or([id.equals(Value::Null), exists]))
            })
            .unzip();
        let check = BatchCheck::new(entity, &exist, rows.iter().map(Vec::as_slice).enumerate());
        // A target that is not there cannot be locked, and could then appear unguarded.
        loop {
            self.lock(locks.clone()).await?;
            let are_held = targets.iter().all(|target| exec::lock::is_held(self.session, target));
            if are_held && !self.session.backend().has_single_writer() {
                return Ok(Ok(()));
            }
            if let Some(&(position, unmet)) =
                exec::batch::unmet(self.session, &check).await?.first()
            {
                let (item, (field, reference)) = (&items[position], by[unmet]);
                let is_itself = reference.to == entity.name && item.row[field] == item.id.into();
                let missing = references::missing_target(entity, (field, reference), is_itself);
                return Ok(Err(missing.at_index(item.index)));
            }
            if are_held {
                return Ok(Ok(()));
            }
        }
    }

    /// Each item's references, but for those to an earlier item or, unless they inherit, to itself.
    fn stored_targets(&self, entity: &Entity, items: &[Item]) -> Result<Vec<Vec<Value>>> {
        // For each item so far, the longest chain of ancestors that it has among the items.
        let mut depths = HashMap::<Uuid, usize>::new();
        let of_item = |item: &Item| {
            let (mut targets, mut depth) = (vec![Value::Null; item.row.len()], 0);
            for (field, reference) in entity.references() {
                let own = item.row[field].as_uuid().filter(|_| reference.to == entity.name);
                match own.and_then(|id| depths.get(&id)) {
                    Some(above) if reference.inherits() => depth = depth.max(above + 1),
                    Some(_) => {}
                    None if own == Some(item.id) && !reference.inherits() => {}
                    None => targets[field] = item.row[field].clone(),
                }
                // Storing a long chain first would take time by the square of its length.
                if depth > MAX_DEPTH {
                    return Err(references::too_deep(entity, field).at_index(item.index));
                }
            }
            depths.insert(item.id, depth);
            Ok(targets)
        };
        items.iter().map(of_item).collect()
    }

    /// For after the items are stored, since one may lie under another.
    async fn check_depths(&self, entity: &Entity, items: &[Item]) -> Result<()> {
        let is_shallow = self.is_surely_shallow(entity, Term::Field);
        let check =
            BatchCheck::new(entity, [&is_shallow], items.iter().map(|it| &it.row[..]).enumerate());
        let unmet = exec::batch::unmet(self.session, &check).await?;
        let doubtful = unmet.iter().map(|(position, _)| &items[*position]);
        let ids = Vec::from_iter(doubtful.clone().map(|item| item.id));
        if ids.is_empty()
            || exec::ancestors::depth(self.session, self.model, entity, &ids).await? <= MAX_DEPTH
        {
            return Ok(());
        }
        // One of them lies too deep. This finds the first, and its field.
        for Item { index, row, .. } in doubtful {
            let targets = references::only_references(entity, &values::all_given(row));
            self.check_depth_of_new(entity, &targets).await.map_err(|it| it.at_index(*index))?;
        }
        Ok(())
    }

    /// Gives rows that have just been stored their owners and their edges, and counts their memberships.
    async fn add_dependents(
        &self,
        entity: &Entity,
        criteria: &Criteria,
        (items, stored): (&[Item], &[Vec<Value>]),
        policy: &Policy,
    ) -> Result<()> {
        let author = policy.author.as_ref();
        if let Some(author) = author.filter(|_| entity.kind == EntityKind::Declared) {
            // Whatever pointed at a chosen id before was not given by this agent.
            let chosen = Vec::from_iter(items.iter().filter(|it| it.has_chosen_id).map(|it| it.id));
            if !chosen.is_empty() {
                exec::write::delete_dependents(self.session, entity, &chosen).await?;
            }
            if entity.owner {
                exec::batch::insert_owners(self.session, entity, author, stored).await?;
            }
        }
        let (indexes, memberships): (Vec<_>, Vec<_>) = (items.iter())
            .filter_map(|it| Some((it.index, NewMembership::of_new_row(entity, &it.row, author)?)))
            .unzip();
        if let Some((position, refusal)) = self.check_new_memberships(memberships).await? {
            return Err(refusal.at_index(indexes[position]));
        }
        let edges = criteria.starts().flat_map(|(hop, start)| {
            items.iter().map(move |item| new_edge(hop, start, entity, item.id))
        });
        let edges = Vec::from_iter(edges);
        if !edges.is_empty() {
            let edges = Vec::from_iter(edges.iter().map(Vec::as_slice));
            exec::batch::insert_edges_if_absent(self.session, &edges).await?;
        }
        Ok(())
    }
}
