//! How far a server has come in PostgreSQL's write-ahead log.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use sea_orm::{DbBackend, DbErr, QueryResult, Statement};
use tokio::sync::Mutex;

use crate::db::{
    connection::{Command, WalPosition},
    lease::Lease,
    pool::{Intent, Pool},
};

/// Two servers have the same history, and serve the same app, only if they agree in this and in the timeline.
const ORIGIN: &str =
    "(pg_control_system()).system_identifier, current_database(), current_schemas(false)";

/// How often the primary may be made to flush its log.
const FLUSH_PERIOD: Duration = Duration::from_secs(1);

/// The primary's position, as requests that arrive together share it.
#[derive(Debug, Default)]
pub(super) struct PrimaryPosition(Mutex<State>);

#[derive(Debug, Default)]
struct State {
    /// When it was last asked for, and the answer.
    last: Option<(Instant, Result<Option<WalPosition>, DbErr>)>,
    flushed_at: Option<Instant>,
}

impl PrimaryPosition {
    /// A position that lies after every commit from before `time`. `None` if the server is a standby.
    pub async fn after(
        &self,
        time: Instant,
        primary: &Arc<Pool>,
    ) -> Result<Option<WalPosition>, DbErr> {
        let mut state = self.0.lock().await;
        if let Some((_, answer)) = state.last.as_ref().filter(|(asked, _)| *asked > time) {
            return answer.clone();
        }
        let asked = Instant::now();
        let may_flush = state.flushed_at.is_none_or(|last| asked - last > FLUSH_PERIOD);
        state.flushed_at = if may_flush { Some(asked) } else { state.flushed_at };
        let answer = written(primary, may_flush).await;
        state.last = Some((asked, answer.clone()));
        answer
    }
}

/// This is the end of all that is in the log, flushed or not, since a commit need not wait for the flush.
/// Replicas get only what is flushed, and a read can leave a record that nothing flushes for many seconds.
/// With `may_flush`, an empty commit then has it flushed.
async fn written(primary: &Arc<Pool>, may_flush: bool) -> Result<Option<WalPosition>, DbErr> {
    let sql = format!(
        "SELECT concat_ws(' ', {ORIGIN}, left(pg_walfile_name(pg_current_wal_insert_lsn()), 8)), \
                CAST(pg_current_wal_insert_lsn() - '0/0' AS bigint), \
                CASE WHEN $1 AND pg_current_wal_flush_lsn() < pg_current_wal_insert_lsn() THEN txid_current() END \
         WHERE NOT pg_is_in_recovery()"
    );
    let mut lease = Lease::acquire(primary, Intent::Read).await?;
    let position = ask(&mut lease, sql, [may_flush.into()]).await?;
    if lease.is_in_transaction() {
        lease.commit().await?;
    }
    Ok(position)
}

/// How far a standby has replayed. `None` if the server is none. Behind a pooler, this leaves a
/// transaction open, which keeps the next statement on the same server.
///
/// A standby can replay a new timeline for minutes before it puts that on disk. So the timeline that it
/// receives counts too, which only a role with `pg_read_all_stats` is shown, and one that receives
/// nothing counts as behind.
pub(super) async fn replayed(lease: &mut Lease) -> Result<Option<WalPosition>, DbErr> {
    let timeline = "greatest((pg_control_checkpoint()).timeline_id, \
                             (pg_control_recovery()).min_recovery_end_timeline, receiver.received_tli)";
    let sql = format!(
        "SELECT concat_ws(' ', {ORIGIN}, upper(lpad(to_hex({timeline}), 8, '0'))), \
                CASE WHEN receiver.pid IS NULL THEN 0 ELSE CAST(pg_last_wal_replay_lsn() - '0/0' AS bigint) END \
         FROM (SELECT) AS standby LEFT JOIN pg_stat_wal_receiver AS receiver ON true \
         WHERE pg_is_in_recovery()"
    );
    ask(lease, sql, []).await
}

async fn ask(
    lease: &mut Lease,
    sql: String,
    values: impl IntoIterator<Item = sea_orm::Value>,
) -> Result<Option<WalPosition>, DbErr> {
    if lease.needs_transaction() {
        lease.begin(None).await?;
    }
    let mut position = None;
    let mut on_row = |row: QueryResult| {
        let (history, offset): (String, i64) = row.try_get_many_by_index()?;
        position = Some(WalPosition { history: history.into(), offset });
        Ok(true)
    };
    let statement = Statement::from_sql_and_values(DbBackend::Postgres, sql, values);
    lease.run(Command::Query(statement, &mut on_row)).await?;
    Ok(position)
}
