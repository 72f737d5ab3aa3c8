//! `upsert_…`.

use gauze::App;
use serde_json::{Value, json};

use super::{APP, fault, fill, numbers, world};
use crate::support::{World, call, id, literal, share};

pub fn upsert(entity: &str, on: &[&str], items: Value, more: &str) -> String {
    format!("upsert_{entity}(on: {}, attributes: {}, {more})", json!(on), literal(&items))
}

const KEEP: &str = "if_exists: KEEP";

#[tokio::test]
async fn it_sets_only_what_is_given_or_keeps_the_row_and_creates_the_rest_in_order() {
    let world = world().await;
    for (client, names) in
        [(&world.user(1), ["a", "b", "c", "d"]), (&world.trusted, ["e", "f", "g", "h"])]
    {
        let [a, b, c, d] = names;
        let stored = client.create("tag", json!({ "title": b, "colour": "red", "uses": 1 })).await;
        let selection = "attributes { title colour uses }";
        let row = |title, colour, uses: Option<i32>| json!({ "attributes": { "title": title, "colour": colour, "uses": uses } });
        let items = json!([{ "title": a }, { "title": b, "uses": 2 }, { "title": c, "uses": 3 }]);
        assert_eq!(
            client.value(&call(&upsert("tag", &["title"], items, ""), selection)).await,
            json!([row(a, "grey", None), row(b, "red", Some(2)), row(c, "grey", Some(3))])
        );
        let times =
            client.column(&format!(r#"read_tag(where: {{title: "{b}"}})"#), "updated_at").await;
        let items = json!([{ "title": b, "uses": 9 }, { "title": d, "uses": 9 }]);
        assert_eq!(
            client.value(&call(&upsert("tag", &["title"], items, KEEP), selection)).await,
            json!([row(b, "red", Some(2)), row(d, "grey", Some(9))])
        );
        assert_eq!(
            client.column(&format!(r#"read_tag(where: {{title: "{b}"}})"#), "updated_at").await,
            times
        );
        let by_id =
            upsert("tag", &["id"], json!([{ "id": stored, "uses": null }]), "if_exists: UPDATE");
        assert_eq!(client.value(&call(&by_id, selection)).await, json!([row(b, "red", None)]));
    }
    assert_eq!(world.trusted.count("count_tag").await, 8);
    assert_eq!(world.user(1).count("count_tag").await, 4);
}

#[tokio::test]
async fn a_row_that_the_caller_may_not_have_gets_the_answer_of_a_create() {
    let world = world().await;
    let (owner, other) = (world.staff(1), world.user(2));
    fill(&owner, "tag", json!([{ "title": "a", "uses": 1, "code": 7 }])).await;
    let items = json!([{ "title": "new" }, { "title": "a", "uses": 2 }]);
    let [update, keep] = ["", KEEP].map(|more| upsert("tag", &["title"], items.clone(), more));
    let conflict = json!(["CONFLICT", "title", 1]);
    assert_eq!(
        [fault(&other, &update).await, fault(&other, &keep).await],
        [conflict.clone(), conflict.clone()]
    );

    let only = async |method: &str| {
        world.trusted.ids(&format!(r#"delete_whitelist(where: {{gauze__whitelist__agent_id: "{}", gauze__whitelist__entity_id: "{}"}})"#, id(2), id(1))).await;
        world.allow(&other, "tag", Some(&id(1)), &[method]).await;
    };
    only("update").await;
    assert_eq!(
        [fault(&other, &update).await, fault(&other, &keep).await],
        [conflict.clone(), conflict.clone()]
    );
    only("read").await;
    assert_eq!(fault(&other, &update).await, conflict);
    assert_eq!(other.column(&keep, "code").await, json!([null, null]));

    world.block(&other, "tag", None, "create").await;
    assert_eq!(fault(&other, &update).await, json!(["FORBIDDEN", null, 1]));
    world.allow(&other, "tag", Some(&id(1)), &["update"]).await;
    assert_eq!(other.column(&update, "uses").await, json!([null, 2]));
}

#[tokio::test]
async fn a_creator_in_the_key_needs_no_value() {
    let world = world().await;
    fill(&world.trusted, "card", json!([{}])).await;
    let favourite = |title| {
        upsert("favourite", &["card", "reader"], json!([{ "card": id(1), "title": title }]), "")
    };
    let mut rows = Vec::new();
    for user in [world.user(1), world.user(2)] {
        user.create("user", json!({})).await;
        world.allow(&user, "card", None, &["read"]).await;
        let first = user.ids(&favourite("a")).await;
        user.ids(&share(
            ("favourite", &first[0]),
            &world.user(2),
            r#"methods: ["read", "update"]"#,
        ))
        .await;
        assert_eq!(user.ids(&favourite("b")).await, first);
        rows.extend(first);
    }
    assert_eq!(world.trusted.ids("read_favourite").await, rows);
    assert_eq!(world.trusted.column("read_favourite", "reader").await, json!([id(1), id(2)]));
    assert_eq!(fault(&world.trusted, &favourite("c")).await, json!(["BAD_INPUT", "reader", 0]));
}

#[tokio::test]
async fn an_error_gives_its_item_and_keeps_nothing() {
    let world = world().await;
    let user = world.user(1);
    fill(&user, "tag", json!([{ "title": "a" }, { "title": "b" }])).await;
    let after = |last: Value| json!([{ "title": "new" }, { "title": "a", "uses": 5 }, { "title": "newer" }, last]);
    for (on, items, expected) in [
        (&["title"][..], after(json!({})), json!(["BAD_INPUT", "title", 3])),
        (&["title"], after(json!({ "title": null })), json!(["BAD_INPUT", "title", 3])),
        (&["title"], after(json!({ "title": "new" })), json!(["BAD_INPUT", "title", 3])),
        (
            &["title"],
            after(json!({ "title": "b", "colour": null })),
            json!(["BAD_INPUT", "colour", 3]),
        ),
        (
            &["title"],
            after(json!({ "title": "c", "colour": null })),
            json!(["BAD_INPUT", "colour", 3]),
        ),
        (&["title"], after(json!({ "title": "c", "id": id(2) })), json!(["CONFLICT", "id", 3])),
        (&["title"], after(json!({ "title": "b", "code": 1 })), json!(["FORBIDDEN", "code", 3])),
        (
            &["id"],
            json!([{ "id": id(1) }, { "id": id(2), "title": "a" }]),
            json!(["CONFLICT", "title", 1]),
        ),
        (&["code"], json!([{ "title": "a" }]), json!(["FORBIDDEN", "code", null])),
        (&["colour"], json!([]), json!(["BAD_INPUT", null, null])),
        (&["title", "title"], json!([]), json!(["BAD_INPUT", null, null])),
        (&["title", "id"], json!([]), json!(["BAD_INPUT", null, null])),
        (&[], json!([]), json!(["BAD_INPUT", null, null])),
        (
            &["title"],
            (0..1025).map(|n| json!({ "title": n.to_string() })).collect(),
            json!(["LIMIT_EXCEEDED", null, null]),
        ),
    ] {
        assert_eq!(
            fault(&user, &upsert("tag", on, items.clone(), "")).await,
            expected,
            "{on:?} {:.200}",
            items.to_string()
        );
    }
    assert_eq!(user.column("read_tag", "uses").await, json!([null, null]));
    fill(&user, "card", json!([{ "serial": 1 }])).await;
    let serial = |serial| upsert("card", &["id"], json!([{ "id": id(1), "serial": serial }]), "");
    assert_eq!(fault(&user, &serial(2)).await, json!(["BAD_INPUT", "serial", 0]));
    assert_eq!(numbers(&user, &serial(1)).await, [1]);
}

#[tokio::test]
async fn under_a_row_it_fills_in_the_reference_or_links_each_row() {
    let world = world().await;
    let user = world.user(1);
    user.create("user", json!({})).await;
    fill(&user, "board", json!([{}])).await;
    fill(&user, "card", json!([{}])).await;
    fill(&user, "tag", json!([{ "title": "old" }])).await;
    let under = |entity: &str, nested: String| {
        format!(
            r#"mutation {{ update_{entity}(where: {{id: "{}"}}, attributes: {{}}) {{ {nested} }} }}"#,
            id(1)
        )
    };
    let tags = upsert("tag", &["title"], json!([{ "title": "old" }, { "title": "new" }]), KEEP);
    for _ in 0..2 {
        user.value(&under(
            "card",
            upsert("favourite", &["reader", "card"], json!([{}]), "") + " { id }",
        ))
        .await;
        user.value(&under("board", format!("relationships_to {{ {tags} {{ id }} }}"))).await;
        assert_eq!(user.column("read_favourite", "card").await, json!([id(1)]));
        assert_eq!(user.count("count_relationship").await, 2);
    }
    world.allow(&world.user(2), "tag", None, &["read"]).await;
    let source = format!(
        r#"source: {{_metadata: {{id: "{}", type: "BOARD"}}, _direction: "to"}}, {KEEP}"#,
        id(1)
    );
    let to_hidden_board = upsert("tag", &["title"], json!([{ "title": "old" }]), &source);
    assert_eq!(fault(&world.user(2), &to_hidden_board).await, json!(["FORBIDDEN", null, 0]));
}

#[tokio::test]
async fn a_creator_in_the_key_cannot_be_null_for_want_of_a_row_of_the_agent() {
    let world = world().await;
    let user = world.user(1);
    fill(&user, "card", json!([{}])).await;
    let favourite = upsert("favourite", &["reader", "card"], json!([{ "card": id(1) }]), "");
    assert_eq!(fault(&user, &favourite).await, json!(["BAD_INPUT", "reader", 0]));
    assert_eq!(world.trusted.count("count_favourite").await, 0);
}

#[tokio::test]
async fn a_time_that_the_server_sets_cannot_be_in_the_key() {
    let app = r#"
        app.agent_types = ["user"]
        [entities.visit]
        unique = [["place", "created_at"]]
        fields = { place = "string" }"#;
    let world = World::of(App::from_toml(app).unwrap()).await;
    let visit = upsert("visit", &["place", "created_at"], json!([{ "place": "a" }]), "");
    assert_eq!(fault(&world.trusted, &visit).await, json!(["BAD_INPUT", "created_at", null]));
}

#[tokio::test]
async fn an_item_can_refer_to_the_row_of_an_earlier_one() {
    let world = world().await;
    let items = json!([{ "id": id(1) }, { "id": id(2), "parent": id(1) }]);
    let boards = upsert("board", &["id"], items, "");
    for _ in 0..2 {
        assert_eq!(world.user(1).column(&boards, "parent").await, json!([null, id(1)]));
    }
}

#[tokio::test]
async fn an_edge_that_is_there_is_no_conflict_even_if_the_caller_cannot_see_it() {
    let app = APP.replace("[\"tag\"]\nmethods.create = \"public\"", "[\"tag\"]");
    let world = World::of(App::from_toml(&app).unwrap()).await;
    let user = world.user(2);
    fill(&world.trusted, "board", json!([{}])).await;
    world.allow(&user, "board", Some(&id(1)), &["create"]).await;
    let source =
        format!(r#"source: {{_metadata: {{id: "{}", type: "BOARD"}}, _direction: "to"}}"#, id(1));
    let tag = upsert("tag", &["title"], json!([{ "title": "a" }]), &source);
    assert_eq!(user.ids(&tag).await, user.ids(&tag).await);
    assert_eq!(world.trusted.count("count_relationship").await, 1);
}

#[tokio::test]
async fn a_row_that_is_there_gets_no_edge_that_is_not_declared() {
    let world = world().await;
    let user = world.user(1);
    for entity in ["board", "card", "tag"] {
        fill(&user, entity, json!([{ "title": "a" }])).await;
    }
    for (ty, direction) in [("CARD", "to"), ("BOARD", "from")] {
        let row = format!(r#"{{id: "{}", type: "{ty}"}}"#, id(1));
        let source = format!(r#"source: {{_metadata: {row}, _direction: "{direction}"}}"#);
        let tag = upsert("tag", &["title"], json!([{ "title": "a" }]), &source);
        assert_eq!(fault(&user, &tag).await, json!(["BAD_INPUT", null, null]), "{source}");
    }
    assert_eq!(world.trusted.count("count_relationship").await, 0);
}

#[tokio::test]
async fn it_can_be_repeated_where_the_caller_sees_the_edge_and_could_not_make_it_again() {
    let app = r#"
        app.agent_types = ["user"]
        entities.post = { relationships = ["tag"], methods.create = "public", fields.title = "string" }
        [entities.tag]
        owner = false
        methods.read = "public"
        fields.title = { type = "string", unique = true }"#;
    let world = World::of(App::from_toml(app).unwrap()).await;
    let user = world.user(1);
    fill(&user, "post", json!([{}, {}])).await;
    world.allow(&user, "tag", None, &["create", "update"]).await;
    let under = |post| {
        let row = format!(r#"{{id: "{}", type: "POST"}}"#, id(post));
        let source = format!(r#"source: {{_metadata: {row}, _direction: "to"}}"#);
        upsert("tag", &["title"], json!([{ "title": "a" }]), &source)
    };
    assert_eq!(user.ids(&under(1)).await, user.ids(&under(1)).await);
    assert_eq!(fault(&user, &under(2)).await, json!(["FORBIDDEN", null, 0]));
    assert_eq!(world.trusted.count("count_relationship").await, 1);
}
