//! Where mail goes, and where its links lead.

use std::{env, fmt, path::PathBuf, sync::Arc};

use gauze_model::quoted;
use lettre::{AsyncSmtpTransport, Tokio1Executor, message::Mailbox};

use super::transport::{Mailer, Transport};
use crate::error::SetupError;

const SMTP_VARIABLE: &str = "GAUZE_SMTP_URL";
const SENDER_VARIABLE: &str = "GAUZE_MAIL_FROM";
const LINK_VARIABLE: &str = "GAUZE_MAIL_LINK_URL";

pub(crate) const DEFAULT_FOLDER: &str = ".gauze-mail";

/// A line of a mail has at most 998 bytes, and the action and the code follow.
const MAX_LINK_BYTES: usize = 900;

/// Where the mail of accounts goes, for [`App::with_mail`](crate::App::with_mail).
///
/// ```
/// let mail = gauze::accounts::MailOptions::new()
///     .smtp("smtp://127.0.0.1:2525", "Boards <boards@example.com>")?
///     .link_url("https://app.example.com/account")?;
/// # Ok::<(), gauze::SetupError>(())
/// ```
#[derive(Clone, Default)]
#[must_use = "give it to `App::with_mail`"]
pub struct MailOptions {
    pub(super) transport: Option<Transport>,
    pub(super) sender: Option<Mailbox>,
    pub(crate) link_url: Option<String>,
}

impl MailOptions {
    /// Writes each mail to a file in `.gauze-mail`, with links to `http://127.0.0.1:4000/`.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sends by SMTP. `url` is `smtps://user:password@host`, or `smtp://…?tls=required` for STARTTLS.
    /// A plain `smtp://` is not encrypted. `sender` is an address, or `Name <address>`.
    ///
    /// # Errors
    /// If either cannot be read.
    pub fn smtp(self, url: &str, sender: &str) -> Result<Self, SetupError> {
        self.server(url)?.sender(sender)
    }

    /// Writes each mail to an `.eml` file in this folder, and sends none.
    pub fn folder(self, folder: impl Into<PathBuf>) -> Self {
        Self { transport: Some(Transport::Folder(folder.into())), ..self }
    }

    /// Sends your own way.
    pub fn mailer(self, mailer: impl Mailer) -> Self {
        Self { transport: Some(Transport::Own(Arc::new(mailer))), ..self }
    }

    /// The page that a mail's link opens, with `action` and `code` added as parameters.
    ///
    /// # Errors
    /// If it is no absolute URL.
    pub fn link_url(self, url: &str) -> Result<Self, SetupError> {
        let is_plain = url.bytes().all(|byte| byte.is_ascii_graphic());
        let spelled = url::Url::parse(url)
            .ok()
            .filter(|parsed| !parsed.cannot_be_a_base())
            .map(|parsed| if is_plain { url.to_owned() } else { parsed.into() })
            .filter(|spelled| spelled.len() <= MAX_LINK_BYTES);
        let link_url = spelled.ok_or_else(|| {
            SetupError::new(format!(
                "mails cannot link to {}; give a URL of up to {MAX_LINK_BYTES} characters, such as https://app.example.com/account",
                quoted(url)
            ))
        })?;
        Ok(Self { link_url: Some(link_url), ..self })
    }

    /// Lets `GAUZE_SMTP_URL`, `GAUZE_MAIL_FROM` and `GAUZE_MAIL_LINK_URL` override these options, as
    /// the command line does.
    ///
    /// # Errors
    /// If one cannot be read, or the first is set without the second.
    pub fn with_env(self) -> Result<Self, SetupError> {
        let variable = |name: &str| {
            env::var(name).ok().map(|text| text.trim().to_owned()).filter(|text| !text.is_empty())
        };
        let naming = |name: &'static str| move |error| SetupError::new(format!("{name}: {error}"));
        let mut options = self;
        if let Some(url) = variable(LINK_VARIABLE) {
            options = options.link_url(&url).map_err(naming(LINK_VARIABLE))?;
        }
        if let Some(sender) = variable(SENDER_VARIABLE) {
            options = options.sender(&sender).map_err(naming(SENDER_VARIABLE))?;
        }
        match variable(SMTP_VARIABLE) {
            None => Ok(options),
            Some(_) if options.sender.is_none() => Err(SetupError::new(format!(
                "{SMTP_VARIABLE} is set, and mail needs a sender; set {SENDER_VARIABLE} too"
            ))),
            Some(url) => options.server(&url).map_err(naming(SMTP_VARIABLE)),
        }
    }

    fn server(self, url: &str) -> Result<Self, SetupError> {
        // The URL may hold a password, so it is not shown.
        let server = AsyncSmtpTransport::<Tokio1Executor>::from_url(url).map_err(|error| {
            SetupError::new(format!(
                "the SMTP URL cannot be used ({error}); give one such as smtps://user:password@smtp.example.com, or smtp://…?tls=required"
            ))
        })?;
        Ok(Self { transport: Some(Transport::Smtp(Arc::new(server.build()))), ..self })
    }

    fn sender(self, sender: &str) -> Result<Self, SetupError> {
        let mailbox = sender.parse().map_err(|_| {
            SetupError::new(format!(
                "{} is no sender; give one such as app@example.com, or App <app@example.com>",
                quoted(sender)
            ))
        })?;
        Ok(Self { sender: Some(mailbox), ..self })
    }

    /// Whether it has been said where mail goes.
    pub(crate) fn has_transport(&self) -> bool {
        self.transport.is_some()
    }

    /// Where mail goes, in words.
    pub(crate) fn destination(&self) -> String {
        match &self.transport {
            Some(Transport::Smtp(_)) => "sent by SMTP".to_owned(),
            Some(Transport::Own(_)) => "sent by the app's own mailer".to_owned(),
            Some(Transport::Folder(folder)) => format!("written to files in {}", folder.display()),
            None => format!("written to files in {DEFAULT_FOLDER}"),
        }
    }
}

/// Leaves the SMTP URL out, which may hold a password.
impl fmt::Debug for MailOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MailOptions")
            .field("destination", &self.destination())
            .field("link_url", &self.link_url)
            .finish_non_exhaustive()
    }
}
