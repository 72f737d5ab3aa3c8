//! The `gauze` binary.

use serde_json::json;

use crate::support::{DATABASE_SECRET, Project, SYSTEM_SECRET, Server, code_of, id, sql};

const NOTES: &str = "[app]\nagent_types = [\"user\"]\n[entities.note]\ntable = \"notes\"\n[entities.note.fields]\ntext = \"string\"\n";
const CREATE: &str = "mutation { create_note(attributes: {text: \"kept\"}) { __typename } }";
const READ: &str = "{ read_note { attributes { text } } }";

fn printed_token(project: &Project, flags: &[&str]) -> String {
    let ran = project.run(&[&["token"], flags].concat());
    assert_eq!((ran.code, ran.out.lines().count(), ran.err.as_str()), (0, 1, ""));
    ran.out.trim().to_owned()
}

#[tokio::test]
async fn the_first_administrator_is_granted_and_its_rows_outlive_a_restart() {
    let project = Project::new(NOTES);
    let agent = ["--agent-type", "user", "--agent-id", &id(1)];
    let admin = printed_token(&project, &agent);
    let server = project.serve(&[]);
    assert_eq!(code_of(&server.send("system", &admin, CREATE).await), "FORBIDDEN");

    let grant = |flags: &[&str]| {
        assert_eq!(
            project.run(&[&["grant", "--entity", "note"], &agent[..], flags].concat()).code,
            0
        )
    };
    let trusted = printed_token(&project, &["--realm", "database"]);
    let roles = async || {
        let query = "{ read_whitelist(where: {gauze__whitelist__entity_id: null, gauze__whitelist__entity_type: \"notes\"}) {
            a: attributes { r: gauze__whitelist__agent_role m: gauze__whitelist__method } } }";
        let rows = server.send("database", &trusted, query).await["data"]["read_whitelist"].clone();
        rows.as_array()
            .unwrap()
            .iter()
            .map(|row| {
                format!("{} {}", row["a"]["m"].as_str().unwrap(), row["a"]["r"].as_str().unwrap())
            })
            .collect::<Vec<_>>()
    };
    grant(&["--method", "read", "--method", "create", "--role", "leaf"]);
    assert_eq!(roles().await, ["create leaf", "read leaf"]);
    grant(&[]);
    assert_eq!(
        roles().await,
        ["create root", "read root", "update root", "delete root", "count root"]
    );
    assert_eq!(code_of(&server.send("system", &admin, CREATE).await), "OK");

    drop(server);
    project.write(
        "entities.toml",
        format!(
            "# Comments and descriptions change nothing.\n{}",
            NOTES.replace("\"string\"", "{ type = \"string\", description = \"New.\" }")
        ),
    );
    assert_eq!(
        project.serve(&[]).send("system", &admin, READ).await["data"]["read_note"],
        json!([{ "attributes": { "text": "kept" } }])
    );
}

#[tokio::test]
async fn with_no_settings_the_secret_and_the_database_are_made_at_first_use() {
    let project = Project::new(NOTES);
    std::fs::create_dir(project.path("my app")).unwrap();
    std::fs::rename(project.path("entities.toml"), project.path("my app/notes.toml")).unwrap();
    let token = Project::finish(
        project
            .bare(&["token", "--agent-type", "user", "--agent-id", &id(1)])
            .env("GAUZE_ENTITIES", "my app/notes.toml"),
    )
    .out;
    let server = Server::start(&mut project.bare(&[
        "serve",
        "--entities",
        "my app/notes.toml",
        "--listen",
        "127.0.0.1:0",
    ]));
    assert_eq!(code_of(&server.send("system", token.trim(), READ).await), "OK");
    assert_eq!(
        [server.status("/health").await, server.status("/database/graphql").await],
        [200, 404]
    );
    assert!(project.path("gauze.db").exists() && !server.printed.contains("/database/"));

    let secret = project.path("my app/.gauze-secret");
    #[cfg(unix)]
    assert_eq!(
        std::os::unix::fs::PermissionsExt::mode(&secret.metadata().unwrap().permissions()) & 0o777,
        0o600
    );
    let other = Project::new(NOTES);
    Project::finish(&mut other.bare(&["token", "--agent-type", "user", "--agent-id", &id(1)]));
    assert_ne!(std::fs::read(secret).unwrap(), std::fs::read(other.path(".gauze-secret")).unwrap());
}

