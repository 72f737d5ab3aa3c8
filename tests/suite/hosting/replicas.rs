//! Reading from streaming replicas that keep up, fall behind and go away.

use std::{fs::File, time::Duration};

use futures_util::future::join_all;
use gauze::{DatabaseOptions, Gauze};
use serde_json::{Value, json};

use super::{APP, eventually, retitle, user};
use crate::{
    entities::{self, note},
    support::{
        Client, Cluster, PgBouncer, Project, Relay, Server, block_on, call, free_port, share, sql,
        unshare, url_at,
    },
};

/// A server, and the folder that has its log.
struct Site {
    server: Server,
    project: Project,
}

impl Site {
    fn start(declarations: &str, primary: &str, replicas: &[&str]) -> Self {
        let project = Project::new(declarations);
        let mut serve =
            project.command(&["serve", "--metrics", "--log=text", "--database", primary]);
        serve.args(replicas.iter().flat_map(|replica| ["--replica", replica]));
        let server = Server::start(serve.stderr(File::create(project.path("log")).unwrap()));
        Self { server, project }
    }

    /// The titles that a read gives, and whether a replica answered it.
    async fn read(&self, client: &Client, operation: &str) -> (Value, bool) {
        let before = self.server.metric("replica_statements_total").await;
        let titles = client.titles(operation).await;
        (titles, self.server.metric("replica_statements_total").await > before)
    }

    /// Waits until a replica answers. Each answer until then must be right too.
    async fn until_on_a_replica(&self, client: &Client, titles: Value) {
        eventually(async || {
            let (found, is_on_replica) = self.read(client, "read_note").await;
            assert_eq!(found, titles);
            is_on_replica
        })
        .await;
    }

    /// For longer than a replica is left alone after a try.
    async fn assert_on_the_primary(&self, client: &Client, titles: Value) {
        for _ in 0..5 {
            assert_eq!(self.read(client, "read_note").await, (titles.clone(), false));
            tokio::time::sleep(Duration::from_millis(60)).await;
        }
    }

    fn log(&self) -> String {
        std::fs::read_to_string(self.project.path("log")).unwrap()
    }

    async fn until_logged(&self, words: &str) {
        eventually(async || self.log().contains(words)).await;
    }
}

