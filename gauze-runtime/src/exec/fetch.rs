//! Decoding the rows of a statement, and its errors.

use gauze_model::{Entity, EntityKind, FieldType, ID, Value};
use sea_orm::DbErr;
use uuid::Uuid;

use crate::{
    db::{
        codec::Row,
        driver::{ErrorKind, UniqueKey},
        error::{classify, value_taken, violated_key},
        session::Session,
    },
    error::{Code, Error, Result},
    query::{
        predicate::Predicate,
        row_set::{FetchedRow, Projection, Window},
        statement::Statement,
    },
    sql::names::{compound_index_name, index_name},
};

/// The columns of a statement: the fields, the flags that are not constant, the values that the
/// window's order looks up, and the parent.
#[derive(Clone, Copy)]
pub(super) struct Columns<'a> {
    pub entity: &'a Entity,
    pub projection: &'a Projection,
    pub flags: &'a [&'a Predicate],
    pub window: Option<&'a Window>,
    pub has_parent: bool,
}

impl<'a> Columns<'a> {
    pub fn fields(entity: &'a Entity, projection: &'a Projection) -> Self {
        Self { entity, projection, flags: &[], window: None, has_parent: false }
    }

    pub fn decode(self, row: &dyn Row) -> Result<FetchedRow, DbErr> {
        let mut columns = 0..;
        let mut next = |ty| row.value(columns.next().unwrap_or_default(), ty);
        let mut values = vec![Value::Null; self.entity.fields.len()];
        for &field in self.projection.fields() {
            values[field] = next(&self.entity.fields[field].ty)?;
        }
        let mut flags = Vec::new();
        for flag in self.flags {
            flags.push(match flag.as_constant() {
                Some(truth) => truth,
                None => next(&FieldType::Boolean)? == Value::Boolean(true),
            });
        }
        let mut looked_up = Vec::new();
        for column in self.window.into_iter().flat_map(Window::looked_up) {
            looked_up.push(next(&column.last(self.entity).ty)?);
        }
        let parent = if self.has_parent { next(&FieldType::Uuid)?.as_uuid() } else { None };
        let id = values[ID].as_uuid().ok_or_else(|| DbErr::Type("a row has no id".to_owned()))?;
        Ok(FetchedRow { id, parent, values, flags, looked_up })
    }
}

/// Stops reading as soon as the rows are larger than the projection allows.
pub(super) async fn fetch(
    session: &Session,
    statement: Statement,
    columns: Columns<'_>,
) -> Result<Vec<FetchedRow>> {
    let max_bytes = columns.projection.max_bytes();
    let add = |(rows, bytes): &mut (Vec<_>, usize), row: &dyn Row| {
        let row = columns.decode(row)?;
        *bytes += row.text_bytes();
        rows.push(row);
        Ok(*bytes <= max_bytes)
    };
    let (rows, bytes) =
        session.fold(statement, add).await.map_err(|error| error_on(columns.entity, &error))?;
    if bytes > max_bytes {
        return Err(too_large());
    }
    Ok(rows)
}

pub(super) fn too_large() -> Error {
    Error::request_limit("the rows are larger than a response may be; ask for fewer rows or fields")
}

/// For a statement that only reads, and whose few rows have columns of these types.
pub(super) async fn fetch_values<const N: usize>(
    session: &Session,
    statement: Statement,
    types: &[FieldType; N],
) -> Result<Vec<[Value; N]>> {
    let add = |rows: &mut Vec<_>, row: &dyn Row| {
        let mut values = [const { Value::Null }; N];
        for (column, value) in values.iter_mut().enumerate() {
            *value = row.value(column, &types[column])?;
        }
        rows.push(values);
        Ok(true)
    };
    Ok(session.fold(statement, add).await?)
}

/// For a row of one of Gauze's own tables that cannot be read.
pub(super) fn damaged(what: &str) -> Error {
    Error::internal(format!("a stored {what} is damaged; was it written by other SQL?"))
}

/// For a statement whose one column is an id.
pub(super) async fn fetch_ids(session: &Session, statement: Statement) -> Result<Vec<Uuid>> {
    session.query(statement).await?.iter().map(|row| Ok(row.try_get_by_index(0)?)).collect()
}

/// As `From<DbErr>`, but a unique violation names the fields of `entity` whose values are taken, and an
/// overflow is that of the count of chains in the table of ancestors.
pub(super) fn error_on(entity: &Entity, error: &DbErr) -> Error {
    if classify(error) == ErrorKind::Overflow && entity.access_references().next().is_some() {
        return Error::limit_exceeded(
            "more chains of references would lead to one ancestor than can be counted; give the row fewer parents",
        );
    }
    let key = match violated_key(error) {
        None => return error.into(),
        Some(UniqueKey::Unknown) => None,
        Some(UniqueKey::Index(name)) => {
            let field =
                entity.fields.iter().position(|it| index_name(&entity.table, &it.name) == name);
            let compound = entity.indexes.iter().find(|it| compound_index_name(entity, it) == name);
            field.map(|field| vec![field]).or(compound.map(|index| index.fields.clone()))
        }
        Some(UniqueKey::Columns { table, columns }) => {
            let is_own = table == entity.table;
            columns.iter().map(|column| entity.field(column).filter(|_| is_own)).collect()
        }
    };
    conflict(entity, key.as_deref())
}

/// Another row has the values of the fields in `key`, or of a key that Gauze does not know.
pub(super) fn conflict(entity: &Entity, key: Option<&[usize]>) -> Error {
    let message = match key {
        Some(&[field]) => {
            let name = &entity.fields[field].name;
            let message =
                format!("another `{}` has this `{name}`; choose a value that is free", entity.name);
            return Error::new(Code::Conflict, message).with_field(name);
        }
        _ if entity.kind == EntityKind::Relationship => {
            "these two rows are linked already; there is one edge for each pair and direction"
                .to_owned()
        }
        Some(fields) => format!(
            "another `{}` has the same `{}`; change one of them",
            entity.name,
            Vec::from_iter(entity.names(fields)).join("` and `")
        ),
        None => return value_taken(),
    };
    Error::new(Code::Conflict, message)
}
