//! The server against a reference: a small program in memory that shares no code with it.
//!
//! `GAUZE_TEST_OPERATIONS=1000000 cargo test --release model` runs it long.

mod filters;
mod generate;
mod kinds;
mod leaks;
mod operation;
mod reference;
mod rules;

use std::{cell::RefCell, collections::BTreeMap};

use proptest::{collection::vec, prelude::any};
use serde_json::{Value, json};

use self::{
    generate::Generator,
    kinds::Who,
    operation::{Operation, Page, document},
    reference::{Reference, attributes, unique_key},
};
use crate::support::{Client, World, block_on, seeded};

const REQUESTS_IN_A_CASE: usize = 400;

/// How many cases make up the wanted number of operations. A request has one at least.
fn cases(usual: u32) -> u32 {
    std::env::var("GAUZE_TEST_OPERATIONS")
        .map_or(usual, |wanted| wanted.parse::<u32>().unwrap().div_ceil(REQUESTS_IN_A_CASE as u32))
}

fn client(world: &World, who: &Who) -> Client {
    match who {
        Who::Trusted => world.trusted.clone(),
        Who::Anonymous => world.anonymous(),
        Who::Agent(agent_type, number) => world.agent(agent_type, *number),
    }
}

/// The ids of the rows that a response says were created, in document order.
fn created_ids(operation: &Operation, value: &Value) -> Vec<Value> {
    let rows = value.get("nodes").unwrap_or(value).as_array().into_iter().flatten();
    rows.flat_map(|row| {
        let own = (operation.method == "create").then(|| row["_metadata"]["id"].clone());
        let nested = operation.nested.iter();
        own.into_iter()
            .chain(nested.flat_map(|(_, nested)| created_ids(nested, &row["under"][nested.name()])))
    })
    .collect()
}

struct Trial {
    world: World,
    reference: Reference,
    /// Pages that a cursor leads to, and whether it is the database realm's. Anyone may go on with one.
    open_pages: Vec<(Operation, bool)>,
}

impl Trial {
    /// Sends one request to both, and compares the answers and then the tables. Gives a word for
    /// what happened to each operation.
    async fn step(&mut self, seed: u64) -> Vec<String> {
        let mut generator = Generator::new(seed, &self.reference.tables);
        let who = generator.who();
        let is_trusted = who == Who::Trusted;
        let goes_on = self.open_pages.last().is_some_and(|(_, realm)| *realm == is_trusted)
            && generator.chance(40);
        let writes = generator.chance(55);
        let operations = match self.open_pages.pop_if(|_| goes_on) {
            Some((page, _)) => vec![page],
            None => generator.request(&who, writes),
        };

        let query = document(&operations, &[]);
        let mut response = client(&self.world, &who).send(&query).await;
        let ids =
            |(number, operation)| created_ids(operation, &response["data"][format!("o{number}")]);
        self.reference.new_ids = operations.iter().enumerate().flat_map(ids).collect();
        let (data, mut codes) = self.reference.request(&who, &operations);

        if let Some(info) = response.pointer_mut("/data/o0/page_info") {
            self.keep_cursors(&operations[0], info, is_trusted);
        }
        let errors = response["errors"].as_array().into_iter().flatten();
        let mut actual_codes: Vec<_> =
            errors.map(|error| error["extensions"]["code"].as_str().unwrap()).collect();
        actual_codes.sort_unstable();
        codes.sort_unstable();
        assert!(
            (&response["data"], &actual_codes) == (&data, &codes),
            "{who:?}: {query}\nserver:    {response}\nreference: {data} {codes:?}"
        );
        if operations[0].writes() && data.to_string().contains("_metadata") {
            self.compare_tables(&query).await;
        }

        let outcome = |(number, operation): (usize, &Operation)| {
            let value = &data[format!("o{number}")];
            let first = &value.get("nodes").unwrap_or(value)[0];
            let word = match first {
                _ if value.is_null() => codes[0],
                _ if first.is_null() || first["count"] == 0 => "nothing",
                _ if first.get("attributes") == Some(&Value::Null) => "hidden",
                _ => "rows",
            };
            let kind = if operation.kind.is_declared() { "declared" } else { operation.kind.name };
            format!("{} {kind}: {word}", if goes_on { "page" } else { operation.method })
        };
        let by_agent = operations.iter().enumerate().filter(|_| !is_trusted);
        by_agent.map(outcome).collect()
    }

