//! A create that is all of its request runs with no transaction of its own, and promises the same.

use futures_util::future::join_all;
use gauze::Gauze;
use serde_json::json;

use crate::{
    entities::{builder, note},
    support::{Scratch, World, call, code_of, pause, sql},
};

#[tokio::test]
async fn among_creates_that_wait_together_only_the_faulty_fail() {
    let world = World::new().await;
    world.user(1).create("note", json!({ "slug": "taken" })).await;
    world.block(&world.user(4), "note", None, "create").await;
    for slugs in [["a", "b", "c", "d", "e", "f"], ["g", "h", "taken", "i", "j", "k"]] {
        let create = async |(user, slug)| {
            world.user(user).create_code("note", json!({ "slug": slug })).await
        };
        let creates = join_all((1..).zip(slugs).map(create));
        // On SQLite, they queue up behind this.
        let writer = world.realm(9).begin().await.unwrap();
        let release = async {
            tokio::time::sleep(std::time::Duration::from_millis(100)).await;
            writer.commit().await.unwrap();
        };
        let (codes, ()) = tokio::join!(creates, release);

        let third = if slugs[2] == "taken" { "CONFLICT" } else { "OK" };
        assert_eq!(codes, ["OK", "OK", third, "FORBIDDEN", "OK", "OK"]);
        for ((user, slug), code) in (1..).zip(slugs).zip(codes) {
            let own = format!(r#"read_note(where: {{slug: "{slug}"}})"#);
            assert_eq!(world.user(user).ids(&own).await.len(), usize::from(code == "OK"));
        }
    }
    assert_eq!(world.trusted.count("count_note").await, 10);
    assert_eq!(world.trusted.count("count_whitelist").await, 50);
}

#[tokio::test]
async fn a_create_whose_answer_is_too_large_is_not_kept() {
    let world = World::limited(|limits| limits.max_response_bytes = 50_000).await;
    let create = format!(r#"create_note(attributes: {{body: "{}"}})"#, r"\u0001".repeat(1000));
    for (copies, code, kept) in [(9, "LIMIT_EXCEEDED", 0), (8, "OK", 1), (1, "OK", 2)] {
        let keys = String::from_iter((0..copies).map(|key| format!("k{key}: body ")));
        let answer = world.user(1).send(&call(&create, &format!("attributes {{ {keys} }}"))).await;
        assert_eq!((code_of(&answer), world.trusted.count("count_note").await), (code, kept));
    }

    // JSON that is nothing but punctuation.
    let hollow = (0..40).fold(json!({}), |inner, _| json!({ "": inner }));
    let keys = String::from_iter((0..10).map(|key| format!("k{key}: json ")));
    let create = format!(
        "mutation($j: JSON) {{ create_sample(attributes: {{json: $j}}) {{ attributes {{ {keys} }} }} }}"
    );
    let answer = world.user(1).send_with(&create, json!({ "j": vec![hollow; 30] })).await;
    assert_eq!(
        (code_of(&answer), world.trusted.count("count_sample").await),
        ("LIMIT_EXCEEDED", 0)
    );
}

#[tokio::test]
async fn a_block_that_commits_after_a_create_has_begun_and_before_its_check_holds() {
    let world = World::new().await;
    // On SQLite a create begins only once it is the one writer, so there is no such moment.
    if !world.scratch.is_postgres() {
        return;
    }
    let (user, url) = (world.user(1), &world.scratch.url);
    // This runs once the statement's view of the data is fixed.
    pause::at(url, "BEFORE INSERT ON note").await;
    let gate = pause::close_gate(url).await;
    let block = async {
        let waiting = "SELECT 'yes' FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'advisory'";
        while sql::texts(url, waiting).await.is_empty() {}
        world.block(&user, "note", None, "create").await;
        gate.commit().await.unwrap();
    };
    let (code, ()) = tokio::join!(user.create_code("note", json!({})), block);
    assert_eq!((&*code, world.trusted.count("count_note").await), ("FORBIDDEN", 0));
}

#[test]
fn an_app_can_be_dropped_outside_its_runtime() {
    let scratch = Scratch::new();
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let gauze = runtime.block_on(Gauze::connect(builder().build().unwrap(), &scratch.url)).unwrap();
    let count = runtime.block_on(async { note::count(&gauze.trusted()).await });
    assert_eq!(count.unwrap(), 0);
    drop(gauze);
}
