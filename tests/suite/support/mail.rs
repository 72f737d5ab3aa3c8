use std::{
    error::Error,
    sync::{Arc, Mutex},
};

use gauze::accounts::{Mail, MailKind, MailOptions, Mailer};

use super::eventually;

/// An app's own mailer, which keeps what it is given.
#[derive(Clone, Default)]
pub struct Inbox(Arc<Mutex<Vec<Mail>>>);

impl Mailer for Inbox {
    async fn send(&self, mail: Mail) -> Result<(), Box<dyn Error + Send + Sync>> {
        self.0.lock().unwrap().push(mail);
        Ok(())
    }
}

impl Inbox {
    pub fn options(&self) -> MailOptions {
        MailOptions::new().mailer(self.clone())
    }

    pub fn unread(&self) -> Vec<Mail> {
        self.0.lock().unwrap().clone()
    }

    /// Waits for the oldest unread mail of this kind.
    pub async fn next(&self, kind: MailKind) -> Mail {
        let position = || self.unread().iter().position(|mail| mail.kind == kind);
        eventually(async || position().is_some()).await;
        let position = position().unwrap();
        self.0.lock().unwrap().remove(position)
    }

    pub async fn code(&self, kind: MailKind) -> String {
        code_in(&self.next(kind).await.text)
    }
}

pub fn code_in(text: &str) -> String {
    text.split_once("&code=").unwrap().1.split_whitespace().next().unwrap().to_owned()
}
