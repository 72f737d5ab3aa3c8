use std::{
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use gauze::{
    Agent, Secret,
    axum::{
        Router,
        body::Body,
        extract::ConnectInfo,
        http::{HeaderMap, Request, StatusCode},
    },
};
use http_body_util::BodyExt;
use serde_json::{Value, json};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};
use tower::ServiceExt;

use super::Server;

/// Where requests go.
#[derive(Clone)]
pub enum Way {
    /// Through the whole router, with no socket.
    Router(Router),
    /// To a server's address, each on a connection of its own.
    Socket(String),
}

impl From<Router> for Way {
    fn from(router: Router) -> Self {
        Self::Router(router)
    }
}

/// One caller of one realm.
#[derive(Clone)]
pub struct Client {
    pub(super) way: Way,
    pub(super) path: &'static str,
    pub(super) token: Option<String>,
    /// For a router this is the peer, and for a server the `X-Forwarded-For`.
    address: Option<IpAddr>,
    pub agent: Option<Agent>,
}

pub struct Reply {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub text: String,
}

impl Reply {
    pub async fn to(router: &Router, request: Request<Body>) -> Self {
        let (parts, body) = router.clone().oneshot(request).await.unwrap().into_parts();
        let text = String::from_utf8(body.collect().await.unwrap().to_bytes().to_vec()).unwrap();
        Self { status: parts.status, headers: parts.headers, text }
    }

    pub async fn from_socket(address: &str, request: &str) -> std::io::Result<Self> {
        let mut stream = TcpStream::connect(address).await?;
        stream.write_all(request.as_bytes()).await?;
        let mut reply = String::new();
        stream.read_to_string(&mut reply).await?;
        let (head, text) = reply.split_once("\r\n\r\n").ok_or(std::io::ErrorKind::UnexpectedEof)?;
        let header = |(name, value): (&str, &str)| (name.parse().unwrap(), value.parse().unwrap());
        let headers = head.lines().filter_map(|line| line.split_once(": ")).map(header).collect();
        Ok(Self { status: head[9..12].parse().unwrap(), headers, text: text.to_owned() })
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.text).unwrap_or_else(|_| panic!("not JSON: {}", self.text))
    }
}

/// The code of a response's first error, or "OK".
pub fn code_of(response: &Value) -> &str {
    response["errors"][0]["extensions"]["code"].as_str().unwrap_or("OK")
}

/// A document of one operation, such as `read_note(limit: 1)`, and a selection on it.
pub fn call(operation: &str, selection: &str) -> String {
    let is_query = ["read_", "count_", "aggregate_", "cursor_read_"]
        .iter()
        .any(|verb| operation.starts_with(verb));
    format!("{} {{ {operation} {{ {selection} }} }}", if is_query { "query" } else { "mutation" })
}

impl Client {
    pub fn anonymous(way: impl Into<Way>) -> Self {
        Self { way: way.into(), path: "/system/graphql", token: None, address: None, agent: None }
    }

    pub fn visitor(way: impl Into<Way>) -> Self {
        Self { path: "/environment/graphql", ..Self::anonymous(way) }.at("192.0.2.1")
    }

    pub fn at(&self, address: &str) -> Self {
        Self { address: Some(address.parse().unwrap()), ..self.clone() }
    }

    /// The same caller, in the system realm.
    pub fn in_system_realm(&self) -> Self {
        Self { path: "/system/graphql", ..self.clone() }
    }

    pub fn token(&self) -> &str {
        self.token.as_deref().unwrap()
    }

    pub fn agent(way: impl Into<Way>, agent: Agent) -> Self {
        Self { token: Some(super::token(&agent)), agent: Some(agent), ..Self::anonymous(way) }
    }

    pub fn trusted(way: impl Into<Way>) -> Self {
        let token = Secret::new(super::DATABASE_SECRET)
            .unwrap()
            .trusted_token(Duration::from_secs(3600))
            .unwrap();
        Self { path: "/database/graphql", token: Some(token), ..Self::anonymous(way) }
    }

    pub fn with_token(self, token: &str) -> Self {
        Self { token: Some(token.to_owned()), ..self }
    }

