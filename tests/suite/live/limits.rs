//! The limits on subscriptions, and those of a request, which hold for each run and each message.

use std::{num::NonZeroU32, time::Duration};

use serde_json::json;

use super::{BOARDS, CARDS, Office, delete, put, set, titled};
use crate::support::{Client, Project, Socket, code_of, eventually, id, listen, routes};

const SUBSCRIPTION: &str = "subscription { count_board { count } }";

#[tokio::test]
async fn one_too_many_on_a_connection_is_refused_and_the_others_go_on() {
    let office = Office::limited(|limits| limits.max_subscriptions_per_connection = 2).await;
    let mut socket = office.viewer.connect(&office.address).await;
    socket.subscribe("1", CARDS).await;
    socket.subscribe("2", "count_list { count }").await;
    socket.start("3", SUBSCRIPTION).await;
    assert_eq!(socket.error("3").await, "LIMIT_EXCEEDED");

    socket.start("3", "{ __typename }").await;
    assert_eq!(socket.value("3").await, "Query");
    socket.expect("3", "complete").await;
    set(&office.owner, "card", 30, json!({ "title": "new" })).await;
    assert_eq!(socket.value("1").await, titled(&["new"]));
    socket.send(json!({ "id": "2", "type": "complete" })).await;
    socket.subscribe("3", CARDS).await;
}

#[tokio::test]
async fn an_agent_an_anonymous_address_and_the_server_each_have_a_limit_across_transports() {
    let office = Office::limited(|limits| {
        (limits.max_subscriptions_per_agent, limits.max_subscriptions) = (2, 8);
    })
    .await;
    let Office { world, owner, viewer, address, .. } = &office;
    let mut open = Vec::new();
    let mut code = async |client: &Client| {
        let mut events = client.events(SUBSCRIPTION).await;
        let code = code_of(&events.next().await).to_owned();
        if code == "OK" {
            open.push(events)
        } else {
            events.assert_completes().await
        }
        code
    };
    let mut socket = owner.connect(address).await;
    socket.subscribe("1", CARDS).await;
    let anonymous = |address| world.anonymous().at(address);
    for (client, expected) in [
        (owner, "OK"),
        (owner, "LIMIT_EXCEEDED"),
        (&anonymous("2001:db8::1"), "OK"),
        (&anonymous("2001:db8::2"), "OK"),
        (&anonymous("2001:db8::3"), "LIMIT_EXCEEDED"),
        (&anonymous("192.0.2.1"), "OK"),
        (&world.trusted, "OK"),
        (&world.trusted, "OK"),
        (&world.trusted, "OK"),
        (viewer, "LIMIT_EXCEEDED"),
    ] {
        assert_eq!(code(client).await, expected);
    }
    socket.start("2", SUBSCRIPTION).await;
    assert_eq!(socket.error("2").await, "LIMIT_EXCEEDED");
    drop(socket);
    eventually(async || office.metric("subscriptions").await == 7).await;
    assert_eq!(code(owner).await, "OK");
}

#[tokio::test]
async fn a_large_subscription_counts_as_several() {
    let office = Office::limited(|limits| limits.max_subscriptions_per_agent = 3).await;
    let large = |kib: usize| {
        format!(r#"read_card(where: {{title: "x"}}) {{ id }} #{}{}"#, "x".repeat(kib * 1024), "\n")
    };
    let refused = office.owner.subscribe(&large(13)).await.next().await;
    assert!(refused["errors"][0]["message"].as_str().unwrap().contains("counts as 4"), "{refused}");
    let mut taken = office.owner.subscribe(&large(5)).await;
    assert_eq!((taken.value().await, office.metric("subscriptions").await), (json!([]), 2));
}

#[tokio::test]
async fn a_requests_limits_hold_for_each_message_and_each_run() {
    let office = Office::limited(|limits| {
        (limits.max_depth, limits.max_list_items, limits.max_response_bytes) = (4, 3, 600);
    })
    .await;
    let mut socket = office.owner.connect(&office.address).await;
    socket.start("1", "subscription { read_card { list { board { read_list { id } } } } }").await;
    assert_eq!(socket.error("1").await, "LIMIT_EXCEEDED");
    let payload = json!({ "query": SUBSCRIPTION, "variables": { "list": [1, 2, 3, 4] } });
    socket.send(json!({ "id": "1", "type": "subscribe", "payload": payload })).await;
    assert_eq!(socket.error("1").await, "LIMIT_EXCEEDED");

    socket.subscribe("1", "read_comment { attributes { mood } }").await;
    let comment = json!({ "id": id(40), "card": id(30), "mood": "x".repeat(600) });
    office.owner.create("comment", comment).await;
    assert_eq!(code_of(&socket.expect("1", "next").await), "LIMIT_EXCEEDED");
    delete(&office.owner, "comment", 40).await;
    assert_eq!(socket.value("1").await, json!([]));
}

#[tokio::test]
async fn the_rate_limit_counts_each_operation_of_a_socket_and_no_run() {
    let Office { world, owner, viewer, .. } = &Office::new().await;
    let routes = routes(&world.gauze).rate_limit(NonZeroU32::MIN, Duration::from_secs(3600));
    let mut socket = viewer.connect(&listen(routes.unwrap().into_router()).await).await;
    socket.subscribe("1", CARDS).await;
    socket.start("2", "{ __typename }").await;
    assert_eq!(socket.error("2").await, "LIMIT_EXCEEDED");
    put(owner, "card", 31, &[("list", 20)]).await;
    assert_eq!(socket.value("1").await, titled(&["30", "31"]));
}

#[tokio::test]
async fn each_limit_has_a_flag() {
    let project = Project::new(BOARDS);
    for flag in [
        "--max-subscriptions-per-connection",
        "--max-subscriptions-per-agent",
        "--max-subscriptions",
        "--connection-init-timeout",
        "--live-refresh",
    ] {
        project.run(&["serve", flag, "0"]).fails_with(&flag[2..].replace('-', "_"));
    }
    let server = project.serve(&["--connection-init-timeout", "1ms"]);
    let target = format!("{}/system/graphql", server.address);
    assert_eq!(Socket::open(&target, &[]).await.unwrap().receive().await, 4408);
}
