//! Edge values of each type: written, read, filtered and ordered.

use proptest::prelude::*;
use serde_json::{Value, json};

use crate::support::{World, block_on, call, code_of, id, seeded};

/// For each field, its values in ascending order, in the form in which they are read back.
fn ascending() -> Vec<(&'static str, Value)> {
    let long = "\u{10FFFF}".repeat(512);
    vec![
        (
            "string",
            json!([
                "", "\t", " ", "\"'; --", "1", "10", "9", "B", "Z", "\\", "a", "a ", "e\u{301}",
                "z", "é", "\u{FFFD}", "😀", long
            ]),
        ),
        ("text", json!(["\n", "\r\n", "A".repeat(100_000), "null", "\u{FEFF}"])),
        ("int", json!([i32::MIN, -1, 0, 9, 10, i32::MAX])),
        (
            "bigint",
            json!([
                "-9223372036854775808",
                "-1",
                "0",
                "9007199254740992",
                "9007199254740993",
                "9223372036854775807"
            ]),
        ),
        (
            "float",
            json!([
                f64::MIN,
                -1.0,
                0.0,
                5e-324,
                2.2250738585072014e-308,
                0.1,
                0.30000000000000004,
                1.0,
                1e23,
                f64::MAX
            ]),
        ),
        (
            "decimal",
            json!([
                "-9999999999999999.99",
                "-0.01",
                "0.00",
                "0.10",
                "9.00",
                "10.00",
                "9999999999999999.98",
                "9999999999999999.99"
            ]),
        ),
        (
            "fraction",
            json!([
                "-0.999999999999999999",
                "0.000000000000000000",
                "0.000000000000000001",
                "0.999999999999999999"
            ]),
        ),
        ("whole", json!(["-999999999999999999", "0", "999999999999999999"])),
        ("boolean", json!([false, true])),
        (
            "uuid",
            json!([
                id(0),
                id(10),
                "7fffffff-0000-0000-0000-000000000000",
                "80000000-0000-0000-0000-000000000000",
                "ffffffff-ffff-ffff-ffff-ffffffffffff"
            ]),
        ),
        (
            "datetime",
            json!([
                "0001-01-01T00:00:00.000000Z",
                "1969-12-31T23:59:59.999999Z",
                "2026-01-31T09:30:00.000000Z",
                "2026-01-31T09:30:00.000001Z",
                "9999-12-31T23:59:59.999999Z"
            ]),
        ),
        ("date", json!(["0001-01-01", "0999-12-31", "2024-02-29", "9999-12-31"])),
        ("mood", json!(["Zany", "null_and_void", "sad", "true_blue"])),
    ]
}

async fn matching(world: &World, field: &str, argument: &str, given: Value) -> Value {
    let ty = if argument == "where" { "Where" } else { "Where_Array" };
    let query = format!(
        "query($given: Sample_Query__{ty}) {{ read_sample({argument}: $given, order: {{column: \"{field}\"}}, limit: 1000) {{ attributes {{ {field} }} }} }}"
    );
    let rows = world.trusted.value_with(&query, json!({ "given": { field: given } })).await;
    rows.as_array().unwrap().iter().map(|row| row["attributes"][field].clone()).collect()
}

#[tokio::test]
async fn edge_values_are_written_read_filtered_and_ordered() {
    let world = World::new().await;
    for (field, values) in ascending() {
        let values = values.as_array().unwrap();
        for value in values.iter().rev() {
            world.trusted.create("sample", json!({ field: value })).await;
        }
        assert_eq!(
            matching(&world, field, "where_not_in", json!([null])).await,
            json!(values),
            "{field}"
        );
        assert_eq!(
            matching(&world, field, "where_in", json!(values)).await,
            json!(values),
            "{field}"
        );
        for (position, value) in values.iter().enumerate() {
            assert_eq!(
                matching(&world, field, "where", value.clone()).await,
                json!([value]),
                "{field}"
            );
            assert_eq!(
                matching(&world, field, "where_between", json!([value, null])).await,
                json!(values[position..]),
                "{field}"
            );
            assert_eq!(
                matching(&world, field, "where_between", json!([null, value])).await,
                json!(values[..=position]),
                "{field}"
            );
        }
        let descending = format!(
            "read_sample(order: {{column: \"{field}\", order: \"desc\", nulls: \"last\"}}, limit: {})",
            values.len()
        );
        assert_eq!(
            world.trusted.column(&descending, field).await,
            json!(values.iter().rev().collect::<Vec<_>>()),
            "{field}"
        );
    }
}

