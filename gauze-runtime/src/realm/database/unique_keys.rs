//! Finding the rows that an upsert's items stand for.

use std::collections::{HashMap, HashSet};

use gauze_model::{CREATED_AT, DELETED_AT, Entity, Value};
use uuid::Uuid;

use super::DatabaseRealm;
use crate::{
    error::{Error, Result},
    exec,
    query::{
        batch::identity,
        filter::Filter,
        lock::Lock,
        operation::{Criteria, ResultRow, Values},
        predicate::Predicate,
        row_set::{RowSet, Window},
    },
};

/// The unique key whose fields `on` lists, in any order.
pub(crate) fn unique_key(entity: &Entity, on: &[usize]) -> Result<Vec<usize>> {
    if let Some(time) = on.iter().find(|field| (CREATED_AT..=DELETED_AT).contains(field)) {
        let problem = "is set by the server, so it cannot be in `on`; use another key";
        return Err(Error::bad_field(&entity.fields[*time].name, problem));
    }
    let is_listed =
        |key: &Vec<usize>| key.len() == on.len() && key.iter().all(|it| on.contains(it));
    entity.unique_keys().find(is_listed).ok_or_else(|| {
        let keys =
            entity.unique_keys().map(|key| format!("{:?}", Vec::from_iter(entity.names(&key))));
        Error::bad_input(format!(
            "`on` is no unique key of `{}`; give {}, or declare its fields `unique`",
            entity.name,
            Vec::from_iter(keys).join(" or ")
        ))
    })
}

/// Each item's values for the fields of a key, in their stored form.
pub(crate) fn key_values(
    entity: &Entity,
    key: &[usize],
    items: &[Values],
) -> Result<Vec<Vec<Value>>> {
    let mut seen = HashSet::new();
    let mut of_item = |item: &Values| {
        let value = |position: &usize| {
            let field = &entity.fields[*position];
            let given = item[*position].clone().filter(|value| !value.is_null());
            let fitted = given.map_or(
                Err("is in `on`, so it needs a value that is not null; give it one".to_owned()),
                |it| field.ty.fit(it),
            );
            fitted.map_err(|problem| Error::bad_field(&field.name, problem))
        };
        let values = key.iter().map(value).collect::<Result<Vec<_>>>()?;
        if seen.insert(identity(&values)) {
            return Ok(values);
        }
        let error = Error::bad_input("an earlier item has the same values for `on`; merge the two");
        Err(if let [only] = key { error.with_field(&entity.fields[*only].name) } else { error })
    };
    items
        .iter()
        .enumerate()
        .map(|(index, item)| of_item(item).map_err(|it| it.at_index(index)))
        .collect()
}

impl DatabaseRealm<'_> {
    /// For each list of values, the row that has them in the fields of `key`, if it meets the
    /// predicate. Until the transaction ends, any other upsert of those values waits.
    pub async fn find_by_keys(
        &self,
        entity: &Entity,
        criteria: &Criteria,
        (key, values): (&[usize], &[Vec<Value>]),
        predicate: &Predicate,
    ) -> Result<Vec<Option<ResultRow>>> {
        let identities = Vec::from_iter(values.iter().map(identity));
        let names = Vec::from_iter(entity.names(key)).join(",");
        let space = Uuid::new_v5(&Uuid::nil(), format!("{}({names})", entity.table).as_bytes());
        let lock = |identity: &String| Lock::Upsert(Uuid::new_v5(&space, identity.as_bytes()));
        self.lock(identities.iter().map(lock).collect()).await?;

        let filter = match key {
            [only] => Filter::In(*only, values.concat()),
            _ => Filter::KeyIn(key.to_vec(), values.to_vec()),
        };
        let rows = RowSet::new(entity, vec![filter], predicate);
        let projection = self.projection(entity, criteria, key.iter().copied());
        let found = exec::read::select(self.session, &rows, &Window::ALL, &projection, &[]).await?;
        let mut found: HashMap<_, _> = (found.into_iter())
            .map(|row| {
                let identity = identity(key.iter().map(|field| &row.values[*field]));
                (identity, ResultRow { id: row.id, values: Some(row.values) })
            })
            .collect();
        Ok(identities.iter().map(|identity| found.remove(identity)).collect())
    }
}
