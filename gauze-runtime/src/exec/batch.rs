//! Checking and inserting many rows at once, inside a transaction.

use std::collections::{HashMap, HashSet};

use gauze_model::{
    CREATED_AT, Entity, EntityKind, FieldType, ID, List, Model, Value, built_in::access,
};
use uuid::Uuid;

use super::{
    access_rows::duplicate,
    fetch::{Columns, conflict, fetch, fetch_ids},
    publish, read,
    statement::build_statement,
};
use crate::{
    agent::Agent,
    clock,
    db::session::Session,
    error::{Error, Result},
    plan::batch as plan,
    query::{
        access_record::{self, owner_record},
        batch::{BatchCheck, identity},
        edge::EDGES,
        filter::Filter,
        predicate::Predicate,
        row_set::{Projection, RowSet, Window},
    },
    sql::batch as sql,
};

/// In order, the position of each of the check's rows that fails it, and that of its first unmet predicate.
pub(crate) async fn unmet(
    session: &Session,
    check: &BatchCheck<'_>,
) -> Result<Vec<(usize, usize)>> {
    if check.is_trivial() {
        return Ok(Vec::new());
    }
    let statement = build_statement(session, |planner, builder| {
        sql::unmet(builder, &plan::check(planner, check))
    });
    let mut unmet = Vec::new();
    for found in session.query(statement).await? {
        let (row, predicate): (i64, i64) = found.try_get_many_by_index()?;
        let row = usize::try_from(row).ok().and_then(|row| check.rows.get(row));
        let positions = row.map(|(position, _)| *position).zip(usize::try_from(predicate).ok());
        unmet.push(
            positions.ok_or_else(|| Error::internal("a check gave a row that it was not sent"))?,
        );
    }
    Ok(unmet)
}

/// Stores whole rows if `permit` holds, and gives each as stored, in order. A row is `None` if it was
/// not stored: then the transaction must fail, and [`conflict_of`] can say why.
pub(crate) async fn insert(
    session: &Session,
    model: &Model,
    entity: &Entity,
    rows: &[&[Value]],
    permit: &BatchCheck<'_>,
    projection: &Projection,
) -> Result<Vec<Option<Vec<Value>>>> {
    if let EntityKind::Access(list) = entity.kind {
        return insert_access_rows(session, model, list, rows, permit).await;
    }
    // Stored rows are told apart by id, so of several with one id only the first is tried.
    let mut ids = HashSet::new();
    let distinct = Vec::from_iter(rows.iter().copied().filter(|row| ids.insert(row[ID].as_uuid())));
    let statement = build_statement(session, |planner, builder| {
        sql::insert(
            builder,
            &plan::insert(planner, entity, &distinct, Some(permit)),
            projection.fields(),
        )
    });
    let stored = fetch(session, statement, Columns::fields(entity, projection)).await?;
    publish::rows(session, entity, distinct);
    let mut stored: HashMap<_, _> = stored.into_iter().map(|row| (row.id, row.values)).collect();
    Ok(rows.iter().map(|row| stored.remove(&row[ID].as_uuid()?)).collect())
}

