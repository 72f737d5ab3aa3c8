//! Reading a row's ancestors themselves, and how far apart rows lie.

use gauze_model::{Entity, Model};
use uuid::Uuid;

use super::{fetch::fetch_ids, statement::build_statement};
use crate::{
    db::session::Session,
    error::Result,
    query::walk::{self, Reached, Step},
    sql,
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
    let (steps, position) = (walk::steps(model), walk::position(model, &entity.name));
    let has_children = steps.iter().any(|step| step.parent == position);
    let Some(own) = steps.iter().find(|step| step.child == position).filter(|_| has_children)
    else {
        return Ok(0);
    };
    let query = build_statement(session, |planner, sql| {
        sql::ancestors::height(sql, &steps, own, planner.ids(rows.iter().copied()))
    });
    let height = session.query(query).await?.pop().map_or(Ok(0), |row| row.try_get_by_index(0))?;
    Ok(to_usize(height))
}

fn to_usize(number: i64) -> usize {
    usize::try_from(number).unwrap_or(usize::MAX)
}
