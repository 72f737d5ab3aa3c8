//! Group commit, for SQLite, where a commit costs far more than a statement. Writes that wait for
//! the writer at the same time share one commit, and none is answered before it.

use sea_orm::{DbErr, QueryResult};
use tokio::sync::{mpsc::UnboundedReceiver, oneshot};

use super::{
    commit_queue::PendingWrite, driver::ErrorKind, error::classify, request::RequestContext,
    session::Session,
};
use crate::{
    error::{Error, Result},
    query::statement::Statement,
};

/// Runs a write and, if that returns rows, its follow-up. It gives those rows once they are committed.
///
/// If one statement of the batch fails, none is kept and each gets no rows. Their callers then try
/// again one by one, so that only the one at fault gets the error. If the database is busy, read-only
/// or unavailable, all get that error.
pub(crate) async fn write(
    session: &Session,
    statement: Statement,
    follow_up: Option<Statement>,
) -> Result<Vec<QueryResult>> {
    let (reply, replied) = oneshot::channel();
    let write = PendingWrite { statement, follow_up, request: RequestContext::current(), reply };
    if let Some(batch) = session.database().commit_queue.push(write) {
        tokio::spawn(RequestContext::scope(
            RequestContext::current(),
            commit(session.clone(), batch),
        ));
    }
    replied.await.map_err(|_| Error::internal("a group commit was cut off"))?
}

async fn commit(session: Session, mut batch: UnboundedReceiver<PendingWrite>) {
    // Writes join the batch for as long as this waits.
    let begun = session.begin().await;
    batch.close();
    let (mut statements, mut replies) = (Vec::new(), Vec::new());
    while let Some(PendingWrite { statement, follow_up, request, reply }) = batch.recv().await {
        if !reply.is_closed() {
            statements.push((statement, follow_up, request));
            replies.push(reply);
        }
    }
    let outcome: Result<Vec<_>, DbErr> = async {
        let (transaction, guard) = begun?;
        let mut results = Vec::new();
        for (statement, follow_up, request) in statements {
            let write = async {
                let rows = transaction.query(statement).await?;
                match follow_up.filter(|_| !rows.is_empty()) {
                    Some(follow_up) => transaction.execute(follow_up).await.map(|_| rows),
                    None => Ok(rows),
                }
            };
            results.push(RequestContext::scope(request, write).await?);
        }
        guard.finish().await.map(|()| results)
    }
    .await;
    let mut results = match outcome {
        Ok(results) => Ok(results.into_iter()),
        Err(error) => match classify(&error) {
            ErrorKind::Busy | ErrorKind::ReadOnly | ErrorKind::Unavailable => {
                Err(Error::from(error))
            }
            _ => Ok(Vec::new().into_iter()),
        },
    };
    for reply in replies {
        let own = results.as_mut().map(|results| results.next().unwrap_or_default());
        let _ = reply.send(own.map_err(|error| error.clone()));
    }
}
