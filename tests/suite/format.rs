//! A database of each stored format, kept as SQL text, opens and reads back whole.
//!
//! Until the newest format is released, `GAUZE_TEST_WRITE_FORMAT=1` writes its text again. After that
//! it never changes: a new format gets a folder of its own, and the older ones go on being opened.

use std::path::PathBuf;

use gauze::{
    App, Code, Gauze,
    accounts::{MailKind, NewAccount},
};
use serde_json::{Value, json};

use crate::{
    accounts::PASSWORD,
    support::{
        Inbox, Project, Scratch, World, accept, access, call, day, filter, id, invite, share, sql,
        transfer,
    },
};

/// Those of every format so far.
pub const DECLARATIONS: &str = include_str!("../fixtures/format-1/entities.toml");

/// References add tables, triggers and functions that other apps do not have.
const REFERENCES: &str = include_str!("../fixtures/format-2/references.toml");

const ACCOUNTS: &str = include_str!("../fixtures/format-3/accounts.toml");

const NEWEST: u32 = 5;

fn fixture(scratch: &Scratch, format: u32, prefix: &str) -> PathBuf {
    let engine = if scratch.is_postgres() { "postgres" } else { "sqlite" };
    let file = format!("fixtures/format-{format}/{prefix}{engine}.sql");
    [env!("CARGO_MANIFEST_DIR"), &file].iter().collect()
}

pub async fn load(scratch: &Scratch, format: u32) {
    sql::run(&scratch.url, &std::fs::read_to_string(fixture(scratch, format, "")).unwrap()).await;
}

async fn open(declarations: &str, scratch: Scratch) -> World {
    let app = App::from_toml(declarations).unwrap().with_clock(|| day(1).parse().unwrap());
    let app = app.with_mail(Inbox::default().options());
    World::on(Gauze::connect(app, &scratch.url).await.unwrap(), scratch)
}

fn sample() -> Value {
    json!({
        "id": id(10), "string": "Zoë's", "text": "日記\n", "int": -7, "bigint": "9007199254740993", "float": 0.1,
        "decimal": "-12.340", "boolean": true, "uuid": id(11), "datetime": "2026-01-31T09:30:00.000001Z",
        "date": "2026-01-31", "json": { "z": [1, null], "a": "b" }, "enum": "live",
    })
}

/// Every field type, and every kind of access row.
async fn fill(world: &World) {
    let (owner, trusted) = (world.user(1), &world.trusted);
    owner.create("sample", sample()).await;
    owner.create("sample", json!({ "id": id(12) })).await;
    trusted.create("team", json!({ "team_id": id(20) })).await;
    owner.create("team", json!({})).await;
    owner
        .create("relationship", crate::support::edge(("sample", &id(10)), ("sample", &id(12))))
        .await;

    let until = format!("role: \"trunk\", expires_at: \"{}\"", day(2));
    owner.ids(&share(("sample", &id(10)), &world.user(2), &until)).await;
    owner.ids(&share(("sample", &id(10)), &world.agent("teams", 20), "")).await;
    trusted.ids(&share(("teams", &id(20)), &world.user(3), "methods: [\"member\"]")).await;
    owner
        .create(
            "blacklist",
            access("blacklist", "leaf", &world.user(3), "sample", Some(&id(10)), "create"),
        )
        .await;
    world.allow(&world.user(4), "sample", None, &["read"]).await;
    world.block(&world.user(4), "sample", None, "create").await;
    owner.ids(&transfer(("sample", &id(12)), &world.user(5))).await;
    let one_of_the_owners = filter("whitelist", json!({ "entity_id": id(10), "method": "count" }));
    trusted.ids(&format!("update_whitelist({one_of_the_owners}, attributes: {{gauze__whitelist__agent_role: \"leaf\"}})")).await;
}

/// Folder 2 lies in 1, which a team confines, and has file 3. Folder 4 is published.
async fn fill_references(world: &World) {
    let (owner, trusted) = (world.user(1), &world.trusted);
    trusted.create("team", json!({ "id": id(20) })).await;
    for member in [&owner, &world.user(2)] {
        trusted.ids(&share(("team", &id(20)), member, "methods: [\"member\"]")).await;
    }
    owner.create("folder", json!({ "id": id(1), "team": id(20) })).await;
    owner.create("folder", json!({ "id": id(2), "parent": id(1) })).await;
    owner.create("folder", json!({ "id": id(4) })).await;
    owner.create("file", json!({ "id": id(3), "folder": id(2) })).await;
    for reader in [2, 3] {
        trusted.ids(&share(("folder", &id(1)), &world.user(reader), "")).await;
    }
    owner.ids(&share(("folder", &id(4)), &world.agent("*", 0), "")).await;
}