#[test]
fn a_flag_goes_before_its_variable_and_that_before_the_general_one() {
    let project = Project::new(NOTES);
    let grant = || {
        project.bare(&["grant", "--entity", "note", "--agent-type", "user", "--agent-id", &id(1)])
    };
    Project::finish(grant().env("DATABASE_URL", "sqlite://1.db"));
    Project::finish(
        grant().env("DATABASE_URL", "sqlite://no.db").env("GAUZE_DATABASE_URL", "sqlite://2.db"),
    );
    Project::finish(
        grant().env("GAUZE_DATABASE_URL", "sqlite://no.db").args(["--database", "sqlite://3.db"]),
    );
    assert_eq!(
        ["1.db", "2.db", "3.db", "no.db"].map(|name| project.path(name).exists()),
        [true, true, true, false]
    );
}

#[test]
fn a_token_lasts_two_hours_unless_told() {
    let project = Project::new(NOTES);
    for (flags, seconds) in
        [(&[][..], 7200), (&["--expires-in", "15m"], 900), (&["--expires-in", "7d"], 604_800)]
    {
        let token = printed_token(&project, &[&["--realm", "database"], flags].concat());
        let claims: serde_json::Value =
            jsonwebtoken::dangerous::insecure_decode(token).unwrap().claims;
        assert_eq!(claims["exp"].as_u64().unwrap() - claims["iat"].as_u64().unwrap(), seconds);
    }
}

#[test]
fn what_stops_a_command_is_one_clear_line() {
    let project = Project::new(NOTES);
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let taken_address = taken.local_addr().unwrap().to_string();
    // A port of our own that refuses: bound, but not listening.
    let closed = tokio::net::TcpSocket::new_v4().unwrap();
    closed.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let refusing = format!("postgres://app:hunter2@{}/app", closed.local_addr().unwrap());
    project.write(
        "text.db",
        "This is not a database, though it is long enough to have a header.".repeat(9),
    );

    let agent = ["--agent-type", "user", "--agent-id", &id(1)];
    for (arguments, words) in [
        (&["serve", "--listen", &taken_address][..], "choose another address with --listen"),
        (&["serve", "--listen", "4000"], "cannot listen on `4000`"),
        (
            &["serve", "--database", "mysql://app:hunter2@127.0.0.1/app"],
            "use sqlite://FILE or postgres://",
        ),
        (&["serve", "--database", "gauze.db"], "use sqlite://FILE or postgres://"),
        (&["serve", "--database", "sqlite://no/such/folder.db"], "check that its folder exists"),
        (&["serve", "--database", "sqlite://text.db"], "not a database"),
        (&["serve", "--database", &refusing], "refused"),
        (&["serve", "--database", "postgres://app:hunter2@127.0.0.1:port/app"], "invalid port"),
        (&["serve", "--entities", "missing.toml"], "cannot read missing.toml"),
        (&["check", "--entities", "."], "cannot read ."),
        (&["serve", "--default-limit", "2000"], "set it from 1 to 1024"),
        (&["token"], "give --agent-type and --agent-id"),
        (&["token", "--agent-type", "robot", "--agent-id", &id(1)], "use `user`"),
        (&[&["grant", "--entity", "not"], &agent[..]].concat(), "did you mean `note`?"),
        (
            &[&["grant", "--entity", "note", "--method", "write"], &agent[..]].concat(),
            "there is no method `write`",
        ),
        (&[&["grant", "--entity", "note", "--role", "admin"], &agent[..]].concat(), "`trunk`"),
    ] {
        let ran = project.run(arguments);
        ran.fails_with(words);
        assert!(!ran.err.contains("hunter2"));
    }
    for (variable, secret, words) in [
        ("GAUZE_SYSTEM_JWT_SECRET", "short", "GAUZE_SYSTEM_JWT_SECRET: the secret has 5 bytes"),
        ("GAUZE_DATABASE_JWT_SECRET", &DATABASE_SECRET[..31], "needs at least 32"),
        ("GAUZE_DATABASE_JWT_SECRET", SYSTEM_SECRET, "the same secret"),
    ] {
        Project::finish(project.command(&["serve"]).env(variable, secret)).fails_with(words);
    }
    Project::finish(&mut project.bare(&["token", "--realm", "database"]))
        .fails_with("set GAUZE_DATABASE_JWT_SECRET");
}

