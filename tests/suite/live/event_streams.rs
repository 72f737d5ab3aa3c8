//! Server-sent events.

use gauze::axum::{body::Body, http::Request};
use serde_json::json;
use tower::ServiceExt;

use super::{CARDS, Office, set, showing, titled};
use crate::support::{Client, Events, Reply, code_of, eventually, let_time_pass, soon};

fn accepting(client: &Client, accept: &str, document: &str) -> Request<Body> {
    let mut request = client.request(json!({ "query": document }).to_string());
    request.headers_mut().insert("accept", accept.parse().unwrap());
    request
}

#[tokio::test]
async fn a_query_a_mutation_and_a_documents_errors_are_one_result_and_a_complete() {
    let Office { owner, .. } = &Office::new().await;
    for (document, code) in [
        ("{ count_card { count } }", "OK"),
        (
            r#"mutation { create_folder(attributes: {title: "two\nlines"}) { attributes { title } } }"#,
            "OK",
        ),
        ("mutation { delete_card { id } }", "BAD_INPUT"),
        ("subscription {", "GRAPHQL_PARSE_FAILED"),
    ] {
        let mut events = owner.events(document).await;
        assert_eq!(code_of(&events.next().await), code);
        events.assert_completes().await;
    }
    assert_eq!(owner.titles("read_folder").await, json!(["two\nlines"]));
}

#[tokio::test]
async fn a_bad_token_is_401_and_a_client_that_takes_json_gets_it_for_all_but_subscriptions() {
    let Office { world, owner, .. } = &Office::new().await;
    let subscription = &format!("subscription {{ {CARDS} }}");
    let send = async |client: &Client, accept, document: &str| {
        let response =
            world.router.clone().oneshot(accepting(client, accept, document)).await.unwrap();
        let media_type = response.headers()["content-type"].to_str().unwrap();
        format!("{} {}", response.status().as_u16(), media_type.split(';').next().unwrap())
    };
    let (events, both) = ("text/event-stream", "text/event-stream, application/json");
    assert_eq!(
        send(&owner.clone().with_token("bad"), events, subscription).await,
        "401 application/json"
    );
    assert_eq!(send(owner, both, "{ __typename }").await, "200 application/json");
    assert_eq!(send(owner, both, subscription).await, "200 text/event-stream");

    for accept in ["*/*", "application/json, text/event-stream;q=0"] {
        let refusal = Reply::to(&world.router, accepting(owner, accept, subscription)).await.json();
        assert!(refusal["errors"][0]["message"].as_str().unwrap().contains("text/event-stream"));
    }
}

#[tokio::test]
async fn a_stream_by_get_is_neither_compressed_nor_cached_and_takes_no_mutation() {
    let Office { world, owner, .. } = &Office::new().await;
    let get = async |document: &str| {
        let query = document.replace(' ', "+").replace('{', "%7B").replace('}', "%7D");
        let request = Request::get(format!("/system/graphql?query={query}"))
            .header("authorization", format!("Bearer {}", owner.token()))
            .header("accept", "text/event-stream")
            .header("accept-encoding", "gzip");
        world.router.clone().oneshot(request.body(Body::empty()).unwrap()).await.unwrap()
    };
    assert_eq!(get("mutation { create_folder { id } }").await.status(), 405);

    let (head, body) = get(&format!("subscription {{ {CARDS} }}")).await.into_parts();
    assert_eq!(head.headers.get("content-encoding"), None);
    assert_eq!(
        [&head.headers["cache-control"], &head.headers["x-accel-buffering"]],
        ["no-store", "no"]
    );
    assert_eq!(Events::of(body).value().await, titled(&["30"]));
}

#[tokio::test]
async fn an_idle_stream_is_kept_alive_and_one_that_is_dropped_counts_no_more() {
    let office = Office::new().await;
    let mut cards = showing(&office.viewer, CARDS, &["30"]).await;
    let (comment, ()) = tokio::join!(soon(cards.block()), let_time_pass(12));
    assert_eq!(comment.as_deref(), Some(":"));

    assert_eq!(office.metric("subscriptions").await, 1);
    drop(cards);
    eventually(async || office.metric("subscriptions").await == 0).await;
    set(&office.owner, "card", 30, json!({ "title": "new" })).await;
    assert_eq!(office.runs().await, 1);
}

#[tokio::test]
async fn nothing_runs_or_queues_for_a_reader_that_has_stopped() {
    let office = Office::new().await;
    let mut cards = showing(&office.viewer, CARDS, &["30"]).await;
    for title in ["a", "b", "c"] {
        set(&office.owner, "card", 30, json!({ "title": title })).await;
        assert_eq!(office.runs().await, 1);
    }
    assert_eq!(cards.value().await, titled(&["c"]));
}

#[tokio::test]
async fn stopping_ends_a_stream_with_no_complete_and_other_requests_go_on() {
    let Office { world, viewer, .. } = &Office::new().await;
    let mut cards = showing(viewer, CARDS, &["30"]).await;
    world.gauze.stop_live_queries().await;
    assert_eq!(soon(cards.event()).await, None);
    assert_eq!(soon(viewer.subscribe(CARDS).await.event()).await, None);
    assert_eq!(viewer.count("count_card").await, 1);
}