/// `tables` are those with rows, but for any that triggers fill.
async fn write_fixture(
    (prefix, declarations): (&str, &str),
    fill: impl AsyncFn(&World),
    tables: &[&str],
) {
    let project = Project::new(declarations);
    let plan = project.run(&["migrate", "--dry-run"]).out;
    let mut text: String = plan
        .lines()
        .filter_map(|line| Some(format!("{}\n", line.strip_prefix("     ")?)))
        .collect();
    let world = open(declarations, project.scratch).await;
    fill(&world).await;
    let (url, is_postgres) = (&world.scratch.url, world.scratch.is_postgres());
    for table in ["__gauze_meta", "__gauze_access"].iter().chain(tables) {
        let (columns, quote) = match is_postgres {
            true => (
                format!(
                    "attname::text FROM pg_attribute WHERE attrelid = '{table}'::regclass AND attnum > 0 ORDER BY attnum"
                ),
                "quote_nullable",
            ),
            false => {
                (format!("name FROM pragma_table_info('{}')", table.trim_matches('"')), "quote")
            }
        };
        let columns = sql::texts(url, &format!("SELECT {columns}")).await;
        let values = columns
            .iter()
            .map(|column| format!("{quote}(\"{column}\")"))
            .collect::<Vec<_>>()
            .join(" || ', ' || ");
        for row in sql::texts(url, &format!("SELECT {values} FROM {table}")).await {
            text += &format!("INSERT INTO {table} VALUES ({row});\n");
        }
    }
    std::fs::write(fixture(&world.scratch, NEWEST, prefix), text).unwrap();
}

/// Every row as the API gives it, without the ids and times that the server made up.
async fn everything(world: &World) -> Value {
    let access = "agent_role agent_type agent_id entity_type method expires_at granted_by_type granted_by_id";
    let mut tables = json!({});
    for (entity, fields) in [
        ("whitelist", access),
        ("blacklist", access),
        ("relationship", "from_type from_id to_type to_id"),
    ] {
        let fields: String =
            fields.split(' ').map(|field| format!("gauze__{entity}__{field} ")).collect();
        tables[entity] = world
            .trusted
            .value(&format!("{{ read_{entity}(limit: 99) {{ attributes {{ {fields} }} }} }}"))
            .await;
    }
    let fields = sample().as_object().unwrap().keys().cloned().collect::<Vec<_>>().join(" ");
    tables["sample"] =
        world.trusted.value(&format!("{{ read_sample {{ attributes {{ {fields} }} }} }}")).await;
    tables["teams"] = world.trusted.count("count_team").await.into();
    tables
}

#[tokio::test]
async fn a_database_of_format_1_opens_whole() {
    assert_opens_whole(1).await;
}

#[tokio::test]
async fn a_database_of_format_2_opens_whole() {
    assert_opens_whole(2).await;
}

#[tokio::test]
async fn a_database_of_format_3_opens_whole() {
    assert_opens_whole(3).await;
}

#[tokio::test]
async fn a_database_of_format_4_opens_whole() {
    assert_opens_whole(4).await;
}

#[tokio::test]
async fn a_database_of_format_5_opens_whole() {
    if std::env::var_os("GAUZE_TEST_WRITE_FORMAT").is_some() {
        write_fixture(("", DECLARATIONS), fill, &["gauze__relationship", "sample", "teams"]).await;
    }
    assert_opens_whole(5).await;
}

