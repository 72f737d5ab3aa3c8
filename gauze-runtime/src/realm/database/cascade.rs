//! What deleting rows does to those that refer to them, whatever the caller may do to those.
//!
//! The database's own `ON DELETE` would skip access rows, edges, hooks and locks. This goes depth
//! first, and beyond a bounded number of ids its memory grows with the depth alone. A row is deleted
//! after all that lies below it, so its hooks still find its ancestors.

use std::{collections::HashSet, sync::Arc};

use gauze_model::{Entity, OnDelete, Referrer};
use uuid::Uuid;

use super::{DatabaseRealm, Event, locks};
use crate::{
    error::{Code, Error, Result},
    exec,
    query::{
        lock::Lock,
        predicate::Predicate,
        row_set::{FetchedRow, Projection},
    },
};

const BATCH: usize = 1000;

/// About so many ids are held at once. Deleting many rows in the order of their ids visits each page
/// once, where a batch for each parent would visit the same pages again and again.
const MAX_HELD_IDS: usize = 250_000;

/// Hooks are given whole rows, which may be large.
const BATCH_WITH_HOOKS: usize = 50;

/// Rows that are to be deleted, once nothing refers to them any more.
struct Level<'a> {
    entity: &'a Entity,
    /// In ascending order.
    ids: Arc<[Uuid]>,
    /// The references to them that are not done yet, the next one last.
    pending: Vec<Cursor<'a>>,
}

/// A place in the index of a reference, among the rows that refer to a level.
struct Cursor<'a> {
    by: Referrer<'a>,
    /// How many of the level's rows are done.
    done: usize,
    /// The last row that was seen under the next one.
    after: Option<Uuid>,
}

struct Cascade<'a> {
    realm: &'a DatabaseRealm<'a>,
    levels: Vec<Level<'a>>,
    /// The rows of all levels. References may lead round to them.
    doomed: HashSet<(&'a str, Uuid)>,
    /// Rows that a `restrict` holds back, unless the referring rows turn out to be deleted too.
    restricted: Vec<(Referrer<'a>, Arc<[Uuid]>)>,
    has_written: bool,
}

impl DatabaseRealm<'_> {
    /// Deletes or clears all that refers to these rows, which are locked and about to be deleted.
    /// Tells whether it wrote anything.
    pub(super) async fn cascade(&self, entity: &Entity, ids: Vec<Uuid>) -> Result<bool> {
        let mut cascade = Cascade {
            realm: self,
            levels: Vec::new(),
            doomed: HashSet::new(),
            restricted: Vec::new(),
            has_written: false,
        };
        cascade.descend(entity, ids).await?;
        while let [above @ .., level] = &mut cascade.levels[..] {
            match level.pending.pop() {
                Some(cursor) => {
                    let targets = Arc::clone(&level.ids);
                    cascade.advance(cursor, &targets).await?;
                }
                // The caller deletes the rows that it started from.
                None if above.is_empty() => break,
                None => cascade.ascend().await?,
            }
        }
        for (by, targets) in std::mem::take(&mut cascade.restricted) {
            if cascade.is_referred_to(by, &targets).await? {
                return Err(restricted(by));
            }
        }
        Ok(cascade.has_written)
    }

    /// The next rows that refer to `targets`, locked, with their references or, for hooks, whole.
    async fn next_batch(
        &self,
        cursor: &mut Cursor<'_>,
        targets: &[Uuid],
    ) -> Result<Vec<FetchedRow>> {
        let Referrer { entity, field, reference } = cursor.by;
        let (limit, projection) = match self.observer_of(entity) {
            Some(_) if reference.on_delete != OnDelete::Restrict => {
                (BATCH_WITH_HOOKS, Projection::whole(entity))
            }
            _ => (BATCH, Projection::of(entity.references().map(|(field, _)| field))),
        };
        let end = targets.len().min(cursor.done + if cursor.after.is_some() { 1 } else { BATCH });
        let page = (&targets[cursor.done..end], cursor.after, limit);
        let rows = exec::referrers::select(self.session, cursor.by, page, &projection).await?;
        (cursor.done, cursor.after) = match rows.last().filter(|_| rows.len() == limit) {
            Some(last) => (
                targets.partition_point(|id| Some(*id) < last.values[field].as_uuid()),
                Some(last.id),
            ),
            None => (end, None),
        };
        Ok(rows)
    }
}

