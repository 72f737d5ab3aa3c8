//! The typed operations of the built-in entities, and shorthands for edges.

use uuid::Uuid;

use crate::{
    error::Result,
    realm::Realm,
    typed::{Entity, PointsTo},
};

gauze_macros::built_in_entities!();

impl Realm {
    /// Makes the edge from a row of `From` to a row of `To`.
    ///
    /// # Errors
    /// `FORBIDDEN` unless the caller may link to both rows; `CONFLICT` if they are linked already.
    pub async fn link<From: PointsTo<To>, To: Entity>(
        &self,
        from: Uuid,
        to: Uuid,
    ) -> Result<relationship::Row> {
        let edge = Relationship {
            from_type: From::TABLE.into(),
            from_id: from,
            to_type: To::TABLE.into(),
            to_id: to,
        };
        relationship::create(self, edge).await
    }

    /// Removes the edge from a row of `From` to a row of `To`, and tells whether there was one.
    ///
    /// # Errors
    /// `FORBIDDEN` unless the caller may delete both rows, or owns one of them.
    pub async fn unlink<From: PointsTo<To>, To: Entity>(
        &self,
        from: Uuid,
        to: Uuid,
    ) -> Result<bool> {
        let edge = relationship::Where::new()
            .from_type(From::TABLE)
            .from_id(from)
            .to_type(To::TABLE)
            .to_id(to);
        Ok(!relationship::delete(self).where_eq(edge).await?.is_empty())
    }
}
