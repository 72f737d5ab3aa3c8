//! Writes that are a transaction by themselves: one statement on PostgreSQL, and a part of a group
//! commit on SQLite.
//!
//! Each gives the rows that it has written and committed. If it gives none it has changed nothing, and
//! only a transaction can do the write, or tell why not.

use std::hash::Hash;

use gauze_model::{
    CREATED_AT, Entity, FieldType, ID, List, Method, Model, Value,
    built_in::{SYSTEM_REALM, access},
};
use sea_orm::{DbErr, QueryResult};

use super::{
    fetch::{Columns, error_on},
    publish,
    statement::render_plan,
};
use crate::{
    agent::Agent,
    db::{
        codec::Row,
        driver::ErrorKind,
        error::{classify, is_foreign_key_violation},
        group_commit,
        session::{LockWait, Session},
    },
    error::{Code, Error, Result},
    plan::{autocommit as plan, planner::Planner, predicate::RowPlanner, write::insert_owner},
    query::{
        access_record::{self, COLUMNS, Owner},
        autocommit::GuardedRow,
        operation::Changes,
        row_set::Projection,
        statement::Statement,
        topic::{Topic, Topics, key_fields},
    },
    sql::{autocommit as sql, builder::SqlBuilder},
};

/// A value for each field. Those outside the projection are null.
type Rows = Vec<Vec<Value>>;

/// Whether a write can do without a transaction. Not on an attached pool, whose settings are unknown.
pub(crate) fn is_possible(session: &Session) -> bool {
    !session.is_in_transaction() && !session.database().is_attached()
}

/// Stores a row under an id that has just been made, with its owner.
pub(crate) async fn insert(
    session: &Session,
    row: &GuardedRow<'_>,
    values: &[Value],
    owner: Option<Owner<'_>>,
    projection: &Projection,
) -> Result<Rows> {
    let (entity, projection) = (row.entity, &projection.and([CREATED_AT]));
    let statement = prepare(session, sql::insert, |planner| {
        let mut guard = plan::guard(planner, row, &[])?;
        // An insert waits for any transaction that is writing the same unique value.
        let may_wait = entity.unique_keys().any(|key| key != [ID]);
        if let Some(locks) = &mut guard.locks {
            locks.is_brief = may_wait && session.lock_wait == LockWait::Brief;
        }
        let slot = |(field, value)| match field {
            ID => guard.id,
            _ => RowPlanner::new(planner, entity).value(field, value),
        };
        let values = values.iter().enumerate().map(slot).collect();
        Some((guard, values, owner.map(|it| insert_owner(planner, it)), projection.fields()))
    });
    let topics = publish::of_row(entity, values).chain(owner.map(|_| publish::NEW_OWNER));
    let write = Write { entity, statement, follow_up: None, topics: topics.collect() };
    write.run(session, fields(entity, projection), |_| None).await
}

/// `changes` set no key field, and add to no field.
pub(crate) async fn update(
    session: &Session,
    row: &GuardedRow<'_>,
    changes: &Changes,
    projection: &Projection,
) -> Result<Rows> {
    let (entity, projection) = (row.entity, &projection.and(key_fields(row.entity)));
    let statement = prepare(session, sql::update, |it| plan::update(it, row, changes, projection));
    let topics = publish::of_id(entity, row.id).into_iter().collect();
    let exact_topics = |row: &[Value]| Some(publish::of_row(entity, row).collect());
    let write = Write { entity, statement, follow_up: None, topics };
    write.run(session, fields(entity, projection), exact_topics).await
}

/// Deletes a row to which no other refers, with its access rows, its invitations and its edges.
pub(crate) async fn delete(
    session: &Session,
    model: &Model,
    row: &GuardedRow<'_>,
    projection: &Projection,
) -> Result<Rows> {
    let (entity, projection) = (row.entity, &projection.and(key_fields(row.entity)));
    let statement = prepare(session, sql::delete, |it| plan::delete(it, model, row, projection));
    let follow_up = prepare(session, sql::delete_dependents, |planner| {
        planner.backend.has_single_writer().then(|| (entity.table.as_str(), planner.id(row.id)))
    });
    let topics = publish::of_id(entity, row.id).into_iter().chain([Topic::ACCESS_LISTS]).collect();
    let exact_topics =
        |row: &[Value]| Some(publish::of_row(entity, row).chain([Topic::ACCESS_LISTS]).collect());
    let write = Write { entity, statement, follow_up, topics };
    write.run(session, fields(entity, projection), exact_topics).await
}

