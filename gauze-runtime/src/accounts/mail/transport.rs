//! Delivering a mail: by SMTP, to a file, or an app's own way.

use std::{
    error::Error,
    fs, io,
    path::{Path, PathBuf},
    sync::Arc,
};

use futures_util::future::BoxFuture;
use lettre::{
    AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor,
    message::{
        Body, Mailbox,
        header::{ContentTransferEncoding, ContentType},
    },
    transport::smtp,
};
use uuid::Uuid;

use super::message::Mail;
use crate::clock;

pub(super) type Failure = Box<dyn Error + Send + Sync>;

/// An app's own way of sending mail, for [`MailOptions::mailer`](crate::accounts::MailOptions::mailer).
pub trait Mailer: Send + Sync + 'static {
    /// Is called once for each mail, after the request has its answer, and has 30 seconds.
    ///
    /// # Errors
    /// The error's text is logged, so keep the address and the link out of it.
    fn send(
        &self,
        mail: Mail,
    ) -> impl Future<Output = Result<(), Box<dyn Error + Send + Sync>>> + Send;
}

/// [`Mailer`] with its type erased.
pub(super) trait AnyMailer: Send + Sync {
    fn send(&self, mail: Mail) -> BoxFuture<'_, Result<(), Failure>>;
}

impl<T: Mailer> AnyMailer for T {
    fn send(&self, mail: Mail) -> BoxFuture<'_, Result<(), Failure>> {
        Box::pin(Mailer::send(self, mail))
    }
}

#[derive(Clone)]
pub(super) enum Transport {
    Smtp(Arc<AsyncSmtpTransport<Tokio1Executor>>),
    Folder(PathBuf),
    Own(Arc<dyn AnyMailer>),
}

impl Transport {
    pub async fn send(&self, sender: Option<&Mailbox>, mail: Mail) -> Result<(), Failure> {
        match self {
            Self::Own(mailer) => mailer.send(mail).await,
            Self::Smtp(server) => {
                server.send(compose(sender, mail)?).await.map(drop).map_err(without_address)
            }
            Self::Folder(folder) => {
                let (folder, message) = (folder.clone(), compose(sender, mail)?.formatted());
                let write = move || {
                    write_file(&folder, &message)
                        .map_err(|error| format!("cannot write in {}: {error}", folder.display()))
                };
                Ok(tokio::task::spawn_blocking(write).await??)
            }
        }
    }
}

fn compose(sender: Option<&Mailbox>, mail: Mail) -> Result<Message, Failure> {
    let sender = sender.cloned().map_or_else(|| "gauze@localhost".parse(), Ok)?;
    // The text is ASCII in lines that SMTP takes. lettre's own choice would break the link in two.
    let text = mail.text.replace('\n', "\r\n").into_bytes();
    Ok(Message::builder()
        .message_id(Some(format!("<{}@{}>", Uuid::new_v4(), sender.email.domain())))
        .from(sender)
        .to(Mailbox::new(None, mail.to.parse()?))
        .subject(mail.subject)
        .header(ContentType::TEXT_PLAIN)
        .body(Body::dangerous_pre_encoded(text, ContentTransferEncoding::SevenBit))?)
}

/// A server's own words often quote the recipient.
fn without_address(error: smtp::Error) -> Failure {
    match error.status() {
        Some(status) => format!("the SMTP server refused it with status {status}").into(),
        None if error.is_response() => "the SMTP server's answer cannot be read".into(),
        None => error.into(),
    }
}

/// The file appears whole or not at all, and the names sort by time.
fn write_file(folder: &Path, message: &[u8]) -> io::Result<()> {
    let mut builder = fs::DirBuilder::new();
    // The codes in it open accounts.
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(folder)?;
    let name = clock::id_at(clock::tick());
    let unfinished = folder.join(format!(".{name}.tmp"));
    fs::write(&unfinished, message)?;
    fs::rename(unfinished, folder.join(format!("{name}.eml")))
}
