//! What every call on accounts works with.

use std::{
    collections::HashSet,
    fmt,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use uuid::Uuid;

use super::{
    address::AddressHash,
    call_limit::CallLimit,
    hasher::Hasher,
    mail::{options::MailOptions, outbox::Outbox},
    password::Password,
};
use crate::{
    agent::Agent,
    client_address::ClientAddress,
    db::{request::RequestContext, session::Session},
    error::Result,
    exec,
    mutex::locked,
    query::{
        account::{AccountRecord, Address},
        lock::Lock,
    },
    random_code::CodeHash,
    realm::{Realm, transaction::Transaction},
};

/// What the calls on one server share.
pub(crate) struct State {
    pub(super) settings: gauze_model::Accounts,
    pub outbox: Outbox,
    call_limit: Mutex<CallLimit>,
    /// The sessions whose end is being moved just now.
    pub(super) extending: Mutex<HashSet<CodeHash>>,
}

impl State {
    pub fn new(settings: gauze_model::Accounts, mail: MailOptions) -> Self {
        Self {
            settings,
            outbox: Outbox::new(mail),
            call_limit: Mutex::new(CallLimit::new()),
            extending: Mutex::default(),
        }
    }
}

impl fmt::Debug for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("State").field("settings", &self.settings).finish_non_exhaustive()
    }
}

#[derive(Clone, Debug)]
pub(super) struct Context {
    /// The database realm, outside any transaction.
    pub realm: Realm,
    pub state: Arc<State>,
    /// `None` for a call from Rust that names no client.
    pub client: Option<ClientAddress>,
}

impl Context {
    pub fn settings(&self) -> &gauze_model::Accounts {
        &self.state.settings
    }

    pub fn agent(&self, account: Uuid) -> Agent {
        Agent::new(&self.settings().agent_type, account)
    }

    /// For a statement by itself, which judges expiry as of now.
    pub fn database(&self) -> Session {
        self.realm.at_one_instant().session().clone()
    }

    /// Counts a call that hashes or sends mail.
    pub fn admit_call(&self) -> Result<()> {
        self.client.map_or(Ok(()), |client| locked(&self.state.call_limit).admit(client))
    }

    pub fn new_password(&self, field: &'static str, text: &str) -> Result<Password> {
        Password::new(field, text, self.settings().min_password_length)
    }

    /// Waits for at most half of the call's time, so that the rest of the work still has some.
    pub async fn hasher(&self) -> Result<Hasher> {
        Hasher::acquire(Instant::now() + self.time_left() / 2).await
    }

    pub fn time_left(&self) -> Duration {
        RequestContext::current().map_or(self.realm.app().limits.timeout, |it| it.time_left())
    }

    /// Begins a transaction beside which nothing else changes the address's account, uses its codes,
    /// or gives it a session. Also gives the account as it is then.
    pub async fn lock(&self, address: &Address) -> Result<(Transaction, Option<AccountRecord>)> {
        let transaction = self.realm.begin().await?;
        let account = lock_account(&transaction, address).await?;
        Ok((transaction, account))
    }
}

/// As [`Context::lock`], in a transaction that has begun. Sign-ins wait for this lock with a
/// connection each, so nothing slow may follow it while the address has an account.
pub(super) async fn lock_account(
    transaction: &Transaction,
    address: &Address,
) -> Result<Option<AccountRecord>> {
    let database = transaction.session();
    exec::lock::acquire(database, vec![Lock::Address(AddressHash::of(address).0)]).await?;
    exec::accounts::account(database, address).await
}
