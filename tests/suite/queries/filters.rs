//! The argument `filter`.

use serde_json::json;

use super::{fill, numbers, world};
use crate::support::{Client, World, code_of, id, share};

async fn cards(client: &Client, filter: &str) -> Vec<u128> {
    numbers(client, &format!("read_card(filter: {filter})")).await
}

async fn boards(client: &Client, filter: &str) -> Vec<u128> {
    numbers(client, &format!("read_board(filter: {filter})")).await
}

#[tokio::test]
async fn each_test_fits_each_type_and_its_negation_is_its_exact_complement() {
    let world = world().await;
    let user = world.user(1);
    let rows = json!([
        { "title": "Ant", "votes": 1, "price": "-0.50", "weight": 0.1, "done": false, "state": "open", "due": "2026-01-01", "seen_at": "2026-01-01T00:00:00Z" },
        { "title": "ant", "votes": 2, "price": "10.00", "weight": 2.5, "done": true, "state": "shut", "due": "2026-12-31", "seen_at": "2026-01-01T00:00:00.000001Z" },
        {},
    ]);
    fill(&user, "card", rows).await;
    for (field, low, high) in [
        ("title", r#""Ant""#, r#""ant""#),
        ("votes", "1", "2"),
        ("price", r#""-0.5""#, "10"),
        ("weight", "0.1", "2.5"),
        ("due", r#""2026-01-01""#, r#""2026-12-31""#),
        ("seen_at", r#""2026-01-01T01:00:00+01:00""#, r#""2026-01-01T00:00:00.000001Z""#),
        ("done", "false", "true"),
        ("state", "open", "shut"),
    ] {
        let tests: [(String, &[u128]); 14] = [
            (format!("eq: {low}"), &[1]),
            (format!("ne: {low}"), &[2, 3]),
            (format!("in: [{low}, {high}]"), &[1, 2]),
            (format!("not_in: [{low}, {high}]"), &[3]),
            ("in: []".into(), &[]),
            ("not_in: []".into(), &[1, 2, 3]),
            ("is_null: true".into(), &[3]),
            ("is_null: false".into(), &[1, 2]),
            (format!("ne: {low}, is_null: false"), &[2]),
            (format!("lt: {high}"), &[1]),
            (format!("lte: {high}"), &[1, 2]),
            (format!("gt: {low}"), &[2]),
            (format!("gte: {low}"), &[1, 2]),
            (format!("gt: {low}, lt: {high}"), &[]),
        ];
        let has_order = !matches!(field, "done" | "state");
        for (test, expected) in &tests[..if has_order { 14 } else { 9 }] {
            assert_eq!(
                cards(&user, &format!("{{{field}: {{{test}}}}}")).await,
                *expected,
                "{field} {test}"
            );
            let others = Vec::from_iter((1..=3).filter(|row| !expected.contains(row)));
            assert_eq!(
                cards(&user, &format!("{{_not: {{{field}: {{{test}}}}}}}")).await,
                others,
                "{field} {test}"
            );
        }
        let code = user.code(&format!("read_card(filter: {{{field}: {{lt: {high}}}}})")).await;
        assert_eq!(code, if has_order { "OK" } else { "BAD_INPUT" }, "{field}");
    }
    assert_eq!(cards(&user, &format!(r#"{{id: {{gt: "{}"}}}}"#, id(1))).await, [2, 3]);
}

#[tokio::test]
async fn only_like_and_ilike_take_their_text_as_a_pattern() {
    let world = world().await;
    let user = world.user(1);
    let titles = [r"100% É_\", "100 éa", "*?[x]", "ſ"];
    fill(&user, "card", titles.map(|title| json!({ "title": title })).into()).await;
    for (test, text, expected) in [
        ("like", "100%", &[1, 2][..]),
        ("like", "%é%", &[2]),
        ("ilike", "%é_%", &[1, 2]),
        ("starts_with", "100%", &[1]),
        ("starts_with", "100 É", &[]),
        ("starts_with", "*?[", &[3]),
        ("starts_with", "", &[1, 2, 3, 4]),
        ("contains", "é_", &[1]),
        ("contains", r"\", &[1]),
        ("contains", "?[X", &[3]),
        ("contains", "S", &[4]),
    ] {
        assert_eq!(
            cards(&user, &format!("{{title: {{{test}: {}}}}}", json!(text))).await,
            expected,
            "{test} {text}"
        );
    }
}

#[tokio::test]
async fn filters_join_with_each_other_and_with_where() {
    let world = world().await;
    let user = world.user(1);
    fill(
        &user,
        "card",
        json!([{ "title": "a", "votes": 1 }, { "title": "b", "votes": 1 }, { "title": "b" }]),
    )
    .await;
    let [a, b, voted] = [r#"{title: {eq: "a"}}"#, r#"{title: {eq: "b"}}"#, "{votes: {gt: 0}}"];
    for (filter, expected) in [
        ("{}".to_owned(), &[1, 2, 3][..]),
        ("{_and: []}".into(), &[1, 2, 3]),
        ("{_or: []}".into(), &[]),
        (r#"{title: {eq: "b"}, votes: {eq: 1}}"#.into(), &[2]),
        (format!("{{_or: [{a}, {{_not: {voted}}}]}}"), &[1, 3]),
        (format!("{{_not: {{_and: [{b}, {voted}]}}}}"), &[1, 3]),
        (format!("{{_not: {{_or: [{a}, {voted}]}}}}"), &[3]),
        (format!("{b}, where: {{votes: 1}}"), &[2]),
    ] {
        assert_eq!(cards(&user, &filter).await, expected, "{filter}");
    }
    assert_eq!(user.count(&format!("count_card(filter: {b})")).await, 2);
    assert_eq!(
        numbers(&user, &format!("update_card(filter: {b}, attributes: {{}})")).await,
        [2, 3]
    );
    assert_eq!(numbers(&user, &format!("delete_card(filter: {a})")).await, [1]);
    let page = user
        .value(&format!("mutation {{ cursor_delete_card(filter: {voted}) {{ nodes {{ id }} }} }}"))
        .await;
    assert_eq!(page, json!({ "nodes": [{ "id": id(2) }] }));
}

#[tokio::test]
async fn a_null_or_an_absent_variable_is_refused_anywhere_inside() {
    let world = world().await;
    let user = world.user(1);
    for (filter, field) in [
        ("{title: {eq: null}}", "title"),
        (r#"{title: {not_in: ["a", null]}}"#, "title"),
        ("{title: {in: null}}", "title"),
        ("{title: {is_null: null}}", "title"),
        ("{title: {contains: null}}", "title"),
        ("{title: null}", "title"),
        ("{_or: [null]}", "_or"),
        ("{_and: null}", "_and"),
        ("{_not: null}", "_not"),
        ("{board: {has: null}}", "board"),
        ("{favourite: {every: null}}", "favourite"),
        ("{favourite: null}", "favourite"),
        (r#"{_or: [{}, {due: {lt: "soon"}}]}"#, "due"),
        (r#"{notes: {eq: "a"}}"#, "notes"),
        ("{title: {eq: 1}}", "title"),
        ("{title: {equals: 1}}", "title"),
        (r#"{title: "a"}"#, "title"),
        ("{board: {has: 1}}", "board"),
        ("{board: {has: {title: {in: [1]}}}}", "title"),
    ] {
        assert_eq!(
            user.fault(&format!("read_card(filter: {filter})")).await,
            json!(["BAD_INPUT", field]),
            "{filter}"
        );
    }
    for (variable, filter, field) in [
        ("String", "{title: {eq: $v}}", "title"),
        ("String", "{title: {not_in: [$v]}}", "title"),
        ("String_Filter", "{title: $v}", "title"),
        ("Card__Filter", "{_and: [$v]}", "_and"),
        ("Board__Filter", "{_not: {board: {has: $v}}}", "board"),
    ] {
        let response = user
            .send(&format!("query($v: {variable}) {{ read_card(filter: {filter}) {{ id }} }}"))
            .await;
        let expected = json!({ "code": "BAD_INPUT", "field": field });
        assert_eq!(response["errors"][0]["extensions"], expected, "{filter}");
    }
    let whole = "query($v: Card__Filter) { read_card(filter: $v) { id } }";
    assert_eq!(code_of(&user.send(whole).await), "OK");
    let mistyped = user.send_with(whole, json!({ "v": { "votes": { "eq": "a" } } })).await;
    assert_eq!(mistyped["errors"][0]["extensions"]["field"], "votes");
    assert_eq!(
        code_of(&user.send_with(whole, json!({ "v": { "votes": { "eq": null } } })).await),
        "BAD_INPUT"
    );
}

#[tokio::test]
async fn a_filter_that_folds_to_true_is_no_condition() {
    let world = world().await;
    let user = world.user(1);
    fill(&user, "card", json!([{ "votes": 1 }])).await;
    for filter in [
        "{}",
        "{votes: {}}",
        "{_and: [{}, {_and: []}]}",
        "{_or: [{votes: {eq: 2}}, {}]}",
        "{_not: {_or: []}}",
        "{_not: {_not: {votes: {not_in: []}}}}",
        "{_not: {votes: {in: []}}}",
        "{favourite: {every: {}}}",
    ] {
        for operation in ["delete_card(", "update_card(attributes: {}, "] {
            assert_eq!(
                user.code(&format!("{operation}filter: {filter})")).await,
                "BAD_INPUT",
                "{filter}"
            );
        }
    }
    assert!(numbers(&user, "delete_card(filter: {_or: []})").await.is_empty());
    assert_eq!(numbers(&user, "delete_card(filter: {}, where: {votes: 1})").await, [1]);
}

#[tokio::test]
async fn a_write_with_a_filter_passes_over_rows_that_cannot_be_read() {
    let world = world().await;
    let writer = world.user(2);
    fill(&world.user(1), "card", json!([{ "votes": 1 }])).await;
    world.allow(&writer, "card", Some(&id(1)), &["update"]).await;
    let update = |filter| {
        format!(r#"update_card(where: {{id: "{}"}}, filter: {filter}, attributes: {{}})"#, id(1))
    };
    assert_eq!(numbers(&writer, &update("{}")).await, [1]);
    assert!(numbers(&writer, &update("{votes: {eq: 1}}")).await.is_empty());
    assert!(numbers(&writer, &update("{votes: {ne: 1}}")).await.is_empty());
}

/// User 2 may read board 1 and the cards 1 and 3. Board 1 has the cards 1 and 2, and board 2 card 3.
async fn half_hidden() -> (World, Client) {
    let world = world().await;
    let (owner, reader) = (world.user(1), world.user(2));
    fill(&owner, "board", json!([{ "title": "open" }, { "title": "hidden" }])).await;
    let cards = [(1, 1), (2, 1), (3, 2)]
        .map(|(votes, board)| json!({ "votes": votes, "board": id(board) }));
    fill(&owner, "card", cards.into()).await;
    for (table, row) in [("board", 1), ("card", 1), ("card", 3)] {
        owner.ids(&share((table, &id(row)), &reader, r#"methods: ["read", "count"]"#)).await;
    }
    (world, reader)
}

#[tokio::test]
async fn across_a_reference_a_row_that_cannot_be_read_is_absent() {
    let (world, reader) = half_hidden().await;
    for (filter, of_owner, of_reader) in [
        ("{board: {has: {}}}", &[1, 2, 3][..], &[1][..]),
        (r#"{board: {has: {title: {eq: "hidden"}}}}"#, &[3], &[]),
        (r#"{_not: {board: {has: {title: {eq: "hidden"}}}}}"#, &[1, 2], &[1, 3]),
        (&format!(r#"{{board: {{has: {{id: {{eq: "{}"}}}}}}}}"#, id(2)), &[3], &[]),
        (&format!(r#"{{board: {{eq: "{}"}}}}"#, id(2)), &[3], &[3]),
    ] {
        assert_eq!(cards(&world.user(1), filter).await, of_owner, "{filter}");
        assert_eq!(cards(&world.trusted, filter).await, of_owner, "{filter}");
        assert_eq!(cards(&reader, filter).await, of_reader, "{filter}");
        assert_eq!(
            reader.count(&format!("count_card(filter: {filter})")).await,
            of_reader.len() as u64
        );
    }
    for (filter, of_owner, of_reader) in [
        ("{card: {some: {votes: {eq: 2}}}}", &[1][..], &[][..]),
        ("{card: {none: {votes: {eq: 2}}}}", &[2], &[1]),
        ("{card: {every: {votes: {eq: 1}}}}", &[], &[1]),
        ("{card: {every: {title: {lt: \"z\"}}}}", &[], &[]),
        ("{child: {every: {_or: []}}}", &[1, 2], &[1]),
    ] {
        assert_eq!(boards(&world.user(1), filter).await, of_owner, "{filter}");
        assert_eq!(boards(&reader, filter).await, of_reader, "{filter}");
    }
}

#[tokio::test]
async fn nothing_is_found_from_a_row_that_can_only_be_counted() {
    let (world, reader) = half_hidden().await;
    for (table, row) in [("card", 2), ("board", 2)] {
        world.allow(&reader, table, Some(&id(row)), &["count"]).await;
    }
    assert_eq!(reader.count("count_card").await, 3);
    assert_eq!(reader.count("count_card(filter: {board: {has: {}}})").await, 1);
    assert_eq!(reader.count("count_card(filter: {_not: {board: {has: {}}}})").await, 2);
    assert_eq!(reader.count("count_board(filter: {card: {some: {votes: {eq: 3}}}})").await, 0);
    assert_eq!(reader.count("count_board(filter: {card: {none: {votes: {eq: 3}}}})").await, 2);
}

#[tokio::test]
async fn gates_hold_at_each_step_even_where_the_test_could_not_matter() {
    let world = world().await;
    for (operation, field) in [
        ("read_card(filter: {_or: [{}, {secret: {eq: 1}}]})", "secret"),
        ("count_card(filter: {board: {has: {parent: {has: {code: {is_null: true}}}}}})", "code"),
        ("read_card(filter: {vault: {has: {}}})", "vault"),
        ("read_board(filter: {stashed: {none: {}}})", "vault"),
        ("delete_board(filter: {card: {every: {secret: {gt: 1}}}})", "secret"),
    ] {
        assert_eq!(
            world.user(1).fault(operation).await,
            json!(["FORBIDDEN", field]),
            "{operation}"
        );
        assert_eq!(world.staff(1).code(operation).await, "OK", "{operation}");
    }
}

#[tokio::test]
async fn a_filter_has_at_most_a_thousand_tests_and_eight_references_in_a_row() {
    let world = world().await;
    let user = world.user(1);
    let chain =
        (1..=10).map(|n| json!({ "title": n.to_string(), "parent": (n > 1).then(|| id(n - 1)) }));
    fill(&world.trusted, "board", chain.collect()).await;
    world.allow(&user, "board", None, &["read"]).await;
    let up = |steps| {
        (0..steps)
            .fold(r#"{title: {eq: "1"}}"#.to_owned(), |it, _| format!("{{parent: {{has: {it}}}}}"))
    };
    assert_eq!(boards(&user, &up(8)).await, [9]);
    assert_eq!(
        user.fault(&format!("read_board(filter: {})", up(9))).await,
        json!(["LIMIT_EXCEEDED", "parent"])
    );

    let any = |test: &str, times| format!("{{_or: [{}]}}", test.repeat(times));
    assert_eq!(boards(&user, &any(r#"{title: {eq: "2"}}"#, 1000)).await, [2]);
    assert_eq!(boards(&user, &any(&up(1), 500)).await, [2]);
    for filter in [any(r#"{title: {eq: "2"}}"#, 1001), any(&up(1), 501)] {
        assert_eq!(user.code(&format!("read_board(filter: {filter})")).await, "LIMIT_EXCEEDED");
    }
    let nested =
        (0..60).fold(up(0), |inner, _| format!(r#"{{_not: {inner}, title: {{ne: "x"}}}}"#));
    assert_eq!(boards(&user, &nested).await, [1]);
}

#[tokio::test]
async fn sixteen_references_can_always_be_crossed_but_not_hundreds() {
    let world = world().await;
    let user = world.user(1);
    let rows = json!([{ "title": "a" }, { "title": "b", "parent": id(1) }]);
    fill(&world.trusted, "folder", rows).await;
    world.allow(&user, "folder", Some(&id(1)), &["read"]).await;
    let read = |join: &str, times| {
        let crossing = "{parent: {has: {parent: {is_null: true}}}}";
        format!("read_folder(filter: {{{join}: [{}]}})", crossing.repeat(times))
    };
    assert_eq!(numbers(&user, &read("_and", 16)).await, [2]);
    assert_eq!(user.code(&read("_and", 300)).await, "LIMIT_EXCEEDED");
    assert_eq!(numbers(&user, &read("_or", 300)).await, [2]);
}

#[tokio::test]
async fn a_filter_can_go_back_and_forth_over_one_reference() {
    let world = world().await;
    let user = world.user(1);
    fill(&user, "board", json!([{}, {}])).await;
    let card = |n: u32| json!({ "board": id(n % 2 + 1), "votes": n });
    fill(&user, "card", (1..=400).map(card).collect()).await;
    // Tested row by row, each turn would multiply the work by the cards of a board.
    let siblings = |test: &str| {
        let turn = |inner, _| format!("{{board: {{has: {{card: {{some: {inner}}}}}}}}}");
        format!("count_card(filter: {})", (0..4).fold(test.to_owned(), turn))
    };
    assert_eq!(user.count(&siblings("{votes: {eq: 400}}")).await, 200);
    assert_eq!(user.count(&siblings("{votes: {eq: 0}}")).await, 0);
}

#[tokio::test]
async fn a_deep_filter_passes_beyond_eight_references() {
    let world = world().await;
    let chain = (1..=9).map(|n| json!({ "title": "a", "parent": (n > 1).then(|| id(n - 1)) }));
    fill(&world.trusted, "board", chain.collect()).await;
    let wrap = |inner, level: usize| {
        let (join, test) = [("_and", "ne"), ("_or", "eq")][level % 2];
        format!("{{{join}: [{inner} {}]}}", format!(r#"{{title: {{{test}: "x"}}}}"#).repeat(15))
    };
    let deep = (0..12).fold(r#"{title: {eq: "a"}}"#.to_owned(), wrap);
    let filter = (0..8).fold(deep, |inner, _| format!("{{parent: {{has: {inner}}}}}"));
    assert_eq!(boards(&world.trusted, &filter).await, [9]);
}
