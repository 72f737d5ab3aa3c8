//! The schema of a realm.

mod generate;
mod library;
mod operations;
mod resolvers;
pub(super) mod sharing;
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

/// The methods that are operations too, as `member` is not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Crud {
    Create,
    Read,
    Count,
    Update,
    Delete,
}

impl Crud {
    fn method(self) -> Method {
        match self {
            Self::Create => Method::Create,
            Self::Read => Method::Read,
            Self::Count => Method::Count,
            Self::Update => Method::Update,
            Self::Delete => Method::Delete,
        }
    }
}

/// One of the operations that each entity has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Verb {
    pub crud: Crud,
    pub paged: bool,
}

impl Verb {
    const ALL: [Self; 8] = [
        Self::plain(Crud::Read),
        Self::plain(Crud::Count),
        Self::cursor(Crud::Read),
        Self::plain(Crud::Create),
        Self::plain(Crud::Update),
        Self::plain(Crud::Delete),
        Self::cursor(Crud::Update),
        Self::cursor(Crud::Delete),
    ];

    const fn plain(crud: Crud) -> Self {
        Self { crud, paged: false }
    }

    const fn cursor(crud: Crud) -> Self {
        Self { crud, paged: true }
    }

    pub fn root(self) -> Root {
        if matches!(self.crud, Crud::Read | Crud::Count) { Root::Query } else { Root::Mutation }
    }

    fn field_name(self, entity: &Entity) -> String {
        format!(
            "{}{}_{}",
            if self.paged { "cursor_" } else { "" },
            self.crud.method().name(),
            entity.name
        )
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
