//! What deleting a target does to the rows that refer to it.

use std::sync::{Arc, Mutex};

use gauze::{Code, Error, Hooks, Limits, Realm};
use serde_json::json;

use super::{
    Office, attempt,
    boards::{self, Card, Comment, List, card, comment, list},
    create, delete, numbers, put, update, world_of,
};
use crate::support::{World, call, id, share, sql};

#[tokio::test]
async fn a_cascade_takes_rows_access_rows_and_edges_whatever_the_caller_may_do() {
    let Office { world, owner, viewer, outsider, .. } = Office::new().await;
    put(&owner, "card", 31, &[("list", 22)]).await;
    put(&viewer, "comment", 40, &[("card", 30)]).await;
    world.link(("card", &id(31)), ("card", &id(30))).await;
    owner.ids(&share(("list", &id(20)), &outsider, r#"methods: ["delete"]"#)).await;
    assert_eq!(attempt(&outsider, &delete("card", 30)).await, 0);

    assert_eq!(attempt(&outsider, &delete("list", 20)).await, 1);
    let trusted = &world.trusted;
    assert_eq!(
        (numbers(trusted, "card").await, numbers(trusted, "comment").await),
        (vec![31], vec![])
    );
    assert_eq!(trusted.count("count_relationship").await, 0);
    let left =
        "SELECT entity_type FROM __gauze_access WHERE entity_type IN ('list', 'card', 'comment')";
    assert_eq!(sql::texts(&world.scratch.url, left).await, [""; 0]);
}

#[tokio::test]
async fn set_null_clears_a_reference_and_restrict_keeps_its_target() {
    let office = Office::new().await;
    let (team, Office { world, owner, viewer, .. }) = (office.confine().await, office);
    owner.ids(&update("card", 30, json!({ "assignee": viewer.id() }))).await;
    let before = owner.column("read_card", "updated_at").await;
    assert_eq!(attempt(&world.trusted, &delete("user", 3)).await, 1);
    assert_eq!(owner.column("read_card", "assignee").await, json!([null]));
    assert_ne!(owner.column("read_card", "updated_at").await, before);

    let delete_team = format!(r#"delete_team(where: {{id: "{team}"}})"#);
    let refusal = owner.send(&call(&delete_team, "id")).await["errors"][0].take();
    assert_eq!(refusal["extensions"]["code"], "CONFLICT");
    assert!(
        refusal["message"].as_str().unwrap().starts_with("a `board` still refers to this `team`")
    );
    owner.ids(&delete("board", 10)).await;
    assert_eq!(attempt(&owner, &delete_team).await, 1);
}

const TANGLED: &str = r#"
[entities.node.fields]
title = "string"
parent = { type = "reference", to = "node", on_delete = "cascade" }
needs = { type = "reference", to = "node", on_delete = "restrict", reverse = "needing" }
"#;

#[tokio::test]
async fn restrict_does_not_count_rows_that_the_same_operation_deletes() {
    let world = world_of(TANGLED).await;
    let trusted = &world.trusted;
    put(trusted, "node", 1, &[]).await;
    put(trusted, "node", 2, &[("parent", 1), ("needs", 1)]).await;
    put(trusted, "node", 3, &[("parent", 2)]).await;
    put(trusted, "node", 4, &[("needs", 3)]).await;
    trusted.ids(&update("node", 1, json!({ "parent": id(3), "needs": id(2) }))).await;
    assert_eq!(attempt(trusted, &delete("node", 1)).await, json!(["CONFLICT", null]));
    assert_eq!(numbers(trusted, "node").await, [1, 2, 3, 4]);
    let both = format!(r#"delete_node(where_in: {{id: ["{}", "{}"]}})"#, id(1), id(4));
    assert_eq!((attempt(trusted, &both).await, numbers(trusted, "node").await), (json!(2), vec![]));
}

#[tokio::test]
async fn a_cascade_is_bounded_by_no_row_limit_and_by_no_depth() {
    let mut limits = Limits::default();
    (limits.default_limit, limits.max_limit) = (4, 4);
    let world =
        World::of(gauze::App::from_toml(TANGLED).unwrap().with_limits(limits).unwrap()).await;
    // Two parents with more than a batch each, and under the last child a long chain.
    let parent = |node: u32| match node {
        1 => None,
        2 | 3 => Some(1),
        4..2300 => Some(2 + node % 2),
        _ => Some(node - 1),
    };
    let creates = (1..2400).map(|node| {
        format!(
            "n{node}: {} {{ id }} ",
            create("node", json!({ "id": id(node), "parent": parent(node).map(id) }))
        )
    });
    for creates in Vec::from_iter(creates).chunks(400) {
        world.trusted.value(&format!("mutation {{ {} }}", creates.concat())).await;
    }
    assert_eq!(attempt(&world.trusted, &delete("node", 1)).await, 1);
    assert_eq!(world.trusted.count("count_node").await, 0);
}

#[derive(Clone, Default)]
struct Log(Arc<Mutex<Vec<String>>>);

impl Log {
    fn add(&self, event: &str, title: &Option<String>) -> gauze::Result<()> {
        self.0.lock().unwrap().push(format!("{event} {}", title.as_deref().unwrap()));
        match title.as_deref() {
            Some("kept") => Err(Error::new(Code::Forbidden, "this one stays")),
            _ => Ok(()),
        }
    }
}

impl Hooks<List> for Log {
    async fn before_delete(&self, _: &Realm, row: &list::Row) -> gauze::Result<()> {
        self.add("before", &row.title)
    }

    async fn after_delete(&self, _: &Realm, row: &list::Row) -> gauze::Result<()> {
        self.add("after", &row.title)
    }
}

impl Hooks<Card> for Log {
    async fn before_update(
        &self,
        _: &Realm,
        row: &card::Row,
        changes: &mut card::Attributes,
    ) -> gauze::Result<()> {
        // It tries to keep the assignee.
        changes.assignee = Some(row.assignee);
        self.add("update", &row.title)
    }
}

impl Hooks<Comment> for Log {
    async fn before_delete(&self, realm: &Realm, row: &comment::Row) -> gauze::Result<()> {
        self.add("under", &row.card.read(realm).await?.unwrap().title)?;
        self.add("before", &row.title)
    }

    async fn after_delete(&self, _: &Realm, row: &comment::Row) -> gauze::Result<()> {
        self.add("after", &row.title)
    }
}

#[tokio::test]
async fn hooks_run_for_the_rows_that_a_delete_touches_and_can_stop_it() {
    let log = Log::default();
    let app = boards::app()
        .hooks::<List>(log.clone())
        .hooks::<Card>(log.clone())
        .hooks::<Comment>(log.clone());
    let Office { world, owner, viewer, .. } =
        Office::on(World::of(app.build().unwrap()).await).await;
    let events = || std::mem::take(&mut *log.0.lock().unwrap());
    put(&owner, "card", 31, &[("list", 21), ("assignee", 2)]).await;
    world.trusted.ids(&delete("user", 2)).await;
    assert_eq!(events(), ["update 31"]);
    assert_eq!(owner.column("read_card", "assignee").await, json!([null, null]));

    put(&viewer, "comment", 40, &[("card", 30)]).await;
    owner.ids(&delete("list", 20)).await;
    assert_eq!(events(), ["before 20", "under 30", "before 40", "after 40", "after 20"]);

    viewer.create("comment", json!({ "card": id(31), "title": "kept" })).await;
    assert_eq!(attempt(&owner, &delete("board", 10)).await, json!(["FORBIDDEN", null]));
    assert_eq!(numbers(&owner, "card").await, [31]);
}

#[tokio::test]
async fn hooks_hear_once_of_each_row_of_a_cascade_that_takes_several_batches() {
    let log = Log::default();
    let app = boards::app().hooks::<Comment>(log.clone());
    let Office { world, owner, .. } = Office::on(World::of(app.build().unwrap()).await).await;
    put(&owner, "card", 31, &[("list", 21)]).await;
    for comment in 100..220 {
        put(&world.trusted, "comment", comment, &[("card", 30 + comment % 2)]).await;
    }
    owner.ids(&delete("board", 10)).await;
    let mut events = log.0.lock().unwrap().clone();
    events.retain(|event| event.starts_with("after"));
    events.sort();
    assert_eq!(events, Vec::from_iter((100..220).map(|comment| format!("after {comment}"))));
    assert_eq!(world.trusted.count("count_comment").await, 0);
}
