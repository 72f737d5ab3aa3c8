//! A caller's conditions, validated, and their SQL.

use gauze_model::{EntityKind, FieldType, ID, Value};

use super::{
    Pattern, access,
    draft::{Draft, all, any, unseen},
    row::RowRef,
};
use crate::operation::SortKey;

#[derive(Clone, Debug)]
pub(crate) enum Filter {
    /// The field has one of these values, which may include null.
    In(usize, Vec<Value>),
    NotIn(usize, Vec<Value>),
    AtLeast(usize, Value),
    AtMost(usize, Value),
    Matches(usize, Pattern),
    /// The row sorts after this key, or with it if `inclusive`.
    After {
        key: Vec<(SortKey, Value)>,
        inclusive: bool,
    },
}

impl Filter {
    pub(super) fn fields(&self) -> Vec<usize> {
        match self {
            Self::In(field, _)
            | Self::NotIn(field, _)
            | Self::AtLeast(field, _)
            | Self::AtMost(field, _)
            | Self::Matches(field, _) => vec![*field],
            Self::After { key, .. } => key.iter().map(|(sort, _)| sort.field).collect(),
        }
    }

    /// The field whose index, if it has one, leads straight to the rows that pass.
    pub(super) fn sought_field(&self) -> Option<usize> {
        match self {
            Self::NotIn(..) | Self::Matches(..) => None,
            _ => self.fields().first().copied(),
        }
    }
}

impl Draft {
    /// `values` has no null in it.
    pub(super) fn listed(&self, column: &str, ty: &FieldType, values: &[&Value]) -> String {
        match values {
            [] => any([]),
            [only] => format!("{column} = {}", self.bind(ty, only)),
            several => self.dialect.one_of(self, column, ty, several),
        }
    }

    pub(super) fn has_id_in(&self, column: &str, ids: &[Value]) -> String {
        self.listed(column, &FieldType::Uuid, &Vec::from_iter(ids))
    }
}

impl RowRef<'_> {
    pub fn filter(self, filter: &Filter) -> String {
        match filter {
            Filter::In(field, values) => self.is_in(*field, values),
            Filter::NotIn(field, values) => {
                // SQL's `NOT` leaves a null row out whatever the list holds.
                let keeps_null = !values.iter().any(Value::is_null);
                let is_unlisted = format!("NOT {}", self.is_in(*field, values));
                any([is_unlisted].into_iter().chain(keeps_null.then(|| self.is_null(*field))))
            }
            Filter::AtLeast(field, value) => self.compare(*field, ">=", value),
            Filter::AtMost(field, value) => self.compare(*field, "<=", value),
            Filter::Matches(field, pattern) => {
                self.draft.dialect.matches(self.draft, &self.column(*field), pattern)
            }
            Filter::After { key, inclusive } => self.after(key, *inclusive),
        }
    }

    fn compare(self, field: usize, operator: &str, value: &Value) -> String {
        format!("{} {operator} {}", self.column(field), self.value(field, value))
    }

    fn is_null(self, field: usize) -> String {
        format!("{} IS NULL", self.column(field))
    }

    pub fn is_in(self, field: usize, values: &[Value]) -> String {
        let (nulls, others): (Vec<_>, Vec<_>) = values.iter().partition(|value| value.is_null());
        let mut listed =
            self.draft.listed(&self.column(field), &self.entity.fields[field].ty, &others);
        if field == ID && matches!(self.entity.kind, EntityKind::Access(_)) {
            // A list's ids are computed, so no index has them; the records that they lead back to are indexed.
            let records: Vec<Value> = others
                .iter()
                .filter_map(|id| id.as_uuid())
                .flat_map(access::possible_records)
                .map(Value::Uuid)
                .collect();
            listed =
                all([listed, self.draft.has_id_in(&self.named(access::VIEW_RECORD), &records)]);
        }
        match (nulls.is_empty(), others.is_empty()) {
            (true, _) => listed,
            (false, true) => self.is_null(field),
            (false, false) => any([listed, self.is_null(field)]),
        }
    }

    /// From the last column back: "past this column's value, or at it and past the rest".
    fn after(self, key: &[(SortKey, Value)], inclusive: bool) -> String {
        let Some(((sort, value), leading)) = key.split_last() else { return all([]) };
        leading.iter().rfold(self.past(*sort, value, inclusive), |rest, (sort, value)| {
            // "At or past" stands alone in front, where an index can use it.
            all([self.past(*sort, value, true), any([self.past(*sort, value, false), rest])])
        })
    }

    fn past(self, sort: SortKey, value: &Value, inclusive: bool) -> String {
        if value.is_null() {
            return match (sort.nulls_last, inclusive) {
                (true, true) => self.is_null(sort.field),
                (true, false) => any([]),
                (false, true) => all([]),
                (false, false) => format!("{} IS NOT NULL", self.column(sort.field)),
            };
        }
        let operator = match (sort.descending, inclusive) {
            (false, false) => ">",
            (false, true) => ">=",
            (true, false) => "<",
            (true, true) => "<=",
        };
        // Unseen, or PostgreSQL would plan anew for each cursor.
        let bound = unseen(self.value(sort.field, value));
        let past = format!("{} {operator} {bound}", self.column(sort.field));
        let nulls_follow = sort.nulls_last && !self.entity.fields[sort.field].required;
        if nulls_follow { any([past, self.is_null(sort.field)]) } else { past }
    }

    /// `ORDER BY` with a space in front, or nothing.
    pub fn order_by(self, order: &[SortKey]) -> String {
        let mut sql = String::new();
        for key in order {
            // Naming a place for nulls where there are none would keep an index from being used.
            let nulls = match (self.entity.fields[key.field].required, key.nulls_last) {
                (true, _) => "",
                (false, true) => " NULLS LAST",
                (false, false) => " NULLS FIRST",
            };
            let opening = if sql.is_empty() { " ORDER BY " } else { ", " };
            let direction = if key.descending { " DESC" } else { "" };
            sql.extend([opening, &self.column(key.field), direction, nulls]);
        }
        sql
    }
}