async fn pause_replay(standby: &Cluster) {
    standby.sql("SELECT pg_wal_replay_pause()").await;
    let state = async || sql::texts(&standby.url(), "SELECT pg_get_wal_replay_pause_state()").await;
    eventually(async || state().await == ["paused"]).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn a_replica_whose_replay_is_paused_shows_no_revoked_row_and_hides_no_write() {
    let primary = Cluster::start();
    let standby = primary.standby();
    let pooler = PgBouncer::start(standby.port, "pool_mode = transaction");
    // Its commits are answered before any replica can have them.
    let hasty = format!("{}?options=-c%20synchronous_commit%3Doff", primary.url());
    let writer = Site::start(APP, &hasty, &[]);
    let sites = [standby.url(), pooler.url()].map(|it| Site::start(APP, &primary.url(), &[&it]));
    let (owner, reader) = (user(&writer.server, 1), user(&writer.server, 2));
    let note = owner.titled("note", "old").await;
    owner.ids(&share(("note", &note), &reader, "")).await;
    for site in &sites {
        site.until_on_a_replica(&user(&site.server, 2), json!(["old"])).await;
    }

    pause_replay(&standby).await;
    owner.ids(&unshare(("note", &note), &reader, "")).await;
    for site in &sites {
        site.assert_on_the_primary(&user(&site.server, 2), json!([])).await;
    }
    let (site, owner) = (&sites[0], user(&sites[0].server, 1));
    owner.ids(&retitle(&note)).await;
    site.assert_on_the_primary(&owner, json!(["new"])).await;

    standby.sql("SELECT pg_wal_replay_resume()").await;
    for site in &sites {
        site.until_on_a_replica(&user(&site.server, 2), json!([])).await;
    }
    // Many at once, each of which must read what it has just written.
    let write_and_read = async |number| {
        let author = user(&site.server, number);
        for count in 1..=10 {
            author.create("note", json!({})).await;
            assert_eq!(author.count("count_note").await, count);
        }
    };
    join_all((10..18).map(write_and_read)).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn no_read_fails_when_a_replica_is_killed_or_falls_silent_and_it_is_used_again_after() {
    let primary = Cluster::start();
    let standby = primary.standby();
    let relay = Relay::to(standby.port);
    // The first is never there.
    let absent = url_at(free_port());
    let site = Site::start(APP, &primary.url(), &[&absent, &relay.url()]);
    let owner = user(&site.server, 1);
    owner.titled("note", "one").await;
    site.until_on_a_replica(&owner, json!(["one"])).await;
    site.until_logged("replica 1 is not used").await;

    relay.silence();
    assert_eq!(site.read(&owner, "read_note").await.0, json!(["one"]));
    site.until_on_a_replica(&owner, json!(["one"])).await;

    let reads = join_all((0..8).map(async |_| {
        for _ in 0..25 {
            assert_eq!(owner.titles("read_note").await, json!(["one"]));
        }
    }));
    std::thread::scope(|scope| {
        scope.spawn(|| block_on(reads));
        standby.stop("immediate");
    });
    owner.titled("note", "two").await;
    site.assert_on_the_primary(&owner, json!(["one", "two"])).await;
    assert_eq!(site.server.status("/health").await, 200);
    standby.resume();
    site.until_on_a_replica(&owner, json!(["one", "two"])).await;

    // Without the primary, nothing says that the replica is current.
    let impatient = Project::new(APP);
    let flags = ["--database", &primary.url(), "--replica", &standby.url(), "--timeout", "1s"];
    let server = impatient.serve(&flags);
    primary.stop("immediate");
    assert_eq!(user(&server, 1).code("read_note").await, "UNAVAILABLE");
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn a_replica_of_another_history_is_not_used_however_far_it_has_come() {
    let old = Cluster::start();
    let name = Relay::to(old.port);
    let (stale, new) = (old.standby(), old.standby());
    let site = Site::start(APP, &name.url(), &[&stale.url()]);
    let (owner, reader) = (user(&site.server, 1), user(&site.server, 2));
    let note = owner.titled("note", "one").await;
    owner.ids(&share(("note", &note), &reader, "")).await;
    site.until_on_a_replica(&reader, json!(["one"])).await;
    let shared = "SELECT agent_type FROM __gauze_access";
    eventually(async || sql::texts(&new.url(), shared).await.len() == 2).await;

    // The old primary's log, which the replica follows, runs far ahead of the new one's.
    new.promote();
    old.sql("CREATE TABLE filler AS SELECT generate_series(1, 100000); SELECT pg_switch_wal()")
        .await;
    site.until_on_a_replica(&reader, json!(["one"])).await;
    old.stop("fast");
    name.move_to(new.port);
    eventually(async || owner.code(&unshare(("note", &note), &reader, "")).await == "OK").await;
    site.assert_on_the_primary(&reader, json!([])).await;
    site.until_logged("another cluster, timeline, database or search_path").await;

    // Nor is a primary, which may be anyone's.
    let mistaken = Site::start(APP, &new.url(), &[&new.url()]);
    mistaken.until_logged("it is not a standby").await;
    mistaken.assert_on_the_primary(&user(&mistaken.server, 1), json!(["one"])).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn a_replica_that_has_just_followed_another_primary_is_not_used() {
    let primary = Cluster::start();
    let relaying = primary.standby();
    let replica = relaying.standby();
    let site = Site::start(APP, &primary.url(), &[&replica.url()]);
    let (owner, reader) = (user(&site.server, 1), user(&site.server, 2));
    let note = owner.titled("note", "one").await;
    owner.ids(&share(("note", &note), &reader, "")).await;
    site.until_on_a_replica(&reader, json!(["one"])).await;

    // The replica runs far ahead on the new timeline, and has no cause to put that on disk.
    relaying.promote();
    relaying.sql("SELECT pg_logical_emit_message(true, 'filler', repeat('x', 1000000))").await;
    let end = &sql::texts(&relaying.url(), "SELECT CAST(pg_current_wal_lsn() AS text)").await[0];
    let has_replayed = format!("SELECT 'yes' WHERE pg_last_wal_replay_lsn() >= '{end}'");
    eventually(async || sql::texts(&replica.url(), &has_replayed).await == ["yes"]).await;
    owner.ids(&unshare(("note", &note), &reader, "")).await;
    site.assert_on_the_primary(&reader, json!([])).await;
    site.until_logged("another cluster, timeline, database or search_path").await;

    // With its source gone, it no longer says which timeline it was given.
    relaying.stop("immediate");
    let receivers = "SELECT status FROM pg_stat_wal_receiver";
    eventually(async || sql::texts(&replica.url(), receivers).await.is_empty()).await;
    let later = Site::start(APP, &primary.url(), &[&replica.url()]);
    later.until_logged("replica 1 is up").await;
    later.assert_on_the_primary(&user(&later.server, 2), json!([])).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn sessions_and_typed_reads_use_replicas_and_miss_nothing_either() {
    let primary = Cluster::start();
    primary.sql("CREATE DATABASE typed").await;
    let standby = primary.standby();
    let site = Site::start(
        &format!("{APP}[app.accounts]\n[entities.user]\n"),
        &primary.url(),
        &[&standby.url()],
    );
    let sign_up = r#"sign_up(email: "one@example.com", password: "a long password")"#;
    let session = site.server.visitor().value(&call(sign_up, "token")).await;
    let token = session["token"].as_str().unwrap();
    let member = user(&site.server, 1).with_token(token);
    site.until_on_a_replica(&member, json!([])).await;

    let typed = |cluster: &Cluster| format!("{}?dbname=typed", cluster.url());
    let options = DatabaseOptions::new(typed(&primary)).replica(typed(&standby));
    let gauze = Gauze::connect(entities::builder().build().unwrap(), options).await.unwrap();
    let counted_there =
        "SELECT query FROM pg_stat_activity WHERE datname = 'typed' AND query LIKE '%count(*)%'";
    eventually(async || {
        assert_eq!(note::count(&gauze.trusted()).await.unwrap(), 0);
        !sql::texts(&standby.url(), counted_there).await.is_empty()
    })
    .await;

    pause_replay(&standby).await;
    note::create(&gauze.trusted(), note::Required {}).await.unwrap();
    assert_eq!(note::count(&gauze.trusted()).await.unwrap(), 1);
    site.server.visitor().with_token(token).value("mutation { sign_out }").await;
    assert_eq!(member.code("read_note").await, "UNAUTHENTICATED");
    gauze.close().await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn a_replica_that_is_up_and_cannot_serve_fails_no_read_and_is_named_in_the_log() {
    let primary = Cluster::start();
    primary.sql("CREATE ROLE crowded LOGIN CONNECTION LIMIT 1; CREATE ROLE barred LOGIN").await;
    let standby = primary.standby();
    for (role, cause) in
        [("crowded", "no connection to it was free"), ("barred", "permission denied")]
    {
        let site = Site::start(APP, &primary.url(), &[&format!("{}?user={role}", standby.url())]);
        eventually(async || {
            assert_eq!(site.read(&user(&site.server, 1), "read_note").await, (json!([]), false));
            site.log().contains(cause)
        })
        .await;
    }
}

#[test]
fn a_replica_that_can_never_work_is_refused_and_its_password_is_not_shown() {
    let project = Project::new(APP);
    for (database, replica, problem) in [
        ("sqlite://app.db", "postgres://app:secret@127.0.0.1:1/app", "replicas are for PostgreSQL"),
        (
            "postgres://127.0.0.1:1/app",
            "sqlite://secret.db",
            "replica 1: its URL names no PostgreSQL",
        ),
        ("postgres://127.0.0.1:1/app", "postgres://app:secret#@127.0.0.1:1/app", "percent-encode"),
    ] {
        let ran = project.run(&["serve", "--database", database, "--replica", replica]);
        ran.fails_with(problem);
        assert!(!ran.err.contains("secret#") && !ran.err.contains(":secret"), "{}", ran.err);
    }
}
