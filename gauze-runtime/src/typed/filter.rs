//! Conditions that can be joined by AND, OR and NOT, and that can cross references.

use std::{
    fmt,
    marker::PhantomData,
    ops::{BitAnd, BitOr, Not},
};

use serde_json::{Value as Json, json};

/// A condition on the rows of `E`, for `filter`. Make one from a [`Field`](crate::Field), and join
/// several with `&`, `|` and `!`.
///
/// It is true or false of each row: a test on a null field is false, so its `!` is true. The default
/// matches every row. As an argument of your own resolver, it is the schema's `…__Filter`.
pub struct Filter<E> {
    /// As GraphQL gives it, so that one reader holds both to the same rules.
    json: Json,
    entity: PhantomData<fn() -> E>,
}

impl<E> Filter<E> {
    pub(crate) fn from_json(json: Json) -> Self {
        Self { json, entity: PhantomData }
    }

    pub(crate) fn as_json(&self) -> &Json {
        &self.json
    }

    pub(super) fn into_json(self) -> Json {
        self.json
    }

    /// Matches the rows that pass all of these, which is every row if there are none.
    pub fn all(filters: impl IntoIterator<Item = Self>) -> Self {
        Self::joined("_and", filters)
    }

    /// Matches the rows that pass one of these, which is no row if there are none.
    pub fn any(filters: impl IntoIterator<Item = Self>) -> Self {
        Self::joined("_or", filters)
    }

    /// Flattens, so that a long chain of one operator does not nest.
    fn joined(key: &str, filters: impl IntoIterator<Item = Self>) -> Self {
        let mut parts = Vec::new();
        for Self { mut json, .. } in filters {
            let only = json.as_object_mut().filter(|entries| entries.len() == 1);
            match only.and_then(|entries| entries.get_mut(key)?.as_array_mut()) {
                Some(inner) if parts.is_empty() => parts = std::mem::take(inner),
                Some(inner) => parts.append(inner),
                None => parts.push(json),
            }
        }
        Self::from_json(entry(key, parts.into()))
    }
}

/// An object with one key.
pub(super) fn entry(key: &str, value: Json) -> Json {
    Json::from_iter([(key, value)])
}

impl<E> BitAnd for Filter<E> {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self::all([self, other])
    }
}

impl<E> BitOr for Filter<E> {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self::any([self, other])
    }
}

impl<E> Not for Filter<E> {
    type Output = Self;

    fn not(self) -> Self {
        Self::from_json(entry("_not", self.json))
    }
}

// By hand, since a derive would ask the same of `E`.
impl<E> Default for Filter<E> {
    fn default() -> Self {
        Self::from_json(json!({}))
    }
}

impl<E> Clone for Filter<E> {
    fn clone(&self) -> Self {
        Self::from_json(self.json.clone())
    }
}

impl<E> fmt::Debug for Filter<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Filter({})", self.json)
    }
}
