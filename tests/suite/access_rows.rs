//! Who may use a method on a row of a declared entity.

use serde_json::{Value, json};

use crate::support::{Client, METHODS, World, access, call, code_of, filter, id};

/// Which of read, count, update and delete reach the row, as a string such as "r-u-". The delete is rolled back.
async fn reach(client: &Client, entity: &str, row: &str) -> String {
    let by_id = format!("where: {{id: \"{row}\"}}");
    let read = client.ids(&format!("read_{entity}({by_id})")).await.len();
    let count = client.count(&format!("count_{entity}({by_id})")).await as usize;
    let update = client.ids(&format!("update_{entity}({by_id}, attributes: {{}})")).await.len();
    // The nested create fails, so it undoes the delete, and runs only if there was a row.
    let undone = client
        .send(&call(
            &format!("delete_{entity}({by_id})"),
            "mutation { create_bounded { __typename } }",
        ))
        .await;
    let delete = usize::from(code_of(&undone) == "BAD_INPUT");
    [read, count, update, delete]
        .iter()
        .zip("rcud".chars())
        .map(|(rows, letter)| if *rows == 1 { letter } else { '-' })
        .collect()
}

#[tokio::test]
async fn a_create_makes_its_agent_root_of_all_methods_in_both_lists() {
    let world = World::new().await;
    let owner = world.user(1);
    let row = owner.titled("memo", "x").await;
    for list in ["whitelist", "blacklist"] {
        let fields =
            ["realm", "agent_role", "agent_type", "agent_id", "entity_type", "entity_id", "method"]
                .map(|field| format!("gauze__{list}__{field}"));
        let rows = owner
            .value(&call(
                &format!("read_{list}"),
                &format!("attributes {{ {} }}", fields.join(" ")),
            ))
            .await;
        assert_eq!(rows, json!(METHODS.map(|method| json!({ "attributes": access(list, "root", &owner, "app__memo", Some(&row), method) }))));
        assert_eq!(owner.count(&format!("count_{list}")).await, 5);
    }
    world.trusted.titled("memo", "the database realm makes no owner").await;
    assert_eq!(world.trusted.count("count_whitelist").await, 5);
}

#[tokio::test]
async fn a_private_method_takes_a_whitelist_row_of_any_role_for_the_row_or_the_table() {
    let world = World::new().await;
    let (row, other) =
        (world.user(1).titled("note", "a").await, world.user(1).titled("note", "b").await);
    assert_eq!(reach(&world.user(1), "note", &row).await, "rcud");
    assert_eq!(reach(&world.user(2), "note", &row).await, "----");
    assert_eq!(
        reach(&world.staff(1), "note", &row).await,
        "----",
        "the same id under another type is another agent"
    );

    let mut number = 10;
    for role in ["root", "trunk", "leaf"] {
        for (method, expected) in [
            ("read", "r---"),
            ("count", "-c--"),
            ("update", "--u-"),
            ("delete", "---d"),
            ("create", "----"),
        ] {
            for target in [Some(row.as_str()), None] {
                number += 1;
                let agent = world.user(number);
                world
                    .trusted
                    .create("whitelist", access("whitelist", role, &agent, "note", target, method))
                    .await;
                assert_eq!(
                    reach(&agent, "note", &row).await,
                    expected,
                    "{role} {method} {target:?}"
                );
                assert_eq!(
                    reach(&agent, "note", &other).await,
                    if target.is_none() { expected } else { "----" }
                );
            }
        }
    }
}

#[tokio::test]
async fn rows_for_another_table_or_list_give_nothing() {
    let world = World::new().await;
    let (row, agent) = (world.user(1).titled("note", "a").await, world.user(2));
    world.allow(&agent, "vault", Some(&row), &METHODS).await;
    world.allow(&agent, "vault", None, &METHODS).await;
    world
        .trusted
        .create("blacklist", access("blacklist", "root", &agent, "note", Some(&row), "read"))
        .await;
    assert_eq!(reach(&agent, "note", &row).await, "----");
    assert_eq!(agent.titles("read_note").await, json!([]));

    world.allow(&agent, "note", Some(&row), &["read"]).await;
    world.block(&agent, "note", None, "read").await;
    assert_eq!(reach(&agent, "note", &row).await, "r---", "a block has no say on a private method");
}

