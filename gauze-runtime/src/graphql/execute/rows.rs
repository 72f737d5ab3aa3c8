//! The fields of rows.

use std::sync::Arc;

use async_graphql::parser::types::SelectionSet;
use gauze_model::{
    Entity, Reference,
    names::{Root, TypeName, metadata_type},
};

use super::{Executor, RequestResult, ResponsePosition, TYPE_NAME};
use crate::{
    error::Result,
    graphql::{
        response::{JsonText, Object, Path, null, text},
        schema::names::{ACCESS_FIELD, ROW_FIELD},
        selection::Field,
    },
    query::operation::{Direction, Hop, Link, ResultRow},
};

/// Room for an id, a time or a number.
const SHORT_VALUE: usize = 40;

/// The most bytes that are set aside for a row before they are needed.
const MAX_PREALLOCATION: usize = 4096;

/// The entity's reference of this name, with its position.
fn reference<'e>(entity: &'e Entity, name: &str) -> Option<(usize, &'e Reference)> {
    entity.references().find(|(field, _)| entity.fields[*field].name == name)
}

/// A row, at one place in the response.
pub(super) struct PositionedRow<'r> {
    pub record: &'r ResultRow,
    pub path: Path,
}

impl<'a> Executor<'a> {
    /// The entity's fields that a selection on its rows needs: those shown, and the references followed.
    pub(super) fn shown_of_rows(
        &self,
        root: Root,
        entity: &Entity,
        selections: &[&'a SelectionSet],
    ) -> Vec<usize> {
        let of_row = self.selector().collect(&TypeName::Row(root).of(&entity.name), selections);
        let attributes =
            of_row.iter().filter(|field| field.name() == "attributes").flat_map(Field::selections);
        let shown = self
            .selector()
            .collect(&TypeName::Attributes.of(&entity.name), &Vec::from_iter(attributes));
        let followed = of_row.iter().filter_map(|field| Some(reference(entity, field.name())?.0));
        shown.iter().filter_map(|field| entity.field(field.name())).chain(followed).collect()
    }

    pub(super) async fn rows(
        &mut self,
        root: Root,
        entity: &Arc<Entity>,
        selections: &[&'a SelectionSet],
        rows: &[PositionedRow<'_>],
    ) -> RequestResult<Vec<JsonText>> {
        let object = TypeName::Row(root).of(&entity.name);
        let fields = self.selector().collect(&object, selections);
        let nests = fields.iter().any(|field| {
            !matches!(
                field.name(),
                TYPE_NAME | ACCESS_FIELD | ROW_FIELD | "id" | "_metadata" | "attributes"
            ) && reference(entity, field.name()).is_none()
        });
        // Mutations run depth first: all of one row's, before any of the next row's.
        let at_once = if root == Root::Mutation && nests { 1 } else { rows.len().max(1) };

        let mut written = Vec::with_capacity(rows.len());
        for rows in rows.chunks(at_once) {
            let mut objects = vec![Object::default(); rows.len()];
            // One statement serves every key that asks, unless a mutation comes between.
            let mut abilities = None;
            for field in &fields {
                let values = match field.name() {
                    TYPE_NAME => rows.iter().map(|_| self.leaf(&object)).collect::<Result<_>>()?,
                    "id" => rows
                        .iter()
                        .map(|row| self.leaf(&row.record.id.to_string()))
                        .collect::<Result<_>>()?,
                    "_metadata" => self.metadata(entity, field, rows)?,
                    "attributes" => {
                        self.push_attributes(&mut objects, entity, field, rows)?;
                        continue;
                    }
                    ACCESS_FIELD => {
                        let known = match abilities.take() {
                            Some(known) => known,
                            None => self.abilities(entity, rows).await?,
                        };
                        self.access(field, abilities.insert(known))?
                    }
                    ROW_FIELD => self.read_by_id(field, entity, rows, &|row| Some(row.id)).await?,
                    name if let Some((position, reference)) = reference(entity, name) => {
                        let target = self.execution.realm.app().model.target(reference);
                        let id = |row: &ResultRow| row.values.as_ref()?[position].as_uuid();
                        self.read_by_id(field, target, rows, &id).await?
                    }
                    name => {
                        abilities.take_if(|_| root == Root::Mutation);
                        match self.execution.schema.backwards(entity, name) {
                            Some(operation) => {
                                self.backwards((&object, field), operation, rows).await?
                            }
                            None => self.nested(root, entity, field, rows).await?,
                        }
                    }
                };
                self.extend(&mut objects, field, values)?;
            }
            written.extend(objects.into_iter().map(Object::finish));
        }
        Ok(written)
    }

    /// Adds one field to each object.
    pub(super) fn extend(
        &self,
        objects: &mut [Object],
        field: &Field<'_>,
        values: Vec<JsonText>,
    ) -> Result<()> {
        self.execution.budget.spend_bytes(Object::overhead(field.key()) * objects.len())?;
        objects.iter_mut().zip(values).for_each(|(object, value)| object.push(field.key(), &value));
        Ok(())
    }

    fn metadata(
        &self,
        entity: &Entity,
        field: &Field<'a>,
        rows: &[PositionedRow<'_>],
    ) -> Result<Vec<JsonText>> {
        let (object, metadata_type) = (TypeName::Metadata.of(&entity.name), metadata_type(entity));
        let fields = self.subfields(&object, field);
        let value = |row: &PositionedRow<'_>, name: &str| {
            if name == "id" { text(&row.record.id.to_string()) } else { text(&metadata_type) }
        };
        rows.iter()
            .map(|row| self.scalar_object(&object, &fields, |name| value(row, name)))
            .collect()
    }

    /// These are most of a response, so they are written in place.
    fn push_attributes(
        &self,
        objects: &mut [Object],
        entity: &Entity,
        field: &Field<'a>,
        rows: &[PositionedRow<'_>],
    ) -> Result<()> {
        let (budget, type_name) = (&self.execution.budget, TypeName::Attributes.of(&entity.name));
        let leaves = self.subfields(&type_name, field);
        let leaves = Vec::from_iter(leaves.iter().map(|it| (&**it.key(), entity.field(it.name()))));
        let besides_texts: usize =
            leaves.iter().map(|(key, _)| Object::overhead(key) + SHORT_VALUE).sum();
        budget.spend_bytes(Object::overhead(field.key()) * objects.len())?;
        for (object, row) in objects.iter_mut().zip(rows) {
            let Some(values) = &row.record.values else {
                object.push(field.key(), &null());
                continue;
            };
            let texts = leaves.iter().filter_map(|(_, index)| values[(*index)?].as_str());
            let room = besides_texts + texts.map(str::len).sum::<usize>();
            object.open(field.key(), room.min(MAX_PREALLOCATION));
            // Aliases can repeat one long text many times, so the budget is charged as each is written.
            for (key, index) in &leaves {
                let before = object.len();
                match index {
                    Some(index) => object.push_stored(key, &values[*index]),
                    // `__typename`
                    None => object.push(key, &text(&type_name)),
                }
                budget.spend_bytes(object.len() - before)?;
            }
            object.close();
        }
        Ok(())
    }

    /// `relationships_to`, `relationships_from`, or the root again.
    async fn nested(
        &mut self,
        root: Root,
        entity: &Arc<Entity>,
        field: &Field<'a>,
        rows: &[PositionedRow<'_>],
    ) -> RequestResult<Vec<JsonText>> {
        let (object, direction) = match field.name() {
            "relationships_to" => {
                (TypeName::RelationshipsTo(root).of(&entity.name), Some(Direction::To))
            }
            "relationships_from" => {
                (TypeName::RelationshipsFrom(root).of(&entity.name), Some(Direction::From))
            }
            _ => (root.name().to_owned(), None),
        };
        let link =
            direction.map(|direction| Link::Edges(Hop { start: Arc::clone(entity), direction }));
        let positions: Vec<_> = rows
            .iter()
            .map(|row| ResponsePosition {
                path: row.path.key(field.key()),
                parent: direction.map(|_| row.record.id),
            })
            .collect();
        self.roots(root, &object, &field.selections(), &positions, link.as_ref()).await
    }
}