    /// Takes the cursors out of `info`, since they are the server's own affair.
    fn keep_cursors(&mut self, operation: &Operation, info: &mut Value, is_trusted: bool) {
        for (end, side) in ["previous", "next"].into_iter().enumerate() {
            let cursor = info.as_object_mut().unwrap().remove(&format!("{side}_cursor")).unwrap();
            assert_eq!(info[format!("has_{side}_page")], cursor.is_string());
            if let (Value::String(cursor), Some(ends)) = (cursor, &self.reference.page_ends) {
                let page = Page::Beyond { row: ends[end].clone(), backwards: end == 0, cursor };
                self.open_pages
                    .push((Operation { page: Some(page), ..operation.clone() }, is_trusted));
            }
        }
    }

    async fn compare_tables(&mut self, after: &str) {
        let reads: Vec<_> = kinds::all()
            .map(|kind| Operation { limit: Some(100_000), ..Operation::new(kind, "read") })
            .collect();
        let response = self.world.trusted.send(&document(&reads, &[])).await;
        for (number, kind) in kinds::all().enumerate() {
            let stored = response["data"][format!("o{number}")].as_array().unwrap();
            let mut stored: Vec<_> = stored.iter().map(|row| row["attributes"].clone()).collect();
            let rows = self.reference.tables.of_mut(kind);
            for row in rows.iter_mut().filter(|row| row["id"].is_null()) {
                let key = unique_key(kind, row);
                let same = stored.iter().find(|stored| unique_key(kind, stored) == key);
                row["id"] = same.map_or(json!("missing"), |same| same["id"].clone());
            }
            let mut expected: Vec<_> =
                rows.iter().map(|row| attributes(kind, row, &Who::Trusted)).collect();
            for rows in [&mut stored, &mut expected] {
                rows.sort_by(|left, right| left["id"].as_str().cmp(&right["id"].as_str()));
            }
            assert_eq!(stored, expected, "{} after {after}", kind.name);
        }
    }
}

async fn world() -> World {
    World::limited(|limits| limits.max_limit = 100_000).await
}

#[test]
fn the_server_and_the_reference_agree_on_every_answer_and_every_table() {
    let outcomes = RefCell::new(BTreeMap::<String, usize>::new());
    let trial = |seeds: Vec<u64>| {
        block_on(async {
            let mut trial = Trial {
                world: world().await,
                reference: Reference::default(),
                open_pages: Vec::new(),
            };
            for seed in seeds {
                for outcome in trial.step(seed).await {
                    *outcomes.borrow_mut().entry(outcome).or_default() += 1;
                }
            }
            trial.compare_tables("the last request").await;
            trial.world.gauze.close().await;
        });
        Ok(())
    };
    seeded(cases(8)).run(&vec(any::<u64>(), REQUESTS_IN_A_CASE), trial).unwrap();

    // Agreeing on nothing but refusals would prove little.
    let outcomes = outcomes.into_inner();
    println!("{outcomes:?}");
    let mut wanted = vec!["page declared: rows".to_owned(), "update declared: hidden".to_owned()];
    for kind in ["declared", "whitelist", "blacklist", "relationship"] {
        wanted.push(format!("create {kind}: CONFLICT"));
        for method in crate::support::METHODS {
            wanted.extend(["rows", "FORBIDDEN"].map(|word| format!("{method} {kind}: {word}")));
        }
    }
    wanted.retain(|outcome| !outcomes.contains_key(outcome));
    assert!(wanted.is_empty(), "these never came up: {wanted:?}");
}
