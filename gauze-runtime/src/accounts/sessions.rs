//! Sessions. Each request looks its token up in the database, so that one ends on all servers at once.

use std::fmt;

use chrono::{DateTime, TimeDelta, Utc};
use uuid::Uuid;

use super::context::Context;
use crate::{
    agent::Agent,
    error::{Code, Error, Result},
    exec,
    mutex::locked,
    query::account::AccountRecord,
    random_code::{self, CodeHash},
    realm::transaction::Transaction,
};

const LIFETIME: TimeDelta = TimeDelta::days(30);

/// A use within this time of the last recorded one is not recorded, or each read would be a write.
const RESOLUTION: TimeDelta = TimeDelta::minutes(1);

/// Someone who has signed in.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Session {
    /// The bearer token for the system realm. Only a hash of it is stored.
    pub token: String,
    /// When it ends, unless it is used before then.
    pub expires_at: DateTime<Utc>,
    /// The agent that the account is.
    pub agent: Agent,
}

/// Leaves the token out.
impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Session")
            .field("expires_at", &self.expires_at)
            .field("agent", &self.agent)
            .finish_non_exhaustive()
    }
}

/// An account, without its password.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Account {
    /// Its address, as it was given.
    pub email: String,
    /// The agent that it is.
    pub agent: Agent,
}

/// Leaves the address out.
impl fmt::Debug for Account {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Account").field("agent", &self.agent).finish_non_exhaustive()
    }
}

impl Account {
    pub(super) fn of(context: &Context, record: AccountRecord) -> Self {
        Self { email: record.address.email, agent: context.agent(record.id) }
    }
}

pub(super) fn ended() -> Error {
    Error::new(
        Code::Unauthenticated,
        "the token is not that of a session, or its session has ended; get one from `sign_in`",
    )
}

/// Adds a session to a transaction that has the account's lock, and commits it.
pub(super) async fn commit_with_session(
    context: &Context,
    transaction: Transaction,
    account: Uuid,
) -> Result<Session> {
    let (token, hash) = random_code::generate()?;
    let expires_at = transaction.session().now + LIFETIME;
    exec::accounts::insert_session(transaction.session(), &hash, account, expires_at).await?;
    transaction.commit().await?;
    Ok(Session { token, expires_at, agent: context.agent(account) })
}

/// As [`authenticate`], but this is no use of the session, and does not prolong it.
pub(super) async fn look_up(context: &Context, token: &CodeHash) -> Result<Uuid> {
    Ok(exec::accounts::session_of(&context.database(), token).await?.ok_or_else(ended)?.0)
}

/// The id of the token's account, from one statement. This counts as a use of the session.
pub(super) async fn authenticate(context: &Context, token: &CodeHash) -> Result<Uuid> {
    let database = context.database();
    let (account, end) = exec::accounts::session_of(&database, token).await?.ok_or_else(ended)?;
    let new_end = database.now + LIFETIME;
    if new_end - end >= RESOLUTION && locked(&context.state.extending).insert(token.clone()) {
        let (context, token) = (context.clone(), token.clone());
        // A read must not wait for a writer. After a failure, the next use tries again.
        tokio::spawn(async move {
            let _ = exec::accounts::extend_session(&database, &token, new_end).await;
            locked(&context.state.extending).remove(&token);
        });
    }
    Ok(account)
}

pub(super) async fn account_of(context: &Context, token: &CodeHash) -> Result<AccountRecord> {
    let id = authenticate(context, token).await?;
    exec::accounts::account_by_id(&context.database(), id).await?.ok_or_else(ended)
}
