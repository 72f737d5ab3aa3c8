//! A write wakes only the subscriptions that it can affect, and they take only a share of the pool.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering},
};

use async_graphql::Object;
use futures_util::future::join_all;
use serde_json::json;
use tokio::sync::Semaphore;

use super::{CARDS, Office, boards, delete, put, set};
use crate::support::{Client, eventually, id, share, unshare, without_refresh};

#[tokio::test]
async fn no_write_under_another_board_runs_a_subscription_again() {
    let office = Office::new().await;
    let Office { world, owner, outsider, .. } = &office;
    owner.create("user", json!({})).await;
    put(owner, "list", 23, &[("board", 11)]).await;
    let team = world.group(&owner.titled("team", "Team").await);
    let (board, other_board) = (id(10), id(11));
    let cards = "read_card { _access { update } assignee { id } count_comment { count } }";
    let mut subscriptions = Vec::new();
    for field in [
        format!(r#"read_board(where: {{id: "{board}"}}) {{ read_list {{ {cards} }} }}"#),
        format!(r#"count_list(filter: {{board: {{eq: "{board}"}}}}) {{ count }}"#),
        format!(r#"aggregate_card(where_in: {{list: ["{}", "{}"]}}) {{ count }}"#, id(20), id(21)),
        format!(r#"read_whitelist(where: {{gauze__whitelist__entity_id: "{board}"}}) {{ id }}"#),
    ] {
        let mut events = owner.subscribe(&field).await;
        events.value().await;
        subscriptions.push(events);
    }
    assert_eq!(office.runs().await, 4);

    put(owner, "card", 31, &[("list", 22)]).await;
    owner.create("card", json!({ "list": id(22), "assignee": owner.id() })).await;
    owner.create("comment", json!({ "card": id(31) })).await;
    set(owner, "card", 31, json!({ "title": "new" })).await;
    set(owner, "board", 11, json!({ "title": "new" })).await;
    delete(owner, "card", 31).await;
    owner.ids(&share(("board", &other_board), outsider, "")).await;
    owner.ids(&unshare(("board", &other_board), outsider, "")).await;
    put(owner, "list", 24, &[("board", 11)]).await;
    delete(owner, "list", 22).await;
    owner.titled("board", "Third").await;
    assert_eq!(office.runs().await, 4);

    // These two wake whatever cannot tell which board it is under, and no more.
    subscriptions.clear();
    let field = format!(r#"read_list(where: {{board: "{board}"}}) {{ id }}"#);
    let mut lists = owner.subscribe(&field).await;
    lists.value().await;
    owner.ids(&share(("board", &other_board), &team, "")).await;
    let third = owner.titled("board", "Fourth").await;
    set(owner, "list", 23, json!({ "board": third })).await;
    assert_eq!(office.runs().await, 5);
}

#[derive(Clone)]
struct Gate {
    waiting: Arc<AtomicUsize>,
    open: Arc<Semaphore>,
}

#[Object]
impl Gate {
    async fn wait(&self) -> bool {
        self.waiting.fetch_add(1, Ordering::SeqCst);
        self.open.acquire().await.is_err()
    }
}

#[tokio::test]
async fn runs_take_half_of_the_pool_and_one_agent_cannot_take_all_of_that() {
    let gate = Gate { waiting: Arc::default(), open: Arc::new(Semaphore::new(0)) };
    let office =
        Office::of(without_refresh(boards::app().query(gate.clone()).build().unwrap())).await;
    let Office { owner, viewer, outsider, .. } = &office;
    let waiting = || gate.waiting.load(Ordering::SeqCst);
    let start = |client: &Client| {
        let client = client.clone();
        tokio::spawn(
            async move { client.subscribe("read_card { query { wait } }").await.value().await },
        )
    };

    let mut stuck = Vec::from_iter((0..8).map(|_| start(owner)));
    eventually(async || waiting() == 3).await;
    assert_eq!(outsider.subscribe(CARDS).await.value().await, json!([]));
    stuck.extend((0..8).map(|_| start(viewer)));
    eventually(async || waiting() == 5).await;
    assert_eq!((office.runs().await, waiting()), (6, 5));

    gate.open.close();
    for result in join_all(stuck).await {
        assert_eq!(result.unwrap(), json!([{ "query": { "wait": true } }]));
    }
}
