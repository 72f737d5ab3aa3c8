//! Routes, tokens, and mounting in another axum app.

use gauze::{
    Agent, App, Code, Error, Gauze, Routes, Secret,
    axum::{
        Router,
        body::Body,
        http::{Request, request::Parts},
        routing::get,
    },
    sea_orm::Database,
};
use jsonwebtoken::{Algorithm, EncodingKey, Header, get_current_timestamp};
use serde_json::{Value, json};

use crate::{
    entities::{self, Sample},
    support::{DATABASE_SECRET, Reply, SYSTEM_SECRET, Scratch, World, code_of, id, token, uuid},
};

const WHO: &str = r#"{"query": "{ _agent { type id } }"}"#;
const JSON: (&str, &str) = ("content-type", "application/json");

async fn send(
    router: &Router,
    method: &str,
    uri: &str,
    headers: &[(&str, &str)],
    body: &str,
) -> Reply {
    let request = headers
        .iter()
        .fold(Request::builder().method(method).uri(uri), |request, (name, value)| {
            request.header(*name, *value)
        });
    Reply::to(router, request.body(Body::from(body.to_owned())).unwrap()).await
}

/// A token as another backend would make it. A null removes a claim.
fn mint(algorithm: Algorithm, secret: &str, changes: Value) -> String {
    let mut claims = json!({ "iss": "gauze", "aud": "system", "exp": get_current_timestamp() + 60, "agent_type": "user", "agent_id": id(1) });
    claims.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    claims.as_object_mut().unwrap().retain(|_, value| !value.is_null());
    jsonwebtoken::encode(
        &Header::new(algorithm),
        &claims,
        &EncodingKey::from_secret(secret.as_bytes()).unwrap(),
    )
    .unwrap()
}

#[tokio::test]
async fn a_token_that_has_been_taken_still_expires_and_vouches_for_no_other() {
    let world = World::new().await;
    let expiry = get_current_timestamp() + 2;
    let token = mint(Algorithm::HS256, SYSTEM_SECRET, json!({ "exp": expiry }));
    let code = async |token: &str| world.user(1).with_token(token).code("read_note").await;
    assert_eq!(code(&token).await, "OK");
    let (unsigned, _) = token.rsplit_once('.').unwrap();
    for other in [format!("{unsigned}."), format!("{token}A"), token[..token.len() - 1].to_owned()]
    {
        assert_eq!(code(&other).await, "UNAUTHENTICATED");
    }
    assert_eq!(world.trusted.clone().with_token(&token).code("read_note").await, "UNAUTHENTICATED");
    while get_current_timestamp() <= expiry {
        tokio::time::sleep(std::time::Duration::from_millis(100)).await;
    }
    assert_eq!(code(&token).await, "UNAUTHENTICATED");
}

#[tokio::test]
async fn a_bad_token_is_401_and_never_anonymous() {
    let world = World::new().await;
    let system = |changes| format!("Bearer {}", mint(Algorithm::HS256, SYSTEM_SECRET, changes));
    let good = system(json!({}));
    for header in [good.clone(), good.replace("Bearer", "bearer")] {
        let reply = send(
            &world.router,
            "POST",
            "/system/graphql",
            &[JSON, ("authorization", &header)],
            WHO,
        )
        .await;
        assert_eq!(reply.json(), json!({ "data": { "_agent": { "type": "user", "id": id(1) } } }));
    }

    let parts: Vec<_> = good.split('.').collect();
    let other = system(json!({ "agent_id": id(2) }));
    let mut refused = vec![
        format!("{}.{}.{}", parts[0], other.split('.').nth(1).unwrap(), parts[2]),
        format!("Bearer eyJhbGciOiJub25lIn0.{}.", parts[1]),
        format!("Bearer {}", mint(Algorithm::HS512, SYSTEM_SECRET, json!({}))),
        format!("Bearer {}", mint(Algorithm::HS256, DATABASE_SECRET, json!({}))),
        format!("Bearer {}", mint(Algorithm::HS256, DATABASE_SECRET, json!({ "aud": "database" }))),
        good.replace("Bearer", "Basic"),
        "Bearer".to_owned(),
        String::new(),
    ];
    let now = get_current_timestamp();
    refused.extend(
        [
            json!({ "exp": now - 2 }),
            json!({ "exp": null }),
            json!({ "nbf": now + 600 }),
            json!({ "iss": "other" }),
            json!({ "iss": null }),
            json!({ "aud": "database" }),
            json!({ "aud": null }),
            json!({ "agent_type": "robot" }),
            json!({ "agent_type": "anonymous" }),
            json!({ "agent_type": null }),
            json!({ "agent_id": null }),
            json!({ "agent_id": "1" }),
            json!({ "agent_id": 1 }),
        ]
        .map(system),
    );
    for header in refused {
        let reply = send(
            &world.router,
            "POST",
            "/system/graphql",
            &[JSON, ("authorization", &header)],
            WHO,
        )
        .await;
        assert_eq!(
            (reply.status.as_u16(), code_of(&reply.json())),
            (401, "UNAUTHENTICATED"),
            "{header}"
        );
        assert_eq!(reply.headers["www-authenticate"], "Bearer");
    }
    for headers in [
        &[JSON][..],
        &[JSON, ("authorization", &good)],
        &[JSON, ("authorization", &system(json!({ "aud": "database" })))],
    ] {
        assert_eq!(
            send(
                &world.router,
                "POST",
                "/database/graphql",
                headers,
                r#"{"query": "{ __typename }"}"#
            )
            .await
            .status,
            401
        );
    }
}