/// The caller has locked the targets.
async fn insert_access_rows(
    session: &Session,
    model: &Model,
    list: List,
    rows: &[&[Value]],
    permit: &BatchCheck<'_>,
) -> Result<Vec<Option<Vec<Value>>>> {
    const KEY: [usize; 5] =
        [access::AGENT_TYPE, access::AGENT_ID, access::TABLE, access::ROW, access::METHOD];
    let (entity, column) =
        (model.list(list), |field: usize| rows.iter().map(move |it| it[field].clone()));
    // An expired row counts as absent, but is still in the unique indexes.
    let delete_expired = build_statement(session, |planner, builder| {
        let table_wide = rows.iter().filter(|row| row[access::ROW].is_null());
        let lists = [
            planner.list(&FieldType::Uuid, column(ID)),
            planner.list(&FieldType::Uuid, column(access::ROW)),
            planner.list(&FieldType::String, table_wide.map(|row| row[access::TABLE].clone())),
        ];
        sql::delete_expired(builder, lists, planner.now())
    });
    session.execute(delete_expired).await?;

    // No index can tell that an id is that of a row in an owner's record.
    let mut ids = stored_ids(session, entity, vec![Filter::In(ID, column(ID).collect())]).await?;
    let mut keys = HashSet::new();
    let is_new = Vec::from_iter(rows.iter().map(|row| {
        row[ID].as_uuid().is_some_and(|id| ids.insert(id))
            && keys.insert(identity(KEY.map(|field| &row[field])))
    }));
    let new =
        Vec::from_iter(rows.iter().zip(&is_new).filter(|(_, new)| **new).map(|(row, _)| *row));
    let is_target = |target: &&Entity| {
        rows.iter().any(|row| row[access::TABLE].as_str() == Some(&target.table))
    };
    let targets = Vec::from_iter(model.declared().map(|entity| &**entity).filter(is_target));
    let insert = build_statement(session, |planner, builder| {
        let insert = plan::insert(planner, entity, &new, Some(permit));
        sql::insert_access_rows(builder, &insert, access_record::kind(list), &targets)
    });
    let stored: HashSet<_> = fetch_ids(session, insert).await?.into_iter().collect();
    publish::access_rows(session, model, list, new);
    let is_stored = |row: &[Value]| row[ID].as_uuid().is_some_and(|id| stored.contains(&id));
    Ok(rows
        .iter()
        .zip(is_new)
        .map(|(row, new)| (new && is_stored(row)).then(|| row.to_vec()))
        .collect())
}

/// Why a row that was permitted has not been stored.
pub(crate) async fn conflict_of(
    session: &Session,
    entity: &Entity,
    row: &[Value],
) -> Result<Error> {
    for key in entity.unique_keys().filter(|key| key.iter().all(|field| !row[*field].is_null())) {
        let filters = key.iter().map(|field| Filter::In(*field, vec![row[*field].clone()]));
        if !stored_ids(session, entity, filters.collect()).await?.is_empty() {
            return Ok(conflict(entity, Some(&key)));
        }
    }
    Ok(match entity.kind {
        EntityKind::Access(list) => duplicate(list),
        EntityKind::Declared | EntityKind::Relationship => conflict(entity, None),
    })
}

async fn stored_ids(
    session: &Session,
    entity: &Entity,
    filters: Vec<Filter>,
) -> Result<HashSet<Uuid>> {
    let any_row = Predicate::TRUE;
    let rows = RowSet::new(entity, filters, &any_row);
    let found = read::select(session, &rows, &Window::ALL, &Projection::of([]), &[]).await?;
    Ok(found.into_iter().map(|row| row.id).collect())
}

/// Makes the agent the owner of each of these rows, which have just been stored.
pub(crate) async fn insert_owners(
    session: &Session,
    entity: &Entity,
    agent: &Agent,
    rows: &[Vec<Value>],
) -> Result<()> {
    let rows = Vec::from_iter(rows.iter().map(|row| {
        let now = clock::tick();
        let record = owner_record(clock::id_at(now));
        [row[ID].clone(), row[CREATED_AT].clone(), record.into(), Value::DateTime(now)]
    }));
    let statement = build_statement(session, |planner, builder| {
        sql::insert_owners(builder, &plan::insert_owners(planner, entity, agent, &rows))
    });
    publish::at_commit(session, [publish::NEW_OWNER]);
    Ok(session.execute(statement).await.map(drop)?)
}

/// Stores whole relationship rows, but for those whose ends are linked already.
pub(crate) async fn insert_edges_if_absent(session: &Session, edges: &[&[Value]]) -> Result<()> {
    let statement = build_statement(session, |planner, builder| {
        sql::insert(builder, &plan::insert(planner, &EDGES, edges, None), &[ID])
    });
    publish::rows(session, &EDGES, edges.iter().copied());
    fetch_ids(session, statement).await.map(drop)
}