#[tokio::test]
async fn other_spellings_come_back_in_the_one_form() {
    let world = World::new().await;
    let cases = [
        ("int", json!(7.0), json!(7)),
        ("bigint", json!(9007199254740993_i64), json!("9007199254740993")),
        ("float", json!(3), json!(3.0)),
        ("float", json!(-0.0), json!(0.0)),
        ("decimal", json!("1.5"), json!("1.50")),
        ("decimal", json!("1.500000000000000000000000000000000"), json!("1.50")),
        ("decimal", json!("-0"), json!("0.00")),
        ("decimal", json!(19.99), json!("19.99")),
        ("decimal", json!(1234567890123.45), json!("1234567890123.45")),
        ("decimal", json!(7), json!("7.00")),
        (
            "uuid",
            json!("ABCDEF00-0000-0000-0000-00000000000A"),
            json!("abcdef00-0000-0000-0000-00000000000a"),
        ),
        ("datetime", json!("2026-01-31T10:30:00+01:00"), json!("2026-01-31T09:30:00.000000Z")),
        ("datetime", json!("2026-01-31t09:30:00.123456789z"), json!("2026-01-31T09:30:00.123456Z")),
        ("datetime", json!("2016-12-31T23:59:60Z"), json!("2017-01-01T00:00:00.000000Z")),
        (
            "json",
            json!({"z": 1, "a": [null, {"y": 1.5, "b": "\u{0}"}]}),
            json!({"z": 1, "a": [null, {"y": 1.5, "b": "\u{0}"}]}),
        ),
        ("json", json!("123"), json!("123")),
        ("json", json!(123), json!(123)),
        ("json", json!(false), json!(false)),
    ];
    for (field, given, expected) in cases {
        let query = format!(
            "mutation($a: Sample_Mutation__Attributes) {{ create_sample(attributes: $a) {{ attributes {{ id {field} }} }} }}"
        );
        let created = world.trusted.value_with(&query, json!({ "a": { field: given } })).await[0]["attributes"].clone();
        let read = world
            .trusted
            .column(&format!("read_sample(where: {{id: {}}})", created["id"]), field)
            .await;
        // As text, so that the order of keys counts.
        assert_eq!(
            [created[field].to_string(), read[0].to_string()],
            [expected.to_string(), expected.to_string()],
            "{field}: {given}"
        );
    }
}

#[tokio::test]
async fn a_bad_value_is_refused_with_its_field_and_the_remedy() {
    let world = World::new().await;
    let cases = [
        ("string", json!("a\u{0}b"), "U+0000"),
        ("text", json!("\u{0}"), "U+0000"),
        ("string", json!("x".repeat(513)), "at most 512"),
        ("string", json!(5), "string"),
        ("int", json!(2147483648_i64), "2147483647"),
        ("int", json!(1.5), "whole number"),
        ("int", json!("1"), "whole number"),
        ("bigint", json!("9223372036854775808"), "9223372036854775807"),
        ("bigint", json!(9223372036854775808_u64), "9223372036854775807"),
        ("bigint", json!(1e17), "string"),
        ("bigint", json!("1.0"), "whole number"),
        ("float", json!("NaN"), "finite"),
        ("decimal", json!("1.005"), "2 decimal places"),
        ("decimal", json!(0.1 + 0.2), "string"),
        ("decimal", json!(1234567890123456_i64), "string"),
        ("decimal", json!("10000000000000000"), "16 digits"),
        ("decimal", json!("1e3"), "plain digits"),
        ("decimal", json!("1,50"), "plain digits"),
        ("decimal", json!("."), "plain digits"),
        ("fraction", json!("1"), "0 digits"),
        ("boolean", json!(1), "true or false"),
        ("uuid", json!("00000000000000000000000000000001"), "8-4-4-4-12"),
        ("uuid", json!(1), "8-4-4-4-12"),
        ("datetime", json!("2026-01-31T09:30:00"), "no offset"),
        ("datetime", json!("2026-01-31"), "RFC 3339"),
        ("datetime", json!("0001-01-01T00:00:00+01:00"), "years 1 to 9999"),
        ("datetime", json!("9999-12-31T23:59:59-01:00"), "years 1 to 9999"),
        ("date", json!("2026-02-30"), "2026-01-31"),
        ("date", json!("2026-1-3"), "2026-01-31"),
        ("date", json!("0000-01-01"), "years 1 to 9999"),
        ("mood", json!("SAD"), "`sad`"),
    ];
    for (field, given, remedy) in cases {
        let response = world.trusted.try_create("sample", json!({ field: given })).await;
        let error = &response["errors"][0];
        assert_eq!(
            error["extensions"],
            json!({ "code": "BAD_INPUT", "field": field }),
            "{given}: {response}"
        );
        assert!(error["message"].as_str().unwrap().contains(remedy), "{given}: {error}");
    }
    assert_eq!(world.trusted.count("count_sample").await, 0);
}

