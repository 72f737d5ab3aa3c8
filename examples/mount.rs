//! The routes inside an existing axum app, which has a login cookie and a sea-orm connection.
//!
//! `cargo run --example mount` serves it, and prints two requests to try.

use std::{
    collections::HashMap,
    path::Path,
    sync::{Arc, Mutex},
    time::Duration,
};

use gauze::{
    Agent, App, Code, Entity, Error, Gauze, Result, Routes, Secret, Uuid,
    axum::{
        self, Router,
        extract::State,
        http::{HeaderMap, header},
        response::IntoResponse,
        routing::post,
    },
    sea_orm::{ConnectOptions, Database, sqlx::sqlite::SqliteJournalMode},
};

/// A short text.
#[derive(Entity)]
#[gauze(create = "public")]
struct Note {
    text: String,
}

/// The app's own sign-in: each session's key, and its user.
#[derive(Clone, Default)]
struct Sessions(Arc<Mutex<HashMap<String, Uuid>>>);

impl Sessions {
    fn agent(&self, headers: &HeaderMap) -> Result<Agent> {
        let cookies = headers.get(header::COOKIE).and_then(|cookies| cookies.to_str().ok());
        let mut cookies = cookies.unwrap_or_default().split(';');
        let key = cookies.find_map(|cookie| cookie.trim().strip_prefix("session="));
        let user = key.and_then(|key| self.0.lock().unwrap().get(key).copied());
        user.map(|id| Agent::new("user", id))
            .ok_or_else(|| Error::new(Code::Unauthenticated, "sign in at /login"))
    }
}

/// Makes each visitor a new user, where a real app would check a password.
async fn login(State(sessions): State<Sessions>) -> impl IntoResponse {
    let key = Uuid::new_v4().to_string();
    sessions.0.lock().unwrap().insert(key.clone(), Uuid::now_v7());
    // SameSite keeps the cookie off requests from other sites. Add `Secure` behind HTTPS.
    [(header::SET_COOKIE, format!("session={key}; Path=/; HttpOnly; SameSite=Strict"))]
}

async fn site(folder: &Path) -> Result<(Router, Gauze), Box<dyn std::error::Error>> {
    // Gauze changes nothing on an attached connection, so these are the app's to set.
    let mut options = ConnectOptions::new(format!("sqlite://{}/site.db", folder.display()));
    options.max_connections(5).map_sqlx_sqlite_opts(|sqlite| {
        let sqlite = sqlite.create_if_missing(true).journal_mode(SqliteJournalMode::Wal);
        sqlite.busy_timeout(Duration::from_secs(10))
    });
    let connection = Database::connect(options).await?;

    let app = App::builder().agent_types(["user"]).entity::<Note>().build()?;
    // It signs cursors only. A real app keeps it, so that they outlast a restart.
    let secret = Secret::new(Uuid::new_v4().to_string())?;
    let sessions = Sessions::default();
    let site = Router::new().route("/login", post(login)).with_state(sessions.clone());

    let gauze = Gauze::attach(app, connection).await?;
    let api = Routes::new(gauze.clone(), secret)
        .console(true)
        .identify(move |request| std::future::ready(sessions.agent(&request.headers).map(Some)));
    Ok((site.nest("/api", api.into_router()), gauze))
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let (site, gauze) = site(folder.path()).await?;
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    let (address, jar) = (listener.local_addr()?, folder.path().join("cookies"));
    println!("curl -c {jar:?} -X POST http://{address}/login");
    println!(
        "curl -b {jar:?} -G http://{address}/api/system/graphql --data-urlencode 'query={{ _agent {{ type id }} }}'"
    );
    let interrupted = async move {
        _ = tokio::signal::ctrl_c().await;
        gauze.stop_live_queries().await;
    };
    Ok(axum::serve(listener, site).with_graceful_shutdown(interrupted).await?)
}

#[tokio::test]
async fn the_cookie_says_who_the_agent_is() {
    use axum::{body, http::Request};
    use gauze::serde_json::{self, Value, json};
    use tower::ServiceExt;

    let folder = tempfile::tempdir().unwrap();
    let (site, _) = site(folder.path()).await.unwrap();
    let sign_in = async || {
        let request = Request::post("/login").body(String::new()).unwrap();
        let response = site.clone().oneshot(request).await.unwrap();
        let cookie = response.headers()[header::SET_COOKIE].to_str().unwrap();
        cookie.split(';').next().unwrap().to_owned()
    };
    let send = async |cookie: &str, query: &str| {
        let request = Request::post("/api/system/graphql")
            .header(header::COOKIE, cookie)
            .header(header::CONTENT_TYPE, "application/json")
            .body(json!({ "query": query }).to_string());
        let (head, body) = site.clone().oneshot(request.unwrap()).await.unwrap().into_parts();
        let body = body::to_bytes(body, usize::MAX).await.unwrap();
        (head.status.as_u16(), serde_json::from_slice::<Value>(&body).unwrap()["data"].take())
    };

    let (owner, guest) = (sign_in().await, sign_in().await);
    send(&owner, r#"mutation { create_note(attributes: {text: "Mine"}) { __typename } }"#).await;
    let read = "{ read_note { attributes { text } } }";
    let mine = json!({ "read_note": [{ "attributes": { "text": "Mine" } }] });
    assert_eq!(send(&owner, read).await, (200, mine));
    assert_eq!(send(&guest, read).await, (200, json!({ "read_note": [] })));
    assert_eq!(send("session=stale", read).await, (401, Value::Null));
}
