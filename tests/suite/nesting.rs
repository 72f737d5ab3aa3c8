//! Following edges, nested and by `source`; `query` and `mutation` on a row.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering},
};

use gauze::{Gauze, sea_orm::Database};
use serde_json::{Value, json};

use crate::{
    entities::{self, Note, note},
    support::{Scratch, World, call, code_of, id},
};

fn source(row: &str, type_name: &str, direction: &str) -> String {
    format!(
        "source: {{_metadata: {{id: \"{row}\", type: \"{type_name}\"}}, _direction: \"{direction}\"}}"
    )
}

/// Every `title` in a response, in order.
fn titles(value: &Value) -> String {
    match value {
        Value::Array(items) => {
            format!("[{}]", items.iter().map(titles).collect::<Vec<_>>().join(" "))
        }
        Value::Object(fields) => fields.values().map(titles).collect(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

/// Boards x, y and z. x points to notes a, b and c; y to c and d.
async fn boards() -> World {
    let world = World::new().await;
    for (number, title) in (1..).zip(["x", "y", "z"]) {
        world.user(1).create("board", json!({ "id": id(number), "title": title })).await;
    }
    for (number, title) in (11..).zip(["a", "b", "c", "d"]) {
        world.user(1).create("note", json!({ "id": id(number), "title": title })).await;
    }
    for (board, note) in [(1, 11), (1, 12), (1, 13), (2, 13), (2, 14)] {
        world.link(("board", &id(board)), ("note", &id(note))).await;
    }
    world
}

const TITLE: &str = "attributes { title }";

#[tokio::test]
async fn filters_limits_and_order_apply_for_each_parent() {
    let world = boards().await;
    for (nested, expected) in [
        (format!("read_note {{ {TITLE} }}"), "[x[a b c] y[c d] z[]]"),
        (
            format!(
                "read_note(order: [{{column: \"title\", order: \"desc\"}}], limit: 1, offset: 1) {{ {TITLE} }}"
            ),
            "[x[b] y[c] z[]]",
        ),
        (format!("read_note(where_not_in: {{title: [\"c\"]}}) {{ {TITLE} }}"), "[x[a b] y[d] z[]]"),
        (
            format!("read_note({}) {{ {TITLE} }}", source(&id(2), "BOARD", "to")),
            "[x[c] y[c d] z[]]",
        ),
        ("count_note { count }".to_owned(), "[x[3] y[2] z[0]]"),
        (
            "count_note(count: {rank: \"r\", title: \"t\"}) { select count }".to_owned(),
            "[x[r0 t3] y[r0 t2] z[r0 t0]]",
        ),
        (
            format!(
                "read_note(where: {{title: \"c\"}}) {{ relationships_from {{ read_board {{ {TITLE} }} }} }}"
            ),
            "[x[[x y]] y[[x y]] z[]]",
        ),
    ] {
        for client in [&world.trusted, &world.user(1)] {
            assert_eq!(
                titles(
                    &client
                        .value(&call(
                            "read_board",
                            &format!("{TITLE} relationships_to {{ {nested} }}")
                        ))
                        .await
                ),
                expected,
                "{nested}"
            );
        }
    }
}

#[tokio::test]
async fn a_source_follows_edges_at_the_top_level() {
    let world = boards().await;
    let owner = world.user(1);
    assert_eq!(
        owner.titles(&format!("read_note({})", source(&id(2), "BOARD", "to"))).await,
        json!(["c", "d"])
    );
    assert_eq!(
        owner.titles(&format!("read_board({})", source(&id(13), "NOTE", "from"))).await,
        json!(["x", "y"])
    );
    assert_eq!(
        owner.titles(&format!("read_board({})", source(&id(13), "NOTE", "to"))).await,
        json!([])
    );
    assert_eq!(
        owner.titles(&format!("delete_note({})", source(&id(2), "BOARD", "to"))).await,
        json!(["c", "d"])
    );
    assert_eq!(world.trusted.count("count_relationship").await, 2);
    for wrong in [
        source(&id(1), "board", "to"),
        source(&id(1), "BOARD", "TO"),
        source("1", "BOARD", "to"),
        source(&id(1), "SAMPLE", "to"),
        source(&id(1), "MEMO", "to"),
        "source: {_direction: \"to\"}".to_owned(),
    ] {
        for verb in ["read", "create"] {
            assert_eq!(owner.code(&format!("{verb}_note({wrong})")).await, "BAD_INPUT", "{wrong}");
        }
    }
    assert_eq!(
        owner.code(&format!("read_whitelist({})", source(&id(1), "BOARD", "to"))).await,
        "BAD_INPUT"
    );
}

#[tokio::test]
async fn following_takes_read_on_the_start_and_the_rows_reached_pass_their_own_rules() {
    let world = boards().await;
    let agent = world.user(2);
    world.allow(&agent, "note", Some(&id(13)), &["read", "update"]).await;
    let nested = call(
        "read_board",
        &format!("relationships_to {{ read_note(limit: 1) {{ {TITLE} }} count_note {{ count }} }}"),
    );
    assert_eq!(titles(&agent.value(&nested).await), "[[c][0] [c][0] [][0]]");

    world.block(&agent, "board", Some(&id(1)), "read").await;
    let from = |board| source(&id(board), "BOARD", "to");
    assert_eq!(
        (
            agent.titles(&format!("read_note({})", from(1))).await,
            agent.titles(&format!("read_note({})", from(2))).await
        ),
        (json!([]), json!(["c"]))
    );
    let under_hidden = call(
        &format!("update_board(where: {{id: \"{}\"}}, attributes: {{}})", id(1)),
        "relationships_to { update_note(attributes: {}) { __typename } }",
    );
    assert_eq!(
        agent.value(&under_hidden).await,
        json!([{ "relationships_to": { "update_note": [] } }])
    );
}

#[tokio::test]
async fn a_create_under_a_row_makes_the_edge_in_both_realms() {
    for trusted in [false, true] {
        let world = World::new().await;
        let client = if trusted { world.trusted.clone() } else { world.user(1) };
        let nested = "relationships_to { create_note(attributes: {title: \"child\"}) { __typename } } relationships_from { create_board(attributes: {title: \"above\"}) { __typename } }";
        client
            .value(&call(&format!("create_note(attributes: {{id: \"{}\"}})", id(1)), nested))
            .await;
        client
            .ids(&format!(
                "create_note({}, attributes: {{title: \"by source\"}})",
                source(&id(1), "NOTE", "to")
            ))
            .await;
        assert_eq!(
            client.titles(&format!("read_note({})", source(&id(1), "NOTE", "to"))).await,
            json!(["child", "by source"])
        );
        assert_eq!(
            client.titles(&format!("read_board({})", source(&id(1), "NOTE", "from"))).await,
            json!(["above"])
        );
    }
}

#[tokio::test]
async fn a_create_under_a_row_takes_may_link_and_leaves_an_edge_that_exists() {
    let world = boards().await;
    for start in [id(11), id(404)] {
        assert_eq!(
            world.user(2).code(&format!("create_note({})", source(&start, "NOTE", "to"))).await,
            "FORBIDDEN"
        );
    }
    let row = world.link(("note", &id(11)), ("note", &id(50))).await;
    world
        .trusted
        .ids(&format!(
            "create_note({}, attributes: {{id: \"{}\"}})",
            source(&id(11), "NOTE", "to"),
            id(50)
        ))
        .await;
    assert_eq!(
        world
            .trusted
            .ids("read_relationship(where: {gauze__relationship__from_type: \"note\"})")
            .await,
        [row]
    );
}

#[tokio::test]
async fn nested_writes_need_no_condition_and_find_nothing_under_a_deleted_row() {
    let world = boards().await;
    let owner = world.user(1);
    let update = call(
        "update_board(where: {title: \"y\"}, attributes: {})",
        &format!("relationships_to {{ update_note(attributes: {{rank: 1}}) {{ {TITLE} }} }}"),
    );
    assert_eq!(titles(&owner.value(&update).await), "[[c d]]");
    assert_eq!(owner.column("read_note", "rank").await, json!([null, null, 1, 1]));

    let under_root = call(
        "update_board(where: {title: \"y\"}, attributes: {})",
        "mutation { delete_note { __typename } }",
    );
    assert_eq!(code_of(&owner.send(&under_root).await), "BAD_INPUT");
    let delete = call(
        "delete_board(where: {title: \"x\"})",
        &format!("relationships_to {{ delete_note {{ {TITLE} }} }}"),
    );
    assert_eq!(titles(&owner.value(&delete).await), "[[]]");
    assert_eq!(
        (owner.count("count_note").await, world.trusted.count("count_relationship").await),
        (4, 2)
    );
}

#[tokio::test]
async fn nested_mutations_run_depth_first_in_one_transaction() {
    let world = boards().await;
    let make = |title: &str, inner: &str| {
        format!(
            "{title}: create_vault(attributes: {{title: \"{title}\"}}) {{ __typename {inner} }}"
        )
    };
    let under_each = format!(
        "mutation {{ {} {} }} again: mutation {{ {} }}",
        make("p", &format!("mutation {{ {} }}", make("q", ""))),
        make("r", ""),
        make("s", "")
    );
    let document = |last: &str| {
        format!(
            "mutation {{ update_board(where_in: {{title: [\"x\", \"y\"]}}, attributes: {{}}) {{ {under_each} }} {last} }}"
        )
    };

    let failed = world
        .trusted
        .send(&document(&make("t", "mutation { create_bounded { __typename } }")))
        .await;
    assert_eq!(
        (&failed["data"], &failed["errors"][0]["path"]),
        (
            &json!({ "update_board": null, "t": null }),
            &json!(["t", 0, "mutation", "create_bounded"])
        )
    );
    assert_eq!(world.trusted.count("count_vault").await, 0);

    world.trusted.value(&document(&make("t", ""))).await;
    assert_eq!(titles(&world.trusted.titles("read_vault").await), "[p q r s p q r s t]");
}

#[tokio::test]
async fn a_query_on_a_row_is_unrelated_and_its_errors_have_each_rows_path() {
    let world = boards().await;
    let response = world
        .user(1)
        .send(
            "{ read_board(limit: 2) { query { count_note { count } read_memo { __typename } } } }",
        )
        .await;
    let answer = json!({ "query": { "count_note": [{ "count": 4 }], "read_memo": null } });
    assert_eq!(response["data"]["read_board"], json!([answer, answer]));
    let paths: Vec<_> =
        response["errors"].as_array().unwrap().iter().map(|error| &error["path"]).collect();
    assert_eq!(
        json!(paths),
        json!([["read_board", 0, "query", "read_memo"], ["read_board", 1, "query", "read_memo"]])
    );
}

#[tokio::test]
async fn a_level_costs_one_statement_at_1_parent_and_at_500() {
    let scratch = Scratch::new();
    let app = || entities::builder().build().unwrap();
    let seeding = Gauze::connect(app(), &scratch.url).await.unwrap();
    let transaction =
        seeding.as_agent(gauze::Agent::new("user", crate::support::uuid(1))).begin().await.unwrap();
    let ranked = |rank| {
        note::create(&transaction, note::Required {}).attributes(note::Attributes::new().rank(rank))
    };
    for _ in 0..500 {
        let parent = ranked(0).await.unwrap();
        let child = ranked(1).linked_from::<Note>(parent.id).await.unwrap();
        ranked(2).linked_from::<Note>(child.id).await.unwrap();
    }
    transaction.commit().await.unwrap();

    let statements = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&statements);
    let mut connection = Database::connect(&scratch.url).await.unwrap();
    connection.set_metric_callback(move |info| {
        let is_removal_of_expired_rows = info.statement.sql.contains("expires_at <=");
        counter.fetch_add(usize::from(!is_removal_of_expired_rows), Ordering::Relaxed);
    });
    let world = World::on(Gauze::attach(app(), connection).await.unwrap(), scratch);
    for parents in [1, 500] {
        statements.store(0, Ordering::Relaxed);
        let selection = "query { count_note { count } } relationships_to {
            count_note { count } read_note(limit: 3, order: [{column: \"title\"}]) { relationships_to { cursor_read_note { nodes { attributes { rank } } } } } }";
        let rows = world
            .user(1)
            .value(&call(&format!("read_note(where: {{rank: 0}}, limit: {parents})"), selection))
            .await;
        assert_eq!(titles(&rows), format!("[{}]", vec!["[1500][1][[2]]"; parents].join(" ")));
        assert_eq!(statements.load(Ordering::Relaxed), 5, "{parents} parents");
    }
}

#[tokio::test]
async fn a_write_under_a_row_never_reaches_one_that_may_not_be_read() {
    let world = World::new().await;
    let user = world.user(1);
    let (parent, hidden) =
        (user.titled("note", "a").await, world.trusted.titled("note", "b").await);
    world.link(("note", &parent), ("note", &hidden)).await;
    world.allow(&user, "note", Some(&hidden), &["delete"]).await;
    let under =
        format!("relationships_to {{ delete_note(where: {{id: \"{hidden}\"}}) {{ __typename }} }}");
    let rows = user
        .value(&call(
            &format!("update_note(where: {{id: \"{parent}\"}}, attributes: {{}})"),
            &under,
        ))
        .await;
    assert_eq!(rows[0]["relationships_to"]["delete_note"], json!([]));
}

#[tokio::test]
async fn rows_of_two_tables_that_share_an_id_share_nothing_else() {
    let world = World::new().await;
    let (owner, heir) = (world.user(1), world.user(2));
    let (one, two) = (crate::support::id(1), crate::support::id(2));
    for (entity, id) in [("note", &one), ("note", &two), ("board", &one), ("board", &two)] {
        owner.create(entity, json!({ "id": id })).await;
    }
    world.link(("board", &one), ("note", &two)).await;
    let neighbours = async |entity: &str, of: &str| {
        let source =
            format!("{{_metadata: {{id: \"{one}\", type: \"{of}\"}}, _direction: \"to\"}}");
        owner.count(&format!("count_{entity}(source: {source})")).await
    };
    assert_eq!([neighbours("note", "NOTE").await, neighbours("board", "BOARD").await], [0, 0]);

    owner.ids(&format!("delete_note(where: {{id: \"{one}\"}})")).await;
    assert_eq!(neighbours("note", "BOARD").await, 1);
    owner.ids(&crate::support::transfer(("board", &two), &heir)).await;
    assert_eq!([owner.count("count_note").await, heir.count("count_note").await], [1, 0]);
}
