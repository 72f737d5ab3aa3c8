//! What the usual clients, proxies and load balancers expect of the server.

use std::{io::Read, num::NonZeroU32, time::Duration};

use gauze::{
    Agent, Routes, Secret,
    axum::{Router, body::Body, http::Request},
};
use http_body_util::BodyExt;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};
use tower::ServiceExt;

use crate::support::{Client, Project, Reply, SYSTEM_SECRET, World, code_of, token, uuid};

const NOTES: &str = "[app]\nagent_types = [\"user\"]\n[entities.note]\n";

fn routes(world: &World) -> Routes {
    Routes::new(world.gauze.clone(), Secret::new(SYSTEM_SECRET).unwrap())
}

fn persisted(text: &str) -> Value {
    let hash = String::from_iter(Sha256::digest(text).iter().map(|byte| format!("{byte:02x}")));
    json!({ "persistedQuery": { "version": 1, "sha256Hash": hash } })
}

async fn by_hash(client: &Client, hashed: &str, query: Option<&str>) -> Value {
    let reply =
        client.post(json!({ "query": query, "extensions": persisted(hashed) }).to_string()).await;
    assert_eq!(reply.status, 200);
    reply.json()
}

#[tokio::test]
async fn a_persisted_query_is_learned_from_its_text_and_runs_with_each_callers_own_access() {
    let world = World::new().await;
    let (owner, other) = (world.user(1), world.user(2));
    owner.titled("note", "a").await;
    let (read, write) =
        ("{ read_note { attributes { title } } }", "mutation { create_note { __typename } }");
    let unknown = json!({ "errors": [{ "message": "PersistedQueryNotFound", "extensions": { "code": "PERSISTED_QUERY_NOT_FOUND" } }] });

    assert_eq!(code_of(&by_hash(&other, read, Some(write)).await), "BAD_INPUT");
    assert_eq!(by_hash(&owner, read, None).await, unknown);
    for query in [Some(read), None] {
        assert_eq!(
            by_hash(&owner, read, query).await["data"]["read_note"][0]["attributes"]["title"],
            "a"
        );
    }
    assert_eq!(by_hash(&other, read, None).await["data"]["read_note"], json!([]));
    assert_eq!(by_hash(&world.trusted, read, None).await, unknown);

    by_hash(&owner, write, Some(write)).await;
    for (text, status) in [(read, 200), (write, 405), ("{ unknown }", 200)] {
        let encoded = String::from_iter(
            persisted(text).to_string().bytes().map(|byte| format!("%{byte:02x}")),
        );
        let get = Request::get(format!("/system/graphql?extensions={encoded}"))
            .header("accept", "application/graphql-response+json")
            .header("authorization", format!("Bearer {}", token(owner.agent.as_ref().unwrap())));
        assert_eq!(Reply::to(&world.router, get.body(Body::empty()).unwrap()).await.status, status);
    }
    for odd in [json!({ "version": 2, "sha256Hash": "0" }), json!(7), json!({ "version": 1 })] {
        assert_eq!(
            owner.post(json!({ "extensions": { "persistedQuery": odd } }).to_string()).await.status,
            400
        );
    }
}

#[tokio::test]
async fn persisted_queries_are_forgotten_once_there_are_too_many() {
    let world = World::new().await;
    let texts = Vec::from_iter(
        (0..40).map(|number| format!("{{ __typename }} # {number} {}", " ".repeat(50_000))),
    );
    for text in &texts {
        assert_eq!(code_of(&by_hash(&world.user(1), text, Some(text)).await), "OK");
    }
    let mut kept = 0;
    for text in &texts {
        kept += usize::from(code_of(&by_hash(&world.user(1), text, None).await) == "OK");
    }
    assert!((1..=21).contains(&kept), "{kept}");
}

#[tokio::test]
async fn a_page_may_send_any_header_and_read_when_to_retry() {
    let world = World::new().await;
    let router = routes(&world).cors_origins(["https://app.example.com"]).unwrap().into_router();
    let asked = "authorization,apollographql-client-name,traceparent";
    let send = async |method| {
        let request = Request::builder()
            .method(method)
            .uri("/system/graphql")
            .header("origin", "https://app.example.com")
            .header("access-control-request-method", "POST")
            .header("access-control-request-headers", asked);
        Reply::to(&router, request.body(Body::empty()).unwrap()).await.headers
    };
    assert_eq!(send("OPTIONS").await["access-control-allow-headers"], asked);
    assert_eq!(send("POST").await["access-control-expose-headers"], "x-request-id,retry-after");
}

