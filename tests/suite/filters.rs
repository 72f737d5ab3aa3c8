//! Filters, order, limits and counts.

use serde_json::{Value, json};

use crate::support::{World, call, code_of, id};

async fn notes(rows: Value) -> World {
    let world = World::new().await;
    for row in rows.as_array().unwrap() {
        world.trusted.create("note", row.clone()).await;
    }
    world
}

async fn ranked() -> World {
    notes(json!([{"title": "a", "rank": 1}, {"title": "b", "rank": 2}, {"title": "c"}, {"title": "d", "rank": 2}, {"title": "e", "rank": 3}])).await
}

/// Each case is arguments, and the one-letter titles that they give.
async fn assert_reads(world: &World, cases: &[(&str, &str)]) {
    for (arguments, expected) in cases {
        let titles: Vec<String> = expected.chars().map(String::from).collect();
        assert_eq!(
            world.trusted.titles(&format!("read_note({arguments})")).await,
            json!(titles),
            "{arguments}"
        );
    }
}

#[tokio::test]
async fn conditions_treat_null_as_the_spec_says_and_are_joined_by_and() {
    assert_reads(&ranked().await, &[
        ("where: {rank: 2}", "bd"),
        ("where: {rank: null}", "c"),
        ("where: {}", "abcde"),
        ("where: null, where_in: null, order: null, limit: null, offset: null, source: null", "abcde"),
        ("where_in: {rank: [1, 3]}", "ae"),
        ("where_in: {rank: 1}", "a"),
        ("where_in: {rank: []}", ""),
        ("where_in: {rank: [null]}", "c"),
        ("where_in: {rank: [1, 3, null]}", "ace"),
        ("where_not_in: {rank: [1, 3]}", "bcd"),
        ("where_not_in: {rank: []}", "abcde"),
        ("where_not_in: {rank: [null]}", "abde"),
        ("where_not_in: {rank: [2, null]}", "ae"),
        ("where_not_in: {rank: [1], title: [\"b\", \"e\"]}", "cd"),
        ("where_between: {rank: [2, 3]}", "bde"),
        ("where_between: {rank: [null, 2]}", "abd"),
        ("where_between: {rank: [3, null]}", "e"),
        ("where_between: {rank: [null, null]}", "abcde"),
        ("where_between: {rank: [3, 1]}", ""),
        ("where: {rank: 2}, where_in: {title: [\"a\", \"b\"]}, where_like: {title: \"_\"}", "b"),
        ("where: {rank: 2}, where_in: {rank: [1, null]}", ""),
        ("where: {deleted_at: null}, where_between: {created_at: [\"2020-01-01T00:00:00Z\", null]}", "abcde"),
    ]).await;
}

