//! `_access` and `explain_access`. That they agree with the operations is a property in `model`.

use serde_json::{Value, json};

use crate::support::{Client, Project, World, access, call, code_of, day, id, share};

const ALL: &str = "_access { read count update delete link manage }";

#[tokio::test]
async fn access_is_on_the_rows_of_queries_and_of_mutations() {
    let (world, _) = World::with_teams().await;
    let (owner, guest) = (world.user(1), world.user(2));
    let made = owner.value(&call("create_team", ALL)).await;
    let everything = ["create", "read", "update", "delete", "count", "member"];
    assert_eq!(
        made[0]["_access"],
        json!({ "read": true, "count": true, "update": true, "delete": true, "link": true, "manage": everything })
    );

    let note = owner.titled("note", "a").await;
    owner
        .ids(&share(("note", &note), &guest, "methods: [\"update\", \"delete\"], role: \"trunk\""))
        .await;
    let by_id = format!("where: {{id: \"{note}\"}}");
    let updated = guest.value(&call(&format!("update_note({by_id}, attributes: {{}})"), ALL)).await;
    let blind = json!({ "read": false, "count": false, "update": true, "delete": true, "link": false, "manage": ["update", "delete"] });
    assert_eq!(updated[0]["_access"], blind);
    let deleted =
        guest.value(&call(&format!("delete_note({by_id})"), "_access { update manage }")).await;
    assert_eq!(deleted[0]["_access"], json!({ "update": false, "manage": [] }));

    owner.titled("board", "b").await;
    let looked_at =
        world.anonymous().value(&call("read_board", "_access { read update link }")).await;
    assert_eq!(looked_at[0]["_access"], json!({ "read": true, "update": false, "link": false }));
    // For a public method it is the blacklist that governs.
    let board = owner.ids("read_board").await.remove(0);
    for (list, method) in [("whitelist", "read"), ("blacklist", "update")] {
        owner.create(list, access(list, "trunk", &guest, "board", Some(&board), method)).await;
    }
    assert_eq!(
        guest.value(&call("read_board", "_access { manage }")).await[0]["_access"]["manage"],
        json!(["update"])
    );
    assert_eq!(explain(&guest, "board", Some(&board), "update").await[1], "PUBLIC");
    for (client, operation) in [(&world.trusted, "read_note"), (&owner, "read_whitelist")] {
        assert_eq!(code_of(&client.send(&call(operation, ALL)).await), "GRAPHQL_VALIDATION_FAILED");
    }
}

#[tokio::test]
async fn access_costs_one_statement_for_a_page_and_an_app_with_no_group_never_looks_for_one() {
    let project = Project::new(
        "[app]\nagent_types = [\"user\"]\n[entities.note]\nmethods = { create = \"public\" }\n",
    );
    let server = project.serve(&["--metrics"]);
    let user = server.client(Some(gauze::Agent::new("user", gauze::Uuid::max())));
    for _ in 0..10 {
        user.create("note", json!({})).await;
    }
    let update = "update_note(where_between: {created_at: [\"2000-01-01T00:00:00Z\", null]}, attributes: {})";
    for operation in ["read_note", update] {
        let plain = server.statements_of(user.value(&call(operation, "__typename"))).await;
        let asking = server
            .statements_of(
                user.value(&call(operation, &format!("{ALL} again: _access {{ read }}"))),
            )
            .await;
        assert_eq!(asking, plain + 1, "{operation}");
    }

    let sql = |world: &World| {
        use gauze::sea_orm::{DbBackend, EntityTrait, QueryFilter, QueryTrait};
        let readable = world.realm(1).readable::<crate::entities::Note>().unwrap();
        crate::entities::note::orm::Entity::find().filter(readable).build(DbBackend::Postgres).sql
    };
    assert!(
        sql(&World::with_teams().await.0).contains("RECURSIVE")
            && !sql(&World::new().await).contains("RECURSIVE")
    );
}

async fn explain(client: &Client, table: &str, row: Option<&str>, method: &str) -> Value {
    let arguments = format!("table: \"{table}\", id: {}, method: \"{method}\"", json!(row));
    let answer = client
        .value(&format!("{{ explain_access({arguments}) {{ allowed reason groups expires_at }} }}"))
        .await;
    answer.as_object().unwrap().values().cloned().collect()
}

