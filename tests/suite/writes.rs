//! Create, update and delete; managed fields; transactions and errors.

use serde_json::{Value, json};

use crate::support::{World, call, code_of, id};

const MANAGED: &str = "attributes { id created_at updated_at deleted_at }";

#[tokio::test]
async fn later_creates_get_larger_version_7_ids_and_later_times() {
    let world = World::new().await;
    let fields: String =
        (0..50).map(|number| format!("n{number}: create_note {{ {MANAGED} }} ")).collect();
    let response = world.user(1).send(&format!("mutation {{ {fields} }}")).await;
    let rows: Vec<&Value> = response["data"]
        .as_object()
        .unwrap()
        .values()
        .map(|created| &created[0]["attributes"])
        .collect();
    assert_eq!(rows.len(), 50);
    for field in ["id", "created_at"] {
        assert!(
            rows.is_sorted_by(|earlier, later| earlier[field].as_str() < later[field].as_str()),
            "{field}"
        );
    }
    assert_eq!(
        gauze::Uuid::parse_str(rows[0]["id"].as_str().unwrap()).unwrap().get_version_num(),
        7
    );
    assert_eq!(
        (&rows[0]["updated_at"], &rows[0]["deleted_at"]),
        (&rows[0]["created_at"], &Value::Null)
    );
}

#[tokio::test]
async fn only_a_create_in_the_database_realm_keeps_given_times() {
    let world = World::new().await;
    let old = "2001-01-01T00:00:00.000000Z";
    let given = |number| {
        format!(
            "attributes: {{id: \"{}\", created_at: \"{old}\", updated_at: \"{old}\", deleted_at: \"{old}\"}}",
            id(number)
        )
    };
    let run = async |client: &crate::support::Client, operation: String| {
        client.value(&call(&operation, MANAGED)).await[0]["attributes"].clone()
    };

    let imported = run(&world.trusted, format!("create_note({})", given(1))).await;
    assert_eq!(
        imported,
        json!({ "id": id(1), "created_at": old, "updated_at": old, "deleted_at": null })
    );

    let created = run(&world.user(1), format!("create_note({})", given(2))).await;
    assert!(
        created["id"] == id(2)
            && created["created_at"] != old
            && created["updated_at"] != old
            && created["deleted_at"].is_null()
    );

    let updated =
        run(&world.trusted, format!("update_note(where: {{id: \"{}\"}}, {})", id(2), given(3)))
            .await;
    assert_eq!(
        (&updated["id"], &updated["created_at"], &updated["deleted_at"]),
        (&created["id"], &created["created_at"], &Value::Null)
    );
    assert!(updated["updated_at"].as_str() > created["updated_at"].as_str());
}

#[tokio::test]
async fn metadata_and_a_prefix_name_the_row() {
    let world = World::new().await;
    let create = format!("create_memo(attributes: {{memo__id: \"{}\"}})", id(7));
    let row = world
        .trusted
        .value(&call(
            &create,
            "__typename _metadata { id type } attributes { memo__id memo__deleted_at }",
        ))
        .await;
    let attributes = json!({ "memo__id": id(7), "memo__deleted_at": null });
    assert_eq!(
        row,
        json!([{ "__typename": "Memo_Mutation", "_metadata": { "id": id(7), "type": "MEMO" }, "attributes": attributes }])
    );
}

