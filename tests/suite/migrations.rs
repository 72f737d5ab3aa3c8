//! Changed declarations, on a database that has rows.

use gauze::{App, DatabaseOptions, Gauze, SetupError};
use serde_json::{Value, json};

use crate::support::{Client, Project, World, access, call, id, share, sql};

const BASE: &str = r#"
[app]
agent_types = ["user", "staff"]
[entities.note]
relationships = ["tag"]
methods = { create = "public" }
[entities.note.fields]
title = { type = "string", indexed = true }
rank = { type = "int", filterable = true, min = 0, max = 100 }
price = { type = "decimal", scale = 2, unique = true }
mood = { type = "enum", values = ["glad", "sad", "calm"] }
code = "string"
[entities.tag]
relationships = ["note"]
methods = { create = "public" }
fields = { label = { type = "string", required = true } }
"#;

const FIELDS: &str = "title rank price mood code";

/// Three notes of user 1. The first is shared with user 2, and is linked both ways with a tag.
struct Stored {
    world: World,
    declarations: String,
}

impl Stored {
    async fn new() -> Self {
        let world = World::of(App::from_toml(BASE).unwrap()).await;
        let owner = world.user(1);
        for note in [
            json!({ "id": id(1), "title": "abc", "rank": 1, "price": "1.50", "mood": "glad", "code": "7" }),
            json!({ "id": id(2), "title": "abc", "rank": 50, "price": "15.00", "mood": "sad", "code": "x" }),
            json!({ "id": id(3), "rank": 100, "price": "-1234567890123.25", "mood": "sad" }),
        ] {
            owner.create("note", note).await;
        }
        owner.create("tag", json!({ "id": id(4), "label": "red" })).await;
        world.allow(&world.user(2), "note", Some(&id(1)), &["read"]).await;
        world.link(("note", &id(1)), ("tag", &id(4))).await;
        world.link(("tag", &id(4)), ("note", &id(1))).await;
        Self { world, declarations: BASE.to_owned() }
    }

    async fn attempt(
        &mut self,
        edits: &[(&str, &str)],
        allow_data_loss: bool,
    ) -> Result<(), SetupError> {
        let mut text = self.declarations.clone();
        for (old, new) in edits {
            assert!(text.contains(old), "{old}");
            text = text.replace(old, new);
        }
        let options =
            DatabaseOptions::new(&self.world.scratch.url).allow_data_loss(allow_data_loss);
        let gauze = Gauze::connect(App::from_toml(&text).unwrap(), options).await?;
        self.world.serve(gauze).await;
        self.declarations = text;
        self.assert_laid_out_as_if_new().await;
        Ok(())
    }

    async fn apply(&mut self, edits: &[(&str, &str)]) {
        self.attempt(edits, false).await.unwrap();
    }

    async fn assert_refused(
        &mut self,
        edits: &[(&str, &str)],
        allow_data_loss: bool,
        words: &[&str],
    ) {
        let before = (self.world.scratch.layout().await, self.notes(FIELDS).await);
        let refusal = self.attempt(edits, allow_data_loss).await.unwrap_err().to_string();
        assert!(words.iter().all(|word| refusal.contains(word)), "{refusal}");
        assert_eq!((self.world.scratch.layout().await, self.notes(FIELDS).await), before);
    }

    async fn assert_laid_out_as_if_new(&self) {
        let new = World::of(App::from_toml(&self.declarations).unwrap()).await;
        let mut migrated = self.world.scratch.layout().await;
        migrated.retain(|line| !line.contains("mine"));
        assert_eq!(migrated, new.scratch.layout().await);
    }

    async fn notes(&self, fields: &str) -> Value {
        rows(&self.world.user(1), "read_note", fields).await
    }
}

async fn rows(client: &Client, operation: &str, fields: &str) -> Value {
    let rows = client.value(&call(operation, &format!("attributes {{ {fields} }}"))).await;
    let values =
        |row: &Value| Value::from_iter(row["attributes"].as_object().unwrap().values().cloned());
    rows.as_array().unwrap().iter().map(values).collect()
}

