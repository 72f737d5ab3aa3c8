//! A create that is a transaction by itself: one statement on PostgreSQL, and a part of a group
//! commit on SQLite.

use gauze_model::{Entity, ID, Value};

use super::{
    fetch::{Columns, error_on},
    publish,
    statement::build_statement,
};
use crate::{
    db::{
        driver::milliseconds,
        group_commit,
        session::{BRIEF_LOCK_WAIT, LockWait, Session},
    },
    error::{Code, Result},
    plan,
    query::{access_record::Owner, lock::Lock, predicate::Predicate, row_set::Projection},
    sql::{self, write::InlineLocks},
};

/// Whether a create can do without a transaction. Not on an attached pool, whose settings are unknown.
pub(crate) fn is_possible(session: &Session) -> bool {
    !session.is_in_transaction() && !session.database().is_attached()
}

/// Stores a row under an id that has just been made, with its owner, and commits. `None` if it
/// stored nothing: then only a transaction can store the row, or tell why not. `targets` are the
/// shared locks on the rows that it refers to.
pub(crate) async fn insert(
    session: &Session,
    entity: &Entity,
    values: &[Value],
    owner: Option<Owner<'_>>,
    permit: &Predicate,
    targets: &[Lock],
) -> Result<Option<Vec<Value>>> {
    // A statement can take shared locks on tables and on stored rows, but none on memberships.
    let needs_locks = !session.backend().has_single_writer();
    let locks = if needs_locks { Lock::for_predicate(permit) } else { Vec::new() };
    let tables = locks.into_iter().map(|lock| match lock {
        Lock::TableShared(table) => Some(table),
        _ => None,
    });
    let Some(tables) = tables.collect::<Option<Vec<_>>>() else { return Ok(None) };
    // An insert waits for any transaction that is writing the same unique value.
    let needs_timeout = needs_locks
        && session.lock_wait == LockWait::Brief
        && entity.unique_keys().any(|key| key != [ID]);
    let whole = Projection::whole(entity);
    let statement = build_statement(session, |planner, sql| {
        let insert = plan::write::insert(planner, entity, values, permit);
        let owner = owner.map(|owner| plan::write::insert_owner(planner, owner));
        let locks = InlineLocks {
            timeout: needs_timeout.then(|| planner.text(milliseconds(BRIEF_LOCK_WAIT))),
            tables: tables.clone(),
            rows: (needs_locks && !targets.is_empty())
                .then(|| plan::locks::stored_rows(planner, targets.iter())),
        };
        sql::write::insert_with_owner(sql, &insert, owner.as_ref(), &locks, whole.fields())
    });
    let topics = publish::of_row(entity, values).chain(owner.map(|_| publish::NEW_OWNER)).collect();
    let publication = session.database().publication(topics);
    let stored = match needs_locks {
        true => session.query_autocommit(statement).await.map_err(|error| error_on(entity, &error)),
        false => group_commit::write(session, statement).await,
    };
    publication.finish(match &stored {
        Ok(rows) => !rows.is_empty(),
        Err(error) => error.code() == Code::Unavailable,
    });
    let stored = stored?;
    let Some(row) = stored.first() else { return Ok(None) };
    Ok(Some(Columns::fields(entity, &whole).decode(&session.row(row))?.values))
}