impl<'a> Cascade<'a> {
    async fn descend(&mut self, entity: &'a Entity, mut ids: Vec<Uuid>) -> Result<()> {
        ids.sort_unstable();
        let ids = Arc::from(ids);
        self.doomed.extend(<[Uuid]>::iter(&ids).map(|id| (&*entity.name, *id)));
        let mut pending = Vec::new();
        for by in self.realm.model.referrers(entity) {
            if by.reference.on_delete != OnDelete::Restrict {
                pending.push(Cursor { by, done: 0, after: None });
            } else if self.is_referred_to(by, &ids).await? {
                if by.entity.references().all(|(_, to)| to.on_delete != OnDelete::Cascade) {
                    return Err(restricted(by));
                }
                self.restricted.push((by, Arc::clone(&ids)));
            }
        }
        // Deleting goes first, so that no row is cleared only to be deleted.
        pending.sort_by_key(|cursor| cursor.by.reference.on_delete == OnDelete::Cascade);
        self.levels.push(Level { entity, ids, pending });
        Ok(())
    }

    async fn ascend(&mut self) -> Result<()> {
        let Some(Level { entity, ids, .. }) = self.levels.pop() else { return Ok(()) };
        let (realm, observer) = (self.realm, self.realm.observer_of(entity));
        let projection =
            if observer.is_some() { Projection::whole(entity) } else { Projection::of([]) };
        for ids in ids.chunks(BATCH) {
            // First, or a trigger would update each access row just before it is deleted.
            realm.delete_dependents(entity, ids).await?;
            let deleted = exec::write::delete_by_id(
                realm.session,
                entity,
                ids,
                &Predicate::TRUE,
                &projection,
            )
            .await?;
            realm.notify_deleted(entity, &deleted).await?;
        }
        ids.iter().for_each(|id| _ = self.doomed.remove(&(&*entity.name, *id)));
        Ok(())
    }

    /// Whether a row that is not on its way out refers to one of `targets`.
    async fn is_referred_to(&self, by: Referrer<'a>, targets: &[Uuid]) -> Result<bool> {
        let mut cursor = Cursor { by, done: 0, after: None };
        while cursor.done < targets.len() {
            let rows = self.realm.next_batch(&mut cursor, targets).await?;
            if rows.iter().any(|row| !self.doomed.contains(&(&*by.entity.name, row.id))) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Takes the next rows that refer to the lowest level, whose ids are `targets`, and makes a new
    /// level of those that are to be deleted.
    async fn advance(&mut self, mut cursor: Cursor<'a>, targets: &[Uuid]) -> Result<()> {
        let (by, mut ids) = (cursor.by, Vec::new());
        // Half of the room is left for the levels below. Rows with hooks go one batch at a time.
        let room = match self.realm.observer_of(by.entity) {
            Some(_) => 0,
            None => MAX_HELD_IDS.saturating_sub(self.doomed.len()) / 2,
        };
        while cursor.done < targets.len() && ids.len() <= room {
            let rows = self.realm.next_batch(&mut cursor, targets).await?;
            ids.extend(self.apply(by, rows).await?);
        }
        if let Some(level) = self.levels.last_mut().filter(|_| cursor.done < targets.len()) {
            level.pending.push(cursor);
        }
        if ids.is_empty() { Ok(()) } else { self.descend(by.entity, ids).await }
    }

    /// Clears the reference of these rows, or gives the ids of those that are to be deleted.
    async fn apply(&mut self, by: Referrer<'a>, mut rows: Vec<FetchedRow>) -> Result<Vec<Uuid>> {
        let (realm, entity) = (self.realm, &**by.entity);
        rows.retain(|row| !self.doomed.contains(&(&*entity.name, row.id)));
        if rows.is_empty() {
            return Ok(Vec::new());
        }
        self.has_written = true;
        let is_delete = by.reference.on_delete == OnDelete::Cascade;
        realm.lock(self.locks(by, &rows, is_delete)).await?;
        if !is_delete {
            return realm.clear_reference(entity, &rows, by.field).await.map(|()| Vec::new());
        }
        if let Some(observer) = realm.observer_of(entity) {
            for row in &rows {
                observer.notify(entity, Event::BeforeDelete(&row.values)).await?;
            }
        }
        Ok(rows.iter().map(|row| row.id).collect())
    }

    /// The rows' other parents must not move meanwhile, or their ancestors would be listed anew.
    fn locks(&self, by: Referrer<'_>, rows: &[FetchedRow], is_delete: bool) -> Vec<Lock> {
        let others =
            by.entity.references().filter(|(field, to)| *field != by.field && to.inherits());
        let parents = others.flat_map(|(field, to)| {
            let table = &self.realm.model.target(to).table;
            rows.iter().filter_map(move |row| {
                Some(Lock::RowShared(table.clone(), row.values[field].as_uuid()?))
            })
        });
        parents
            .chain(
                rows.iter().filter_map(|row| locks::for_removal(by.entity, &row.values, is_delete)),
            )
            .collect()
    }
}

fn restricted(Referrer { entity, field, reference }: Referrer<'_>) -> Error {
    let (name, field, target) = (&entity.name, &entity.fields[field].name, &reference.to);
    Error::new(
        Code::Conflict,
        format!(
            "a `{name}` still refers to this `{target}` by its `{field}`, so nothing was deleted; delete that `{name}` first, or give it another `{field}`"
        ),
    )
}
