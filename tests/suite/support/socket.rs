//! A client of `graphql-transport-ws`, and a port for a router.

use std::net::SocketAddr;

use futures_util::{SinkExt, StreamExt};
use gauze::axum::{self, Router};
use serde_json::{Value, json};
use tokio::net::{TcpListener, TcpStream};
use tokio_tungstenite::{
    MaybeTlsStream, WebSocketStream,
    tungstenite::{ClientRequestBuilder, Error, Message},
};

use super::{Client, events::only_field, soon};

/// Serves the router as an app of its own would, and gives its address.
pub async fn listen(router: Router) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let service = router.into_make_service_with_connect_info::<SocketAddr>();
    tokio::spawn(axum::serve(listener, service).into_future());
    address
}

pub struct Socket(pub WebSocketStream<MaybeTlsStream<TcpStream>>);

impl Client {
    /// A socket to the server at this address, which has acknowledged the client's token.
    pub async fn connect(&self, address: &str) -> Socket {
        let mut socket = Socket::open(&format!("{address}{}", self.path), &[]).await.unwrap();
        let authorization = self.token.as_ref().map(|token| format!("Bearer {token}"));
        let answer = socket.init(json!({ "Authorization": authorization })).await;
        assert_eq!(answer, json!({ "type": "connection_ack" }));
        socket
    }
}

impl Socket {
    /// `target` is an address and a path. A refusal is its status.
    pub async fn open(target: &str, headers: &[(&str, &str)]) -> Result<Self, u16> {
        let request = ClientRequestBuilder::new(format!("ws://{target}").parse().unwrap());
        let request =
            headers.iter().fold(request, |it, (name, value)| it.with_header(*name, *value));
        match tokio_tungstenite::connect_async(request.with_sub_protocol("graphql-transport-ws"))
            .await
        {
            Ok((socket, _)) => Ok(Self(socket)),
            Err(Error::Http(response)) => Err(response.status().as_u16()),
            Err(error) => panic!("{error}"),
        }
    }

    /// Gives the answer.
    pub async fn init(&mut self, payload: Value) -> Value {
        self.send(json!({ "type": "connection_init", "payload": payload })).await;
        self.receive().await
    }

    pub async fn send(&mut self, message: Value) {
        self.0.send(Message::text(message.to_string())).await.unwrap();
    }

    /// The next message. The end is its closing code, or null if it has none.
    pub async fn receive(&mut self) -> Value {
        loop {
            match soon(self.0.next()).await {
                Some(Ok(Message::Text(text))) => return text.parse().unwrap(),
                Some(Ok(Message::Close(frame))) => {
                    return json!(frame.map(|it| u16::from(it.code)));
                }
                Some(Ok(_)) => {}
                None | Some(Err(_)) => return Value::Null,
            }
        }
    }

    pub async fn start(&mut self, id: &str, document: &str) {
        self.send(json!({ "id": id, "type": "subscribe", "payload": { "query": document } })).await;
    }

    /// Subscribes to one field, and gives its first value.
    pub async fn subscribe(&mut self, id: &str, field: &str) -> Value {
        self.start(id, &format!("subscription {{ {field} }}")).await;
        self.value(id).await
    }

    /// The value in the next message, which must be a result of this operation with no errors.
    pub async fn value(&mut self, id: &str) -> Value {
        only_field(self.expect(id, "next").await)
    }

    /// The code in the next message, which must be this operation's `error`.
    pub async fn error(&mut self, id: &str) -> Value {
        self.expect(id, "error").await[0]["extensions"]["code"].take()
    }

    /// The payload of the next message, which must have this id and this type.
    pub async fn expect(&mut self, id: &str, kind: &str) -> Value {
        let mut message = self.receive().await;
        assert!(message["id"] == id && message["type"] == kind, "{message}");
        message["payload"].take()
    }
}