#[tokio::test]
async fn new_entities_fields_indexes_and_values_and_wider_rules_are_applied() {
    let mut stored = Stored::new().await;
    let before = stored.notes("id created_at updated_at title mood code").await;
    stored
        .apply(&[
            (
                "[entities.tag]",
                "[entities.folder]\nmethods = { create = \"public\" }\n[entities.tag]",
            ),
            ("code = \"string\"", "code = \"text\"\nextra = { type = \"string\", unique = true }"),
            (
                "\"int\", filterable = true, min = 0, max = 100",
                "\"bigint\", indexed = true, min = -1",
            ),
            ("scale = 2", "scale = 3"),
            ("\"calm\"", "\"calm\", \"wild\""),
            ("\"string\", indexed = true", "\"string\", max_length = 2000"),
            (", required = true", ""),
        ])
        .await;
    assert_eq!(stored.notes("id created_at updated_at title mood code").await, before);
    let widened =
        json!([["1", "1.500", null], ["50", "15.000", null], ["100", "-1234567890123.250", null]]);
    assert_eq!(stored.notes("rank price extra").await, widened);

    let owner = stored.world.user(1);
    let wide = json!({ "rank": "9007199254740993", "price": "0.001", "mood": "wild", "code": "x".repeat(2000) });
    for (entity, attributes) in [("note", wide), ("folder", json!({})), ("tag", json!({}))] {
        owner.create(entity, attributes).await;
    }
    assert_eq!(
        owner.fault("create_note(attributes: {price: 1.5})").await,
        json!(["CONFLICT", "price"])
    );
}

#[tokio::test]
async fn stored_rows_get_the_default_of_a_new_field_of_any_type() {
    let mut stored = Stored::new().await;
    let defaults = [
        ("string", json!("it's \\ \"ü\"; --\n? $1")),
        ("text", json!("")),
        ("int", json!(-5)),
        ("bigint", json!("-9223372036854775808")),
        ("float", json!(0.1)),
        ("decimal", json!("-12.34")),
        ("boolean", json!(true)),
        ("uuid", json!(id(9))),
        ("datetime", json!("0001-01-31T09:30:00.123456Z")),
        ("date", json!("2026-01-31")),
        ("json", json!(["it's", 1.5, "\\"])),
    ];
    let declare = |(ty, default): &(&str, Value)| {
        let lookup = if *ty == "json" { "" } else { ", filterable = true" };
        format!(
            "new_{ty} = {{ type = \"{ty}\", default = {default}, required = {}{lookup} }}\n",
            ty.len() % 2 == 0
        )
    };
    let fields: String = defaults.iter().map(declare).collect();
    stored.apply(&[("[entities.tag]", &format!("{fields}[entities.tag]"))]).await;
    for (ty, default) in &defaults {
        let filter =
            if *ty == "json" { String::new() } else { format!("(where: {{new_{ty}: {default}}})") };
        let values =
            stored.world.user(1).column(&format!("read_note{filter}"), &format!("new_{ty}")).await;
        assert_eq!(values, json!(vec![default; 3]), "{ty}");
    }
    stored.apply(&[("\"decimal\", default", "\"decimal\", scale = 4, default")]).await;
    assert_eq!(stored.notes("new_decimal").await, json!(vec![["-12.3400"]; 3]));
}

#[tokio::test]
async fn changes_of_methods_gates_agent_types_and_relationships_lose_no_grant_and_no_edge() {
    let mut stored = Stored::new().await;
    let built_in = async |world: &World| {
        [
            world.trusted.ids("read_whitelist(limit: 99)").await,
            world.trusted.ids("read_relationship").await,
        ]
    };
    let before = built_in(&stored.world).await;
    stored
        .apply(&[
            ("\"user\", \"staff\"", "\"staff\""),
            (
                "relationships = [\"tag\"]\nmethods = { create = \"public\" }",
                "methods = { read = \"public\" }",
            ),
            ("code = \"string\"", "code = { type = \"string\", agent_types = [] }"),
        ])
        .await;
    assert_eq!(built_in(&stored.world).await, before);
    assert_eq!(stored.world.staff(9).column("read_note", "code").await, json!([null, null, null]));
    assert_eq!(stored.world.staff(9).code("create_note").await, "FORBIDDEN");
}

