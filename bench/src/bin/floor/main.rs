//! The floor: axum and sqlx by hand, with one prepared statement for each request and no GraphQL.

#[path = "../../contestant.rs"]
mod contestant;
mod statements;

use std::sync::Arc;

use axum::{
    Router,
    body::Bytes,
    extract::{Path, State},
    http::{HeaderMap, StatusCode, header::CONTENT_TYPE},
    response::{IntoResponse, Response},
    routing::{get, post},
};
use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use sqlx::{PgPool, SqlitePool, pool::PoolOptions};
use uuid::Uuid;

use self::{
    contestant::{CONNECTIONS, Verifier},
    statements::{POSTGRES, SQLITE},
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

#[derive(Serialize)]
struct Id {
    id: Uuid,
}

/// A board with its lists, or a list with its cards.
#[derive(Serialize)]
struct Parent<Child> {
    id: Uuid,
    title: String,
    children: Vec<Child>,
}

#[derive(Serialize)]
struct Card {
    id: Uuid,
    title: String,
    assignee: Option<Person>,
}

#[derive(Serialize)]
struct Person {
    id: Uuid,
    name: String,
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

fn ids(rows: Vec<(Uuid,)>) -> Answer {
    json(&Vec::from_iter(rows.into_iter().map(|(id,)| Id { id })))
}

async fn update(
    State(app): State<Arc<App>>,
    Path(id): Path<Uuid>,
    headers: HeaderMap,
    body: Bytes,
) -> Answer {
    let agent = app.verifier.agent(&headers)?;
    let new: NewNote = serde_json::from_slice(&body).map_err(|_| StatusCode::BAD_REQUEST)?;
    notes(fetch!(app, writer, update, agent, id, new.title, new.body))
}

async fn delete(State(app): State<Arc<App>>, Path(id): Path<Uuid>, headers: HeaderMap) -> Answer {
    let agent = app.verifier.agent(&headers)?;
    ids(fetch!(app, writer, delete, agent, id))
}

type NoteAndReader = Path<(Uuid, Uuid)>;

async fn share(
    State(app): State<Arc<App>>,
    Path((id, with)): NoteAndReader,
    headers: HeaderMap,
) -> Answer {
    let agent = app.verifier.agent(&headers)?;
    ids(fetch!(app, writer, share, agent, id, with, Uuid::now_v7(), Utc::now()))
}

async fn unshare(
    State(app): State<Arc<App>>,
    Path((id, with)): NoteAndReader,
    headers: HeaderMap,
) -> Answer {
    let agent = app.verifier.agent(&headers)?;
    ids(fetch!(app, writer, unshare, agent, id, with))
}

async fn board(State(app): State<Arc<App>>, Path(id): Path<Uuid>, headers: HeaderMap) -> Answer {
    type Row = (String, Uuid, String, Option<Uuid>, Option<String>, Option<Uuid>, Option<String>);
    let agent = app.verifier.agent(&headers)?;
    let rows: Vec<Row> = fetch!(app, reader, board, agent, id);
    let mut board = None;
    for (title, list, list_title, card, card_title, person, name) in rows {
        let lists: &mut Vec<Parent<Card>> =
            &mut board.get_or_insert(Parent { id, title, children: Vec::new() }).children;
        if lists.last().is_none_or(|last| last.id != list) {
            lists.push(Parent { id: list, title: list_title, children: Vec::new() });
        }
        if let (Some(list), Some(id), Some(title)) = (lists.last_mut(), card, card_title) {
            let assignee = person.zip(name).map(|(id, name)| Person { id, name });
            list.children.push(Card { id, title, assignee });
        }
    }
    json(&board)
}

/// The reads of Gauze's own tables.
async fn stored(
    State(app): State<Arc<App>>,
    Path(read): Path<String>,
    headers: HeaderMap,
) -> Answer {
    let agent = app.verifier.agent(&headers)?;
    match read.as_str() {
        "page" => notes(fetch!(app, reader, stored_page, agent)),
        "through-groups" => notes(fetch!(app, reader, through_groups, agent)),
        "through-groups-by-rank" => notes(fetch!(app, reader, through_groups_by_rank, agent)),
        "access-rows" => ids(fetch!(app, reader, access_rows, agent)),
        "edges" => ids(fetch!(app, reader, edges, agent)),
        _ => Err(StatusCode::NOT_FOUND),
    }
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
        .route("/notes/{id}", get(by_id).post(update))
        .route("/notes/{id}/delete", post(delete))
        .route("/notes/{id}/share/{with}", post(share))
        .route("/notes/{id}/unshare/{with}", post(unshare))
        .route("/boards/{id}", get(board))
        .route("/stored/{read}", get(stored));
    contestant::serve(
        router.with_state(Arc::new(App { database, verifier: Verifier::from_env()? })),
    )
    .await
}