#[tokio::test]
async fn a_public_method_is_closed_by_a_leaf_block_alone() {
    let world = World::new().await;
    let (row, other) =
        (world.user(1).titled("board", "a").await, world.user(1).titled("board", "b").await);
    for (number, (method, expected)) in
        (10..).zip([("read", "-cud"), ("count", "r-ud"), ("update", "rc-d"), ("delete", "rcu-")])
    {
        let agent = world.user(number);
        assert_eq!(reach(&agent, "board", &row).await, "rcud");
        world.block(&agent, "board", Some(&row), method).await;
        world.allow(&agent, "board", Some(&row), &[method]).await;
        assert_eq!(
            (
                reach(&agent, "board", &row).await.as_str(),
                reach(&agent, "board", &other).await.as_str()
            ),
            (expected, "rcud")
        );
    }
    for (agent, role) in [(world.user(20), "root"), (world.user(21), "trunk")] {
        for method in METHODS {
            for target in [Some(row.as_str()), None] {
                world
                    .trusted
                    .create("blacklist", access("blacklist", role, &agent, "board", target, method))
                    .await;
            }
        }
        assert_eq!(reach(&agent, "board", &row).await, "rcud");
    }
}

#[tokio::test]
async fn a_table_wide_block_is_forbidden() {
    let world = World::new().await;
    world.user(1).titled("board", "a").await;
    let operations = [
        "create_board",
        "read_board",
        "update_board(where: {title: \"a\"}, attributes: {})",
        "delete_board(where: {title: \"b\"})",
        "count_board",
    ];
    for (number, blocked) in (10..).zip(METHODS) {
        let agent = world.user(number);
        world.block(&agent, "board", None, blocked).await;
        for (method, operation) in METHODS.into_iter().zip(operations) {
            assert_eq!(
                agent.code(operation).await,
                if method == blocked { "FORBIDDEN" } else { "OK" },
                "{blocked}: {operation}"
            );
        }
    }
}

#[tokio::test]
async fn create_looks_at_table_wide_rows_only_and_forbidden_goes_before_conflict() {
    let world = World::new().await;
    let agent = world.user(1);
    let taken = world.trusted.titled("vault", "taken").await;
    world.allow(&agent, "vault", Some(&id(5)), &["create"]).await;
    assert_eq!(agent.create_code("vault", json!({ "id": id(5) })).await, "FORBIDDEN");
    assert_eq!(agent.create_code("vault", json!({ "id": taken })).await, "FORBIDDEN");
    world.allow(&agent, "vault", None, &["create"]).await;
    assert_eq!(agent.create_code("vault", json!({ "id": taken })).await, "CONFLICT");
    assert_eq!(agent.titles("create_vault(attributes: {title: \"mine\"})").await, json!(["mine"]));

    world.block(&agent, "note", Some(&id(6)), "create").await;
    assert_eq!(agent.create_code("note", json!({ "id": id(6) })).await, "OK");
}

#[tokio::test]
async fn a_methods_agent_types_bind_owners_too() {
    let world = World::new().await;
    let (user, staff) = (world.user(1), world.staff(2));
    assert_eq!(
        user.titles("create_memo(attributes: {title: \"create returns its row\"})").await,
        json!(["create returns its row"])
    );
    assert_eq!([user.code("read_memo").await, user.code("count_memo").await], ["FORBIDDEN"; 2]);
    let row = staff.titled("memo", "b").await;
    assert_eq!(staff.titles("read_memo").await, json!(["b"]));
    assert_eq!(
        staff.code(&format!("delete_memo(where: {{memo__id: \"{row}\"}})")).await,
        "FORBIDDEN"
    );
}

#[tokio::test]
async fn count_can_follow_the_read_rows() {
    let world = World::new().await;
    let row = world.trusted.titled("memo", "a").await;
    let (reader, counter) = (world.staff(1), world.staff(2));
    world.allow(&reader, "app__memo", Some(&row), &["read"]).await;
    world.allow(&counter, "app__memo", Some(&row), &["count"]).await;
    assert_eq!((reader.count("count_memo").await, counter.count("count_memo").await), (1, 0));
}