#[tokio::test]
async fn values_access_rows_and_edges_follow_a_rename() {
    let mut stored = Stored::new().await;
    let before = stored.notes(&format!("id created_at {FIELDS}")).await;
    let entity = [
        ("[entities.note]", "[entities.page]\nrenamed_from = \"note\"\nfield_prefix = \"p_\""),
        ("[entities.note.fields]", "[entities.page.fields]"),
        ("[\"note\"]", "[\"page\"]"),
        ("price = { ", "cost = { renamed_from = \"price\", "),
    ];
    let table = [("[entities.page]", "[entities.page]\ntable = \"Page\"")];
    let swap = [
        ("table = \"Page\"", "table = \"tag\""),
        ("[entities.tag]", "[entities.tag]\ntable = \"Page\""),
    ];
    // `renamed_from` stays in the file throughout.
    for (edits, table) in [(&entity[..], "page"), (&table, "Page"), (&swap, "tag")] {
        stored.apply(edits).await;
        let (owner, guest) = (stored.world.user(1), stored.world.user(2));
        assert_eq!(
            rows(&owner, "read_page", "p_id p_created_at title rank cost mood code").await,
            before
        );
        assert_eq!(guest.ids("read_page").await, [id(1)]);
        for direction in ["to", "from"] {
            let source = format!(
                "source: {{_metadata: {{id: \"{}\", type: \"PAGE\"}}, _direction: \"{direction}\"}}",
                id(1)
            );
            assert_eq!(owner.column(&format!("read_tag({source})"), "label").await, json!(["red"]));
        }
        let again = access("whitelist", "leaf", &guest, table, Some(&id(1)), "read");
        assert_eq!(owner.create_code("whitelist", again).await, "CONFLICT");
        assert_eq!(
            owner.fault("create_page(attributes: {cost: 1.5})").await,
            json!(["CONFLICT", "cost"])
        );
        let same_id = format!("create_page(attributes: {{p_id: \"{}\"}})", id(1));
        assert_eq!(owner.fault(&same_id).await, json!(["CONFLICT", "p_id"]));
    }
}

#[tokio::test]
async fn a_former_name_can_be_swapped_or_used_again_and_is_followed_once() {
    let mut stored = Stored::new().await;
    let before = stored.notes("title code rank").await;
    stored
        .apply(&[
            ("code = \"string\"", "title = { renamed_from = \"code\", type = \"string\" }"),
            ("title = { type", "code = { renamed_from = \"title\", type"),
            ("rank = { ", "rank = \"string\"\nlevel = { renamed_from = \"rank\", "),
        ])
        .await;
    assert_eq!(stored.notes("code title level").await, before);
    stored.apply(&[("rank = \"string\"", "rank = \"text\"")]).await;
    assert_eq!(stored.notes("code title level").await, before);
    assert_eq!(stored.notes("rank").await, json!(vec![[()]; 3]));

    // The options leave the file, and come back as they would with a reverted commit.
    let with_options = stored.declarations.clone();
    let options = ["code", "title", "rank"].map(|name| format!("renamed_from = \"{name}\", "));
    stored.apply(&options.each_ref().map(|option| (option.as_str(), ""))).await;
    stored.apply(&[(&stored.declarations.clone(), &with_options)]).await;
    assert_eq!(stored.notes("code title level").await, before);

    let onto_a_stored_field =
        [("mood = { ", "mood = { renamed_from = \"price\", "), ("price = { ", "cost = { ")];
    stored.assert_refused(&onto_a_stored_field, false, &["`note.mood` is stored already"]).await;

    let twice = BASE.replace("{ type", "{ renamed_from = \"old\", type");
    assert!(
        App::from_toml(&twice)
            .unwrap_err()
            .to_string()
            .contains("`title` is renamed from `old` too")
    );
}

