//! The value of a `reference` field, and following it forwards.

use std::{
    cmp::Ordering,
    fmt,
    hash::{Hash, Hasher},
    marker::PhantomData,
};

use gauze_model::Value;
use indexmap::IndexSet;
use uuid::Uuid;

use super::{Entity, row_of, value::FieldValue};
use crate::{
    error::Result,
    realm::{Realm, sharing::Target},
};

/// The id of a row of `E`: the type of a `reference` field. An id of another entity does not compile.
///
/// Make one from a row with `Ref::from(&board)`, or from an id with [`Ref::new`]. To go backwards,
/// filter by it: `card::Where::new().board(…)`, or `card::WhereIn` for many boards at once.
pub struct Ref<E> {
    id: Uuid,
    entity: PhantomData<fn() -> E>,
}

impl<E> Ref<E> {
    /// Takes this id for one of `E`. Whether there is such a row is checked when it is written.
    pub const fn new(id: Uuid) -> Self {
        Self { id, entity: PhantomData }
    }

    /// The id of the row.
    pub const fn id(self) -> Uuid {
        self.id
    }
}

impl<E: Entity> Ref<E> {
    /// The row, or `None` if the caller may not read it. For many, [`Realm::follow`] takes one statement.
    ///
    /// # Errors
    /// If `E` is not the app's, or the database fails.
    pub async fn read(self, realm: &Realm) -> Result<Option<E::Row>> {
        Ok(realm.follow([self]).await?.pop().flatten())
    }
}

impl Realm {
    /// The target of each reference, in their order, from one statement. It is `None` where the
    /// reference is, or where the caller may not read the row.
    ///
    /// # Errors
    /// `LIMIT_EXCEEDED` for more references than a list may have.
    pub async fn follow<E: Entity>(
        &self,
        references: impl IntoIterator<Item = impl Into<Option<Ref<E>>>>,
    ) -> Result<Vec<Option<E::Row>>> {
        let ids =
            Vec::from_iter(references.into_iter().map(|reference| reference.into().map(Ref::id)));
        self.app().limits.check_list(ids.len())?;
        let distinct = Vec::from_iter(IndexSet::<_>::from_iter(ids.iter().flatten().copied()));
        let entity = Target::entity(&self.app().model, &self.app().entity_of::<E>()?.table)?;
        let rows = self.targets(&entity, &distinct, None).await?;
        ids.iter()
            .map(|id| id.and_then(|id| rows.get(&id)).cloned().map(row_of::<E>).transpose())
            .collect()
    }
}

impl<E> From<Ref<E>> for Uuid {
    fn from(reference: Ref<E>) -> Self {
        reference.id
    }
}

impl<E> FieldValue for Ref<E> {
    fn into_value(self) -> Value {
        self.id.into()
    }

    fn from_value(value: Value) -> Option<Self> {
        value.as_uuid().map(Self::new)
    }
}

// By hand, since a derive would ask the same of `E`.
impl<E> Copy for Ref<E> {}

impl<E> Clone for Ref<E> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<E> PartialEq for Ref<E> {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
    }
}

impl<E> Eq for Ref<E> {}

impl<E> PartialOrd for Ref<E> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<E> Ord for Ref<E> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.id.cmp(&other.id)
    }
}

impl<E> Hash for Ref<E> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.id.hash(state);
    }
}

impl<E> fmt::Debug for Ref<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Ref").field(&self.id).finish()
    }
}

impl<E> fmt::Display for Ref<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.id.fmt(f)
    }
}
