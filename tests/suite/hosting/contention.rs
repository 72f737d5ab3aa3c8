//! One agent's long mutation, and who has to wait for it. SQLite has one writer, so there all do.

use std::time::Duration;

use futures_util::future::join_all;
use gauze::Agent;
use serde_json::json;

use super::{APP, and_then_stall, lock_posts, retitle, until_waiting, user};
use crate::support::{Client, Cluster, Project, Server, World, code_of, share, unshare};

const MEMBER: &str = r#"methods: ["member"]"#;

struct Site {
    server: Server,
    url: String,
    project: Project,
    _cluster: Cluster,
}

impl Site {
    fn new(timeout: &str) -> Self {
        let (cluster, project) = (Cluster::start(), Project::new(APP));
        let server = project.serve(&["--database", &cluster.url(), "--timeout", timeout]);
        Self { server, url: cluster.url(), project, _cluster: cluster }
    }

    fn user(&self, number: u32) -> Client {
        user(&self.server, number)
    }

    fn team(&self, id: &str) -> Client {
        self.server.client(Some(Agent::new("team", id.parse().unwrap())))
    }

    /// Runs `meanwhile` while `agent` has done `operation` and not yet committed it.
    async fn during<T>(
        &self,
        agent: &Client,
        operation: &str,
        meanwhile: impl Future<Output = T>,
    ) -> T {
        let gate = lock_posts(&self.url).await;
        let others = async {
            until_waiting(&self.url, 1).await;
            let outcome = meanwhile.await;
            gate.commit().await.unwrap();
            outcome
        };
        let mutation = and_then_stall(operation);
        let (answer, outcome) = tokio::join!(agent.send(&mutation), others);
        assert_eq!(code_of(&answer), "OK");
        outcome
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn a_strangers_groups_hold_up_no_write_that_does_not_rely_on_them() {
    let site = Site::new("3m");
    let (stranger, victim, friend) = (site.user(1), site.user(2), site.user(3));
    let (own_team, note) = (victim.titled("team", "own").await, friend.titled("note", "old").await);
    friend.ids(&share(("note", &note), &site.team(&own_team), r#"methods: ["update"]"#)).await;
    let mut teams = Vec::new();
    for _ in 0..40 {
        teams.push(stranger.titled("team", "junk").await);
    }
    stranger.ids(&share(("team", &teams[0]), &victim, MEMBER)).await;
    stranger.ids(&share(("team", &teams[1]), &site.team(&own_team), MEMBER)).await;

    let victims_day = async {
        assert_eq!(victim.ids(&retitle(&note)).await.len(), 1);
        victim.titled("team", "another").await;
        victim.ids(&share(("team", &own_team), &friend, MEMBER)).await;
        victim.ids(&unshare(("team", &own_team), &friend, "")).await;
    };
    for operation in [
        share(("team", &teams[2]), &victim, MEMBER),
        share(("team", &teams[3]), &site.team(&own_team), MEMBER),
    ] {
        site.during(&stranger, &operation, victim.titled("team", "meanwhile")).await;
    }
    site.during(
        &stranger,
        &format!("delete_team(where_in: {{id: {}}})", json!(teams)),
        victims_day,
    )
    .await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn writers_that_wait_for_a_row_leave_connections_to_readers_and_to_other_writers() {
    let site = Site::new("3m");
    let (owner, other) = (site.user(1), site.user(99));
    let (note, own) = (owner.titled("note", "old").await, other.titled("note", "old").await);
    for number in 2..=15 {
        owner.ids(&share(("note", &note), &site.user(number), r#"methods: ["update"]"#)).await;
    }
    let (send, receive) = tokio::sync::oneshot::channel();
    let waiters = async {
        receive.await.unwrap();
        let update = async |number| site.user(number).code(&retitle(&note)).await;
        let clash =
            async |number| site.user(number).create_code("note", json!({ "slug": "one" })).await;
        tokio::join!(join_all((1..=15).map(update)), join_all((20..35).map(clash)))
    };
    let unrelated = async {
        send.send(()).unwrap();
        until_waiting(&site.url, 4).await;
        assert_eq!(other.titles("read_note").await, json!(["old"]));
        assert_eq!(other.ids(&retitle(&own)).await.len(), 1);
    };
    let operation = format!(r#"update_note(where: {{id: "{note}"}}, attributes: {{slug: "one"}})"#);
    let ((updates, clashes), ()) =
        tokio::join!(waiters, site.during(&owner, &operation, unrelated));
    assert_eq!((updates, clashes), (vec!["OK".to_owned(); 15], vec!["CONFLICT".to_owned(); 15]));
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn a_wait_for_a_lock_ends_before_the_time_limit_and_keeps_nothing() {
    let site = Site::new("3s");
    let (owner, gate) = (site.user(1), lock_posts(&site.url).await);
    let answer = owner.send(&and_then_stall("create_note")).await;
    assert_eq!(code_of(&answer), "UNAVAILABLE");
    gate.commit().await.unwrap();
    assert_eq!(owner.count("count_note").await, 0);
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn a_removal_waits_for_the_write_that_relies_on_the_member_and_later_writes_wait_for_it() {
    let site = Site::new("3m");
    let (owner, member) = (site.user(1), site.user(2));
    let team = owner.titled("team", "t").await;
    owner.ids(&share(("team", &team), &member, MEMBER)).await;
    let notes = [owner.titled("note", "old").await, owner.titled("note", "old").await];
    for note in &notes {
        owner.ids(&share(("note", note), &site.team(&team), r#"methods: ["update"]"#)).await;
    }
    // On another server, so that it is not behind its own agent's first request in the queue.
    let elsewhere = site.project.serve(&["--database", &site.url, "--timeout", "3m"]);
    let gate = lock_posts(&site.url).await;
    let first = and_then_stall(&retitle(&notes[0]));
    let remove = async {
        until_waiting(&site.url, 1).await;
        owner.ids(&unshare(("team", &team), &member, "")).await;
        owner.titles("read_note").await
    };
    let later = async {
        until_waiting(&site.url, 2).await;
        user(&elsewhere, 2).ids(&retitle(&notes[1])).await
    };
    let open = async {
        until_waiting(&site.url, 3).await;
        gate.commit().await.unwrap();
    };
    let (_, seen, written, ()) = tokio::join!(member.value(&first), remove, later, open);
    assert_eq!((seen, written.len()), (json!(["new", "old"]), 0));
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn a_member_that_leaves_holds_up_no_other_members_write() {
    let site = Site::new("3m");
    let [owner, leaver, writer] = [1, 2, 3].map(|number| site.user(number));
    let (team, note) = (owner.titled("team", "t").await, owner.titled("note", "old").await);
    owner.ids(&share(("note", &note), &site.team(&team), r#"methods: ["update"]"#)).await;
    for member in [&leaver, &writer] {
        owner.ids(&share(("team", &team), member, MEMBER)).await;
    }
    let written = site
        .during(&leaver, &unshare(("team", &team), &leaver, ""), writer.ids(&retitle(&note)))
        .await;
    assert_eq!(written, [note]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn a_revocation_outwaits_a_write_for_which_other_writers_give_up() {
    // Others wait for 10 s at this limit, and the slow write is on a server that lets it go on.
    let site = Site::new("30s");
    let patient = site.project.serve(&["--database", &site.url, "--timeout", "3m"]);
    let (owner, guest, other) = (site.user(1), user(&patient, 2), site.user(3));
    let note = owner.titled("note", "old").await;
    for editor in [&guest, &other] {
        owner.ids(&share(("note", &note), editor, r#"methods: ["update"]"#)).await;
    }
    let (revocation, update) = (unshare(("note", &note), &guest, ""), retitle(&note));
    let (send, receive) = tokio::sync::oneshot::channel();
    let revoke = async {
        receive.await.unwrap();
        owner.code(&revocation).await
    };
    let give_up = async {
        send.send(()).unwrap();
        until_waiting(&site.url, 2).await;
        other.code(&update).await
    };
    let codes = tokio::join!(revoke, site.during(&guest, &update, give_up));
    assert_eq!(codes, ("OK".to_owned(), "UNAVAILABLE".to_owned()));
}

#[tokio::test]
async fn transactions_that_cannot_be_run_again_still_leave_connections_to_readers() {
    let world = World::limited(|limits| limits.timeout = Duration::from_secs(3)).await;
    let (trusted, mut open) = (world.gauze.trusted(), Vec::new());
    while let Ok(transaction) = trusted.begin().await {
        open.push(transaction);
    }
    assert_eq!(open.len(), if world.scratch.is_postgres() { 8 } else { 1 });
    assert_eq!(world.user(1).code("read_note").await, "OK");
}
