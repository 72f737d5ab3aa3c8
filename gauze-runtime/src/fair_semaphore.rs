//! A semaphore in whose queue each caller has only a few places, however much it asks for.

use std::{
    collections::HashMap,
    hash::Hash,
    sync::{Arc, Mutex, Weak},
};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::mutex::locked;

/// `K` tells callers apart.
#[derive(Debug)]
pub(crate) struct FairSemaphore<K> {
    permits: Arc<Semaphore>,
    places_each: usize,
    places: Mutex<HashMap<K, Weak<Semaphore>>>,
}

pub(crate) struct FairPermit {
    _permit: Option<OwnedSemaphorePermit>,
    _place: Option<OwnedSemaphorePermit>,
}

impl<K: Clone + Eq + Hash> FairSemaphore<K> {
    /// Both numbers are taken to be at least 1.
    pub fn new(permits: usize, places_each: usize) -> Self {
        Self {
            permits: Arc::new(Semaphore::new(permits.max(1))),
            places_each: places_each.max(1),
            places: Mutex::default(),
        }
    }

    /// With no `caller`, it joins the queue at once.
    pub async fn acquire(&self, caller: Option<&K>) -> FairPermit {
        let _place = match caller {
            Some(caller) => self.places_of(caller).acquire_owned().await.ok(),
            None => None,
        };
        FairPermit { _permit: Arc::clone(&self.permits).acquire_owned().await.ok(), _place }
    }

    fn places_of(&self, caller: &K) -> Arc<Semaphore> {
        let mut places = locked(&self.places);
        places.get(caller).and_then(Weak::upgrade).unwrap_or_else(|| {
            if places.len() == places.capacity() {
                places.retain(|_, place| place.strong_count() > 0);
            }
            let own = Arc::new(Semaphore::new(self.places_each));
            places.insert(caller.clone(), Arc::downgrade(&own));
            own
        })
    }
}