#[tokio::test]
async fn bounds_hold_for_writes_and_not_for_filters() {
    let world = World::new().await;
    let cases = [
        ("name", json!(["😀😀", "😀😀😀😀"]), json!(["😀", "abcde", null])),
        ("long", json!(["é".repeat(1024)]), json!(["x".repeat(1025)])),
        ("int", json!([-5, 5]), json!([-6, 6])),
        (
            "bigint",
            json!(["-9007199254740993", "9007199254740993"]),
            json!(["-9007199254740994", "9007199254740994"]),
        ),
        ("float", json!([0.5, 1.5]), json!([0.49, 1.51])),
        ("decimal", json!(["0.10", "9.99"]), json!(["0.09", "10"])),
    ];
    let row = world.trusted.create("bounded", json!({ "name": "ok" })).await;
    let update = format!(
        "mutation($a: Bounded_Mutation__Attributes) {{ update_bounded(where: {{id: \"{row}\"}}, attributes: $a) {{ __typename }} }}"
    );
    for (field, within, beyond) in cases {
        for (values, code) in [(within, "OK"), (beyond, "BAD_INPUT")] {
            for value in values.as_array().unwrap() {
                assert_eq!(
                    world
                        .trusted
                        .create_code("bounded", json!({ "name": "ok", field: value }))
                        .await,
                    code,
                    "{field}: {value}"
                );
                assert_eq!(
                    code_of(
                        &world.trusted.send_with(&update, json!({ "a": { field: value } })).await
                    ),
                    code,
                    "{field}: {value}"
                );
            }
        }
    }
    assert_eq!(
        world.trusted.count("count_bounded(where: {name: \"far too long\", int: 100})").await,
        0
    );
    assert_eq!(
        world.trusted.fault("count_sample(where: {decimal: \"0.001\"})").await,
        json!(["BAD_INPUT", "decimal"])
    );
    assert_eq!(
        world.trusted.fault("count_sample(where_in: {string: [\"\\u0000\"]})").await,
        json!(["BAD_INPUT", "string"])
    );
}

