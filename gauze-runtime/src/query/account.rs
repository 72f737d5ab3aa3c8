//! Accounts and what goes with them, as they are stored.

use chrono::{DateTime, Utc};
use uuid::Uuid;

/// An address that mail can be sent to. It has no `Debug`, so that it stays out of logs.
#[derive(Clone)]
pub(crate) struct Address {
    /// As it was given.
    pub email: String,
    /// What two addresses are compared by.
    pub key: String,
}

pub(crate) struct AccountRecord {
    /// Also the id of its agent.
    pub id: Uuid,
    pub address: Address,
    pub password_hash: String,
    pub is_disabled: bool,
}

/// What a mailed code stands for.
pub(crate) struct CodeRecord {
    pub address: Address,
    /// `None` for a reset of the password.
    pub sign_up: Option<PendingSignUp>,
}

/// A sign-up that waits for its address to be confirmed.
pub(crate) struct PendingSignUp {
    pub password_hash: String,
    /// Of the agent's own row, as a JSON object.
    pub attributes: String,
}

/// One try of a password, or one mail, which counts against an address until it expires.
pub(crate) struct ThrottleRecord {
    /// The client that tried, or the kind of mail.
    pub source: String,
    pub expires_at: DateTime<Utc>,
}