/// Two accounts, a reset, a sign-up that waits, a wrong password, and an invitation that is half used.
/// Their tokens and codes go to a file, since the database has only hashes.
async fn fill_accounts(world: &World) {
    let inbox = Inbox::default();
    let app = world.gauze.app().clone().with_mail(inbox.options());
    let gauze = Gauze::connect(app, &world.scratch.url).await.unwrap();
    let (accounts, mut sessions) = (gauze.accounts().unwrap(), Vec::new());
    for email in ["One@example.com", "two@example.com"] {
        accounts.trusted().create(NewAccount::new(email, PASSWORD)).await.unwrap();
        sessions.push(accounts.sign_in(email, PASSWORD).await.unwrap().token);
    }
    accounts.sign_in("three@example.com", PASSWORD).await.unwrap_err();
    accounts.request_password_reset("two@example.com").await.unwrap();
    let sign_up =
        r#"sign_up(email: "three@example.com", password: "PASSWORD", attributes: {name: "Three"})"#;
    let visitor = World::on(gauze, Scratch::at(&world.scratch.url)).visitor();
    visitor.value(&call(&sign_up.replace("PASSWORD", PASSWORD), "token")).await;

    let [one, two] = [0, 1].map(|it| world.anonymous().with_token(&sessions[it]));
    one.create("note", json!({ "id": id(1) })).await;
    let invitation = one.value(&call(&invite(("note", &id(1)), "uses: 2"), "code")).await;
    two.ids(&accept(&invitation)).await;
    let codes = json!({
        "sessions": sessions, "invitation": invitation,
        "reset": inbox.code(MailKind::ResetPassword).await, "sign_up": inbox.code(MailKind::VerifyEmail).await,
    });
    let file = fixture(&world.scratch, NEWEST, "accounts-").with_extension("json");
    std::fs::write(file, format!("{codes:#}\n")).unwrap();
}

#[tokio::test]
async fn a_database_of_format_3_with_accounts_opens_whole() {
    assert_accounts_open_whole(3).await;
}

#[tokio::test]
async fn a_database_of_format_4_with_accounts_opens_whole() {
    assert_accounts_open_whole(4).await;
}

#[tokio::test]
async fn a_database_of_format_5_with_accounts_opens_whole() {
    if std::env::var_os("GAUZE_TEST_WRITE_FORMAT").is_some() {
        let tables = [
            "\"user\"",
            "note",
            "__gauze_accounts",
            "__gauze_sessions",
            "__gauze_codes",
            "__gauze_throttle",
            "__gauze_invitations",
            "__gauze_invitees",
        ];
        write_fixture(("accounts-", ACCOUNTS), fill_accounts, &tables).await;
    }
    assert_accounts_open_whole(5).await;
}

/// A layout without what has been replaced since this format.
fn without_replaced(format: u32, mut layout: Vec<String>) -> Vec<String> {
    layout.retain(|line| format >= 5 || !line.contains("TRIGGER __gauze_keys"));
    layout
}

/// A layout without what has been added or replaced since this format.
fn as_in(format: u32, mut layout: Vec<String>) -> Vec<String> {
    let added: [(u32, &[&str]); 3] = [
        (3, &["__gauze_invit"]),
        (4, &["__gauze_listeners", "__gauze_notices"]),
        (
            5,
            &[
                "_row_in_passing",
                "_leave_trace",
                "_delete_dependents",
                "relationship.tables",
                "by_member_type",
            ],
        ),
    ];
    let later = added.iter().filter(|(since, _)| *since > format).flat_map(|(_, names)| *names);
    layout.retain(|line| later.clone().all(|name| !line.contains(name)));
    without_replaced(format, layout)
}

async fn assert_accounts_open_whole(format: u32) {
    let scratch = Scratch::new();
    let file = fixture(&scratch, format, "accounts-");
    sql::run(&scratch.url, &std::fs::read_to_string(&file).unwrap()).await;
    let codes: Value =
        std::fs::read_to_string(file.with_extension("json")).unwrap().parse().unwrap();
    let stored_layout = scratch.layout().await;
    let (old, new) = (open(ACCOUNTS, scratch).await, open(ACCOUNTS, Scratch::new()).await);
    let layout = new.scratch.layout().await;
    assert_eq!(old.scratch.layout().await, layout);
    assert_eq!(without_replaced(format, stored_layout), as_in(format, layout));

    let (accounts, text) =
        (old.gauze.accounts().unwrap(), |code: &Value| code.as_str().unwrap().to_owned());
    assert_eq!(
        accounts.account(&text(&codes["sessions"][0])).await.unwrap().email,
        "One@example.com"
    );
    accounts.sign_in("one@example.com", PASSWORD).await.unwrap();
    let two = old.anonymous().with_token(&text(&codes["sessions"][1]));
    assert_eq!(two.ids("read_note").await, [id(1)]);
    assert_eq!(two.ids(&accept(&codes["invitation"])).await.len(), 0);

    let three = accounts.verify_email(&text(&codes["sign_up"]), PASSWORD).await.unwrap();
    let three = old.anonymous().with_token(&three.token);
    assert_eq!(three.column("read_user", "name").await, json!(["Three"]));
    assert_eq!(three.ids(&accept(&codes["invitation"])).await.len(), 1);
    for _ in 0..9 {
        assert_eq!(
            accounts.sign_in("three@example.com", "wrong").await.unwrap_err().code(),
            Code::Unauthenticated
        );
    }
    assert_eq!(
        accounts.sign_in("three@example.com", PASSWORD).await.unwrap_err().code(),
        Code::LimitExceeded
    );
    accounts.reset_password(&text(&codes["reset"]), "another password").await.unwrap();
}

