//! Which live queries subscribe to each topic.

use std::{
    collections::{BTreeMap, HashMap},
    sync::{
        Arc, Mutex,
        atomic::{AtomicU64, Ordering},
    },
};

use futures_util::FutureExt;
use tokio::sync::Notify;

use crate::{
    db::session::Subscriber,
    mutex::locked,
    query::topic::{Topic, Topics},
};

/// A query that depends on more topics is woken by any write instead.
const MAX_TOPICS: usize = 4096;

#[derive(Debug, Default)]
pub(super) struct Index {
    /// By topic, and then by the number of a [`Registration`].
    entries: Mutex<BTreeMap<(Topic, u64), Arc<Notify>>>,
    registrations: AtomicU64,
}

/// The entries of one live query. Dropping it removes them.
#[derive(Debug)]
pub(super) struct Registration {
    index: Arc<Index>,
    number: u64,
    woken: Arc<Notify>,
    /// Each with whether the latest run has asked for it.
    topics: Mutex<HashMap<Topic, bool>>,
}

impl Index {
    pub fn register(self: &Arc<Self>) -> Registration {
        Registration {
            index: Arc::clone(self),
            number: self.registrations.fetch_add(1, Ordering::Relaxed),
            woken: Arc::default(),
            topics: Mutex::default(),
        }
    }

    pub fn is_empty(&self) -> bool {
        locked(&self.entries).is_empty()
    }

    pub fn wake(&self, topics: &Topics) {
        let entries = locked(&self.entries);
        if entries.is_empty() || topics.is_empty() {
            return;
        }
        for topic in topics.iter().chain([Topic::ANY_WRITE]) {
            entries.range((topic, 0)..=(topic, u64::MAX)).for_each(|(_, woken)| woken.notify_one());
        }
    }
}

impl Registration {
    /// Until one of its topics has been published since the latest run began.
    pub async fn woken(&self) {
        self.woken.notified().await;
    }

    pub fn is_woken(&self) -> bool {
        self.woken().now_or_never().inspect(|()| self.woken.notify_one()).is_some()
    }

    pub fn begin_run(&self) {
        self.woken().now_or_never();
        locked(&self.topics).values_mut().for_each(|is_current| *is_current = false);
    }

    pub fn end_run(&self) {
        let mut topics = locked(&self.topics);
        for (topic, _) in topics.extract_if(|_, is_current| !*is_current) {
            locked(&self.index.entries).remove(&(topic, self.number));
        }
    }

    pub fn is_empty(&self) -> bool {
        locked(&self.topics).is_empty()
    }

    pub fn depends_on_any_write(&self) -> bool {
        locked(&self.topics).contains_key(&Topic::ANY_WRITE)
    }
}

impl Subscriber for Registration {
    fn depend_on(&self, topics: &[Topic]) {
        let mut own = locked(&self.topics);
        for &topic in [Topic::EVERY_READ].iter().chain(topics) {
            let fits = own.len() < MAX_TOPICS || own.contains_key(&topic);
            let topic = if fits { topic } else { Topic::ANY_WRITE };
            if own.insert(topic, true).is_none() {
                locked(&self.index.entries).insert((topic, self.number), Arc::clone(&self.woken));
            }
        }
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        for topic in locked(&self.topics).keys() {
            locked(&self.index.entries).remove(&(*topic, self.number));
        }
    }
}