#[tokio::test]
async fn a_large_answer_is_compressed_for_a_client_that_asks_and_has_no_cookie() {
    let world = World::new().await;
    let agent = Agent::new("user", uuid(1));
    world.user(1).create("note", json!({ "title": "a", "body": "long ".repeat(2000) })).await;
    let ask = async |router: &Router, field: &str, encoding: &str| {
        let query = format!("{{ read_note {{ attributes {{ {field} }} }} }}");
        let request = Request::post("/system/graphql")
            .header("authorization", format!("Bearer {}", token(&agent)))
            .header("content-type", "application/json")
            .header("accept-encoding", encoding)
            .body(Body::from(json!({ "query": query }).to_string()));
        let (head, body) = router.clone().oneshot(request.unwrap()).await.unwrap().into_parts();
        (head.headers.contains_key("content-encoding"), body.collect().await.unwrap().to_bytes())
    };
    let [(false, plain), (true, packed)] = [
        ask(&world.router, "body", "identity").await,
        ask(&world.router, "body", "br, gzip").await,
    ] else {
        panic!("only the second asked for it")
    };
    let mut unpacked = Vec::new();
    flate2::read::GzDecoder::new(&packed[..]).read_to_end(&mut unpacked).unwrap();
    assert!(unpacked == plain && packed.len() < plain.len() / 10);
    assert!(!ask(&world.router, "title", "gzip").await.0);

    let by_cookie = routes(&world).identify(async |_| Ok(Some(Agent::new("user", uuid(1)))));
    assert_eq!(ask(&by_cookie.into_router(), "body", "gzip").await, (false, plain));
}

#[tokio::test]
async fn each_agent_has_a_rate_of_its_own_and_is_told_when_to_come_back() {
    let project = Project::new(NOTES);
    let body = || json!({ "query": "{ __typename }" }).to_string();
    let server = project.serve(&["--rate-limit", "3/h"]);
    for number in [1, 2] {
        let agent = server.client(Some(Agent::new("user", uuid(number))));
        for _ in 0..3 {
            assert_eq!(agent.post(body()).await.status, 200);
        }
        let refusal = agent.post(body()).await;
        assert_eq!((refusal.status.as_u16(), code_of(&refusal.json())), (429, "LIMIT_EXCEEDED"));
        let seconds: u32 = refusal.headers["retry-after"].to_str().unwrap().parse().unwrap();
        assert!((1000..=1200).contains(&seconds), "{seconds}");
    }
    for _ in 0..5 {
        assert_eq!(server.client(None).post(body()).await.status, 200);
    }
    for rate in ["0", "20", "50/10s"] {
        project.serve(&["--rate-limit", rate]);
    }
    assert!(project.run(&["serve", "--rate-limit", "fast"]).err.contains("such as 20/s"));
    project.run(&["serve", "--rate-limit", "1/0s"]).fails_with("from a second to a week");
}

#[tokio::test]
async fn an_agent_over_its_rate_is_remembered_however_many_others_call() {
    let world = World::new().await;
    let router = routes(&world)
        .rate_limit(NonZeroU32::MIN, Duration::from_secs(3600))
        .unwrap()
        .into_router();
    let code = async |number| {
        let agent = Client::agent(router.clone(), Agent::new("user", uuid(number)));
        code_of(&agent.send("{ __typename }").await).to_owned()
    };
    for number in 0..1100 {
        assert_eq!(code(number).await, "OK");
    }
    assert_eq!(code(0).await, "LIMIT_EXCEEDED");
}

#[tokio::test]
async fn an_idle_connection_outlasts_the_time_limit_and_closes_by_its_own_setting() {
    let project = Project::new(NOTES);
    for (flags, stays_open) in
        [(["--timeout", "500ms"], true), (["--idle-timeout", "500ms"], false)]
    {
        let server = project.serve(&flags);
        let mut connection = TcpStream::connect(&server.address).await.unwrap();
        let mut ask = async || {
            connection.write_all(b"GET /absent HTTP/1.1\r\nHost: test\r\n\r\n").await.is_ok()
                && connection.read(&mut [0; 4096]).await.is_ok_and(|length| length > 0)
        };
        assert!(ask().await);
        tokio::time::sleep(Duration::from_secs(3)).await;
        assert_eq!(ask().await, stays_open);
    }
}
