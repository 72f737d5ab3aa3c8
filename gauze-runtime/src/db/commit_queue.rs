//! The statements that are waiting to share one commit.

use std::sync::{Arc, Mutex};

use sea_orm::QueryResult;
use tokio::sync::{
    mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel},
    oneshot,
};

use super::request::RequestContext;
use crate::{error::Result, mutex::locked, query::statement::Statement};

/// Leads to the batch that still takes statements, if one does.
#[derive(Debug, Default)]
pub(super) struct CommitQueue(Mutex<Option<UnboundedSender<PendingWrite>>>);

#[derive(Debug)]
pub(super) struct PendingWrite {
    pub statement: Statement,
    /// Runs next, if the statement has returned rows.
    pub follow_up: Option<Statement>,
    pub request: Option<Arc<RequestContext>>,
    pub reply: oneshot::Sender<Result<Vec<QueryResult>>>,
}

impl CommitQueue {
    /// Adds the write to the open batch. If there is none, it starts one, which the caller must run.
    pub fn push(&self, mut write: PendingWrite) -> Option<UnboundedReceiver<PendingWrite>> {
        let mut open = locked(&self.0);
        if let Some(batch) = &*open {
            write = batch.send(write).err()?.0;
        }
        let (sender, batch) = unbounded_channel();
        // This cannot fail, as the receiver is right here.
        let _ = open.insert(sender).send(write);
        Some(batch)
    }
}
