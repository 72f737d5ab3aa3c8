//! Collects the types of a schema while they are generated, with shorthands for their fields.

use std::collections::BTreeSet;

use gauze_model::{Entity, Field, FieldType, Model, names::TypeName};
use indexmap::IndexMap;

use super::{
    clashes::{LEFT_OUT, Taken},
    types::{FieldDef, InputDef, TypeDef, TypeKind, Types, parse_type},
};
use crate::realm::RealmKind;

pub(super) type Fields = IndexMap<String, FieldDef>;

pub(super) fn field(name: &str, ty: &str, description: impl Into<String>) -> (String, FieldDef) {
    (
        name.to_owned(),
        FieldDef {
            description: Some(description.into()),
            ty: parse_type(ty),
            arguments: IndexMap::new(),
        },
    )
}

pub(super) fn undescribed(name: &str, ty: &str) -> (String, FieldDef) {
    let (name, field) = field(name, ty, "");
    (name, FieldDef { description: None, ..field })
}

pub(super) fn input(
    name: &str,
    ty: &str,
    description: impl Into<Option<String>>,
) -> (String, InputDef) {
    (
        name.to_owned(),
        InputDef {
            description: description.into(),
            ty: parse_type(ty),
            default: None,
            absence_widens: false,
            is_operator: false,
        },
    )
}

pub(super) fn described(name: &str, ty: &str, description: &str) -> (String, InputDef) {
    input(name, ty, description.to_owned())
}

pub(super) fn as_filter((name, input): (String, InputDef)) -> (String, InputDef) {
    (name, InputDef { absence_widens: true, ..input })
}

pub(super) fn with_arguments<const N: usize>(
    (name, field): (String, FieldDef),
    arguments: [(String, InputDef); N],
) -> (String, FieldDef) {
    (name, FieldDef { arguments: IndexMap::from(arguments), ..field })
}

pub(super) fn with_default(default: &str, (name, input): (String, InputDef)) -> (String, InputDef) {
    (name, InputDef { default: Some(default.to_owned()), ..input })
}

pub(super) fn value_type(entity: &Entity, field: &Field) -> String {
    scalar_type(&field.ty)
        .map_or_else(|| TypeName::Enum(&field.name).of(&entity.name), str::to_owned)
}

/// `None` for an enum, whose type is its field's own.
pub(super) fn scalar_type(ty: &FieldType) -> Option<&'static str> {
    Some(match ty {
        FieldType::String | FieldType::Text => "String",
        FieldType::Int => "Int",
        FieldType::BigInt => "BigInt",
        FieldType::Float => "Float",
        FieldType::Decimal { .. } => "Decimal",
        FieldType::Boolean => "Boolean",
        FieldType::Uuid => "ID",
        FieldType::DateTime => "DateTime",
        FieldType::Date => "Date",
        FieldType::Json => "JSON",
        FieldType::Enum(_) => return None,
    })
}

pub(super) struct Generator<'a> {
    pub model: &'a Model,
    pub realm: RealmKind,
    pub taken: &'a Taken,
    pub types: Types,
    /// The types that give way to any other of the same name.
    pub optional: Types,
    /// The names that two different ones of those have.
    pub repeated: BTreeSet<String>,
}

impl Generator<'_> {
    pub fn add(&mut self, name: impl Into<String>, description: impl Into<String>, kind: TypeKind) {
        self.types.0.insert(name.into(), TypeDef { description: Some(description.into()), kind });
    }

    /// The name to use for a type that may have been left out.
    pub fn optional(&self, name: String) -> String {
        if self.taken.types.contains(&name) { LEFT_OUT.to_owned() } else { name }
    }

    /// Adds such a type, perhaps once more, and gives the name to use for it.
    pub fn add_optional(
        &mut self,
        name: String,
        description: impl Into<String>,
        kind: TypeKind,
    ) -> String {
        let (name, description) = (self.optional(name), Some(description.into()));
        if name != LEFT_OUT {
            let earlier = self
                .optional
                .0
                .insert(name.clone(), TypeDef { description: description.clone(), kind });
            self.repeated
                .extend(earlier.filter(|it| it.description != description).map(|_| name.clone()));
        }
        name
    }
}
