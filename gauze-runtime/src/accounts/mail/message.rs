//! What the mails say.

use std::fmt;

/// Why a [`Mail`] is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum MailKind {
    /// Someone signed up with the address. The link confirms it.
    VerifyEmail,
    /// Someone signed up with an address that has an account.
    AlreadySignedUp,
    /// Someone asked for a reset. The link makes it.
    ResetPassword,
    /// The account has a new password.
    PasswordChanged,
}

impl MailKind {
    /// For a mail with a link, this is its `action`.
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::VerifyEmail => "verify_email",
            Self::AlreadySignedUp => "already_signed_up",
            Self::ResetPassword => "reset_password",
            Self::PasswordChanged => "password_changed",
        }
    }
}

/// A mail for a [`Mailer`](crate::accounts::Mailer) to send. It may write a text of its own around the link.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Mail {
    /// The recipient's address.
    pub to: String,
    /// Why it is sent.
    pub kind: MailKind,
    /// The link with the code, if this kind has one.
    pub link: Option<String>,
    /// A subject, in English.
    pub subject: String,
    /// A plain text, in English, with the link in it.
    pub text: String,
}

/// Leaves the address and the code out.
impl fmt::Debug for Mail {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Mail").field("kind", &self.kind).finish_non_exhaustive()
    }
}

/// A mail that is yet to be written out.
pub(in crate::accounts) struct Draft {
    pub to: String,
    pub kind: MailKind,
    pub code: Option<String>,
}

impl Draft {
    /// The text is ASCII, and has nothing in it that a stranger chose.
    pub(super) fn into_mail(self, link_url: &str) -> Mail {
        let Self { to, kind, code } = self;
        let separator = if link_url.contains('?') { '&' } else { '?' };
        let link =
            code.map(|code| format!("{link_url}{separator}action={}&code={code}", kind.as_str()));
        let shown = link.as_deref().unwrap_or_default();
        let (subject, text) = match kind {
            MailKind::VerifyEmail => (
                "Confirm your email address",
                format!(
                    "To confirm this address, open the link below and give the password that\n\
                     you signed up with. It works once, for an hour.\n\n{shown}\n\n\
                     If you did not sign up, ignore this mail: no account is made.\n"
                ),
            ),
            MailKind::AlreadySignedUp => (
                "You have an account already",
                "Someone tried to sign up with this address, which has an account already.\n\n\
                 If that was you, sign in, or ask for a password reset. If not, ignore\n\
                 this mail: your account has not changed.\n"
                    .to_owned(),
            ),
            MailKind::ResetPassword => (
                "Reset your password",
                format!(
                    "To choose a new password, open the link below. It works once, for an hour.\n\n\
                     {shown}\n\n\
                     If you did not ask for this, ignore this mail: your password stays.\n"
                ),
            ),
            MailKind::PasswordChanged => (
                "Your password was changed",
                "The password of your account was changed, and its other sessions ended.\n\n\
                 If that was not you, ask for a password reset now.\n"
                    .to_owned(),
            ),
        };
        Mail { to, kind, link, subject: subject.to_owned(), text }
    }
}
