//! The schema of a realm.

mod generate;
mod library;
mod resolvers;
mod types;

use std::{collections::HashMap, sync::Arc};

use gauze_model::{Entity, Method, names::Root};

pub(crate) use self::resolvers::{Resolver, Resolvers};
pub(super) use self::{
    generate::{AGENT_FIELD, AGENT_TYPE, COUNT_TYPE, page_info_type},
    library::Library,
    types::{InputDef, Shape, Types},
};
use crate::{App, RealmKind};

/// One of the operations that each entity has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Verb {
    pub method: Method,
    pub paged: bool,
}

impl Verb {
    const ALL: [Self; 8] = [
        Self::plain(Method::Read),
        Self::plain(Method::Count),
        Self::cursor(Method::Read),
        Self::plain(Method::Create),
        Self::plain(Method::Update),
        Self::plain(Method::Delete),
        Self::cursor(Method::Update),
        Self::cursor(Method::Delete),
    ];

    const fn plain(method: Method) -> Self {
        Self { method, paged: false }
    }

    const fn cursor(method: Method) -> Self {
        Self { method, paged: true }
    }

    pub fn root(self) -> Root {
        if matches!(self.method, Method::Read | Method::Count) {
            Root::Query
        } else {
            Root::Mutation
        }
    }

    fn field_name(self, entity: &Entity) -> String {
        format!("{}{}_{}", if self.paged { "cursor_" } else { "" }, self.method.name(), entity.name)
    }
}

pub(super) struct Schema {
    /// Every type, the app's own and those of introspection too.
    pub types: Types,
    pub library: Library,
    pub realm: RealmKind,
    operations: HashMap<String, (Arc<Entity>, Verb)>,
}

impl Schema {
    pub fn new(app: &App, realm: RealmKind) -> Self {
        let (library, types) =
            Library::new(generate::types(app.model(), realm), resolvers(app, realm));
        let verbs = |entity: &Arc<Entity>| {
            Verb::ALL.map(|verb| (verb.field_name(entity), (Arc::clone(entity), verb)))
        };
        Self {
            types,
            library,
            realm,
            operations: app.model().entities.iter().flat_map(verbs).collect(),
        }
    }

    /// The generated operation that a field under this root stands for.
    pub fn operation(&self, root: Root, field: &str) -> Option<&(Arc<Entity>, Verb)> {
        self.operations.get(field).filter(|(_, verb)| verb.root() == root)
    }
}

/// An app's own resolvers expect an agent, so the database realm has none.
fn resolvers(app: &App, realm: RealmKind) -> Resolvers {
    if realm == RealmKind::System { app.resolvers().clone() } else { Resolvers::default() }
}

pub(crate) fn sdl(app: &App, realm: RealmKind) -> String {
    Library::sdl(generate::types(app.model(), realm), resolvers(app, realm))
}
