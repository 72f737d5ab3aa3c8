//! The settings of `[app.accounts]`.

use serde_json::{Value as Json, json};

/// The most code points in a password, once it is normalised.
pub const MAX_PASSWORD_LENGTH: usize = 1024;

pub(crate) const OPEN: &str = "open";
pub(crate) const CLOSED: &str = "closed";

/// How people sign up and in.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Accounts {
    /// The type of the agent that each account is.
    pub agent_type: String,
    /// Whether anyone may sign up. If not, only trusted code makes accounts.
    pub is_open: bool,
    /// The fewest code points in a new password.
    pub min_password_length: usize,
    /// Whether an account is made only when its address is confirmed.
    pub verify_email: bool,
}

impl Accounts {
    /// The settings in the shape of `entities.toml`.
    pub fn canonical(&self) -> Json {
        json!({
            "agent_type": self.agent_type,
            "sign_up": if self.is_open { OPEN } else { CLOSED },
            "min_password_length": self.min_password_length,
            "verify_email": self.verify_email,
        })
    }
}
