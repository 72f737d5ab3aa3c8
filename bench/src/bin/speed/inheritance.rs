//! Inherited access, against rows that are granted one by one: reads, writes, moves and deletes.
//!
//! Folder 1 is the top, and each folder has six children, seven levels deep. The documents are
//! scattered over all of them, so that a folder's rows lie nowhere near each other in any order.

use std::{
    path::Path,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use gauze_bench::{Server, gauze_binary, output};
use serde_json::{Value, json};

use crate::{
    client::{Client, id, titles, to_gauze, token, values_at},
    data::{BODY, Data, Engine, Grants},
    latency::{self, Line},
    load, print_lines,
    seed::{self, Seeder},
};

const FOLDERS: u64 = 55_987;
const DOCUMENTS: u64 = 1_000_000;

/// A note is what a document would be with no reference.
const APP: &str = r#"
[app]
agent_types = ["user"]
[entities.note]
methods = { create = "public", count = "read" }
fields = { title = "string", body = "text" }
[entities.folder]
methods = { count = "read" }
fields = { parent = { PARENT } }
[entities.document]
methods = { count = "read" }
fields = { title = "string", body = "text", folder = { PARENT } }
"#;

const PLAIN_ID: &str = r#"type = "uuid""#;
const REFERENCE: &str =
    r#"type = "reference", to = "folder", on_delete = "cascade", inherit = true"#;

/// The root of folder 1, who makes every write.
const OWNER: u64 = 7;

fn parent(folder: u64) -> Option<u64> {
    (folder > 1).then(|| (folder - 2) / 6 + 1)
}

/// 7,919 is prime to the number of folders.
fn folder_of(document: u64) -> u64 {
    document * 7919 % FOLDERS + 1
}

fn lies_under(document: u64, is_granted: impl Fn(u64) -> bool) -> bool {
    std::iter::successors(Some(folder_of(document)), |folder| parent(*folder)).any(is_granted)
}

/// An agent, and its grants: on the folders `first + step * n` for each `n` below `count`.
struct Reader {
    name: &'static str,
    user: u64,
    first: u64,
    step: u64,
    count: u64,
}

const READERS: [Reader; 5] = [
    Reader { name: "one folder", user: 2, first: 9000, step: 1, count: 1 },
    Reader { name: "a sixth", user: 3, first: 2, step: 1, count: 1 },
    Reader { name: "all", user: 4, first: 1, step: 1, count: 1 },
    Reader { name: "100 scattered grants", user: 5, first: 300, step: 541, count: 100 },
    Reader { name: "a grant on every folder", user: 6, first: 1, step: 1, count: FOLDERS },
];

impl Reader {
    fn documents(&self) -> impl DoubleEndedIterator<Item = u64> {
        let is_granted = |folder: u64| {
            folder
                .checked_sub(self.first)
                .is_some_and(|past| past % self.step == 0 && past / self.step < self.count)
        };
        (1..=DOCUMENTS).filter(move |document| lies_under(*document, is_granted))
    }
}

pub fn run(engines: &[Engine]) -> Result<()> {
    print_lines("Inherited access", engines, |engine| measure(&engine.database("inheritance")?))
}

fn measure(data: &Data<'_>) -> Result<Vec<Line>> {
    let entities = tempfile::NamedTempFile::new()?;
    let migration = fill(data, entities.path())?;
    let mut serve = data.command(&gauze_binary()?);
    serve.args(["serve", "--timeout", "5m", "--entities"]).arg(entities.path());
    let server = Server::start(&mut serve)?;
    let mut lines = Vec::new();
    for cases in [pages()?, by_id()?, shares()?, creates()?] {
        lines.extend(compare(&server, &cases)?);
    }
    lines.extend(writers(&server)?);
    lines.extend(large_writes(&server, data, entities.path())?);
    lines.push(("migrating from `uuid` fields to these references".to_owned(), seconds(migration)));
    Ok(lines)
}

/// Stores the rows with plain ids for parents. Gives the time of the migration that makes those references.
fn fill(data: &Data<'_>, entities: &Path) -> Result<Duration> {
    std::fs::write(entities, APP.replace("PARENT", PLAIN_ID))?;
    let on = |table, grants: Grants| Grants { target: (table, grants.target.1), ..grants };
    let hundred = || Grants::to_read(100, |_| 1, |n| n * 1000);
    let mut grants = vec![
        Grants::of_others(DOCUMENTS / 10, 0),
        on("document", Grants::of_others(DOCUMENTS, 0)),
        on("document", hundred()),
        hundred(),
    ];
    grants.extend(["read", "update", "delete"].map(|method| {
        on("folder", Grants { role: "root", method, ..Grants::to_read(1, |_| OWNER, |_| 1) })
    }));
    grants.extend(READERS.iter().map(|&Reader { user, first, step, count, .. }| {
        on("folder", Grants::to_read(count, move |_| user, move |n| first + step * (n - 1)))
    }));
    let mut seeder = Seeder::start(data, &gauze_binary()?, entities)?;
    seeder.create(
        "folder",
        (1..=FOLDERS).map(|n| seed::row(n, json!({ "parent": parent(n).map(id) }))),
    )?;
    seeder.create(
        "document",
        (1..=DOCUMENTS).map(|n| seed::note(n, json!({ "folder": id(folder_of(n)) }))),
    )?;
    seeder.create("note", (1..=DOCUMENTS / 10).map(|n| seed::note(n, json!({}))))?;
    seeder.grant(&grants)?;
    drop(seeder);
    data.settle()?;

    std::fs::write(entities, APP.replace("PARENT", REFERENCE))?;
    let start = Instant::now();
    output(data.command(&gauze_binary()?).arg("migrate").arg("--entities").arg(entities))?;
    let time = start.elapsed();
    data.settle().map(|()| time)
}

struct Case {
    name: String,
    request: String,
    /// The titles in the answer.
    expected: Vec<Value>,
}

impl Case {
    fn new(
        name: impl Into<String>,
        user: u64,
        query: &str,
        expected: impl IntoIterator<Item = u64>,
    ) -> Result<Self> {
        let request = to_gauze(&token(user)?, query, json!({}));
        Ok(Self { name: name.into(), request, expected: titles(expected.into_iter().take(20)) })
    }
}

const ROW: &str = "attributes { id created_at title body }";

fn pages() -> Result<Vec<Case>> {
    const NEWEST: &str = r#"order: [{column: "created_at", order: "desc"}]"#;
    let page =
        |entity: &str, more: &str| format!("{{ read_{entity}(limit: 20, {more}) {{ {ROW} }} }}");
    let granted = || (1..=100).map(|n| n * 1000);
    let mut cases = vec![
        Case::new("a page of 20 notes, granted one by one", 1, &page("note", ""), granted())?,
        Case::new("documents, granted one by one: by id", 1, &page("document", ""), granted())?,
    ];
    for reader @ Reader { name, user, .. } in &READERS {
        cases.push(Case::new(
            format!("{name}: by id"),
            *user,
            &page("document", ""),
            reader.documents(),
        )?);
        let newest = reader.documents().rev();
        cases.push(Case::new(
            format!("{name}: by `created_at`"),
            *user,
            &page("document", NEWEST),
            newest,
        )?);
    }
    let folder = folder_of(first_of_the_sixth());
    let children = (1..=DOCUMENTS).filter(|document| folder_of(*document) == folder);
    let query = page("document", &format!(r#"where: {{folder: "{}"}}"#, id(folder)));
    cases.push(Case::new("a sixth: one folder's documents", 3, &query, children)?);
    Ok(cases)
}

/// It lies on the lowest level.
fn first_of_the_sixth() -> u64 {
    READERS[1].documents().find(|document| folder_of(*document) > FOLDERS / 6).unwrap_or(1)
}

fn by_id() -> Result<Vec<Case>> {
    let one = |entity: &str, row| {
        format!(r#"{{ read_{entity}(where: {{id: "{}"}}) {{ {ROW} }} }}"#, id(row))
    };
    let document = first_of_the_sixth();
    Ok(vec![
        Case::new("one note by id", 1, &one("note", 1000), [1000])?,
        Case::new(
            "one document by id, six levels below the grant",
            3,
            &one("document", document),
            [document],
        )?,
    ])
}

fn shares() -> Result<Vec<Case>> {
    let both = |folder| {
        let arguments = format!(
            r#"target: {{table: "folder", id: "{}"}}, with: {{type: "user", id: "{}"}}"#,
            id(folder),
            id(99)
        );
        format!("mutation {{ share({arguments}) {{ id }} unshare({arguments}) {{ id }} }}")
    };
    Ok(vec![
        Case::new("sharing and revoking a folder of 18 documents", OWNER, &both(FOLDERS), [])?,
        Case::new("the same for the folder that has all", OWNER, &both(1), [])?,
    ])
}

fn create_in(folder: Option<u64>) -> String {
    let (entity, parent) = folder.map_or(("note", String::new()), |folder| {
        ("document", format!(r#"folder: "{}""#, id(folder)))
    });
    format!(
        r#"mutation {{ create_{entity}(attributes: {{title: "Note 0", body: "{BODY}", {parent}}}) {{ {ROW} }} }}"#
    )
}

fn creates() -> Result<Vec<Case>> {
    Ok(vec![
        Case::new("creating a note", OWNER, &create_in(None), [0])?,
        Case::new("creating a document with 2 ancestors", OWNER, &create_in(Some(7)), [0])?,
        Case::new("creating a document with 7 ancestors", OWNER, &create_in(Some(FOLDERS)), [0])?,
    ])
}

/// Checks each answer, and gives the median times, with their ratios to the first.
fn compare(server: &Server, cases: &[Case]) -> Result<Vec<Line>> {
    for Case { name, request, expected } in cases {
        let answer = Client::of(server)?.ask(request)?;
        let is_right =
            answer.get("errors").is_none() && values_at(&answer, &["title"]) == *expected;
        ensure!(is_right, "{name}: expected {expected:?} in {answer}");
    }
    let times =
        latency::medians(&Vec::from_iter(cases.iter().map(|case| (server, &*case.request))))?;
    Ok(latency::lines(&Vec::from_iter(cases.iter().map(|case| case.name.clone()).zip(times))))
}

/// Sixteen connections create documents, in sixteen trees that share nothing and then in one folder.
fn writers(server: &Server) -> Result<Vec<Line>> {
    let (token, mut client) = (token(OWNER)?, Client::of(server)?);
    let mut boards = Vec::new();
    for board in FOLDERS + 1..=FOLDERS + 16 {
        // The owner makes it under the top, where it may, and then takes it out.
        let query = format!(
            r#"mutation {{ create_folder(attributes: {{id: "{0}", parent: "{1}"}}) {{ id }}
                update_folder(where: {{id: "{0}"}}, attributes: {{parent: null}}) {{ id }} }}"#,
            id(board),
            id(1)
        );
        let answer = client.ask(&to_gauze(&token, &query, json!({})))?;
        ensure!(answer.get("errors").is_none(), "{answer}");
        boards.push(to_gauze(&token, &create_in(Some(board)), json!({})));
    }
    let mut rates = [Vec::new(), Vec::new()];
    for _ in 0..5 {
        for (requests, rates) in [&boards[..], &boards[..1]].into_iter().zip(&mut rates) {
            rates.push(load::round(server, requests, 2)?.per_second);
        }
    }
    let [apart, together] = rates.map(|mut rates| {
        rates.sort_by(f64::total_cmp);
        rates[rates.len() / 2]
    });
    Ok(vec![
        ("**creates a second, by 16 writers under 16 boards**".to_owned(), format!("{apart:.0}")),
        ("under one board".to_owned(), format!("{together:.0} ({:.2})", together / apart)),
    ])
}

/// Moves and deletes two trees: one whose rows were made together, and one whose rows are scattered.
fn large_writes(server: &Server, data: &Data<'_>, entities: &Path) -> Result<Vec<Line>> {
    let (token, mut client) = (token(OWNER)?, Client::of(server)?);
    let mut timed = |mutation: String| {
        let start = Instant::now();
        let answer = client.ask(&to_gauze(
            &token,
            &format!("mutation {{ {mutation} {{ id }} }}"),
            json!({}),
        ))?;
        ensure!(values_at(&answer, &["id"]).len() == 1, "{mutation}: {answer}");
        Ok(start.elapsed())
    };
    let put = |folder, parent| {
        format!(
            r#"update_folder(where: {{id: "{}"}}, attributes: {{parent: "{}"}})"#,
            id(folder),
            id(parent)
        )
    };
    // Folder 2 has the children 8 to 13. It keeps three of them, and half of the fourth.
    for folder in [12, 13, 62, 63, 64] {
        timed(put(folder, 3))?;
    }
    let trees =
        [("100,000 rows made together", import(data, entities)?), ("102,000 scattered rows", 2)];
    let (before, mut lines) = (server.peak_memory()?, Vec::new());
    for (rows, top) in trees {
        for (name, mutation) in [
            ("moving them one level down", put(top, 4)),
            ("five levels further", put(top, 9000)),
            ("back to the top", put(top, 1)),
            ("deleting them", format!(r#"delete_folder(where: {{id: "{}"}})"#, id(top))),
        ] {
            lines.push((format!("{rows}: {name}"), seconds(timed(mutation)?)));
        }
    }
    lines.push((
        "the server's peak memory, before and after those".to_owned(),
        format!("{before} MiB, {} MiB", server.peak_memory()?),
    ));
    Ok(lines)
}

/// Stores a folder in the top one, with 100 folders of 1,000 documents each, and gives its number.
fn import(data: &Data<'_>, entities: &Path) -> Result<u64> {
    const TOP: u64 = 2 * DOCUMENTS;
    let (rows, mut seeder) = (DOCUMENTS / 10, Seeder::start(data, &gauze_binary()?, entities)?);
    let folder = |n| seed::row(TOP + n, json!({ "parent": id(if n == 1 { 1 } else { TOP + 1 }) }));
    seeder.create("folder", (1..=101).map(folder))?;
    seeder.create(
        "document",
        (1..=rows).map(|n| seed::note(TOP + n, json!({ "folder": id(TOP + 2 + n % 100) }))),
    )?;
    seeder.grant(&[Grants {
        target: ("document", Some(Box::new(|n| TOP + n))),
        ..Grants::of_others(rows, 0)
    }])?;
    data.settle().map(|()| TOP + 1)
}

fn seconds(time: Duration) -> String {
    format!("{:.1} s", time.as_secs_f64())
}
