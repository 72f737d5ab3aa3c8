//! Invitations from Rust.

use chrono::{DateTime, Utc};
use futures_util::future::BoxFuture;
use uuid::Uuid;

use super::{
    Entity,
    built_in::{Whitelist, whitelist},
    row_of,
    sharing::{Lookup, lookup},
};
use crate::{
    access::{Invitation, Method, Role},
    error::Result,
    realm::{Realm, invitations::Offer, sharing::Target},
};

/// Makes an invitation, and gives it with its code. See [`Realm::invite`].
#[derive(Debug)]
#[must_use = "an operation runs when it is awaited"]
pub struct Invite {
    realm: Realm,
    entity: Lookup,
    id: Uuid,
    methods: Vec<Method>,
    role: Role,
    uses: u32,
    expires_at: Option<DateTime<Utc>>,
}

impl Realm {
    /// Invites one agent to read a row of `E`, within 7 days; the builder can offer more.
    ///
    /// It takes what the same [`share`](Self::share) would. The database realm has no invitations.
    pub fn invite<E: Entity>(&self, id: Uuid) -> Invite {
        Invite {
            realm: self.clone(),
            entity: lookup::<E>,
            id,
            methods: vec![Method::Read],
            role: Role::Leaf,
            uses: 1,
            expires_at: None,
        }
    }

    /// Has the inviter share the row with the caller, and gives the caller's grants. An agent that has
    /// accepted this invitation before gets none.
    ///
    /// # Errors
    /// `FORBIDDEN` if the code is unknown, used up, withdrawn or expired, or if the inviter could
    /// not make the share now.
    pub async fn accept_invitation(&self, code: &str) -> Result<Vec<whitelist::Row>> {
        let rows = self.redeem_invitation(code).await?;
        rows.into_iter().filter_map(|row| row.values).map(row_of::<Whitelist>).collect()
    }

    /// Deletes an invitation that the caller could have made, and tells whether there was one.
    ///
    /// # Errors
    /// `BAD_INPUT` in the database realm.
    pub async fn withdraw_invitation(&self, id: Uuid) -> Result<bool> {
        self.delete_invitation(id).await
    }

    /// Those invitations to a row of `E` that the caller could make, oldest first.
    ///
    /// # Errors
    /// `BAD_INPUT` in the database realm.
    pub async fn invitations<E: Entity>(&self, id: Uuid) -> Result<Vec<Invitation>> {
        self.invitations_on(&Target { entity: lookup::<E>(self)?, id }).await
    }
}

impl Invite {
    /// Grants these methods, in place of `read`.
    pub fn methods(self, methods: impl IntoIterator<Item = Method>) -> Self {
        Self { methods: Vec::from_iter(methods), ..self }
    }

    /// Grants this role, in place of leaf.
    pub fn role(self, role: Role) -> Self {
        Self { role, ..self }
    }

    /// Lets so many agents accept it, in place of one.
    pub fn uses(self, uses: u32) -> Self {
        Self { uses, ..self }
    }

    /// Ends the code at this instant. The grants that it has made stay.
    pub fn expires_at(self, time: DateTime<Utc>) -> Self {
        Self { expires_at: Some(time), ..self }
    }
}

impl IntoFuture for Invite {
    type Output = Result<Invitation>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        let Self { realm, entity, id, methods, role, uses, expires_at } = self;
        Box::pin(async move {
            let entity = entity(&realm)?;
            let methods = Target::methods(&entity, methods.iter().map(|method| method.as_str()))?;
            let offer = Offer { methods, role: role.inner(), uses: uses.into(), expires_at };
            realm.create_invitation(&Target { entity, id }, offer).await
        })
    }
}
