//! The groups of an aggregate: what a selection asks of them, and their values.

use gauze_model::{Entity, names::TypeName};

use super::{Executor, TYPE_NAME};
use crate::{
    error::Result,
    graphql::{
        response::{JsonText, Object, list, null, text},
        selection::Field,
    },
    query::aggregate::{Aggregation, Function, Group, Measure},
};

/// A field of a group, such as `count` or `sum`, with its type and the fields that are asked of that.
struct Part<'a> {
    field: Field<'a>,
    object: String,
    leaves: Vec<Field<'a>>,
}

impl<'a> Executor<'a> {
    fn parts(&self, field: &Field<'a>, entity: &Entity) -> Vec<Part<'a>> {
        let part = |field: Field<'a>| {
            let object = TypeName::AggregatePart(field.name()).of(&entity.name);
            Part { leaves: self.subfields(&object, &field), object, field }
        };
        self.subfields(&TypeName::Aggregate.of(&entity.name), field).into_iter().map(part).collect()
    }

    /// Adds the measures that the selection asks for.
    pub(super) fn add_measures(&self, field: &Field<'a>, entity: &Entity, to: &mut Aggregation) {
        for Part { field, leaves, .. } in self.parts(field, entity) {
            let Some(function) = Function::from_name(field.name()) else { continue };
            for field in leaves.iter().filter_map(|leaf| entity.field(leaf.name())) {
                to.measure(Measure { function, field });
            }
        }
    }

    /// A list for each list of groups.
    pub(super) fn groups<'g>(
        &self,
        field: &Field<'a>,
        entity: &Entity,
        aggregation: &Aggregation,
        lists: impl Iterator<Item = &'g [Group]>,
    ) -> Result<Vec<JsonText>> {
        let (parts, object) = (self.parts(field, entity), TypeName::Aggregate.of(&entity.name));
        let write = |group: &Group| {
            let mut written = Object::default();
            for Part { field, object: part, leaves } in &parts {
                let value = match field.name() {
                    TYPE_NAME => self.leaf(&object)?,
                    "count" => text(&group.count),
                    name => self.scalar_object(part, leaves, |leaf| {
                        let value = entity
                            .field(leaf)
                            .and_then(|it| group.value(aggregation, Function::from_name(name), it));
                        value.map_or_else(null, |value| text(&value.to_json()))
                    })?,
                };
                self.execution.budget.spend_bytes(Object::overhead(field.key()))?;
                written.push(field.key(), &value);
            }
            Ok(written.finish())
        };
        lists.map(|groups| groups.iter().map(write).collect::<Result<Vec<_>>>().map(list)).collect()
    }
}
