//! Taking locks.

use std::collections::HashSet;

use gauze_model::{FieldType, Value};
use uuid::Uuid;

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

    let mut new: HashSet<_> = locks.difference(&transaction.held_locks()).cloned().collect();
    let mut took_any = false;
    // A membership can give access to an ancestor, so for those the ancestors must be known again.
    let wanted_rows = if memberships.is_empty() { &new } else { &locks };
    let rows = HashSet::from_iter(
        wanted_rows.iter().filter(|lock| lock.on_stored_row().is_some()).cloned(),
    );
    if !rows.is_empty() {
        new.retain(|lock| lock.on_stored_row().is_none());
        let locked = acquire_with_rows(session, transaction, &rows, &new).await?;
        for lock in locked.iter().cloned().chain(new) {
            took_any |= transaction.held_locks().insert(lock);
        }
        locks.extend(locked);
    } else if !new.is_empty() {
        took_any = true;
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

/// Whether the transaction has this lock. A lock on a stored row is not had if the row is not there.
pub(crate) fn is_held(session: &Session, lock: &Lock) -> bool {
    session.backend().has_single_writer()
        || session.transaction().is_some_and(|transaction| transaction.held_locks().contains(lock))
}

/// Takes the locks on stored rows and then the others, in one round trip unless it has to queue.
/// Gives the locks that it then has on stored rows, ancestors included.
///
/// PostgreSQL lets new sharers of a row pass a writer that waits for it, so a revocation could wait
/// for ever. Such a writer closes the row's gate, at which new sharers wait. One that has the row
/// already passes, as the writer is waiting for it.
async fn acquire_with_rows(
    session: &Session,
    transaction: &SharedTransaction,
    rows: &HashSet<Lock>,
    others: &HashSet<Lock>,
) -> Result<Vec<Lock>> {
    let (mut locked, mut passed) = (HashSet::new(), Vec::new());
    loop {
        let statement = build_statement(session, |planner, sql| {
            let passed =
                planner.array(&FieldType::BigInt, passed.iter().copied().map(Value::BigInt));
            sql::locks::lock_rows(
                sql,
                &plan::locks::lock_rows(planner, rows),
                passed,
                &plan::locks::acquire(planner, others),
            )
        });
        let mut closed = None;
        for row in session.query(statement).await? {
            let (table, id, gate): (String, Uuid, Option<i64>) = row.try_get_many_by_index()?;
            let (exclusive, shared) =
                (Lock::Subtree(table.clone(), id), Lock::RowShared(table, id));
            match gate {
                Some(gate) => closed = Some((shared, gate)),
                None => locked.extend([shared].into_iter().chain(rows.get(&exclusive).cloned())),
            }
        }
        match closed {
            None => return Ok(Vec::from_iter(locked)),
            Some((row, gate))
                if locked.contains(&row) || transaction.held_locks().contains(&row) =>
            {
                passed.push(gate)
            }
            Some((_, gate)) => {
                let wait = build_statement(session, |planner, sql| {
                    sql::locks::wait_at_gate(
                        sql,
                        planner.value(&FieldType::BigInt, Value::BigInt(gate)),
                    )
                });
                session.execute(wait).await?;
            }
        }
    }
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
