//! The first connection to PostgreSQL, and what to tell whoever set it up if that fails.

use std::{fmt::Display, sync::Arc, time::Duration};

use sea_orm::sqlx::{self, Connection as _, PgPool, postgres::PgConnectOptions};

use super::{
    attached::AttachedPooled,
    connector::{PostgresConnector, Probe},
    replicas::Replicas,
    url::{self, ENCODE_PASSWORD, ParsedUrl},
};
use crate::{
    db::{
        connection::no_answer,
        error::cannot_open,
        pool::{Pool, PoolOptions},
    },
    error::SetupError,
};

/// The first with `AS MATERIALIZED`.
const OLDEST_VERSION: u32 = 12;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

pub(in crate::db) async fn connect(
    url: &str,
    options: PoolOptions,
    statement_timeout: Duration,
) -> Result<Arc<Pool>, SetupError> {
    let url = url::parse(url)?;
    // A pool retries until it times out, and then says only that. One connection gives the cause.
    let probe = first_connection(&url.options).await.map_err(|error| match url.looks_misread {
        // The server's own words may quote a part of the password.
        true => SetupError::new(format!(
            "cannot open the PostgreSQL database, whose URL has an `@` after the host; {ENCODE_PASSWORD}"
        )),
        false => cannot_open("the PostgreSQL database", &error, &remedy(&url, &error)),
    })?;
    let connector = PostgresConnector::new(url.options, statement_timeout, options.wait);
    if !probe.is_direct {
        connector.check_search_path(&probe)?;
        connector.note_pooler(&probe);
    }
    if probe.is_standby {
        tracing::warn!("PostgreSQL is a standby: it takes no writes, and its access rows may lag");
    }
    finish(probe).await?;
    Ok(Pool::new(connector, Some(options)))
}

/// Connects to none of them yet, since a server must start while a replica is down.
pub(in crate::db) fn replicas(
    urls: &[String],
    options: PoolOptions,
    timeout: Duration,
) -> Result<Replicas, SetupError> {
    let mut replicas = Replicas::default();
    for (number, url) in (1..).zip(urls) {
        let refusal =
            |problem: &dyn Display| SetupError::new(format!("replica {number}: {problem}"));
        if !matches!(url.split_once(':'), Some(("postgres" | "postgresql", _))) {
            return Err(refusal(
                &"its URL names no PostgreSQL server; use postgres://user:password@host/database",
            ));
        }
        let url = url::parse(url).map_err(|error| refusal(&error))?;
        if url.looks_misread {
            return Err(refusal(&format!("its URL has an `@` after the host; {ENCODE_PASSWORD}")));
        }
        let pool = |size| {
            let connector = PostgresConnector::new(url.options.clone(), timeout, options.wait);
            Pool::new(connector.for_replica(), Some(PoolOptions { size, ..options }))
        };
        replicas.add(pool(options.size), pool(1));
    }
    Ok(replicas)
}

/// A safe way to use an app's own pool, unless that is known to lead straight to the server.
pub(in crate::db) async fn attach_if_pooled(
    pool: &PgPool,
) -> Result<Option<Arc<Pool>>, SetupError> {
    let mut is_direct = false;
    if let Ok(probe) = first_connection(&pool.connect_options()).await {
        is_direct = probe.is_direct;
        finish(probe).await?;
    }
    Ok((!is_direct).then(|| Pool::new(AttachedPooled::new(pool.clone()), None)))
}

async fn first_connection(options: &PgConnectOptions) -> sqlx::Result<Probe> {
    tokio::time::timeout(CONNECT_TIMEOUT, Probe::connect(options)).await.map_err(|_| no_answer())?
}

/// Checks the server's version, and closes the connection.
async fn finish(Probe { connection, .. }: Probe) -> Result<(), SetupError> {
    let version = connection.server_version_num().map(|number| number / 10_000);
    let _ = connection.close().await;
    match version.filter(|version| *version < OLDEST_VERSION) {
        Some(version) => Err(SetupError::new(format!(
            "the server is PostgreSQL {version}, and Gauze needs {OLDEST_VERSION} or later; upgrade it"
        ))),
        None => Ok(()),
    }
}

fn remedy(url: &ParsedUrl, error: &sqlx::Error) -> String {
    let cause = error.to_string();
    let is_about_tls = matches!(error, sqlx::Error::Tls(_)) || cause.contains("certificate");
    let code = error.as_database_error().and_then(|error| error.code());
    let remedy = match code.as_deref() {
        _ if is_about_tls && url.replaces_channel_binding => {
            "Gauze has no channel binding, so for `channel_binding=require` it verifies the server's certificate; serve TLS, and name the certificate's authority in the URL as `sslrootcert=FILE`"
        }
        _ if cause.contains("certificate") => {
            "name the authority's certificate in the URL, as `sslrootcert=FILE`, and use a host name that the server's has"
        }
        _ if is_about_tls => {
            "check the URL's `sslmode` against the server's, and that its `sslkey` has no password"
        }
        _ if cause.contains("unsupported startup parameter") => {
            "a pooler refuses the URL's `options`; add `options` to its `ignore_startup_parameters`, or take them out and use ALTER ROLE … SET"
        }
        Some("28P01") => return format!("check the user and the password, and {ENCODE_PASSWORD}"),
        Some("3D000") => "create the database, or name another",
        Some("42501") => "GRANT CONNECT ON DATABASE to the role",
        _ => "check that the server runs, and the URL: postgres://user:password@host:port/database",
    };
    remedy.to_owned()
}
