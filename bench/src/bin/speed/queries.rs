//! A `filter` against the same `where`, `create_many` against single creates, and aggregates against
//! hand-written SQL.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use gauze::sea_orm::{ConnectionTrait, Statement};
use gauze_bench::{Server, gauze_binary, median};
use serde_json::{Value, json};

use crate::{
    client::{Client, id, to_gauze, token, values_at},
    data::{BODY, Data, Engine, Grants},
    latency::{self, Line},
    print_lines,
    seed::{self, Seeder},
};

const NOTES: u64 = 200_000;

const APP: &str = r#"
[app]
agent_types = ["user"]
[entities.note]
methods = { create = "public", count = "read" }
[entities.note.fields]
title = "string"
body = "text"
rank = { type = "int", indexed = true }
kind = { type = "int", filterable = true }
price = "decimal"
"#;

/// It has a grant on every other note.
const READER: u64 = 1;

/// It has a table-wide grant.
const READER_OF_ALL: u64 = 2;

pub fn run(engines: &[Engine]) -> Result<()> {
    print_lines("Filters, bulk creates and aggregates", engines, |engine| {
        measure(&engine.database("queries")?)
    })
}

fn measure(data: &Data<'_>) -> Result<Vec<Line>> {
    let (gauze, entities) = (gauze_binary()?, tempfile::NamedTempFile::new()?);
    std::fs::write(&entities, APP)?;
    let mut seeder = Seeder::start(data, &gauze, entities.path())?;
    let more = |n: u64| json!({ "rank": n % 1000, "kind": n / 2 % 10, "price": format!("{}.{:02}", n % 97, n % 100) });
    seeder.create("note", (1..=NOTES).map(|n| seed::note(n, more(n))))?;
    let start = Instant::now();
    seeder.grant(&[
        Grants::of_others(NOTES, 0),
        Grants::to_read(NOTES / 2, |_| READER, |n| n * 2),
        Grants { target: ("note", None), ..Grants::to_read(1, |_| READER_OF_ALL, |n| n) },
    ])?;
    let seeding =
        ("seeding 300,000 grants".to_owned(), format!("{:.1} s", start.elapsed().as_secs_f64()));
    data.settle()?;

    let server =
        Server::start(data.command(&gauze).args(["serve", "--entities"]).arg(entities.path()))?;
    Ok([filters(&server)?, aggregates(&server, data)?, creates(&server)?, vec![seeding]].concat())
}

fn filters(server: &Server) -> Result<Vec<Line>> {
    let (token, note, mut lines) = (token(READER)?, id(2), Vec::new());
    for (name, as_where, as_filter) in [
        ("one note by id", format!(r#"where: {{id: "{note}"}}"#), format!(r#"id: {{eq: "{note}"}}"#)),
        ("a page by an indexed value", "where: {rank: 8}".into(), "rank: {eq: 8}".into()),
        (
            "a page by a list, a range and an exception",
            r#"where_in: {kind: [1, 2]}, where_between: {rank: [220, 224]}, where_not_in: {rank: [222]}"#.into(),
            "kind: {in: [1, 2]}, rank: {gte: 220, lte: 224, ne: 222}".into(),
        ),
    ] {
        let requests = [as_where, format!("filter: {{{as_filter}}}")].map(|arguments| {
            let query = format!("{{ read_note(limit: 20, {arguments}) {{ attributes {{ id title body }} }} }}");
            to_gauze(&token, &query, json!({}))
        });
        let [first, second] = [0, 1].map(|which| Client::of(server)?.ask(&requests[which]));
        let (first, second) = (first?, second?);
        ensure!(first == second && !values_at(&first, &["title"]).is_empty(), "{name}: {first} and {second}");
        let times = latency::medians(&requests.each_ref().map(|request| (server, &**request)))?;
        lines.extend(latency::lines(&[(format!("{name}, with `where`"), times[0]), ("with `filter`".into(), times[1])]));
    }
    Ok(lines)
}

fn aggregates(server: &Server, data: &Data<'_>) -> Result<Vec<Line>> {
    const ROUNDS: usize = 15;
    let of_reader = format!(
        "JOIN __gauze_access AS access ON access.entity_id = note.id \
         WHERE agent_id = {} AND agent_type = 'user' AND entity_type = 'note' AND bits & 2 <> 0",
        data.id(&READER.to_string())
    );
    let mut lines = Vec::new();
    for (name, user, arguments, rows) in [
        ("100,000 rows that are granted one by one", READER, "", &*of_reader),
        (
            "100,000 rows under a table-wide grant",
            READER_OF_ALL,
            "filter: {kind: {lt: 5}}",
            "WHERE note.kind < 5",
        ),
    ] {
        let query = format!(
            r#"{{ aggregate_note(group_by: {{column: "kind"}}, {arguments}) {{ group {{ kind }} count sum {{ price }} }} }}"#
        );
        let request = to_gauze(&token(user)?, &query, json!({}));
        let sql = format!(
            "SELECT note.kind, count(*), sum(price) FROM note {rows} GROUP BY note.kind ORDER BY note.kind"
        );
        let mut client = Client::of(server)?;
        let times = data.connected(async |connection| {
            let mut times = [Vec::new(), Vec::new()];
            for _ in 0..ROUNDS {
                let start = Instant::now();
                let groups = connection
                    .query_all_raw(Statement::from_string(connection.get_database_backend(), &sql))
                    .await?;
                let between = Instant::now();
                let answer = client.ask(&request)?;
                times[0].push(between - start);
                times[1].push(between.elapsed());
                let counts =
                    groups.iter().map(|group| Ok(group.try_get_by_index::<i64>(1)?.into()));
                let counts = counts.collect::<Result<Vec<Value>>>()?;
                ensure!(
                    !counts.is_empty() && values_at(&answer, &["count"]) == counts,
                    "{name}: {answer}"
                );
            }
            Ok(times.map(median))
        })?;
        lines.extend(latency::lines(&[
            (format!("a count and a sum by kind of {name}, by hand in SQL"), times[0]),
            ("with `aggregate_note`".into(), times[1]),
        ]));
    }
    Ok(lines)
}

fn creates(server: &Server) -> Result<Vec<Line>> {
    const ROWS: u32 = 1000;
    let (token, note) = (token(3)?, json!({ "title": "New", "body": BODY }));
    let one =
        "mutation($note: Note_Mutation__Attributes) { create_note(attributes: $note) { id } }";
    let many = "mutation($notes: [Note_Mutation__Attributes!]!) { create_many_note(attributes: $notes) { id } }";
    let one = to_gauze(&token, one, json!({ "note": note }));
    let many = to_gauze(&token, many, json!({ "notes": vec![note; ROWS as usize] }));
    let (mut client, mut times) = (Client::of(server)?, [Vec::new(), Vec::new()]);
    let mut timed = |request: &str, rows: u32| -> Result<Duration> {
        let start = Instant::now();
        let answer = client.send(request)?;
        let time = start.elapsed() / rows;
        ensure!(
            values_at(&serde_json::from_slice(&answer)?, &["id"]).len() == rows as usize,
            "a create failed"
        );
        Ok(time)
    };
    for _ in 0..15 {
        for _ in 0..40 {
            times[0].push(timed(&one, 1)?);
        }
        times[1].push(timed(&many, ROWS)?);
    }
    let [one, many] = times.map(median);
    Ok(latency::lines(&[
        ("a single create, with its owner".into(), one),
        ("a row of a `create_many` of 1,000".into(), many),
    ]))
}
