//! Changing a reference that inherits or confines.

use serde_json::json;

use super::{BOARDS, EDIT, Office, attempt, create, numbers, put, update, world_of};
use crate::support::{day, id, share};

#[tokio::test]
async fn an_editor_moves_cards_within_a_board_and_an_owner_moves_them_off_it() {
    let Office { world: _world, owner, editor, viewer, .. } = Office::new().await;
    let to = |list| update("card", 30, json!({ "list": id(list) }));
    assert_eq!(
        [attempt(&editor, &to(21)).await, attempt(&editor, &to(22)).await],
        [json!(1), json!(["FORBIDDEN", "list"])]
    );
    let until =
        format!(r#"methods: ["read", "update"], role: "trunk", expires_at: "{}""#, day(99_999));
    owner.ids(&share(("list", &id(21)), &editor, &until)).await;
    assert_eq!(
        attempt(&editor, &to(22)).await,
        json!(["FORBIDDEN", "list"]),
        "a trunk that expires"
    );
    assert_eq!(
        (attempt(&owner, &to(22)).await, numbers(&viewer, "card").await),
        (json!(1), vec![])
    );
}

#[tokio::test]
async fn taking_a_row_out_from_under_a_confining_target_takes_authority_over_that() {
    let office = Office::new().await;
    let (team, Office { world: _world, owner, editor, .. }) = (office.confine().await, office);
    owner
        .ids(&share(
            ("board", &id(10)),
            &editor,
            r#"methods: ["read", "update", "delete"], role: "trunk""#,
        ))
        .await;
    let moves = [
        update("card", 30, json!({ "list": id(22) })),
        update("board", 10, json!({ "team": null })),
    ];
    for out in &moves {
        assert_eq!(attempt(&editor, out).await[0], "FORBIDDEN");
    }
    owner.ids(&share(("team", &team), &editor, r#"methods: ["member"], role: "trunk""#)).await;
    for out in &moves {
        assert_eq!(attempt(&editor, out).await, 1);
    }
}

#[tokio::test]
async fn giving_a_row_another_cascading_target_takes_delete() {
    let plain =
        BOARDS.replace(r#"reverse = "assigned""#, r#"reverse = "assigned", on_delete = "cascade""#);
    let Office { world: _world, owner, outsider, .. } = Office::on(world_of(&plain).await).await;
    let assign = |user: Option<u32>| update("card", 30, json!({ "assignee": user.map(id) }));
    owner.ids(&assign(Some(1))).await;
    owner.ids(&share(("card", &id(30)), &outsider, EDIT)).await;
    assert_eq!(attempt(&outsider, &assign(Some(2))).await, json!(["FORBIDDEN", "assignee"]));
    assert_eq!(attempt(&outsider, &assign(None)).await, 1);
}

/// Lists that have no owner, and refer to a `project` that has none or to two boards that have.
const PARTS: &str = r#"
[app]
agent_types = ["user"]
[entities]
project = { owner = false, fields = { title = "string" } }
board = { methods = { create = "public" }, fields = { title = "string" } }
[entities.list]
owner = false
fields.title = "string"
fields.board = { type = "reference", to = "board", required = true, on_delete = "cascade", inherit = true }
fields.archive = { type = "reference", to = "board", on_delete = "cascade", inherit = { create = "read", delete = "delete" }, reverse = "archived" }
[entities.card]
fields.title = "string"
fields.list = { type = "reference", to = "list", on_delete = "cascade", inherit = true }
fields.project = { type = "reference", to = "project", on_delete = "cascade", inherit = true }
"#;

#[tokio::test]
async fn a_leaf_moves_nothing_between_ownerless_rows_that_stand_alone() {
    let world = world_of(PARTS).await;
    let editor = world.user(2);
    for project in [1, 2] {
        put(&world.trusted, "project", project, &[]).await;
        world.allow(&editor, "project", Some(&id(project)), &["read", "update"]).await;
    }
    put(&world.trusted, "card", 3, &[("project", 1)]).await;
    assert_eq!(
        attempt(&editor, &update("card", 3, json!({ "project": id(2) }))).await,
        json!(["FORBIDDEN", "project"])
    );
}

#[tokio::test]
async fn a_leaf_moves_nothing_to_a_list_that_has_the_same_boards_in_other_roles() {
    let world = world_of(PARTS).await;
    let (owner, editor) = (world.user(1), world.user(2));
    put(&owner, "board", 10, &[]).await;
    put(&editor, "board", 11, &[]).await;
    owner.ids(&share(("board", &id(10)), &editor, EDIT)).await;
    for (list, board, archive) in [(20, 10, 11), (21, 10, 11), (22, 11, 10)] {
        put(&editor, "list", list, &[("board", board), ("archive", archive)]).await;
    }
    put(&owner, "card", 30, &[("list", 20)]).await;
    let to = |list| update("card", 30, json!({ "list": id(list) }));
    assert_eq!(
        [attempt(&editor, &to(21)).await, attempt(&editor, &to(22)).await],
        [json!(1), json!(["FORBIDDEN", "list"])]
    );
}

#[tokio::test]
async fn no_row_becomes_its_own_ancestor_or_lies_under_more_than_32() {
    let world = world_of(BOARDS).await;
    let (owner, outsider) = (world.user(1), world.user(2));
    put(&owner, "folder", 0, &[]).await;
    // With both references to one parent, there are billions of ways up from the last.
    for folder in 1..=32 {
        put(&owner, "folder", folder, &[("parent", folder - 1), ("also_in", folder - 1)]).await;
    }
    put(&owner, "folder", 100, &[]).await;
    put(&owner, "folder", 101, &[("parent", 100)]).await;
    put(&outsider, "folder", 200, &[]).await;
    let under =
        |folder, field: &str, parent| update("folder", folder, json!({ field: id(parent) }));
    for client in [&owner, &world.trusted] {
        for (write, code) in [
            (under(5, "parent", 5), "BAD_INPUT"),
            (under(5, "parent", 30), "BAD_INPUT"),
            (create("folder", json!({ "parent": id(32) })), "LIMIT_EXCEEDED"),
            (under(100, "parent", 31), "LIMIT_EXCEEDED"),
            (under(0, "parent", 100), "LIMIT_EXCEEDED"),
        ] {
            assert_eq!(attempt(client, &write).await, json!([code, "parent"]), "{write}");
        }
        assert_eq!(attempt(client, &under(0, "also_in", 1)).await, json!(["BAD_INPUT", "also_in"]));
    }
    let itself = create("folder", json!({ "id": id(300), "parent": id(300) }));
    assert_eq!(
        [
            attempt(&owner, &itself).await[0].take(),
            attempt(&world.trusted, &itself).await[0].take()
        ],
        ["FORBIDDEN", "BAD_INPUT"]
    );
    for write in [under(200, "parent", 32), create("folder", json!({ "parent": id(32) }))] {
        assert_eq!(attempt(&outsider, &write).await, json!(["FORBIDDEN", "parent"]));
    }
    // Moved together, neither lies under the other any more.
    let both = format!(
        r#"update_folder(where_in: {{id: ["{}", "{}"]}}, attributes: {{parent: "{}"}})"#,
        id(100),
        id(101),
        id(31)
    );
    assert_eq!(attempt(&owner, &both).await, 2);
    owner.ids(&share(("folder", &id(0)), &outsider, "")).await;
    assert_eq!(outsider.count("count_folder").await, 36);
}

const DRIVES: &str = r#"
[app]
agent_types = ["user"]
[entities.team]
group = true
methods.create = "public"
fields.title = "string"
[entities.drive]
methods.create = "public"
fields.title = "string"
fields.parent = { type = "reference", to = "drive", on_delete = "cascade", inherit = true }
fields.team = { type = "reference", to = "team", on_delete = "restrict", confine = "member" }
[entities.list]
owner = false
fields.title = "string"
fields.drive = { type = "reference", to = "drive", required = true, on_delete = "cascade", inherit = true }
fields.also_in = { type = "reference", to = "drive", on_delete = "restrict", inherit = true, reverse = "linked" }
fields.team = { type = "reference", to = "team", on_delete = "restrict", confine = "member" }
[entities.card]
owner = false
fields.title = "string"
fields.list = { type = "reference", to = "list", required = true, on_delete = "restrict", inherit = true }
[entities.doc]
methods.create = "public"
fields.title = "string"
fields.shown_in = { type = "reference", to = "drive", on_delete = "restrict", inherit = { read = "read" } }
[entities.page]
owner = false
methods = { read = "public", update = "public" }
fields.title = "string"
fields.list = { type = "reference", to = "list", required = true, on_delete = "restrict", inherit = { create = "update" } }
[entities.post]
methods.read = "public"
fields.title = "string"
fields.drive = { type = "reference", to = "drive", on_delete = "cascade", inherit = true }
[entities.user]
methods.create = "own"
fields.title = "string"
fields.drive = { type = "reference", to = "drive", on_delete = "restrict", inherit = { read = "read" } }
"#;

#[tokio::test]
async fn a_move_that_brings_a_confining_target_cannot_shut_the_owner_out() {
    let world = world_of(DRIVES).await;
    let (owner, guest) = (world.user(1), world.user(2));
    let team = guest.titled("team", "Own").await;
    guest.create("drive", json!({ "id": id(10), "team": team })).await;
    put(&guest, "drive", 11, &[]).await;
    put(&owner, "doc", 40, &[]).await;
    owner.ids(&share(("doc", &id(40)), &guest, r#"role: "trunk""#)).await;
    owner.ids(&share(("doc", &id(40)), &guest, r#"methods: ["update"]"#)).await;
    let show_in = |drive| update("doc", 40, json!({ "shown_in": id(drive) }));
    // The guest could confine the second drive afterwards.
    for drive in [10, 11] {
        assert_eq!(attempt(&guest, &show_in(drive)).await, json!(["FORBIDDEN", "shown_in"]));
    }
    let manages = r#"methods: ["update", "delete"], role: "trunk""#;
    owner.ids(&share(("doc", &id(40)), &guest, manages)).await;
    assert_eq!(attempt(&guest, &show_in(10)).await, 1);

    put(&owner, "drive", 12, &[]).await;
    put(&owner, "list", 20, &[("drive", 12)]).await;
    put(&owner, "card", 30, &[("list", 20)]).await;
    owner.ids(&share(("drive", &id(12)), &guest, EDIT)).await;
    guest.create("list", json!({ "id": id(21), "drive": id(12), "team": team })).await;
    put(&guest, "list", 22, &[("drive", 12)]).await;
    put(&owner, "page", 30, &[("list", 20)]).await;
    for entity in ["card", "page"] {
        let to = |list| update(entity, 30, json!({ "list": id(list) }));
        assert_eq!(attempt(&guest, &to(21)).await, json!(["FORBIDDEN", "list"]), "{entity}");
        assert_eq!(attempt(&guest, &to(22)).await, 1, "{entity}");
    }
}

#[tokio::test]
async fn a_move_under_a_confined_ancestor_asks_for_no_method_that_owners_never_manage() {
    let world = world_of(DRIVES).await;
    let (owner, author) = (world.user(1), world.user(2));
    let team = owner.titled("team", "Own").await;
    owner.create("drive", json!({ "id": id(10), "team": team })).await;
    put(&owner, "drive", 11, &[]).await;
    owner.ids(&share(("drive", &id(11)), &author, EDIT)).await;
    put(&author, "post", 20, &[("drive", 11)]).await;
    owner.ids("create_user").await;
    for (entity, row) in [("post", 20), ("user", 1)] {
        assert_eq!(attempt(&owner, &update(entity, row, json!({ "drive": id(10) }))).await, 1);
    }
}

#[tokio::test]
async fn an_editor_moves_no_row_to_a_list_that_hands_down_less() {
    let world = world_of(&PARTS.replace(r#"delete = "delete""#, r#"update = "delete""#)).await;
    let (owner, editor) = (world.user(1), world.user(2));
    put(&owner, "board", 10, &[]).await;
    owner.ids(&share(("board", &id(10)), &editor, EDIT)).await;
    put(&owner, "list", 20, &[("board", 10), ("archive", 10)]).await;
    put(&owner, "card", 30, &[("list", 20)]).await;
    put(&editor, "list", 21, &[("board", 10)]).await;
    put(&editor, "list", 22, &[("board", 10), ("archive", 10)]).await;
    let to = |list| update("card", 30, json!({ "list": id(list) }));
    assert_eq!(
        [attempt(&editor, &to(21)).await, attempt(&editor, &to(22)).await],
        [json!(["FORBIDDEN", "list"]), json!(1)]
    );
}

#[tokio::test]
async fn an_editor_moves_rows_only_under_the_same_nearest_owners() {
    let world = world_of(DRIVES).await;
    let (owner, editor) = (world.user(1), world.user(2));
    put(&owner, "drive", 10, &[]).await;
    put(&owner, "drive", 11, &[("parent", 10)]).await;
    put(&owner, "list", 20, &[("drive", 11)]).await;
    put(&owner, "card", 30, &[("list", 20)]).await;
    owner.ids(&share(("drive", &id(10)), &editor, EDIT)).await;
    put(&editor, "list", 21, &[("drive", 11), ("also_in", 10)]).await;
    put(&editor, "list", 22, &[("drive", 11), ("also_in", 11)]).await;
    let to = |list| update("card", 30, json!({ "list": id(list) }));
    assert_eq!(attempt(&editor, &to(21)).await, json!(["FORBIDDEN", "list"]));
    assert_eq!(attempt(&editor, &to(22)).await, 1);
}

#[tokio::test]
async fn whoever_could_confine_the_old_parent_needs_only_the_methods_that_are_inherited() {
    let world = world_of(DRIVES).await;
    let (owner, author) = (world.user(1), world.user(2));
    for drive in [10, 11] {
        put(&owner, "drive", drive, &[]).await;
    }
    owner.ids(&share(("drive", &id(10)), &author, "")).await;
    put(&author, "doc", 40, &[("shown_in", 10)]).await;
    author.ids(&share(("doc", &id(40)), &owner, r#"methods: ["update"]"#)).await;
    assert_eq!(attempt(&owner, &update("doc", 40, json!({ "shown_in": id(11) }))).await, 1);
}
