//! Two databases that differ only in what a caller may not see give it the same bytes.

use std::cell::Cell;

use proptest::prelude::any;
use serde_json::{Value, json};

use super::{
    client,
    generate::Generator,
    kinds::{self, AGENTS, EDGES, Kind, Who, by_table},
    operation::{Operation, Page, Row, document},
    reference::{Reference, Tables, unique_key},
    rules::{Rules, ends},
    wanted_operations,
};
use crate::support::{World, block_on, code_of, id, seeded};

/// Tables as some hundreds of writes leave them.
fn lived_in(seed: u64) -> Tables {
    let mut reference = Reference::default();
    let mut next_id = 1000;
    for step in 0..300 {
        let mut generator = Generator::new(seed.wrapping_add(step << 32), &reference.tables, 0);
        let who = generator.who();
        let operations = generator.request(&who, true);
        reference.request(&who, &operations);
        for kind in kinds::BUILT_IN {
            for row in reference.tables.of_mut(kind).iter_mut().filter(|row| row["id"].is_null()) {
                next_id += 1;
                row["id"] = id(next_id).into();
            }
        }
    }
    reference.tables
}

fn is_hidden(rules: &Rules<'_>, kind: &Kind, row: &Row) -> bool {
    let is_seen = |kind, row| rules.passes(kind, "read", row) || rules.passes(kind, "count", row);
    if kind != EDGES {
        return !is_seen(kind, row);
    }
    // A count under a row tells of edges from a row that may be read to one that may be counted.
    let is_end_seen = |(table, id): &(Value, Value)| {
        rules.who.is(table, id)
            || rules.passes(by_table(table).unwrap(), "read", &json!({ "id": id }))
    };
    let is_end_counted =
        |(table, id): &(Value, Value)| rules.may(by_table(table).unwrap(), "count", id);
    !ends(row).iter().all(|end| is_end_seen(end) || is_end_counted(end))
}

/// The same tables, with hidden rows taken away, changed and added, and closed fields changed.
fn disguised(tables: &Tables, who: &Who, seed: u64) -> Tables {
    let (rules, mut generator) = (&Rules::new(tables, who), Generator::new(seed, tables, 0));
    let mut other = tables.clone();
    for kind in kinds::all() {
        let rows = other.of_mut(kind);
        rows.retain(|row| !is_hidden(rules, kind, row) || generator.chance(50));
        for row in rows.iter_mut().filter(|_| kind.is_declared()) {
            let is_hidden = is_hidden(rules, kind, row);
            for field in kind.fields.iter().filter(|field| **field != "slug") {
                if is_hidden || !who.sees_field(field) {
                    row[field] = generator.value(field);
                }
            }
        }
        for number in 0..12 {
            let mut row = generator.row(&Who::Trusted, kind);
            row["id"] = id(if number < 4 { number + 1 } else { 5000 + number }).into();
            (row["created_at"], row["updated_at"]) = (json!(number * 20), json!(number * 30));
            let key = unique_key(kind, &row);
            let clashes = |stored: &Row| {
                stored["id"] == row["id"] || (key.is_some() && unique_key(kind, stored) == key)
            };
            if Reference::default().check_values(&row).is_ok()
                && !other.of(kind).iter().any(clashes)
            {
                // Whether an access row is seen can depend on its being there.
                other.of_mut(kind).push(row.clone());
                if !is_hidden(&Rules::new(&other, who), kind, &row) {
                    other.of_mut(kind).pop();
                }
            }
        }
    }
    for block in other
        .of_mut(kinds::BLACKLIST)
        .iter_mut()
        .filter(|row| who.holds(row) && row["agent_role"] == "leaf")
    {
        block["granted_by_id"] = generator.value("id");
    }
    other
}

async fn loaded(tables: &Tables) -> World {
    let (world, _) = World::with_teams().await;
    let import = |kind: &'static Kind, row: &Row| {
        let mut attributes = row.clone();
        for time in ["created_at", "updated_at"] {
            attributes[time] =
                format!("2026-01-01T00:00:00.{:06}Z", row[time].as_u64().unwrap()).into();
        }
        if [kinds::WHITELIST, kinds::BLACKLIST].contains(&kind) {
            attributes["realm"] = "system".into();
        }
        Operation { attributes, ..Operation::new(kind, "create") }
    };
    let creates: Vec<_> = kinds::all()
        .flat_map(|kind| tables.of(kind).iter().map(move |row| import(kind, row)))
        .collect();
    for creates in creates.chunks(200) {
        let response = world.trusted.send(&document(creates, &[])).await;
        assert_eq!(code_of(&response), "OK", "{response}");
    }
    world
}

#[test]
fn what_a_caller_may_not_see_changes_none_of_its_answers() {
    let (case, pages) = (Cell::new(0), Cell::new(0));
    let trial = |seed: u64| {
        let callers = [&AGENTS[2..], &[Who::Anonymous]].concat();
        let who = &callers[case.replace(case.get() + 1) % callers.len()];
        let tables = lived_in(seed);
        let other = disguised(&tables, who, seed);
        assert!(kinds::all().all(|kind| tables.of(kind) != other.of(kind) || kind.is_declared()));
        block_on(async {
            let worlds = [loaded(&tables).await, loaded(&other).await];
            let mut next_page = None;
            for step in 0..250 {
                let known = if step % 2 == 0 { &tables } else { &other };
                let mut generator = Generator::new(seed.wrapping_sub(step << 32), known, 0);
                let mut operations =
                    next_page.take().unwrap_or_else(|| generator.request(who, false));
                // The stated exception: asking by the id of an access row or an edge tells whether it exists.
                for operation in
                    operations.iter_mut().filter(|operation| !operation.kind.is_declared())
                {
                    operation
                        .filters
                        .retain(|filter| (filter.argument, filter.field) != ("where", "id"));
                }
                let mut query = document(&operations, &["created_at", "updated_at"]);
                let grant = generator.row(&Who::Trusted, kinds::WHITELIST);
                let question = format!(
                    "table: {}, id: {}, method: {}",
                    grant["entity_type"], grant["entity_id"], grant["method"]
                );
                query.insert_str(
                    query.len() - 1,
                    &format!("explain_access({question}) {{ allowed reason groups expires_at }}"),
                );
                let body = json!({ "query": query });
                let reply = client(&worlds[0], who).post(body.to_string()).await;
                let other_reply = client(&worlds[1], who).post(body.to_string()).await;
                assert_eq!(reply.text, other_reply.text, "{who:?}: {body}");

                if let Some(cursor) =
                    reply.json()["data"]["o0"]["page_info"]["next_cursor"].as_str()
                {
                    let page =
                        Page::Beyond { row: Value::Null, backwards: false, cursor: cursor.into() };
                    next_page = Some(vec![Operation { page: Some(page), ..operations.remove(0) }]);
                    pages.set(pages.get() + 1);
                }
            }
        });
        Ok(())
    };
    seeded((wanted_operations() / 1250) as u32).run(&any::<u64>(), trial).unwrap();
    assert!(pages.get() > 10);
}
