//! Writing access rows. One record can hold several of them, as `query/access_record.rs` describes.

use std::collections::{BTreeMap, HashSet};

use gauze_model::{Entity, ID, List, Method, Model, Role, Value, built_in::access};
use uuid::Uuid;

use super::{
    fetch::{conflict, fetch_ids},
    publish,
    read::first_unmet,
    statement::build_statement,
};
use crate::{
    agent::Agent,
    clock,
    db::session::Session,
    error::{Code, Error, Result},
    plan::{
        planner::Planner,
        predicate::RowPlanner,
        write::{self as plan, AgentRecords, NewAccessRow},
    },
    query::{
        access_record,
        predicate::{AccessLookup, Predicate},
        principal::Principal,
        row_set::FetchedRow,
        topic::Topic,
    },
    sql::access_writes,
};

/// Tells whether `permit` held. The caller has locked the target.
pub(super) async fn insert(
    session: &Session,
    model: &Model,
    list: List,
    values: &[Value],
    permit: &Predicate,
) -> Result<bool> {
    let invalid = || Error::internal("an access row was to be stored unvalidated");
    let text = |field: usize| values[field].as_str().ok_or_else(invalid);
    let method = Method::from_name(text(access::METHOD)?).ok_or_else(invalid)?;
    let target = model.by_table(text(access::TABLE)?).ok_or_else(invalid)?;
    let (agent, entity) = (Agent::holding(values).ok_or_else(invalid)?, model.list(list));

    // An expired row counts as absent, but is still in the unique indexes.
    let delete_expired = build_statement(session, |planner, sql| {
        let target =
            (target.table.as_str(), values[access::ROW].as_uuid().map(|row| planner.id(row)));
        let id = planner.ids(values[ID].as_uuid());
        access_writes::delete_expired_duplicates(
            sql,
            id,
            planner.agent(&agent),
            target,
            planner.now(),
        )
    });
    session.execute(delete_expired).await?;

    // No index can tell that a row duplicates one in an owner's record, so the statement asks.
    let term = |field: usize| values[field].clone().into();
    let is_no_duplicate = !Predicate::from(AccessLookup {
        principal: Principal::alone(&agent),
        list,
        roles: Role::ALL,
        table: term(access::TABLE),
        row: term(access::ROW),
        method: term(access::METHOD),
        lasting_until: None,
    });
    let conditions = [permit, &is_no_duplicate];
    let insert = build_statement(session, |planner, sql| {
        let row = NewAccessRow { entity, list, method, target, values };
        access_writes::insert(sql, &plan::insert_access_row(planner, row, &conditions))
    });
    if session.execute(insert).await? > 0 {
        publish::access_rows(session, model, list, [values]);
        return Ok(true);
    }
    match first_unmet(session, entity, &conditions).await? {
        Some(0) => Ok(false),
        Some(_) => Err(duplicate(list)),
        None => Err(conflict(entity, Some(&[ID]))),
    }
}

pub(super) fn duplicate(list: List) -> Error {
    let list = list.name();
    Error::new(
        Code::Conflict,
        format!("this agent already has a {list} row for this target; update or delete that row"),
    )
}

/// An update, as a delete and inserts. All rows are deleted first, so that `permit` is judged on the
/// rows as they were.
pub(crate) async fn replace(
    session: &Session,
    model: &Model,
    list: List,
    rows: &[&FetchedRow],
    permit: &Predicate,
    change: impl Fn(&[Value]) -> Vec<Value>,
) -> Result<Vec<FetchedRow>> {
    let mut replaced = delete(session, model, list, rows, permit).await?;
    for row in &mut replaced {
        row.values = change(&row.values);
        insert(session, model, list, &row.values, &Predicate::TRUE).await?;
    }
    Ok(replaced)
}

/// Deletes those of `rows` that meet `permit`, and returns them.
pub(super) async fn delete(
    session: &Session,
    model: &Model,
    list: List,
    rows: &[&FetchedRow],
    permit: &Predicate,
) -> Result<Vec<FetchedRow>> {
    let entity = model.list(list);
    let is_root = |row: &&&FetchedRow| row.values[access::ROLE].as_str() == Some(Role::Root.name());
    let roots = Vec::from_iter(rows.iter().filter(is_root).map(|row| row.id));
    let mut of_owners = Vec::new();
    if !roots.is_empty() {
        let select = build_statement(session, |planner, sql| {
            access_writes::select_owner_rows(
                sql,
                &plan::target_rows(planner, entity, roots.iter().copied(), permit),
            )
        });
        of_owners = fetch_ids(session, select).await?;
    }
    let delete = build_statement(session, |planner, sql| {
        let rows = plan::target_rows(planner, entity, rows.iter().map(|row| row.id), permit);
        access_writes::delete(sql, &rows, access_record::kind(list))
    });
    let others = fetch_ids(session, delete).await?;
    // Last, since `permit` may hold for the other rows only because of one of these.
    delete_from_owner_records(session, &of_owners).await?;
    let deleted: HashSet<Uuid> = others.into_iter().chain(of_owners).collect();
    let deleted = rows.iter().copied().filter(|row| deleted.contains(&row.id));
    publish::access_rows(session, model, list, deleted.clone().map(|row| &*row.values));
    Ok(deleted.cloned().collect())
}

/// Clears the bit of each of these rows in its owner's record, and deletes records that are left empty.
async fn delete_from_owner_records(session: &Session, rows: &[Uuid]) -> Result<()> {
    let mut records_by_bit = BTreeMap::<i32, Vec<Uuid>>::new();
    for &row in rows {
        records_by_bit
            .entry(access_record::owner_row_bit(row))
            .or_default()
            .push(access_record::owner_record(row));
    }
    for (bit, records) in records_by_bit {
        for write in [access_writes::delete_owners_with_only, access_writes::clear_owner_bit] {
            let statement = build_statement(session, |planner, sql| {
                write(sql, planner.ids(records.iter().copied()), bit)
            });
            session.execute(statement).await?;
        }
    }
    Ok(())
}

/// If `permit` holds, gives all of one agent's access rows on a row to another, in place of that
/// one's own. Tells whether it did.
pub(crate) async fn transfer(
    session: &Session,
    entity: &Entity,
    id: Uuid,
    [from, to]: [&Agent; 2],
    permit: &Predicate,
) -> Result<bool> {
    let records_of = |planner: &Planner, agent| AgentRecords {
        entity,
        row: planner.ids([id]),
        agent: planner.agent(agent),
        is_permitted: RowPlanner::new(planner, entity).predicate(permit),
    };
    let delete = build_statement(session, |planner, sql| {
        access_writes::delete_of_agent(sql, &records_of(planner, to))
    });
    session.execute(delete).await?;
    let update = build_statement(session, |planner, sql| {
        access_writes::transfer(
            sql,
            &records_of(planner, from),
            planner.agent(to),
            planner.time(clock::tick()),
        )
    });
    publish::transfer(session, id, [from, to]);
    Ok(session.execute(update).await? > 0)
}

pub(crate) async fn delete_held_by_groups(
    session: &Session,
    group: &Entity,
    ids: &[Uuid],
) -> Result<()> {
    let statement = build_statement(session, |planner, sql| {
        access_writes::delete_held_by_groups(sql, &group.table, planner.ids(ids.iter().copied()))
    });
    if session.execute(statement).await? > 0 {
        publish::at_commit(session, [Topic::GROUPS]);
    }
    Ok(())
}
