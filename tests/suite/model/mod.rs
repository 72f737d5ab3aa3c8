//! The server against a reference: a small program in memory that shares no code with it.
//!
//! `GAUZE_TEST_OPERATIONS=1000000 cargo test --release model` runs it long, and
//! `GAUZE_TEST_SEED` gives other cases.

mod filters;
mod generate;
mod kinds;
mod leaks;
mod live;
mod operation;
mod promises;
mod reference;
mod rules;
mod sharing;
mod subscribers;
mod trees;

use std::{
    cell::{Cell, RefCell},
    collections::BTreeMap,
};

use proptest::{collection::vec, prelude::any, test_runner::TestRunner};
use serde_json::{Value, json};

use self::{
    generate::Generator,
    kinds::{Kind, Who},
    operation::{Operation, Page, document},
    reference::{Reference, attributes, unique_key},
};
use crate::support::{Client, Clock, World, block_on, id, seeded, without_refresh};

const STEPS_IN_A_CASE: usize = 250;

/// A nested operation counts once for each row that it runs under.
fn wanted_operations() -> usize {
    std::env::var("GAUZE_TEST_OPERATIONS").map_or(5000, |wanted| wanted.parse().unwrap())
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

/// The reference does not learn the ids of the rows that `share` makes until it sees the tables.
fn forget_ids(data: &mut Value) {
    if let Some(rows) = data["o0"].as_array_mut() {
        rows.iter_mut().for_each(|row| row["attributes"]["id"] = Value::Null);
    }
}

struct Trial {
    world: World,
    clock: Clock,
    reference: Reference,
    /// Pages that a cursor leads to, and whether it is the database realm's. Anyone may go on with one.
    open_pages: Vec<(Operation, bool)>,
}

impl Trial {
    async fn start() -> Self {
        let app = crate::entities::builder().entity::<crate::entities::Team>().build().unwrap();
        let (world, clock) = World::with_clock(without_refresh(app)).await;
        let mut trial =
            Self { world, clock, reference: Reference::default(), open_pages: Vec::new() };
        // Chance alone seldom gets as far as a team in a team that has members, and rows to use.
        let (founder, mut member) = (&kinds::AGENTS[0], (json!("user"), json!(id(2))));
        for _ in 0..2 {
            trial
                .send(
                    founder,
                    &[Operation::new(kinds::TEAM, "create"), Operation::new(kinds::NOTE, "create")],
                )
                .await;
            let [team, note] = [kinds::TEAM, kinds::NOTE]
                .map(|kind| trial.reference.tables.of(kind).last().unwrap()["id"].clone());
            let group = (json!("team"), team.clone());
            for (holder, table, row, methods) in [
                (&member, "team", team, &["member"][..]),
                (&group, "note", note, &["read", "update"]),
            ] {
                let attributes = json!({
                    "agent_type": holder.0, "agent_id": holder.1, "agent_role": "leaf",
                    "entity_type": table, "entity_id": row, "methods": methods,
                });
                trial
                    .send(
                        founder,
                        &[Operation { attributes, ..Operation::new(kinds::WHITELIST, "share") }],
                    )
                    .await;
            }
            member = group;
        }
        trial
    }

    /// Lets a day pass, tries a promise, or sends a request. Gives a word for what came of each operation.
    async fn step(&mut self, seed: u64) -> Vec<String> {
        let mut generator = Generator::new(seed, &self.reference.tables, self.reference.today);
        let who = generator.who();
        if generator.chance(2) {
            self.reference.today += 1;
            self.clock.set(self.reference.today);
            self.reference.tables.expire(self.reference.today);
        } else if who != Who::Trusted && generator.chance(15) {
            return self.do_as_foretold(&who, seed).await;
        }

        let mut generator = Generator::new(!seed, &self.reference.tables, self.reference.today);
        let is_trusted = who == Who::Trusted;
        let goes_on = self.open_pages.last().is_some_and(|(_, realm)| *realm == is_trusted)
            && generator.chance(40);
        let writes = generator.chance(60);
        let operations = match self.open_pages.pop_if(|_| goes_on) {
            Some((page, _)) => vec![page],
            None => generator.request(&who, writes),
        };
        let words = self.send(&who, &operations).await;
        let outcome = |(operation, word): (&Operation, &str)| {
            let kind = if operation.kind.is_declared() { "declared" } else { operation.kind.name };
            format!("{} {kind}: {word}", if goes_on { "page" } else { operation.method })
        };
        operations.iter().zip(words).filter(|_| !is_trusted).map(outcome).collect()
    }

    /// Sends one request to both, and compares the answers and then the tables.
    async fn send(&mut self, who: &Who, operations: &[Operation]) -> Vec<&'static str> {
        let (query, before) = (document(operations, &[]), self.reference.tables.clone());
        let mut response = client(&self.world, who).send(&query).await;
        let ids =
            |(number, operation)| created_ids(operation, &response["data"][format!("o{number}")]);
        self.reference.new_ids = operations.iter().enumerate().flat_map(ids).collect();
        let (mut data, mut codes) = self.reference.request(who, operations);

        if let Some(info) = response.pointer_mut("/data/o0/page_info") {
            self.keep_cursors(&operations[0], info, *who == Who::Trusted);
        }
        if operations[0].is_sharing() {
            [&mut data, &mut response["data"]].into_iter().for_each(forget_ids);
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
        if operations[0].writes() && data.to_string().contains("attributes") {
            // A table that the server alone has changed shows at the end of the case.
            let tables = &self.reference.tables;
            let changed: Vec<_> =
                kinds::all().filter(|kind| before.of(kind) != tables.of(kind)).collect();
            self.compare_tables(&changed, &query).await;
            promises::assert_nothing_widened(who, &before, &self.reference.tables, &query);
        }

        let word = |value: &Value| match &value.get("nodes").unwrap_or(value)[0] {
            _ if value.is_null() => codes[0],
            first if first.is_null() || first["count"] == 0 => "nothing",
            first if first.get("attributes") == Some(&Value::Null) => "hidden",
            _ => "rows",
        };
        data.as_object().unwrap().values().map(word).collect()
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

    async fn compare_tables(&mut self, kinds: &[&'static Kind], after: &str) {
        if kinds.is_empty() {
            return;
        }
        let reads: Vec<_> = kinds
            .iter()
            .map(|kind| Operation { limit: Some(100_000), ..Operation::new(kind, "read") })
            .collect();
        let response = self.world.trusted.send(&document(&reads, &[])).await;
        for (number, kind) in kinds.iter().enumerate() {
            let stored = response["data"][format!("o{number}")].as_array().unwrap();
            let mut stored: Vec<_> = stored.iter().map(|row| row["attributes"].clone()).collect();
            let rows = self.reference.tables.of_mut(kind);
            for row in rows
                .iter_mut()
                .filter(|row| row["id"].as_str().is_none_or(|id| id.starts_with("ffff")))
            {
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

#[test]
fn the_server_and_the_reference_agree_on_every_answer_and_every_table() {
    let outcomes = RefCell::new(BTreeMap::<String, usize>::new());
    let operations = Cell::new(0);
    let trial = |seeds: Vec<u64>| {
        block_on(async {
            let mut trial = Trial::start().await;
            for seed in seeds {
                for outcome in trial.step(seed).await {
                    *outcomes.borrow_mut().entry(outcome).or_default() += 1;
                }
            }
            trial.compare_tables(&Vec::from_iter(kinds::all()), "the last request").await;
            operations.set(operations.get() + trial.reference.operations);
            trial.world.gauze.close().await;
        });
        Ok(())
    };
    let mut runner = seeded(1);
    while operations.get() < wanted_operations() {
        // A runner that has had its one case runs no other.
        runner = TestRunner::new_with_rng(runner.config().clone(), runner.new_rng());
        runner.run(&vec(any::<u64>(), STEPS_IN_A_CASE), trial).unwrap();
        println!("{} operations agree", operations.get());
    }

    // Agreeing on nothing but refusals would prove little.
    let outcomes = outcomes.into_inner();
    println!("{outcomes:?}");
    let mut wanted = vec!["page declared: rows".to_owned(), "update declared: hidden".to_owned()];
    for method in ["share", "unshare", "transfer"] {
        wanted.extend(["rows", "FORBIDDEN"].map(|word| format!("{method} whitelist: {word}")));
    }
    for question in promises::QUESTIONS {
        wanted.extend([true, false].map(|answer| format!("foretold {question}: {answer}")));
    }
    wanted.push("foretold through a group".to_owned());
    for kind in ["declared", "whitelist", "blacklist", "relationship"] {
        wanted.push(format!("create {kind}: CONFLICT"));
        for method in crate::support::METHODS {
            wanted.extend(["rows", "FORBIDDEN"].map(|word| format!("{method} {kind}: {word}")));
        }
    }
    wanted.retain(|outcome| !outcomes.contains_key(outcome));
    assert!(wanted.is_empty(), "these never came up: {wanted:?}");
}
