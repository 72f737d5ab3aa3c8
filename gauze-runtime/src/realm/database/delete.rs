//! Delete.

use gauze_model::{Entity, EntityKind};
use uuid::Uuid;

use super::{
    DatabaseRealm, Event,
    modify::{in_order, result_rows},
};
use crate::{
    error::Result,
    exec,
    query::{
        operation::{Criteria, Outcome},
        policy::Policy,
        predicate::Predicate,
        row_set::FetchedRow,
    },
};

impl DatabaseRealm<'_> {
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
        // The rows met the predicate under their locks. What is deleted before them, such as a group
        // of the caller's or one of their ancestors, must not then keep them.
        let (mut permit, any_row) = (&policy.using, Predicate::TRUE);
        if !found.is_empty() && self.model.referrers(entity).next().is_some() {
            if observer.is_some() {
                // Nothing may be deleted below a row that a hook has put out of the caller's reach.
                let ids = Vec::from_iter(found.iter().map(|row| row.id));
                let permitted = self.read_by_id(entity, &ids, Some(Vec::new()), permit).await?;
                found.retain(|row| permitted.iter().any(|permitted| permitted.id == row.id));
            }
            if self.cascade(entity, found.iter().map(|row| row.id).collect()).await? {
                permit = &any_row;
            }
        }
        let mut deleted = Vec::new();
        for (rows, projection) in self.batches(entity, criteria, &found) {
            deleted.extend(
                exec::write::delete(self.session, self.model, entity, &rows, permit, &projection)
                    .await?,
            );
            permit = &any_row;
        }
        let deleted = in_order(found, deleted);
        self.delete_dependents(entity, &Vec::from_iter(deleted.iter().map(|row| row.id))).await?;
        self.notify_deleted(entity, &deleted).await?;
        Ok(Outcome { rows: result_rows(deleted), ..page })
    }

    /// Deletes the access rows, invitations and edges of rows that go, and the grants to groups that go.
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
}
