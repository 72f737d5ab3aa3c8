//! `aggregate_…`.

use serde_json::{Value, json};

use super::{fill, world};
use crate::support::{Client, call, code_of, id};

/// The values of each group, in the order of the selection.
async fn groups(client: &Client, arguments: &str, selection: &str) -> Value {
    fn leaves(value: &Value) -> Vec<Value> {
        value
            .as_object()
            .map_or(vec![value.clone()], |parts| parts.values().flat_map(leaves).collect())
    }
    let groups =
        client.value(&call(&format!("aggregate_card(filter: {{}}, {arguments})"), selection)).await;
    groups.as_array().unwrap().iter().map(|group| Value::from(leaves(group))).collect()
}

#[tokio::test]
async fn each_function_skips_nulls_and_is_null_over_none() {
    let world = world().await;
    let user = world.user(1);
    let all = "count sum { votes views price weight } avg { votes views price weight } \
        min { votes price title notes due seen_at } max { views weight title due }";
    let mut nothing = vec![Value::Null; 19];
    nothing[0] = 0.into();
    assert_eq!(groups(&user, "", all).await, json!([nothing]));
    let rows = json!([
        { "votes": i32::MAX, "views": "-5000000000", "price": "0.10", "weight": 0.5, "title": "a", "due": "2026-02-01" },
        { "votes": i32::MAX - 1, "views": "2", "price": "0.20", "weight": -2, "title": "Z", "notes": "é", "seen_at": "2026-01-01T00:00:00Z" },
        { "due": "2025-12-31" },
    ]);
    fill(&user, "card", rows).await;
    let expected = json!([[
        3,
        "4294967293",
        "-4999999998",
        "0.30",
        -1.5,
        2147483646.5,
        -2499999999.0,
        0.15,
        -0.75,
        i32::MAX - 1,
        "0.10",
        "Z",
        "é",
        "2025-12-31",
        "2026-01-01T00:00:00.000000Z",
        "2",
        0.5,
        "a",
        "2026-02-01"
    ]]);
    assert_eq!(groups(&user, "", all).await, expected);
    assert_eq!(groups(&world.trusted, "", all).await, expected);
    assert_eq!(
        user.value("{ aggregate_card { __typename n: count a: sum { __typename x: price } group { title } } }").await,
        json!([{ "__typename": "Card__Aggregate", "n": 3, "a": { "__typename": "Card__Aggregate__sum", "x": "0.30" }, "group": { "title": null } }])
    );
}