#[tokio::test]
async fn a_default_fills_an_absent_field_but_not_a_null() {
    let world = World::new().await;
    let create = async |attributes: &str| {
        world
            .trusted
            .value(&call(
                &format!("create_bounded(attributes: {{name: \"ok\" {attributes}}})"),
                "attributes { int mood json }",
            ))
            .await[0]["attributes"]
            .to_string()
    };
    assert_eq!(create("").await, r#"{"int":1,"mood":"sad","json":{"z":1,"a":[true]}}"#);
    assert_eq!(
        create("int: null, json: null, mood: true_blue").await,
        r#"{"int":null,"mood":"true_blue","json":null}"#
    );
    assert_eq!(
        world.trusted.fault("create_bounded(attributes: {name: \"ok\", mood: null})").await,
        json!(["BAD_INPUT", "mood"])
    );
    assert_eq!(world.trusted.fault("create_bounded").await, json!(["BAD_INPUT", "name"]));
}

/// On SQLite a list travels as JSON text, so each float must survive being printed and parsed.
#[test]
fn any_float_is_found_in_a_list() {
    let floats = prop::collection::vec(prop::num::f64::NORMAL | prop::num::f64::SUBNORMAL, 200);
    let check = async |mut floats: Vec<f64>| {
        let world = World::new().await;
        let transaction = world.gauze.trusted().begin().await.unwrap();
        for float in &floats {
            crate::entities::sample::create(
                &transaction,
                crate::entities::Sample { float: Some(*float), ..Default::default() },
            )
            .await
            .unwrap();
        }
        transaction.commit().await.unwrap();
        floats.sort_by(f64::total_cmp);
        assert_eq!(matching(&world, "float", "where_in", json!(floats)).await, json!(floats));
    };
    seeded(3)
        .run(&floats, |floats| {
            block_on(check(floats));
            Ok(())
        })
        .unwrap();
}

#[tokio::test]
async fn a_number_that_its_double_would_round_is_no_decimal_and_no_bigint() {
    let world = World::new().await;
    let user = world.user(1);
    for (field, number, code) in [
        ("decimal", "19.9999999999999999", "BAD_INPUT"),
        ("decimal", "-1.00000000000000001E1", "BAD_INPUT"),
        ("decimal", "1e-400", "BAD_INPUT"),
        ("bigint", "1.00000000000000000001", "BAD_INPUT"),
        ("decimal", "20.000000000000000000", "OK"),
        ("bigint", "9007199254740993", "OK"),
        ("float", "19.9999999999999999", "OK"),
    ] {
        let literal = format!("create_sample(attributes: {{{field}: {number}}})");
        assert_eq!(user.code(&literal).await, code, "{literal}");
        let query = "mutation($a: Sample_Mutation__Attributes) { create_sample(attributes: $a) { __typename } }";
        let body =
            format!(r#"{{"query": "{query}", "variables": {{"a": {{"{field}": {number}}}}}}}"#);
        assert_eq!(code_of(&user.post(body).await.json()), code, "{field}: {number}");
    }
}

/// serde_json would take the object for the JSON in its string. So this test reads answers as text.
#[tokio::test]
async fn no_key_of_a_json_value_has_a_meaning() {
    const KEY: &str = "$serde_json::private::RawValue";
    let declarations = format!(
        "[app]\nagent_types = [\"user\"]\n[entities.note.fields]\nj = {{ type = \"json\", default = {{ \"{KEY}\" = \"plain\" }} }}"
    );
    let app = || gauze::App::from_toml(&declarations).unwrap();
    let mut world = World::of(app()).await;
    world.serve(gauze::Gauze::connect(app(), &world.scratch.url).await.unwrap()).await;
    let send = async |query: &str, variables: Value| {
        world.trusted.post(json!({ "query": query, "variables": variables }).to_string()).await.text
    };
    let (shown, marked) = ("attributes { j }", |text: &str| json!({ KEY: text }));
    for _ in 0..2 {
        let created = send(&call("create_note", shown), json!({})).await;
        assert!(created.contains(&marked("plain").to_string()), "{created}");
    }
    for value in [marked("[1]"), marked(&"[".repeat(200)), json!([{ KEY: "1", "b": 2 }])] {
        let update = "mutation($j: JSON) { cursor_update_note(where_not_in: {id: [null]}, limit: 1, attributes: {j: $j}) { page_info { next_cursor } } }";
        let first: Value = send(update, json!({ "j": value })).await.parse().unwrap();
        let cursor = &first["data"]["cursor_update_note"]["page_info"]["next_cursor"];
        let next = call(&format!("cursor_update_note(cursor: {cursor})"), "__typename");
        assert!(!send(&next, json!({})).await.contains("errors"));
        let row = json!({ "attributes": { "j": value } });
        let expected = json!({ "data": { "read_note": [row, row] } }).to_string();
        assert_eq!(send(&call("read_note", shown), json!({})).await, expected);
    }
}
