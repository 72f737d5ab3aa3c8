//! Inserting, updating and deleting rows, inside a transaction.

use gauze_model::{Entity, EntityKind, Model, Value};
use uuid::Uuid;

use super::{
    access_rows,
    fetch::{Columns, fetch},
    publish,
    statement::{build_statement, plan_and_render},
};
use crate::{
    db::session::Session,
    error::Result,
    plan::write as plan,
    query::{
        access_record::Owner,
        edge::EDGES,
        operation::Changes,
        predicate::Predicate,
        row_set::{FetchedRow, Projection},
        topic::{Topic, key_fields},
    },
    sql,
};

/// Stores a whole row if `permit` holds, and returns it as stored.
pub(crate) async fn insert(
    session: &Session,
    model: &Model,
    entity: &Entity,
    values: &[Value],
    permit: &Predicate,
) -> Result<Option<Vec<Value>>> {
    if let EntityKind::Access(list) = entity.kind {
        return Ok(access_rows::insert(session, model, list, values, permit)
            .await?
            .then(|| values.to_vec()));
    }
    let whole = Projection::whole(entity);
    let statement = plan_and_render(
        session,
        |planner| Ok((plan::insert(planner, entity, values, permit), whole.fields())),
        |sql, (insert, returning)| sql::write::insert(sql, insert, returning),
    )?;
    let stored = fetch(session, statement, Columns::fields(entity, &whole)).await?.pop();
    publish::rows(session, entity, stored.iter().map(|row| &*row.values));
    Ok(stored.map(|row| row.values))
}

pub(crate) async fn insert_owner(
    session: &Session,
    entity: &Entity,
    owner: Owner<'_>,
) -> Result<()> {
    let statement = build_statement(session, |planner, sql| {
        sql::write::insert_owner(sql, entity, &plan::insert_owner(planner, owner))
    });
    publish::at_commit(session, [publish::NEW_OWNER]);
    Ok(session.execute(statement).await.map(drop)?)
}

/// Stores a whole relationship row, if `permit` holds, unless its ends are linked already.
pub(crate) async fn insert_edge_if_absent(
    session: &Session,
    values: &[Value],
    permit: &Predicate,
) -> Result<()> {
    let statement = build_statement(session, |planner, sql| {
        sql::edges::insert_if_absent(sql, &plan::insert(planner, &EDGES, values, permit))
    });
    publish::rows(session, &EDGES, [values]);
    Ok(session.execute(statement).await.map(drop)?)
}

/// Changes those of `rows` that meet `permit`, and returns them as stored, in no order. `rows` have the
/// key fields that are changed. For access rows, see [`access_rows::replace`].
pub(crate) async fn update(
    session: &Session,
    entity: &Entity,
    rows: &[&FetchedRow],
    changes: &Changes,
    permit: &Predicate,
    projection: &Projection,
) -> Result<Vec<FetchedRow>> {
    let projection = &projection.and(key_fields(entity));
    let plan = |planner: &_| {
        let assignments = plan::assignments(planner, entity, changes);
        let rows = plan::target_rows(planner, entity, rows.iter().map(|row| row.id), permit);
        Ok((rows, assignments, projection.fields()))
    };
    let statement = plan_and_render(session, plan, |sql, (rows, assignments, returning)| {
        sql::write::update(sql, rows, assignments, returning)
    })?;
    let written = fetch(session, statement, Columns::fields(entity, projection)).await?;
    publish::update(session, entity, (rows, &written), &changes.set);
    Ok(written)
}

/// Deletes those of `rows` that meet `permit`, and returns them as they were, in no order.
pub(crate) async fn delete(
    session: &Session,
    model: &Model,
    entity: &Entity,
    rows: &[&FetchedRow],
    permit: &Predicate,
    projection: &Projection,
) -> Result<Vec<FetchedRow>> {
    if let EntityKind::Access(list) = entity.kind {
        return access_rows::delete(session, model, list, rows, permit).await;
    }
    delete_by_id(
        session,
        entity,
        &Vec::from_iter(rows.iter().map(|row| row.id)),
        permit,
        projection,
    )
    .await
}

/// As [`delete`], for any rows but access rows.
pub(crate) async fn delete_by_id(
    session: &Session,
    entity: &Entity,
    ids: &[Uuid],
    permit: &Predicate,
    projection: &Projection,
) -> Result<Vec<FetchedRow>> {
    let projection = &projection.and(key_fields(entity));
    let plan = |planner: &_| {
        Ok((plan::target_rows(planner, entity, ids.iter().copied(), permit), projection.fields()))
    };
    let statement = plan_and_render(session, plan, |sql, (rows, returning)| {
        sql::write::delete(sql, rows, returning)
    })?;
    let deleted = fetch(session, statement, Columns::fields(entity, projection)).await?;
    publish::rows(session, entity, deleted.iter().map(|row| &*row.values));
    Ok(deleted)
}

/// Deletes the access rows, the invitations and the edges that point at these rows.
pub(crate) async fn delete_dependents(
    session: &Session,
    entity: &Entity,
    ids: &[Uuid],
) -> Result<()> {
    let mut deleted = 0;
    for delete in [
        sql::access_writes::delete_on_rows,
        sql::invitations::delete_on_rows,
        sql::edges::delete_at,
    ] {
        let statement = build_statement(session, |planner, sql| {
            delete(sql, &entity.table, planner.ids(ids.iter().copied()))
        });
        deleted += session.execute(statement).await?;
    }
    publish::at_commit(session, (deleted > 0).then_some(Topic::ACCESS_LISTS));
    Ok(())
}
