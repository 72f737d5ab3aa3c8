//! The calls of the environment realm.

use std::{net::IpAddr, sync::Arc};

use super::{
    context::{Context, State},
    new_account::NewAccount,
    recovery,
    sessions::{self, Account, Session},
    sign_in, sign_up,
    trusted::TrustedAccounts,
};
use crate::{agent::Agent, error::Result, random_code::CodeHash, realm::Realm};

/// Signs people up, in and out. From [`Gauze::accounts`](crate::Gauze::accounts), and cheap to clone.
///
/// Each call commits by itself. So on SQLite, do not make one from a hook or a mutation's resolver,
/// whose transaction it would wait for.
///
/// A wrong password, address, code or token is `UNAUTHENTICATED`. Too many wrong passwords are
/// `LIMIT_EXCEEDED`, with [`Error::retry_after`](crate::Error::retry_after).
#[derive(Clone, Debug)]
pub struct Accounts(Context);

impl Accounts {
    /// `realm` is the database realm.
    pub(crate) fn new(realm: Realm, state: Arc<State>) -> Self {
        Self(Context { realm, state, client: None })
    }

    /// The same calls, counted against the limits of this client. Without it there is no limit on calls,
    /// and all wrong passwords count as one client's.
    #[must_use]
    pub fn for_client(&self, address: IpAddr) -> Self {
        Self(Context { client: Some(address.into()), ..self.0.clone() })
    }

    /// The calls for operators.
    pub fn trusted(&self) -> TrustedAccounts {
        TrustedAccounts(self.0.clone())
    }

    /// Makes an account with its agent's row, and signs it in. With `verify_email` it mails a code
    /// instead, and gives `None`.
    ///
    /// # Errors
    /// `FORBIDDEN` if sign-up is closed. `BAD_INPUT` for an address or a password that is not allowed.
    /// `CONFLICT` if the address is taken, unless addresses are confirmed. Otherwise as the row's create.
    pub async fn sign_up(&self, new: NewAccount) -> Result<Option<Session>> {
        sign_up::sign_up(&self.0, &new).await
    }

    /// Makes the account that a mailed code stands for, and signs it in. `password` is that of its sign-up.
    ///
    /// # Errors
    /// `CONFLICT` if a unique value of its row has been taken since.
    pub async fn verify_email(&self, code: &str, password: &str) -> Result<Session> {
        sign_up::verify_email(&self.0, code, password).await
    }

    /// Starts a session.
    ///
    /// # Errors
    /// One and the same `UNAUTHENTICATED` for a wrong password, an unknown address and a disabled account.
    pub async fn sign_in(&self, email: &str, password: &str) -> Result<Session> {
        sign_in::sign_in(&self.0, email, password).await
    }

    /// The agent whose session has this token, from one statement. This counts as a use of the session.
    ///
    /// # Errors
    /// `UNAUTHENTICATED` if there is no such session, or it has ended.
    pub async fn authenticate(&self, token: &str) -> Result<Agent> {
        Ok(self.0.agent(sessions::authenticate(&self.0, &CodeHash::of(token)).await?))
    }

    /// As [`Self::authenticate`], without prolonging the session.
    pub(crate) async fn look_up(&self, token: &str) -> Result<Agent> {
        Ok(self.0.agent(sessions::look_up(&self.0, &CodeHash::of(token)).await?))
    }

    /// The account whose session has this token.
    ///
    /// # Errors
    /// As [`Self::authenticate`].
    pub async fn account(&self, token: &str) -> Result<Account> {
        Ok(Account::of(&self.0, sessions::account_of(&self.0, &CodeHash::of(token)).await?))
    }

    /// Ends this session, on every server.
    ///
    /// # Errors
    /// As [`Self::authenticate`].
    pub async fn sign_out(&self, token: &str) -> Result<()> {
        sign_in::sign_out(&self.0, &CodeHash::of(token), false).await
    }

    /// Ends all sessions of this one's account.
    ///
    /// # Errors
    /// As [`Self::authenticate`].
    pub async fn sign_out_everywhere(&self, token: &str) -> Result<()> {
        sign_in::sign_out(&self.0, &CodeHash::of(token), true).await
    }

    /// Changes the password, ends the account's other sessions and its codes, and mails a notice.
    ///
    /// # Errors
    /// `BAD_INPUT` if the new password is not allowed.
    pub async fn change_password(&self, token: &str, current: &str, new: &str) -> Result<()> {
        sign_in::change_password(&self.0, &CodeHash::of(token), current, new).await
    }

    /// Deletes the account with its sessions, codes and invitations, its agent's own row, and its trunk
    /// and leaf grants. What it owned stays, for trusted code to hand over.
    ///
    /// # Errors
    /// `CONFLICT` if a reference that restricts still points to its row. Nothing is deleted then.
    pub async fn delete_account(&self, token: &str, password: &str) -> Result<()> {
        sign_in::delete_account(&self.0, &CodeHash::of(token), password).await
    }

    /// Mails a code for [`Self::reset_password`] in the background, if an account has this address.
    ///
    /// # Errors
    /// Only if the client has made too many calls.
    pub async fn request_password_reset(&self, email: &str) -> Result<()> {
        recovery::request_reset(&self.0, email)
    }

    /// Sets the password and starts a session. It ends the account's other sessions, its codes and any lock-out.
    ///
    /// # Errors
    /// `BAD_INPUT` if the password is not allowed. The code is still good then.
    pub async fn reset_password(&self, code: &str, password: &str) -> Result<Session> {
        recovery::reset(&self.0, code, password).await
    }
}
