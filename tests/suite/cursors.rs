//! Cursor operations.

use std::cmp::Ordering;

use proptest::prelude::*;
use serde_json::{Value, json};

use crate::support::{Client, World, call, code_of, id, seeded};

const PAGE: &str = "nodes { attributes { title } } page_info { has_previous_page has_next_page previous_cursor current_cursor next_cursor }";

struct Page {
    titles: String,
    info: Value,
}

async fn page(client: &Client, operation: &str, arguments: &str) -> Page {
    let page = client.value(&call(&format!("{operation}({arguments})"), PAGE)).await;
    let info = page["page_info"].clone();
    assert_eq!(
        (&info["has_previous_page"], &info["has_next_page"]),
        (&json!(info["previous_cursor"].is_string()), &json!(info["next_cursor"].is_string()))
    );
    assert!(info["current_cursor"].is_string());
    Page {
        titles: page["nodes"]
            .as_array()
            .unwrap()
            .iter()
            .map(|node| node["attributes"]["title"].as_str().unwrap())
            .collect(),
        info,
    }
}

impl Page {
    fn cursor(&self, way: &str) -> String {
        format!("cursor: {}", self.info[format!("{way}_cursor")])
    }

    fn has(&self, way: &str) -> bool {
        self.info[format!("has_{way}_page")] == true
    }

    /// The titles, between `<` if there is a page before and `>` if there is one after.
    fn shown(&self) -> String {
        format!(
            "{}{}{}",
            if self.has("previous") { "<" } else { "" },
            self.titles,
            if self.has("next") { ">" } else { "" }
        )
    }
}

async fn lettered(letters: &str) -> World {
    let world = World::new().await;
    for title in letters.chars() {
        world.user(1).titled("note", &title.to_string()).await;
    }
    world
}

const READ: &str = "cursor_read_note";

#[tokio::test]
async fn pages_lead_forwards_backwards_and_to_themselves() {
    let world = lettered("abcde").await;
    let owner = world.user(1);
    let mut current = page(&owner, READ, "limit: 2").await;
    assert_eq!(current.shown(), "ab>");
    for (way, expected) in [
        ("current", "ab>"),
        ("next", "<cd>"),
        ("current", "<cd>"),
        ("next", "<e"),
        ("previous", "<cd>"),
        ("current", "<cd>"),
        ("previous", "ab>"),
    ] {
        current = page(&owner, READ, &current.cursor(way)).await;
        assert_eq!(current.shown(), expected, "{way}");
    }
    assert_eq!(
        page(&lettered("abcdefghijklmnopq").await.trusted, READ, "where: {}").await.shown(),
        "abcdefghijklmnop>"
    );
    assert_eq!(
        [
            owner.code("cursor_read_note(limit: 0)").await,
            owner.code("cursor_read_note(limit: 1025)").await
        ],
        ["BAD_INPUT", "LIMIT_EXCEEDED"]
    );
}

#[tokio::test]
async fn paging_is_by_key_and_an_empty_page_leads_back() {
    let world = lettered("bcde").await;
    let owner = world.user(1);
    let first = page(&owner, READ, "limit: 2, order: [{column: \"title\"}]").await;
    owner.titled("note", "a").await;
    let second = page(&owner, READ, &first.cursor("next")).await;
    assert_eq!(second.shown(), "<de");

    owner.ids("delete_note(where_in: {title: [\"d\", \"e\"]})").await;
    let empty = page(&owner, READ, &first.cursor("next")).await;
    assert_eq!(empty.shown(), "<");
    assert_eq!(page(&owner, READ, &empty.cursor("previous")).await.shown(), "<bc>");

    owner.ids("delete_note(where_like: {title: \"%\"})").await;
    owner.titled("note", "f").await;
    let empty = page(&owner, READ, &second.cursor("previous")).await;
    assert_eq!(empty.shown(), ">");
    assert_eq!(page(&owner, READ, &empty.cursor("next")).await.shown(), "<f");
}

