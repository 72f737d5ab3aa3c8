//! `gauze account`, and the mail of the command line.

use std::{
    io::{self, BufRead, IsTerminal, Read},
    path::Path,
};

use clap::{Args, Subcommand};
use serde_json::{Map, Value as Json};

use crate::{
    accounts::{mail::options::DEFAULT_FOLDER, new_account::NewAccount},
    app::App,
    error::SetupError,
    instance::{DatabaseOptions, Gauze},
};

/// Far more than any password has.
const MAX_LINE_BYTES: u64 = 64 * 1024;

#[derive(Debug, Subcommand)]
pub(super) enum AccountCommand {
    /// Make an account, with a password from standard input or a prompt
    Create {
        #[command(flatten)]
        account: Email,
        /// The values of the agent's own row, such as {"name": "Admin"}
        #[arg(long, value_parser = json_object, value_name = "JSON")]
        attributes: Option<Map<String, Json>>,
    },
    /// Give an account a new password from standard input or a prompt, and end its sessions
    Reset(Email),
    /// End an account's sessions, and keep it from signing in
    Disable(Email),
    /// Let a disabled account sign in again
    Enable(Email),
}

#[derive(Debug, Args)]
pub(super) struct Email {
    /// The account's address
    #[arg(long, value_name = "ADDRESS")]
    email: String,
}

fn json_object(text: &str) -> Result<Map<String, Json>, &'static str> {
    match crate::json::parse(text) {
        Ok(Json::Object(attributes)) => Ok(attributes),
        _ => Err("give a JSON object, such as {\"name\": \"Admin\"}"),
    }
}

/// The app with the mail settings of the environment. By default, mail goes to files beside
/// `entities`, and its links lead to `page`.
pub(super) fn with_mail(app: App, entities: &Path, page: Option<&str>) -> Result<App, SetupError> {
    if app.model().accounts.is_none() {
        return Ok(app);
    }
    let mut mail = app.mail.clone().with_env()?;
    if mail.has_transport() && mail.link_url.is_none() && page.is_some() {
        tracing::warn!(
            "the links in mails lead to this server's own address; set GAUZE_MAIL_LINK_URL to a page of your app"
        );
    }
    if !mail.has_transport() {
        mail = mail.folder(entities.with_file_name(DEFAULT_FOLDER));
    }
    if let Some(page) = page.filter(|_| mail.link_url.is_none()) {
        mail = mail.link_url(page)?;
    }
    Ok(app.with_mail(mail))
}

/// The lines that the start prints.
pub(super) fn describe(app: &App, url: &str) -> String {
    if app.model().accounts.is_none() {
        return String::new();
    }
    format!(
        "Accounts:       {url}/environment/graphql\nMail:           {}, with links to {}\n",
        app.mail.destination(),
        app.mail.link_url.as_deref().unwrap_or_default(),
    )
}

pub(super) async fn run(
    app: App,
    database: DatabaseOptions,
    command: &AccountCommand,
) -> Result<String, SetupError> {
    app.require_accounts()?;
    let password = match command {
        AccountCommand::Create { .. } | AccountCommand::Reset(_) => read_password()?,
        AccountCommand::Disable(_) | AccountCommand::Enable(_) => String::new(),
    };
    let gauze = Gauze::connect(app, database).await?;
    let outcome = apply(&gauze, command, &password).await;
    gauze.close().await;
    Ok(outcome?)
}

async fn apply(
    gauze: &Gauze,
    command: &AccountCommand,
    password: &str,
) -> crate::error::Result<String> {
    let accounts = gauze.accounts()?.trusted();
    Ok(match command {
        AccountCommand::Create { account, attributes } => {
            let new = NewAccount::new(&account.email, password);
            let agent = accounts
                .create(new.attributes(attributes.clone().unwrap_or_default()))
                .await?
                .agent;
            format!("The account is made. Its agent is {} {}", agent.agent_type(), agent.id())
        }
        AccountCommand::Reset(Email { email }) => {
            accounts.reset_password(email, password).await?;
            let destination = gauze.app().mail.destination();
            format!(
                "The account has the new password, and its sessions have ended. A notice is being {destination}."
            )
        }
        AccountCommand::Disable(Email { email }) => {
            accounts.disable(email).await?;
            "The account is disabled, and its sessions have ended.".to_owned()
        }
        AccountCommand::Enable(Email { email }) => {
            accounts.enable(email).await?;
            "The account can sign in.".to_owned()
        }
    })
}

/// Never from an argument, which other users and the shell's history can see.
fn read_password() -> Result<String, SetupError> {
    let unreadable = |error| {
        SetupError::new(format!("cannot read the password: {error}; give it as one line of UTF-8"))
    };
    if io::stdin().is_terminal() {
        let password = rpassword::prompt_password("Password: ").map_err(unreadable)?;
        if password != rpassword::prompt_password("Once more: ").map_err(unreadable)? {
            return Err(SetupError::new(
                "the two passwords differ, and nothing was changed; try again",
            ));
        }
        return Ok(password);
    }
    let mut line = String::new();
    io::stdin().lock().take(MAX_LINE_BYTES).read_line(&mut line).map_err(unreadable)?;
    if line.is_empty() {
        return Err(SetupError::new("standard input has no password; give it as its first line"));
    }
    // A file may start with a byte-order mark, and end its line in either way.
    Ok(line.trim_start_matches('\u{feff}').trim_end_matches(['\n', '\r']).to_owned())
}
