//! `unique` and `indexes` of several fields, and `renamed_values`.

use gauze::App;
use serde_json::json;

use super::{fill, numbers, world};
use crate::support::{Project, World, id};

#[tokio::test]
async fn rows_clash_only_if_all_of_a_unique_list_is_equal_and_none_of_it_null() {
    let world = world().await;
    let user = world.user(1);
    let names = [("a", Some("b")), ("a", Some("c")), ("b", Some("b")), ("a", None), ("a", None)];
    fill(
        &user,
        "favourite",
        names.map(|(first, last)| json!({ "first": first, "last": last })).into(),
    )
    .await;
    let update = |last: &str| {
        format!(r#"update_favourite(where: {{id: "{}"}}, attributes: {{last: "{last}"}})"#, id(2))
    };
    for operation in [r#"create_favourite(attributes: {first: "a", last: "b"})"#, &update("b")] {
        let response = user.send(&crate::support::call(operation, "id")).await;
        assert_eq!(response["errors"][0]["extensions"], json!({ "code": "CONFLICT" }));
        assert!(
            response["errors"][0]["message"]
                .as_str()
                .unwrap()
                .contains("the same `first` and `last`"),
            "{response}"
        );
    }
    assert_eq!(
        numbers(&user, r#"read_favourite(where: {first: "a"}, order: {column: "last"})"#).await,
        [4, 5, 1, 2]
    );

    // Text that does not compress.
    let long = |start: u32, length: u32| {
        String::from_iter(
            (0..length).filter_map(|n| char::from_u32(0x10000 + (start + n) * 7919 % 0xfffff)),
        )
    };
    assert_eq!(
        user.create_code("favourite", json!({ "first": long(0, 256), "last": long(256, 256) }))
            .await,
        "OK"
    );
    assert_eq!(
        user.create_code("favourite", json!({ "first": long(0, 256), "last": long(256, 257) }))
            .await,
        "LIMIT_EXCEEDED"
    );
    assert_eq!(user.code(&update(&long(0, 512))).await, "LIMIT_EXCEEDED");
}

#[test]
fn check_reports_every_mistake() {
    let ran = Project::new(
        r#"[entities.a]
unique = ["x", "y"]
indexes = [[], ["x", "x"], ["x", "z"], ["body"], ["data"], ["x", "y"], ["x", "y"], ["broken"]]
[entities.a.fields]
x = "int"
y = { type = "int", renamed_values = { a = "b" } }
body = "text"
data = "json"
broken = "innt"
state = { type = "enum", values = ["a", "b", "c", "d", "e"], renamed_values = { a = "x", b = "x", c = "c", d = 1, e = "no name", old = "a" } }
"#,
    )
    .run(&["check"]);
    assert_eq!(ran.code, 1);
    insta::assert_snapshot!(ran.err);
}

fn note(options: &str, fields: &str) -> String {
    format!(
        "[app]\nagent_types = [\"user\"]\n[entities.note]\n{options}\nfields = {{ {fields} }}\n"
    )
}

#[tokio::test]
async fn a_migration_treats_a_list_as_it_does_the_index_of_one_field() {
    let plain = r#"a = "int", b = "int", up = "uuid""#;
    let mut world = World::of(App::from_toml(&note("", plain)).unwrap()).await;
    let rows =
        [(1, Some(1)), (1, Some(1)), (1, None), (1, None)].map(|(a, b)| json!({ "a": a, "b": b }));
    fill(&world.trusted, "note", rows.into()).await;
    world.migrate(&note(r#"indexes = [["a", "b"]]"#, plain), false).await.unwrap();
    let unique = r#"unique = [["a", "b"]]"#;
    let refusal = world.migrate(&note(unique, plain), false).await.unwrap_err();
    assert!(refusal.contains("`note(a, b)` is to be unique, and 2 rows would share"), "{refusal}");
    let with_default = format!(r#"{plain}, c = {{ type = "int", default = 1 }}"#);
    let refusal =
        world.migrate(&note(r#"unique = [["a", "c"]]"#, &with_default), false).await.unwrap_err();
    assert!(refusal.contains("`note(a, c)` is to be unique, and 4 rows"), "{refusal}");

    world.trusted.ids(&format!(r#"delete_note(where: {{id: "{}"}})"#, id(2))).await;
    let both = "unique = [[\"a\", \"b\"]]\nindexes = [[\"up\", \"a\"]]";
    for (options, fields) in [
        (both, plain),
        (both, r#"a = "bigint", b = "string", up = { type = "reference", to = "note" }"#),
        (
            &format!("table = \"notes\"\n{both}"),
            r#"a = { type = "bigint", required = true }, b = "string", up = "uuid""#,
        ),
        (
            r#"unique = [["c", "a"]]"#,
            r#"a = "bigint", c = { type = "string", renamed_from = "b" }"#,
        ),
        ("", r#"a = "bigint""#),
    ] {
        world.migrate(&note(options, fields), true).await.unwrap();
        assert_eq!(numbers(&world.trusted, "read_note").await, [1, 3, 4]);
        let name = if fields.contains("c =") { "c" } else { "b" };
        if !options.is_empty() {
            let stored = &world.trusted.column("read_note", name).await[0];
            let twin = json!({ "a": 1, name: stored });
            assert_eq!(world.trusted.create_code("note", twin).await, "CONFLICT", "{fields}");
        }
    }
}

#[tokio::test]
async fn a_migration_refuses_an_index_whose_entries_would_be_too_large() {
    let fields = r#"a = "string", b = "string", c = "string""#;
    let mut world = World::of(App::from_toml(&note("", fields)).unwrap()).await;
    let text = "\u{10000}".repeat(171);
    fill(&world.trusted, "note", json!([{ "a": text, "b": text, "c": text }, { "a": text }])).await;
    let with_default = format!(r#"{fields}, d = {{ type = "string", default = "{text}" }}"#);
    for (last, fields) in [("c", fields), ("d", &with_default)] {
        let declarations = note(&format!(r#"indexes = [["a", "b", "{last}"]]"#), fields);
        let refusal = world.migrate(&declarations, false).await.unwrap_err();
        assert!(refusal.contains("1 row would put more than 2048 bytes"), "{refusal}");
    }
    world.migrate(&note(r#"indexes = [["a", "b"]]"#, fields), false).await.unwrap();
}

#[tokio::test]
async fn text_that_becomes_an_enum_follows_its_renamed_values() {
    let up = r#"up = { type = "reference", to = "note" }"#;
    let before = note("", &format!(r#"{up}, state = "string""#));
    let mut world = World::of(App::from_toml(&before).unwrap()).await;
    fill(&world.trusted, "note", json!([{ "state": "old", "up": id(1) }, { "state": "kept" }]))
        .await;
    let state = r#"{ type = "enum", values = ["new", "kept"], renamed_values = { new = "old" } }"#;
    let after = note("", &format!("{up}, state = {state}"));
    let refusal = world.migrate(&after, false).await.unwrap_err();
    assert!(refusal.contains("every stored value converts"), "{refusal}");
    world.migrate(&after, true).await.unwrap();
    assert_eq!(world.trusted.column("read_note", "state").await, json!(["new", "kept"]));
}

#[tokio::test]
async fn stored_values_follow_a_rename_once() {
    let state = |values: &str, renames: &str| {
        let options =
            format!(r#"type = "enum", values = [{values}], renamed_values = {{ {renames} }}"#);
        let parent = r#"up = { type = "reference", to = "note" }"#;
        note(
            r#"indexes = [["plain", "up"]]"#,
            &format!("{parent}, state = {{ {options}, unique = true }}, plain = {{ {options} }}"),
        )
    };
    let mut world = World::of(App::from_toml(&state(r#""a", "b""#, "")).unwrap()).await;
    let rows = [Some("a"), Some("b"), None]
        .map(|value| json!({ "state": value, "plain": value, "up": id(1) }));
    fill(&world.trusted, "note", rows.into()).await;
    for (values, renames, expected) in [
        (r#""a", "b""#, r#"a = "b", b = "a""#, ["b", "a"]),
        (r#""a", "b", "x""#, r#"a = "b", b = "a""#, ["b", "a"]),
        (r#""a", "b""#, "", ["b", "a"]),
        // As when a commit is reverted.
        (r#""a", "b", "x""#, r#"a = "b", b = "a""#, ["b", "a"]),
        (r#""a", "c""#, r#"c = "b""#, ["c", "a"]),
    ] {
        world.migrate(&state(values, renames), false).await.unwrap();
        for field in ["state", "plain"] {
            assert_eq!(
                world.trusted.column("read_note", field).await,
                json!([expected[0], expected[1], null]),
                "{renames}"
            );
        }
    }
    let refusal = world.migrate(&state(r#""a""#, r#"a = "c""#), false).await.unwrap_err();
    assert!(refusal.contains("`note.state` is to be unique, and 2 rows"), "{refusal}");
    let refusal = world.migrate(&state(r#""d""#, r#"d = "c""#), false).await.unwrap_err();
    assert!(refusal.contains("do not fit 1 row"), "{refusal}");
}
