//! Gauze against its peers, and against itself as the data grows. It prints Markdown.
//!
//! The arguments name the parts to run, the databases, or both. The default is all of each.
//! If `BENCH_BASELINE` names another build of `gauze`, the two builds are compared instead.

mod accounts;
mod builds;
mod chart;
mod client;
#[expect(dead_code, reason = "only the tests stop, promote or secure their cluster")]
#[path = "../../../../tests/suite/support/cluster.rs"]
mod cluster;
mod contestants;
mod data;
mod footprint;
mod growth;
mod inheritance;
mod latency;
mod live;
mod load;
mod peers;
mod queries;
mod replicas;
mod seed;
mod subscribers;
mod variants;
mod whole_board;
mod writes;

use anyhow::{Result, ensure};

use self::{data::Engine, latency::Line};

const PARTS: [&str; 12] = [
    "peers",
    "board",
    "writes",
    "replicas",
    "pooler",
    "growth",
    "inheritance",
    "queries",
    "accounts",
    "live",
    "footprint",
    "builds",
];
const ENGINES: [&str; 2] = ["postgres", "sqlite"];

fn main() -> Result<()> {
    let given: Vec<String> = std::env::args().skip(1).collect();
    for word in &given {
        let known = [&PARTS[..], &ENGINES].concat();
        ensure!(known.contains(&word.as_str()), "{word:?} is unknown; use {}", known.join(", "));
    }
    let is_chosen = |word: &str, among: &[&str]| {
        given.iter().any(|own| own == word) || !given.iter().any(|own| among.contains(&&**own))
    };
    let mut engines = Vec::new();
    if is_chosen("postgres", &ENGINES) {
        engines.push(Engine::Postgres(cluster::Cluster::start()));
    }
    if is_chosen("sqlite", &ENGINES) {
        engines.push(Engine::Sqlite(tempfile::tempdir()?));
    }

    if let Some(baseline) = std::env::var_os("BENCH_BASELINE") {
        if given.iter().any(|word| word == "live") {
            return live::against(baseline.as_ref(), &engines);
        }
        return engines.iter().try_for_each(|engine| variants::against(baseline.as_ref(), engine));
    }
    if is_chosen("peers", &PARTS) {
        chart::write(&engines.iter().map(peers::run).collect::<Result<Vec<_>>>()?)?;
    }
    if is_chosen("board", &PARTS) {
        engines.iter().try_for_each(whole_board::run)?;
    }
    if is_chosen("writes", &PARTS) {
        engines.iter().try_for_each(writes::run)?;
    }
    if is_chosen("replicas", &PARTS) {
        engines.iter().try_for_each(replicas::run)?;
    }
    if is_chosen("pooler", &PARTS) {
        engines.iter().try_for_each(variants::behind_a_pooler)?;
    }
    if is_chosen("growth", &PARTS) {
        growth::run(&engines)?;
    }
    if is_chosen("inheritance", &PARTS) {
        inheritance::run(&engines)?;
    }
    if is_chosen("queries", &PARTS) {
        queries::run(&engines)?;
    }
    if is_chosen("accounts", &PARTS) {
        accounts::run(&engines)?;
    }
    if is_chosen("live", &PARTS) {
        live::run(&engines)?;
    }
    if is_chosen("footprint", &PARTS) {
        footprint::run(&engines)?;
    }
    if is_chosen("builds", &PARTS) {
        builds::run()?;
    }
    Ok(())
}

/// Prints a table with a column of figures for each database.
fn print_lines(
    title: &str,
    engines: &[Engine],
    measure: impl Fn(&Engine) -> Result<Vec<Line>>,
) -> Result<()> {
    let mut table = vec![vec!["Case".to_owned()]];
    for engine in engines {
        eprintln!("{}: {title}", engine.name());
        let lines = measure(engine)?;
        table[0].push(engine.name().to_owned());
        table.resize(lines.len() + 1, Vec::new());
        for (row, (name, figure)) in table[1..].iter_mut().zip(lines) {
            row.extend(row.is_empty().then_some(name));
            row.push(figure);
        }
    }
    print_table(&format!("{title}. A ratio is to the line in bold above it"), &table);
    Ok(())
}

/// Prints a table, each row as its cells.
fn print_table(title: &str, rows: &[Vec<String>]) {
    println!("\n### {title}\n");
    for (number, row) in rows.iter().enumerate() {
        println!("| {} |", row.join(" | "));
        if number == 0 {
            println!("|{}", "---|".repeat(row.len()));
        }
    }
}
