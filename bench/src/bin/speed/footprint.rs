//! What the access rows take on disk, and how long a start takes.

use std::time::Instant;

use anyhow::{Result, ensure};
use gauze_bench::{Server, gauze_binary, median, repository};
use serde_json::json;

use crate::{
    client::{Client, to_gauze, token},
    contestants::{self, Question},
    data::Engine,
    print_table,
};

const AUTHORS: u64 = 200;
const NOTES_AT_ONCE: usize = 10;
const NOTES: usize = 30_000;

pub fn run(engines: &[Engine]) -> Result<()> {
    let heading = ["Database", "Bytes of access storage for a row", "Start-up, ms"];
    let mut table = vec![heading.map(str::to_owned).to_vec()];
    for engine in engines {
        let data = engine.database("footprint")?;
        let mut serve = data.command(&gauze_binary()?);
        serve.arg("serve").current_dir(repository().join("bench"));

        let create = |n| {
            format!(r#"n{n}: create_note(attributes: {{title: "", body: ""}}) {{ __typename }} "#)
        };
        let creates =
            format!("mutation {{ {} }}", String::from_iter((0..NOTES_AT_ONCE).map(create)));
        let server = Server::start(&mut serve)?;
        let mut client = Client::of(&server)?;
        for author in (0..AUTHORS).cycle().take(NOTES / NOTES_AT_ONCE) {
            let answer = client.ask(&to_gauze(&token(author)?, &creates, json!({})))?;
            ensure!(answer["data"]["n0"].is_array(), "a create failed: {answer}");
        }
        let bytes = data.number(engine.either(
            "SELECT pg_total_relation_size('__gauze_access')",
            "SELECT sum(pgsize) FROM dbstat WHERE name LIKE '%gauze_access%'",
        ))?;

        let (page, mut starts) = (contestants::gauze(Question::Page, &token(0)?), Vec::new());
        for _ in 0..9 {
            let start = Instant::now();
            let server = Server::start(&mut serve)?;
            let answer = Client::of(&server)?.ask(&page)?;
            starts.push(start.elapsed());
            ensure!(answer["data"]["read_note"][19].is_object(), "a read failed: {answer}");
        }
        let figures = [bytes as u128 / NOTES as u128, median(starts).as_millis()];
        table.push(
            [engine.name().to_owned()].into_iter().chain(figures.map(|n| n.to_string())).collect(),
        );
    }
    print_table("Footprint", &table);
    Ok(())
}
