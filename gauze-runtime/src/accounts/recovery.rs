//! Giving an account a new password.

use super::{
    address::{self, AddressHash},
    context::Context,
    credentials, notices,
    sessions::{self, Session},
    throttle::TRIES,
};
use crate::{
    error::Result, exec, query::account::AccountRecord, random_code::CodeHash,
    realm::transaction::Transaction,
};

/// Everything that depends on the address happens after the answer.
pub(super) fn request_reset(context: &Context, email: &str) -> Result<()> {
    context.admit_call()?;
    if let Ok(address) = address::parse(email) {
        notices::reset_password(context, address);
    }
    Ok(())
}

pub(super) async fn reset(context: &Context, code: &str, password: &str) -> Result<Session> {
    context.admit_call()?;
    let (code, password) = (CodeHash::of(code.trim()), context.new_password("password", password)?);
    let record = exec::accounts::code(&context.database(), &code).await?;
    let address = record.filter(|it| it.sign_up.is_none()).map(|it| it.address);
    address.iter().try_for_each(|address| password.check_differs_from(address))?;
    let hash = context.hasher().await?.hash(password).await?;
    let address = address.ok_or_else(credentials::wrong)?;

    let (transaction, account) = context.lock(&address).await?;
    let is_unused = exec::accounts::code(transaction.session(), &code).await?.is_some();
    let account =
        account.filter(|it| is_unused && !it.is_disabled).ok_or_else(credentials::wrong)?;
    let id = account.id;
    store_password(&transaction, account, hash, None).await?;
    TRIES.clear(transaction.session(), AddressHash::of(&address)).await?;
    let session = sessions::commit_with_session(context, transaction, id).await?;
    notices::password_changed(context, address);
    Ok(session)
}

/// Also voids the account's codes, and ends its sessions but one. The transaction has its lock.
pub(super) async fn store_password(
    transaction: &Transaction,
    account: AccountRecord,
    password_hash: String,
    kept: Option<&CodeHash>,
) -> Result<()> {
    let (database, account) = (transaction.session(), AccountRecord { password_hash, ..account });
    exec::accounts::update_account(database, &account).await?;
    exec::accounts::delete_codes(database, &account.address).await?;
    exec::accounts::delete_sessions(database, account.id, kept).await
}
