//! Predicates: what the access rules say about a row. A caller's own conditions are filters instead.

use std::sync::Arc;

use gauze_model::{Entity, List, Role, Value, built_in::access};

use super::{grantor::GrantorCheck, principal::Principal};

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
    /// The two terms have one value, which is not null.
    Same(Term, Term),
    /// The row of this group table that has this id is one of the principal's groups.
    IsMember(Principal, String, Term),
    /// The row with this id has an ancestor, or a confining target, that meets one of the cases.
    HasAncestor(Term, Vec<AncestorCase>),
    /// Each confining target that is listed under this id meets one of the cases. One on a path that
    /// no case names, as after a migration that this server has not seen, makes it false.
    EveryConfiner(Term, Vec<AncestorCase>),
    /// One of the paths with these numbers leads from `row` to `ancestor`.
    IsAncestor {
        row: Term,
        paths: Vec<i32>,
        ancestor: Term,
    },
    /// The row with this id has so few ancestors that a child of it is sure not to lie too deep.
    IsShallow(Term),
    /// The row with this id has an unexpired grant, made by an agent that fails the check.
    HasThirdPartyGrant(Term, GrantorCheck),
}

/// A test on the rows at the end of some paths.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct AncestorCase {
    /// The numbers of the paths. They all end at one entity.
    pub paths: Vec<i32>,
    /// Paths that lead on from such a row to another, which `paths` then reach too. Where both rows
    /// pass the test, a search for descendants can skip the first.
    pub onward: Vec<i32>,
    /// In it, the row at the end is [`Term::Ancestor`].
    pub predicate: Predicate,
}

impl AncestorCase {
    pub fn new(paths: Vec<i32>, predicate: Predicate) -> Self {
        Self { paths, onward: Vec::new(), predicate }
    }
}

