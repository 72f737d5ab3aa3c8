//! Filter trees, aggregates, and writes of many rows. How they meet the access rules in all their
//! combinations is held to `model/trees`; these tests are for each rule's plainest case.

mod aggregates;
mod create_many;
mod filters;
mod increments;
mod keys;
mod orders;
mod races;
mod schema;
mod typed;
mod upserts;

use gauze::App;
use serde_json::{Value, json};

use crate::support::{Client, World, call, code_of, id, literal};

const APP: &str = include_str!("../../fixtures/queries.toml");

mod app {
    gauze::entities!("fixtures/queries.toml");
}

async fn world() -> World {
    World::of(App::from_toml(APP).unwrap()).await
}

fn create_many(entity: &str, items: Value) -> String {
    format!("create_many_{entity}(attributes: {})", literal(&items))
}

/// Creates the rows. One that has no id gets its position as that, from 1.
async fn fill(client: &Client, entity: &str, mut rows: Value) {
    for (row, number) in rows.as_array_mut().unwrap().iter_mut().zip(1..) {
        row["id"] = row.get("id").cloned().unwrap_or(id(number).into());
    }
    let ty = entity[..1].to_uppercase() + &entity[1..];
    let document = format!(
        "mutation($rows: [{ty}_Mutation__Attributes!]!) {{ create_many_{entity}(attributes: $rows) {{ id }} }}"
    );
    client.value_with(&document, json!({ "rows": rows })).await;
}

/// The ids of an operation's rows, as numbers.
async fn numbers(client: &Client, operation: &str) -> Vec<u128> {
    let ids = client.ids(operation).await;
    ids.iter().map(|id| id.parse::<gauze::Uuid>().unwrap().as_u128()).collect()
}

/// The code of an operation's error, its field, and its item.
async fn fault(client: &Client, operation: &str) -> Value {
    let response = client.send(&call(operation, "__typename")).await;
    let extensions = &response["errors"][0]["extensions"];
    json!([code_of(&response), extensions["field"], extensions["index"]])
}