#[tokio::test]
async fn without_anonymous_callers_or_a_database_secret_those_doors_are_shut() {
    let world = World::of(App::builder().entity::<Sample>().build().unwrap()).await;
    let secret = || Secret::new(SYSTEM_SECRET).unwrap();
    let router = Routes::new(world.gauze.clone(), secret()).into_router();
    assert_eq!(send(&router, "POST", "/system/graphql", &[JSON], WHO).await.status, 401);
    assert_eq!(send(&router, "POST", "/database/graphql", &[JSON], WHO).await.status, 404);
    let bearer = format!("Bearer {}", token(&Agent::new("gauze__agent_user", uuid(1))));
    assert_eq!(
        send(&router, "POST", "/system/graphql", &[JSON, ("authorization", &bearer)], WHO)
            .await
            .status,
        200
    );
    assert!(Routes::new(world.gauze.clone(), secret()).trusted_realm(secret()).is_err());
}

#[tokio::test]
async fn requests_follow_graphql_over_http() {
    let world = World::new().await;
    let (plain, modern) =
        ("application/json; charset=utf-8", "application/graphql-response+json; charset=utf-8");
    let accept_modern = ("accept", "application/graphql-response+json, application/json;q=0.9");
    let unparsable = r#"{"query": "{"}"#;
    type Case<'a> = (&'a str, &'a str, &'a [(&'a str, &'a str)], &'a str, u16, &'a str);
    let cases: &[Case<'_>] = &[
        ("POST", "", &[JSON], WHO, 200, plain),
        (
            "POST",
            "",
            &[("content-type", "Application/JSON; charset=UTF-8"), ("accept", "*/*")],
            &format!("\u{feff}{WHO}"),
            200,
            plain,
        ),
        ("POST", "", &[JSON, accept_modern], WHO, 200, modern),
        (
            "POST",
            "",
            &[JSON, ("accept", "application/graphql-response+json;q=0.5, application/json")],
            WHO,
            200,
            plain,
        ),
        ("POST", "", &[JSON, ("accept", "text/xml")], WHO, 406, plain),
        ("POST", "", &[JSON], unparsable, 200, plain),
        ("POST", "", &[JSON, accept_modern], unparsable, 400, modern),
        (
            "POST",
            "",
            &[JSON, accept_modern],
            r#"{"query": "{ read_note { __typename } }"}"#,
            200,
            modern,
        ),
        ("POST", "", &[], WHO, 415, plain),
        ("POST", "", &[("content-type", "text/plain")], WHO, 415, plain),
        ("POST", "", &[JSON], "", 400, plain),
        ("POST", "", &[JSON], &format!("[{WHO}]"), 400, plain),
        ("POST", "", &[JSON], r#"{"query": 1}"#, 400, plain),
        ("POST", "", &[JSON], r#"{"query": "{ __typename }", "variables": "{}"}"#, 400, plain),
        (
            "POST",
            "",
            &[JSON],
            r#"{"query": "{ __typename }", "variables": null, "operationName": null, "extensions": {}}"#,
            200,
            plain,
        ),
        (
            "GET",
            "?query=query($v:Boolean!)%7B__typename@skip(if:$v)%7D&variables=%7B%22v%22:false%7D",
            &[],
            "",
            200,
            plain,
        ),
        ("GET", "", &[], "", 400, plain),
        ("GET", "?query=mutation%7B__typename%7D", &[], "", 405, plain),
        ("PUT", "", &[JSON], WHO, 405, plain),
    ];
    for (method, query, headers, body, status, content_type) in cases {
        let reply =
            send(&world.router, method, &format!("/system/graphql{query}"), headers, body).await;
        assert_eq!(
            (reply.status.as_u16(), reply.headers["content-type"].to_str().unwrap()),
            (*status, *content_type),
            "{method} {query} {headers:?} {body}"
        );
        assert_eq!(reply.headers["cache-control"], "no-store");
        assert!(*status == 200 || code_of(&reply.json()) != "OK");
        assert!(!reply.headers.contains_key("access-control-allow-origin"));
    }
}

#[tokio::test]
async fn health_follows_the_database() {
    let world = World::new().await;
    assert_eq!(send(&world.router, "GET", "/health", &[], "").await.status, 200);
    world.gauze.clone().close().await;
    assert_eq!(send(&world.router, "GET", "/health", &[], "").await.status, 503);
    assert_eq!(
        [world.trusted.code("read_note").await, world.trusted.code("create_note").await],
        ["UNAVAILABLE"; 2]
    );
}

#[tokio::test]
async fn the_routes_mount_in_another_app_with_its_own_sign_in_and_connection() {
    let scratch = Scratch::new();
    let url = if scratch.url.starts_with("sqlite") {
        format!("{}?mode=rwc", scratch.url)
    } else {
        scratch.url.clone()
    };
    let gauze =
        Gauze::attach(entities::builder().build().unwrap(), Database::connect(url).await.unwrap())
            .await
            .unwrap();
    let by_cookie = async |request: Parts| match request
        .headers
        .get("cookie")
        .map(|cookie| cookie.as_bytes())
    {
        None => Ok(None),
        Some(b"login=1") => Ok(Some(Agent::new("user", uuid(1)))),
        Some(b"login=robot") => Ok(Some(Agent::new("robot", uuid(1)))),
        Some(_) => Err(Error::new(Code::Unauthenticated, "sign in again")),
    };
    let api =
        Routes::new(gauze, Secret::new(SYSTEM_SECRET).unwrap()).identify(by_cookie).into_router();
    let site = Router::new().route("/", get(async || "home")).nest("/api", api);
    let post = async |header, body| {
        send(&site, "POST", "/api/system/graphql", &[JSON, header], body).await
    };

    assert_eq!(send(&site, "GET", "/", &[], "").await.text, "home");
    assert_eq!(
        code_of(
            &post(("cookie", "login=1"), r#"{"query": "mutation { create_note { __typename } }"}"#)
                .await
                .json()
        ),
        "OK"
    );
    assert_eq!(
        post(("cookie", "login=1"), r#"{"query": "{ count_note { count } }"}"#).await.json()["data"]
            ["count_note"][0]["count"],
        1
    );
    assert_eq!(
        [
            post(("cookie", "login=stale"), WHO).await.status,
            post(("cookie", "login=robot"), WHO).await.status
        ],
        [401; 2]
    );
    let bearer = format!("Bearer {}", token(&Agent::new("user", uuid(1))));
    assert_eq!(
        post(("authorization", &bearer), WHO).await.json()["data"]["_agent"]["type"],
        "anonymous"
    );
}

#[tokio::test]
async fn a_tokens_header_cannot_nest_without_bound() {
    let world = World::new().await;
    let status = async |name: &str, value: Value| {
        let mut header = Header::new(Algorithm::HS256);
        header.extras.insert(name, value);
        let claims = json!({ "iss": "gauze", "aud": "system", "exp": u32::MAX, "agent_type": "user", "agent_id": id(1) });
        let key = EncodingKey::from_secret(SYSTEM_SECRET.as_bytes()).unwrap();
        let token = jsonwebtoken::encode(&header, &claims, &key).unwrap();
        world.user(1).with_token(&token).post(WHO.to_owned()).await.status.as_u16()
    };
    // The token library lets serde_json read such a string as JSON.
    let wrap = |inner: Value, _| {
        let (open, close) = ("[".repeat(120), "]".repeat(120));
        json!({ "$serde_json::private::RawValue": format!("{open}{inner}{close}") })
    };
    assert_eq!(status("deep", (0..14).fold(Value::Null, wrap)).await, 401);
    assert_eq!(status("long", "a".repeat(4000).into()).await, 200);
}

#[tokio::test]
async fn a_token_is_valid_from_the_very_fraction_that_it_names() {
    let world = World::new().await;
    let now = || std::time::UNIX_EPOCH.elapsed().unwrap().as_secs_f64();
    // Late in a second, where rounding would put it in the next.
    tokio::time::sleep(std::time::Duration::from_secs_f64(1.55 - now().fract())).await;
    for (nbf, code) in [(now(), "OK"), (now() + 30.4, "UNAUTHENTICATED")] {
        let token = mint(Algorithm::HS256, SYSTEM_SECRET, json!({ "nbf": nbf }));
        assert_eq!(world.anonymous().with_token(&token).code("read_note").await, code);
    }
}
