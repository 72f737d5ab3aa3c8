//! Scopes: statements about rows and the access rows that point at them.

use std::sync::Arc;

use gauze_model::{Entity, List, Role, Value};

use super::Holder;

/// Something that is true or false of a row.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Scope {
    All(Vec<Scope>),
    Any(Vec<Scope>),
    Not(Box<Scope>),
    /// The term has this value. If it can be null, test for that first.
    Equal(Term, Value),
    Holds(Box<Holding>),
    /// The access row at hand is one of this holder's.
    HeldBy(Holder),
    /// A row of `entity` has this id and is in `scope`, whose fields are that row's.
    Exists {
        entity: Arc<Entity>,
        id: Term,
        scope: Box<Scope>,
    },
    /// The field at this position names one of these tables, and the scope beside that holds.
    ByTable(usize, Vec<(String, Scope)>),
}

/// A value that a scope speaks of.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Term {
    /// A field of the row at hand.
    Field(usize),
    /// The id of the parent that the row was reached from.
    Parent,
    Value(Value),
}

/// The holder has an access row, in one of `roles`, for exactly this target.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Holding {
    pub holder: Holder,
    pub list: List,
    pub roles: &'static [Role],
    pub table: Term,
    /// Null for the whole table.
    pub row: Term,
    pub method: Term,
    /// The row must not expire before this instant; if that is null, never.
    pub lasting_until: Option<Term>,
}

impl From<Holding> for Scope {
    fn from(holding: Holding) -> Self {
        Self::Holds(Box::new(holding))
    }
}

/// Fields that are null, to filters and orders too, in the rows of a scope.
#[derive(Debug)]
pub(crate) struct Veil {
    pub fields: &'static [usize],
    pub rows: Scope,
}

impl Term {
    pub const WHOLE_TABLE: Self = Self::Value(Value::Null);

    pub fn equals(&self, value: impl Into<Value>) -> Scope {
        let value = value.into();
        match self {
            Self::Value(own) => Scope::constant(*own == value),
            term => Scope::Equal(term.clone(), value),
        }
    }
}

impl<T: Into<Value>> From<T> for Term {
    fn from(value: T) -> Self {
        Self::Value(value.into())
    }
}

impl Scope {
    pub const EVERYTHING: Self = Self::All(Vec::new());
    pub const NOTHING: Self = Self::Any(Vec::new());

    pub fn constant(truth: bool) -> Self {
        if truth { Self::EVERYTHING } else { Self::NOTHING }
    }

    /// The scope's truth, if that is the same for every row and database.
    pub fn as_constant(&self) -> Option<bool> {
        match self {
            Self::All(parts) if parts.is_empty() => Some(true),
            Self::Any(parts) if parts.is_empty() => Some(false),
            _ => None,
        }
    }

    pub fn all(scopes: impl IntoIterator<Item = Self>) -> Self {
        let mut parts = Vec::new();
        for scope in scopes {
            match scope {
                Self::All(inner) => parts.extend(inner),
                nothing if nothing.as_constant() == Some(false) => return nothing,
                other => parts.push(other),
            }
        }
        Self::All(parts)
    }

    pub fn any(scopes: impl IntoIterator<Item = Self>) -> Self {
        let mut parts = Vec::new();
        for scope in scopes {
            match scope {
                Self::Any(inner) => parts.extend(inner),
                everything if everything.as_constant() == Some(true) => return everything,
                other => parts.push(other),
            }
        }
        Self::Any(parts)
    }

    /// What must all hold for this to hold.
    pub(super) fn parts(&self) -> &[Self] {
        match self {
            Self::All(parts) => parts,
            single => std::slice::from_ref(single),
        }
    }

    /// Whether this is true of every row or of none, as a table-wide access row makes it.
    pub(super) fn is_alike_for_all(&self) -> bool {
        let is_given = |term: &Term| matches!(term, Term::Value(_));
        match self {
            Self::All(parts) | Self::Any(parts) => parts.iter().all(Self::is_alike_for_all),
            Self::Not(scope) => scope.is_alike_for_all(),
            Self::Holds(holding) => {
                let Holding { table, row, method, lasting_until, .. } = &**holding;
                [table, row, method].into_iter().chain(lasting_until).all(is_given)
            }
            Self::Equal(..) | Self::HeldBy(_) | Self::Exists { .. } | Self::ByTable(..) => false,
        }
    }

    /// `table` names one of these entities' tables, and `test` holds of that entity.
    pub fn by_table<'a>(
        table: &Term,
        mut entities: impl Iterator<Item = &'a Arc<Entity>>,
        test: impl Fn(&Arc<Entity>) -> Self,
    ) -> Self {
        match table {
            Term::Value(table) => entities
                .find(|entity| table.as_str() == Some(&entity.table))
                .map_or(Self::NOTHING, test),
            Term::Field(field) => {
                let cases = entities.map(|entity| (entity.table.clone(), test(entity)));
                Self::ByTable(*field, cases.filter(|(_, case)| *case != Self::NOTHING).collect())
            }
            Term::Parent => Self::NOTHING,
        }
    }

    /// The same for the rows whose `field` names `table`, but speaking of that field and not the table.
    pub(super) fn with_table_from(&self, field: usize, table: &str) -> Self {
        let within = |scope: &Self| scope.with_table_from(field, table);
        match self {
            Self::All(parts) => Self::All(parts.iter().map(within).collect()),
            Self::Any(parts) => Self::Any(parts.iter().map(within).collect()),
            Self::Not(scope) => Self::Not(Box::new(within(scope))),
            Self::Holds(holding) if holding.table == table.into() => {
                Holding { table: Term::Field(field), ..(**holding).clone() }.into()
            }
            other => other.clone(),
        }
    }

    pub fn exists(entity: &Arc<Entity>, id: Term, scope: Self) -> Self {
        Self::Exists { entity: Arc::clone(entity), id, scope: Box::new(scope) }
    }
}

impl std::ops::Not for Scope {
    type Output = Self;

    fn not(self) -> Self {
        match self {
            // As "not this and not that", each part can become an anti-join.
            Self::Any(parts) => Self::all(parts.into_iter().map(Self::not)),
            Self::All(parts) if parts.is_empty() => Self::NOTHING,
            other => Self::Not(Box::new(other)),
        }
    }
}
