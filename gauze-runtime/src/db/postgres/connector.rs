//! Opening connections to PostgreSQL: whether a pooler is in between, and the settings of each.

use std::{
    sync::{Arc, OnceLock},
    time::{Duration, Instant},
};

use async_graphql::async_trait::async_trait;
use gauze_model::quoted;
use sea_orm::{
    DbErr, RuntimeErr,
    sqlx::{
        self, AssertSqlSafe, ConnectOptions, Connection as _, Executor, PgConnection, Row,
        postgres::PgConnectOptions,
    },
};
use uuid::Uuid;

use super::{
    connection::{Pooled, PostgresConnection, StandbyGuard},
    url::setting,
};
use crate::{
    db::{
        connection::{Connection, Connector, from_driver},
        driver::milliseconds,
    },
    error::SetupError,
};

/// Connections are renewed this often, so that they follow a name that has moved.
const LIFETIME: Duration = Duration::from_secs(30 * 60);

/// A server that takes no writes is likely one that a failover is about to leave behind.
const READ_ONLY_LIFETIME: Duration = Duration::from_secs(1);

/// How much longer than a statement may take a transaction may be idle. After that its client is
/// taken to have vanished, and its locks are freed.
const IDLE_MARGIN: Duration = Duration::from_secs(5);

pub(super) struct PostgresConnector {
    options: PgConnectOptions,
    statement_timeout: Duration,
    ping_timeout: Duration,
    /// Set for good once a pooler has been met.
    pooled: OnceLock<Pooled>,
    /// `None` for a replica.
    standby_guard: Option<Arc<StandbyGuard>>,
}

/// What a new connection finds at its other end.
pub(super) struct Probe {
    pub connection: PgConnection,
    pub is_direct: bool,
    pub is_standby: bool,
    is_read_only: bool,
    /// The one that the server gives a new session of this role.
    default_path: String,
    /// Behind a pooler this can be another, which the pooler or one of its clients has set.
    current_path: String,
}

impl Probe {
    /// A backend that was started with a name made up for this one connection is its alone. A
    /// pooler's backends are started without it, and at best are given it later by `SET`.
    pub async fn connect(options: &PgConnectOptions) -> sqlx::Result<Self> {
        let name = format!("gauze-{}", Uuid::new_v4().simple());
        let mut connection = options.clone().application_name(&name).connect().await?;
        let query = format!(
            "SELECT reset_val = '{name}', pg_is_in_recovery(),
                    current_setting('transaction_read_only') = 'on', current_setting('search_path'),
                    (SELECT reset_val FROM pg_settings WHERE name = 'search_path')
             FROM pg_settings WHERE name = 'application_name'"
        );
        let row = connection.fetch_one(AssertSqlSafe(query)).await?;
        Ok(Self {
            connection,
            is_direct: row.try_get(0)?,
            is_standby: row.try_get(1)?,
            is_read_only: row.try_get(2)?,
            current_path: row.try_get(3)?,
            default_path: row.try_get(4)?,
        })
    }
}

impl PostgresConnector {
    pub fn new(options: PgConnectOptions, statement_timeout: Duration, wait: Duration) -> Self {
        let name = options.get_application_name().map(str::to_owned);
        let name = name.or_else(|| setting(&options, "application_name"));
        Self {
            options: options.application_name(name.as_deref().unwrap_or("gauze")),
            statement_timeout,
            // Half, so that there is time left to open another connection.
            ping_timeout: (wait / 2).min(Duration::from_secs(1)),
            pooled: OnceLock::new(),
            standby_guard: Some(Arc::default()),
        }
    }

    /// For a server that is meant to be a standby.
    pub fn for_replica(self) -> Self {
        Self { standby_guard: None, ..self }
    }

    fn settings(&self) -> Vec<(&'static str, String)> {
        let idle_timeout = milliseconds(self.statement_timeout + IDLE_MARGIN);
        vec![
            ("statement_timeout", milliseconds(self.statement_timeout)),
            ("idle_in_transaction_session_timeout", idle_timeout),
            // Compiling pays off on long scans. On short statements with many subqueries it costs seconds.
            ("jit", "off".to_owned()),
        ]
    }