#[tokio::test]
async fn limits_offsets_and_counts_see_permitted_rows_only() {
    let world = World::new().await;
    let (owner, reader, admin) = (world.user(1), world.user(2), world.user(3));
    for (rank, title) in ["a", "b", "c", "d", "e", "f"].into_iter().enumerate() {
        let row = owner.create("note", json!({ "title": title, "rank": -(rank as i32) })).await;
        if rank % 2 == 1 {
            world.allow(&reader, "note", Some(&row), &["read", "count"]).await;
            world.allow(&admin, "note", Some(&row), &["read", "count"]).await;
        }
    }
    world.allow(&reader, "note", Some(&id(404)), &["read", "count"]).await;
    world.allow(&admin, "note", None, &["read", "count"]).await;
    assert_eq!(reader.titles("read_note(limit: 2)").await, json!(["b", "d"]));
    assert_eq!(
        reader.titles("read_note(offset: 1, order: [{column: \"rank\"}])").await,
        json!(["d", "b"])
    );
    assert_eq!(
        admin.titles("read_note(limit: 3, offset: 1)").await,
        json!(["b", "c", "d"]),
        "a row reached twice comes once"
    );
    assert_eq!((reader.count("count_note").await, admin.count("count_note").await), (3, 6));
}

#[tokio::test]
async fn a_revocation_holds_from_the_next_request() {
    let world = World::new().await;
    let (owner, guest) = (world.user(1), world.user(2));
    let row = owner.titled("note", "a").await;
    let grant = owner
        .create("whitelist", access("whitelist", "leaf", &guest, "note", Some(&row), "read"))
        .await;
    assert_eq!(guest.titles("read_note").await, json!(["a"]));
    owner.ids(&format!("delete_whitelist({})", filter("whitelist", json!({ "id": grant })))).await;
    assert_eq!(guest.titles("read_note").await, json!([]));
}

#[tokio::test]
async fn writing_does_not_give_reading() {
    let world = World::new().await;
    let writer = world.user(2);
    for (number, title) in [(4, "hidden"), (3, "seen"), (2, "hidden too"), (1, "closed")] {
        world.user(1).create("note", json!({ "id": id(number), "title": title })).await;
    }
    for number in [2, 3, 4] {
        world.allow(&writer, "note", Some(&id(number)), &["update", "delete"]).await;
    }
    world.allow(&writer, "note", Some(&id(3)), &["read"]).await;
    world.link(("board", &id(9)), ("note", &id(4))).await;

    let hidden = format!("where: {{id: \"{}\"}}", id(4));
    let source = format!(
        "source: {{_metadata: {{id: \"{}\", type: \"BOARD\"}}, _direction: \"to\"}}",
        id(9)
    );
    for more in [
        "where_like: {title: \"h%\"}",
        "where_not_in: {rank: [1]}",
        "order: [{column: \"id\"}]",
        "limit: 1",
        "offset: 0",
        &source,
    ] {
        assert!(
            writer
                .ids(&format!("update_note({hidden}, {more}, attributes: {{}})"))
                .await
                .is_empty(),
            "{more}"
        );
        assert!(writer.ids(&format!("delete_note({hidden}, {more})")).await.is_empty(), "{more}");
    }
    assert!(
        writer
            .ids(&format!("delete_note(where_between: {{id: [\"{0}\", \"{0}\"]}})", id(4)))
            .await
            .is_empty()
    );
    assert_eq!(
        writer.value(&call(&format!("cursor_delete_note({hidden})"), "nodes { __typename }")).await
            ["nodes"],
        json!([])
    );

    let all = format!("where_in: {{id: {}}}", json!([id(4), id(3), id(2), id(1)]));
    let row = |number, attributes: Value| json!({ "_metadata": { "id": id(number) }, "attributes": attributes });
    let expected = json!([row(3, json!({ "rank": 7 })), row(2, Value::Null), row(4, Value::Null)]);
    let selection = "_metadata { id } attributes { rank }";
    assert_eq!(
        writer
            .value(&call(&format!("update_note({all}, attributes: {{rank: 7}})"), selection))
            .await,
        expected
    );
    assert_eq!(world.trusted.column("read_note", "rank").await, json!([null, 7, 7, 7]));
    assert_eq!(writer.value(&call(&format!("delete_note({all})"), selection)).await, expected);
    assert_eq!(world.trusted.titles("read_note").await, json!(["closed"]));
}

