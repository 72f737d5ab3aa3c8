//! Behind a real PgBouncer.

use futures_util::future::join_all;
use gauze::{
    Agent, App, Gauze,
    sea_orm::{ConnectionTrait, Database, DbBackend, Statement},
};
use serde_json::json;

use super::{APP, eventually, lock_posts, until_waiting, user};
use crate::support::{Client, Cluster, PgBouncer, Project, Relay, Scratch, World, sql, uuid};

/// Few backends for many clients, so that each keeps changing hands.
const TRANSACTION_MODE: &str =
    "pool_mode = transaction\ndefault_pool_size = 3\nserver_round_robin = 1";

/// Statements with the same parameters, which would answer for each other if they crossed.
async fn assert_right_answers(client: impl Fn(&str, u32) -> Client, trusted: &Client) {
    if trusted.count("count_post").await == 0 {
        trusted.create("post", json!({ "title": "open", "memo": "closed" })).await;
    }
    let before = trusted.count("count_note").await;
    let ask = async |number: u32| {
        let (kind, field, value) =
            [("user", "title", "open"), ("staff", "memo", "closed")][number as usize % 2];
        for _ in 0..15 {
            assert_eq!(client(kind, number).column("read_post", field).await, json!([value]));
            client(kind, number).titled("note", value).await;
        }
    };
    join_all((0..6).map(ask)).await;
    assert_eq!(
        [trusted.count("count_post").await, trusted.count("count_note").await],
        [1, before + 90]
    );
}

async fn assert_serves_rightly(project: &Project, url: &str) {
    let server = project.serve(&["--database", url]);
    let client = |kind: &str, number| server.client(Some(Agent::new(kind, uuid(number))));
    assert_right_answers(client, &server.client(None)).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn every_mode_gives_right_answers_whatever_the_statement_cache() {
    let (cluster, project) = (Cluster::start(), Project::new(APP));
    for mode in [TRANSACTION_MODE, "pool_mode = session"] {
        let pooler = PgBouncer::start(cluster.port, mode);
        for query in ["", "?statement-cache-capacity=0"] {
            assert_serves_rightly(&project, &(pooler.url() + query)).await;
        }
    }
    let pooler = PgBouncer::start(cluster.port, "pool_mode = statement");
    project.run(&["serve", "--database", &pooler.url()]).fails_with("transaction or session mode");
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn an_attached_pool_gives_right_answers_too() {
    let cluster = Cluster::start();
    let settings = format!("{TRANSACTION_MODE}\nignore_startup_parameters = extra_float_digits");
    let pooler = PgBouncer::start(cluster.port, &settings);
    for query in ["", "?statement-cache-capacity=0"] {
        let connection = Database::connect(pooler.url() + query).await.unwrap();
        let gauze = Gauze::attach(App::from_toml(APP).unwrap(), connection).await.unwrap();
        let world = World::on(gauze, Scratch::new());
        assert_right_answers(|kind, number| world.agent(kind, number), &world.trusted).await;
        world.gauze.close().await;
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn a_pooler_that_is_put_in_between_later_is_noticed() {
    let (cluster, project) = (Cluster::start(), Project::new(APP));
    let (relay, pooler) =
        (Relay::to(cluster.port), PgBouncer::start(cluster.port, TRANSACTION_MODE));
    let server = project.serve(&["--database", &relay.url()]);
    relay.move_to(pooler.port);
    let client = |kind: &str, number| server.client(Some(Agent::new(kind, uuid(number))));
    assert_right_answers(client, &server.client(None)).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn settings_hold_on_every_backend_and_pass_neither_to_other_clients_nor_from_them() {
    let cluster = Cluster::start();
    let settings = "pool_mode = transaction\ndefault_pool_size = 1\nignore_startup_parameters = extra_float_digits";
    let pooler = PgBouncer::start(cluster.port, settings);
    let gauze = Gauze::connect(App::from_toml(APP).unwrap(), pooler.url()).await.unwrap();
    let show = "SELECT concat_ws(' ', current_setting('statement_timeout'), current_setting('jit'), current_schema())";
    let ours = async || {
        let (realm, show) = (gauze.trusted(), Statement::from_string(DbBackend::Postgres, show));
        let row = realm.trusted_connection().query_one_raw(show).await.unwrap().unwrap();
        row.try_get_by_index::<String>(0).unwrap()
    };
    assert_eq!(ours().await, "30s off public");
    assert_eq!(sql::texts(&pooler.url(), show).await, ["0 on public"]);
    sql::run(
        &pooler.url(),
        "CREATE SCHEMA other; SET search_path = other; SET statement_timeout = '1h'",
    )
    .await;
    assert_eq!(ours().await, "30s off public");
    Project::new(APP)
        .run(&["serve", "--database", &pooler.url()])
        .fails_with("has set the search_path to `other`");
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn a_search_path_in_the_url_holds_or_is_refused_with_the_remedy() {
    let (cluster, project) = (Cluster::start(), Project::new(APP));
    cluster.sql("CREATE SCHEMA staging").await;
    let migrate = |settings: &str| {
        let pooler = PgBouncer::start(cluster.port, settings);
        project.run(&[
            "migrate",
            "--database",
            &(pooler.url() + "?options=-c%20search_path%3Dstaging"),
        ])
    };
    migrate(TRANSACTION_MODE).fails_with("ignore_startup_parameters");
    assert_eq!(
        migrate(&format!("{TRANSACTION_MODE}\nignore_startup_parameters = options")).code,
        0
    );
    let schemas = "SELECT schemaname::text FROM pg_tables WHERE tablename = 'note'";
    assert_eq!(sql::texts(&cluster.url(), schemas).await, ["staging"]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn a_create_that_outlives_the_time_limit_is_not_stored() {
    let (cluster, project) = (Cluster::start(), Project::new(APP));
    let pooler =
        PgBouncer::start(cluster.port, &format!("{TRANSACTION_MODE}\nserver_lifetime = 0"));
    let server = project.serve(&["--database", &pooler.url(), "--timeout", "2s"]);
    let (gate, author, url) = (lock_posts(&cluster.url()).await, user(&server, 1), cluster.url());
    let (code, ()) = tokio::join!(author.code("create_post"), until_waiting(&url, 1));
    assert_eq!(code, "LIMIT_EXCEEDED");
    gate.commit().await.unwrap();
    let running =
        "SELECT query FROM pg_stat_activity WHERE application_name = 'gauze' AND state <> 'idle'";
    eventually(async || sql::texts(&url, running).await.is_empty()).await;
    assert_eq!(author.count("count_post").await, 0);
}
