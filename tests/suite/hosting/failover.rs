//! Servers and networks that go away without a word.

use std::time::Duration;

use futures_util::future::join_all;
use gauze::{App, Gauze, Limits};
use serde_json::json;

use super::{APP, and_then_stall, eventually, lock_posts, retitle, until_waiting, user};
use crate::{
    entities::{self, note},
    support::{Cluster, Project, Relay, Server, World, code_of, share, unshare},
};

async fn all_are(server: &Server, operation: &str, code: &str) -> bool {
    let send = async |number| user(server, number).code(operation).await;
    join_all((0..12).map(send)).await == [code; 12]
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn connections_that_fall_silent_are_replaced_whether_idle_or_in_use() {
    let (cluster, project) = (Cluster::start(), Project::new(APP));
    let (relay, url) = (Relay::to(cluster.port), cluster.url());
    let server = project.serve(&["--database", &relay.url(), "--timeout", "3s"]);
    for is_in_use in [false, true] {
        let gate = lock_posts(&url).await;
        let fill_pool = async {
            until_waiting(&url, 10).await;
            if is_in_use {
                relay.silence();
            }
            gate.commit().await.unwrap();
        };
        let (all_answered, ()) = tokio::join!(all_are(&server, "read_post", "OK"), fill_pool);
        assert!(!(is_in_use && all_answered));
        if !is_in_use {
            relay.silence();
            tokio::time::sleep(Duration::from_millis(1100)).await;
        }
        eventually(async || all_are(&server, "read_post", "OK").await).await;
        assert!(all_are(&server, "create_note", "OK").await);
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn outside_a_request_a_write_on_a_silent_connection_ends_and_says_that_it_may_be_kept() {
    let cluster = Cluster::start();
    let (relay, mut limits) = (Relay::to(cluster.port), Limits::default());
    limits.timeout = Duration::from_secs(1);
    let app: App = entities::builder().build().unwrap().with_limits(limits).unwrap();
    let trusted = Gauze::connect(app, relay.url()).await.unwrap().trusted();
    let transaction = trusted.begin().await.unwrap();
    note::count(&transaction).await.unwrap();
    relay.silence();
    let error = transaction.commit().await.unwrap_err();
    assert!(error.to_string().contains("may have kept"), "{error}");
    assert_eq!(note::count(&trusted).await.unwrap(), 0);
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn a_demoted_server_is_not_used_and_the_new_primary_is_once_the_name_moves() {
    let (old, project) = (Cluster::start(), Project::new(APP));
    let relay = Relay::to(old.port);
    let server = project.serve(&["--database", &relay.url()]);
    user(&server, 1).titled("note", "before").await;
    let new = old.standby();
    old.demote();
    new.promote();

    for operation in ["create_note", "create_team", "read_note"] {
        assert!(all_are(&server, operation, "UNAVAILABLE").await, "{operation}");
    }
    assert_eq!(server.status("/health").await, 503);

    // One that knows no better reads there, and still moves on.
    let late = project.serve(&["--database", &relay.url()]);
    let reader = user(&late, 1);
    let note = reader.ids("read_note").await.remove(0);
    for write in ["create_note", "create_team", &retitle(&note)] {
        assert_eq!(reader.code(write).await, "UNAVAILABLE", "{write}");
    }
    assert_eq!(late.status("/health").await, 503);

    relay.move_to(new.port);
    for server in [&server, &late] {
        eventually(async || all_are(server, "create_note", "OK").await).await;
        assert_eq!(server.status("/health").await, 200);
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn a_primary_that_is_made_read_only_is_unhealthy_and_is_left_once_the_name_moves() {
    let (old, project) = (Cluster::start(), Project::new(APP));
    let relay = Relay::to(old.port);
    let server = project.serve(&["--database", &relay.url()]);
    let new = old.standby();
    new.promote();
    assert!(all_are(&server, "read_note", "OK").await);
    old.sql("ALTER SYSTEM SET default_transaction_read_only = on").await;
    old.sql("SELECT pg_reload_conf()").await;

    eventually(async || server.status("/health").await == 503).await;
    assert!(all_are(&server, "create_note", "UNAVAILABLE").await);
    assert!(all_are(&server, "read_note", "OK").await);
    relay.move_to(new.port);
    eventually(async || all_are(&server, "create_note", "OK").await).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn the_locks_of_a_server_that_vanishes_in_a_transaction_are_freed() {
    let (cluster, project) = (Cluster::start(), Project::new(APP));
    let (relay, url) = (Relay::to(cluster.port), cluster.url());
    let [lost, other] = [relay.url(), url.clone()]
        .map(|url| project.serve(&["--database", &url, "--timeout", "5s"]));
    let (owner, guest) = (user(&other, 1), user(&other, 2));
    let note = owner.titled("note", "old").await;
    owner.ids(&share(("note", &note), &guest, "")).await;

    let gate = lock_posts(&url).await;
    let vanish = async {
        until_waiting(&url, 1).await;
        relay.silence();
        lost.signal("KILL");
        gate.commit().await.unwrap();
    };
    let token = crate::support::token(owner.agent.as_ref().unwrap());
    let mutation = and_then_stall(&retitle(&note));
    assert!(tokio::join!(lost.try_send("system", &token, &mutation), vanish).0.is_err());

    eventually(async || owner.code(&unshare(("note", &note), &guest, "")).await == "OK").await;
    assert_eq!(
        [owner.titles("read_note").await, guest.titles("read_note").await],
        [json!(["old"]), json!([])]
    );
}

#[tokio::test]
async fn a_transaction_of_the_apps_own_may_be_idle_past_the_time_limit() {
    let world = World::limited(|limits| limits.timeout = Duration::from_secs(1)).await;
    let transaction = world.gauze.trusted().begin().await.unwrap();
    note::count(&transaction).await.unwrap();
    tokio::time::sleep(Duration::from_secs(if world.scratch.is_postgres() { 7 } else { 2 })).await;
    note::count(&transaction).await.unwrap();
    transaction.commit().await.unwrap();
    assert_eq!(code_of(&world.user(1).try_create("note", json!({})).await), "OK");
}
