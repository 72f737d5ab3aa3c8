//! Giving back the room that SQLite's write-ahead log took for a large write.

use std::time::Duration;

use rusqlite::{Connection, OpenFlags};

/// Writers wait for as long as the log waits for its readers.
const CHECKPOINT_TIMEOUT: Duration = Duration::from_millis(100);

#[derive(Clone, Debug)]
pub(crate) struct Wal {
    database: String,
}

impl Wal {
    /// Twice the size at which SQLite starts the log over.
    pub const USUAL_BYTES: u64 = 8 << 20;

    pub fn of(database: String) -> Self {
        Self { database }
    }

    /// SQLite cuts the log only in a later write, and only if no reader is at it just then.
    pub async fn shrink(&self) {
        let wal = self.clone();
        if let Ok(Err(error)) = tokio::task::spawn_blocking(move || wal.truncate_if_large()).await {
            tracing::debug!(cause = ?error.to_string(), "the write-ahead log stays as it is for now");
        }
    }

    fn truncate_if_large(&self) -> rusqlite::Result<()> {
        let size = std::fs::metadata(format!("{}-wal", self.database)).map_or(0, |file| file.len());
        if size <= Self::USUAL_BYTES {
            return Ok(());
        }
        let connection =
            Connection::open_with_flags(&self.database, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        connection.busy_timeout(CHECKPOINT_TIMEOUT)?;
        // The first does the copying, and holds up no writer.
        for mode in ["PASSIVE", "TRUNCATE"] {
            connection.pragma(None, "wal_checkpoint", mode, |_| Ok(()))?;
        }
        Ok(())
    }
}
