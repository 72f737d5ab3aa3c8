//! The argument `increment`.

use gauze::{App, Limits};
use serde_json::json;

use super::{fill, numbers, world};
use crate::support::{World, access, call, code_of, id};

fn increment(rows: &[u32], amounts: &str, more: &str) -> String {
    let ids = json!(Vec::from_iter(rows.iter().copied().map(id)));
    format!("update_card(where_in: {{id: {ids}}}, increment: {{{amounts}}}, {more})")
}

#[tokio::test]
async fn it_adds_to_each_exact_number_and_leaves_null_alone() {
    let world = world().await;
    let user = world.user(1);
    fill(&user, "card", json!([{ "votes": 1, "views": "9007199254740993", "price": "0.10" }, {}]))
        .await;
    let operation =
        increment(&[1, 2], r#"votes: -3, views: 2, price: "0.2""#, r#"attributes: {title: "t"}"#);
    assert_eq!(
        user.value(&call(&operation, "attributes { votes views price title }")).await,
        json!([
            { "attributes": { "votes": -2, "views": "9007199254740995", "price": "0.30", "title": "t" } },
            { "attributes": { "votes": null, "views": null, "price": null, "title": "t" } },
        ])
    );
    assert_eq!(world.trusted.column(&increment(&[1], "votes: 2", ""), "votes").await, json!([0]));
    let page = "mutation { cursor_update_card(where: {votes: 0}, increment: {votes: 1}) { nodes { attributes { votes } } } }";
    assert_eq!(user.value(page).await["nodes"][0]["attributes"]["votes"], 1);
}

#[tokio::test]
async fn a_sum_out_of_range_or_a_field_that_may_not_change_is_refused_and_nothing_is_kept() {
    let world = world().await;
    let user = world.user(1);
    let rows = json!([
        { "votes": 0, "views": "0", "price": "0", "serial": 1 },
        { "votes": -10, "views": i64::MAX.to_string(), "price": "9999999999999999.99" },
        { "votes": i32::MAX },
    ]);
    fill(&user, "card", rows).await;
    for (amounts, more, code, field) in [
        ("votes: -1", "", "BAD_INPUT", "votes"),
        ("votes: 1", "", "BAD_INPUT", "votes"),
        ("views: 1", "", "BAD_INPUT", "views"),
        (r#"price: "0.01""#, "", "BAD_INPUT", "price"),
        (r#"price: "-0.001""#, "", "BAD_INPUT", "price"),
        ("votes: null", "", "BAD_INPUT", "votes"),
        ("votes: 0", "attributes: {votes: null}", "BAD_INPUT", "votes"),
        ("weight: 1", "", "BAD_INPUT", "weight"),
        ("serial: 1", "", "BAD_INPUT", "serial"),
        ("secret: 1", "", "FORBIDDEN", "secret"),
    ] {
        assert_eq!(
            user.fault(&increment(&[1, 2, 3], amounts, more)).await,
            json!([code, field]),
            "{amounts}"
        );
    }
    assert_eq!(user.column("read_card", "votes").await, json!([0, -10, i32::MAX]));
}

#[tokio::test]
async fn it_passes_over_a_row_that_cannot_be_read_so_no_bound_tells_its_value() {
    let world = world().await;
    let writer = world.user(2);
    fill(&world.user(1), "card", json!([{ "votes": -10 }, { "votes": 5 }])).await;
    world.allow(&writer, "card", None, &["update"]).await;
    world.allow(&writer, "card", Some(&id(2)), &["read"]).await;
    assert_eq!(numbers(&writer, &increment(&[1, 2], "votes: -1", "")).await, [2]);
    assert_eq!(world.trusted.column("read_card", "votes").await, json!([-10, 4]));
}

#[tokio::test]
async fn rows_can_move_up_or_down_a_unique_field_together() {
    let world = world().await;
    let staff = world.staff(1);
    fill(&staff, "tag", [2, 1, 3].map(|n| json!({ "title": n.to_string(), "code": n })).into())
        .await;
    let shift = |filter: &str, by: i32| {
        format!("update_tag(filter: {{code: {filter}}}, increment: {{code: {by}}})")
    };
    assert_eq!(staff.column(&shift("{gte: 1}", 1), "code").await, json!([3, 2, 4]));
    assert_eq!(staff.column(&shift("{gte: 1}", -1), "code").await, json!([2, 1, 3]));
    assert_eq!(staff.fault(&shift("{lt: 3}", 1)).await, json!(["CONFLICT", "code"]));
    assert_eq!(staff.column("read_tag", "code").await, json!([2, 1, 3]));
}

const CELLS: &str = r#"
    app.agent_types = ["user"]
    [entities.cell]
    unique = [["x", "y"]]
    [entities.cell.fields]
    x = "int"
    y = "int"
    body = "text"
    parent = { type = "reference", to = "cell", inherit = true, on_delete = "cascade" }"#;

#[tokio::test]
async fn an_amount_of_zero_does_not_decide_the_order_along_a_key() {
    let world = World::of(App::from_toml(CELLS).unwrap()).await;
    fill(&world.trusted, "cell", [2, 1, 3].map(|y| json!({ "x": 0, "y": y })).into()).await;
    for (by, expected) in [(1, [3, 2, 4]), (-1, [2, 1, 3])] {
        let shift = format!("update_cell(where: {{x: 0}}, increment: {{x: 0, y: {by}}})");
        assert_eq!(world.trusted.column(&shift, "y").await, json!(expected));
    }
}

#[tokio::test]
async fn a_shift_writes_a_row_that_the_move_of_an_earlier_one_puts_out_of_reach() {
    let world = World::of(App::from_toml(CELLS).unwrap()).await;
    let cells =
        json!([{}, { "x": 0, "y": 2, "parent": id(1) }, { "x": 0, "y": 1, "parent": id(2) }]);
    fill(&world.trusted, "cell", cells).await;
    let user = world.user(1);
    for method in ["read", "update", "delete", "count"] {
        let grant = access("whitelist", "trunk", &user, "cell", Some(&id(1)), method);
        world.trusted.create("whitelist", grant).await;
    }
    let detach = "update_cell(where: {x: 0}, increment: {y: 1}, attributes: {parent: null})";
    assert_eq!(numbers(&user, detach).await, [2, 3]);
    assert_eq!(numbers(&user, "read_cell").await, [1]);
    assert_eq!(world.trusted.column("read_cell", "y").await, json!([null, 3, 2]));
}

#[tokio::test]
async fn a_shift_stops_fetching_once_its_rows_together_are_too_large_to_send() {
    let mut limits = Limits::default();
    (limits.max_response_bytes, limits.max_body_bytes) = (3000, 3000);
    let world = World::of(App::from_toml(CELLS).unwrap().with_limits(limits).unwrap()).await;
    for y in 0..9 {
        world.trusted.create("cell", json!({ "x": 0, "y": y, "body": "x".repeat(1000) })).await;
    }
    let shift = call("update_cell(where: {x: 0}, increment: {y: 1})", "attributes { body }");
    let response = world.trusted.send(&shift).await;
    assert_eq!(code_of(&response), "LIMIT_EXCEEDED");
    // The writer of the response has another message.
    let message = response["errors"][0]["message"].as_str().unwrap();
    assert!(message.starts_with("the rows are larger"), "{message}");
}
