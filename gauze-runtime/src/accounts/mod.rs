//! Accounts: people sign up and in with an email address and a password, and are then agents.
//!
//! An app that declares `[app.accounts]`, or calls [`AppBuilder::accounts`](crate::AppBuilder::accounts),
//! serves them at `/environment/graphql`. [`Accounts`] makes the same calls from Rust.
//!
//! ```
//! use gauze::{App, Gauze, accounts::{AccountOptions, NewAccount}};
//!
//! # #[tokio::main]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let app = App::builder().agent_types(["user"]).accounts(AccountOptions::new()).build()?;
//! let gauze = Gauze::connect(app, "sqlite::memory:").await?;
//! let accounts = gauze.accounts()?;
//!
//! accounts.sign_up(NewAccount::new("one@example.com", "a long password")).await?;
//! let session = accounts.sign_in("one@example.com", "a long password").await?;
//! assert_eq!(accounts.authenticate(&session.token).await?, session.agent);
//!
//! accounts.sign_out(&session.token).await?;
//! assert!(accounts.authenticate(&session.token).await.is_err());
//! # Ok(())
//! # }
//! ```

mod address;
mod call_limit;
pub(crate) mod context;
mod credentials;
pub(crate) mod handle;
mod hasher;
pub(crate) mod mail;
pub(crate) mod new_account;
mod notices;
pub(crate) mod options;
mod password;
mod recovery;
pub(crate) mod sessions;
mod sign_in;
mod sign_up;
mod throttle;
pub(crate) mod trusted;

pub use self::{
    handle::Accounts,
    mail::{
        message::{Mail, MailKind},
        options::MailOptions,
        transport::Mailer,
    },
    new_account::NewAccount,
    options::AccountOptions,
    sessions::{Account, Session},
    trusted::TrustedAccounts,
};
