//! `[app.accounts]`, for an app that is declared in Rust.

use serde_json::{Map, Value as Json};

/// How people sign up, for [`AppBuilder::accounts`](crate::AppBuilder::accounts).
#[derive(Clone, Debug, Default)]
#[must_use = "give it to `AppBuilder::accounts`"]
pub struct AccountOptions(Map<String, Json>);

impl AccountOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The type of the agent that each account is. Default: the app's first.
    pub fn agent_type(self, agent_type: impl Into<String>) -> Self {
        self.set("agent_type", agent_type.into())
    }

    /// Whether anyone may sign up. If not, only trusted code makes accounts. Default: yes.
    pub fn open_sign_up(self, is_open: bool) -> Self {
        self.set("sign_up", if is_open { "open" } else { "closed" })
    }

    /// The fewest characters in a new password. Default: 8; 15 is a better choice.
    pub fn min_password_length(self, length: usize) -> Self {
        self.set("min_password_length", length)
    }

    /// Whether an account is made only when its address is confirmed. Default: no.
    pub fn verify_email(self, verify: bool) -> Self {
        self.set("verify_email", verify)
    }

    fn set(mut self, key: &str, value: impl Into<Json>) -> Self {
        self.0.insert(key.to_owned(), value.into());
        self
    }

    /// As the file would have them, so that one validator checks both.
    pub(crate) fn into_json(self) -> Json {
        self.0.into()
    }
}
