//! The reference's filters and orders.

use std::cmp::Ordering;

use serde_json::Value;

use super::{
    operation::{Filter, Key, Operation, Row},
    reference::Answer,
};

fn compare_values(left: &Value, right: &Value) -> Ordering {
    (left.as_i64(), left.as_str()).cmp(&(right.as_i64(), right.as_str()))
}

pub fn compare(left: &Row, right: &Row, keys: &[Key]) -> Ordering {
    let by_key =
        |key: &Key| match (&left[key.field], &right[key.field]) {
            (Value::Null, Value::Null) => Ordering::Equal,
            (left, right) if left.is_null() || right.is_null() => {
                if left.is_null() == key.nulls_last { Ordering::Greater } else { Ordering::Less }
            }
            (left, right) if key.descending => compare_values(right, left),
            (left, right) => compare_values(left, right),
        };
    keys.iter().map(by_key).fold(Ordering::Equal, Ordering::then)
}

fn like(pattern: &[char], text: &[char]) -> bool {
    match (pattern, text) {
        ([], _) => text.is_empty(),
        (['%', rest @ ..], _) => (0..=text.len()).any(|skipped| like(rest, &text[skipped..])),
        (_, []) => false,
        (['_', rest @ ..], [_, text @ ..]) => like(rest, text),
        (['\\', wanted, rest @ ..] | [wanted, rest @ ..], [first, text @ ..]) => {
            wanted == first && like(rest, text)
        }
    }
}

impl Filter {
    /// `where: {}`, an empty `where_not_in` list and `[null, null]` are no conditions.
    pub fn is_condition(&self) -> bool {
        match self.argument {
            "where_not_in" => !self.given.as_array().unwrap().is_empty(),
            "where_between" => !(self.given[0].is_null() && self.given[1].is_null()),
            _ => true,
        }
    }

    fn passes(&self, row: &Row) -> bool {
        let (value, given) = (&row[self.field], &self.given);
        let matches = |fold: fn(&str) -> String| {
            let characters = |text: &str| fold(text).chars().collect::<Vec<_>>();
            let pattern = characters(given.as_str().unwrap());
            value.as_str().is_some_and(|text| like(&pattern, &characters(text)))
        };
        let within = |bound: &Value, outside| {
            bound.is_null() || (!value.is_null() && compare_values(value, bound) != outside)
        };
        match self.argument {
            "where" => value == given,
            "where_in" => given.as_array().unwrap().contains(value),
            "where_not_in" => !given.as_array().unwrap().contains(value),
            "where_like" => matches(str::to_owned),
            "where_ilike" => matches(str::to_lowercase),
            _ => within(&given[0], Ordering::Less) && within(&given[1], Ordering::Greater),
        }
    }
}

impl Operation {
    pub fn full_order(&self) -> Vec<Key> {
        let (field, descending) = self.kind.default_order;
        let last = *self.order.last().unwrap_or(&Key { field, descending, nulls_last: false });
        let descending = last.descending && ["created_at", "updated_at"].contains(&last.field);
        [&self.order[..], &[last, Key { field: "id", descending, nulls_last: false }]].concat()
    }

    /// The leading columns of the order that form a tuple range.
    fn tuple(&self) -> &[Key] {
        let is_bounded = |key: &&Key| {
            let is_range = |filter: &Filter| {
                (filter.argument, filter.field) == ("where_between", key.field)
                    && filter.is_condition()
            };
            self.filters.iter().any(is_range)
        };
        let length = self.order.iter().take_while(is_bounded).count();
        &self.order[..if length < 2 { 0 } else { length }]
    }

    /// One side of the tuple range, as a row, and how many columns it gives before its first null.
    fn side(&self, side: usize) -> (Row, usize) {
        let bound = |key: &Key| self.given("where_between", key.field).unwrap()[side].clone();
        let given = self.tuple().iter().take_while(|key| !bound(key).is_null()).count();
        (self.tuple().iter().map(|key| (key.field, bound(key))).collect(), given)
    }

    pub fn check_tuple(&self) -> Answer<()> {
        for (bounds, given) in [self.side(0), self.side(1)] {
            if self.tuple()[given..].iter().any(|key| !bounds[key.field].is_null()) {
                return Err("BAD_INPUT");
            }
        }
        Ok(())
    }

    pub fn matches(&self, row: &Row) -> bool {
        let tuple = self.tuple();
        let is_inside = |side, inside| {
            let (bounds, given) = self.side(side);
            match compare(row, &bounds, &tuple[..given]) {
                Ordering::Equal => given < tuple.len() || tuple.is_empty(),
                ordering => ordering == inside,
            }
        };
        let in_tuple = |filter: &Filter| {
            filter.argument == "where_between" && tuple.iter().any(|key| key.field == filter.field)
        };
        is_inside(0, Ordering::Greater)
            && is_inside(1, Ordering::Less)
            && self.filters.iter().all(|filter| in_tuple(filter) || filter.passes(row))
    }
}
