//! Telling whether anything has been committed to a SQLite file, by any process.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use rusqlite::{Connection, OpenFlags};

use crate::mutex::locked;

/// SQLite's `data_version` counts the commits of other connections, and means nothing across
/// connections. So this has one of its own, which never writes.
#[derive(Debug)]
pub(in crate::db) struct DataVersion(Arc<Mutex<State>>);

#[derive(Debug)]
enum State {
    Unopened(String),
    Open(Connection),
    Closed,
}

impl DataVersion {
    pub fn of(file: String) -> Self {
        Self(Arc::new(Mutex::new(State::Unopened(file))))
    }

    pub async fn read(&self) -> Option<i64> {
        let state = Arc::clone(&self.0);
        tokio::task::spawn_blocking(move || locked(&state).read()).await.ok()?
    }

    pub fn close(&self) {
        *locked(&self.0) = State::Closed;
    }
}

impl State {
    fn read(&mut self) -> Option<i64> {
        if let Self::Unopened(file) = self {
            let connection =
                Connection::open_with_flags(file, OpenFlags::SQLITE_OPEN_READ_WRITE).ok()?;
            connection.busy_timeout(Duration::ZERO).ok()?;
            *self = Self::Open(connection);
        }
        let Self::Open(connection) = self else { return None };
        connection.pragma_query_value(None, "data_version", |row| row.get(0)).ok()
    }
}
