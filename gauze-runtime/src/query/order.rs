//! The columns of an order: as a caller gives them, and once they are validated.

use std::sync::Arc;

use gauze_model::{Entity, Field, Model, quoted, suggest};

use super::predicate::Predicate;
use crate::error::{Error, Result};

/// How many references a filter or a column of an order may follow in a row.
pub(crate) const MAX_JOINS: usize = 8;

/// One item of an order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SortKey {
    pub(crate) column: Column,
    pub(crate) descending: bool,
    pub(crate) nulls_last: bool,
}

/// A field of a row, or of a row that its references lead to: `track.album.title`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Column {
    /// The position of `track`.
    pub field: usize,
    /// `album` and `title`. They are names, since only the whole app knows their entities.
    pub onward: Vec<String>,
}

impl From<usize> for Column {
    fn from(field: usize) -> Self {
        Self { field, onward: Vec::new() }
    }
}

impl Column {
    pub fn parse(entity: &Entity, name: &str) -> Result<Self> {
        let mut names = name.split('.');
        let field = position(entity, names.next().unwrap_or_default())?;
        Ok(Self { field, onward: names.take(MAX_JOINS + 1).map(str::to_owned).collect() })
    }

    pub fn name(&self, entity: &Entity) -> String {
        self.onward
            .iter()
            .fold(entity.fields[self.field].name.clone(), |name, next| name + "." + next)
    }

    /// For each reference that it follows: the target's entity, and the field that is read there.
    pub fn steps<'a>(
        &self,
        model: &'a Model,
        entity: &'a Entity,
    ) -> Result<Vec<(&'a Arc<Entity>, usize)>> {
        let mut field = &entity.fields[self.field];
        if self.onward.len() > MAX_JOINS {
            let message = format!(
                "from `{}`, the order follows more than {MAX_JOINS} references; order by a nearer field",
                field.name
            );
            return Err(Error::limit_exceeded(message).with_field(&field.name));
        }
        let step = |name: &String| {
            let target = model.target(field.reference.as_ref().ok_or_else(|| {
                Error::bad_field(
                    &field.name,
                    "is no reference, so it has no fields; end the column there",
                )
            })?);
            let next = position(target, name)?;
            field = &target.fields[next];
            Ok((target, next))
        };
        self.onward.iter().map(step).collect()
    }

    /// The field that it ends at.
    pub fn last<'a>(&self, model: &'a Model, entity: &'a Entity) -> Result<&'a Field> {
        let last = self.steps(model, entity)?.pop();
        Ok(last.map_or(&entity.fields[self.field], |(target, field)| &target.fields[field]))
    }
}

/// The position of the field that a caller has named.
pub(crate) fn position(entity: &Entity, name: &str) -> Result<usize> {
    entity.field(name).ok_or_else(|| {
        let remedy = suggest(name, entity.filterable_fields().map(|field| &field.name));
        Error::bad_input(format!("`{}` has no field {}; {remedy}", entity.name, quoted(name)))
    })
}

/// A [`SortKey`], validated.
#[derive(Clone, Debug)]
pub(crate) struct OrderColumn {
    pub field: usize,
    /// If there are any, `field` is a reference, and the value is found by following these.
    pub lookups: Vec<Lookup>,
    pub descending: bool,
    pub nulls_last: bool,
}

/// A field of a reference's target. It reads as null unless that row meets the predicate.
#[derive(Clone, Debug)]
pub(crate) struct Lookup {
    pub entity: Arc<Entity>,
    pub predicate: Predicate,
    pub field: usize,
}

impl OrderColumn {
    pub fn reversed(self) -> Self {
        Self { descending: !self.descending, nulls_last: !self.nulls_last, ..self }
    }

    /// The field, unless the value is another row's.
    pub fn own_field(&self) -> Option<usize> {
        self.lookups.is_empty().then_some(self.field)
    }

    /// The field that has the value, in `entity` or at the end of the lookups.
    pub fn last<'a>(&'a self, entity: &'a Entity) -> &'a Field {
        self.lookups.last().map_or(&entity.fields[self.field], |it| &it.entity.fields[it.field])
    }

    pub fn name(&self, entity: &Entity) -> String {
        let name = |lookup: &Lookup| lookup.entity.fields[lookup.field].name.clone();
        Column { field: self.field, onward: self.lookups.iter().map(name).collect() }.name(entity)
    }

    pub fn can_be_null(&self, entity: &Entity) -> bool {
        self.own_field().is_none_or(|field| !entity.fields[field].required)
    }
}
