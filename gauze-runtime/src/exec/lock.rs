//! Taking locks.

use std::collections::HashSet;

use super::{fetch::fetch_ids, memberships, statement::build_statement};
use crate::{
    db::{
        driver::milliseconds,
        request::RequestContext,
        session::{LockWait, Session},
        transaction::SharedTransaction,
    },
    error::{Error, Result},
    plan,
    query::{lock::Lock, principal::Principal},
    sql,
};

/// Waits for these locks, and holds them until the transaction ends.
///
/// Tells whether any was new to the transaction. If so, what it read before may be out of date.
/// On SQLite, which needs none, that is always false.
pub(crate) async fn acquire(session: &Session, locks: Vec<Lock>) -> Result<bool> {
    let transaction =
        session.transaction().ok_or_else(|| Error::internal("a lock outside a transaction"))?;
    if session.backend().has_single_writer() {
        return Ok(false);
    }
    let mut locks: HashSet<_> = locks.into_iter().collect();
    let memberships: Vec<_> =
        locks.extract_if(|lock| matches!(lock, Lock::Memberships(_))).collect();

    let new: HashSet<_> = locks.difference(&transaction.held_locks()).cloned().collect();
    let mut took_any = !new.is_empty();
    if took_any {
        let statement = build_statement(session, |planner, sql| {
            sql::locks::acquire(sql, &plan::locks::acquire(planner, &new))
        });
        session.execute(statement).await?;
        transaction.held_locks().extend(new);
    }
    for lock in memberships {
        if let Lock::Memberships(principal) = lock {
            took_any |= acquire_memberships(session, transaction, &principal, &locks).await?;
        }
    }
    Ok(took_any)
}

/// Which memberships give access to `targets` can change until they are locked, so this reads and
/// locks them until a read finds no new one.
async fn acquire_memberships(
    session: &Session,
    transaction: &SharedTransaction,
    principal: &Principal,
    targets: &HashSet<Lock>,
) -> Result<bool> {
    let mut took_any = false;
    loop {
        let mut new = memberships::relied_on(session, principal, targets).await?;
        new.retain(|membership| !transaction.held_locks().contains(membership));
        if new.is_empty() {
            return Ok(took_any);
        }
        let statement = build_statement(session, |planner, sql| {
            sql::locks::lock_memberships(sql, &plan::locks::lock_memberships(planner, &new))
        });
        let locked: HashSet<_> = fetch_ids(session, statement).await?.into_iter().collect();
        new.retain(
            |lock| matches!(lock, Lock::Membership { record, .. } if locked.contains(record)),
        );
        transaction.held_locks().extend(new);
        took_any = true;
    }
}

/// Lets the transaction wait for locks for nearly all of the time that it has. A revocation must
/// outwait the longest write that it meets, or the writer could keep its access for ever.
pub(crate) async fn extend_lock_timeout(session: &Session) -> Result<()> {
    let timeout = session.database().statement_timeout();
    let Some(timeout) = timeout.filter(|_| session.lock_wait == LockWait::Full) else {
        return Ok(());
    };
    let wait =
        RequestContext::current().map_or(timeout, |request| request.time_left()).mul_f32(0.98);
    let statement = build_statement(session, |planner, sql| {
        sql::locks::set_lock_timeout(sql, planner.text(milliseconds(wait)))
    });
    Ok(session.execute(statement).await.map(drop)?)
}
