//! What keeps references whole, whoever writes them: each target is there, no row is its own
//! ancestor, and none lies too deep.

use std::sync::Arc;

use gauze_model::{Entity, ID, MAX_DEPTH, Method, Model, Reference, Value};
use uuid::Uuid;

use super::{DatabaseRealm, locks};
use crate::{
    error::{Error, Result},
    exec,
    query::{
        lock::Lock,
        operation::{Operation, Values, changed_references},
        policy::Requirement,
        predicate::{Predicate, Term},
        row_set::FetchedRow,
        walk::Reached,
    },
};

/// The rows that an update puts under a new parent.
pub(super) struct Move {
    field: usize,
    rows: Vec<Uuid>,
    /// The longest chain of ancestors that they get by it.
    depth: usize,
}

/// Gives a create that is nested under a target the reference to it.
pub(crate) fn fill_in_target(Operation { entity, action, criteria }: &mut Operation) -> Result<()> {
    let (Method::Create, Some((field, &[target]))) = (action.method(), criteria.targets()) else {
        return Ok(());
    };
    criteria.parents = None;
    action.edit_values(|values| match values[field].replace(target.into()) {
        Some(given) if !given.is_null() && given != target.into() => {
            let problem = "is filled in from the row that this create stands under; leave it out";
            Err(Error::bad_field(&entity.fields[field].name, problem))
        }
        _ => Ok(()),
    })
}

/// The id and the references, with no other value that might be large.
pub(super) fn only_references(entity: &Entity, values: &Values) -> Values {
    let is_kept = |field: usize| field == ID || entity.fields[field].reference.is_some();
    values
        .iter()
        .enumerate()
        .map(|(field, value)| value.as_ref().filter(|_| is_kept(field)).cloned())
        .collect()
}

/// Each reference that `values` sets, with the id of its target.
fn targets<'a>(
    entity: &'a Entity,
    values: &'a Values,
) -> impl Iterator<Item = (usize, &'a Reference, Uuid)> {
    entity
        .references()
        .filter_map(|(field, to)| Some((field, to, values[field].as_ref()?.as_uuid()?)))
}

/// The locks on the targets that these values name.
pub(super) fn target_locks(model: &Model, entity: &Entity, values: &Values) -> Vec<Lock> {
    let lock = |(_, reference, id)| Lock::RowShared(model.target(reference).table.clone(), id);
    targets(entity, values).map(lock).collect()
}

/// The longest chain of ancestors that a row has under a parent, of which this is the walk up.
fn depth_under(above: &[Reached]) -> usize {
    1 + above.iter().map(|ancestor| ancestor.farthest).max().unwrap_or(0)
}

pub(super) fn too_deep(entity: &Entity, field: usize) -> Error {
    let name = &entity.fields[field].name;
    let message = format!(
        "with this `{name}`, a row would have a chain of more than {MAX_DEPTH} ancestors; choose one that lies higher"
    );
    Error::limit_exceeded(message).with_field(name)
}

/// The refusal of a row whose target is not stored, which may be because it is the row itself.
pub(super) fn missing_target(
    entity: &Entity,
    (field, reference): (usize, &Reference),
    is_itself: bool,
) -> Error {
    if is_itself {
        return cycle(entity, field);
    }
    let problem = format!("is the id of no `{}`; create that row first", reference.to);
    Error::bad_field(&entity.fields[field].name, problem)
}

fn cycle(entity: &Entity, field: usize) -> Error {
    Error::bad_field(
        &entity.fields[field].name,
        "would make the row its own ancestor; choose a target that does not lie under it",
    )
}

