//! How fast a request past a limit is refused, and how time grows with size below the limits, with
//! the server held to 512 MiB. It uses SQLite, or the empty database that its argument names.

use std::{
    process::Command,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use gauze_bench::{SYSTEM_SECRET, Server, gauze_binary, median, output};
use serde_json::{Value, json};

const APP: &str = r#"
[entities.note]
methods = { create = "public", read = "public", count = "public", update = "public" }
fields = { rank = { type = "int", indexed = true }, body = "text", data = "json" }
"#;

const MIB: usize = 1 << 20;

fn query(text: &str) -> String {
    json!({ "query": text }).to_string()
}

fn with_variable(json: &str) -> String {
    let text = "mutation($v: JSON) { create_note(attributes: {data: $v}) { __typename } }";
    format!(r#"{{"query": "{text}", "variables": {{"v": {json}}}}}"#)
}

fn with_literal(literal: &str) -> String {
    query(&format!("mutation {{ create_note(attributes: {{data: {literal}}}) {{ __typename }} }}"))
}

fn list(item: &str, items: usize) -> String {
    format!("[{}]", vec![item; items].join(","))
}

fn numbered(count: usize, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect::<Vec<_>>().join(" ")
}

/// Requests that are as far past a limit, or as invalid, as the body's size allows.
fn refused() -> Vec<(&'static str, String)> {
    let doubling = numbered(60, |n| format!("fragment F{n} on Query {{ ...F{0} ...F{0} }}", n + 1));
    let deep = "read_note { query { ".repeat(30) + "__typename" + &" } }".repeat(30);
    vec![
        ("a body of 64 MiB", " ".repeat(64 * MIB)),
        ("7 million `[` in a document", with_literal(&"[".repeat(7 * MIB))),
        ("7 million `[` in variables", with_variable(&"[".repeat(7 * MIB))),
        ("selections 61 deep", query(&format!("{{ {deep} }}"))),
        ("3.5 million fields", query(&format!("{{ {} }}", "a ".repeat(7 * MIB / 2)))),
        (
            "fragments that double 60 times",
            query(&format!("{{ ...F0 }} {doubling} fragment F60 on Query {{ __typename }}")),
        ),
        ("a list of 3.5 million in a document", with_literal(&list("0", 7 * MIB / 2))),
        ("a list of 3.5 million in variables", with_variable(&list("0", 7 * MIB / 2))),
        ("35 lists of 100,000 in a document", with_literal(&list(&list("0", 100_000), 35))),
        ("25 lists of 100,000 in variables", with_variable(&list(&list("{}", 100_000), 25))),
        ("a million directives", query(&format!("{{ __typename {} }}", "@a ".repeat(MIB)))),
        ("400,000 operations", query(&numbered(400_000, |n| format!("query a{n}{{a}}")))),
        (
            "a list of 100,000 in a fragment spread 3,000 times",
            query(&format!(
                "{{ {} }} fragment F on Query {{ count_note(where_in: {{rank: {}}}) {{ __typename }} }}",
                "...F ".repeat(3000),
                list("0", 100_000)
            )),
        ),
        ("an unknown field of 7 million letters", query(&format!("{{ {} }}", "a".repeat(7 * MIB)))),
        (
            "200,000 unknown arguments",
            query(&format!(
                "{{ count_note({}) {{ count }} }}",
                numbered(200_000, |n| format!("argument_{n}: 1"))
            )),
        ),
        (
            "200,000 unused variables",
            query(&format!(
                "query({}) {{ __typename }}",
                numbered(200_000, |n| format!("$v{n}: Int"))
            )),
        ),
        ("limit: 2147483647", query("{ read_note(limit: 2147483647) { __typename } }")),
    ]
}

/// A name, the largest size within the limits, and a request of a given size.
type Sized = (&'static str, usize, fn(usize) -> String);

const ACCEPTED: [Sized; 9] = [
    ("bytes of one text", 8_000_000, |bytes| with_variable(&format!("\"{}\"", "x".repeat(bytes)))),
    ("bytes of one text, in a document", 8_000_000, |bytes| {
        with_literal(&format!("\"{}\"", "x".repeat(bytes)))
    }),
    ("`where_in` items", 100_000, |items| {
        let text = "query($l: [Int]) { count_note(where_in: {rank: $l}) { count } }";
        json!({ "query": text, "variables": { "l": Value::from_iter(0..items) } }).to_string()
    }),
    ("`where_in` items, in a document", 100_000, |items| {
        query(&format!(
            "{{ count_note(where_in: {{rank: {}}}) {{ count }} }}",
            Value::from_iter(0..items)
        ))
    }),
    ("values", 490_000, |values| with_variable(&list(&list("0", values / 10), 10))),
    ("values, in a document", 490_000, |values| with_literal(&list(&list("0", values / 10), 10))),
    ("fields", 10_000, |fields| {
        query(&format!("{{ {} }}", numbered(fields, |n| format!("a{n}: __typename"))))
    }),
    ("operations", 5_000, |operations| {
        query(&format!(
            "{{ {} }}",
            numbered(operations, |n| format!("a{n}: count_note(where: {{rank: {n}}}) {{ count }}"))
        ))
    }),
    ("rows", 90_000, |rows| {
        let read = |limit: usize| format!("read_note(where: {{rank: 1}}, limit: {limit})");
        query(&format!(
            "{{ {} {{ query {{ {} {{ attributes {{ id }} }} }} }} }}",
            read(rows / 1000),
            read(1000)
        ))
    }),
];

fn main() -> Result<()> {
    let (binary, folder) = (gauze_binary()?, tempfile::tempdir()?);
    std::fs::write(folder.path().join("entities.toml"), APP)?;
    let database = std::env::args().nth(1).unwrap_or_else(|| "sqlite://gauze.db".to_owned());
    let capped = |arguments: &str| {
        let mut command = Command::new("sh");
        command.args(["-c", &format!("ulimit -d 524288 && exec \"$0\" {arguments}")]).arg(&binary);
        command.current_dir(&folder).env("GAUZE_SYSTEM_JWT_SECRET", SYSTEM_SECRET);
        command.env("GAUZE_DATABASE_URL", &database);
        command
    };
    let agent = "--agent-type gauze__agent_user --agent-id 00000000-0000-0000-0000-000000000001";
    let token = output(&mut capped(&format!("token {agent}")))?;
    let start = || Server::start(&mut capped("serve --listen 127.0.0.1:0"));
    let time = |server: &Server, body: &str, is_refused: bool| -> Result<Duration> {
        let mut times = Vec::new();
        for round in 0..5 {
            // A comment of its own keeps each document out of the server's cache.
            let body = body.replacen("{ ", &format!("{{ #{round}\\n"), 1);
            let started = Instant::now();
            let answer = server.post("/system/graphql", &token, &body)?;
            times.push(started.elapsed());
            let is_right = if is_refused {
                answer.contains("LIMIT_EXCEEDED") || answer.contains("VALIDATION_FAILED")
            } else {
                answer.starts_with("{\"data\"")
            };
            ensure!(is_right, "an unexpected answer: {answer:.300}");
        }
        Ok(median(times))
    };
    let creates =
        numbered(200, |n| format!("a{n}: create_note(attributes: {{rank: 1}}) {{ __typename }}"));
    time(&start()?, &query(&format!("mutation {{ {creates} }}")), false)?;

    println!("| Refused | Time | Peak memory |\n|---|---|---|");
    let mut slowest = Duration::ZERO;
    for (name, body) in refused() {
        let server = start()?;
        let taken = time(&server, &body, true)?;
        println!("| {name} | {taken:.1?} | {} MiB |", server.peak_memory()?);
        slowest = slowest.max(taken);
    }
    println!("\n| Accepted | A tenth | All | Ratio | Peak memory |\n|---|---|---|---|---|");
    for (name, size, request) in ACCEPTED {
        let server = start()?;
        let (tenth, all) =
            (time(&server, &request(size / 10), false)?, time(&server, &request(size), false)?);
        let ratio = all.as_secs_f64() / tenth.as_secs_f64();
        println!(
            "| {size} {name} | {tenth:.1?} | {all:.1?} | {ratio:.1} | {} MiB |",
            server.peak_memory()?
        );
    }
    ensure!(slowest < Duration::from_secs(1), "a refusal took more than a second");
    Ok(())
}
