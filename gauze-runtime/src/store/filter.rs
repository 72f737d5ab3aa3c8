//! A caller's conditions, validated, and their SQL.

use gauze_model::{EntityKind, FieldType, ID, Value};
use sea_orm::sea_query::{Expr, ExprTrait};

use super::{
    Pattern, access,
    scope::{RowRef, all, any, constant},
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

impl RowRef<'_> {
    pub fn filter(self, filter: &Filter) -> Expr {
        match filter {
            Filter::In(field, values) => self.is_in(*field, values),
            Filter::NotIn(field, values) => {
                // SQL's `NOT` leaves a null row out whatever the list holds.
                let keeps_null = !values.iter().any(Value::is_null);
                any([self.is_in(*field, values).not()]
                    .into_iter()
                    .chain(keeps_null.then(|| self.column(*field).is_null())))
            }
            Filter::AtLeast(field, value) => self.column(*field).gte(self.value(*field, value)),
            Filter::AtMost(field, value) => self.column(*field).lte(self.value(*field, value)),
            Filter::Matches(field, pattern) => self.dialect.matches(self.column(*field), pattern),
            Filter::After { key, inclusive } => self.after(key, *inclusive),
        }
    }

    pub fn value(self, field: usize, value: &Value) -> Expr {
        self.dialect.bind(&self.entity.fields[field].ty, value)
    }

    pub fn is_in(self, field: usize, values: &[Value]) -> Expr {
        let (nulls, others): (Vec<_>, Vec<_>) = values.iter().partition(|value| value.is_null());
        let mut listed = self.listed(self.column(field), &self.entity.fields[field].ty, &others);
        if field == ID && matches!(self.entity.kind, EntityKind::Access(_)) {
            // A list's ids are computed, so no index has them; the records that they lead back to are indexed.
            let records: Vec<Value> = others
                .iter()
                .filter_map(|id| id.as_uuid())
                .flat_map(access::possible_records)
                .map(Value::Uuid)
                .collect();
            listed = listed.and(self.listed(
                self.named(access::VIEW_RECORD),
                &FieldType::Uuid,
                &Vec::from_iter(&records),
            ));
        }
        match (nulls.is_empty(), others.is_empty()) {
            (true, _) => listed,
            (false, true) => self.column(field).is_null(),
            (false, false) => listed.or(self.column(field).is_null()),
        }
    }

    pub fn listed(self, column: Expr, ty: &FieldType, values: &[&Value]) -> Expr {
        match values {
            [] => constant(false),
            [only] => column.eq(self.dialect.bind(ty, only)),
            several => self.dialect.one_of(column, ty, several),
        }
    }

    /// From the last column back: "past this column's value, or at it and past the rest".
    fn after(self, key: &[(SortKey, Value)], inclusive: bool) -> Expr {
        let Some(((sort, value), leading)) = key.split_last() else { return constant(true) };
        leading.iter().rfold(self.past(*sort, value, inclusive), |rest, (sort, value)| {
            // "At or past" stands alone in front, where an index can use it.
            all([self.past(*sort, value, true), self.past(*sort, value, false).or(rest)])
        })
    }

    fn past(self, sort: SortKey, value: &Value, inclusive: bool) -> Expr {
        let column = self.column(sort.field);
        if value.is_null() {
            return match (sort.nulls_last, inclusive) {
                (true, true) => column.is_null(),
                (true, false) => constant(false),
                (false, true) => constant(true),
                (false, false) => column.is_not_null(),
            };
        }
        let bound = self.value(sort.field, value);
        let past = match (sort.descending, inclusive) {
            (false, false) => column.gt(bound),
            (false, true) => column.gte(bound),
            (true, false) => column.lt(bound),
            (true, true) => column.lte(bound),
        };
        let nulls_follow = sort.nulls_last && !self.entity.fields[sort.field].required;
        if nulls_follow { past.or(self.column(sort.field).is_null()) } else { past }
    }
}
