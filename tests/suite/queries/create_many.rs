//! `create_many_…`.

use gauze::Agent;
use proptest::prelude::Rng;
use serde_json::{Value, json};

use super::{APP, create_many, fault, fill, numbers, world};
use crate::support::{Project, access, call, edge, id, literal, prefixed, seeded, share, uuid};

#[tokio::test]
async fn it_stores_every_value_as_a_single_create_does_and_returns_the_rows_in_order() {
    let world = world().await;
    let (user, mut random) = (world.user(1), seeded(1).new_rng());
    let mut rows = vec![
        json!({ "title": "\"\\\u{1}\u{7f}😀 null", "notes": "", "votes": i32::MAX, "views": i64::MIN.to_string(), "price": "-9999999999999999.99",
                "done": false, "state": "shut", "due": "0001-01-01", "seen_at": "9999-12-31T23:59:59.999999Z", "data": { "z": ["\u{0}", 1.5], "a": null } }),
        json!({ "title": "1", "notes": "[1]", "price": "0.00", "done": true, "data": "text" }),
        json!({ "data": 1 }),
    ];
    let floats =
        (0..500).map(|_| f64::from_bits(random.next_u64())).filter(|number| number.is_finite());
    rows.extend(
        floats.chain([5e-324, f64::MAX, 1.0, 1e22]).map(|weight| json!({ "weight": weight })),
    );
    let fields = "title notes votes views price weight done state due seen_at data";
    let whole = |row: &Value| json!({ "attributes": Value::from_iter(fields.split(' ').map(|it| (it, row[it].clone()))) });
    let expected = Value::from_iter(rows.iter().map(whole)).to_string();

    let document = format!(
        "mutation($rows: [Card_Mutation__Attributes!]!) {{ create_many_card(attributes: $rows) {{ attributes {{ {fields} }} }} }}"
    );
    assert_eq!(user.value_with(&document, json!({ "rows": rows })).await.to_string(), expected);
    let stored =
        user.value(&call("read_card(limit: 1000)", &format!("attributes {{ {fields} }}"))).await;
    assert_eq!(stored.to_string(), expected);
    assert_eq!(world.user(2).count("count_card").await, 0);
    assert_eq!(user.count("count_whitelist").await, 5 * rows.len() as u64);
    assert_eq!(
        user.column(&create_many("tag", json!([{ "title": "a" }])), "colour").await,
        json!(["grey"])
    );
    assert!(user.ids(&create_many("tag", json!([]))).await.is_empty());
}

#[tokio::test]
async fn an_error_gives_its_item_and_keeps_nothing() {
    let world = world().await;
    let user = world.user(1);
    fill(&world.user(2), "board", json!([{}])).await;
    fill(&world.user(2), "tag", json!([{ "title": "taken" }])).await;
    let fine = json!({ "title": "fine", "id": id(7) });
    for (entity, wrong, code, field) in [
        ("tag", json!({}), "BAD_INPUT", json!("title")),
        ("tag", json!({ "title": 5 }), "BAD_INPUT", json!("title")),
        ("tag", json!(null), "BAD_INPUT", json!(null)),
        ("tag", json!({ "title": "b", "id": "x" }), "BAD_INPUT", json!("id")),
        ("tag", json!({ "title": "b", "code": 1 }), "FORBIDDEN", json!("code")),
        ("tag", json!({ "title": "taken" }), "CONFLICT", json!("title")),
        ("tag", json!({ "title": "fine" }), "CONFLICT", json!("title")),
        ("tag", json!({ "title": "b", "id": id(1) }), "CONFLICT", json!("id")),
        ("tag", json!({ "title": "b", "id": id(7) }), "CONFLICT", json!("id")),
        ("card", json!({ "votes": -11 }), "BAD_INPUT", json!("votes")),
        ("card", json!({ "board": id(1) }), "FORBIDDEN", json!("board")),
        ("card", json!({ "board": id(2) }), "FORBIDDEN", json!("board")),
        ("favourite", json!({ "reader": id(2) }), "FORBIDDEN", json!("reader")),
    ] {
        let items = json!([fine, wrong, { "title": "last" }]);
        assert_eq!(
            fault(&user, &create_many(entity, items.clone())).await,
            json!([code, field, 1]),
            "{wrong}"
        );
        let document =
            "mutation($a: [Tag_Mutation__Attributes!]!) { create_many_tag(attributes: $a) { id } }";
        if entity == "tag" {
            assert_eq!(
                user.send_with(document, json!({ "a": items })).await["errors"][0]["extensions"]["index"],
                1
            );
        }
    }
    for (entity, rows) in [("tag", 1), ("card", 0), ("favourite", 0), ("whitelist", 10)] {
        assert_eq!(world.trusted.count(&format!("count_{entity}")).await, rows, "{entity}");
    }
    assert_eq!(
        user.code(&create_many("card", vec![json!({}); 1025].into())).await,
        "LIMIT_EXCEEDED"
    );
    assert_eq!(user.ids(&create_many("card", vec![json!({}); 1024].into())).await.len(), 1024);
}

