//! The SQL of the main paths, as `--log-sql` shows it. A change to a snapshot is a change to what
//! the database is asked, so read it as such.

use std::{fs, path::Path};

use gauze::{Agent, sea_orm::ConnectionTrait};
use serde_json::{Value, json};
use sqlformat::{Dialect, FormatOptions, QueryParams};
use tracing::level_filters::LevelFilter;

use crate::support::{
    Client, Project, Server, World, block_on, call, edge, filter, id, literal, share, transfer,
    unshare, uuid,
};

const APP: &str = r#"
[app]
agent_types = ["user"]

[entities.note]
relationships = ["note"]
methods = { create = "public", count = "read" }
fields = { title = { type = "string", indexed = true }, done = { type = "boolean", filterable = true } }

[entities.tag]
methods = { create = "public", read = "public", count = "read" }
fields = { name = { type = "string", required = true, unique = true } }
"#;

const GROUPS: &str = "[entities.team]\ngroup = true\nmethods = { create = \"public\" }\n";

const FOLDERS: &str = r#"
[app]
agent_types = ["user"]

[entities.folder]
methods.create = "public"

[entities.note]
methods.count = "read"
fields.title = "string"
fields.folder = { type = "reference", to = "folder", on_delete = "cascade", inherit = true }
"#;

/// A server whose log is read back.
struct Logged {
    server: Server,
    project: Project,
}

impl Logged {
    fn new(app: &str, flags: &[&str]) -> Self {
        let project = Project::new(app);
        let log = fs::File::create(project.path("log")).unwrap();
        let mut command = project.command(&["serve", "--log", "json", "--timeout", "10m"]);
        Self { server: Server::start(command.args(flags).stderr(log)), project }
    }

    fn user(&self, number: u32) -> Client {
        self.server.client(Some(Agent::new("user", uuid(number))))
    }

    fn database(&self) -> &'static str {
        if self.project.scratch.is_postgres() { "postgres" } else { "sqlite" }
    }

    fn text(&self) -> String {
        fs::read_to_string(self.project.path("log")).unwrap()
    }

    /// The lines of the statements of the last request.
    fn last_request(&self) -> Vec<Value> {
        let lines = Vec::from_iter(self.text().lines().flat_map(serde_json::from_str::<Value>));
        let request = lines.iter().rfind(|line| line["target"] == "gauze::request").unwrap();
        let is_its =
            |line: &&Value| line["target"] == "gauze::sql" && line["request"] == request["id"];
        lines.iter().filter(is_its).cloned().collect()
    }

    /// Compares the statements that each document of user 1 runs with the snapshot `name`.
    async fn pin(&self, name: &str, documents: &[(&str, String)]) {
        let mut pinned = String::new();
        for (title, document) in documents {
            self.user(1).value(document).await;
            pinned += &format!("-- {title}\n\n");
            for line in self.last_request() {
                pinned += &format!("{};\n\n", laid_out(line["sql"].as_str().unwrap()));
            }
        }
        let mut settings = insta::Settings::new();
        settings.set_snapshot_path(format!("snapshots/{}", self.database()));
        settings.set_prepend_module_to_snapshot(false);
        settings.set_omit_expression(true);
        settings.bind(|| insta::assert_snapshot!(name, pinned));
    }
}

fn laid_out(sql: &str) -> String {
    let options = FormatOptions {
        max_inline_block: 80,
        max_inline_arguments: Some(80),
        max_inline_top_level: Some(80),
        joins_as_top_level: true,
        dialect: Dialect::PostgreSql,
        ..FormatOptions::default()
    };
    sqlformat::format(sql, &QueryParams::None, &options)
}

fn read(operation: &str) -> String {
    call(operation, "attributes { title }")
}

fn run(operation: &str) -> String {
    call(operation, "_metadata { id }")
}