#[tokio::test]
async fn each_reason_is_given_whether_or_not_the_row_exists() {
    let world = World::new().await;
    let (user, absent, other) = (world.user(1), id(7), id(8));
    world.allow(&user, "note", Some(&absent), &["read"]).await;
    world.allow(&user, "note", None, &["update"]).await;
    world.allow(&user, "vault", None, &["create"]).await;
    world.allow(&user, "vault", Some(&absent), &["create"]).await;
    world.block(&user, "board", Some(&absent), "read").await;
    world.block(&user, "board", Some(&absent), "update").await;
    world.block(&user, "board", None, "update").await;
    let (absent, other) = (Some(&*absent), Some(&*other));
    for (table, row, method, allowed, reason) in [
        ("note", absent, "read", true, "GRANTED"),
        ("note", None, "read", false, "NOT_GRANTED"),
        ("note", other, "update", true, "GRANTED_ON_TABLE"),
        ("board", other, "read", true, "PUBLIC"),
        ("board", absent, "read", false, "BLOCKED"),
        ("board", absent, "update", false, "BLOCKED_ON_TABLE"),
        ("app__memo", absent, "count", false, "AGENT_TYPE"),
        // On a row, `create` is "may link".
        ("vault", None, "create", true, "GRANTED_ON_TABLE"),
        ("vault", other, "create", false, "NOT_GRANTED"),
        ("vault", absent, "create", true, "GRANTED"),
        ("note", None, "create", true, "PUBLIC"),
        ("note", other, "create", false, "NOT_GRANTED"),
        ("board", absent, "create", false, "BLOCKED"),
        ("user", Some(&user.id()), "create", true, "GRANTED"),
    ] {
        assert_eq!(
            explain(&user, table, row, method).await,
            json!([allowed, reason, [], null]),
            "{table} {row:?} {method}"
        );
    }
    assert_eq!(explain(&world.anonymous(), "board", None, "read").await[1], "PUBLIC");
    assert_eq!(explain(&world.anonymous(), "note", None, "read").await[1], "AGENT_TYPE");
}

#[tokio::test]
async fn the_chain_is_that_of_the_longest_lasting_grant() {
    let (world, clock) = World::with_teams().await;
    let (user, note, team) = (world.user(1), id(50), |number| world.group(&id(number)));
    for (holder, table, row, method, end) in [
        (&user, "note", &note, "read", 2),
        (&user, "team", &id(1), "member", 9),
        (&team(1), "note", &note, "read", 3),
        (&team(1), "team", &id(2), "member", 6),
        (&user, "team", &id(2), "member", 4),
        (&team(2), "note", &note, "read", 8),
    ] {
        let mut grant = access("whitelist", "leaf", holder, table, Some(row), method);
        grant["gauze__whitelist__expires_at"] = day(end).into();
        world.trusted.create("whitelist", grant).await;
    }
    assert_eq!(
        explain(&user, "note", Some(&note), "read").await,
        json!([true, "GRANTED", [id(1), id(2)], day(6)])
    );
    clock.set(6);
    assert_eq!(
        explain(&user, "note", Some(&note), "read").await,
        json!([false, "NOT_GRANTED", [], null])
    );
}

#[tokio::test]
async fn an_agent_asks_about_itself_and_the_database_realm_about_anyone() {
    let world = World::new().await;
    let about =
        |agent_type: &str| format!(", agent: {{type: \"{agent_type}\", id: \"{}\"}}", id(1));
    for (client, method, agent, code) in [
        (&world.user(1), "read", about("user"), "OK"),
        (&world.user(1), "read", about("staff"), "FORBIDDEN"),
        (&world.anonymous(), "read", about("user"), "FORBIDDEN"),
        (&world.user(1), "member", String::new(), "BAD_INPUT"),
        (&world.trusted, "read", about("staff"), "OK"),
        (&world.trusted, "read", about("anonymous"), "OK"),
        (&world.trusted, "read", about("robot"), "BAD_INPUT"),
        (&world.trusted, "read", String::new(), "BAD_INPUT"),
    ] {
        let response = client
            .send(&format!(
                "{{ explain_access(table: \"note\", method: \"{method}\"{agent}) {{ allowed }} }}"
            ))
            .await;
        assert_eq!(
            (code_of(&response), response["data"].is_null()),
            (code, code != "OK"),
            "{agent}"
        );
    }
}

#[tokio::test]
async fn of_two_blocks_the_later_end_is_given() {
    let (world, _clock) = World::with_teams().await;
    let (user, board) = (world.user(1), id(7));
    for (row, end) in [(None, 2), (Some(&*board), 5)] {
        let mut block = access("blacklist", "leaf", &user, "board", row, "read");
        block["gauze__blacklist__expires_at"] = day(end).into();
        world.trusted.create("blacklist", block).await;
    }
    for (row, end) in [(None, 2), (Some(&*board), 5)] {
        let expected = json!([false, "BLOCKED_ON_TABLE", [], day(end)]);
        assert_eq!(explain(&user, "board", row, "read").await, expected);
    }
}
