//! Signing in and out, and what takes both a session and its password.

use std::time::Instant;

use super::{
    address::{self, AddressHash},
    context::{Context, lock_account},
    credentials, notices,
    password::Password,
    recovery,
    sessions::{self, Session},
};
use crate::{
    error::{Error, Result},
    exec,
    query::account::AccountRecord,
    random_code::CodeHash,
    realm::transaction::Transaction,
};

pub(super) async fn sign_in(context: &Context, email: &str, password: &str) -> Result<Session> {
    context.admit_call()?;
    let password = Password::given("password", password)?;
    let Ok(address) = address::parse(email) else {
        credentials::check(context, AddressHash::of_text(email), password, None).await?;
        return Err(credentials::wrong());
    };
    let account = exec::accounts::account(&context.database(), &address).await?;
    let account = account.filter(|account| !account.is_disabled);
    let hash = account.as_ref().map(|account| account.password_hash.as_str());
    credentials::check(context, AddressHash::of(&address), password, hash).await?;

    let (transaction, locked) = context.lock(&address).await?;
    let account = credentials::still_valid(&account.ok_or_else(credentials::wrong)?, locked)?;
    sessions::commit_with_session(context, transaction, account.id).await
}

pub(super) async fn sign_out(context: &Context, token: &CodeHash, everywhere: bool) -> Result<()> {
    let account = sessions::authenticate(context, token).await?;
    match everywhere {
        true => exec::accounts::delete_sessions(&context.database(), account, None).await,
        false => exec::accounts::delete_session(&context.database(), token).await,
    }
}

pub(super) async fn change_password(
    context: &Context,
    token: &CodeHash,
    current: &str,
    new: &str,
) -> Result<()> {
    let signed_in = SignedIn::admit(context, token).await?;
    let new = context.new_password("new", new)?;
    new.check_differs_from(&signed_in.account.address)?;
    signed_in.check(Password::given("current", current)?).await?;
    let hash = context.hasher().await?.hash(new).await?;

    let transaction = context.realm.begin().await?;
    let account = signed_in.lock(&transaction).await?;
    recovery::store_password(&transaction, account, hash, Some(token)).await?;
    transaction.commit().await?;
    notices::password_changed(context, signed_in.account.address);
    Ok(())
}

pub(super) async fn delete_account(
    context: &Context,
    token: &CodeHash,
    password: &str,
) -> Result<()> {
    let signed_in = SignedIn::admit(context, token).await?;
    signed_in.check(Password::given("password", password)?).await?;

    // Its rows may be locked for long. So it waits in the queue, and locks the account last.
    let (agent, deadline) =
        (context.agent(signed_in.account.id), Instant::now() + context.time_left());
    let place = context.realm.connections().queue_for_lock(Some(&agent), deadline).await;
    let _place = place.ok_or_else(Error::lock_timeout)?;
    let transaction = context.realm.begin().await?;
    transaction.remove_agent(&agent).await?;
    let account = signed_in.lock(&transaction).await?;
    let database = transaction.session();
    exec::accounts::delete_sessions(database, account.id, None).await?;
    exec::accounts::delete_codes(database, &account.address).await?;
    exec::accounts::delete_account(database, account.id).await?;
    transaction.commit().await
}

/// A session whose holder is to give the password again.
struct SignedIn<'a> {
    context: &'a Context,
    token: &'a CodeHash,
    account: AccountRecord,
}

impl<'a> SignedIn<'a> {
    async fn admit(context: &'a Context, token: &'a CodeHash) -> Result<Self> {
        let account = sessions::account_of(context, token).await?;
        context.admit_call()?;
        Ok(Self { context, token, account })
    }

    async fn check(&self, password: Password) -> Result<()> {
        let hash = Some(self.account.password_hash.as_str());
        credentials::check(self.context, AddressHash::of(&self.account.address), password, hash)
            .await
    }

    /// Fails if the session or the password has gone while the password was being checked.
    async fn lock(&self, transaction: &Transaction) -> Result<AccountRecord> {
        let locked = lock_account(transaction, &self.account.address).await?;
        let session = exec::accounts::session_of(transaction.session(), self.token).await?;
        session.ok_or_else(sessions::ended)?;
        credentials::still_valid(&self.account, locked)
    }
}
