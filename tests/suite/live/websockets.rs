//! `graphql-transport-ws`, in a router that an app serves itself.

use std::time::Duration;

use futures_util::{SinkExt, StreamExt};
use gauze::axum::Router;
use serde_json::{Value, json};
use tokio::io::AsyncWriteExt;
use tokio_tungstenite::{
    connect_async,
    tungstenite::{ClientRequestBuilder, Message},
};

use super::{CARDS, Office, set, titled};
use crate::support::{Socket, eventually, id, let_time_pass, listen, soon};

impl Office {
    async fn open(&self, headers: &[(&str, &str)]) -> Socket {
        Socket::open(&format!("{}/system/graphql", self.address), headers).await.unwrap()
    }
}

#[tokio::test]
async fn one_socket_carries_subscriptions_queries_and_mutations() {
    let office = Office::new().await;
    let mut socket = office.owner.connect(&office.address).await;
    let odd_id = "a \"quoted\"\nid";
    assert_eq!(socket.subscribe(odd_id, CARDS).await, titled(&["30"]));

    let payload = json!({
        "query": "query A { __typename } mutation B($title: String) { create_folder(attributes: {title: $title}) { attributes { title } } }",
        "operationName": "B", "variables": { "title": "new" },
    });
    socket.send(json!({ "id": "2", "type": "subscribe", "payload": payload })).await;
    assert_eq!(socket.value("2").await, titled(&["new"]));
    socket.expect("2", "complete").await;
    socket.start("2", "{ count_folder { count } }").await;
    assert_eq!(socket.value("2").await, json!([{ "count": 1 }]));
    socket.expect("2", "complete").await;
    socket.start("2", "{ nothing }").await;
    assert_eq!(socket.error("2").await, "GRAPHQL_VALIDATION_FAILED");

    set(&office.owner, "card", 30, json!({ "title": "a" })).await;
    assert_eq!(socket.value(odd_id).await, titled(&["a"]));
    for id in [odd_id, "unknown"] {
        socket.send(json!({ "id": id, "type": "complete" })).await;
    }
    socket.send(json!({ "type": "pong" })).await;
    assert_eq!(socket.subscribe(odd_id, "count_list { count }").await, json!([{ "count": 3 }]));
    set(&office.owner, "card", 30, json!({ "title": "b" })).await;
    assert_eq!(office.runs().await, 3);
    socket.send(json!({ "type": "ping" })).await;
    assert_eq!(socket.receive().await, json!({ "type": "pong" }));

    socket.0.close(None).await.unwrap();
    eventually(async || office.metric("subscriptions").await == 0).await;
}

