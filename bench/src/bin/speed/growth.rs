//! The time of one page, as the table and the agent's share of it grow.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use gauze_bench::{Server, gauze_binary};
use serde_json::{Value, json};

use crate::{
    client::{Client, id, request, titles, to_gauze, token, values_at},
    contestants::built,
    data::{Data, Engine, Grants},
    latency, print_table,
    seed::{self, Seeder},
};

const SIZES: [u64; 2] = [100_000, 1_000_000];

const APP: &str = r#"
[app]
agent_types = ["user"]
[entities.note]
methods = { read = "private" }
relationships = ["note"]
fields = { title = "string", body = "text", rank = { type = "int", indexed = true } }
"#;

/// Scatters the notes, each to a rank of its own: 1,000,003 is prime.
fn rank(note: u64) -> u64 {
    note * 618_033 % 1_000_003
}

/// Three apps on one database: the plain one, one with groups, and one whose notes are public.
const APPS: [fn() -> String; 3] = [
    || APP.to_owned(),
    || format!("{APP}[entities.team]\ngroup = true\n"),
    || format!("{}[entities.team]\ngroup = true\n", APP.replace("private", "public")),
];

/// The floor's server comes after those of the apps.
const FLOOR: usize = APPS.len();

struct Reader {
    name: &'static str,
    user: u64,
    app: usize,
    /// It reads the notes whose numbers this divides.
    step: fn(u64) -> u64,
}

const READERS: [Reader; 6] = [
    Reader { name: "100 rows", user: 1, app: 0, step: |notes| notes / 100 },
    Reader { name: "half", user: 2, app: 0, step: |_| 2 },
    Reader { name: "table-wide", user: 3, app: 0, step: |_| 1 },
    Reader { name: "public, half blocked", user: 4, app: 2, step: |_| 2 },
    Reader { name: "100 rows, in an app with groups", user: 1, app: 1, step: |notes| notes / 100 },
    Reader { name: "a tenth, through 100 groups", user: 5, app: 1, step: |_| 10 },
];

struct Case {
    name: String,
    app: usize,
    request: String,
    expected: Vec<Value>,
}

pub fn run(engines: &[Engine]) -> Result<()> {
    let mut table = vec![vec!["Case".to_owned()]];
    for engine in engines {
        for notes in SIZES {
            eprintln!("{}: growth to {notes} notes", engine.name());
            let times = measure(&engine.database(&format!("growth_{notes}"))?, notes)?;
            table[0].push(format!("{}, {notes}", engine.name()));
            table.resize(times.len() + 1, Vec::new());
            for (row, (name, time)) in table[1..].iter_mut().zip(&times) {
                row.extend(row.is_empty().then(|| name.clone()));
                row.push(format!(
                    "{} ({:.1})",
                    time.as_micros(),
                    time.div_duration_f64(times[0].1)
                ));
            }
        }
    }
    print_table("Microseconds for a page of 20, and the ratio to the first line", &table);
    Ok(())
}

fn fill(data: &Data<'_>, notes: u64, entities: &std::path::Path) -> Result<()> {
    let in_hundredths = move |n| n * (notes / 100);
    let mut seeder = Seeder::start(data, &gauze_binary()?, entities)?;
    seeder.create("note", (1..=notes).map(|n| seed::note(n, json!({ "rank": rank(n) }))))?;
    seeder.grant(&[
        Grants::of_others(notes, 0),
        Grants::to_read(100, |_| 1, in_hundredths),
        Grants::to_read(notes / 2, |_| 2, |n| n * 2),
        Grants { target: ("note", None), ..Grants::to_read(1, |_| 3, |n| n) },
        Grants { list: "blacklist", ..Grants::to_read(notes / 2, |_| 4, |n| n * 2 - 1) },
        Grants {
            holder: ("team", Box::new(|n| 1 + n % 100)),
            ..Grants::to_read(notes / 10, |n| n, |n| n * 10)
        },
        Grants {
            target: ("team", Some(Box::new(|n| n))),
            method: "member",
            ..Grants::to_read(100, |_| 5, |n| n)
        },
    ])?;
    seeder.link((1..notes).map(|n| [n, n + 1]).chain((1..=20).map(|n| [notes, in_hundredths(n)])))
}