#[tokio::test]
async fn narrower_rules_are_applied_if_the_rows_allow_and_else_refused_with_their_number() {
    let mut stored = Stored::new().await;
    let indexed = "indexed = true";
    for (old, new, field, count) in [
        (indexed, "indexed = true, required = true, default = \"a\"", "title", "1 row"),
        (indexed, "unique = true", "title", "2 rows"),
        (indexed, "indexed = true, max_length = 2", "title", "2 rows"),
        (indexed, "indexed = true, min_length = 4", "title", "2 rows"),
        ("min = 0", "min = 2", "rank", "1 row"),
        (
            "\"int\", filterable = true, min = 0, max = 100",
            "\"bigint\", max = 49",
            "rank",
            "2 rows",
        ),
        ("scale = 2", "scale = 0", "price", "2 rows"),
        ("scale = 2", "scale = 6", "price", "1 row"),
        ("scale = 2", "scale = 2, min = 0", "price", "1 row"),
        ("\"sad\", ", "", "mood", "2 rows"),
        ("code = ", "new = { type = \"int\", required = true }\ncode = ", "new", "3 rows"),
        (
            "code = ",
            "new = { type = \"int\", unique = true, default = 1 }\ncode = ",
            "new",
            "3 rows",
        ),
    ] {
        // The flag is for what is taken away. It never edits rows to fit.
        let with_a_safe_change = [(old, new), ("[entities.tag]", "safe = \"int\"\n[entities.tag]")];
        stored
            .assert_refused(&with_a_safe_change, true, &[&format!("`note.{field}`"), count])
            .await;
    }

    let owner = stored.world.user(1);
    owner
        .ids(&format!("update_note(where: {{id: \"{}\"}}, attributes: {{price: 3}})", id(3)))
        .await;
    stored
        .apply(&[
            (indexed, "indexed = true, min_length = 3, max_length = 3"),
            ("filterable = true, min = 0", "unique = true, required = true, min = 1"),
            ("scale = 2", "scale = 1"),
            (", \"calm\"", ""),
        ])
        .await;
    assert_eq!(stored.notes("rank price").await, json!([[1, "1.5"], [50, "15.0"], [100, "3.0"]]));
    assert_eq!(
        stored.world.user(1).fault("create_note(attributes: {rank: 1})").await,
        json!(["CONFLICT", "rank"])
    );
}

#[tokio::test]
async fn what_would_lose_data_is_refused_by_name_until_it_is_allowed() {
    let mut stored = Stored::new().await;
    let tag = &BASE[BASE.find("[entities.tag]").unwrap()..];
    let edits = [
        (tag, ""),
        ("relationships = [\"tag\"]", ""),
        ("title = { type = \"string\", indexed = true }", ""),
        ("code = \"string\"", "code = { type = \"int\", indexed = true }"),
        (
            "\"int\", filterable = true, min = 0, max = 100",
            "\"string\", required = true, max_length = 2, default = \"?\"",
        ),
    ];
    let names = [
        "`tag`",
        "`note.title`",
        "`note.code`",
        "`note.rank`",
        "migrate --allow-data-loss",
        "`int`, and the value of 1 row does not convert",
    ];
    stored.assert_refused(&edits, false, &names).await;
    let unfillable = [("code = \"string\"", "code = { type = \"int\", required = true }")];
    stored.assert_refused(&unfillable, true, &["`note.code`", "2 rows"]).await;

    stored.attempt(&edits, true).await.unwrap();
    let kept = json!([[7, "1", "glad"], [null, "50", "sad"], [null, "?", "sad"]]);
    assert_eq!(stored.notes("code rank mood").await, kept);
    let trusted = &stored.world.trusted;
    assert_eq!(
        [trusted.count("count_whitelist").await, trusted.count("count_relationship").await],
        [16, 0]
    );

    // Nothing of the old entity comes back with its name.
    stored.apply(&[("[entities.note]", &format!("{tag}[entities.note]"))]).await;
    stored.world.trusted.create("tag", json!({ "id": id(4), "label": "new" })).await;
    assert_eq!(stored.world.user(1).count("count_tag").await, 0);
}