#[tokio::test]
async fn in_an_update_absent_keeps_and_null_clears() {
    let world = World::new().await;
    world
        .trusted
        .create("note", json!({ "title": "a", "body": "b", "rank": 1, "plain": "p" }))
        .await;
    let update = "mutation($rank: Int, $plain: String) {
        update_note(where: {title: \"a\"}, attributes: {body: null, rank: $rank, plain: $plain}) { attributes { title body rank plain } } }";
    let updated = world.trusted.value_with(update, json!({ "plain": null })).await;
    assert_eq!(
        updated,
        json!([{ "attributes": { "title": "a", "body": null, "rank": 1, "plain": null } }])
    );
}

#[tokio::test]
async fn update_and_delete_need_a_condition_and_update_needs_attributes() {
    let world = World::new().await;
    world.trusted.titled("note", "a").await;
    for arguments in [
        "limit: 1",
        "where: {}",
        "where: null",
        "where_not_in: {rank: []}",
        "where_between: {rank: [null, null]}",
        "order: [{column: \"id\"}]",
    ] {
        for operation in [
            format!("delete_note({arguments})"),
            format!("update_note({arguments}, attributes: {{}})"),
            format!("cursor_delete_note({arguments})"),
        ] {
            assert_eq!(world.trusted.code(&operation).await, "BAD_INPUT", "{operation}");
        }
    }
    assert_eq!(world.trusted.code("update_note(where: {title: \"a\"})").await, "BAD_INPUT");
    assert_eq!(world.trusted.titles("delete_note(where_in: {rank: []})").await, json!([]));
    assert_eq!(
        world.trusted.titles("update_note(where: {title: \"a\"}, attributes: {})").await,
        json!(["a"])
    );
}

#[tokio::test]
async fn writes_return_the_rows_that_they_touched_in_order() {
    let world = World::new().await;
    for (title, rank) in [("a", 2), ("b", 4), ("c", 1), ("d", 3)] {
        world.trusted.create("note", json!({ "title": title, "rank": rank })).await;
    }
    let by_rank = "where_like: {title: \"%\"}, order: [{column: \"rank\", order: \"desc\"}]";
    assert_eq!(
        world
            .trusted
            .titles(&format!(
                "update_note({by_rank}, limit: 2, offset: 1, attributes: {{rank: 0}})"
            ))
            .await,
        json!(["d", "a"])
    );
    assert_eq!(world.trusted.column("read_note", "rank").await, json!([0, 4, 1, 0]));
    assert_eq!(world.trusted.titles(&format!("delete_note({by_rank}, limit: 0)")).await, json!([]));
    assert_eq!(
        world.trusted.titles(&format!("delete_note({by_rank}, offset: 1)")).await,
        json!(["c", "a", "d"])
    );
    assert_eq!(world.trusted.titles("read_note").await, json!(["b"]));
}

#[tokio::test]
async fn without_a_limit_a_write_takes_every_match_or_fails_whole() {
    let world = World::limited(|limits| (limits.default_limit, limits.max_limit) = (1, 3)).await;
    for rank in 0..4 {
        world.trusted.create("note", json!({ "rank": rank })).await;
    }
    assert_eq!(
        world.trusted.code("update_note(where: {title: null}, attributes: {rank: 9})").await,
        "LIMIT_EXCEEDED"
    );
    assert_eq!(world.trusted.code("delete_note(where: {title: null})").await, "LIMIT_EXCEEDED");
    assert_eq!(
        world.trusted.column("delete_note(where_between: {rank: [1, null]})", "rank").await,
        json!([1, 2, 3])
    );
}

#[tokio::test]
async fn a_taken_id_or_unique_value_is_a_conflict_that_names_the_field() {
    let world = World::new().await;
    let first = world.trusted.create("note", json!({ "slug": "hidden-value" })).await;
    for title in ["nulls do", "not clash"] {
        world.trusted.titled("note", title).await;
    }
    assert_eq!(
        world.trusted.fault(&format!("create_note(attributes: {{id: \"{first}\"}})")).await,
        json!(["CONFLICT", "id"])
    );
    assert_eq!(
        world.trusted.fault("update_note(where: {slug: null}, attributes: {slug: \"both\"})").await,
        json!(["CONFLICT", "slug"])
    );
    let response = world.user(1).try_create("note", json!({ "slug": "hidden-value" })).await;
    assert_eq!(
        response["errors"][0]["message"],
        "another `note` has this `slug`; choose a value that is free"
    );
}

#[tokio::test]
async fn a_failed_mutation_keeps_nothing_and_runs_no_further() {
    let world = World::new().await;
    let fields = "a: create_note(attributes: {slug: \"s\"}) { __typename }\n  b: create_note(attributes: {slug: \"s\"}) { __typename }\n  c: create_bounded { __typename }";
    let response = world.user(1).send(&format!("mutation {{ {fields} }}")).await;
    assert_eq!(response["data"], json!({ "a": null, "b": null, "c": null }));
    let error = json!({
        "message": "another `note` has this `slug`; choose a value that is free",
        "locations": [{ "line": 2, "column": 3 }],
        "path": ["b"],
        "extensions": { "code": "CONFLICT", "field": "slug" },
    });
    assert_eq!(response["errors"], json!([error]));
    assert_eq!(
        (world.trusted.count("count_note").await, world.trusted.count("count_whitelist").await),
        (0, 0)
    );

    let response = world.user(1).send(&format!("mutation {{ __typename {fields} }}")).await;
    assert_eq!((code_of(&response), response.get("data")), ("CONFLICT", Some(&Value::Null)));
}

#[tokio::test]
async fn mutations_run_in_order_and_each_returns_the_row_as_it_left_it() {
    let world = World::new().await;
    let (row, title) = (id(1), "{ attributes { title } }");
    let response = world
        .user(1)
        .send(&format!(
            "mutation {{
        z: create_note(attributes: {{id: \"{row}\", title: \"one\"}}) {title}
        y: update_note(where: {{id: \"{row}\"}}, attributes: {{title: \"two\"}}) {title}
        x: delete_note(where: {{id: \"{row}\"}}) {title}
        w: delete_note(where: {{id: \"{row}\"}}) {title}
    }}"
        ))
        .await;
    let titled = |title| json!([{ "attributes": { "title": title } }]);
    assert_eq!(
        response.to_string(),
        json!({ "data": { "z": titled("one"), "y": titled("two"), "x": titled("two"), "w": [] } })
            .to_string()
    );
}

#[tokio::test]
async fn equal_fields_run_once_for_each_key() {
    let world = World::new().await;
    let response = world.trusted.send("mutation { a: create_note { __typename } b: create_note { __typename } a: create_note { attributes { title } } }").await;
    assert_eq!(
        response["data"]["a"],
        json!([{ "__typename": "Note_Mutation", "attributes": { "title": null } }])
    );
    assert_eq!(world.trusted.count("count_note").await, 2);
}

#[tokio::test]
async fn in_a_query_an_error_nulls_its_own_field_only() {
    let world = World::new().await;
    let response = world
        .trusted
        .send("{ bad: read_note(limit: 5000) { __typename } good: count_note { count } }")
        .await;
    assert_eq!(response["data"], json!({ "bad": null, "good": [{ "count": 0 }] }));
    assert_eq!(
        (code_of(&response), &response["errors"][0]["path"]),
        ("LIMIT_EXCEEDED", &json!(["bad"]))
    );
}