fn measure(data: &Data<'_>, notes: u64) -> Result<Vec<(String, Duration)>> {
    let entities = tempfile::NamedTempFile::new()?;
    let mut servers = Vec::new();
    // Each start migrates the database, which the servers before it do not mind.
    for app in APPS {
        std::fs::write(&entities, app())?;
        let mut serve = data.command(&gauze_binary()?);
        servers.push(Server::start(serve.arg("serve").arg("--entities").arg(entities.path()))?);
        if servers.len() == 2 {
            fill(data, notes, entities.path())?;
        }
    }
    servers.push(Server::start(&mut data.command(&built("bench", "floor", "target")?))?);
    data.settle()?;
    let mut clients = servers.iter().map(Client::of).collect::<Result<Vec<_>>>()?;
    let cases = cases(&mut clients, notes)?;
    for Case { name, app, request, expected } in &cases {
        let answer = clients[*app].ask(request)?;
        let mut found = values_at(&answer, &["title"]);
        if found.is_empty() {
            found = values_at(&answer, &["id"]);
        }
        ensure!(found == *expected, "{name}: expected {expected:?} in {answer}");
    }

    let requests = cases.iter().map(|case| (&servers[case.app], &*case.request));
    let times = latency::medians(&Vec::from_iter(requests))?;
    Ok(cases.into_iter().map(|case| case.name).zip(times).collect())
}

fn cases(clients: &mut [Client], notes: u64) -> Result<Vec<Case>> {
    const NOTE: &str = "attributes { id created_at title body }";
    const NEWEST: &str = r#"order: [{column: "created_at", order: "desc"}]"#;
    let page = |order: &str| format!("{{ read_note(limit: 20, {order}) {{ {NOTE} }} }}");
    let mut cases = Vec::new();
    for Reader { name, user, app, step } in READERS {
        let (token, step) = (token(user)?, step(notes));
        let readable = || (1..=notes / step).map(move |n| n * step);
        let mut by_rank = Vec::from_iter(readable());
        by_rank.sort_unstable_by_key(|note| rank(*note));
        let mut add = |what: &str, query: String, variables: Value, expected: Vec<u64>| {
            let (name, request) = (format!("{name}: {what}"), to_gauze(&token, &query, variables));
            cases.push(Case {
                name,
                app,
                request,
                expected: titles(expected.into_iter().take(20)),
            });
        };
        add("by id", page(""), json!({}), readable().collect());
        add("by `created_at`", page(NEWEST), json!({}), readable().rev().collect());

        // A range gives a cursor from the middle of the list, and stays in it.
        let middle = seed::time(notes / 2);
        let start = format!(
            r#"{{ cursor_read_note(limit: 20, {NEWEST}, where_between: {{created_at: [null, "{middle}"]}}) {{ page_info {{ next_cursor }} }} }}"#
        );
        let answer = clients[app].ask(&to_gauze(&token, &start, json!({})))?;
        let cursor =
            values_at(&answer, &["next_cursor"]).pop().with_context(|| answer.to_string())?;
        let next = format!(
            "query($c: String) {{ cursor_read_note(cursor: $c) {{ nodes {{ {NOTE} }} }} }}"
        );
        let beyond = readable().rev().filter(|note| *note <= notes / 2).skip(20);
        add("a deep cursor", next, json!({ "c": cursor }), beyond.collect());
        add("by another index", page(r#"order: [{column: "rank"}]"#), json!({}), by_rank);
    }

    let (token, first_held) = (token(1)?, || (1..=20).map(|n| n * (notes / 100)));
    let mut add = |name: &str, query: &str, expected: Vec<Value>| {
        let request = to_gauze(&token, query, json!({ "id": id(notes) }));
        cases.push(Case { name: format!("100 rows: {name}"), app: 0, request, expected });
    };
    let own = "{ read_whitelist(limit: 20) { attributes { id: gauze__whitelist__entity_id } } }";
    let first_ids = || Vec::from_iter(first_held().map(|note| Value::from(id(note))));
    add("its access rows", own, first_ids());
    let edges =
        "{ read_relationship(limit: 20) { attributes { id: gauze__relationship__to_id } } }";
    add("edges, with no end named", edges, first_ids());
    let neighbours = format!(
        "query($id: ID) {{ read_note(where: {{id: $id}}) {{ relationships_to {{ read_note(limit: 20) {{ {NOTE} }} }} }} }}"
    );
    add("a row, then its neighbours", &neighbours, titles(first_held()));
    cases.extend(floors(&cases)?);
    Ok(cases)
}

/// Hand-written statements on the same tables, each with the answer of one of the cases.
fn floors(cases: &[Case]) -> Result<Vec<Case>> {
    let floor = |(name, user, route): (&str, u64, &str)| {
        let case = cases.iter().find(|case| case.name == name).context("no such case")?;
        Ok(Case {
            name: format!("the floor for {name}"),
            app: FLOOR,
            request: request(&format!("/stored/{route}"), &token(user)?, None),
            expected: case.expected.clone(),
        })
    };
    let floors = [
        ("100 rows: by id", 1, "page"),
        ("a tenth, through 100 groups: by id", 5, "through-groups"),
        ("a tenth, through 100 groups: by another index", 5, "through-groups-by-rank"),
        ("100 rows: its access rows", 1, "access-rows"),
        ("100 rows: edges, with no end named", 1, "edges"),
    ];
    floors.into_iter().map(floor).collect()
}