impl DatabaseRealm<'_> {
    /// Whether a row is there. If it is, it stays until the transaction ends.
    pub async fn hold_row(&self, entity: &Arc<Entity>, id: Uuid) -> Result<bool> {
        if self.session.backend().has_single_writer() {
            return self
                .holds(entity, &Predicate::exists(entity, id.into(), Predicate::TRUE))
                .await;
        }
        let lock = Lock::RowShared(entity.table.clone(), id);
        self.lock(vec![lock.clone()]).await?;
        Ok(exec::lock::is_held(self.session, &lock))
    }

    /// That the target of each reference among `values` is there. A new row may refer to itself.
    pub(super) fn require_targets(&self, entity: &Entity, values: &Values) -> Vec<Requirement> {
        let requirement = |(field, reference, id): (usize, &Reference, Uuid)| {
            let is_itself = reference.to == entity.name && values[ID] == Some(id.into());
            (!is_itself || reference.inherits()).then(|| Requirement {
                predicate: Predicate::exists(
                    self.model.target(reference),
                    id.into(),
                    Predicate::TRUE,
                ),
                refusal: missing_target(entity, (field, reference), is_itself),
            })
        };
        targets(entity, values).filter_map(requirement).collect()
    }

    /// Takes `locks`, with those on the targets among `values`. A target that is not there cannot be
    /// locked, and could then appear unguarded. So this fails at once, with the refusal that fits.
    pub(super) async fn lock_with_targets(
        &self,
        entity: &Entity,
        values: &Values,
        mut locks: Vec<Lock>,
        requirements: [&[Requirement]; 2],
    ) -> Result<()> {
        let mut targets = target_locks(self.model, entity, values);
        let own_id = values[ID].as_ref().and_then(Value::as_uuid);
        targets.retain(|lock| {
            lock.on_stored_row().map(|(table, id, _)| (table, id))
                != own_id.map(|id| (&*entity.table, id))
        });
        locks.extend(targets.iter().cloned());
        loop {
            self.lock(locks.clone()).await?;
            if targets.iter().all(|target| exec::lock::is_held(self.session, target)) {
                return Ok(());
            }
            for requirements in requirements {
                self.require(entity, requirements).await?;
            }
        }
    }

    /// Holds if a new row is sure not to lie too deep, which is quick to test. `value` gives each reference.
    pub(super) fn is_surely_shallow(
        &self,
        entity: &Entity,
        value: impl Fn(usize) -> Term,
    ) -> Predicate {
        let parents = entity
            .references()
            .filter(|(_, to)| to.inherits() && self.model.hierarchy.is_unbounded());
        let parents =
            parents.map(|(field, _)| value(field)).filter(|id| *id != Term::Value(Value::Null));
        Predicate::and(parents.map(Predicate::IsShallow))
    }

    /// A reference's target, and each of its ancestors.
    async fn walk_up(&self, reference: &Reference, id: Uuid) -> Result<Vec<Reached>> {
        exec::ancestors::walk_up(self.session, self.model, self.model.target(reference), id).await
    }

    pub(super) async fn check_depth_of_new(&self, entity: &Entity, values: &Values) -> Result<()> {
        for (field, reference, id) in targets(entity, values).filter(|(_, to, _)| to.inherits()) {
            if depth_under(&self.walk_up(reference, id).await?) > MAX_DEPTH {
                return Err(too_deep(entity, field));
            }
        }
        Ok(())
    }

    /// For before `changes` are written to rows that are locked, and have the fields that change.
    /// What it gives is for [`Self::check_depth`], afterwards.
    pub(super) async fn prepare_changes(
        &self,
        entity: &Entity,
        rows: &[&FetchedRow],
        changes: &Values,
    ) -> Result<Vec<Move>> {
        let mut new: Values = vec![None; changes.len()];
        let mut locks = Vec::new();
        for row in rows {
            for (field, reference) in changed_references(entity, &row.values, changes) {
                new[field].clone_from(&changes[field]);
                locks.extend(
                    locks::for_subtree(self.model, entity, row.id)
                        .filter(|_| reference.carries_access()),
                );
            }
        }
        if new.iter().all(Option::is_none) {
            return Ok(Vec::new());
        }
        let targets_exist = self.require_targets(entity, &new);
        self.lock_with_targets(entity, &new, locks, [&[], &targets_exist]).await?;
        if self.session.backend().has_single_writer() {
            self.require(entity, &targets_exist).await?;
        }

        let mut moves = Vec::new();
        for (field, reference, id) in targets(entity, &new) {
            if !(reference.inherits() && self.model.hierarchy.is_unbounded()) {
                continue;
            }
            let rows = Vec::from_iter(
                rows.iter().filter(|row| row.values[field] != id.into()).map(|row| row.id),
            );
            let above = self.walk_up(reference, id).await?;
            let is_own = |position: usize| self.model.entities[position].name == entity.name;
            if above.iter().any(|ancestor| is_own(ancestor.entity) && rows.contains(&ancestor.id)) {
                return Err(cycle(entity, field));
            }
            moves.push(Move { field, rows, depth: depth_under(&above) });
        }
        Ok(moves)
    }

    /// One moved row may have lain under another, so only now is it known what lies below each.
    pub(super) async fn check_depth(&self, entity: &Entity, moves: Vec<Move>) -> Result<()> {
        for Move { field, rows, depth } in moves {
            if depth + exec::ancestors::height(self.session, self.model, entity, &rows).await?
                > MAX_DEPTH
            {
                return Err(too_deep(entity, field));
            }
        }
        Ok(())
    }
}
