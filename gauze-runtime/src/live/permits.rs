//! How many live queries run at once, and which go first.

use super::{index::Registration, quota::Owner};
use crate::fair_semaphore::{FairPermit, FairSemaphore};

/// For a pool of the app's own, whose size is not known.
const ASSUMED_POOL_SIZE: u32 = 4;

/// What a live query needs of the pool.
pub(crate) enum Load {
    Query(Owner),
    /// One lookup, which must not wait for queries: the end of a session has to be noticed in time.
    SessionCheck,
    Nothing,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Priority {
    /// For a write, or for the first result.
    High,
    Refresh,
    /// For a query whose last run was slow.
    Low,
}

pub(super) struct Permits {
    /// One for each run of a query.
    runs: FairSemaphore<Owner>,
    /// Fewer, of which a run of that priority takes one first. So one of high priority never queues
    /// behind many of those.
    refreshes: FairSemaphore<Owner>,
    slow_runs: FairSemaphore<Owner>,
    session_checks: FairSemaphore<Owner>,
}

impl Permits {
    pub fn new(pool_size: Option<u32>) -> Self {
        let runs = pool_size.unwrap_or(ASSUMED_POOL_SIZE) as usize / 2;
        Self {
            runs: FairSemaphore::new(runs, runs / 2),
            refreshes: FairSemaphore::new(runs.div_ceil(2), runs / 2),
            slow_runs: FairSemaphore::new(runs / 2, runs / 4),
            session_checks: FairSemaphore::new(1, 1),
        }
    }

    pub async fn acquire(
        &self,
        load: &Load,
        priority: Priority,
        registration: &Registration,
    ) -> [Option<FairPermit>; 2] {
        let owner = match load {
            Load::Query(owner) => Some(owner),
            Load::SessionCheck => return [Some(self.session_checks.acquire(None).await), None],
            Load::Nothing => return [None, None],
        };
        let first = match priority {
            Priority::High => None,
            Priority::Refresh => tokio::select! {
                permit = self.refreshes.acquire(owner) => Some(permit),
                () = registration.woken() => None,
            },
            Priority::Low => Some(self.slow_runs.acquire(owner).await),
        };
        [first, Some(self.runs.acquire(owner).await)]
    }
}