#[tokio::test]
async fn a_cursor_stands_alone_and_is_good_for_its_own_operation_only() {
    let world = lettered("abc").await;
    let owner = world.user(1);
    let first = page(&owner, READ, "limit: 1").await;
    let (argument, cursor) = (first.cursor("next"), first.info["next_cursor"].as_str().unwrap());
    assert_eq!(page(&owner, READ, &format!("{argument}, where: null")).await.titles, "b");

    let mut refused =
        vec![format!("cursor_read_board({argument})"), format!("cursor_delete_note({argument})")];
    refused.extend(
        ["limit: 1", "where: {}", "order: []"].map(|other| format!("{READ}({argument}, {other})")),
    );
    let altered = (0..cursor.len()).step_by(7).chain([cursor.len() - 1]).map(|at| {
        format!(
            "{}{}{}",
            &cursor[..at],
            if &cursor[at..=at] == "A" { "B" } else { "A" },
            &cursor[at + 1..]
        )
    });
    refused.extend(
        altered
            .chain([String::new(), format!("{cursor}="), cursor[1..].to_owned()])
            .map(|cursor| format!("{READ}(cursor: \"{cursor}\")")),
    );
    for operation in refused {
        assert_eq!(owner.code(&operation).await, "BAD_INPUT", "{operation}");
    }
    assert_eq!(
        world.trusted.code(&format!("{READ}({argument})")).await,
        "BAD_INPUT",
        "the other realm has another key"
    );
    let with_title_of =
        |length| format!("{READ}(where_not_in: {{title: [\"{}\"]}})", "x".repeat(length));
    assert_eq!(
        [owner.code(&with_title_of(65_000)).await, owner.code(&with_title_of(66_000)).await],
        ["OK", "LIMIT_EXCEEDED"]
    );
}

#[tokio::test]
async fn no_cursor_is_given_out_that_could_not_be_sent_back() {
    let world = World::limited(|limits| limits.max_body_bytes = 10_000).await;
    for _ in 0..2 {
        world.trusted.create("note", json!({ "body": "x".repeat(9_000) })).await;
    }
    assert_eq!(
        world.trusted.fault("cursor_read_note(limit: 1, order: [{column: \"body\"}])").await,
        json!(["LIMIT_EXCEEDED", "body"])
    );
}

#[tokio::test]
async fn a_cursor_carries_no_access() {
    let world = lettered("abc").await;
    let next = page(&world.user(1), READ, "limit: 1").await.cursor("next");
    assert_eq!(page(&world.user(2), READ, &next).await.titles, "");
    let by_gated_field =
        page(&world.staff(1), READ, "order: [{column: \"review\"}]").await.cursor("current");
    assert_eq!(world.user(1).code(&format!("{READ}({by_gated_field})")).await, "FORBIDDEN");
}

#[tokio::test]
async fn a_nested_cursor_is_good_under_its_own_parent_only() {
    let world = lettered("ab").await;
    for board in [1, 2] {
        world.trusted.create("board", json!({ "id": id(board) })).await;
        for note in world.trusted.ids("read_note").await {
            world.link(("board", &id(board)), ("note", &note)).await;
        }
    }
    let under_boards = |arguments: &str| {
        call("read_board", &format!("relationships_to {{ {READ}({arguments}) {{ {PAGE} }} }}"))
    };
    let first = world.trusted.value(&under_boards("limit: 1")).await;
    let next =
        format!("cursor: {}", first[1]["relationships_to"][READ]["page_info"]["next_cursor"]);

    let response = world.trusted.send(&under_boards(&next)).await;
    let pages =
        [0, 1].map(|board| &response["data"]["read_board"][board]["relationships_to"][READ]);
    assert_eq!(
        (pages[0], &pages[1]["nodes"]),
        (&Value::Null, &json!([{ "attributes": { "title": "b" } }]))
    );
    assert_eq!(
        (code_of(&response), &response["errors"][0]["path"]),
        ("BAD_INPUT", &json!(["read_board", 0, "relationships_to", READ]))
    );
    assert_eq!(world.trusted.code(&format!("{READ}({next})")).await, "BAD_INPUT");
}

