//! Hooks on an entity.

use std::sync::{Arc, Mutex};

use gauze::{Code, Error, Hooks, Realm, Result};
use serde_json::json;

use crate::{
    entities::{self, Note, board, note},
    support::{World, call, code_of, id},
};

#[derive(Clone, Default)]
struct Spy(Arc<Mutex<Vec<String>>>);

impl Spy {
    fn note(&self, realm: &Realm, event: &str, title: Option<&String>) -> Result<()> {
        let agent = realm.agent().map_or(0, |agent| agent.id().as_u128());
        let title = title.map_or("", String::as_str);
        self.0.lock().unwrap().push(format!("{event} {title} by {agent}"));
        if title == format!("refuse {event}") {
            Err(Error::new(Code::Conflict, "not now").with_field("title"))
        } else {
            Ok(())
        }
    }

    fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

impl Hooks<Note> for Spy {
    async fn before_create(&self, realm: &Realm, attributes: &mut note::Attributes) -> Result<()> {
        attributes.internal = Some(Some("stamped".into()));
        attributes.title =
            attributes.title.take().map(|title| title.map(|title| title.trim().to_owned()));
        self.note(realm, "before_create", attributes.title.as_ref().and_then(Option::as_ref))
    }

    async fn after_create(&self, realm: &Realm, row: &note::Row) -> Result<()> {
        assert_eq!(note::read(realm).id(row.id).await?.len(), 1, "the row and its owner are there");
        board::create(realm, board::Required {}).await?;
        self.note(realm, "after_create", row.title.as_ref())
    }

    async fn before_update(
        &self,
        realm: &Realm,
        row: &note::Row,
        changes: &mut note::Attributes,
    ) -> Result<()> {
        assert_eq!(row.internal.as_deref(), Some("stamped"), "a hook sees the whole row");
        changes.body = Some(row.title.clone());
        self.note(realm, "before_update", row.title.as_ref())
    }

    async fn after_update(
        &self,
        realm: &Realm,
        before: &note::Row,
        after: &note::Row,
    ) -> Result<()> {
        assert_eq!(after.body, before.title);
        self.note(realm, "after_update", after.title.as_ref())
    }

    async fn before_delete(&self, realm: &Realm, row: &note::Row) -> Result<()> {
        self.note(realm, "before_delete", row.title.as_ref())
    }

    async fn after_delete(&self, realm: &Realm, row: &note::Row) -> Result<()> {
        assert_eq!(note::count(&realm.trusted()).id(row.id).await?, 0);
        self.note(realm, "after_delete", row.title.as_ref())
    }
}

async fn spied() -> (World, Spy) {
    let spy = Spy::default();
    (World::of(entities::builder().hooks(spy.clone()).build().unwrap()).await, spy)
}

#[tokio::test]
async fn hooks_fire_on_every_path_and_see_the_agent() {
    let (world, spy) = spied().await;
    let nested = "relationships_to { create_note(attributes: {title: \"b\"}) { __typename } }";
    world.user(1).value(&call("create_note(attributes: {title: \"a\"})", nested)).await;
    assert_eq!(
        spy.take(),
        [
            "before_create a by 1",
            "after_create a by 1",
            "before_create b by 1",
            "after_create b by 1"
        ]
    );

    note::update(&world.realm(1), note::Attributes::new().title("c"))
        .where_eq(note::Where::new().title("a"))
        .await
        .unwrap();
    assert_eq!(spy.take(), ["before_update a by 1", "after_update c by 1"]);

    world.trusted.code("cursor_delete_note(where: {rank: null})").await;
    assert_eq!(
        spy.take(),
        [
            "before_delete c by 0",
            "before_delete b by 0",
            "after_delete c by 0",
            "after_delete b by 0"
        ]
    );
}

#[tokio::test]
async fn a_hook_changes_values_for_each_row_and_they_are_validated_after_it() {
    let (world, _) = spied().await;
    let owner = world.user(1);
    owner.titled("note", &format!("{}a", " ".repeat(600))).await;
    assert_eq!(
        owner.column("create_note(attributes: {title: \"b\"})", "internal").await,
        json!([null])
    );
    assert_eq!(
        owner.column("update_note(where: {rank: null}, attributes: {})", "body").await,
        json!(["a", "b"])
    );
    assert_eq!(world.trusted.column("read_note", "internal").await, json!(["stamped", "stamped"]));
    assert_eq!(owner.create_code("note", json!({ "title": "x".repeat(600) })).await, "BAD_INPUT");
}

#[tokio::test]
async fn a_refusal_keeps_nothing_not_even_what_hooks_wrote() {
    let (world, _) = spied().await;
    for event in [
        "before_create",
        "after_create",
        "before_update",
        "after_update",
        "before_delete",
        "after_delete",
    ] {
        let by_title = format!("where: {{title: \"refuse {event}\"}}");
        let response = world.user(1).send(&format!(
            "mutation {{ create_note(attributes: {{title: \"refuse {event}\"}}) {{ __typename }}
                update_note({by_title}, attributes: {{}}) {{ __typename }} delete_note({by_title}) {{ __typename }} }}"
        )).await;
        let error = &response["errors"][0];
        assert_eq!(
            (&error["message"], &error["extensions"]),
            (&json!("not now"), &json!({ "code": "CONFLICT", "field": "title" })),
            "{event}"
        );
        assert_eq!(
            (world.trusted.count("count_note").await, world.trusted.count("count_board").await),
            (0, 0)
        );
    }
}

#[tokio::test]
async fn hooks_never_hear_of_what_the_caller_may_not_do() {
    let (world, spy) = spied().await;
    world.user(1).create("note", json!({ "id": id(1) })).await;
    spy.take();
    let stranger = world.user(2);
    world.block(&stranger, "note", None, "create").await;
    assert_eq!(stranger.code("create_note").await, "FORBIDDEN");
    stranger.ids(&format!("update_note(where: {{id: \"{}\"}}, attributes: {{}})", id(1))).await;
    stranger.ids(&format!("delete_note(where: {{id: \"{}\"}})", id(1))).await;
    assert_eq!(spy.take(), [""; 0]);
}

#[tokio::test]
async fn hooks_that_never_stop_or_that_panic_fail_their_request_alone() {
    struct Unruly;
    impl Hooks<Note> for Unruly {
        async fn after_create(&self, realm: &Realm, row: &note::Row) -> Result<()> {
            assert_ne!(row.rank, Some(1), "a hook's own bug");
            note::create(realm, note::Required {}).await.map(drop)
        }
    }
    let world = World::of(entities::builder().hooks(Unruly).build().unwrap()).await;
    assert_eq!(world.user(1).code("create_note").await, "LIMIT_EXCEEDED");
    let response = world.user(1).try_create("note", json!({ "rank": 1 })).await;
    assert!(
        code_of(&response) == "INTERNAL" && !response.to_string().contains("own bug"),
        "{response}"
    );
    assert_eq!(
        (
            world.user(1).code("create_board").await.as_str(),
            world.trusted.count("count_note").await
        ),
        ("OK", 0)
    );
}

#[test]
fn hooks_need_a_declared_entity_of_the_app() {
    struct OnGrants;
    impl Hooks<gauze::Whitelist> for OnGrants {}
    assert!(
        entities::builder().hooks(OnGrants).build().unwrap_err().to_string().contains("built in")
    );
    assert!(
        gauze::App::builder()
            .hooks(Spy::default())
            .build()
            .unwrap_err()
            .to_string()
            .contains("not an entity of this app")
    );
}
