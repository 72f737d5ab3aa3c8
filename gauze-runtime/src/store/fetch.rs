//! Taking rows from a statement: only the fields that are needed, and only so many bytes.

use gauze_model::{Entity, ID, Value};
use sea_orm::{DbErr, QueryResult, Statement};
use uuid::Uuid;

use super::{Scope, Session, failure};
use crate::{Error, Result};

/// What to fetch of each row.
#[derive(Clone, Debug)]
pub(crate) struct Projection {
    /// In order, from the id. The other fields come back null.
    fields: Vec<usize>,
    most_bytes: usize,
}

impl Projection {
    pub fn whole(entity: &Entity) -> Self {
        Self::of(0..entity.fields.len())
    }

    /// The id, and these fields.
    pub fn of(fields: impl IntoIterator<Item = usize>) -> Self {
        let mut fields: Vec<_> = fields.into_iter().chain([ID]).collect();
        fields.sort_unstable();
        fields.dedup();
        Self { fields, most_bytes: usize::MAX }
    }

    /// Gives up once the text in all the rows is more than this.
    pub fn within(self, most_bytes: usize) -> Self {
        Self { most_bytes, ..self }
    }

    pub(super) fn fields(&self) -> impl Iterator<Item = usize> {
        self.fields.iter().copied()
    }
}

#[derive(Clone)]
pub(crate) struct Found {
    pub id: Uuid,
    pub parent: Option<Uuid>,
    pub values: Vec<Value>,
    /// For each scope that was asked about, whether the row is in it.
    pub flags: Vec<bool>,
}

/// The columns of a statement: the fields, then the flags that are not constant, then the parent.
#[derive(Clone, Copy)]
pub(super) struct Columns<'a> {
    pub entity: &'a Entity,
    pub projection: &'a Projection,
    pub flags: &'a [&'a Scope],
    pub has_parent: bool,
}

impl Session {
    pub(super) async fn fetch(
        &self,
        statement: Statement,
        columns: Columns<'_>,
    ) -> Result<Vec<Found>> {
        let (mut found, mut bytes) = (Vec::new(), 0);
        let fetched = self.stream(statement, |result| {
            let row = self.decode(&result, columns)?;
            bytes += row.values.iter().map(Value::text_bytes).sum::<usize>();
            found.push(row);
            Ok(bytes <= columns.projection.most_bytes)
        });
        fetched.await.map_err(|error| failure::about(columns.entity, &error))?;
        if bytes > columns.projection.most_bytes {
            return Err(Error::request_limit(
                "the rows are larger than a response may be; ask for fewer rows or fields",
            ));
        }
        Ok(found)
    }

    pub(super) fn decode(
        &self,
        result: &QueryResult,
        columns: Columns<'_>,
    ) -> Result<Found, DbErr> {
        let Columns { entity, projection, flags, has_parent } = columns;
        let mut values = vec![Value::Null; entity.fields.len()];
        for (column, field) in projection.fields().enumerate() {
            values[field] = self.dialect().decode(result, column, &entity.fields[field].ty)?;
        }
        let mut column = projection.fields.len();
        let mut answers = Vec::new();
        for flag in flags {
            answers.push(match flag.as_constant() {
                Some(truth) => truth,
                None => {
                    column += 1;
                    result.try_get_by_index::<Option<bool>>(column - 1)? == Some(true)
                }
            });
        }
        Ok(Found {
            id: values[ID].as_uuid().ok_or_else(|| DbErr::Type("a row has no id".to_owned()))?,
            parent: has_parent.then(|| result.try_get_by_index(column)).transpose()?,
            values,
            flags: answers,
        })
    }
}