#[tokio::test]
async fn only_in_the_database_realm_can_a_row_refer_to_an_earlier_one() {
    let world = world().await;
    let user = world.user(1);
    world.allow(&user, "folder", None, &["create"]).await;
    let folders = |parents: &[Option<u32>]| {
        let folder =
            |(parent, row): (&Option<u32>, u32)| json!({ "id": id(row), "parent": parent.map(id) });
        create_many("folder", parents.iter().zip(1..).map(folder).collect())
    };
    assert_eq!(fault(&user, &folders(&[None, Some(1)])).await, json!(["FORBIDDEN", "parent", 1]));
    assert_eq!(fault(&world.user(2), &folders(&[None])).await, json!(["FORBIDDEN", null, 0]));
    for parents in [[None, Some(3), None], [None, Some(2), None], [None, Some(9), None]] {
        assert_eq!(
            fault(&world.trusted, &folders(&parents)).await,
            json!(["BAD_INPUT", "parent", 1])
        );
    }
    let chain = |length| Vec::from_iter((0..length).map(|parent| (parent > 0).then_some(parent)));
    assert_eq!(
        fault(&world.trusted, &folders(&chain(1000))).await,
        json!(["LIMIT_EXCEEDED", "parent", 33])
    );

    world.trusted.ids(&folders(&chain(32))).await;
    world.allow(&user, "folder", Some(&id(1)), &["read", "update"]).await;
    assert_eq!(user.count("count_folder").await, 32);
    let below = json!([{ "id": id(40), "parent": id(32) }, { "parent": id(40) }]);
    assert_eq!(
        fault(&world.trusted, &create_many("folder", below)).await,
        json!(["LIMIT_EXCEEDED", "parent", 1])
    );
    let too_deep = create_many("folder", json!([{ "parent": id(32) }, { "parent": id(32) }]));
    assert_eq!(fault(&world.user(2), &too_deep).await, json!(["FORBIDDEN", "parent", 0]));
    let repeated = json!([{ "id": id(50) }, { "id": id(51) }, { "id": id(50) }]);
    assert_eq!(
        fault(&world.trusted, &create_many("folder", repeated)).await,
        json!(["CONFLICT", "id", 2])
    );
    assert_eq!(
        numbers(&user, &create_many("board", json!([{ "id": id(5), "parent": id(5) }]))).await,
        [5]
    );
}