#[tokio::test]
async fn a_sum_is_exact_within_64_bits_and_an_error_past_them() {
    let world = world().await;
    let user = world.user(1);
    let (most, least) = (i64::MAX.to_string(), i64::MIN.to_string());
    let views = [
        ("a", &*most),
        ("a", &most),
        ("a", &least),
        ("b", &least),
        ("c", "-1"),
        ("d", "0"),
        ("e", &most),
        ("e", "1"),
    ];
    let mut rows = Vec::from(views.map(|(title, views)| json!({ "title": title, "views": views })));
    rows.extend(
        [(); 10].map(|()| json!({ "title": "f", "price": "9999999999999999.99", "weight": 1e308 })),
    );
    fill(&user, "card", rows.into()).await;

    let by_sum = r#"group_by: {column: "title"}, order: {column: "sum.views", nulls: "last"}"#;
    assert_eq!(
        groups(&user, &format!("{by_sum}, limit: 4"), "group { title } sum { views }").await,
        json!([["b", least], ["c", "-1"], ["d", "0"], ["a", (i64::MAX - 1).to_string()]])
    );
    assert_eq!(
        groups(&user, r#"where: {title: "e"}"#, "avg { views }").await,
        json!([[2_f64.powi(62)]])
    );
    for (field, arguments) in [("views", by_sum), ("price", "limit: 1"), ("weight", "limit: 1")] {
        let response =
            user.send(&format!("{{ aggregate_card({arguments}) {{ sum {{ {field} }} }} }}")).await;
        assert_eq!(
            response["errors"][0]["extensions"],
            json!({ "code": "LIMIT_EXCEEDED", "field": field })
        );
    }
    let nine = format!(r#"where_not_in: {{id: ["{}"]}}"#, id(18));
    assert_eq!(groups(&user, &nine, "sum { price }").await, json!([["89999999999999999.91"]]));
}

#[tokio::test]
async fn groups_come_in_the_order_of_their_keys_unless_told_otherwise() {
    let world = world().await;
    let user = world.user(1);
    let rows = [
        (Some("b"), true, 1),
        (Some("a"), true, 5),
        (None, false, 2),
        (Some("B"), false, 2),
        (Some("a"), false, -9),
    ];
    fill(
        &user,
        "card",
        rows.map(|(title, done, votes)| json!({ "title": title, "done": done, "votes": votes }))
            .into(),
    )
    .await;
    for (arguments, expected) in [
        ("", json!([[null], ["B"], ["a"], ["b"]])),
        ("limit: 2, offset: 1", json!([["B"], ["a"]])),
        (
            r#"order: {column: "title", order: "desc", nulls: "last"}"#,
            json!([["b"], ["a"], ["B"], [null]]),
        ),
        (r#"order: {column: "count", order: "desc"}"#, json!([["a"], [null], ["B"], ["b"]])),
        (r#"order: {column: "sum.votes"}"#, json!([["a"], ["b"], [null], ["B"]])),
        (
            r#"order: [{column: "avg.votes", order: "desc"}, {column: "title", nulls: "last"}]"#,
            json!([["B"], [null], ["b"], ["a"]]),
        ),
        (r#"order: {column: "max.votes", order: "desc"}, limit: 1"#, json!([["a"]])),
        ("where: {votes: 77}", json!([])),
    ] {
        let arguments = format!(r#"group_by: {{column: "title"}}, {arguments}"#);
        assert_eq!(groups(&user, &arguments, "group { title }").await, expected, "{arguments}");
    }
    assert_eq!(
        groups(
            &user,
            r#"group_by: [{column: "done"}, {column: "title"}], limit: 4"#,
            "group { done title } count"
        )
        .await,
        json!([[false, null, 1], [false, "B", 1], [false, "a", 1], [true, "a", 1]])
    );
    for arguments in ["limit: 0", "offset: 1"] {
        assert_eq!(groups(&user, arguments, "count").await, json!([]));
    }
    fill(&user, "card", (6..30).map(|row| json!({ "id": id(row) })).collect()).await;
    assert_eq!(groups(&user, r#"group_by: {column: "id"}"#, "count").await, json!(vec![[1]; 16]));
}

#[tokio::test]
async fn a_unit_gives_the_start_of_its_period_in_utc() {
    let world = world().await;
    let user = world.user(1);
    let days = ["0001-01-01", "2026-12-28", "2027-01-03", "9999-12-31"];
    let mut rows = Vec::from(
        days.map(|day| json!({ "due": day, "seen_at": format!("{day}T23:59:59.999999Z") })),
    );
    rows.extend([
        json!({}),
        json!({ "due": "2027-01-03", "seen_at": "2027-01-04T00:30:00+01:00" }),
    ]);
    fill(&user, "card", rows.into()).await;
    for (unit, starts) in [
        ("DAY", &[("0001-01-01", 1), ("2026-12-28", 1), ("2027-01-03", 2), ("9999-12-31", 1)][..]),
        ("WEEK", &[("0001-01-01", 1), ("2026-12-28", 3), ("9999-12-27", 1)]),
        ("MONTH", &[("0001-01-01", 1), ("2026-12-01", 1), ("2027-01-01", 2), ("9999-12-01", 1)]),
        ("YEAR", &[("0001-01-01", 1), ("2026-01-01", 1), ("2027-01-01", 2), ("9999-01-01", 1)]),
    ] {
        for (field, time) in [("due", ""), ("seen_at", "T00:00:00.000000Z")] {
            let expected = starts.iter().map(|(day, count)| json!([format!("{day}{time}"), count]));
            assert_eq!(
                groups(
                    &user,
                    &format!(r#"group_by: {{column: "{field}", unit: {unit}}}"#),
                    &format!("group {{ {field} }} count")
                )
                .await,
                Value::from_iter([json!([null, 1])].into_iter().chain(expected)),
            );
        }
    }
}

#[tokio::test]
async fn it_covers_the_rows_that_can_be_read_and_the_fields_that_are_open() {
    let world = world().await;
    let (owner, other) = (world.staff(1), world.user(2));
    fill(&owner, "card", json!([{ "votes": 1, "secret": 1 }, { "votes": 10 }, { "votes": 100 }]))
        .await;
    world.allow(&other, "card", Some(&id(1)), &["read"]).await;
    world.allow(&other, "card", None, &["count"]).await;
    assert_eq!(groups(&other, "", "count sum { votes }").await, json!([[1, "1"]]));
    for (arguments, selection) in [
        ("limit: 1", "max { secret }"),
        (r#"group_by: {column: "secret"}"#, "count"),
        (r#"order: {column: "avg.secret"}"#, "count"),
        ("where: {secret: 1}", "count"),
    ] {
        let document = call(&format!("aggregate_card({arguments})"), selection);
        assert_eq!(
            other.send(&document).await["errors"][0]["extensions"],
            json!({ "code": "FORBIDDEN", "field": "secret" })
        );
        assert_eq!(code_of(&owner.send(&document).await), "OK");
    }
}

#[tokio::test]
async fn it_stands_wherever_a_read_does() {
    let world = world().await;
    let user = world.user(1);
    fill(&user, "board", json!([{}, {}, {}])).await;
    let cards = [(1, "a", 1), (1, "b", 2), (1, "b", 3), (3, "c", 4)];
    fill(&user, "card", cards.map(|(board, title, votes)| json!({ "board": id(board), "title": title, "votes": votes })).into()).await;
    fill(&user, "tag", json!([{ "title": "a", "uses": 2 }, { "title": "b", "uses": 3 }])).await;
    for (board, tag) in [(1, 1), (1, 2), (2, 2)] {
        world.link(("board", &id(board)), ("tag", &id(tag))).await;
    }
    let boards = user.value(r#"{ read_board {
        all: aggregate_card { sum { votes } }
        top: aggregate_card(group_by: {column: "title"}, order: {column: "count", order: "desc"}, limit: 1) { group { title } }
        relationships_to { aggregate_tag { sum { uses } } }
    } }"#).await;
    let board = |votes: Option<&str>, top: &[&str], uses: Option<&str>| {
        let top = Vec::from_iter(top.iter().map(|title| json!({ "group": { "title": title } })));
        json!({ "all": [{ "sum": { "votes": votes } }], "top": top, "relationships_to": { "aggregate_tag": [{ "sum": { "uses": uses } }] } })
    };
    assert_eq!(
        boards,
        json!([
            board(Some("6"), &["b"], Some("5")),
            board(None, &[], Some("3")),
            board(Some("4"), &["c"], None)
        ])
    );
    let source =
        format!(r#"source: {{_metadata: {{id: "{}", type: "BOARD"}}, _direction: "to"}}"#, id(2));
    assert_eq!(user.count(&format!("aggregate_tag({source})")).await, 1);
}

#[tokio::test]
async fn a_mistake_names_its_field() {
    let world = world().await;
    for (arguments, expected) in [
        (r#"group_by: {column: "views"}"#, json!(["BAD_INPUT", "views"])),
        (r#"group_by: {column: "title", unit: DAY}"#, json!(["BAD_INPUT", "title"])),
        (r#"group_by: [{column: "due", unit: DAY}, {column: "due"}]"#, json!(["BAD_INPUT", "due"])),
        (r#"group_by: {column: "board.title"}"#, json!(["BAD_INPUT", null])),
        (r#"order: {column: "title"}"#, json!(["BAD_INPUT", "title"])),
        (r#"order: {column: "sum.title"}"#, json!(["BAD_INPUT", "title"])),
        (r#"order: {column: "median.votes"}"#, json!(["BAD_INPUT", null])),
        ("limit: 1025", json!(["LIMIT_EXCEEDED", null])),
    ] {
        assert_eq!(
            world.user(1).fault(&format!("aggregate_card({arguments})")).await,
            expected,
            "{arguments}"
        );
    }
}

#[tokio::test]
async fn more_measures_than_the_database_has_columns_are_past_a_limit() {
    let names = Vec::from_iter((0..450).map(|n| format!("n{n}")));
    let fields = String::from_iter(names.iter().map(|name| format!("{name} = \"int\"\n")));
    let app = gauze::App::from_toml(&format!("[entities.wide.fields]\n{fields}")).unwrap();
    let world = crate::support::World::of(app).await;
    let measures = ["sum", "avg", "min", "max"].map(|it| format!("{it} {{ {} }}", names.join(" ")));
    let response =
        world.trusted.send(&format!("{{ aggregate_wide {{ {} }} }}", measures.join(" "))).await;
    assert_eq!(crate::support::code_of(&response), "LIMIT_EXCEEDED");
}
