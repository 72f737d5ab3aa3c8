//! Taking rows from a statement: only the fields that are needed, and only so many bytes.

use gauze_model::{Entity, FieldType, ID, Value};
use sea_orm::{DbErr, QueryResult, Statement};
use uuid::Uuid;

use super::{Dialect, Scope, Session, Watch, failure};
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

/// A row as a driver gives it.
pub(super) trait Cells {
    fn value(&self, column: usize, ty: &FieldType) -> Result<Value, DbErr>;
}

impl Cells for (&dyn Dialect, &QueryResult) {
    fn value(&self, column: usize, ty: &FieldType) -> Result<Value, DbErr> {
        self.0.decode(self.1, column, ty)
    }
}

/// Takes a row, and tells whether it wants more.
pub(super) type TakeCells<'a> = &'a mut dyn FnMut(&dyn Cells) -> Result<bool, DbErr>;

/// A way to read that needs no waiting, and may give up.
pub(super) trait QuickReader: Send + Sync + std::fmt::Debug {
    /// `None` unless it has handed over all of the rows.
    fn read(&self, statement: &Statement, take: TakeCells<'_>) -> Option<()>;

    fn close(&self);
}

impl Columns<'_> {
    pub fn decode(self, cells: &dyn Cells) -> Result<Found, DbErr> {
        let Self { entity, projection, flags, has_parent } = self;
        let mut values = vec![Value::Null; entity.fields.len()];
        for (column, field) in projection.fields().enumerate() {
            values[field] = cells.value(column, &entity.fields[field].ty)?;
        }
        let mut column = projection.fields.len();
        let mut answers = Vec::new();
        for flag in flags {
            answers.push(match flag.as_constant() {
                Some(truth) => truth,
                None => {
                    column += 1;
                    cells.value(column - 1, &FieldType::Boolean)? == Value::Boolean(true)
                }
            });
        }
        Ok(Found {
            id: values[ID].as_uuid().ok_or_else(|| DbErr::Type("a row has no id".to_owned()))?,
            parent: if has_parent {
                cells.value(column, &FieldType::Uuid)?.as_uuid()
            } else {
                None
            },
            values,
            flags: answers,
        })
    }
}

impl Session {
    pub(super) async fn fetch(
        &self,
        statement: Statement,
        columns: Columns<'_>,
    ) -> Result<Vec<Found>> {
        let most = columns.projection.most_bytes;
        let take = |(found, bytes): &mut (Vec<_>, usize), cells: &dyn Cells| {
            let row = columns.decode(cells)?;
            *bytes += row.values.iter().map(Value::text_bytes).sum::<usize>();
            found.push(row);
            Ok(*bytes <= most)
        };
        let (found, bytes) = self
            .gather(statement, take)
            .await
            .map_err(|error| failure::about(columns.entity, &error))?;
        if bytes > most {
            return Err(Error::request_limit(
                "the rows are larger than a response may be; ask for fewer rows or fields",
            ));
        }
        Ok(found)
    }

    /// What `take` makes of a statement's rows, for as long as it gives true. Outside a transaction
    /// the statement may be started twice, so there it must only read.
    pub(super) async fn gather<T: Default + Send>(
        &self,
        statement: Statement,
        take: impl Fn(&mut T, &dyn Cells) -> Result<bool, DbErr> + Sync,
    ) -> Result<T, DbErr> {
        let quick_reader = self.store().pools.quick_reader.as_ref();
        if let Some(reader) = quick_reader.filter(|_| !self.is_in_transaction()) {
            // A request of many such reads would otherwise never let go of its thread.
            tokio::task::coop::consume_budget().await;
            let mut gathered = T::default();
            if reader.read(&statement, &mut |cells| take(&mut gathered, cells)).is_some() {
                Watch::current().iter().for_each(Watch::count_statement);
                return Ok(gathered);
            }
        }
        let (mut gathered, dialect) = (T::default(), self.dialect());
        self.stream(statement, |row| take(&mut gathered, &(dialect, &row))).await?;
        Ok(gathered)
    }
}
