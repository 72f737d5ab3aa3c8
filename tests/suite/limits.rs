//! Each limit lets the largest request within it through, and refuses the next.

use std::time::Duration;

use async_graphql::{Context, Object};
use gauze::{
    Agent, Realm, Result,
    sea_orm::{ConnectionTrait, Statement},
};
use serde_json::{Value, json};

use crate::{
    entities,
    support::{Client, Project, Scratch, World, call, code_of, id, sql, uuid},
};

fn body(query: &str, variables: Value) -> String {
    json!({ "query": query, "variables": variables }).to_string()
}

fn nested(open: &str, inner: &str, close: &str, levels: usize) -> String {
    format!("{}{inner}{}", open.repeat(levels), close.repeat(levels))
}

fn numbers(count: usize) -> Value {
    (0..count).collect()
}

const WRITE_JSON: &str =
    "mutation($j: JSON) { create_sample(attributes: {json: $j}) { __typename } }";

/// A limit's flag, its default, and a request of a given size by its measure.
type Measured = (&'static str, usize, fn(usize) -> String);

const MEASURED: [Measured; 10] = [
    ("max-body-bytes", 8 << 20, |bytes| {
        let body = body("{ __typename }", Value::Null);
        body.clone() + &" ".repeat(bytes - body.len())
    }),
    ("max-nesting", 64, |levels| {
        let json = nested("[", "1", "]", levels - 3);
        body(
            &call(&format!("create_sample(attributes: {{json: {json}}})"), "__typename"),
            Value::Null,
        )
    }),
    ("max-nesting", 64, |levels| {
        body(WRITE_JSON, json!({ "j": "?" })).replace("\"?\"", &nested("[", "1", "]", levels - 1))
    }),
    ("max-depth", 32, |depth| {
        let innermost = if depth % 2 == 0 { "read_note { __typename }" } else { "__typename" };
        let inner = nested("read_note { query { ", innermost, " } }", (depth - 1) / 2);
        body(&format!("{{ {inner} }}"), Value::Null)
    }),
    ("max-fields", 10_000, |fields| {
        let aliases: String = (0..fields).map(|number| format!("a{number}: __typename ")).collect();
        body(&format!("{{ {aliases} }}"), Value::Null)
    }),
    ("max-fields", 10_000, |fields| {
        let spreads = "...F ".repeat(fields / 4) + &"__typename ".repeat(fields % 4);
        body(
            &format!(
                "{{ {spreads} }} fragment F on Query {{ a: __typename b: __typename c: __typename }}"
            ),
            Value::Null,
        )
    }),
    ("max-list-items", 100_000, |items| {
        let query = "query($l: [Int]) { count_sample(where_in: {int: $l}) { count } }";
        body(query, json!({ "l": numbers(items) }))
    }),
    ("max-list-items", 100_000, |items| {
        body(
            &call(&format!("count_sample(where_not_in: {{int: {}}})", numbers(items)), "count"),
            Value::Null,
        )
    }),
    ("max-values", 500_000, |values| {
        // The body's two members, the variable and its ten lists are values too.
        let share = |list: usize| numbers((values - 13 + list) / 10);
        body(WRITE_JSON, json!({ "j": Value::from_iter((0..10).map(share)) }))
    }),
    ("max-limit", 1024, |limit| {
        body(&call(&format!("read_note(limit: {limit})"), "__typename"), Value::Null)
    }),
];

async fn assert_bound(client: &Client, (flag, _, request): &Measured, most: usize) {
    assert_eq!(code_of(&client.post(request(most)).await.json()), "OK", "{flag} at {most}");
    let refused = client.post(request(most + 1)).await;
    let status = if *flag == "max-body-bytes" { 413 } else { 200 };
    assert_eq!(
        (refused.status.as_u16(), code_of(&refused.json())),
        (status, "LIMIT_EXCEEDED"),
        "{flag}"
    );
}

#[tokio::test]
async fn the_default_limits_are_exact() {
    // Only the time is not under test, and a debug build on a busy machine needs more.
    let world = World::limited(|limits| limits.timeout *= 10).await;
    for measured in &MEASURED {
        assert_bound(&world.user(1), measured, measured.1).await;
    }
    let limits = gauze::Limits::default();
    assert_eq!(
        (limits.max_rows, limits.max_response_bytes, limits.timeout.as_secs()),
        (100_000, 128 << 20, 30)
    );
}

const APP: &str = r#"
[app]
agent_types = ["user"]
[entities.note]
methods = { create = "public" }
fields = { body = "text" }
[entities.sample]
methods = { create = "public" }
fields = { int = { type = "int", indexed = true }, json = "json" }
"#;

#[tokio::test]
async fn each_limit_has_a_flag_and_a_variable() {
    let project = Project::new(APP);
    for (number, measured @ (flag, default, _)) in MEASURED.iter().enumerate() {
        let most = (default / 2).min(500);
        let mut command = project.command(&["serve"]);
        match number % 2 {
            0 => command.args([format!("--{flag}"), most.to_string()]),
            _ => command
                .env(format!("GAUZE_{}", flag.to_uppercase().replace('-', "_")), most.to_string()),
        };
        let server = crate::support::Server::start(&mut command);
        assert_bound(&server.client(Some(Agent::new("user", uuid(1)))), measured, most).await;
    }

    project.serve(&["--max-limit", "3"]);
    let server =
        project.serve(&["--default-limit", "2", "--max-rows", "3", "--max-response-bytes", "400"]);
    let trusted = server.client(None);
    for _ in 0..4 {
        trusted.create("note", json!({ "body": "x".repeat(200) })).await;
    }
    assert_eq!(trusted.ids("read_note").await.len(), 2);
    assert_eq!(trusted.code("read_note(limit: 4)").await, "LIMIT_EXCEEDED");
    assert_eq!(
        code_of(&trusted.send("{ read_note { attributes { body } } }").await),
        "LIMIT_EXCEEDED"
    );
}

#[tokio::test]
async fn rows_count_across_a_request_and_each_operation_as_one_at_least() {
    let world = World::limited(|limits| limits.max_rows = 12).await;
    let user = world.user(1);
    for _ in 0..3 {
        user.titled("note", "a").await;
    }
    let counts = |times: usize| {
        (0..times).map(|n| format!("c{n}: count_vault {{ count }} ")).collect::<String>()
    };
    let touch = "update_note(where: {title: \"a\"}, attributes: {rank: 1})";
    for (within, one_more) in [
        (format!("{{ {}", counts(12)), "count_note { count }"),
        (
            "{ read_note { query { read_note { __typename } } }".to_owned(),
            "read_vault { __typename }",
        ),
        (
            format!("{{ read_note {{ relationships_to {{ {} }} }}", counts(3)),
            "count_note { count }",
        ),
        (
            format!("mutation {{ {touch} {{ mutation {{ {touch} {{ __typename }} }} }}"),
            "create_note { __typename }",
        ),
    ] {
        let refused = user.send(&format!("{within} {one_more} }}")).await;
        assert_eq!(code_of(&refused), "LIMIT_EXCEEDED", "{within}");
        assert_eq!(refused["errors"].as_array().unwrap().len(), 1);
        assert!(refused["data"].as_object().is_none_or(|data| data.values().all(Value::is_null)));
        assert_eq!(user.count("count_note(where: {rank: null})").await, 3, "nothing is kept");
        assert_eq!(code_of(&user.send(&format!("{within} }}")).await), "OK", "{within}");
    }
}

#[tokio::test]
async fn a_response_may_be_as_large_as_its_limit_and_only_what_is_shown_counts() {
    const MOST: usize = 3000;
    let world =
        World::limited(|limits| (limits.max_response_bytes, limits.max_body_bytes) = (MOST, MOST))
            .await;
    let user = world.user(1);
    for number in 0..9 {
        user.create("note", json!({ "id": id(number), "body": "x".repeat(1000) })).await;
        let review = format!(
            "update_note(where: {{id: \"{}\"}}, attributes: {{review: \"{}\"}})",
            id(number),
            "x".repeat(1000)
        );
        world.trusted.ids(&review).await;
    }
    let padded = async |key: usize| {
        user.post(body(
            &format!("{{ {}: read_note(limit: 2) {{ attributes {{ body }} }} }}", "k".repeat(key)),
            Value::Null,
        ))
        .await
    };
    let room = 1 + MOST - padded(1).await.text.len();
    assert_eq!(padded(room).await.text.len(), MOST);
    assert_eq!(code_of(&padded(room + 1).await.json()), "LIMIT_EXCEEDED");

    let blind = world.user(2);
    world.allow(&blind, "note", None, &["update"]).await;
    let by_id = format!(
        "update_note(where_in: {{id: {}}}, attributes: {{}})",
        Value::from_iter((0..9).map(id))
    );
    assert_eq!(
        blind.column(&by_id, "body").await,
        json!(vec![(); 9]),
        "nor has a row that may not be read"
    );

    let all = "where_like: {body: \"x%\"}";
    for operation in [
        format!("read_note({all})"),
        format!("update_note({all}, attributes: {{}})"),
        format!("delete_note({all})"),
    ] {
        assert_eq!(
            code_of(&user.send(&call(&operation, "attributes { body }")).await),
            "LIMIT_EXCEEDED"
        );
        assert_eq!(
            user.column(&operation, "review").await,
            json!(vec![(); 9]),
            "a closed field has no size"
        );
    }
}

#[tokio::test]
async fn documents_that_would_hurt_the_library_never_reach_it() {
    let world = World::new().await;
    let doubling: String =
        (0..40).map(|n| format!("fragment F{n} on Query {{ ...F{0} ...F{0} }} ", n + 1)).collect();
    let chain: String =
        (0..5000).map(|n| format!("fragment F{n} on Query {{ ...F{} }} ", n + 1)).collect();
    let (limit, invalid) = ("LIMIT_EXCEEDED", "GRAPHQL_VALIDATION_FAILED");
    for (query, code) in [
        (format!("{{ read_note(limit: {}) {{ __typename }} }}", "[".repeat(2000)), limit),
        (
            format!("{{ read_note(where: {}) {{ __typename }} }}", nested("{a: ", "1", "}", 2000)),
            limit,
        ),
        (format!("query($v: {}) {{ __typename }}", nested("[", "Int", "]", 2000)), limit),
        (nested("{ a ", "", "}", 2000), limit),
        (format!("{{ {} }}", nested("... { ", "__typename", " }", 2000)), limit),
        (format!("{{ ...F0 }} {doubling} fragment F40 on Query {{ __typename }}"), limit),
        (format!("{{ __typename }} {doubling} fragment F40 on Query {{ __typename }}"), invalid),
        (format!("{{ ...F0 }} {chain} fragment F5000 on Query {{ __typename }}"), limit),
        (
            format!(
                "{{ __schema {{ types {{ {} }} }} }}",
                nested("fields { type { ", "name", " } }", 12)
            ),
            limit,
        ),
        (format!("{{ __typename {} }}", "@a ".repeat(20_001)), limit),
        (
            format!(
                "{{ {} }} fragment F on Query {{ count_note(where_in: {{rank: {}}}) {{ count }} }}",
                "...F ".repeat(501),
                numbers(1000)
            ),
            limit,
        ),
        (format!("{{ {} }}", "a".repeat(1 << 20)), invalid),
        ("query($v: [Nope] = [1]) { __typename }".to_owned(), invalid),
    ] {
        assert_eq!(code_of(&world.user(1).send(&query).await), code, "{query:.80}");
    }
    let deep = body(WRITE_JSON, json!({ "j": "?" })).replace("\"?\"", &"[".repeat(100_000));
    assert_eq!(code_of(&world.user(1).post(deep).await.json()), limit);
}

struct Slow;

#[Object]
impl Slow {
    /// Waits, then runs SQL that never ends by itself.
    async fn endless(&self, context: &Context<'_>, wait: u64) -> Result<bool> {
        tokio::time::sleep(Duration::from_millis(wait)).await;
        let sql =
            "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i FROM n) SELECT count(*) FROM n";
        let connection = Realm::of(context)?.trusted_connection();
        connection
            .query_one_raw(Statement::from_string(connection.get_database_backend(), sql))
            .await?;
        Ok(true)
    }

    /// Waits, then asks PostgreSQL for how long a statement may run.
    async fn time_left(&self, context: &Context<'_>, wait: u64) -> Result<i32> {
        tokio::time::sleep(Duration::from_millis(wait)).await;
        let sql =
            "SELECT CAST(setting AS integer) FROM pg_settings WHERE name = 'statement_timeout'";
        let connection = Realm::of(context)?.trusted_connection();
        let row = connection
            .query_one_raw(Statement::from_string(connection.get_database_backend(), sql));
        Ok(row.await?.unwrap().try_get_by_index(0)?)
    }
}

#[tokio::test]
async fn the_time_limit_stops_the_sql_too() {
    let app = entities::builder().query(Slow).mutation(Slow).build().unwrap();
    let world = World::narrow(app, Duration::from_secs(2)).await;
    let user = world.user(1);
    for query in [
        "{ endless(wait: 0) }",
        "{ endless(wait: 400) }",
        "mutation { create_note { __typename } endless(wait: 0) }",
    ] {
        assert_eq!(code_of(&user.send(query).await), "LIMIT_EXCEEDED", "{query}");
        // There is one connection, so these get through only if the SQL has stopped.
        user.titled("board", "written").await;
        assert_eq!(user.count("count_note").await, 0);
    }
    if world.scratch.is_postgres() {
        for root in ["query", "mutation"] {
            let left = user.value(&format!("{root} {{ timeLeft(wait: 500) }}")).await;
            assert!(
                left.as_i64().unwrap() <= 1501,
                "a late statement gets only what is left: {left}"
            );
        }
    }
}

#[tokio::test]
async fn the_time_limit_stops_a_pattern_that_is_slow_on_each_of_many_rows() {
    let world = World::narrow(entities::builder().build().unwrap(), Duration::from_secs(2)).await;
    let (id, now) = match world.scratch.is_postgres() {
        true => ("md5(random()::text)::uuid", "now()"),
        false => ("randomblob(16)", "'2026-01-01T00:00:00.000000Z'"),
    };
    let rows = format!(
        "INSERT INTO note (id, created_at, updated_at, body) SELECT {id}, {now}, {now}, '{}' \
         FROM (WITH RECURSIVE s (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM s WHERE n < 8000) SELECT n FROM s) AS s",
        "a".repeat(3000)
    );
    sql::run(&world.scratch.url, &rows).await;
    let slow = format!(r#"(where_like: {{body: "%{}b"}})"#, "a".repeat(1000));
    for verb in ["count_note", "delete_note"] {
        assert_eq!(world.trusted.code(&format!("{verb}{slow}")).await, "LIMIT_EXCEEDED");
        // There is one connection to read and one to write, and a pattern needs the former.
        assert_eq!(world.trusted.count(r#"count_board(where_like: {title: "x%"})"#).await, 0);
        world.trusted.titled("board", "written").await;
    }
}

#[tokio::test]
async fn a_thousand_conditions_and_order_columns_are_served() {
    let each = |write: fn(usize) -> String| (0..1100).map(write).collect::<String>();
    let fields = each(|n| format!("f{n} = {{ type = \"int\", filterable = true }}\n"));
    let app = format!(
        "[app]\nagent_types = [\"user\"]\n[entities.team]\ngroup = true\n[entities.note.fields]\n{fields}"
    );
    let world = World::of(gauze::App::from_toml(&app).unwrap()).await;
    let read = format!("read_note(where_in: {{{}}})", each(|n| format!("f{n}: [1, 2] ")));
    assert_eq!(world.user(1).code(&read).await, "OK");

    for (note, last) in [(1, 2), (2, 1)] {
        world.trusted.create("note", json!({ "id": id(note), "f0": 1, "f1099": last })).await;
    }
    let order = each(|n| format!("{{column: \"f{n}\"}}"));
    let start = format!("cursor_read_note(limit: 1, order: [{order}])");
    let first = world.trusted.value(&call(&start, "page_info { next_cursor }")).await;
    let next = format!("cursor_read_note(cursor: {})", first["page_info"]["next_cursor"]);
    let second = world.trusted.value(&call(&next, "nodes { id }")).await;
    assert_eq!(second["nodes"], json!([{ "id": id(1) }]));
}

#[tokio::test]
async fn a_statement_that_is_more_than_the_database_takes_is_past_a_limit() {
    let scratch = Scratch::new();
    let (url, more) = match scratch.is_postgres() {
        true => (scratch.url.clone(), ", 1"),
        false => (format!("{}?mode=rwc", scratch.url), " + 1"),
    };
    let connection = gauze::sea_orm::Database::connect(url).await.unwrap();
    let sql = format!("SELECT 1{}", more.repeat(2000));
    let error = gauze::sea_orm::ConnectionTrait::execute_unprepared(&connection, &sql).await;
    assert_eq!(gauze::Error::from(error.unwrap_err()).code(), gauze::Code::LimitExceeded);
}