#[tokio::test]
async fn a_newer_format_and_a_table_that_is_not_ours_stop_the_start() {
    let project = Project::new(NOTES);
    drop(project.serve(&[]));
    sql::run(&project.scratch.url, "UPDATE __gauze_meta SET format = format + 1").await;
    project.run(&["serve"]).fails_with("upgrade Gauze");

    let foreign = Project::new(NOTES);
    sql::run(&foreign.scratch.url, "CREATE TABLE notes (mine integer)").await;
    foreign.run(&["serve"]).fails_with("a table `notes` that Gauze did not make");
}

#[tokio::test]
async fn servers_that_start_together_make_one_layout_and_one_secret() {
    let project = Project::new(NOTES);
    let start = || Server::start(project.command(&["serve"]).env_remove("GAUZE_SYSTEM_JWT_SECRET"));
    let servers = std::thread::scope(|scope| {
        [(); 4].map(|()| scope.spawn(start)).map(|starting| starting.join().unwrap())
    });
    let token = Project::finish(&mut project.bare(&[
        "token",
        "--agent-type",
        "user",
        "--agent-id",
        &id(1),
    ]))
    .out;
    for server in &servers {
        assert_eq!(code_of(&server.send("system", token.trim(), READ).await), "OK");
    }
}

#[tokio::test]
async fn a_previous_secrets_tokens_and_cursors_are_taken_until_it_is_taken_away() {
    const NEW: &str = "a newer secret of at least 32 bytes";
    let project =
        Project::new(&NOTES.replace("table = \"notes\"", "methods = { create = \"public\" }"));
    let agent = gauze::Agent::new("user", crate::support::uuid(1));
    let server = project.serve(&[]);
    let owner = server.client(Some(agent.clone()));
    owner.value(CREATE).await;
    owner.value(CREATE).await;
    let page = owner.value("{ cursor_read_note(limit: 1) { page_info { next_cursor } } }").await;
    let next = format!(
        "{{ cursor_read_note(cursor: {}) {{ __typename }} }}",
        page["page_info"]["next_cursor"]
    );

    let serve = |previous: &str| {
        let mut command = project.command(&["serve"]);
        command
            .env("GAUZE_SYSTEM_JWT_SECRET", NEW)
            .env("GAUZE_SYSTEM_JWT_SECRET_PREVIOUS", previous);
        command
    };
    let new_token = gauze::Secret::new(NEW)
        .unwrap()
        .token(&agent, std::time::Duration::from_secs(600))
        .unwrap();
    for (previous, codes) in [(SYSTEM_SECRET, ["OK"; 2]), ("", ["UNAUTHENTICATED", "BAD_INPUT"])] {
        let server = Server::start(&mut serve(previous));
        let by_old_token = server.client(Some(agent.clone())).send(READ).await;
        let by_old_cursor = server.send("system", &new_token, &next).await;
        assert_eq!([code_of(&by_old_token), code_of(&by_old_cursor)], codes);
    }
    Project::finish(&mut serve(DATABASE_SECRET)).fails_with("the same secret");
}

#[test]
fn an_empty_variable_counts_as_not_set() {
    let project = Project::new(NOTES);
    let names =
        ["MAX_LIMIT", "TIMEOUT", "POOL_SIZE", "RATE_LIMIT", "IDLE_TIMEOUT", "LOG", "ENTITIES"];
    Server::start(
        project.command(&["serve"]).envs(names.map(|name| (format!("GAUZE_{name}"), ""))),
    );
}

#[test]
fn migrate_shows_each_step_once() {
    let project = Project::new(NOTES);
    project.run(&["migrate"]);
    for (number, log) in ["", "text", "quiet"].into_iter().enumerate() {
        let fields = String::from_iter((0..=number).map(|field| format!("f{field} = \"int\"\n")));
        project.write("entities.toml", format!("{NOTES}{fields}"));
        let ran = Project::finish(project.command(&["migrate"]).env("GAUZE_LOG", log));
        assert_eq!((ran.out + &ran.err).matches("Add the field").count(), 1, "{log}");
    }
}
