//! Orders that follow references.

use gauze::App;
use serde_json::{Value, json};

use super::{APP, fill, numbers, world};
use crate::support::{Client, World, id, share};

/// The cards 1 to 6 are on the boards "b", "a", "hidden", none, "a" and "B". User 2 cannot read "hidden".
async fn cards_on_boards() -> (World, Client) {
    let world = world().await;
    let (owner, reader) = (world.user(1), world.user(2));
    fill(&owner, "board", ["a", "b", "hidden", "B"].map(|title| json!({ "title": title })).into())
        .await;
    let boards = [Some(2), Some(1), Some(3), None, Some(1), Some(4)];
    fill(&owner, "card", boards.map(|board| json!({ "board": board.map(id) })).into()).await;
    for (table, row) in (1..=6).map(|row| ("card", row)).chain([1, 2, 4].map(|row| ("board", row)))
    {
        owner.ids(&share((table, &id(row)), &reader, "")).await;
    }
    (world, reader)
}

async fn walk(client: &Client, mut page: Value, way: &str) -> Vec<Value> {
    let mut pages = vec![page.clone()];
    while let Some(cursor) = page["page_info"][way].as_str() {
        page = client.value(&format!(r#"{{ cursor_read_card(cursor: "{cursor}") {PAGE} }}"#)).await;
        pages.push(page.clone());
    }
    pages
}

const PAGE: &str = "{ nodes { id } page_info { next_cursor previous_cursor } }";

#[tokio::test]
async fn a_column_is_null_where_its_target_is_unset_or_unreadable_on_pages_too() {
    let (world, reader) = cards_on_boards().await;
    for (client, how, expected) in [
        (&world.trusted, "", [4, 6, 2, 5, 1, 3]),
        (&reader, "", [3, 4, 6, 2, 5, 1]),
        (&reader, r#"nulls: "last""#, [6, 2, 5, 1, 3, 4]),
        (&reader, r#"order: "desc""#, [3, 4, 1, 2, 5, 6]),
        (&reader, r#"order: "desc", nulls: "last""#, [1, 2, 5, 6, 3, 4]),
    ] {
        let order = format!(r#"order: [{{column: "board.title", {how}}}]"#);
        assert_eq!(
            numbers(client, &format!("read_card({order})")).await,
            expected.map(u128::from),
            "{how}"
        );

        let first =
            client.value(&format!("{{ cursor_read_card({order}, limit: 1) {PAGE} }}")).await;
        let forwards = walk(client, first, "next_cursor").await;
        let mut backwards =
            walk(client, forwards[forwards.len() - 1].clone(), "previous_cursor").await;
        backwards.reverse();
        for pages in [forwards, backwards] {
            assert_eq!(
                Value::from_iter(pages.iter().map(|page| page["nodes"][0]["id"].clone())),
                json!(expected.map(id)),
                "{how}"
            );
        }
    }
}

#[tokio::test]
async fn it_orders_writes_and_the_rows_under_each_parent() {
    let (world, _) = cards_on_boards().await;
    let owner = world.user(1);
    let favourites = [1, 2, 6].map(|card| json!({ "card": id(card) }));
    owner.create("user", json!({})).await;
    world.user(2).create("user", json!({})).await;
    fill(&owner, "favourite", favourites.into()).await;
    let nested = owner.value(r#"{ read_user { read_favourite(order: {column: "card.board.title"}, limit: 2) { id } } }"#).await;
    assert_eq!(
        nested,
        json!([{ "read_favourite": [{ "id": id(3) }, { "id": id(2) }] }, { "read_favourite": [] }])
    );
    let delete = r#"delete_card(filter: {board: {is_null: false}}, order: {column: "board.title", order: "desc"}, limit: 2)"#;
    assert_eq!(numbers(&owner, delete).await, [3, 1]);
}

#[tokio::test]
async fn each_step_must_be_an_open_and_filterable_field() {
    let world = world().await;
    for (column, expected) in [
        ("board.code".to_owned(), json!(["FORBIDDEN", "code"])),
        ("vault.title".into(), json!(["FORBIDDEN", "vault"])),
        ("board.notes".into(), json!(["BAD_INPUT", "notes"])),
        ("title.title".into(), json!(["BAD_INPUT", "title"])),
        ("board.titel".into(), json!(["BAD_INPUT", null])),
        ("board.".into(), json!(["BAD_INPUT", null])),
        (format!("board.{}title", "parent.".repeat(7)), json!(["OK", null])),
        (format!("board.{}title", "parent.".repeat(8)), json!(["LIMIT_EXCEEDED", "board"])),
    ] {
        assert_eq!(
            world.user(1).fault(&format!(r#"read_card(order: {{column: "{column}"}})"#)).await,
            expected,
            "{column}"
        );
    }
    let deep = |last| {
        (0..8).map(move |steps| format!(r#"{{column: "board.{}{last}"}}"#, "parent.".repeat(steps)))
    };
    let order = String::from_iter(deep("title").chain(deep("id")));
    assert_eq!(world.user(1).code(&format!("read_card(order: [{order}])")).await, "LIMIT_EXCEEDED");
}

#[tokio::test]
async fn a_long_text_that_orders_rows_is_not_counted_as_part_of_the_answer() {
    let app = APP.replace(r#"notes = "text""#, r#"notes = { type = "text", filterable = true }"#);
    let world = World::of(App::from_toml(&app).unwrap()).await;
    let cards = ["b", "a"].map(|letter| json!({ "notes": letter.repeat(100_000) }));
    fill(&world.trusted, "card", cards.into()).await;
    let favourites = (0..1000).map(|n| json!({ "card": id(n % 2 + 1) }));
    fill(&world.trusted, "favourite", favourites.collect()).await;
    let read = r#"read_favourite(order: {column: "card.notes"}, limit: 1000)"#;
    assert_eq!(numbers(&world.trusted, read).await[498..502], [998, 1000, 1, 3]);
}
