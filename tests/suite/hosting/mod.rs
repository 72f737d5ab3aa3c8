//! PostgreSQL as hosts run it, and agents that get in each other's way.

mod contention;
mod failover;
mod poolers;
mod setups;

use std::time::Duration;

use gauze::{
    Agent,
    sea_orm::{ConnectionTrait, Database, DatabaseTransaction, TransactionTrait},
};

use crate::support::{Client, Server, sql, uuid};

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

fn user(server: &Server, number: u32) -> Client {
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

/// Waits until so many statements wait for a lock, and for longer than a first attempt would.
async fn until_waiting(url: &str, statements: usize) {
    let waiting = "SELECT 'yes' FROM pg_stat_activity WHERE datname = current_database()
        AND wait_event_type = 'Lock' AND clock_timestamp() - query_start > interval '400 ms'";
    eventually(async || sql::texts(url, waiting).await.len() >= statements).await;
}

/// The limit is only there to end a test that would hang.
async fn eventually(mut condition: impl AsyncFnMut() -> bool) {
    let wait = async {
        while !condition().await {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(90), wait).await.expect("it never happened");
}