    /// Whether a path that a pooler's backend has was meant for this app cannot be told, and a wrong
    /// guess would serve another schema.
    pub fn check_search_path(&self, probe: &Probe) -> Result<(), SetupError> {
        let [current, default] = [&probe.current_path, &probe.default_path];
        let is_default = current.replace([' ', '"'], "") == default.replace([' ', '"'], "");
        if is_default || setting(&self.options, "search_path").is_some() {
            return Ok(());
        }
        Err(SetupError::new(format!(
            "the pooler, or another of its clients, has set the search_path to {}, and the role's own is {}; give the role the app's path by ALTER ROLE … SET search_path, and have the pooler reconnect",
            quoted(current),
            quoted(default)
        )))
    }

    /// Makes every connection from now on one that is safe behind a pooler.
    pub fn note_pooler(&self, probe: &Probe) {
        self.pooled.get_or_init(|| {
            tracing::info!(
                "PostgreSQL is behind a pooler, so each statement runs in a transaction"
            );
            let mut settings = self.settings();
            // A pooler may drop the URL's `options`, and keep what another client has set.
            let search_path = setting(&self.options, "search_path");
            settings.push(("search_path", search_path.unwrap_or(probe.default_path.clone())));
            settings.extend(setting(&self.options, "role").map(|role| ("role", role)));
            let preamble = format!("SELECT pg_is_in_recovery(), {}", set_config(&settings, true));
            Pooled { preamble: preamble.into(), standby_guard: self.standby_guard.clone() }
        });
    }

    async fn try_connect(&self) -> Result<PostgresConnection, DbErr> {
        let finish = |inner, pooled, lifetime| PostgresConnection {
            inner,
            pooled,
            expires: Instant::now() + lifetime,
            ping_timeout: self.ping_timeout,
            known_position: None,
        };
        if self.pooled.get().is_none() {
            let mut probe = Probe::connect(&self.options).await.map_err(from_driver)?;
            if probe.is_direct {
                self.standby_guard.iter().try_for_each(|guard| guard.admit(probe.is_standby))?;
                self.set_up_session(&mut probe.connection).await.map_err(from_driver)?;
                let is_short_lived = probe.is_read_only && self.standby_guard.is_some();
                let lifetime = if is_short_lived { READ_ONLY_LIFETIME } else { LIFETIME };
                return Ok(finish(probe.connection, None, lifetime));
            }
            self.note_pooler(&probe);
            probe.connection.close().await.map_err(from_driver)?;
        }
        let connection = self.options.connect().await.map_err(from_driver)?;
        Ok(finish(connection, self.pooled.get().cloned(), LIFETIME))
    }

    async fn set_up_session(&self, connection: &mut PgConnection) -> sqlx::Result<()> {
        let mut settings = self.settings();
        settings.extend([
            ("application_name", self.options.get_application_name().unwrap_or("").to_owned()),
            ("default_transaction_isolation", "read committed".to_owned()),
            // No other timeout ends a backend that is stuck sending rows to a vanished client.
            ("tcp_user_timeout", milliseconds(self.statement_timeout + IDLE_MARGIN)),
            ("tcp_keepalives_idle", "60".to_owned()),
        ]);
        let sql = format!("SELECT {}", set_config(&settings, false));
        connection.execute(AssertSqlSafe(sql)).await.map(drop)
    }
}

#[async_trait]
impl Connector for PostgresConnector {
    /// Keeps trying while the server starts or is full. The pool bounds the wait.
    async fn connect(&self) -> Result<Box<dyn Connection>, DbErr> {
        let mut pause = Duration::from_millis(10);
        loop {
            match self.try_connect().await {
                Ok(connection) => return Ok(Box::new(connection)),
                Err(DbErr::Query(RuntimeErr::SqlxError(error))) if is_transient(&error) => {}
                Err(error) => return Err(DbErr::Conn(RuntimeErr::Internal(error.to_string()))),
            }
            tokio::time::sleep(pause).await;
            pause = (pause * 2).min(Duration::from_millis(500));
        }
    }
}

fn is_transient(error: &sqlx::Error) -> bool {
    match error {
        sqlx::Error::Io(error) => error.kind() == std::io::ErrorKind::ConnectionRefused,
        sqlx::Error::Database(error) => matches!(error.code().as_deref(), Some("53300" | "57P03")),
        _ => false,
    }
}

/// Calls of `set_config`. They are in the text, since parameters would need a prepared statement.
fn set_config(settings: &[(&str, String)], is_local: bool) -> String {
    let call = |(name, value): &(&str, String)| {
        let value = value.replace('\\', r"\\").replace('\'', "''");
        format!("set_config('{name}', E'{value}', {is_local})")
    };
    settings.iter().map(call).collect::<Vec<_>>().join(", ")
}