#[tokio::test]
async fn under_a_row_it_fills_in_the_reference_or_makes_the_edges() {
    let world = world().await;
    let user = world.user(1);
    let board = user
        .value(
            r#"mutation { create_board(attributes: {}) {
        id
        create_many_card(attributes: [{}, {title: "b"}]) { attributes { board } }
        relationships_to { create_many_tag(attributes: [{title: "a"}, {title: "b"}]) { id } }
    } }"#,
        )
        .await;
    assert_eq!(
        board[0]["create_many_card"],
        json!(vec![json!({ "attributes": { "board": board[0]["id"] } }); 2])
    );
    let tags = user.value("{ read_board { relationships_to { read_tag { id } } } }").await;
    assert_eq!(
        tags[0]["relationships_to"]["read_tag"],
        board[0]["relationships_to"]["create_many_tag"]
    );

    let elsewhere = format!(
        r#"mutation {{ create_board(attributes: {{}}) {{ create_many_card(attributes: [{{}}, {{board: {}}}]) {{ id }} }} }}"#,
        board[0]["id"]
    );
    assert_eq!(
        user.send(&elsewhere).await["errors"][0]["extensions"],
        json!({ "code": "BAD_INPUT", "field": "board", "index": 1 })
    );
    let source = format!(
        r#"source: {{_metadata: {{id: {}, type: "BOARD"}}, _direction: "to"}}"#,
        board[0]["id"]
    );
    assert_eq!(
        world
            .user(2)
            .code(&format!(r#"create_many_tag({source}, attributes: [{{title: "c"}}])"#))
            .await,
        "FORBIDDEN"
    );
}

#[tokio::test]
async fn a_chosen_id_inherits_nothing_that_was_waiting_for_it() {
    let world = world().await;
    world.allow(&world.user(2), "card", Some(&id(1)), &["read"]).await;
    fill(&world.user(1), "card", json!([{}])).await;
    assert!(world.user(2).ids("read_card").await.is_empty());
    assert_eq!(
        fault(&world.user(1), &create_many("team", json!([{}, { "id": id(1) }]))).await,
        json!(["FORBIDDEN", "id", 1])
    );
    assert_eq!(
        fault(&world.user(1), &create_many("user", json!([{}, {}]))).await,
        json!(["CONFLICT", "id", 1])
    );
}

#[tokio::test]
async fn access_rows_and_edges_follow_the_rules_of_single_ones() {
    let world = world().await;
    let (owner, other) = (world.user(1), world.user(2));
    fill(&owner, "board", json!([{}, {}])).await;
    fill(&owner, "tag", json!([{ "title": "a" }])).await;
    fill(&other, "tag", json!([{ "id": id(2), "title": "b" }])).await;
    let grant =
        |to, table, row: u32| access("whitelist", "leaf", to, table, Some(&id(row)), "read");
    let mut with_taken_id = grant(&other, "board", 2);
    with_taken_id["gauze__whitelist__id"] =
        owner.ids("read_whitelist(offset: 1)").await[0].clone().into();
    for (wrong, code) in [
        (grant(&other, "tag", 2), "FORBIDDEN"),
        (access("whitelist", "leaf", &other, "board", None, "read"), "FORBIDDEN"),
        (access("whitelist", "root", &other, "board", Some(&id(2)), "read"), "FORBIDDEN"),
        (grant(&other, "board", 1), "CONFLICT"),
        (grant(&owner, "board", 2), "CONFLICT"),
        (with_taken_id, "CONFLICT"),
        (grant(&other, "shelf", 1), "BAD_INPUT"),
    ] {
        let answer =
            fault(&owner, &create_many("whitelist", json!([grant(&other, "board", 1), wrong])))
                .await;
        assert_eq!((&answer[0], &answer[2]), (&json!(code), &json!(1)), "{wrong}");
    }
    assert!(other.ids("read_board").await.is_empty());
    let grants =
        create_many("whitelist", json!([grant(&other, "board", 2), grant(&other, "tag", 1)]));
    assert_eq!(
        owner.column(&grants, "gauze__whitelist__granted_by_id").await,
        json!([id(1), id(1)])
    );
    assert_eq!(
        (numbers(&other, "read_board").await, numbers(&other, "read_tag").await),
        (vec![2], vec![1, 2])
    );

    let table_wide = access("blacklist", "leaf", &other, "card", None, "create");
    assert_eq!(
        fault(&world.trusted, &create_many("blacklist", json!([table_wide, table_wide]))).await,
        json!(["CONFLICT", null, 1])
    );
    world.trusted.ids(&create_many("blacklist", json!([table_wide]))).await;
    assert_eq!(
        fault(&world.trusted, &create_many("blacklist", json!([table_wide]))).await,
        json!(["CONFLICT", null, 0])
    );
    assert_eq!(other.code(&create_many("card", json!([{}]))).await, "FORBIDDEN");

    let edges = |tags: [u32; 2]| {
        create_many(
            "relationship",
            tags.map(|tag| edge(("board", &id(1)), ("tag", &id(tag)))).into(),
        )
    };
    assert_eq!(fault(&owner, &edges([1, 2])).await, json!(["FORBIDDEN", null, 1]));
    assert_eq!(fault(&owner, &edges([1, 1])).await, json!(["CONFLICT", null, 1]));
    assert_eq!(world.trusted.ids(&edges([1, 2])).await.len(), 2);
}

#[tokio::test]
async fn an_expired_grant_is_not_in_the_way_and_a_trunk_hands_on_no_more_time_than_it_has() {
    let (world, clock) =
        crate::support::World::with_clock(gauze::App::from_toml(APP).unwrap()).await;
    let (owner, trunk) = (world.user(1), world.user(2));
    fill(&owner, "board", json!([{}])).await;
    let until = |day| json!(crate::support::day(day));
    owner
        .ids(&share(
            ("board", &id(1)),
            &trunk,
            &format!(r#"role: "trunk", expires_at: {}"#, until(5)),
        ))
        .await;
    let grant = |to, day| {
        let mut grant = access("whitelist", "leaf", &world.user(to), "board", Some(&id(1)), "read");
        grant["gauze__whitelist__expires_at"] = until(day);
        grant
    };
    assert_eq!(
        fault(&trunk, &create_many("whitelist", json!([grant(3, 5), grant(4, 6)]))).await,
        json!(["FORBIDDEN", null, 1])
    );
    trunk.ids(&create_many("whitelist", json!([grant(3, 1)]))).await;
    clock.set(2);
    trunk.ids(&create_many("whitelist", json!([grant(3, 5)]))).await;
    assert_eq!(numbers(&world.user(3), "read_board").await, [1]);
}

#[tokio::test]
async fn memberships_count_against_their_limit() {
    let world = world().await;
    let founder = world.user(1);
    let teams = founder.ids(&create_many("team", vec![json!({}); 1000].into())).await;
    assert_eq!(
        fault(&founder, &create_many("team", json!([{}]))).await,
        json!(["LIMIT_EXCEEDED", null, 0])
    );
    let member = |user, team: &str| {
        access("whitelist", "leaf", &world.user(user), "team", Some(team), "member")
    };
    let mut rows = Vec::from_iter(teams.iter().map(|team| member(2, team)));
    rows.extend([member(2, &id(1)), member(3, &id(1))]);
    assert_eq!(
        fault(&world.trusted, &create_many("whitelist", rows.into())).await,
        json!(["LIMIT_EXCEEDED", null, 1000])
    );
}

#[tokio::test]
async fn the_number_of_statements_does_not_grow_with_the_items() {
    let project = Project::new(APP);
    let server = project.serve(&["--metrics"]);
    let user = server.client(Some(Agent::new("user", uuid(1))));
    fill(&user, "board", vec![json!({}); 60].into()).await;
    let team = user.create("team", json!({})).await;
    server
        .client(None)
        .ids(&create_many("folder", (1..=60).map(|row| json!({ "id": id(row) })).collect()))
        .await;
    let grant = |agent: u32, table: &str, row: &str, method: &str| {
        let row = json!({ "realm": "system", "agent_role": "leaf", "agent_type": "user", "agent_id": id(agent), "entity_type": table, "entity_id": row, "method": method });
        prefixed("whitelist", row)
    };
    type Item<'a> = &'a dyn Fn(u32) -> Value;
    let cases: [(&str, bool, Item<'_>); 7] = [
        ("card", false, &|n| json!({ "id": id(n), "board": id(n) })),
        ("tag", false, &|n| json!({ "id": id(n), "title": n.to_string() })),
        ("team", false, &|_| json!({})),
        ("whitelist", false, &|n| grant(n + 1, "board", &id(n), "read")),
        ("whitelist", false, &|n| grant(n + 1, "team", &team, "member")),
        ("relationship", false, &|n| edge(("board", &id(n)), ("tag", &id(n)))),
        ("folder", true, &|n| json!({ "parent": id(n) })),
    ];
    for (entity, is_trusted, item) in cases {
        let client = if is_trusted { server.client(None) } else { user.clone() };
        let mut statements = Vec::new();
        for rows in [1..3, 3..60] {
            let items = literal(&rows.map(item).collect());
            statements.push(
                server
                    .statements_of(
                        client.ids(&format!("create_many_{entity}(attributes: {items})")),
                    )
                    .await,
            );
        }
        assert_eq!(statements[0], statements[1], "{entity}");
    }
}

#[tokio::test]
async fn nor_does_it_under_parents_that_have_more_ancestors_than_a_chain_may() {
    let project = Project::new(
        r#"[entities.node.fields]
        left = { type = "reference", to = "node", on_delete = "cascade", inherit = true }
        right = { type = "reference", to = "node", on_delete = "cascade", inherit = true, reverse = "other" }"#,
    );
    let server = project.serve(&["--metrics"]);
    let trusted = server.client(None);
    // Node 1 has 62 ancestors, five levels high, and the children 64 to 99.
    let node = |n: u32| match n {
        ..32 => json!({ "id": id(n), "left": id(2 * n), "right": id(2 * n + 1) }),
        32..64 => json!({ "id": id(n) }),
        64.. => json!({ "id": id(n), "left": id(1) }),
    };
    fill(&trusted, "node", (1..64).rev().chain(64..100).map(node).collect()).await;
    let mut statements = Vec::new();
    for parents in [64..66, 66..100] {
        let create = create_many("node", parents.map(|n| json!({ "left": id(n) })).collect());
        statements.push(server.statements_of(trusted.ids(&create)).await);
    }
    assert_eq!(statements[0], statements[1]);
}

#[tokio::test]
async fn one_item_in_place_of_a_list_has_the_position_zero() {
    let world = world().await;
    let operation = "create_many_tag(attributes: {title: 5})";
    assert_eq!(fault(&world.trusted, operation).await[2], 0);
}
