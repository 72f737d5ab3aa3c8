//! Predicates: what the access rules say about a row. A caller's own conditions are filters instead.

use std::sync::Arc;

use gauze_model::{Entity, List, Role, Value, built_in::access};

use super::principal::Principal;

/// Something that is true or false of the current row.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Predicate {
    And(Vec<Predicate>),
    Or(Vec<Predicate>),
    Not(Box<Predicate>),
    /// As in SQL, a null term is neither equal nor unequal to a value. Test for null first.
    Equals(Term, Value),
    HasAccessRow(Box<AccessLookup>),
    /// The current row is an access row, and belongs to this principal.
    HeldBy(Principal),
    /// A row of `entity` has this id and meets `predicate`, in which it is the current row.
    Exists {
        entity: Arc<Entity>,
        id: Term,
        predicate: Box<Predicate>,
    },
    /// The field at this position names one of these tables, and that table's predicate holds.
    ByTable(usize, Vec<(String, Predicate)>),
}

/// An operand of a predicate.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Term {
    /// A field of the current row, by position.
    Field(usize),
    /// In a nested read, the id of the parent that the current row was reached from.
    Parent,
    Value(Value),
}

/// An unexpired access row to look for: the principal's, in one of `roles`, on exactly this target.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct AccessLookup {
    pub principal: Principal,
    pub list: List,
    pub roles: &'static [Role],
    pub table: Term,
    /// Null for the whole table.
    pub row: Term,
    pub method: Term,
    /// The access row must not expire before this instant. If the term is null, it must never expire.
    pub lasting_until: Option<Term>,
}

impl AccessLookup {
    pub fn terms(&self) -> impl Iterator<Item = &Term> {
        [&self.table, &self.row, &self.method].into_iter().chain(&self.lasting_until)
    }
}

impl From<AccessLookup> for Predicate {
    fn from(lookup: AccessLookup) -> Self {
        Self::HasAccessRow(Box::new(lookup))
    }
}

/// Fields that read as null, to filters and orders too, in the rows that meet a predicate.
#[derive(Debug)]
pub(crate) struct ColumnMask {
    pub fields: &'static [usize],
    pub hidden_if: Predicate,
}

impl Term {
    pub const WHOLE_TABLE: Self = Self::Value(Value::Null);

    pub fn equals(&self, value: impl Into<Value>) -> Predicate {
        let value = value.into();
        match self {
            Self::Value(own) => Predicate::constant(*own == value),
            term => Predicate::Equals(term.clone(), value),
        }
    }

    pub fn as_field(&self) -> Option<usize> {
        match self {
            Self::Field(field) => Some(*field),
            Self::Parent | Self::Value(_) => None,
        }
    }

    pub fn as_value(&self) -> Option<&Value> {
        match self {
            Self::Value(value) => Some(value),
            Self::Field(_) | Self::Parent => None,
        }
    }
}

impl<T: Into<Value>> From<T> for Term {
    fn from(value: T) -> Self {
        Self::Value(value.into())
    }
}

impl Predicate {
    pub const TRUE: Self = Self::And(Vec::new());
    pub const FALSE: Self = Self::Or(Vec::new());

    pub fn constant(truth: bool) -> Self {
        if truth { Self::TRUE } else { Self::FALSE }
    }

    /// The predicate's value, if it is known without asking the database.
    pub fn as_constant(&self) -> Option<bool> {
        match self {
            Self::And(parts) if parts.is_empty() => Some(true),
            Self::Or(parts) if parts.is_empty() => Some(false),
            _ => None,
        }
    }

    /// Flattens nested conjunctions, and folds constants.
    pub fn and(predicates: impl IntoIterator<Item = Self>) -> Self {
        let mut parts = Vec::new();
        for predicate in predicates {
            match predicate {
                Self::And(inner) => parts.extend(inner),
                never if never.as_constant() == Some(false) => return never,
                other => parts.push(other),
            }
        }
        Self::And(parts)
    }

    /// Flattens nested disjunctions, and folds constants.
    pub fn or(predicates: impl IntoIterator<Item = Self>) -> Self {
        let mut parts = Vec::new();
        for predicate in predicates {
            match predicate {
                Self::Or(inner) => parts.extend(inner),
                always if always.as_constant() == Some(true) => return always,
                other => parts.push(other),
            }
        }
        Self::Or(parts)
    }

    pub fn exists(entity: &Arc<Entity>, id: Term, predicate: Self) -> Self {
        Self::Exists { entity: Arc::clone(entity), id, predicate: Box::new(predicate) }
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
                .map_or(Self::FALSE, test),
            Term::Field(field) => {
                let cases = entities.map(|entity| (entity.table.clone(), test(entity)));
                Self::ByTable(*field, cases.filter(|(_, case)| *case != Self::FALSE).collect())
            }
            Term::Parent => Self::FALSE,
        }
    }

    /// The predicates that must all hold for this one to hold.
    pub fn conjuncts(&self) -> &[Self] {
        match self {
            Self::And(parts) => parts,
            single => std::slice::from_ref(single),
        }
    }

    /// The fields of the current row that it reads.
    pub fn fields(&self) -> Vec<usize> {
        match self {
            Self::And(parts) | Self::Or(parts) => parts.iter().flat_map(Self::fields).collect(),
            Self::Not(inner) => inner.fields(),
            Self::Equals(term, _) | Self::Exists { id: term, .. } => {
                Vec::from_iter(term.as_field())
            }
            Self::HasAccessRow(lookup) => lookup.terms().filter_map(Term::as_field).collect(),
            Self::HeldBy(_) => vec![access::AGENT_TYPE, access::AGENT_ID],
            Self::ByTable(field, cases) => {
                cases.iter().flat_map(|(_, case)| case.fields()).chain([*field]).collect()
            }
        }
    }

    /// Whether it has the same value for every row, as a test for a table-wide grant has.
    pub fn is_row_independent(&self) -> bool {
        match self {
            Self::And(parts) | Self::Or(parts) => parts.iter().all(Self::is_row_independent),
            Self::Not(inner) => inner.is_row_independent(),
            Self::HasAccessRow(lookup) => lookup.terms().all(|term| term.as_value().is_some()),
            Self::Equals(..) | Self::HeldBy(_) | Self::Exists { .. } | Self::ByTable(..) => false,
        }
    }
}

impl std::ops::Not for Predicate {
    type Output = Self;

    fn not(self) -> Self {
        match self {
            // As "not this and not that", each part can become an anti-join.
            Self::Or(parts) => Self::and(parts.into_iter().map(Self::not)),
            Self::And(parts) if parts.is_empty() => Self::FALSE,
            other => Self::Not(Box::new(other)),
        }
    }
}