#[tokio::test]
async fn tables_indexes_and_triggers_of_ones_own_are_left_alone() {
    let mut stored = Stored::new().await;
    let url = stored.world.scratch.url.clone();
    let (id_type, trigger) = if stored.world.scratch.is_postgres() {
        let function = "CREATE FUNCTION note_it() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN INSERT INTO mine (said) VALUES ('made'); RETURN NEW; END $$";
        (
            "uuid",
            format!(
                "{function}; CREATE TRIGGER mine_too AFTER INSERT ON note FOR EACH ROW EXECUTE FUNCTION note_it()"
            ),
        )
    } else {
        ("BLOB", "CREATE TRIGGER mine_too AFTER INSERT ON note BEGIN INSERT INTO mine (said) VALUES ('made'); END".to_owned())
    };
    let own = format!(
        "CREATE TABLE mine (said text, tag {id_type} REFERENCES tag (id) ON DELETE CASCADE); CREATE INDEX also_mine ON note (rank, code); \
         INSERT INTO mine SELECT 'kept', id FROM tag; {trigger}"
    );
    sql::run(&url, &own).await;

    let foreign = [("[entities.tag]", "[entities.mine]\n[entities.tag]")];
    stored.assert_refused(&foreign, true, &["a table `mine` that Gauze did not make"]).await;
    let onto_foreign = [("[entities.tag]", "[entities.tag]\ntable = \"mine\"")];
    stored.assert_refused(&onto_foreign, true, &["a table `mine` that Gauze did not make"]).await;
    let tag = &BASE[BASE.find("[entities.tag]").unwrap()..];
    stored
        .assert_refused(&[(tag, ""), ("relationships = [\"tag\"]", "")], true, &["foreign key"])
        .await;

    let edits = [
        ("[entities.note]", "[entities.note]\ntable = \"pages\""),
        ("\"int\", filterable", "\"bigint\", required = true, indexed"),
    ];
    stored.apply(&edits).await;
    stored.world.user(1).create("note", json!({ "rank": "5" })).await;
    assert_eq!(sql::texts(&url, "SELECT said FROM mine ORDER BY said").await, ["kept", "made"]);
    assert!(stored.world.scratch.layout().await.iter().any(|line| line.contains("also_mine")));
}

#[tokio::test]
async fn the_stored_declarations_read_back_with_every_option() {
    let world = World::new().await;
    world.user(1).titled("note", "kept").await;
    let app = crate::entities::builder().entity::<Added>().build().unwrap();
    let before = world.scratch.layout().await;
    Gauze::connect(app, &world.scratch.url).await.unwrap();
    let mut after = world.scratch.layout().await;
    after.retain(|line| !line.contains("added"));
    assert_eq!(after, before);
}

#[derive(gauze::Entity)]
#[gauze(renamed_from = "never_there")]
struct Added {
    #[gauze(renamed_from = "nor_this")]
    text: String,
}