/// An operand of a predicate.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Term {
    /// A field of the current row, by position.
    Field(usize),
    /// In a nested read, the id of the parent that the current row was reached from.
    Parent,
    /// The id of the row that the innermost [`AncestorCase`] is testing.
    Ancestor,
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

    /// The two have one value, which is not null.
    pub fn same_as(&self, other: &Self) -> Predicate {
        match (self, other) {
            (Self::Value(own), Self::Value(other)) => {
                Predicate::constant(own == other && !own.is_null())
            }
            _ => Predicate::Same(self.clone(), other.clone()),
        }
    }

    pub fn is_set(&self) -> Predicate {
        !self.equals(Value::Null)
    }

    pub fn as_field(&self) -> Option<usize> {
        match self {
            Self::Field(field) => Some(*field),
            Self::Parent | Self::Ancestor | Self::Value(_) => None,
        }
    }

    pub fn as_value(&self) -> Option<&Value> {
        match self {
            Self::Value(value) => Some(value),
            Self::Field(_) | Self::Parent | Self::Ancestor => None,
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

    pub fn has_ancestor(row: &Term, cases: impl IntoIterator<Item = AncestorCase>) -> Self {
        let can_hold =
            |case: &AncestorCase| !case.paths.is_empty() && case.predicate != Self::FALSE;
        let cases = Vec::from_iter(cases.into_iter().filter(can_hold));
        if cases.is_empty() { Self::FALSE } else { Self::HasAncestor(row.clone(), cases) }
    }

    pub fn is_ancestor(row: &Term, paths: impl IntoIterator<Item = i32>, ancestor: Term) -> Self {
        let paths = Vec::from_iter(paths);
        if paths.is_empty() {
            Self::FALSE
        } else {
            Self::IsAncestor { row: row.clone(), paths, ancestor }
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
                .map_or(Self::FALSE, test),
            Term::Field(field) => {
                let cases = entities.map(|entity| (entity.table.clone(), test(entity)));
                let cases = Vec::from_iter(cases.filter(|(_, case)| *case != Self::FALSE));
                if cases.is_empty() { Self::FALSE } else { Self::ByTable(*field, cases) }
            }
            Term::Parent | Term::Ancestor => Self::FALSE,
        }
    }

    /// A predicate that implies this one, and in which only the agent's own access rows count for it.
    pub fn without_groups(&self) -> Self {
        let alone = |principal: &Principal| Principal::alone(&principal.agent);
        let each = |cases: &[AncestorCase]| {
            Vec::from_iter(cases.iter().map(|AncestorCase { paths, onward, predicate }| {
                let predicate = predicate.without_groups();
                AncestorCase { paths: paths.clone(), onward: onward.clone(), predicate }
            }))
        };
        match self {
            Self::And(parts) => Self::and(parts.iter().map(Self::without_groups)),
            Self::Or(parts) => Self::or(parts.iter().map(Self::without_groups)),
            Self::HasAccessRow(lookup) => {
                AccessLookup { principal: alone(&lookup.principal), ..(**lookup).clone() }.into()
            }
            Self::HeldBy(principal) => Self::HeldBy(alone(principal)),
            Self::IsMember(..) => Self::FALSE,
            Self::Exists { entity, id, predicate } => {
                Self::exists(entity, id.clone(), predicate.without_groups())
            }
            Self::HasAncestor(row, cases) => Self::has_ancestor(row, each(cases)),
            Self::EveryConfiner(row, cases) => Self::EveryConfiner(row.clone(), each(cases)),
            // Under a negation, fewer access rows would make it hold more often.
            Self::Not(_)
            | Self::ByTable(..)
            | Self::Equals(..)
            | Self::Same(..)
            | Self::IsAncestor { .. }
            | Self::IsShallow(_)
            | Self::HasThirdPartyGrant(..) => self.clone(),
        }
    }

    /// The predicates that must all hold for this one to hold.
    pub fn conjuncts(&self) -> &[Self] {
        match self {
            Self::And(parts) => parts,
            single => std::slice::from_ref(single),
        }
    }

    /// The predicates of which one must hold for this one to hold.
    pub fn disjuncts(&self) -> &[Self] {
        match self {
            Self::Or(parts) => parts,
            single => std::slice::from_ref(single),
        }
    }

    /// The fields of the current row that it reads.
    pub fn fields(&self) -> Vec<usize> {
        match self {
            Self::And(parts) | Self::Or(parts) => parts.iter().flat_map(Self::fields).collect(),
            Self::Not(inner) => inner.fields(),
            Self::Equals(term, _)
            | Self::Exists { id: term, .. }
            | Self::IsMember(_, _, term)
            | Self::HasThirdPartyGrant(term, _)
            | Self::IsShallow(term) => Vec::from_iter(term.as_field()),
            Self::Same(first, second) | Self::IsAncestor { row: first, ancestor: second, .. } => {
                [first, second].into_iter().filter_map(Term::as_field).collect()
            }
            Self::HasAncestor(row, cases) | Self::EveryConfiner(row, cases) => cases
                .iter()
                .flat_map(|case| case.predicate.fields())
                .chain(row.as_field())
                .collect(),
            Self::HasAccessRow(lookup) => lookup.terms().filter_map(Term::as_field).collect(),
            Self::HeldBy(_) => vec![access::AGENT_TYPE, access::AGENT_ID],
            Self::ByTable(field, cases) => {
                cases.iter().flat_map(|(_, case)| case.fields()).chain([*field]).collect()
            }
        }
    }

    /// About how much work it is to plan, in lookups of one agent's access rows.
    pub fn cost(&self) -> usize {
        let of = |principal: &Principal| if principal.has_groups() { 8 } else { 1 };
        match self {
            Self::And(parts) | Self::Or(parts) => parts.iter().map(Self::cost).sum(),
            Self::Not(inner) => inner.cost(),
            Self::Exists { predicate, .. } => 1 + predicate.cost(),
            Self::ByTable(_, cases) => cases.iter().map(|(_, case)| case.cost()).sum(),
            Self::HasAncestor(_, cases) | Self::EveryConfiner(_, cases) => {
                1 + cases.iter().map(|case| case.predicate.cost()).sum::<usize>()
            }
            Self::HasAccessRow(lookup) => of(&lookup.principal),
            Self::HeldBy(principal) | Self::IsMember(principal, ..) => of(principal),
            Self::IsAncestor { .. } | Self::IsShallow(_) => 1,
            Self::HasThirdPartyGrant(_, check) => 2 + check.accepted.len(),
            Self::Equals(..) | Self::Same(..) => 0,
        }
    }

    /// Whether it has the same value for every row, as a test for a table-wide grant has.
    pub fn is_row_independent(&self) -> bool {
        self.depends_only_on(&[])
    }

    /// Whether it is known to read nothing of the current row but these terms.
    pub fn depends_only_on(&self, terms: &[Term]) -> bool {
        let is_known = |term: &Term| term.as_value().is_some() || terms.contains(term);
        match self {
            Self::And(parts) | Self::Or(parts) => {
                parts.iter().all(|part| part.depends_only_on(terms))
            }
            Self::Not(inner) => inner.depends_only_on(terms),
            Self::HasAccessRow(lookup) => lookup.terms().all(is_known),
            Self::IsMember(_, _, term)
            | Self::IsShallow(term)
            | Self::HasThirdPartyGrant(term, _) => is_known(term),
            Self::Same(first, second) | Self::IsAncestor { row: first, ancestor: second, .. } => {
                is_known(first) && is_known(second)
            }
            Self::HasAncestor(row, cases) | Self::EveryConfiner(row, cases) => {
                let within = [terms, &[Term::Ancestor]].concat();
                is_known(row) && cases.iter().all(|case| case.predicate.depends_only_on(&within))
            }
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
