//! Reading and counting rows, and evaluating predicates.

use gauze_model::{Entity, FieldType, Value};
use sea_orm::DbErr;
use uuid::Uuid;

use super::{
    fetch::{Columns, fetch},
    statement::{build_statement, plan_and_render},
};
use crate::{
    db::{codec::Row, session::Session},
    error::{Error, Result},
    plan::{self, predicate::RowPlanner},
    query::{
        predicate::Predicate,
        row_set::{FetchedRow, Projection, RowSet, Window},
    },
    sql,
};

/// The rows in the window, in its order, each with the value of each of `flags`. The projection must
/// have the fields of the order.
pub(crate) async fn select(
    session: &Session,
    rows: &RowSet<'_>,
    window: &Window,
    projection: &Projection,
    flags: &[&Predicate],
) -> Result<Vec<FetchedRow>> {
    let plan = |planner: &_| plan::select::select(planner, rows, window, projection, flags);
    let statement = plan_and_render(session, plan, sql::select::rows)?;
    let has_parent = rows.parents.is_some();
    let columns =
        Columns { entity: rows.entity, projection, flags, window: Some(window), has_parent };
    fetch(session, statement, columns).await
}

/// For each parent that has rows, how many have a value in each of `fields`, or else how many there are.
///
/// A parent may be listed more than once; its counts add up.
pub(crate) async fn count(
    session: &Session,
    rows: &RowSet<'_>,
    fields: &[usize],
) -> Result<Vec<(Option<Uuid>, Vec<u64>)>> {
    let plan = |planner: &_| plan::select::count(planner, rows, fields);
    let statement = plan_and_render(session, plan, sql::select::count)?;
    let width = fields.len().max(1);
    let add = |counted: &mut Vec<_>, row: &dyn Row| {
        let count = |column| match row.value(column, &FieldType::BigInt)? {
            Value::BigInt(count) => Ok(count.unsigned_abs()),
            _ => Err(DbErr::Type("a count is null".to_owned())),
        };
        let parent = rows.parents.map(|_| row.value(width, &FieldType::Uuid)).transpose()?;
        let counts = (0..width).map(count).collect::<Result<_, _>>()?;
        counted.push((parent.and_then(|parent| parent.as_uuid()), counts));
        Ok(true)
    };
    Ok(session.fold(statement, add).await?)
}

/// The position of the first predicate that does not hold. None of them may refer to a current row.
pub(crate) async fn first_unmet(
    session: &Session,
    entity: &Entity,
    predicates: &[&Predicate],
) -> Result<Option<usize>> {
    if predicates.iter().all(|predicate| predicate.as_constant().is_some()) {
        return Ok(predicates.iter().position(|predicate| predicate.as_constant() == Some(false)));
    }
    let statement = build_statement(session, |planner, sql| {
        let row = RowPlanner::new(planner, entity);
        let conditions =
            Vec::from_iter(predicates.iter().map(|predicate| row.predicate(predicate)));
        sql::select::conditions(sql, entity, &conditions)
    });
    let results = session.query(statement).await?.pop();
    let results = results.ok_or_else(|| Error::internal("a query of conditions gave no row"))?;
    for position in 0..predicates.len() {
        if results.try_get_by_index::<Option<bool>>(position)? != Some(true) {
            return Ok(Some(position));
        }
    }
    Ok(None)
}

/// Whether the database takes writes. If it does not, its name may lead to another by now, so the
/// connections are opened afresh.
pub(crate) async fn is_writable(session: &Session) -> Result<bool> {
    let answer = session
        .query(build_statement(session, |_, sql| sql::select::is_writable(sql)))
        .await?
        .pop();
    let is_writable = answer.map_or(Ok(true), |row| row.try_get_by_index(0))?;
    if !is_writable {
        session.database().reconnect();
    }
    Ok(is_writable)
}
