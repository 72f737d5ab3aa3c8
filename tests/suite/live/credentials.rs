//! A subscription ends with its token or its session, and shows nothing from after that.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use gauze::{Agent, App, Code, Error, Secret, accounts::NewAccount, axum::Router};
use serde_json::json;

use super::{CARDS, Office, gate::WAITING, set, showing, titled};
use crate::{
    accounts::PASSWORD,
    support::{
        Client, Clock, Events, SYSTEM_SECRET, Socket, World, code_of, eventually, listen, refresh,
        routes, sql, uuid, without_refresh,
    },
};

const NOTES: &str = "read_note { attributes { title } }";

async fn assert_socket_ends(mut socket: Socket, ids: &[&str]) {
    let mut ended = Vec::new();
    for _ in ids {
        let mut message = socket.receive().await;
        assert_eq!(message["payload"][0]["extensions"]["code"], "UNAUTHENTICATED", "{message}");
        assert_eq!(message["type"], "error");
        ended.push(message["id"].take());
    }
    ended.sort_by_key(ToString::to_string);
    assert_eq!((json!(ended), socket.receive().await), (json!(ids), json!(4403)));
}

async fn assert_stream_ends(mut events: Events) {
    let last = events.next().await;
    assert_eq!((code_of(&last), last.get("data")), ("UNAUTHENTICATED", None));
    events.assert_completes().await;
}

/// A client with a session.
async fn signed_in() -> (World, Clock, Client, String) {
    let declarations = "[app]\naccounts = {}\n[entities.note]\nmethods = { create = \"public\", read = \"public\" }\nfields.title = \"string\"";
    let (world, clock) =
        World::with_clock(without_refresh(App::from_toml(declarations).unwrap())).await;
    let new = NewAccount::new("one@example.com", PASSWORD);
    let session = world.gauze.accounts().unwrap().sign_up(new).await.unwrap().unwrap();
    let (client, address) =
        (world.anonymous().with_token(&session.token), listen(world.router.clone()).await);
    (world, clock, client, address)
}

