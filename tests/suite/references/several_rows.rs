//! One write to a row and to its descendant, which the caller may write only through that row's ancestor.

use gauze::{App, Entity, Hooks, Ref};
use serde_json::json;

use super::{attempt, create, numbers, put};
use crate::support::{Client, World, id, share};

#[derive(Entity)]
#[gauze(create = "public")]
struct Folder {
    title: String,
    #[gauze(inherit(update = "update", delete = "delete"), on_delete = "restrict")]
    parent: Option<Ref<Self>>,
}

/// With hooks, an update writes its rows one by one.
struct Idle;

impl Hooks<Folder> for Idle {}

/// Folders 1, 2 and 3 lie in a chain. The caller manages 1, and may read 2 and not 3.
async fn chain(has_hooks: bool) -> (World, Client) {
    let app = App::builder().agent_types(["user"]).entity::<Folder>();
    let app = if has_hooks { app.hooks::<Folder>(Idle) } else { app };
    let world = World::of(app.build().unwrap()).await;
    let (owner, caller) = (world.user(1), world.user(2));
    put(&owner, "folder", 1, &[]).await;
    put(&owner, "folder", 2, &[("parent", 1)]).await;
    put(&owner, "folder", 3, &[("parent", 2)]).await;
    put(&owner, "folder", 9, &[]).await;
    let manages = r#"methods: ["update", "delete"], role: "trunk""#;
    owner.ids(&share(("folder", &id(1)), &caller, manages)).await;
    for folder in [2, 9] {
        owner.ids(&share(("folder", &id(folder)), &caller, "")).await;
    }
    (world, caller)
}

fn both() -> String {
    format!("where_in: {{id: {}}}", json!([id(2), id(3)]))
}

#[tokio::test]
async fn a_delete_leaves_no_row_behind_for_a_new_one_with_its_parents_id_to_adopt() {
    for has_hooks in [false, true] {
        let (world, caller) = chain(has_hooks).await;
        let again = create("folder", json!({ "id": id(2), "title": "Mine" }));
        let mutation =
            format!("mutation {{ delete_folder({}) {{ id }} {again} {{ id }} }}", both());
        let response = caller.send(&mutation).await;
        assert_eq!(response["data"]["delete_folder"], json!([{ "id": id(2) }, { "id": id(3) }]));
        assert_eq!(numbers(&world.trusted, "folder").await, [1, 2, 9]);
    }
}

#[tokio::test]
async fn a_move_takes_every_row() {
    for has_hooks in [false, true] {
        let (world, caller) = chain(has_hooks).await;
        let update = format!(r#"update_folder({}, attributes: {{parent: "{}"}})"#, both(), id(9));
        assert_eq!(attempt(&caller, &update).await, 2);
        let parents = world.trusted.column("read_folder", "parent").await;
        assert_eq!(parents, json!([null, id(9), id(9), null]));
    }
}