#[tokio::test]
async fn a_type_or_a_block_that_stops_reading_hides_written_rows_too() {
    let world = World::new().await;
    let user = world.user(1);
    let (memo, board) = (user.titled("memo", "m").await, user.titled("board", "b").await);
    world.block(&user, "board", None, "read").await;
    for (entity, key, row) in [("memo", "memo__id", memo), ("board", "id", board)] {
        let by_id = format!("update_{entity}(where: {{{key}: \"{row}\"}}, attributes: {{}})");
        assert_eq!(
            user.value(&call(&by_id, "attributes { title }")).await,
            json!([{ "attributes": null }])
        );
        assert!(
            user.ids(&format!("update_{entity}(where_like: {{title: \"%\"}}, attributes: {{}})"))
                .await
                .is_empty()
        );
    }
}

#[tokio::test]
async fn a_create_drops_what_was_left_pointing_at_its_id_once_it_succeeds() {
    let world = World::new().await;
    let (creator, squatter) = (world.user(1), world.user(2));
    world.trusted.create("note", json!({ "slug": "taken" })).await;
    world.allow(&squatter, "note", Some(&id(5)), &["read"]).await;
    world.allow(&creator, "note", Some(&id(5)), &["read"]).await;
    world.block(&squatter, "note", Some(&id(5)), "read").await;
    world.allow(&squatter, "vault", Some(&id(5)), &["read"]).await;
    world.link(("board", &id(9)), ("note", &id(5))).await;
    let left = async || {
        [
            world.trusted.count("count_whitelist").await,
            world.trusted.count("count_blacklist").await,
            world.trusted.count("count_relationship").await,
        ]
    };

    assert_eq!(
        creator.create_code("note", json!({ "id": id(5), "slug": "taken" })).await,
        "CONFLICT"
    );
    assert_eq!(left().await, [3, 1, 1]);
    creator.create("note", json!({ "id": id(5) })).await;
    assert_eq!(left().await, [6, 5, 0]);
    assert!(squatter.ids("read_note").await.is_empty());

    world
        .trusted
        .create("vault", json!({ "id": id(5), "title": "an import keeps its grants" }))
        .await;
    assert_eq!(squatter.ids("read_vault").await, [id(5)]);
}

#[tokio::test]
async fn deleting_a_row_deletes_the_access_rows_that_target_it() {
    let world = World::new().await;
    let row = world.user(1).titled("note", "a").await;
    world.allow(&world.user(2), "note", Some(&row), &["read"]).await;
    world.allow(&world.user(2), "note", None, &["count"]).await;
    world.block(&world.user(2), "note", Some(&row), "read").await;
    world.trusted.ids(&format!("delete_note(where: {{id: \"{row}\"}})")).await;
    assert_eq!(
        world.trusted.column("read_whitelist", "gauze__whitelist__method").await,
        json!(["count"])
    );
    assert_eq!(world.trusted.count("count_blacklist").await, 0);
}

#[tokio::test]
async fn only_an_agent_itself_chooses_the_id_of_its_row() {
    let world = World::new().await;
    assert_eq!(world.user(1).create_code("user", json!({ "id": id(2) })).await, "FORBIDDEN");
    assert_eq!(world.staff(1).create_code("user", json!({ "id": id(1) })).await, "FORBIDDEN");
    assert_eq!(world.user(1).create("user", json!({ "id": id(1) })).await, id(1));
    assert_eq!(world.staff(1).create_code("user", json!({ "id": null })).await, "OK");
}

#[tokio::test]
async fn anonymous_callers_get_only_the_reads_that_list_them() {
    let world = World::new().await;
    let anonymous = world.anonymous();
    world.staff(1).create("board", json!({ "title": "a", "review": "gated" })).await;
    assert_eq!(
        (anonymous.titles("read_board").await, anonymous.count("count_board").await),
        (json!(["a"]), 1)
    );
    assert_eq!(anonymous.column("read_board", "review").await, json!([null]));
    assert_eq!(
        anonymous.value("{ _agent { type id } }").await,
        json!({ "type": "anonymous", "id": null })
    );
    for operation in [
        "create_board",
        "update_board(where: {title: \"a\"}, attributes: {})",
        "delete_board(where: {title: \"a\"})",
        "read_note",
        "count_note",
        "read_whitelist",
        "count_blacklist",
        "read_relationship",
        "create_whitelist",
        "create_relationship",
    ] {
        assert_eq!(anonymous.code(operation).await, "UNAUTHENTICATED", "{operation}");
    }
    let mut block = access("blacklist", "leaf", &world.user(0), "board", None, "read");
    block["gauze__blacklist__agent_type"] = "anonymous".into();
    assert_eq!(world.trusted.create_code("blacklist", block).await, "BAD_INPUT");
}
