//! GraphQL types as plain data.

use std::collections::BTreeMap;

use async_graphql::{
    Name,
    parser::types::{BaseType, Type},
};
use indexmap::IndexMap;

#[derive(Default)]
pub(crate) struct Types(pub(super) BTreeMap<String, TypeDef>);

pub(crate) struct TypeDef {
    pub description: Option<String>,
    pub kind: TypeKind,
}

pub(crate) enum TypeKind {
    Scalar,
    Enum(Vec<String>),
    Input(IndexMap<String, InputDef>),
    Object(IndexMap<String, FieldDef>),
    /// An interface or a union. Only an app's own resolvers bring these.
    Abstract {
        fields: IndexMap<String, FieldDef>,
        objects: Vec<String>,
    },
}

pub(crate) struct FieldDef {
    pub description: Option<String>,
    pub ty: Type,
    pub arguments: IndexMap<String, InputDef>,
}

pub(crate) struct InputDef {
    pub description: Option<String>,
    pub ty: Type,
    /// As GraphQL spells it.
    pub default: Option<String>,
    /// Leaving this out reaches more rows, so an absent variable must not do it by accident.
    pub absence_widens: bool,
    /// It is a test of a filter, such as `eq`. An error in it names the field that is tested.
    pub is_operator: bool,
}

/// A type from its GraphQL spelling, such as `[Note]!`.
pub(super) fn parse_type(spelling: &str) -> Type {
    Type::new(spelling)
        .unwrap_or_else(|| Type { base: BaseType::Named(Name::new(spelling)), nullable: true })
}

impl Types {
    /// The name inside a type's brackets.
    pub fn name_of(mut ty: &Type) -> &str {
        loop {
            match &ty.base {
                BaseType::Named(name) => return name,
                BaseType::List(item) => ty = item,
            }
        }
    }

    pub fn kind(&self, name: &str) -> Option<&TypeKind> {
        self.0.get(name).map(|ty| &ty.kind)
    }

    pub fn is_object(&self, name: &str) -> bool {
        matches!(self.kind(name), Some(TypeKind::Object(_)))
    }

    pub fn names(&self) -> impl Iterator<Item = &String> {
        self.0.keys()
    }

    pub fn input_fields(&self, ty: &Type) -> Option<&IndexMap<String, InputDef>> {
        match self.kind(Self::name_of(ty))? {
            TypeKind::Input(fields) => Some(fields),
            _ => None,
        }
    }

    pub fn fields(&self, name: &str) -> Option<&IndexMap<String, FieldDef>> {
        match self.kind(name)? {
            TypeKind::Object(fields) | TypeKind::Abstract { fields, .. } => Some(fields),
            _ => None,
        }
    }

    pub fn field(&self, parent: &str, name: &str) -> Option<&FieldDef> {
        self.fields(parent)?.get(name)
    }

    /// Whether a fragment on `condition` applies to an object of type `object`.
    pub fn covers(&self, condition: &str, object: &str) -> bool {
        condition == object
            || matches!(self.kind(condition), Some(TypeKind::Abstract { objects, .. }) if objects.iter().any(|name| name == object))
    }
}
