//! The operations that each entity has.

use gauze_model::{Entity, EntityKind, Method, names::Root};

/// What an operation does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Crud {
    Create,
    CreateMany,
    Upsert,
    Read,
    Count,
    Aggregate,
    Update,
    Delete,
}

impl Crud {
    /// The method whose rule it follows, or follows first.
    pub fn method(self) -> Method {
        match self {
            Self::Create | Self::CreateMany | Self::Upsert => Method::Create,
            Self::Read | Self::Aggregate => Method::Read,
            Self::Count => Method::Count,
            Self::Update => Method::Update,
            Self::Delete => Method::Delete,
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::CreateMany => "create_many",
            Self::Upsert => "upsert",
            Self::Aggregate => "aggregate",
            plain => plain.method().name(),
        }
    }
}

/// One of the operations that each entity has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Verb {
    pub crud: Crud,
    pub paged: bool,
}

impl Verb {
    const ALL: [Self; 11] = [
        Self::plain(Crud::Read),
        Self::plain(Crud::Count),
        Self::plain(Crud::Aggregate),
        Self::cursor(Crud::Read),
        Self::plain(Crud::Create),
        Self::plain(Crud::CreateMany),
        Self::plain(Crud::Upsert),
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

    pub(super) fn of(entity: &Entity) -> impl Iterator<Item = Self> + use<> {
        let is_declared = entity.kind == EntityKind::Declared;
        let fits =
            move |verb: &Self| is_declared || !matches!(verb.crud, Crud::Aggregate | Crud::Upsert);
        Self::ALL.into_iter().filter(fits)
    }

    /// Whether it gives way to an operation or a resolver of the app's that has its name.
    pub(super) fn is_optional(self) -> bool {
        matches!(self.crud, Crud::CreateMany | Crud::Upsert | Crud::Aggregate)
    }

    pub fn root(self) -> Root {
        if matches!(self.crud.method(), Method::Read | Method::Count) {
            Root::Query
        } else {
            Root::Mutation
        }
    }

    /// Whether the name starts as an operation's does, whatever its entity.
    pub fn starts(name: &str) -> bool {
        Self::ALL.iter().any(|verb| name.starts_with(&verb.field_name("")))
    }

    /// `rows` is an entity's name, or a reference's name for the way back.
    pub(super) fn field_name(self, rows: &str) -> String {
        format!("{}{}_{}", if self.paged { "cursor_" } else { "" }, self.crud.name(), rows)
    }
}
