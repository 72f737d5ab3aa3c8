//! A caller's conditions, once they are validated: those of `where` and its siblings, and a `filter`
//! alike. Fields are given by position.

use gauze_model::{Entity, FieldType, Value};

use super::{
    comparison::Comparison, condition::Join, order::OrderColumn, pattern::Pattern,
    predicate::Predicate,
};

/// True or false of a row. A test on a null field is false, unless it lists null.
#[derive(Clone, Debug)]
pub(crate) enum Filter {
    And(Vec<Filter>),
    Or(Vec<Filter>),
    Not(Box<Filter>),
    /// The field has one of these values, which may include null.
    In(usize, Vec<Value>),
    NotIn(usize, Vec<Value>),
    /// These fields have the values of one of these lists. Together they are unique.
    KeyIn(Vec<usize>, Vec<Vec<Value>>),
    Compare(usize, Comparison, Value),
    Matches(usize, Pattern),
    /// The row sorts after this key, or equal to it if `inclusive`.
    After {
        key: Vec<(OrderColumn, Value)>,
        inclusive: bool,
    },
    Exists(Box<Crossing>),
    /// A condition that Gauze itself puts on the rows, and that no index serves.
    Meets(Predicate),
}

/// The current row meets `from`, and the join leads to a row that meets `to` and passes all of `filters`.
#[derive(Clone, Debug)]
pub(crate) struct Crossing {
    pub join: Join,
    pub from: Predicate,
    pub to: Predicate,
    pub filters: Vec<Filter>,
}

impl Crossing {
    /// Whether it is best read from its far end, as an index there leads to few rows.
    pub fn is_selective(&self) -> bool {
        self.filters.iter().any(|filter| match filter {
            Filter::Exists(onward) => onward.is_selective(),
            filter => filter.names_rows(&self.join.entity),
        })
    }

    fn is_along(&self, other: &Self) -> bool {
        let way = |Self { join, .. }: &Self| (join.from, join.entity.name.clone(), join.to);
        way(self) == way(other)
    }
}

impl Filter {
    pub fn constant(truth: bool) -> Self {
        if truth { Self::And(Vec::new()) } else { Self::Or(Vec::new()) }
    }

    fn as_constant(&self) -> Option<bool> {
        match self {
            Self::And(parts) if parts.is_empty() => Some(true),
            Self::Or(parts) if parts.is_empty() => Some(false),
            _ => None,
        }
    }

    /// Flattens nested conjunctions, and folds constants.
    pub fn and(filters: impl IntoIterator<Item = Self>) -> Self {
        let parts = Vec::from_iter(filters.into_iter().flat_map(Self::into_conjuncts));
        match parts.iter().any(|part| part.as_constant() == Some(false)) {
            true => Self::constant(false),
            false => <[Self; 1]>::try_from(parts).map_or_else(Self::And, |[only]| only),
        }
    }

    /// Flattens nested disjunctions, folds constants, and crosses each reference once.
    pub fn or(filters: impl IntoIterator<Item = Self>) -> Self {
        let (mut parts, mut crossings) = (Vec::new(), Vec::<(Box<Crossing>, Vec<Self>)>::new());
        let disjuncts = |filter| if let Self::Or(parts) = filter { parts } else { vec![filter] };
        for filter in filters.into_iter().flat_map(disjuncts) {
            let Self::Exists(mut crossing) = filter else {
                parts.push(filter);
                continue;
            };
            let beyond = Self::and(std::mem::take(&mut crossing.filters));
            match crossings.iter_mut().find(|(known, _)| known.is_along(&crossing)) {
                Some((_, alternatives)) => alternatives.push(beyond),
                None => crossings.push((crossing, vec![beyond])),
            }
        }
        parts.extend(crossings.into_iter().map(|(crossing, alternatives)| {
            Self::Exists(Box::new(Crossing {
                filters: Self::or(alternatives).into_conjuncts(),
                ..*crossing
            }))
        }));
        match parts.iter().any(|part| part.as_constant() == Some(true)) {
            true => Self::constant(true),
            false => <[Self; 1]>::try_from(parts).map_or_else(Self::Or, |[only]| only),
        }
    }

    /// The filters that a row must all pass to pass this one.
    pub fn into_conjuncts(self) -> Vec<Self> {
        if let Self::And(parts) = self { parts } else { vec![self] }
    }

    /// The filters that it is made of, also those beyond a reference.
    pub fn parts(&self) -> &[Self] {
        match self {
            Self::And(parts) | Self::Or(parts) => parts,
            Self::Not(inner) => std::slice::from_ref(inner),
            Self::Exists(crossing) => &crossing.filters,
            _ => &[],
        }
    }

    /// How many levels of parts it has.
    pub fn depth(&self) -> usize {
        self.parts().iter().map(|part| 1 + part.depth()).max().unwrap_or(0)
    }

    /// The fields of the current row that it reads.
    pub fn fields(&self) -> Vec<usize> {
        match self {
            Self::And(parts) | Self::Or(parts) => parts.iter().flat_map(Self::fields).collect(),
            Self::Not(inner) => inner.fields(),
            Self::In(field, _)
            | Self::NotIn(field, _)
            | Self::Compare(field, ..)
            | Self::Matches(field, _) => vec![*field],
            Self::Exists(crossing) => [vec![crossing.join.from], crossing.from.fields()].concat(),
            Self::KeyIn(fields, _) => fields.clone(),
            Self::After { key, .. } => key.iter().map(|(column, _)| column.field).collect(),
            Self::Meets(predicate) => predicate.fields(),
        }
    }

    /// The field whose index, if it has one, leads straight to the rows that pass.
    pub fn sargable_field(&self) -> Option<usize> {
        match self {
            Self::In(field, _) | Self::Compare(field, ..) => Some(*field),
            Self::After { key, .. } => key.first()?.0.own_field(),
            Self::Exists(crossing) => crossing.is_selective().then_some(crossing.join.from),
            Self::And(_)
            | Self::Or(_)
            | Self::Not(_)
            | Self::NotIn(..)
            | Self::KeyIn(..)
            | Self::Matches(..)
            | Self::Meets(_) => None,
        }
    }

    /// Whether it lists unique values or ids. Another indexed field, such as a status, may match half a table.
    fn names_rows(&self, entity: &Entity) -> bool {
        let Self::In(field, values) = self else { return false };
        let field = &entity.fields[*field];
        let is_selective = field.unique || (field.indexed && field.ty == FieldType::Uuid);
        is_selective && !values.contains(&Value::Null)
    }
}

impl std::ops::Not for Filter {
    type Output = Self;

    fn not(self) -> Self {
        match self {
            Self::Not(inner) => *inner,
            Self::In(field, values) => Self::NotIn(field, values),
            Self::NotIn(field, values) => Self::In(field, values),
            other => match other.as_constant() {
                Some(truth) => Self::constant(!truth),
                None => Self::Not(Box::new(other)),
            },
        }
    }
}
