//! The types that one of the app's own objects brings to the schema. Like `registry.rs`, this uses
//! async-graphql's hidden API.

use std::collections::{BTreeMap, HashMap};

use async_graphql::{
    ObjectType,
    indexmap::IndexSet,
    registry::{MetaField, MetaType, MetaTypeName, Registry},
};
use gauze_model::names::Root;
use indexmap::IndexMap;

use super::{
    clashes::OwnNames,
    types::{TypeKind, Types},
};

/// The fields of one of the app's objects, and the types that they bring with them.
#[derive(Clone)]
pub(super) struct OwnTypes {
    root: Root,
    fields: IndexMap<String, MetaField>,
    types: BTreeMap<String, MetaType>,
    implements: HashMap<String, IndexSet<String>>,
}

impl OwnTypes {
    pub fn of<T: ObjectType>(root: Root) -> Self {
        let mut registry = Registry::default();
        T::create_type_info(&mut registry);
        let fields = registry
            .types
            .remove(&*T::type_name())
            .and_then(|object| object.fields().cloned())
            .unwrap_or_default();
        Self { root, fields, types: registry.types, implements: registry.implements }
    }

    pub fn field_names(&self) -> impl Iterator<Item = &String> {
        self.fields.keys()
    }

    pub fn add_names_to(&self, names: &mut OwnNames) {
        names.types.extend(self.types.keys().cloned());
        names.fields.extend(self.field_names().map(|name| (self.root.name(), name.clone())));
    }

    /// Each name must mean one type, and each type that is used must be there.
    pub fn check(&self, generated: &Types, earlier: &[Self]) -> Result<(), String> {
        for (name, ty) in &self.types {
            // A scalar of the same name, such as `DateTime`, is taken to be the same scalar.
            let clashes_with_generated = generated.kind(name).is_some_and(|kind| {
                !matches!((kind, ty), (TypeKind::Scalar, MetaType::Scalar { .. }))
            });
            let clashes_with_own = earlier
                .iter()
                .filter_map(|own| own.types.get(name))
                .any(|other| other.rust_typename() != ty.rust_typename());
            if clashes_with_generated || clashes_with_own {
                return Err(format!(
                    "the schema already has a type `{name}`; rename yours with `#[graphql(name = \"…\")]`"
                ));
            }
        }
        let fields = self
            .fields
            .values()
            .chain(self.types.values().filter_map(MetaType::fields).flat_map(IndexMap::values));
        let inputs = self.types.values().flat_map(|ty| match ty {
            MetaType::InputObject { input_fields, .. } => input_fields.values().collect(),
            _ => Vec::new(),
        });
        let used = fields
            .flat_map(|field| field.args.values().map(|argument| &argument.ty).chain([&field.ty]))
            .chain(inputs.map(|input| &input.ty));
        match used
            .map(|ty| MetaTypeName::concrete_typename(ty))
            .find(|name| !self.types.contains_key(*name) && generated.kind(name).is_none())
        {
            Some(name) => Err(format!(
                "a resolver uses the type `{name}`, which is not in the schema; add its entity to the app"
            )),
            None => Ok(()),
        }
    }

    pub fn add_to(&self, registry: &mut Registry) {
        for (name, ty) in &self.types {
            registry.types.entry(name.clone()).or_insert_with(|| ty.clone());
        }
        for (object, interfaces) in &self.implements {
            registry
                .implements
                .entry(object.clone())
                .or_default()
                .extend(interfaces.iter().cloned());
        }
        if let Some(MetaType::Object { fields, .. }) = registry.types.get_mut(self.root.name()) {
            fields.extend(self.fields.clone());
        }
    }
}
