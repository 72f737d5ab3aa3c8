//! Setting a reference, and following it both ways.

use gauze::Agent;
use serde_json::json;

use super::{BOARDS, Office, attempt, create, delete, put, update};
use crate::support::{Project, call, code_of, id, share, sql, uuid};

#[tokio::test]
async fn forwards_is_null_where_the_target_is_unset_or_hidden() {
    let Office { owner, outsider, world, .. } = Office::new().await;
    owner.ids(&share(("card", &id(30)), &outsider, "")).await;
    let query = "{ read_card { attributes { list } assignee { id } list { id board { attributes { title } } } } }";
    let answer =
        |list| json!([{ "attributes": { "list": id(20) }, "assignee": null, "list": list }]);
    assert_eq!(
        owner.value(query).await,
        answer(json!({ "id": id(20), "board": { "attributes": { "title": "10" } } }))
    );
    assert_eq!(outsider.value(query).await, answer(json!(null)));

    // Where a read of the target's entity would be an error, the reference is still just null.
    owner.ids(&update("card", 30, json!({ "assignee": owner.id() }))).await;
    world.block(&outsider, "user", None, "read").await;
    assert_eq!(
        outsider.value("{ read_card { assignee { id } } }").await,
        json!([{ "assignee": null }])
    );
}

#[tokio::test]
async fn backwards_takes_the_arguments_of_a_read_and_pages_under_each_row() {
    let Office { world: _world, owner, .. } = Office::new().await;
    for (card, list) in [(31, 20), (32, 20), (33, 21)] {
        put(&owner, "card", card, &[("list", list)]).await;
    }
    let lists = owner
        .value(
            r#"{ read_list {
                count_card(where_not_in: {title: ["31"]}) { count }
                read_card(order: [{column: "title", order: "desc"}], limit: 1, offset: 1) { id }
                cursor_read_card(limit: 2) { page_info { next_cursor } }
            } }"#,
        )
        .await;
    let of_each =
        |key: &str| Vec::from_iter(lists.as_array().unwrap().iter().map(|list| list[key].clone()));
    assert_eq!(of_each("count_card"), [2, 1, 0].map(|count| json!([{ "count": count }])));
    assert_eq!(of_each("read_card"), [json!([{ "id": id(31) }]), json!([]), json!([])]);

    let cursor = &lists[0]["cursor_read_card"]["page_info"]["next_cursor"];
    let next = |list| {
        format!(
            r#"{{ read_list(where: {{id: "{}"}}) {{ cursor_read_card(cursor: {cursor}) {{ nodes {{ id }} }} }} }}"#,
            id(list)
        )
    };
    assert_eq!(
        owner.value(&next(20)).await[0]["cursor_read_card"]["nodes"],
        json!([{ "id": id(32) }])
    );
    assert_eq!(code_of(&owner.send(&next(21)).await), "BAD_INPUT");
    let with_source = r#"{ read_list { read_card(source: {_direction: "to"}) { id } } }"#;
    assert_eq!(code_of(&owner.send(with_source).await), "GRAPHQL_VALIDATION_FAILED");
}

#[tokio::test]
async fn each_level_takes_one_statement_however_many_rows_it_has() {
    let project = Project::new(BOARDS);
    let server = project.serve(&["--metrics"]);
    let owner = server.client(Some(Agent::new("user", uuid(1))));
    let query =
        "{ read_board { read_list { count_card { count } read_card { list { board { id } } } } } }";
    for board in 0..3 {
        put(&owner, "board", 10 + board, &[]).await;
        for list in [20, 40].map(|first| first + board) {
            put(&owner, "list", list, &[("board", 10 + board)]).await;
            put(&owner, "card", list, &[("list", list)]).await;
        }
        assert_eq!(server.statements_of(owner.value(query)).await, 6);
    }
}

#[tokio::test]
async fn writes_under_a_row_reach_its_children_alone() {
    let Office { world: _world, owner, .. } = Office::new().await;
    put(&owner, "card", 31, &[("list", 21)]).await;
    let under =
        async |selection: &str| owner.send(&call(&update("list", 20, json!({})), selection)).await;
    let done = under(
        r#"create_card(attributes: {title: "new"}) { attributes { list } list { attributes { title } } }
           update_card(attributes: {title: "x"}) { attributes { title } }
           delete_card(limit: 1) { id list { id } }"#,
    )
    .await;
    assert_eq!(
        done["data"]["update_list"],
        json!([{
            "create_card": [{ "attributes": { "list": id(20) }, "list": { "attributes": { "title": "20" } } }],
            "update_card": [{ "attributes": { "title": "x" } }, { "attributes": { "title": "x" } }],
            "delete_card": [{ "id": id(30), "list": { "id": id(20) } }],
        }])
    );
    assert_eq!(owner.titles("read_card").await, json!(["31", "x"]));
    let elsewhere = under(&format!("{} {{ id }}", create("card", json!({ "list": id(21) })))).await;
    assert_eq!(code_of(&elsewhere), "BAD_INPUT");
}

