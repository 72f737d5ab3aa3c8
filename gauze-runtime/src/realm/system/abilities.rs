//! `_access`: the rules for a row, asked all at once and with no operation run.

use std::collections::HashMap;

use gauze_model::{Entity, ID, List, Method, Privacy};
use uuid::Uuid;

use super::{System, THIS_ROW, lists::MANAGERS};
use crate::{
    Access, Result,
    store::{Filter, Projection, RowSet, Scope, Session, Window},
};

impl System<'_> {
    /// What the caller may do with each row, in one statement. Nothing, with a row that is not there.
    pub async fn abilities(
        self,
        session: &Session,
        entity: &Entity,
        ids: &[Uuid],
    ) -> Result<Vec<Access>> {
        let uses = [Method::Read, Method::Count, Method::Update, Method::Delete]
            .map(|method| self.may(entity, method, &THIS_ROW));
        let link = self.may_link(&[entity.table.as_str().into(), THIS_ROW]);
        let manages = entity.methods().iter().map(|&method| {
            let is_private = entity.governing(method).1.privacy == Privacy::Private;
            self.holds(
                if is_private { List::White } else { List::Black },
                MANAGERS,
                entity,
                method,
                &THIS_ROW,
            )
        });
        let questions: Vec<Scope> = uses.into_iter().chain([link]).chain(manages).collect();

        let (chosen, everything) =
            (Filter::In(ID, ids.iter().map(|id| (*id).into()).collect()), Scope::EVERYTHING);
        let rows = RowSet::new(entity, vec![chosen], &everything);
        let found = session
            .select(&rows, &Window::ALL, &Projection::of([]), &Vec::from_iter(&questions))
            .await?;
        let answers: HashMap<_, _> = found.into_iter().map(|row| (row.id, row.flags)).collect();
        let access = |id| match answers.get(id).map(Vec::as_slice) {
            Some(&[read, count, update, delete, link, ref manages @ ..]) => {
                let managed =
                    entity.methods().iter().zip(manages).filter(|(_, is_managed)| **is_managed);
                let manage = managed.map(|(method, _)| crate::Method::of(*method)).collect();
                Access { read, count, update, delete, link, manage }
            }
            _ => Access::default(),
        };
        Ok(ids.iter().map(access).collect())
    }
}
