//! Schemas, roles, URLs and files as they are found.

use std::{
    io::{BufRead, BufReader},
    process::Stdio,
};

use serde_json::json;

use super::{APP, eventually, user};
use crate::support::{Cluster, Project, Relay, Scratch, Server, sql};

const MORE: &str = "[entities.extra.fields]\nname = \"string\"\n";

fn with_path(cluster: &Cluster, path: &str) -> String {
    format!("{}?options=-c%20search_path%3D{path}", cluster.url())
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn a_publication_of_all_tables_stops_no_start_upgrade_or_write() {
    let (cluster, project) = (Cluster::start(), Project::new(APP));
    cluster.sql("CREATE DATABASE old").await;
    let old = Scratch::at(&format!("{}?dbname=old", cluster.url()));
    crate::format::load(&old, 1).await;
    for url in [&cluster.url(), &old.url] {
        sql::run(url, "CREATE PUBLICATION everything FOR ALL TABLES").await;
    }
    for declarations in [APP.to_owned(), [APP, MORE].concat()] {
        project.write("entities.toml", declarations);
        let server = project.serve(&["--database", &cluster.url()]);
        let team = user(&server, 1).titled("team", "t").await;
        user(&server, 1).ids(&format!(r#"delete_team(where: {{id: "{team}"}})"#)).await;
    }
    project.write("entities.toml", crate::format::DECLARATIONS);
    assert_eq!(project.run(&["migrate", "--database", &old.url]).code, 0);
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn an_app_lives_in_the_first_schema_of_its_path_and_never_takes_over_another() {
    let (cluster, project) = (Cluster::start(), Project::new(APP));
    let migrate = |path| project.run(&["migrate", "--database", &with_path(&cluster, path)]);
    let notes = async |path| {
        let server = project.serve(&["--database", &with_path(&cluster, path)]);
        user(&server, 1).titled("note", path).await;
        user(&server, 1).count("count_note").await
    };
    assert_eq!(notes("public").await, 1);

    migrate("staging,public").fails_with("`staging` does not exist");
    migrate("staging").fails_with("CREATE SCHEMA");
    cluster.sql("CREATE SCHEMA staging").await;
    migrate("staging,public").fails_with("To serve that app, use search_path=public,staging");
    assert_eq!(notes("public,staging").await, 2);

    assert_eq!(migrate("%22%5C%5C$user%22,public").code, 0);
    assert_eq!(migrate("staging").code, 0);
    project.write("entities.toml", [APP, MORE].concat());
    assert_eq!([notes("staging,public").await, notes("public").await], [1, 3]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn a_schema_can_be_renamed_and_its_name_given_to_another_app() {
    let (cluster, project) = (Cluster::start(), Project::new(APP));
    let serve = |path| project.serve(&["--database", &with_path(&cluster, path)]);
    cluster.sql("CREATE SCHEMA blue").await;
    drop(serve("blue"));
    cluster.sql(r#"ALTER SCHEMA blue RENAME TO "Green"; CREATE SCHEMA blue"#).await;
    drop(serve("blue"));

    let server = serve("%22Green%22");
    let owner = user(&server, 1);
    owner.titled("note", "a").await;
    assert_eq!(owner.count("count_note").await, 1);
    // The count comes from the access rows, which the table's trigger keeps.
    cluster.sql(r#"DELETE FROM "Green".note"#).await;
    assert_eq!(owner.count("count_note").await, 0);
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn a_url_that_cannot_work_gets_its_remedy_and_no_secret_is_shown() {
    let (cluster, project) = (Cluster::start(), Project::new(APP));
    let (url, at) = (cluster.url(), format!("127.0.0.1:{}", cluster.port));
    cluster.sql("CREATE ROLE plain LOGIN; REVOKE CREATE ON SCHEMA public FROM PUBLIC").await;
    for (url, words) in [
        (format!("postgres://postgres:hunter2#x@{at}/postgres"), "percent-encode"),
        // In these three, the user and the start of the password read as a host and a port.
        (format!("postgres://{at}#hunter2@{at}/postgres"), "percent-encode"),
        (format!("postgres://postgres:hunter2/x@{at}/postgres"), "percent-encode"),
        (format!("postgres://{at}/hunter2@{at}/postgres"), "percent-encode"),
        (format!("postgres://{at}?hunter2=x@{at}/postgres&dbname=absent"), "percent-encode"),
        (format!("postgres://nobody:x@{at}?hunter2@{at}/postgres"), "percent-encode"),
        (format!("postgres://postgres:hunter2@{at},{at}/postgres"), "several hosts"),
        (format!("{url}?host=127.0.0.1,127.0.0.1"), "several hosts"),
        (format!("{url}?sslmode=hunter2"), "verify-full"),
        (format!("{url}?application_name=a?options=-c%20search_path%3Db"), "a second `?`"),
        (format!("{url}?sslcrl=hunter2"), "a check that Gauze cannot make"),
        (format!("{url}?channel_binding=require"), "no channel binding"),
        (format!("postgres://postgres@{at}/absent"), "create the database"),
        (format!("postgres://plain@{at}/postgres"), "GRANT USAGE, CREATE ON SCHEMA"),
    ] {
        let ran = project.run(&["migrate", "--database", &url]);
        ran.fails_with(words);
        assert!(!ran.err.contains("hunter2"), "{ran:?}");
    }
    let with_comma =
        format!("postgres://{at}?user=postgres&options=-c%20search_path%3Dpublic,pg_catalog");
    let ran = project.run(&["migrate", "--database", &with_comma]);
    assert_eq!(ran.code, 0, "a comma after the host names no other host: {ran:?}");
    let ran = project.run(&["migrate", "--database", &format!("{url}?sslpassword=hunter2")]);
    assert!(
        ran.code == 0 && ran.err.contains("sslpassword") && !ran.err.contains("hunter2"),
        "{ran:?}"
    );

    cluster
        .sql("GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO plain")
        .await;
    let server =
        project.serve(&["--no-migrate", "--database", &format!("postgres://plain@{at}/postgres")]);
    user(&server, 1).titled("team", "made by a role that only serves").await;

    cluster.sql("ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT SELECT, INSERT, UPDATE, DELETE ON TABLES TO plain").await;
    project.write("entities.toml", [APP, MORE].concat());
    assert_eq!(project.run(&["migrate", "--database", &url]).code, 0);
    let server =
        project.serve(&["--no-migrate", "--database", &format!("postgres://plain@{at}/postgres")]);
    server.client(None).create("extra", json!({})).await;
}

#[test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
fn channel_binding_and_system_roots_both_mean_a_verified_certificate() {
    let (cluster, project) = (Cluster::start(), Project::new(APP));
    let authority = cluster.serve_tls();
    let migrate = |query: &str| {
        project.command(&["migrate", "--database", &format!("{}?{query}", cluster.url())])
    };
    let run = |query: &str| Project::finish(&mut migrate(query));

    assert_eq!(run("sslmode=require").code, 0);
    run("sslmode=require&channel_binding=require").fails_with("sslrootcert=FILE");
    assert_eq!(
        run(&format!("channel_binding=require&sslrootcert={}", authority.display())).code,
        0
    );
    run("sslrootcert=system").fails_with("sslrootcert=FILE");
    assert_eq!(
        Project::finish(migrate("sslrootcert=system").env("SSL_CERT_FILE", &authority)).code,
        0
    );
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn a_server_that_says_it_is_too_old_is_refused() {
    let (cluster, project) = (Cluster::start(), Project::new(APP));
    let relay = Relay::to(cluster.port);
    relay.overwrite(b"server_version\0", b"server_version\x0011");
    project
        .run(&["serve", "--database", &relay.url()])
        .fails_with("PostgreSQL 11, and Gauze needs 12");
    relay.overwrite(b"server_version\0", b"server_version\x0012");
    project.serve(&["--database", &relay.url()]);
}

#[tokio::test]
async fn a_row_that_is_too_wide_for_the_database_is_past_a_limit() {
    let fields = String::from_iter((0..600).map(|field| format!("f{field} = \"uuid\"\n")));
    let project = Project::new(&format!("[entities.wide.fields]\n{fields}"));
    let row = (0..600).map(|field| (format!("f{field}"), json!(crate::support::id(field))));
    let code = project.serve(&[]).client(None).create_code("wide", row.collect()).await;
    assert_eq!(code, if project.scratch.is_postgres() { "LIMIT_EXCEEDED" } else { "OK" });
}

#[tokio::test]
async fn a_read_only_file_serves_reads_and_is_unavailable_for_writes() {
    let project = Project::new(APP);
    let writable = project.serve(&["--database", "sqlite://own.db"]);
    user(&writable, 1).titled("note", "a").await;
    let server = project.serve(&["--database", "sqlite://own.db?mode=ro"]);
    for write in ["create_note", "create_team"] {
        assert_eq!(user(&server, 1).code(write).await, "UNAVAILABLE");
    }
    assert_eq!(user(&server, 1).titles("read_note").await, json!(["a"]));
    project.write("entities.toml", [APP, MORE].concat());
    project
        .run(&["migrate", "--database", "sqlite://own.db?mode=ro"])
        .fails_with("make the file writable");
}

#[tokio::test]
async fn the_write_ahead_log_shrinks_after_a_large_write() {
    let project = Project::new("[entities.page.fields]\nbody = \"text\"\n");
    let server = project.serve(&["--database", "sqlite://own.db"]);
    let creates = (0..24)
        .map(|key| format!("k{key}: create_page(attributes: {{body: $b}}) {{ __typename }} "));
    let mutation = format!("mutation($b: String) {{ {} }}", String::from_iter(creates));
    server.client(None).value_with(&mutation, json!({ "b": "x".repeat(1_000_000) })).await;
    let size = |file| project.path(file).metadata().unwrap().len();
    eventually(async || size("own.db-wal") <= 8 << 20).await;
    assert!(size("own.db") > 24_000_000);
}

#[tokio::test]
async fn an_old_server_warns_while_it_runs_and_with_no_migrate_does_not_start_again() {
    let project = Project::new(APP);
    project.run(&["serve", "--no-migrate"]).fails_with("has no app yet");
    assert!(!project.path("test.db").exists());
    assert_eq!(project.run(&["migrate", "--no-migrate"]).code, 0);
    let mut old = Server::start(
        project.command(&["serve", "--no-migrate", "--metrics"]).stderr(Stdio::piped()),
    );
    let mut log = BufReader::new(old.process.stderr.take().unwrap()).lines();
    assert!(old.get("/metrics").await.text.contains("gauze_declarations_outdated 0"));

    project.write("new.toml", APP.replace(r#"read = "public", "#, ""));
    assert_eq!(project.run(&["migrate", "--entities", "new.toml"]).code, 0);
    assert!(log.next().unwrap().unwrap().contains("has been migrated to other declarations"));
    assert!(old.get("/metrics").await.text.contains("gauze_declarations_outdated 1"));

    Project::finish(project.command(&["serve"]).env("GAUZE_NO_MIGRATE", "1"))
        .fails_with("has other declarations");
    project.serve(&["--no-migrate", "--entities", "new.toml"]);
}