#[tokio::test]
async fn updates_and_deletes_page_too() {
    let world = lettered("abcde").await;
    let owner = world.user(1);
    let first = page(
        &owner,
        "cursor_update_note",
        "where_like: {title: \"%\"}, attributes: {rank: 1}, limit: 2",
    )
    .await;
    assert_eq!(
        (first.shown(), owner.column("read_note", "rank").await),
        ("ab>".to_owned(), json!([1, 1, null, null, null]))
    );
    assert_eq!(page(&owner, "cursor_update_note", &first.cursor("next")).await.shown(), "<cd>");
    assert_eq!(owner.column("read_note", "rank").await, json!([1, 1, 1, 1, null]));

    let moving = page(
        &owner,
        "cursor_update_note",
        "where_like: {title: \"%\"}, attributes: {rank: 2}, order: [{column: \"rank\"}], limit: 3",
    )
    .await;
    assert_eq!(moving.shown(), "eab>");
    assert_eq!(
        page(&owner, "cursor_update_note", &moving.cursor("next")).await.shown(),
        "<cda>",
        "a row that was moved later is met again"
    );

    let first = page(&owner, "cursor_delete_note", "where: {rank: 2}, limit: 3").await;
    assert_eq!(
        (first.shown(), owner.titles("read_note").await),
        ("abc>".to_owned(), json!(["d", "e"]))
    );
    assert_eq!(page(&owner, "cursor_delete_note", &first.cursor("next")).await.shown(), "<de");
}

type Row = (Option<i32>, Option<&'static str>);
/// A column, whether it descends, and whether its nulls come last.
type Key = (&'static str, bool, bool);

fn compare<T: Ord>(
    left: Option<T>,
    right: Option<T>,
    (_, descending, nulls_last): Key,
) -> Ordering {
    match (left, right) {
        (Some(left), Some(right)) if descending => right.cmp(&left),
        (Some(left), Some(right)) => left.cmp(&right),
        (left, right) if nulls_last => right.is_some().cmp(&left.is_some()),
        (left, right) => left.is_some().cmp(&right.is_some()),
    }
}

async fn pages_agree_with_one_sorted_list(
    world: &World,
    user: u32,
    rows: Vec<Row>,
    order: Vec<Key>,
    size: usize,
) {
    let owner = world.user(user);
    let mut rows: Vec<(char, Row)> = ('a'..).zip(rows).collect();
    for (title, (rank, body)) in &rows {
        owner.create("note", json!({ "title": title, "rank": rank, "body": body })).await;
    }
    // A stable sort leaves ties in the order of creation, which is that of the ids.
    rows.sort_by(|(_, left), (_, right)| {
        let by = |key: &Key| {
            if key.0 == "rank" {
                compare(left.0, right.0, *key)
            } else {
                compare(left.1, right.1, *key)
            }
        };
        order.iter().map(by).fold(Ordering::Equal, Ordering::then)
    });
    let expected: Vec<String> =
        rows.chunks(size).map(|chunk| chunk.iter().map(|(title, _)| title).collect()).collect();

    let item = |(column, descending, nulls_last): &Key| {
        format!(
            "{{column: \"{column}\", order: \"{}\", nulls: \"{}\"}}",
            if *descending { "desc" } else { "asc" },
            if *nulls_last { "last" } else { "first" }
        )
    };
    let mut current = page(
        &owner,
        READ,
        &format!("limit: {size}, order: [{}]", order.iter().map(item).collect::<String>()),
    )
    .await;
    for way in ["next", "previous"] {
        let mut seen = vec![current.titles.clone()];
        while current.has(way) && seen.len() <= rows.len() {
            current = page(&owner, READ, &current.cursor(way)).await;
            seen.push(current.titles.clone());
        }
        if way == "previous" {
            seen.reverse();
        }
        assert_eq!(seen, expected, "{way}");
    }
}

#[test]
fn paging_either_way_over_nulls_ties_and_mixed_directions_gives_one_sorted_list() {
    let row = (
        prop::option::weighted(0.7, 0..3),
        prop::option::weighted(0.7, prop::sample::select(vec!["B", "a", "é"])),
    );
    let key = (prop::sample::select(vec!["rank", "body"]), any::<bool>(), any::<bool>());
    let case = (prop::collection::vec(row, 1..14), prop::collection::vec(key, 0..4), 1..5_usize);

    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let world = runtime.block_on(World::new());
    // Each case has an owner of its own, who sees no other case's rows.
    let user = std::cell::Cell::new(0);
    let outcome = seeded(60).run(&case, |(rows, order, size)| {
        user.update(|user| user + 1);
        runtime.block_on(pages_agree_with_one_sorted_list(&world, user.get(), rows, order, size));
        Ok(())
    });
    runtime.block_on(async { drop(world) });
    outcome.unwrap();
}