#[tokio::test]
async fn a_database_of_format_2_with_references_opens_whole() {
    assert_references_open_whole(2).await;
}

#[tokio::test]
async fn a_database_of_format_3_with_references_opens_whole() {
    assert_references_open_whole(3).await;
}

#[tokio::test]
async fn a_database_of_format_4_with_references_opens_whole() {
    assert_references_open_whole(4).await;
}

#[tokio::test]
async fn a_database_of_format_5_with_references_opens_whole() {
    if std::env::var_os("GAUZE_TEST_WRITE_FORMAT").is_some() {
        let tables = ["team", "folder", "file"];
        write_fixture(("references-", REFERENCES), fill_references, &tables).await;
    }
    assert_references_open_whole(5).await;
}

async fn assert_references_open_whole(format: u32) {
    let scratch = Scratch::new();
    let text = std::fs::read_to_string(fixture(&scratch, format, "references-")).unwrap();
    sql::run(&scratch.url, &text).await;
    let stored_layout = scratch.layout().await;
    let (old, new) = (open(REFERENCES, scratch).await, open(REFERENCES, Scratch::new()).await);
    // The triggers have the numbers of the paths in them, which the stored ancestors go by.
    let layout = new.scratch.layout().await;
    assert_eq!(old.scratch.layout().await, layout);
    assert_eq!(without_replaced(format, stored_layout), as_in(format, layout));

    assert_eq!(old.user(2).ids("read_folder").await, [id(1), id(2), id(4)]);
    assert_eq!(old.user(2).ids("read_file").await, [id(3)]);
    assert_eq!(old.user(3).ids("read_folder").await, [id(4)]);
    assert_eq!(old.user(3).count("count_file").await, 0);
}

#[tokio::test]
async fn an_upgrade_is_a_step_of_the_migration_and_is_undone_with_it() {
    let project = Project::new(DECLARATIONS);
    load(&project.scratch, 1).await;
    let format = async || {
        sql::texts(&project.scratch.url, "SELECT CAST(format AS text) FROM __gauze_meta").await
    };
    let before = project.scratch.layout().await;

    project.run(&["serve", "--no-migrate"]).fails_with("has an earlier format");
    assert!(
        project
            .run(&["migrate", "--dry-run"])
            .out
            .starts_with("1. Upgrade the stored format from 1 to 5.")
    );
    project.write("entities.toml", format!("{DECLARATIONS}\n[entities.extra]\n"));
    sql::run(
        &project.scratch.url,
        r#"CREATE TABLE mine (n integer); CREATE INDEX "extra.created_at" ON mine (n)"#,
    )
    .await;
    project.run(&["migrate"]).fails_with("this step failed: Add the entity `extra`");
    sql::run(&project.scratch.url, "DROP TABLE mine").await;
    assert_eq!((format().await, project.scratch.layout().await), (vec!["1".to_owned()], before));

    assert_eq!(project.run(&["migrate"]).code, 0);
    assert_eq!(format().await, ["5"]);
    assert_eq!(project.serve(&["--no-migrate"]).client(None).count("count_sample").await, 2);
}

async fn assert_opens_whole(format: u32) {
    let scratch = Scratch::new();
    load(&scratch, format).await;
    let (old, new) = (open(DECLARATIONS, scratch).await, open(DECLARATIONS, Scratch::new()).await);
    assert_eq!(old.scratch.layout().await, new.scratch.layout().await);
    fill(&new).await;
    let stored = everything(&old).await;
    assert_eq!(stored, everything(&new).await);
    assert_eq!(stored["sample"][0]["attributes"].to_string(), sample().to_string());
    assert_eq!(stored["whitelist"].as_array().unwrap().len(), 20);

    for (user, rows) in
        [(1, &[10][..]), (2, &[10]), (3, &[10]), (4, &[10, 12]), (5, &[12]), (6, &[])]
    {
        assert_eq!(
            old.user(user).ids("read_sample").await,
            Vec::from_iter(rows.iter().map(|row| id(*row)))
        );
    }
    assert_eq!(old.user(4).code("create_sample").await, "FORBIDDEN");
    old.user(5).ids(&share(("sample", &id(12)), &old.user(6), "")).await;
}