fn by_id(note: u32) -> String {
    format!(r#"where: {{id: "{}"}}"#, id(note))
}

/// User 1 owns the notes 1 and 2.
async fn with_notes(app: &str) -> Logged {
    let logged = Logged::new(app, &["--log-sql"]);
    for note in [1, 2] {
        logged.user(1).create("note", json!({ "id": id(note), "title": "a" })).await;
    }
    logged
}

async fn pin_private_reads(logged: &Logged, name: &str) {
    let newest = r#"order: [{column: "created_at", order: "desc"}]"#;
    let documents = [
        ("by id", read(&format!("read_note({})", by_id(1)))),
        ("a page by id", read("read_note(limit: 20)")),
        ("a later page by time", read(&format!("read_note(limit: 20, offset: 20, {newest})"))),
        ("a page by an index", read(r#"read_note(limit: 20, order: [{column: "title"}])"#)),
        ("a count", call("count_note", "count")),
        ("a filtered count", call(r#"count_note(where: {title: "a"})"#, "count")),
        ("access rows", run("read_whitelist")),
        ("what the caller may do", call(&format!("read_note({})", by_id(1)), "_access { read }")),
    ];
    logged.pin(name, &documents).await;
}

#[tokio::test]
async fn reads() {
    let logged = with_notes(APP).await;
    pin_private_reads(&logged, "private_reads").await;

    let documents = [
        ("a page", run("read_tag(limit: 20)")),
        ("by a unique field", run(r#"read_tag(where: {name: "a"})"#)),
        ("a count", call("count_tag", "count")),
        (
            "blocks",
            run(&format!("read_blacklist({})", filter("blacklist", json!({ "agent_id": id(1) })))),
        ),
    ];
    logged.pin("public_reads", &documents).await;

    let start = r#"cursor_read_tag(limit: 1, order: [{column: "name"}])"#;
    for name in ["a", "b"] {
        logged.user(1).create("tag", json!({ "name": name })).await;
    }
    let first = logged.user(1).value(&call(start, "page_info { next_cursor }")).await;
    let next = format!("cursor_read_tag(cursor: {})", first["page_info"]["next_cursor"]);
    let note = |arguments: &str| read(&format!("read_note({}, {arguments})", by_id(1)));
    let documents = [
        ("lists", note(r#"where_in: {title: ["a", "b", null]}, where_not_in: {done: [true]}"#)),
        ("patterns", note(r#"where_like: {title: "a%"}, where_ilike: {title: "%b"}"#)),
        ("a range", note(r#"where_between: {title: ["a", "b"]}"#)),
        ("a cursor", call(&next, "nodes { __typename }")),
    ];
    logged.pin("filters", &documents).await;
}

#[tokio::test]
async fn edges() {
    let logged = with_notes(APP).await;
    let link = literal(&edge(("note", &id(1)), ("note", &id(2))));
    let source =
        format!(r#"source: {{_metadata: {{type: "NOTE", id: "{}"}}, _direction: "to"}}"#, id(1));
    let both = format!(r#"read_note(where_in: {{id: ["{}", "{}"]}})"#, id(1), id(2));
    let from_first = filter("relationship", json!({ "from_type": "note", "from_id": id(1) }));
    let documents = [
        ("link two rows", run(&format!("create_relationship(attributes: {link})"))),
        ("from a source", read(&format!("read_note({source})"))),
        (
            "nested",
            call(&both, "relationships_to { read_note { __typename } count_note { count } }"),
        ),
        ("the edges of a row", run(&format!("read_relationship({from_first})"))),
        (
            "create under a row",
            run(&format!(r#"create_note({source}, attributes: {{title: "b"}})"#)),
        ),
    ];
    logged.pin("edges", &documents).await;
}

#[tokio::test]
async fn writes() {
    let logged = with_notes(APP).await;
    let (guest, first) = (logged.user(2), id(1));
    let documents = [
        ("create", read(r#"create_note(attributes: {title: "b"})"#)),
        ("create with a unique field", run(r#"create_tag(attributes: {name: "b"})"#)),
        ("create with an id", read(&format!(r#"create_note(attributes: {{id: "{}"}})"#, id(3)))),
        ("update", read(&format!(r#"update_note({}, attributes: {{title: "c"}})"#, by_id(1)))),
        ("delete", read(&format!("delete_note({})", by_id(2)))),
    ];
    logged.pin("writes", &documents).await;

    let documents = [
        ("share", run(&share(("note", &first), &guest, ""))),
        ("unshare", run(&unshare(("note", &first), &guest, ""))),
        ("transfer", run(&transfer(("note", &first), &guest))),
    ];
    logged.pin("sharing", &documents).await;
}

#[tokio::test]
async fn through_groups() {
    let logged = with_notes(&format!("{APP}{GROUPS}")).await;
    pin_private_reads(&logged, "group_reads").await;

    let team = logged.user(1).create("team", json!({})).await;
    let group = logged.server.client(Some(Agent::new("team", team.parse().unwrap())));
    logged.user(1).value(&run(&share(("note", &id(1)), &group, ""))).await;
    let documents = [
        ("update", read(&format!(r#"update_note({}, attributes: {{title: "c"}})"#, by_id(1)))),
        ("add a member", run(&share(("team", &team), &logged.user(2), r#"methods: ["member"]"#))),
    ];
    logged.pin("group_writes", &documents).await;
}

#[tokio::test]
async fn through_references() {
    let logged = Logged::new(FOLDERS, &["--log-sql"]);
    for folder in [1, 2] {
        logged.user(1).create("folder", json!({ "id": id(folder) })).await;
    }
    let in_folder = |folder: u32| format!(r#"folder: "{}""#, id(folder));
    logged.user(1).create("note", json!({ "id": id(3), "folder": id(1) })).await;
    let documents = [
        ("by id", read(&format!("read_note({})", by_id(3)))),
        ("a page by id", read("read_note(limit: 20)")),
        ("a count", call("count_note", "count")),
        ("one parent's children", read(&format!("read_note(where: {{{}}})", in_folder(1)))),
        (
            "backwards and forwards",
            call(&format!("read_folder({})", by_id(1)), "read_note { folder { id } }"),
        ),
    ];
    logged.pin("inherited_reads", &documents).await;

    let documents = [
        ("create", run(&format!("create_note(attributes: {{{}}})", in_folder(1)))),
        ("move", run(&format!("update_note({}, attributes: {{{}}})", by_id(3), in_folder(2)))),
        ("cascade", run(&format!("delete_folder({})", by_id(2)))),
    ];
    logged.pin("inherited_writes", &documents).await;
}

#[tokio::test]
async fn the_log_has_each_statement_with_its_time_and_no_value() {
    const SECRET: &str = "5ec2e7";
    let logged = Logged::new(APP, &["--log-sql"]);
    let (user, guest) = (logged.user(0x5ec2e7), logged.user(0x5ec2e70));
    let note = user.create("note", json!({ "id": id(0x5ec2e700), "title": SECRET })).await;
    user.create("tag", json!({ "name": SECRET })).await;
    assert_eq!(user.create_code("tag", json!({ "name": SECRET })).await, "CONFLICT");
    assert!(!logged.last_request().is_empty(), "a statement that fails is logged");
    user.value(&run(&share(("note", &note), &guest, ""))).await;
    for operation in [
        format!("read_whitelist({})", filter("whitelist", json!({ "entity_type": SECRET }))),
        format!(r#"read_note(where_in: {{title: ["{SECRET}", "b"]}})"#),
        format!(r#"read_note(where_ilike: {{title: "%{SECRET}"}})"#),
        format!(r#"update_note(where: {{title: "{SECRET}"}}, attributes: {{title: "{SECRET}"}})"#),
    ] {
        user.value(&run(&operation)).await;
    }
    let update = logged.last_request();
    assert_eq!([&update[0]["sql"], &update[update.len() - 1]["sql"]], ["BEGIN", "COMMIT"]);
    assert!(update.iter().all(|line| line["ms"].as_f64().unwrap() > 0.0));

    let log = logged.text();
    let statements = Vec::from_iter(log.lines().filter(|line| line.contains("gauze::sql")));
    let is_clean = |line: &str| {
        let line: Value = serde_json::from_str(line).unwrap();
        // The request's own id is random, and so can spell anything.
        line.as_object()
            .unwrap()
            .iter()
            .all(|(key, value)| key == "request" || !value.to_string().contains(SECRET))
    };
    assert_eq!(statements.iter().find(|line| !is_clean(line)), None);
}

#[tokio::test]
async fn no_statement_is_logged_unless_asked_for() {
    let logged = Logged::new(APP, &[]);
    logged.user(1).titled("note", "a").await;
    assert!(logged.text().contains("gauze::request") && !logged.text().contains("gauze::sql"));
}

/// The page shows PostgreSQL's statement, and SQLite's has the same parameters.
#[tokio::test]
async fn the_architecture_page_shows_the_real_statement_and_names_real_files() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    let page = fs::read_to_string(root.join("docs/architecture.md")).unwrap();
    let block = |language| {
        page.split(&format!("```{language}\n")).nth(1).unwrap().split("```").next().unwrap()
    };
    let logged = Logged::new(block("toml"), &["--log-sql"]);
    logged.user(1).value(block("graphql")).await;
    let [line] = &logged.last_request()[..] else { panic!("a read is one statement") };
    let bare = |sql: &str| {
        let code = sql.lines().filter(|line| !line.trim_start().starts_with("--"));
        code.flat_map(str::split_whitespace).collect::<String>()
    };
    let ran = bare(line["sql"].as_str().unwrap());
    match logged.database() {
        "postgres" => assert_eq!(ran, bare(block("sql"))),
        _ => assert!(ran.contains("$3") && !ran.contains("$4"), "{ran}"),
    }

    let prose: String = page.split("```").step_by(2).collect();
    let is_path =
        |code: &&str| code.contains('/') && (code.ends_with('/') || code.ends_with(".rs"));
    let paths = Vec::from_iter(prose.split('`').skip(1).step_by(2).filter(is_path));
    assert!(paths.contains(&"plan/select.rs"));
    for path in paths {
        let folder = if path.starts_with("gauze-") { "" } else { "gauze-runtime/src" };
        assert!(root.join(folder).join(path).exists(), "{path}");
    }
}

/// Only a program of its own can run SQL of its own, so this listens to the `tracing` target.
#[test]
fn the_text_of_an_apps_own_statement_is_not_logged() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let log = tracing_subscriber::fmt()
        .with_max_level(LevelFilter::DEBUG)
        .with_writer(file.reopen().unwrap());
    // With one subscriber alone, `tracing` would let another test's thread turn the target off.
    let _second = tracing::Dispatch::new(tracing::subscriber::NoSubscriber::new());
    tracing::subscriber::with_default(log.finish(), || {
        block_on(async {
            let world = World::new().await;
            let realm = world.gauze.trusted();
            realm
                .trusted_connection()
                .execute_unprepared("UPDATE note SET title = '5ec2e7 text'")
                .await
                .unwrap();
        });
    });
    let log = fs::read_to_string(file.path()).unwrap();
    let statements = Vec::from_iter(log.lines().filter(|line| line.contains("gauze::sql")));
    assert!(statements.iter().any(|line| line.ends_with("sql=-- the app's own SQL")), "{log}");
    assert!(statements.iter().all(|line| !line.contains("5ec2e7 text")));
}
