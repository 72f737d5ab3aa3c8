//! Many clients that each subscribe over a connection of their own, and note when each result comes.

use std::{
    sync::{Arc, Mutex},
    time::Instant,
};

use anyhow::{Context, Result, ensure};
use futures_util::{SinkExt, StreamExt, TryStreamExt, stream};
use gauze_bench::Server;
use serde_json::{Value, json};
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader},
    net::TcpStream,
    runtime::Runtime,
};
use tokio_tungstenite::{
    client_async_with_config,
    tungstenite::{ClientRequestBuilder, Message, protocol::WebSocketConfig},
};

use crate::client::request;

/// Few enough for the server's backlog.
const CONNECTING_AT_ONCE: usize = 32;

#[derive(Clone, Copy)]
pub enum Transport {
    WebSocket,
    EventStream,
}

/// A token, and the request to send with it.
pub type Subscription = (String, Value);

/// Each result after the first, and when it came.
type Received = Arc<Mutex<Vec<(Instant, String)>>>;

/// Dropping it closes the connections.
pub struct Subscribers {
    _runtime: Runtime,
    received: Vec<Received>,
}

impl Subscribers {
    /// Returns when each has its first result, in which `is_right` must hold.
    pub fn start(
        server: &Server,
        transport: Transport,
        subscriptions: Vec<Subscription>,
        is_right: impl Fn(&str) -> bool,
    ) -> Result<Self> {
        rlimit::increase_nofile_limit(u64::MAX)?;
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let subscribe = async |subscription| {
            let (stream, received) =
                (TcpStream::connect(&server.address).await?, Received::default());
            let first = match transport {
                Transport::WebSocket => {
                    over_websocket(stream, subscription, received.clone()).await?
                }
                Transport::EventStream => over_events(stream, subscription).await?,
            };
            ensure!(is_right(&first), "a subscriber got {first}");
            Ok(received)
        };
        let all = stream::iter(subscriptions).map(subscribe).buffered(CONNECTING_AT_ONCE);
        Ok(Self { received: runtime.block_on(all.try_collect())?, _runtime: runtime })
    }

    /// What each has received over its WebSocket since the last call.
    pub fn take_results(&self) -> Vec<Vec<(Instant, String)>> {
        let take = |own: &Received| own.lock().ok().map(|mut own| std::mem::take(&mut *own));
        self.received.iter().map(|own| take(own).unwrap_or_default()).collect()
    }
}

async fn over_websocket(
    stream: TcpStream,
    (token, payload): Subscription,
    received: Received,
) -> Result<String> {
    let upgrade = ClientRequestBuilder::new("ws://bench/system/graphql".parse()?)
        .with_sub_protocol("graphql-transport-ws")
        .with_header("Authorization", format!("Bearer {token}"));
    let config = WebSocketConfig::default().read_buffer_size(4096);
    let (mut socket, _) = client_async_with_config(upgrade, stream, Some(config)).await?;
    let mut answer = String::new();
    for message in [
        json!({ "type": "connection_init" }),
        json!({ "id": "1", "type": "subscribe", "payload": payload }),
    ] {
        socket.send(Message::text(message.to_string())).await?;
        answer = socket.next().await.context("a socket was closed")??.to_string();
    }
    tokio::spawn(async move {
        while let Some(Ok(message)) = socket.next().await {
            if let (Message::Text(text), Ok(mut received)) = (message, received.lock()) {
                received.push((Instant::now(), text.to_string()));
            }
        }
    });
    Ok(answer)
}

async fn over_events(mut stream: TcpStream, (token, payload): Subscription) -> Result<String> {
    let request = request("/system/graphql", &token, Some(payload));
    stream
        .write_all(request.replacen("\r\n", "\r\nAccept: text/event-stream\r\n", 1).as_bytes())
        .await?;
    let mut lines = BufReader::with_capacity(1024, stream).lines();
    loop {
        let line = lines.next_line().await?.context("a stream has ended")?;
        if line.starts_with("data:") {
            tokio::spawn(async move { while let Ok(Some(_)) = lines.next_line().await {} });
            return Ok(line);
        }
    }
}