#[tokio::test]
async fn a_row_that_may_be_written_but_not_read_leads_nowhere() {
    let Office { world: _world, owner, outsider, .. } = Office::new().await;
    owner.ids(&share(("list", &id(20)), &outsider, r#"methods: ["update"]"#)).await;
    owner.ids(&share(("board", &id(10)), &outsider, r#"methods: ["count"]"#)).await;
    owner.ids(&share(("card", &id(30)), &outsider, "")).await;
    let selection = r#"attributes { board } board { id } update_card(attributes: {title: "x"}) { id } create_card { attributes { list } }"#;
    assert_eq!(
        outsider.value(&call(&update("list", 20, json!({})), selection)).await,
        json!([{ "attributes": null, "board": null, "update_card": [], "create_card": [{ "attributes": { "list": id(20) } }] }])
    );
}

#[tokio::test]
async fn a_gate_closes_a_reference_both_ways() {
    let Office { world, owner, .. } = Office::new().await;
    let staff = world.staff(1);
    owner.ids(&share(("board", &id(10)), &staff, super::EDIT)).await;
    let set = update("card", 30, json!({ "reviewer": owner.id() }));
    assert_eq!(
        [attempt(&owner, &set).await, attempt(&staff, &set).await],
        [json!(["FORBIDDEN", "reviewer"]), json!(1)]
    );
    let query =
        "{ read_card { reviewer { id } } read_user(limit: 2) { count_reviewed { count } } }";
    for (client, reviewer, count) in
        [(&staff, json!({ "id": owner.id() }), 1), (&owner, json!(null), 0)]
    {
        let data = client.send(query).await["data"].take();
        assert_eq!(data["read_card"][0]["reviewer"], reviewer);
        assert_eq!(data["read_user"][0]["count_reviewed"][0]["count"], count);
    }
}

#[tokio::test]
async fn a_hidden_target_and_a_missing_one_get_the_same_answer() {
    let Office { world, outsider, .. } = Office::new().await;
    let [hidden, missing] =
        [20, 99].map(|list| call(&create("card", json!({ "list": id(list) })), "id"));
    let refusal = outsider.send(&hidden).await;
    assert_eq!(refusal, outsider.send(&missing).await);
    assert_eq!(refusal["errors"][0]["extensions"], json!({ "code": "FORBIDDEN", "field": "list" }));
    for write in
        [create("card", json!({ "list": id(99) })), update("card", 30, json!({ "list": id(99) }))]
    {
        assert_eq!(attempt(&world.trusted, &write).await, json!(["BAD_INPUT", "list"]));
    }
}

#[tokio::test]
async fn sending_the_stored_value_back_needs_nothing_unless_the_row_is_hidden() {
    let Office { world: _world, owner, outsider, .. } = Office::new().await;
    let same = update("card", 30, json!({ "title": "x", "list": id(20) }));
    owner.ids(&share(("card", &id(30)), &outsider, r#"methods: ["update"]"#)).await;
    assert_eq!(attempt(&outsider, &same).await, json!(["FORBIDDEN", "list"]));
    owner.ids(&share(("card", &id(30)), &outsider, "")).await;
    assert_eq!(attempt(&outsider, &same).await, 1);
}

#[tokio::test]
async fn it_is_a_real_foreign_key_and_the_ancestors_follow_the_apps_own_sql() {
    let Office { world, owner, viewer, .. } = Office::new().await;
    let url = &world.scratch.url;
    let set_board = |title: &str| {
        format!("UPDATE list SET board = (SELECT id FROM board WHERE title = '{title}')")
    };
    sql::run(url, &set_board("11")).await;
    assert_eq!(viewer.count("count_card").await, 0);
    sql::run(url, &set_board("10")).await;
    assert_eq!(viewer.count("count_list").await, 3);
    sql::run(url, "UPDATE card SET created_at = '2001-01-01T00:00:00.000000Z'").await;
    assert_eq!(
        viewer
            .count(r#"count_card(where_between: {created_at: [null, "2002-01-01T00:00:00Z"]})"#)
            .await,
        1
    );

    put(&owner, "folder", 1, &[]).await;
    put(&owner, "folder", 2, &[("parent", 1)]).await;
    let connection = world.gauze.trusted();
    for refused in [
        "DELETE FROM list",
        "UPDATE folder SET parent = (SELECT id FROM folder WHERE title = '2') WHERE title = '1'",
    ] {
        let outcome = gauze::sea_orm::ConnectionTrait::execute_unprepared(
            connection.trusted_connection(),
            refused,
        )
        .await;
        assert!(outcome.is_err(), "{refused}");
    }
    sql::run(url, "DELETE FROM card").await;
    assert_eq!(
        (viewer.count("count_card").await, attempt(&owner, &delete("board", 10)).await),
        (0, json!(1))
    );
}