    pub fn id(&self) -> String {
        self.agent.as_ref().unwrap().id().to_string()
    }

    pub async fn post(&self, body: String) -> Reply {
        match &self.way {
            Way::Router(router) => Reply::to(router, self.request(body)).await,
            Way::Socket(address) => {
                Reply::from_socket(address, &self.request_text(&body)).await.unwrap()
            }
        }
    }

    pub fn request(&self, body: String) -> Request<Body> {
        let mut request = Request::post(self.path).header("content-type", "application/json");
        if let Some(token) = &self.token {
            request = request.header("authorization", format!("Bearer {token}"));
        }
        if let Some(client) = self.address {
            request = request.extension(ConnectInfo(SocketAddr::new(client, 1)));
        }
        request.body(body.into()).unwrap()
    }

    pub fn request_text(&self, body: &str) -> String {
        let request = Server::request("POST", self.path, self.token.as_deref().unwrap_or(""), body);
        let forwarded = self.address.map(|client| format!("X-Forwarded-For: {client}\r\n"));
        request.replacen("\r\n", &format!("\r\n{}", forwarded.unwrap_or_default()), 1)
    }

    pub async fn send_with(&self, query: &str, variables: Value) -> Value {
        self.post(json!({ "query": query, "variables": variables }).to_string()).await.json()
    }

    pub async fn send(&self, query: &str) -> Value {
        self.send_with(query, Value::Null).await
    }

    /// The first field of a response that must have no errors.
    pub async fn value_with(&self, query: &str, variables: Value) -> Value {
        let response = self.send_with(query, variables).await;
        assert!(response.get("errors").is_none(), "{query:.300}\n{response}");
        response["data"].as_object().unwrap().values().next().unwrap().clone()
    }

    pub async fn value(&self, query: &str) -> Value {
        self.value_with(query, Value::Null).await
    }

    /// One attribute of each row that an operation returns.
    pub async fn column(&self, operation: &str, field: &str) -> Value {
        let rows = self.value(&call(operation, &format!("attributes {{ {field} }}"))).await;
        rows.as_array().unwrap().iter().map(|row| row["attributes"][field].clone()).collect()
    }

    pub async fn titles(&self, operation: &str) -> Value {
        self.column(operation, "title").await
    }

    pub async fn ids(&self, operation: &str) -> Vec<String> {
        let rows = self.value(&call(operation, "_metadata { id }")).await;
        rows.as_array()
            .unwrap()
            .iter()
            .map(|row| row["_metadata"]["id"].as_str().unwrap().to_owned())
            .collect()
    }

    pub async fn count(&self, operation: &str) -> u64 {
        self.value(&call(operation, "count")).await[0]["count"].as_u64().unwrap()
    }

    pub async fn code(&self, operation: &str) -> String {
        code_of(&self.send(&call(operation, "__typename")).await).to_owned()
    }

    /// The code of an operation's error, and the field at fault.
    pub async fn fault(&self, operation: &str) -> Value {
        let response = self.send(&call(operation, "__typename")).await;
        json!([code_of(&response), response["errors"][0]["extensions"]["field"]])
    }

    pub async fn try_create(&self, entity: &str, attributes: Value) -> Value {
        let type_name = entity[..1].to_uppercase() + &entity[1..];
        let query = format!(
            "mutation($a: {type_name}_Mutation__Attributes) {{ made: create_{entity}(attributes: $a) {{ _metadata {{ id }} }} }}"
        );
        self.send_with(&query, json!({ "a": attributes })).await
    }

    pub async fn create_code(&self, entity: &str, attributes: Value) -> String {
        code_of(&self.try_create(entity, attributes).await).to_owned()
    }

    /// Creates a row and gives its id.
    pub async fn create(&self, entity: &str, attributes: Value) -> String {
        let response = self.try_create(entity, attributes).await;
        response["data"]["made"][0]["_metadata"]["id"]
            .as_str()
            .unwrap_or_else(|| panic!("{response}"))
            .to_owned()
    }

    pub async fn titled(&self, entity: &str, title: &str) -> String {
        self.create(entity, json!({ "title": title })).await
    }
}
