//! The schema of a realm.

mod aggregates;
mod clashes;
mod environment;
mod filters;
mod generate;
mod generator;
mod invitations;
pub(super) mod names;
mod operations;
mod own_types;
mod registry;
pub(crate) mod resolvers;
mod sharing;
pub(super) mod types;
pub(super) mod verb;

use std::{collections::HashMap, sync::Arc};

use gauze_model::{Entity, Model, Referrer, names::Root};

use self::{clashes::OwnNames, registry::Engine, resolvers::Resolvers, types::Types, verb::Verb};
use crate::{query::operation::Link, realm::RealmKind};

pub(crate) struct Schema {
    /// Every type, the app's own and those of introspection too.
    pub types: Types,
    pub engine: Engine,
    pub realm: RealmKind,
    /// If not, a type with the name of their root is the app's own.
    pub has_subscriptions: bool,
    own_names: OwnNames,
    operations: HashMap<String, (Arc<Entity>, Verb)>,
    /// The operations on the rows that refer to a row, by the row's entity and then by field.
    under_rows: HashMap<String, HashMap<String, Backwards>>,
}

/// An operation on the rows that refer to another.
pub(super) struct Backwards {
    pub entity: Arc<Entity>,
    pub verb: Verb,
    pub link: Link,
}

impl Schema {
    pub fn new(model: &Model, resolvers: &Resolvers, realm: RealmKind) -> Self {
        let resolvers = for_realm(resolvers, realm);
        let (generated, taken) = generate::types(model, realm, &resolvers.names);
        if realm == RealmKind::System {
            taken.warn();
        }
        let own_names = resolvers.names.clone();
        let has_subscriptions = generated.kind(names::SUBSCRIPTION_TYPE).is_some();
        let (engine, types) = Engine::new(generated, resolvers);
        let mut operations = HashMap::new();
        for entity in &model.entities {
            let verbs = Root::ALL.into_iter().flat_map(|root| taken.verbs(entity, root));
            operations.extend(
                verbs.map(|verb| (verb.field_name(&entity.name), (Arc::clone(entity), verb))),
            );
        }
        let mut under_rows = HashMap::<_, HashMap<_, _>>::new();
        for Referrer { entity, field, reference } in model.references() {
            let link = Link::Reference { field, target: Arc::clone(model.target(reference)) };
            under_rows.entry(reference.to.clone()).or_default().extend(Verb::of(entity).map(
                |verb| {
                    let name = verb.field_name(reference.reverse_name(&entity.name));
                    (name, Backwards { entity: Arc::clone(entity), verb, link: link.clone() })
                },
            ));
        }
        Self { types, engine, realm, has_subscriptions, own_names, operations, under_rows }
    }

    /// The operation that a field of this entity's rows stands for, if it follows a reference backwards.
    pub(super) fn backwards(&self, entity: &Entity, field: &str) -> Option<&Backwards> {
        self.under_rows.get(&entity.name)?.get(field)
    }

    /// Whether one of the app's resolvers has this field.
    pub(super) fn is_apps_own(&self, root: Root, field: &str) -> bool {
        self.own_names.fields.contains(&(root.name(), field.to_owned()))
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
    let resolvers = for_realm(resolvers, realm);
    Engine::sdl(generate::types(model, realm, &resolvers.names).0, resolvers)
}