#[tokio::test]
async fn migrate_explains_its_plan_and_a_dry_run_or_a_refusal_changes_nothing() {
    let project = Project::new(BASE);
    assert!(project.run(&["migrate", "--dry-run"]).out.contains("CREATE TABLE \"note\""));
    assert!(!project.path("test.db").exists());
    assert_eq!(project.scratch.layout().await, [""; 0]);
    assert!(project.run(&["migrate"]).out.contains("2. Add the entity `note`."));
    assert_eq!(project.run(&["migrate"]).out, "The database is up to date.\n");

    let before = project.scratch.layout().await;
    let changed = BASE
        .replace("code = \"string\"", "size = { type = \"int\", default = 1 }")
        .replace("max = 100", "max = 200");
    project.write("entities.toml", changed);
    let plan = "1. Remove the field `note.code`, and LOSE its values.\n\
                2. Change the field `note.rank`: `max` goes from 100 to 200.\n\
                3. Add the field `note.size`. Stored rows get its default, 1.\n";
    for (flags, code) in [(&["--dry-run"][..], 1), (&["--dry-run", "--allow-data-loss"], 0)] {
        let ran = project.run(&[&["migrate"], flags].concat());
        assert_eq!(ran.code, code, "{ran:?}");
        assert!(ran.out.contains("ALTER TABLE \"note\" DROP COLUMN \"code\";"), "{ran:?}");
        assert!(plan.lines().all(|step| ran.out.contains(step)), "{ran:?}");
    }
    for command in ["migrate", "serve"] {
        project.run(&[command]).fails_with("the field `note.code` is no longer declared");
    }
    assert_eq!(project.scratch.layout().await, before);
    assert_eq!(
        project.run(&["migrate", "--allow-data-loss"]).out,
        format!("{plan}Done. The database is up to date.\n")
    );
    project.serve(&[]);
}

/// A project with many notes, each with the price 0.01 and the code "7".
async fn large() -> Project {
    let project = Project::new(&BASE.replace(", unique = true", ""));
    project.run(&["migrate"]);
    let (id, time, price) = match project.scratch.is_postgres() {
        true => ("md5(random()::text)::uuid", "now()", "0.01"),
        false => ("randomblob(16)", "'2026-01-01T00:00:00.000000Z'", "1"),
    };
    let fill = format!(
        "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 5000) \
         INSERT INTO note (id, created_at, updated_at, price, code) SELECT {id}, {time}, {time}, {price}, '7' FROM n"
    );
    sql::run(&project.scratch.url, &fill).await;
    project
}

#[tokio::test]
async fn a_migration_that_is_killed_half_way_leaves_no_trace() {
    use std::io::BufRead;
    let project = large().await;
    let (before, old) = (project.scratch.layout().await, BASE.replace(", unique = true", ""));
    project.write(
        "entities.toml",
        old.replace("scale = 2", "scale = 3").replace("code = \"string\"", "code = \"int\""),
    );

    let mut command = project.command(&["migrate", "--allow-data-loss", "--log", "text"]);
    let mut process = command.stderr(std::process::Stdio::piped()).spawn().unwrap();
    let mut log = std::io::BufReader::new(process.stderr.take().unwrap()).lines();
    // By then the prices are rescaled, and thousands of codes are still to be converted.
    assert!(log.any(|line| line.unwrap().contains("Step 2 of 2: Change the field `note.code`")));
    process.kill().unwrap();
    assert!(!process.wait().unwrap().success());
    assert_eq!(project.scratch.layout().await, before);

    assert_eq!(project.run(&["migrate", "--allow-data-loss"]).code, 0);
    let server = project.serve(&[]);
    assert_eq!(
        rows(&server.client(None), "read_note(limit: 1024, offset: 4000)", "price code").await,
        json!(vec![json!(["0.010", 7]); 1000])
    );
}

#[tokio::test]
async fn servers_that_start_together_migrate_once() {
    let project = large().await;
    project.write(
        "entities.toml",
        BASE.replace("scale = 2, unique = true", "scale = 3, indexed = true"),
    );
    let servers = std::thread::scope(|scope| {
        [(); 3]
            .map(|()| scope.spawn(|| project.serve(&[])))
            .map(|starting| starting.join().unwrap())
    });
    for server in &servers {
        assert_eq!(server.client(None).count("count_note(where: {price: \"0.01\"})").await, 5000);
    }
}

