//! PostgreSQL as hosts run it, and agents that get in each other's way.

mod contention;
mod failover;
mod poolers;
mod replicas;
mod setups;

use gauze::{
    Agent,
    sea_orm::{ConnectionTrait, Database, DatabaseTransaction, TransactionTrait},
};

use crate::support::{Client, Server, eventually, until_waiting, uuid};

const APP: &str = r#"
[app]
agent_types = ["user", "staff"]
[entities.post]
methods = { create = "public", read = "public", count = "public" }
fields = { title = "string", memo = { type = "string", agent_types = ["staff"] } }
[entities.note]
methods = { create = "public", count = "read" }
fields = { title = "string", slug = { type = "string", unique = true } }
[entities.team]
group = true
methods = { create = "public" }
fields = { title = "string" }
"#;

pub fn user(server: &Server, number: u32) -> Client {
    server.client(Some(Agent::new("user", uuid(number))))
}

fn retitle(note: &str) -> String {
    format!(r#"update_note(where: {{id: "{note}"}}, attributes: {{title: "new"}})"#)
}

/// A mutation that does `first`, and then stops for as long as [`lock_posts`] lasts.
fn and_then_stall(first: &str) -> String {
    format!("mutation {{ {first} {{ __typename }} create_post {{ __typename }} }}")
}

async fn lock_posts(url: &str) -> DatabaseTransaction {
    let gate = Database::connect(url).await.unwrap().begin().await.unwrap();
    gate.execute_unprepared("LOCK TABLE post").await.unwrap();
    gate
}