#[tokio::test]
async fn malformed_filters_are_bad_input() {
    let world = World::new().await;
    let too_long = format!("where_like: {{title: \"{}\"}}", "é".repeat(1025));
    for (arguments, field) in [
        ("where_between: {rank: [1]}", "rank"),
        ("where_between: {rank: []}", "rank"),
        ("where_between: {rank: [1, 2, 3]}", "rank"),
        ("where_between: {rank: null}", "rank"),
        ("where_in: {rank: null}", "rank"),
        ("where_not_in: {rank: null}", "rank"),
        ("where_like: {title: null}", "title"),
        ("where_ilike: {title: null}", "title"),
        ("where_like: {rank: 1}", "rank"),
        ("where_like: {id: \"0%\"}", "id"),
        (r#"where_like: {title: "a\\"}"#, "title"),
        (r#"where_like: {title: "\u0000"}"#, "title"),
        (&too_long, "title"),
        ("where: {id: \"7\"}", "id"),
        ("where: {plain: \"x\"}", "plain"),
        ("order: [{column: \"plain\"}]", "plain"),
        ("order: [{column: \"rank\", order: \"up\"}]", "rank"),
        ("order: [{column: \"rank\", nulls: \"middle\"}]", "rank"),
    ] {
        assert_eq!(
            world.trusted.fault(&format!("read_note({arguments})")).await,
            json!(["BAD_INPUT", field]),
            "{arguments}"
        );
    }
    for arguments in
        ["order: [{column: \"rank; DROP TABLE note\"}]", "order: [null]", "limit: -1", "offset: -1"]
    {
        assert_eq!(
            world.trusted.code(&format!("read_note({arguments})")).await,
            "BAD_INPUT",
            "{arguments}"
        );
    }
    assert_eq!(
        world.trusted.fault("read_sample(order: [{column: \"json\"}])").await,
        json!(["BAD_INPUT", "json"])
    );
}

#[tokio::test]
async fn patterns_match_alike_on_both_databases() {
    let texts = [
        "Love",
        "love",
        "a%b",
        "a_b",
        "axb",
        "a\\b",
        "a*b",
        "a?b",
        "a[b]",
        "a^-b",
        "a\nb",
        "a😀b",
        "ÉCOLE",
        "école",
        "ΟΔΟΣ",
        "οδος",
        "\u{212A}m",
        "straße",
        "STRAẞE",
        "strasse",
        "İ",
        "ı",
        "I",
    ];
    let world = notes(texts.iter().map(|text| json!({ "body": text })).collect()).await;
    let longest = "%".repeat(1020) + "Love";
    let cases: &[(&str, &str, &[&str])] = &[
        ("like", "L%", &["Love"]),
        ("like", "ove", &[]),
        ("like", "a_b", &["a%b", "a_b", "axb", "a\\b", "a*b", "a?b", "a\nb", "a😀b"]),
        ("like", r"a\%b", &["a%b"]),
        ("like", r"a\_b", &["a_b"]),
        ("like", r"a\\b", &["a\\b"]),
        ("like", r"a\xb", &["axb"]),
        ("like", "a*b", &["a*b"]),
        ("like", "a?b", &["a?b"]),
        ("like", "a[b]", &["a[b]"]),
        ("like", "%^-%", &["a^-b"]),
        ("like", "é%", &["école"]),
        ("like", &longest, &["Love"]),
        ("ilike", "lOVE", &["Love", "love"]),
        ("ilike", "École", &["ÉCOLE", "école"]),
        ("ilike", "%σ", &["ΟΔΟΣ", "οδος"]),
        ("ilike", "km", &["\u{212A}m"]),
        ("ilike", "STRAßE", &["straße", "STRAẞE"]),
        ("ilike", "i", &["I"]),
        ("ilike", r"A\%B", &["a%b"]),
        ("ilike", "A[B]", &["a[b]"]),
    ];
    for (kind, pattern, expected) in cases {
        let found = world
            .trusted
            .column(&format!("read_note(where_{kind}: {{body: {}}})", json!(pattern)), "body")
            .await;
        assert_eq!(found, json!(expected), "{kind} {pattern}");
    }
    let every_letter = "aéσk".repeat(256);
    assert_eq!(
        world
            .trusted
            .count(&format!("count_note(where_ilike: {{body: \"{every_letter}\"}})"))
            .await,
        0
    );
}

#[tokio::test]
async fn an_absent_variable_never_widens_a_filter() {
    let world = ranked().await;
    for (declared, arguments) in [
        ("$v: ID", "where: {id: $v}"),
        ("$v: [Int]", "where_in: {rank: $v}"),
        ("$v: Int", "where_not_in: {rank: [1, $v]}"),
        ("$v: Int", "where_between: {rank: [$v, 2]}"),
        ("$v: String", "where_ilike: {title: $v}"),
        ("$v: Note__Source_Metadata", "source: {_metadata: $v, _direction: \"to\"}"),
    ] {
        let response = world
            .trusted
            .send(&format!(
                "mutation({declared}) {{ delete_note({arguments}, limit: 9) {{ __typename }} }}"
            ))
            .await;
        assert_eq!(code_of(&response), "BAD_INPUT", "{arguments}");
        assert!(response["errors"][0]["message"].as_str().unwrap().contains("`$v`"), "{response}");
    }
    let whole_arguments = "query($w: Note_Query__Where, $limit: Int) { read_note(where: $w, limit: $limit) { __typename } }";
    assert_eq!(world.trusted.value(whole_arguments).await.as_array().unwrap().len(), 5);
    let supplied = "query($v: Int) { read_note(where: {rank: $v}) { attributes { title } } }";
    assert_eq!(
        world.trusted.value_with(supplied, json!({ "v": null })).await,
        json!([{ "attributes": { "title": "c" } }])
    );
}

#[tokio::test]
async fn order_places_nulls_first_unless_told_and_breaks_ties_by_id() {
    assert_reads(&ranked().await, &[
        ("order: [{column: \"rank\"}]", "cabde"),
        ("order: [{column: \"rank\", order: \"DESC\"}]", "cebda"),
        ("order: [{column: \"rank\", order: \"Asc\", nulls: \"LAST\"}]", "abdec"),
        ("order: [{column: \"rank\", order: \"desc\", nulls: \"last\"}, {column: \"title\", order: \"desc\"}]", "edbac"),
        ("order: [{column: \"rank\"}, {column: \"rank\", order: \"desc\"}]", "cabde"),
        ("order: [{column: \"id\", order: \"desc\"}]", "edcba"),
        ("order: []", "abcde"),
        ("order: [{column: \"rank\"}], limit: 2, offset: 1", "ab"),
        ("limit: 0", ""),
        ("offset: 2147483647", ""),
    ]).await;
}

#[tokio::test]
async fn ties_in_time_follow_its_direction() {
    let at = "2026-01-01T00:00:00Z";
    let row = |number, title| json!({ "id": id(number), "title": title, "created_at": at, "updated_at": at });
    assert_reads(&notes(json!([row(2, "b"), row(1, "a"), row(3, "c")])).await, &[
        ("order: [{column: \"created_at\"}]", "abc"),
        ("order: [{column: \"created_at\", order: \"desc\"}]", "cba"),
        ("order: [{column: \"updated_at\", order: \"desc\"}]", "cba"),
        ("order: [{column: \"created_at\", order: \"desc\"}, {column: \"rank\", order: \"desc\"}]", "abc"),
    ]).await;
}

#[tokio::test]
async fn an_entity_has_a_default_order_and_direction() {
    let world = World::new().await;
    for title in ["b", "c", "a"] {
        world.trusted.titled("memo", title).await;
    }
    assert_eq!(world.trusted.titles("read_memo").await, json!(["a", "c", "b"]));
    assert_eq!(
        world.trusted.titles("read_memo(order: [{column: \"title\"}])").await,
        json!(["c", "b", "a"])
    );
}

#[tokio::test]
async fn a_limit_has_a_default_and_a_maximum_that_refuses() {
    let world = notes((0..20).map(|rank| json!({ "rank": rank })).collect()).await;
    assert_eq!(world.trusted.ids("read_note").await.len(), 16);
    assert_eq!(world.trusted.ids("read_note(limit: 1024)").await.len(), 20);
    assert_eq!(world.trusted.code("read_note(limit: 1025)").await, "LIMIT_EXCEEDED");

    let world = World::limited(|limits| (limits.default_limit, limits.max_limit) = (1, 2)).await;
    for title in ["a", "b", "c"] {
        world.trusted.titled("note", title).await;
    }
    assert_reads(&world, &[("where: {}", "a"), ("limit: 2", "ab")]).await;
    assert_eq!(world.trusted.code("read_note(limit: 3)").await, "LIMIT_EXCEEDED");
}

#[tokio::test]
async fn count_gives_one_entry_for_each_label_in_order() {
    let world = ranked().await;
    let count = async |arguments: &str| {
        world.trusted.value(&call(&format!("count_note{arguments}"), "select count")).await
    };
    assert_eq!(count("").await, json!([{ "select": "count(*)", "count": 5 }]));
    assert_eq!(count("(where: {rank: 9})").await, json!([{ "select": "count(*)", "count": 0 }]));
    assert_eq!(
        count("(count: {rank: \"\\\"; --\", id: \"all\", body: \"all\"})").await,
        json!([{ "select": "\"; --", "count": 4 }, { "select": "all", "count": 5 }, { "select": "all", "count": 0 }]),
    );
}

#[tokio::test]
async fn ranges_on_leading_columns_of_the_order_form_a_tuple() {
    // Ranks and bodies: a (null, 5), b (1, null), c (1, 5), d (1, 6), e (2, 1), f (3, 6), g (3, 7), h (4, 0).
    let cells = [
        (None, Some("5")),
        (Some(1), None),
        (Some(1), Some("5")),
        (Some(1), Some("6")),
        (Some(2), Some("1")),
        (Some(3), Some("6")),
        (Some(3), Some("7")),
        (Some(4), Some("0")),
    ];
    let world = notes(
        cells
            .iter()
            .zip('a'..)
            .map(|((rank, body), title)| json!({ "title": title, "rank": rank, "body": body }))
            .collect(),
    )
    .await;
    let range = |rank: &str, body: &str, first: &str, second: &str| {
        format!(
            "where_between: {{rank: {rank}, body: {body}}}, order: [{{column: \"rank\" {first}}}, {{column: \"body\" {second}}}]"
        )
    };
    let (desc, last) = ("order: \"desc\"", "nulls: \"last\"");
    assert_reads(&world, &[
        (&range("[1, 3]", "[\"5\", null]", "", ""), "defg"),
        (&range("[1, 3]", "[\"5\", \"7\"]", "", ""), "def"),
        (&range("[3, 1]", "[\"7\", \"5\"]", desc, desc), "febd"),
        (&range("[1, 3]", "[null, \"7\"]", "", ""), "bcdef"),
        (&range("[null, 1]", "[null, \"6\"]", "", ""), "abc"),
        (&range("[1, null]", "[\"5\", null]", last, last), "dbefgha"),
        (&range("[1, 3]", "[\"6\", \"6\"]", "", desc), "ceg"),
        // One bounded column is a plain range, and so is one that does not lead the order.
        (&range("[1, 3]", "[null, null]", desc, ""), "fgebcd"),
        ("where_between: {rank: [1, 3], body: [\"5\", \"6\"]}, order: [{column: \"title\"}, {column: \"rank\"}, {column: \"body\"}]", "cdf"),
        ("where_between: {rank: [1, 3], body: [\"5\", \"7\"], title: [\"e\", null]}, order: [{column: \"rank\"}, {column: \"body\"}]", "ef"),
    ]).await;
    assert_eq!(
        world
            .trusted
            .fault(&format!("read_note({})", range("[null, 3]", "[\"5\", \"7\"]", "", "")))
            .await,
        json!(["BAD_INPUT", "body"])
    );
}
