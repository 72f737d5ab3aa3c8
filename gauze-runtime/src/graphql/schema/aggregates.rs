//! The types of `aggregate_…`.

use gauze_model::{Entity, Field, names::TypeName};
use indexmap::IndexMap;

use super::{
    generator::{Fields, Generator, described, field, scalar_type, undescribed, value_type},
    names::{DATE_UNIT_TYPE, GROUP_BY_TYPE},
    types::TypeKind,
};
use crate::query::aggregate::{DateUnit, Function};

impl Generator<'_> {
    pub(super) fn aggregate_types(&mut self, entity: &Entity) {
        let unit = self.add_optional(
            DATE_UNIT_TYPE.to_owned(),
            "A period, in UTC. A week starts on Monday.",
            TypeKind::Enum(DateUnit::ALL.map(|unit| unit.name().to_owned()).into()),
        );
        self.add_optional(
            GROUP_BY_TYPE.to_owned(),
            "One key of a group.",
            TypeKind::Input(IndexMap::from([
                described("column", "String!", "The name of a filterable field."),
                described(
                    "unit",
                    &unit,
                    "For a date or a time: the key is the start of this period.",
                ),
            ])),
        );

        let name = &entity.name;
        let keys =
            entity.filterable_fields().map(|key| undescribed(&key.name, &value_type(entity, key)));
        let mut parts = Fields::from_iter(self.part(
            entity,
            ("group", "The group's keys. A field that is not in `group_by` is null."),
            keys.collect(),
        ));
        parts.extend([field("count", "CountValue!", "How many rows the group has.")]);
        for function in Function::ALL {
            let result = |field: &Field| {
                Some(undescribed(&field.name, scalar_type(&function.result(&field.ty)?)?))
            };
            let description = match function {
                Function::Sum => "The sum of each field's values. Null if it has none.",
                Function::Avg => "The mean of each field's values. Null if it has none.",
                Function::Min => "The least of each field's values. Null if it has none.",
                Function::Max => "The greatest of each field's values. Null if it has none.",
            };
            let results = entity.fields.iter().filter_map(result).collect();
            parts.extend(self.part(entity, (function.name(), description), results));
        }
        let description = format!("A group of `{name}` rows.");
        self.add_optional(TypeName::Aggregate.of(name), description, TypeKind::Object(parts));
    }

    /// Adds the type of one part of a group, and gives its field. There is none with no `fields`.
    fn part(
        &mut self,
        entity: &Entity,
        (name, description): (&str, &str),
        fields: Fields,
    ) -> Fields {
        if fields.is_empty() {
            return fields;
        }
        let ty = TypeName::AggregatePart(name).of(&entity.name);
        let ty = self.add_optional(ty, description, TypeKind::Object(fields));
        Fields::from([field(name, &format!("{ty}!"), description)])
    }
}
