//! Crashes, restarts, and clients that go away or hold on.

use std::{cell::RefCell, sync::Arc, time::Duration};

use futures_util::future::join_all;
use gauze::{Agent, Hooks, Realm, Result, axum};
use serde_json::json;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::{Notify, mpsc},
};

use crate::{
    entities::{self, Note, note},
    support::{Cluster, Project, Server, World, code_of, id, token, uuid},
};

const APP: &str = "[app]\nagent_types = [\"user\"]\n[entities.note]\nrelationships = [\"note\"]\nmethods = { create = \"public\" }\nfields = { title = \"string\" }\n";

fn user() -> Agent {
    Agent::new("user", uuid(1))
}

#[tokio::test]
async fn after_a_kill_every_acknowledged_request_is_whole_and_no_other_is_there_in_part() {
    let project = Project::new(APP);
    let acknowledged = RefCell::new(Vec::new());
    for life in 1..=3 {
        let server = project.serve(&[]);
        let write = async |writer: u32| {
            for number in 0.. {
                let id = id(life << 24 | writer << 16 | number);
                let query = format!(
                    "mutation {{ create_note(attributes: {{id: \"{id}\"}}) {{ relationships_to {{ create_note {{ __typename }} }} }} }}"
                );
                let Ok(response) = server.try_send("system", &token(&user()), &query).await else {
                    return;
                };
                assert_eq!(code_of(&response), "OK");
                acknowledged.borrow_mut().push(id);
                if acknowledged.borrow().len() == 30 * life as usize {
                    server.signal("KILL");
                }
            }
        };
        join_all((0..8).map(write)).await;
    }

    let server = project.serve(&[]);
    let (owner, trusted) = (server.client(Some(user())), server.client(None));
    let stored = owner.ids("read_note(limit: 1024)").await;
    assert!(acknowledged.borrow().iter().all(|id| stored.contains(id)));
    let requests = trusted.count("count_relationship").await;
    assert_eq!(stored.len() as u64, 2 * requests);
    for (count, each) in [("count_note", 2), ("count_whitelist", 10), ("count_blacklist", 10)] {
        assert_eq!(trusted.count(count).await, each * requests, "{count}");
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn while_postgres_is_down_requests_are_unavailable_and_then_all_recovers() {
    let cluster = Cluster::start();
    let project = Project::new(APP);
    let server = project.serve(&["--database", &cluster.url(), "--timeout", "3s"]);
    let owner = server.client(Some(user()));
    for mode in ["fast", "immediate"] {
        // Fills the pool with connections that are about to die.
        join_all((0..8).map(|_| owner.titled("note", "before"))).await;
        cluster.stop(mode);
        let codes = tokio::join!(
            owner.code("read_note"),
            owner.code("create_note"),
            server.status("/health")
        );
        assert_eq!(codes, ("UNAVAILABLE".into(), "UNAVAILABLE".into(), 503));
        cluster.resume();
        assert_eq!(server.status("/health").await, 200);
        join_all((0..8).map(|_| owner.titled("note", "after"))).await;
    }
    assert_eq!(owner.count("count_note").await, 32);
}

/// Never lets the create of a note titled "stuck" end.
struct Stall {
    reached: Arc<Notify>,
    /// Closed when the hook is dropped.
    running: std::sync::Mutex<Option<mpsc::Sender<()>>>,
}

impl Hooks<Note> for Stall {
    async fn after_create(&self, _: &Realm, row: &note::Row) -> Result<()> {
        if row.title.as_deref() == Some("stuck") {
            let _running = self.running.lock().unwrap().take();
            self.reached.notify_one();
            std::future::pending::<()>().await;
        }
        Ok(())
    }
}

#[tokio::test]
async fn a_client_that_goes_away_in_a_mutation_leaves_no_open_transaction() {
    let (reached, (running, mut has_ended)) = (Arc::new(Notify::new()), mpsc::channel(1));
    let stall = Stall { reached: Arc::clone(&reached), running: Some(running).into() };
    let app = entities::builder().hooks(stall).build().unwrap();
    // With one connection and no time limit to speak of, an open transaction would hang what follows.
    let world = World::narrow(app, Duration::from_secs(3600)).await;
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let mut client = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
    tokio::spawn(axum::serve(listener, world.router.clone()).into_future());

    let query =
        "mutation { create_note(attributes: {title: \"stuck\", slug: \"one\"}) { __typename } }";
    let body = json!({ "query": query }).to_string();
    let request = Server::request("POST", "/system/graphql", &token(&user()), &body);
    client.write_all(request.as_bytes()).await.unwrap();
    reached.notified().await;
    drop(client);
    let afterwards = async {
        has_ended.recv().await;
        world.user(1).create("note", json!({ "title": "free", "slug": "one" })).await;
    };
    tokio::time::timeout(Duration::from_secs(120), afterwards).await.expect("it hangs");
    assert_eq!(world.trusted.titles("read_note").await, json!(["free"]));
}

#[tokio::test]
async fn sigterm_lets_running_requests_finish() {
    let project = Project::new(APP);
    let mut server = project.serve(&[]);
    let body = json!({ "query": "mutation { create_note { __typename } }" }).to_string();
    let request = Server::request("POST", "/system/graphql", &token(&user()), &body);
    let head = request.replace(&format!("\r\n\r\n{body}"), "\r\nExpect: 100-continue\r\n\r\n");
    let mut client = TcpStream::connect(&server.address).await.unwrap();
    client.write_all(head.as_bytes()).await.unwrap();
    // The server asks for the body once it is working on the request.
    client.read_exact(&mut [0; "HTTP/1.1 100 Continue\r\n\r\n".len()]).await.unwrap();

    server.signal("TERM");
    while TcpStream::connect(&server.address).await.is_ok() {
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    client.write_all(body.as_bytes()).await.unwrap();
    let mut reply = String::new();
    client.read_to_string(&mut reply).await.unwrap();
    assert!(
        reply.ends_with(r#"{"data":{"create_note":[{"__typename":"Note_Mutation"}]}}"#),
        "{reply}"
    );
    assert!(server.process.wait().unwrap().success());
    assert_eq!(project.serve(&[]).client(None).count("count_note").await, 1);
}

#[tokio::test]
async fn a_slow_sender_cannot_hold_a_connection_for_ever() {
    let project = Project::new(APP);
    let server = project.serve(&["--timeout", "1s"]);
    let request = Server::request("POST", "/system/graphql", &token(&user()), &" ".repeat(100_000));
    let head = request.len() - 100_000;
    let trickle = async |sent_at_once: usize, is_silent: bool| {
        let (mut reader, mut writer) =
            TcpStream::connect(&server.address).await.unwrap().into_split();
        let send = async {
            let (first, rest) = request.as_bytes().split_at(sent_at_once);
            writer.write_all(first).await.unwrap();
            for byte in rest.iter().filter(|_| !is_silent) {
                tokio::time::sleep(Duration::from_millis(300)).await;
                let _ = writer.write_all(&[*byte]).await;
            }
            std::future::pending::<()>().await;
        };
        let mut reply = Vec::new();
        tokio::select! {
            _ = reader.read_to_end(&mut reply) => String::from_utf8(reply).unwrap(),
            () = send => unreachable!(),
        }
    };
    let all = async {
        tokio::join!(trickle(0, true), trickle(0, false), trickle(head, true), trickle(head, false))
    };
    let replies =
        tokio::time::timeout(Duration::from_secs(60), all).await.expect("a connection is held");
    assert!(
        replies.2.starts_with("HTTP/1.1 408") && replies.2.contains("LIMIT_EXCEEDED"),
        "{replies:?}"
    );
}

#[tokio::test]
async fn a_client_that_stops_reading_cannot_hold_a_connection_for_ever() {
    let project = Project::new(APP);
    let server = project.serve(&["--timeout", "1s"]);
    let mut client = TcpStream::connect(&server.address).await.unwrap();
    // The answers fill the buffers between the two, and then the requests do.
    let requests = "GET / HTTP/1.1\r\nHost: test\r\n\r\n".repeat(1000);
    let ask_until_cut_off = async { while client.write_all(requests.as_bytes()).await.is_ok() {} };
    tokio::time::timeout(Duration::from_secs(120), ask_until_cut_off).await.expect("it is held");
    assert_eq!(server.status("/health").await, 200);
}
