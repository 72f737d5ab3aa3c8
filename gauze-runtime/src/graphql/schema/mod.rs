//! The schema of a realm.

mod generate;
pub(super) mod names;
mod operations;
mod own_types;
mod registry;
pub(crate) mod resolvers;
mod sharing;
pub(super) mod types;
pub(super) mod verb;

use std::{collections::HashMap, sync::Arc};

use gauze_model::{Entity, Model, names::Root};

use self::{registry::Engine, resolvers::Resolvers, types::Types, verb::Verb};
use crate::realm::RealmKind;

pub(crate) struct Schema {
    /// Every type, the app's own and those of introspection too.
    pub types: Types,
    pub engine: Engine,
    pub realm: RealmKind,
    operations: HashMap<String, (Arc<Entity>, Verb)>,
}

impl Schema {
    pub fn new(model: &Model, resolvers: &Resolvers, realm: RealmKind) -> Self {
        let (engine, types) =
            Engine::new(generate::types(model, realm), for_realm(resolvers, realm));
        let verbs = |entity: &Arc<Entity>| {
            Verb::ALL.map(|verb| (verb.field_name(entity), (Arc::clone(entity), verb)))
        };
        Self { types, engine, realm, operations: model.entities.iter().flat_map(verbs).collect() }
    }

    /// The generated operation that a field under this root stands for.
    pub(super) fn operation(&self, root: Root, field: &str) -> Option<&(Arc<Entity>, Verb)> {
        self.operations.get(field).filter(|(_, verb)| verb.root() == root)
    }
}

/// An app's own resolvers expect an agent, so the database realm has none.
fn for_realm(resolvers: &Resolvers, realm: RealmKind) -> Resolvers {
    if realm == RealmKind::System { resolvers.clone() } else { Resolvers::default() }
}

pub(crate) fn sdl(model: &Model, resolvers: &Resolvers, realm: RealmKind) -> String {
    Engine::sdl(generate::types(model, realm), for_realm(resolvers, realm))
}
