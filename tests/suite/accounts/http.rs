//! The route of the environment realm, in mounted `Routes`.

use std::{net::SocketAddr, num::NonZeroU32, time::Duration};

use gauze::{
    App, Limits, Routes, Secret,
    axum::{
        Router,
        body::Body,
        extract::ConnectInfo,
        http::{Request, request::Builder},
    },
};
use serde_json::json;
use sha2::{Digest, Sha256};

use super::{ONE, PASSWORD, Site, declarations, is_signed_in, sign_up};
use crate::support::{Client, Reply, SYSTEM_SECRET, Server, code_of};

fn routes(site: &Site) -> Routes {
    Routes::new(site.world.gauze.clone(), Secret::new(SYSTEM_SECRET).unwrap())
}

fn post() -> Builder {
    Request::post("/environment/graphql").header("content-type", "application/json")
}

fn sign_in(password: &str) -> String {
    format!(r#"mutation {{ sign_in(email: "{ONE}", password: "{password}") {{ token }} }}"#)
}

fn body(query: &str) -> Body {
    json!({ "query": query }).to_string().into()
}

#[tokio::test]
async fn it_has_the_behaviour_the_limits_and_the_cors_of_the_system_realm() {
    let mut limits = Limits::default();
    (limits.max_body_bytes, limits.max_fields) = (1000, 5);
    let site =
        Site::of(App::from_toml(&declarations("")).unwrap().with_limits(limits).unwrap()).await;
    let router: Router =
        routes(&site).cors_origins(["https://app.example.com"]).unwrap().into_router();
    let to = async |request: Builder, body| Reply::to(&router, request.body(body).unwrap()).await;

    let reply =
        to(post().header("origin", "https://app.example.com"), body(&sign_in(PASSWORD))).await;
    assert_eq!((reply.status.as_u16(), &reply.json()["data"]), (200, &json!({ "sign_in": null })));
    assert_eq!(reply.headers["access-control-allow-origin"], "https://app.example.com");
    assert_eq!(reply.headers["cache-control"], "no-store");
    let reply =
        to(post().header("origin", "https://other.example.com"), body("{ __typename }")).await;
    assert!(!reply.headers.contains_key("access-control-allow-origin"));

    let get = |query: &str| Request::get(format!("/environment/graphql?query={query}"));
    assert_eq!(
        to(get("%7B__typename%7D"), Body::empty()).await.json()["data"]["__typename"],
        "Query"
    );
    assert_eq!(to(get("mutation%7Bsign_out%7D"), Body::empty()).await.status, 405);
    let form = Request::post("/environment/graphql").header("content-type", "text/plain");
    assert_eq!(to(form, body(&sign_in(PASSWORD))).await.status, 415);
    assert_eq!(to(post(), body(&sign_in(&"x".repeat(1000)))).await.status, 413);
    let wide =
        "{ a: __typename b: __typename c: __typename d: __typename e: __typename f: __typename }";
    assert_eq!(code_of(&to(post(), body(wide)).await.json()), "LIMIT_EXCEEDED");
    assert_eq!(
        code_of(&to(post(), body("{ read_note { id } }")).await.json()),
        "GRAPHQL_VALIDATION_FAILED"
    );
}

#[tokio::test]
async fn the_rate_limit_goes_by_client_address() {
    let site = Site::new("").await;
    let limited = routes(&site).rate_limit(NonZeroU32::MIN, Duration::from_secs(3600)).unwrap();
    let visitor = Client::visitor(limited.into_router());
    for (address, status) in [("192.0.2.1", 200), ("192.0.2.1", 429), ("192.0.2.2", 200)] {
        let reply =
            visitor.at(address).post(json!({ "query": "{ __typename }" }).to_string()).await;
        assert_eq!(reply.status, status);
    }
}

#[tokio::test]
async fn x_forwarded_for_is_read_from_the_right_and_only_from_trusted_proxies() {
    let site = Site::new("").await;
    let router: Router =
        routes(&site).trusted_proxies(["10.0.0.0/8", "::1"]).unwrap().into_router();
    for (peer, headers, client) in [
        (Some("192.0.2.1:1"), &["198.51.100.1"][..], "192.0.2.1"),
        (Some("10.0.0.1:1"), &[], "10.0.0.1"),
        (Some("10.0.0.1:1"), &["203.0.113.9, 198.51.100.1"], "198.51.100.1"),
        (Some("[::ffff:10.0.0.1]:1"), &["203.0.113.9,198.51.100.2:443 , 10.1.1.1"], "198.51.100.2"),
        (Some("[::1]:1"), &["203.0.113.9", "[2001:db8::7]:443", "10.1.1.1"], "2001:db8::/64"),
        (Some("10.0.0.1:1"), &["203.0.113.9, unknown"], "10.0.0.1"),
        (Some("10.0.0.1:1"), &["zoë, 198.51.100.3"], "198.51.100.3"),
        (None, &["198.51.100.1"], "0.0.0.0"),
    ] {
        let mut request =
            headers.iter().fold(post(), |it, list| it.header("x-forwarded-for", list.as_bytes()));
        if let Some(peer) = peer {
            request = request.extension(ConnectInfo(peer.parse::<SocketAddr>().unwrap()));
        }
        Reply::to(&router, request.body(body(&sign_in("wrong"))).unwrap()).await;
        let last =
            site.stored("SELECT source FROM __gauze_throttle ORDER BY id DESC LIMIT 1").await;
        assert_eq!(last, [client], "{peer:?} {headers:?}");
    }
}

#[tokio::test]
async fn a_document_with_a_password_in_it_cannot_be_found_by_its_hash() {
    let site = Site::new("").await;
    sign_up(&site.visitor(), ONE).await;
    let with_variable =
        "mutation($e: String!, $p: String!) { sign_in(email: $e, password: $p) { token } }";
    for (query, by_hash) in
        [(&*sign_in(PASSWORD), "PERSISTED_QUERY_NOT_FOUND"), (with_variable, "OK")]
    {
        let hash =
            String::from_iter(Sha256::digest(query).iter().map(|byte| format!("{byte:02x}")));
        let extensions = json!({ "persistedQuery": { "version": 1, "sha256Hash": hash } });
        for (query, expected) in [(Some(query), "OK"), (None, by_hash)] {
            let request = json!({ "query": query, "extensions": extensions, "variables": { "e": ONE, "p": PASSWORD } });
            assert_eq!(code_of(&site.visitor().post(request.to_string()).await.json()), expected);
        }
    }
}

#[tokio::test]
async fn an_app_can_keep_the_token_in_a_cookie_of_its_own() {
    let site = Site::new("").await;
    let accounts = site.world.gauze.accounts().unwrap();
    let router: Router = routes(&site)
        .identify(move |request| {
            let accounts = accounts.clone();
            async move {
                let cookie = request.headers.get("cookie").map_or("", |it| it.to_str().unwrap());
                accounts.authenticate(cookie).await.map(Some)
            }
        })
        .into_router();
    let one = sign_up(&Client::visitor(router.clone()), ONE).await;
    assert!(!is_signed_in(&one).await);
    let request =
        Request::get("/system/graphql?query=%7B_agent%7Bid%7D%7D").header("cookie", one.token());
    let reply = Reply::to(&router, request.body(Body::empty()).unwrap()).await;
    assert_eq!(reply.json()["data"]["_agent"]["id"], one.id());
}

#[tokio::test]
async fn nested_in_an_axum_app_it_knows_its_clients() {
    let site = Site::new("").await;
    let app = Router::new().nest("/api", routes(&site).into_router());
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let service = app.into_make_service_with_connect_info::<SocketAddr>();
    tokio::spawn(gauze::axum::serve(listener, service).into_future());

    let body = json!({ "query": sign_in("wrong") }).to_string();
    let request = Server::request("POST", "/api/environment/graphql", "", &body);
    let reply = Reply::from_socket(&address, &request).await.unwrap();
    assert_eq!(code_of(&reply.json()), "UNAUTHENTICATED");
    assert_eq!(site.stored("SELECT source FROM __gauze_throttle").await, ["127.0.0.1"]);
}
