//! What an operator does with accounts.

use super::{
    address::{self, AddressHash},
    context::Context,
    new_account::NewAccount,
    notices, recovery,
    sessions::Account,
    sign_up,
    throttle::TRIES,
};
use crate::{
    error::{Error, Result},
    exec,
    query::account::{AccountRecord, Address},
    realm::transaction::Transaction,
};

/// Makes and changes accounts, and **asks for no password, code or session**. From
/// [`Accounts::trusted`](super::Accounts::trusted).
#[derive(Clone, Debug)]
pub struct TrustedAccounts(pub(super) Context);

impl TrustedAccounts {
    /// Makes an account at once, also where sign-up is closed or addresses must be confirmed.
    ///
    /// # Errors
    /// `CONFLICT` if the address is taken, and otherwise as a sign-up.
    pub async fn create(&self, new: NewAccount) -> Result<Account> {
        sign_up::create(&self.0, &new).await
    }

    /// Gives an account a new password. That ends its sessions, its codes and any lock-out, and mails a notice.
    ///
    /// # Errors
    /// `BAD_INPUT` if no account has the address, or the password is not allowed.
    pub async fn reset_password(&self, email: &str, password: &str) -> Result<()> {
        let (address, password) =
            (address::parse(email)?, self.0.new_password("password", password)?);
        password.check_differs_from(&address)?;
        let hash = self.0.hasher().await?.hash(password).await?;
        let (transaction, account) = self.lock(&address).await?;
        let address = account.address.clone();
        recovery::store_password(&transaction, account, hash, None).await?;
        TRIES.clear(transaction.session(), AddressHash::of(&address)).await?;
        transaction.commit().await?;
        notices::password_changed(&self.0, address);
        Ok(())
    }

    /// Ends an account's sessions and codes. Until it is enabled it cannot sign in, and nobody can
    /// accept its invitations. Its rows and grants stay.
    ///
    /// # Errors
    /// `BAD_INPUT` if no account has the address.
    pub async fn disable(&self, email: &str) -> Result<()> {
        self.set_disabled(email, true).await
    }

    /// Lets a disabled account sign in again.
    ///
    /// # Errors
    /// `BAD_INPUT` if no account has the address.
    pub async fn enable(&self, email: &str) -> Result<()> {
        self.set_disabled(email, false).await
    }

    async fn set_disabled(&self, email: &str, is_disabled: bool) -> Result<()> {
        let address = address::parse(email)?;
        let (transaction, account) = self.lock(&address).await?;
        // Enabling clears them too: a mail that was on its way may have stored a code since.
        if account.is_disabled != is_disabled {
            let (database, account) =
                (transaction.session(), AccountRecord { is_disabled, ..account });
            exec::accounts::update_account(database, &account).await?;
            exec::accounts::delete_sessions(database, account.id, None).await?;
            exec::accounts::delete_codes(database, &address).await?;
        }
        transaction.commit().await
    }

    async fn lock(&self, address: &Address) -> Result<(Transaction, AccountRecord)> {
        let (transaction, account) = self.0.lock(address).await?;
        let unknown = || {
            Error::bad_field(
                "email",
                "is no account's address; check its spelling, and that this is the right database",
            )
        };
        Ok((transaction, account.ok_or_else(unknown)?))
    }
}
