//! Several operations, kept together or not at all.

use std::ops::Deref;

use super::Realm;
use crate::{db::transaction::TransactionGuard, error::Result};

/// A [`Realm`] whose writes are kept only by [`Transaction::commit`].
///
/// Dropping it rolls back. So does any write in it that fails: from then on every call fails too,
/// on both databases.
///
/// SQLite has one writer. While a transaction is open, write through it; a write through another
/// handle waits for it to end.
#[derive(Debug)]
#[must_use = "nothing is kept unless the transaction is committed"]
pub struct Transaction {
    realm: Realm,
    guard: TransactionGuard,
}

impl Realm {
    /// Begins a transaction for the same caller. Inside another, it becomes part of that one.
    /// All of it is judged at the instant when it begins: no access row expires half way.
    ///
    /// # Errors
    /// [`UNAVAILABLE`](crate::Code::Unavailable) if the database is busy or away.
    pub async fn begin(&self) -> Result<Transaction> {
        let realm = self.at_one_instant();
        let (session, guard) = realm.session.begin().await?;
        Ok(Transaction { realm: Self { session, ..realm }, guard })
    }
}

impl Transaction {
    /// Keeps the writes. Inside another transaction, they are kept when that one commits.
    ///
    /// # Errors
    /// If a write in the transaction failed, if its new memberships put someone in too many groups,
    /// or if the database failed.
    pub async fn commit(self) -> Result<()> {
        self.check_deferred().await?;
        Ok(self.guard.finish().await?)
    }

    /// Makes the checks that wait until all writes are done.
    pub(crate) async fn check_deferred(&self) -> Result<()> {
        match self.guard.is_outermost() {
            true => self.realm.database().check_group_limits().await,
            false => Ok(()),
        }
    }
}

impl Deref for Transaction {
    type Target = Realm;

    fn deref(&self) -> &Realm {
        &self.realm
    }
}
