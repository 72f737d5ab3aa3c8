//! A result is sent whenever it has changed, for whatever cause, and only then.

use async_graphql::{Context, Object};
use gauze::{Realm, sea_orm::ConnectionTrait};
use serde_json::{Value, json};

use super::{CARDS, Office, boards, cards_of, delete, put, set, showing, titled};
use crate::support::{
    call, code_of, edge, id, invite, share, transfer, unshare, uuid, without_refresh,
};

#[tokio::test]
async fn each_kind_of_write_shows() {
    let Office { owner, viewer, .. } = &Office::new().await;
    let mut cards = showing(viewer, &cards_of(20), &["30"]).await;

    set(owner, "card", 30, json!({ "title": "a" })).await;
    assert_eq!(cards.value().await, titled(&["a"]));
    owner.create("card", json!({ "list": id(20), "title": "b" })).await;
    assert_eq!(cards.value().await, titled(&["a", "b"]));
    let item = |title| format!(r#"{{id: "{}", list: "{}", title: "{title}"}}"#, id(31), id(20));
    owner.ids(&format!("create_many_card(attributes: [{}])", item("c"))).await;
    assert_eq!(cards.value().await, titled(&["a", "c", "b"]));
    owner.ids(&format!(r#"upsert_card(on: ["id"], attributes: [{}])"#, item("d"))).await;
    assert_eq!(cards.value().await, titled(&["a", "d", "b"]));
    set(owner, "card", 31, json!({ "list": id(21) })).await;
    assert_eq!(cards.value().await, titled(&["a", "b"]));
    delete(owner, "card", 30).await;
    assert_eq!(cards.value().await, titled(&["b"]));
    delete(owner, "board", 10).await;
    assert_eq!(cards.value().await, titled(&[]));
}

#[tokio::test]
async fn a_row_comes_and_goes_with_a_share_a_move_a_membership_and_a_transfer() {
    let Office { world, owner, outsider, .. } = &Office::new().await;
    let mut cards = showing(outsider, &cards_of(20), &[]).await;
    let (board, other_board) = (id(10), id(11));
    let (team, inner_team) = (owner.titled("team", "A").await, owner.titled("team", "B").await);
    let (board, other_board) = (("board", &*board), ("board", &*other_board));
    let member = r#"methods: ["member"]"#;
    let move_list = |board| {
        format!(
            r#"update_list(where: {{id: "{}"}}, attributes: {{board: "{}"}})"#,
            id(20),
            id(board)
        )
    };
    let delete_team = format!(r#"delete_team(where: {{id: "{inner_team}"}})"#);

    for (write, is_shown) in [
        (share(board, outsider, ""), true),
        (move_list(11), false),
        (share(other_board, outsider, ""), true),
        (unshare(other_board, outsider, ""), false),
        (share(other_board, &world.group(&team), ""), false),
        (share(("team", &team), outsider, member), true),
        (unshare(other_board, &world.group(&team), ""), false),
        (share(other_board, &world.group(&team), ""), true),
        (unshare(("team", &team), outsider, member), false),
        (share(("team", &inner_team), outsider, member), false),
        (share(("team", &team), &world.group(&inner_team), member), true),
        (delete_team, false),
        (share(other_board, &world.agent("*", 0), ""), true),
        (unshare(other_board, &world.agent("*", 0), ""), false),
        (transfer(other_board, outsider), true),
    ] {
        let before = outsider.titles("read_card").await;
        owner.ids(&write).await;
        if outsider.titles("read_card").await != before {
            let titles: &[&str] = if is_shown { &["30"] } else { &[] };
            assert_eq!(cards.value().await, titled(titles), "{write}");
        }
        assert_eq!(outsider.count("count_card").await, u64::from(is_shown), "{write}");
    }
}

#[tokio::test]
async fn a_hidden_write_a_refused_one_and_one_that_changes_nothing_send_no_message() {
    let office = Office::new().await;
    let Office { world, owner, viewer, outsider, .. } = &office;
    let mut socket = viewer.connect(&office.address).await;
    assert_eq!(socket.subscribe("1", CARDS).await, titled(&["30"]));

    put(owner, "card", 31, &[("list", 22)]).await;
    delete(owner, "card", 31).await;
    set(owner, "card", 30, json!({ "title": "30" })).await;
    assert_eq!(outsider.create_code("card", json!({ "list": id(20) })).await, "FORBIDDEN");
    let transaction = world.gauze.trusted().begin().await.unwrap();
    boards::card::delete(&transaction).id(uuid(30)).await.unwrap();
    assert!(office.runs().await > 1);
    drop(transaction);

    set(owner, "card", 30, json!({ "title": "new" })).await;
    assert_eq!(socket.value("1").await, titled(&["new"]));
}

#[tokio::test]
async fn quick_changes_come_in_order_and_end_with_the_last() {
    let office = Office::new().await;
    let mut socket = office.viewer.connect(&office.address).await;
    socket.subscribe("1", CARDS).await;
    let write = async {
        for title in 31..=80 {
            set(&office.owner, "card", 30, json!({ "title": title.to_string() })).await;
        }
    };
    let read = async {
        let mut last = 30;
        while last < 80 {
            let title = socket.value("1").await[0]["attributes"]["title"].take();
            let number = title.as_str().unwrap().parse().unwrap();
            assert!(number > last, "{number} after {last}");
            last = number;
        }
    };
    tokio::join!(write, read);
}

/// Asserts that the write changes the result to that of a fresh query.
async fn assert_follows(office: &Office, field: &str, write: impl Future) {
    let (viewer, mut events) = (&office.viewer, office.viewer.subscribe(field).await);
    let query = format!("{{ {field} }}");
    let before = events.value().await;
    assert_eq!(before, viewer.value(&query).await);
    write.await;
    let after = viewer.value(&query).await;
    assert_ne!(after, before, "{field}");
    while events.value().await != after {}
}

#[tokio::test]
async fn whatever_a_query_can_show_is_followed() {
    let office = &Office::new().await;
    let Office { world, owner, viewer, outsider, .. } = office;
    let (board, card) = (id(10), id(30));
    let of_card =
        |selection: &str| format!(r#"read_card(where: {{id: "{card}"}}) {{ {selection} }}"#);
    let retitle =
        async |entity, row, title: &str| set(owner, entity, row, json!({ "title": title })).await;

    assert_follows(office, "count_card { count }", put(owner, "card", 31, &[("list", 21)])).await;
    let by_list = r#"aggregate_card(group_by: {column: "list"}) { group { list } count }"#;
    assert_follows(office, by_list, put(owner, "card", 32, &[("list", 21)])).await;
    let upwards = of_card("list { board { attributes { title } } }");
    assert_follows(office, &upwards, retitle("board", 10, "new")).await;
    let downwards =
        format!(r#"read_board(where: {{id: "{board}"}}) {{ read_list {{ {CARDS} }} }}"#);
    assert_follows(office, &downwards, retitle("card", 31, "new")).await;
    let across = r#"read_list(filter: {card: {some: {title: {eq: "x"}}}}) { id }"#;
    assert_follows(office, across, retitle("card", 32, "x")).await;

    let link = owner.create("relationship", edge(("card", &card), ("card", &id(31))));
    let linked = of_card(&format!("relationships_to {{ {CARDS} }}"));
    assert_follows(office, &linked, link).await;
    assert_follows(office, &linked, retitle("card", 31, "newer")).await;
    assert_follows(office, &linked, delete(owner, "card", 31)).await;

    let target = ("board", &*board);
    let may_edit = share(target, viewer, r#"methods: ["read", "update"], role: "trunk""#);
    assert_follows(office, &of_card("_access { update }"), owner.ids(&may_edit)).await;
    let holders = format!(
        r#"read_whitelist(limit: 99, where: {{gauze__whitelist__entity_id: "{board}"}}) {{ id }}"#
    );
    assert_follows(office, &holders, owner.ids(&share(target, outsider, ""))).await;
    let own_grants = "count_whitelist { count }";
    assert_follows(office, own_grants, viewer.titled("folder", "mine")).await;
    assert_follows(office, "read_blacklist { id }", world.block(viewer, "folder", None, "create"))
        .await;
    let invitations =
        format!(r#"query {{ invitations(target: {{table: "board", id: "{board}"}}) {{ id }} }}"#);
    assert_follows(office, &of_card(&invitations), owner.value(&call(&invite(target, ""), "id")))
        .await;
}

struct Query;

#[Object]
impl Query {
    async fn lists(&self, context: &Context<'_>) -> gauze::Result<usize> {
        let connection = Realm::of(context)?.trusted_connection();
        let sql = gauze::sea_orm::Statement::from_string(
            connection.get_database_backend(),
            "SELECT id FROM list",
        );
        Ok(connection.query_all_raw(sql).await?.len())
    }
}

#[tokio::test]
async fn a_nested_resolver_with_its_own_sql_is_followed_too() {
    let office = &Office::of(without_refresh(boards::app().query(Query).build().unwrap())).await;
    let write = put(&office.owner, "list", 23, &[("board", 11)]);
    assert_follows(office, "read_card { query { lists } }", write).await;
}

#[tokio::test]
async fn an_error_is_a_result_like_any_other_and_gates_hold() {
    let Office { world, owner, viewer, .. } = &Office::new().await;
    world.block(viewer, "user", None, "read").await;
    let mut users = viewer.subscribe("read_user { id }").await;
    let refused = users.next().await;
    assert_eq!((code_of(&refused), &refused["data"]), ("FORBIDDEN", &json!({ "read_user": null })));
    world.trusted.ids(r#"delete_blacklist(where: {gauze__blacklist__entity_type: "user"})"#).await;
    assert_eq!(users.value().await, json!([]));

    let mut cards = viewer.subscribe("read_card { attributes { title reviewer } }").await;
    cards.value().await;
    owner.create("user", json!({})).await;
    set(&world.trusted, "card", 30, json!({ "reviewer": owner.id() })).await;
    set(owner, "card", 30, json!({ "title": "new" })).await;
    assert_eq!(
        cards.value().await[0]["attributes"],
        json!({ "title": "new", "reviewer": Value::Null })
    );
}

#[tokio::test]
async fn a_write_of_more_rows_than_can_be_listed_shows() {
    let Office { world, viewer, .. } = &Office::new().await;
    let mut cards = showing(viewer, &cards_of(20), &["30"]).await;
    let transaction = world.gauze.trusted().begin().await.unwrap();
    let folders = (0..9000).map(|_| boards::Folder { title: None, parent: None, also_in: None });
    boards::folder::create_many(&transaction, folders).await.unwrap();
    boards::card::delete(&transaction).id(uuid(30)).await.unwrap();
    transaction.commit().await.unwrap();
    assert_eq!(cards.value().await, titled(&[]));
}
