//! An app's own queries and mutations, and their checks against the generated schema.

use std::{collections::HashMap, sync::Arc};

use async_graphql::{ContainerType, Context, ObjectType, ServerResult, Value};
use futures_util::future::BoxFuture;
use gauze_model::{Model, names::Root};

use super::{clashes::OwnNames, generate, own_types::OwnTypes};
use crate::{error::SetupError, realm::RealmKind};

/// An `#[Object]` with its type erased.
pub(super) trait AnyObject: Send + Sync {
    fn resolve<'a>(
        &'a self,
        context: &'a Context<'_>,
    ) -> BoxFuture<'a, ServerResult<Option<Value>>>;
}

impl<T: ObjectType> AnyObject for T {
    fn resolve<'a>(
        &'a self,
        context: &'a Context<'_>,
    ) -> BoxFuture<'a, ServerResult<Option<Value>>> {
        Box::pin(ContainerType::resolve_field(self, context))
    }
}

/// One object whose fields join a root.
pub(crate) struct Resolver {
    root: Root,
    object: Arc<dyn AnyObject>,
    types: OwnTypes,
}

impl Resolver {
    pub fn new<T: ObjectType + 'static>(root: Root, object: T) -> Self {
        Self { root, object: Arc::new(object), types: OwnTypes::of::<T>(root) }
    }
}

/// All of an app's objects.
#[derive(Clone, Default)]
pub(crate) struct Resolvers {
    pub(super) types: Vec<OwnTypes>,
    pub(super) names: OwnNames,
    by_field: HashMap<(&'static str, String), Arc<dyn AnyObject>>,
}

impl Resolvers {
    pub fn merge(resolvers: Vec<Resolver>, model: &Model) -> Result<Self, SetupError> {
        let mut merged = Self::default();
        if resolvers.is_empty() {
            return Ok(merged);
        }
        resolvers.iter().for_each(|resolver| resolver.types.add_names_to(&mut merged.names));
        let (generated, _) = generate::types(model, RealmKind::System, &merged.names);
        for Resolver { root, object, types } in resolvers {
            types.check(&generated, &merged.types).map_err(SetupError::new)?;
            for name in types.field_names() {
                let earlier =
                    merged.by_field.insert((root.name(), name.clone()), Arc::clone(&object));
                if earlier.is_some() || generated.field(root.name(), name).is_some() {
                    return Err(SetupError::new(format!(
                        "`{}` already has a field `{name}`; rename your resolver",
                        root.name()
                    )));
                }
            }
            merged.types.push(types);
        }
        Ok(merged)
    }

    pub fn is_empty(&self) -> bool {
        self.by_field.is_empty()
    }

    pub(super) fn get(&self, root: Root, field: &str) -> Option<&dyn AnyObject> {
        self.by_field.get(&(root.name(), field.to_owned())).map(|object| &**object)
    }
}
