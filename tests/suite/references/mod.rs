//! References, and the access that follows them. The rules in all their combinations are held to
//! `model/trees`; these tests are for what that cannot see, and for each rule's plainest case.

mod access;
mod declarations;
mod deleting;
mod following;
#[cfg(unix)]
mod locks;
mod lone_creates;
mod migrations;
mod moving;
mod options;
mod races;
mod several_rows;
mod shared_parts;
mod size;
mod typed;

use gauze::App;
use serde_json::{Value, json};

use crate::support::{Client, World, call, code_of, id, literal, share};

pub const BOARDS: &str = include_str!("../../fixtures/boards.toml");

/// With no group to lock, a create under a parent can commit by itself on PostgreSQL.
const FOLDERS: &str = r#"
[app]
agent_types = ["user"]
[entities.folder]
methods = { create = "public", count = "read" }
fields.title = "string"
fields.parent = { type = "reference", to = "folder", on_delete = "cascade", inherit = true }
"#;

pub mod boards {
    gauze::entities!("fixtures/boards.toml");
}

async fn world_of(declarations: &str) -> World {
    World::of(App::from_toml(declarations).unwrap()).await
}

/// How many rows a mutation returned, or its error's code and field.
async fn attempt(client: &Client, operation: &str) -> Value {
    let response = client.send(&call(&format!("rows: {operation}"), "id")).await;
    match response["data"]["rows"].as_array() {
        Some(rows) => rows.len().into(),
        None => json!([code_of(&response), response["errors"][0]["extensions"]["field"]]),
    }
}

fn create(entity: &str, attributes: Value) -> String {
    format!("create_{entity}(attributes: {})", literal(&attributes))
}

pub fn update(entity: &str, row: u32, attributes: Value) -> String {
    format!(
        r#"update_{entity}(where: {{id: "{}"}}, attributes: {})"#,
        id(row),
        literal(&attributes)
    )
}

pub fn delete(entity: &str, row: u32) -> String {
    format!(r#"delete_{entity}(where: {{id: "{}"}})"#, id(row))
}

/// Creates the row with this number as its id and its title, and with these references.
pub async fn put(client: &Client, entity: &str, row: u32, references: &[(&str, u32)]) {
    let mut attributes = json!({ "id": id(row), "title": row.to_string() });
    references.iter().for_each(|(field, target)| attributes[field] = id(*target).into());
    client.create(entity, attributes).await;
}

/// The numbers of the rows that the caller may read.
async fn numbers(client: &Client, entity: &str) -> Vec<u128> {
    let ids = client.ids(&format!("read_{entity}(limit: 1000)")).await;
    ids.iter().map(|id| id.parse::<gauze::Uuid>().unwrap().as_u128()).collect()
}

const EDIT: &str = r#"methods: ["read", "update"]"#;

/// Board 10 has the lists 20 and 21, and list 20 the card 30. Board 11 has the list 22.
struct Office {
    world: World,
    /// Of both boards.
    owner: Client,
    /// Of both boards.
    editor: Client,
    /// Of board 10.
    viewer: Client,
    outsider: Client,
}

impl Office {
    async fn new() -> Self {
        Self::on(World::of(boards::app().build().unwrap()).await).await
    }

    async fn on(world: World) -> Self {
        let [owner, editor, viewer, outsider] = [1, 2, 3, 4].map(|number| world.user(number));
        for user in [&owner, &editor, &viewer] {
            user.create("user", json!({})).await;
        }
        for board in [10, 11] {
            put(&owner, "board", board, &[]).await;
            owner.ids(&share(("board", &id(board)), &editor, EDIT)).await;
        }
        owner.ids(&share(("board", &id(10)), &viewer, "")).await;
        for (list, board) in [(20, 10), (21, 10), (22, 11)] {
            put(&owner, "list", list, &[("board", board)]).await;
        }
        put(&owner, "card", 30, &[("list", 20)]).await;
        Self { world, owner, editor, viewer, outsider }
    }

    /// Confines board 10 to a new team of the owner, the editor and the viewer, and gives its id.
    async fn confine(&self) -> String {
        let team = self.owner.titled("team", "Team").await;
        for member in [&self.editor, &self.viewer] {
            self.owner.ids(&share(("team", &team), member, r#"methods: ["member"]"#)).await;
        }
        assert_eq!(attempt(&self.owner, &update("board", 10, json!({ "team": team }))).await, 1);
        team
    }
}
