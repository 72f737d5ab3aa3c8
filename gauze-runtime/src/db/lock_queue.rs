//! Where a request that has met a lock waits its turn, without a connection.
//!
//! Only a few wait in the database at once, so writers that need other rows still find connections.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, Weak},
};

use tokio::sync::{Mutex as AsyncMutex, OwnedMutexGuard, OwnedSemaphorePermit, Semaphore};

use crate::{agent::Agent, mutex::locked};

#[derive(Debug)]
pub(crate) struct LockQueue {
    waiters: Arc<Semaphore>,
    /// An agent has one place in the queue, however many requests it sends.
    places: Mutex<HashMap<Agent, Weak<AsyncMutex<()>>>>,
}

/// While this is held, its request may wait for locks in the database.
pub(crate) struct LockQueuePermit {
    _waiter: Option<OwnedSemaphorePermit>,
    _place: Option<OwnedMutexGuard<()>>,
}

impl LockQueue {
    pub fn new(pool_size: u32) -> Self {
        let waiters = (pool_size as usize * 2 / 5).max(1);
        Self { waiters: Arc::new(Semaphore::new(waiters)), places: Mutex::default() }
    }

    pub async fn acquire(&self, agent: Option<&Agent>) -> LockQueuePermit {
        let _place = match agent {
            Some(agent) => Some(self.place_of(agent).lock_owned().await),
            None => None,
        };
        LockQueuePermit { _waiter: Arc::clone(&self.waiters).acquire_owned().await.ok(), _place }
    }

    fn place_of(&self, agent: &Agent) -> Arc<AsyncMutex<()>> {
        let mut places = locked(&self.places);
        places.get(agent).and_then(Weak::upgrade).unwrap_or_else(|| {
            if places.len() == places.capacity() {
                places.retain(|_, place| place.strong_count() > 0);
            }
            let place = Arc::default();
            places.insert(agent.clone(), Arc::downgrade(&place));
            place
        })
    }
}