#[tokio::test]
async fn an_entity_can_become_a_group_and_a_groups_rows_follow_it_or_go_with_it() {
    let mut stored = Stored::new().await;
    // An owner is one also when its rows are no longer stored as one record.
    let touch = "update_blacklist(where: {gauze__blacklist__method: \"read\"}, attributes: {})";
    stored.world.trusted.ids(touch).await;
    stored.apply(&[("[entities.tag]", "[entities.tag]\ngroup = true")]).await;
    let owner = stored.world.user(1);
    owner.ids(&share(("tag", &id(4)), &stored.world.user(3), "methods: [\"member\"]")).await;
    owner.ids(&share(("note", &id(2)), &stored.world.agent("tag", 4), "")).await;

    stored.apply(&[("group = true", "group = true\ntable = \"clubs\"")]).await;
    assert_eq!(stored.world.user(3).ids("read_note").await, [id(2)]);

    let undo = [("group = true", "")];
    stored.assert_refused(&undo, false, &["`tag` is no longer a group"]).await;
    stored.attempt(&undo, true).await.unwrap();
    assert_eq!(stored.world.trusted.count("count_whitelist").await, 21);
}

#[tokio::test]
async fn the_rows_of_an_agent_type_follow_its_table_and_never_fall_to_a_group() {
    let mut stored = Stored::new().await;
    stored
        .apply(&[("[entities.tag]", "[entities.people]\ntable = \"staff\"\n[entities.tag]")])
        .await;
    stored.world.allow(&stored.world.staff(5), "note", Some(&id(2)), &["read"]).await;
    stored.apply(&[("\"staff\"", "\"crew\"")]).await;
    assert_eq!(stored.world.agent("crew", 5).ids("read_note").await, [id(2)]);

    let as_group = [(", \"crew\"]", "]"), ("table = \"crew\"", "table = \"crew\"\ngroup = true")];
    stored
        .assert_refused(&as_group, true, &["agents of the former type `crew` have access rows"])
        .await;
}

#[tokio::test]
async fn a_value_that_means_the_same_in_the_new_type_is_kept() {
    let cases = [
        ("date", json!("2026-01-31"), "datetime", json!("2026-01-31T00:00:00.000000Z")),
        ("datetime", json!("2026-01-31T00:00:00Z"), "date", json!("2026-01-31")),
        ("datetime", json!("2026-01-31T00:00:01Z"), "date", Value::Null),
        ("boolean", json!(true), "int", json!(1)),
        ("int", json!(0), "boolean", json!(false)),
        ("string", json!("007"), "int", json!(7)),
        ("string", json!("1.5"), "float", json!(1.5)),
        ("json", json!({ "a": 1 }), "text", json!("{\"a\":1}")),
    ];
    let app = |is_changed: bool| {
        let field = |(number, (old, _, new, _)): (usize, &(&str, Value, &str, Value))| {
            format!("f{number} = \"{}\"\n", if is_changed { new } else { old })
        };
        App::from_toml(&format!(
            "[entities.note.fields]\n{}",
            cases.iter().enumerate().map(field).collect::<String>()
        ))
        .unwrap()
    };
    let mut world = World::of(app(false)).await;
    let values =
        cases.iter().enumerate().map(|(number, case)| (format!("f{number}"), case.1.clone()));
    world.trusted.create("note", values.collect()).await;
    let options = DatabaseOptions::new(&world.scratch.url).allow_data_loss(true);
    world.serve(Gauze::connect(app(true), options).await.unwrap()).await;
    for (number, case) in cases.iter().enumerate() {
        assert_eq!(
            world.trusted.column("read_note", &format!("f{number}")).await[0],
            case.3,
            "{case:?}"
        );
    }
}

#[tokio::test]
async fn whether_converted_values_are_unique_is_judged_by_what_they_become() {
    let mut stored = Stored::new().await;
    let to_number = [("code = \"string\"", "code = { type = \"int\", unique = true }")];
    let owner = stored.world.user(1);
    let set = async |row, code| {
        let update =
            format!(r#"update_note(where: {{id: "{}"}}, attributes: {{code: "{code}"}})"#, id(row));
        assert_eq!(owner.ids(&update).await, [id(row)]);
    };
    set(3, "07").await;
    stored.assert_refused(&to_number, true, &["`note.code` is to be unique", "2 rows"]).await;
    set(3, "x").await;
    stored.attempt(&to_number, true).await.unwrap();
    assert_eq!(stored.notes("code").await, json!([[7], [null], [null]]));
}
