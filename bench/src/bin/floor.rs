//! The floor: axum and sqlx by hand, with one prepared statement for each request and no GraphQL.

#[path = "../contestant.rs"]
mod contestant;

use std::sync::Arc;

use axum::{
    Router,
    body::Bytes,
    extract::{Path, State},
    http::{HeaderMap, StatusCode, header::CONTENT_TYPE},
    response::{IntoResponse, Response},
    routing::get,
};
use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use sqlx::{PgPool, SqlitePool, pool::PoolOptions};
use uuid::Uuid;

use self::contestant::{CONNECTIONS, Verifier};

/// The statements, as one database runs them best.
struct Statements {
    by_id: &'static str,
    page: &'static str,
    count: &'static str,
    create: &'static str,
}

const POSTGRES: Statements = Statements {
    by_id: "SELECT n.id, n.created_at, title, body FROM whitelist JOIN note AS n ON n.id = entity_id \
        WHERE agent_id = $1 AND entity_type = 'note' AND methods & 2 <> 0 AND entity_id = $2",
    page: "SELECT id, created_at, title, body FROM note WHERE id = ANY (ARRAY(SELECT entity_id FROM whitelist \
        WHERE agent_id = $1 AND entity_type = 'note' AND methods & 2 <> 0 ORDER BY entity_id LIMIT 20)) ORDER BY id",
    count: "SELECT count(*) FROM whitelist JOIN note AS n ON n.id = entity_id \
        WHERE agent_id = $1 AND entity_type = 'note' AND methods & 2 <> 0",
    create: "WITH owner AS (INSERT INTO whitelist VALUES ($1, $2, $5, 'note', $1, 'root', 31)) \
        INSERT INTO note VALUES ($1, $2, $3, $4) RETURNING id, created_at, title, body",
};

/// Without the `+`, SQLite would prepare a query anew for each value. A statement can write only one
/// table, so a trigger on `created_by` stores the owner.
const SQLITE: Statements = Statements {
    by_id: "SELECT n.id, n.created_at, title, body FROM whitelist CROSS JOIN note AS n ON n.id = entity_id \
        WHERE agent_id = +$1 AND entity_type = 'note' AND methods & 2 <> 0 AND entity_id = +$2",
    page: "SELECT n.id, n.created_at, title, body FROM whitelist CROSS JOIN note AS n ON n.id = entity_id \
        WHERE agent_id = +$1 AND entity_type = 'note' AND methods & 2 <> 0 ORDER BY entity_id LIMIT 20",
    count: "SELECT count(*) FROM whitelist CROSS JOIN note AS n ON n.id = entity_id \
        WHERE agent_id = +$1 AND entity_type = 'note' AND methods & 2 <> 0",
    create: "INSERT INTO note VALUES ($1, $2, $3, $4, $5) RETURNING id, created_at, title, body",
};

enum Database {
    Postgres(PgPool),
    Sqlite { reader: SqlitePool, writer: SqlitePool },
}

struct App {
    database: Database,
    verifier: Verifier,
}

type Row = (Uuid, DateTime<Utc>, String, String);
type Answer = Result<Response, StatusCode>;

#[derive(Serialize)]
struct Note {
    id: Uuid,
    created_at: DateTime<Utc>,
    title: String,
    body: String,
}

#[derive(Deserialize)]
struct NewNote {
    title: String,
    body: String,
}

macro_rules! fetch {
    ($app:ident, $pool:ident, $sql:ident, $($value:expr),*) => {
        match &$app.database {
            Database::Postgres(pool) => sqlx::query_as(POSTGRES.$sql)$(.bind($value))*.fetch_all(pool).await,
            Database::Sqlite { $pool, .. } => sqlx::query_as(SQLITE.$sql)$(.bind($value))*.fetch_all($pool).await,
        }
        .map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?
    };
}

fn json(value: &impl Serialize) -> Answer {
    let body = serde_json::to_vec(value).map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?;
    Ok(([(CONTENT_TYPE, "application/json")], body).into_response())
}

fn notes(rows: Vec<Row>) -> Answer {
    let note = |(id, created_at, title, body)| Note { id, created_at, title, body };
    json(&Vec::from_iter(rows.into_iter().map(note)))
}

async fn by_id(State(app): State<Arc<App>>, Path(id): Path<Uuid>, headers: HeaderMap) -> Answer {
    let agent = app.verifier.agent(&headers)?;
    notes(fetch!(app, reader, by_id, agent, id))
}

async fn page(State(app): State<Arc<App>>, headers: HeaderMap) -> Answer {
    let agent = app.verifier.agent(&headers)?;
    notes(fetch!(app, reader, page, agent))
}

async fn count(State(app): State<Arc<App>>, headers: HeaderMap) -> Answer {
    let agent = app.verifier.agent(&headers)?;
    let rows: Vec<(i64,)> = fetch!(app, reader, count, agent);
    json(&serde_json::json!({ "count": rows.first().map(|row| row.0) }))
}

async fn create(State(app): State<Arc<App>>, headers: HeaderMap, body: Bytes) -> Answer {
    let agent = app.verifier.agent(&headers)?;
    let new: NewNote = serde_json::from_slice(&body).map_err(|_| StatusCode::BAD_REQUEST)?;
    notes(fetch!(app, writer, create, Uuid::now_v7(), Utc::now(), new.title, new.body, agent))
}

async fn pool<Driver: sqlx::Database>(url: &str, size: u32) -> sqlx::Result<sqlx::Pool<Driver>> {
    PoolOptions::new().max_connections(size).test_before_acquire(false).connect(url).await
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let url = std::env::var("DATABASE_URL")?;
    let database = if url.starts_with("sqlite") {
        Database::Sqlite { reader: pool(&url, CONNECTIONS).await?, writer: pool(&url, 1).await? }
    } else {
        Database::Postgres(pool(&url, CONNECTIONS).await?)
    };
    let router = Router::new()
        .route("/notes", get(page).post(create))
        .route("/notes/count", get(count))
        .route("/notes/{id}", get(by_id));
    contestant::serve(
        router.with_state(Arc::new(App { database, verifier: Verifier::from_env()? })),
    )
    .await
}
