//! Deleting what has expired. Nothing rests on this: every statement tests expiry itself.

use gauze_model::Model;

use super::statement::build_statement;
use crate::{
    db::session::Session,
    error::Result,
    sql::{
        expiry,
        names::{ACCESS_RECORDS, CODES, INVITATIONS, SESSIONS, THROTTLE},
    },
};

/// It reads first, so that it does not take SQLite's one writer when nothing has expired.
pub(crate) async fn delete_expired(session: &Session, model: &Model) -> Result<()> {
    let of_accounts = model.accounts.iter().flat_map(|_| [SESSIONS, CODES, THROTTLE]);
    for table in Vec::from_iter([ACCESS_RECORDS, INVITATIONS].into_iter().chain(of_accounts)) {
        let select =
            || build_statement(session, |planner, sql| expiry::select(sql, table, planner.now()));
        while !session.query(select()).await?.is_empty() {
            let delete =
                build_statement(session, |planner, sql| expiry::delete(sql, table, planner.now()));
            session.execute(delete).await?;
        }
    }
    Ok(())
}
