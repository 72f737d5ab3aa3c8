//! `_access`: what the caller may do with some rows, asked all at once and with no operation run.

use std::collections::HashMap;

use gauze_model::{Entity, ID};
use uuid::Uuid;

use super::{Realm, system::questions::Abilities};
use crate::{
    access::{Access, Method},
    error::{Error, Result},
    exec,
    query::{
        filter::Filter,
        predicate::Predicate,
        row_set::{Projection, RowSet, Window},
    },
};

impl Realm {
    /// One statement for all rows. The caller may do nothing with a row that is not there.
    pub(crate) async fn abilities(&self, entity: &Entity, ids: &[Uuid]) -> Result<Vec<Access>> {
        let realm = self.at_one_instant();
        #[cfg(feature = "live")]
        let realm = realm.depending_on(|it| it.add_by_id(entity, ids));
        let rules = realm.rules()?.ok_or_else(|| {
            Error::bad_input(
                "the database realm may do everything; ask as an agent, or use `explain`",
            )
        })?;
        let Abilities { read, count, update, delete, link, manage } = &rules.abilities(entity);
        let flags = Vec::from_iter([read, count, update, delete, link].into_iter().chain(manage));

        let (has_id, any_row) =
            (Filter::In(ID, ids.iter().map(|id| (*id).into()).collect()), Predicate::TRUE);
        let rows = RowSet::new(entity, vec![has_id], &any_row);
        let found =
            exec::read::select(&realm.session, &rows, &Window::ALL, &Projection::of([]), &flags)
                .await?;
        let answers: HashMap<_, _> = found.into_iter().map(|row| (row.id, row.flags)).collect();
        let access = |id| match answers.get(id).map(Vec::as_slice) {
            Some(&[read, count, update, delete, link, ref manages @ ..]) => {
                let managed =
                    entity.methods().iter().zip(manages).filter(|(_, is_managed)| **is_managed);
                let manage = managed.map(|(method, _)| Method::of(*method)).collect();
                Access { read, count, update, delete, link, manage }
            }
            _ => Access::default(),
        };
        Ok(ids.iter().map(access).collect())
    }
}