#[tokio::test]
async fn the_token_is_in_the_upgrade_or_in_the_init_and_a_bad_one_closes_with_4403() {
    let office = Office::new().await;
    let [owner, viewer] =
        [&office.owner, &office.viewer].map(|it| format!("Bearer {}", it.token()));
    let trusted = format!("Bearer {}", office.world.trusted.token());
    let agent_of = async |header: Option<&str>, payload: Value| {
        let headers = Vec::from_iter(header.map(|header| ("authorization", header)));
        let mut socket = office.open(&headers).await;
        let answer = socket.init(payload).await;
        if answer.is_number() {
            return answer;
        }
        socket.start("1", "{ _agent { id } }").await;
        socket.value("1").await["id"].take()
    };
    assert_eq!(agent_of(Some(&owner), Value::Null).await, id(1));
    assert_eq!(agent_of(None, json!({ "authorization": viewer })).await, id(2));
    assert_eq!(agent_of(Some(&owner), json!({ "Authorization": viewer })).await, id(2));
    assert_eq!(agent_of(None, json!({})).await, Value::Null);
    assert_eq!(agent_of(Some("Bearer bad"), json!({})).await, 4403);
    for bad in [json!("Bearer bad"), json!(""), json!("Bearer a\nb"), json!(7), json!(trusted)] {
        assert_eq!(agent_of(Some(&owner), json!({ "Authorization": bad })).await, 4403, "{bad}");
    }
    assert_eq!(office.metric(r#"requests_total{realm="system",code="UNAUTHENTICATED"}"#).await, 6);
}

#[tokio::test]
async fn the_database_realm_has_them_too_and_so_has_a_nested_router() {
    let Office { world, owner, .. } = &Office::new().await;
    let address = listen(Router::new().nest("/api", world.router.clone())).await + "/api";
    let mut socket = world.trusted.connect(&address).await;
    assert_eq!(socket.subscribe("1", CARDS).await, titled(&["30"]));
    set(owner, "card", 30, json!({ "title": "new" })).await;
    assert_eq!(socket.value("1").await, titled(&["new"]));

    for payload in [json!({}), json!({ "Authorization": format!("Bearer {}", owner.token()) })] {
        let mut socket = Socket::open(&format!("{address}/database/graphql"), &[]).await.unwrap();
        assert_eq!(socket.init(payload).await, 4403);
    }
}

#[tokio::test]
async fn a_breach_of_the_protocol_closes_with_its_code_and_others_go_on() {
    let office = Office::limited(|limits| limits.max_body_bytes = 10_000).await;
    let mut bystander = office.viewer.connect(&office.address).await;
    bystander.subscribe("1", CARDS).await;
    let subscribe = |id: Value, payload: Value| {
        Message::text(json!({ "id": id, "type": "subscribe", "payload": payload }).to_string())
    };
    let valid = json!({ "query": "{ __typename }" });

    for (message, code) in [
        (Message::text("nonsense"), 4400),
        (Message::text(r#"["ping", null]"#), 4400),
        (Message::text("[".repeat(9000)), 4400),
        (Message::text(r#"{"type": "start"}"#), 4400),
        (Message::text(r#"{"type": "complete"}"#), 4400),
        (Message::binary(&br#"{"type": "ping"}"#[..]), 4400),
        (subscribe(json!(7), valid.clone()), 4400),
        (subscribe(json!("x".repeat(2000)), valid.clone()), 4400),
        (subscribe(json!("2"), json!({})), 4400),
        (subscribe(json!("2"), json!("é".repeat(200))), 4400),
        (subscribe(json!("1"), valid.clone()), 4409),
        (Message::text(r#"{"type": "connection_init"}"#), 4429),
        (Message::text(" ".repeat(10_001)), 1009),
    ] {
        let mut socket = office.owner.connect(&office.address).await;
        socket.subscribe("1", CARDS).await;
        socket.0.send(message.clone()).await.unwrap();
        assert_eq!(socket.receive().await, code, "{message}");
    }
    let mut early = office.open(&[]).await;
    early.0.send(subscribe(json!("1"), valid)).await.unwrap();
    assert_eq!(early.receive().await, 4401);
    let mut unframed = office.open(&[]).await;
    unframed.0.get_mut().write_all(&[0xff, 0]).await.unwrap();
    assert_eq!(unframed.receive().await, 1002);
    let plain = ClientRequestBuilder::new(
        format!("ws://{}/system/graphql", office.address).parse().unwrap(),
    );
    for upgrade in [plain.clone(), plain.with_sub_protocol("graphql-ws")] {
        assert_eq!(Socket(connect_async(upgrade).await.unwrap().0).receive().await, 4406);
    }

    set(&office.owner, "card", 30, json!({ "title": "new" })).await;
    assert_eq!(bystander.value("1").await, titled(&["new"]));
    eventually(async || office.metric("subscriptions").await == 1).await;
}

#[tokio::test]
async fn a_socket_that_never_initialises_is_closed_however_much_it_pings() {
    let office = Office::new().await;
    let mut socket = office.open(&[]).await;
    for seconds in [0, 6] {
        let_time_pass(seconds).await;
        socket.send(json!({ "type": "ping" })).await;
        assert_eq!(socket.receive().await, json!({ "type": "pong" }));
    }
    let_time_pass(4).await;
    assert_eq!(socket.receive().await, 4408);
}

#[tokio::test]
async fn an_idle_socket_is_pinged_and_one_that_does_not_answer_is_dropped() {
    let office = Office::limited(|limits| limits.timeout = Duration::from_secs(30)).await;
    let [mut alive, mut dead] = [
        office.viewer.connect(&office.address).await,
        office.viewer.connect(&office.address).await,
    ];
    dead.subscribe("1", CARDS).await;
    for _ in 0..4 {
        assert_eq!(office.metric("subscriptions").await, 1);
        let_time_pass(12).await;
        assert!(matches!(soon(alive.0.next()).await, Some(Ok(Message::Ping(_)))));
        alive.send(json!({ "type": "ping" })).await;
        assert_eq!(alive.receive().await, json!({ "type": "pong" }));
    }
    eventually(async || office.metric("subscriptions").await == 0).await;
    alive.send(json!({ "type": "ping" })).await;
    assert_eq!(alive.receive().await, json!({ "type": "pong" }));
}

/// A socket that is not read, with 100 subscriptions whose results are more than the system's buffers hold.
async fn stalled(office: &Office) -> Socket {
    let mut socket = office.viewer.connect(&office.address).await;
    office.owner.create("comment", json!({ "card": id(30), "mood": "x".repeat(1 << 20) })).await;
    for number in 0..100 {
        socket
            .start(&number.to_string(), "subscription { read_comment { attributes { mood } } }")
            .await;
    }
    eventually(async || office.runs().await > 8 && office.runs().await == office.runs().await)
        .await;
    socket
}

#[tokio::test]
async fn results_do_not_queue_for_a_socket_that_is_not_read_and_in_the_end_it_is_dropped() {
    let office = Office::limited(|limits| limits.timeout = Duration::from_secs(3000)).await;
    let _stalled = stalled(&office).await;
    assert!(office.runs().await < 50);

    let mut bystander = office.viewer.connect(&office.address).await;
    bystander.subscribe("1", CARDS).await;
    set(&office.owner, "card", 30, json!({ "title": "new" })).await;
    assert_eq!(bystander.value("1").await, titled(&["new"]));
    drop(bystander);
    for _ in 0..3 {
        let_time_pass(3000).await;
        office.runs().await;
    }
    assert_eq!(office.metric("subscriptions").await, 0);
}

#[tokio::test]
async fn stopping_closes_each_socket_with_1001_and_does_not_wait_for_one_that_is_not_read() {
    let office = Office::new().await;
    let _stalled = stalled(&office).await;
    let (mut new, mut busy) = (office.open(&[]).await, office.owner.connect(&office.address).await);
    busy.subscribe("1", CARDS).await;
    let ((), new, busy) =
        tokio::join!(soon(office.world.gauze.stop_live_queries()), new.receive(), busy.receive());
    assert_eq!([new, busy], [1001, 1001]);
}
