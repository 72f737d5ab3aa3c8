//! Relationship rows, and who may do what with them.

use serde_json::{Value, json};

use crate::support::{Client, World, access, call, edge, filter, id, literal, prefixed};

fn by(fields: Value) -> String {
    filter("relationship", fields)
}

fn moved(fields: Value, changes: Value) -> String {
    format!(
        "update_relationship({}, attributes: {})",
        by(fields),
        literal(&prefixed("relationship", changes))
    )
}

async fn link(client: &Client, from: (&str, &str), to: (&str, &str)) -> String {
    client.create_code("relationship", edge(from, to)).await
}

#[tokio::test]
async fn a_list_that_names_no_end_has_each_edge_that_can_be_read_by_its_id() {
    let app = r#"
        [app]
        agent_types = ["user"]
        [entities.user]
        relationships = ["note", "tag"]
        [entities.team]
        group = true
        [entities.tag]
        methods.read = "public"
        relationships = ["note", "tag", "user"]
        [entities.folder]
        methods.read = { everyone = true }
        [entities.note]
        relationships = ["note", "tag", "user"]
        fields.folder = { type = "reference", to = "folder", inherit = true, on_delete = "cascade" }
    "#;
    let world = World::of(gauze::App::from_toml(app).unwrap()).await;
    let (trusted, user, id) = (&world.trusted, world.user(1), crate::support::id);
    for (entity, row) in [("tag", 10), ("tag", 11), ("team", 20), ("folder", 30), ("folder", 31)] {
        trusted.create(entity, json!({ "id": id(row) })).await;
    }
    for (note, folder) in [(40, None), (41, None), (42, Some(30)), (43, Some(31)), (44, None)] {
        trusted.create("note", json!({ "id": id(note), "folder": folder.map(id) })).await;
    }
    // Its own row is not stored, nor is note 45. Tag 11 and note 44 are closed to it.
    world.block(&user, "tag", Some(&id(11)), "read").await;
    world.allow(&user, "team", Some(&id(20)), &["member"]).await;
    world.allow(&world.group(&id(20)), "note", Some(&id(41)), &["read"]).await;
    for (table, row) in [("note", 40), ("note", 45), ("folder", 30)] {
        world.allow(&user, table, Some(&id(row)), &["read"]).await;
    }
    let publish =
        format!(r#"share(target: {{table: "folder", id: "{}"}}, with: {{type: "*"}})"#, id(31));
    trusted.ids(&publish).await;
    let ends = Vec::from_iter(
        [("user", 1), ("tag", 10), ("tag", 11)].into_iter().chain((40..=45).map(|it| ("note", it))),
    );
    let mut edges = Vec::new();
    for ((from, from_id), (to, to_id)) in
        ends.iter().flat_map(|from| ends.iter().map(move |to| (*from, *to)))
    {
        if [from, to] != ["user"; 2] {
            edges.push(world.link((from, &id(from_id)), (to, &id(to_id))).await);
        }
    }

    let by_id =
        format!("read_relationship(limit: 100, where_in: {{gauze__relationship__id: {edges:?}}})");
    for (has_all_notes, readable) in [(false, 7 * 7 - 1), (true, 8 * 8 - 1)] {
        if has_all_notes {
            world.allow(&user, "note", None, &["read"]).await;
        }
        let expected = user.ids(&by_id).await;
        assert_eq!(expected.len(), readable);
        assert_eq!(user.ids("read_relationship(limit: 100)").await, expected);
        assert_eq!(user.ids("read_relationship(limit: 5, offset: 3)").await, expected[3..8]);
    }
}

#[tokio::test]
async fn an_edge_is_directed_unique_and_of_a_declared_pair() {
    let world = World::new().await;
    let (a, b) = (id(1), id(2));
    for (from, to, expected) in [
        (("note", &*a), ("app__memo", &*b), "OK"),
        (("note", &a), ("app__memo", &b), "CONFLICT"),
        (("app__memo", &b), ("note", &a), "BAD_INPUT"),
        (("note", &a), ("memo", &b), "BAD_INPUT"),
        (("note", &a), ("note", &b), "OK"),
        (("note", &b), ("note", &a), "OK"),
        (("note", &a), ("note", &a), "OK"),
    ] {
        assert_eq!(link(&world.trusted, from, to).await, expected, "{from:?} {to:?}");
    }
    let to_itself = json!({ "from_id": a, "to_id": a });
    assert_eq!(
        world.trusted.code(&moved(to_itself.clone(), json!({ "to_id": b }))).await,
        "CONFLICT"
    );
    assert_eq!(
        world.trusted.code(&moved(to_itself.clone(), json!({ "to_type": "user" }))).await,
        "BAD_INPUT"
    );
    assert_eq!(
        world
            .trusted
            .column(
                &moved(to_itself, json!({ "to_type": "board" })),
                "gauze__relationship__to_type"
            )
            .await,
        json!(["board"])
    );
}

#[tokio::test]
async fn linking_takes_may_link_on_both_ends() {
    let world = World::new().await;
    let (agent, other) = (world.user(1), world.user(2));
    let (mine, theirs, board) = (
        agent.titled("note", "mine").await,
        other.titled("note", "theirs").await,
        other.titled("board", "b").await,
    );
    let vault = world.trusted.titled("vault", "v").await;
    let from_mine = async |to| link(&agent, ("note", &mine), to).await;

    // A public `create`: the row must exist and be readable, and no block may stand on it.
    let missing = id(404);
    let hidden_and_missing = [&theirs, &missing]
        .map(|row| agent.try_create("relationship", edge(("note", &mine), ("note", row))));
    let [hidden, absent] =
        futures_util::future::join_all(hidden_and_missing).await.try_into().unwrap();
    assert_eq!((&hidden, crate::support::code_of(&hidden)), (&absent, "FORBIDDEN"));
    assert_eq!(link(&agent, ("note", &theirs), ("note", &mine)).await, "FORBIDDEN");
    assert_eq!(from_mine(("board", &missing)).await, "FORBIDDEN");
    world.allow(&agent, "note", Some(&theirs), &["read"]).await;
    assert_eq!(
        [from_mine(("note", &theirs)).await, from_mine(("note", &theirs)).await],
        ["OK", "CONFLICT"]
    );
    world.block(&agent, "board", Some(&board), "create").await;
    assert_eq!(from_mine(("board", &board)).await, "FORBIDDEN");

    // A private `create`: a grant on that very row, and nothing else.
    world.allow(&agent, "vault", None, &["create", "read"]).await;
    assert_eq!(from_mine(("vault", &vault)).await, "FORBIDDEN");
    world.allow(&agent, "vault", Some(&vault), &["create"]).await;
    assert_eq!(from_mine(("vault", &vault)).await, "OK");

    world.link(("note", &theirs), ("vault", &vault)).await;
    assert_eq!(
        link(&other, ("note", &theirs), ("vault", &vault)).await,
        "FORBIDDEN",
        "before CONFLICT"
    );
}

#[tokio::test]
async fn read_and_count_take_that_method_on_both_ends() {
    let world = World::new().await;
    let (owner, agent) = (world.user(1), world.user(2));
    let (a, b) = (owner.titled("note", "a").await, owner.titled("note", "b").await);
    let row = owner.create("relationship", edge(("note", &a), ("note", &b))).await;
    let seen = async || {
        (agent.ids("read_relationship").await.len(), agent.count("count_relationship").await)
    };
    let named = async |fields| agent.code(&format!("read_relationship({})", by(fields))).await;

    world.allow(&agent, "note", Some(&a), &["read", "count"]).await;
    assert_eq!(seen().await, (0, 0));
    assert_eq!(
        [named(json!({ "id": row })).await, named(json!({ "to_type": "note", "to_id": b })).await],
        ["FORBIDDEN"; 2]
    );
    for fields in [
        json!({ "id": id(404) }),
        json!({ "from_type": "note", "from_id": a }),
        json!({ "to_id": b }),
        json!({ "to_type": "note", "to_id": null }),
    ] {
        assert_eq!(named(fields).await, "OK");
    }
    world.allow(&agent, "note", Some(&b), &["count"]).await;
    assert_eq!(seen().await, (0, 1));
    world.allow(&agent, "note", Some(&b), &["read"]).await;
    assert_eq!(seen().await, (1, 1));
}

#[tokio::test]
async fn an_end_that_is_the_agents_own_row_always_passes() {
    let world = World::new().await;
    let agent = world.user(1);
    let note = agent.titled("note", "a").await;
    assert_eq!(
        link(&agent, ("user", &id(1)), ("note", &note)).await,
        "FORBIDDEN",
        "it must exist all the same"
    );
    for number in [1, 2] {
        world.trusted.create("user", json!({ "id": id(number) })).await;
    }
    assert_eq!(link(&agent, ("user", &id(2)), ("note", &note)).await, "FORBIDDEN");
    assert_eq!(link(&agent, ("user", &id(1)), ("note", &note)).await, "OK");
    assert_eq!(agent.count("count_relationship").await, 1);
    let from_user = format!(
        "read_note(source: {{_metadata: {{id: \"{}\", type: \"USER\"}}, _direction: \"to\"}})",
        id(1)
    );
    assert_eq!(agent.titles(&from_user).await, json!(["a"]));

    let namesake = world.staff(1);
    world.allow(&namesake, "note", Some(&note), &["read"]).await;
    assert_eq!(namesake.titles(&from_user).await, json!([]));
}

#[tokio::test]
async fn moving_an_edge_takes_update_on_the_old_ends_and_update_and_may_link_on_the_new() {
    let world = World::new().await;
    let (owner, agent) = (world.user(1), world.user(2));
    let (a, b, c) = (
        agent.titled("note", "a").await,
        owner.titled("note", "b").await,
        owner.titled("note", "c").await,
    );
    let by_id = json!({ "id": world.link(("note", &a), ("note", &b)).await });
    let d = agent.titled("note", "d").await;
    assert_eq!(agent.code(&moved(by_id.clone(), json!({ "to_id": d }))).await, "FORBIDDEN");

    world.allow(&agent, "note", Some(&b), &["update"]).await;
    assert!(
        agent.ids(&moved(json!({ "to_id": b }), json!({ "to_id": d }))).await.is_empty(),
        "it may not read the edge"
    );
    for missing in ["update", "read"] {
        let held = world
            .trusted
            .create(
                "whitelist",
                access(
                    "whitelist",
                    "leaf",
                    &agent,
                    "note",
                    Some(&c),
                    if missing == "read" { "update" } else { "read" },
                ),
            )
            .await;
        assert_eq!(
            agent.code(&moved(by_id.clone(), json!({ "to_id": c }))).await,
            "FORBIDDEN",
            "without {missing}"
        );
        world
            .trusted
            .ids(&format!("delete_whitelist({})", filter("whitelist", json!({ "id": held }))))
            .await;
    }
    world.allow(&agent, "note", Some(&c), &["read", "update"]).await;
    assert_eq!(agent.ids(&moved(by_id, json!({ "to_id": c }))).await.len(), 1);
    assert_eq!(
        world.trusted.column("read_relationship", "gauze__relationship__to_id").await,
        json!([c])
    );
}

#[tokio::test]
async fn deleting_an_edge_takes_delete_on_both_ends_or_owning_one() {
    let world = World::new().await;
    let (owner, agent) = (world.user(1), world.user(3));
    let (mine, hidden) =
        (owner.titled("note", "mine").await, world.user(2).titled("note", "hidden").await);
    let delete = |fields| format!("delete_relationship({})", by(fields));
    let make = async || world.link(("note", &hidden), ("note", &mine)).await;
    let row = make().await;

    world.allow(&agent, "note", Some(&mine), &["delete"]).await;
    assert_eq!(agent.code(&delete(json!({ "id": row }))).await, "FORBIDDEN");
    world
        .trusted
        .create(
            "whitelist",
            access("whitelist", "root", &world.user(4), "note", Some(&mine), "delete"),
        )
        .await;
    assert_eq!(
        world.user(4).code(&delete(json!({ "id": row }))).await,
        "FORBIDDEN",
        "an owner is root in both lists"
    );
    world.allow(&agent, "note", Some(&hidden), &["delete"]).await;
    assert!(
        agent.ids(&delete(json!({ "to_type": "note", "to_id": mine }))).await.is_empty(),
        "it may not read the edge, and owns no end"
    );
    let unread = agent
        .value(&call(
            &delete(json!({ "id": row })),
            "_metadata { id } attributes { gauze__relationship__from_id }",
        ))
        .await;
    assert_eq!(unread, json!([{ "_metadata": { "id": row }, "attributes": null }]));

    make().await;
    let (my_end, both_ends) = (
        json!({ "to_type": "note", "to_id": mine }),
        json!({ "to_type": "note", "to_id": mine, "from_type": "note", "from_id": hidden }),
    );
    assert_eq!(
        owner.code(&delete(json!({ "from_type": "note", "from_id": hidden }))).await,
        "FORBIDDEN"
    );
    assert!(
        owner.ids(&delete(both_ends.clone())).await.is_empty(),
        "more than its own end would probe the other"
    );
    assert!(
        owner
            .ids(&format!("delete_relationship({}, limit: 1)", by(my_end.clone())))
            .await
            .is_empty()
    );
    assert_eq!(
        owner.value(&call(&delete(my_end), "attributes { gauze__relationship__from_id }")).await,
        json!([{ "attributes": null }])
    );

    make().await;
    world.allow(&owner, "note", Some(&hidden), &["read"]).await;
    assert_eq!(
        owner.code(&delete(json!({ "from_type": "note", "from_id": hidden }))).await,
        "FORBIDDEN"
    );
    assert_eq!(
        owner.column(&delete(both_ends), "gauze__relationship__from_id").await,
        json!([hidden])
    );
}

#[tokio::test]
async fn only_root_of_both_lists_owns_an_end_and_it_reaches_unread_edges_by_that_end_alone() {
    let world = World::new().await;
    let (owner, trunk) = (world.user(1), world.user(2));
    let (note, hidden) = (owner.titled("note", "a").await, world.trusted.titled("note", "b").await);
    world.link(("note", &note), ("note", &hidden)).await;
    for list in ["whitelist", "blacklist"] {
        let row = crate::support::access(list, "trunk", &trunk, "note", Some(&note), "delete");
        owner.create(list, row).await;
    }
    let from = filter("relationship", json!({ "from_type": "note", "from_id": note }));
    let also_a_pattern = "where_like: {gauze__relationship__from_type: \"n%\"}";
    for (caller, arguments, deleted) in [
        (&trunk, from.clone(), 0),
        (&owner, format!("{from}, {also_a_pattern}"), 0),
        (&owner, from, 1),
    ] {
        assert_eq!(caller.ids(&format!("delete_relationship({arguments})")).await.len(), deleted);
    }
}

#[tokio::test]
async fn an_edge_that_is_moved_to_an_unreadable_end_comes_back_without_its_fields() {
    let world = World::new().await;
    let user = world.user(1);
    let (note, vault) = (user.titled("note", "a").await, world.trusted.titled("vault", "v").await);
    world.allow(&user, "vault", Some(&vault), &["create", "update"]).await;
    let edge =
        filter("relationship", json!({ "id": world.link(("note", &note), ("note", &note)).await }));
    let moved = format!(
        "{{gauze__relationship__to_type: \"vault\", gauze__relationship__to_id: \"{vault}\"}}"
    );
    let update = format!(
        "mutation {{ update_relationship({edge}, attributes: {moved}) {{ attributes {{ __typename }} }} }}"
    );
    assert_eq!(user.value(&update).await, json!([{ "attributes": null }]));
}

#[tokio::test]
async fn an_unreadable_edge_that_is_moved_does_not_tell_where_it_led() {
    let world = World::new().await;
    let (mover, closed, open) = (world.user(1), id(7), world.user(2).titled("board", "open").await);
    world.allow(&mover, "note", Some(&closed), &["update"]).await;
    let (own, link) =
        (mover.titled("note", "own").await, world.link(("note", &closed), ("board", &open)).await);
    let operation = moved(json!({ "id": link }), json!({ "from_id": own }));
    let rows = mover.value(&call(&operation, "attributes { gauze__relationship__to_id }")).await;
    assert_eq!(rows, json!([{ "attributes": null }]));
}

#[tokio::test]
async fn among_a_hundred_entities_and_a_group_each_end_passes_by_its_own_tables_rows() {
    let mut app = "[app]\nagent_types = [\"user\"]\n[entities.team]\ngroup = true\n".to_owned();
    for number in 0..100 {
        let more = ["", ", read = \"public\"", ", count = \"read\""][number % 3];
        app += &format!(
            "[entities.e{number}]\nrelationships = [\"e{number}\"]\nmethods = {{ create = \"public\"{more} }}\n"
        );
    }
    let world = World::of(gauze::App::from_toml(&app).unwrap()).await;
    let (owner, member, team) = (world.user(1), world.user(2), world.group(&id(9)));
    let mut links = Vec::new();
    // The same ids in each table, so that a test of the wrong table would pass.
    for table in ["e0", "e3", "e6", "e1", "e4"] {
        for row in [1, 2] {
            owner.create(table, json!({ "id": id(row) })).await;
        }
        links.push(owner.create("relationship", edge((table, &id(1)), (table, &id(2)))).await);
    }
    world.allow(&member, "team", Some(&id(9)), &["member"]).await;
    world.allow(&team, "e3", None, &["read"]).await;
    world.allow(&team, "e6", Some(&id(1)), &["read"]).await;
    world.allow(&member, "e6", Some(&id(2)), &["read"]).await;
    world.block(&member, "e4", Some(&id(2)), "read").await;
    assert_eq!(member.ids("read_relationship").await, links[1..4]);
    assert_eq!(owner.count("count_relationship").await, 5);

    let update = moved(json!({ "id": links[1] }), json!({ "to_id": id(1) }));
    let delete = format!("delete_relationship({})", by(json!({ "id": links[1] })));
    for operation in [update, delete] {
        assert_eq!(member.code(&operation).await, "FORBIDDEN");
        assert_eq!(owner.ids(&operation).await, links[1..2]);
    }
}
