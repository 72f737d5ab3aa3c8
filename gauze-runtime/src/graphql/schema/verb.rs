//! The operations that each entity has.

use gauze_model::{Method, names::Root};

/// The methods that are operations too, as `member` is not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Crud {
    Create,
    Read,
    Count,
    Update,
    Delete,
}

impl Crud {
    pub(super) fn method(self) -> Method {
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
pub(crate) struct Verb {
    pub crud: Crud,
    pub paged: bool,
}

impl Verb {
    pub(super) const ALL: [Self; 8] = [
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

    /// `rows` is an entity's name, or a reference's name for the way back.
    pub(super) fn field_name(self, rows: &str) -> String {
        format!("{}{}_{}", if self.paged { "cursor_" } else { "" }, self.crud.method().name(), rows)
    }
}
