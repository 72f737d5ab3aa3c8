//! Sending mail in the background, a few at a time. A mail that fails is logged, and not tried again.

use std::{sync::Arc, time::Duration};

use tokio::{sync::Semaphore, time::timeout};

use super::{
    message::Draft,
    options::{DEFAULT_FOLDER, MailOptions},
    transport::{Failure, Transport},
};
use crate::error::Result;

const DEFAULT_LINK_URL: &str = "http://127.0.0.1:4000/";

const MAX_WAITING: u32 = 10_000;
/// Deciding on a mail takes a connection to the database.
const MAX_DECIDING: usize = 1;
const MAX_SENDING: usize = 8;

const SEND_TIMEOUT: Duration = Duration::from_secs(30);
const FLUSH_TIMEOUT: Duration = Duration::from_secs(10);

pub(crate) struct Outbox(Arc<Queue>);

struct Queue {
    options: MailOptions,
    waiting: Arc<Semaphore>,
    deciding: Semaphore,
    sending: Semaphore,
}

impl Outbox {
    pub fn new(options: MailOptions) -> Self {
        Self(Arc::new(Queue {
            options,
            waiting: Arc::new(Semaphore::new(MAX_WAITING as usize)),
            deciding: Semaphore::new(MAX_DECIDING),
            sending: Semaphore::new(MAX_SENDING),
        }))
    }

    /// Returns at once. `decide` gives the mail, if there is to be one.
    pub(in crate::accounts) fn post(
        &self,
        decide: impl Future<Output = Result<Option<Draft>>> + Send + 'static,
    ) {
        let Ok(place) = Arc::clone(&self.0.waiting).try_acquire_owned() else {
            return tracing::warn!("a mail was not sent, as {MAX_WAITING} others are waiting");
        };
        let (queue, decide) = (Arc::clone(&self.0), Box::pin(decide));
        tokio::spawn(async move {
            if let Err(error) = queue.deliver(decide).await {
                tracing::warn!(cause = ?error.to_string(), "a mail was not sent");
            }
            drop(place);
        });
    }

    /// Waits a while for the mails that have been posted.
    pub async fn flush(&self) {
        let all = self.0.waiting.acquire_many(MAX_WAITING);
        if timeout(FLUSH_TIMEOUT, all).await.is_err() {
            tracing::warn!("some mails were not sent before the end");
        }
    }
}

impl Queue {
    async fn deliver(
        &self,
        decide: impl Future<Output = Result<Option<Draft>>>,
    ) -> Result<(), Failure> {
        let deciding = self.deciding.acquire().await?;
        let Some(draft) = decide.await? else { return Ok(()) };
        drop(deciding);

        let MailOptions { transport, sender, link_url } = &self.options;
        let mail = draft.into_mail(link_url.as_deref().unwrap_or(DEFAULT_LINK_URL));
        let transport =
            transport.clone().unwrap_or_else(|| Transport::Folder(DEFAULT_FOLDER.into()));
        let _sending = self.sending.acquire().await?;
        let sent = timeout(SEND_TIMEOUT, transport.send(sender.as_ref(), mail)).await;
        sent.map_err(|_| format!("there was no answer within {SEND_TIMEOUT:?}"))?
    }
}
