//! A server for the targets to send to. It runs in process, on a database in memory.

use std::{cell::RefCell, time::Duration};

use gauze::{
    Agent, App, Gauze, Json, Limits, Routes, Secret, Uuid,
    axum::{Router, body, http::Request},
    serde_json::{self, json},
};
use tokio::runtime::{Builder, Runtime};
use tower::ServiceExt;

pub const SECRET: &str = "a secret that guards a fuzzer's own server";

/// After so many requests the database starts again, so that it stays small.
const REQUESTS_FOR_EACH_SERVER: usize = 2000;

const FIRST_ROWS: &str = r#"mutation { create_note(attributes: {id: "00000000-0000-0000-0000-000000000001", title: "a", rank: 1}) {
    relationships_to { create_note(attributes: {title: "b"}) { __typename } } } }"#;

pub struct Server {
    runtime: Runtime,
    gauze: Gauze,
    router: Router,
    authorization: String,
    uses: usize,
}

/// Runs one case against the thread's server.
pub fn with_server(case: impl FnOnce(&Server)) {
    thread_local!(static SERVER: RefCell<Option<Server>> = const { RefCell::new(None) });
    let mut server = SERVER.take().unwrap_or_else(Server::start);
    case(&server);
    server.uses += 1;
    if server.uses < REQUESTS_FOR_EACH_SERVER {
        SERVER.set(Some(server));
    } else {
        server.runtime.block_on(server.gauze.close());
    }
}

impl Server {
    fn start() -> Self {
        let mut limits = Limits::default();
        (limits.max_rows, limits.timeout) = (500, Duration::from_secs(5));
        let app = App::from_toml(include_str!("../app.toml")).unwrap().with_limits(limits).unwrap();
        let runtime = Builder::new_current_thread().enable_all().build().unwrap();
        let gauze = runtime.block_on(Gauze::connect(app, "sqlite::memory:")).unwrap();
        let secret = Secret::new(SECRET).unwrap();
        let token = secret.token(&Agent::new("user", Uuid::max()), Duration::from_secs(86_400));
        let router = Routes::new(gauze.clone(), secret).into_router();
        let authorization = format!("Bearer {}", token.unwrap());
        let server = Self { runtime, gauze, router, authorization, uses: 0 };
        assert!(server.send(FIRST_ROWS, Json::Null).get("errors").is_none());
        server
    }

    pub fn send(&self, query: &str, variables: Json) -> Json {
        self.post(json!({ "query": query, "variables": variables }).to_string().into())
    }

    /// Whatever the body is, the answer is JSON, and each error has a code that blames the caller.
    pub fn post(&self, body: Vec<u8>) -> Json {
        let request = Request::post("/system/graphql")
            .header("authorization", &self.authorization)
            .header("content-type", "application/json")
            .body(body::Body::from(body))
            .unwrap();
        let answer = self.runtime.block_on(async {
            let response = self.router.clone().oneshot(request).await.unwrap();
            body::to_bytes(response.into_body(), usize::MAX).await.unwrap()
        });
        let response: Json = serde_json::from_slice(&answer).unwrap();
        assert!(response.get("data").is_some() || response["errors"][0].is_object(), "{response}");
        for error in response["errors"].as_array().into_iter().flatten() {
            let code = error["extensions"]["code"].as_str().unwrap();
            assert!(!["INTERNAL", "UNAVAILABLE"].contains(&code), "{error}");
        }
        response
    }
}
