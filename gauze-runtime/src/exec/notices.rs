//! Notices, by which servers tell each other of their writes, and the list of servers that want them.
#![cfg_attr(not(feature = "live"), expect(dead_code, reason = "such a server only sends"))]

use base64::{Engine, prelude::BASE64_STANDARD_NO_PAD as BASE64};
use chrono::{DateTime, Utc};
use gauze_model::{FieldType, Value};
use sea_orm::DbErr;
use uuid::Uuid;

use super::statement::build_statement;
use crate::{
    db::{codec::Row, session::Session},
    query::topic::{Topic, Topics},
    sql::notices as sql,
};

/// At least so many notices are kept, and at most twice as many.
const KEPT: u64 = 64;

pub(crate) async fn add_listener(
    session: &Session,
    server: Uuid,
    until: DateTime<Utc>,
) -> Result<(), DbErr> {
    let upsert = build_statement(session, |planner, sql| {
        sql::upsert_listener(sql, planner.id(server), planner.time(until))
    });
    session.execute(upsert).await.map(drop)
}

pub(crate) async fn remove_listener(session: &Session, server: Uuid) -> Result<(), DbErr> {
    let delete = build_statement(session, |planner, sql| {
        sql::delete_listener(sql, planner.id(server), planner.now())
    });
    session.execute(delete).await.map(drop)
}

pub(crate) async fn has_other_listener(session: &Session, server: Uuid) -> Result<bool, DbErr> {
    let select = build_statement(session, |planner, sql| {
        sql::select_other_listener(sql, planner.id(server), planner.now())
    });
    Ok(!session.query(select).await?.is_empty())
}

/// Commits by itself.
pub(crate) async fn send(session: &Session, server: Uuid, topics: &Topics) -> Result<(), DbErr> {
    let text = BASE64.encode(Vec::from_iter(topics.iter().flat_map(|it| it.0.to_be_bytes())));
    let number = loop {
        let insert = build_statement(session, |planner, sql| {
            sql::insert(sql, planner.id(server), planner.text(&text))
        });
        if let Some(row) = session.query_autocommit(insert).await?.pop() {
            break row.try_get_by_index::<i64>(0)?.unsigned_abs();
        }
    };
    if number.is_multiple_of(KEPT) {
        let delete = build_statement(session, |planner, sql| {
            sql::delete_up_to(sql, planner.integer(number.saturating_sub(KEPT)))
        });
        session.execute(delete).await?;
    }
    Ok(())
}

/// 0 if there is no notice.
pub(crate) async fn last_number(session: &Session) -> Result<u64, DbErr> {
    let read = |last: &mut u64, row: &dyn Row| {
        *last = number(row)?;
        Ok(true)
    };
    session.fold(sql::select_last_number().into(), read).await
}

/// The topics that other servers have sent since the notice `last`, and the number of the last now.
/// If some notices are lost, the topic is [`Topic::EVERY_READ`].
pub(crate) async fn receive(
    session: &Session,
    server: Uuid,
    last: u64,
) -> Result<(Topics, u64), DbErr> {
    let newest = last_number(session).await?;
    if newest <= last {
        // The numbers start again after a crash or a failover.
        return Ok((Topics::from_iter((newest < last).then_some(Topic::EVERY_READ)), newest));
    }
    let select = build_statement(session, |planner, sql| {
        sql::select_after(sql, planner.integer(last), planner.id(server))
    });
    let add = |(topics, read): &mut (Topics, Option<u64>), row: &dyn Row| {
        let (previous, number) = (read.unwrap_or(last), number(row)?);
        topics.extend((number != previous + 1).then_some(Topic::EVERY_READ));
        topics.extend(row.value(1, &FieldType::Text)?.as_str().into_iter().flat_map(decode));
        *read = Some(number);
        Ok(true)
    };
    let (topics, read) = session.fold(select, add).await?;
    Ok((topics, read.unwrap_or(last)))
}

fn number(row: &dyn Row) -> Result<u64, DbErr> {
    match row.value(0, &FieldType::BigInt)? {
        Value::BigInt(number) => Ok(number.unsigned_abs()),
        _ => Err(DbErr::Type("a notice has no number".to_owned())),
    }
}

fn decode(text: &str) -> Vec<Topic> {
    let Ok(bytes) = BASE64.decode(text) else { return vec![Topic::EVERY_READ] };
    bytes.as_chunks().0.iter().map(|bytes| Topic(u64::from_be_bytes(*bytes))).collect()
}
