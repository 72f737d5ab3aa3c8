//! How much the main paths ask of the database: statements, and rows looked at. Nothing is timed.

use std::sync::{
    Arc, Mutex,
    atomic::{AtomicI64, Ordering},
};

use gauze::{
    Agent, App, Gauze,
    sea_orm::{
        ConnectOptions, ConnectionTrait, Database, DatabaseConnection, DbBackend, Statement,
        TransactionTrait,
    },
};
use serde_json::{Value, json};

use crate::support::{Project, Scratch, World, call, filter, id, share, sql, unshare, uuid};

const APP: &str = r#"
[app]
agent_types = ["user"]
[entities.note]
relationships = ["note"]
methods = { create = "public", count = "read" }
fields.rank = { type = "int", indexed = true }
fields.parity = { type = "int", filterable = true }
"#;

const GROUPS: &str = "[entities.team]\ngroup = true\n";

#[tokio::test]
async fn each_main_path_takes_a_fixed_number_of_statements() {
    for app in [APP.to_owned(), format!("{APP}{GROUPS}")] {
        let project = Project::new(&app);
        let server = project.serve(&["--metrics"]);
        let user = server.client(Some(Agent::new("user", uuid(1))));
        let note = user.create("note", json!({ "rank": 1 })).await;
        let by_id = format!(r#"read_note(where: {{id: "{note}"}})"#);
        let (target, other) = (("note", &*note), server.client(Some(Agent::new("user", uuid(2)))));
        let update = format!(r#"update_note(where: {{id: "{note}"}}, attributes: {{rank: 2}})"#);
        // On SQLite, what points at the row goes in a second statement.
        let in_a_delete = if project.scratch.is_postgres() { 1 } else { 2 };
        for (operation, selection, statements) in [
            (&*by_id, "attributes { rank }", 1),
            (&by_id, "relationships_to { read_note { __typename } }", 2),
            ("read_note(limit: 20)", "attributes { rank }", 1),
            (r#"read_note(order: [{column: "rank"}])"#, "attributes { rank }", 1),
            ("read_note(where: {rank: 2})", "attributes { rank }", 1),
            ("cursor_read_note", "page_info { next_cursor }", 1),
            ("count_note", "count", 1),
            ("read_whitelist", "__typename", 1),
            ("create_note(attributes: {rank: 1})", "_metadata { id } attributes { rank }", 1),
            (&update, "attributes { rank }", 1),
            (&share(target, &other, r#"methods: ["read", "update"]"#), "id", 1),
            (&unshare(target, &other, ""), "id", 1),
            (&format!(r#"delete_note(where: {{id: "{note}"}})"#), "id", in_a_delete),
        ] {
            let ran = server.statements_of(user.value(&call(operation, selection))).await;
            assert_eq!(ran, statements, "{operation} {{ {selection} }}");
        }
    }
}

const NOTES: u32 = 20_000;

/// A user, and which notes it has been given. Note `n` has the id `n`, and was made `n`th.
type Reader = (u32, fn(u32) -> bool);

const FEW: Reader = (1, |n| n % 200 == 0);
const HALF: Reader = (2, |n| n % 2 == 0);
const TABLE_WIDE: Reader = (3, |_| true);
/// Too many to fetch each, and none near the start of the order by rank.
const FAR_END: Reader = (4, |n| n <= 600);
const THROUGH_GROUPS: Reader = (5, |n| n % 2 == 0);
const HALF_BLOCKED: Reader = (6, |n| n % 2 == 0);

fn rank(note: u32) -> u32 {
    NOTES - note
}

/// A filled database, and the statements that are sent to it.
struct Bench {
    world: World,
    connection: DatabaseConnection,
    sent: Arc<Mutex<Vec<Statement>>>,
}

impl Bench {
    async fn new(app: &str) -> Self {
        let scratch = Scratch::new();
        let app = || App::from_toml(app).unwrap();
        Gauze::connect(app(), &scratch.url).await.unwrap().close().await;
        sql::run(&scratch.url, &rows(scratch.is_postgres())).await;

        let mut options = ConnectOptions::new(&scratch.url);
        options.max_connections(1);
        let connection = Database::connect(options).await.unwrap();
        let (mut watched, sent) = (connection.clone(), Arc::new(Mutex::new(Vec::new())));
        let log = Arc::clone(&sent);
        watched.set_metric_callback(move |info| log.lock().unwrap().push(info.statement.clone()));
        let world = World::on(Gauze::attach(app(), watched).await.unwrap(), scratch);
        Self { world, connection, sent }
    }

    /// The answer, and about how many rows and index entries the database looked at for it.
    async fn ask(&self, user: u32, query: &str) -> (Value, i64) {
        self.sent.lock().unwrap().clear();
        let answer = self.world.user(user).value(query).await;
        let sent = std::mem::take(&mut *self.sent.lock().unwrap());
        assert!(!sent.is_empty());
        let mut looked_at = 0;
        for statement in sent {
            looked_at += match statement.db_backend {
                DbBackend::Postgres => self.tuples_read(statement).await,
                _ => self.steps_taken(statement).await,
            };
        }
        (answer, looked_at)
    }

    /// The worse of the plan for this agent, and the one that PostgreSQL keeps for all.
    async fn tuples_read(&self, statement: Statement) -> i64 {
        let so_far = "SELECT CAST(sum(pg_stat_get_xact_tuples_returned(oid)) AS bigint) FROM pg_class \
                      WHERE relnamespace = 'public'::regnamespace";
        let mut most = 0;
        for mode in ["force_custom_plan", "force_generic_plan"] {
            let transaction = self.connection.begin().await.unwrap();
            let settings =
                format!("SET LOCAL plan_cache_mode = {mode}; SET LOCAL max_parallel_workers = 0");
            transaction.execute_unprepared(&settings).await.unwrap();
            let read = async || {
                let row =
                    transaction.query_one_raw(Statement::from_string(DbBackend::Postgres, so_far));
                row.await.unwrap().unwrap().try_get_by_index::<i64>(0).unwrap()
            };
            let before = read().await;
            transaction.query_all_raw(statement.clone()).await.unwrap();
            most = most.max(read().await - before);
        }
        most
    }

    async fn steps_taken(&self, statement: Statement) -> i64 {
        // The barest scan takes half of this for each row, and an access check several times as much.
        const STEPS_FOR_A_ROW: i32 = 10;
        let rows = Arc::new(AtomicI64::new(0));
        let counter = Arc::clone(&rows);
        let count = move || counter.fetch_add(1, Ordering::Relaxed) >= 0;
        let mut only = self.connection.get_sqlite_connection_pool().acquire().await.unwrap();
        only.lock_handle().await.unwrap().set_progress_handler(STEPS_FOR_A_ROW, count);
        drop(only);
        self.connection.query_all_raw(statement).await.unwrap();
        rows.load(Ordering::Relaxed)
    }

    /// Checks the notes that an operation gives, and that it looks at no more than `most` rows.
    async fn reads(&self, user: u32, arguments: &str, expected: Vec<u32>, most: i64) {
        let operation = format!("read_note(limit: 20, {arguments})");
        let (rows, looked_at) = self.ask(user, &call(&operation, "attributes { id }")).await;
        let row = |note: &u32| json!({ "attributes": { "id": id(*note) } });
        assert_eq!(
            rows,
            Value::from_iter(expected.iter().take(20).map(row)),
            "{user}: {operation}"
        );
        assert!(looked_at <= most, "{user}: {operation} looks at {looked_at} rows");
    }

    async fn counts(&self, user: u32, operation: &str, expected: usize, most: i64) {
        let (counts, looked_at) = self.ask(user, &call(operation, "count")).await;
        assert_eq!(counts[0]["count"], expected, "{user}: {operation}");
        assert!(looked_at <= most, "{user}: {operation} looks at {looked_at} rows");
    }

    /// Every main way to list notes. `by_keys` and `by_rank` are the most rows to look at.
    async fn lists(&self, (user, has): Reader, by_keys: i64, by_rank: i64) {
        let notes = || (1..=NOTES).filter(move |note| has(*note));
        let newest = r#"order: [{column: "created_at", order: "desc"}]"#;
        let (middle, last) = (NOTES / 2, notes().next_back().unwrap());
        let from_middle = format!(r#"where_between: {{id: ["{}", null]}}"#, id(middle));
        for (arguments, expected, most) in [
            ("", notes().collect(), by_keys),
            (newest, notes().rev().collect(), by_keys),
            ("offset: 7", notes().skip(7).collect(), by_keys),
            (&from_middle, notes().filter(|note| *note >= middle).collect(), by_keys),
            (&format!(r#"where: {{id: "{}"}}"#, id(last)), vec![last], by_keys),
            (r#"order: [{column: "rank"}]"#, notes().rev().collect(), by_rank),
            (r#"offset: 7, order: [{column: "rank"}]"#, notes().rev().skip(7).collect(), by_rank),
            (&format!("where: {{rank: {}}}", rank(last)), vec![last], by_rank),
        ] {
            self.reads(user, arguments, expected, most).await;
        }

        let start = format!("cursor_read_note(limit: 20, {newest})");
        let first = self.world.user(user).value(&call(&start, "page_info { next_cursor }")).await;
        let next = format!("cursor_read_note(cursor: {})", first["page_info"]["next_cursor"]);
        let (page, looked_at) = self.ask(user, &call(&next, "nodes { attributes { id } }")).await;
        assert_eq!(page["nodes"][0]["attributes"]["id"], id(notes().nth_back(20).unwrap()));
        assert!(looked_at <= by_keys, "{user}: a cursor looks at {looked_at} rows");
    }
}

/// The notes, the readers' access rows, another user's for each note, and a chain of edges.
fn rows(is_postgres: bool) -> String {
    let id = |number: &str| match is_postgres {
        true => format!("CAST(lpad(to_hex({number}), 32, '0') AS uuid)"),
        false => format!("unhex(printf('%032x', {number}))"),
    };
    let time = match is_postgres {
        true => "to_timestamp(n)",
        false => "strftime('%Y-%m-%dT%H:%M:%S.000000Z', n, 'unixepoch')",
    };
    let (own, next) = (id("n"), id("n + 1"));
    let each = format!(
        "FROM (WITH RECURSIVE s (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM s WHERE n < {NOTES}) SELECT n FROM s) AS s"
    );
    let mut sql = format!(
        "INSERT INTO note (id, created_at, updated_at, deleted_at, rank, parity)
         SELECT {own}, {time}, {time}, NULL, {NOTES} - n, n % 2 {each};
         INSERT INTO gauze__relationship SELECT {own}, {time}, {time}, NULL, 'note', {own}, 'note', {next} {each};"
    );
    let on_note = format!("'note', {own}, {time}");
    let (read, member, block) = ("1, 2", "1, 32", "2, 512");
    for (batch, (kind_and_bit, holder_type, holder, target, chosen)) in [
        (read, "user", "100 + n % 1000", &*on_note, "TRUE"),
        (read, "user", "1", &on_note, "n % 200 = 0"),
        (read, "user", "2", &on_note, "n % 2 = 0"),
        (read, "user", "3", "'note', NULL, NULL", "n = 1"),
        (read, "user", "4", &on_note, "n <= 600"),
        (member, "user", "5", &format!("'team', {own}, NULL"), "n BETWEEN 11 AND 20"),
        // Each of these notes is given to two of the groups.
        (read, "team", "11 + n / 2 % 10", &on_note, "n % 2 = 0"),
        (read, "team", "11 + (n / 2 + 1) % 10", &on_note, "n % 2 = 0"),
        (block, "user", "6", &on_note, "n % 2 = 1"),
    ]
    .into_iter()
    .enumerate()
    {
        sql += &format!(
            "INSERT INTO __gauze_access (id, kind, bits, created_at, updated_at, role, agent_type, agent_id, entity_type, entity_id, row_created_at)
             SELECT {}, {kind_and_bit}, {time}, {time}, 'leaf', '{holder_type}', {}, {target} {each} WHERE {chosen};",
            id(&format!("n + {batch} * {NOTES}")),
            id(holder)
        );
    }
    sql + if is_postgres { "ANALYZE" } else { "" }
}

#[tokio::test]
async fn no_page_scans_a_table_whatever_the_agent_holds() {
    let bench = Bench::new(APP).await;
    bench.lists(FEW, 400, 800).await;
    bench.lists(HALF, 400, 1500).await;
    bench.lists(TABLE_WIDE, 400, 400).await;
    // It tries 2,000 rows in vain, and then goes to its grants.
    bench.lists(FAR_END, 400, 13_000).await;

    let none = r#"read_note(limit: 0, order: [{column: "rank"}])"#;
    assert_eq!(bench.world.user(HALF.0).ids(none).await.len(), 0);

    // With no index to serve, the agent's grants bound the work; for a table-wide one, nothing does.
    bench.reads(FEW.0, "where: {parity: 1}", vec![], 800).await;
    let (_, looked_at) =
        bench.ask(TABLE_WIDE.0, "{ read_note(where: {parity: 2}) { __typename } }").await;
    assert!(looked_at >= i64::from(NOTES) / 4, "a scan counts as {looked_at} rows");
}

#[tokio::test]
async fn no_count_access_row_or_neighbour_scans_a_table() {
    let bench = Bench::new(APP).await;
    bench.counts(FEW.0, "count_note", 100, 400).await;
    bench.counts(FEW.0, "count_note(where: {parity: 0})", 100, 800).await;
    bench.counts(HALF.0, "count_note(where_between: {rank: [0, 99]})", 50, 1800).await;
    bench.counts(HALF.0, "count_note", 10_000, 15_000).await;
    bench.counts(TABLE_WIDE.0, "count_note", 20_000, 21_000).await;

    let own = format!("read_whitelist({})", filter("whitelist", json!({ "agent_id": id(FEW.0) })));
    // A leaf sees no other's rows on its targets, so those are not looked at.
    for operation in ["read_whitelist", &own] {
        let (rows, looked_at) = bench.ask(FEW.0, &call(operation, "__typename")).await;
        assert_eq!(rows.as_array().unwrap().len(), 16);
        assert!(looked_at <= 1500, "{operation} looks at {looked_at} rows");
    }

    let near = "relationships_to { read_note { attributes { id } } }";
    let (rows, looked_at) = bench.ask(FAR_END.0, &call("read_note(limit: 2)", near)).await;
    assert_eq!(
        rows[1]["relationships_to"]["read_note"],
        json!([{ "attributes": { "id": id(3) } }])
    );
    assert!(looked_at <= 200, "neighbours look at {looked_at} rows");
    let source =
        format!(r#"source: {{_metadata: {{type: "NOTE", id: "{}"}}, _direction: "to"}}"#, id(1));
    bench.reads(FAR_END.0, &source, vec![2], 200).await;
}

#[tokio::test]
async fn edges_with_no_end_named_are_found_from_the_agents_rows_or_soon_in_their_table() {
    let public = "[entities.tag]\nmethods.read = \"public\"\n";
    for app in [APP.to_owned(), format!("{APP}{GROUPS}{public}")] {
        let bench = Bench::new(&app).await;
        let newest = r#"order: [{column: "gauze__relationship__created_at", order: "desc"}]"#;
        // Note `n` points to the next, so only those who have notes in a row see an edge.
        for (user, order, first, most) in [
            (FEW.0, "", None, 3000),
            (TABLE_WIDE.0, "", Some(1), 400),
            (FAR_END.0, "", Some(1), 2500),
            (FAR_END.0, newest, Some(599), 45_000),
        ] {
            let read = call(&format!("read_relationship(limit: 20, {order})"), "id");
            let (edges, looked_at) = bench.ask(user, &read).await;
            assert_eq!(edges[0]["id"], json!(first.map(id)), "{user}: {read}");
            assert!(looked_at <= most, "{user}: {read} looks at {looked_at} rows");
        }
        bench.counts(FAR_END.0, "count_relationship", 599, 15_000).await;
    }
}

#[tokio::test]
async fn an_aggregate_reads_the_table_only_for_an_agent_that_holds_much_of_it() {
    let aggregate = "aggregate_note(filter: {parity: {gte: 0}})";
    for (app, (reader, _)) in [(APP.to_owned(), HALF), (format!("{APP}{GROUPS}"), THROUGH_GROUPS)] {
        let bench = Bench::new(&app).await;
        bench.counts(FEW.0, aggregate, 100, 800).await;
        bench.counts(FAR_END.0, aggregate, 600, 3000).await;
        bench.counts(reader, aggregate, 10_000, 100_000).await;
        bench.counts(TABLE_WIDE.0, aggregate, 20_000, 60_000).await;
        bench.counts(HALF_BLOCKED.0, aggregate, 0, 21_000).await;
    }
}

const FOLDERS: &str = r#"
fields.folder = { type = "reference", to = "folder", on_delete = "cascade", inherit = true }
[entities.folder]
fields.parent = { type = "reference", to = "folder", on_delete = "cascade", inherit = true }
"#;

#[tokio::test]
async fn no_page_scans_a_table_through_ancestors() {
    // Note `n` lies in folder `n % 10 + 1`, and those lie in folder 11.
    let bench = Bench::new(&format!("{APP}{FOLDERS}")).await;
    let url = &bench.world.scratch.url;
    let trusted = &bench.world.trusted;
    trusted.create("folder", json!({ "id": id(11) })).await;
    for folder in 1..=10 {
        trusted.create("folder", json!({ "id": id(folder), "parent": id(11) })).await;
        let literal = match bench.world.scratch.is_postgres() {
            true => format!("'{}'", id(folder)),
            false => format!("x'{}'", uuid(folder).simple()),
        };
        let chosen = format!("({NOTES} - rank) % 10 + 1 = {folder}");
        sql::run(url, &format!("UPDATE note SET folder = {literal} WHERE {chosen}")).await;
    }
    for (user, folder) in [(7, 1), (8, 11)] {
        trusted.ids(&share(("folder", &id(folder)), &bench.world.user(user), "")).await;
    }
    if bench.world.scratch.is_postgres() {
        sql::run(url, "ANALYZE").await;
    }
    bench.lists((7, |n| n % 10 == 0), 600, 20_000).await;
    bench.lists((8, |_| true), 600, 10_000).await;
    let children = Vec::from_iter((1..=NOTES).filter(|n| n % 10 == 2));
    bench.reads(8, &format!(r#"where: {{folder: "{}"}}"#, id(3)), children, 600).await;
}

#[tokio::test]
async fn no_page_scans_a_table_through_groups() {
    let bench = Bench::new(&format!("{APP}{GROUPS}")).await;
    bench.lists(FEW, 400, 800).await;
    bench.lists(THROUGH_GROUPS, 1000, 3000).await;
    bench.counts(THROUGH_GROUPS.0, "count_note", 10_000, 60_000).await;
}

#[tokio::test]
async fn no_page_of_a_public_entity_reads_all_of_the_agents_blocks() {
    let bench = Bench::new(&APP.replace("create =", "read =")).await;
    bench.lists(HALF_BLOCKED, 400, 400).await;
    bench.counts(HALF_BLOCKED.0, "count_note", 10_000, 70_000).await;
}

#[tokio::test]
async fn a_filter_uses_the_indexes_that_where_does_and_those_of_several_fields() {
    let more = r#"indexes = [["parity", "updated_at"]]
        fields.up = { type = "reference", to = "note", reverse = "child" }"#;
    let bench = Bench::new(&format!("{APP}{more}")).await;
    let (parent, child) = (id(NOTES - 200), id(NOTES));
    let adopt = format!(r#"update_note(where: {{id: "{child}"}}, attributes: {{up: "{parent}"}})"#);
    bench.world.trusted.ids(&adopt).await;

    let newest = r#"filter: {parity: {eq: 0}}, order: {column: "updated_at"}"#;
    for ((user, has), most) in [(FEW, 1000), (HALF, 1500), (TABLE_WIDE, 400)] {
        let even = (1..=NOTES).filter(|note| has(*note) && note % 2 == 0);
        bench.reads(user, newest, even.collect(), most).await;
        for (filter, expected) in [
            ("rank: {eq: 0}".to_owned(), NOTES),
            (format!(r#"id: {{in: ["{child}"]}}"#), NOTES),
            (format!(r#"up: {{has: {{id: {{eq: "{parent}"}}}}}}"#), NOTES),
            (format!(r#"child: {{some: {{up: {{eq: "{parent}"}}}}}}"#), NOTES - 200),
        ] {
            bench.reads(user, &format!("filter: {{{filter}}}"), vec![expected], most).await;
        }
    }
}
