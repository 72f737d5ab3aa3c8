//! An editor's move to a list that has holders of its own.

use serde_json::json;

use super::{BOARDS, EDIT, Office, attempt, numbers, put, update, world_of};
use crate::support::{Client, day, id, share, unshare};

const TRUNK: &str = r#"methods: ["read", "update"], role: "trunk""#;

/// Whether the caller may move card 30 to this list, which it then does.
async fn moves_card(client: &Client, list: u32) -> bool {
    let outcome = attempt(client, &update("card", 30, json!({ "list": id(list) }))).await;
    assert!(outcome == 1 || outcome == json!(["FORBIDDEN", "list"]), "{outcome}");
    outcome == 1
}

/// The editor makes list 23 on a board of its own, shares it, and moves it onto board 10.
async fn bring_shared_list(editor: &Client, holder: &Client, grant: &str) {
    put(editor, "board", 12, &[]).await;
    put(editor, "list", 23, &[("board", 12)]).await;
    editor.ids(&share(("list", &id(23)), holder, grant)).await;
    assert_eq!(attempt(editor, &update("list", 23, json!({ "board": id(10) }))).await, 1);
}

#[tokio::test]
async fn a_list_that_the_boards_owner_or_trusted_code_has_shared_takes_cards() {
    let Office { world, owner, editor, outsider, .. } = Office::new().await;
    owner.ids(&share(("list", &id(21)), &outsider, "")).await;
    world.allow(&world.user(5), "list", Some(&id(21)), &["read", "update"]).await;
    assert!(moves_card(&editor, 21).await);
    assert_eq!(numbers(&outsider, "card").await, [30]);
}

#[tokio::test]
async fn an_editor_cannot_carry_cards_off_in_a_list_that_it_brought() {
    let Office { world: _world, owner, editor, .. } = Office::new().await;
    bring_shared_list(&editor, &editor, TRUNK).await;
    assert!(!moves_card(&editor, 23).await);
    owner.ids(&unshare(("list", &id(23)), &editor, "")).await;
    assert!(moves_card(&editor, 23).await);
    let away = update("list", 23, json!({ "board": id(12) }));
    assert_eq!(attempt(&editor, &away).await, json!(["FORBIDDEN", "board"]));
}

#[tokio::test]
async fn only_a_manager_moves_a_card_to_a_list_that_a_leaf_has_shared() {
    let Office { world: _world, owner, editor, outsider, .. } = Office::new().await;
    bring_shared_list(&editor, &outsider, "").await;
    assert!(!moves_card(&editor, 23).await);
    assert!(moves_card(&owner, 23).await);
    assert!(moves_card(&editor, 20).await);
}

#[tokio::test]
async fn a_grant_counts_as_a_managers_only_if_its_grantor_manages_for_as_long() {
    let app = gauze::App::from_toml(BOARDS).unwrap();
    let (world, clock) = crate::support::World::with_clock(app).await;
    let Office { world: _world, owner, editor, viewer, outsider } = Office::on(world).await;
    owner.ids(&share(("board", &id(10)), &viewer, EDIT)).await;
    let until = |end| format!(r#"expires_at: "{}""#, day(end));
    bring_shared_list(&editor, &outsider, &until(5)).await;
    for (end, is_allowed) in [(4, false), (5, true)] {
        owner.ids(&unshare(("board", &id(10)), &editor, "")).await;
        owner.ids(&share(("board", &id(10)), &editor, &format!("{TRUNK}, {}", until(end)))).await;
        assert_eq!(moves_card(&viewer, 23).await, is_allowed, "{end}");
    }
    owner.ids(&unshare(("board", &id(10)), &editor, "")).await;
    assert!(moves_card(&viewer, 20).await && !moves_card(&viewer, 23).await);
    clock.set(6);
    assert!(moves_card(&viewer, 23).await);
}

/// A list can also lie in a section, which has no owner either.
fn with_sections(methods: &str) -> String {
    let field = r#"fields.section = { type = "reference", to = "section", on_delete = "restrict", inherit = { read = "read" } }"#;
    let section = format!(
        r#"[entities.section]
        owner = false
        methods = {methods}
        fields.title = "string"
        fields.board = {{ type = "reference", to = "board", required = true, on_delete = "cascade", inherit = true }}"#
    );
    BOARDS.replace("[entities.card]", &format!("{field}\n{section}\n[entities.card]"))
}

#[tokio::test]
async fn the_grants_on_a_part_above_the_list_count_unless_the_card_is_under_it_already() {
    let office = Office::on(world_of(&with_sections("{}")).await).await;
    let Office { world: _world, owner, editor, outsider, .. } = office;
    put(&editor, "board", 12, &[]).await;
    put(&editor, "section", 40, &[("board", 12)]).await;
    editor.ids(&share(("section", &id(40)), &outsider, "")).await;
    editor.ids(&update("section", 40, json!({ "board": id(10) }))).await;
    for list in [23, 24] {
        put(&editor, "list", list, &[("board", 10), ("section", 40)]).await;
    }
    assert!(!moves_card(&editor, 23).await);
    assert!(moves_card(&owner, 23).await && moves_card(&editor, 24).await);
}

#[tokio::test]
async fn an_editor_publishes_no_card_by_moving_it_under_a_public_part() {
    let office = Office::on(world_of(&with_sections(r#"{ read = "public" }"#)).await).await;
    let Office { world: _world, owner, editor, outsider, .. } = office;
    for (section, list) in [(40, 23), (41, 24)] {
        put(&editor, "section", section, &[("board", 10)]).await;
        put(&editor, "list", list, &[("board", 10), ("section", section)]).await;
    }
    assert!(!moves_card(&editor, 23).await);
    assert!(moves_card(&owner, 23).await && moves_card(&editor, 24).await);
    assert_eq!(numbers(&outsider, "card").await, [30]);
}

#[tokio::test]
async fn a_grant_counts_even_if_the_card_would_not_inherit_its_method() {
    let Office { world: _world, editor, outsider, .. } = Office::new().await;
    bring_shared_list(&editor, &outsider, r#"methods: ["delete"]"#).await;
    assert!(!moves_card(&editor, 23).await);
}

#[tokio::test]
async fn a_part_that_hands_the_card_nothing_could_still_carry_it_off() {
    let declarations = with_sections("{}").replace(
        r#""restrict", inherit = { read = "read" }"#,
        r#""restrict", inherit = { create = "update" }"#,
    );
    let Office { world: _world, editor, .. } = Office::on(world_of(&declarations).await).await;
    put(&editor, "board", 12, &[]).await;
    put(&editor, "section", 40, &[("board", 12)]).await;
    editor.ids(&share(("section", &id(40)), &editor, TRUNK)).await;
    editor.ids(&update("section", 40, json!({ "board": id(10) }))).await;
    put(&editor, "section", 41, &[("board", 10)]).await;
    for (list, section, is_allowed) in [(23, 40, false), (24, 41, true)] {
        put(&editor, "list", list, &[("board", 10), ("section", section)]).await;
        assert_eq!(moves_card(&editor, list).await, is_allowed);
    }
}
