//! Upserts, increments and bulk creates at the same time as other writes.

use futures_util::future::join_all;
use serde_json::json;

use super::{create_many, fill, upserts::upsert, world};
use crate::support::{id, race, share, unshare};

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn equal_upserts_at_once_give_one_row_and_no_error() {
    let world = world().await;
    let user = world.user(1);
    for round in 0..6 {
        let titles =
            ["a", "b", "c"].map(|name| json!({ "title": format!("{name}{round}"), "uses": 1 }));
        let attempt = async |turn: usize| {
            let mut items = titles.clone();
            items.rotate_left(turn % 3);
            let more = if turn.is_multiple_of(2) { "" } else { "if_exists: KEEP" };
            let mut ids = user.ids(&upsert("tag", &["title"], items.into(), more)).await;
            ids.rotate_right(turn % 3);
            ids
        };
        let answers = join_all((0..12).map(attempt)).await;
        assert!(answers.iter().all(|ids| *ids == answers[0]), "{answers:?}");
    }
    assert_eq!(user.count("count_tag").await, 18);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn an_upsert_against_a_delete_updates_the_row_or_makes_another() {
    let world = world().await;
    let user = world.user(1);
    for round in 0..14 {
        user.ids(&upsert("tag", &["title"], json!([{ "title": "a", "uses": 1 }]), "")).await;
        let again = upsert("tag", &["title"], json!([{ "title": "a", "uses": 2 }]), "");
        let (uses, _) = race(
            round,
            user.column(&again, "uses"),
            user.ids(r#"delete_tag(where: {title: "a"})"#),
        )
        .await;
        assert_eq!(uses, json!([2]));
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn no_increment_is_lost_and_none_passes_a_bound() {
    let world = world().await;
    let user = world.user(1);
    fill(&user, "card", json!([{ "votes": 20, "price": "0" }])).await;
    let operation = format!(
        r#"update_card(where: {{id: "{}"}}, increment: {{votes: -1, price: "0.01"}})"#,
        id(1)
    );
    let mut codes = join_all((0..40).map(|_| user.code(&operation))).await;
    codes.sort();
    assert_eq!(codes, [vec!["BAD_INPUT"; 10], vec!["OK"; 30]].concat());
    assert_eq!(
        user.value("{ read_card { attributes { votes price } } }").await[0]["attributes"],
        json!({ "votes": -10, "price": "0.30" })
    );
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn no_rows_are_created_under_a_folder_once_its_revocation_has_returned() {
    let world = world().await;
    let (owner, editor) = (world.user(1), world.user(2));
    world.allow(&owner, "folder", None, &["create"]).await;
    fill(&owner, "folder", json!([{}])).await;
    fill(&owner, "folder", json!([{ "id": id(2), "parent": id(1) }])).await;
    let children = create_many("folder", vec![json!({ "parent": id(2) }); 50].into());
    for round in 0..14 {
        owner.ids(&share(("folder", &id(1)), &editor, r#"methods: ["update"]"#)).await;
        let revoke = async {
            owner.ids(&unshare(("folder", &id(1)), &editor, "")).await;
            world.trusted.count("count_folder").await
        };
        let (code, when_revoked) = race(round, editor.code(&children), revoke).await;
        assert!(["OK", "FORBIDDEN"].contains(&&*code), "{code}");
        assert_eq!(world.trusted.count("count_folder").await, when_revoked);
    }
}
