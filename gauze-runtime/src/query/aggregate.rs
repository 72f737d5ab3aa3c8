//! What an aggregate asks for, and the groups that it gives.

use gauze_model::{FieldType, Value};

#[derive(Clone, Debug, Default, Hash)]
pub(crate) struct Aggregation {
    pub keys: Vec<Key>,
    /// Each once. The rows are counted in any case.
    pub measures: Vec<Measure>,
    /// As the caller gave it. The keys break its ties.
    pub order: Vec<GroupOrder>,
}

impl Aggregation {
    /// The key's position. It is added if it is new.
    pub fn key(&mut self, key: Key) -> usize {
        position_or_push(&mut self.keys, key)
    }

    /// The measure's position. It is added if it is new.
    pub fn measure(&mut self, measure: Measure) -> usize {
        position_or_push(&mut self.measures, measure)
    }

    /// The fields that it reads, some perhaps several times.
    pub fn fields(&self) -> impl Iterator<Item = usize> {
        self.keys.iter().map(|key| key.field).chain(self.measures.iter().map(|it| it.field))
    }
}

fn position_or_push<T: PartialEq>(items: &mut Vec<T>, item: T) -> usize {
    items.iter().position(|known| *known == item).unwrap_or_else(|| {
        items.push(item);
        items.len() - 1
    })
}

/// A field that the rows are grouped by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Key {
    pub field: usize,
    pub unit: Option<DateUnit>,
}

/// A period to group dates and times by, in UTC. The key of a group is the period's start.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum DateUnit {
    /// From midnight.
    Day,
    /// From Monday.
    Week,
    /// From its first day.
    Month,
    /// From the first of January.
    Year,
}

impl DateUnit {
    pub(crate) const ALL: [Self; 4] = [Self::Day, Self::Week, Self::Month, Self::Year];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Day => "DAY",
            Self::Week => "WEEK",
            Self::Month => "MONTH",
            Self::Year => "YEAR",
        }
    }
}

/// A function of a field's values in a group. It skips nulls, and is null over none.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Measure {
    pub function: Function,
    pub field: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Function {
    Sum,
    Avg,
    Min,
    Max,
}

impl Function {
    pub const ALL: [Self; 4] = [Self::Sum, Self::Avg, Self::Min, Self::Max];

    pub fn name(self) -> &'static str {
        match self {
            Self::Sum => "sum",
            Self::Avg => "avg",
            Self::Min => "min",
            Self::Max => "max",
        }
    }

    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|function| function.name() == name)
    }

    /// The type of its result. `None` if it does not take a field of this type.
    pub fn result(self, ty: &FieldType) -> Option<FieldType> {
        match (self, ty) {
            (Self::Sum, FieldType::Int) => Some(FieldType::BigInt),
            (Self::Sum, _) => ty.is_number().then(|| ty.clone()),
            (Self::Avg, _) => ty.is_number().then_some(FieldType::Float),
            (Self::Min | Self::Max, _) => ty.has_extremes().then(|| ty.clone()),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct GroupOrder {
    pub by: GroupPart,
    pub descending: bool,
    pub nulls_last: bool,
}

/// One value of a group. Keys and measures are given by their positions in the [`Aggregation`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum GroupPart {
    Key(usize),
    Count,
    Measure(usize),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Group {
    pub keys: Vec<Value>,
    pub count: u64,
    pub measures: Vec<Value>,
}

impl Group {
    /// A function of a field or, with `None`, the field as a key, if the aggregation has that.
    pub fn value(
        &self,
        of: &Aggregation,
        function: Option<Function>,
        field: usize,
    ) -> Option<&Value> {
        match function {
            Some(function) => self
                .measures
                .get(of.measures.iter().position(|it| *it == Measure { function, field })?),
            None => self.keys.get(of.keys.iter().position(|key| key.field == field)?),
        }
    }
}
