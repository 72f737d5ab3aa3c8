//! Telling whether the database has changed, whoever wrote to it, without reading its rows.

use gauze_model::{FieldType, Model, Value};

use super::{fetch::fetch_values, statement::build_statement};
use crate::{db::session::Session, sql};

/// If two are equal, nothing was committed between them, and no access row or session expired.
#[derive(Debug, PartialEq)]
pub(crate) struct Version {
    commits: Value,
    expiries: [Value; 2],
}

/// `None` if the database cannot say, or does not answer.
pub(crate) async fn read(session: &Session, model: &Model) -> Option<Version> {
    let select = build_statement(session, |planner, sql| {
        sql::version::select(sql, model.accounts.is_some(), planner.now())
    });
    let types = [FieldType::String, FieldType::DateTime, FieldType::DateTime];
    let [snapshot, expiries @ ..] = fetch_values(session, select, &types).await.ok()?.pop()?;
    let commits = match snapshot {
        Value::Null => Value::BigInt(session.database().file_version().await?),
        snapshot => snapshot,
    };
    Some(Version { commits, expiries })
}
