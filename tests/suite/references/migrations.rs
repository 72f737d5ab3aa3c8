//! Changing references, on a database that has rows.

use gauze::{App, Gauze};
use serde_json::json;

use super::{BOARDS, Office, attempt, create, delete, numbers, put, update, world_of};
use crate::support::{Project, id, share, sql, unshare};

fn folders(parent: &str) -> String {
    format!(
        "[app]\nagent_types = [\"user\"]\n[entities.folder]\nmethods.create = \"public\"\nfields = {{ title = \"string\", parent = {{ {parent} }} }}\n"
    )
}

const PLAIN_ID: &str = r#"type = "uuid""#;
const PLAIN: &str = r#"type = "reference", to = "folder""#;
const INHERITING: &str =
    r#"type = "reference", to = "folder", on_delete = "cascade", inherit = true"#;

#[tokio::test]
async fn a_uuid_becomes_a_reference_if_every_target_is_there_and_back_with_no_loss() {
    let mut world = world_of(&folders(PLAIN_ID)).await;
    for (folder, references) in
        [(1, &[][..]), (2, &[("parent", 1)]), (3, &[("parent", 2)]), (4, &[("parent", 9)])]
    {
        put(&world.user(1), "folder", folder, references).await;
    }
    world.user(1).ids(&share(("folder", &id(1)), &world.user(2), "")).await;
    let refusal = world.migrate(&folders(INHERITING), true).await.unwrap_err();
    assert!(
        refusal
            .contains("`folder.parent` is to refer to `folder`, and in 1 row it has an id that no"),
        "{refusal}"
    );

    world.trusted.ids(&delete("folder", 4)).await;
    for (parent, shared) in
        [(INHERITING, &[1, 2, 3][..]), (PLAIN, &[1]), (INHERITING, &[1, 2, 3]), (PLAIN_ID, &[1])]
    {
        world.migrate(&folders(parent), false).await.unwrap();
        assert_eq!(numbers(&world.user(2), "folder").await, shared);
        assert_eq!(
            world.trusted.column("read_folder", "parent").await,
            json!([null, id(1), id(2)])
        );
    }
    assert_eq!(attempt(&world.trusted, &create("folder", json!({ "parent": id(9) }))).await, 1);
    let refusal = world
        .migrate(&folders(PLAIN_ID).replace(r#""string""#, &format!("{{ {PLAIN} }}")), true)
        .await
        .unwrap_err();
    assert!(refusal.contains("only a `uuid` can become a reference"), "{refusal}");
}

#[tokio::test]
async fn inheriting_is_refused_where_stored_rows_form_a_cycle_or_lie_too_deep() {
    let mut world = world_of(&folders(PLAIN)).await;
    put(&world.trusted, "folder", 0, &[]).await;
    for folder in 1..=33 {
        put(&world.trusted, "folder", folder, &[("parent", folder - 1)]).await;
    }
    for (folder, parent) in [(1, Some(0)), (1, Some(2))] {
        world.trusted.ids(&update("folder", folder, json!({ "parent": parent.map(id) }))).await;
        let refusal = world.migrate(&folders(INHERITING), true).await.unwrap_err();
        assert!(
            refusal.contains(
                "along `folder.parent`, stored rows form a cycle or have a chain of more than 32"
            ),
            "{refusal}"
        );
    }
    world.trusted.ids(&update("folder", 1, json!({ "parent": null }))).await;
    world.migrate(&folders(INHERITING), false).await.unwrap();
    world.allow(&world.user(2), "folder", Some(&id(1)), &["read"]).await;
    assert_eq!(numbers(&world.user(2), "folder").await.len(), 33);
}

#[tokio::test]
async fn changed_options_hold_at_once_for_stored_rows_whose_access_rows_stay() {
    let office = Office::new().await;
    let (team, Office { mut world, owner, viewer, .. }) = (office.confine().await, office);
    put(&viewer, "comment", 40, &[("card", 30)]).await;
    owner.ids(&unshare(("team", &team), &viewer, "")).await;
    let grants = world.trusted.count("count_whitelist").await;
    let mut declarations = BOARDS.to_owned();
    for (old, new, comments) in [
        (r#", confine = "member""#, "", 1),
        (
            r#"on_delete = "cascade", inherit = true }
fields.assignee"#,
            r#"on_delete = "restrict", inherit = { update = "update" } }
fields.assignee"#,
            0,
        ),
        ("confine = true, ", "", 1),
        ("[entities.comment]\n", "[entities.comment]\nowner = false\n", 1),
    ] {
        assert!(declarations.contains(old), "{old}");
        declarations = declarations.replace(old, new);
        world.migrate(&declarations, false).await.unwrap();
        assert_eq!(world.user(3).count("count_comment").await, comments, "{new}");
    }
    assert_eq!(world.trusted.count("count_whitelist").await, grants);
    assert_eq!(attempt(&world.user(1), &delete("board", 10)).await, json!(["CONFLICT", null]));
}

#[tokio::test]
async fn renames_keep_what_is_inherited_and_removals_leave_nothing() {
    let Office { mut world, .. } = Office::new().await;
    let renamed = BOARDS
        .replace(
            "[entities.list]\n",
            "[entities.lane]\nrenamed_from = \"list\"\nfield_prefix = \"lane_\"\n",
        )
        .replace(
            r#"fields.list = { type = "reference", to = "list""#,
            r#"fields.lane = { renamed_from = "list", type = "reference", to = "lane""#,
        )
        .replace("[entities.board]\n", "[entities.board]\ntable = \"boards\"\n");
    world.migrate(&renamed, false).await.unwrap();
    put(&world.user(2), "card", 31, &[("lane", 21)]).await;
    assert_eq!(numbers(&world.user(3), "card").await, [30, 31]);

    let part =
        |from: &str, to: &str| &renamed[renamed.find(from).unwrap()..renamed.find(to).unwrap()];
    let only_cards =
        format!("{}[entities.card]\nfields.title = \"string\"\n", part("[app]", "[entities.user]"));
    world.migrate(&only_cards, false).await.unwrap_err();
    world.migrate(&only_cards, true).await.unwrap();
    assert_eq!(numbers(&world.trusted, "card").await, [30, 31]);
}

#[tokio::test]
async fn a_server_that_has_missed_a_change_of_confinement_keeps_the_rows_closed() {
    let office = Office::new().await;
    let (team, Office { world, owner, viewer, .. }) = (office.confine().await, office);
    owner.ids(&unshare(("team", &team), &viewer, "")).await;
    let newer =
        App::from_toml(&BOARDS.replace(r#"confine = "member""#, r#"confine = "update""#)).unwrap();
    Gauze::connect(newer, &world.scratch.url).await.unwrap().close().await;
    assert_eq!([numbers(&viewer, "board").await, numbers(&viewer, "card").await], [[0; 0]; 2]);
}

#[tokio::test]
async fn a_database_of_the_released_example_opens_as_todays() {
    let project = Project::new(include_str!("../../fixtures/released-example.toml"));
    let server = project.serve(&[]);
    let owner = server.client(Some(gauze::Agent::new("user", crate::support::uuid(1))));
    let document = owner.titled("document", "Plan").await;
    owner.create("comment", json!({ "body": "Old" })).await;
    drop(server);

    project.write("entities.toml", include_str!("../../../entities.toml"));
    let server = project.serve(&[]);
    let owner = server.client(owner.agent);
    owner.create("comment", json!({ "body": "New", "document": document })).await;
    assert_eq!(owner.column("read_comment", "body").await, json!(["Old", "New"]));
    assert_eq!(sql::texts(&project.scratch.url, "SELECT title FROM document").await, ["Plan"]);
}
