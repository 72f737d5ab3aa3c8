//! Telling live queries of a write, once it is committed.

use std::{fmt::Debug, sync::Arc, time::Duration};

use tokio::runtime::Handle;

use crate::query::{lock::BRIEF_LOCK_WAIT, topic::Topics};

/// How long a commit that nobody waits for any more is given to land. Its statement may first have
/// to wait for a lock.
const ABANDONED_COMMIT_WAIT: Duration = BRIEF_LOCK_WAIT.saturating_mul(3);

pub(crate) trait CommitListener: Send + Sync + Debug {
    /// Runs on the writer's task, so it must not wait.
    fn committed(&self, topics: &Topics);
}

/// The topics of a commit that is under way. Dropping it publishes them a little later, since a commit
/// can succeed after its caller has gone away.
#[must_use]
pub(crate) struct Publication(Option<(Arc<dyn CommitListener>, Topics)>);

impl Publication {
    pub(super) fn new(listener: Option<&Arc<dyn CommitListener>>, topics: Topics) -> Self {
        Self(listener.filter(|_| !topics.is_empty()).cloned().map(|listener| (listener, topics)))
    }

    /// For a write that has learnt more exactly what it is about.
    pub fn replace_topics(&mut self, exact: Topics) {
        if let Some((_, topics)) = &mut self.0 {
            *topics = exact;
        }
    }

    /// Publishes the topics, unless the write is known to have come to nothing.
    pub fn finish(mut self, may_be_committed: bool) {
        if let Some((listener, topics)) = self.0.take().filter(|_| may_be_committed) {
            listener.committed(&topics);
        }
    }
}

impl Drop for Publication {
    fn drop(&mut self) {
        if let Some((listener, topics)) = self.0.take()
            && let Ok(runtime) = Handle::try_current()
        {
            runtime.spawn(async move {
                tokio::time::sleep(ABANDONED_COMMIT_WAIT).await;
                listener.committed(&topics);
            });
        }
    }
}
