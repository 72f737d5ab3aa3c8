//! Several servers on one database, a pooler, a restart of the database, and SIGTERM.

use serde_json::json;

use super::{BOARDS, CARDS, Office, put, set, showing, titled};
use crate::{
    hosting::user,
    support::{
        Client, Cluster, PgBouncer, Project, Scratch, eventually, id, share, soon, sql, unshare,
        uuid,
    },
};

const NO_REFRESH: [&str; 2] = ["--live-refresh", "1h"];

async fn count(url: &str, table: &str) -> usize {
    sql::texts(url, &format!("SELECT 'row' FROM __gauze_{table}")).await.len()
}

async fn fill(owner: &Client) {
    put(owner, "board", 10, &[]).await;
    put(owner, "list", 20, &[("board", 10)]).await;
    put(owner, "card", 30, &[("list", 20)]).await;
}

/// `url` leads straight to the project's database.
async fn assert_writes_cross(project: &Project, url: &str) {
    let [writer, reader] = [project.serve(&NO_REFRESH), project.serve(&NO_REFRESH)];
    let (owner, guest, board) = (user(&writer, 1), user(&reader, 2), id(10));
    fill(&owner).await;
    let mut socket = guest.connect(&reader.address).await;
    assert_eq!(socket.subscribe("1", CARDS).await, titled(&[]));
    eventually(async || count(url, "listeners").await == 1).await;

    owner.ids(&share(("board", &board), &guest, "")).await;
    assert_eq!(socket.value("1").await, titled(&["30"]));
    owner.create("card", json!({ "list": id(20), "title": "private words" })).await;
    assert_eq!(socket.value("1").await, titled(&["30", "private words"]));
    owner.ids(&unshare(("board", &board), &guest, "")).await;
    assert_eq!(socket.value("1").await, titled(&[]));

    let arguments = ["grant", "--agent-type", "user", "--agent-id", &id(2), "--entity", "card"];
    assert_eq!(project.run(&arguments).code, 0);
    assert_eq!(socket.value("1").await, titled(&["30", "private words"]));
}

#[tokio::test]
async fn a_write_through_another_process_shows_without_a_refresh() {
    let project = Project::new(BOARDS);
    assert_writes_cross(&project, &project.scratch.url).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn it_does_so_behind_a_transaction_pooler_too() {
    let cluster = Cluster::start();
    let pooler = PgBouncer::start(cluster.port, "pool_mode = transaction\ndefault_pool_size = 2");
    let project = Project { scratch: Scratch::at(&pooler.url()) };
    project.write("entities.toml", BOARDS);
    assert_writes_cross(&project, &cluster.url()).await;
}

#[tokio::test]
async fn notices_are_sent_only_to_a_listener_are_merged_and_hold_no_values() {
    let Office { world, owner, viewer, .. } = &Office::new().await;
    let url = &world.scratch.url;
    let _own = showing(viewer, CARDS, &["30"]).await;
    eventually(async || count(url, "listeners").await == 1).await;
    let writer = gauze::Gauze::connect(world.gauze.app().clone(), url).await.unwrap();
    set(owner, "card", 30, json!({ "title": "unheard" })).await;

    let transactions = 30;
    for _ in 0..transactions {
        let title = super::boards::card::Attributes::default().title("private words".to_owned());
        super::boards::card::update(&writer.trusted(), title).id(uuid(30)).await.unwrap();
    }
    writer.close().await;
    world.gauze.clone().close().await;
    let senders =
        sql::texts(url, "SELECT CAST(count(DISTINCT sender) AS text) FROM __gauze_notices").await;
    assert_eq!((senders, count(url, "listeners").await), (vec!["1".to_owned()], 0));
    let notices = sql::texts(url, "SELECT topics FROM __gauze_notices").await;
    assert!(notices.len() < transactions, "{notices:?}");
    // The table, the card and its list: three hashes of eight bytes.
    assert!(notices.iter().all(|topics| topics.len() == 32), "{notices:?}");
}

#[tokio::test]
async fn notices_that_are_lost_or_damaged_wake_every_subscription() {
    let Office { world, viewer, .. } = &Office::new().await;
    let url = &world.scratch.url;
    let mut cards = showing(viewer, CARDS, &["30"]).await;
    eventually(async || count(url, "listeners").await == 1).await;
    let notice = |number, topics| {
        format!("INSERT INTO __gauze_notices SELECT {number}, id, '{topics}' FROM card")
    };
    for (title, statement) in [
        ("damaged", notice(1, "?")),
        ("gap", notice(3, "")),
        ("emptied", "DELETE FROM __gauze_notices".to_owned()),
    ] {
        sql::run(url, &format!("UPDATE card SET title = '{title}'; {statement}")).await;
        assert_eq!(cards.value().await, titled(&[title]));
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn subscriptions_outlast_a_crash_of_the_database_in_silence() {
    let cluster = Cluster::start();
    let project = Project { scratch: Scratch::at(&cluster.url()) };
    project.write("entities.toml", BOARDS);
    let serve =
        |refresh| project.serve(&["--live-refresh", refresh, "--timeout", "3s", "--metrics"]);
    let [writer, refreshing, listening] = [serve("1h"), serve("200ms"), serve("1h")];
    let owner = user(&writer, 1);
    fill(&owner).await;
    let mut by_refresh = showing(&user(&refreshing, 1), CARDS, &["30"]).await;
    let mut by_notice = showing(&user(&listening, 1), CARDS, &["30"]).await;
    eventually(async || count(&cluster.url(), "listeners").await == 2).await;

    cluster.stop("immediate");
    let runs = async || {
        let metrics = refreshing.get("/metrics").await.text;
        let runs =
            metrics.lines().find_map(|line| line.strip_prefix("gauze_subscription_runs_total "));
        runs.unwrap().parse::<u64>().unwrap()
    };
    let before = runs().await;
    eventually(async || runs().await >= before + 2).await;
    cluster.resume();
    eventually(async || writer.status("/health").await == 200).await;
    set(&owner, "card", 30, json!({ "title": "after" })).await;
    assert_eq!(by_refresh.value().await, titled(&["after"]));
    assert_eq!(by_notice.value().await, titled(&["after"]));
}

#[tokio::test]
async fn sigterm_closes_sockets_with_1001_and_streams_with_no_complete() {
    let project = Project::new(BOARDS);
    let mut server = project.serve(&["--timeout", "1h"]);
    let owner = user(&server, 1);
    let (mut socket, mut stream) =
        (owner.connect(&server.address).await, showing(&owner, CARDS, &[]).await);
    socket.subscribe("1", CARDS).await;

    server.signal("TERM");
    assert_eq!((socket.receive().await, soon(stream.event()).await), (json!(1001), None));
    eventually(async || server.process.try_wait().unwrap().is_some_and(|status| status.success()))
        .await;
    assert_eq!(count(&project.scratch.url, "listeners").await, 0);
}
