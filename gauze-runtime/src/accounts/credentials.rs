//! Checking a password, within the limit on tries.

use super::{
    address::AddressHash,
    context::Context,
    password::Password,
    throttle::{Admission, TRIES},
};
use crate::{
    error::{Code, Error, Result},
    exec,
    query::account::AccountRecord,
};

/// One error for every reason, so that it does not tell who has an account.
pub(super) fn wrong() -> Error {
    Error::new(
        Code::Unauthenticated,
        "the email address, password or code is wrong, or no longer valid; check it, confirm a new address first, or ask for a new code or a reset",
    )
}

/// Fails unless `password` is that of the hash, after the same work if there is none.
///
/// The try is committed before the hash begins, so neither tries at once nor a caller that hangs up
/// get past the limit.
pub(super) async fn check(
    context: &Context,
    address: AddressHash,
    password: Password,
    hash: Option<&str>,
) -> Result<()> {
    let hasher = context.hasher().await?;
    let client = context.client.map_or_else(|| "none".to_owned(), |client| client.to_string());
    let attempt = match TRIES.admit(&context.realm, address, &client).await? {
        Admission::Counted(attempt) => attempt,
        Admission::Refused(wait) => {
            tracing::warn!(client, "a try of a password was locked out");
            return Err(Error::too_often("too many wrong passwords for this address", wait));
        }
    };
    if !hasher.verify(password, hash).await? {
        return Err(wrong());
    }
    exec::accounts::delete_count(&context.database(), attempt).await
}

/// The account as it is under its lock, unless it has lost the password that was checked meanwhile.
pub(super) fn still_valid(
    checked: &AccountRecord,
    locked: Option<AccountRecord>,
) -> Result<AccountRecord> {
    let is_same = |now: &AccountRecord| now.password_hash == checked.password_hash;
    locked.filter(|account| is_same(account) && !account.is_disabled).ok_or_else(wrong)
}
