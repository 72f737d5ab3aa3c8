//! A client of server-sent events.

use futures_util::{
    StreamExt,
    stream::{self, BoxStream},
};
use serde_json::{Value, json};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};
use tower::ServiceExt;

use super::{Client, client::Way, soon};

pub struct Events {
    chunks: BoxStream<'static, Vec<u8>>,
    unread: Vec<u8>,
}

impl Client {
    /// Subscribes to one field, with its selection.
    pub async fn subscribe(&self, field: &str) -> Events {
        self.events(&format!("subscription {{ {field} }}")).await
    }

    pub async fn events(&self, document: &str) -> Events {
        let body = json!({ "query": document }).to_string();
        match &self.way {
            Way::Router(router) => {
                let mut request = self.request(body);
                request.headers_mut().insert("accept", "text/event-stream".parse().unwrap());
                let response = router.clone().oneshot(request).await.unwrap();
                assert_eq!(response.status(), 200);
                Events::of(response.into_body())
            }
            Way::Socket(address) => {
                // In this version, a body has no chunks.
                let line = "HTTP/1.0\r\nAccept: text/event-stream";
                let request = self.request_text(&body).replacen("HTTP/1.1", line, 1);
                let mut socket = TcpStream::connect(address).await.unwrap();
                socket.write_all(request.as_bytes()).await.unwrap();
                let chunks = stream::unfold(socket, async |mut socket| {
                    let mut chunk = Vec::with_capacity(4096);
                    (socket.read_buf(&mut chunk).await.ok()? > 0).then_some((chunk, socket))
                });
                let mut events = Events { chunks: chunks.boxed(), unread: Vec::new() };
                assert!(events.until("\r\n\r\n").await.unwrap().contains(" 200 "));
                events
            }
        }
    }
}

impl Events {
    pub fn of(body: gauze::axum::body::Body) -> Self {
        let chunks = body.into_data_stream().map(|chunk| chunk.unwrap().to_vec());
        Self { chunks: chunks.boxed(), unread: Vec::new() }
    }

    async fn until(&mut self, end: &str) -> Option<String> {
        loop {
            if let Some(at) = self.unread.windows(end.len()).position(|it| it == end.as_bytes()) {
                let part = Vec::from_iter(self.unread.drain(..at + end.len()));
                return Some(String::from_utf8(part[..at].to_vec()).unwrap());
            }
            self.unread.extend(self.chunks.next().await?);
        }
    }

    /// The next event or comment as it was sent, or `None` at the end.
    pub async fn block(&mut self) -> Option<String> {
        self.until("\n\n").await
    }

    /// As [`Self::block`], without comments.
    pub async fn event(&mut self) -> Option<String> {
        loop {
            let block = self.block().await?;
            if !block.starts_with(':') {
                return Some(block);
            }
        }
    }

    /// The response of the next event, which must be a `next`. It waits without limit.
    pub async fn response(&mut self) -> Value {
        let event = self.event().await.expect("the stream has ended");
        event.strip_prefix("event: next\ndata: ").expect(&event).parse().unwrap()
    }

    pub async fn next(&mut self) -> Value {
        soon(self.response()).await
    }

    /// The value of the next result's one field. It must have no errors.
    pub async fn value(&mut self) -> Value {
        only_field(self.next().await)
    }

    pub async fn assert_completes(&mut self) {
        assert_eq!(soon(self.event()).await.as_deref(), Some("event: complete\ndata:"));
        assert_eq!(soon(self.event()).await, None);
    }
}

pub fn only_field(response: Value) -> Value {
    assert!(response.get("errors").is_none(), "{response}");
    response["data"].as_object().unwrap().values().next().unwrap().clone()
}
