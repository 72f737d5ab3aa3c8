//! Reading a row's ancestors themselves, and how far apart rows lie.

use gauze_model::{Entity, Model};
use uuid::Uuid;

use super::{fetch::fetch_ids, statement::build_statement};
use crate::{
    db::session::Session,
    error::Result,
    plan::slot::ValueList,
    query::walk::{self, Reached, Step},
    sql::{self, builder::SqlBuilder},
};

/// The rows that one of the paths with these numbers leads to.
pub(crate) async fn along(session: &Session, row: Uuid, paths: &[i32]) -> Result<Vec<Uuid>> {
    let query = build_statement(session, |planner, sql| {
        sql::ancestors::select_ancestors(sql, planner.id(row), paths)
    });
    fetch_ids(session, query).await
}

/// A row and each of its ancestors. The app must have a reference that inherits.
pub(crate) async fn walk_up(
    session: &Session,
    model: &Model,
    entity: &Entity,
    id: Uuid,
) -> Result<Vec<Reached>> {
    walk_up_by(session, &walk::steps(model), walk::position(model, &entity.name), id).await
}

/// A row, and the ancestors that these steps lead to. There must be at least one step.
pub(crate) async fn walk_up_by(
    session: &Session,
    steps: &[Step],
    entity: usize,
    id: Uuid,
) -> Result<Vec<Reached>> {
    let query = build_statement(session, |planner, sql| {
        sql::ancestors::walk_up(sql, steps, entity, planner.id(id))
    });
    let mut reached = Vec::new();
    for row in session.query(query).await? {
        let (entity, id, nearest, farthest): (i32, Uuid, i64, i64) = row.try_get_many_by_index()?;
        reached.push(Reached {
            entity: to_usize(entity.into()),
            id,
            nearest: to_usize(nearest),
            farthest: to_usize(farthest),
        });
    }
    Ok(reached)
}

/// The longest chain of descendants under any of these rows, whose entity inherits.
pub(crate) async fn height(
    session: &Session,
    model: &Model,
    entity: &Entity,
    rows: &[Uuid],
) -> Result<usize> {
    if model.hierarchy.from_descendants(entity).next().is_none() {
        return Ok(0);
    }
    longest_chain(session, model, entity, rows, sql::ancestors::height).await
}

/// The longest chain of ancestors above any of these rows.
pub(crate) async fn depth(
    session: &Session,
    model: &Model,
    entity: &Entity,
    rows: &[Uuid],
) -> Result<usize> {
    longest_chain(session, model, entity, rows, sql::ancestors::depth).await
}

async fn longest_chain(
    session: &Session,
    model: &Model,
    entity: &Entity,
    rows: &[Uuid],
    render: fn(&SqlBuilder, &[Step], &Step, ValueList) -> String,
) -> Result<usize> {
    let (steps, position) = (walk::steps(model), walk::position(model, &entity.name));
    let Some(own) = steps.iter().find(|step| step.child == position) else { return Ok(0) };
    let query = build_statement(session, |planner, sql| {
        render(sql, &steps, own, planner.ids(rows.iter().copied()))
    });
    let length = session.query(query).await?.pop().map_or(Ok(0), |row| row.try_get_by_index(0))?;
    Ok(to_usize(length))
}

fn to_usize(number: i64) -> usize {
    usize::try_from(number).unwrap_or(usize::MAX)
}
