//! Reading and writing invitations. One that has expired counts as absent.

use gauze_model::{Entity, FieldType, List, Method, Role, Value};
use uuid::Uuid;

use super::{
    fetch::{damaged, fetch_values},
    publish,
    statement::build_statement,
};
use crate::{
    agent::Agent,
    db::session::Session,
    error::Result,
    plan::predicate::RowPlanner,
    query::{
        access_record,
        invitation::{InvitationPolicy, InvitationRecord},
        predicate::Predicate,
        statement::Statement,
        topic::Topic,
    },
    random_code::CodeHash,
    sql::{invitations as sql, names::INVITATIONS},
};

fn bit(method: Method) -> i32 {
    access_record::bit(List::White, method)
}

async fn fetch(session: &Session, statement: Statement) -> Result<Vec<InvitationRecord>> {
    use FieldType::{DateTime, Int, String, Uuid};
    let types = [Uuid, String, Uuid, Int, String, Int, String, Uuid, DateTime];
    let decode = |row: [Value; 9]| {
        let [id, table, row, bits, role, uses_left, inviter_type, inviter_id, expires_at] = row;
        let (Value::Int(bits), Value::Int(uses_left)) = (bits, uses_left) else { return None };
        let methods = Vec::from_iter(Method::ALL.iter().copied().filter(|it| bits & bit(*it) != 0));
        Some(InvitationRecord {
            id: id.as_uuid()?,
            table: table.as_str()?.to_owned(),
            row: row.as_uuid()?,
            methods: Some(methods).filter(|methods| !methods.is_empty())?,
            role: Role::from_name(role.as_str()?)?,
            uses_left,
            inviter: Agent::new(inviter_type.as_str()?, inviter_id.as_uuid()?),
            expires_at: expires_at.as_time()?,
        })
    };
    let rows = fetch_values(session, statement, &types).await?;
    rows.into_iter().map(|row| decode(row).ok_or_else(|| damaged("invitation"))).collect()
}

/// Tells whether it wrote a row.
async fn write(session: &Session, statement: Statement) -> Result<bool> {
    publish::at_commit(session, [Topic::table(INVITATIONS)]);
    Ok(session.execute(statement).await? > 0)
}

pub(crate) async fn by_id(session: &Session, id: Uuid) -> Result<Option<InvitationRecord>> {
    let select = build_statement(session, |planner, sql| {
        sql::select_by_id(sql, planner.id(id), planner.now())
    });
    Ok(fetch(session, select).await?.pop())
}

pub(crate) async fn by_code(
    session: &Session,
    code: &CodeHash,
) -> Result<Option<InvitationRecord>> {
    let select = build_statement(session, |planner, sql| {
        sql::select_by_code(sql, planner.text(code.as_str()), planner.now())
    });
    Ok(fetch(session, select).await?.pop())
}

/// Those of a row's invitations that the policy allows, oldest first.
pub(crate) async fn on_row(
    session: &Session,
    entity: &Entity,
    row: Uuid,
    InvitationPolicy(policy): &InvitationPolicy,
) -> Result<Vec<InvitationRecord>> {
    let select = build_statement(session, |planner, sql| {
        let rules = RowPlanner::new(planner, entity);
        let permits = Vec::from_iter(
            policy.iter().map(|(method, permit)| (bit(*method), rules.predicate(permit))),
        );
        sql::select_on_row(sql, entity, planner.ids([row]), &permits, planner.now())
    });
    fetch(session, select).await
}

pub(crate) async fn count_on_row(session: &Session, entity: &Entity, row: Uuid) -> Result<usize> {
    let select = build_statement(session, |planner, sql| {
        sql::count_on_row(sql, &entity.table, planner.ids([row]), planner.now())
    });
    let count: i64 =
        session.query(select).await?.pop().map_or(Ok(0), |it| it.try_get_by_index(0))?;
    Ok(usize::try_from(count).unwrap_or(usize::MAX))
}

/// Tells whether `permit` held.
pub(crate) async fn insert(
    session: &Session,
    entity: &Entity,
    record: &InvitationRecord,
    code: &CodeHash,
    permit: &Predicate,
) -> Result<bool> {
    let insert = build_statement(session, |planner, sql| {
        let int = |number| planner.value(&FieldType::Int, Value::Int(number));
        let values = [
            planner.text(code.as_str()),
            planner.id(record.id),
            planner.text(&record.table),
            planner.id(record.row),
            int(record.methods.iter().copied().map(bit).sum()),
            planner.text(record.role.name()),
            int(record.uses_left),
            planner.text(record.inviter.agent_type()),
            planner.id(record.inviter.id()),
            planner.time(record.expires_at),
        ];
        sql::insert(sql, entity, values, &RowPlanner::new(planner, entity).predicate(permit))
    });
    write(session, insert).await
}

/// Tells whether the invitation was there, and `permit` held.
pub(crate) async fn delete(
    session: &Session,
    entity: &Entity,
    id: Uuid,
    permit: &Predicate,
) -> Result<bool> {
    let delete = build_statement(session, |planner, sql| {
        let permit = RowPlanner::new(planner, entity).predicate(permit);
        sql::delete(sql, entity, planner.id(id), &permit)
    });
    write(session, delete).await
}

/// Whether the agent has accepted the invitation before.
pub(crate) async fn has_invitee(session: &Session, id: Uuid, agent: &Agent) -> Result<bool> {
    let select = build_statement(session, |planner, sql| {
        sql::select_invitee(sql, planner.id(id), planner.agent(agent))
    });
    Ok(!session.query(select).await?.is_empty())
}

/// Notes who took the use or, if it is the last, deletes the invitation. Tells whether there was one.
pub(crate) async fn take_use(
    session: &Session,
    entity: &Entity,
    id: Uuid,
    agent: &Agent,
) -> Result<bool> {
    let update = build_statement(session, |planner, sql| sql::take_use(sql, planner.id(id)));
    if !write(session, update).await? {
        return delete(session, entity, id, &Predicate::TRUE).await;
    }
    let insert = build_statement(session, |planner, sql| {
        sql::insert_invitee(sql, planner.id(id), planner.agent(agent))
    });
    write(session, insert).await
}

#[cfg(feature = "accounts")]
pub(crate) async fn delete_made_by(session: &Session, inviter: &Agent) -> Result<()> {
    let delete =
        build_statement(session, |planner, sql| sql::delete_made_by(sql, planner.agent(inviter)));
    write(session, delete).await.map(drop)
}

/// Whether there is an account with this id, and it is disabled. The app must have accounts.
pub(crate) async fn is_disabled(session: &Session, account: Uuid) -> Result<bool> {
    let select =
        build_statement(session, |planner, sql| sql::select_is_disabled(sql, planner.id(account)));
    let rows = fetch_values(session, select, &[FieldType::Boolean]).await?;
    Ok(rows.contains(&[Value::Boolean(true)]))
}
