//! A write wakes only the subscriptions that it can affect, and they take only a share of the pool.

use futures_util::future::join_all;
use serde_json::json;

use super::{CARDS, Office, cards_of, delete, gate::WAITING, put, set, showing, titled};
use crate::support::{
    Client, block_on, eventually, id, let_time_pass, pause, share, sql, unshare, until_waiting,
};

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
    let unused = outsider.titled("team", "Unused").await;
    outsider.ids(&format!(r#"delete_team(where: {{id: "{unused}"}})"#)).await;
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

#[tokio::test]
async fn an_update_whose_client_hangs_up_still_wakes_those_who_read_its_row_by_a_reference() {
    let Office { world, owner, .. } = &Office::new().await;
    let url = &world.scratch.url;
    // SQLite has nothing to hold a statement up with.
    if !world.scratch.is_postgres() {
        return;
    }
    let mut cards = showing(owner, &cards_of(20), &["30"]).await;
    pause::patiently_at(url, "AFTER UPDATE ON card").await;
    let gate = pause::close_gate(url).await;
    tokio::select! {
        () = set(owner, "card", 30, json!({ "title": "new" })) => unreachable!("the gate is closed"),
        () = until_waiting(url, 1) => {}
    }
    // This holds up the test's one thread, so the wake-up cannot come before the commit.
    let open_and_wait = "SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid)
        WHERE datname = current_database() AND locktype = 'advisory' AND mode = 'ExclusiveLock' AND granted;
        SELECT FROM card FOR UPDATE";
    std::thread::scope(|scope| _ = scope.spawn(|| block_on(sql::run(url, open_and_wait))));
    drop(gate);
    assert_eq!(cards.value().await, titled(&["new"]));
}

#[tokio::test]
async fn runs_take_half_of_the_pool_and_two_agents_cannot_take_all_of_that() {
    let (office, gate) = Office::with_gate().await;
    let Office { world, owner, viewer, outsider, .. } = &office;
    let start = |client: &Client| {
        let client = client.clone();
        tokio::spawn(async move { client.subscribe(WAITING).await.value().await })
    };

    let mut stuck = Vec::from_iter((0..8).flat_map(|_| [start(owner), start(viewer)]));
    eventually(async || gate.waiting() == 4).await;
    assert_eq!(outsider.subscribe(CARDS).await.value().await, json!([]));
    world.allow(outsider, "card", None, &["read"]).await;
    stuck.extend((0..8).map(|_| start(outsider)));
    eventually(async || gate.waiting() == 5).await;
    assert_eq!((office.runs().await, gate.waiting()), (6, 5));

    gate.open.close();
    for result in join_all(stuck).await {
        assert_eq!(result.unwrap(), json!([{ "query": { "wait": true } }]));
    }
}

#[tokio::test]
async fn queries_that_were_slow_leave_room_for_quick_ones_however_many_agents_have_them() {
    let (office, gate) = Office::with_gate().await;
    let Office { world, owner, viewer, .. } = &office;
    let (users, mut slow) = (Vec::from_iter((10..16).map(|number| world.user(number))), Vec::new());
    join_all(users.iter().map(|user| world.allow(user, "card", None, &["read"]))).await;
    for user in users {
        let mut events = user.subscribe(WAITING).await;
        let let_through = async {
            eventually(async || gate.waiting() == 1).await;
            let_time_pass(1).await;
            gate.open.add_permits(1);
        };
        tokio::join!(events.value(), let_through);
        slow.push(tokio::spawn(async move { events.response().await }));
    }
    let mut quick = showing(viewer, CARDS, &["30"]).await;

    for title in ["a", "b"] {
        set(owner, "card", 30, json!({ "title": title })).await;
        assert_eq!(quick.value().await, titled(&[title]));
        let_time_pass(2).await;
        eventually(async || gate.waiting() >= 2).await;
    }
    assert_eq!(gate.waiting(), 2);
}