/// Stores whole whitelist rows of one holder on the row, each for another method, and none for `member`.
pub(crate) async fn insert_grants(
    session: &Session,
    model: &Model,
    row: &GuardedRow<'_>,
    grants: Rows,
) -> Result<Rows> {
    let entity = model.list(List::White);
    let statement = prepare(session, sql::insert_grants, |planner| {
        let method = |grant: &Vec<Value>| Method::from_name(grant[access::METHOD].as_str()?);
        let methods = grants.iter().map(method).collect::<Option<Vec<_>>>()?;
        let stored = plan::grants(planner, row, &Agent::holding(grants.first()?)?, &methods)?;
        Some((stored, grants.iter().map(|it| plan::new_record(planner, entity, it)).collect()))
    });
    let topics = grants.iter().flat_map(|it| publish::of_access_row(model, List::White, it));
    let write = Write { entity, statement, follow_up: None, topics: topics.collect() };
    let stored = write.run(session, |_| Ok(Vec::new()), |_| None).await?;
    Ok(if stored.is_empty() { stored } else { grants })
}

/// Deletes the trunk and leaf rows that the holder of `like` has on the row, for methods that are not
/// `member`. `like` is a whitelist row that stands for them all. They come back whole, in no order.
pub(crate) async fn delete_grants(
    session: &Session,
    model: &Model,
    row: &GuardedRow<'_>,
    like: &[Value],
    methods: &[Method],
) -> Result<Rows> {
    let entity = model.list(List::White);
    let statement = prepare(session, sql::delete_grants, |planner| {
        Some((plan::grants(planner, row, &Agent::holding(like)?, methods)?, planner.now()))
    });
    let decode = |record: &dyn Row| {
        let mut grant = vec![Value::Null; entity.fields.len()];
        for (column, field) in access_record::stored_fields().enumerate() {
            grant[field] = record.value(column, &entity.fields[field].ty)?;
        }
        let bit = record.value(1 + COLUMNS.len(), &FieldType::Int)?;
        let method =
            methods.iter().find(|it| bit == Value::Int(access_record::bit(List::White, **it)));
        grant[access::METHOD] = method.map_or(Value::Null, |method| method.name().into());
        grant[access::REALM] = SYSTEM_REALM.into();
        Ok(grant)
    };
    let topics = publish::of_access_row(model, List::White, like).collect();
    Write { entity, statement, follow_up: None, topics }.run(session, decode, |_| None).await
}

fn prepare<Plan: Hash>(
    session: &Session,
    render: fn(&SqlBuilder, &Plan) -> String,
    plan: impl FnOnce(&Planner) -> Option<Plan>,
) -> Option<Statement> {
    let planner = Planner::new(session.backend(), session.now);
    let plan = plan(&planner)?;
    Some(render_plan(session, planner, &plan, render))
}

fn fields<'a>(
    entity: &'a Entity,
    projection: &'a Projection,
) -> impl Fn(&dyn Row) -> Result<Vec<Value>, DbErr> + 'a {
    move |row| Ok(Columns::fields(entity, projection).decode(row)?.values)
}

struct Write<'a> {
    entity: &'a Entity,
    /// `None` if one statement cannot do it.
    statement: Option<Statement>,
    /// For SQLite, where a statement writes only one table.
    follow_up: Option<Statement>,
    /// They are published even if the answer never comes.
    topics: Topics,
}

impl Write<'_> {
    /// `exact_topics` may give better ones, from a row that has been written.
    async fn run(
        self,
        session: &Session,
        decode: impl Fn(&dyn Row) -> Result<Vec<Value>, DbErr>,
        exact_topics: impl Fn(&[Value]) -> Option<Topics>,
    ) -> Result<Rows> {
        let Some(statement) = self.statement else { return Ok(Vec::new()) };
        let mut publication = session.database().publication(self.topics);
        let written = match session.backend().has_single_writer() {
            true => group_commit::write(session, statement, self.follow_up).await,
            false => with_locks(session, self.entity, statement).await,
        };
        let written = match written {
            Ok(written) => written,
            Err(error) => {
                publication.finish(error.code() == Code::Unavailable);
                return Err(error);
            }
        };
        let rows = Result::<Rows, _>::from_iter(written.iter().map(|it| decode(&session.row(it))));
        if let Some(topics) = rows.iter().flatten().next().and_then(|row| exact_topics(row)) {
            publication.replace_topics(topics);
        }
        publication.finish(!written.is_empty());
        rows.map_err(|cause| {
            tracing::error!(cause = ?cause.to_string(), "a row that was written cannot be read");
            let message = "the change is kept, but the row has a stored value that cannot be read; the server's log names it";
            Error::new(Code::Internal, message)
        })
    }
}

async fn with_locks(
    session: &Session,
    entity: &Entity,
    statement: Statement,
) -> Result<Vec<QueryResult>> {
    session.query_autocommit(statement).await.or_else(|error| {
        let can_wait_longer =
            classify(&error) == ErrorKind::LockTimeout && session.lock_wait == LockWait::Full;
        // A row may have come to refer to one that is deleted, after the statement looked for such rows.
        match can_wait_longer || is_foreign_key_violation(&error) {
            true => Ok(Vec::new()),
            false => Err(error_on(entity, &error)),
        }
    })
}
