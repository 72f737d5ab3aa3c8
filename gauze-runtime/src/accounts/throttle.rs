//! Limits for each email address. They are counted in the database, and so across servers.

use std::time::Duration;

use chrono::TimeDelta;
use uuid::Uuid;

use super::address::AddressHash;
use crate::{
    db::session::Session,
    error::Result,
    exec,
    query::{account::ThrottleRecord, lock::Lock},
    realm::Realm,
};

/// Something that is counted for each address, over a sliding window.
#[derive(Clone, Copy)]
pub(super) struct Counter {
    /// As it is stored.
    name: &'static str,
    window: TimeDelta,
    max_in_all: usize,
    max_from_one_source: usize,
}

/// Tries of a password that have not succeeded, or not yet. The source is the client.
pub(super) const TRIES: Counter = Counter {
    name: "tries",
    window: TimeDelta::minutes(15),
    max_in_all: 100,
    max_from_one_source: 10,
};

/// Mails to the address. The source is the kind of mail.
pub(super) const MAILS: Counter =
    Counter { name: "mails", window: TimeDelta::hours(1), max_in_all: 10, max_from_one_source: 10 };

pub(super) enum Admission {
    /// With the id that takes it back.
    Counted(Uuid),
    /// With the time until there is room.
    Refused(Duration),
}

impl Counter {
    pub const fn once_from_one_source(self) -> Self {
        Self { max_from_one_source: 1, ..self }
    }

    /// Counts one more, if there is room, and commits that. Its lock is never held for longer.
    pub async fn admit(
        self,
        realm: &Realm,
        AddressHash(address): AddressHash,
        source: &str,
    ) -> Result<Admission> {
        let transaction = realm.begin().await?;
        let session = transaction.session();
        exec::lock::acquire(session, vec![Lock::Counts(address)]).await?;
        let counted = exec::accounts::counts(session, address, self.name).await?;
        // There is room again when the last one that fits has expired.
        let in_the_way = [
            counted.get(self.max_in_all - 1),
            counted.iter().filter(|it| it.source == source).nth(self.max_from_one_source - 1),
        ];
        let admission = match in_the_way.into_iter().flatten().map(|it| it.expires_at).max() {
            Some(end) => Admission::Refused((end - session.now).to_std().unwrap_or_default()),
            None => {
                let (id, expires_at) = (Uuid::now_v7(), session.now + self.window);
                let record = ThrottleRecord { source: source.to_owned(), expires_at };
                exec::accounts::insert_count(session, id, address, self.name, record).await?;
                Admission::Counted(id)
            }
        };
        transaction.commit().await?;
        Ok(admission)
    }

    pub async fn clear(self, session: &Session, AddressHash(address): AddressHash) -> Result<()> {
        exec::accounts::delete_counts(session, address, self.name).await
    }
}
