//! Stopping PostgreSQL's statements half way, by a trigger that waits at a gate.

use gauze::sea_orm::{ConnectionTrait, Database, DatabaseTransaction, TransactionTrait};

use super::sql;

/// `event` is such as `BEFORE INSERT ON note`.
pub async fn at(url: &str, event: &str) {
    with_settings(url, event, "").await;
}

/// As [`at`], for however briefly the statement would wait for a lock.
pub async fn patiently_at(url: &str, event: &str) {
    with_settings(url, event, "SET lock_timeout = 0").await;
}

async fn with_settings(url: &str, event: &str, settings: &str) {
    let pause = format!(
        "CREATE FUNCTION pause() RETURNS trigger LANGUAGE plpgsql {settings} AS
          $$ BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NULL; END $$;
        CREATE TRIGGER pause {event} EXECUTE FUNCTION pause()"
    );
    sql::run(url, &pause).await;
}

/// The gate opens when this transaction ends.
pub async fn close_gate(url: &str) -> DatabaseTransaction {
    let gate = Database::connect(url).await.unwrap().begin().await.unwrap();
    gate.execute_unprepared("SELECT pg_advisory_xact_lock(1)").await.unwrap();
    gate
}