#[tokio::test]
async fn after_a_sign_out_a_run_a_message_and_a_refresh_each_end_the_connection() {
    let (world, _, client, address) = signed_in().await;
    let mut sockets = Vec::new();
    for field in [NOTES, "count_blacklist { count }", "count_blacklist { count }"] {
        let mut socket = client.connect(&address).await;
        socket.subscribe("1", field).await;
        socket.subscribe("2", "count_blacklist { count }").await;
        sockets.push(socket);
    }
    let [woken, mut asking, quiet] = sockets.try_into().ok().unwrap();
    let (idle, woken_stream) = (client.connect(&address).await, showing(&client, NOTES, &[]).await);

    world.gauze.accounts().unwrap().sign_out(client.token()).await.unwrap();
    world.trusted.titled("note", "secret").await;
    assert_socket_ends(woken, &["1", "2"]).await;
    assert_stream_ends(woken_stream).await;
    asking.start("3", r#"mutation { create_note { id } }"#).await;
    assert_socket_ends(asking, &["1", "2", "3"]).await;
    refresh().await;
    assert_socket_ends(quiet, &["1", "2"]).await;
    assert_socket_ends(idle, &[]).await;
    assert_eq!(world.trusted.count("count_note").await, 1);
}

#[tokio::test]
async fn neither_a_run_nor_a_refresh_prolongs_a_session() {
    let (world, clock, client, _) = signed_in().await;
    let end = async || {
        sql::texts(&world.scratch.url, "SELECT CAST(expires_at AS text) FROM __gauze_sessions")
            .await
    };
    let (first_end, mut notes) = (end().await, showing(&client, NOTES, &[]).await);

    clock.set(29);
    world.trusted.titled("note", "a").await;
    assert_eq!(notes.value().await, titled(&["a"]));
    sql::run(&world.scratch.url, "UPDATE note SET title = 'b'").await;
    refresh().await;
    assert_eq!(notes.value().await, titled(&["b"]));
    assert_eq!(end().await, first_end);

    clock.set(30);
    refresh().await;
    assert_stream_ends(notes).await;
}

#[tokio::test]
async fn a_token_that_expires_ends_its_subscriptions() {
    let office = Office::new().await;
    let agent = office.viewer.agent.as_ref().unwrap();
    let lifetime = Duration::from_secs(4);
    let token = Secret::new(SYSTEM_SECRET).unwrap().token(agent, lifetime).unwrap();
    let expired = tokio::time::sleep(lifetime);
    let client = office.viewer.clone().with_token(&token);
    let mut socket = client.connect(&office.address).await;
    socket.subscribe("1", "count_list { count }").await;
    let cards = showing(&client, CARDS, &["30"]).await;

    expired.await;
    set(&office.owner, "card", 30, json!({ "title": "secret" })).await;
    assert_stream_ends(cards).await;
    refresh().await;
    assert_socket_ends(socket, &["1"]).await;
}

/// What the app's own sign-in says of every request, and a router that asks it.
fn own_sign_in(world: &World) -> (Arc<Mutex<gauze::Result<Option<Agent>>>>, Router) {
    let answer = Arc::new(Mutex::new(user(2)));
    let current = Arc::clone(&answer);
    let identify = move |_| std::future::ready(current.lock().unwrap().clone());
    (answer, routes(&world.gauze).identify(identify).into_router())
}

fn user(number: u32) -> gauze::Result<Option<Agent>> {
    Ok(Some(Agent::new("user", uuid(number))))
}

#[tokio::test]
async fn an_apps_own_sign_in_is_asked_again_and_another_agent_is_an_end_too() {
    let Office { world, owner, .. } = &Office::new().await;
    let (signed_in, router) = own_sign_in(world);
    let (client, address) = (Client::anonymous(router.clone()), listen(router).await);
    let mut socket = client.connect(&address).await;
    socket.subscribe("1", "count_list { count }").await;
    let cards = showing(&client, CARDS, &["30"]).await;

    *signed_in.lock().unwrap() = user(1);
    set(owner, "card", 30, json!({ "title": "secret" })).await;
    assert_stream_ends(cards).await;
    *signed_in.lock().unwrap() = Ok(None);
    refresh().await;
    assert_socket_ends(socket, &["1"]).await;
}

#[tokio::test]
async fn while_credentials_cannot_be_checked_a_subscription_waits_and_a_query_fails() {
    let Office { world, .. } = &Office::new().await;
    let (signed_in, router) = own_sign_in(world);
    let address = listen(router).await;
    let mut socket = world.anonymous().connect(&address).await;

    *signed_in.lock().unwrap() = Err(Error::new(Code::Unavailable, "later"));
    socket.start("1", &format!("subscription {{ {CARDS} }}")).await;
    socket.start("2", "{ __typename }").await;
    assert_eq!(socket.error("2").await, "UNAVAILABLE");
    let mut new = Socket::open(&format!("{address}/system/graphql"), &[]).await.unwrap();
    assert_eq!(new.init(json!({})).await, 1013);

    *signed_in.lock().unwrap() = user(2);
    assert_eq!(socket.value("1").await, titled(&["30"]));
}

#[tokio::test]
async fn the_end_is_noticed_while_queries_are_stuck_and_a_running_mutation_is_still_answered() {
    let (Office { world, .. }, gate) = &Office::with_gate().await;
    let (signed_in, router) = own_sign_in(world);
    let mut socket = world.anonymous().connect(&listen(router).await).await;
    for id in ["1", "2"] {
        socket.start(id, &format!("subscription {{ {WAITING} }}")).await;
    }
    socket.start("3", "mutation { wait create_folder { id } }").await;
    eventually(async || gate.waiting() == 3).await;

    *signed_in.lock().unwrap() = Ok(None);
    refresh().await;
    for _ in ["1", "2"] {
        assert_eq!(socket.receive().await["payload"][0]["extensions"]["code"], "UNAUTHENTICATED");
    }
    gate.open.close();
    assert_eq!(socket.value("3").await, true);
    socket.expect("3", "complete").await;
    assert_eq!(
        (socket.receive().await, world.trusted.count("count_folder").await),
        (json!(4403), 1)
    );
}
