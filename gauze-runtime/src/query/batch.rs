//! Rows that are not stored, which a statement reads as if they were a table.

use std::collections::HashSet;

use gauze_model::{Entity, Value};

use super::predicate::Predicate;

/// Predicates that each of some new rows must meet, in which that row is the current one.
pub(crate) struct BatchCheck<'a> {
    pub entity: &'a Entity,
    pub predicates: Vec<&'a Predicate>,
    /// The fields that the predicates read.
    pub fields: Vec<usize>,
    /// Each with its position among all. Of those that agree in `fields`, only the first is here.
    pub rows: Vec<(usize, &'a [Value])>,
}

impl<'a> BatchCheck<'a> {
    pub fn new(
        entity: &'a Entity,
        predicates: impl IntoIterator<Item = &'a Predicate>,
        rows: impl IntoIterator<Item = (usize, &'a [Value])>,
    ) -> Self {
        let predicates = Vec::from_iter(predicates);
        let mut fields = Vec::from_iter(predicates.iter().flat_map(|predicate| predicate.fields()));
        fields.sort_unstable();
        fields.dedup();
        let mut seen = HashSet::new();
        let is_new =
            |(_, row): &(_, &[Value])| seen.insert(identity(fields.iter().map(|it| &row[*it])));
        let rows = rows.into_iter().filter(is_new).collect();
        Self { entity, predicates, fields, rows }
    }

    /// Whether it is known to hold without asking the database.
    pub fn is_trivial(&self) -> bool {
        self.rows.is_empty() || self.predicates.iter().all(|it| it.as_constant() == Some(true))
    }
}

/// A text that is the same for two lists of stored values exactly if they are equal.
pub(crate) fn identity<'a>(values: impl IntoIterator<Item = &'a Value>) -> String {
    serde_json::Value::from_iter(values.into_iter().map(Value::to_json)).to_string()
}
